"""A few sets of covariates that stand for many, so that a standardised table need not be built for every person.

People are divided into groups with like rates, and one is drawn from each. Their weights are then raked until the
population's moments of the log rates are met. A table is nearly a polynomial in those, so little error is left, and the
draws carry that little into the intervals.
"""

import heapq
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray

SEED = 0
_COMPONENTS = 12
_DEGREE = 4
_MOST_MOMENTS = 70
_MEMBERS_A_MOMENT = 5
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True, eq=False)
class Subsample:
    """Patterns are the distinct sets of covariates, and members are those drawn."""

    group: IntArray  # [pattern]: the member that stands for it
    members: IntArray  # [member]: its pattern
    moments: FloatArray  # [pattern, moment]: a 1, then products of components of the log rates, the largest first
    doubt: FloatArray  # [member]: the finite-population factor, 0 for one that stands only for itself

    @classmethod
    def of(cls, log_rates: FloatArray, weights: FloatArray, size: int) -> Self:
        """`log_rates` is [pattern, anything that a table depends on smoothly]."""
        scores, spreads = _principal_components(log_rates, weights)
        del log_rates  # as large as the moments
        group = _like_groups(scores, weights, size)
        order, totals = np.argsort(group, kind="stable"), np.bincount(group, weights)
        points = np.cumsum(totals) - np.random.default_rng(SEED).random(len(totals)) * totals
        members = order[np.minimum(np.searchsorted(np.cumsum(weights[order]), points), len(order) - 1)]
        doubt = np.sqrt(np.maximum(1 - np.bincount(group, weights**2) / totals**2, 0))
        return cls(group, members, _moments(scores, spreads, weights), doubt)

    def raking(self, pattern: IntArray, weights: FloatArray) -> FloatArray:
        """[member]: the factors on its group's total weight with which these people's moments are met."""
        totals = np.bincount(self.group[pattern], weights, len(self.members))
        factors, used = np.ones(len(totals)), totals > 0
        if not used.any():
            return factors
        moments = self.moments[:, : max(1, used.sum() // _MEMBERS_A_MOMENT)]
        goal = np.bincount(pattern, weights, len(moments)) @ moments / totals.sum()
        factors[used] = _raked(moments[self.members[used]], totals[used] / totals.sum(), goal)
        return factors

    def with_own_error(self, shares: FloatArray, noise: FloatArray) -> FloatArray:
        """`shares` [draw, member], with each replicate disturbed as another subsample would have, moments kept."""
        moments = self.moments[self.members, : max(1, len(self.members) // _MEMBERS_A_MOMENT)]
        weighted = moments * shares[0][:, None]
        correction = np.linalg.pinv(moments.T @ weighted, rcond=1e-10) @ weighted.T
        disturbed = shares[1:] * (1 + noise * self.doubt)
        for _ in range(4):  # no share may be negative, and each clipping leaves less to put right
            disturbed = np.maximum(disturbed - (disturbed - shares[1:]) @ moments @ correction, 0)
        return np.vstack([shares[:1], disturbed])


def _principal_components(values: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The leading scores, as root mean squares over the columns, and their standard deviations."""
    shares = weights / weights.sum()
    mean = np.einsum("p,pc->c", shares, values)
    pieces = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(values), _ROWS_AT_ONCE)]

    def centred(rows: slice) -> FloatArray:  # a piece at a time, since a biobank's values are large
        return np.asarray((values[rows] - mean) / np.sqrt(values.shape[1]))

    variances, vectors = np.linalg.eigh(sum(centred(rows).T * shares[rows] @ centred(rows) for rows in pieces))
    kept = np.flatnonzero(variances > 1e-10 * variances[-1])[::-1][:_COMPONENTS]
    vectors = vectors[:, kept]
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(kept))])  # the same under any LAPACK
    scores = np.concatenate([centred(rows) @ (vectors * signs) for rows in pieces])
    return np.round(scores, 10), np.sqrt(variances[kept])


def _like_groups(scores: FloatArray, weights: FloatArray, size: int) -> IntArray:
    """Each pattern's group. The group with the most spread is halved, across its longest side, until enough."""

    def entry(rows: IntArray) -> tuple[float, int, IntArray, IntArray]:
        own = weights[rows]
        centred = scores[rows] - own @ scores[rows] / own.sum()
        squares = own @ centred**2
        upper = centred[:, squares.argmax()] > 0 if len(squares) else np.zeros(len(rows), dtype=bool)
        can_split = 0 < upper.sum() < len(rows)
        return -float(own.sum() * squares.sum()) if can_split else 0.0, int(rows[0]), rows[upper], rows[~upper]

    heap = [entry(np.arange(len(scores)))]
    while len(heap) < size and heap[0][0] < 0:
        _, _, *halves = heapq.heappop(heap)
        for half in halves:
            heapq.heappush(heap, entry(half))
    group = np.empty(len(scores), dtype=np.intp)
    for number, (_, _, *halves) in enumerate(sorted(heap)):
        group[np.concatenate(halves)] = number
    return group


def _moments(scores: FloatArray, spreads: FloatArray, weights: FloatArray) -> FloatArray:
    """The terms of a Taylor series in the scores that are likely to be largest, each centred and of unit size."""
    terms = [t for degree in range(_DEGREE) for t in combinations_with_replacement(range(len(spreads)), degree + 1)]
    terms.sort(key=lambda term: -np.prod(np.minimum(spreads[list(term)], 0.5)))
    moments = np.ones((len(scores), min(len(terms) + 1, _MOST_MOMENTS)), order="F")
    for column, term in enumerate(terms[: _MOST_MOMENTS - 1], 1):
        product = np.prod(scores[:, term], axis=1)
        product -= np.average(product, weights=weights)
        moments[:, column] = product / (np.sqrt(np.average(product**2, weights=weights)) + 1e-12)
    return moments


def _raked(moments: FloatArray, shares: FloatArray, goal: FloatArray) -> FloatArray:
    """The factors exp(moments · λ) that meet the goal, by Newton's method. A ridge allows for one out of reach."""
    ridge, tilt = 1e-4 * (np.arange(len(goal)) > 0), np.zeros(len(goal))
    for _ in range(60):
        weighted = moments.T * (shares * np.exp(moments @ tilt))
        step = np.linalg.solve(weighted @ moments + np.diag(ridge), goal - weighted.sum(axis=1) - ridge * tilt)
        largest = np.abs(moments @ step).max()
        tilt += step / max(largest, 1)
        if largest < 1e-9:
            break
    return np.asarray(np.exp(moments @ tilt))
