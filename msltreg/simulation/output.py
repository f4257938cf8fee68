"""Simulated stays as `Histories`, and a warning where they rest on weak stretches of the rates."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import warn
from msltreg._core.states import StateSpace
from msltreg._core.values import name_key
from msltreg.data.columns.covariates import convert, free_name
from msltreg.data.histories import Histories
from msltreg.data.records import CENSORED, Spells
from msltreg.lifetable.schedule import Caveat
from msltreg.simulation.engine import SimulatedStays

_MOST_IN_A_TAIL = 0.05  # of the years lived
_MOST_IN_A_GAP = 0.02  # the same for a gap or a spike, whose rates are not even a smooth guess


def as_covariates(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Profile columns under the names and types that covariates have."""
    taken = set(map(name_key, frame))
    columns = {free_name(name, taken, notes): convert(column, str(name))[0] for name, column in frame.items()}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))


def as_histories(
    space: StateSpace,
    stays: SimulatedStays,
    life: IntArray,
    covariates: pd.DataFrame,
    added: dict[str, Any],
    notes: Sequence[str],
    *,
    entry_seen: BoolArray,
    birth: FloatArray | None = None,
) -> Histories:
    """Every argument but the space and the notes has a row for each stay. `added` are further covariates."""
    covariates = covariates.reset_index(drop=True)
    for name, column in added.items():
        while name in covariates:
            name = f"simulated_{name}"
        covariates[name] = column
    spells = Spells(
        space.living,
        space.absorbing,
        np.arange(1, life[-1] + 2),
        life,
        covariates,
        birth,
        *stays[1:],
        entry_seen,
        parts=space.parts,
    )
    histories = Histories._from_records(spells)
    histories._log.notes.extend(notes)
    return histories


def warn_of_caveats(caveats: Iterable[Caveat], space: StateSpace, stays: SimulatedStays, group: IntArray) -> None:
    """`group` is each stay's profile. One profile that rests on a caveat is enough."""
    told = set()
    for caveat in dict.fromkeys(caveats):
        most = _MOST_IN_A_TAIL if np.isinf(caveat.last) else _MOST_IN_A_GAP
        if caveat.message not in told:
            lived = np.bincount(group, stays.stop - stays.start)
            if (_years_at_stake(caveat, space, stays, group) > most * lived).any():
                told.add(caveat.message)
                warn(caveat.message)


def _years_at_stake(caveat: Caveat, space: StateSpace, stays: SimulatedStays, group: IntArray) -> FloatArray:
    """By group, the years lived under a caveat, and those that remain after it to the people who moved under it.

    A spike empties its state at once, so the years lived in it would not show how much it matters.
    """
    first, last = caveat.first, caveat.last
    in_state = stays.origin == space.index(caveat.origin)
    years = np.bincount(group, in_state * (stays.stop.clip(first, last) - stays.start.clip(first, last)))
    if np.isinf(last):
        return np.asarray(years, dtype=float)
    leavers = np.bincount(
        group, in_state & (stays.destination != CENSORED) & (stays.stop > first) & (stays.stop <= last)
    )
    survivors = np.bincount(group, (stays.start <= last) & (stays.stop > last))
    later = np.bincount(group, np.maximum(stays.stop, last) - np.maximum(stays.start, last))
    return np.asarray(years + leavers * later / np.maximum(survivors, 1))
