"""The user's table: finding its columns, reading them as the right kind of value, and naming its faulty rows."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core import fact, values
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import DataError, counted, is_number, listing, silenced, warn
from msltreg._core.notes import Note, phrase
from msltreg.data.columns import parts
from msltreg.data.columns.nonanswers import (
    DoubtfulCodes,
    NonAnswers,
    held_by,
    merged_error,
    non_answers,
    warn_of_non_answers,
)
from msltreg.data.columns.parts import Parts, Time
from msltreg.files import dates, read_table
from msltreg.files.reader import read_with_codes
from msltreg.files.spellings import Spellings

Table = Any  # a pandas, Polars or Arrow table, or the path of a file

_KEEP_THEM = "Leaving those rows out would bias the rates if it is missing because of what happened after entry."
_MAY_BE_UNDATED = ("time", "times", "death")  # panels have rules for visits and deaths without a date
UNDATED = "An empty time of onset or death means that it never happened, so give an undated one its likeliest time."


class Times(NamedTuple):
    """A time column: plain numbers in the user's unit, or days since 1970 ("dates"), or a number of days."""

    column: str
    values: FloatArray
    kind: str  # "numbers", "dates" or "days"
    slack: FloatArray | float = 0.0  # the years by which a date without its day or month may be out


def to_pandas(table: Table) -> pd.DataFrame:
    """Whatever a constructor was given, as a data frame."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, str | PathLike):
        return read_table(table)
    if hasattr(table, "collect"):  # a lazy Polars frame
        table = table.collect()
    if hasattr(table, "to_pandas"):
        return table.to_pandas()
    raise DataError(f"The data must be a pandas, Polars or Arrow table or a file's path, not {type(table).__name__}.")


class ColumnReader:
    """A table being read. It remembers which columns were consumed, because the rest are covariates."""

    def __init__(self, table: Table, id: str | None, source: Table = None) -> None:
        """`source` is what the user gave, if the `table` was made from that."""
        self.frame = to_pandas(table)
        self._source = table if source is None else source
        self.spellings = Spellings(self.frame)
        self.doubts = DoubtfulCodes(spellings=self.spellings)
        if self.frame.empty:
            raise DataError("The data are empty: there are no rows. Check the file, or the filter that made them.")
        self.consumed: set[Hashable] = set()
        self.roles: dict[str, str] = {}  # the argument that first named each column, by the key of its name
        self.rough: dict[tuple[str, str], FloatArray] = {}  # the slack of each (argument, column) of dates in parts
        self.ids: NDArray[Any] = np.arange(1, len(self) + 1)
        self.written_ids: NDArray[Any] = self.ids  # as text, where the file is known to have had zeros in front
        self.person: IntArray = np.arange(len(self))
        self._id_noun = "row numbers"
        if id is not None:
            self._identify(id)

    def __len__(self) -> int:
        return len(self.frame)

    def _identify(self, name: str) -> None:
        column, written = self._unmerged(self.column(name, "id"))
        keys = column if values.is_numeric(column) else np.asarray(values.to_text(column, missing=[""]), dtype=object)
        person, distinct = pd.factorize(keys, sort=True)
        self.refuse(person < 0, f"Column {name!r} has no id", "Give every row the id of its person.")
        ids = np.asarray(distinct)
        whole = ids.dtype.kind == "f" and np.all(np.abs(ids) < 2**53) and np.all(ids % 1 == 0)
        if ids.dtype.kind == "f" and not whole and len(ids) < len(self) and written is None:
            warn(
                Note(
                    "decimal_ids",
                    "The ids in column {name!r} are read as decimal numbers, so 1.1 and 1.10, or two very long ids, "
                    "would be one person. Read them as text, as with read_table(..., categorical=[{name!r}]).",
                    name=fact.variable(name),
                )
            )
        self.ids = self.written_ids = ids.astype(np.int64) if whole else ids
        if written is not None:
            self.written_ids = np.empty(len(ids), dtype=object)
            self.written_ids[person] = np.asarray(written, dtype=object)
        self.person = person
        self._id_noun = "ids"

    def _unmerged(self, column: pd.Series) -> tuple[pd.Series, pd.Categorical | None]:
        """A column of ids or labels, and how the file wrote them, if that is known.

        If some that the file tells apart have become one number, the column is read again.
        """
        if column.name not in self.spellings:
            return column, None
        written = self.spellings.written(column)
        if not written.merged:
            return column, None if len(written.numbers) else written.text
        if not isinstance(self._source, str | PathLike):
            raise merged_error(column.name, written.merged)
        with silenced():  # its warnings were given at the first reading
            again = read_with_codes(self._source, codes=[str(column.name)])
        column = again[column.name].astype(object).loc[column.index]
        return column, values.to_text(column)

    def restrict(self, people: BoolArray) -> None:
        """Go on with the rows of these people only."""
        rows = people[self.person]
        self.frame = self.frame[rows].copy(deep=False)
        self.ids, self.written_ids = self.ids[people], self.written_ids[people]
        self.person = (np.cumsum(people) - 1)[self.person[rows]]

    def refuse(self, faulty: BoolArray, problem: str, remedy: str, rows: IntArray | None = None) -> None:
        """Raise if any row is `faulty`. `rows` gives each entry's row in the table, where they are not in its order."""
        if faulty.any():
            people = np.unique(self.person[faulty if rows is None else rows[faulty]])
            count = counted(len(people), "person", "people") if self._id_noun == "ids" else counted(len(people), "row")
            raise DataError(f"{problem} for {count} ({self._id_noun}: {listing(self.ids[people], most=5)}). {remedy}")

    def require(self, missing: BoolArray, name: str, remedy: str = "Fill it in.") -> None:
        """Raise if a value that every row needs is missing."""
        self.refuse(missing, f"Column {name!r} has a missing value", f"{remedy} {_KEEP_THEM}")

    def one_row_each(self, remedy: str) -> IntArray:
        """The row of each person, in a table that must have just one."""
        self.refuse(np.bincount(self.person)[self.person] > 1, "The id is repeated", remedy)
        return np.argsort(self.person)

    def column(self, name: str, argument: str) -> pd.Series:
        """Consume a column."""
        found = values.find_column(name, self.frame.columns, argument)
        self.consumed.add(found)
        self.roles.setdefault(values.name_key(found), argument)
        return self.frame[found]

    def by_person(self, reduce: np.ufunc, times: FloatArray, rows: IntArray | slice = slice(None)) -> FloatArray:
        """Each person's earliest (`np.fmin`) or latest (`np.fmax`) of the `times` of these rows; NaN without any."""
        reduced = np.full(len(self.ids), np.nan)
        reduce.at(reduced, self.person[rows], times)
        return reduced

    def _value_labels(self, column: pd.Series) -> dict[Any, str]:
        return dict(self.frame.attrs.get("value_labels", {}).get(column.name, {}))

    def non_answers(self, *columns: pd.Series) -> NonAnswers:
        """The codes of these columns that the file labels as no answer."""
        found = [non_answers(self._value_labels(column), column) for column in columns]
        return {code: label for codes in found for code, label in codes.items()}

    def check_alike(self, columns: Sequence[pd.Series]) -> None:
        """Refuse to pool a column of value labels with one that kept its codes, where 1 and 'healthy' would differ."""
        labelled = [column for column in columns if values.is_categorical(column) and self._value_labels(column)]
        codes = [code for one in labelled for code, label in self._value_labels(one).items() if label != str(code)]
        for column in columns:
            if values.is_numeric(column) and column.isin(codes).any():
                bare = sorted(set(map(values.plain, column.dropna().unique())) - set(self._value_labels(column)))
                raise DataError(
                    f"Column {labelled[0].name!r} holds value labels but {column.name!r} holds their codes, because "
                    f"some have no label ({listing(bare, most=5)}). Use the codes of both with read_table(..., "
                    "labels=False), or if those mean 'missing' use read_table(..., missing=[...])."
                )

    def _codes(self, column: pd.Series) -> pd.Series:
        """The numbers behind a column that `read_table` gave value labels; any other column as it is."""
        # Labels that are numbers are not text, so they stay.
        codes = {label: code for code, label in self._value_labels(column).items()}
        if values.is_categorical(column) and set(column.cat.categories) <= set(codes):
            return column.astype(object).map(codes)
        return column

    def _refuse_text(self, text: pd.Categorical, parsed: FloatArray, name: str, wanted: str, remedy: str) -> None:
        unread = np.isnan(parsed)
        problem = f"Column {name!r} must hold {wanted}, but has {listing(text.categories[unread], most=5)}"
        self.refuse(np.append(unread, False)[text.codes], problem, remedy)

    def numbers(self, name: str, argument: str, advice: str = "") -> FloatArray:
        """A column of finite numbers, with NaN for missing values. `advice` adds to the remedy for other text."""
        cells = self.column(name, argument)
        column = self._codes(cells)
        numbers, unread = values.to_numbers(column)
        use = phrase("count as numbers in {argument}", argument=fact.setting(argument))
        warn_of_non_answers(name, held_by(numbers, self.non_answers(cells)), use)
        if unread.any():
            text = values.to_text(column[unread]).categories
            problem = f"Column {name!r} must hold numbers, but has {listing(text, most=5)}"
            self.refuse(unread, problem, f"{number_remedy(text)} {advice}".strip())
        self.refuse(np.isinf(numbers), f"Column {name!r} is infinite", "Give a finite number.")
        return numbers

    def times(self, name: Time, argument: str) -> Times:
        """A column of numbers, dates or durations, or the columns of a date's parts, with NaN for missing values."""
        if isinstance(name, Mapping):
            return self._from_parts(name, argument)
        column = self._codes(self.column(name, argument))
        if column.dtype.kind in "mM":
            return Times(name, dates.to_days(column), "dates" if column.dtype.kind == "M" else "days")
        if not values.is_numeric(column):
            text = values.without_blanks(values.to_text(column))
            labels = text.categories
            if np.isfinite(parts.months_and_years(labels[:200])[0]).any():
                return self._from_months(text, name, argument)
            if dates.look_like_dates(labels[:200]).any():
                orders = dates.day_orders(labels)
                days = dates.parse_dates(labels, orders.pop() if len(orders) == 1 else None)
                self._refuse_text(text, days, name, "clear dates", f"{_date_remedy(labels[np.isnan(days)])} {UNDATED}")
                return Times(name, values.by_row(text, days), "dates")
        return Times(name, self.numbers(name, argument, UNDATED), "numbers")

    def _from_months(self, text: pd.Categorical, name: str, argument: str) -> Times:
        """Dates such as 03/1931, among which some may have their day."""
        year, month = parts.months_and_years(text.categories)
        days, slack = parts.assemble(year, month, np.full(len(year), np.nan))
        days = np.where(np.isnan(days), dates.parse_dates(text.categories, None), days)
        self._refuse_text(text, days, name, "months and years", number_remedy(text.categories[np.isnan(days)]))
        self.rough[argument, name] = np.nan_to_num(values.by_row(text, slack))
        return Times(name, values.by_row(text, days), "dates", self.rough[argument, name])

    def _from_parts(self, given: Parts, argument: str) -> Times:
        parts.check_parts(given, argument)
        year, month, day = (self.date_part(given, part, argument) for part in parts.PARTS)
        name = str(given["year"])
        if argument not in _MAY_BE_UNDATED:
            problem = f"Column {name!r} has no year, although the month is known,"
            self.refuse(np.isnan(year) & ~np.isnan(month) & isinstance(given.get("month"), str), problem, UNDATED)
        days, slack = parts.assemble(year, month, day)
        problem = f"Column {given.get('day')!r} gives a day that its month does not have"
        self.refuse(np.isnan(days) & ~np.isnan(year), problem, "Correct it, or leave the day empty.")
        self.rough[argument, name] = slack
        return Times(name, days, "dates", slack)

    def date_part(self, given: Parts, part: str, argument: str) -> FloatArray:
        """The year, month or day of each row, from a column or one number. NaN where it is not given."""
        name = given.get(part)
        if name is None or is_number(name):
            numbers = np.full(len(self), name, dtype=float)
        elif part == "month" and not values.is_numeric(column := self._codes(self.column(str(name), argument))):
            text = values.without_blanks(values.to_text(column))
            months = parts.month_numbers(text.categories)
            self._refuse_text(text, months, str(name), "months", number_remedy(text.categories[np.isnan(months)]))
            numbers = values.by_row(text, months)
        else:
            numbers = self.numbers(name, argument)  # type: ignore[arg-type]
        wrong = ~np.isnan(numbers) & ~parts.is_valid(part, numbers)
        found = listing(map(values.plain, np.unique(numbers[wrong])), 3)
        remedy = (
            f"Write years in full. If it is a code for 'not known', use read_table(..., missing={{{name!r}: [...]}})."
        )
        self.refuse(wrong, f"The {part} of {argument} ({name!r}) is {found}", remedy)
        return numbers

    def forget_assumed(self, arguments: Sequence[str], rows: IntArray) -> None:
        """These rows' rough dates are read as intervals after all, so that no middle is assumed."""
        for key in (key for key in self.rough if key[0] in arguments):
            self.rough[key] = np.where(np.isin(np.arange(len(self)), rows), 0.0, self.rough[key])

    def rough_dates(self) -> Iterator[tuple[str, fact.Fact, str, str]]:
        """An argument, how many of its dates lacked a part, that part, and the span whose middle they took."""
        for argument in dict.fromkeys(argument for argument, _ in self.rough):
            slack = np.concatenate([slack for (role, _), slack in self.rough.items() if role == argument])
            for width, part, span in ((parts.HALF_A_MONTH, "day", "month"), (parts.HALF_A_YEAR, "month", "year")):
                if count := np.sum(slack == width):
                    yield argument, fact.count(count, "date"), part, span

    def assumed_dates(self) -> list[str]:
        return [
            Note(
                "incomplete_dates",
                "In {argument}, {dates} without a {part} took the middle of the {span}.",
                paper="We placed dates without a {part} at the middle of the {span} ({item}).",
                argument=fact.setting(argument),
                dates=dates,
                part=part,
                span=span,
                item=phrase(
                    "{dates} of {what}",
                    dates=dates,
                    what="visits" if argument in ("time", "times") else fact.setting(argument),
                ),
            )
            for argument, dates, part, span in self.rough_dates()
        ]

    def holds_times(self, name: str, argument: str) -> bool:
        """Whether a column that may be a flag has dates, or numbers other than a few small codes, instead."""
        column = self._codes(self.column(name, argument))
        if column.dtype.kind in "mM":
            return True
        labels = values.without_blanks(values.to_text(column.drop_duplicates())).categories
        numbers = values.parse_numbers(labels)
        is_code = np.isin(numbers, [*range(-9, 10), 99, 999])
        return bool(np.any(np.isfinite(numbers) & ~is_code) or dates.look_like_dates(labels[:200]).any())

    def flags(self, name: str, argument: str, *, optional: bool = False) -> BoolArray:
        """A column of 0 and 1, or of words such as yes and no. If it is `optional`, a missing value counts as 0."""
        column = self.column(name, argument)
        words = text = values.to_text(column)
        if not text.categories.str.lower().isin(values.FLAGS).all():
            text = values.to_text(self._codes(column))
        parsed = _flag_values(text)
        remedy = (
            f"Recode it so that 1 means that it happened, as with read_table(..., recode={{{name!r}: {{old: new}}}}). "
            "Causes of death go in a column of their own, named as cause=."
        )
        self._refuse_text(text, parsed, name, "0 and 1, or yes and no", remedy)
        remedy = "Fill it in, with 0 where it is not known to have happened by that time."
        self.require((text.codes < 0) & (not optional), name, remedy)
        flags = values.by_row(text, parsed)
        self.refuse(
            values.by_row(words, _flag_values(words)) == 1 - flags,
            f"The labels of column {name!r} ({listing(words.categories)}) say the opposite of their codes",
            "Recode the labels so that 1 means that it happened, as with read_table(..., "
            f"recode={{{name!r}: {{old: new}}}}).",
        )
        return np.asarray(flags == 1)

    def labels(self, name: str, argument: str) -> pd.Categorical:
        """A column of states as plain labels. It is `ordered` if the user gave the order, as a categorical."""
        column = self.column(name, argument)
        self.doubts.states[name] = self.non_answers(column)
        column, written = self._unmerged(column)
        if argument == "cause" and written is not None and not values.is_categorical(column):
            column = column if is_numbering(written.categories) else pd.Series(np.asarray(written, dtype=object))
        if values.is_categorical(column):
            return values.plain_levels(column).as_ordered()
        codes, distinct = pd.factorize(column)
        labels = [values.plain(label) for label in distinct]
        text = pd.Categorical.from_codes(codes, range(len(labels)))
        return values.relabel(text, [None if label in values.MISSING else label for label in labels])


