"""Dates in their common spellings, as days since 1970. A spelling with two readings is never guessed."""

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.values import matches, parse_numbers

DAYS_A_YEAR = 365.25

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: str(month) for month, name in enumerate(_NAMES.split(), 1) for length in (3, 4, 9)}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_TIME = (
    r"(?:(?:t|,? +|:)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_YEAR_LAST = r"(?P<day>\d{1,2})[-/.] ?(?P<month>\d{1,2})[-/.] ?(?P<year>\d{4})"
_SPELLINGS = (
    r"(?P<year>\d{4})[-/.年] ?(?P<month>\d{1,2}|[a-z]{3,9})[-/.月] ?(?P<day>\d{1,2})日?",
    _YEAR_LAST,
    _DAY + r"[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9})[-/. ]*" + _DAY + r"[-/, ]+(?P<year>\d{4})",
)
_SHORT_YEAR = r"(\d{1,2}[-/.]\d{1,2}[-/.]|\d{1,2}[-/. ]*[a-z]{3,9}[-/. ]*|[a-z]{3,9} \d{1,2},? )(\d\d)( .*)?"


def decimal_years(days: FloatArray) -> FloatArray:
    """Days since 1970 as calendar time. Years of 365.25 days keep birth + age equal to the date."""
    return 1970 + days / DAYS_A_YEAR


def to_days(column: pd.Series) -> FloatArray:
    """A column of timestamps as days since 1970 by the local clock, or one of durations as days."""
    if column.dtype.kind == "m":
        return np.asarray(column.astype("timedelta64[us]").to_numpy() / np.timedelta64(1, "D"))
    stamps = column if isinstance(column.dtype, np.dtype) else pd.to_datetime(column.astype(object))
    local = stamps.dt.tz_localize(None).to_numpy().astype("datetime64[us]")
    return np.asarray((local - np.datetime64(0, "us")) / np.timedelta64(1, "D"))


def from_days(days: FloatArray) -> pd.Series:
    """Days since 1970 as timestamps, to the millisecond."""
    known = np.isfinite(days)
    stamps = np.round(np.where(known, days, 0) * 86_400_000).astype(np.int64).astype("datetime64[ms]")
    return pd.Series(stamps).where(known)


def month_starts(months: FloatArray) -> FloatArray:
    """Months since January 1970 as the days on which they begin."""
    known = np.isfinite(months)
    starts = np.where(known, months, 0).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
    return np.where(known, starts.astype(float), np.nan)


def has_short_year(labels: pd.Index) -> BoolArray:
    """Which labels look like dates that leave out the century."""
    return matches(labels, f"(?i){_SHORT_YEAR}")


def with_century(labels: pd.Index, last_year: int) -> pd.Index:
    """Labels with each two-digit year written in full, as the latest such year up to `last_year`."""
    return labels.str.replace(
        f"^{_SHORT_YEAR}$",
        lambda m: f"{m[1]}{last_year - (last_year - int(m[2])) % 100}{m[3] or ''}",
        regex=True,
        case=False,
    )


def look_like_dates(labels: pd.Index) -> BoolArray:
    """Which labels are spelt as dates, whether or not they are clear."""
    return np.isfinite(parse_dates(labels, True)) | year_comes_last(labels) | has_short_year(labels)


def is_date(text: str) -> bool:
    """Whether one text is spelt as a date."""
    return bool(look_like_dates(pd.Index([text.strip()], dtype=object))[0])


def year_comes_last(labels: pd.Index) -> BoolArray:
    """Which labels are like 03/04/2001, where the day may come first or second."""
    return matches(labels, f"(?i){_WEEKDAY}{_YEAR_LAST}{_TIME}")


def day_orders(labels: pd.Index) -> set[bool]:
    """The values of `dayfirst` that some label, such as 25/04/2001, proves."""
    unsure = labels[year_comes_last(labels)]
    first, second = (np.isfinite(parse_dates(unsure, dayfirst)) for dayfirst in (True, False))
    return {order for order, proof in ((True, first & ~second), (False, second & ~first)) if proof.any()}


def parse_dates(labels: pd.Index, dayfirst: bool | None) -> FloatArray:
    """Text as days since 1970. NaN where it is no date, or where it is two dates and `dayfirst` is None."""
    days = np.full(len(labels), np.nan)
    lower = labels.str.lower()
    for spelling in _SPELLINGS:
        pattern = f"{_WEEKDAY}{spelling}{_TIME}"
        found = np.flatnonzero(np.isnan(days))
        found = found[matches(lower[found], pattern)]
        if not found.size:
            continue
        parts = lower[found].str.extract(f"^{pattern}$")
        days[found] = _assemble(parts)
        if spelling == _YEAR_LAST and not dayfirst:
            swapped = _assemble(parts.rename(columns={"day": "month", "month": "day"}))
            days[found] = np.where(dayfirst is False or swapped == days[found], swapped, np.nan)
    return days


def _assemble(parts: pd.DataFrame) -> FloatArray:
    """Days since 1970 from the named parts of each date. NaN for a day that the calendar lacks."""

    def number(name: str) -> FloatArray:
        codes, distinct = pd.factorize(parts[name])
        digits = pd.Index([_MONTHS.get(text, text) for text in distinct], dtype=object)
        return np.asarray(np.append(np.nan_to_num(parse_numbers(digits)), 0)[codes])

    month, day, hour = number("month"), number("day"), number("hour")
    months = ((number("year") - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = (
        start.astype("datetime64[D]").astype(float) for start in (months, months + np.timedelta64(1, "M"))
    )
    hour = np.where(parts["half"].isna(), hour, hour % 12 + 12 * parts["half"].isin(["pm"]))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (first + day <= following) & (hour <= 24)
    return np.where(valid, first + day - 1 + (hour + number("minute") / 60 + number("second") / 3600) / 24, np.nan)
