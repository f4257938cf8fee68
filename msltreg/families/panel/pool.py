"""The distinct matrices that a set of paths is made from, so that each is computed once."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.grouping import group_rows
from msltreg._core.matrices import diagonal
from msltreg.families.panel.dynamics import Dynamics
from msltreg.families.panel.paths import DEATH, MOVE, SIGHTING, Items

# Irregular visits give a band many widths t. exp(Qt) is then found at 12 Chebyshev points and interpolated. The error
# is about 4 (r / 4)^12 / 12!, with r the norm of Q times the widest t: under 1e-11 up to this r.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 12))) / 2
_LARGEST_INTERPOLATED = 2.25


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Moves of odd widths, group by group, as mixtures of their group's moves at the nodes."""

    nodes: Items  # twelve for each group
    factors: list[FloatArray]  # by group, [node, move]

    @classmethod
    def of(cls, moves: Items, widest: FloatArray) -> "Interpolation":
        """`moves` are sorted by group."""
        first = np.flatnonzero(np.diff(moves.group, prepend=-1))
        nodes = moves.take(np.repeat(first, len(_NODES)))._replace(
            width=np.outer(widest[moves.group[first]], _NODES).ravel()
        )
        vander, degree = np.polynomial.chebyshev.chebvander, len(_NODES) - 1
        lagrange = vander(2 * moves.width / widest[moves.group] - 1, degree) @ np.linalg.inv(
            vander(2 * _NODES - 1, degree)
        )
        return cls(nodes, [lagrange[a:b].T.copy() for a, b in pairwise([*first, len(lagrange)])])

    def is_accurate(self, generators: FloatArray) -> bool:
        norms = np.abs(generators[:, :, self.nodes.group]).sum(axis=1).max(axis=0)
        return bool((norms * self.nodes.width <= _LARGEST_INTERPOLATED).all())

    def moves(self, entries: FloatArray) -> list[FloatArray]:
        """[cell of the matrix, move] by group, from entries that begin with the nodes."""
        return [entries[:, g * len(_NODES) : (g + 1) * len(_NODES)] @ own for g, own in enumerate(self.factors)]

    def to_nodes(self, adjoint: FloatArray) -> list[FloatArray]:
        """The transpose of `moves`, for derivatives."""
        ends = np.cumsum([own.shape[1] for own in self.factors])
        return [adjoint[:, end - own.shape[1] : end] @ own.T for end, own in zip(ends, self.factors, strict=True)]


@dataclass(frozen=True, eq=False)
class MatrixPool:
    """The computed entries are moves (nodes first), then deaths, then sightings. The interpolated moves follow them."""

    moves: Items
    deaths: Items
    sightings: Items
    interpolation: Interpolation
    entry: IntArray  # of each item

    @classmethod
    def of(cls, items: Items, *, share: bool, interpolate: bool = False) -> "MatrixPool":
        """Without `share`, every item has an entry of its own."""
        widest, is_odd = _odd_widths(items)
        odd, rest = np.flatnonzero(is_odd & interpolate), np.flatnonzero(~(is_odd & interpolate))
        odd, others = odd[np.argsort(items.group[odd], kind="stable")], items.take(rest)
        interpolation = Interpolation.of(items.take(odd), widest)
        keys = {"group": others.group, "code": others.code, "width": others.width} if share else {"item": rest}
        own, example = group_rows(pd.DataFrame({"kind": others.kind, **keys}))
        entries = interpolation.nodes.followed_by(others.take(example))
        entry = np.empty(len(items.path), dtype=np.intp)
        entry[rest], entry[odd] = len(interpolation.nodes.path) + own, len(entries.path) + np.arange(len(odd))
        moves, deaths, sightings = (entries.take(np.flatnonzero(entries.kind == k)) for k in (MOVE, DEATH, SIGHTING))
        return cls(moves, deaths, sightings, interpolation, entry)

    @property
    def groups(self) -> IntArray:
        """Of the moves, then the deaths."""
        return np.append(self.moves.group, self.deaths.group)

    def _scaled(self, dynamics: Dynamics, values: FloatArray) -> FloatArray:
        return np.asarray(dynamics.generator(values).take(self.moves.group, axis=-1) * self.moves.width)

    def matrices(self, dynamics: Dynamics, values: FloatArray, recorded: FloatArray, chances: FloatArray) -> FloatArray:
        """[i, j, item]. `recorded` is [state, code], and `chances` the chance of each code in each true state."""
        n, space = dynamics.size, dynamics.space
        dying = values[:, self.deaths.group] * recorded[space.destinations][:, self.deaths.code]
        others = np.zeros((n, n, len(self.deaths.path) + len(self.sightings.path)))
        diagonal(others)[:] = np.hstack(
            [(space.origins == np.arange(n)[:, None]) @ dying, chances[:n, self.sightings.code]]
        )
        entries = np.concatenate([dynamics.move(self._scaled(dynamics, values)), others], axis=-1).reshape(n * n, -1)
        return np.hstack([entries, *self.interpolation.moves(entries)]).take(self.entry, axis=1).reshape(n, n, -1)

    def derivatives(
        self, dynamics: Dynamics, values: FloatArray, recorded: FloatArray, adjoint: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """By each move's and death's values and each sighting's chances, from those by the items' matrices."""
        n, space = dynamics.size, dynamics.space
        ends = np.cumsum([len(own.path) for own in (self.moves, self.deaths, self.sightings)])
        by_entry = np.array(
            [np.bincount(self.entry, cell, ends[-1]) for cell in adjoint.reshape(n * n, -1)], dtype=float
        )
        if nodes := self.interpolation.to_nodes(by_entry[:, ends[-1] :]):
            by_entry[:, : len(self.interpolation.nodes.path)] = np.hstack(nodes)
        moves, deaths, sightings, _ = np.split(by_entry.reshape(n, n, -1), ends, axis=-1)
        by_move = dynamics.to_values(dynamics.to_scaled(self._scaled(dynamics, values), moves)) * self.moves.width
        by_death = diagonal(deaths)[space.origins] * recorded[space.destinations][:, self.deaths.code]
        return np.hstack([by_move, by_death]), diagonal(sightings)


def _odd_widths(items: Items) -> tuple[FloatArray, BoolArray]:
    """Each group's widest move, and the narrower moves of groups that have enough for interpolation to pay."""
    is_move, widest = items.kind == MOVE, np.zeros(items.group.max() + 1)
    np.maximum.at(widest, items.group[is_move], items.width[is_move])
    is_odd = is_move & (items.width < widest[items.group])
    return widest, is_odd & (np.bincount(items.group[is_odd], minlength=len(widest)) > 2 * len(_NODES))[items.group]
