"""Excel workbooks."""

import io
from contextlib import closing
from typing import Any

import pandas as pd

from msltreg._core.errors import DataError, listing, suggestion
from msltreg._core.values import name_key
from msltreg.files import grid


def read_workbook(content: bytes, sheet: str | int | None, header: int | None, notes: list[str]) -> pd.DataFrame:
    """The cells of one sheet, each of its own type."""
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True)) as book:
        name = _only_table(book) if sheet is None else _named(book.sheetnames, sheet)
        rows = _rows(book[name])
    formulas = [(i, j) for i, row in enumerate(rows) for j, cell in enumerate(row) if _is_formula(cell)]
    if formulas:
        with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
            rows = _rows(book[name])
        if all(rows[i][j] is None for i, j in formulas):
            raise DataError(f"Sheet {name!r} has formulas but not their results. Open it in Excel and save it again.")
    return grid.to_frame(rows, grid.find_header(rows, header), notes)


def _is_formula(cell: object) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _rows(sheet: Any, most: int | None = None) -> list[tuple[object, ...]]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table short
    return list(sheet.iter_rows(max_row=most, values_only=True))


def _named(names: list[str], sheet: str | int) -> str:
    found = [name for name in names if name_key(name) == name_key(sheet)]
    if not found and isinstance(sheet, int) and 1 <= sheet <= len(names):
        return names[sheet - 1]
    if not found:
        raise DataError(f"There is no sheet {sheet!r}. Use one of {listing(names)}.{suggestion(sheet, names)}")
    return found[0]


def _only_table(book: Any) -> str:
    """The one visible sheet that holds a table. Covers and notes hold none."""
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    tables = [
        sheet.title for sheet in visible if sum(sum(map(grid.is_filled, row)) > 1 for row in _rows(sheet, grid.TOP)) > 1
    ]
    if len(tables) > 1:
        raise DataError(f"The sheets {listing(tables)} all hold tables. Choose one with read_table(..., sheet=...).")
    return str(tables[0] if tables else visible[0].title)