def is_numbering(labels: pd.Index) -> bool:
    """Whether the numerals among these labels only number some classes, as 01, 02 and 1.0, 2.0 do."""
    numerals = labels[~np.isnan(values.parse_numbers(labels))]
    return bool(values.matches(numerals, r"0\d|-?(?:0|[1-9]\d*)(?:\.0)?").all())


def _flag_values(text: pd.Categorical) -> FloatArray:
    return np.array([values.FLAGS.get(label.lower(), np.nan) for label in text.categories])


def number_remedy(unread: pd.Index) -> str:
    """What to do about text in a column of numbers."""
    if values.matches(unread, r"[+-]?[\d.,' ]*\d").any():
        return "If these are numbers, name the decimal mark with read_table(..., decimal=',') or decimal='.'."
    return f"Correct the cells, or if they mean 'missing' use read_table(..., missing=[{listing(unread[:3])}])."


def _date_remedy(unread: pd.Index) -> str:
    if dates.has_short_year(unread).any():
        return "The century is not given. Write years in full, or use read_table(..., dayfirst=..., last_year=...)."
    if np.isfinite(np.fmax(dates.parse_dates(unread, True), dates.parse_dates(unread, False))).any():
        return "The day may come before or after the month. Say which with read_table(..., dayfirst=True) or False."
    return "Correct the cells, or use read_table(..., missing=[...]) for markers and date_format= for other spellings."
