"""From a fit's draws to a schedule of rates for some profiles."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import middles, same_age
from msltreg._core.arrays import FloatArray, round_ages
from msltreg._core.errors import ModelError, counted, listing
from msltreg._core.life_course import LifeCourse
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg._core.states import arrow
from msltreg.families.base import jump_ages_of
from msltreg.families.loglinear import at_ages
from msltreg.formula.prediction_rows import PredictionRows
from msltreg.lifetable.dynamics import JUMPS, Dynamics
from msltreg.lifetable.profiles import changing_columns, labelled
from msltreg.lifetable.schedule import (
    MAX_RATE,
    Caveat,
    DrawReader,
    People,
    PrevalentDurations,
    Provenance,
    RateSchedule,
    duration_steps,
)
from msltreg.model.cohorts.paths import CovariatePaths, ages_of_change
from msltreg.model.fitted import FittedModel
from msltreg.model.solve import ImputationFit
from msltreg.model.standardisation.others import OtherCovariates, expand, left_out, typed, variables_of
from msltreg.rates.jumps import as_jumps, check_ages_for_jumps
from msltreg.rates.pooling import pooled

_NEGLIGIBLE = 1e-15  # a rate this small comes from a coefficient that went to minus infinity
_TOO_SLOW_TO_MATTER = 1e-5
_LAST_AGE = 1e6  # years: beyond this, floating point cannot keep the edges of bands apart
_SPANS_TO_FAR = 2  # a trend is far from the data beyond twice the years that they cover,
_NEVER_FAR, _ALWAYS_FAR = 10, 50  # within these limits


def schedule_of(
    imputations: Sequence[ImputationFit], profiles: pd.DataFrame, ages: FloatArray, others: OtherCovariates
) -> RateSchedule:
    if (np.diff(ages) <= 0).any() or ages[0] < 0:
        raise ModelError("`ages` must rise from 0 or more, without repeats, as range(50, 111) does.")
    if ages[-1] > _LAST_AGE:
        raise ModelError(f"`ages` are in years, and {ages[-1]:g} cannot be one. Check their unit.")
    models = [imputation.fitted for imputation in imputations]
    starts, shown = _steps(models, ages)
    jumps = jump_ages_of(predictor for fitted in models for predictor, _ in fitted.predictors)
    if jumps is not None:
        check_ages_for_jumps(ages, max(fitted.data.ages[1] for fitted in models))
        starts = np.union1d(starts, jumps[(jumps > ages[0]) & (jumps < ages[-1])])
    starts = np.union1d(starts, ages_of_change(profiles, starts, models[0].step))
    check_limit("age bands", len(starts), "Use fewer ages, or wider bands.")
    durations = duration_starts(models)
    schedules = [_schedule(own, profiles, starts, shown, durations, others, jumps is not None) for own in imputations]
    if jumps is not None:
        schedules = [as_jumps(schedule, models[0].data.years, models[0].data.moves) for schedule in schedules]
    schedule = schedules[0] if len(imputations) == 1 else pooled(schedules)
    return schedule.with_people(cohort=partial(_people_observed, imputations, profiles, ages, others.subsample))


def _people_observed(
    imputations: Sequence[ImputationFit],
    profiles: pd.DataFrame,
    ages: FloatArray,
    subsample: int | None,
    groups: pd.DataFrame,
    observed_at: FloatArray,
) -> RateSchedule:
    """A schedule whose profiles are the groups, and whose members are the people observed in them at those ages."""
    if changing := [name for name in changing_columns(profiles) if name in groups or name == "period"]:
        raise ModelError(
            f"{listing(changing)} changes with age in some profiles, so no one national table is theirs. Calibrate by "
            "covariates that stay the same, for a fixed `period`."
        )
    if "period" in profiles and "period" not in groups:
        if profiles["period"].nunique() > 1:
            raise ModelError(
                "The profiles are for several periods. Calibrate by='period', to a national table for each."
            )
        groups = groups.assign(period=profiles["period"].iloc[0])
    if imputations[0].solution is None and set(variables_of(imputations[0].fitted)) <= set(groups):
        # A loaded fit knows its groups' rates, but not their states.
        return schedule_of(imputations, groups, ages, OtherCovariates())
    return schedule_of(imputations, groups, ages, OtherCovariates("sample", None, subsample, observed_at=observed_at))


def _steps(models: list[FittedModel], ages: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The table's bands: the model's own, cut at the ages to be shown. Also those ages."""
    edges = np.unique(np.concatenate([fitted.edges(ages[0], ages[-1]) for fitted in models]))
    if (step := models[0].step) is not None:
        shown = edges[np.abs(edges - ages[:, None]).argmin(axis=1)]
        if (off := ~same_age(shown, ages)).any():
            raise ModelError(
                f"The model moves in {step:.4g}-year steps, so from {ages[0]:g} it does not reach age "
                f"{ages[off][0]:g}. Give ages that are whole steps apart, such as {listing(edges[:3])}, ..."
            )
        return edges[edges <= shown[-1]], shown
    starts = np.union1d(ages, edges[(edges > ages[0]) & (edges < ages[-1])])
    check_limit("age bands", len(starts), "Use fewer ages, or wider bands.")
    return starts, ages


