"""Sums over risk sets, where each row is at risk over a run of event times: `enter` up to, but not including, `leave`.

`at_risk` takes [row, ...] to the sum over each time's risk set. `while_at_risk` is its transpose, and takes [time, ...]
to the sum over each row's times.
"""

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.grouping import incidence


class RunningSums:
    """Cumulative sums of what enters and leaves: linear in the rows, but a huge risk swamps small ones."""

    def __init__(self, enter: IntArray, leave: IntArray, n_times: int) -> None:
        signs, rows = np.repeat([1.0, -1.0], len(enter)), np.tile(np.arange(len(enter)), 2)
        self._changes = incidence(signs, np.append(leave, enter), rows, (n_times + 1, len(enter)))
        self._spans = self._changes.T.tocsr()

    def at_risk(self, values: FloatArray) -> FloatArray:
        return np.asarray(np.cumsum((self._changes @ values)[:0:-1], axis=0)[::-1])

    def while_at_risk(self, values: FloatArray) -> FloatArray:
        return np.asarray(self._spans @ np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)]))


class NestedSums:
    """Each run as a few nodes of a binary tree over the times. It never subtracts, and costs a logarithm more."""

    def __init__(self, enter: IntArray, leave: IntArray, n_times: int) -> None:
        depth = max(n_times - 1, 1).bit_length()
        low, high, nodes, rows = enter + 2**depth, leave + 2**depth, [], []
        while (low < high).any():
            left, right = (np.flatnonzero((low < high) & (end % 2 == 1)) for end in (low, high))
            nodes += [low[left], high[right] - 1]
            rows += [left, right]
            low, high = (low + 1) // 2, high // 2
        node, row, size = np.concatenate(nodes), np.concatenate(rows), 2 ** (depth + 1)
        self._parts = incidence(np.ones(len(node)), node, row, (size, len(enter)))
        time, level = np.indices((n_times, depth + 1)).reshape(2, -1)
        self._ancestors = incidence(np.ones(len(time)), time, (time + 2**depth) >> level, (n_times, size))

    def at_risk(self, values: FloatArray) -> FloatArray:
        return np.asarray(self._ancestors @ (self._parts @ values))

    def while_at_risk(self, values: FloatArray) -> FloatArray:
        return np.asarray(self._parts.T @ (self._ancestors.T @ values))
