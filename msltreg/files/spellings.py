"""How a file wrote the cells that were read as numbers.

Nothing in a file says whether 0410 or 250.00 is a number or a code. So a column of numerals is read as numbers, and its
distinct cells are kept in the frame's `attrs`, from which a constructor gets them back if it needs ids or codes. They
are kept as one JSON text, because pandas makes a deep copy of `attrs` at every operation.
"""

import json
import math
import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import values
from msltreg.files.cells import read_numbers

_KEY = "spellings"
_SAMPLE = 50
_MEASURED = re.compile(r"\.\d{4}")  # no code has so many decimals
_NOT_PLAIN = re.compile(r"\n *(?:[0+]\d|\.\d)|\.\d*0 *\n|\d\. *\n|\d[eE]\d")


def remember(raw: pd.DataFrame, frame: pd.DataFrame, as_written: Collection[str]) -> dict[str, str]:
    """The entry of `attrs` for the columns whose cells, as numbers, would be written otherwise, and those named."""
    kept = {}
    for name in frame:
        column = raw[name]
        if values.is_numeric(column) or values.is_categorical(column) or frame[name].dtype.kind in "bmM":
            continue
        if name not in as_written and _MEASURED.search(" ".join(map(str, column.to_numpy()[:_SAMPLE]))):
            continue
        cells = pd.unique(column.to_numpy()).tolist()
        texts = [cell for cell in cells if isinstance(cell, str)]
        if texts and (name in as_written or _NOT_PLAIN.search("\n".join(["", *texts, ""]))):
            numbers = [cell for cell in cells if type(cell) in (int, float) and math.isfinite(cell)]
            kept[name] = texts + numbers
    return {_KEY: json.dumps(kept)} if kept else {}


def forget(frame: pd.DataFrame, name: Hashable) -> None:
    """For a column that has been given new values."""
    if name in (kept := json.loads(frame.attrs.get(_KEY, "{}"))):
        frame.attrs = frame.attrs | {_KEY: json.dumps({key: cells for key, cells in kept.items() if key != name})}


@dataclass(frozen=True)
class Written:
    """A column of codes or ids as text."""

    text: pd.Categorical
    numbers: pd.Index  # the labels that were stored as numbers, so that any zeros at their ends are lost
    merged: list[str]  # codes such as 410.1 and 410.10, which the column no longer tells apart


class Spellings:
    """What a frame remembers of its file."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._cells: dict[Hashable, list[Any]] = json.loads(frame.attrs.get(_KEY, "{}"))

    def __deepcopy__(self, memo: object) -> "Spellings":
        return self  # nothing changes them

    def __contains__(self, name: Hashable) -> bool:
        return name in self._cells

    def written(self, column: pd.Series) -> Written:
        """The column as the file wrote it, if it still holds the file's values, and otherwise as it is."""
        text = values.to_text(column, missing=[""])
        if column.name in self and (found := _as_in_file(text, self._cells[column.name])):
            return found
        if values.is_numeric(column):
            return Written(text, text.categories, [])
        if pd.api.types.infer_dtype(column) == "string":
            return Written(text, text.categories[:0], [])
        codes, first = np.unique(text.codes, return_index=True)
        is_number = column.iloc[first].astype(object).map(pd.api.types.is_number).to_numpy(dtype=bool)
        return Written(text, text.categories[codes[is_number & (codes >= 0)]], [])


def _as_in_file(text: pd.Categorical, cells: list[Any]) -> Written | None:
    spelt = pd.Index([cell.strip() if type(cell) is str else str(values.plain(cell)) for cell in cells], dtype=object)
    stored = spelt[[type(cell) is not str for cell in cells]]
    labels = values.parse_numbers(text.categories)
    is_numeral = ~np.isnan(labels)
    if not is_numeral.any() or pd.Index(labels[is_numeral]).has_duplicates:  # the column has stayed text
        return Written(text, stored, [])
    spelt = spelt[~spelt.isin(text.categories[~is_numeral])]
    for mark in ".,":
        numbers = pd.Index(read_numbers(spelt, mark))
        first = ~numbers.duplicated()
        found = numbers[first].get_indexer(labels)
        if np.all(found[is_numeral] >= 0):
            restored = np.where(is_numeral, spelt[first][found], text.categories)
            repeated = spelt[numbers.isin(labels[is_numeral])] if numbers.has_duplicates else spelt[:0]
            merged = values.merging(repeated.str.replace(mark, ".").unique().sort_values())
            return Written(pd.Categorical.from_codes(text.codes, pd.Index(restored, dtype=object)), stored, merged)
    return None
