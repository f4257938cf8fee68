"""Rates for profiles whose values change with age: predicted for each set of values, and picked by band."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE, same_age
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.by_age import BornIn, ByAge
from msltreg._core.errors import ModelError
from msltreg._core.notes import Note
from msltreg.formula.prediction_rows import CovariateSummary, PredictionRows
from msltreg.lifetable.profiles import changing_columns
from msltreg.lifetable.schedule import DrawReader
from msltreg.model.standardisation.others import typed

_RATES_A_BINDING = 300_000  # as many can be predicted in the time that it takes to set up one design
_DRAWS_A_ROW = 30  # and coding a row of a design costs as much as predicting it this often

Bind = Callable[[PredictionRows, IntArray], DrawReader]  # units and bands -> draws -> [..., band, draw, unit]


def _paths(profiles: pd.DataFrame) -> list[tuple[str, ByAge | BornIn]]:
    cells = [(name, value) for name in changing_columns(profiles) for value in profiles[name].unique()]
    return [(name, value) for name, value in cells if isinstance(value, ByAge | BornIn)]


def ages_of_change(profiles: pd.DataFrame, starts: FloatArray, step: float | None) -> FloatArray:
    """The further ages at which a table's bands must be cut. A step cannot be, and keeps the year that it starts in."""
    cuts = [np.zeros(0)]
    for name, path in _paths(profiles):
        if isinstance(path, BornIn) and name != "period":
            raise ModelError(f"{path!r} gives calendar years, so it is a value of 'period', not of {name!r}.")
        ages = np.array(path.ages) if isinstance(path, ByAge) else _birthdays(starts)
        ages = ages[(ages > starts[0]) & (ages < starts[-1])]
        ages = ages[~same_age(ages[:, None], starts).any(axis=1)]
        if step is None:
            cuts.append(ages)
        elif len(ages) and isinstance(path, ByAge):
            raise ModelError(
                f"The model moves in {step:.4g}-year steps from age {starts[0]:g}, so {name!r} cannot change at "
                f"{ages[0]:g}. Let it change where a step starts, such as {starts[starts > ages[0]][0]:g}."
            )
    return np.concatenate(cuts)


def _birthdays(starts: FloatArray) -> FloatArray:
    return np.arange(np.ceil(starts[0]), min(starts[-1], starts[0] + 10_000))  # enough to exceed the limit on bands


