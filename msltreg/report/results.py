"""The paper's table: years in each state, their total and shares, and comparisons between profiles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.states import State
from msltreg.lifetable.table import LifeTable
from msltreg.report.document import Row, Table
from msltreg.report.text import Number, contrast_words, label, move, profile_words

LIMITS = ["estimate", "lower", "upper"]


def profile_rows(table: LifeTable) -> list[dict[str, Any]]:
    """Each profile as a dictionary; one empty one for a model without covariates."""
    return table.profiles.to_dict("records") or [{}]


def limits_of(frame: pd.DataFrame, *shape: int) -> FloatArray:
    """An indicator's long frame as an array, with the estimate and its limits along a last axis."""
    return np.asarray(frame[LIMITS].to_numpy(dtype=float).reshape(*shape, len(LIMITS)))


def components(table: LifeTable) -> list[str]:
    """The parts of a decomposition, in the order of its frame."""
    return [*(move(pair) for pair in table._space.transitions), "Starting mix", "Total"]


def arising(parts: FloatArray) -> BoolArray:
    """Which of [..., component, limit] to list: all but a starting mix that is the same on both sides."""
    shown = np.ones(parts.shape[-2], dtype=bool)
    shown[-2] = (np.abs(parts[..., -2, :]) > 1e-9).any()
    return shown


def _column_name(state: State) -> str:
    return label(state) if isinstance(state, str) else f"State {label(state)}"


def is_unitless(view: LifeTable) -> bool:
    return any(contrast.kind == "ratio" for contrast in view._contrasts)


class Line(NamedTuple):
    age: float
    start: State | None  # the state that everyone is in at that age; None for the cohort's mix
    comparison: str
    profile: list[str]
    cells: list[Number]

    @property
    def heading(self) -> str:
        return starting(self.start, self.age) + f": {self.comparison}" * bool(self.comparison)


def starting(state: State | None, age: float) -> str:
    if state is None:
        return f"Alive at age {age:g}, in the cohort’s mix of states"
    return f"In state {label(state)} at age {age:g}"


