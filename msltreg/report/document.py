"""A report before it has a format. All its text is plain, and each writer escapes it in its own way."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from string import ascii_lowercase
from typing import NamedTuple, Self

Row = Sequence[str]
ATTENTION = "Needs attention"  # the title of the first section, if anything does
FURTHER_RESULTS = "Supplement: further results"
SAMPLE = "Supplement: sample and coefficients"
CHECKS = "Supplement: model checks"
EMPTY = "–"  # a cell that can have no value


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

    def without(self, columns: Collection[int], note: str = "") -> Self:
        """The table less these columns, with a further note."""
        header, *rows = ([x for n, x in enumerate(row) if n not in columns] for row in (self.header, *self.rows))
        n_labels = self.n_labels - sum(n < self.n_labels for n in columns)
        return replace(self, header=header, rows=rows, n_labels=n_labels, note=f"{self.note} {note}".strip())

    def parts(self, most: int) -> list[Self]:
        """The table in parts of about `most` columns. Each repeats the labels, and the last has the note."""
        n_values = len(self.header) - self.n_labels
        n_parts = -(-n_values // max(most - self.n_labels, 2))
        size = -(-n_values // n_parts)
        parts = []
        for first in range(self.n_labels, len(self.header), size):
            header, *rows = ([*row[: self.n_labels], *row[first : first + size]] for row in (self.header, *self.rows))
            note = self.note if first + size >= len(self.header) else ""
            parts.append(replace(self, header=header, rows=rows, note=note))
        return parts

    @property
    def is_stacked(self) -> bool:
        """Whether a page sets all its intervals below their estimates."""
        return len(self.header) > 5

    @property
    def is_short(self) -> bool:
        """Whether it is kept on one page."""
        return len(self.rows) * (2 if self.is_stacked else 1) <= 24

    @property
    def shares(self) -> list[float]:
        """Each column's share of a page's width. The labels get what the numbers leave."""
        n_values = len(self.header) - self.n_labels
        labels = max(1 if self.is_stacked else 0.8, min(2, (4.6 - n_values) / max(self.n_labels, 1)))
        return [width / (labels * self.n_labels + n_values) for width in [labels] * self.n_labels + [1] * n_values]

    def _without_repeats(self, row: Row, above: Row) -> Row:
        return ["" if n < self.n_labels - 1 and row[: n + 1] == above[: n + 1] else cell for n, cell in enumerate(row)]


class Image(NamedTuple):
    """One drawn panel of a figure."""

    words: str  # what it shows
    render: Callable[..., bytes]  # as "svg", "pdf" or "png", and perhaps `in_pixels`
    width: float  # in inches


@dataclass(frozen=True)
class Figure:
    """A captioned set of drawn panels."""

    caption: str
    panels: Sequence[Image]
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

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(":", "").replace(" ", "-")

    @property
    def is_supplement(self) -> bool:
        """Its tables and figures are numbered apart, as S1, S2 and so on."""
        return self.title in (FURTHER_RESULTS, SAMPLE, CHECKS)


@dataclass(frozen=True)
class Document:
    """A whole report."""

    title: str
    subtitle: str
    sections: Sequence[Section]

    @property
    def tables(self) -> list[Table]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Table)]

    @property
    def first_supplement(self) -> Section | None:
        return next((section for section in self.sections if section.is_supplement), None)

    @property
    def images(self) -> dict[str, Image]:
        """Every panel under the stem of its file's name."""
        figures = [block for section in self.sections for block in section.blocks if isinstance(block, Figure)]
        return {stem: panel for figure in figures for stem, panel in self.panels(figure).items()}

    def panels(self, figure: Figure) -> dict[str, Image]:
        """A stem has its figure's number: figure_1, figure_2a, figure_S1."""
        letters = ascii_lowercase if len(figure.panels) > 1 else [""]
        return {f"figure_{self.number(figure)}{x}": panel for x, panel in zip(letters, figure.panels, strict=False)}

    def number(self, block: Table | Figure) -> str:
        """'2', or 'S2' in the supplement."""
        alike = [(x, part.is_supplement) for part in self.sections for x in part.blocks if type(x) is type(block)]
        place = next(n for n, (other, _) in enumerate(alike) if other is block)
        is_supplement = alike[place][1]
        number = sum(kind == is_supplement for _, kind in alike[: place + 1])
        return f"S{number}" if is_supplement else str(number)

    def caption(self, block: Table | Figure) -> str:
        """A caption with its number, as in 'Table 2. ...'."""
        return f"{type(block).__name__} {self.number(block)}. {block.caption}"
