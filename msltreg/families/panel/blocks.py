"""A share of a panel's paths that one thread works on: its likelihood, gradient, scores and information.

A path depends on the parameters only through a few numbers. Its *levels* are the linear predictors of its own
covariates, one for each transition. The *shared* numbers are the same for every path: the slopes over age, and the log
odds of misreading. The kernel differentiates by these, and matrix products carry that back to the parameters.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled import WIDTH
from msltreg.families.multinomial import log_probabilities
from msltreg.families.panel.misreading import Sightings
from msltreg.families.panel.moves import Course, Inputs, Moves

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


class Derivatives(NamedTuple):
    """Of each path's log-likelihood."""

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

    def _point(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        levels = np.zeros((len(self.moves.origin) + len(self.first_states[1:]), len(self.paths.first)))
        for own in self.levels:
            levels[own.rows] = parameters[own.parameters] @ own.matrix
        return levels, self.loadings @ parameters + self.offsets

    def _run(self, levels: FloatArray, shared: FloatArray) -> tuple[FloatArray, Derivatives]:
        """Each path's log-likelihood, with its derivatives."""
        from msltreg.families.panel import kernel

        n_transitions, states = len(self.moves.origin), list(self.first_states)
        slopes, misread = np.split(shared, [len(self.course.slope_column)])
        start = np.zeros((self.moves.n_states, levels.shape[1]))
        if states:
            start[states] = np.exp(log_probabilities(levels[n_transitions:]))
        else:
            start[self.paths.origin, np.arange(levels.shape[1])] = 1
        seen = self.sightings.chances(misread)
        inputs = Inputs(self.paths.first, self.paths.n_steps, start, levels[:n_transitions], slopes, seen)
        found = kernel.evaluate(self.moves, self.course, inputs, by_seen=len(misread) > 0)
        by_level, by_shared = found.by_level, found.by_slope
        if states:
            by_level = np.vstack([by_level, start[states[1:]] * (found.by_start[states[1:]] - 1)])
        if len(misread):
            by_shared = np.vstack([by_shared, np.tensordot(self.sightings.slopes(misread), found.by_seen)])
        with np.errstate(all="ignore"):
            return np.log(found.likelihood) + found.log_scale, Derivatives(by_level, by_shared)

    def _summed(self, derivatives: Derivatives) -> FloatArray:
        """[parameter]: the weighted sum over paths."""
        weights = self.paths.weights
        gradient: FloatArray = derivatives.by_shared @ weights @ self.loadings
        for own in self.levels:
            gradient[own.parameters] += derivatives.by_level[own.rows] * weights @ own.matrix.T
        return gradient

    def _by_path(self, derivatives: Derivatives) -> FloatArray:
        """[parameter, path], unweighted."""
        scores = self.loadings.T @ derivatives.by_shared
        for own in self.levels:
            for row, parameters in zip(own.rows, own.parameters, strict=True):
                scores[parameters[0] : parameters[-1] + 1] += derivatives.by_level[row] * own.matrix
        return scores

    def logs(self, parameters: FloatArray) -> FloatArray:
        return self._run(*self._point(parameters))[0]

    def evaluate(self, parameters: FloatArray) -> FloatArray:
        """The log-likelihood, followed by its gradient."""
        logs, derivatives = self._run(*self._point(parameters))
        with np.errstate(all="ignore"):
            return np.append(self.paths.weights @ logs, self._summed(derivatives))

    def scores(self, parameters: FloatArray) -> FloatArray:
        return self._by_path(self._run(*self._point(parameters))[1])

    def outer_product(self, parameters: FloatArray) -> FloatArray:
        scores = self.scores(parameters) * np.sqrt(np.abs(self.paths.weights))
        return scores @ scores.T

    def information(self, parameters: FloatArray) -> FloatArray:
        """Central differences of the gradient along each level and shared number, however many parameters they hold."""
        levels, shared = self._point(parameters)
        total = np.zeros((len(parameters),) * 2)

        def fall(values: FloatArray, at: int) -> Derivatives:
            centre, sides = values[at].copy(), []
            for step in (-_DIFFERENCE, _DIFFERENCE):
                values[at] = centre + step
                sides.append(self._run(levels, shared)[1])
            values[at] = centre
            return Derivatives._make((below - above) / (2 * _DIFFERENCE) for below, above in zip(*sides, strict=True))

        with np.errstate(all="ignore"):
            for own in self.levels:
                weighted = own.matrix * self.paths.weights
                for row, positions in zip(own.rows, own.parameters, strict=True):
                    total[positions] += weighted @ self._by_path(fall(levels, row)).T
            for number in np.flatnonzero(self.loadings.any(axis=1)).tolist():
                total += np.outer(self.loadings[number], self._summed(fall(shared, number)))
        return (total + total.T) / 2