def dynamics_of(fitted: FittedModel) -> Dynamics:
    if jump_ages_of(predictor for predictor, _ in fitted.predictors) is not None:
        return JUMPS
    return Dynamics.of("probabilities" if fitted.gives_probabilities else "rates", duration_starts([fitted]))


def duration_starts(models: list[FittedModel]) -> FloatArray | None:
    each = [predictor.durations() for fitted in models for predictor, _ in fitted.predictors]
    listed = [starts for starts in each if starts is not None]
    return np.unique(np.concatenate(listed)) if listed else None


def _schedule(
    imputation: ImputationFit,
    profiles: pd.DataFrame,
    starts: FloatArray,
    shown: FloatArray,
    durations: FloatArray | None,
    others: OtherCovariates,
    has_jumps: bool,
) -> RateSchedule:
    fitted = imputation.fitted
    missing = left_out(fitted, profiles, others)
    paths = CovariatePaths.of(profiles, starts, fitted.covariates)
    given = typed(profiles.drop(columns=list(paths.values)), fitted.covariates, "The profile").assign(**paths.first())
    prediction_rows, members, notes, observed_mix, warnings = expand(
        imputation, given, missing, others, starts[0], partial(_log_rates, fitted)
    )
    n_draws = fitted.draws.rule.n_draws
    read = paths.reader(
        lambda rows, bands: reader(fitted, rows, starts[bands], durations, has_jumps), prediction_rows, n_draws
    )
    estimate = read(slice(0, 1))
    _check_estimate(fitted, estimate, starts)
    at_entry, followed = _stays_under_way(fitted, estimate, starts[0], durations)
    stays = np.zeros(1) if durations is None else durations
    prevalence = prevalent = by_age = None
    if fitted.prevalence is not None:
        model, positions = fitted.prevalence
        n_living, draws = len(fitted.space.living), fitted.draws.parameters[:, positions]
        prevalence = model.bind(prediction_rows, starts[0], n_living, draws)
        prevalent = at_entry if model.at == "entry" else followed
        ages = middles(np.append(starts, starts[-1] + 1))
        by_age = paths.reader(lambda rows, at: model.by_age(rows, ages[at], n_living, draws), prediction_rows, n_draws)
    kinds = paths.kinds(prediction_rows)
    observed_ages, caveats = _support(fitted, kinds, starts, stays)

    def support_of(profile: int) -> tuple[FloatArray, tuple[Caveat, ...]]:
        owner = np.arange(len(kinds)) % len(prediction_rows) // (len(prediction_rows) // len(profiles))
        own = np.flatnonzero(owner == profile % len(profiles))  # scenarios repeat the profiles
        return _support(fitted, kinds.take(own), starts, stays)

    people = People(
        radix=fitted.first_state if prevalence is None else "prevalence",
        course=LifeCourse.in_data(fitted.space, fitted.data.years, fitted.data.moves),
        prevalence=prevalence,
        prevalence_by_age=by_age,
        prevalent=prevalent,
        members=members,
        among_survivors=members is not None and others.standard == "survivors",
        observed_mix=observed_mix,
        followed=followed,
    )
    provenance = Provenance(
        notes=(*notes, *paths.notes(), *trend_notes(fitted, paths.periods())),
        source=fitted.draws.parameters,
        follows_cohorts=paths.follows_cohorts,
        warnings=warnings,
        observed_ages=observed_ages,
        caveats=(*caveats, *trend_caveats(fitted, paths.periods(), starts)),
        support_of=support_of,
        wide_bands=tuple(wide for predictor, _ in fitted.predictors for wide in predictor.wide_bands(starts)),
        missed_onsets=fitted.missed_onsets,
    )
    dynamics = Dynamics.of("probabilities" if fitted.gives_probabilities else "rates", durations)
    step = None if fitted.step is None else float(round_ages(fitted.step))
    return RateSchedule(
        fitted.space,
        labelled(profiles),
        starts,
        shown,
        read,
        fitted.rule,
        dynamics,
        people,
        provenance,
        last_width=step,
    )


