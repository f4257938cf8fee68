"""A report before it has a format. All its text is plain, and each writer escapes it in its own way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

Row = Sequence[str]


@dataclass(frozen=True)
class Table:
    """A captioned table of text, whose rows may fall under headings."""

    name: str  # short and unique, for a sheet
    caption: str
    header: Row
    rows: Sequence[Row]
    n_labels: int  # the leading columns that say what a row is; numbers follow
    headings: Sequence[str] = ()  # for each row, the title of its group
    note: str = ""
    folded: bool = False  # detail, which a page shows on request

    def groups(self) -> Iterator[tuple[str, list[Row]]]:
        """Runs of rows under one heading. A label that repeats the row above, as do all to its left, is blank."""
        headed = zip(self.headings or [""] * len(self.rows), self.rows, strict=True)
        for heading, run in groupby(headed, key=lambda pair: pair[0]):
            rows = [list(row) for _, row in run]
            pairs = zip([[], *rows], rows, strict=False)
            yield heading, [self._without_repeats(row, above) for above, row in pairs]

    def _without_repeats(self, row: Row, above: Row) -> Row:
        return ["" if n < self.n_labels - 1 and row[: n + 1] == above[: n + 1] else cell for n, cell in enumerate(row)]


@dataclass(frozen=True)
class Figure:
    """A captioned set of drawn panels."""

    caption: str
    panels: Sequence[tuple[str, bytes]]  # what each shows, and its SVG
    note: str = ""


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    lines: Sequence[str]


Block = str | Bullets | Table | Figure


@dataclass(frozen=True)
class Section:
    """A titled part of a report."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Document:
    """A whole report."""

    title: str
    subtitle: str
    sections: Sequence[Section]

    @property
    def tables(self) -> list[Table]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Table)]

    def caption(self, block: Table | Figure) -> str:
        """A caption with its number, as in 'Table 2. ...'."""
        alike = [other for section in self.sections for other in section.blocks if type(other) is type(block)]
        return f"{type(block).__name__} {alike.index(block) + 1}. {block.caption}"
