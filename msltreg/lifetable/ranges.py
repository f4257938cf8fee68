"""The values that an indicator can take, within which its limits are kept."""

from typing import NamedTuple

import numpy as np

from msltreg.arrays import FloatArray
from msltreg.states import StateSpace

_ROUNDING = 1e-9


class Range(NamedTuple):
    """The least and the most that is possible. Arrays broadcast against [outcome, age]."""

    least: FloatArray | float = -np.inf
    most: FloatArray | float = np.inf

    def contrasted(self, kind: str) -> "Range":
        """The range of a difference or a ratio of two such values."""
        if kind == "difference":
            return Range(self.least - self.most, self.most - self.least)
        one_sign = (np.asarray(self.least) >= 0) | (np.asarray(self.most) <= 0)
        return Range(np.where(one_sign, 0, -np.inf))

    def by_age(self) -> "Range":
        """The same against [age, initial, outcome], as frames list results."""
        return Range(*(np.atleast_2d(bound).T[:, None] for bound in self))

    def keep(self, limit: FloatArray, estimate: FloatArray) -> FloatArray:
        """A limit moved into the range. An approximate method's estimate may be outside, and then keeps its limits."""
        possible = (estimate >= self.least - _ROUNDING) & (estimate <= self.most + _ROUNDING)
        kept = np.clip(limit, np.minimum(self.least, estimate), np.maximum(self.most, estimate))
        return np.where(possible, kept, limit)


ANY, NOT_NEGATIVE, SHARE = Range(), Range(0.0), Range(0.0, 1.0)


def of_years(span: FloatArray, worth: FloatArray) -> Range:
    """Of the worth of at most `span` years in each living state, and then of their total."""

    def extreme(values: FloatArray) -> FloatArray:
        return np.asarray(values[:, None] * np.where(values[:, None] == 0, 0, span))

    lowest, highest = np.append(worth, worth.min()), np.append(worth, worth.max())
    return Range(extreme(np.minimum(lowest, 0)), extreme(np.maximum(highest, 0)))


def of_moves(space: StateSpace) -> Range:
    """A move after which there is no way back is made once at most."""
    return Range(0.0, np.where(space.reachable[space.destinations, space.origins], np.inf, 1.0)[:, None])


def of_entries(space: StateSpace) -> Range:
    """Into each living state, and then into any."""
    again = np.isin(np.arange(len(space.living)), space.destinations[np.isinf(np.ravel(of_moves(space).most))])
    most = np.where(again, np.inf, 1.0)
    return Range(0.0, np.append(most, most.sum())[:, None])
