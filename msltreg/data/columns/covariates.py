"""The columns that a constructor does not consume, as float64 or as categoricals."""

from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from msltreg._core import fact, values
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import listing
from msltreg._core.notes import Note, phrase
from msltreg.data.columns.reader import ColumnReader, number_remedy
from msltreg.files import dates

RESERVED = ("age", "period", "duration")

_LIKE_A_NUMBER = r"[$€£]? ?[+-]?[\d.,' ]*\d(?:[eE][+-]?\d+)? ?[%$€£]?"
_MOST_LEVELS_TO_SORT = 10_000  # beyond this a column is free text, and the order of its levels is of no use


class Covariates(NamedTuple):
    """The covariates of some rows, and what the summary and the model must be told about them."""

    frame: pd.DataFrame
    faults: dict[str, str]  # why a column cannot be used; raised only when a model asks for it
    notes: list[str]
    namesakes: dict[str, str]  # the new name of each column that was called like a clock


def read_covariates(reader: ColumnReader, rows: IntArray, shared: Iterable[str] = ()) -> Covariates:
    """The given rows of every column that is not consumed, or is `shared` with the clock."""
    names = reader.frame.columns
    consumed = reader.consumed - {values.find_column(name, names, "a clock column") for name in shared}
    taken = {values.name_key(name) for name in names if name not in consumed}
    columns, faults, namesakes = {}, {}, {}
    notes: list[str] = []
    frame = pd.DataFrame(reader.frame, copy=False)
    frame.attrs = {}  # or pandas would copy the labels of all the columns for each of them
    for position, original in enumerate(names):
        if original in consumed:
            continue
        name = free_name(original, taken, notes)
        if values.name_key(original) in RESERVED:
            namesakes[values.name_key(original)] = name
        cells = frame.iloc[:, position]
        column, fault = convert(cells, str(original))
        reader.doubts.covariates[name] = reader.non_answers(cells)
        if cells.dtype.kind == "O" and not isinstance(column, pd.Categorical):
            reader.doubts.merged[name] = values.merging(values.to_text(cells).categories)
        if name in columns:
            fault = f"Several columns are called {name!r}. Rename them."
        columns[name] = column[rows]
        if fault:
            faults[name] = fault
    return Covariates(pd.DataFrame(columns, index=pd.RangeIndex(len(rows)), copy=False), faults, notes, namesakes)


def carry(
    covariates: pd.DataFrame,
    fillable: BoolArray,
    counts: BoolArray,
    row: str,
    notes: list[str],
    unreported: Collection[str] = (),
) -> pd.DataFrame:
    """Fill the missing covariates of the `fillable` rows from the row before, and note how many of those that count."""
    filled = covariates.copy(deep=False)
    for name in covariates.columns[covariates.isna().any()]:
        missing = covariates[name].isna().to_numpy()
        source = np.maximum.accumulate(np.where(missing & fillable, 0, np.arange(len(missing))))
        filled[name] = covariates[name].array[source]
        count = int(np.sum(missing & counts & filled[name].notna().to_numpy()))
        if count and name not in unreported:
            notes.append(
                Note(
                    "carried_forward",
                    "{missing} of {name!r} came from the {row} before.",
                    paper="We carried the last observation forward for missing covariates ({item}).",
                    missing=fact.count(count, "missing value"),
                    name=fact.variable(name),
                    row=row,
                    item=phrase("{n} of {name}", n=fact.count(count, "value"), name=fact.variable(name)),
                )
            )
    return filled


def free_name(original: Hashable, taken: set[str], notes: list[str]) -> str:
    """A covariate's name in formulas, where `age`, `period` and `duration` are taken."""
    name = values.name_key(original)
    if name not in RESERVED:
        return str(original).strip()
    while name in taken:
        name = f"data_{name}"
    taken.add(name)
    notes.append(
        Note(
            "renamed_column",
            "Column {original!r} is called {name!r} in formulas, where its own name has a fixed meaning.",
            paper="",
            original=fact.variable(original),
            name=fact.variable(name),
        )
    )
    return name


def convert(column: pd.Series, name: str) -> tuple[FloatArray | pd.Categorical, str | None]:
    """A column in its final type, and what is wrong with it, if anything."""
    if values.is_numeric(column) and not (column.dtype.kind in "iu" and (column.abs() >= 2**53).any()):
        return values.to_floats(column), None
    if values.is_categorical(column):
        return values.plain_levels(column), None
    if column.dtype.kind in "mM":
        days = dates.to_days(column)
        return dates.decimal_years(days) if column.dtype.kind == "M" else days / dates.DAYS_A_YEAR, None
    if pd.api.types.infer_dtype(column) == "boolean":
        return values.to_floats(column.astype("boolean")), None
    text = values.to_text(column)
    filled = values.without_blanks(text)
    numbers = values.parse_numbers(filled.categories)
    if not np.isnan(numbers).any():
        if not any(len(code) > 2 and code.isdigit() for code in values.merging(filled.categories)):
            return values.by_row(filled, numbers), None
        # Ids such as 007 and 7, or very long ones. In the order of numbers, on which seeded draws of PSUs depend.
        return filled.reorder_categories(filled.categories[np.lexsort((filled.categories, numbers))]), None
    if len(text.categories) <= _MOST_LEVELS_TO_SORT:
        text = text.reorder_categories(pd.Index(sorted(text.categories, key=values.natural_key), dtype=object))
    return text, _stray_words(filled, numbers, name) or case_fault(text.categories, name)


def _stray_words(text: pd.Categorical, numbers: FloatArray, name: str) -> str | None:
    numeric = values.matches(text.categories, _LIKE_A_NUMBER)
    if max(numeric.mean(), numeric[text.codes[text.codes >= 0]].mean()) < 0.5:
        return None
    stray = text.categories[np.isnan(numbers)].sort_values()
    return (
        f"Column {name!r} is mostly numbers, but also holds {listing(stray, most=5)}. {number_remedy(stray)} "
        f"If its values are levels, make it a categorical, as with read_table(..., categorical=[{name!r}])."
    )


def case_fault(labels: Iterable[object], name: str) -> str | None:
    """The message for labels such as F beside f, if there are any."""
    clashes = sorted(values.case_clashes(labels), key=values.natural_key)
    if not clashes:
        return None
    return (
        f"Column {name!r} holds {listing(clashes, most=6)}, which differ only in letter case, spacing or punctuation. "
        f"If they are the same, merge them with read_table(..., recode={{{name!r}: {{old: new}}}}). If not, make the "
        f"column a categorical, as with read_table(..., categorical=[{name!r}])."
    )
