"""Sightings from a table with one row a person and columns for each wave: its times, deaths and covariates."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import DataError
from msltreg._core.notes import Note
from msltreg._core.values import is_categorical, name_key
from msltreg.data.builders.reading import Reading, ReadingLog
from msltreg.data.builders.spells import RUNNING_TIMES
from msltreg.data.columns.clock import Clock
from msltreg.data.columns.covariates import RESERVED, convert, free_name
from msltreg.data.columns.labels import NO_STATE, Labels
from msltreg.data.columns.parts import HALF_A_YEAR, Time
from msltreg.data.panels.visits import Codes, Sightings
from msltreg.data.recoding.operands import Operand, Scope


class WaveTimes(NamedTuple):
    """[wave, row]: the age at each wave, NaN where it has no time, and the years by which that may be out."""

    age: FloatArray
    slack: FloatArray


def wave_labels(reading: Reading, states: Sequence[str | None]) -> Labels:
    """The labels in the waves' state columns. Everyone misses a wave that has none."""
    labels = Labels.read(reading, *(("states", name) for name in states if name is not None))
    columns = iter(labels.codes)
    codes = [np.full(len(reading), NO_STATE) if name is None else next(columns) for name in states]
    return Labels(labels.names, codes, labels.ordered)


def wave_times(clock: Clock, times: Sequence[Time | float]) -> WaveTimes:
    age, slack = np.zeros((2, len(times), len(clock.origin)))
    for wave, time in enumerate(times):
        if isinstance(time, Real | float):
            age[wave] = clock.ages_at(time, "times")
        else:
            given = time if isinstance(time, Mapping) else str(time)
            age[wave] = clock.ages(given, "times", first=wave == 0, optional=True)
            slack[wave] = clock.slack(given, "times")
    return WaveTimes(age, slack)


class Deaths(NamedTuple):
    """What the argument `death` says of each row."""

    dead: BoolArray
    age: FloatArray  # NaN for survivors, and for deaths without a time
    alive: FloatArray  # the age at which a survivor was last known alive, NaN where there is none
    slack: FloatArray  # the years by which a date without its day or month may be out

    @property
    def latest(self) -> FloatArray:
        return round_ages(self.age + self.slack)


def read_deaths(reading: Reading, death: Time | Sequence[Time] | None) -> Deaths:
    never = np.full(len(reading), np.nan)
    if death is None:
        return Deaths(np.isfinite(never), never, never, np.zeros(len(reading)))
    if isinstance(death, str | Mapping):
        age = reading.clock.ages(death, "death", optional=True)
        dead = np.isfinite(age)
        if isinstance(death, Mapping) and isinstance(death.get("month"), str):  # a month without a year is a death too
            dead |= np.isfinite(reading.date_part(death, "month", "death"))
        return Deaths(dead, age, never, reading.clock.slack(death, "death"))
    if not isinstance(death, Sequence) or len(death) != 2 or not isinstance(death[1], str):
        raise DataError(f"death must be a time column or a (time, flag) pair, not {death!r}.")
    age, dead = reading.clock.ages(death[0], "death", optional=True), reading.flags(death[1], "the flag of death")
    slack = reading.clock.slack(death[0], "death")
    return Deaths(dead, np.where(dead, age, np.nan), np.where(dead, np.nan, age), np.where(dead, slack, 0))


