"""Profiles and `others`, checked against what the model uses, and expanded to the covariates that need rates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray
from msltreg._core.choices import Others, Standard
from msltreg._core.columns import check_columns, name_list, respelled
from msltreg._core.errors import ModelError, check_choice, check_whole, listing, suggestion, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg._core.values import plain
from msltreg.formula.parsing import parse_formula
from msltreg.formula.prediction_rows import CovariateSummary, PredictionRows
from msltreg.inference.parallel import on_threads
from msltreg.lifetable.schedule import DrawReader
from msltreg.model.fitted import FittedModel
from msltreg.model.solve import ImputationFit
from msltreg.model.standardisation.observed import ObservedAround
from msltreg.model.standardisation.population import Members, StandardPopulation

DEFAULT_SUBSAMPLE = 500
_ROWS_AT_ONCE = 10_000
_LATER_AGES = {
    "fixed": "That mix of covariates is held at every age, so results at later ages are not those of its survivors.",
    "survivors": (
        "All of them set out at the first age under each profile, whatever their own values of its covariates, and "
        "results at later ages describe those of them who are then alive."
    ),
}


@dataclass(frozen=True, eq=False)
class OtherCovariates:
    """What to do about the covariates that the profiles leave out."""

    how: str | pd.DataFrame | None = None
    weights: str | None = None
    subsample: int | None = None
    standard: str = "fixed"
    observed_at: FloatArray | None = None  # for calibration: the people of each profile as observed at these ages

    def __post_init__(self) -> None:
        is_frame = isinstance(self.how, pd.DataFrame)
        if not is_frame:
            check_choice("others, if not a data frame,", self.how, [None, *get_args(Others)])
        if self.weights is not None and not is_frame:
            raise ModelError("`others_weights` names a column of the frame given as `others`, and there is none.")
        if isinstance(self.how, pd.DataFrame):
            check_columns(respelled(self.how, name_list(self.weights)), name_list(self.weights))
        check_choice("standard", self.standard, get_args(Standard))
        standardises = is_frame or self.how == "sample"
        if self.standard == "survivors" and not standardises:
            raise ModelError("standard='survivors' is for standardising: it needs others='sample' or a frame.")
        if self.subsample is not None:
            check_whole("subsample", self.subsample, 10)
            if not standardises:
                raise ModelError("`subsample` is for standardising: it needs others='sample' or a frame.")


class Expanded(NamedTuple):
    """The sets of covariates that need rates. The other fields are those of a schedule's people and provenance."""

    prediction_rows: PredictionRows
    members: FloatArray | None = None
    notes: tuple[str, ...] = ()
    observed_mix: DrawReader | None = None
    warnings: tuple[str, ...] = ()  # about that mix


def variables_of(fitted: FittedModel) -> list[str]:
    """What a profile can give."""
    used = [name for predictor, _ in fitted.predictors for name in predictor.variables]
    used += parse_formula(fitted.prevalence[0].formula).variables() if fitted.prevalence else []
    return [name for name in dict.fromkeys(used) if name not in ("age", "duration")]


def expand(
    imputation: ImputationFit,
    given: pd.DataFrame,
    missing: list[str],
    others: OtherCovariates,
    age: float,
    log_rates: Callable[[pd.DataFrame], FloatArray],
) -> Expanded:
    """`given` holds the typed profiles at `age`, the table's first, and `missing` the covariates that they leave out.

    `log_rates` gives [row, rate] for sets of covariates, by which to subsample.
    """
    fitted = imputation.fitted
    if not missing and others.observed_at is None:
        return Expanded(PredictionRows(given))
    if isinstance(others.how, str) and others.how != "sample":
        by_age = others.how == "age_mean"
        words = phrase(
            "Held at the sample's means or shares {when}: {names}.",
            paper="We held {names} at the sample's means or proportions {when}.",
            when="at each age" if by_age else "at entry",
            names=fact.several(map(fact.variable, missing), most=None),
        )
        held = {name: fitted.covariates[name] for name in missing}
        return Expanded(PredictionRows(given, held, by_age), notes=_notes(words))

    def members_of(population: StandardPopulation) -> tuple[Members, PredictionRows]:
        def at_ends(ends: pd.DataFrame, patterns: pd.DataFrame) -> FloatArray:
            candidates = typed(patterns, fitted.covariates, "`others`")

            def of_rows(rows: slice) -> FloatArray:
                return np.hstack(np.split(log_rates(_crossed(ends, candidates.iloc[rows])), len(ends)))

            return _in_pieces(of_rows, len(candidates))

        most = others.subsample or DEFAULT_SUBSAMPLE
        try:
            members = population.members(missing, most, partial(at_ends, _probes(given, fitted.covariates)))
        except ModelError:  # groups that were fitted separately need not include the probes' combination of values
            members = population.members(missing, most, partial(at_ends, given.sort_values(sorted(given)).iloc[:1]))
        check_limit("profiles", len(given) * len(members.frame) / 10, "Use fewer profiles, or a smaller `subsample`.")
        return members, PredictionRows(_crossed(given, typed(members.frame, fitted.covariates, "`others`")))

    if others.observed_at is not None:
        need = "Calibrating without `shares`"
        observed = ObservedAround.of(imputation, others.observed_at, given, need)
        members, prediction_rows = members_of(observed.population)
        shares = np.full((1, 1, len(members.frame)), 1 / len(members.frame))
        return Expanded(prediction_rows, shares, (), observed.mix(members), imputation.population(need).excluded_cases)
    members, prediction_rows = members_of(_standard_population(imputation, others, missing, age))
    notes = _notes(phrase("{who} {later}", who=members.words, later=_LATER_AGES[others.standard]))
    return Expanded(prediction_rows, members.shares(fitted.draws.rule)[:, None], notes)


