"""Checked records as arrays: what the constructors hand to the rest of the package.

Rows are sorted by person and age, and people by id, so nothing downstream depends on the order of a file. Ages are
in years and rounded. A state is its position in `living + absorbing`.
"""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import listing
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.life_course import LifeCourse
from msltreg._core.states import State, StateParts, StateSpace, Transition

CENSORED = -1
UNKNOWN = -1
_STATES = ("origin", "destination", "state")  # the fields that hold states


class Periods(NamedTuple):
    """The rows that cover some time, in a form that is the same for every kind of record."""

    row: IntArray
    start: FloatArray
    stop: FloatArray
    origin: IntArray  # in a panel, the last known state
    destination: IntArray  # negative where no move, or in a panel no known state, ends the row
    events: FloatArray  # the number of such moves
    years: FloatArray


@dataclass(frozen=True, eq=False)
class Records:
    """Rows that belong to people. Every array but `ids` has one entry a row."""

    living: tuple[State, ...]
    absorbing: tuple[State, ...]
    ids: NDArray[Any]  # the user's id of each person
    person: IntArray  # the row's position in `ids`
    covariates: pd.DataFrame  # float64, or categorical with the levels in order; missing values are still here
    birth: FloatArray | None  # the calendar time of birth in decimal years, where the clock gives it
    _: KW_ONLY
    parts: StateParts | None = None
    has_people: ClassVar[bool] = True  # False where the rows are totals
    is_panel: ClassVar[bool] = False  # whether states are seen only at visits

    @property
    def states(self) -> tuple[State, ...]:
        return self.living + self.absorbing

    @property
    def n_people(self) -> int:
        return len(self.ids)

    @cached_property
    def _lacking(self) -> dict[str, BoolArray]:
        return {}

    def lacks(self, name: str) -> BoolArray:
        """The rows without a value of this covariate. Every transition asks, so the answer is kept."""
        if name not in self._lacking:
            self._lacking[name] = self.covariates[name].isna().to_numpy()
        return self._lacking[name]

    @cached_property
    def first_rows(self) -> IntArray:
        """Each person's first row."""
        return np.flatnonzero(person_starts(self.person))

    def first_among(self, chosen: BoolArray) -> IntArray:
        """Each person's first marked row, for those who have one."""
        rows = np.flatnonzero(chosen)
        return rows[person_starts(self.person[rows])]

    def cross_section(self, rows: IntArray) -> IntArray:
        """Those of these first rows that show the population as it is found."""
        return rows

    def some_ids(self, rows: BoolArray | IntArray) -> str:
        """The first few people with these rows, for messages."""
        return listing(self.ids[np.unique(self.person[rows])], most=5)

    def ever_has(self, names: list[str]) -> BoolArray:
        """Whether each person has a row with all these covariates."""
        complete = self.covariates[names].notna().all(axis="columns").to_numpy()
        return np.asarray(np.bincount(self.person, complete, self.n_people) > 0)

    @property
    def occupied(self) -> IntArray:
        """The state in which each row begins."""
        raise NotImplementedError

    @property
    def is_living(self) -> BoolArray:
        """The rows that begin in a known living state."""
        return (self.occupied >= 0) & (self.occupied < len(self.living))

    @property
    def begins(self) -> FloatArray:
        """The age at which each row begins."""
        raise NotImplementedError

    @property
    def stay_began(self) -> tuple[FloatArray, BoolArray]:
        """The age at which each row's stay began, or else was first seen; and whether its beginning is known."""
        return self.begins, np.zeros(len(self.person), dtype=bool)

    @property
    def periods(self) -> Periods:
        raise NotImplementedError

    @property
    def person_years(self) -> FloatArray:
        """Each period's share of all the years lived."""
        return self.periods.years

    def at_risk_of(self, transition: Transition) -> BoolArray:
        """The periods in which this move could be made."""
        return np.asarray(self.periods.origin == self._number(transition[0]))

    def events_of(self, transition: Transition) -> FloatArray:
        """How often this move ends each period."""
        ends_there = self.periods.destination == self._number(transition[1])
        return np.where(self.at_risk_of(transition) & ends_there, self.periods.events, 0.0)

    def life_course(self, space: StateSpace) -> LifeCourse:
        """The order of the states in life, by these rows' years and moves."""
        periods = self.periods
        years = {state: periods.years[periods.origin == number].sum() for number, state in enumerate(self.living)}
        return LifeCourse.in_data(space, years, {move: self.events_of(move).sum() for move in space.transitions})

    def _number(self, state: State) -> int:
        """A model may have states that these records do not."""
        return self.states.index(state) if state in self.states else len(self.states)

    def weights_in_force(self, given: FloatArray) -> FloatArray:
        """The weight that holds on each row, from a column of weights."""
        return given

    def renumbered(self, space: StateSpace) -> Self:
        """The records with their states numbered as a model's are."""
        if self.states == space.states:
            return self
        number = np.array([*map(space.states.index, self.states), -1])
        changes: dict[str, Any] = {name: number[states] for name, states in self._by_row.items() if name in _STATES}
        return replace(self, living=space.living, absorbing=space.absorbing, **changes)

    @property
    def _by_row(self) -> dict[str, Any]:
        arrays = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "ids"}
        return {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}

    def of_people(self, keep: BoolArray) -> Self:
        """The records of the people marked in `keep`, numbered afresh."""
        return self.of_rows(keep[self.person])

    def of_rows(self, rows: BoolArray) -> Self:
        """The rows that are marked, with the people who have any numbered afresh."""
        if rows.all():
            return self
        keep = np.bincount(self.person[rows], minlength=self.n_people) > 0
        kept: dict[str, Any] = {name: array[rows] for name, array in self._by_row.items()}
        kept["person"] = (np.cumsum(keep) - 1)[self.person[rows]]
        return replace(self, ids=self.ids[keep], covariates=self.covariates[rows].reset_index(drop=True), **kept)

    def without_unused_levels(self, names: Iterable[str]) -> Self:
        covariates = self.covariates.copy(deep=False)
        for name in names:
            if isinstance(covariates[name].dtype, pd.CategoricalDtype):
                covariates[name] = covariates[name].cat.remove_unused_categories()
        return replace(self, covariates=covariates)

    def followed_by(self, others: Self) -> Self:
        """These people and then others, who have the same states and columns."""
        if not others.n_people:
            return self
        joined: dict[str, Any] = {
            name: np.concatenate([array, getattr(others, name)]) for name, array in self._by_row.items()
        }
        joined["person"] = np.append(self.person, others.person + self.n_people)
        covariates = pd.concat([self.covariates, others.covariates], ignore_index=True)
        return replace(self, ids=np.append(self.ids, others.ids), covariates=covariates, **joined)

    def with_entrants(self, entrants: "Entrants") -> Self:
        """These people and then some who have no follow-up, each as a row that covers no time."""
        raise NotImplementedError

    def _like(self, entrants: "Entrants", **arrays: Any) -> Self:
        shared = {field.name: getattr(entrants, field.name) for field in fields(Records)}
        return replace(self, **shared, **arrays)


