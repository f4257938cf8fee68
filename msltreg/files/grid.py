"""Finding the table in a grid of cells, among titles, blank rows and footnotes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core import fact
from msltreg._core.arrays import IntArray
from msltreg._core.errors import warn
from msltreg._core.notes import Note
from msltreg._core.values import name_key
from msltreg.files.header import Row, is_filled, texts

_TOTAL = re.compile(r"(grand )?(totals?|sum)\W*")
_UNIT = re.compile(r"[-–—]+|\(\D[^()]*\)|\[\D[^\[\]]*\]")


def to_frame(rows: Sequence[Row], header: int, names: list[str], notes: list[str], aloud: bool = True) -> pd.DataFrame:
    """The cells under the header, as objects. Whatever is left out, other than blanks, goes in the `notes`.

    `attrs` holds each column's position in the file, and the headings above blocks that repeat the same names.
    """
    note_titles(rows, header, notes)
    body, names = _padded(rows[header + 1 :], names)
    kept = _data_rows(body, names, notes, aloud)
    body = body if len(kept) == len(body) else body[kept]
    used = [n for n, name in enumerate(names) if name or any(map(is_filled, body[:, n]))]
    body = body if len(used) == len(names) else body[:, used]
    frame = pd.DataFrame(body, columns=[names[n] or f"column_{n + 1}" for n in used], dtype=object, copy=False)
    headings = _headings(rows[header - 1], names) if header > 0 else {}
    frame.attrs = {"positions": used, "headings": {used.index(n): text for n, text in headings.items()}}
    return frame


def note_titles(rows: Sequence[Row], header: int, notes: list[str]) -> None:
    """Count the rows above the header."""
    if titles := sum(any(map(is_filled, row)) for row in rows[: max(header, 0)]):
        notes.append(
            Note(
                "title_rows",
                "The column names are in row {row} of the file, under {titles}.",
                row=header + 1,
                titles=fact.count(titles, "title row"),
            )
        )


def data_rows(rows: Sequence[Row], names: list[str], notes: list[str]) -> IntArray:
    """The positions of the rows that hold data, among rows that include the table's first and last."""
    return _data_rows(*_padded(rows, names), notes, aloud=True)


def _padded(rows: Sequence[Row], names: list[str]) -> tuple[NDArray[Any], list[str]]:
    width = max(len(names), max(map(len, rows), default=0))
    cells = np.array([(*row, *[None] * (width - len(row))) if len(row) < width else row for row in rows], object)
    return cells.reshape(len(rows), width), [*names, *[""] * (width - len(names))]


def _headings(above: Row, names: list[str]) -> dict[int, str]:
    """The heading over each repeated name, where tables stand side by side, such as those of males and females."""
    starts = {n: text for n, text in enumerate(texts(above)) if name_key(text) not in ("", "age")}
    places: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        places.setdefault(name, []).append(position)
    blocks = [own for name, own in places.items() if name and len(own) == len(starts) > 1]
    if not blocks or any(start <= blocks[-1][n] for n, start in enumerate(list(starts)[1:])):
        return {}
    return {position: text for own in blocks for position, text in zip(own, starts.values(), strict=True)}


def _data_rows(body: NDArray[Any], names: list[str], notes: list[str], aloud: bool) -> IntArray:
    """Drop blank rows, units, repeats of the header and the footer. Each column narrows the search."""
    blank = np.arange(len(body))
    repeated = blank if any(names) else blank[:0]
    for position, name in enumerate(names):
        if blank.size or repeated.size:
            blank = blank[_texts(body[blank, position]) == ""]
            repeated = repeated[_texts(body[repeated, position]) == name]
    if repeated.size:
        notes.append(
            Note(
                "repeated_header",
                "{rows} of the file repeated the column names, and did not count.",
                paper="We disregarded {rows} of the file that repeated the column names.",
                rows=fact.count(repeated.size, "row"),
            )
        )
    kept = np.delete(np.arange(len(body)), np.concatenate([blank, repeated]))
    if len(kept) > 1 and kept[0] == 0 and len(names) > 2 and any(names) and _holds_units(body[0]):
        notes.append(Note("row_of_units", "The row under the column names was read as their units, and did not count."))
        kept = kept[1:]
    return _without_footer(body, kept, notes, aloud)


def _holds_units(row: NDArray[Any]) -> bool:
    """Whether a row has nothing but dashes and words in brackets."""
    return all(_UNIT.fullmatch(cell) for cell in _texts(row) if cell)


def _texts(cells: NDArray[Any]) -> NDArray[Any]:
    return np.array(["" if cell is None else str(cell).strip() for cell in cells.tolist()], dtype=object)


def _without_footer(body: NDArray[Any], kept: IntArray, notes: list[str], aloud: bool) -> IntArray:
    """Drop closing rows that are a lone remark, or totals."""
    while len(kept) > 1 and body.shape[1] > 2:
        last = body[kept[-1]]
        filled = [str(cell).strip() for cell in last if is_filled(cell)]
        remark = len(filled) == 1 and is_filled(last[0]) and re.search(r"[^\W\d]{2}.* |^[#`]", filled[0])
        total = _TOTAL.fullmatch(name_key(filled[0])) and not np.any(body[: kept[-1]] == filled[0])
        if not remark and not total:
            break
        kind = "totals" if total else "a remark"
        notes.append(Note("closing_row", "A closing row of the file was read as {kind}, and did not count.", kind=kind))
        if total and aloud:
            warn(
                Note(
                    "row_of_totals",
                    "The file's last row starts with {cell!r}, so it is left out as a row of totals.",
                    cell=filled[0],
                )
            )
        kept = kept[:-1]
    return kept
