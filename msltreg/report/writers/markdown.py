"""The report's tables and text as CommonMark, with pipe tables."""

import re

from msltreg.report.document import Block, Bullets, Document, Row, Table
from msltreg.wording.text import one_line, typeset


def render(document: Document) -> str:
    parts = [f"# {_text(document.title)}", _paragraph(document.subtitle)]
    for section in document.sections:
        parts += [f"## {section.title}", *(_block(block, document) for block in section.blocks)]
    return "\n\n".join(parts) + "\n"


def _text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$~&#^@])", r"\\\1", one_line(text).strip())


def _paragraph(text: str) -> str:
    """As `_text`, and not the start of a list either."""
    return re.sub(r"^(\d+(?=[.)](?:\s|$))|(?=[-+]))", r"\1\\", _text(text))


def _block(block: Block, document: Document) -> str:
    if isinstance(block, Table):
        return _table(block, document.caption(block))
    if isinstance(block, Bullets):
        return "\n".join(f"- {_paragraph(line)}" for line in block.lines)
    return _paragraph(str(block))


def _table(table: Table, caption: str) -> str:
    def line(cells: Row) -> str:
        return f"| {' | '.join(cells)} |"

    n_values = len(table.header) - table.n_labels
    lines = [line(list(map(_text, table.header))), line([":--"] * table.n_labels + ["--:"] * n_values)]
    for heading, rows in table.groups():
        if heading:
            lines.append(line([f"**{_text(heading)}**", *[""] * (len(table.header) - 1)]))
        cells = ([*row[: table.n_labels], *map(typeset, row[table.n_labels :])] for row in rows)
        lines += [line(list(map(_text, row))) for row in cells]
    return "\n\n".join([f"**{_text(caption)}**", "\n".join(lines), *([_paragraph(table.note)] if table.note else [])])
