"""Scaling death rates, age by age, until a cohort's total mortality is that of a national life table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, get_args

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.choices import CalibrationReference
from msltreg._core.columns import number_list
from msltreg._core.errors import ModelError, check_choice, listing, warn
from msltreg._core.notes import Note, phrase
from msltreg._core.values import plain
from msltreg.inference.parallel import on_threads, progress
from msltreg.lifetable.options import TableOptions, assume
from msltreg.lifetable.process import ByStay
from msltreg.lifetable.profiles import distinct_profiles
from msltreg.lifetable.radix import resolve_radix
from msltreg.lifetable.schedule import DrawReader, Radix, RateSchedule
from msltreg.lifetable.semi_markov.process import by_state
from msltreg.rates.mortality import Mortality
from msltreg.rates.scenario import COLUMN, scaled

_TOLERANCE = 1e-12  # on the log scale; the delta method differences these factors
_MOST_STEPS = 60

Shares: TypeAlias = Sequence[float] | Mapping[Any, float]


@dataclass(frozen=True, eq=False)
class _ReferenceCohort:
    """The people whose mortality must match: the units of a schedule, each in one group of the national table."""

    schedule: RateSchedule
    group: IntArray  # [unit]
    people: DrawReader  # draws -> [anchor, living state, draw, unit]
    anchors: list[int]  # the bands at whose start those people take the place of the survivors; the first is 0
    words: str


def calibrated(
    schedule: RateSchedule,
    national: pd.DataFrame,
    columns: tuple[str, str, bool],
    by: list[str],
    shares: Sequence[float] | None,
    radix: Radix | None,
    reference: str,
) -> RateSchedule:
    """`columns` name the national table's ages and values, and say whether those are rates."""
    _check_calibratable(schedule, by)
    check_choice("reference", reference, get_args(CalibrationReference))
    if reference == "each_age" and (schedule.people.cohort is None or shares is not None or radix is not None):
        raise ModelError(
            "reference='each_age' takes the people observed at each age, with their own states and covariates. It "
            "needs rates from a fit, and neither `shares` nor `radix`."
        )
    groups, group = distinct_profiles(schedule.profiles, by)
    targets = [Mortality.from_frame(national, *columns, groups.iloc[g].to_dict()) for g in range(len(groups))]
    if schedule.dynamics.are_rates:  # follow the national table through every one of its ages
        ages = np.concatenate([target.starts for target in targets])
        schedule = schedule.cut_at(ages[(ages > schedule.starts[0]) & (ages < schedule.starts[-1])])
    schedule = schedule if radix is None else schedule.with_people(radix=radix)
    if shares is None and schedule.people.cohort is not None:
        cohort = _people_observed(schedule, groups, radix, reference)
    else:
        cohort = _profiles_together(schedule, group, shares)
    factors = _factors(cohort, np.stack([target.goals(schedule.starts) for target in targets], axis=-1))
    unit_group = np.repeat(group, schedule.n_members)

    def read(draws: slice) -> FloatArray:
        return _scale_deaths(schedule, schedule.read(draws), factors[:, draws][..., unit_group])

    within = phrase("", paper=",") if reference == "cohort" else ""  # closes the clause on how the cohort starts
    if by:
        within = phrase(", within each {by},", by=fact.variables(by, " and "))
    note = Note(
        "calibration",
        "Death rates are scaled at each age, by {least:.2f} to {most:.2f}, so that in every draw the "
        "mortality of {who}{within} is that of the national life table. Other profiles and starting mixes "
        "may live longer or shorter than the nation.",
        paper="We calibrated death rates at each age, by factors of {least:.2f} to {most:.2f}, so that the "
        "mortality of {who}{within} equalled that of the national life table, in the estimate and in "
        "every replicate. Other profiles and starting mixes may live longer or shorter than the nation.",
        least=fact.setting(factors[:, 0].min()),
        most=fact.setting(factors[:, 0].max()),
        who=cohort.words,
        within=within,
    )
    notes = dict.fromkeys(note for target in targets for note in target.notes)
    return replace(schedule, read=read).with_people(cohort=None).with_provenance(note, *notes, is_calibrated=True)


def _check_calibratable(schedule: RateSchedule, by: list[str]) -> None:
    if not schedule.space.absorbing:
        raise ModelError("Calibration scales the rates into absorbing states, and there are none.")
    schedule.dynamics.require("calibration")
    if schedule.provenance.follows_cohorts:
        raise ModelError(
            "A birth cohort lives through many years, and calibrating it to one period's national table would undo its "
            "trend in mortality. Calibrate profiles with a fixed `period`, or leave the cohort uncalibrated."
        )
    if COLUMN in schedule.profiles:
        raise ModelError(
            "Calibrate before adding a scenario, or calibration would undo the scenario's effect on deaths."
        )
    if missing := [name for name in by if name not in schedule.profiles]:
        raise ModelError(
            f"To calibrate by {listing(missing)}, the profiles must give it. They have "
            f"{listing(schedule.profiles) or 'nothing'}."
        )