@dataclass(frozen=True, eq=False)
class Spells(Records):
    """Stays in a state over (start, stop], each of positive length, with constant covariates."""

    start: FloatArray
    stop: FloatArray
    origin: IntArray
    destination: IntArray  # CENSORED where no move ends the row
    entered: FloatArray  # the age at which this stay began, perhaps rows earlier or before observation
    entry_seen: BoolArray  # False where that age is unknown, and `entered` is only when the stay was first observed
    incident: frozenset[Any] = frozenset()  # the ids of those whom `keep` admitted at the moment of a transition

    def cross_section(self, rows: IntArray) -> IntArray:
        """Incident cases are left out, unless there is nobody else."""
        if not self.incident:
            return rows
        found = rows[~pd.Index(self.ids[self.person[rows]]).isin(self.incident)]
        return found if found.size else rows

    @property
    def occupied(self) -> IntArray:
        return self.origin

    @property
    def begins(self) -> FloatArray:
        return self.start

    @property
    def stay_began(self) -> tuple[FloatArray, BoolArray]:
        return self.entered, self.entry_seen

    @cached_property
    def periods(self) -> Periods:
        row = np.flatnonzero(self.stop > self.start)
        start, stop, destination = self.start[row], self.stop[row], self.destination[row]
        return Periods(row, start, stop, self.origin[row], destination, (destination >= 0).astype(float), stop - start)

    def with_entrants(self, entrants: "Entrants") -> Self:
        ages = dict.fromkeys(("start", "stop", "entered"), entrants.age)
        censored, unseen = np.full(entrants.n_people, CENSORED), np.zeros(entrants.n_people, dtype=bool)
        return self.followed_by(
            self._like(entrants, **ages, origin=entrants.state, destination=censored, entry_seen=unseen)
        )


