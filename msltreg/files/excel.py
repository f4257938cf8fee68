"""Workbooks. openpyxl reads .xlsx, and python-calamine reads .xls, .xlsb, .ods and Strict Open XML."""

import io
import zipfile
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from msltreg._core.errors import DataError, listing, suggestion
from msltreg._core.values import name_key
from msltreg.files import grid, packing
from msltreg.files.header import TOP, Row, find_header, is_filled, warn_if_unnamed
from msltreg.files.selection import ColumnSelection, RawTable

OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_workbook(
    file: Path,
    content: bytes,
    sheet: str | int | None,
    header: int | None,
    selection: ColumnSelection,
    notes: list[str],
) -> RawTable:
    """The chosen columns of one sheet, with each cell of its own type."""
    members = [] if content.startswith(OLD_EXCEL) else packing.check_archive(file, io.BytesIO(content))
    if not members and "EncryptedPackage".encode("utf-16-le") in content:
        raise DataError(f"{file.name} is locked with a password. Save a copy without one.")
    most = TOP + (header or 0) if selection.names_only else None
    if members and not {"content.xml", "xl/workbook.bin", "[Content_Types].xml"} & set(members):
        raise DataError(f"{file.name} is a zip archive of {listing(members, most=5)}. Unpack it, or rename it .zip.")
    if not members or {"content.xml", "xl/workbook.bin"} & set(members) or _is_strict(content):
        rows = _calamine_rows(content, sheet, most)
    else:
        rows = _xlsx_rows(content, sheet, most)
    position, names = find_header(rows, header)
    if not selection.names_only:
        warn_if_unnamed(names, header, rows[min(position + 1, len(rows) - 1)])
    return selection.from_cells(grid.to_frame(rows, position, names, notes, not selection.names_only), notes)


def _is_strict(content: bytes) -> bool:
    """Whether it is Strict Open XML, in which openpyxl finds no sheets."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return "xl/workbook.xml" in archive.namelist() and b"purl.oclc.org/ooxml/" in archive.read("xl/workbook.xml")


def _xlsx_rows(content: bytes, sheet: str | int | None, most: int | None) -> Sequence[Row]:
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True)) as book:
        visible = [own.title for own in book.worksheets if own.sheet_state == "visible"]
        name = _only_table(visible, lambda n: _rows(book[n], TOP)) if sheet is None else _named(book.sheetnames, sheet)
        rows = _rows(book[name], most)
    formulas = [(i, j) for i, row in enumerate(rows) for j, cell in enumerate(row) if _is_formula(cell)]
    if formulas:
        with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
            rows = _rows(book[name], most)
        if most is None and all(rows[i][j] is None for i, j in formulas):
            raise DataError(f"Sheet {name!r} has formulas but not their results. Open it in Excel and save it again.")
    return rows


def _calamine_rows(content: bytes, sheet: str | int | None, most: int | None) -> Sequence[Row]:
    import python_calamine as calamine

    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str, most: int | None = TOP) -> Any:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=most)

    visible = [own.name for own in book.sheets_metadata if own.visible == calamine.SheetVisibleEnum.Visible]
    name = _only_table(visible, rows) if sheet is None else _named(book.sheet_names, sheet)
    cells = rows(name, most)
    # These formats store every number as a float, and a column named 2010 must not become '2010.0'.
    return [*([int(c) if isinstance(c, float) and c.is_integer() else c for c in r] for r in cells[:TOP]), *cells[TOP:]]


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


def _only_table(visible: list[str], top: Callable[[str], Sequence[Row]]) -> str:
    """The one visible sheet that holds a table. Covers and notes hold none."""
    tables = [name for name in visible if sum(sum(map(is_filled, row)) > 1 for row in top(name)) > 1]
    if len(tables) > 1:
        raise DataError(f"The sheets {listing(tables)} all hold tables. Choose one with read_table(..., sheet=...).")
    return tables[0] if tables else visible[0]
