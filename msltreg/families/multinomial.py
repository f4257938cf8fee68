"""A choice among outcomes, on cells: the multinomial logit, and for two outcomes the complementary log-log too."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray, log_probabilities
from msltreg._core.grouping import group_rows, incidence
from msltreg._core.states import Transition
from msltreg.estimation.libraries import fit_glm, named_columns, quietly
from msltreg.estimation.regression import Likelihood, Regression, coefficients_of
from msltreg.families.base import ModelData
from msltreg.families.poisson.collapsed import free_groups, refilled
from msltreg.formula.design import Design
from msltreg.formula.parsing import Formula
from msltreg.formula.transforms import TrainingRows

_QUICK_FOR_STATSMODELS = 100_000  # rows × columns


@dataclass(frozen=True, eq=False)
class LogitLikelihood(Likelihood):
    """Each replicate's counts of each outcome, by cell."""

    matrix: FloatArray  # [cell, column]; each outcome but the base has a parameter for each column
    counts: FloatArray  # [outcome, replicate, cell]

    def predictors(self, parameters: FloatArray) -> FloatArray:
        return parameters.reshape(len(parameters), len(self.counts) - 1, -1).swapaxes(0, 1) @ self.matrix.T

    def derivatives(self, predictors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log probabilities, and the slope of each in each predictor: [outcome, predictor, ...]."""
        logs = log_probabilities(predictors)
        chosen = np.eye(len(logs))[:, 1:].reshape(len(logs), -1, *[1] * (logs.ndim - 1))
        return logs, chosen - np.exp(logs[1:])

    def evaluate(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        logs, slopes = self.derivatives(self.predictors(parameters))
        residuals = np.einsum("orc,oprc->rpc", self.counts, slopes)
        return np.einsum("orc,orc->r", self.counts, logs), (residuals @ self.matrix).reshape(len(parameters), -1)

    def information(self, parameters: FloatArray) -> FloatArray:
        """The expected information, which for the logit is the observed one too."""
        logs, slopes = self.derivatives(self.predictors(parameters))
        weights = np.einsum("orc,oprc,oqrc->rpqc", np.exp(logs) * self.counts.sum(axis=0), slopes, slopes)
        return np.array([np.block([[self.matrix.T * w @ self.matrix for w in row] for row in one]) for one in weights])

    def select(self, replicates: IntArray) -> Self:
        return replace(self, counts=self.counts[:, replicates])


class CloglogLikelihood(LogitLikelihood):
    """Two outcomes, where the predictor is the log of the cumulative hazard over a step."""

    def derivatives(self, predictors: FloatArray) -> tuple[FloatArray, FloatArray]:
        hazard = np.exp(np.clip(predictors, -300, 6))
        logs = np.concatenate([-hazard, np.log(-np.expm1(-hazard))])
        return logs, np.stack([-hazard, hazard / np.expm1(hazard)])


class Multinomial(Regression):
    """`counts` is [outcome, row] before weighting, base outcome first; `rows` says which record each is from.

    Knots are placed among the outcomes other than the `usual` one.
    """

    def __init__(
        self,
        formula: Formula,
        subject: str,
        outcomes: Sequence[Transition],
        frame: pd.DataFrame,
        counts: FloatArray,
        rows: IntArray,
        model_data: ModelData,
        link: str = "logit",
        penalty: float = 0.0,
        usual: int = 0,
    ) -> None:
        frame = frame[formula.variables()]
        weights = model_data.weights[rows]
        person = model_data.records.person[rows]
        cell, example = group_rows(frame)
        self.frame = frame.iloc[example].reset_index(drop=True)
        self.link = link
        self.transitions = tuple(outcomes)
        events = np.delete(counts, usual, axis=0).sum(axis=0)
        sample = TrainingRows(self.frame, np.bincount(cell, events), np.bincount(cell, weights * counts.sum(axis=0)))
        self.design = Design.learn(formula, subject, sample, model_data.knot_cache)
        self.matrix = self.design.matrix(self.frame)
        self.groups = free_groups(self.design, self.frame)
        self.counts = [
            incidence(weights * count, cell, person, (len(example), model_data.records.n_people)) for count in counts
        ]
        self.totals = np.array([count.sum(axis=1) for count in self.counts])
        self.coefficients = [c for outcome in outcomes for c in coefficients_of(self.design, outcome, penalty)]
        self.basis = np.kron(np.eye(len(outcomes)), self.design.basis).astype(float)
        # statsmodels' multinomial takes no weights and a row for every observation, and knows only outcomes that occur.
        suits_statsmodels = (weights == 1).all() and self.totals.any(axis=1).all()
        self.library = "statsmodels" if len(outcomes) == 1 or suits_statsmodels else ""
        size = len(example) if len(outcomes) == 1 else len(cell)
        self.library_is_quick = size * len(self.basis) < _QUICK_FOR_STATSMODELS
        self.largest_batch = max(1, 200_000 // (len(example) * len(counts) ** 2))

    def start(self) -> FloatArray:
        totals = self.totals.sum(axis=1) + 0.5
        return np.outer(np.log(totals[1:] / totals[0]), self.design.constant).ravel()

    def likelihood(self, weights: FloatArray) -> LogitLikelihood:
        counts = np.array([count @ weights for count in self.counts])
        trials = counts.sum(axis=0)
        counts[0] += refilled(trials, self.totals.sum(axis=0), self.groups) - trials
        return self._likelihood(np.ascontiguousarray(counts.swapaxes(1, 2)))

    def _likelihood(self, counts: FloatArray) -> LogitLikelihood:
        return (LogitLikelihood if self.link == "logit" else CloglogLikelihood)(self.matrix, counts)

    def scores(self, parameters: FloatArray) -> FloatArray:
        likelihood = self._likelihood(self.totals[:, None])
        _, slopes = likelihood.derivatives(likelihood.predictors(parameters[None])[:, 0])
        by_cell = np.einsum("opc,ck->ocpk", slopes, self.matrix).reshape(len(slopes), len(self.matrix), -1)
        return np.asarray(sum(count.T @ rows for count, rows in zip(self.counts, by_cell, strict=True)))

    def fit_library(self, start: FloatArray | None) -> tuple[FloatArray, Any]:
        import statsmodels.api as sm

        start = self.start() if start is None else start
        if len(self.transitions) == 1:
            link = sm.families.links.Logit() if self.link == "logit" else sm.families.links.CLogLog()
            outcome = pd.DataFrame({"moves": self.totals[1], "others": self.totals[0]})
            return fit_glm(self.design, self.frame, start, outcome, family=sm.families.Binomial(link))
        columns, basis = named_columns(self.design, self.frame)
        outcome, cell = np.divmod(
            np.repeat(np.arange(self.totals.size), self.totals.ravel().round().astype(int)), len(columns)
        )
        begin = (start.reshape(len(self.transitions), -1) @ basis.T).ravel()
        with quietly():  # outcome 0 is staying, and the others are the destinations in order
            model = sm.MNLogit(pd.Series(outcome, name="outcome"), columns.iloc[cell].reset_index(drop=True))
            try:
                result = model.fit(begin, method="newton", tol=1e-11, maxiter=50, disp=False)
            except np.linalg.LinAlgError:  # a level that never makes some move has no finite estimate
                result = model.fit(begin, method="bfgs", gtol=1e-9, maxiter=1000, disp=False)
        return np.linalg.solve(basis, np.asarray(result.params)).T.ravel(), result