@dataclass(frozen=True, eq=False)
class Visits(Records):
    """Sightings at strictly rising ages. A row's covariates hold until the next row; an absorbing row is the last."""

    age: FloatArray
    state: IntArray  # UNKNOWN where the code stands for several states
    possible: BoolArray  # [row, state]: the states that the row's code allows
    exact: BoolArray  # the state was entered at exactly this age
    dated: tuple[State, ...] = ()  # the living states that nobody enters without such a row
    # [row, state], where it differs from `possible`: the states that the visit's own answers allow, before a permanent
    # state filled any in; and none on a row that only marks a change in a linked covariate.
    recorded: BoolArray | None = None
    lost_entries: int = 0  # first visits that were set aside as partly known, if that befalls some states more
    is_panel = True

    @property
    def answers(self) -> BoolArray:
        """[row, state]: the states that each row would allow if nothing had been filled in."""
        return self.possible if self.recorded is None else self.possible | self.recorded

    @property
    def occupied(self) -> IntArray:
        return self.state

    @property
    def begins(self) -> FloatArray:
        return self.age

    @cached_property
    def periods(self) -> Periods:
        """A row of unknown state only cuts the time between two known ones, which all belongs to the first."""
        row = np.flatnonzero(~person_ends(self.person))
        start, stop, destination = self.age[row], self.age[row + 1], self.state[row + 1]
        origin = self.state[self.last_known[row]]
        return Periods(row, start, stop, origin, destination, (destination >= 0).astype(float), stop - start)

    @property
    def last_known(self) -> IntArray:
        """For each row, the person's latest with a known state, or else their first."""
        is_known = (self.state >= 0) | person_starts(self.person)
        return np.maximum.accumulate(np.where(is_known, np.arange(len(is_known)), 0))

    def without_idle_rows(self, names: list[str]) -> Self:
        """Without the rows that only mark a change in linked covariates other than these."""
        if self.recorded is None:
            return self
        now = self.covariates[names]
        before = now.shift()
        is_news = ((now != before) & (now.notna() | before.notna())).any(axis="columns").to_numpy()
        return self.of_rows(self.recorded.any(axis=1) | is_news)

    def weights_in_force(self, given: FloatArray) -> FloatArray:
        """A gap takes the weight of the visit that opens it, so a last row needs none.

        Nor does a row without a known state: the likelihood runs through it, at the weight of the visit before.
        """
        weights = given[self.last_known]
        return np.where(np.isnan(weights) & person_ends(self.person), 0.0, weights)

    def renumbered(self, space: StateSpace) -> Self:
        moved = np.eye(len(space.states), dtype=bool)[list(map(space.states.index, self.states))]
        recorded = None if self.recorded is None else self.recorded @ moved
        return replace(super().renumbered(space), possible=self.possible @ moved, recorded=recorded)

    def with_entrants(self, entrants: "Entrants") -> Self:
        possible = np.eye(len(self.states), dtype=bool)[entrants.state]
        recorded, alive = None if self.recorded is None else possible, np.zeros(entrants.n_people, dtype=bool)
        return self.followed_by(
            self._like(
                entrants, age=entrants.age, state=entrants.state, possible=possible, exact=alive, recorded=recorded
            )
        )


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
    has_people = False

    @property
    def occupied(self) -> IntArray:
        return self.origin

    @property
    def begins(self) -> FloatArray:
        return self.start

    @cached_property
    def periods(self) -> Periods:
        row = np.arange(len(self.start))
        return Periods(row, self.start, self.stop, self.origin, self.destination, self.events, self.exposure)

    def at_risk_of(self, transition: Transition) -> BoolArray:
        """Each destination has rows of its own."""
        return np.asarray(super().at_risk_of(transition) & (self.destination == self._number(transition[1])))

    @property
    def person_years(self) -> FloatArray:
        """The same years are listed again for each way out of a state."""
        origins = np.unique(np.column_stack([self.origin, self.destination]), axis=0)[:, 0]
        return np.asarray(self.exposure / np.bincount(origins)[self.origin])
