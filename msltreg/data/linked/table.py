"""Further tables about the same people: whose each row is, and its time on the clock of the first table."""

from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import DataError, listing
from msltreg._core.notes import Note
from msltreg._core.values import merging, plain
from msltreg.data.builders.reading import Reading, ReadingLog
from msltreg.data.columns.clock import OLDEST, Clock
from msltreg.data.columns.parts import Time
from msltreg.data.columns.reader import ColumnReader, Table, Times
from msltreg.files.reader import read_with_codes


class PersonClocks(NamedTuple):
    """What turns each person's times into ages. The arrays have an entry for each of `ids`."""

    ids: NDArray[Any]
    has_ids: bool = True  # False where people were only numbered by row
    unit: str = "years"
    born: Times | None = None
    baseline: Times | None = None
    baseline_date: FloatArray | None = None
    first: Times | None = None  # the first time column that was read, without its values
    from_entry: bool = False
    written_ids: NDArray[Any] | None = None  # with any zeros that the file had in front of them

    @classmethod
    def of(cls, reading: Reading) -> "PersonClocks":
        clock = reading.clock
        rows = np.zeros(len(reading.ids), dtype=np.intp)
        rows[reading.person] = np.arange(len(reading))
        return cls(
            ids=reading.ids,
            has_ids=reading._id_noun == "ids",
            unit=clock._unit,
            born=_taken(clock._born, rows),
            baseline=_taken(clock._baseline, rows),
            baseline_date=None if clock._baseline_date is None else clock._baseline_date[rows],
            first=_taken(clock._first, rows[:0]),
            from_entry=clock.since_entry,
            written_ids=reading.written_ids,
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Nothing here is ever changed, so copies of a log share it."""
        return self


def _taken(times: Times | None, rows: IntArray) -> Times | None:
    return None if times is None else times._replace(values=times.values[rows])


@dataclass
class LinkableLog(ReadingLog):
    """The log of data about people, to which further tables can be linked."""

    clocks: PersonClocks | None = None


def linkable(reading: Reading) -> LinkableLog:
    """The finished log of a reading, with its clock."""
    return LinkableLog(**vars(reading.log), clocks=PersonClocks.of(reading))


class _BorrowedClock(Clock):
    """The first table's clock, for rows of another table that belong to these `people`."""

    def __init__(self, clocks: PersonClocks, people: IntArray) -> None:
        self._unit = clocks.unit
        self._born = _taken(clocks.born, people)
        self._baseline = _taken(clocks.baseline, people)
        self._baseline_date = None if clocks.baseline_date is None else clocks.baseline_date[people]
        self._first = clocks.first


class LinkedTable(ColumnReader):
    """A table with any number of rows a person. `owner` is each row's position in the first table's ids, or -1."""

    def __init__(self, table: Table, id: str, clocks: PersonClocks, noun: str, log: ReadingLog, code: str = "") -> None:
        """`code` names any column whose cells are codes, and so are never read as numbers or dates."""
        if id is None or not clocks.has_ids:
            raise DataError(f"The {noun} are linked to people by id. Name the column of ids as id=, for both tables.")
        try:
            is_file = isinstance(table, str | PathLike)
            super().__init__(read_with_codes(table, [code] if code else []) if is_file else table, id, table)
        except DataError as error:
            raise DataError(f"In the table of {noun}: {error}") from None
        self._clocks = clocks
        self._noun = noun
        self._notes = log.notes
        for note in self.frame.attrs.get("notes", []):
            log.notes.append(Note("linked_file", "Among the {noun}: {note}", noun=noun, note=note))
        found = _owners(self.written_ids, clocks.ids if clocks.written_ids is None else clocks.written_ids, noun, log)
        self.owner: IntArray = found[self.person]
        if (found < 0).all():
            raise DataError(
                f"None of the ids of the {noun} ({listing(self.ids[:3])}) is among those of the people "
                f"({listing(clocks.ids[:3])}). Write the ids alike in both tables."
            )
        strange = found < 0
        if log.outsiders is not None:  # the people's table does have those whom `keep` left out
            strange &= ~_bare(self.ids).isin(_bare(pd.unique(log.outsiders.ids)))
        if strange.any():
            log.caution(
                Note(
                    "unlinked_rows",
                    "The people's table lacks {count} of the {noun} ({ids}), with {item}. Those rows are not used. "
                    "Unless these people are outside the study, write their ids alike in both tables.",
                    paper="We disregarded {noun} that could not be linked to a participant ({item}).",
                    count=fact.count(strange.sum(), "id"),
                    noun=noun,
                    ids=fact.ids(self.ids[strange], most=5),
                    item=fact.count(strange[self.person].sum(), "row"),
                )
            )

    def ages(self, name: Time, wanted: BoolArray, remedy: str) -> FloatArray:
        """The age on each `wanted` row, all of which have an owner. `remedy` is for a row without a time."""
        rows = np.flatnonzero(wanted)
        times = self.times(name, "time")
        times = times._replace(values=times.values[rows])
        self._notes.extend(
            Note(
                "incomplete_linked_dates",
                "Among the {noun}: In time, {dates} without a {part} took the middle of the {span}.",
                noun=self._noun,
                dates=dates,
                part=part,
                span=span,
            )
            for _, dates, part, span in self.rough_dates()
        )
        column = f"Column {times.column!r}"
        self.refuse(np.isnan(times.values), f"{column} has no time", remedy, rows)
        ages = _BorrowedClock(self._clocks, self.owner[rows])._convert(times)
        advice = "Its times must be on the same clock as the people's, in the same unit, with no code for 'unknown'."
        self.refuse(ages > OLDEST, f"{column} gives an age of over {OLDEST} years", advice, rows)
        if not self._clocks.from_entry:  # a baseline age in completed years can put infancy a little below 0
            self.refuse(ages <= -1, f"{column} gives a time before birth", advice, rows)
        return ages


def _text(ids: NDArray[Any]) -> pd.Index:
    return pd.Index(ids.astype(str) if ids.dtype.kind in "iu" else [str(plain(id)) for id in ids], dtype=object)


def _bare(ids: NDArray[Any]) -> pd.Index:
    """Ids without what a program adds to a whole number or takes from it: zeros in front, and a closing .0."""
    return _text(ids) if ids.dtype.kind in "iu" else _text(ids).str.replace(r"^0*(\d+)(?:\.0+)?$", r"\1", regex=True)


def _owners(ids: NDArray[Any], people: NDArray[Any], noun: str, log: ReadingLog) -> IntArray:
    """Where each id is among the people's, or -1. 007 is 7, unless either table has both."""
    found = positions(ids, people)
    are_numbers = ids.dtype.kind in "iuf", people.dtype.kind in "iuf"
    if all(are_numbers) or (not any(are_numbers) and found.min() >= 0):
        return found
    bare_ids, bare_people = _bare(ids), _bare(people)
    if bare_ids.is_unique and bare_people.is_unique:
        linked = np.where(found < 0, bare_people.get_indexer(bare_ids), found)
        if respelt := int(np.sum(linked != found)):
            log.notes.append(
                Note(
                    "ids_matched_as_numbers",
                    "Among the {noun}: {count} matched a person's as numbers, as 007 and 7.",
                    noun=noun,
                    count=fact.count(respelt, "id"),
                )
            )
        return linked
    if are_numbers[0] and (alike := merging(_text(people)[bare_people.isin(bare_ids)])):
        log.caution(
            Note(
                "ids_without_zeros",
                "The people's ids include {ids}, but those of the {noun} have no zeros in front. If they lost them by "
                "being read as numbers, some rows go to the wrong person. Keep ids as text in both.",
                ids=fact.ids(alike, most=4),
                noun=noun,
            )
        )
    return found


def positions(ids: NDArray[Any], among: NDArray[Any]) -> IntArray:
    """Where each id is `among` others, or -1. The number 7 in one table is the text '7' in another."""
    if (ids.dtype.kind in "iuf") != (among.dtype.kind in "iuf"):
        ids, among = _text(ids), _text(among)
    return np.asarray(pd.Index(among).get_indexer(ids), dtype=np.intp)