def _support(
    fitted: FittedModel, kinds: PredictionRows, starts: FloatArray, stays: FloatArray
) -> tuple[FloatArray, tuple[Caveat, ...]]:
    caveats = (caveat for predictor, _ in fitted.predictors for caveat in predictor.caveats(kinds, starts, stays))
    return fitted.ages_observed_for(kinds), tuple(caveats)


def _stays_under_way(
    fitted: FittedModel, estimate: FloatArray, age: float, durations: FloatArray | None
) -> tuple[PrevalentDurations | None, PrevalentDurations | None]:
    """The durations around `age` of those who entered the study, and of all who were being followed."""
    if fitted.stays is None or durations is None:
        return None, None
    longest = (duration_steps(fitted.space, estimate) * durations).max(axis=1)
    return (
        fitted.stays.at_entry.at(age, "the people who entered the study").capped(longest),
        fitted.stays.followed.at(age, "the people observed").capped(longest),
    )


def reader(
    fitted: FittedModel,
    prediction_rows: PredictionRows,
    starts: FloatArray,
    durations: FloatArray | None,
    has_jumps: bool = False,
) -> DrawReader:
    space = fitted.space
    stays = np.zeros(1) if durations is None else durations
    size = len(space.transitions) * len(stays) * len(starts) * len(prediction_rows)
    check_limit("numbers in one array", 4.0 * size, "Use fewer profiles.")
    bound = []
    for predictor, positions in fitted.predictors:
        transitions = list(map(space.transitions.index, predictor.transitions))
        bind = predictor.bind_jumps if has_jumps else predictor.bind
        bound.append((bind(prediction_rows, starts, stays), transitions, positions))

    def read(draws: slice) -> FloatArray:
        parameters = fitted.draws.parameters[draws]
        values = np.empty((len(space.transitions), len(stays), len(starts), len(parameters), len(prediction_rows)))
        for predict, transitions, positions in bound:
            with np.errstate(over="ignore"):
                predicted = np.broadcast_to(predict(parameters[:, positions]), (len(transitions), *values.shape[1:]))
            for transition, rates in zip(transitions, predicted, strict=True):  # each while it is in the cache
                own = np.minimum(rates, MAX_RATE, out=values[transition])  # a replicate may extrapolate to "at once"
                if not own.min(initial=1) >= _NEGLIGIBLE:
                    own[own < _NEGLIGIBLE] = 0
        return values[:, 0] if durations is None else values

    return read


