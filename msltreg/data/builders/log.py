"""What a constructor did to the rows, and the last step that every constructor shares."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msltreg._core.arrays import IntArray
from msltreg._core.errors import DataError, warn
from msltreg._core.grouping import person_starts
from msltreg._core.states import State
from msltreg.data.columns.clock import Clock
from msltreg.data.columns.covariates import read_covariates
from msltreg.data.columns.reader import ColumnReader
from msltreg.data.records import Entrants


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


def common_fields(reader: ColumnReader, clock: Clock, rows: IntArray, log: ReadingLog) -> dict[str, Any]:
    """The fields that all records have, for the table's `rows`, which are sorted by person."""
    if not rows.size:
        reasons = "; ".join(log.rows_set_aside) or "nobody is seen at two times"
        raise DataError(f"No time at risk is left in the data ({reasons}). Check the time and state columns.")
    covariates = read_covariates(reader, rows, clock.shared_columns)
    log.faults, log.scale = covariates.faults, clock.scale
    log.namesakes = {name: new for name, new in covariates.namesakes.items() if name != clock.baseline_name}
    log.clock = clock.note
    log.notes = [*reader.frame.attrs.get("notes", []), clock.note, *log.notes, *covariates.notes]
    starts, birth = person_starts(reader.person[rows]), clock.birth
    return {
        "ids": reader.ids[reader.person[rows[starts]]],
        "person": np.cumsum(starts) - 1,
        "covariates": covariates.frame,
        "birth": None if birth is None else birth[rows],
    }