def _people_observed(
    schedule: RateSchedule, groups: pd.DataFrame, radix: Radix | None, reference: str
) -> _ReferenceCohort:
    """A random sample of the nation then needs no scaling, which no cohort that starts wholly healthy would find."""
    assert schedule.people.cohort is not None
    years = np.floor(schedule.starts - schedule.starts[0] + SAME_AGE)
    anchors = np.flatnonzero(np.diff(years, prepend=-1)).tolist() if reference == "each_age" else [0]
    sample = schedule.people.cohort(groups, schedule.starts[anchors])
    sample = sample.with_people(radix=schedule.people.radix).cut_at(schedule.starts)
    if (mix := sample.people.observed_mix) is None:
        _check_needs_no_people(sample, radix, reference)
        return _profiles_together(sample, np.arange(len(groups)), None)
    start, start_words = resolve_radix(sample, radix)
    if radix is None or (isinstance(radix, str) and radix == "prevalence"):
        for message in sample.provenance.warnings:
            warn(message)
    if radix is None:
        # Stays under way go on from the durations that they had reached.
        sample = sample.with_people(prevalence=start, prevalent=sample.people.followed, radix="prevalence")

    def people(draws: slice) -> FloatArray:
        shares = sample.member_shares(draws)
        found = mix(draws) * np.tile(shares[:, 0], len(groups))
        return found if radix is None else found.sum(axis=1, keepdims=True) * start(draws)

    who = "the people observed at that age"
    if reference == "cohort":
        how = "followed from their observed states" if radix is None else phrase("starting with {mix}", mix=start_words)
        who = phrase("the people observed around age {age:g}, {how}", age=fact.setting(schedule.starts[0]), how=how)
    return _ReferenceCohort(sample, np.repeat(np.arange(len(groups)), sample.n_members), people, anchors, who)


def _check_needs_no_people(sample: RateSchedule, radix: Radix | None, reference: str) -> None:
    """A loaded fit does not hold the states in which people were observed."""
    if reference == "each_age":
        raise ModelError("reference='each_age' needs the data, and a saved fit holds no rows. Fit the model again.")
    if radix is None and sample.people.prevalence is None and len(sample.space.living) > 1:
        warn(
            Note(
                "calibration_without_states",
                "A saved fit does not hold the states of the people observed, so calibration starts them all in "
                "{state!r}. If the nation at that age is not, its deaths are put down to higher rates and the "
                "expectancies are too short. Give the nation's mix as `radix`, or fit the model again.",
                state=fact.state(sample.people.radix),
            )
        )


def _profiles_together(schedule: RateSchedule, group: IntArray, shares: Sequence[float] | None) -> _ReferenceCohort:
    if shares is None and group.max() + 1 < len(group):
        raise ModelError(
            "Several profiles share a national table, so calibration must know how they mix. Give `shares`, one for "
            "each profile, or name in `by` the columns that tell the national tables apart."
        )
    weights = np.ones(len(group)) if shares is None else _read_shares(shares, group)
    start, start_words = resolve_radix(schedule, None)

    def people(draws: slice) -> FloatArray:
        members = schedule.member_shares(draws)
        return np.asarray(start(draws) * (members * weights[:, None]).reshape(len(members), -1))[None]

    who = "each profile" if shares is None else "the profiles together"
    words = phrase("{who}, starting with {mix}", who=who, mix=start_words)
    return _ReferenceCohort(schedule, np.repeat(group, schedule.n_members), people, [0], words)


def shares_in_order(shares: Shares, profiles: pd.DataFrame) -> list[float]:
    """A share for each profile. Those with labels go by the profiles' values, and a plain list by their order."""
    given: Any = shares
    if isinstance(given, Mapping | pd.Series):
        given = _by_label(pd.Series(given), profiles, may_number_rows=not isinstance(given, Mapping))
    return list(number_list("`shares`", given, "profile"))


def _by_label(shares: pd.Series, profiles: pd.DataFrame, may_number_rows: bool) -> pd.Series:
    index = shares.index
    is_named = set(index.names) <= set(profiles)
    varying = [name for name in profiles if profiles[name].nunique() > 1] or list(profiles)
    labels, wanted = (
        [tuple(str(plain(part)) for part in row) for row in frame.to_numpy(dtype=object)]
        for frame in (index.to_frame(), profiles[index.names if is_named else varying])
    )
    are_row_numbers = may_number_rows and not is_named and pd.api.types.is_integer_dtype(index)
    is_default = are_row_numbers and isinstance(index, pd.RangeIndex)
    if index.is_unique and sorted(labels) == sorted(wanted) and not is_default:
        return shares.iloc[[labels.index(label) for label in wanted]]
    if are_row_numbers:
        return shares
    raise ModelError(
        f"The labels of `shares` must name each profile once, by {listing(varying) or 'its columns'}. Or give a list "
        "in the order of the profiles."
    )


