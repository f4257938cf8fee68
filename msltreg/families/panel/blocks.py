"""A share of a panel's paths, small enough to be worked on at once: its likelihood, gradient and scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.grouping import incidence
from msltreg.families.panel.dynamics import Dynamics
from msltreg.families.panel.misreading import Misclassification
from msltreg.families.panel.paths import Items, Paths
from msltreg.families.panel.pool import MatrixPool


class Point(NamedTuple):
    """The parameters, split up."""

    by_transition: list[FloatArray]
    misread: FloatArray


@dataclass(frozen=True, eq=False)
class PathBlock:
    paths: Paths
    items: Items
    numbers: IntArray  # of its paths in the whole panel
    dynamics: Dynamics
    misreading: Misclassification
    matrices: list[FloatArray]  # each transition's design, [group, parameter]; no columns for a known rate
    offsets: FloatArray  # [transition, group]: the logs of known rates

    @cached_property
    def _exact(self) -> MatrixPool:
        return MatrixPool.of(self.items, share=True)

    @cached_property
    def _quickest(self) -> MatrixPool:
        return MatrixPool.of(self.items, share=True, interpolate=True) if self.dynamics.is_continuous else self._exact

    def _values(self, point: Point) -> FloatArray:
        predictors = [matrix @ own for matrix, own in zip(self.matrices, point.by_transition, strict=True)]
        return self.dynamics.values(self.offsets + predictors)

    def _derivatives(
        self, pool: MatrixPool, point: Point, values: FloatArray, weights: FloatArray, end: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each path's log-likelihood, and the derivatives by each entry's predictors and by misreading."""
        recorded = self.misreading.recorded
        matrices = pool.matrices(self.dynamics, values, recorded, self.misreading.chances(point.misread))
        logs, adjoint = self.paths.multiply(matrices, weights, end)
        by_value, by_chance = pool.derivatives(self.dynamics, values, recorded, adjoint)
        by_predictor = self.dynamics.to_predictors(values.take(pool.groups, axis=1), by_value)
        return logs, by_predictor, self.misreading.derivatives(point.misread, pool.sightings.code, by_chance)

    def evaluate(self, point: Point, by_person: FloatArray) -> tuple[float, FloatArray]:
        values, weights = self._values(point), self.paths.weights * by_person[self.paths.person]
        pool = self._quickest
        if self.dynamics.is_continuous and not pool.interpolation.is_accurate(self.dynamics.generator(values)):
            pool = self._exact
        logs, by_predictor, by_misread = self._derivatives(pool, point, values, weights)
        groups = pool.groups
        gradient = [
            np.bincount(groups, own, len(matrix)) @ matrix
            for own, matrix in zip(by_predictor, self.matrices, strict=True)
        ]
        return float(np.einsum("n,n->", weights, logs)), np.concatenate([*gradient, by_misread.sum(axis=1)])

    def scores(self, point: Point, end: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
        """Each path's log-likelihood, and its unweighted gradient [path, parameter]."""
        pool, n_paths = MatrixPool.of(self.items, share=False), len(self.numbers)
        logs, by_predictor, by_misread = self._derivatives(pool, point, self._values(point), np.ones(n_paths), end)
        path, groups = np.append(pool.moves.path, pool.deaths.path), pool.groups
        scores = [
            incidence(own, path, groups, (n_paths, len(x))) @ x
            for own, x in zip(by_predictor, self.matrices, strict=True)
        ]
        return logs, np.column_stack([*scores, *(np.bincount(pool.sightings.path, own, n_paths) for own in by_misread)])
