"""Columns called `age`, `period` or `duration`, for which a formula that uses the name gets the clock instead."""

from collections.abc import Collection
from typing import cast

import numpy as np

from msltreg._core import fact, values
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import warn
from msltreg._core.grouping import person_ends
from msltreg._core.notes import Note
from msltreg.data.builders.reading import ReadingLog
from msltreg.data.columns.clock import PER_YEAR
from msltreg.data.records import Records, Spells, Tallies

_MEANINGS = {"period": "the calendar year", "duration": "the time since entering the current state"}
_WHOLE_YEARS = 1.5  # how far an age or a date may be from the clock through rounding


def check_namesakes(records: Records, log: ReadingLog, variables: Collection[str]) -> None:
    """Warn if the formulas' `variables` name a clock, and the data had a column of that name with other values."""
    used = set(map(values.name_key, variables))
    for clock, name in log.namesakes.items():
        if clock not in variables or name in used:  # whoever uses both knows which is which
            continue
        column = records.covariates[name]
        numbers = None if values.is_categorical(column) else column.to_numpy()
        if column.isna().all() or (numbers is not None and _agrees(numbers, records, clock)):
            continue
        if clock != "age":
            note = Note(
                "column_named_like_clock",
                "In a formula, `{clock}` is {meaning}, and not the data's column of that name, which has other values. "
                "Write `{name}` for the column. If you do mean the time scale, rename the column.",
                clock=clock,
                meaning=_MEANINGS[clock],
                name=fact.setting(name),
            )
            warn(note)
        elif numbers is not None or log.scale != "age":  # age groups cannot be compared with the clock
            start, stop = _span(records)
            note = Note(
                "column_named_age",
                "In a formula, `age` is the time scale, which runs from {first:.4g} to {last:.4g} years, and not the "
                "data's column of that name, which has other values. If your times count from entry and you want a "
                "table by age, give the age at entry as baseline_age=, or use the age on each row as the time. To "
                "adjust for the column as a covariate, write `{name}`. If you do mean the time scale, rename the "
                "column.",
                first=start.min(),
                last=stop.max(),
                name=fact.setting(name),
            )
            warn(note)


def _span(records: Records) -> tuple[FloatArray, FloatArray]:
    """The ages at which each row begins and ends. A visit takes no time."""
    return records.begins, records.begins if records.is_panel else cast(Spells | Tallies, records).stop


def _agrees(column: FloatArray, records: Records, clock: str) -> bool:
    """Whether nearly all values are the clock's: on their own row, at the person's entry or at the exit."""
    start, stop = _span(records)
    if clock == "duration":
        return records.has_people and not records.is_panel and _is_duration(column, cast(Spells, records))
    zero = 0.0 if clock == "age" else records.birth
    if zero is None:
        return False
    entry, end = (age[records.person] for age in (start[records.first_rows], stop[person_ends(records.person)]))
    readings = [np.clip(column - zero, start, stop), entry, end]
    return any(_nearly_all(column - zero, reading, _WHOLE_YEARS) for reading in readings)


def _is_duration(column: FloatArray, spells: Spells) -> bool:
    """Files of spells often have each row's length, or the time in the state so far, in the unit of their times."""
    readings = [spells.stop - spells.start, spells.stop - spells.entered, spells.start - spells.entered]
    return any(
        _nearly_all(column, reading * per_year, 1.0 if per_year > 1 else 0.5)
        for reading in readings
        for per_year in PER_YEAR.values()
    )


def _nearly_all(column: FloatArray, reading: FloatArray, margin: float) -> bool:
    return bool(np.mean(np.abs(column - reading)[~np.isnan(column)] <= margin) >= 0.9)
