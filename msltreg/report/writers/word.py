"""The report as a Word document, with tables that can be edited and Word's own styles for headings and captions."""

from contextlib import suppress
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from msltreg._core.errors import ModelError
from msltreg.report.document import Block, Bullets, Document, Figure, Row, Table
from msltreg.wording.text import Number, one_line, typeset

_AUTHOR = "msltreg"
_MOST_COLUMNS = 6
_MARGIN, _LINE, _TALLEST = 2.0, 17.0, 20.0  # centimetres, on A4
_FONT = "Times New Roman"
_POINTS = {"Normal": 11, "Title": 18, "Heading 1": 13, "Caption": 10, "Table Text": 9, "Table Note": 8.5}


def write(document: Document, path: Path) -> None:
    file = _blank()
    file.add_paragraph(one_line(document.title), "Title")
    file.add_paragraph(one_line(document.subtitle))
    for section in document.sections:
        heading = file.add_heading(section.title, 1)
        heading.paragraph_format.page_break_before = section is document.first_supplement
        for block in section.blocks:
            _block(file, block, document)
    about = file.core_properties
    about.title, about.comments = one_line(document.title)[:255], ""
    about.author = about.last_modified_by = _AUTHOR
    about.created = about.modified = datetime.now(UTC)
    file.save(str(path))


def is_unedited(path: Path) -> bool:
    """A document that someone else saved last may well be the manuscript."""
    with suppress(BadZipFile, KeyError), ZipFile(path) as file:
        return f"lastModifiedBy>{_AUTHOR}<".encode() in file.read("docProps/core.xml")
    return False


def check_replaceable(path: Path) -> None:
    if path.is_file() and not is_unedited(path):
        raise ModelError(
            f"{path} exists and is not an unedited report, so it is left alone. Choose another name, or delete it."
        )


def _blank() -> Any:
    import docx
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Cm, Pt, RGBColor

    file: Any = docx.Document()
    page = file.sections[0]
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(_MARGIN)
    for name, before, after in (("Table Text", 1.5, 1.5), ("Table Note", 3, 10)):
        style = file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style = file.styles["Normal"]
        style.paragraph_format.space_before, style.paragraph_format.space_after = Pt(before), Pt(after)
        style.paragraph_format.line_spacing = 1
    for name, points in _POINTS.items():
        font = file.styles[name].font
        for theme in file.styles[name].element.xpath("w:rPr/w:rFonts"):  # a theme's font would win over a named one
            theme.attrib.clear()
        font.name, font.size, font.color.rgb = _FONT, Pt(points), RGBColor(0, 0, 0)
    caption = file.styles["Caption"].paragraph_format
    caption.keep_with_next, caption.space_before, caption.space_after = True, Pt(10), Pt(4)
    return file


def _block(file: Any, block: Block, document: Document) -> None:
    if isinstance(block, Table):
        caption = document.caption(block)
        for number, part in enumerate(block.parts(_MOST_COLUMNS)):
            file.add_paragraph(
                f"Table {document.number(block)} (continued)" if number else one_line(caption), "Caption"
            )
            _table(file, part)
            file.add_paragraph(one_line(part.note), "Table Note")
    elif isinstance(block, Figure):
        file.add_paragraph(one_line(document.caption(block)), "Caption")
        _panels(file, block)
        file.add_paragraph(one_line(block.note), "Table Note")
    elif isinstance(block, Bullets):
        for line in block.lines:
            file.add_paragraph(one_line(line), "List Bullet")
    else:
        file.add_paragraph(one_line(block))


def _panels(file: Any, figure: Figure) -> None:
    """Several panels go two to a line."""
    from docx.shared import Cm

    widest = Cm(_LINE if len(figure.panels) == 1 else _LINE / 2 - 0.7)
    for first in range(0, len(figure.panels), 2):
        paragraph = file.add_paragraph(style="Table Text")
        paragraph.paragraph_format.keep_with_next = True
        for panel in figure.panels[first : first + 2]:
            picture = paragraph.add_run().add_picture(BytesIO(panel.render("png")))
            scale = min(1, widest / picture.width, Cm(_TALLEST) / picture.height)
            picture.width, picture.height = round(scale * picture.width), round(scale * picture.height)
            *_, about = paragraph.runs[-1].element.xpath(".//wp:docPr")
            about.set("descr", one_line(panel.words))


def _table(file: Any, table: Table) -> None:
    from docx.shared import Cm

    grid = file.add_table(0, len(table.header))
    grid.autofit = False
    for column, share in zip(grid.columns, table.shares, strict=True):
        column.width = Cm(_LINE * share)
    style = file.styles["Table Text"].style_id
    header = _row(grid, table.header, table, style, is_heading=True)
    for heading, rows in table.groups():
        if heading:
            cells = _row(grid, [heading], table, style, is_heading=True)
            cells[0].merge(cells[-1])
        for row in rows:
            cells = _row(grid, row, table, style)
            if table.is_short:
                cells[0].paragraphs[0].paragraph_format.keep_with_next = True
    _rule(header, "top", "bottom")
    _rule(grid.rows[-1].cells, "bottom")
    _child(grid.rows[0].cells[0].paragraphs[0].runs[0].element.xpath("ancestor::w:tr/w:trPr")[0], "tblHeader")


def _row(grid: Any, texts: Row, table: Table, style: str, is_heading: bool = False) -> Any:
    from docx.enum.text import WD_ALIGN_PARAGRAPH

    cells = grid.add_row().cells
    for column, (cell, text) in enumerate(zip(cells, texts, strict=False)):
        paragraph = cell.paragraphs[0]
        is_value = column >= table.n_labels
        run = paragraph.add_run(_value(text, table.is_stacked) if is_value and not is_heading else one_line(text))
        run.element.getparent().style = style  # by its id, since looking up a name for each cell is slow
        if is_heading:
            run.bold = paragraph.paragraph_format.keep_with_next = True
        if is_value and len(texts) > 1:
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    _child(run.element.xpath("ancestor::w:tr")[0].get_or_add_trPr(), "cantSplit")
    return cells


def _value(cell: str, is_stacked: bool) -> str:
    """An interval goes below its estimate sooner than it is broken itself."""
    if isinstance(cell, Number) and cell.limits:
        return typeset(cell.point + ("\n" if is_stacked else " ") + cell.limits.replace(" ", "\N{NO-BREAK SPACE}"))
    return typeset(one_line(cell))


def _rule(cells: Any, *sides: str) -> None:
    for cell in cells:
        borders = _child(cell.paragraphs[0].runs[0].element.xpath("ancestor::w:tc/w:tcPr")[0], "tcBorders")
        for side in sides:
            _child(borders, side, val="single", sz="6", color="000000")


def _child(parent: Any, tag: str, **attributes: str) -> Any:
    """python-docx has no names for borders or for repeated headers, so they are added as XML."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})
    parent.append(element)
    return element
