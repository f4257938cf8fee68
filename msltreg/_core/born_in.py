"""Calendar time that runs forward with age."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError, is_number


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