def wave_sightings(
    reading: Reading,
    times: WaveTimes,
    deaths: Deaths,
    codes: Codes,
    exact: BoolArray,
    at_wave: BoolArray,
    has_end: bool,
) -> Sightings:
    """One sighting for each person and wave, and one for each death that says more than the waves do.

    `exact` [row] and `at_wave` [wave, row] mark the times that are those of a death itself, in the argument `death`
    and at a wave. If follow-up `has_end` for everyone, that bounds the deaths which no wave does.
    """
    state = np.reshape(codes.labels.codes, times.age.shape)
    dead = codes.dead[state]
    living = codes.is_living(state)
    latest = deaths.latest
    ages = _in_order(reading, times, state, living, latest)
    alive = np.where(living, ages, np.nan)
    reading.refuse(
        np.asarray((alive < np.fmax.accumulate(alive)).any(axis=0)),
        "A wave is earlier than the one before it",
        f"List the waves in order of time, and look for a mistyped time or a missing-value code. {RUNNING_TIMES}",
    )
    reading.refuse(
        np.asarray((dead & (ages <= deaths.alive)).any(axis=0)),
        "A wave shows a death although the flag says that the person was alive later",
        "Make the flag and the waves agree.",
    )
    ages = _with_wave_dates(reading, ages, living, dead, deaths, has_end)
    slack = times.slack
    if (bounds := dead & np.isnan(ages) & exact & (deaths.slack == HALF_A_YEAR)).any():
        # The wave's median date narrows the year of death, but is too rough ever to contradict it.
        ages, slack = np.where(bounds, _usual_ages(times.age, reading.clock), ages), np.where(bounds, np.inf, slack)
    wave, rows = np.indices(ages.shape).reshape(2, -1)
    seen = Sightings(rows, wave, ages.ravel(), state.ravel(), at_wave.ravel(), slack.ravel())
    dated = np.isfinite(deaths.age)
    rows = np.flatnonzero(dated | (deaths.dead & ~dead.any(axis=0)))
    code = codes.absorbing[0] if rows.size else 0
    age, slack = np.where(exact, [deaths.age, deaths.slack], [latest, np.zeros(len(latest))])[:, rows]
    return seen.joined(Sightings.outside_waves(rows, age, code, (dated & exact)[rows], slack))


def _in_order(reading: Reading, times: WaveTimes, state: IntArray, living: BoolArray, died: FloatArray) -> FloatArray:
    """The ages [wave, row]. A rough date goes to the middle of what its month or year, and the other waves, leave it.

    Only those dates move whose assumed middle would not lie between the waves before and after, and before death.
    """
    if not times.slack.any():
        return times.age
    ages, moved = times.age.copy(), 0
    latest = np.fmin.accumulate(np.vstack([np.where(state >= 0, ages + times.slack, np.nan), died])[::-1])[::-1]
    previous, given, code = np.full((3, len(reading)), np.nan)
    for wave, (age, slack) in enumerate(zip(times.age, times.slack, strict=True)):
        is_dated = living[wave] & np.isfinite(age)
        repeats = is_dated & (age == given) & (state[wave] == code)
        low, high = np.fmax(age - slack, previous), np.fmin(age + slack, latest[wave + 1])
        clashes = (age <= previous + SAME_AGE) | (age >= latest[wave + 1] - SAME_AGE)
        moves = is_dated & ~repeats & clashes & (low < high - SAME_AGE)
        ages[wave] = np.where(repeats, previous, np.where(moves, round_ages((low + high) / 2), age))
        previous, given, code = np.where(is_dated, [ages[wave], age, state[wave]], [previous, given, code])
        moved += int(moves.sum())
    if moved:
        note = Note(
            "rough_dates_moved",
            "{visits} known only to a month or year moved within it, to precede what came later.",
            visits=fact.count(moved, "visit"),
        )
        reading.log.notes.append(note)
    return ages


