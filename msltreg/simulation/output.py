"""Simulated stays as `Histories`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.states import StateSpace
from msltreg._core.values import name_key
from msltreg.data.columns.covariates import convert, free_name
from msltreg.data.histories import Histories
from msltreg.data.records import Spells
from msltreg.simulation.engine import SimulatedStays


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
        space.living, space.absorbing, np.arange(1, life[-1] + 2), life, covariates, birth, *stays[1:], entry_seen
    )
    histories = Histories._from_records(spells)
    histories._log.notes.extend(notes)
    return histories
