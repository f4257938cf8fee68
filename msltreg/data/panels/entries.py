"""Living states whose every entry has a row at its exact time."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, IntArray
from msltreg._core.errors import DataError
from msltreg._core.grouping import person_starts
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg._core.values import as_list, plain
from msltreg.data.builders.reading import Reading
from msltreg.data.panels.visits import Codes
from msltreg.data.records import Visits

Dated = State | Iterable[State] | Mapping[Any, str] | None
Marks = dict[State, BoolArray | None]  # for each dated state, the table's rows that are entries, if a column says so


def read_marks(reading: Reading, dated: Dated, codes: Codes) -> Marks:
    """Consume the columns that mark entries."""
    columns = {plain(s): c for s, c in dated.items()} if isinstance(dated, Mapping) else dict.fromkeys(as_list(dated))
    labels, code = codes.labels, codes.labels.codes[0]
    numbers = {state: labels.find_declared(state, "dated state") for state in columns}
    marks: Marks = {}
    for state, column in columns.items():
        number = numbers[state]
        if number is None:
            raise DataError(f"{labels.absence(state, 'dated state')} Use the label that the data use.")
        if number not in codes.living:
            raise DataError(f"dated takes living states, which {state!r} is not. For deaths, use exact_death.")
        flags = None if column is None else reading.flags(column, "dated", optional=True)
        marks[labels.names[number]] = flags
        if flags is not None:
            sharing = [numbers[other] for other in columns if columns[other] == column]
            reading.refuse(
                flags & ~np.isin(code, np.array(sharing, dtype=float)) & ~codes.dead[code],
                f"Column {column!r} marks an entry into {state!r} on a row with another state, or none,",
                "Give that row the state that was entered, or a 0.",
            )
    return marks


def with_entries(reading: Reading, visits: Visits, rows: IntArray, marks: Marks, repeats: IntArray) -> Visits:
    """Mark the entries as exact. `rows` gives each visit's row in the table. A person's first row is never one.

    A visit takes the mark of any row that was set aside as its repeat.
    """
    known = np.maximum.accumulate(np.where(visits.state >= 0, np.arange(len(rows)), 0))
    before, later = np.roll(visits.state[known], 1), ~person_starts(visits.person)
    exact = visits.exact.copy()
    dated = tuple(state for state in visits.living if state in marks)
    for state in dated:
        number, flags = visits.living.index(state), marks[state]
        inside = later & (visits.state == number)
        marked = before != number if flags is None else flags[rows] | np.isin(rows, repeats[0, flags[repeats[1]]])
        entries = inside & marked
        reading.refuse(
            inside & (before != number) & ~entries,
            f"The state changes to {state!r} on a row that is not marked as an entry",
            "Add a row at the time of that entry. If some entries have no date, leave the state out of dated=.",
            rows,
        )
        exact |= entries
        note = Note(
            "dated_entries",
            "Every entry into {state!r} has a row at its exact time ({entries}).",
            paper="We used the exact time of every entry into {state} ({entries}).",
            state=fact.state(state),
            entries=fact.count(entries.sum(), "entry", "entries"),
        )
        reading.log.notes.append(note)
    return replace(visits, exact=exact, dated=dated)
