"""Signs that times are not what they are taken to be.

They may be rounded to years, put off until an examination, coded as the entry of a prevalent case, or be the gaps
between records, which sorting by time would scramble.
"""

import re
from dataclasses import replace

import numpy as np

from msltreg._core import fact, values
from msltreg._core.ages import same_age
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.grouping import person_starts
from msltreg._core.notes import Note, phrase
from msltreg.data.builders.reading import DEATH_AT_ENTRY, Reading, ReadingLog
from msltreg.data.checks import coded_ages
from msltreg.data.columns.parts import Time
from msltreg.data.records import Spells

_WAVE = r"(wave|visit|round|exam|cycle|sweep|occasion)[ _.]?(n|no|nr|num|number)?"
_LEAST_PAIRS = 10
_MANY = 20
_NEARLY_ALL = 0.95
_HEAP, _HEAP_YEARS = 10, 0.5  # so many events within so long
_MUCH = 0.4
_OVER_A_YEAR = 1.01  # times that are only rounded to years lie closer together


def note_baseline(reading: Reading, rows: IntArray, entry: FloatArray) -> None:
    """Say what is assumed of the ages at which people enter. `rows` and `entry` give each one's first row and age."""
    clock = reading.clock
    if clock.since_entry or len(rows) < _MANY:
        return
    if clock.baseline_name is None:
        coded_ages.check_entry_ages(entry, None if clock.birth is None else clock.birth[rows], reading.log)
        return
    baseline = clock.default_entry[rows]
    coded_ages.check_entry_ages(baseline, None, reading.log)
    if baseline.all() and same_age(entry, 2 * baseline).all():
        note = Note(
            "entry_at_twice_the_age",
            "Everyone's time of entry equals their baseline_age, which is added to it, so that they enter at twice "
            "that age. If the times are ages already, leave out baseline_age.",
        )
        reading.log.caution(note)
        return
    if _are_whole(baseline) and np.ptp(baseline) > 0:
        note = Note(
            "whole_baseline_ages",
            "Baseline ages are whole numbers, and are taken as exact. If they are completed years, people are on "
            "average half a year older, and expectancies at a given age come out a little too low: add 0.5 to them.",
            paper="Age at baseline was recorded in whole years, which we took as exact.",
        )
        reading.log.notes.append(note)
    late = entry - baseline > 1
    if not reading.clock.has_calendar and late.mean() > 0.05:
        note = Note(
            "late_entry_with_baseline_age",
            "Observation of {people} starts over a year after time 0. Their baseline_age is taken as their age at time "
            "0. If it is their age when they joined, as in a refreshment sample, they are aged twice: subtract from it "
            "the years between time 0 and joining.",
            paper="For {people} who entered more than a year after the time origin, we took the baseline age to refer "
            "to the origin.",
            people=fact.count(late.sum(), "person", "people"),
        )
        reading.log.notes.append(note)


def check_histories(reading: Reading, spells: Spells, rows: IntArray) -> None:
    """`rows` gives each spell's row in the user's table."""
    first = person_starts(spells.person)
    entry = spells.start[first]
    note_baseline(reading, rows[first], entry)
    since_entry, as_given = spells.stop - entry[spells.person], spells.stop - reading.clock.origin[rows]
    moves = spells.destination >= 0
    _check_whole_years(since_entry[moves], as_given[moves], reading.log)
    if not reading.clock.since_entry:
        coded_ages.check_death_ages(spells.stop[spells.destination >= len(spells.living)], reading.log)
    for number, state in enumerate(spells.living):
        enters = spells.destination == number
        at_risk = np.isin(spells.origin, spells.origin[enters])
        years = (spells.stop - spells.start)[at_risk]
        if any(_is_heaped(stop[enters], stop[at_risk] - years, stop[at_risk]) for stop in (since_entry, as_given)):
            note = Note(
                "moves_dated_to_examinations",
                "Moves into {state!r} heap at a few times over a year apart, as if they were dated to the examination "
                "that found them. Such times are interval-censored. Taken as exact, they come too late, and those who "
                "died between examinations are missed, so the years in that state are too few. If so, build a Panel "
                "from the state at each examination.",
                state=fact.state(state),
            )
            reading.log.caution(note)


def _check_whole_years(since_entry: FloatArray, as_given: FloatArray, log: ReadingLog) -> None:
    """The arguments are the times of moves, on two scales."""
    if len(as_given) < _MANY:
        return
    lost = log.people_set_aside.get(DEATH_AT_ENTRY, 0)
    if lost >= _MANY and _are_whole(since_entry):
        note = Note(
            "events_tie_with_entry",
            "Events fall at whole years from entry, so those in the year of entry tie with it: {n} deaths are set "
            "aside and such onsets count as prevalent, which makes rates too low. Put each event at the middle of its "
            "year. If entry too is known only to the year, start follow-up at the end of that year. Pass ties='onset' "
            "to from_onsets, so that an onset in the year of death counts.",
            n=fact.count(lost),
        )
        log.caution(note)
    elif _are_whole(as_given):
        note = Note(
            "whole_event_times",
            "The times of events are whole years, and are taken as exact. If they are completed years, events came on "
            "average half a year later: add 0.5 to them.",
            paper="Event times were recorded in whole years, which we took as exact.",
        )
        log.notes.append(note)


