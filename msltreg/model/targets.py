"""Profiles and `others`, checked against what the model uses, and expanded to the units that need rates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from msltreg.arrays import FloatArray
from msltreg.data.values import plain
from msltreg.errors import ModelError, check_choice, check_whole, listing, suggestion, warn
from msltreg.hazards.formula import parse_formula
from msltreg.hazards.targets import Covariate, Targets
from msltreg.lifetable.inputs import check_columns, name_list
from msltreg.limits import check_limit
from msltreg.model.estimates import Estimates
from msltreg.model.fitting import Part
from msltreg.model.population import Population

DEFAULT_SUBSAMPLE = 500


@dataclass(frozen=True, eq=False)
class Others:
    """What to do about the covariates that the profiles leave out."""

    how: str | pd.DataFrame | None = None
    weights: str | None = None
    subsample: int | None = None
    within_profiles: bool = False  # average over just the people who have each profile's values

    def __post_init__(self) -> None:
        is_frame = isinstance(self.how, pd.DataFrame)
        if not is_frame:
            check_choice("others, if not a data frame,", self.how, [None, "mean", "age_mean", "sample"])
        if self.weights is not None and not is_frame:
            raise ModelError("`others_weights` names a column of the frame given as `others`, and there is none.")
        if isinstance(self.how, pd.DataFrame):
            check_columns(self.how, name_list(self.weights))
        if self.subsample is not None:
            check_whole("subsample", self.subsample, 10)
            if not is_frame and self.how != "sample":
                raise ModelError("`subsample` is for standardising: it needs others='sample' or a frame.")


class Expanded(NamedTuple):
    targets: Targets
    members: FloatArray | None  # as in a Schedule
    notes: tuple[str, ...]


def variables_of(estimates: Estimates) -> list[str]:
    """What a profile can give."""
    used = [name for predictor, _ in estimates.predictors for name in predictor.variables]
    used += parse_formula(estimates.prevalence[0].formula).variables() if estimates.prevalence else []
    return [name for name in dict.fromkeys(used) if name not in ("age", "duration")]


def expand(part: Part, profiles: pd.DataFrame, others: Others, risk: Callable[[pd.DataFrame], FloatArray]) -> Expanded:
    """`risk` ranks sets of covariates, for a subsample."""
    estimates = part.estimates
    missing = _left_out(estimates, profiles, others)
    given = typed(profiles, estimates.covariates, "The profile")
    if not missing:
        return Expanded(Targets(given), None, ())
    if isinstance(others.how, str) and others.how != "sample":
        by_age = others.how == "age_mean"
        words = f"Held at the sample's means or shares {'at each age' if by_age else 'at entry'}: {', '.join(missing)}."
        return Expanded(Targets(given, {name: estimates.covariates[name] for name in missing}, by_age), None, (words,))
    if isinstance(others.how, pd.DataFrame):
        population = Population.given(others.how, missing, others.weights)
    else:
        population = Population.observed(
            part, "Calibrating without `shares`" if others.within_profiles else "others='sample'"
        )

    def rank(patterns: pd.DataFrame) -> FloatArray:
        return risk(_crossed(given[:1], typed(patterns, estimates.covariates, "`others`")))

    member, members, words = population.members(missing, others.subsample or DEFAULT_SUBSAMPLE, rank)
    check_limit("profiles", len(given) * len(members) / 10, "Use fewer profiles, or a smaller `subsample`.")
    groups: Sequence[FloatArray | float] = [1.0]
    if others.within_profiles:
        names = [name for name in given if name in population.frame]
        groups = [
            (population.frame[names] == given[names].iloc[row]).all(axis=1).to_numpy() for row in range(len(given))
        ]
        if not all(np.any(group) for group in groups):
            raise ModelError(f"Nobody observed has some of the profiles' values of {listing(names)}. Give `shares`.")
    shares = np.stack([population.shares(member, len(members), included) for included in groups], axis=1)
    return Expanded(Targets(_crossed(given, typed(members, estimates.covariates, "`others`"))), shares, (words,))


def _crossed(profiles: pd.DataFrame, members: pd.DataFrame) -> pd.DataFrame:
    profile, member = np.divmod(np.arange(len(profiles) * len(members)), len(members))
    return pd.concat(
        [profiles.iloc[profile].reset_index(drop=True), members.iloc[member].reset_index(drop=True)], axis=1
    )


def _left_out(estimates: Estimates, profiles: pd.DataFrame, others: Others) -> list[str]:
    used = variables_of(estimates)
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
            "The rates depend on `period`. Give the calendar year in each profile, as in {'period': 2010}."
        )
    if missing and others.how is None:
        raise ModelError(
            f"The profiles leave out {listing(missing)}. Give each a value, or say what to do: others='sample' "
            "averages the tables over the people observed, and others='mean' or 'age_mean' uses the means."
        )
    return missing


def typed(frame: pd.DataFrame, covariates: dict[str, Covariate], subject: str) -> pd.DataFrame:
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
            columns[name] = _numbers(values, covariate, f"{subject} has {name}")
    return pd.DataFrame(columns, index=range(len(frame)))


def _numbers(values: pd.Series, covariate: Covariate | None, subject: str) -> FloatArray:
    plainly = values.astype(object).infer_objects() if not pd.api.types.is_numeric_dtype(values) else values
    if not pd.api.types.is_numeric_dtype(plainly) or not np.isfinite(numbers := plainly.to_numpy(dtype=float)).all():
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
            f"{subject} = {numbers[outside][0]:g}, outside the data's {low:g} to {high:g}, so its rates are "
            "extrapolated."
        )
    return np.asarray(numbers)
