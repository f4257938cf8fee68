"""The Poisson likelihood on cells: the sum of d log(rate) - rate × exposure."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.grouping import group_rows
from msltreg.estimation.libraries import fit_glm
from msltreg.estimation.regression import Likelihood, summing
from msltreg.families.exposure import Cells
from msltreg.families.poisson.sharing import fingerprint, shared
from msltreg.formula.design import Design

_LEAST_EXPOSURE = 1e-10  # for statsmodels, which takes its log: an event on a birthday may open a band of its own


@dataclass(frozen=True, eq=False)
class CellLikelihood(Likelihood):
    """Each replicate's events and person-years, by cell."""

    matrix: FloatArray  # [cell, parameter]
    observed: FloatArray  # [replicate, parameter]: the events' design rows, summed
    exposure: FloatArray  # [replicate, cell]

    def _expected(self, parameters: FloatArray) -> FloatArray:
        expected = np.minimum(parameters @ self.matrix.T, 700)  # so that a cell without exposure still expects 0
        return np.asarray(np.multiply(np.exp(expected, out=expected), self.exposure, out=expected))

    def evaluate(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        expected = self._expected(parameters)
        return np.sum(self.observed * parameters, axis=1) - expected.sum(axis=1), self.observed - expected @ self.matrix

    def information(self, parameters: FloatArray) -> FloatArray:
        return np.array([self.matrix.T * expected @ self.matrix for expected in self._expected(parameters)])

    def select(self, replicates: IntArray) -> Self:
        return replace(self, observed=self.observed[replicates], exposure=self.exposure[replicates])


class Collapsed:
    """Cells older than `open_from` get a last parameter of their own, which frees them from the curve over age."""

    def __init__(self, cells: Cells, design: Design, open_from: float | None = None) -> None:
        self.cells, self.design = cells, design
        self.matrix = design.matrix(cells.sample.frame)
        if open_from is not None:
            widened = np.column_stack([self.matrix, cells.sample.frame["age"] > open_from])
            if np.linalg.matrix_rank(widened[cells.sample.events > 0]) > design.size:
                self.matrix = widened
        self.groups = free_groups(design, cells.sample.frame)

    @cached_property
    def _fingerprint(self) -> bytes:
        exposure = self.cells.exposure
        return fingerprint(exposure.data, exposure.indices, exposure.indptr)

    def likelihood(self, weights: FloatArray) -> CellLikelihood:
        years = partial(self.cells.exposure.dot, weights)
        exposure = shared(weights, self._fingerprint, years) if weights.shape[1] > 1 else years()
        exposure = refilled(exposure, self.cells.sample.exposure, self.groups)
        return CellLikelihood(
            self.matrix, (self.cells.events @ weights).T @ self.matrix, np.ascontiguousarray(exposure.T)
        )

    def scores(self, parameters: FloatArray) -> FloatArray:
        rates = np.exp(self.matrix @ parameters)
        return np.asarray(self.cells.events.T @ self.matrix - self.cells.exposure.T @ (rates[:, None] * self.matrix))

    def fit_statsmodels(self, start: FloatArray) -> tuple[FloatArray, Any]:
        import statsmodels.api as sm

        sample = self.cells.sample
        offset = np.log(np.maximum(sample.exposure, _LEAST_EXPOSURE))
        start, own = np.split(start, [self.design.size])
        offset += self.matrix[:, self.design.size :] @ own
        events = pd.Series(self.cells.events.sum(axis=1), name="events")
        fitted, result = fit_glm(self.design, sample.frame, start, events, family=sm.families.Poisson(), offset=offset)
        return np.append(fitted, own), result


def free_groups(design: Design, frame: pd.DataFrame) -> list[Any]:
    """Sparse [group, cell] matrices of the groups of cells that have a rate of their own: all, and each age group."""
    coding, formula = design.coding, design.formula
    terms = [t for t in formula.terms if set(t) <= set(coding.levels) and (not t or any(map(formula.is_age_groups, t)))]
    groups = [
        group_rows(pd.DataFrame({f: coding.codes(f, frame) for f in term}, index=frame.index))[0] for term in terms
    ]
    return [summing(group, int(group.max()) + 1) for group in groups]


def refilled(exposure: FloatArray, full: FloatArray, groups: list[Any]) -> FloatArray:
    """Give a free group that a replicate left empty its exposure back, without events, so that its rate goes to 0."""
    for members in groups:
        if (empty := members @ exposure == 0).any():
            exposure = exposure + (members.T @ empty) * full[:, None]
    return exposure
