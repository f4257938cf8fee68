"""Which of a file's columns are read, and the form in which every format hands them over."""

import importlib
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from msltreg._core import fact
from msltreg._core.columns import is_pattern, name_pattern
from msltreg._core.errors import DataError, listing, suggestion, warn
from msltreg._core.notes import Note
from msltreg._core.values import find_column, name_key

ValueLabels = dict[str, dict[Any, str]]
CodedDates = tuple[pd.Series, dict[Any, str]]  # the numbers that a column of dates stores, and the labels of some


class IfPresent(str):
    """A name or pattern in `columns` that the file need not have."""

    __slots__ = ()


class UnreadableColumn(Exception):
    """One column cannot be decoded. The message says what it holds, and the remedy."""


@dataclass
class RawTable:
    """The chosen columns as a format stores them, with what else is known of the file."""

    names: list[str]  # of all the file's columns
    columns: dict[str, pd.Series] = field(default_factory=dict)
    labels: ValueLabels = field(default_factory=dict)
    variable_labels: dict[str, str] = field(default_factory=dict)
    coded_dates: dict[str, CodedDates] = field(default_factory=dict)
    delimiter: str | None = None
    others: pd.DataFrame | None = None  # cells of the other columns, which may show how the file spells things
    headings: dict[str, str] = field(default_factory=dict)  # what stands above columns that share a name


@dataclass(frozen=True)
class ColumnSelection:
    """The names and patterns that were asked for. None means every column, and an empty list only their names."""

    wanted: Sequence[str] | None
    mentioned: Mapping[Any, str] = field(default_factory=dict)  # columns that other options name, with the option

    @property
    def names_only(self) -> bool:
        return self.wanted is not None and not self.wanted

    def kept(self, names: Sequence[str]) -> list[str]:
        """The columns of the result, in the file's order."""
        if self.wanted is None:
            return list(names)
        by_key = defaultdict(list)
        for name in names:
            by_key[name_key(name)].append(name)
        found = {name for wanted in self.wanted for name in _meant(wanted, names, by_key)}
        return [name for name in names if name in found]

    def positions(self, names: Sequence[str]) -> list[int]:
        """The columns to read: those of the result, and those that the other options must be checked against."""
        read = {*self.kept(names), *(find_column(name, names, option) for name, option in self.mentioned.items())}
        return [position for position, name in enumerate(names) if name in read]

    def leave_out(self, name: str, reason: UnreadableColumn, notes: list[str]) -> None:
        """Refuse a column that cannot be decoded if it was asked for by name. Otherwise the rest is read without it."""
        named = [IfPresent(wanted) for wanted in [*(self.wanted or []), *self.mentioned] if "*" not in str(wanted)]
        if ColumnSelection(named).kept([name]):
            raise DataError(f"Column {name!r} cannot be read: {reason}")
        column = fact.setting(name)
        notes.append(Note("column_left_out", "Column {name!r} could not be read, and was left out.", name=column))
        warn(
            Note(
                "unreadable_column",
                "Column {name!r} is left out: {reason} The rest of the file was read. If you do not need this column, "
                "list the ones that you do need in columns=.",
                name=column,
                reason=str(reason),
            )
        )

    def from_cells(self, cells: pd.DataFrame, notes: list[str], delimiter: str | None = None) -> RawTable:
        """The chosen columns of a table that was read whole."""
        names = clean_names(cells.columns, notes)
        named = cells.set_axis(names, axis="columns")
        chosen = named if self.wanted is None else named.iloc[:, self.positions(names)]
        others = None if self.wanted is None else named.drop(columns=chosen.columns)
        headings = {names[position]: text for position, text in cells.attrs.get("headings", {}).items()}
        chosen.attrs = {}
        return RawTable(names, dict(chosen.items()), delimiter=delimiter, others=others, headings=headings)


def _meant(wanted: str, names: Sequence[str], by_key: Mapping[str, list[str]]) -> list[str]:
    """The columns that one name or pattern means. A column that is itself called 'area *' is taken by that name."""
    if alike := by_key.get(name_key(wanted)):
        if isinstance(wanted, IfPresent) and wanted not in alike:
            return alike
        return [str(find_column(wanted, alike, "columns"))]
    pattern = name_pattern(wanted)
    found = [name for key in filter(pattern.fullmatch, by_key) for name in by_key[key]] if is_pattern(wanted) else []
    if found or isinstance(wanted, IfPresent):
        return found
    if is_pattern(wanted):
        raise DataError(
            f"No column fits the pattern {wanted!r} (given as columns). The columns are {listing(names, most=30)}."
            + suggestion(wanted.replace("{w}", "1").replace("*", ""), names)
        )
    return [str(find_column(wanted, names, "columns"))]


def clean_names(given: Iterable[object], notes: list[str]) -> list[str]:
    """Plain, trimmed names. Columns that share one are numbered, all of them, so that none is used by mistake."""
    names = [unicodedata.normalize("NFC", str(name)).strip() for name in given]
    repeated = {name: 0 for name, count in Counter(names).items() if count > 1}
    if repeated:
        notes.append(
            Note(
                "repeated_column_names",
                "Several columns were called {names}, so they are numbered.",
                names=fact.setting(listing(repeated)),
            )
        )
    taken = set(names)
    for position, name in enumerate(names):
        while name in repeated and names[position] in taken:
            repeated[name] += 1
            names[position] = f"{name}_{repeated[name]}"
    return names


def library(module: str, path: Path) -> ModuleType:
    """An optional library that reads the file's format."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(f"Reading {path.suffix} files needs {module}: pip install 'msltreg[files]'.") from None
