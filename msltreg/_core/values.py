"""Cells as people type them: text, numbers, flags and missing values.

Text is handled as a categorical, so that each distinct spelling is looked at once however many rows hold it.
"""

import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import DataError, listing, suggestion
from msltreg._core.states import State

ColumnName = str | int | np.integer

# "None" and "unknown" are left out on purpose: they are as often a level as a missing value.
MISSING = ("", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NaT", "<NA>", "NULL", "null", "#NULL!", "\\N")
# These mean "missing" among numbers or dates, but may be a level among words.
BLANKS = ("-", "--", "–", "—", "na", "n.a.", "..", *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"))

FLAGS = {
    **dict.fromkeys(("1", "1.0", "yes", "y", "true", "t", "dead", "died", "deceased"), 1.0),
    **dict.fromkeys(("0", "0.0", "no", "n", "false", "f", "alive", "censored"), 0.0),
}

_NUMBER = r"(?i)[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity)"


def plain(label: object) -> State:
    """A label as a Python str or int. A float stays one only if it is not whole."""
    value = label.item() if isinstance(label, np.generic) else label
    if isinstance(value, int | float):
        return int(value) if float(value).is_integer() else value
    return str(value).strip()


def name_key(name: object) -> str:
    """What is left of a name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def matching_columns(name: object, columns: Collection[Hashable]) -> list[Hashable]:
    """The columns with exactly this name, or else those that differ from it only in letter case and stray spaces."""
    exact = [column for column in columns if column == name]
    return exact or [column for column in columns if name_key(column) == name_key(name)]


def no_column(name: object, columns: Collection[Hashable], argument: str = "") -> DataError:
    """The error for a column that is not there. `argument` is the one that named it, if that is known."""
    where = f"(given as {argument}). The columns are" if argument else "among"
    return DataError(f"There is no column {name!r} {where} {listing(columns, most=30)}.{suggestion(name, columns)}")


def find_column(name: object, columns: Iterable[Hashable], argument: str) -> Hashable:
    """The one column that `name` means."""
    names = list(columns)
    if not isinstance(name, ColumnName):
        raise DataError(f"{argument} must be the name of a column, not {type(name).__name__}.")
    found = matching_columns(name, names)
    if not found:
        raise no_column(name, names, argument)
    if found.count(name) > 1:
        raise DataError(f"There are several columns named {name!r}. Keep one.")
    if len(found) > 1:
        raise DataError(f"{name!r} (given as {argument}) could be any of the columns {listing(found)}. Rename them.")
    return found[0]


def as_list(labels: object) -> list[State]:
    """An argument that is no label, one label or several."""
    if isinstance(labels, Iterable) and not isinstance(labels, str):
        return [plain(label) for label in labels]
    return [] if labels is None else [plain(labels)]


def natural_key(label: object) -> tuple[float, list[str]]:
    """Sorts numbers by size, then text with 'stage 2' before 'stage 10'."""
    if isinstance(label, int | float):
        return label, []
    return np.inf, [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name_key(label)), str(label)]


def case_clashes(labels: Iterable[object]) -> list[str]:
    """The labels that differ from another only in letter case, spacing or a closing full stop."""
    texts = pd.Series(sorted({label for label in labels if isinstance(label, str)}), dtype=object)
    return list(texts[texts.map(lambda text: name_key(text).rstrip(".,;")).duplicated(keep=False)])


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def is_numeric(column: pd.Series) -> bool:
    """Whether the column's type holds real numbers or booleans."""
    return column.dtype.kind in "biuf"


def to_floats(column: pd.Series) -> FloatArray:
    """A numeric column as float64, with NaN for missing values."""
    values = np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    return widen(values) if column.dtype.kind == "f" and column.dtype.itemsize == 4 else values


def to_numbers(column: pd.Series) -> tuple[FloatArray, BoolArray]:
    """Any column as float64, however its numbers are stored, and the rows that hold something else and so are NaN."""
    if not is_numeric(column) and pd.api.types.infer_dtype(np.asarray(column)) == "boolean":
        column = column.astype("boolean")
    if is_numeric(column):
        return to_floats(column), np.zeros(len(column), dtype=bool)
    text = without_blanks(to_text(column))
    numbers = by_row(text, parse_numbers(text.categories))
    return numbers, np.isnan(numbers) & (text.codes >= 0)


def widen(values: FloatArray) -> FloatArray:
    """Single-precision numbers as the decimals that were typed: 65.1, not 65.09999847."""
    with np.errstate(all="ignore"):
        magnitude = np.floor(np.log10(np.abs(values)))
        widened = values
        for digits in (8, 7, 6):
            scale = 10.0 ** np.maximum(digits - 1 - magnitude, 0)
            short = np.round(values * scale) / scale
            widened = np.where(short.astype(np.float32) == values, short, widened)
    return widened


def relabel(text: pd.Categorical, labels: Iterable[object]) -> pd.Categorical:
    """`text` with one new label for each category. Equal labels merge, and None makes a missing value."""
    codes, merged = pd.factorize(pd.Series(labels, dtype=object))
    return pd.Categorical.from_codes(np.append(codes, -1)[text.codes], pd.Index(merged, dtype=object))


def plain_levels(column: pd.Series) -> pd.Categorical:
    """A categorical column with `plain` labels. An empty one is a missing value, as in any other column."""
    return relabel(column.array, [None if level == "" else level for level in map(plain, column.cat.categories)])


def to_text(column: pd.Series, missing: Collection[str] = MISSING) -> pd.Categorical:
    """Any column as trimmed text, without the markers of missing values."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # cells that hold lists
        codes, distinct = pd.factorize(column.astype(object).map(str))
    if column.dtype.kind in "iu" and set(missing) <= set(MISSING):  # there is nothing to trim or to merge
        return pd.Categorical.from_codes(codes, pd.Index(list(map(str, distinct.tolist())), dtype=object))
    labels = pd.Series(np.asarray(distinct, dtype=object), dtype=object)
    if pd.api.types.infer_dtype(labels) != "string":
        labels = labels.map(lambda value: str(plain(value) if isinstance(value, float) else value)).astype(object)
    labels = labels.str.strip()
    return relabel(pd.Categorical.from_codes(codes, labels.index), labels.mask(labels.isin(missing)))


def without_blanks(text: pd.Categorical) -> pd.Categorical:
    """Text that should hold numbers or dates, with dashes and the like as missing values."""
    blank = text.categories.isin(BLANKS)
    return relabel(text, text.categories.where(~blank)) if blank.any() else text


def by_row(text: pd.Categorical, values: FloatArray) -> FloatArray:
    """One value for each category, spread over the rows. Missing rows get NaN."""
    return np.asarray(np.append(values, np.nan)[text.codes])


def matches(labels: pd.Index, pattern: str) -> BoolArray:
    """Which labels are wholly of the form `pattern`."""
    return np.asarray(labels.str.fullmatch(pattern), dtype=bool)


def parse_numbers(labels: pd.Index) -> FloatArray:
    """Text as numbers, with NaN where it is not one."""
    with suppress(ValueError):
        if "_" not in "".join(labels.to_numpy()):  # Python reads 1_2 as 12
            return np.asarray(labels.to_numpy().astype(float))
    numbers = np.full(len(labels), np.nan)
    valid = matches(labels, _NUMBER)
    numbers[valid] = labels[valid].to_numpy().astype(float)
    return numbers


def merging(labels: pd.Index) -> list[str]:
    """The labels that differ as codes but not as numbers, such as 007 and 7, or 1.1 and 1.10.

    Programs write 7 as 7.0 in a column with gaps, so among whole numbers those two are taken for one code.
    """
    numbers = pd.Series(parse_numbers(labels), index=labels).dropna()
    are_whole = (numbers == numbers.round()).all()
    numbers = numbers[numbers.duplicated(keep=False)].sort_values(kind="stable")
    if are_whole:
        numbers = numbers[~numbers.index.str.removesuffix(".0").duplicated()]
    return list(numbers.index[numbers.duplicated(keep=False)])
