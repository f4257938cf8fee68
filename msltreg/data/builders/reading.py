"""A table while a constructor reads it, and the log of what was done to its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import DataError, counted, listing, warn
from msltreg._core.grouping import person_starts
from msltreg._core.states import State
from msltreg.data.columns.clock import Clock
from msltreg.data.columns.covariates import read_covariates
from msltreg.data.columns.reader import ColumnReader, Table
from msltreg.data.records import Entrants, Records


@dataclass
class ReadingLog:
    """Everything for the summary that the records themselves do not show."""

    shape: str
    healthy: State | None = None  # who starts elsewhere is a prevalent case; by default the first living state
    tied: NDArray[Any] = field(default_factory=lambda: np.empty(0))  # the person's id, once for each tie
    people_set_aside: dict[str, int] = field(default_factory=dict)
    rows_set_aside: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)  # covariates that must not be used, and why
    seen_once: Entrants | None = None  # people without any follow-up, who still count in the prevalence at entry
    cautions: list[str] = field(default_factory=list)  # warnings that every result from these data must carry
    namesakes: dict[str, str] = field(default_factory=dict)  # the new name of each column that was called like a clock
    missed_onsets: str = ""  # a warning for only those results that count onsets
    clock: str = ""  # the note on how the times were read
    scale: str = "age"  # what messages call a point on the clock: "time" where it counts from entry

    def caution(self, message: str) -> None:
        """Warn now, and again in the summary and in every fit."""
        warn(message)
        self.cautions.append(message)
        self.notes.append(message)

    def set_aside(self, reason: str, *, rows: int = 0, people: int = 0) -> None:
        for counts, count in ((self.rows_set_aside, rows), (self.people_set_aside, people)):
            if count:
                counts[reason] = counts.get(reason, 0) + int(count)


class Reading(ColumnReader):
    """A table on its way to being records: its columns, the `clock` that turns its times into ages, and its `log`."""

    def __init__(
        self, shape: str, table: Table, id: str | None, unit: str, birth: str | None, baseline_age: str | None
    ) -> None:
        super().__init__(table, id)
        if shape == "wide_panel":  # before the clock, which would take a repeated id for a birth that changes
            self.one_row_each("from_wide takes one row a person; use from_long for one row a visit.")
        self.clock = Clock(self, unit, birth, baseline_age)
        self.log = ReadingLog(shape)

    def common_fields(self, rows: IntArray) -> dict[str, Any]:
        """The fields that all records have, for the table's `rows`, which are sorted by person. Completes the log."""
        clock, log = self.clock, self.log
        if not rows.size:
            reasons = "; ".join(log.rows_set_aside) or "nobody is seen at two times"
            raise DataError(f"No time at risk is left in the data ({reasons}). Check the time and state columns.")
        covariates = read_covariates(self, rows, clock.shared_columns)
        log.faults = covariates.faults
        log.namesakes = {name: new for name, new in covariates.namesakes.items() if name != clock.baseline_name}
        log.clock, log.scale = clock.note, clock.scale
        log.notes = [*self.frame.attrs.get("notes", []), clock.note, *log.notes, *covariates.notes]
        return self._fields(rows, covariates.frame)

    def _fields(self, rows: IntArray, covariates: pd.DataFrame) -> dict[str, Any]:
        starts = person_starts(self.person[rows])
        birth = self.clock.birth
        return {
            "ids": self.ids[self.person[rows[starts]]],
            "person": np.cumsum(starts) - 1,
            "covariates": covariates,
            "birth": None if birth is None else birth[rows],
        }

    def keep_entrants(
        self,
        rows: IntArray,
        age: FloatArray,
        codes: IntArray,
        labels: Sequence[State],
        followed: Records,
        more: pd.DataFrame | None = None,
    ) -> None:
        """Log as `seen_once` the people without follow-up. They give no rates, but count in a prevalence at entry.

        `rows` has one row of the table for each, sorted by person, and `codes` their states as positions among
        `labels`. `more` has any covariates that are not columns of the table.
        """
        numbers = [followed.living.index(label) if label in followed.living else -1 for label in labels]
        state = np.array(numbers, dtype=np.intp)[codes]
        strange = state < 0
        if strange.any():
            states = listing(labels[n] for n in np.unique(codes[strange]))
            self.log.notes.append(
                f"The prevalence at entry leaves out {counted(int(strange.sum()), 'person', 'people')} seen only once, "
                f"in a state that nobody with follow-up is in ({states})."
            )
        if strange.all():
            return
        covariates = read_covariates(self, rows, self.clock.shared_columns).frame
        fields = self._fields(rows, covariates if more is None else pd.concat([covariates, more], axis="columns"))
        entrants = Entrants(followed.living, followed.absorbing, **fields, age=age, state=state)
        self.log.seen_once = entrants.of_people(~strange)
