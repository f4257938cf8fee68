"""Maximising a batch of likelihoods at once.

Where a rate's estimate is 0, as for a level without events, the maximum lies at infinity. Newton's method then walks
one unit of log rate an iteration; it is sent on to where the rate no longer counts, and that is a valid answer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.interrupts import stop_if_abandoned
from msltreg.estimation.regression import Likelihood

STEP_TOLERANCE = 2e-9  # in working coordinates; convergence is superlinear, so what remains is smaller still
_DECREMENT_TOLERANCE = 1e-11  # g' H⁻¹ g: the last Newton step was under 3e-6 standard errors, and it squares the error
_LEVEL = 1e-5  # the same: the top is some 0.003 standard errors away
_LONGEST_STEP = 4.0
_LEAP = 45.0
_NEWTON_ITERATIONS = 100
_HALVINGS = 30


def _evaluate(likelihood: Likelihood, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
    stop_if_abandoned()
    with np.errstate(all="ignore"):  # a trial point may overflow, and is then simply rejected
        value, gradient = likelihood.evaluate(parameters)
    usable = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
    return np.where(usable, value, -np.inf), np.where(usable[:, None], gradient, 0)


def _no_worse(new: FloatArray, old: FloatArray) -> BoolArray:
    """Up to the rounding error of a long sum."""
    return np.asarray((new >= old - 1e-12 * np.abs(old) - 1e-14) & (new > -np.inf))


def _longest(steps: FloatArray) -> FloatArray:
    return np.asarray(np.abs(steps).max(axis=1, initial=0))


def _shortened(steps: FloatArray) -> FloatArray:
    return np.asarray(steps / np.maximum(_longest(steps) / _LONGEST_STEP, 1)[:, None])


def _apply(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


def safe_inverse(information: FloatArray) -> FloatArray:
    """A positive definite inverse, even of a singular or indefinite matrix, so that its steps go uphill."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information, posinf=0, neginf=0))
    values = np.maximum(np.abs(values), 1e-13 * np.abs(values).max(axis=-1, keepdims=True, initial=10))
    return np.asarray(vectors / values[..., None, :] @ vectors.swapaxes(-1, -2))


def newton(
    likelihood: Likelihood, start: FloatArray, tick: Callable[[int], object] = int
) -> tuple[FloatArray, BoolArray, FloatArray]:
    """Newton's method with step halving. Returns the parameters, which replicates converged, and their information."""
    result, converged = start.copy(), np.zeros(len(start), dtype=bool)
    active, parameters = np.arange(len(start)), start.copy()
    information = np.empty((*start.shape, start.shape[1]))
    value, gradient = _evaluate(likelihood, parameters)
    for _ in range(_NEWTON_ITERATIONS):
        with np.errstate(all="ignore"):
            information[active] = likelihood.information(parameters)
            step = _apply(safe_inverse(information[active]), gradient)
        decrement = np.sum(step * gradient, axis=1)
        done = (decrement < _DECREMENT_TOLERANCE) & np.isfinite(value)
        flat = ~done & (decrement < 1e-3) & (decrement < np.sum(step**2, axis=1))
        parameters, value, gradient, moved = _line_search(likelihood, parameters, value, gradient, step, flat)
        result[active], converged[active] = parameters, done
        tick(1)
        if not (going := moved & ~done).any():
            break
        if not going.all():
            likelihood = likelihood.select(np.flatnonzero(going))
            active, parameters, value, gradient = active[going], parameters[going], value[going], gradient[going]
    return result, converged, information


def _line_search(
    likelihood: Likelihood,
    origin: FloatArray,
    value: FloatArray,
    gradient: FloatArray,
    step: FloatArray,
    flat: BoolArray,
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray]:
    parameters, value, gradient, step = origin.copy(), value.copy(), gradient.copy(), _shortened(step)

    def attempt(which: BoolArray, length: float) -> BoolArray:
        at, accepted = np.flatnonzero(which), np.zeros_like(which)
        trial = origin[at] + length * step[at]
        new_value, new_gradient = _evaluate(likelihood if which.all() else likelihood.select(at), trial)
        accepted[at] = good = _no_worse(new_value, value[at])
        parameters[accepted], value[accepted], gradient[accepted] = trial[good], new_value[good], new_gradient[good]
        return accepted

    waiting = np.ones(len(origin), dtype=bool)
    for halving in range(_HALVINGS):
        waiting &= ~attempt(waiting, 0.5**halving)
        if not waiting.any():
            break
    if flat.any():
        attempt(flat, _LEAP)
    return parameters, value, gradient, ~waiting


def quasi_newton(
    likelihood: Likelihood,
    start: FloatArray,
    inverse: FloatArray,
    iterations: int,
    tick: Callable[[int], object] = int,
    *,
    patience: float = np.inf,
) -> tuple[FloatArray, BoolArray]:
    """BFGS from a given inverse Hessian, which needs one gradient an iteration and no second derivatives.

    After `patience` iterations it also ends where the likelihood has stopped rising, though parameters may still drift.
    """
    result, converged = start.copy(), np.zeros(len(start), dtype=bool)
    active, parameters, length = np.arange(len(start)), start.copy(), np.ones(len(start))
    inverses = np.repeat(inverse[None], len(start), axis=0)
    value, gradient = _evaluate(likelihood, parameters)
    for iteration in range(iterations):
        step = _apply(inverses, gradient)
        open_ = ~converged[active]
        result[active[open_]] = parameters[open_]
        done = open_ & (_longest(step) < STEP_TOLERANCE) & np.isfinite(value)
        result[active[done]] += step[done]
        if iteration >= patience:
            done |= open_ & (np.sum(step * gradient, axis=1) < _LEVEL) & np.isfinite(value)
        converged[active[done]] = True
        if not (going := open_ & ~done).any():
            break
        if going.mean() < 0.7:  # dropping finished replicates copies weights, so wait until it pays
            likelihood = likelihood.select(np.flatnonzero(going))
            state: tuple[Any, ...] = (active, parameters, length, inverses, value, gradient, step)
            active, parameters, length, inverses, value, gradient, step = (array[going] for array in state)
        step = _shortened(step) * length[:, None]
        new_value, new_gradient = _evaluate(likelihood, parameters + step)
        good = _no_worse(new_value, value)
        inverses[good] = _bfgs_update(inverses[good], step[good], (gradient - new_gradient)[good])
        parameters[good], value[good], gradient[good] = (parameters + step)[good], new_value[good], new_gradient[good]
        length = np.where(good, 1, length / 3)
        tick(1)
    return result, converged


def _bfgs_update(inverses: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    curvature = np.sum(step * change, axis=1)
    rho = np.divide(1, curvature, out=np.zeros_like(curvature), where=curvature > 1e-200)[:, None]
    moved = _apply(inverses, change)
    half = rho * (step * (1 + rho * np.sum(change * moved, axis=1, keepdims=True)) / 2 - moved)
    outer = half[:, :, None] * step[:, None, :]
    return np.asarray(inverses + outer + outer.swapaxes(1, 2))
