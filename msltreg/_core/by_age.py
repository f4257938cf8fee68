"""Values that change with age: at given ages, or as the calendar year of a birth cohort does."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from msltreg._core.ages import SAME_AGE, band_holding
from msltreg._core.arrays import FloatArray, round_ages
from msltreg._core.errors import ModelError, is_number


@dataclass(frozen=True, repr=False)
class ByAge:
    """Values that each hold from their age until the next, and the last for ever. Made by `by_age`."""

    ages: tuple[float, ...]  # rising
    values: tuple[Any, ...]

    def at(self, ages: ArrayLike) -> NDArray[Any]:
        """The value that holds at each age."""
        band = band_holding(np.add(ages, SAME_AGE), np.array(self.ages))
        if (band < 0).any():
            youngest = np.min(ages)
            raise ModelError(f"{self!r} has no value at age {youngest:g}. Add one from age {youngest:g} or earlier.")
        return np.asarray(pd.Series(self.values).to_numpy()[band])

    def __repr__(self) -> str:
        pairs = ", ".join(f"{age:g}: {value!r}" for age, value in zip(self.ages, self.values, strict=True))
        return f"by_age({{{pairs}}})"


def by_age(values: Mapping[Any, Any]) -> ByAge:
    """Define a value that changes at given ages.

    Each value holds from its age until the next, and the last holds from then on.

    Parameters
    ----------
    values : dict
        The value from each age, as in `by_age({50: 0.9, 70: 0.8})`. The first age must be no later than the first at
        which the value is needed.

    Returns
    -------
    by_age
        A value to use in a profile, in the `values` of an expectancy or as `timing`.
    """
    if not isinstance(values, Mapping | pd.Series) or not len(values):
        raise ModelError(f"by_age() takes the value from each age, such as {{50: 1, 60: 0}}, not {values!r:.60}.")
    pairs = sorted(((_age(age), _value(value, age)) for age, value in values.items()), key=lambda pair: pair[0])
    for (age, _), (following, _) in pairwise(pairs):
        if following - age < SAME_AGE:
            raise ModelError(f"by_age() has two values for age {age:g}. Keep one.")
    return ByAge(tuple(age for age, _ in pairs), tuple(value for _, value in pairs))


def numbers_at(number: float | ByAge, ages: FloatArray) -> FloatArray:
    """A number at each age, whether it changes with age or not."""
    return np.asarray(number.at(ages) if isinstance(number, ByAge) else np.full(len(ages), number), dtype=float)


def _age(key: Any) -> float:
    """Text such as '50' is an age too, because study files have only text keys."""
    try:
        age = float(key)
    except (TypeError, ValueError, OverflowError):
        age = np.nan
    if isinstance(key, bool) or not np.isfinite(age):
        raise ModelError(f"The keys of by_age() are ages in years, and {key!r} is not one.")
    return float(round_ages(age))


def _value(value: Any, age: object) -> Any:
    if not np.isscalar(value) or pd.isna(value):
        raise ModelError(f"by_age() needs one number or level from age {age}, not {value!r:.60}.")
    return value.item() if isinstance(value, np.generic) else value


@dataclass(frozen=True, repr=False)
class BornIn:
    """The calendar year of a birth cohort at each age. Made by `born_in`."""

    year: int
    until: int | None = None

    def at(self, ages: ArrayLike) -> FloatArray:
        """The year whose rates hold at each age."""
        years = self.year + np.floor(np.add(ages, SAME_AGE))
        return np.asarray(years if self.until is None else np.minimum(years, self.until))

    def __repr__(self) -> str:
        return f"born_in({self.year})" if self.until is None else f"born_in({self.year}, until={self.until})"


def born_in(year: int, *, until: int | None = None) -> BornIn:
    """Define a birth cohort, for a cohort life table.

    Give the result as a profile's `period`. At age *a*, the cohort then has the rates of the calendar year `year` +
    floor(*a*).

    Parameters
    ----------
    year : int
        The year of birth. The cohort is born on 1 January.
    until : int, optional
        The last year to which the trend is carried. Later years keep that year's rates.

    Returns
    -------
    BornIn
        A value to give as `period` in a profile.
    """
    cohort = BornIn(whole_year("The year of birth", year), None if until is None else whole_year("`until`", until))
    if cohort.until is not None and cohort.until < cohort.year:
        raise ModelError(
            f"`until` is the calendar year from which the trend is held, and {until} is before the birth in {year}. "
            "Give a year, not an age."
        )
    return cohort


def whole_year(name: str, year: object) -> int:
    """Refuse what is not a calendar year."""
    if not is_number(year) or year % 1 or abs(year) > 1e6:
        raise ModelError(f"{name} must be a whole calendar year, such as 1950, not {year!r:.60}.")
    return int(year)
