"""A share of a panel's paths that one thread works on: its likelihood, gradient, scores and information.

A path depends on the parameters only through a few numbers. Its *levels* are the linear predictors of its own
covariates, one for each transition. The *shared* numbers are the same for every path: the slopes over age, and the log
odds of misreading. The kernel differentiates by these. It sums the gradient itself, and for scores and the information
matrix products carry the derivatives back to the parameters.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray, log_probabilities
from msltreg._core.compiled import WIDTH
from msltreg.families.panel.misreading import RecordedStates
from msltreg.families.panel.moves import Inputs, Moves, Outputs, PathSteps, Terms, positions

_DIFFERENCE = 1e-4


class Paths(NamedTuple):
    """A path runs from a visit at which the state is known to the next such visit, or to the end of follow-up."""

    person: IntArray
    weights: FloatArray
    origin: IntArray  # the state in which it starts, unless that is estimated
    first: IntArray  # its first step in the course
    n_steps: IntArray
    gap: IntArray  # its first gap

    def take(self, chosen: IntArray) -> "Paths":
        return Paths._make(values[chosen] for values in self)


class Levels(NamedTuple):
    """The levels that are computed from one design matrix."""

    rows: IntArray  # among the levels: the transitions in the model's order, then the log odds of the first state
    parameters: IntArray  # [row, column]
    matrix: FloatArray  # [column, path]


class Point(NamedTuple):
    """The parameters, as a block uses them."""

    coefficients: FloatArray  # [term]
    first_odds: FloatArray  # [level of the first state, path]
    shifts: FloatArray  # [level]: 0, except where the information is differenced
    shared: FloatArray


class Derivatives(NamedTuple):
    """Of each path's weighted log-likelihood."""

    by_level: FloatArray  # [level, path]
    by_shared: FloatArray  # [shared number, path]


