"""Giving columns of text their types. How the rest of the file spells numbers and dates settles a doubtful column."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from msltreg._core import fact, values
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import DataError, listing, warn
from msltreg._core.notes import Note
from msltreg.files import dates

_SPACERS = "'’ \u00a0\u202f\u2009"
_GROUPED = {".": f"[,{_SPACERS}]", ",": f"[.{_SPACERS}]"}  # what separates thousands, by decimal mark
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，＋－", "0123456789.,+-")
_SAMPLE = 50
_PLAIN_CHARACTERS = "".join(["0123456789.+-eE\n", *values.MISSING]).encode()
_POINT = re.compile(rb"\.\d|\d\.")
_SURE_DECIMAL = re.compile(rb"\.(?:\d\d?\n|\d{4})|\n-?0\.\d")  # a point that cannot separate thousands
_PADDED = re.compile(rb"\n0\d")
_MARKED = re.compile(r"\d[-/.,]\d")
_MOST_WITNESSES = 200
_SPREADSHEET_DIGITS = 1e15
_ABSENT = frozenset(values.MISSING)


@dataclass(frozen=True)
class Spelling:
    """How the file writes numbers and dates, as far as the user has said."""

    decimal: str | None
    dayfirst: bool | None
    last_year: int | None
    usual_point: bool  # whether 1.234 may be taken for a decimal without proof, as it may not among semicolons


def read_numbers(labels: pd.Index, decimal: str) -> FloatArray:
    """Text as numbers under one decimal mark, with or without separators of thousands. NaN where it is not one."""
    if not "".join(labels.to_numpy()).isascii():
        labels = labels.str.translate(_FULL_WIDTH)
    numbers = values.parse_numbers(labels)
    if decimal == ",":
        numbers[np.asarray(labels.str.contains(".", regex=False), dtype=bool)] = np.nan
    rest = np.flatnonzero(np.isnan(numbers))
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{_GROUPED[decimal]}\d{{2,3}})*{_GROUPED[decimal]}\d{{3}})"
    rest = rest[values.matches(labels[rest], rf"[-+−–]?{whole}(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?")]
    bare = labels[rest].str.replace(_GROUPED[decimal], "", regex=True).str.replace("[−–]", "-", regex=True)
    numbers[rest] = values.parse_numbers(bare.str.replace(",", "."))
    return numbers


def composed(text: pd.Categorical) -> pd.Categorical:
    """Text in which an accented letter is always one character, however it was typed."""
    labels = text.categories.tolist()
    if "".join(map(str, labels)).isascii():
        return text
    tidy = [unicodedata.normalize("NFC", x).strip("\ufeff\u200b") if isinstance(x, str) else x for x in labels]
    return values.relabel(text, tidy)


class TextColumn:
    """A column with text in it. In a spreadsheet, some of its cells may already be numbers or dates."""

    def __init__(self, column: pd.Series, missing: Collection[str]) -> None:
        self.name = column.name
        self.text = composed(values.to_text(column, missing))
        typed = np.zeros(len(column), dtype=bool)
        if pd.api.types.infer_dtype(column) not in ("string", "empty"):
            typed = column.map(lambda cell: not isinstance(cell, str)).to_numpy(dtype=bool)
        self.filled = values.without_blanks(self.text)
        self.labels = self.filled.categories
        self.typed = np.isin(np.arange(len(self.labels)), self.filled.codes[typed])  # by label

    @cached_property
    def readings(self) -> dict[str, FloatArray]:
        """The labels as numbers, under each decimal mark."""
        point = read_numbers(self.labels, ".")
        return {".": point, ",": np.where(self.typed, point, read_numbers(self.labels, ","))}

    @cached_property
    def proven_decimal(self) -> str | None:
        """The mark under which more of a mostly numeric column can be read."""
        point, comma = (int(np.sum(~np.isnan(self.readings[mark]))) for mark in ".,")
        if point == comma or 2 * max(point, comma) < len(self.labels):
            return None
        return "." if point > comma else ","

    @property
    def is_doubtful(self) -> bool:
        """Whether some label has two readings, and the column itself does not show which is meant."""
        if self.is_dated:
            unsure = dates.year_comes_last(self.labels) | dates.has_short_year(self.labels)
            return bool(unsure.any()) and not dates.day_orders(self.labels)
        point, comma = self.readings["."], self.readings[","]
        return not self.proven_decimal and bool(np.any((point < comma) | (point > comma)))

    def numbers(self, spelling: Spelling, proven: set[str]) -> FloatArray:
        """The labels as numbers, given the decimal marks `proven` anywhere in the file."""
        point, comma = self.readings["."], self.readings[","]
        if mark := spelling.decimal or self.proven_decimal:
            return self.readings[mark]
        doubtful = self.labels[(point < comma) | (point > comma)]
        has_points, has_commas = (doubtful.str.contains(sign, regex=False).any() for sign in ".,")
        # Where points are usual, a 1,2 in another column may be a list, and must not turn 65.125 into 65125.
        if len(proven) == 1 and not (proven == {","} and spelling.usual_point and has_points):
            return self.readings[next(iter(proven))]
        if has_commas or (has_points and (proven == {","} or not spelling.usual_point)):
            raise DataError(
                f"Column {self.name!r} holds {listing(doubtful, most=3)}, where the mark may be a decimal mark or may "
                "separate thousands. Name the decimal mark with read_table(..., decimal=',') or decimal='.'."
            )
        return point

    @cached_property
    def is_dated(self) -> bool:
        return bool(len(self.labels)) and bool(dates.look_like_dates(self.labels[:_SAMPLE]).mean() > 0.5)

    def date_labels(self, spelling: Spelling) -> pd.Index:
        return self.labels if spelling.last_year is None else dates.with_century(self.labels, spelling.last_year)

    def days(self, spelling: Spelling, proven: set[bool]) -> FloatArray:
        """The labels as days since 1970, given the orders of day and month `proven` anywhere in the file."""
        labels = self.date_labels(spelling)
        own = dates.day_orders(labels)
        if spelling.dayfirst is not None and own - {spelling.dayfirst}:
            wrong = labels[dates.year_comes_last(labels) & np.isnan(dates.parse_dates(labels, spelling.dayfirst))]
            raise DataError(
                f"Column {self.name!r} holds {listing(wrong, most=3)}, against dayfirst={spelling.dayfirst}."
            )
        if own and self.typed.any():
            warn(
                Note(
                    "dates_partly_text",
                    "Column {name!r} mixes dates with text that looks like dates. A spreadsheet does that when "
                    "it expects day and month in the other order, and then swaps them in the rest. Check them at the "
                    "source.",
                    name=fact.variable(self.name),
                )
            )
        orders = (own or proven) if spelling.dayfirst is None else {spelling.dayfirst}
        return dates.parse_dates(labels, next(iter(orders)) if len(orders) == 1 else None)


def plain_numbers(column: pd.Series, decimal: str | None) -> tuple[pd.Series, bool] | None:
    """A column of text such as 7, 22.5 and missing values, and whether it proves that the decimal mark is a point.

    It is read at once because it leaves nothing to decide. None for any other, which needs a look at each spelling.
    """
    cells = column.to_numpy()
    # Most other columns show it in their first cells, which saves a pass over the rest.
    if not cells.size or _read_at_once(cells[:_SAMPLE].tolist()) is None:
        return None
    codes, distinct = pd.factorize(cells)
    if (read := _read_at_once(distinct.tolist())) is None:
        return None
    lines, numbers = read
    has_point = b"." in lines and bool(_POINT.search(lines))
    if has_point and (decimal == "," or not _SURE_DECIMAL.search(lines)):
        return None
    if _PADDED.search(lines) or (np.abs(numbers) >= 2**53).any():  # ids, which as numbers might merge
        return None
    rows = np.append(numbers, np.nan)[codes]
    is_whole = (numbers % 1 == 0).all() and codes.min() >= 0
    return pd.Series(rows.astype(np.int64) if is_whole else rows, copy=False), has_point


def _read_at_once(cells: list[str]) -> tuple[bytes, FloatArray] | None:
    """The cells, each between two line ends, and as numbers."""
    try:
        lines = "\n".join(["", *cells, ""]).encode()
        if lines.translate(None, _PLAIN_CHARACTERS):
            return None
        absent = np.fromiter(map(_ABSENT.__contains__, cells), dtype=bool, count=len(cells))
        numbers = np.where(absent, "nan", np.array(cells, dtype=object)).astype(float)
    except (TypeError, ValueError):  # a short row, a spreadsheet's own numbers and dates, or text such as 1-2
        return None
    return (lines, numbers) if np.array_equal(np.isnan(numbers), absent) else None


def _proofs(columns: Iterable[TextColumn], spelling: Spelling) -> tuple[set[bool], set[str]]:
    """The orders of day and month, and the decimal marks, that these columns prove."""
    orders: set[bool] = set()
    marks: set[str] = set()
    for column in columns:
        if column.is_dated:
            orders |= dates.day_orders(column.date_labels(spelling))
        elif column.proven_decimal:
            marks.add(column.proven_decimal)
    return orders, marks


def _witnesses(others: pd.DataFrame) -> Iterable[TextColumn]:
    """Columns that were not asked for, but may show how the file spells numbers and dates."""
    marked = (column for _, column in others.items() if _MARKED.search(" ".join(map(str, column.unique()))))
    return (TextColumn(column, values.MISSING) for column in islice(marked, _MOST_WITNESSES))


def give_types(
    raw: Mapping[str, pd.Series], markers: Mapping[str, list[str]], spelling: Spelling, others: pd.DataFrame | None
) -> dict[str, pd.Series]:
    """Each column as numbers, dates or booleans if all of it can be read so, and otherwise as trimmed text."""
    plain = {name: read for name, column in raw.items() if (read := plain_numbers(column, spelling.decimal))}
    typed = {name: numbers for name, (numbers, _) in plain.items()}
    rest = {name: TextColumn(raw[name], [*values.MISSING, *markers[name]]) for name in raw if name not in typed}
    orders, marks = _proofs(rest.values(), spelling)
    marks |= {"." for _, proves_point in plain.values() if proves_point}
    if others is not None and any(c.is_doubtful for c in rest.values() if not (orders if c.is_dated else marks)):
        more_orders, more_marks = _proofs(_witnesses(others), spelling)
        orders, marks = orders or more_orders, marks or more_marks
    for name, column in rest.items():
        if column.is_dated:
            typed[name] = _as_dates(column, column.days(spelling, orders))
        else:
            typed[name] = _as_numbers(column, column.numbers(spelling, marks), spelling)
    return typed


def as_objects(text: pd.Categorical) -> pd.Series:
    return pd.Series(np.asarray(text, dtype=object), dtype=object)


def _as_dates(column: TextColumn, days: FloatArray) -> pd.Series:
    if not np.isnan(days).any():
        return dates.from_days(values.by_row(column.filled, days))
    # The constructor that uses the column will name the cells that are left.
    if len(dates.day_orders(column.labels)) > 1:
        return as_objects(column.text)
    readable = np.where(np.isnan(days), column.labels, dates.from_days(days).astype(str))
    return as_objects(values.relabel(column.filled, readable))


def _as_numbers(column: TextColumn, numbers: FloatArray, spelling: Spelling) -> pd.Series:
    labels, unread = column.labels, np.isnan(numbers)
    if unread.any():
        return _as_text(column, numbers, spelling)
    whole = bool(np.all(np.abs(numbers) < np.inf) and np.all(numbers % 1 == 0))
    if whole and np.any(np.abs(numbers[column.typed]) >= _SPREADSHEET_DIGITS):
        warn(
            Note(
                "long_spreadsheet_numbers",
                "Column {name!r} holds numbers of over 15 digits, and a spreadsheet keeps only 15. If they are ids, "
                "different people may have become one. Export them again, into cells that are formatted as text.",
                name=fact.variable(column.name),
            )
        )
    if whole and _are_ids(labels, numbers):
        return as_objects(column.text)
    filled = pd.Series(values.by_row(column.filled, numbers))
    return filled.astype(np.int64) if whole and filled.notna().all() else filled


def _as_text(column: TextColumn, numbers: FloatArray, spelling: Spelling) -> pd.Series:
    labels, unread = column.labels, np.isnan(numbers)
    if labels.str.lower().isin(["true", "false"]).all():
        truth = pd.Series(values.by_row(column.filled, np.asarray(labels.str.lower() == "true", dtype=float)))
        return truth if truth.isna().any() else truth.astype(bool)
    if spelling.decimal == "," and len(wrong := labels[unread & ~np.isnan(values.parse_numbers(labels))]):
        raise DataError(f"Column {column.name!r} holds {listing(wrong, most=3)}, against decimal=','.")
    if unread.mean() > 0.5 or _are_ids(labels[~unread], numbers[~unread]):
        return as_objects(column.text)
    # Only the stray words are left, for the message of whatever uses the column to name.
    readable = [label if np.isnan(x) else str(values.plain(x)) for label, x in zip(labels, numbers, strict=True)]
    return as_objects(values.relabel(column.filled, readable))


def _are_ids(labels: pd.Index, numbers: FloatArray) -> bool:
    """Whether these would merge as numbers, since they are very long or since labels such as 007 and 7 both occur."""
    if np.any(np.abs(numbers) >= 2**53):
        return True
    return len(np.unique(numbers)) < len(numbers) and bool(values.matches(labels, r"0\d+").any())


def formatted_dates(column: pd.Series, form: str, missing: Collection[str]) -> tuple[pd.Series, pd.Index]:
    """A column as dates in the strptime format `form`, and the labels that do not fit it."""
    text = values.without_blanks(values.to_text(column, missing))
    try:
        stamps = pd.to_datetime(pd.Series(text.categories, dtype=object), format=form, errors="coerce")
    except ValueError as error:
        raise DataError(f"date_format {form!r} is not a format such as '%Y%m%d': {error}") from None
    # Without separators 1112 would pass for 1 January, so digits alone must be written out in full.
    unfit = stamps.isna() | (values.matches(text.categories, r"\d+") & (stamps.dt.strftime(form) != text.categories))
    return dates.from_days(values.by_row(text, dates.to_days(stamps))), text.categories[unfit.to_numpy(dtype=bool)]
