"""Waves: sightings from a table with columns for each wave, and from exact histories seen at fixed steps."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from msltreg.arrays import FloatArray, round_ages
from msltreg.data.clock import Clock
from msltreg.data.covariates import convert, free_name
from msltreg.data.labels import Labels
from msltreg.data.log import Log, person_ends, person_starts
from msltreg.data.records import CENSORED, Spells, Visits
from msltreg.data.source import Source
from msltreg.data.spells import RUNNING_TIMES
from msltreg.data.values import is_categorical, name_key
from msltreg.data.visits import Codes, Sightings
from msltreg.errors import DataError, counted, warn
from msltreg.limits import check_limit
from msltreg.states import State


def check_waves(argument: str, columns: object, n_waves: int | None = None) -> None:
    """Refuse an argument that is not a list with one entry for each wave."""
    if isinstance(columns, str) or not isinstance(columns, Sequence) or not columns:
        raise DataError(f"{argument} must be a list with one column for each wave, not {columns!r}.")
    if n_waves is not None and len(columns) != n_waves:
        raise DataError(f"{argument} lists {len(columns)} columns, but there are {n_waves} waves of states.")


def wave_labels(source: Source, states: Sequence[str], death_state: list[State]) -> Labels:
    """The labels in the waves' state columns, joined by the state of death if no wave shows it."""
    labels = Labels.of(source, [("states", name) for name in states])
    absent = [state for state in death_state if labels.find_declared(state, "absorbing state") is None]
    return Labels([*labels.names, *absent], labels.codes, labels.ordered)


def wave_sightings(source: Source, clock: Clock, times: Sequence[str | float], codes: Codes) -> Sightings:
    """One sighting for each person and wave."""
    ages = [
        clock.ages_at(float(time))
        if isinstance(time, Real)
        else clock.ages(str(time), "times", first=wave == 0, optional=True)
        for wave, time in enumerate(times)
    ]
    state = np.array(codes.labels.codes)
    alive = np.where((state >= 0) & ~codes.dead[state], ages, np.nan)
    source.refuse(
        np.asarray((alive < np.fmax.accumulate(alive)).any(axis=0)),
        "A wave is earlier than the one before it",
        f"List the waves in order of time, and look for a mistyped time or a missing-value code. {RUNNING_TIMES}",
    )
    wave, rows = np.indices((len(ages), len(ages[0]))).reshape(2, -1)
    return Sightings(rows, wave, np.concatenate(ages), state.ravel(), np.zeros(len(rows), dtype=bool))


def read_ends(
    source: Source, clock: Clock, death: str | Sequence[str] | None, last_alive: str | None
) -> tuple[FloatArray, FloatArray]:
    """Each row's age at death and age when last known alive, NaN where there is none."""
    died = alive = np.full(len(source), np.nan)
    if isinstance(death, str):
        died = clock.ages(death, "death", optional=True)
    elif death is not None:
        if not isinstance(death, Sequence) or len(death) != 2:
            raise DataError(f"death must be a time column or a (time, flag) pair, not {death!r}.")
        age, dead = clock.ages(death[0], "death", optional=True), source.flags(death[1], "the flag of death")
        source.require(dead & np.isnan(age), death[0])
        died, alive = np.where(dead, age, np.nan), np.where(dead, np.nan, age)
    if last_alive is not None:
        alive = np.fmax(alive, clock.ages(last_alive, "last_alive", optional=True))
        source.refuse(alive > died, f"Column {last_alive!r} comes after death", "Correct one of the two times.")
    return died, alive


