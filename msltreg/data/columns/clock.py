"""The clock, which turns every kind of time into an age in years."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import AGE_DECIMALS, FloatArray, round_ages
from msltreg._core.errors import DataError, check_choice, is_number, warn
from msltreg._core.notes import Note, phrase
from msltreg._core.values import name_key
from msltreg.data.columns.parts import Time, column_of
from msltreg.data.columns.reader import UNDATED, ColumnReader, Times
from msltreg.files.dates import DAYS_A_YEAR, decimal_years, parse_dates, to_days

PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": DAYS_A_YEAR / 7, "days": DAYS_A_YEAR}
OLDEST = 150  # beyond this the unit is wrong
OLDEST_KNOWN = 123
_FIRST_CALENDAR_YEAR = 1000  # smaller times of birth are on some study's own scale
LONGEST_STUDY = 60  # times from 0 that run beyond this many years are ages
_ENDS = ("exit", "stop")


class Clock:
    """Reads time columns as ages, by the arguments `unit`, `birth` and `baseline_age`."""

    def __init__(self, reader: ColumnReader, unit: str, birth: Time | None, baseline_age: str | None) -> None:
        check_choice("unit", unit, list(PER_YEAR), DataError)
        if birth is not None and baseline_age is not None:
            raise DataError("Give birth= (times are calendar times) or baseline_age= (they count from it), not both.")
        self._reader = reader
        self._unit = unit
        self._born = None if birth is None else self._fixed(reader.times(birth, "birth"))
        self._birth_year = birth["year"] if isinstance(birth, Mapping) else None
        self.starts: FloatArray | None = None  # the age at which each row begins, once that has been read
        self._baseline: Times | None = None
        self._baseline_date: FloatArray | None = None
        self._first: Times | None = None
        self._earliest = np.full(len(reader.ids), np.nan)  # each person's first time of observation, as read so far
        self._latest = 0.0
        if baseline_age is not None:
            self._baseline = self._fixed(Times(baseline_age, reader.numbers(baseline_age, "baseline_age"), "numbers"))

    def _fixed(self, times: Times) -> Times:
        """Check a column that describes the person, not the row."""
        reader = self._reader
        lowest = self._lowest(times)
        reader.require(np.isnan(lowest), times.column)
        reader.refuse(
            times.values > lowest + 10.0**-AGE_DECIMALS,
            f"Column {times.column!r} changes from row to row",
            "A person has one birth and one baseline age. If it is the age on each row, give it as the time instead.",
        )
        return times._replace(values=lowest)

    def _lowest(self, times: Times) -> FloatArray:
        """For each row, the lowest value that its person has."""
        return self._reader.by_person(np.fmin, times.values)[self._reader.person]

    @property
    def shared_columns(self) -> list[str]:
        """The clock's own columns that may also serve as covariates."""
        plain = [times.column for times in (self._born, self._baseline) if times and times.kind == "numbers"]
        return [*plain, self._birth_year] if isinstance(self._birth_year, str) else plain

    @property
    def default_entry(self) -> FloatArray:
        """The age at time 0: baseline, or else birth."""
        return round_ages(self._baseline.values) if self._baseline else np.zeros(len(self._reader))

    @property
    def baseline_name(self) -> str | None:
        return name_key(self._baseline.column) if self._baseline else None

    @property
    def _from_zero(self) -> bool:
        """Whether nothing ties the times to age, and most people are observed from time 0."""
        return self._born is None and self._baseline is None and bool(np.mean(self._earliest == 0) > 0.5)

    @property
    def since_entry(self) -> bool:
        """Whether the times read so far count from entry, as in a trial, and so need not be ages."""
        return self._from_zero and self._latest <= LONGEST_STUDY

    @property
    def scale(self) -> str:
        """What to call a point on this clock."""
        return "time" if self.since_entry else "age"

    @property
    def per_year(self) -> float:
        """How much the times rise in a year, as expressions see them. Dates and durations are decimal years there."""
        return PER_YEAR[self._unit] if self._first is None or self._first.kind == "numbers" else 1.0

    def check_unit(self) -> None:
        """Warn if a unit was given that no time has."""
        are_dates = all(times.kind == "dates" for times in (self._first, self._born) if times)
        if self._unit != "years" and self._first and are_dates:
            warn(
                Note(
                    "unit_of_dates",
                    "unit={unit!r} has no effect, because the times are dates. Ages and results are in years.",
                    unit=self._unit,
                )
            )

    @property
    def has_calendar(self) -> bool:
        """Whether a time is the same moment for everyone."""
        return self._born is not None or self._baseline_date is not None

    @property
    def origin(self) -> FloatArray:
        """Each row's age at the zero of the user's times, or in the year 0 if those are calendar times."""
        if (birth := self.birth) is not None:
            return -birth
        return -self._born.values / PER_YEAR[self._unit] if self._born else self.default_entry

    @property
    def birth(self) -> FloatArray | None:
        """Each row's time of birth in decimal years, if calendar time is known."""
        if self._baseline and self._baseline_date is not None:
            return decimal_years(self._baseline_date) - self._baseline.values
        if self._born is None:
            return None
        if self._born.kind == "dates":
            return decimal_years(self._born.values)
        if self._unit == "months":
            return 1900 + (self._born.values - 1) / 12  # century-month code 1 is January 1900
        return self._born.values if self._unit == "years" and self._born.values.min() >= _FIRST_CALENDAR_YEAR else None

    @property
    def note(self) -> Note:
        """How the times were read, which is a matter of layout and no method."""
        return Note("clock", "Times are {scale}.", paper="", scale=self._described())

    def _described(self) -> Note:
        kind = self._first.kind if self._first else "numbers"
        unit = self._unit if kind == "numbers" else kind
        if self._baseline:
            age = fact.variable(self._baseline.column)
            if kind == "dates":
                return phrase("dates, and {age!r} is the age at each person's first date", age=age)
            return phrase("{unit} since baseline, when the age was {age!r}", unit=unit, age=age)
        if self.since_entry:
            return phrase("{unit} since time 0, when observation starts. This time scale is called `age`", unit=unit)
        if self._born is None:
            return phrase("ages in {unit}", unit=unit)
        months = phrase(". For calendar time, months are read as century-month codes (1 is January 1900)")
        return phrase(
            "{times}; age is the time since {birth!r}{months}",
            times="dates" if kind == "dates" else f"in {unit}",
            birth=fact.variable(self._born.column),
            months=months if self._born.kind == "numbers" and self._unit == "months" else "",
        )

    def ages(self, name: Time, argument: str, *, first: bool = False, optional: bool = False) -> FloatArray:
        """Read a column of times at which people were observed.

        If it holds each person's `first` time, and as a date, that date is the baseline. It may have missing values
        only if `optional`.
        """
        times = self._reader.times(name, argument)
        if not optional:
            remedy = "Fill it in, for a survivor with the end of follow-up." if argument in _ENDS else "Fill it in."
            self._reader.require(np.isnan(times.values), times.column, remedy)
        if first and self._baseline and times.kind == "dates":
            self._baseline_date = self._lowest(times)
            self._reader.require(np.isnan(self._baseline_date), times.column)
        ages = self._checked(times)
        if first:
            self.starts = ages
        return ages

    def slack(self, name: Time, argument: str) -> FloatArray:
        """The years by which each of the times that were read from `name` may be out, for lack of a day or month."""
        return self._reader.rough.get((argument, column_of(name)), np.zeros(len(self._reader)))

    def ages_at(self, time: object, argument: str) -> FloatArray:
        """Each row's age at a time that is the same for everyone: a number, a date, or a date as text."""
        value = np.nan
        if isinstance(time, str):
            value = parse_dates(pd.Index([time.strip()], dtype=object), None)[0]
        elif isinstance(time, date | np.datetime64):
            value = to_days(pd.Series([pd.Timestamp(time)]))[0]
        elif is_number(time):
            value = float(time)
        if not np.isfinite(value):
            raise DataError(
                f"{argument} must be a column, a number or a clear date such as '2012-12-31', not {time!r}."
            )
        kind = "numbers" if is_number(time) else "dates"
        return self._checked(Times(f"{argument}={time}", np.full(len(self._reader), value), kind))

    def entry_at_zero(self) -> FloatArray:
        """Each row's age at entry, where everyone is observed from time 0."""
        self._earliest[self._reader.person] = self.starts = self.default_entry
        return self.default_entry

    def event_ages(self, name: Time, argument: str) -> FloatArray:
        """Read a column of times that may be missing, or lie outside observation."""
        ages = self._convert(self._reader.times(name, argument))
        remedy = (
            f"If that is a code for 'never', leave the cells empty or use read_table(..., missing=[...]). {UNDATED}"
        )
        if self.since_entry:  # a time below 0 is before entry, unless so few values are shared that they must be codes
            early = ages <= -1
            if len(np.unique(ages[early])) <= min(3, early.sum() / 3):
                self._reader.refuse(early, f"Column {name!r} repeats the same time below 0", remedy)
            return ages
        # A baseline age in completed years can put an event in infancy a little below 0.
        self._reader.refuse(ages <= -1, f"Column {name!r} gives a time before birth", remedy)
        return np.maximum(ages, 0)

    def _convert(self, times: Times) -> FloatArray:
        if np.isnan(times.values).all():
            return times.values
        self._first = self._first or times
        calendar = self._born is not None and self.birth is not None  # then dates and calendar years may mix
        if not calendar and (times.kind == "dates") != (self._first.kind == "dates"):
            raise DataError(
                f"One of the columns {self._first.column!r} and {times.column!r} holds dates and the other does not. "
                "Put all times on one clock."
            )
        if times.kind == "dates":
            return round_ages(self._ages_at_dates(times))
        years = times.values / PER_YEAR[self._unit if times.kind == "numbers" else "days"]
        if self._born is None:
            return round_ages(years + self._baseline.values if self._baseline else years)
        if self._born.kind == "numbers":
            return round_ages(years - self._born.values / PER_YEAR[self._unit])
        if self._unit != "years":
            raise DataError(
                f"Column {self._born.column!r} holds dates but {times.column!r} holds {self._unit}. With birth=, "
                "times must be dates or calendar years. If they count from baseline, use baseline_age= instead."
            )
        return round_ages(years - decimal_years(self._born.values))

    def _ages_at_dates(self, times: Times) -> FloatArray:
        if self._born and self._born.kind == "dates":
            return (times.values - self._born.values) / DAYS_A_YEAR
        birth = self.birth
        if birth is None:
            raise DataError(
                f"Column {times.column!r} holds dates, which give no ages by themselves. Name a column of birth dates "
                "or years as birth=, or the age at the date of entry as baseline_age= along with that date."
            )
        return decimal_years(times.values) - birth

    def _checked(self, times: Times) -> FloatArray:
        ages = self._convert(times)
        oldest = np.fmax.reduce(ages)
        np.fmin.at(self._earliest, self._reader.person, np.maximum(ages, 0))
        self._latest = float(np.fmax(self._latest, oldest))
        if self._from_zero:
            problem = "a time below 0"
            remedy = "Observation starts at 0. Look for a missing-value code such as -9."
        else:
            problem = "an age below 0"
            remedy = "Check birth= and baseline_age=, and look for a missing-value code such as -9."
        self._reader.refuse(ages < 0, f"Column {times.column!r} gives {problem}", remedy)
        if oldest > OLDEST_KNOWN:
            problem = phrase(
                "Column {name!r} gives {noun} of up to {oldest:,.0f} years",
                name=fact.variable(times.column),
                noun="times" if self._from_zero else "ages",
                oldest=oldest,
            )
            advice = fact.setting(self._unit_advice(times, ages))
            self._reader.refuse(ages > OLDEST, problem, advice.value)
            warn(
                Note(
                    "implausible_ages",
                    "{problem}, older than anyone has been. {advice}",
                    problem=problem,
                    advice=advice,
                )
            )
        return ages

    def _unit_advice(self, times: Times, ages: FloatArray) -> str:
        codes = "Look also for a missing-value code such as 999."
        if times.kind != "numbers":
            return "Check the times of birth, and look for a date such as 9999-12-31 that stands for 'none'."
        if self._born is None and np.nanmin(times.values) > 1800 and np.nanmax(times.values) < 2200:
            return "If these are calendar years, name the column of birth years as birth=."
        origin = self.default_entry
        elapsed = (ages - origin) * PER_YEAR[self._unit]
        fitting = [f"unit={unit!r}" for unit, n in PER_YEAR.items() if np.nanmax(origin + elapsed / n) <= OLDEST_KNOWN]
        if not fitting:
            return f"If these are dates such as 20010304, use read_table(..., date_format=...). {codes}"
        return f"Times were read as {self._unit}; if they are not, pass {' or '.join(fitting)}. {codes}"
