"""What was done, or needs attention, kept as a record: a code, typed values, and a wording for each reader.

A note is written where its facts arise, in the manner of an f-string:

    Note(
        "permanent",
        "{state!r} is permanent, which recodes {visits}.",
        paper="We treated the state {state} as permanent, and so recoded {visits}.",
        state=fact.state(state),
        visits=fact.count(n, "later visit"),
    )

It is also the text of its summary, so public attributes hold strings. Code asks for its `code` and `values`, and never
reads that text. Joining or slicing it gives plain text without the facts, so a longer note takes it as a value.
"""

from collections.abc import Callable, Mapping
from string import Formatter
from typing import Any, Self

from msltreg._core.fact import Fact, plain


class Note(str):
    code: str  # empty for a part of another note
    summary: str
    paper: str | None  # None to use the summary's words, and empty where it is no method
    values: Mapping[str, Any]

    def __new__(cls, code: str, summary: str, /, paper: str | None = None, **values: Any) -> Self:
        values = {name: plain(value) for name, value in values.items()}
        note = super().__new__(cls, Voice().fill(summary, values))
        note.code, note.summary, note.paper, note.values = code, summary, paper, values
        return note

    @classmethod
    def restored(cls, code: str, summary: str, paper: str | None, values: Mapping[str, Any]) -> Self:
        return cls(code, summary, paper, **values)

    def __reduce__(self) -> tuple[Callable[..., Self], tuple[Any, ...]]:
        return self.restored, (self.code, self.summary, self.paper, self.values)

    def __deepcopy__(self, memo: object) -> Self:
        """A note never changes, and pandas copies those in a frame's `attrs` at every operation."""
        return self


def phrase(summary: str, /, paper: str | None = None, **values: Any) -> Note:
    """A part of a note that has values, or two wordings, of its own."""
    return Note("", summary, paper, **values)


def code_of(text: str) -> str:
    """Empty for plain text, as the notes of fits that were saved in formats 1 and 2 are."""
    return text.code if isinstance(text, Note) else ""


class Voice:
    """How notes are worded in a summary. A report's voice overrides the types of value that it treats otherwise."""

    def say(self, text: str) -> str:
        return self.fill(text.summary, text.values) if isinstance(text, Note) else text

    def fill(self, wording: str, values: Mapping[str, Any]) -> str:
        """Fields take `!r` for quotation marks and a format for numbers, but nothing that is evaluated."""
        parts = []
        for words, name, form, conversion in Formatter().parse(wording):
            parts += [words, "" if name is None else self.words(values[name], form or "", conversion == "r")]
        return "".join(parts)

    def words(self, value: Any, form: str = "", quoted: bool = False) -> str:
        if isinstance(value, Fact):
            return str(getattr(self, f"_{value.type}")(value, form, quoted))
        if isinstance(value, str):
            return repr(self.say(value)) if quoted else self.say(value)
        return self._figure(value, form)

    def _figure(self, value: float, form: str) -> str:
        return format(value, form)

    def _setting(self, fact: Fact, form: str, quoted: bool) -> str:
        return repr(fact.value) if quoted else format(fact.value, form)

    _state = _variable = _level = _formula = _term = _expression = _setting

    def _count(self, fact: Fact, form: str, quoted: bool) -> str:
        return f"{fact.value:{form or ','}} {fact.style[0 if fact.value == 1 else 1]}".rstrip()

    _size = _count

    def _ids(self, fact: Fact, form: str, quoted: bool) -> str:
        return ", ".join([*fact.value, *["..."] * fact.style[0]])

    def _move(self, fact: Fact, form: str, quoted: bool) -> str:
        arrow = " -> ".join(map(str, fact.value))
        return repr(arrow) if quoted else arrow

    def _profile(self, fact: Fact, form: str, quoted: bool) -> str:
        return ", ".join(f"{name}={x:g}" if isinstance(x, float) else f"{name}={x}" for name, x in fact.value)

    def _several(self, fact: Fact, form: str, quoted: bool) -> str:
        between, is_cut_short = fact.style
        return str(between).join([*(self.words(item, form, quoted) for item in fact.value), *["..."] * is_cut_short])