@dataclass(frozen=True, eq=False)
class PathBlock:
    """Paths that share their steps' columns and the shape of their matrices."""

    paths: Paths
    levels: list[Levels]
    loadings: FloatArray  # [shared number, parameter]
    offsets: FloatArray  # [shared number]: 1 for the slope of a known rate's log, and otherwise 0
    moves: Moves
    course: PathSteps
    sightings: RecordedStates
    first_states: tuple[int, ...]  # those in which a path may start, if that is estimated

    def take(self, chosen: IntArray) -> "PathBlock":
        """These paths, and copies of the last with no weight, to fill the kernel's lanes."""
        padded = np.pad(chosen, (0, -len(chosen) % WIDTH), mode="edge")
        paths = self.paths.take(padded)
        paths.weights[len(chosen) :] = 0
        levels = [own._replace(matrix=own.matrix.take(padded, axis=1)) for own in self.levels]
        return replace(self, paths=paths, levels=levels)

    def weighted(self, by_person: FloatArray) -> "PathBlock | None":
        """The block in a replicate, without the people who were not drawn. None if that leaves nobody."""
        weights = self.paths.weights * by_person[self.paths.person]
        block, drawn = replace(self, paths=self.paths._replace(weights=weights)), np.flatnonzero(weights)
        if len(drawn) == np.count_nonzero(self.paths.weights):
            return block
        return block.take(drawn) if len(drawn) else None

    @cached_property
    def _known_start(self) -> FloatArray:
        """[state, path]."""
        return np.asarray(self.paths.origin == np.arange(self.moves.n_states)[:, None], dtype=float)

    @cached_property
    def _seen_as_recorded(self) -> FloatArray:
        return self.sightings.chances(np.empty(0))

    @cached_property
    def _of_first_state(self) -> list[Levels]:
        return [own for own in self.levels if own.rows[0] >= len(self.moves.origin)]

    @cached_property
    def _terms(self) -> tuple[Terms, IntArray]:
        """The terms of the transitions' levels, and the parameter of each."""
        designs = [own for own in self.levels if own.rows[0] < len(self.moves.origin)]
        matrices = [own.matrix for own in designs] or [np.empty((0, len(self.paths.first)))]
        ends = np.cumsum(list(map(len, matrices)))
        parameter = np.full((len(self.moves.origin), ends[-1]), -1)
        for own, end in zip(designs, ends, strict=False):
            parameter[own.rows, end - len(own.matrix) : end] = own.parameters
        used = parameter >= 0
        covariates = matrices[0] if len(matrices) == 1 else np.vstack(matrices)
        starts = np.append(0, np.cumsum(used.sum(axis=1)))
        return Terms(positions(starts), positions(np.nonzero(used)[1]), covariates), parameter[used]

    def _point(self, parameters: FloatArray) -> Point:
        n_transitions, first_odds = len(self.moves.origin), np.zeros((len(self.first_states[1:]), len(self.paths.gap)))
        for own in self._of_first_state:
            first_odds[own.rows - n_transitions] = parameters[own.parameters] @ own.matrix
        shifts = np.zeros(n_transitions + len(first_odds))
        return Point(parameters[self._terms[1]], first_odds, shifts, self.loadings @ parameters + self.offsets)

    def _run(self, point: Point, weights: FloatArray, *, summed: bool = False) -> tuple[Outputs, Derivatives]:
        """Each path's likelihood, and the derivatives of its log times its weight.

        If they are `summed`, only the levels of the first state are given for each path.
        """
        from msltreg.families.panel import kernel

        n_transitions, n_slopes, states = len(self.moves.origin), len(self.course.slope_column), list(self.first_states)
        slopes, misread = point.shared[:n_slopes], point.shared[n_slopes:]
        if states:
            start = np.zeros((self.moves.n_states, len(weights)))
            start[states] = np.exp(log_probabilities(point.first_odds + point.shifts[n_transitions:, None]))
        else:
            start = self._known_start
        seen = self.sightings.chances(misread) if len(misread) else self._seen_as_recorded
        levels = (self._terms[0], point.coefficients, point.shifts[:n_transitions])
        inputs = Inputs(self.paths.first, self.paths.n_steps, weights, start, *levels, slopes, seen)
        found = kernel.evaluate(
            self.moves, self.course, inputs, summed=summed, by_start=bool(states), by_seen=len(misread) > 0
        )
        by_level, by_shared = found.by_level, [found.by_slope]
        if states:
            by_level = np.vstack([by_level, start[states[1:]] * (found.by_start[states[1:]] - weights)])
        if len(misread):
            by_shared.append(np.tensordot(self.sightings.slopes(misread), found.by_seen))
        if summed:
            by_shared = [own.sum(axis=1) for own in by_shared]
        return found, Derivatives(by_level, np.concatenate(by_shared) if len(misread) else by_shared[0])

    def logs(self, parameters: FloatArray) -> FloatArray:
        return self._run(self._point(parameters), self.paths.weights, summed=True)[0].logs

    def evaluate(self, parameters: FloatArray) -> FloatArray:
        """The log-likelihood, followed by its gradient."""
        with np.errstate(all="ignore"):
            found, (by_odds, by_shared) = self._run(self._point(parameters), self.paths.weights, summed=True)
            gradient = by_shared @ self.loadings
            gradient[self._terms[1]] += found.by_coefficient.sum(axis=1)
            for own in self._of_first_state:
                gradient[own.parameters] += by_odds[own.rows - len(self.moves.origin)] @ own.matrix.T
            return np.append(self.paths.weights @ found.logs, gradient)

    def scores(self, parameters: FloatArray, weights: FloatArray) -> FloatArray:
        """[parameter, path]."""
        derivatives = self._run(self._point(parameters), weights)[1]
        scores = self.loadings.T @ derivatives.by_shared
        for own in self.levels:
            for row, places in zip(own.rows, own.parameters, strict=True):
                scores[places[0] : places[-1] + 1] += derivatives.by_level[row] * own.matrix
        return scores

    def outer_product(self, parameters: FloatArray) -> FloatArray:
        scores = self.scores(parameters, np.sqrt(np.abs(self.paths.weights)))
        return scores @ scores.T

    def information(self, parameters: FloatArray) -> FloatArray:
        """Central differences of the gradient along each level and shared number, however many parameters they hold."""
        point, weights = self._point(parameters), self.paths.weights / (2 * _DIFFERENCE)

        def fall(values: FloatArray, at: int, *, summed: bool = False) -> Derivatives:
            centre, sides = values[at], []
            for step in (-_DIFFERENCE, _DIFFERENCE):
                values[at] = centre + step
                sides.append(self._run(point, weights, summed=summed)[1])
            values[at] = centre
            return Derivatives._make(np.subtract(below, above, out=below) for below, above in zip(*sides, strict=True))

        # The matrix is symmetric, so each pair is taken once, and `half` holds half of what lies on the diagonal.
        half = np.zeros((len(parameters),) * 2)
        each = [(*level, own.matrix) for own in self.levels for level in zip(own.rows, own.parameters, strict=True)]
        with np.errstate(all="ignore"):
            for number, (row, places, matrix) in enumerate(each):
                by_level, by_shared = fall(point.shifts, row)
                by_level[row] /= 2
                half[places] += matrix @ by_shared.T @ self.loadings
                for other, others, columns in each[number:]:
                    half[np.ix_(places, others)] += matrix * by_level[other] @ columns.T
            for number in np.flatnonzero(self.loadings.any(axis=1)).tolist():
                change = fall(point.shared, number, summed=True).by_shared @ self.loadings
                half += np.outer(self.loadings[number], change / 2)
        return half + half.T
