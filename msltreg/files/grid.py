"""Finding the table in a grid of cells, among titles, blank rows and footnotes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core.errors import DataError, counted, warn
from msltreg._core.values import name_key

Row = Sequence[object]

TOP = 200  # the rows that are searched for the header and the delimiter

_TOTAL = re.compile(r"(grand )?(totals?|sum)\W*")


def is_filled(cell: object) -> bool:
    return cell is not None and str(cell).strip() != ""


def find_header(rows: Sequence[Row], header: int | None) -> int:
    """The position of the row of column names: the first of the fullest rows, unless that one holds data."""
    if header is not None:
        if header > len(rows) or not any(map(is_filled, rows[header - 1])):
            raise DataError(f"header={header} names an empty row. Rows are counted from 1.")
        return header - 1
    top = rows[:TOP]
    sizes = [0 if row and str(row[0]).startswith("# ") else sum(map(is_filled, row)) for row in top]
    if not any(sizes):
        raise DataError("The file is empty: it has no row of column names.")
    fullest = sizes.index(max(sizes))
    if not _has_numbers(top[fullest]):
        return fullest
    # Some columns may have no name, such as row numbers. Or some names may be numbers, such as the years of waves.
    wordy = [n for n in range(fullest) if 2 * sizes[n] > sizes[fullest] and not _has_numbers(top[n][:2])]
    return max(wordy, key=lambda n: sizes[n], default=fullest)


def _has_numbers(row: Row) -> bool:
    return any(re.fullmatch(r"[-+]?[\d.,/: -]*\d", str(cell).strip()) for cell in row)


def to_frame(rows: Sequence[Row], header: int, notes: list[str]) -> pd.DataFrame:
    """The cells under the header, as objects. Whatever is left out, other than blanks, goes in the `notes`."""
    if titles := sum(any(map(is_filled, row)) for row in rows[:header]):
        notes.append(f"The column names are in row {header + 1} of the file, under {counted(titles, 'title row')}.")
    width = max(map(len, rows[header:]))
    cells = np.array(
        [(*row, *[None] * (width - len(row))) if len(row) < width else row for row in rows[header:]], object
    )
    names = [" ".join(str(cell).split()) if is_filled(cell) else "" for cell in cells[0]]
    body = _without_footer(_without_fillers(cells[1:], names, notes), notes)
    used = [n for n, name in enumerate(names) if name or any(map(is_filled, body[:, n]))]
    body = body if len(used) == width else body[:, used]
    return pd.DataFrame(body, columns=[names[n] or f"column_{n + 1}" for n in used], dtype=object, copy=False)


def _without_fillers(body: NDArray[Any], names: list[str], notes: list[str]) -> NDArray[Any]:
    """Drop blank rows and repeats of the header. Each column narrows the search, so few cells are looked at."""
    blank = repeated = np.arange(len(body))
    for position, name in enumerate(names):
        blank = blank[_texts(body[blank, position]) == ""]
        repeated = repeated[_texts(body[repeated, position]) == name]
    if repeated.size:
        notes.append(f"{counted(repeated.size, 'row')} of the file repeated the column names, and did not count.")
    return np.delete(body, np.concatenate([blank, repeated]), axis=0) if blank.size or repeated.size else body


def _texts(cells: NDArray[Any]) -> NDArray[Any]:
    return np.array(["" if cell is None else str(cell).strip() for cell in cells.tolist()], dtype=object)


def _without_footer(body: NDArray[Any], notes: list[str]) -> NDArray[Any]:
    """Drop closing rows that are a lone remark, or totals."""
    while len(body) > 1 and body.shape[1] > 2:
        filled = [str(cell).strip() for cell in body[-1] if is_filled(cell)]
        remark = len(filled) == 1 and is_filled(body[-1, 0]) and re.search(r"[^\W\d]{2}.* |^[#`]", filled[0])
        total = _TOTAL.fullmatch(name_key(filled[0])) and not np.any(body[:-1] == filled[0])
        if not remark and not total:
            break
        notes.append(f"A closing row of the file was read as {'totals' if total else 'a remark'}, and did not count.")
        if total:
            warn(f"The file's last row starts with {filled[0]!r}, so it is left out as a row of totals.")
        body = body[:-1]
    return body
