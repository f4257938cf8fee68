"""Estimates by transition, as a long frame."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.states import StateSpace
from msltreg.lifetable.results import long_frame


def transition_frame(
    profiles: pd.DataFrame, ages: FloatArray, space: StateSpace, columns: Mapping[str, FloatArray]
) -> pd.DataFrame:
    """The groups' columns, `age, origin, destination`, and `columns`, whose arrays are [group, age, transition]."""
    origins, destinations = np.array(space.transitions, dtype=object).T
    ends = {"destination": np.broadcast_to(destinations, (len(profiles), len(ages), len(origins)))}
    return long_frame(profiles, {"age": ages, "origin": origins}, {**ends, **columns})
