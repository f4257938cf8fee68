"""Columns as expressions see them: as numbers, as words, or as both where codes have labels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from msltreg._core import values
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import DataError, listing
from msltreg.data.columns.covariates import convert


class Operand(NamedTuple):
    """A column, or the value of an expression. True is 1, false is 0, and a missing number is NaN."""

    numbers: FloatArray | None
    words: pd.Categorical | None = None
    is_factor: bool = False  # as a covariate it is its words

    @classmethod
    def of(cls, column: pd.Series, value_labels: Mapping[Any, str]) -> Self:
        cells, fault = convert(column, str(column.name))
        if fault:
            raise DataError(fault)
        if not isinstance(cells, pd.Categorical):
            return cls(cells, _labelled(cells, value_labels) if value_labels else None)
        code = {label: code for code, label in value_labels.items()}
        codes = [code.get(level, level) for level in cells.categories]
        if any(isinstance(number, str) for number in codes):
            return cls(None, cells, is_factor=True)
        return cls(values.by_row(cells, np.array(codes, dtype=float)), cells, is_factor=True)

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """One after another, as the waves of an item are."""
        numbers = [np.full(part.size, np.nan) if part.missing.all() else part.numbers for part in parts]
        numeric = [part for part in numbers if part is not None]
        joined = np.concatenate(numeric) if len(numeric) == len(parts) else None
        if all(part.words is None for part in parts):
            return cls(joined)
        words = union_categoricals([part.as_words() for part in parts])
        return cls(joined, words, all(part.is_factor or part.missing.all() for part in parts) or joined is None)

    @property
    def size(self) -> int:
        return len(self.cells)

    @property
    def cells(self) -> Any:
        """Its values as a covariate."""
        return self.words if self.is_factor else self.numbers

    @property
    def missing(self) -> BoolArray:
        return np.asarray(pd.isna(self.cells))

    def as_numbers(self) -> FloatArray:
        if self.numbers is None:
            raise TypeError(f"it needs numbers where there is text ({listing(self.as_words().categories, 5)})")
        return self.numbers

    def as_words(self) -> pd.Categorical:
        return _labelled(self.as_numbers(), {}) if self.words is None else self.words

    def take(self, rows: IntArray) -> Self:
        numbers, words = (None if part is None else part[rows] for part in (self.numbers, self.words))
        return type(self)(numbers, words, self.is_factor)


def _labelled(numbers: FloatArray, value_labels: Mapping[Any, str]) -> pd.Categorical:
    """Numbers under their labels. One without a label stands for itself, and every label is a level."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    levels = [value_labels.get(code, code) for code in map(values.plain, distinct)] + list(value_labels.values())
    codes = np.where(np.isnan(numbers), -1, np.searchsorted(distinct, numbers))
    return values.relabel(pd.Categorical.from_codes(codes, range(len(levels))), levels)


class Scope:
    """The names that expressions may use. In a wide table, each of them has its rows once for each wave."""

    def __init__(self, frame: pd.DataFrame, n_waves: int = 1) -> None:
        self.frame = frame
        self.rows = np.tile(np.arange(len(frame)), n_waves)
        self.own: dict[str, Operand] = {}  # what is not a column of the frame, or takes the place of one

    def column(self, name: object, place: str) -> Operand:
        found = values.find_column(name, self.frame.columns, place)
        return Operand.of(self.frame[found], self.frame.attrs.get("value_labels", {}).get(found, {}))

    def find(self, name: str, place: str) -> Operand:
        if own := values.matching_columns(name, self.own):
            return self.own[str(own[0])]
        if not values.matching_columns(name, self.frame.columns):
            if name == "data_age":  # as in formulas
                return self.column("age", place).take(self.rows)
            raise values.no_column(name, [*self.own, *self.frame.columns], place)
        return self.column(name, place).take(self.rows)
