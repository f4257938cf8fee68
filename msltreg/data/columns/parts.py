"""Dates that come as a year, a month and a day, of which the last two may be unknown."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from msltreg._core import values
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import DataError, listing
from msltreg.files.dates import DAYS_A_YEAR

Parts = Mapping[str, str | int]
Time = str | Parts

PARTS = {"year": (1000, 2999), "month": (1, 12), "day": (1, 31)}
# How far, in years, the true time may be from the middle of its month or year.
HALF_A_MONTH, HALF_A_YEAR = 1 / 24, 0.5

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:length]: float(n) for n, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)}
_MONTH_AND_YEAR = r"(?:(?P<month>\d{1,2}|[a-z]{3,9})[-/ ](?P<year>\d{4})|(?P<first>\d{4})[-/m](?P<second>\d{1,2}))"


def is_parts(time: object) -> bool:
    """Whether an argument that may be another kind of dictionary is a date in parts."""
    return isinstance(time, Mapping) and "year" in time and set(time) <= set(PARTS)


def column_of(time: Time) -> str:
    """The column by which messages name a time."""
    return str(time["year"]) if isinstance(time, Mapping) else time


def check_parts(parts: Parts, argument: str) -> None:
    if not is_parts(parts) or ("day" in parts and "month" not in parts):
        raise DataError(
            f"A date in parts needs 'year', and may add 'month' and then 'day', but {argument} has "
            f"{listing(parts) or 'none of them'}."
        )


def month_numbers(labels: pd.Index) -> FloatArray:
    """Months that are named in English or numbered, with NaN for anything else."""
    named = np.array([_MONTH_NUMBERS.get(label.lower(), np.nan) for label in labels], dtype=float)
    return np.asarray(np.fmax(named, values.parse_numbers(labels)))


def months_and_years(labels: pd.Index) -> tuple[FloatArray, FloatArray]:
    """The year and month of labels such as 03/1931 or 1931-03. Both are NaN for any other label."""
    found = labels.str.lower().str.extract(f"^{_MONTH_AND_YEAR}$").to_numpy(dtype=object, na_value="")
    year = values.parse_numbers(pd.Index(found[:, 1] + found[:, 2], dtype=object))
    month = month_numbers(pd.Index(found[:, 0] + found[:, 3], dtype=object))
    valid = is_valid("year", year) & is_valid("month", month)
    return np.where(valid, year, np.nan), np.where(valid, month, np.nan)


def is_valid(part: str, numbers: FloatArray) -> BoolArray:
    least, most = PARTS[part]
    return np.asarray((numbers >= least) & (numbers <= most) & (numbers == np.round(numbers)))


def assemble(year: FloatArray, month: FloatArray, day: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Days since 1970, NaN where the month has no such day; and how many years the true time may be from that."""
    is_whole = np.isfinite(year + month + day)
    months = np.where(is_whole, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    starts = (months, months + np.timedelta64(1, "M"))
    first, following = (start.astype("datetime64[D]").astype(float) for start in starts)
    exact = np.where(first + day <= following, first + day - 1, np.nan)
    middle = year + np.where(np.isnan(month), 0.5, (month - 0.5) / 12)
    slack = np.select([is_whole | np.isnan(year), np.isnan(month)], [0.0, HALF_A_YEAR], HALF_A_MONTH)
    return np.where(is_whole, exact, (middle - 1970) * DAYS_A_YEAR), slack
