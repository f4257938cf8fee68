"""The full-sample estimate of a group of regressions, with a reason whenever there is none, and its refits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import ModelError, listing
from msltreg._core.states import arrow
from msltreg.estimation.group import GroupLikelihood, RegressionGroup
from msltreg.estimation.newton import newton, quasi_newton, safe_inverse
from msltreg.inference.parallel import progress

_SINGULAR = 1e-11  # an eigenvalue, as a share of the largest
_NO_INFORMATION = 1e-4  # an eigenvalue: a standard error of 100 on the log scale, for a column of unit size
_DIFFERENCED_NOISE = 1e-7  # the error of a Hessian from differenced gradients, as a share of its largest eigenvalue
_REFIT_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class Optimum:
    """`group` is centred on the estimate, and spans only the directions in which the estimate is finite."""

    group: RegressionGroup
    information: FloatArray  # diagonal, because the directions of `group` are its eigenvectors
    completed: list[FloatArray]  # each regression's parameters and baseline
    loglik: float
    df: float  # the number of parameters, or with a penalty their effective number
    diverged: BoolArray  # [coefficient]
    library_result: Any = None


def estimate(group: RegressionGroup, n_people: int, engine: str) -> Optimum:
    likelihood = group.likelihood(np.ones((n_people, 1)))
    start = (np.concatenate([regression.start() for regression in group.regressions]) @ group.span)[None]
    curvature = likelihood.curvature(start)[0]
    if (silent := _null_directions(curvature)).size and not likelihood.is_idle().all():
        raise ModelError(
            f"The data cannot identify {_name(group, silent)}: other values fit exactly as well, so more iterations "
            "will not help. Remove terms, transitions or misreadings, share effects, or use data with more visits."
        )
    result = None
    if _use_library(group, engine):  # Newton's method then only confirms that the library converged
        parameters, result = group.regressions[0].fit_library(None)
        start = parameters[None] if np.isfinite(parameters).all() else start
    free, converged, information = _maximise(group, likelihood, start, curvature)
    values, vectors = np.linalg.eigh(np.nan_to_num(information))
    if not converged:
        raise ModelError(
            f"The fit did not converge. The likelihood is flattest along {_name(group, vectors[:, :1])}, which the "
            "data cannot identify well, so more iterations will not help. Remove terms or transitions, share "
            "effects, or add a penalty."
        )
    noise = 0 if all(r.concave for r in group.regressions) else _DIFFERENCED_NOISE * values.max(initial=0)
    finite = values > max(_NO_INFORMATION, noise)
    centred = replace(group, span=group.span @ vectors[:, finite], offset=group.expand(free[0]))
    shrinkage = np.trace(centred.span.T @ likelihood.penalty @ centred.span / values[finite])
    loglik = likelihood.evaluate(free)[0][0] + centred.offset @ likelihood.penalty @ centred.offset / 2
    completed = [own[0] for own in likelihood.completed(free)]
    diverged = _involvement(group, vectors[:, ~finite]) > 1e-3
    return Optimum(
        centred, np.diag(values[finite]), completed, float(loglik), len(values) - shrinkage, diverged, result
    )


def library_obstacle(group: RegressionGroup) -> str:
    """Why no library can fit this, or nothing if one can."""
    if group.has_ties or len(group.regressions) > 1:
        return "it shares coefficients with another transition"
    if group.penalties.any():
        return "it has a penalty"
    return "" if group.regressions[0].library else "neither statsmodels nor lifelines has its likelihood"


def _use_library(group: RegressionGroup, engine: str) -> bool:
    obstacle = library_obstacle(group)
    if engine == "library" and obstacle and group.coefficients:
        raise ModelError(f"engine='library' cannot fit {_subject(group)}, because {obstacle}. Use engine='auto'.")
    return not obstacle and (engine == "library" or (engine == "auto" and group.regressions[0].library_is_quick))


def _maximise(
    group: RegressionGroup, likelihood: GroupLikelihood, start: FloatArray, curvature: FloatArray
) -> tuple[FloatArray, bool, FloatArray]:
    with progress("Fitting: iteration", None) as tick:
        if not all(regression.concave for regression in group.regressions):
            # Far from the maximum the Hessian is dear and may be indefinite, so approach it on gradients alone.
            start, arrived = quasi_newton(likelihood, start, safe_inverse(curvature), 40, tick)
            if not arrived[0]:
                start, _ = quasi_newton(likelihood, start, safe_inverse(likelihood.curvature(start)[0]), 60, tick)
        free, converged, information = newton(likelihood, start, tick)
    return free, bool(converged[0]), information[0]


def _null_directions(matrix: FloatArray) -> FloatArray:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors[:, values <= _SINGULAR * values.max(initial=0)])


def _involvement(group: RegressionGroup, directions: FloatArray) -> FloatArray:
    """[coefficient]: how much of it lies in these directions, from 0 to 1."""
    sizes = np.linalg.norm(group.basis, axis=1)
    return np.asarray(np.linalg.norm(group.basis @ group.span @ directions, axis=1) / np.where(sizes > 0, sizes, 1))


def _name(group: RegressionGroup, directions: FloatArray, most: int = 8) -> str:
    involvement = _involvement(group, directions)
    chosen = np.flatnonzero(involvement >= 0.2 * involvement.max())
    named = [str(group.coefficients[j]) for j in np.sort(chosen[np.argsort(-involvement[chosen])[:most]])]
    return ", ".join(named) + (f" and {len(chosen) - most} more" if len(chosen) > most else "")


def _subject(group: RegressionGroup) -> str:
    return listing((arrow(transition) for regression in group.regressions for transition in regression.transitions), 4)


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
        scores = group.scores() / np.sqrt(np.diag(optimum.information))
        leverage = np.sum(scores**2, axis=1)
        count = 100 + 12 * scores.shape[1]
        informative = np.flatnonzero(leverage)
        spread = informative[:: max(1, len(informative) // count)]
        witnesses = np.union1d(spread, np.argpartition(leverage, max(-count, -len(leverage)))[-count:])
        return cls(group, np.diag(1 / np.diag(optimum.information)), witnesses, scores[witnesses])

    def __call__(self, weights: FloatArray) -> tuple[list[FloatArray], list[str]]:
        """Each regression's parameters and baseline in each replicate, and the reasons for any failures."""
        likelihood = self.group.likelihood(weights)
        reasons = [""] * weights.shape[1]
        start = np.zeros((weights.shape[1], len(self.inverse)))
        free, converged = quasi_newton(likelihood, start, self.inverse, _REFIT_ITERATIONS)
        idle = np.broadcast_to(likelihood.is_idle(), len(free))
        if (again := np.flatnonzero(~converged & ~idle)).size:
            free[again], converged[again], _ = newton(likelihood.select(again), start[again])
        for replicate in np.flatnonzero(~converged & ~idle):
            reasons[replicate] = f"the fit of {_subject(self.group)} did not converge"
        # A direction without data has no gradient, so it would keep the full-sample value and seem converged.
        if (doubtful := np.flatnonzero(self._may_lack_data(weights) & ~idle)).size:
            for replicate, curvature in zip(
                doubtful, likelihood.select(doubtful).curvature(start[doubtful]), strict=True
            ):
                if (silent := _null_directions(curvature)).size:
                    reasons[replicate] = f"nobody drawn informs {_name(self.group, silent, 3)}"
        return likelihood.completed(free), reasons

    def _may_lack_data(self, weights: FloatArray) -> BoolArray:
        """Whether the witnesses who were drawn leave a direction without any score."""
        scores = self.witness_scores
        values = np.linalg.eigvalsh([scores.T * drawn @ scores for drawn in (weights[self.witnesses] > 0).T])
        return np.asarray((values < 1e-8).any(axis=1))
