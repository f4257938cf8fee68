"""What becomes of stays within one step, exactly, when their rates are constant within bands of duration."""

from functools import cache, lru_cache
from math import comb, factorial
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray


class Sojourns(NamedTuple):
    """Per stay, each discounted to the step's start, or to the stay's if that is later."""

    survive: FloatArray  # [stay, unit]: the chance of lasting to the step's end
    years: FloatArray  # [stay, unit]
    exits: FloatArray  # [stay, exit, moment, unit]: the chance of each exit, times a power of its time in the step


class _DurationPieces(NamedTuple):
    """The k-th band of duration that some stays meet within a step. Stays that meet it alike share a piece."""

    stays: IntArray
    piece: IntArray | slice  # of each of those stays
    band: IntArray  # [piece]
    length: FloatArray  # [piece, 1]
    expansion: FloatArray  # [piece, moment, k]: from powers of the time within the piece to those within the step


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
    total = rates.sum(axis=1) + force
    first, *others = _pieces(entered.round(13).tobytes(), width, edges.tobytes(), moments)

    def through(pieces: _DurationPieces) -> Sojourns:
        survive, integrals = _decay(total[pieces.band] * pieces.length, moments)
        lived = pieces.expansion @ integrals.swapaxes(0, 1)
        exits = rates[pieces.band][:, :, None] * lived[:, None]
        return Sojourns(survive[pieces.piece], lived[pieces.piece, 0], exits[pieces.piece])

    whole = through(first)
    for pieces in others:
        (survive, years, exits), before = through(pieces), whole.survive[pieces.stays]
        exits *= before[:, None, None]
        whole.exits[pieces.stays] += exits
        whole.years[pieces.stays] += before * years
        whole.survive[pieces.stays] = before * survive
    return whole


@lru_cache(maxsize=256)
def _pieces(entry_times: bytes, width: float, durations: bytes, moments: int) -> list[_DurationPieces]:
    """This depends on no rate, so most steps and all draws can share it."""
    entered, edges, powers = np.frombuffer(entry_times), np.frombuffer(durations), np.arange(moments)
    stays, time, ends = np.arange(len(entered)), np.maximum(entered, 0), np.append(edges[1:], np.inf)
    band = np.searchsorted(edges, time - entered + 1e-12, side="right") - 1
    binomials, found = np.array([[comb(power, part) for part in range(moments)] for power in range(moments)]), []
    while len(stays):
        end = np.minimum(entered[stays] + ends[band], width)
        _, own, piece = np.unique(np.column_stack([band, time, end]), axis=0, return_index=True, return_inverse=True)
        shared = len(own) < len(stays)
        own = own if shared else np.arange(len(stays))
        offset, length = time[own, None, None] / width, (end - time)[own, None, None]
        expansion = binomials * offset ** np.maximum(powers[:, None] - powers, 0) * (length / width) ** powers * length
        found.append(
            _DurationPieces(stays, piece.ravel() if shared else slice(None), band[own], length[:, 0], expansion)
        )
        going = end < width - 1e-12
        stays, band, time = stays[going], band[going] + 1, end[going]
    return found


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
    terms = _terms(moments)
    last = next(j for j, term in enumerate(terms) if term * largest**j < 1e-16)
    total = np.full_like(x, terms[last])
    for term in terms[last - 1 :: -1]:
        total *= x
        total += term
    return total


@cache
def _terms(moments: int) -> list[float]:
    return [factorial(moments - 1) / factorial(moments + j) for j in range(20)]
