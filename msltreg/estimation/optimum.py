"""The full-sample estimate of a group of regressions, with a reason whenever there is none."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import ModelError
from msltreg._core.notes import Note, phrase
from msltreg._core.states import Transition
from msltreg.estimation.group import GroupLikelihood, RegressionGroup
from msltreg.estimation.newton import newton, quasi_newton, safe_inverse
from msltreg.inference.parallel import progress

_SINGULAR = 1e-11  # an eigenvalue, as a share of the largest
_NO_INFORMATION = 1e-4  # an eigenvalue: a standard error of 100 on the log scale, for a column of unit size
_DIFFERENCED_NOISE = 1e-7  # the error of a Hessian from differenced gradients, as a share of its largest eigenvalue
_MOST_FOR_NEWTON = 30  # parameters of a likelihood that is not concave
_APPROACH = (6, 35, 60)  # iterations from each fresh curvature; that at the crude start is soon out of date
_RUNAWAY = 6.0  # from the start, in working coordinates: a rate ratio of 400 for one standard deviation of a term
_HELD_BACK = 2.0  # in the same units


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
    held_back: tuple[Transition, ...] = ()  # those that ran away, so that the group had to be restrained


def estimate(group: RegressionGroup, n_people: int, engine: str) -> Optimum:
    likelihood = group.likelihood(np.ones((n_people, 1)))
    start = (group.start @ group.span)[None]
    curvature = likelihood.curvature(start)[0]
    if (silent := null_directions(curvature)).size and not likelihood.is_idle().all():
        raise ModelError(
            f"The data cannot identify {name_of(group, silent)}: other values fit exactly as well, so more iterations "
            "will not help. Remove terms, transitions or misreadings, share effects, or use data with more visits."
        )
    result = None
    if _use_library(group, engine):  # Newton's method then only confirms that the library converged
        parameters, result = group.regressions[0].fit_library(None)
        start = parameters[None] if np.isfinite(parameters).all() else start
    free, converged, information = _maximise(group, likelihood, start, curvature)
    held_back: tuple[Transition, ...] = ()
    if not group.is_concave and (not converged or group.runs_away(free[0])):
        group, runaway = replace(group, is_restrained=True), free
        likelihood = group.likelihood(np.ones((n_people, 1)))
        free, converged, information = _maximise(group, likelihood, start, likelihood.curvature(start)[0])
        held_back = _furthest(group, (runaway - free).T)
    values, vectors = np.linalg.eigh(np.nan_to_num(information))
    if not converged:
        raise ModelError(
            f"The fit did not converge. The likelihood is flattest along {name_of(group, vectors[:, :1])}, which the "
            "data cannot identify well, so more iterations will not help. Remove terms or transitions, share "
            "effects, or add a penalty."
        )
    noise = 0 if group.is_concave else _DIFFERENCED_NOISE * values.max(initial=0)
    finite = values > max(_NO_INFORMATION, noise)
    centred = replace(group, span=group.span @ vectors[:, finite], offset=group.expand(free[0]))
    shrinkage = np.trace(centred.span.T @ likelihood.penalty @ centred.span / values[finite])
    loglik = likelihood.evaluate(free)[0][0] + likelihood.loss(free)[0]
    completed = [own[0] for own in likelihood.completed(free)]
    diverged = _involvement(group, vectors[:, ~finite]) > 1e-3
    return Optimum(
        centred, np.diag(values[finite]), completed, float(loglik), len(values) - shrinkage, diverged, result, held_back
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
        raise ModelError(f"engine='library' cannot fit {subject_of(group)}, because {obstacle}. Use engine='auto'.")
    return not obstacle and (engine == "library" or (engine == "auto" and group.regressions[0].library_is_quick))


def _maximise(
    group: RegressionGroup, likelihood: GroupLikelihood, start: FloatArray, curvature: FloatArray
) -> tuple[FloatArray, bool, FloatArray]:
    with progress("Fitting: iteration", None) as tick:
        if not group.is_concave:
            # Far from the maximum the Hessian is dear and may be indefinite, so approach it on gradients alone.
            first = start
            for iterations in _APPROACH:
                fresh = curvature if start is first else likelihood.curvature(start)[0]
                start, arrived = quasi_newton(likelihood, start, safe_inverse(fresh), iterations, tick)
                if arrived[0]:
                    break
            if has_dear_steps(group) and not group.is_restrained and np.abs(start - first).max() > _RUNAWAY:
                return start, False, curvature
        free, converged, information = newton(likelihood, start, tick)
    return free, bool(converged[0]), information[0]


def has_dear_steps(group: RegressionGroup) -> bool:
    """Whether it would take too long to follow a rate to 0 by Newton's method, with a differenced Hessian each step."""
    return not group.is_concave and group.span.shape[1] > _MOST_FOR_NEWTON


def _furthest(group: RegressionGroup, change: FloatArray) -> tuple[Transition, ...]:
    """The transitions whose coefficients this change of the parameters moves far, or else the one it moves most."""
    distances = _involvement(group, change)
    far = np.flatnonzero(distances >= min(_HELD_BACK, distances.max()))
    return tuple(dict.fromkeys(group.coefficients[j].transition for j in far))


def null_directions(matrix: FloatArray) -> FloatArray:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors[:, values <= _SINGULAR * values.max(initial=0)])


def _involvement(group: RegressionGroup, directions: FloatArray) -> FloatArray:
    """[coefficient]: how much of it lies in these directions, from 0 to 1."""
    sizes = np.linalg.norm(group.basis, axis=1)
    return np.asarray(np.linalg.norm(group.basis @ group.span @ directions, axis=1) / np.where(sizes > 0, sizes, 1))


def name_of(group: RegressionGroup, directions: FloatArray, most: int = 8) -> Note:
    involvement = _involvement(group, directions)
    chosen = np.flatnonzero(involvement >= 0.2 * involvement.max())
    named = [group.coefficients[j].words for j in np.sort(chosen[np.argsort(-involvement[chosen])[:most]])]
    rest = phrase(" and {n} more", n=fact.setting(len(chosen) - most)) if len(chosen) > most else ""
    return phrase("{named}{rest}", named=fact.several(named), rest=rest)


def subject_of(group: RegressionGroup) -> Note:
    moves = (fact.move(transition) for regression in group.regressions for transition in regression.transitions)
    return phrase("{moves!r}", moves=fact.several(moves, most=4))
