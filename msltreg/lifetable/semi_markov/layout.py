"""The arrays that the compiled passage reads and writes, and the rows that it works in. They need no numba."""

from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.states import StateSpace
from msltreg.lifetable.semi_markov.entry_grid import MOMENTS, N_STAYS, EntryGrid, Steps

# A stay's record for one step, discounted to the step's start, or to the stay's if that is later. It has the chance of
# lasting to the step's end, the years lived, and then each exit's chance. The last two come times each power of their
# time, which is a share of the step. Only slopes need the highest power.
SURVIVE, YEARS, EXITS = 0, 1, 3
POWERS = MOMENTS + 1


class Exits(NamedTuple):
    """The ways out of each living state, and the spans of duration over which their rates are level."""

    first: IntArray  # [state, and one more]: its first exit
    transition: IntArray  # [exit]
    onward: IntArray  # [exit]: the living state that it leads to, or -1 if it ends the process
    first_span: IntArray  # [state, and one more]
    span_band: IntArray  # [span]: its first band of duration
    span_end: FloatArray  # [span]: the duration at which it ends
    n_durations: int

    @classmethod
    def of(cls, space: StateSpace, final: BoolArray, grid: EntryGrid) -> "Exits":
        transition = np.argsort(space.origins, kind="stable")
        origin, band = np.nonzero(grid.changes)
        following = np.append(band[1:], 0)
        states = np.arange(len(space.living) + 1)
        return cls(
            first=np.searchsorted(space.origins[transition], states),
            transition=transition,
            onward=np.where(final, -1, space.destinations)[transition],
            first_span=np.searchsorted(origin, states),
            span_band=band.copy(),
            span_end=np.where(following > 0, grid.durations[following], np.inf),
            n_durations=len(grid.durations),
        )


class Run(NamedTuple):
    """One pass through some bands. A column is a cohort of people, or an outcome. Arrays of units are flattened."""

    first: int  # band
    stop: int
    n_units: int
    n_columns: int
    rates: FloatArray  # [transition, duration, band, unit]
    rates_from: int  # the band that they start at
    rates_stride: int  # from one duration to the next
    force: FloatArray  # [band, state]
    rows: IntArray  # [band × state, and one more]: where the stays at each band's start begin in `kept`
    given: FloatArray  # [stay, column, unit]: at the edge where the pass begins
    kept: FloatArray  # the same at every edge; empty if they are not wanted
    totals: FloatArray  # [column, total, band, unit]


class Part(NamedTuple):
    """One state's part in a step. Its stays are numbered by their rows in a column of people or values."""

    first: int  # its oldest stay
    new: int  # the one that begins at the step's start, and so is both the last under way and the first new one
    stop: int
    merged: int  # as in `EntryAges`
    to_ages: int  # from a stay's number to its place in `Steps.ages`
    to_shares: int  # the same for `Steps.shares`
    first_exit: int
    n_exits: int


def parts_of(steps: Steps, exits: Exits, places: IntArray) -> IntArray:
    """[step, state, field of a `Part`]. `places` are where each state's stays begin in a column."""
    ages_at, n_stays, shares_at, n_new, merged = np.moveaxis(steps.stays, -1, 0)
    first = places[:-1]
    new = first + n_stays - n_new
    fields = first, new, new + n_new, merged, ages_at - first, shares_at - new, exits.first[:-1], np.diff(exits.first)
    return np.ascontiguousarray(np.stack(np.broadcast_arrays(*fields), axis=-1))


class Layout(NamedTuple):
    """Where things lie among the rows of the workspace, and the sizes of those that come in lists."""

    rates: int  # [span, the total and then each exit]
    system: int  # [state × moment, state × moment]
    leave: int  # [state × moment]
    entries: int  # [state × moment]
    sums: int  # [column, total]
    records: int  # [stay, `record`]
    stays: int  # [before or after a step, column, stay]
    end: int
    span: int
    record: int
    column: int
    totals: int

    @classmethod
    def of(cls, steps: Steps, exits: Exits, n_columns: int) -> tuple["Layout", IntArray]:
        """Also where each state's stays begin within a column."""
        places = np.cumsum(np.append(0, steps.stays[..., N_STAYS].max(axis=0) + 1))
        n_states, n_stays, most_exits = len(places) - 1, int(places[-1]), int(np.diff(exits.first).max())
        size, record = n_states * MOMENTS, EXITS + most_exits * POWERS
        n_totals = 2 * n_states + len(exits.onward)
        sizes = [len(exits.span_end) * (1 + most_exits), size * size, size, size]
        sizes += [n_columns * n_totals, n_stays * record, 2 * n_columns * n_stays]
        return cls._make([*np.cumsum([0, *sizes]).tolist(), 1 + most_exits, record, n_stays, n_totals]), places
