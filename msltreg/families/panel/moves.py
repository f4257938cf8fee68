"""The arrays that the compiled likelihood reads and writes. They are made without loading numba."""

from collections.abc import Collection
from itertools import accumulate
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
    leaving: Positions  # the transitions in order of origin
    leaving_starts: Positions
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
            leaving=positions(np.argsort(space.origins, kind="stable")),
            leaving_starts=positions(np.append(0, np.cumsum(np.bincount(space.origins, minlength=size)))),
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


class PathSteps(NamedTuple):
    """The steps of all paths. Within a path, a linear predictor changes only through a few `columns`, such as age."""

    cell: NDArray[np.uint32]  # [step]: its row of `columns`
    width: FloatArray  # [step]: years, or for a logit the share of a step
    code: NDArray[np.uint32]  # [step]: what was seen at its end; 0 for nothing
    columns: FloatArray  # [cell, column]
    slope_transition: Positions  # [slope]: each slope multiplies one column, in one transition's linear predictor
    slope_column: Positions


class Terms(NamedTuple):
    """A *level* is the part of a transition's linear predictor that holds throughout a path: a sum of these terms."""

    starts: Positions  # [transition]: its first term; then the number of terms
    column: Positions  # [term]
    covariates: FloatArray  # [column, path]


class Inputs(NamedTuple):
    """Some paths at some parameters. Their number is a multiple of `WIDTH`."""

    first: IntArray  # [path]: its first step
    n_steps: IntArray  # [path]
    weights: FloatArray  # [path]: what its derivatives are multiplied by
    start: FloatArray  # [state, path]: the chance of starting there
    terms: Terms
    coefficients: FloatArray  # [term]
    shifts: FloatArray  # [transition]: added to its level
    slopes: FloatArray
    seen: FloatArray  # [code, state]: the code's chance in that state; then 1 if it was entered at that very time


class Outputs(NamedTuple):
    """Each path's likelihood, and the weighted derivatives of its log by the inputs. Paths are the last axis.

    What is not wanted has no rows. Where only sums over paths are wanted, `by_coefficient` takes the place of
    `by_level`, and it and `by_slope` have one sum for each lane.
    """

    likelihood: FloatArray
    log_scale: FloatArray  # of a factor taken out of the likelihood so that it cannot underflow; starts at 0
    by_start: FloatArray
    by_level: FloatArray
    by_coefficient: FloatArray
    by_slope: FloatArray
    by_seen: FloatArray  # [code, state, path], starting at 0

    @property
    def logs(self) -> FloatArray:
        with np.errstate(all="ignore"):
            return np.asarray(np.log(self.likelihood) + self.log_scale)


class Places(NamedTuple):
    """Where things lie among the rows of the kernel's workspace."""

    values: int  # each transition's rate or probability. This and the following count from the start of a step's record
    matrix: int  # for a logit, the chances at the step's start
    shift: int
    decay: int
    scale: int
    seen: int
    arrived: int  # the chances at the step's end, before what was seen there
    record: int  # the rows of one record
    chances: int  # this and the following count from the start of the workspace; the pass back keeps its adjoint here
    spare: int
    by_inflow: int
    levels: int  # and on the pass back, the derivatives by them
    by_slope: int
    by_matrix: int
    squaring: int
    given: int  # each step's columns, followed by its width
    records: int

    @classmethod
    def of(cls, moves: Moves, course: PathSteps, n_steps: int, squaring_rows: int) -> "Places":
        n, n_moves, n_entries = moves.n_states, len(moves.origin), len(moves.row)
        record = [n_moves, n_entries if moves.is_continuous else len(moves.diagonal), 1, 1, 1, n + 1, n]
        shared = [n, n, n, n_moves, len(course.slope_column), max(n_entries, n_moves), squaring_rows]
        given = n_steps * (course.columns.shape[1] + 1)
        return cls._make([0, *accumulate(record), 0, *accumulate([*shared, given])])


def positions(values: IntArray) -> Positions:
    return np.array(values, dtype=np.uintp)
