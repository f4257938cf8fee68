"""Spells from one row a person, with the times of onsets and of the end of follow-up."""

from collections.abc import Mapping, Sequence

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import DataError, counted, warn
from msltreg._core.grouping import person_ends
from msltreg._core.states import State
from msltreg._core.values import plain
from msltreg.data.builders import precision, unequal
from msltreg.data.builders.entrants import keep_entrants
from msltreg.data.builders.follow_up import DEAD, FollowUp
from msltreg.data.builders.log import ReadingLog, common_fields
from msltreg.data.builders.prevalent import with_unknown_entries
from msltreg.data.columns.clock import Clock
from msltreg.data.columns.labels import check_state_count
from msltreg.data.columns.reader import ColumnReader
from msltreg.data.records import CENSORED, Spells
from msltreg.files.dates import DAYS_A_YEAR

HEALTHY = "healthy"
COMBINE = ("progressive", "combinations", "count")
TIES = ("direct", "onset")

Onsets = Mapping[State, str | Sequence[str]]

_JUST_BEFORE = 0.5 / DAYS_A_YEAR
_MANY_TIES = 10
_MOST_ONSETS = 62  # a set of onsets is the bits of one integer


def read_onsets(reader: ColumnReader, clock: Clock, onsets: Onsets, exit: FloatArray, log: ReadingLog) -> FloatArray:
    """[row, onset]: the age at each onset, and infinity for one that is not seen by exit."""
    if not isinstance(onsets, Mapping) or len(onsets) > _MOST_ONSETS:
        raise DataError(f"onsets must map up to {_MOST_ONSETS} states to their columns, such as {{'ill': 'ill_age'}}.")
    ages = np.empty((len(reader), len(onsets)))
    for number, (state, columns) in enumerate(onsets.items()):
        if isinstance(columns, str):
            age = clock.event_ages(columns, f"the onset of {state!r}")
            _check_not_a_flag(reader, columns, age, exit, state)
        else:
            age = _flagged_onset(reader, clock, state, columns, exit, log)
        if late := int(np.sum(age > exit)):
            log.notes.append(f"{counted(late, 'onset')} of {state!r} after exit did not count.")
        ages[:, number] = np.where(age <= exit, age, np.inf)
    return ages


def _check_not_a_flag(reader: ColumnReader, column: str, age: FloatArray, exit: FloatArray, state: State) -> None:
    """Warn of the common codings that would turn 'never' into an onset."""
    if len(age) < 10 or np.isnan(age).any():
        return
    pair = f"onsets={{{state!r}: (time column, flag column)}}"
    cells = reader.column(column, "an onset")
    commonest = cells.mode().iloc[0]
    coded = (cells == commonest).to_numpy(dtype=bool)
    if cells.isin([0, 1]).all():
        warn(f"Column {column!r} holds only 0 and 1, but is read as the time of onset. If it is a flag, use {pair}.")
    elif np.mean(age == exit) > 0.25:
        warn(f"Column {column!r} is never missing and often equals exit, which counts as an onset. If not, use {pair}.")
    elif coded.mean() > 0.25 and (counting := int(np.sum(coded & (age <= exit)))):
        warn(
            f"Column {column!r} is never missing and often holds {plain(commonest)!r}, which counts as an onset for "
            f"{counted(counting, 'person', 'people')}. If it means 'never', leave the cells empty or use "
            f"read_table(..., missing={{{column!r}: [{plain(commonest)!r}]}})."
        )


def _flagged_onset(
    reader: ColumnReader, clock: Clock, state: State, columns: Sequence[str], exit: FloatArray, log: ReadingLog
) -> FloatArray:
    if not isinstance(columns, Sequence) or len(columns) != 2:
        raise DataError(f"The onset of {state!r} must be a time column or a (time, flag) pair, not {columns!r}.")
    time, flag = columns
    age, happened = clock.event_ages(time, f"the onset of {state!r}"), reader.flags(flag, f"the flag of {state!r}")
    problem = f"Column {flag!r} marks an onset but {time!r} has no time"
    remedy = "For a prevalent case give the time of entry, and for a later onset its likeliest time. Keep the flag."
    reader.refuse(happened & np.isnan(age), problem, remedy)
    if early := int(np.sum(~happened & (age < exit))):
        log.notes.append(
            f"{counted(early, 'person', 'people')} without {state!r} had {time!r} before exit, and counted as free of "
            "it until exit."
        )
    return np.where(happened, age, np.nan)