def _notes(how: str) -> tuple[Note]:
    return (Note("other_covariates", "{how}", how=how),)


def _probes(given: pd.DataFrame, covariates: dict[str, CovariateSummary]) -> pd.DataFrame:
    """Two profiles that show how the other covariates act, interactions included.

    Their values come from the data, so that the subsample is the same whichever profiles are asked for.
    """
    columns: dict[str, Any] = {}
    for name in given:
        covariate = covariates.get(name)
        if covariate is None:  # the period, where only the prevalence depends on it
            columns[name] = np.full(2, given[name].min())
        elif covariate.levels is not None:
            columns[name] = covariate.column([covariate.levels[0], covariate.levels[-1]])
        else:
            columns[name] = np.quantile(np.asarray(covariate.extremes), [0.25, 0.75])
    return pd.DataFrame(columns, index=range(2 if columns else 1))


def _standard_population(
    imputation: ImputationFit, others: OtherCovariates, names: list[str], age: float
) -> StandardPopulation:
    if isinstance(others.how, pd.DataFrame):
        return StandardPopulation.given(others.how, names, others.weights)
    if others.standard == "survivors":  # entrants of all ages are no cohort of one age
        everyone = pd.DataFrame(index=range(1))
        return ObservedAround.of(imputation, np.array([age]), everyone, "others='sample'", is_standard=True).population
    return StandardPopulation.at_entry(imputation, "others='sample'")


def _in_pieces(of_rows: Callable[[slice], FloatArray], n_rows: int) -> FloatArray:
    """[row, ...]. The designs of a whole biobank, one for each transition, would not fit in memory together."""
    pieces = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, n_rows, _ROWS_AT_ONCE)]
    first = of_rows(pieces[0])
    values = np.empty((n_rows, *first.shape[1:]))
    values[pieces[0]] = first
    for rows, piece in zip(pieces[1:], on_threads(of_rows, pieces[1:]), strict=True):
        values[rows] = piece
    return values


def _crossed(profiles: pd.DataFrame, members: pd.DataFrame) -> pd.DataFrame:
    profile, member = np.divmod(np.arange(len(profiles) * len(members)), len(members))
    return profiles.iloc[profile].reset_index(drop=True).join(members.iloc[member].reset_index(drop=True))


def left_out(fitted: FittedModel, profiles: pd.DataFrame, others: OtherCovariates) -> list[str]:
    """The covariates that `others` must supply, after checking those that the profiles give."""
    used = variables_of(fitted)
    for name in profiles:
        if name in ("age", "duration"):
            raise ModelError(
                f"A profile cannot fix {name!r}, which advances through the table. Remove it; `ages` sets the ages."
            )
        if name not in used:
            raise ModelError(
                f"No formula uses {name!r}, so profiles that differ in it would get the same table. The model's "
                f"covariates are {listing(used) or 'none'}.{suggestion(name, used)}"
            )
    missing = [name for name in used if name not in profiles]
    if "period" in missing:
        raise ModelError(
            "The rates depend on `period`. Give the calendar year in each profile, as in {'period': 2010}, or a birth "
            "cohort, as in {'period': ms.born_in(1950)}."
        )
    if missing and others.how is None:
        raise ModelError(
            f"The profiles leave out {listing(missing)}. Give each a value, or say what to do: others='sample' "
            "averages the tables over the people observed, and others='mean' or 'age_mean' uses the means."
        )
    return missing


def typed(frame: pd.DataFrame, covariates: dict[str, CovariateSummary], subject: str) -> pd.DataFrame:
    """The frame in the types that the data had, refusing levels that they did not."""
    columns = {}
    for name in frame:
        covariate, values = covariates.get(name), frame[name]
        if covariate is not None and not covariate.is_numeric:
            if (unseen := ~values.astype(object).isin(covariate.levels)).any():
                level = plain(values[unseen].iloc[0])
                levels = covariate.levels or ()
                raise ModelError(
                    f"{subject} has {name} = {level!r}, which the data do not. Use one of "
                    f"{listing(levels)}.{suggestion(level, levels)}"
                )
            columns[name] = covariate.column(values.astype(object))
        else:
            columns[name] = _numbers(
                values, covariate, phrase("{who} has {name}", who=subject, name=fact.variable(name))
            )
    return pd.DataFrame(columns, index=range(len(frame)))


def _numbers(values: pd.Series, covariate: CovariateSummary | None, subject: str) -> FloatArray:
    inferred = values if pd.api.types.is_numeric_dtype(values) else values.astype(object).infer_objects()
    numbers = inferred.to_numpy(dtype=float) if pd.api.types.is_numeric_dtype(inferred) else np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise ModelError(
            f"{subject} = {listing(values.unique(), 3)}, but it is a number in the data. Give finite numbers."
        )
    if covariate is None or covariate.extremes is None:
        return np.asarray(numbers)
    low, high = covariate.extremes
    if (outside := (numbers < low) | (numbers > high)).any():
        if covariate.levels is not None:
            raise ModelError(
                f"{subject} = {numbers[outside][0]:g}, which the data do not. Use one of {listing(covariate.levels)}."
            )
        warn(
            Note(
                "profile_outside_data",
                "{subject} = {value:g}, outside the data's {low:g} to {high:g}, so its rates are extrapolated. "
                "Check its units, or choose a value within that range.",
                subject=subject,
                value=numbers[outside][0],
                low=low,
                high=high,
            )
        )
    return np.asarray(numbers)
