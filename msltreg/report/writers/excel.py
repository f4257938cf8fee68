"""The report's tables as a workbook: a sheet of text, a sheet for each table, and the results unrounded."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import pandas as pd

from msltreg._core.errors import ModelError
from msltreg.report.document import ATTENTION, Bullets, Document, Table
from msltreg.wording.text import Number, one_line, rounded, typeset

_MOST_ROWS = 1_048_576  # in a sheet
_TEXT_WIDTH = 85
_CREATOR = "msltreg"


def write(document: Document, numbers: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook

    if len(numbers) >= _MOST_ROWS:
        raise ModelError(
            f"The results have {len(numbers):,} rows, more than a sheet holds. Use fewer profiles or ages."
        )
    book = Workbook()
    book.remove(book.active)
    for table in document.tables:
        _table(book.create_sheet(table.name), table, document.caption(table))
    _numbers(book.create_sheet("Unrounded"), numbers)
    _text(book.create_sheet("Methods and warnings"), document)
    if document.sections[0].title == ATTENTION:  # the workbook opens there; programs still find the results first
        book.active.sheet_view.tabSelected = False
        book.active = book["Methods and warnings"]
    for sheet in book:
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
    book.properties.creator = _CREATOR
    book.save(path)


def check_replaceable(path: Path) -> None:
    """A workbook that no report wrote may well be the data."""
    if not path.is_file():
        return
    with suppress(BadZipFile, KeyError), ZipFile(path) as workbook:
        if f">{_CREATOR}<".encode() in workbook.read("docProps/core.xml"):
            return
    raise ModelError(
        f"{path} exists and is not an earlier report, so it is left alone. Choose another name, or delete it."
    )


def is_edited(path: Path) -> bool:
    """Whether a spreadsheet program has saved this report, which leaves its user's name."""
    with ZipFile(path) as workbook:
        return b"lastModifiedBy" in workbook.read("docProps/core.xml")


def as_shown(document: Document) -> Document:
    """The document without the further digits that a workbook's cells would hold."""
    sections = [
        replace(section, blocks=[_as_shown(x) if isinstance(x, Table) else x for x in section.blocks])
        for section in document.sections
    ]
    return replace(document, sections=sections)


def _as_shown(table: Table) -> Table:
    rows = [
        [Number(round(x.value, x.digits), x.digits) if isinstance(x, Number) and not x.limits else x for x in row]
        for row in table.rows
    ]
    return replace(table, rows=rows)


def _put(sheet: Any, row: int, values: Iterable[object], bold: bool = False) -> list[Any]:
    from openpyxl.styles import Font

    cells = []
    for column, value in enumerate(values, 1):
        cells.append(cell := sheet.cell(row, column))
        if isinstance(value, Number) and not value.limits and math.isfinite(value.value):
            cell.value = float(value.value)
            cell.number_format = f"#,##0.{'0' * value.digits}".rstrip(".")
        elif isinstance(value, Real) and not isinstance(value, bool):
            cell.value = value if math.isfinite(value) else None if math.isnan(value) else rounded(float(value))
        elif text := one_line(typeset(value) if isinstance(value, Number) else str(value)):
            # Text, even if it looks like a formula or an error, and also after someone has edited the cell.
            cell.value, cell.data_type, cell.quotePrefix = text, "s", True
        if bold:
            cell.font = Font(bold=True)
    return cells


def _paragraph(sheet: Any, row: int, text: str, columns: int, width: float, bold: bool = False) -> None:
    """Wrapped text across some columns. Excel does not fit the height of merged cells, so it is estimated."""
    from openpyxl.styles import Alignment

    _put(sheet, row, [text], bold)[0].alignment = Alignment(wrap_text=True, vertical="top")
    if columns > 1:
        sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=columns)
    sheet.row_dimensions[row].height = min(15 * math.ceil(1.1 * len(text) / width), 409)


def _set_widths(sheet: Any, widths: Iterable[float]) -> None:
    from openpyxl.utils import get_column_letter

    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width


def _table(sheet: Any, table: Table, caption: str) -> None:
    from openpyxl.styles import Alignment, Border, Side

    widths = [min(max(map(len, column)) + 3, 60) for column in zip(table.header, *table.rows, strict=True)]
    _set_widths(sheet, widths)
    _paragraph(sheet, 1, caption, len(widths), sum(widths), bold=True)
    lines = [_put(sheet, 2, table.header, bold=True)]
    row = 3
    for heading, rows in table.groups():
        if heading:
            _paragraph(sheet, row, heading, len(widths), sum(widths), bold=True)
            row += 1
        lines += [_put(sheet, number, cells) for number, cells in enumerate(rows, row)]
        row += len(rows)
    for cell in (cell for line in lines for cell in line[table.n_labels :]):
        cell.alignment = Alignment(horizontal="right")
    for cell in (*lines[0], *lines[-1]):
        cell.border = Border(bottom=Side("thin"))
    if table.note:
        _paragraph(sheet, row, table.note, len(widths), sum(widths))
    sheet.freeze_panes = "A3"


def _numbers(sheet: Any, numbers: pd.DataFrame) -> None:
    _put(sheet, 1, numbers.columns, bold=True)
    for row, values in enumerate(numbers.itertuples(index=False, name=None), 2):
        _put(sheet, row, values)
    _set_widths(sheet, [14, 30, *[14] * (numbers.shape[1] - 2)])
    sheet.freeze_panes = "A2"


def _text(sheet: Any, document: Document) -> None:
    lines = [(document.title, True), (document.subtitle, False)]
    for section in document.sections:
        sentences = [
            line
            for b in section.blocks
            for line in (b.lines if isinstance(b, Bullets) else [b])
            if isinstance(line, str)
        ]
        if sentences:
            lines += [(section.title, True), *((line, False) for line in sentences)]
    _set_widths(sheet, [_TEXT_WIDTH])
    for row, (line, bold) in enumerate(lines, 1):
        _paragraph(sheet, row, line, 1, _TEXT_WIDTH, bold)
