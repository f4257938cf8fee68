"""From gaps to paths: what was seen at the end of each step, and the blocks in which the kernel takes them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from msltreg._core.ages import expand
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.grouping import group_rows
from msltreg._core.states import StateSpace, Transition
from msltreg.families.panel.blocks import Levels, PathBlock, Paths
from msltreg.families.panel.designs import PanelRows, SplitDesign
from msltreg.families.panel.first_state import FirstState
from msltreg.families.panel.misreading import Misclassification, RecordedStates
from msltreg.families.panel.moves import Moves, PathSteps, positions
from msltreg.formula.design import triangle_of

_MOST_PATHS = 8192  # in a block; twice as many where that still leaves enough blocks for several cores
_ENOUGH_BLOCKS = 8
_MOST_SCORES = 2_000_000  # numbers in a block
_NO_SPREAD = 1e-12


@dataclass(frozen=True, eq=False)
class PathLayout:
    """All that decides how a panel's paths are laid out for the kernel."""

    rows: PanelRows
    space: StateSpace
    designs: Mapping[Transition, SplitDesign]
    parameters: Mapping[Transition, IntArray]  # the positions of each transition's
    misclassification: Misclassification
    first_state: FirstState | None
    n_parameters: int
    is_continuous: bool

    @cached_property
    def _codes(self) -> tuple[IntArray, RecordedStates]:
        """Each visit's code."""
        visits = self.rows.gaps.visits
        code, example = group_rows(pd.DataFrame(np.column_stack([visits.possible, visits.exact])))
        allowed = np.vstack([np.ones(len(visits.states)), visits.possible[example]])
        return code + 1, RecordedStates(allowed, np.append(False, visits.exact[example]), self.misclassification)

    @cached_property
    def _path(self) -> IntArray:
        """[gap]."""
        return np.asarray(np.cumsum(self.rows.gaps.opens_path) - 1)

    def blocks(self) -> Iterator[PathBlock]:
        """Paths whose covariates change on the way cost more, as do deaths without a date, so each go apart."""
        gaps, n_living = self.rows.gaps, len(self.space.living)
        opening = np.flatnonzero(gaps.opens_path)
        changes = np.any([(d.by_gap != d.by_gap[opening[self._path]]).any(axis=1) for d in self._distinct], axis=0)
        undated = gaps.visits.possible[gaps.rows + 1, n_living:].any(axis=1) & ~gaps.ends_dated
        varies, has_deaths = (np.bincount(self._path, marked) > 0 for marked in (changes, undated))
        most = int(np.clip(-(-len(opening) // _ENOUGH_BLOCKS), _MOST_PATHS, 2 * _MOST_PATHS))
        size = min(most, max(256, _MOST_SCORES // self.n_parameters))
        for kind, with_deaths in product((False, True), repeat=2):
            if len(alike := opening[(varies == kind) & (has_deaths == with_deaths)]):
                whole = self._block(alike, kind, with_deaths)
                yield from _cut(self._with_first_states(whole), size)
        if self.first_state is not None and len(self.first_state.alone(gaps)):
            yield from _cut(self._seen_once(whole, self.first_state), size)

    @cached_property
    def _distinct(self) -> list[SplitDesign]:
        return list(dict.fromkeys(self.designs.values()))

    def _block(self, opening: IntArray, varies: bool, with_deaths: bool) -> PathBlock:
        """The paths that begin with these gaps. Those alike in length and age go side by side, so that none waits."""
        gaps, steps = self.rows.gaps, self.rows.steps
        counts = np.bincount(self._path[steps.gap])
        opening = opening[np.lexsort((gaps.start[opening], -counts[self._path[opening]]))]
        count = counts[self._path[opening]]
        first = np.cumsum(count) - count
        path, number = expand(count)
        step = (np.cumsum(counts) - counts)[self._path[opening]][path] + number
        gap, (codes, sightings) = steps.gap[step], self._codes
        code = np.where(np.diff(gap, append=-1) != 0, codes[gaps.rows + 1][gap], 0).astype(np.uint32)
        # In discrete time a dated death is the outcome of its last step, and not a rate at the end of it.
        width = steps.width[step] if self.is_continuous else np.where(sightings.is_dated[code], 0, steps.width[step])
        cell = self.rows.cell[step]
        cells: IntArray | slice = slice(None)
        if varies or not steps.are_banded:  # each step gets a row of its own, and the kernel reads them in order
            cells, cell = cell, np.arange(len(step))
        levels, columns, slopes, loadings, offsets = self._predictors(opening, cells, gap if varies else None)
        transition, column = np.reshape(slopes, (-1, 2)).T
        course = PathSteps(cell.astype(np.uint32), width, code, columns, positions(transition), positions(column))
        person = gaps.visits.person[gaps.rows[opening]]
        paths = Paths(person, gaps.weights[opening], gaps.origin[opening], first, count, opening)
        moves = Moves.of(self.space, gaps.visits.dated, with_deaths=with_deaths, is_continuous=self.is_continuous)
        return PathBlock(paths, levels, loadings, offsets, moves, course, sightings, ())

    def _predictors(
        self, opening: IntArray, cell: IntArray | slice, gap: IntArray | None
    ) -> tuple[list[Levels], FloatArray, list[tuple[int, int]], FloatArray, FloatArray]:
        """Split each linear predictor into a level and slopes. Where covariates change, `gap` has each step's."""
        levels, slopes, loadings = [], [], []
        columns: list[FloatArray] = []
        for split in self._distinct:
            raw, basis = split.by_cell[cell], split.design.basis[split.is_timed]
            if gap is not None:
                change = (split.by_gap - split.by_gap[self.rows.gaps.opens_path][self._path])[gap]
                raw = np.hstack([raw, change[:, change.any(axis=0)]])
                basis = np.vstack([basis, split.design.basis[change.any(axis=0)]])
            mean, whitened, back = _whiten(raw)
            own = [transition for transition, design in self.designs.items() if design is split]
            matrix = split.design.basis.T @ split.by_gap[opening].T + (mean @ basis)[:, None]
            rows = np.array([self.space.transitions.index(transition) for transition in own])
            levels.append(Levels(rows, np.array([self.parameters[transition] for transition in own]), matrix))
            for row, transition in zip(rows, own, strict=True):
                slopes += [(row, len(columns) + number) for number in range(len(back))]
                loadings.append(back @ basis @ np.eye(self.n_parameters)[self.parameters[transition]])
            columns += list(whitened.T)
        for transition, rates in self.rows.known.items():
            slopes.append((self.space.transitions.index(transition), len(columns)))
            columns.append(np.log(rates, out=np.full(len(rates), -1e3), where=rates > 0)[cell])
            loadings.append(np.zeros((1, self.n_parameters)))
        n_known, n_misread = len(self.rows.known), len(self.misclassification.true)
        loadings.append(np.eye(n_misread, self.n_parameters, k=sum(map(len, self.parameters.values()))))
        offsets = np.repeat([0.0, 1.0, 0.0], [len(slopes) - n_known, n_known, n_misread])
        stacked = np.column_stack([np.empty((len(raw), 0)), *columns])
        return levels, np.ascontiguousarray(stacked), slopes, np.vstack(loadings), offsets

    def _with_first_states(self, block: PathBlock) -> PathBlock:
        """Where the first state is estimated, each path begins with a step of no width that ends in its first visit."""
        if self.first_state is None:
            return block
        course, paths = block.course, block.paths
        rows = self.rows.gaps.rows[paths.gap]
        course = course._replace(
            cell=np.insert(course.cell, paths.first, course.cell[paths.first]),
            width=np.insert(course.width, paths.first, 0),
            code=np.insert(course.code, paths.first, self._codes[0][rows]),
        )
        paths = paths._replace(first=paths.first + np.arange(len(rows)), n_steps=paths.n_steps + 1)
        levels = [*block.levels, *self.first_state.levels(rows, len(self.space.transitions), self.n_parameters)]
        return replace(block, paths=paths, levels=levels, course=course, first_states=self.first_state.model.states)

    def _seen_once(self, like: PathBlock, first_state: FirstState) -> PathBlock:
        """People whose first visit is all that the likelihood has of them. It still tells of the first state."""
        visits, rows = self.rows.gaps.visits, first_state.alone(self.rows.gaps)
        nothing = np.zeros(len(rows), dtype=np.intp)
        course = like.course._replace(
            cell=nothing.astype(np.uint32), width=np.zeros(len(rows)), code=self._codes[0][rows].astype(np.uint32)
        )
        paths = Paths(
            visits.person[rows], first_state.weights[rows], nothing, np.arange(len(rows)), nothing + 1, nothing
        )
        levels = first_state.levels(rows, len(self.space.transitions), self.n_parameters)
        return replace(like, paths=paths, levels=levels, course=course, first_states=first_state.model.states)


def _cut(whole: PathBlock, size: int) -> list[PathBlock]:
    numbers = np.arange(len(whole.paths.first))
    return [whole.take(chosen) for chosen in np.array_split(numbers, -(-len(numbers) // size))]


def _whiten(columns: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Write the columns as `mean + whitened @ back`, with those of `whitened` uncorrelated and of unit size.

    One small step then suits the differences along all of them.
    """
    mean, sizes = columns.mean(axis=0), np.abs(columns).max(axis=0, initial=0)
    sizes[sizes == 0] = 1
    centred = (columns - mean) / sizes
    _, spreads, directions = np.linalg.svd(triangle_of(centred) / np.sqrt(len(columns)))
    kept: BoolArray = spreads > _NO_SPREAD
    return mean, centred @ (directions[kept].T / spreads[kept]), spreads[kept, None] * directions[kept] * sizes
