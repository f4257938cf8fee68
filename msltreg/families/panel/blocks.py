"""A share of a panel's paths that one thread works on: its likelihood, gradient, scores and information.

A path depends on the parameters only through a few numbers. Its *levels* are the linear predictors of its own
covariates, one for each transition. The *shared* numbers are the same for every path: the slopes over age, and the log
odds of misreading. The kernel differentiates by these, and matrix products carry that back to the parameters.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled import WIDTH
from msltreg.families.multinomial import log_probabilities
from msltreg.families.panel.misreading import Sightings
from msltreg.families.panel.moves import Course, Inputs, Moves, Outputs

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

    @property
    def where(self) -> IntArray | slice:
        """The rows, as a slice if they lie together, which copies nothing."""
        first, last = int(self.rows[0]), int(self.rows[-1])
        return slice(first, last + 1) if self.rows.tolist() == list(range(first, last + 1)) else self.rows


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
    course: Course
    sightings: Sightings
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

    def _point(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        levels = np.zeros((len(self.moves.origin) + len(self.first_states[1:]), len(self.paths.first)))
        for own in self.levels:
            levels[own.where] = parameters[own.parameters] @ own.matrix
        return levels, self.loadings @ parameters + self.offsets

    def _run(self, levels: FloatArray, shared: FloatArray, weights: FloatArray) -> tuple[Outputs, Derivatives]:
        """Each path's likelihood, and the derivatives of its log times its weight."""
        from msltreg.families.panel import kernel

        n_transitions, n_slopes, states = len(self.moves.origin), len(self.course.slope_column), list(self.first_states)
        slopes, misread = shared[:n_slopes], shared[n_slopes:]
        if states:
            start = np.zeros((self.moves.n_states, levels.shape[1]))
            start[states] = np.exp(log_probabilities(levels[n_transitions:]))
        else:
            start = self._known_start
        seen = self.sightings.chances(misread) if len(misread) else self._seen_as_recorded
        inputs = Inputs(self.paths.first, self.paths.n_steps, weights, start, levels[:n_transitions], slopes, seen)
        found = kernel.evaluate(self.moves, self.course, inputs, by_seen=len(misread) > 0)
        by_level, by_shared = found.by_level, found.by_slope
        if states:
            by_level = np.vstack([by_level, start[states[1:]] * (found.by_start[states[1:]] - weights)])
        if len(misread):
            by_shared = np.vstack([by_shared, np.tensordot(self.sightings.slopes(misread), found.by_seen)])
        return found, Derivatives(by_level, by_shared)

    def _summed(self, derivatives: Derivatives) -> FloatArray:
        """[parameter]: the sum over paths."""
        gradient: FloatArray = derivatives.by_shared.sum(axis=1) @ self.loadings
        for own in self.levels:
            gradient[own.parameters] += derivatives.by_level[own.where] @ own.matrix.T
        return gradient

    def logs(self, parameters: FloatArray) -> FloatArray:
        return self._run(*self._point(parameters), self.paths.weights)[0].logs

    def evaluate(self, parameters: FloatArray) -> FloatArray:
        """The log-likelihood, followed by its gradient."""
        found, derivatives = self._run(*self._point(parameters), self.paths.weights)
        with np.errstate(all="ignore"):
            return np.append(self.paths.weights @ found.logs, self._summed(derivatives))

    def scores(self, parameters: FloatArray, weights: FloatArray) -> FloatArray:
        """[parameter, path]."""
        derivatives = self._run(*self._point(parameters), weights)[1]
        scores = self.loadings.T @ derivatives.by_shared
        for own in self.levels:
            for row, positions in zip(own.rows, own.parameters, strict=True):
                scores[positions[0] : positions[-1] + 1] += derivatives.by_level[row] * own.matrix
        return scores

    def outer_product(self, parameters: FloatArray) -> FloatArray:
        scores = self.scores(parameters, np.sqrt(np.abs(self.paths.weights)))
        return scores @ scores.T

    def information(self, parameters: FloatArray) -> FloatArray:
        """Central differences of the gradient along each level and shared number, however many parameters they hold."""
        levels, shared = self._point(parameters)
        weights = self.paths.weights / (2 * _DIFFERENCE)

        def fall(values: FloatArray, at: int) -> Derivatives:
            centre, sides = values[at].copy(), []
            for step in (-_DIFFERENCE, _DIFFERENCE):
                values[at] = centre + step
                sides.append(self._run(levels, shared, weights)[1])
            values[at] = centre
            return Derivatives._make(np.subtract(below, above, out=below) for below, above in zip(*sides, strict=True))

        # The matrix is symmetric, so each pair is taken once, and `half` holds half of what lies on the diagonal.
        half = np.zeros((len(parameters),) * 2)
        each = [(*level, own.matrix) for own in self.levels for level in zip(own.rows, own.parameters, strict=True)]
        with np.errstate(all="ignore"):
            for number, (row, positions, matrix) in enumerate(each):
                by_level, by_shared = fall(levels, row)
                by_level[row] /= 2
                half[positions] += matrix @ by_shared.T @ self.loadings
                for other, others, columns in each[number:]:
                    half[np.ix_(positions, others)] += matrix * by_level[other] @ columns.T
            for number in np.flatnonzero(self.loadings.any(axis=1)).tolist():
                change = fall(shared, number).by_shared.sum(axis=1) @ self.loadings
                half += np.outer(self.loadings[number], change / 2)
        return half + half.T
