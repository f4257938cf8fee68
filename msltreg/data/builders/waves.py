"""Sightings from a table with one row a person and columns for each wave: its times, deaths and covariates."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray, round_ages
from msltreg._core.errors import DataError, counted
from msltreg._core.states import State
from msltreg._core.values import is_categorical, name_key
from msltreg.data.builders.reading import Reading, ReadingLog
from msltreg.data.builders.spells import RUNNING_TIMES
from msltreg.data.builders.visits import Codes, Sightings
from msltreg.data.columns.clock import Clock
from msltreg.data.columns.covariates import RESERVED, convert, free_name
from msltreg.data.columns.labels import Labels


def check_waves(argument: str, columns: object, n_waves: int | None = None) -> None:
    """Refuse an argument that is not a list with one entry for each wave."""
    if isinstance(columns, str) or not isinstance(columns, Sequence) or not columns:
        raise DataError(f"{argument} must be a list with one column for each wave, not {columns!r}.")
    if n_waves is not None and len(columns) != n_waves:
        raise DataError(f"{argument} lists {len(columns)} columns, but there are {n_waves} waves of states.")


def wave_labels(reading: Reading, states: Sequence[str], death_state: list[State]) -> Labels:
    """The labels in the waves' state columns, joined by the state of death if no wave shows it."""
    labels = Labels.read(reading, *(("states", name) for name in states))
    absent = [state for state in death_state if labels.find_declared(state, "absorbing state") is None]
    return Labels([*labels.names, *absent], labels.codes, labels.ordered)


def wave_ages(clock: Clock, times: Sequence[str | float]) -> FloatArray:
    """[wave, row]: the age at each wave, NaN where it has no time."""
    return np.array(
        [
            clock.ages_at(time, "times")
            if isinstance(time, Real)
            else clock.ages(str(time), "times", first=wave == 0, optional=True)
            for wave, time in enumerate(times)
        ]
    )


class Deaths(NamedTuple):
    """What the argument `death` says of each row."""

    dead: BoolArray
    age: FloatArray  # NaN for survivors, and for deaths without a time
    alive: FloatArray  # the age at which a survivor was last known alive, NaN where there is none


def read_deaths(reading: Reading, death: str | Sequence[str] | None) -> Deaths:
    never = np.full(len(reading), np.nan)
    if death is None or isinstance(death, str):
        age = never if death is None else reading.clock.ages(death, "death", optional=True)
        return Deaths(np.isfinite(age), age, never)
    if not isinstance(death, Sequence) or len(death) != 2:
        raise DataError(f"death must be a time column or a (time, flag) pair, not {death!r}.")
    age, dead = reading.clock.ages(death[0], "death", optional=True), reading.flags(death[1], "the flag of death")
    return Deaths(dead, np.where(dead, age, np.nan), np.where(dead, np.nan, age))


def wave_sightings(reading: Reading, ages: FloatArray, deaths: Deaths, codes: Codes, exact_death: bool) -> Sightings:
    """One sighting for each person and wave, and one for each death that says more than the waves do."""
    state = np.array(codes.labels.codes)
    dead = codes.dead[state]
    living = codes.is_living(state)
    ages = _with_wave_dates(reading, ages, living, dead, deaths.age)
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
    wave, rows = np.indices(ages.shape).reshape(2, -1)
    seen = Sightings(rows, wave, ages.ravel(), state.ravel(), np.zeros(len(rows), dtype=bool))
    dated = np.isfinite(deaths.age)
    rows = np.flatnonzero(dated | (deaths.dead & ~dead.any(axis=0)))
    code = codes.absorbing[0] if rows.size else 0
    return seen.joined(Sightings.outside_waves(rows, deaths.age[rows], code, dated[rows] & exact_death))


def _with_wave_dates(
    reading: Reading, ages: FloatArray, living: BoolArray, dead: BoolArray, died: FloatArray
) -> FloatArray:
    """Give each undated visit and death the median date of its wave. Arrays are [wave, row], and `died` is by row.

    A death needs a date only at the first wave that shows it, and only if it has no time of its own. A time stays
    missing where the others' dates do not give one.
    """
    visits = living & np.isnan(ages)
    deaths = dead & np.isnan(ages) & (np.cumsum(dead, axis=0) == 1) & np.isnan(died)
    if not (visits.any() or deaths.any()):
        return ages
    usual = _usual_ages(ages, reading.clock)
    # The median may fall outside a person's own neighbouring dates. The visit is then put midway between them.
    dated = np.where(living, ages, np.nan)
    before = np.fmax.accumulate(dated)
    after = np.fmin(np.fmin.accumulate(np.where(living | dead, ages, np.nan)[::-1])[::-1], died)
    misplaced = (usual <= before) | (usual >= after)
    filled = np.where(visits, np.where(misplaced, (before + after) / 2, usual), ages)
    last_seen = np.fmax.accumulate(np.where(living, filled, np.nan))
    filled = np.where(deaths & ~(usual <= last_seen), usual, filled)
    if count := int(np.sum(visits & np.isfinite(filled))):
        reading.log.notes.append(f"{counted(count, 'visit')} without a date took the median date of the wave.")
    if count := int(np.sum(deaths & np.isfinite(filled))):
        reading.log.notes.append(
            f"{counted(count, 'death without a date lies', 'deaths without a date lie')} between the last sighting "
            "alive and the median date of the first wave that shows the death."
        )
    return round_ages(filled)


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


def stack_waves(reading: Reading, covariates: Mapping[str, Sequence[str]], n_waves: int) -> dict[str, pd.Series]:
    """Consume the covariates that change by wave, each as one long column."""
    if not isinstance(covariates, Mapping):
        raise DataError("covariates must map each name to its columns, such as {'bmi': ['bmi1', 'bmi2']}.")
    stacked = {}
    for name, names in covariates.items():
        check_waves(f"The covariate {name!r}", names, n_waves)
        columns = [reading.column(column, f"the covariate {name!r}") for column in names]
        reading.check_alike(columns)
        mixed = len({column.dtype for column in columns}) > 1
        stacked[name] = pd.concat([column.astype(object) if mixed else column for column in columns], ignore_index=True)
        if mixed and all(map(is_categorical, columns)):
            levels = dict.fromkeys(level for column in columns for level in column.cat.categories)
            stacked[name] = stacked[name].astype(pd.CategoricalDtype(list(levels)))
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
