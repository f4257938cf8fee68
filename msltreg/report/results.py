"""The paper's table: years in each state, their total and shares, and comparisons between profiles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.choices import Split
from msltreg._core.states import State, StateSpace
from msltreg.lifetable.table import LifeTable
from msltreg.report.document import EMPTY, Row, Table
from msltreg.wording.labels import is_labelled, named, profile_cells, profile_title
from msltreg.wording.suppression import Suppression
from msltreg.wording.tables import (
    arising,
    components,
    contrast_words,
    horizon,
    limits_of,
    profile_rows,
    shared_note,
    shared_values,
)
from msltreg.wording.text import Number, label
from msltreg.wording.voices import Labelled

# For a decomposition between two populations, after "the".
POPULATIONS = (
    "reference profile is standardised over a second population, and composition is the part of the difference that is "
    "due to the two populations’ other covariates."
)


def column_name(state: State) -> str:
    return named(state) if isinstance(state, str) or is_labelled(state) else f"State {label(state)}"


def is_unitless(view: LifeTable) -> bool:
    return any(kind == "ratio" for _, kind in view.description.contrasts)


class Line(NamedTuple):
    """One row of a table of results."""

    age: float
    start: State | None  # the state that everyone is in at that age; None for the cohort's mix
    comparison: str
    labels: list[str]  # the profile's values, and any age of the row's own
    cells: list[Number]

    @property
    def heading(self) -> str:
        return starting(self.start, self.age, self.comparison)


def starting(state: State | None, age: float, comparison: str = "") -> str:
    """The heading of results for those in a state at an age, or with None for the cohort."""
    who = f"Alive at age {age:g}, in the cohort’s mix of states"
    if state is not None:
        who = f"{named(state) if is_labelled(state) else f'In state {label(state)}'} at age {age:g}"
    return f"{who}: {comparison}" if comparison else who


@dataclass(frozen=True, eq=False)
class ReportedResults:
    """A life table at its reporting ages, with the contrasts and decompositions to report."""

    table: LifeTable
    ages: FloatArray
    contrasts: Sequence[LifeTable]
    references: Sequence[Mapping[str, Any]]  # of the differences to decompose
    split: Split = "stepwise"
    reference_population: LifeTable | None = None  # the table whose people stand behind the reference profiles
    _shares: dict[float, FloatArray] = field(default_factory=dict)

    @property
    def living(self) -> tuple[State, ...]:
        return self.table.living

    @property
    def cohort(self) -> str:
        """How the table's cohort starts, as a sentence."""
        return Labelled(Suppression()).say(self.table.description.cohort)

    @property
    def inputs(self) -> str:
        """What the table is built from: 'rates' or 'probabilities'."""
        return self.table.description.built_from

    @cached_property
    def gaps(self) -> list[tuple[LifeTable, pd.DataFrame]]:
        """Each difference with its decomposition at the first reporting age."""
        table = self.table.group({})
        decompose = partial(table.decompose, split=self.split, reference_population=self.reference_population)
        return [(table.contrast(reference), decompose(reference, self.ages[0])) for reference in self.references]

    @property
    def populations(self) -> str:
        """The sentence on a second population, with a space before it; or nothing."""
        return "" if self.reference_population is None else f" The {POPULATIONS}"

    def shares(self, age: float) -> FloatArray:
        """The cohort's mix of states at an age: [profile, living state, limit]."""
        if age not in self._shares:
            frame = self.table.group({}).occupancy(age, at=age)
            shape = (-1, len(self.living) + 1, len(self.table.states))
            self._shares[age] = limits_of(frame, *shape)[:, -1, : len(self.living)]
        return self._shares[age]

    def start(self, age: float) -> State | None:
        """The state that holds the whole cohort of every profile at an age, if one does."""
        whole = (self.shares(age)[..., 0] > 1 - 1e-9).all(axis=0)
        return self.living[whole.argmax()] if whole.any() else None

    def starting(self, age: float) -> str:
        """Who the cohort is at an age, as a heading."""
        return starting(self.start(age), age)

    def frame(self, by_initial: bool) -> pd.DataFrame:
        brief = {contrast_words(view): contrast_words(view, brief=True) for view in self.views}  # pandas cuts long text
        rows = [
            [
                f"{line.age:g}",
                "cohort's mix" if line.start is None else named(line.start),
                *line.labels,
                *([brief[line.comparison]] if self.contrasts else []),
                *map(str, line.cells),
            ]
            for line in self.lines(by_initial)
        ]
        compared = ["Comparison"] if self.contrasts else []
        return pd.DataFrame(
            rows, columns=["Age", "Starting state", *self.profile_header, *compared, *self.value_header]
        )

    def main(self) -> Table:
        caption = f"Expected years of life in each state{horizon(self.table)}."
        return self._table("Expectancies", caption, list(self.lines(by_initial=False)))

    def details(self, *, with_mix: bool = True) -> list[Table]:
        """Results by starting state and the mix of states, where they add to the main table."""
        details = [self.status_based()] if len(self.living) > 1 else []
        return details + ([self.mix()] if with_mix and any(self.start(age) is None for age in self.ages) else [])

    def other_starts(self) -> list[Line]:
        """The status-based results, less those that the main table has already."""
        return [line for line in self.lines(by_initial=True) if line.start != self.start(line.age)]

    def status_based(self) -> Table:
        which = "by the state" if all(self.start(age) is None for age in self.ages) else "for those in another state"
        caption = f"Expected years{horizon(self.table)} {which} at the starting age (status-based)."
        return replace(self._table("By starting state", caption, self.other_starts()), folded=True)

    def mix(self) -> Table:
        rows = [
            [*profile_cells(profile), *(Number(x, 1, *limits) for x, *limits in 100 * shares)]
            for age in self.ages
            for profile, shares in zip(profile_rows(self.table), self.shares(age), strict=True)
        ]
        return Table(
            "Mix of states",
            "The cohort’s mix of states among those alive at each reporting age.",
            [*self.profile_header, *(f"{column_name(state)} (%)" for state in self.living)],
            rows,
            len(self.profile_header),
            [f"At age {age:g}" for age in self.ages for _ in profile_rows(self.table)],
            self.interval_note,
            folded=True,
        )

    def decompositions(self) -> list[Table]:
        return [self._decomposition(number, *gap) for number, gap in enumerate(self.gaps, 1)]

    def _decomposition(self, number: int, view: LifeTable, frame: pd.DataFrame) -> Table:
        names = components(self.table, frame)
        split = "The parts are Shapley values. " if self.split == "shapley" else ""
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
            f"The {contrast_words(view)} in years{horizon(self.table)}, by the {self.inputs} that give rise to it.",
            ["Due to", *self.value_header[: len(self.living) + 1]],
            rows,
            1,
            [profile_title(profile) for profile in profile_rows(view) for _ in names],
            f"{self.starting(self.ages[0])}.{self.populations} {split}{self.interval_note}",
        )

    def numbers(self) -> pd.DataFrame:
        """The results unrounded, in the usual long layout."""
        frames = [
            pd.concat([pd.DataFrame({"measure": name, "comparison": contrast_words(view)}, frame.index), frame], axis=1)
            for view, indicators in zip(self.views, self._indicators, strict=True)
            for name, frame in zip(("years", "share"), indicators, strict=True)
        ]
        return pd.concat(frames, ignore_index=True)

    @property
    def views(self) -> list[LifeTable]:
        return [self.table, *self.contrasts]

    @cached_property
    def _indicators(self) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
        by_state = [view.group({}) for view in self.views]  # groups overlap, so only tables of indicators list them
        return [(view.expectancy(self.ages), view.share(self.ages)) for view in by_state]

    @property
    def _with_share(self) -> tuple[State, ...]:
        """Of two states, the second's share only repeats the first's."""
        return self.living if len(self.living) > 2 else self.living[:-1]

    @property
    def profile_header(self) -> list[str]:
        return list(map(named, self.table.profiles))

    @property
    def value_header(self) -> list[str]:
        years = [f"{column_name(state)} (years)" for state in self.living]
        return [*years, "Total (years)", *(f"{column_name(state)} (% of total)" for state in self._with_share)]

    @property
    def interval_note(self) -> str:
        if not self.table.description.has_intervals:
            return "No intervals were computed."
        return f"Values in parentheses are {100 * self.table.description.level:g}% confidence intervals."

    @property
    def closure_notes(self) -> list[str]:
        closure = self.table.description.closure
        if isinstance(closure, str):
            return []
        return [f"Those alive at age {self.table.ages[-1]:g} are given {closure:g} more years, in their state then."]

    def lines(self, by_initial: bool) -> Iterator[Line]:
        n = len(self.living)
        for number, age in enumerate(self.ages):
            for initial, start in enumerate(self.living) if by_initial else [(n, self.start(age))]:
                for view, indicators in zip(self.views, self._indicators, strict=True):
                    years, shares = (limits_of(frame, -1, len(self.ages), n + 1, n + 1) for frame in indicators)
                    for row, profile in enumerate(profile_rows(view)):
                        cells = self._cells(view, years[row, number, initial], shares[row, number, initial])
                        yield Line(age, start, contrast_words(view), profile_cells(profile), cells)

    def _cells(self, view: LifeTable, years: FloatArray, shares: FloatArray) -> list[Number]:
        unitless = is_unitless(view)
        values = np.vstack([years, shares[: len(self._with_share)] * (1 if unitless else 100)])
        digits = [2 if unitless else self._digits] * len(years) + [2 if unitless else 1] * len(self._with_share)
        return [Number(x, places, *limits) for (x, *limits), places in zip(values, digits, strict=True)]

    @cached_property
    def _digits(self) -> int:
        """Tenths of a year, as is usual, unless a state's years or a contrast are all too few to show in tenths."""
        largest = [years["estimate"].abs().groupby(years["state"], sort=False).max() for years, _ in self._indicators]
        sizes = np.array([*largest[0], *(gaps.max() for gaps in largest[1:])])
        if 0 < (longest := largest[0].max()) < 0.1:  # follow-up of days or weeks keeps two significant digits
            return 1 - int(np.floor(np.log10(longest)))
        return 2 if ((sizes > 0) & (sizes < 1)).any() else 1

    def shown_cells(self, line: Line) -> list[str]:
        """A line's cells, with a dash for a state that cannot be reached from its start."""
        if line.start is None:
            return list(line.cells)
        space = StateSpace(self.living, self.table.states[len(self.living) :], self.table.description.transitions)
        reached = space.reachable[space.index(line.start)]
        closed = {state for state in self.living if state != line.start and not reached[space.index(state)]}
        states = [*self.living, None, *self._with_share]
        return [EMPTY if state in closed else cell for state, cell in zip(states, line.cells, strict=True)]

    def without_shared(self, table: Table) -> Table:
        """A table that starts with the profiles' columns, less those that hold one value, which go in its note."""
        shared = shared_values(self.table)
        return table.without([n for n, name in enumerate(self.table.profiles) if name in shared], shared_note(shared))

    def _table(self, name: str, caption: str, lines: Sequence[Line]) -> Table:
        header = [*self.profile_header, *self.value_header]
        rows = [[*line.labels, *self.shown_cells(line)] for line in lines]
        values = {n: {row[n] for row in rows} for n in range(len(self.profile_header), len(header))}
        empty = [n for n, cells in values.items() if cells == {EMPTY}]
        total = len(self.profile_header) + len(self.living)
        if sum(n < total for n in empty) == len(self.living) - 1 > 0:  # the one state that is left repeats the total
            empty.append(total)
        notes = [self.interval_note]
        if any(line.start is None for line in lines):
            notes.append(self.cohort)
        if self.contrasts:
            notes.append("Each comparison is with the reference profile that is alike in all other respects.")
        notes += self.closure_notes
        has_shares = any(n not in empty for n in range(len(header) - len(self._with_share), len(header)))
        if has_shares and not all(map(is_unitless, self.contrasts)):
            notes.append("Differences in percentages are in percentage points.")
        if any(EMPTY in cells for n, cells in values.items() if n not in empty):
            notes.append("A dash marks a state that cannot be reached.")
        headings = [line.heading for line in lines]
        table = Table(name, caption, header, rows, len(self.profile_header), headings, " ".join(notes))
        return self.without_shared(table.without(empty))
