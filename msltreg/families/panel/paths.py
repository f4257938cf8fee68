"""The likelihood of a panel as products of small matrices.

A person's visits fall into *paths*, each running from a visit where the state is known to the next such visit. A
path's likelihood is a start vector, times a matrix for each step of time and for each sighting on the way, times an end
vector. Paths are sorted from long to short, so the k-th matrices of all paths are multiplied in one operation.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray

MOVE, DEATH, SIGHTING = range(3)
_RESCALE_EVERY = 24  # steps; keeps long paths from underflowing


class Items(NamedTuple):
    """The matrices of all paths, in order of path and time."""

    path: IntArray
    kind: IntArray
    group: IntArray  # the covariates and age band that give a move's or a death's rates
    width: FloatArray  # of a move: years, or for a logit the share of a step
    code: IntArray  # of a death or a sighting: which set of states was recorded

    def followed_by(self, other: "Items") -> "Items":
        columns: list[Any] = list(map(np.append, self, other))
        return Items(*columns)

    def take(self, chosen: IntArray | slice) -> "Items":
        return Items(self.path[chosen], self.kind[chosen], self.group[chosen], self.width[chosen], self.code[chosen])


@dataclass(frozen=True, eq=False)
class Paths:
    person: IntArray  # [path]
    weights: FloatArray
    start: IntArray
    end: FloatArray  # [state, path]
    bounds: IntArray  # the k-th matrices are items bounds[k] to bounds[k + 1], of the first so many paths

    def multiply(
        self, matrices: FloatArray, weights: FloatArray, end: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Each path's log-likelihood, and their weighted sum's derivative by each of `matrices` [i, j, item]."""
        end = self.end if end is None else end
        steps = [slice(first, last) for first, last in zip(self.bounds, self.bounds[1:], strict=False)]
        forward, logs = np.eye(len(end))[:, self.start], np.zeros(len(self.start))
        before, scales = np.empty((len(end), matrices.shape[-1])), {}
        for k, step in enumerate(steps):
            active = slice(step.stop - step.start)
            before[:, step] = forward[:, active]
            np.einsum("in,ijn->jn", before[:, step], matrices[:, :, step], out=forward[:, active])
            if k % _RESCALE_EVERY == _RESCALE_EVERY - 1:
                scales[k] = forward[:, active].sum(axis=0)
                forward[:, active] /= scales[k]
                logs[active] += np.log(scales[k])
        likelihood = np.where(weights > 0, np.einsum("in,in->n", forward, end), 1)
        backward, adjoint = end * (weights / likelihood), np.empty_like(matrices)
        for k, step in reversed(list(enumerate(steps))):
            active = slice(step.stop - step.start)
            after = backward[:, active] / scales[k] if k in scales else backward[:, active]
            np.multiply(before[:, None, step], after, out=adjoint[:, :, step])
            backward[:, active] = np.einsum("ijn,jn->in", matrices[:, :, step], after)
        return logs + np.log(likelihood), adjoint


def arrange(
    items: Items, person: IntArray, weights: FloatArray, start: IntArray, end: FloatArray
) -> tuple[Paths, Items, IntArray]:
    """Paths from long to short, their items step by step, and each path's number before sorting."""
    lengths = np.bincount(items.path)
    order = np.argsort(-lengths, kind="stable")
    rank, position = np.argsort(order), np.arange(len(items.path)) - (np.cumsum(lengths) - lengths)[items.path]
    bounds = np.append(0, np.cumsum(np.bincount(position)))
    place = np.empty(len(position), dtype=np.intp)
    place[bounds[position] + rank[items.path]] = np.arange(len(position))
    paths = Paths(person[order], weights[order], start[order], np.ascontiguousarray(end[:, order]), bounds)
    return paths, items._replace(path=rank[items.path]).take(place), order
