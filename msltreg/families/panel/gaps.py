"""The gaps between visits that a panel's likelihood uses, and the steps into which they are cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import DataError, ModelError, counted, listing, warn
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.notes import Note
from msltreg._core.states import Transition
from msltreg.data.records import Visits
from msltreg.families.base import ModelData
from msltreg.families.exposure import births, calendar_year, covariates_of, distinct_rows, frame_of
from msltreg.formula.parsing import CLOCKS, parse_formula

_WHOLE = 0.005  # a gap this near a whole number of steps is one, as a year of 365 or 366 days is


@dataclass(frozen=True, eq=False)
class Gaps:
    """The gaps between visits that the likelihood uses, each named by the row that opens it."""

    visits: Visits
    rows: IntArray
    opens_path: BoolArray
    weights: FloatArray  # that of the visit which opens the gap's path

    @classmethod
    def of(cls, model_data: ModelData, family: str, misread: bool = False, only: Sequence[Transition] = ()) -> "Gaps":
        """Where states can be `misread`, only a person's first is known, so all their gaps form one path.

        Gaps that lack a covariate are left out: one that any transition needs, or `only` these.
        """
        visits = model_data.records
        if not isinstance(visits, Visits):
            raise ModelError(
                f"{family} is for states seen at visits. Use ms.Poisson or ms.Cox, or make a panel with "
                "histories.to_panel(step)."
            )
        if visits.dated and family != "Markov":
            raise ModelError(f"{family} counts time in whole steps, so it cannot use `dated` entries. Use ms.Markov.")
        known: IntArray = np.cumsum(visits.state >= 0)
        known -= (known - (visits.state >= 0))[visits.first_rows][visits.person]  # so far, within the person
        has_next = ~person_ends(visits.person)
        if early := int(np.sum(has_next & (known == 0))):
            warn(
                Note(
                    "visits_before_known_state",
                    "The likelihood starts from each person's first known state, so {visits} before that cannot be "
                    "used, and those people enter the analysis later (left truncation). Fill in the state at those "
                    "visits if it is known; otherwise report how many were not used.",
                    visits=fact.count(early, "visit"),
                )
            )
        rows = np.flatnonzero(has_next & (known > 0) & model_data.counted(*only))
        opens = person_starts(visits.person[rows]) if misread else visits.state[rows] >= 0
        weights = model_data.weights[rows[opens]][np.cumsum(opens) - 1]
        if misread and not np.allclose(weights, model_data.weights[rows]):
            raise ModelError(
                "With misclassification a person's visits form one likelihood, so their weight cannot change between "
                "waves. Use one weight a person."
            )
        if not weights.any():
            raise DataError("Nobody is seen again after a visit with a known state, so there is nothing to fit.")
        return cls(visits, rows[weights > 0], opens[weights > 0], weights[weights > 0])

    @property
    def start(self) -> FloatArray:
        return self.visits.age[self.rows]

    @property
    def stop(self) -> FloatArray:
        return self.visits.age[self.rows + 1]

    @property
    def origin(self) -> IntArray:
        return self.visits.state[self.rows]

    @property
    def destination(self) -> IntArray:
        return self.visits.state[self.rows + 1]

    @property
    def ends_dated(self) -> BoolArray:
        """Whether a gap ends at the exact time of a move."""
        return self.visits.exact[self.rows + 1]

    @property
    def ends_in_dated_death(self) -> BoolArray:
        return np.asarray(self.ends_dated & ~self.visits.possible[self.rows + 1, : len(self.visits.living)].any(axis=1))

    @property
    def closes_path(self) -> BoolArray:
        return np.append(self.opens_path[1:], True)

    def in_steps(self, step: float) -> FloatArray:
        steps = (self.stop - self.start) / step
        return np.where((np.abs(steps - np.round(steps)) < _WHOLE) & (steps > 0.5), np.round(steps), steps)

    def frame(
        self,
        variables: list[str],
        gap: IntArray,
        age: FloatArray,
        when: FloatArray | None = None,
        collapse: bool = True,
    ) -> tuple[pd.DataFrame, IntArray]:
        """The covariates and clocks of these parts of gaps, without repeats if they `collapse`, and each part's row.

        `when` is the exact age that sets the calendar year, if `age` is only a band's middle.
        """
        if "duration" in variables:
            raise ModelError("A panel does not show when stays begin, so its formulas cannot use `duration`.")
        covariates = covariates_of(self.visits, [name for name in variables if name not in CLOCKS], self.rows)
        clocks = {"age": age} if "age" in variables else {}
        if "period" in variables:
            clocks["period"] = calendar_year(births(self.visits)[self.rows[gap]], age if when is None else when)
        if collapse or not clocks:
            return distinct_rows(covariates, gap, clocks)
        return frame_of(covariates, gap, clocks), np.arange(len(gap))

    def refuse(self, first: IntArray, last: IntArray, rule: str, remedy: str) -> DataError:
        """The error for paths, given by their first and last gaps, that the model's transitions make impossible."""
        visits, shown = self.visits, []
        for opening, closing in zip(self.rows[first[:3]], self.rows[last[:3]] + 1, strict=True):
            rows = range(opening, min(closing + 1, opening + 8))
            states = [" or ".join(map(repr, compress(visits.states, visits.possible[row]))) for row in rows]
            seen = [f"{state} at {visits.age[row]:.4g}" for state, row in zip(states, rows, strict=True)]
            shown.append(f"id {listing([visits.ids[visits.person[opening]]])} is {', then '.join(seen)}")
        return DataError(
            f"{counted(len(first), 'record is', 'records are')} impossible when the only moves are {rule}: "
            f"{'; '.join(shown)}. {remedy}"
        )


