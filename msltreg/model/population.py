"""The people over whom tables are standardised."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msltreg.arrays import FloatArray, IntArray
from msltreg.data.records import Tallies
from msltreg.errors import DataError, counted
from msltreg.hazards.grouping import group_rows, incidence
from msltreg.inference.resampling import batch_size
from msltreg.lifetable.inputs import check_columns, name_list, numbers
from msltreg.model.fitting import Part

_SEED = 0


@dataclass(frozen=True, eq=False)
class Population:
    frame: pd.DataFrame  # a row a person
    weights: FloatArray
    words: str
    part: Part | None = None  # where the rows are the people fitted, whose weights change between replicates
    person: IntArray | None = None

    @classmethod
    def observed(cls, part: Part, need: str) -> "Population":
        problem = part.with_data(need).problem
        records, (rows, weights) = problem.population.records, problem.population.entries()
        frame = problem.population.covariates(rows, weights)
        if isinstance(records, Tallies):
            return cls(frame, records.person_years[rows], "the person-years observed")
        fixed = (
            ", held fixed across draws" if part.resampled is None and part.estimates.draws.rule.has_intervals else ""
        )
        return cls(
            frame,
            weights,
            f"the {counted(len(rows), 'person', 'people')} observed, at entry{fixed}",
            part,
            records.person[rows],
        )

    @classmethod
    def given(cls, frame: pd.DataFrame, names: list[str], weights: str | None) -> "Population":
        check_columns(frame, names + name_list(weights))
        shares = np.ones(len(frame)) if weights is None else numbers(frame, weights, 1e15, "Give each row's weight.")
        if not shares.any():
            raise DataError(f"Every weight in {weights!r} is 0. Give some rows a weight above 0.")
        return cls(frame[names].reset_index(drop=True), shares, f"a target population of {counted(len(frame), 'row')}")

    def members(
        self, names: list[str], most: int, risk: Callable[[pd.DataFrame], FloatArray]
    ) -> tuple[IntArray, pd.DataFrame, str]:
        """Each person's member, the members' covariates, and a sentence on how they were chosen."""
        pattern, example = group_rows(self.frame[names])
        patterns = self.frame[names].iloc[example].reset_index(drop=True)
        words = f"Tables are averaged over the {' and '.join(names)} of {self.words}."
        if len(patterns) <= most:
            return pattern, patterns, words
        # One person drawn from each of many thin slices of risk errs far less than a simple subsample. Each then
        # carries the weight of the whole slice, so the replicates still vary as the full sample does.
        order = np.argsort(risk(patterns), kind="stable")
        weights = np.bincount(pattern, self.weights)[order]
        reached = np.cumsum(weights)
        slices = np.unique(
            np.minimum((reached - weights / 2) / reached[-1] * most, most - 1).astype(int), return_inverse=True
        )[1]
        totals = np.bincount(slices, weights)
        drawn = np.searchsorted(reached, np.cumsum(totals) - np.random.default_rng(_SEED).random(len(totals)) * totals)
        member = slices[np.argsort(order)][pattern]
        words += f" A subsample of {len(totals):,}, one from each equal slice by risk (seed {_SEED}), stands for them."
        return member, patterns.iloc[order[np.minimum(drawn, len(order) - 1)]].reset_index(drop=True), words

    def shares(self, member: IntArray, n_members: int, included: FloatArray | float = 1.0) -> FloatArray:
        """[draw, member] among the people `included`; a single row if it is the same in every draw."""
        weights = self.weights * included
        totals = [np.bincount(member, weights, minlength=n_members)[None]]
        if self.part is not None and self.part.resampled is not None and self.person is not None:
            (sampler, kept), n_people = self.part.resampled, self.part.with_data("").problem.n_people
            by_member, size = incidence(weights, member, self.person, (n_members, n_people)), batch_size(n_people)
            totals += [
                (by_member @ sampler.weights(kept[first : first + size].tolist())).T
                for first in range(0, len(kept), size)
            ]
        total = np.concatenate(totals)
        return np.asarray(total / total.sum(axis=1, keepdims=True))
