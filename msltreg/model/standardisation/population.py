"""The people over whom tables are averaged, and whose mortality calibration matches."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.columns import check_columns, name_list, numbers, respelled
from msltreg._core.errors import DataError
from msltreg._core.grouping import group_rows, incidence
from msltreg._core.notes import Note, phrase
from msltreg.inference.bootstrap import batch_size
from msltreg.inference.intervals import IntervalMethod
from msltreg.model.people.study_population import StudyPopulation
from msltreg.model.solve import ImputationFit
from msltreg.model.standardisation.subsample import SEED, Subsample

_FEW_DRAWS = 200


class Selection(NamedTuple):
    """Some rows of a population, with the weight that each has among them."""

    rows: IntArray
    weights: FloatArray


@dataclass(frozen=True, eq=False)
class StandardPopulation:
    """Rows of covariates with weights: people as observed, or a target population."""

    frame: pd.DataFrame
    weights: FloatArray
    words: str
    imputation: ImputationFit | None = None  # if the rows are the people fitted, whose weights vary between replicates
    person: IntArray | None = None  # [row]; counts have none
    n_people: int = 0  # in the whole study population
    filled_in: tuple[str, ...] = ()  # the covariates that some rows took from comparable people

    @classmethod
    def at_entry(cls, imputation: ImputationFit, need: str) -> Self:
        """Everyone, as they were when first seen."""
        people = imputation.population(need)
        rows, weights = people.entries()
        if not people.records.has_people:
            return cls(people.covariates(rows, people.weights[rows]), weights, "the person-years observed")
        everyone = cls.observed(imputation, people, rows, weights, "at entry", is_standard=True)
        if imputation.resampled is None and imputation.fitted.draws.rule.has_intervals:
            return replace(
                everyone, words=phrase("{who}, held fixed across draws", who=everyone.words), imputation=None
            )
        return everyone

    @classmethod
    def observed(
        cls,
        imputation: ImputationFit,
        people: StudyPopulation,
        rows: IntArray,
        weights: FloatArray,
        when: str,
        is_standard: bool,
    ) -> Self:
        """These rows of the study population's records: a standard population, or people who keep their states."""
        frame = people.covariates(rows, weights, as_new_cases=is_standard)
        person = people.records.person[rows] if people.records.has_people else None
        who = "person-years" if person is None else fact.size(len(np.unique(person)), "person", "people")
        words = phrase("the {who} observed, {when}", who=who, when=when)
        return cls(frame, weights, words, imputation, person, people.records.n_people, tuple(people.incomplete(rows)))

    @classmethod
    def given(cls, frame: pd.DataFrame, names: list[str], weights: str | None) -> Self:
        frame = respelled(frame, names + name_list(weights))
        check_columns(frame, names + name_list(weights))
        shares = np.ones(len(frame)) if weights is None else numbers(frame, weights, 1e15, "Give each row's weight.")
        if not shares.any():
            raise DataError(f"Every weight in {weights!r} is 0. Give some rows a weight above 0.")
        words = phrase("a target population of {rows}", rows=fact.size(len(frame), "row"))
        return cls(frame[names][shares > 0].reset_index(drop=True), shares[shares > 0], words)

    def members(self, names: list[str], most: int, log_rates: Callable[[pd.DataFrame], FloatArray]) -> "Members":
        """The distinct sets of these covariates; or where there are more than `most`, a subsample of them."""
        pattern, example = group_rows(self.frame[names])
        patterns = self.frame[names].iloc[example].reset_index(drop=True)
        subsample = None
        if len(patterns) > most:
            subsample = Subsample.of(log_rates(patterns), np.bincount(pattern, self.weights).astype(float), most)
            patterns = patterns.iloc[subsample.members].reset_index(drop=True)
        return Members(self, pattern, patterns, subsample, self._averaging(names, subsample))

    def _averaging(self, names: list[str], subsample: Subsample | None) -> Note:
        filling = sampling = ""
        if filled := [name for name in names if name in self.filled_in]:
            filling = phrase(
                " Values of {names} come from comparable people where they are missing, and from new cases where "
                "they exist only in some states.",
                paper=" We took values of {names} from comparable people where they were missing, and from new cases "
                "where they existed only in some states.",
                names=fact.several(map(fact.variable, filled), " and ", most=None),
            )
        if subsample is not None:
            sampling = phrase(
                " A subsample of {n:,}, stratified by their rates and raked to the whole (seed {seed}), stands "
                "for them; any confidence intervals include its sampling variance.",
                paper=" For this we used a subsample of {n:,}, stratified by their rates and raked to the whole (seed "
                "{seed}); confidence intervals include its sampling variance.",
                n=fact.setting(len(subsample.members)),
                seed=fact.setting(SEED),
            )
        return phrase(
            "Tables are averaged over the {names} of {who}.{filling}{sampling}",
            paper="We standardised the results by averaging life tables over the distribution of {names} in "
            "{who}.{filling}{sampling}",
            names=fact.several(map(fact.variable, names), " and ", most=None),
            who=self.words,
            filling=filling,
            sampling=sampling,
        )


