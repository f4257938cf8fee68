"""The fitted rates of each row of a frame: those that a life table would use for it."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from msltreg._core.ages import band_holding
from msltreg._core.arrays import FloatArray
from msltreg._core.columns import check_columns, numbers, respelled
from msltreg.lifetable.profiles import distinct_profiles
from msltreg.model.fitted import FittedModel
from msltreg.model.predict import duration_starts
from msltreg.model.standardisation.others import typed, variables_of
from msltreg.rates.rates import Rates

_VALUES = ["estimate", "se", "lower", "upper"]


def rates_by_row(
    frame: pd.DataFrame, models: Sequence[FittedModel], rates: Callable[..., Rates], level: float
) -> pd.DataFrame:
    """`rates` is the fit's method of that name. It is called once for each age band that holds some of the rows."""
    fitted, durations = models[0], duration_starts(list(models))
    covariates = variables_of(fitted)
    needed = [*covariates, "age", *([] if durations is None else ["duration"])]
    frame = respelled(frame, needed)
    check_columns(frame, needed)
    ages = numbers(frame, "age", 1000, "Give ages in years.")
    stay = np.zeros(len(frame), dtype=np.intp)
    if durations is not None:
        stay = band_holding(numbers(frame, "duration", 1000, "Give the years since entering the state."), durations)
    edges = np.unique(np.concatenate([model.edges(np.floor(ages.min()), ages.max()) for model in models]))
    first_ages = edges[band_holding(ages, edges)]
    values = np.empty((len(frame), len(fitted.space.transitions), len(_VALUES)))
    for age in np.unique(first_ages):
        rows = np.flatnonzero(first_ages == age)
        profiles, profile = distinct_profiles(frame.iloc[rows], covariates)
        listed = rates(profiles, ages=[max(age, 0)]).to_frame(level=level)[_VALUES].to_numpy()
        values[rows] = listed.reshape(len(profiles), values.shape[1], -1, len(_VALUES))[profile, :, stay[rows]]
    ends = np.tile(np.array(fitted.space.transitions, dtype=object), (len(frame), 1))
    result = pd.DataFrame(ends, frame.index.repeat(values.shape[1]), ["origin", "destination"])
    return result.assign(**dict(zip(_VALUES, values.reshape(-1, len(_VALUES)).T, strict=True)))


def df_by_row(frame: pd.DataFrame, fitted: FittedModel) -> float | FloatArray:
    """The degrees of freedom of each row that `rates_by_row` gives."""
    if fitted.ages_by_group is None or fitted.subgroups is None:
        return fitted.df
    groups = fitted.ages_by_group[0]
    rows = typed(respelled(frame, groups.by)[list(groups.by)], fitted.covariates, "The frame")
    return np.repeat(fitted.subgroups.df[groups.of_rows(rows, "The model")], len(fitted.space.transitions))


def on_link_scale(rates: pd.DataFrame, critical: FloatArray, is_probability: bool) -> pd.DataFrame:
    """Limits that are symmetric for the log of a rate, or the logit of a probability, as a regression's are."""
    estimate = rates["estimate"].to_numpy()
    rest = 1 - estimate if is_probability else np.ones(len(estimate))
    with np.errstate(all="ignore"):
        factor = np.exp(np.nan_to_num(critical * rates["se"].to_numpy() / (estimate * rest)))
        odds = {"lower": estimate / rest / factor, "upper": estimate / rest * factor}
        return rates.assign(**{name: 1 / (1 + 1 / own) if is_probability else own for name, own in odds.items()})