def _with_wave_dates(
    reading: Reading, ages: FloatArray, living: BoolArray, dead: BoolArray, given: Deaths, has_end: bool
) -> FloatArray:
    """Give each undated visit and death the median date of its wave, or failing that one that contradicts nothing.

    Arrays are [wave, row]. A death needs a date only at the first wave that shows it, and only if it has no time of its
    own. A time stays missing where the others' dates do not give one.
    """
    visits = living & np.isnan(ages)
    deaths = dead & np.isnan(ages) & (np.cumsum(dead, axis=0) == 1) & np.isnan(given.age)
    if not (visits.any() or deaths.any()):
        return ages
    usual = _usual_ages(ages, reading.clock)
    gap = abs(float(_medians(np.diff(usual, axis=0).reshape(1, -1))[0]))
    dated = np.where(living, ages, np.nan)
    before = np.fmax.accumulate(dated)
    after = np.fmin(np.fmin.accumulate(np.where(living | dead, ages, np.nan)[::-1])[::-1], given.latest)
    # The median may fall outside a person's own neighbouring dates. The visit is then put midway between them.
    misplaced = (usual <= before + SAME_AGE) | (usual >= after - SAME_AGE)
    filled = np.where(visits, np.where(misplaced, _midway(before, after, gap), usual), dated)
    for wave in range(1, len(filled)):  # and it must follow the earlier visits that were given a date in this way
        previous = np.fmax.reduce(filled[:wave])
        is_early = visits[wave] & (filled[wave] <= previous + SAME_AGE)
        filled[wave] = np.where(is_early, _midway(previous, after[wave], gap), filled[wave])
    last_seen = np.fmax(np.fmax.accumulate(filled), given.alive)
    filled = np.where(visits, filled, ages)
    filled = np.where(
        deaths, np.where(usual <= last_seen + SAME_AGE, np.nan if has_end else last_seen + gap, usual), filled
    )
    if count := int(np.sum(visits & np.isfinite(filled))):
        note = Note(
            "undated_visits",
            "{visits} without a date took the median date of the wave.",
            paper="We assigned the median date of the wave to {visits} without a date.",
            visits=fact.count(count, "visit"),
        )
        reading.log.notes.append(note)
    if count := int(np.sum(deaths & np.isfinite(filled))):
        note = Note(
            "undated_deaths_by_wave",
            "{deaths_lie} between the last sighting alive and the median date of the first wave that shows the death.",
            paper="We took {deaths} without a date to have occurred between the last contact and the median date of "
            "the first wave that reported the death.",
            deaths_lie=fact.count(count, "death without a date lies", "deaths without a date lie"),
            deaths=fact.count(count, "death"),
        )
        reading.log.notes.append(note)
    return round_ages(filled)


def _midway(before: FloatArray, after: FloatArray, gap: float) -> FloatArray:
    """With a date on one side only, the `gap` between waves away from it."""
    return np.where(np.isnan(after), before + gap, np.where(np.isnan(before), after - gap, (before + after) / 2))


def _usual_ages(ages: FloatArray, clock: Clock) -> FloatArray:
    """Each row's age at each wave's median date; without a calendar, at the median time since its first dated wave."""
    if clock.has_calendar:
        return _medians(ages - clock.origin)[:, None] + clock.origin
    first = np.isfinite(ages).argmax(axis=0)
    usual = np.full(ages.shape, np.nan)
    for wave in np.unique(first):
        usual[:, first == wave] = _medians(ages - ages[wave])[:, None] + ages[wave, first == wave]
    return usual


def _medians(times: FloatArray) -> FloatArray:
    return np.array([np.nanmedian(wave) if np.isfinite(wave).any() else np.nan for wave in times])


def read_items(
    reading: Reading, covariates: Mapping[str, list[str | None]], times: WaveTimes, used: Iterable[str]
) -> dict[str, pd.Series]:
    """Consume the covariates that change by wave, each as one long column, and add those that are derived from them.

    `used` has the names in the rules of the states. A wave without a date has its median date as `age` in expressions.
    """
    scope = Scope(reading.frame, len(times.age))
    keys = set(map(name_key, [*used, *reading.recipe.names, *reading.recipe.waiting]))
    stacked = {}
    for name, columns in covariates.items():
        argument = f"the covariate {name!r}"
        found = [None if column is None else reading.column(column, argument) for column in columns]
        reading.doubts.covariates[name] = reading.non_answers(*(cells for cells in found if cells is not None))
        if name_key(name) in keys:
            absent = Operand(np.full(len(reading), np.nan))
            scope.own[name] = Operand.stacked([absent if c is None else scope.column(c.name, argument) for c in found])
            stacked[name] = pd.Series(scope.own[name].cells)
        else:
            stacked[name] = _stacked(reading, name, found)
    if reading.log.outsiders is not None:
        reading.log.outsiders.by_wave = {name: list(filter(None, columns)) for name, columns in covariates.items()}
    age = times.age
    if "age" in keys and np.isnan(age).any():
        age = np.where(np.isnan(age), round_ages(_usual_ages(age, reading.clock)), age)
    derived = reading.open_scope(scope, age.ravel())
    return stacked | {name: pd.Series(column.cells) for name, column in derived.items()}


