"""Notes as a report words them: with the labels in force, and under its rule for small counts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from msltreg._core import fact as facts
from msltreg._core.fact import Fact
from msltreg._core.notes import Note, Voice
from msltreg.wording import formulas, labels
from msltreg.wording.suppression import Suppression
from msltreg.wording.text import series

HIDDEN = "[n]"


@dataclass(frozen=True)
class Screened(Voice):
    """A summary's words, without what suppression hides."""

    shown: Suppression

    def say(self, text: str) -> str:
        """Plain text does not say which of its numbers are counts, so it loses them all."""
        return super().say(text) if isinstance(text, Note) else self.shown.message(text)

    def _figure(self, value: float, form: str) -> str:
        return HIDDEN + "%" * ("%" in form) if self.shown else super()._figure(value, form)

    def _count(self, fact: Fact, form: str, quoted: bool) -> str:
        # A noun in the singular would give a count of 1 away.
        return f"{HIDDEN} {fact.style[1]}".rstrip() if self.shown else super()._count(fact, form, quoted)

    def _size(self, fact: Fact, form: str, quoted: bool) -> str:
        return self.shown.counted(fact.value, *fact.style).rstrip() if self.shown else super()._size(fact, form, quoted)

    def _ids(self, fact: Fact, form: str, quoted: bool) -> str:
        return HIDDEN if self.shown else super()._ids(fact, form, quoted)


class Labelled(Screened):
    """A summary's words with the labels in force, for a note under a table."""

    def fill(self, wording: str, values: Mapping[str, Any]) -> str:
        if values.keys() == {"share", "state"} and labels.is_labelled(values["state"].value):
            wording = "{share} in the state {state}"  # "90% healthy" reads well, but "90% With diabetes" does not
        return super().fill(wording, values)

    def _state(self, fact: Fact, form: str, quoted: bool) -> str:
        return labels.quoted(fact.value) if labels.is_labelled(fact.value) else self._setting(fact, form, quoted)

    def _move(self, fact: Fact, form: str, quoted: bool) -> str:
        return labels.move(fact.value)

    def _variable(self, fact: Fact, form: str, quoted: bool) -> str:
        """With the format `weights`, a variable whose label says that it holds weights needs no introduction."""
        words = labels.in_text(fact.value)
        is_introduced = form == "weights" and not words.endswith((" weight", " weights"))
        return f"variable {words}" if is_introduced else words

    def _level(self, fact: Fact, form: str, quoted: bool) -> str:
        return labels.level_name(fact.style[0], fact.value)

    def _profile(self, fact: Fact, form: str, quoted: bool) -> str:
        return labels.profile_words(dict(fact.value))


class Paper(Labelled):
    """The words of a methods section."""

    def say(self, text: str) -> str:
        if isinstance(text, Note) and text.paper is not None:
            return self.fill(text.paper, text.values)
        return super().say(text)

    def sentences(self, notes: Iterable[str]) -> list[str]:
        return list(filter(None, map(self.say, self.merged(notes))))

    def merged(self, notes: Iterable[str]) -> list[str]:
        """Notes that a paper words alike but for their value `item` become one, where the first of them stood."""
        alike: dict[str, list[str]] = {}
        for note in notes:
            alike.setdefault(self.say(_with_items(note, [])), []).append(note)
        return [
            _with_items(same[0], [note.values.get("item") for note in same if isinstance(note, Note)])
            for same in alike.values()
        ]

    def _formula(self, fact: Fact, form: str, quoted: bool) -> str:
        return formulas.terms(fact.value)

    def _term(self, fact: Fact, form: str, quoted: bool) -> str:
        return formulas.term(fact.value, {})

    def _expression(self, fact: Fact, form: str, quoted: bool) -> str:
        return formulas.condition(fact.value)

    def _several(self, fact: Fact, form: str, quoted: bool) -> str:
        if not fact.value or fact.style not in ((", ", False), (" and ", False)):
            return super()._several(fact, form, quoted)
        items = [self.words(item, form, quoted) for item in fact.value]
        return "; ".join(items) if any(" and " in item for item in items) else series(items)


def _with_items(note: str, items: list[object]) -> str:
    if not isinstance(note, Note) or "item" not in note.values:
        return note
    return Note.restored(note.code, note.summary, note.paper, {**note.values, "item": facts.several(items, most=None)})
