"""What becomes of stays within one step, exactly, when their rates are constant within bands of duration."""

from math import comb, factorial
from typing import NamedTuple

import numpy as np

from msltreg.arrays import FloatArray

_BINOMIALS = np.array([[comb(power, part) for part in range(8)] for power in range(8)])


class Sojourns(NamedTuple):
    """Per stay, each discounted to the step's start, or to the stay's if that is later."""

    survive: FloatArray  # [stay, unit]: the chance of lasting to the step's end
    years: FloatArray  # [stay, unit]
    exits: FloatArray  # [stay, exit, moment, unit]: the chance of each exit, times a power of its time in the step


def sojourns(
    entered: FloatArray, width: float, edges: FloatArray, rates: FloatArray, force: complex, moments: int
) -> Sojourns:
    """Follow stays through a step that runs from time 0 to `width`.

    Args:
        entered: The times at which the stays begin, which are negative for those under way.
        width: The step's length.
        edges: The starts of the bands of duration.
        rates: [duration band, exit, unit].
        force: A further rate of loss, such as a force of interest.
        moments: How many powers of the time of exit to give, from 0. That time is a share of the step.
    """
    total, time = rates.sum(axis=1) + force, np.maximum(entered, 0)
    band = np.searchsorted(edges, time - entered + 1e-9, side="right") - 1
    ends, stays, whole = np.append(edges[1:], np.inf), np.arange(len(entered)), None
    while len(stays):  # a pass for each band of duration that a stay meets
        end = np.minimum(entered[stays] + ends[band], width)
        survive, lived = _piece(total[band], time, end, width, moments)
        if whole is None:
            whole = Sojourns(survive, lived[:, 0].copy(), rates[band][:, :, None] * lived[:, None])
        else:
            lived *= whole.survive[stays][:, None]
            whole.survive[stays] *= survive
            whole.years[stays] += lived[:, 0]
            whole.exits[stays] += rates[band][:, :, None] * lived[:, None]
        going = end < width - 1e-9 * min(width, 1)
        stays, band, time = stays[going], band[going] + 1, end[going]
    assert whole is not None
    return whole


def _piece(
    rate: FloatArray, start: FloatArray, end: FloatArray, width: float, moments: int
) -> tuple[FloatArray, FloatArray]:
    """Survival to `end`, and [stay, moment, unit]: the integral of survival × (time / width)^moment."""
    length, powers = (end - start)[:, None], np.arange(moments)
    survive, integrals = _decay(rate * length, moments)
    offset, scale = start[:, None, None] / width, length[:, None] / width
    expansion = _BINOMIALS[:moments, :moments] * offset ** np.maximum(powers[:, None] - powers, 0) * scale**powers
    return survive, (expansion * length[:, None]) @ integrals.swapaxes(0, 1)


def _decay(x: FloatArray, moments: int) -> tuple[FloatArray, FloatArray]:
    """exp(-x), and J(k), the integral of s^k exp(-xs) over 0 < s < 1, for which x J(k) = k J(k - 1) - exp(-x).

    That recurrence is stable downward for small x, from a series, and upward for large x.
    """
    survive, size = np.exp(-x), np.abs(x)
    large = size > 1
    small = np.where(large, 0, x) if large.any() else x
    integrals = np.empty((moments, *x.shape), x.dtype)
    integrals[-1] = survive * _series(small, min(float(size.max()), 1), moments)
    for k in range(moments - 1, 0, -1):
        integrals[k - 1] = (small * integrals[k] + survive) / k
    if small is not x:
        own, left, upward = x[large], survive[large], np.ones(1)
        for k in range(moments):
            integrals[k][large] = upward = (max(k, 1) * upward - left) / own
    return survive, integrals


def _series(x: FloatArray, largest: float, moments: int) -> FloatArray:
    """The sum of x^j (m - 1)! / (m + j)!, to full precision. Its slope must be as exact, so one term more is kept."""
    terms = [factorial(moments - 1) / factorial(moments + j) for j in range(22)]
    count = next(j for j, term in enumerate(terms) if term * largest**j < 1e-17) + 1
    total = np.full_like(x, terms[count - 1])
    for term in terms[count - 2 :: -1]:
        total *= x
        total += term
    return total
