"""Solving a group of regressions again, under each replicate's weights."""

from dataclasses import dataclass

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.notes import Note
from msltreg.estimation.group import GroupLikelihood, RegressionGroup
from msltreg.estimation.newton import newton, quasi_newton
from msltreg.estimation.optimum import Optimum, has_dear_steps, name_of, null_directions, subject_of

_NUMBERS_AT_ONCE = 100_000
_ITERATIONS = 40
_ITERATIONS_WITHOUT_NEWTON = 600


@dataclass(frozen=True, eq=False)
class Refitter:
    """Solves replicates from the estimate, with its Hessian for cheap steps and true Newton steps as the fallback."""

    group: RegressionGroup
    inverse: FloatArray
    witnesses: IntArray  # people who between them inform every direction
    witness_scores: FloatArray

    @classmethod
    def of(cls, optimum: Optimum) -> "Refitter":
        group = optimum.group
        (person, scores), precisions = group.score_parts(), np.diag(optimum.information)
        leverage = np.einsum("pi,pi,i->p", scores, scores, 1 / precisions)
        count = 100 + 12 * scores.shape[1]
        informative = np.flatnonzero(leverage)
        spread = informative[:: max(1, len(informative) // count)]
        rows = np.union1d(spread, _highest(leverage, informative, count))
        return cls(group, np.diag(1 / precisions), person[rows], scores[rows] / np.sqrt(precisions))

    def __call__(self, weights: FloatArray) -> tuple[list[FloatArray], list[str]]:
        """Each regression's parameters and baseline in each replicate, and the reasons for any failures."""
        likelihood = self.group.likelihood(weights)
        reasons = [""] * weights.shape[1]
        start = np.zeros((weights.shape[1], len(self.inverse)))
        idle = np.broadcast_to(likelihood.is_idle(), len(start))
        free, converged = self._maximise(likelihood, start, idle)
        for replicate in np.flatnonzero(~converged & ~idle):
            reasons[replicate] = Note(
                "replicate_not_converged", "the fit of {moves} did not converge", moves=subject_of(self.group)
            )
        # A direction without data has no gradient, so it would keep the full-sample value and seem converged.
        if (doubtful := np.flatnonzero(self._may_lack_data(weights) & ~idle)).size:
            for replicate, curvature in zip(
                doubtful, likelihood.select(doubtful).curvature(start[doubtful]), strict=True
            ):
                if (silent := null_directions(curvature)).size:
                    terms = name_of(self.group, silent, 3)
                    reasons[replicate] = Note("replicate_without_data", "nobody drawn informs {terms}", terms=terms)
        return likelihood.completed(free), reasons

    def _maximise(
        self, likelihood: GroupLikelihood, start: FloatArray, idle: BoolArray
    ) -> tuple[FloatArray, BoolArray]:
        """A replicate in which some rate drifts to 0 has its answer once the likelihood has levelled off."""

        def until_level(chosen: GroupLikelihood, start: FloatArray) -> tuple[FloatArray, BoolArray]:
            return quasi_newton(chosen, start, self.inverse, _ITERATIONS_WITHOUT_NEWTON, patience=_ITERATIONS)

        if has_dear_steps(self.group) or self.group.is_restrained:
            return until_level(likelihood, start)
        free, converged = quasi_newton(likelihood, start, self.inverse, _ITERATIONS)
        if (again := np.flatnonzero(~converged & ~idle)).size:
            free[again], converged[again], _ = newton(likelihood.select(again), start[again])
        if (again := np.flatnonzero(~converged & ~idle)).size and not self.group.is_concave:
            free[again], converged[again] = until_level(likelihood.select(again), start[again])
        return free, converged

    def _may_lack_data(self, weights: FloatArray) -> BoolArray:
        """Whether the witnesses who were drawn leave a direction without any score."""
        scores, drawn = self.witness_scores, (weights[self.witnesses] > 0).T[:, None]
        parts = np.array_split(drawn, 1 + len(drawn) * scores.size // _NUMBERS_AT_ONCE)
        values = np.linalg.eigvalsh(np.concatenate([np.ascontiguousarray(scores.T) * part @ scores for part in parts]))
        return np.asarray((values < 1e-8).any(axis=1))


def _highest(values: FloatArray, among: IntArray, count: int) -> IntArray:
    return among if len(among) <= count else among[np.argpartition(values[among], -count)[-count:]]