@dataclass(frozen=True, eq=False)
class Members:
    """The sets of covariates that tables are built for, and how much of a population each stands for."""

    population: StandardPopulation
    pattern: IntArray  # [row of the population]
    frame: pd.DataFrame  # one row a member
    subsample: Subsample | None
    words: str

    def shares(self, rule: IntervalMethod) -> FloatArray:
        """[draw, member] over the whole population; a single row if it is the same in every draw."""
        varies = self.population.imputation is not None or self.subsample is not None
        everyone = Selection(np.arange(len(self.pattern)), self.population.weights)
        shares = self.totals([everyone])(slice(rule.n_draws if varies else 1))[:, 0]
        shares = shares / shares.sum(axis=1, keepdims=True)
        if self.subsample is None or not rule.has_intervals:
            return np.asarray(shares)
        shares = self.subsample.with_own_error(shares, rule.noise(np.arange(len(shares) - 1), shares.shape[1]))
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def totals(self, selections: list[Selection]) -> "ReplicateTotals":
        """The weight of each member within each selection."""
        population = self.population
        parts = []
        for number, (rows, weights) in enumerate(selections):
            member = pattern = self.pattern[rows]
            if self.subsample is not None:
                member = self.subsample.group[pattern]
                weights = weights * self.subsample.raking(pattern, weights)[member]
            parts.append((rows, number * len(self.frame) + member, weights))
        rows, cell, weights = map(np.concatenate, zip(*parts, strict=True))
        size = len(selections) * len(self.frame)
        estimate = np.bincount(cell, weights, size).reshape(len(selections), -1).astype(float)
        if population.imputation is None or population.person is None:
            return ReplicateTotals(estimate)
        by_person = incidence(weights, cell, population.person[rows], (size, population.n_people))
        return ReplicateTotals(estimate, by_person, population.imputation)


@dataclass(frozen=True, eq=False)
class ReplicateTotals:
    """Sums of people's weights in some cells, for any draws."""

    estimate: FloatArray  # [selection, member]
    by_person: Any = None  # sparse [cell, person]
    imputation: ImputationFit | None = None  # None where the totals are the same in every draw

    def __call__(self, draws: slice) -> FloatArray:
        """[draw, selection, member]."""
        fit = self.imputation
        if fit is not None and fit.resampled is None and fit.fitted.draws.rule.n_draws < _FEW_DRAWS:
            return self._with_exact_variance[draws]
        return self._drawn(np.arange(draws.start or 0, draws.stop))

    def _drawn(self, numbers: IntArray) -> FloatArray:
        totals = np.repeat(self.estimate[None], len(numbers), axis=0)
        if self.imputation is not None:
            later = np.flatnonzero(numbers)
            size = batch_size(4 * self.by_person.shape[1])  # a quarter of a fit's, since the fit's memory is still held
            for batch in (later[first : first + size] for first in range(0, len(later), size)):
                sums = self.by_person @ _multiples(self.imputation, numbers[batch] - 1, self.by_person.shape[1])
                totals[batch] = sums.T.reshape(len(batch), *self.estimate.shape)
        return totals

    @cached_property
    def _with_exact_variance(self) -> FloatArray:
        """So few draws of noise give only a rough variance, so it is made exact for the cells or their main sums."""
        assert self.imputation is not None
        rule, estimate = self.imputation.fitted.draws.rule, self.estimate.ravel()
        totals = self._drawn(np.arange(rule.n_draws)).reshape(rule.n_draws, -1)
        for sum_of in (np.arange(estimate.size), np.arange(estimate.size) // self.estimate.shape[1]):
            if len(used := np.unique(sum_of[estimate > 0])) <= rule.n_draws // 2:
                adding = (sum_of[:, None] == used).astype(float)
                sums, wanted = totals @ adding, self.by_person.T @ adding
                found = rule.deviations(sums)
                errors = (sums - sums[0]) @ (_root(found.T @ found, -0.5) @ _root(wanted.T @ wanted, 0.5))
                totals += (errors - (sums - sums[0])) / sums[0] @ adding.T * estimate
                break
        return np.maximum(totals, 0).reshape(-1, *self.estimate.shape)


def _root(matrix: FloatArray, power: float) -> FloatArray:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-12 * values[-1]
    return np.asarray(vectors[:, kept] * values[kept] ** power @ vectors[:, kept].T)


def _multiples(imputation: ImputationFit, replicates: IntArray, n_people: int) -> FloatArray:
    """[person, replicate]: a refit's own weights; or for other draws, noise with the variance of resampling people."""
    if imputation.resampled is None:
        return 1 + imputation.fitted.draws.rule.noise(replicates, n_people).T
    sampler, kept = imputation.resampled
    drawn = sampler.weights(kept[replicates].tolist())
    return np.pad(drawn, [(0, n_people - len(drawn)), (0, 0)], constant_values=1)
