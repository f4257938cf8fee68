"""The report's tables and text as a LaTeX article. Each table needs only booktabs, longtable and array."""

from collections.abc import Iterator

import numpy as np

from msltreg.report.document import Block, Bullets, Document, Row, Table
from msltreg.wording.text import Number, tex, typeset

_PREAMBLE = r"""\documentclass{article}
\usepackage{iftex}
\ifPDFTeX\usepackage[T1]{fontenc}\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}\fi
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{array,booktabs,longtable}
\setlength{\emergencystretch}{3em}"""

# Widths are counted in digits, each half an em. A line of the page holds this many in a table's small type.
_LINE = 104
_GAP = 2.7
_LONGEST_LABEL = 44


def render(document: Document) -> str:
    parts = [_PREAMBLE, r"\begin{document}", rf"\begin{{center}}\Large {tex(document.title)}\end{{center}}"]
    parts.append(tex(document.subtitle))
    for section in document.sections:
        parts += [rf"\section*{{{section.title}}}", *map(_block, section.blocks)]
    return "\n\n".join([*parts, r"\end{document}"]) + "\n"


def _block(block: Block) -> str:
    if isinstance(block, Table):
        return "\n\n".join(_parts(block))
    if isinstance(block, Bullets):
        return "\n".join([r"\begin{itemize}", *(rf"\item {tex(line)}" for line in block.lines), r"\end{itemize}"])
    return tex(str(block))


def _parts(table: Table) -> Iterator[str]:
    """A table that is too wide sets intervals below their estimates, and then continues in further parts."""
    labels, values = list(range(table.n_labels)), list(range(table.n_labels, len(table.header)))
    stacked = sum(_width(table, column, stacked=False) + _GAP for column in labels + values) > _LINE
    widths = np.array([_width(table, column, stacked) for column in labels + values])
    widest = widths[values].max() + _GAP
    room = _LINE - _GAP * len(labels) - min(widest * len(values), max(widest, _LINE / 2))
    widths[labels] *= np.clip(room / max(widths[labels].sum(), 1), 0.3, 1) if stacked else 1  # long labels wrap
    size = max(1, int((_LINE + 0.01 - (widths[labels] + _GAP).sum()) // widest)) if stacked else len(values)
    parts = np.array_split(values, -(-len(values) // size))
    for number, part in enumerate(parts):
        caption = r"\caption[]{(continued)}" if number else rf"\caption{{{tex(table.caption)}}}"
        columns = {column: widths[column] for column in [*labels, *part]}
        note = table.note if part is parts[-1] else ""
        same_number = r"\addtocounter{table}{-1}" if number else ""
        yield same_number + _longtable(table, columns, caption, note, stacked)


def _width(table: Table, column: int, stacked: bool) -> float:
    cells, title = [row[column] for row in table.rows], table.header[column]
    if column < table.n_labels:
        return min(max(map(_length, [*cells, title])), _LONGEST_LABEL)
    pieces = [typeset(piece) for cell in cells for piece in (_pieces(cell) if stacked else [cell])]
    return max(*map(_length, [*pieces, *title.split()]), min(_length(title), 14))


def _length(text: str) -> float:
    """A slight overestimate of the width of some text."""
    return 0.5 + sum(
        0.8 if x in " .,:()fijlrt" else 1 if x.isdigit() else 1.12 if x.islower() and x not in "mw" else 1.7
        for x in text
    )


def _pieces(cell: str) -> list[str]:
    return [cell.point, cell.limits] if isinstance(cell, Number) and cell.limits else [cell]


def _longtable(table: Table, widths: dict[int, float], caption: str, note: str, stacked: bool) -> str:
    def cell(row: Row, column: int) -> str:
        if column < table.n_labels:
            return tex(row[column])
        return (r"\linebreak " if stacked else " ").join(rf"\mbox{{{tex(typeset(x))}}}" for x in _pieces(row[column]))

    def across(text: str) -> str:
        span = sum(widths.values()) + _GAP * (len(widths) - 1)
        return rf"\multicolumn{{{len(widths)}}}{{>{{\raggedright\arraybackslash}}p{{{span / 2:.1f}em}}}}{{{text}}}"

    layout = "".join(
        rf">{{\ragged{'right' if column < table.n_labels else 'left'}\arraybackslash}}p{{{width / 2:.1f}em}}"
        for column, width in widths.items()
    )
    head = [r"\toprule", " & ".join(tex(table.header[column]) for column in widths) + r" \\", r"\midrule"]
    lines = [rf"{{\small\setlength{{\LTcapwidth}}{{\linewidth}}\begin{{longtable}}{{{layout}}}", caption + r" \\"]
    lines += [*head, r"\endfirsthead", *head, r"\endhead"]
    for number, (heading, rows) in enumerate(table.groups()):
        if number:
            lines.append(r"\addlinespace")
        if heading:
            lines.append(across(rf"\textit{{{tex(heading)}}}") + r" \\*")
        lines += [" & ".join(cell(row, column) for column in widths) + r" \\" for row in rows]
    footnote = [across(rf"\footnotesize {tex(note)}")] if note else []
    lines += [r"\bottomrule", *footnote, r"\end{longtable}}"]
    return "\n".join(lines)