def with_ends(seen: Sightings, ends: tuple[FloatArray, FloatArray], codes: Codes, exact_death: bool) -> Sightings:
    """Add the deaths, and those ages last known alive that tell more than the waves and the death do."""
    died, alive = ends
    last_seen = np.full(len(died), -np.inf)
    np.fmax.at(last_seen, seen.rows, np.where((seen.code >= 0) & ~codes.dead[seen.code], seen.age, np.nan))
    deaths = np.flatnonzero(np.isfinite(died))
    survivors = np.flatnonzero((alive > last_seen) & (np.isnan(died) | (not exact_death and alive < died)))
    rows = np.concatenate([deaths, survivors])
    dead = np.arange(len(rows)) < len(deaths)
    code = np.where(dead, codes.absorbing[0] if deaths.size else 0, codes.alive)
    added = Sightings(rows, np.full(len(rows), -1), np.where(dead, died[rows], alive[rows]), code, dead & exact_death)
    return Sightings._make(np.concatenate(pair) for pair in zip(seen, added, strict=True))


def stack_waves(source: Source, covariates: Mapping[str, Sequence[str]], n_waves: int) -> dict[str, pd.Series]:
    """Consume the covariates that change by wave, each as one long column."""
    if not isinstance(covariates, Mapping):
        raise DataError("covariates must map each name to its columns, such as {'bmi': ['bmi1', 'bmi2']}.")
    stacked = {}
    for name, names in covariates.items():
        check_waves(f"The covariate {name!r}", names, n_waves)
        columns = [source.column(column, f"the covariate {name!r}") for column in names]
        source.check_alike(columns)
        mixed = len({column.dtype for column in columns}) > 1
        stacked[name] = pd.concat([column.astype(object) if mixed else column for column in columns], ignore_index=True)
        if mixed and all(map(is_categorical, columns)):
            levels = dict.fromkeys(level for column in columns for level in column.cat.categories)
            stacked[name] = stacked[name].astype(pd.CategoricalDtype(list(levels)))
    return stacked


def wave_covariates(stacked: dict[str, pd.Series], others: pd.Index, log: Log) -> pd.DataFrame:
    """The stacked covariates in their final types, under names that the `others` do not have."""
    frame = pd.DataFrame()
    for original, column in stacked.items():
        taken = {name_key(name) for name in [*others, *frame.columns]}
        if name_key(original) in taken:
            raise DataError(f"The covariate {original!r} has the name of another column. Choose another name.")
        name = free_name(original, taken | {name_key(original)}, log.notes)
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


def visits_every(spells: Spells, step: float, log: Log) -> Visits:
    """Visits at each person's entry, every `step` years after it, and at the end of observation."""
    if isinstance(step, bool) or not isinstance(step, Real) or not 1e-6 <= step < np.inf:
        raise DataError(f"step must be a number of years above 0, not {step!r}.")
    entry = spells.start[spells.first_rows][spells.person]
    last = person_ends(spells.person)
    # Steps k with start <= entry + k × step < stop fall in a spell. The margin keeps rounding from adding one.
    since, until = (np.ceil((age - entry - 2e-9) / step) for age in (spells.start, spells.stop))
    counts = until - since + last
    width = len(spells.states) + spells.covariates.shape[1]
    check_limit("numbers in one array", counts.sum() * width, "Use a longer step.", DataError)
    spell = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
    k = since[spell] + np.arange(len(spell)) - (np.cumsum(counts) - counts)[spell]
    closing = person_ends(spells.person[spell])
    state = np.where(closing & (spells.destination[spell] != CENSORED), spells.destination[spell], spells.origin[spell])
    log.notes.append(f"Exact histories were seen at entry, every {step:.4g} years after it, and at their end.")
    if gaps := int(np.sum(~person_starts(spells.person) & (spells.start > np.roll(spells.stop, 1)))):
        warn(
            f"The histories have {counted(gaps, 'gap')} in observation. A panel counts a gap as time survived, though "
            "a death in it could not have been seen, so its death rates may be too low."
        )
    return Visits(
        living=spells.living,
        absorbing=spells.absorbing,
        ids=spells.ids,
        person=spells.person[spell],
        covariates=spells.covariates.take(spell).reset_index(drop=True),
        birth=None if spells.birth is None else spells.birth[spell],
        age=np.where(closing, spells.stop[spell], round_ages(entry[spell] + k * step)),
        state=state,
        possible=np.eye(len(spells.states), dtype=bool)[state],
        exact=state >= len(spells.living),
    )