def onset_spells(
    reader: ColumnReader, clock: Clock, follow: FollowUp, onsets: Onsets, combine: str, ties: str, log: ReadingLog
) -> Spells:
    """Cut each person's follow-up at the onsets that change the state."""
    rows = reader.one_row_each("from_onsets takes one row a person; use from_spells or from_changes for several.")
    log.scale = clock.scale
    ages = read_onsets(reader, clock, onsets, follow.exit, log)
    names = [plain(name) for name in onsets]
    rows, once = _by_follow_up(rows, follow, log)
    states_once = _name_states(ages[once] <= follow.entry[once, None], names, combine)
    if combine == "progressive":
        ages = _without_overtaken(ages, log)
    entry, exit, death, ages = follow.entry[rows], follow.exit[rows], follow.death[rows], ages[rows]
    ages, tied = _settle_ties(ages, entry, exit, death >= 0, ties, log)
    log.tied = reader.ids[reader.person[rows[tied]]]

    # Column 0 is entry and the others are the onsets in order of time. A stay starts at each that is a new age.
    times = np.column_stack([entry, np.sort(ages, axis=1)])
    begins = np.isfinite(times) & (times > entry[:, None])
    begins[:, 2:] &= times[:, 2:] != times[:, 1:-1]
    begins[:, 0] = True
    who, start = np.nonzero(begins)[0], times[begins]
    reached = ages[who] <= start[:, None]
    state, living = _name_states(reached, names, combine)
    causes = np.unique(death[death >= 0])
    absorbing = tuple(follow.causes[number] for number in causes)
    _check_distinct([*living, *absorbing])

    last = person_ends(who)
    stop = np.where(last, exit[who], np.roll(start, -1))
    ending = np.where(death >= 0, len(living) + np.searchsorted(causes, death), CENSORED)
    destination = np.where(last, ending[who], np.roll(state, -1))
    onset_age = np.where(reached, ages[who], -np.inf).max(axis=1, initial=-np.inf)
    keep = stop > start  # an onset on the last day of follow-up is a move, with no stay after it
    spells = Spells(
        living=living,
        absorbing=absorbing,
        **common_fields(reader, clock, rows[who[keep]], log),
        start=start[keep],
        stop=stop[keep],
        origin=state[keep],
        destination=destination[keep],
        entered=np.where(np.isfinite(onset_age), onset_age, start)[keep],
        entry_seen=(np.isfinite(onset_age) | (start == 0))[keep],
    )
    keep_entrants(reader, clock, once, follow.entry[once], states_once, spells, log)
    precision.check_spells(spells, clock, rows[who[keep]], log)
    unequal.check_spells(spells, clock.origin[rows[who[keep]]], log)
    return with_unknown_entries(spells, clock, log)


def _by_follow_up(rows: IntArray, follow: FollowUp, log: ReadingLog) -> tuple[IntArray, IntArray]:
    """The rows of people with some follow-up, and of those with none."""
    empty = follow.exit == follow.entry
    for reason, dead in (("exit at entry", False), ("death at entry", True)):
        count = int(np.sum(empty & ((follow.death >= 0) == dead)))
        log.set_aside(reason, rows=count, people=count)
    return rows[~empty[rows]], rows[empty[rows]]


def _without_overtaken(ages: FloatArray, log: ReadingLog) -> FloatArray:
    """Drop the onset of a stage that comes after the onset of a later stage."""
    overtaken = np.isfinite(ages) & (ages > np.minimum.accumulate(ages[:, ::-1], axis=1)[:, ::-1])
    if overtaken.any():
        log.notes.append(f"{counted(int(overtaken.sum()), 'onset')} after that of a later stage did not count.")
    return np.where(overtaken, np.inf, ages)


def _settle_ties(
    ages: FloatArray, entry: FloatArray, exit: FloatArray, dead: BoolArray, ties: str, log: ReadingLog
) -> tuple[FloatArray, IntArray]:
    """Apply the rule for onsets at the age of death. Also returns the person of each tie, of either kind."""
    at_death = (ages == exit[:, None]) & dead[:, None]
    ordered = np.sort(np.where(at_death, np.inf, ages), axis=1)
    together = (ordered[:, 1:] == ordered[:, :-1]) & np.isfinite(ordered[:, 1:]) & (ordered[:, 1:] > entry[:, None])
    if together.any():
        log.notes.append(f"Onsets at the same {log.scale} count as one move.")
    if at_death.any():
        rule = "a direct death" if ties == "direct" else "an onset half a day before it"
        log.notes.append(f"An onset at the {log.scale} of death counts as {rule}.")
    count, incident = int(at_death.sum()), int(np.sum(np.isfinite(ages) & (ages > entry[:, None])))
    if ties == "direct" and count >= max(_MANY_TIES, incident / 20):
        log.missed_onsets = (
            f"Of {incident:,} onsets during follow-up, {count:,} fall at the time of death and are left out. Incidence "
            "and lifetime risks are then too low, while the years in each state hardly change. To count them as "
            "cases, pass ties='onset'."
        )
        log.notes.append(log.missed_onsets)
    moved = np.full(len(exit), np.inf)
    if ties == "onset":
        previous = np.maximum(entry, np.where(ages < exit[:, None], ages, 0).max(axis=1, initial=0))
        moved = round_ages(exit - np.minimum(_JUST_BEFORE, (exit - previous) / 2))
    tied = np.concatenate([np.flatnonzero(at_death.any(axis=1)), np.nonzero(together)[0]])
    return np.where(at_death, moved[:, None], ages), tied


def _name_states(reached: BoolArray, names: list[State], combine: str) -> tuple[IntArray, tuple[State, ...]]:
    """Each stay's state, given the onsets `reached` by its start, and the states that occur."""
    _check_distinct([HEALTHY, *names])
    positions = np.arange(len(names))
    if combine == "progressive":
        keys = (reached * (positions + 1)).max(axis=1, initial=0)
    else:
        keys = reached.sum(axis=1) if combine == "count" else reached @ (1 << positions)
    distinct = np.unique(keys)
    check_state_count(len(distinct))
    order = sorted(distinct.tolist(), key=lambda key: (key.bit_count(), key) if combine == "combinations" else key)
    numbers = np.array([order.index(key) for key in distinct], dtype=np.intp)
    return numbers[np.searchsorted(distinct, keys)], tuple(_state_name(key, names, combine) for key in order)


def _state_name(key: int, names: list[State], combine: str) -> State:
    if key == 0:
        return HEALTHY
    if combine == "progressive":
        return names[key - 1]
    if combine == "count":
        return counted(key, "condition")
    present = [name for position, name in enumerate(names) if key >> position & 1]
    return present[0] if len(present) == 1 else "+".join(map(str, present))


def _check_distinct(states: list[State]) -> None:
    texts = [str(state) for state in states]
    if repeated := [state for state in states if texts.count(str(state)) > 1]:
        raise DataError(
            f"Two states are called {repeated[0]!r}. Onsets and causes of death need names of their own, other than "
            f"{HEALTHY!r} and {DEAD!r}."
        )
