"""Profiles: the sets of covariate values that tables are built for, and the pairs that a contrast compares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.by_age import BornIn, ByAge
from msltreg._core.errors import ModelError, listing, suggestion
from msltreg._core.limits import LIMITS, check_limit
from msltreg._core.notes import phrase

Profiles: TypeAlias = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None


def grid(**levels: Any) -> pd.DataFrame:
    """Make a covariate profile for every combination of the values given.

    Parameters
    ----------
    **levels : scalar or list
        A value or a list of values for each covariate, as in `grid(sex=["F", "M"], bmi=25)`. A value may be one that
        changes with age, from `by_age` or `born_in`.

    Returns
    -------
    DataFrame
        One row for each profile and one column for each covariate.

    Examples
    --------
    >>> import msltreg as ms
    >>> print(ms.grid(sex=["F", "M"], bmi=25).to_string(index=False))
    sex  bmi
      F   25
      M   25
    """
    lists = {name: _levels(values) for name, values in levels.items()}
    if empty := [name for name, values in lists.items() if not values]:
        raise ModelError(f"grid() has no values for {listing(empty)}. Give at least one.")
    check_limit("profiles", prod(map(len, lists.values())), "Use fewer values, or others='sample'.")
    return pd.DataFrame(list(product(*lists.values())), columns=list(lists))


def _levels(values: Any) -> list[Any]:
    if _is_one_value(values):
        return [values]
    if isinstance(values, range):
        check_limit("profiles", (values.stop - values.start) // values.step, "Use fewer values.")
    return list(islice(values, LIMITS["profiles"] + 1))  # one too many is enough to be refused


def _is_one_value(value: object) -> bool:
    return isinstance(value, str) or not np.iterable(value)


def as_profiles(profiles: Profiles) -> pd.DataFrame:
    """Profiles in any accepted form, as a frame of distinct and complete rows."""
    if profiles is None or isinstance(profiles, Mapping):
        profiles = [profiles or {}]
    if isinstance(profiles, pd.DataFrame):
        frame = profiles.reset_index(drop=True).copy()
    elif isinstance(profiles, Sequence) and all(isinstance(row, Mapping) for row in profiles):
        if not all(_is_one_value(value) for row in profiles for value in row.values()):
            raise ModelError("A profile has one value for each covariate. For several, use ms.grid(sex=['F', 'M']).")
        frame = pd.DataFrame([dict(row) for row in profiles], index=range(len(profiles)))
    else:
        raise ModelError(f"Profiles are a dictionary, a list of them or a data frame, not {profiles!r}.")
    if not len(frame):
        raise ModelError("There are no profiles. Give at least one, such as {'sex': 'F'}.")
    check_limit("profiles", len(frame), "To average over many people, pass them as `others`.")
    if frame.columns.has_duplicates:
        raise ModelError(
            f"The profiles have several columns named {listing(frame.columns[frame.columns.duplicated()])}. Keep one."
        )
    if frame.isna().any(axis=None):
        raise ModelError(
            f"Some profiles have no value for {listing(frame.columns[frame.isna().any()])}. Give each one."
        )
    if frame.duplicated().any() or (frame.columns.empty and len(frame) > 1):
        raise ModelError("A profile is given twice, so results could not be told apart. Remove the repeat.")
    return frame


def label(value: Any) -> Any:
    """A value as results list it. One that changes with age becomes text, which sorts, prints and saves anywhere."""
    if isinstance(value, BornIn):
        return f"born in {value.year}" + ("" if value.until is None else f", trend until {value.until}")
    if isinstance(value, ByAge):
        return ", ".join(f"{own} from {age:.10g}" for age, own in zip(value.ages, value.values, strict=True))
    return value


def changing_columns(profiles: pd.DataFrame) -> list[str]:
    """The covariates that change with age in some profile."""
    mixed = [name for name, dtype in profiles.dtypes.items() if pd.api.types.is_object_dtype(dtype)]
    return [
        name for name in mixed if any(isinstance(value, ByAge | BornIn) for value in profiles[name].to_numpy().flat)
    ]


def labelled(profiles: pd.DataFrame) -> pd.DataFrame:
    """The profiles as results list them."""
    changing = changing_columns(profiles)
    return profiles.assign(**{name: profiles[name].map(label) for name in changing}) if changing else profiles


def distinct_profiles(frame: pd.DataFrame, by: list[str]) -> tuple[pd.DataFrame, IntArray]:
    """The combinations of the columns `by`, in order of first appearance, and the number of each row's."""
    if not by:
        return pd.DataFrame(index=range(1)), np.zeros(len(frame), int)
    numbers = frame.groupby(by, sort=False, observed=True).ngroup().to_numpy()
    return frame[by].drop_duplicates().reset_index(drop=True), numbers


def describe(profile: Mapping[str, Any]) -> str:
    """A profile in words: 'sex=F, nafld=1'."""
    return str(phrase("{profile}", profile=profile_fact(profile)))


def profile_fact(profile: Mapping[str, Any]) -> fact.Fact:
    return fact.profile({name: label(value) for name, value in profile.items()})


def for_profile(profile: Mapping[str, Any]) -> str:
    """' for sex=F', or nothing where there are no covariates."""
    return phrase(" for {profile}", profile=profile_fact(profile)) if profile else ""


def matching(profiles: pd.DataFrame, values: Mapping[str, Any] | None) -> BoolArray:
    """Which profiles have all these values."""
    if not isinstance(values, Mapping) or not values:
        raise ModelError(f"The reference is a dictionary of covariate values, such as {{'smoker': 0}}, not {values!r}.")
    chosen = np.ones(len(profiles), dtype=bool)
    for name, value in zip(values, map(label, values.values()), strict=True):
        if name not in profiles:
            valid = listing(profiles.columns) or "nothing"
            raise ModelError(f"The profiles have no {name!r}. They have {valid}.{suggestion(name, profiles.columns)}")
        if not _is_one_value(value) or not (profiles[name] == value).any():
            raise ModelError(f"No profile has {name} = {value!r}. They have {listing(profiles[name].unique())}.")
        chosen &= (profiles[name] == value).to_numpy()
    return chosen


@dataclass(frozen=True, eq=False)
class Contrast:
    """Pairs of profiles that differ only in the covariates of `reference`."""

    reference: dict[str, Any]
    kind: str
    compared: IntArray
    against: IntArray

    @classmethod
    def among(cls, profiles: pd.DataFrame, reference: Mapping[str, Any], kind: str = "difference") -> "Contrast":
        is_reference = matching(profiles, reference)
        if is_reference.all():
            raise ModelError(f"Every profile has {describe(reference)}, so there is nothing to compare. Add a profile.")
        others = [name for name in profiles if name not in reference]
        group = profiles.groupby(others, observed=True).ngroup().to_numpy() if others else np.zeros(len(profiles), int)
        reference_of = np.full(group.max() + 1, -1)
        reference_of[group[is_reference]] = np.flatnonzero(is_reference)
        compared = np.flatnonzero(~is_reference)
        against = reference_of[group[compared]]
        if (against < 0).any():
            lone = profiles.iloc[compared[against < 0][:1]].to_dict("records")[0]
            raise ModelError(
                f"The profile {describe(lone)} has no counterpart. Add the profile {describe({**lone, **reference})}."
            )
        return cls({name: label(value) for name, value in reference.items()}, kind, compared, against)

    def apply(self, values: FloatArray) -> FloatArray:
        """[draw, profile, ...] to [draw, compared profile, ...]."""
        combine = np.subtract if self.kind == "difference" else np.divide
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(combine(values[:, self.compared], values[:, self.against]))