@dataclass(frozen=True, eq=False)
class ReportedResults:
    table: LifeTable
    ages: FloatArray
    contrasts: Sequence[LifeTable]
    references: Sequence[Mapping[str, Any]]  # of the differences to decompose

    @property
    def living(self) -> tuple[State, ...]:
        return self.table._space.living

    @property
    def cohort(self) -> str:
        """How the table's cohort starts, as a sentence."""
        return self.table._evaluator.assumptions.words[0]

    @property
    def inputs(self) -> str:
        """What the table is built from: 'rates' or 'probabilities'."""
        return self.table._evaluator.schedule.kind

    @cached_property
    def gaps(self) -> list[tuple[LifeTable, pd.DataFrame]]:
        """Each difference with its decomposition at the first reporting age."""
        return [(self.table.contrast(own), self.table.decompose(own, self.ages[0])) for own in self.references]

    @cached_property
    def mixes(self) -> FloatArray:
        """The cohort's shares at each reporting age: [age, profile, living state, limit]."""
        frames = [self.table.occupancy(age, at=age) for age in self.ages]
        shape = (-1, len(self.living) + 1, len(self.table.states))
        return np.array([limits_of(frame, *shape)[:, -1, : len(self.living)] for frame in frames])

    def start(self, number: int) -> State | None:
        """The state that holds the whole cohort of every profile at a reporting age, if one does."""
        whole = (self.mixes[number, :, :, 0] > 1 - 1e-9).all(axis=0)
        return self.living[whole.argmax()] if whole.any() else None

    def frame(self, by_initial: bool) -> pd.DataFrame:
        lines, compared = list(self._lines(by_initial)), bool(self.contrasts)
        header = ["Age", "Starting state", *self._profile_header, *["Comparison"] * compared, *self._value_header]
        rows = [
            [
                f"{line.age:g}",
                "cohort's mix" if line.start is None else label(line.start),
                *line.profile,
                *[line.comparison] * compared,
                *map(str, line.cells),
            ]
            for line in lines
        ]
        return pd.DataFrame(rows, columns=header)

    def main(self) -> Table:
        caption = f"Expected years of life in each state{self.table._horizon}."
        return self._table("Expectancies", caption, by_initial=False)

    def status_based(self) -> Table:
        caption = f"Expected years{self.table._horizon}, by the state at the starting age (status-based)."
        return self._table("By starting state", caption, by_initial=True)

    def mix(self) -> Table:
        rows = [
            [*map(label, profile.values()), *(Number(x, 1, *limits) for x, *limits in 100 * shares)]
            for at_age in self.mixes
            for profile, shares in zip(profile_rows(self.table), at_age, strict=True)
        ]
        return Table(
            "Mix of states",
            "The cohort’s mix of states among those alive at each reporting age.",
            [*self._profile_header, *(f"{_column_name(state)} (%)" for state in self.living)],
            rows,
            len(self._profile_header),
            [f"At age {age:g}" for age in self.ages for _ in self.mixes[0]],
            self.interval_note,
            folded=True,
        )

    def decompositions(self) -> list[Table]:
        return [self._decomposition(number, *gap) for number, gap in enumerate(self.gaps, 1)]

    def _decomposition(self, number: int, view: LifeTable, frame: pd.DataFrame) -> Table:
        age, names = self.ages[0], components(self.table)
        shape = (-1, len(self.living) + 1, len(self.living) + 1, len(names))
        parts = limits_of(frame, *shape)[:, -1].swapaxes(1, 2)
        shown = arising(parts.swapaxes(1, 2))
        names, parts = list(compress(names, shown)), parts[:, shown]
        rows: list[Row] = [
            [name, *(Number(x, 2, *limits) for x, *limits in part)]
            for of_profile in parts
            for name, part in zip(names, of_profile, strict=True)
        ]
        return Table(
            f"Decomposition {number}",
            f"The {contrast_words(view)} in years{self.table._horizon}, by the {self.inputs} that give rise to it.",
            ["Due to", *self._value_header[: len(self.living) + 1]],
            rows,
            1,
            [profile_words(profile) for profile in profile_rows(view) for _ in names],
            f"{starting(self.start(0), age)}. {self.interval_note}",
        )

    def numbers(self) -> pd.DataFrame:
        """The results unrounded, in the usual long layout."""
        frames = [
            pd.concat([pd.DataFrame({"measure": name, "comparison": contrast_words(view)}, frame.index), frame], axis=1)
            for view, indicators in zip(self._views, self._indicators, strict=True)
            for name, frame in zip(("years", "share"), indicators, strict=True)
        ]
        return pd.concat(frames, ignore_index=True)

    @property
    def _views(self) -> list[LifeTable]:
        return [self.table, *self.contrasts]

    @cached_property
    def _indicators(self) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
        return [(view.expectancy(self.ages), view.share(self.ages)) for view in self._views]

    @property
    def _with_share(self) -> tuple[State, ...]:
        """Of two states, the second's share only repeats the first's."""
        return self.living if len(self.living) > 2 else self.living[:-1]

    @property
    def _profile_header(self) -> list[str]:
        return list(map(label, self.table.profiles))

    @property
    def _value_header(self) -> list[str]:
        years = [f"{_column_name(state)} (years)" for state in self.living]
        return [*years, "Total (years)", *(f"{_column_name(state)} (% of total)" for state in self._with_share)]

    @property
    def interval_note(self) -> str:
        if not self.table._rule.has_intervals:
            return "No intervals were computed."
        return f"In brackets, {100 * self.table._level:g}% confidence intervals."

    def _lines(self, by_initial: bool) -> Iterator[Line]:
        n = len(self.living)
        for number, age in enumerate(self.ages):
            for initial, start in enumerate(self.living) if by_initial else [(n, self.start(number))]:
                for view, indicators in zip(self._views, self._indicators, strict=True):
                    years, shares = (limits_of(frame, -1, len(self.ages), n + 1, n + 1) for frame in indicators)
                    for row, profile in enumerate(profile_rows(view)):
                        cells = self._cells(view, years[row, number, initial], shares[row, number, initial])
                        yield Line(age, start, contrast_words(view), list(map(label, profile.values())), cells)

    def _cells(self, view: LifeTable, years: FloatArray, shares: FloatArray) -> list[Number]:
        unitless = is_unitless(view)
        values = np.vstack([years, shares[: len(self._with_share)] * (1 if unitless else 100)])
        digits = [2 if unitless else self._digits] * len(years) + [2 if unitless else 1] * len(self._with_share)
        return [Number(x, own, *limits) for (x, *limits), own in zip(values, digits, strict=True)]

    @cached_property
    def _digits(self) -> int:
        """Tenths of a year, as is usual, unless a state's years or a contrast are all too few to show in tenths."""
        largest = [years["estimate"].abs().groupby(years["state"], sort=False).max() for years, _ in self._indicators]
        sizes = np.array([*largest[0], *(own.max() for own in largest[1:])])
        return 2 if ((sizes > 0) & (sizes < 1)).any() else 1

    def _table(self, name: str, caption: str, by_initial: bool) -> Table:
        lines, notes = list(self._lines(by_initial)), [self.interval_note]
        if any(line.start is None for line in lines):
            notes.append(self.cohort)
        if self.contrasts:
            notes.append("Each comparison is with the profile that differs only in the values named.")
        if not isinstance(closure := self.table._evaluator.assumptions.closure, str):
            last = self.table.ages[-1]
            notes.append(f"Those alive at age {last:g} are given {closure:g} more years, in their state then.")
        if self._with_share and not all(map(is_unitless, self.contrasts)):
            notes.append("Differences in shares are in percentage points.")
        header, rows = [*self._profile_header, *self._value_header], [[*line.profile, *line.cells] for line in lines]
        headings = [line.heading for line in lines]
        return Table(name, caption, header, rows, len(self._profile_header), headings, " ".join(notes), by_initial)
