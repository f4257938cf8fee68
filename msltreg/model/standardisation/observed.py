"""The people observed around some ages, with the states and covariates that they had then."""

from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import ModelError, listing, warn
from msltreg._core.grouping import person_starts
from msltreg._core.notes import Note, phrase
from msltreg.data.sightings import Presence, sightings
from msltreg.lifetable.schedule import DrawReader
from msltreg.model.people.study_population import StudyPopulation
from msltreg.model.solve import ImputationFit
from msltreg.model.standardisation.population import Members, Selection, StandardPopulation

# The years on each side of an age, and the stays or visits that make a window of that reach enough. A wide window
# blurs the rise of prevalence with age, so it is used only where a narrow one holds few people.
_WINDOWS = ((SAME_AGE, 300), (1, 200), (2.5, 50), (5, 30), (10, 20), (20, 10), (np.inf, 1))
_NEAR = 3  # years between an age and the mean age of those who stand for it
_AT_THE_AGE = 1


def _around(seen: Presence, age: float, among: IntArray, has_people: bool) -> tuple[Selection, float]:
    """The sightings in the narrowest window that holds enough, and how far their mean age is from `age`."""
    start, stop = seen.start[among], seen.stop[among]
    for reach, enough in _WINDOWS:
        low, high = np.maximum(start, age - reach), np.minimum(stop, age + reach)
        inside = np.flatnonzero((high > low) | ((high == low) & (start == stop)))
        n_stays = np.sum(person_starts(seen.stay[among[inside]]))
        if n_stays >= (enough if has_people else 1):  # one row of counts stands for many people
            break
    low, high = low[inside], high[inside]
    weights = seen.people[among[inside]] * np.where(high > low, high - low, 1)
    distance = float(np.average(low + high, weights=weights) / 2 - age)
    return Selection(among[inside], weights / weights.sum()), distance


@dataclass(frozen=True, eq=False)
class ObservedAround:
    """For each age and group, the rows of `population` that stand for it. Ages that the data do not reach have none."""

    population: StandardPopulation
    selections: list[list[Selection]]  # [age][group]
    state: IntArray  # [row of the population]
    n_living: int

    @classmethod
    def of(
        cls, imputation: ImputationFit, ages: FloatArray, groups: pd.DataFrame, need: str, is_standard: bool = False
    ) -> Self:
        """`groups` has a row for each set of covariate values whose people are wanted apart."""
        people = imputation.population(need)
        seen = sightings(people.records).weighted(people.weights)
        selections = [[Selection(np.zeros(0, np.intp), np.zeros(0))] * len(groups) for _ in ages]
        for number, in_group in enumerate(_in_groups(people, seen, groups)):
            for at, age in enumerate(ages):
                selection, distance = _around(seen, age, np.flatnonzero(in_group), people.records.has_people)
                if at == 0 or abs(distance) <= _AT_THE_AGE:
                    selections[at][number] = selection
                if at == 0 and abs(distance) > _NEAR:
                    _warn_of_distance(age, distance, groups.iloc[number].to_dict())
        weights = np.zeros(len(seen.row))
        for chosen, shares in chain.from_iterable(selections):
            weights[chosen] += shares
        used, position = np.flatnonzero(weights), np.cumsum(weights > 0) - 1
        rows = seen.row[used]
        when = phrase("around age {age:g}", age=fact.setting(ages[0])) if len(ages) == 1 else "at each age"
        return cls(
            StandardPopulation.observed(imputation, people, rows, weights[used], when, is_standard),
            [[Selection(position[chosen], shares) for chosen, shares in by_group] for by_group in selections],
            people.records.occupied[rows],
            len(people.records.living),
        )

    def mix(self, members: Members) -> DrawReader:
        """draws -> [age, living state, draw, group × member], which averages 1 over a group's members, or else is 0."""
        by_state = [
            Selection(rows[self.state[rows] == state], weights[self.state[rows] == state])
            for by_group in self.selections
            for state in range(self.n_living)
            for rows, weights in by_group
        ]
        totals = members.totals(by_state)
        shape = len(self.selections), self.n_living, len(self.selections[0]), len(members.frame)

        def read(draws: slice) -> FloatArray:
            mix = totals(draws).reshape(-1, *shape)
            is_drawn = mix.any(axis=(2, 4), keepdims=True)  # a replicate may draw nobody of a small group
            mix = np.where(is_drawn, mix, totals.estimate.reshape(shape))
            mix *= shape[-1] / np.maximum(mix.sum(axis=(2, 4), keepdims=True), 1e-300)
            return np.moveaxis(mix.reshape(*mix.shape[:3], -1), 0, 2)

        return read


def _in_groups(people: StudyPopulation, seen: Presence, groups: pd.DataFrame) -> list[BoolArray]:
    names = [name for name in groups if name in people.needed]
    values = people.covariates(seen.row, seen.people)[names]
    chosen = [(values == groups[names].iloc[row]).all(axis="columns").to_numpy() for row in range(len(groups))]
    if not all(rows.any() for rows in chosen):
        raise ModelError(f"Nobody observed has some of the profiles' values of {listing(names)}. Give `shares`.")
    return chosen


def _warn_of_distance(age: float, distance: float, group: dict[str, object]) -> None:
    who = phrase(" with {group}", group=fact.profile(group)) if group else ""
    warn(
        Note(
            "few_observed_at_start",
            "Few or no people{who} were observed around age {age:g}, so those aged {mean:.0f} on average "
            "stand for them, with the states and covariates of that age. Start the table at an age that the "
            "data cover.",
            who=who,
            age=fact.setting(age),
            mean=age + distance,
        )
    )
