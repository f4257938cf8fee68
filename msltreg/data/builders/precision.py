"""Signs that times are less exact than they are taken to be: rounded to years, or put off until an examination."""

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import counted
from msltreg._core.grouping import person_starts
from msltreg.data.builders.log import ReadingLog
from msltreg.data.columns.clock import Clock
from msltreg.data.records import Spells

_MANY = 20
_HEAP = 10  # events within half a year
_OVER_A_YEAR = 1.01  # times that are only rounded to years lie closer together


def note_baseline(clock: Clock, rows: IntArray, entry: FloatArray, log: ReadingLog) -> None:
    """Say what is assumed of `baseline_age`. `rows` and `entry` give each person's first row and age."""
    if clock.baseline_name is None or len(rows) < _MANY:
        return
    baseline = clock.default_entry[rows]
    if _are_whole(baseline) and np.ptp(baseline) > 0:
        log.notes.append(
            "Baseline ages are whole numbers, and are taken as exact. If they are completed years, people are on "
            "average half a year older, and expectancies at a given age come out a little too low: add 0.5 to them."
        )
    late = entry - baseline > 1
    if not clock.has_calendar and late.mean() > 0.05:
        log.notes.append(
            f"Observation of {counted(int(late.sum()), 'person', 'people')} starts over a year after time 0. Their "
            "baseline_age is taken as their age at time 0. If it is their age when they joined, as in a refreshment "
            "sample, they are aged twice: subtract from it the years between time 0 and joining."
        )


def check_spells(spells: Spells, clock: Clock, rows: IntArray, log: ReadingLog) -> None:
    """`rows` gives each spell's row in the user's table."""
    first = person_starts(spells.person)
    entry = spells.start[first]
    note_baseline(clock, rows[first], entry, log)
    scales = [spells.stop - entry[spells.person], spells.stop - clock.origin[rows]]
    moves = spells.destination >= 0
    _check_whole_years(scales[0][moves], scales[1][moves], log)
    for number, state in enumerate(spells.living):
        if any(_is_heaped(times[spells.destination == number]) for times in scales):
            log.caution(
                f"Moves into {state!r} heap at a few times over a year apart, as if they were dated to the examination "
                "that found them. Taken as exact, they come too late, and those who died between examinations are "
                "missed, so the years in that state are too few. If so, build a Panel from the state at each "
                "examination."
            )


def _check_whole_years(since_entry: FloatArray, as_given: FloatArray, log: ReadingLog) -> None:
    """The arguments are the times of moves, on two scales."""
    if len(as_given) < _MANY:
        return
    lost = log.people_set_aside.get("death at entry", 0)
    if lost >= _MANY and _are_whole(since_entry):
        log.caution(
            f"Events fall at whole years from entry, so those in the year of entry tie with it: {lost:,} deaths are "
            "set aside and such onsets count as prevalent, which makes rates too low. Put each event at the middle of "
            "its year. If entry too is known only to the year, start follow-up at the end of that year. Pass "
            "ties='onset' to from_onsets, so that an onset in the year of death counts."
        )
    elif _are_whole(as_given):
        log.notes.append(
            "The times of events are whole years, and are taken as exact. If they are completed years, events came on "
            "average half a year later: add 0.5 to them."
        )


def _are_whole(times: FloatArray) -> bool:
    return bool(np.mean(np.abs(times - np.round(times)) < 1e-6) > 0.9)


def _is_heaped(times: FloatArray) -> bool:
    """Whether empty stretches between heaps take up much of the time over which the events are spread."""
    if len(times) < 2 * _MANY:
        return False
    times = np.sort(times)
    is_heap = times[_HEAP - 1 :] - times[: 1 - _HEAP] < 0.5  # for each run of consecutive events
    between = np.diff(times)[_HEAP - 1 : 1 - _HEAP][is_heap[:-_HEAP] & is_heap[_HEAP:]]
    return bool(between[between > _OVER_A_YEAR].sum() > 0.4 * (times[-_HEAP] - times[_HEAP - 1]))
