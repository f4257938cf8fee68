"""Checked records as arrays: what the constructors hand to the rest of the package.

Rows are sorted by person and age, and people by id, so nothing downstream depends on the order of a file. Ages are
in years and rounded. A state is its position in `living + absorbing`.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg.arrays import BoolArray, FloatArray, IntArray
from msltreg.states import State

CENSORED = -1
UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class Records:
    """Rows that belong to people. Every array but `ids` has one entry a row."""

    living: tuple[State, ...]
    absorbing: tuple[State, ...]
    ids: NDArray[Any]  # the user's id of each person
    person: IntArray  # the row's position in `ids`
    covariates: pd.DataFrame  # float64, or categorical with the levels in order; missing values are still here
    birth: FloatArray | None  # the calendar time of birth in decimal years, where the clock gives it

    @property
    def states(self) -> tuple[State, ...]:
        return self.living + self.absorbing

    @property
    def n_people(self) -> int:
        return len(self.ids)

    @cached_property
    def first_rows(self) -> IntArray:
        """Each person's first row."""
        return np.flatnonzero(np.diff(self.person, prepend=-1))

    def of_people(self, keep: BoolArray) -> Self:
        """The records of the people marked in `keep`, numbered afresh."""
        rows = keep[self.person]
        arrays = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "ids"}
        kept: dict[str, Any] = {name: array[rows] for name, array in arrays.items() if isinstance(array, np.ndarray)}
        kept["person"] = (np.cumsum(keep) - 1)[self.person[rows]]
        return replace(self, ids=self.ids[keep], covariates=self.covariates[rows].reset_index(drop=True), **kept)


@dataclass(frozen=True, eq=False)
class Spells(Records):
    """Stays in a state over (start, stop], each of positive length, with constant covariates."""

    start: FloatArray
    stop: FloatArray
    origin: IntArray
    destination: IntArray  # CENSORED where no move ends the row
    entered: FloatArray  # the age at which this stay began, perhaps rows earlier or before observation
    entry_seen: BoolArray  # False where that age is unknown, and `entered` is only when the stay was first observed


@dataclass(frozen=True, eq=False)
class Visits(Records):
    """Sightings at strictly rising ages. A row's covariates hold until the next row; an absorbing row is the last."""

    age: FloatArray
    state: IntArray  # UNKNOWN where the code stands for several states
    possible: BoolArray  # [row, state]: the states that the row's code allows
    exact: BoolArray  # an absorbing state entered at exactly this age


@dataclass(frozen=True, eq=False)
class Entrants(Records):
    """One row a person: the age and the living state in which they were first seen."""

    age: FloatArray
    state: IntArray


@dataclass(frozen=True, eq=False)
class Tallies(Records):
    """Events and person-years of one transition in the band from `start` to `stop`. Each row counts as a person."""

    start: FloatArray
    stop: FloatArray
    origin: IntArray
    destination: IntArray
    events: FloatArray
    exposure: FloatArray

    @property
    def person_years(self) -> FloatArray:
        """Each row's share of the years lived. The same years are listed again for each way out of a state."""
        origins = np.unique(np.column_stack([self.origin, self.destination]), axis=0)[:, 0]
        return np.asarray(self.exposure / np.bincount(origins)[self.origin])