def _read_shares(shares: Sequence[float], group: IntArray) -> FloatArray:
    weights = np.asarray(shares)
    fits = weights.dtype.kind in "iuf" and weights.shape == group.shape and np.isfinite(weights).all()
    if not fits or (weights < 0).any() or not (np.bincount(group, weights) > 0).all():
        raise ModelError(
            f"`shares` needs a list with a number of at least 0 for each of the {len(group)} profiles, in their "
            "order, and not all 0 in a group."
        )
    return weights.astype(float)


def _scale_deaths(schedule: RateSchedule, values: FloatArray, factors: FloatArray) -> FloatArray:
    return scaled(schedule, values, np.where(schedule.space.deaths.reshape(-1, *[1] * (values.ndim - 1)), factors, 1))


def _factors(cohort: _ReferenceCohort, goals: FloatArray) -> FloatArray:
    """[band, draw, group]."""
    assumptions = assume(cohort.schedule)
    chunks = cohort.schedule.draw_chunks(scale=4)  # only one band is worked on at a time
    parts = []
    with progress("Calibrating", len(chunks)) as advance:
        for part in on_threads(lambda draws: _follow(cohort, assumptions, goals, draws), chunks):
            parts.append(part)
            advance(1)
    return np.concatenate(parts, axis=1)


def _follow(cohort: _ReferenceCohort, assumptions: TableOptions, goals: FloatArray, draws: slice) -> FloatArray:
    """Take the cohort through the bands, solving each for the factor that gives the national mortality."""
    schedule = cohort.schedule
    values = schedule.read(draws)
    in_group = (cohort.group[:, None] == np.arange(goals.shape[1])).astype(float)
    observed = cohort.people(draws)
    observed = np.broadcast_to(observed, (*observed.shape[:2], *values.shape[-2:]))
    process = assumptions.process_of(schedule, values, observed[0])
    people = process.first_stays()
    factors = np.ones((len(goals), values.shape[-2], goals.shape[1]))

    def cross(band: int, people: ByStay, factor: FloatArray) -> tuple[ByStay, FloatArray]:
        rates = _scale_deaths(schedule, values[..., band, :, :], factor[:, cohort.group])
        return process.cross(band, people, rates.reshape(*rates.shape[:-2], -1))

    def mortality(band: int, people: ByStay, factor: FloatArray) -> FloatArray:
        amount, alive = cross(band, people, factor)[1], by_state(people)[0].sum(axis=0)
        ratio = (amount.reshape(len(factor), -1) @ in_group) / (alive.reshape(len(factor), -1) @ in_group)
        return np.asarray(1 / ratio if band == len(goals) - 1 else -np.log1p(-np.minimum(ratio, 1 - 1e-15)))

    for band, goal in enumerate(goals):
        if band in cohort.anchors[1:]:
            people = _anchored(people, observed[cohort.anchors.index(band)], in_group)
        factors[band] = _solve(partial(mortality, band, people), goal, factors[band - 1], schedule.starts[band])
        people = cross(band, people, factors[band])[0]
    return factors


def _anchored(people: ByStay, observed: FloatArray, in_group: FloatArray) -> ByStay:
    """The people observed in place of the survivors, in the groups that have any. Durations stay the survivors'."""
    is_seen = (observed.sum(axis=0) @ in_group @ in_group.T) > 0
    anchored = []
    for stays, number in zip(people, observed, strict=True):
        survivors = stays.sum(axis=0)
        mix = np.zeros_like(stays)
        mix[-1] = 1  # where no survivor is in the state, stays begin now
        np.divide(stays, survivors, out=mix, where=survivors > 0)
        anchored.append(np.where(is_seen.ravel(), mix * number.ravel(), stays))
    return anchored


def _solve(
    mortality: Callable[[FloatArray], FloatArray], goal: FloatArray, guess: FloatArray, age: float
) -> FloatArray:
    """The secant method on log scales, where mortality is nearly proportional to the factor."""
    with np.errstate(divide="ignore", invalid="ignore"):
        x = np.log(guess)
        slope = np.ones_like(guess)
        error = np.log(mortality(guess) / goal)
        for _ in range(_MOST_STEPS):
            if not np.isfinite(error).all():
                break
            if np.abs(error).max() < _TOLERANCE:
                return np.exp(x)
            move = np.where(np.abs(error) < _TOLERANCE, 0, np.clip(-error / slope, -3, 3))
            x = x + move
            previous, error = error, np.log(mortality(np.exp(x)) / goal)
            slope = np.where(move == 0, 1, np.maximum((error - previous) / move, 1e-3))
    raise ModelError(
        f"No multiple of the death rates at age {age:g} gives the national mortality, in the estimate or in a "
        "replicate, as when the model has no deaths at that age. Use smooth rates, wider Cox bands, or a shorter "
        "Logit step."
    )