def _stacked(reading: Reading, name: str, found: list[pd.Series | None]) -> pd.Series:
    if (some := next((cells for cells in found if cells is not None), None)) is None:
        raise DataError(f"The covariate {name!r} has no column at any wave.")
    absent = some.reset_index(drop=True).reindex(np.full(len(some), -1))
    columns = [absent if cells is None else cells for cells in found]
    reading.check_alike(columns)
    mixed = len({column.dtype for column in columns}) > 1
    stacked = pd.concat([column.astype(object) if mixed else column for column in columns], ignore_index=True)
    if mixed and all(map(is_categorical, columns)):
        levels = dict.fromkeys(level for column in columns for level in column.cat.categories)
        return stacked.astype(pd.CategoricalDtype(list(levels)))
    return stacked


def wave_covariates(stacked: dict[str, pd.Series], others: pd.Index, log: ReadingLog) -> pd.DataFrame:
    """The stacked covariates in their final types, under names that the `others` do not have."""
    frame = pd.DataFrame()
    for original, column in stacked.items():
        taken = {name_key(name) for name in [*others, *frame.columns]}
        if name_key(original) in taken:
            raise DataError(f"The covariate {original!r} has the name of another column. Choose another name.")
        name = free_name(original, taken | {name_key(original)}, log.notes)
        if name_key(original) in RESERVED:
            log.namesakes[name_key(original)] = name
        frame[name], fault = convert(column, original)
        if fault:
            log.faults[name] = fault
    return frame


def at_waves(by_wave: pd.DataFrame, seen: Sightings, n_rows: int) -> pd.DataFrame:
    """Each sighting's values of the stacked covariates. One that is no wave has those of the sighting before it."""
    if by_wave.empty:
        return pd.DataFrame(index=pd.RangeIndex(len(seen.rows)))
    latest = np.maximum.accumulate(np.where(seen.wave >= 0, np.arange(len(seen.wave)), 0))
    return by_wave.take(seen.wave[latest] * n_rows + seen.rows).reset_index(drop=True)


def without_absent(reading: Reading, seen: Sightings, codes: Codes) -> Sightings:
    """Set aside the blank waves that nobody missed, since the person had not yet joined or had died."""
    blank = (seen.code < 0) & (seen.wave >= 0)
    if not blank.any():
        return seen
    dated = (seen.wave >= 0) & np.isfinite(seen.age)
    ages = np.full((seen.wave.max() + 1, len(reading)), np.nan)
    ages[seen.wave[dated], seen.rows[dated]] = seen.age[dated]
    age = np.where(np.isnan(seen.age), _usual_ages(ages, reading.clock)[seen.wave, seen.rows], seen.age)
    known, dead = seen.code >= 0, codes.dead[seen.code]
    person = reading.person[seen.rows]
    joined = reading.by_person(np.fmin, seen.age[known], seen.rows[known])[person]
    died = reading.by_person(np.fmin, (seen.age + seen.slack)[dead], seen.rows[dead])[person]
    absent = blank & (np.isnan(joined) | (age < joined - SAME_AGE) | (age > died + SAME_AGE))
    reason = Note("blank_wave", "blank wave before entry or after death", paper="wave before entry or after death")
    reading.log.set_aside(reason, rows=int(absent.sum()))
    return seen.take(~absent)
