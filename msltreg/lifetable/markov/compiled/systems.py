"""A table's differential equations as sparse linear systems, which are made without loading numba.

A *cell* is one quantity that is carried from band to band, such as the years to be lived in j by those now in i. Only
pairs of states that some path joins get a cell. Every system ends in a cell that holds the constant 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from msltreg._core.arrays import BoolArray, IntArray

Positions = NDArray[np.uintp]  # unsigned, which spares compiled code a test for negative indices
Sums = Mapping[Any, Sequence[tuple[int, Any]]]  # for each cell, its terms: a coefficient's row and a cell

_ONE = "one"


class Sparse(NamedTuple):
    """A linear map of the cells: each becomes a sum of terms, and a term is a coefficient times a cell."""

    starts: Positions  # [cell + 1]: its first term
    coefficient: Positions  # [term]
    source: Positions
    is_last: BoolArray  # of its cell's terms

    @classmethod
    def of(cls, sums: Sums) -> "Sparse":
        number = {cell: position for position, cell in enumerate(sums)}
        terms = [[(row, number[cell]) for row, cell in own if cell in number] for own in sums.values()]
        coefficient, source = np.array([term for own in terms for term in own], dtype=np.uintp).T.copy()
        starts = np.cumsum([0, *map(len, terms)])
        return cls(starts.astype(np.uintp), coefficient, source, np.isin(np.arange(len(source)) + 1, starts))


class System(NamedTuple):
    """The change of the cells across a band, in the two ways that it can be worked out."""

    series: Sparse  # the matrix of a Taylor series
    whole: Sparse  # the whole change, from matrices that were squared up
    cells: IntArray  # [cell, 2]: the row and column of each but the constant


class Coefficients(NamedTuple):
    """Where a band's coefficients lie among the kernel's rows. They begin with each flow's rate times the width."""

    staying: int  # [state]: the shift, less the state's exits
    shift: int  # the most exits of any state
    one: int
    rates: int  # [flow]
    survive: int  # [i, j]
    gains: int  # [i, flow]: the expected amount of the flow in the band
    end: int


@dataclass(frozen=True)
class Chain:
    """Living states and their *flows*: first the transitions, then the passing of time in each state, at the rate 1."""

    n_states: int
    origins: tuple[int, ...]  # [transition]
    destinations: tuple[int, ...]  # -1 for a move that ends the process
    n_exits: int  # any transitions after so many take nobody out of their origin

    def doubled(self) -> "Chain":
        """Two copies of the states, and a link from each state to its copy: Van Loan's [[Q, W], [0, Q]]."""
        n = self.n_states
        origins = (*self.origins, *(i + n for i in self.origins), *range(n))
        destinations = (*self.destinations, *(j if j < 0 else j + n for j in self.destinations), *range(n, 2 * n))
        return Chain(2 * n, origins, destinations, 2 * self.n_exits)

    @property
    def flow_origins(self) -> tuple[int, ...]:
        return (*self.origins, *range(self.n_states))

    @property
    def moves(self) -> range:
        return range(len(self.origins))

    @property
    def times(self) -> range:
        return range(len(self.origins), len(self.origins) + self.n_states)

    @cached_property
    def links(self) -> list[tuple[int, int, int]]:
        """Each transition between living states, with its origin and destination."""
        return [(t, i, j) for t, (i, j) in enumerate(zip(self.origins, self.destinations, strict=True)) if j >= 0]

    @cached_property
    def rows(self) -> Coefficients:
        n, flows = self.n_states, len(self.flow_origins)
        return Coefficients(*np.cumsum([flows, n, 1, 1, flows, n * n, n * flows]).tolist())


@lru_cache(maxsize=64)
def paths(chain: Chain) -> tuple[BoolArray, int]:
    """[i, j]: whether a path leads from i to j. Also the most moves that the shortest such path takes."""
    step = np.eye(chain.n_states, dtype=bool)
    for _, origin, destination in chain.links:
        step[origin, destination] = True
    reach, depth = np.eye(chain.n_states, dtype=bool), 0
    while ((further := reach @ step) != reach).any():
        reach, depth = further, depth + 1
    return reach, depth


@lru_cache(maxsize=64)
def backward(chain: Chain, flows: range) -> System:
    """The cell (i, k) is the amount of the k-th flow that remains for those in state i: V' = Q V + R."""
    n, rows, reach, origins = chain.n_states, chain.rows, paths(chain)[0], chain.flow_origins
    series, whole = {}, {}
    for i in range(n):
        for k, flow in enumerate(flows):
            if reach[i, origins[flow]]:
                onward = [(t, (j, k)) for t, origin, j in chain.links if origin == i]
                own = [(flow, _ONE)] if origins[flow] == i else []
                series[i, k] = [(rows.staying + i, (i, k)), *onward, *own]
                later = [(rows.survive + i * n + j, (j, k)) for j in range(n) if reach[i, j]]
                whole[i, k] = [*later, (rows.gains + i * len(origins) + flow, _ONE)]
    return _system(chain, series, whole)


@lru_cache(maxsize=64)
def forward(chain: Chain, initials: tuple[int | None, ...], *, with_years: bool) -> System:
    """The cell (r, j) is the share of cohort r in state j: p' = p Q. After all those, (r, n + j) is its years there.

    Each cohort starts in one of `initials`, or for None in any mix of states.
    """
    n, rows, reach, n_flows = chain.n_states, chain.rows, paths(chain)[0], len(chain.flow_origins)
    cells = [(r, j) for r, first in enumerate(initials) for j in range(n) if first is None or reach[first, j]]
    series, whole = {}, {}
    for r, j in cells:
        series[r, j] = [(rows.staying + j, (r, j)), *((t, (r, i)) for t, i, into in chain.links if into == j)]
        whole[r, j] = [(rows.survive + i * n + j, (r, i)) for i in range(n) if reach[i, j]]
    for r, j in cells if with_years else ():
        series[r, n + j] = [(rows.shift, (r, n + j)), (chain.times[j], (r, j))]
        whole[r, n + j] = [(rows.gains + i * n_flows + chain.times[j], (r, i)) for i in range(n) if reach[i, j]]
    return _system(chain, series, whole)


def _system(chain: Chain, series: Sums, whole: Sums) -> System:
    return System(
        Sparse.of({**series, _ONE: [(chain.rows.shift, _ONE)]}),
        Sparse.of({**whole, _ONE: [(chain.rows.one, _ONE)]}),
        np.array(list(series), dtype=np.intp),
    )
