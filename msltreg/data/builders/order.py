"""Signs that a long table's times are the gaps between records, which sorting by time would scramble."""

import re

import numpy as np

from msltreg._core import values
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.grouping import person_starts
from msltreg.data.builders.reading import Reading

_WAVE = r"(wave|visit|round|exam|cycle|sweep|occasion)[ _.]?(n|no|nr|num|number)?"
_LEAST_PAIRS = 10


def check_running_times(reading: Reading, name: str, age: FloatArray, living: BoolArray) -> None:
    """Warn if the times of the `living` rows often fall, in an order that looks like that of the records."""
    rows = np.flatnonzero(living & np.isfinite(age))
    waves = (column for column in reading.frame if re.fullmatch(_WAVE, values.name_key(column)))
    if falling := [column for column in waves if _falls_by_wave(reading, column, age, rows)]:
        order = f"as {falling[0]!r} rises"
    elif _falls_in_the_file(reading.person[rows], age[rows]):
        order = "from one of a person's rows to the next"
    else:
        return
    reading.log.caution(
        f"Column {name!r} often falls {order}, as the gaps between records would. Rows are sorted by time, which "
        "would invent moves. If those are gaps, give each person's running total of them instead."
    )


def _share_falling(age: FloatArray, pairs: BoolArray) -> float:
    """`pairs` marks the rows that are to be compared with the row before."""
    return float(np.mean((age < np.roll(age, 1))[pairs])) if pairs.any() else 0.0


def _falls_by_wave(reading: Reading, name: str, age: FloatArray, rows: IntArray) -> bool:
    column = reading.frame[name]
    if name in reading.consumed or column.ndim > 1 or not values.is_numeric(column):
        return False
    wave = values.to_floats(column)
    rows = rows[np.isfinite(wave[rows])]
    rows = rows[np.lexsort((wave[rows], reading.person[rows]))]
    follows = ~person_starts(reading.person[rows])
    if np.any(follows & (wave[rows] == np.roll(wave[rows], 1))):  # then it does not number the records
        return False
    return 0.15 < _share_falling(age[rows], follows) < 0.85


def _falls_in_the_file(person: IntArray, age: FloatArray) -> bool:
    """Gaps start from a baseline row, and then rise and fall around one value. Shuffled times do neither."""
    order = np.argsort(person, kind="stable")
    person, age = person[order], age[order]
    first = person_starts(person)
    second = ~first & np.roll(first, 1)
    later = ~first & ~second
    if later.sum() < _LEAST_PAIRS or _share_falling(age, second) > 0.02 or _share_falling(age, later) < 0.25:
        return False
    spacing = np.diff(age[np.lexsort((age, person))], prepend=0)
    return bool(np.median(spacing[later]) < 0.6 * np.median(spacing[second]))
