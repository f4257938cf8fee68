"""From columns of labels to numbered states, in an order that does not depend on the order of the rows."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from msltreg._core import fact, values
from msltreg._core.arrays import IntArray
from msltreg._core.errors import DataError, listing, suggestion, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State, StateParts, StateSpace
from msltreg.data.columns.covariates import case_fault
from msltreg.data.columns.reader import ColumnReader

NO_STATE = -1

_RARE = 10  # a slip of the pen is at least this many times rarer than the word that was meant
_GRADE = re.compile(r"\d+|(?<![a-z])(?:[ivx]+|[a-z])(?![a-z])|[+<>=-]")
_MARKERS = ("cens", "lost", "alive", "unknown", "missing", "refused")


def _is_marker(name: State) -> bool:
    if isinstance(name, str):
        return name in values.BLANKS or values.name_key(name).startswith(_MARKERS)
    return name <= 0 or name in (99, 999)


def check_state_count(count: int) -> None:
    check_limit("states", count, "Check that the state columns hold states, or merge some states.", DataError)


def _shared_start(one: str, other: str) -> int:
    return next((n for n, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), min(len(one), len(other)))


def _is_slip(rare: str, common: str) -> bool:
    """Whether one letter is added, lost, changed or swapped. Grades, as in 'stage II', tell states apart."""
    if min(len(rare), len(common)) < 3 or max(len(rare), len(common)) < 4:
        return False
    if _GRADE.sub("", rare) == _GRADE.sub("", common):
        return False
    start = _shared_start(rare, common)
    end = _shared_start(rare[start:][::-1], common[start:][::-1])
    ours, theirs = rare[start : len(rare) - end], common[start : len(common) - end]
    return max(len(ours), len(theirs)) <= 1 or (len(ours) == 2 and ours == theirs[::-1])


def _warn_of_misspellings(names: list[State], counts: IntArray) -> None:
    words = {name: int(count) for name, count in zip(names, counts, strict=True) if isinstance(name, str)}
    for rare, common in permutations(words, 2):
        if words[rare] * _RARE <= words[common] and _is_slip(values.name_key(rare), values.name_key(common)):
            warn(
                Note(
                    "misspelt_state",
                    "The state {rare!r} ({few}) looks like a misspelling of {common!r} ({many}). If it is, merge them "
                    "with read_table(..., recode=...). If it is a state of its own, make the column a categorical.",
                    rare=fact.state(rare),
                    few=fact.count(words[rare], "record"),
                    common=fact.state(common),
                    many=fact.count(words[common]),
                )
            )


@dataclass(frozen=True)
class Labels:
    """The labels in some state columns, and each column as positions among them."""

    names: list[State]
    codes: list[IntArray]  # NO_STATE where the cell is missing
    ordered: bool  # the user chose the order
    parts: StateParts | None = None  # of crossed states

    @classmethod
    def read(cls, reader: ColumnReader, *columns: tuple[str, str]) -> "Labels":
        """Consume and pool (argument, column) pairs. A state may be the number 2 in one and the text '2' in another."""
        reader.check_alike([reader.column(name, argument) for argument, name in columns])
        named = [(name, reader.labels(name, argument)) for argument, name in columns]
        used = [column.remove_unused_categories() for _, column in named]
        check_state_count(max(len(column.categories) for column in used))
        if not any(len(column.categories) for column in used):
            raise DataError(f"There are no states in {listing(name for name, _ in named)}: every cell is missing.")
        ordered = any(column.ordered for column in used)
        leading = sorted((column for _, column in named), key=lambda column: not column.ordered)
        present = {str(label) for column in used for label in column.categories}
        pooled: dict[str, State] = {}
        for label in (label for column in leading for label in column.categories if str(label) in present):
            if isinstance(pooled.get(str(label), ""), str):
                pooled[str(label)] = label
        names = list(pooled.values()) if ordered else sorted(pooled.values(), key=values.natural_key)
        clashes = values.case_clashes(names)
        if clashes and not all(column.ordered for column in used):
            name, _ = max(named, key=lambda pair: pair[1].categories.isin(clashes).sum())
            raise DataError(case_fault(clashes, name))
        position = {str(name): number for number, name in enumerate(names)}
        lookups = [np.array([*(position[str(label)] for label in c.categories), NO_STATE]) for c in used]
        codes = [lookup[column.codes] for lookup, column in zip(lookups, used, strict=True)]
        if not ordered:
            _warn_of_misspellings(names, np.bincount(np.concatenate(codes) + 1, minlength=len(names) + 1)[1:])
        return cls(names, codes, ordered)

    def find(self, label: State) -> int | None:
        """The position of a label, despite its letter case or its being typed as text."""
        for key in (str, values.name_key):
            found = [number for number, name in enumerate(self.names) if key(name) == key(label)]
            if len(found) == 1:
                return found[0]
        return None

    def find_declared(self, label: State, role: str) -> int | None:
        """The position of a label given a special `role`. A misspelt one would lose that role, so it is refused."""
        number = self.find(label)
        if number is None and (hint := suggestion(label, [name for name in self.names if isinstance(name, str)])):
            raise DataError(self.absence(label, role) + hint)
        return number

    def absence(self, label: State, role: str) -> Note:
        return phrase(
            "The {role} {label!r} is not in the data, whose states are {states!r}.",
            role=role,
            label=fact.state(label),
            states=fact.states(self.names),
        )

    def find_absorbing(self, labels: State | Iterable[State] | None) -> list[int]:
        """The positions of the declared absorbing states. One that nobody enters is left out."""
        found = {label: self.find_declared(label, "absorbing state") for label in values.as_list(labels)}
        for label in (label for label, number in found.items() if number is None):
            absence = self.absence(label, "absorbing state")
            if not any(isinstance(name, str) == isinstance(label, str) for name in self.names):
                raise DataError(f"{absence} Use the label that the data use.")
            warn(Note("absent_absorbing_state", "{absence} It is left out.", absence=absence))
        return sorted({number for number in found.values() if number is not None})

    def suspects(self, numbers: Iterable[int]) -> list[State]:
        """Those of these labels that are more likely to stand for 'not seen' than for a state."""
        return [self.names[number] for number in numbers if number >= 0 and _is_marker(self.names[number])]

    def arrange(
        self, living: Iterable[int], absorbing: Iterable[int], moves: tuple[IntArray, IntArray], first: IntArray
    ) -> tuple[tuple[State, ...], tuple[State, ...], IntArray]:
        """The living states, the absorbing states, and the new number of each label (with NO_STATE at index -1).

        Words have no order of their own, so they follow the course of life: states that lead to more states come
        first, and then the one in which most people are `first` seen.
        """
        alive, dead = sorted(living), sorted(absorbing)
        if not self.ordered and not all(any(map(str.isdigit, str(self.names[number]))) for number in alive):
            pairs = tuple(observed_pairs(*moves, len(self.names)))
            reach = StateSpace(tuple(range(len(self.names))), (), pairs).reachable[:, alive].sum(axis=1)
            commonest = np.bincount(first[first >= 0], minlength=1).argmax()
            alive.sort(key=lambda number: (-reach[number], number != commonest))
        for name in (self.names[number] for number in alive):
            if values.name_key(name) in ("dead", "death", "died", "deceased"):
                warn(
                    Note(
                        "death_as_living_state",
                        "{state!r} is read as a living state, whose years count as years of life. If it means death, "
                        "name it in absorbing=.",
                        state=fact.state(name),
                    )
                )
        numbers = np.full(len(self.names) + 1, NO_STATE)
        numbers[alive + dead] = np.arange(len(alive + dead))
        return tuple(self.names[n] for n in alive), tuple(self.names[n] for n in dead), numbers


def observed_pairs(origin: IntArray, destination: IntArray, n_states: int) -> dict[tuple[int, int], int]:
    """How often each move between two different, known states occurs, ordered by origin and then destination."""
    moved = (origin >= 0) & (destination >= 0) & (origin != destination)
    counts = np.bincount(origin[moved] * n_states + destination[moved])
    return {divmod(int(pair), n_states): int(counts[pair]) for pair in np.flatnonzero(counts)}
