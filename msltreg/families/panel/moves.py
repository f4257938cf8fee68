"""The arrays that the compiled likelihood reads and writes. They are made without loading numba."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.states import State, StateSpace

Positions = NDArray[np.uintp]  # unsigned, which spares compiled code a test for negative indices


class Moves(NamedTuple):
    """A model's transitions, and the entries of a step's matrix that they fill, in order of row."""

    origin: Positions  # [transition]
    destination: Positions
    entry: IntArray  # [transition]; -1 for a move that cannot happen unseen, and so only depletes its origin
    diagonal: Positions  # [state of the matrix]: its entry
    row: Positions  # [entry]
    column: Positions
    row_starts: Positions
    by_column: Positions  # the entries in order of column
    column_starts: Positions
    n_states: int
    depth: int  # the most moves that it can take to get from one state to another
    is_continuous: bool

    @classmethod
    def of(cls, space: StateSpace, dated: Collection[State], *, with_deaths: bool, is_continuous: bool) -> "Moves":
        """The matrix needs the absorbing states only `with_deaths`: where one is known to lie between two times."""
        from scipy.sparse.csgraph import shortest_path

        size = len(space.states) if with_deaths else len(space.living)
        unseen = (space.destinations < size) & np.array([state not in dated for _, state in space.transitions])
        filled = np.eye(size, dtype=bool)
        filled[space.origins[unseen], space.destinations[unseen]] = True
        row, column = np.nonzero(filled)
        number = np.cumsum(filled).reshape(size, size) - 1
        entry = np.where(unseen, number[space.origins, space.destinations * unseen], -1)
        distances = shortest_path(filled.astype(float), unweighted=True)
        return cls(
            origin=positions(space.origins),
            destination=positions(space.destinations),
            entry=entry,
            diagonal=positions(np.diag(number)),
            row=positions(row),
            column=positions(column),
            row_starts=positions(np.append(0, np.cumsum(filled.sum(axis=1)))),
            by_column=positions(np.argsort(column, kind="stable")),
            column_starts=positions(np.append(0, np.cumsum(filled.sum(axis=0)))),
            n_states=len(space.states),
            depth=int(distances[np.isfinite(distances)].max()),
            is_continuous=is_continuous,
        )


class Course(NamedTuple):
    """The steps of all paths. Within a path, a linear predictor changes only through a few `columns`, such as age."""

    cell: NDArray[np.uint32]  # [step]: its row of `columns`
    width: FloatArray  # [step]: years, or for a logit the share of a step
    code: NDArray[np.uint32]  # [step]: what was seen at its end; 0 for nothing
    columns: FloatArray  # [cell, column]
    slope_transition: Positions  # [slope]: each slope multiplies one column, in one transition's linear predictor
    slope_column: Positions


class Inputs(NamedTuple):
    """Some paths at some parameters. Their number is a multiple of `WIDTH`."""

    first: IntArray  # [path]: its first step
    n_steps: IntArray  # [path]
    start: FloatArray  # [state, path]: the chance of starting there
    levels: FloatArray  # [transition, path]: the part of the linear predictor that holds throughout
    slopes: FloatArray
    seen: FloatArray  # [code, state]: the code's chance in that state; then 1 if it was entered at that very time


class Outputs(NamedTuple):
    """Each path's likelihood, and the derivatives of its log by the inputs. Paths are the last axis."""

    likelihood: FloatArray
    log_scale: FloatArray  # of a factor taken out of the likelihood so that it cannot underflow; starts at 0
    by_start: FloatArray
    by_level: FloatArray
    by_slope: FloatArray
    by_seen: FloatArray  # [code, state, path], starting at 0; without any codes where it is not wanted


def positions(values: IntArray) -> Positions:
    return np.array(values, dtype=np.uintp)
