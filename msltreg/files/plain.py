"""Columns of plain numbers, read at once because they leave nothing to decide."""

import io
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from msltreg._core.values import MISSING

_CHARACTERS = "".join(["0123456789.+-eE\n", *MISSING]).encode()
_POINT = re.compile(rb"\.\d|\d\.")
_SURE_DECIMAL = re.compile(rb"\.(?:\d\d?\n|\d{4})|\n-?0\.\d")  # a point that cannot separate thousands
_ID = re.compile(rb"\n(?:0\d|-\d{19})")  # padded, or so long that pandas may take it for its own missing value
_SAMPLE = 50
# Before 3.1, pandas' default parser may be off in the last bit. Since then it is exact, and the option is deprecated.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


class Plain(NamedTuple):
    numbers: pd.Series
    proves_point: bool  # that the file's decimal mark is a point


def plain_numbers(column: pd.Series, decimal: str | None) -> Plain | None:
    """A column of text such as 7, 22.5 and missing values. None for any other, which needs a look at each spelling."""
    cells = column.to_numpy()
    # Most other columns show it in their first cells, which saves a pass over the rest.
    if _read(cells[:_SAMPLE]) is None or (read := _read(cells)) is None:
        return None
    lines, numbers = read
    has_point = b"." in lines and bool(_POINT.search(lines))
    if has_point and (decimal == "," or not _SURE_DECIMAL.search(lines)):
        return None
    if _ID.search(lines) or (numbers.astype(float).abs() >= 2**53).any():  # ids, which as numbers might merge
        return None
    return Plain(numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers, has_point)


def _read(cells: np.ndarray) -> tuple[bytes, pd.Series] | None:
    """The cells, each between two line ends, and as numbers."""
    try:
        lines = "\n".join(["", *cells.tolist(), ""]).encode()
    except TypeError:  # a short row, or a spreadsheet's own numbers and dates
        return None
    if not cells.size or lines.translate(None, _CHARACTERS):
        return None
    numbers = pd.read_csv(
        io.BytesIO(lines[1:]),
        names=["cell"],
        na_values=list(MISSING),
        keep_default_na=False,
        skip_blank_lines=False,
        low_memory=False,
        **_EXACT,
    )["cell"]
    return (lines, numbers) if len(numbers) == len(cells) and numbers.dtype.kind in "if" else None
