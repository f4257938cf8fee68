"""The distinct matrices that a set of paths is made from, so that each is computed once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msltreg.arrays import FloatArray, IntArray
from msltreg.hazards.grouping import incidence
from msltreg.hazards.panel.dynamics import Dynamics
from msltreg.hazards.panel.paths import DEATH, MOVE, SIGHTING, Items
from msltreg.lifetable.matrices import diagonal

# Irregular visits give a band many widths t. exp(Qt) is then found at 12 Chebyshev points and interpolated. The error
# is about 4 (r / 4)^12 / 12!, with r the norm of Q times the widest t: under 1e-11 up to this r.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 12))) / 2
_LARGEST_INTERPOLATED = 2.25


@dataclass(frozen=True, eq=False)
class Pool:
    """Entries are moves, then deaths, then sightings. An item's matrix is a fixed mixture of them."""

    moves: Items
    deaths: Items
    sightings: Items
    mixture: Any  # sparse [item, entry]
    interpolated: IntArray  # the groups whose widths are interpolated
    widest: FloatArray  # of each of those

    @classmethod
    def of(cls, items: Items, *, share: bool, interpolate: bool = False) -> "Pool":
        """Without `share`, every item has an entry of its own."""
        item: IntArray = np.arange(len(items.path))
        factors: FloatArray = np.ones(len(item))
        interpolated, widest = item[:0], factors[:0]
        if interpolate:
            items, item, factors, interpolated, widest = _interpolation(items)
        keys = (items.width, items.code, items.group, items.kind) if share else (items.kind,)
        order = np.lexsort(keys)
        is_new = np.any([np.diff(key[order], prepend=-1) != 0 for key in keys], axis=0) | (not share)
        entry = np.empty(len(order), dtype=np.intp)
        entry[order] = np.cumsum(is_new) - 1
        entries = items.take(order[is_new])
        mixture = incidence(factors, item, entry, (item.max() + 1, len(entries.path)))
        moves, deaths, sightings = (
            entries.take(np.flatnonzero(entries.kind == kind)) for kind in (MOVE, DEATH, SIGHTING)
        )
        return cls(moves, deaths, sightings, mixture, interpolated, widest)

    def is_accurate(self, generators: FloatArray) -> bool:
        norms = np.abs(generators[:, :, self.interpolated]).sum(axis=1).max(axis=0)
        return bool((norms * self.widest <= _LARGEST_INTERPOLATED).all())

    def matrices(self, dynamics: Dynamics, values: FloatArray, recorded: FloatArray, chances: FloatArray) -> FloatArray:
        """[i, j, item]. `recorded` is [state, code], and `chances` the chance of each code in each true state."""
        n, space = dynamics.size, dynamics.space
        moves = dynamics.move(dynamics.generator(values).take(self.moves.group, axis=-1) * self.moves.width)
        dying = values[:, self.deaths.group] * recorded[space.destinations][:, self.deaths.code]
        others = np.zeros((n, n, len(self.deaths.path) + len(self.sightings.path)))
        diagonal(others)[:] = np.hstack(
            [(space.origins == np.arange(n)[:, None]) @ dying, chances[:n, self.sightings.code]]
        )
        entries = np.concatenate([moves, others], axis=-1).reshape(n * n, -1)
        return np.ascontiguousarray((self.mixture @ entries.T).T).reshape(n, n, -1)

    def derivatives(
        self, dynamics: Dynamics, values: FloatArray, recorded: FloatArray, adjoint: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """By each move's and death's values, and by each sighting's chances, from those by the items."""
        n, space = dynamics.size, dynamics.space
        by_entry = np.ascontiguousarray((self.mixture.T @ adjoint.reshape(n * n, -1).T).T).reshape(n, n, -1)
        moves, deaths, sightings = np.split(by_entry, np.cumsum([len(self.moves.path), len(self.deaths.path)]), axis=-1)
        scaled = dynamics.generator(values).take(self.moves.group, axis=-1) * self.moves.width
        by_move = dynamics.to_values(dynamics.to_scaled(scaled, moves)) * self.moves.width
        by_death = diagonal(deaths)[space.origins] * recorded[space.destinations][:, self.deaths.code]
        return np.hstack([by_move, by_death]), diagonal(sightings)

    @property
    def groups(self) -> IntArray:
        """Of the moves, then the deaths."""
        return np.append(self.moves.group, self.deaths.group)


def _interpolation(items: Items) -> tuple[Items, IntArray, FloatArray, IntArray, FloatArray]:
    """The items with each odd width of a busy group replaced by the nodes; the item and factor of each."""
    is_move, widest = items.kind == MOVE, np.zeros(items.group.max() + 1)
    np.maximum.at(widest, items.group[is_move], items.width[is_move])
    is_odd = is_move & (items.width < widest[items.group])
    busy = np.bincount(items.group[is_odd], minlength=len(widest)) > 4 * len(_NODES)
    odd, kept = np.flatnonzero(is_odd & busy[items.group]), np.flatnonzero(~(is_odd & busy[items.group]))
    span = widest[items.group[odd]]
    vander = np.polynomial.chebyshev.chebvander
    lagrange = vander(2 * items.width[odd] / span - 1, len(_NODES) - 1) @ np.linalg.inv(
        vander(2 * _NODES - 1, len(_NODES) - 1)
    )
    item = np.append(kept, np.repeat(odd, len(_NODES)))
    replaced = items.take(item)._replace(width=np.append(items.width[kept], span[:, None] * _NODES))
    return replaced, item, np.append(np.ones(len(kept)), lagrange), np.flatnonzero(busy), widest[busy]
