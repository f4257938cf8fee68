"""The people whom a study stands for: everyone seen, whether or not they inform a rate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.grouping import group_rows, person_starts
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg.data.records import Records
from msltreg.data.sightings import sightings
from msltreg.families.exposure import covariates_of

_FEW_LEVELS = 10
_MOST_GROUPS = 200
_ENOUGH_DONORS = 10
_CHANCE = 1e-6
_VISIT_YEARS = 1  # for which a visit shows who is in a state
# A state was kept out if many entrants, and a fair share of them, were expected in it, and hardly any of those came.
_MANY_CASES, _COMMON, _HARDLY = 20, 0.02, 0.1


@dataclass(frozen=True, eq=False)
class StudyPopulation:
    """The people whom a replicate draws come first. The rest inform no regression, and keep their weight in it."""

    records: Records
    weights: FloatArray  # [row]
    needed: Mapping[str, BoolArray]  # by covariate: the living states in which some formula uses it

    def entries(self) -> tuple[IntArray, FloatArray]:
        """Each person's first row with a weight above 0, and that weight. Counts have person-years in its place."""
        rows = self.records.cross_section(self.records.first_among(self.weights > 0))
        return rows, (self.weights if self.records.has_people else self.records.person_years)[rows]

    @cached_property
    def kept_out(self) -> list[State]:
        """The states in which hardly anyone entered, although those under observation at their ages often were.

        Nobody is under observation before a birth cohort or a trial begins, so they keep no state out.
        """
        records, seen = self.records, sightings(self.records).weighted(self.weights)
        if not records.has_people or not len(seen.row):
            return []
        entries, _ = self.entries()
        age, stop = records.begins[entries], np.where(seen.stop > seen.start, seen.stop, seen.start + _VISIT_YEARS)
        present = np.zeros((len(records.living), len(entries)))
        for state in range(len(present)):
            own = records.occupied[seen.row] == state
            present[state] = _reached(seen.start[own], seen.people[own], age) - _reached(
                stop[own], seen.people[own], age
            )
        expected = np.sum(present / np.maximum(present.sum(axis=0), 1e-6), axis=1)
        entered = np.bincount(records.occupied[entries], minlength=len(records.states))[: len(expected)]
        is_common = expected > max(_MANY_CASES, _COMMON * len(entries))
        return list(compress(records.living, is_common & (entered < _HARDLY * expected)))

    @property
    def excluded_cases(self) -> tuple[str, ...]:
        """The warning, if any, for each result that takes these people's states for the population's."""
        if not self.kept_out:
            return ()
        warning = Note(
            "prevalent_cases_excluded",
            "Hardly anyone entered the study in {states!r}, though others of their age were in it. The "
            "people observed, at entry or later, are then unlike the population: their prevalence is not its "
            "prevalence, and giving them its mortality biases the expectancies. Give the population's mix of states "
            "at the first age as `radix`, and for Sullivan's method give a survey's prevalence to ms.sullivan.",
            states=fact.states(self.kept_out),
        )
        return (warning,)

    def completed(self, records: Records) -> Records:
        """These records, which are the population's first rows, with a value of every covariate on each."""
        rows = np.arange(len(records.person))
        return replace(records, covariates=records.covariates.assign(**self.covariates(rows, np.ones(len(rows)))))

    def covariates(self, rows: IntArray, weights: FloatArray, as_new_cases: bool = False) -> pd.DataFrame:
        """The model's covariates on these rows, with the values that they lack taken from comparable people.

        A variable such as severity exists only for the ill. To average over those who have it would be to average over
        the ill, so everyone else gets the values with which people were seen to fall ill. With `as_new_cases` the ill
        get those too, as suits a standard population, whose members each start in every state.
        """
        frame = covariates_of(self.records, list(self.needed), rows)
        if gappy := self.incomplete(rows):
            complete = [name for name, lacking in self.unknown.items() if not lacking.any()]
            groups = comparable_groups(self.records.covariates[complete])
            for name in gappy:
                frame[name] = self._filled(name, rows, weights, groups, as_new_cases and self._belongs_to_states(name))
        return frame

    def incomplete(self, rows: IntArray) -> list[str]:
        """The covariates that some of these rows lack."""
        return [name for name, lacking in self.unknown.items() if lacking[rows].any()]

    @cached_property
    def unknown(self) -> dict[str, BoolArray]:
        """By covariate, the rows on which it is missing, or only marks that the person is in no state that has it."""
        missing = {name: self.records.covariates[name].isna().to_numpy() for name in self.needed}
        return {
            name: rows | ~self._in_use(name) if self._belongs_to_states(name) else rows
            for name, rows in missing.items()
        }

    def _in_use(self, name: str) -> BoolArray:
        return np.isin(self.records.occupied, np.flatnonzero(self.needed[name]))

    def _belongs_to_states(self, name: str) -> bool:
        """Whether all who never are in a state that uses it have a blank, or one code such as 0, as no chance would."""
        if self.needed[name].all() or not (in_use := self._in_use(name)).any():
            return False
        records, column = self.records, self.records.covariates[name]
        never = np.bincount(records.person, in_use, records.n_people)[records.person] == 0
        outside, inside = column.iloc[records.first_among(never)], column.iloc[records.first_among(in_use)].dropna()
        if outside.nunique() > 1 or outside.empty or inside.empty:
            return False
        return bool(outside.isna().all() or (inside == outside.dropna().iloc[0]).mean() ** outside.count() < _CHANCE)

    def _filled(self, name: str, rows: IntArray, weights: FloatArray, groups: IntArray, all_anew: bool) -> Any:
        """A hot deck without chance in its margins: those in a group take evenly spaced quantiles of its donors."""
        column, in_use = self.records.covariates[name], self._in_use(name) & (not all_anew)
        # Each variable has an order of its own, so that two that are filled in do not become correlated.
        shuffle = np.random.default_rng(list(self.needed).index(name)).permutation
        lacking = shuffle(np.flatnonzero(self.unknown[name][rows] | all_anew))
        source = rows.copy()
        for is_in_use in (True, False):
            donors = self._donors(name, new_cases=not is_in_use)
            alike = lacking[in_use[rows[lacking]] == is_in_use]
            for group in np.unique(groups[rows[alike]]):
                takers, givers = alike[groups[rows[alike]] == group], donors[groups[donors] == group]
                givers = givers if len(givers) >= _ENOUGH_DONORS else donors
                quantiles = (np.cumsum(weights[takers]) - weights[takers] / 2) / weights[takers].sum()
                reached = np.cumsum(self.weights[givers]) / self.weights[givers].sum()
                source[takers] = givers[np.minimum(np.searchsorted(reached, quantiles), len(givers) - 1)]
        return column.array.take(source)

    def _donors(self, name: str, new_cases: bool) -> IntArray:
        """A row a person, in order of value. Prevalent cases are survivors, so they do not stand for those to come."""
        known, in_use = ~self.unknown[name] & (self.weights > 0), self._in_use(name)
        arrives = in_use & ~np.roll(in_use, 1) & ~person_starts(self.records.person)
        chosen = known & (arrives if new_cases and np.sum(known & arrives) >= _ENOUGH_DONORS else in_use)
        donors = self.records.first_among(chosen if chosen.any() else known)
        order = pd.factorize(self.records.covariates[name].iloc[donors], sort=True)[0]
        return np.asarray(donors[np.argsort(order, kind="stable")])


def _reached(ages: FloatArray, people: FloatArray, by: FloatArray) -> FloatArray:
    """The sum of `people` whose age is at most each of those in `by`."""
    order = np.argsort(ages)
    return np.asarray(np.append(0, np.cumsum(people[order]))[np.searchsorted(ages[order], by, side="right")])


def comparable_groups(covariates: pd.DataFrame) -> IntArray:
    """Each row's combination of the covariates that everyone has and that take few values."""
    names = []
    combinations = 1
    for name, column in covariates.items():
        levels = column.nunique()
        if levels <= _FEW_LEVELS and combinations * levels <= _MOST_GROUPS and column.notna().all():
            names.append(name)
            combinations *= levels
    return group_rows(covariates[names])[0]