def _are_whole(times: FloatArray) -> bool:
    return bool(np.mean(same_age(times, np.round(times))) > 0.9)


def _is_heaped(times: FloatArray, start: FloatArray, stop: FloatArray) -> bool:
    """Whether empty stretches between heaps of events hold much of the time at risk, from `start` to `stop`."""
    if len(times) < 2 * _MANY:
        return False
    times = np.sort(times)
    is_heap = times[_HEAP - 1 :] - times[: 1 - _HEAP] < _HEAP_YEARS  # for each run of consecutive events
    inner = times[_HEAP - 1 : len(times) - _HEAP + 1]
    is_empty = is_heap[:-_HEAP] & is_heap[_HEAP:] & (np.diff(inner) > _OVER_A_YEAR)
    if not is_empty.any():
        return False
    years = np.diff(_years_since(start, inner) - _years_since(stop, inner))
    return bool(years[is_empty].sum() > _MUCH * years.sum())


def _years_since(starts: FloatArray, times: FloatArray) -> FloatArray:
    """At each time, the sum of the years since those of the `starts` that have passed."""
    starts = np.sort(starts)
    passed = np.searchsorted(starts, times)
    return np.asarray(passed * times - np.append(0, np.cumsum(starts))[passed])


def with_unknown_entries(reading: Reading, spells: Spells) -> Spells:
    """Mark as unknown the start of first stays that are said to begin at the very moment that observation does.

    That start is believed at birth; in a state in which nearly everyone starts, as after a diagnosis or randomisation;
    in a state that is not reached from another; and where it is no commoner than the times before it.
    """
    first = spells.first_rows
    entry, state, known = spells.start[first], spells.origin[first], spells.entry_seen[first]
    earlier_by = np.round(entry - spells.entered[first], 6)
    at_entry = known & (earlier_by == 0) & ((entry > 0) | reading.clock.since_entry)
    coded = np.zeros(len(first), dtype=bool)
    for number in np.unique(state[at_entry]):
        inside = state == number
        is_onset = reading.log.healthy in spells.living and spells.living[number] != reading.log.healthy
        if not (is_onset or number in spells.destination) or inside.mean() >= (1 if is_onset else _NEARLY_ALL):
            continue
        count = int(np.sum(inside & at_entry))
        if _is_beyond_chance(count, earlier_by[inside & known & (earlier_by > 0)]):
            coded |= inside & at_entry
            note = Note(
                "unknown_time_in_first_state",
                "For {people} in {state!r} from the moment of entry, the time already spent in it counts as unknown.",
                paper="For {people} who entered the study in the state {state}, we treated the time already spent in "
                "it as unknown.",
                people=fact.count(count, "person", "people"),
                state=fact.state(spells.living[number]),
            )
            reading.log.notes.append(note)
    unknown = coded[spells.person] & (spells.entered == spells.entered[first][spells.person])
    return replace(spells, entry_seen=spells.entry_seen & ~unknown)


def _is_beyond_chance(count: int, earlier_by: FloatArray) -> bool:
    """Whether more stays begin at entry than rounded times, or a chance diagnosis on that day, would explain."""
    commonest = np.unique(earlier_by, return_counts=True)[1].max(initial=0)
    return bool(count > 3 * commonest and count > 0.05 * len(earlier_by))


def counts_waves(column: object) -> bool:
    """Whether a column is named as if it numbered the waves."""
    return re.fullmatch(_WAVE, values.name_key(column)) is not None


def check_running_times(reading: Reading, name: Time, age: FloatArray, living: BoolArray) -> None:
    """Warn if the times of the `living` rows often fall, in an order that looks like that of the records."""
    rows = np.flatnonzero(living & np.isfinite(age))
    waves = (column for column in reading.frame if counts_waves(column))
    if falling := [column for column in waves if _falls_by_wave(reading, column, age, rows)]:
        order: str = phrase("as {column!r} rises", column=fact.setting(falling[0]))
    elif _falls_in_the_file(reading.person[rows], age[rows]):
        order = "from one of a person's rows to the next"
    else:
        return
    note = Note(
        "times_look_like_gaps",
        "Column {column} often falls {order}, as the gaps between records would. Rows are sorted by time, which would "
        "invent transitions. If those are gaps, give each person's running total of them instead.",
        column=fact.setting(repr(name)),
        order=order,
    )
    reading.log.caution(note)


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
