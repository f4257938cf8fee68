"""The report's tables and text as a LaTeX article. Each table needs only booktabs, longtable and array."""

from collections.abc import Iterator

from msltreg.report.document import Block, Bullets, Document, Row, Table
from msltreg.report.text import Number, tex, typeset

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
    widths = [_width(table, column, stacked) for column in labels + values]
    room = _LINE - sum(widths[column] + _GAP for column in labels)
    size = max(1, int(room // (max(widths[column] for column in values) + _GAP))) if stacked else len(values)
    for first in range(0, len(values), size):
        caption = rf"\caption{{{tex(table.caption)}}}" if first == 0 else r"\caption[]{(continued)}"
        columns = {column: widths[column] for column in labels + values[first : first + size]}
        note = table.note if first + size >= len(values) else ""
        yield r"\addtocounter{table}{-1}" * (first > 0) + _longtable(table, columns, caption, note, stacked)


def _width(table: Table, column: int, stacked: bool) -> float:
    cells = [row[column] for row in table.rows]
    if column < table.n_labels:
        return min(1.15 * max(map(len, [*cells, table.header[column]])) + 1, _LONGEST_LABEL)
    pieces = [piece for cell in cells for piece in (_pieces(cell) if stacked else [cell])]
    title = table.header[column]
    return max(
        *(len(piece) + 0.5 for piece in pieces), *(1.2 * len(word) for word in title.split()), min(len(title), 14)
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
        lines += [r"\addlinespace"] * (number > 0) + [across(rf"\textit{{{tex(heading)}}}") + r" \\*"] * bool(heading)
        lines += [" & ".join(cell(row, column) for column in widths) + r" \\" for row in rows]
    lines += [r"\bottomrule", *[across(rf"\footnotesize {tex(note)}")] * bool(note), r"\end{longtable}}"]
    return "\n".join(lines)
