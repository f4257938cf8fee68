"""The people whom a study stands for: everyone seen, whether or not they inform a rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from msltreg.arrays import BoolArray, FloatArray, IntArray
from msltreg.data.records import Records
from msltreg.hazards.cells import covariates_of
from msltreg.hazards.grouping import group_rows

_FEW_LEVELS = 10
_MOST_GROUPS = 200
_ENOUGH_DONORS = 10


@dataclass(frozen=True, eq=False)
class StudyPopulation:
    """The people whom a replicate draws come first. The rest inform no regression, and keep their weight in it."""

    records: Records
    weights: FloatArray  # [row]
    needed: Mapping[str, BoolArray]  # by covariate: the living states in which some formula uses it

    def entries(self) -> tuple[IntArray, FloatArray]:
        """Each person's first row with a weight above 0, for those who have one, and that weight."""
        rows = self._first(self.weights > 0)
        return rows, self.weights[rows]

    def covariates(self, rows: IntArray, weights: FloatArray) -> pd.DataFrame:
        """The model's covariates on these rows, with the values that they lack taken from comparable people.

        A variable such as severity exists only for the ill. To average over those who have it would be to average over
        the ill, so everyone else gets the values that were seen where the model uses it.
        """
        frame = covariates_of(self.records, list(self.needed), rows)
        if gappy := self.incomplete(rows):
            groups = comparable_groups(self.records.covariates[list(self.needed)])
            for name in gappy:
                frame[name] = self._filled(name, rows, weights, groups)
        return frame

    def incomplete(self, rows: IntArray) -> list[str]:
        """The covariates that some of these rows lack."""
        return [name for name in self.needed if self.records.covariates[name].isna().to_numpy()[rows].any()]

    def _first(self, chosen: BoolArray) -> IntArray:
        rows = np.flatnonzero(chosen)
        return np.asarray(rows[np.diff(self.records.person[rows], prepend=-1) != 0])

    def _filled(self, name: str, rows: IntArray, weights: FloatArray, groups: IntArray) -> Any:
        """A hot deck without chance in its margins: those in a group take evenly spaced quantiles of its donors."""
        column, state = self.records.covariates[name], self.records.occupied
        known = column.notna().to_numpy() & (self.weights > 0)
        in_use = known & np.isin(state, np.flatnonzero(self.needed[name]))
        donors = self._first(in_use if in_use.any() else known)
        donors = donors[np.argsort(pd.factorize(column.iloc[donors], sort=True)[0], kind="stable")]
        # Each variable has an order of its own, so that two that are filled in do not become correlated.
        shuffle = np.random.default_rng(list(self.needed).index(name)).permutation
        source, lacking = rows.copy(), shuffle(np.flatnonzero(column.isna().to_numpy()[rows]))
        for group in np.unique(groups[rows[lacking]]):
            takers, givers = lacking[groups[rows[lacking]] == group], donors[groups[donors] == group]
            givers = givers if len(givers) >= _ENOUGH_DONORS else donors
            quantiles = (np.cumsum(weights[takers]) - weights[takers] / 2) / weights[takers].sum()
            reached = np.cumsum(self.weights[givers]) / self.weights[givers].sum()
            source[takers] = givers[np.minimum(np.searchsorted(reached, quantiles), len(givers) - 1)]
        return column.array.take(source)


def comparable_groups(covariates: pd.DataFrame) -> IntArray:
    """Each row's combination of the covariates that everyone has and that take few values."""
    names: Sequence[str] = []
    combinations = 1
    for name, column in covariates.items():
        levels = column.nunique()
        if levels <= _FEW_LEVELS and combinations * levels <= _MOST_GROUPS and column.notna().all():
            names, combinations = [*names, name], combinations * levels
    return group_rows(covariates[names])[0]
