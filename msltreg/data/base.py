"""What histories, panels and counts have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import deepcopy
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from msltreg._core import fact, values
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import DataError, counted, listing
from msltreg._core.life_course import LifeCourse
from msltreg._core.notes import Note
from msltreg._core.states import State, StateSpace, Transition, arrow
from msltreg.data.builders.reading import ReadingLog
from msltreg.data.records import Records
from msltreg.data.summary import DataSummary

R = TypeVar("R", bound=Records, covariant=True)

_AS_READ = Note(
    "counts_as_read",
    "The counts that follow are of the data as read, before anyone was set aside from the model.",
    paper="The counts in this paragraph include people who were later excluded from the models.",
)


class Exposure(NamedTuple):
    """The person-years observed, and the youngest and oldest ages at which they were lived."""

    total: float
    by_state: FloatArray  # [living state]
    ages: tuple[float, float]


def sum_by(group: IntArray, amounts: FloatArray, n_groups: int) -> FloatArray:
    return np.asarray(np.bincount(group, amounts, minlength=n_groups), dtype=float)


def missing_values(names: Iterable[str]) -> Note:
    """The reason for setting aside those who lack any of these covariates."""
    return Note("missing_values", "missing {names}", names=fact.several(map(fact.variable, names), " or ", most=None))


class Data(ABC, Generic[R]):
    """Checked data. Build them with a `from_...` constructor of `Histories`, `Panel` or `Counts`."""

    def __init__(self, records: R, log: ReadingLog | None = None) -> None:
        if not isinstance(records, Records) or log is None:
            names = [f"{type(self).__name__}.{name}" for name in dir(self) if name.startswith("from_")]
            raise DataError(f"Build the data with one of {', '.join(names)}.")
        self._records = records
        self._log = log

    @abstractmethod
    def _count_moves(self) -> dict[tuple[int, int], Any]:
        """The number of moves between each pair of numbered states that has any, in order."""

    @abstractmethod
    def _exposure(self) -> Exposure: ...

    @abstractmethod
    def _first_states(self) -> IntArray | None:
        """Each person's state when first seen, or None if the rows are not people."""

    @abstractmethod
    def _columns(self) -> dict[str, Any]:
        """The leading columns of `to_frame`."""

    @property
    def states(self) -> tuple[State, ...]:
        """All states under your labels, the living ones first."""
        return self._records.states

    @property
    def absorbing(self) -> tuple[State, ...]:
        """The states that nobody leaves."""
        return self._records.absorbing

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The (origin, destination) pairs observed, in the order of `states`."""
        return tuple(self._moves)

    @property
    def births(self) -> FloatArray | None:
        """The time of birth for each row of `to_frame`, in decimal calendar years, or None without a calendar."""
        return None if self._records.birth is None else self._records.birth.copy()

    @cached_property
    def _moves(self) -> dict[Transition, float]:
        return {(self.states[i], self.states[j]): count for (i, j), count in self._count_moves().items()}

    def summary(self) -> DataSummary:
        """Count the people, person-years, transitions, prevalent cases and ties, and all that was set aside.

        Returns
        -------
        DataSummary
            The unweighted counts, which print as a readable summary.
        """
        records, log = self._records, self._log
        exposure = self._exposure()
        first = self._first_states()
        counts = [] if first is None else np.bincount(first[first >= 0]).tolist()
        first_seen = {state: count for state, count in zip(self.states, counts, strict=False) if count}
        years = dict(zip(records.living, exposure.by_state.tolist(), strict=True))
        course = LifeCourse.in_data(StateSpace(records.living, self.absorbing, self.transitions), years, self._moves)
        healthy = course.states[0] if log.healthy is None else log.healthy
        return DataSummary(
            shape=log.shape,
            people=None if first is None else records.n_people,
            rows=len(records.person),
            person_years=exposure.total,
            ages=exposure.ages,
            years=years,
            moves=dict(self._moves),
            first_seen=first_seen,
            prevalent=sum(count for state, count in first_seen.items() if state != healthy),
            ties=int(pd.Index(log.tied).isin(records.ids).sum()) if log.tied.size else 0,
            people_set_aside=dict(log.people_set_aside),
            rows_set_aside=dict(log.rows_set_aside),
            notes=tuple(log.notes),
            clock=log.clock,
            labels=dict(log.labels),
        )

    def to_frame(self) -> pd.DataFrame:
        """The cleaned rows, with ages in years, followed by the covariates.

        A covariate that shares its name with a leading column appears as `data_<name>`.

        Returns
        -------
        DataFrame
            For histories, the leading columns are `id`, `start`, `stop`, `origin`, `destination` and `entered`. For a
            panel they are `id`, `age`, `state`, `possible` and `exact`, and for counts `age`, `width`, `origin`,
            `destination`, `events` and `exposure`.
        """
        columns = self._columns()
        for name, covariate in self._records.covariates.items():
            while name in columns:
                name = f"data_{name}"
            columns[name] = covariate
        return pd.DataFrame(columns, copy=True)

    def _labelled(self, numbers: IntArray) -> pd.Categorical:
        """Numbered states under their labels. A negative number is a missing value."""
        return pd.Categorical.from_codes(numbers, pd.Index(self.states, dtype=object))

    def __repr__(self) -> str:
        summary = self.summary()
        size = counted(summary.rows, "row") if summary.people is None else counted(summary.people, "person", "people")
        return (
            f"<{type(self).__name__}: {size}, {summary.person_years:,.0f} person-years at ages "
            f"{summary.ages[0]:.4g} to {summary.ages[1]:.4g}\n"
            f" transitions: {listing(map(arrow, self.transitions)) or 'none'}\n"
            f" covariates: {listing(self._records.covariates.columns) or 'none'}>"
        )

    def _without(self, people: BoolArray, reason: str) -> Self:
        """The data with these people set aside, and counted."""
        if not people.any():
            return self
        records, log = self._records, deepcopy(self._log)
        if people.all():
            raise DataError(f"Nobody is left once those with {reason} are set aside. Check those columns.")
        if len(log.notes) > 1 and _AS_READ not in log.notes:
            log.notes.insert(1, _AS_READ)
        counted_people = int(people.sum()) if records.has_people else 0
        log.set_aside(reason, people=counted_people, rows=int(people[records.person].sum()))
        return type(self)(records.of_people(~people), log)

    def _complete(self, columns: Iterable[str]) -> Self:
        """The data without the people who ever lack one of these covariates, and without levels that nobody has."""
        records = self._records
        missing = self._lacking(columns)
        lacking = np.zeros(records.n_people, dtype=bool)
        for rows in missing.values():
            lacking[records.person[rows]] = True
        complete = self._without(lacking, missing_values(name for name in missing if missing[name].any()))
        return type(self)(complete._records.without_unused_levels(missing), complete._log)

    def _lacking(self, columns: Iterable[str]) -> dict[str, BoolArray]:
        """The rows that lack each of these covariates, under the names that the data have for them."""
        names = (str(values.find_column(name, self._records.covariates, "a covariate")) for name in columns)
        return {name: self._missing(name) for name in names}

    def _missing(self, name: str) -> BoolArray:
        """Which rows lack a covariate. Raises if it cannot be used at all."""
        records = self._records
        if name in self._log.faults:
            raise DataError(self._log.faults[name])
        self._log.doubts.check_covariates(records, [name])
        column = records.covariates[name]
        if not values.is_categorical(column) and (infinite := np.isinf(column.to_numpy())).any():
            ids = listing(records.ids[np.unique(records.person[infinite])], most=5)
            raise DataError(
                f"Column {name!r} is infinite for some people (ids: {ids}). Correct it, or make it missing."
            )
        return np.asarray(column.isna().to_numpy())