def direct_jumps(model_data: ModelData) -> list[Transition]:
    """A panel's moves between living states that can also be made unseen, by moves that are each seen more often."""
    from scipy.sparse.csgraph import shortest_path

    records, space = model_data.records, model_data.space
    if not isinstance(records, Visits):
        return []
    origin, destination = records.state[records.last_known], np.roll(records.state, -1)
    counts = (origin >= 0) & (destination >= 0) & ~person_ends(records.person) & (model_data.weights > 0)
    changes, seen = np.zeros((2, len(space.states), len(space.states)))
    np.add.at(changes, (origin[counts], destination[counts]), 1)
    seen[space.origins, space.destinations] = changes[space.origins, space.destinations]
    return [
        transition
        for transition, i, j in zip(space.transitions, space.origins, space.destinations, strict=True)
        if j < len(space.living) and np.isfinite(shortest_path(1.0 * (seen > seen[i, j]), indices=i)[j])
    ]


def lacking_gaps(model_data: ModelData, misread: bool = False, with_first_state: bool = False) -> dict[str, BoolArray]:
    """By variable, the gaps that a likelihood shared by all transitions must set aside.

    A path cannot be taken up again where the state is uncertain, so it ends at its first gap that lacks a value. If
    the likelihood is `with_first_state`, a path also needs the prevalence model's variables at its first visit.
    """
    visits = model_data.records
    opens = person_starts(visits.person) | ((visits.occupied >= 0) & (not misread))
    first = np.maximum.accumulate(np.where(opens, np.arange(len(opens)), 0))
    missing = model_data.missing(name for family in model_data.families.values() for name in family._variables)
    if with_first_state and model_data.prevalence is not None:
        is_entry = np.isin(np.arange(len(opens)), model_data.entries())
        for name, rows in model_data.missing(parse_formula(model_data.prevalence.formula).variables()).items():
            missing[name] = missing.get(name, False) | (rows & is_entry)
    lacking = {}
    for name, rows in missing.items():
        so_far = np.cumsum(rows)
        lacking[name] = ~person_ends(visits.person) & (so_far > (so_far - rows)[first])
    return {name: rows for name, rows in lacking.items() if rows.any()}


class GapSteps(NamedTuple):
    """The parts into which gaps are cut, in order. Rates are constant within each."""

    gap: IntArray
    width: FloatArray  # years, or for a logit the share of a step
    age: FloatArray  # as formulas see it
    when: FloatArray  # the exact age, which sets the calendar year
    known: dict[Transition, FloatArray]  # the rates that are given
    are_banded: bool  # whether many have the same age, so that it pays to look for those that are alike