@dataclass(frozen=True, eq=False)
class CovariatePaths:
    """The values, band by band, of the covariates that change in some profile."""

    profiles: pd.DataFrame
    starts: FloatArray
    values: dict[str, Any]  # by covariate, typed and flat: band b of profile p is at b × profiles + p
    changes: IntArray  # the first band, and each in which some value changes

    @classmethod
    def of(cls, profiles: pd.DataFrame, starts: FloatArray, covariates: dict[str, CovariateSummary]) -> Self:
        values = {}
        changes = np.arange(len(starts)) == 0
        for name in changing_columns(profiles):
            which, cells = pd.factorize(profiles[name])
            moves = np.array([isinstance(cell, ByAge | BornIn) for cell in cells])
            by_band = np.empty((len(starts), len(cells)), dtype=object)
            for number, cell in enumerate(cells):
                by_band[:, number] = cell.at(starts) if moves[number] else cell
            changes[1:] |= (by_band[1:] != by_band[:-1]).any(axis=1)
            known = covariates
            if name == "period":  # a cohort nearly always outlives the data, and `trend` says when that matters
                known = {}
                if not moves.all():
                    typed(pd.DataFrame({name: by_band[0, ~moves]}), covariates, "The profile")
            values[name] = typed(pd.DataFrame({name: by_band[:, which].ravel()}), known, "The profile")[name].array
        return cls(profiles, starts, values, np.flatnonzero(changes))

    def first(self) -> dict[str, Any]:
        """Each profile's values in the first band."""
        return {name: values[: len(self.profiles)] for name, values in self.values.items()}

    def periods(self) -> FloatArray:
        """[band, profile]: the calendar years of the profiles in which those run forward."""
        if "period" not in self.values:
            return np.zeros((len(self.starts), 0))
        runs = [isinstance(cell, ByAge | BornIn) for cell in self.profiles["period"]]
        return np.asarray(self.values["period"], dtype=float).reshape(len(self.starts), -1)[:, runs]

    def rows_in(self, units: PredictionRows, bands: IntArray) -> PredictionRows:
        """All the units as they are in the first of these bands, then as they are in the next, and so on."""
        if not self.values:
            return units
        band, unit = np.divmod(np.arange(len(bands) * len(units)), len(units))
        cell = bands[band] * len(self.profiles) + unit // (len(units) // len(self.profiles))
        rows = units.take(unit)
        return replace(rows, frame=rows.frame.assign(**{name: own.take(cell) for name, own in self.values.items()}))

    def kinds(self, units: PredictionRows) -> PredictionRows:
        """The units at the first age and after each change that is not just a new year."""
        ages = [age for _, path in _paths(self.profiles) if isinstance(path, ByAge) for age in path.ages]
        bands = np.searchsorted(self.starts, np.array([self.starts[0], *ages]) - SAME_AGE)
        return self.rows_in(units, np.unique(bands[bands < len(self.starts)]))

    def reader(self, bind: Bind, units: PredictionRows, n_draws: int) -> DrawReader:
        """Each band's values for the units as they are in it.

        Predicting every set of values in every band would waste nearly all the work, and setting up a design for each
        would be slow too. So they are taken a few at a time, as many as balance the two costs.
        """
        n_bands = len(self.starts)
        if len(self.changes) == 1:
            return bind(units, np.arange(n_bands))
        size = max(1, int(np.sqrt(_RATES_A_BINDING / (len(units) * (n_draws + _DRAWS_A_ROW)))))
        parts = []
        for first, end in pairwise([*self.changes[::size], n_bands]):
            own = np.arange(first, end)
            changes = np.intersect1d(self.changes, own)
            # Steps count from the table's first age, and a band ends where the next starts, so both go with them.
            bands = np.union1d(own, [0, min(end, n_bands - 1)])
            picks = np.searchsorted(bands, own), np.searchsorted(changes, own, side="right") - 1
            parts.append((bind(self.rows_in(units, changes), bands), *picks))

        def read(draws: slice) -> FloatArray:
            picked = []
            for read_part, band, change in parts:
                values = read_part(draws)
                by_change = values.reshape(*values.shape[:-1], -1, len(units)).swapaxes(-2, -3)
                picked.append(by_change[..., band, change, :, :])
            return np.ascontiguousarray(np.concatenate(picked, axis=-3))

        return read

    @property
    def follows_cohorts(self) -> bool:
        return any(isinstance(path, BornIn) for _, path in _paths(self.profiles))

    def notes(self) -> tuple[str, ...]:
        """What the table assumes of the covariates that change."""
        notes = []
        if self.follows_cohorts:
            notes.append(
                Note(
                    "birth_cohort",
                    "A birth cohort has at each age the rates of the calendar year in which it reaches that age, up "
                    "to the table's last age.",
                    paper="We gave each birth cohort, at each age, the rates of the calendar year in which "
                    "it reaches that age, up to the table's last age.",
                )
            )
        by_age = [(name, path) for name, path in _paths(self.profiles) if isinstance(path, ByAge) and name != "period"]
        if names := dict.fromkeys(name for name, _ in by_age):
            notes.append(
                Note(
                    "covariates_by_age",
                    "Where {names} changes with age, people take the rates of the new value at once, whatever their "
                    "earlier values.",
                    paper="Where {names} changed with age, we gave people the rates of the new value at once, whatever "
                    "their earlier values.",
                    names=fact.variables(names, " or "),
                )
            )
        if any(path.ages[-1] > self.starts[-1] + SAME_AGE for _, path in by_age):
            notes.append(
                Note(
                    "changes_after_last_age",
                    "Changes after the table's last age, {age:g}, are not made.",
                    age=fact.setting(self.starts[-1]),
                )
            )
        return tuple(notes)