def _check_estimate(fitted: FittedModel, values: FloatArray, starts: FloatArray) -> None:
    if not (usable := values < MAX_RATE).all():
        at = np.argwhere(~usable)[0]
        raise ModelError(
            f"The rate of {arrow(fitted.space.transitions[at[0]])!r} at age {starts[at[-3]]:g} is beyond any "
            "meaning. Keep `ages` and the profiles near the data, or use a formula that extrapolates gently, such as "
            "spline(age)."
        )


def _log_rates(fitted: FittedModel, frame: pd.DataFrame) -> FloatArray:
    """[row, ...]: all that a table depends on, in brief: the log rates at two ages, and any log odds at entry."""
    youngest, oldest = fitted.data.ages
    ages = np.unique(np.floor(youngest + (oldest - youngest) * np.array([0.3, 0.7])))
    prediction_rows = PredictionRows(frame)
    rates = reader(fitted, prediction_rows, ages, None)(slice(0, 1)).reshape(-1, len(frame))
    logs = [np.log(np.maximum(rates, _TOO_SLOW_TO_MATTER))]
    if fitted.prevalence is not None and (design := fitted.prevalence[0].design) is not None:
        matrix = np.nan_to_num(prediction_rows.matrix(design, ages[:1])[0, 0])
        logs.append(np.clip(fitted.estimate[fitted.prevalence[1]].reshape(-1, len(matrix)) @ matrix, -8, 8))
    return np.vstack(logs).T


def _observed(fitted: FittedModel, periods: FloatArray) -> tuple[float, float] | None:
    summary = fitted.covariates.get("period")
    return summary.extremes if summary is not None and periods.size else None


def trend_notes(fitted: FittedModel, periods: FloatArray) -> tuple[str, ...]:
    """`periods` is [band, profile]."""
    if (observed := _observed(fitted, periods)) is None:
        return ()
    (low, high), first, last = observed, periods.min(), periods.max()
    reaches = [(low - first, "back before"), (last - high, "beyond")]
    carried = [
        phrase("{years} {where} them", years=fact.setting(counted(int(np.ceil(years)), "year")), where=where)
        for years, where in reaches
        if years > 0
    ]
    how_far = phrase("the trend is carried {carried}", carried=fact.several(carried, " and "))
    note = Note(
        "calendar_years",
        "The rates are those of {first:g} to {last:g}. {cover}, so {how_far}.",
        first=fact.setting(first),
        last=fact.setting(last),
        cover=_cover(low, high),
        how_far=how_far if carried else "no trend is carried beyond them",
    )
    return (note,)


def _cover(low: float, high: float) -> Note:
    return phrase("The data cover {low:g} to {high:g}", low=fact.setting(low), high=fact.setting(high))


def trend_caveats(fitted: FittedModel, periods: FloatArray, starts: FloatArray) -> list[Caveat]:
    """For the ages that fall in years far from the data. They warn only where enough time is lived at those ages."""
    if (observed := _observed(fitted, periods)) is None:
        return []
    low, high = observed
    far = np.clip(_SPANS_TO_FAR * (high - low + 1), _NEVER_FAR, _ALWAYS_FAR)
    cause = phrase(
        "{cover}, and the results rest on carrying their trend over {far:g} years",
        cover=_cover(low, high),
        far=fact.setting(far),
    )
    later = Note(
        "trend_far_ahead",
        "{cause} further, past {year:g}. Confidence intervals do not allow for a change of trend. Stop "
        "the trend sooner, with until={year:g} or an earlier year in ms.born_in or a projection, and "
        "compare a few such years.",
        cause=cause,
        year=fact.setting(high + far),
    )
    earlier = Note(
        "trend_far_back",
        "{cause} back, before {year:g}. Start at a later age, or take a later cohort or year.",
        cause=cause,
        year=fact.setting(low - far),
    )
    return [
        caveat
        for message, affected in ((later, periods > high + far), (earlier, periods < low - far))
        for state in fitted.space.living
        for caveat in at_ages(message, state, starts, np.asarray(affected.any(axis=1)))
    ]
