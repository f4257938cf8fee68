"""The report as a LaTeX article, from a template. Columns share the line, and TeX wraps the cells."""

import re
from importlib.resources import files

from msltreg.report.document import Document
from msltreg.wording.text import Number, tex, typeset

_MOST_COLUMNS = 6


def figures_folder(stem: str) -> str:
    """The folder for the figures of the file of this name. Characters that TeX could misread go by their codes."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda match: f"-{ord(match[0]):x}", stem) + "_figures"


def render(document: Document, folder: str) -> str:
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
