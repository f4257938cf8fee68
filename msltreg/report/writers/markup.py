"""The report as HTML and LaTeX, from templates, and as CommonMark with pipe tables."""

import re
from base64 import b64encode
from importlib.resources import files

from msltreg.report.document import Block, Bullets, Document, Row, Table
from msltreg.wording.text import Number, one_line, tex, typeset

_MOST_COLUMNS = 6


def as_markdown(document: Document) -> str:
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


def as_html(document: Document, *, navigation: bool = True) -> str:
    """Leave out `navigation` for a page within a frame, whose links would lead to the page around it."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "svg_address": lambda svg: "data:image/svg+xml;base64," + b64encode(svg).decode(),
        "typeset": typeset,
    }
    environment.tests["rounded"] = lambda cell: isinstance(cell, Number)
    template = files("msltreg.report.writers").joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(document=document, navigation=navigation)


def figures_folder(stem: str) -> str:
    """The folder for the figures of the file of this name. Characters that TeX could misread go by their codes."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda match: f"-{ord(match[0]):x}", stem) + "_figures"


def as_latex(document: Document, folder: str) -> str:
    """`folder` lies beside the file, and holds each panel as a PDF file."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        block_start_string="<%",
        block_end_string="%>",
        variable_start_string="<<",
        variable_end_string=">>",
        comment_start_string="<#",
        comment_end_string="#>",
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "tex": tex, "number": _number}
    template = files("msltreg.report.writers").joinpath("report.tex").read_text(encoding="utf-8")
    return environment.from_string(template).render(document=document, folder=folder, most_columns=_MOST_COLUMNS)


def _number(cell: str, is_stacked: bool) -> str:
    """An interval goes below its estimate sooner than it is broken itself."""
    if isinstance(cell, Number) and cell.limits:
        gap = r"\linebreak " if is_stacked else " "
        return tex(typeset(cell.point)) + gap + tex(typeset(cell.limits)).replace(" ", r"\nolinebreak[3] ")
    return tex(typeset(cell))
