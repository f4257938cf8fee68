"""The Poisson likelihood without splitting, for covariates too varied to collapse.

The log rate is a(group, band) + z: terms in age, with the few covariates that they are crossed with, plus terms of the
person alone. A spell's expected count is exp(z) times the sum of its exposures times exp(a). Spells are sorted by age
and taken in blocks that fit the cache, and each block's exposures are a small dense matrix over the bands that it
spans. Batches of replicates of a large study go through the compiled `kernel` instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from msltreg._core.ages import BandGrid, band_of, middles
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled import WIDTH
from msltreg._core.grouping import group_rows
from msltreg._core.limits import check_limit
from msltreg.estimation.regression import Likelihood, summing
from msltreg.families.exposure import RiskSet, frame_of
from msltreg.families.poisson.sharing import fingerprint, shared
from msltreg.formula.coding import Coding
from msltreg.formula.design import Design, orthonormalise
from msltreg.formula.parsing import Formula, Term
from msltreg.formula.transforms import TrainingRows

_BLOCK = 1024
_PEOPLE_FOR_KERNEL = 50_000  # with fewer, a bootstrap seldom makes up for the time that numba takes to load


class SpellRuns(NamedTuple):
    """The spells of a run live through the same whole bands, so those are summed once for all of them."""

    person: IntArray  # [spell]
    personal: FloatArray  # [spell, personal parameter]
    years: FloatArray  # [spell, 3]: its sampling weight times its years in its first band, 1, and its years in its last
    runs: IntArray  # [run, 3]: its first cell, its last cell, and where its spells end
    widths: FloatArray  # [cell]
    fingerprint: bytes  # of `person`

    @classmethod
    def of(
        cls, risk: RiskSet, order: IntArray, group: IntArray, edges: FloatArray, personal: FloatArray
    ) -> "SpellRuns":
        """`order` sorts the spells by group, first band and last band."""
        start, stop = risk.start[order], risk.stop[order]
        first = band_of(start, edges, "left")
        last = np.maximum(band_of(stop, edges, "right"), first)
        in_first = np.minimum(stop, edges[first + 1]) - start
        in_last = np.where(last > first, stop - edges[last], 0)
        years = np.column_stack([in_first, np.ones(len(order)), in_last]) * risk.weights[order, None]
        cells = np.column_stack([first, last]) + group[order, None] * (len(edges) - 1)
        ends = np.append(np.flatnonzero(np.diff(cells, axis=0).any(axis=1)) + 1, len(order))
        runs = np.column_stack([cells[ends - 1], ends])
        widths = np.tile(np.diff(edges), group.max() + 1)
        person = risk.person[order].astype(np.intp)
        return cls(person, personal.take(order, axis=0), years, runs, widths, fingerprint(person))

    def drawn(self, weights: FloatArray) -> list[FloatArray]:
        """From [person, replicate] to [spell, lane] for each `WIDTH` replicates, so that the kernel reads in order."""
        return shared(weights, self.fingerprint, lambda: self._by_spell(np.ascontiguousarray(weights)))

    def _by_spell(self, weights: FloatArray) -> list[FloatArray]:
        from msltreg._core.compiled.lanes import workspace
        from msltreg.families.poisson.kernel import copy_weights

        vectors = [workspace(len(self.person)) for _ in range(0, weights.shape[1], WIDTH)]
        for number, vector in enumerate(vectors):
            copy_weights(weights, self.person, number * WIDTH, vector)
        return vectors

    def sums(
        self, baseline: FloatArray, effects: FloatArray, drawn: list[FloatArray], replicates: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Each cell's person-years times their hazard ratios, and the personal columns times the expected counts.

        `baseline`, `effects` and the results have a column for each of these `replicates` of those `drawn`.
        """
        from msltreg._core.compiled.lanes import workspace
        from msltreg.families.poisson.kernel import add_spells

        given = np.vstack([baseline, effects])
        totals = np.empty_like(given)
        vector, lane = np.divmod(replicates, WIDTH)
        for number in np.unique(vector):
            own = vector == number
            inputs, outputs = workspace(len(given)), workspace(len(given))
            inputs[:] = outputs[:] = 0
            inputs[:, lane[own]] = given[:, own]
            add_spells(self.personal, self.years, self.runs, self.widths, drawn[number], inputs, outputs)
            totals[:, own] = outputs[:, lane[own]]
        return totals[: len(baseline)], totals[len(baseline) :]


class SpellBlock(NamedTuple):
    """Spells of about the same age, with their person-years in each band."""

    person: IntArray  # [spell]
    personal: FloatArray  # [spell, personal parameter]
    exposure: FloatArray  # [spell, cell of the block], with the sampling weights in
    cells: slice


def age_terms(formula: Formula) -> list[Term]:
    """The intercept, the terms in age, and the terms that use only covariates which those are crossed with."""
    crossed = {name for term in formula.terms if "age" in formula.variables(term) for name in formula.variables(term)}
    return [term for term in formula.terms if set(formula.variables(term)) <= crossed]


class Separable:
    """Parameters are those of the age terms, then the personal ones."""

    def __init__(self, risk: RiskSet, formula: Formula, grid: BandGrid) -> None:
        shared = age_terms(formula)
        covariates, start, stop = risk.covariates(formula.covariates()), risk.start, risk.stop
        group, example = group_rows(covariates[formula.covariates(*shared)])
        edges = grid.for_data(start.min(), stop.max()) if formula.clocks else np.array([start.min(), stop.max() + 1])
        n_bands = len(edges) - 1
        first, last = band_of(start, edges, "left"), band_of(stop, edges, "right")
        check_limit("numbers in one array", 2.0 * np.sum(last - first + 1), "Use wider bands.")
        order = np.argsort((group * n_bands + first) * n_bands + last, kind="stable")
        spans = list(_exposures(risk, order, group, edges))
        exposure = np.zeros(len(example) * n_bands)
        for _, matrix, cells in spans:
            exposure[cells] += matrix.sum(axis=0)
        event_cell = group * n_bands + band_of(stop, edges, grid.closed)
        events = np.bincount(event_cell, risk.events, minlength=len(exposure))
        used = np.flatnonzero(exposure + events)
        frame = frame_of(covariates, example[used // n_bands], {"age": middles(edges)[used % n_bands]})
        by_age = TrainingRows(frame, events[used], exposure[used])
        by_spell = TrainingRows(covariates, risk.events, risk.weights * (stop - start))
        self.design, self.n_shared, personal = _design(formula, risk, by_age, by_spell)
        self.shared = np.zeros((len(exposure), self.n_shared))
        self.shared[used] = self.design.matrix(frame, shared)[:, : self.n_shared]
        person = risk.person
        self.spells = SpellRuns.of(risk, order, group, edges, personal)
        ends = np.cumsum([len(rows) for rows, _, _ in spans])
        self.blocks = [
            SpellBlock(person[rows], self.spells.personal[end - len(rows) : end], matrix, cells)
            for end, (rows, matrix, cells) in zip(ends, spans, strict=True)
        ]
        moved = np.flatnonzero(risk.events)
        self.movers = person[moved]
        self.event_rows = np.hstack([self.shared[event_cell[moved]], personal[moved]]) * risk.weights[moved, None]
        self.n_people = risk.records.n_people
        self.is_large = self.n_people >= _PEOPLE_FOR_KERNEL

    def likelihood(self, weights: FloatArray) -> "SeparableLikelihood":
        observed = weights.take(self.movers, axis=0).T @ self.event_rows
        drawn = self.spells.drawn(weights) if self.is_large and weights.shape[1] > 1 else None
        return SeparableLikelihood(self, observed, weights, drawn, np.arange(weights.shape[1]))

    def scores(self, parameters: FloatArray) -> FloatArray:
        person, rows = self.score_parts(parameters)
        return np.asarray(summing(person, self.n_people) @ rows)

    def score_parts(self, parameters: FloatArray) -> tuple[IntArray, FloatArray]:
        """A row for each event, and one for each spell."""
        baseline = np.exp(self.shared @ parameters[: self.n_shared])
        rows = np.empty((len(self.movers) + len(self.spells.person), len(parameters)))
        end = len(self.movers)
        rows[:end] = self.event_rows
        for block in self.blocks:
            own = rows[end : end + len(block.person)]
            end += len(own)
            losses = -np.exp(block.personal @ parameters[self.n_shared :])[:, None]
            rates = baseline[block.cells, None]
            np.multiply(losses, block.exposure @ (rates * self.shared[block.cells]), out=own[:, : self.n_shared])
            np.multiply(losses * (block.exposure @ rates), block.personal, out=own[:, self.n_shared :])
        return np.append(self.movers, self.spells.person), rows


def _exposures(
    risk: RiskSet, order: IntArray, group: IntArray, edges: FloatArray
) -> Iterator[tuple[IntArray, FloatArray, slice]]:
    """Each block's rows, their exposures, and the cells (group × band) that those belong to."""
    start, stop = risk.start, risk.stop
    first, last = band_of(start, edges, "left"), band_of(stop, edges, "right")
    for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        offset = group[members[0]] * (len(edges) - 1)
        for rows in np.array_split(members, -(-len(members) // _BLOCK)):
            low, high = first[rows].min(), last[rows].max() + 1
            lived = np.diff(np.clip(edges[low : high + 1], start[rows, None], stop[rows, None]), axis=1)
            yield rows, lived * risk.weights[rows, None], slice(offset + low, offset + high)


def _design(
    formula: Formula, risk: RiskSet, by_age: TrainingRows, by_spell: TrainingRows
) -> tuple[Design, int, FloatArray]:
    """The design with each kind of column made orthonormal apart, the number of the first kind, and the second kind."""
    samples = {factor: by_age if "age" in formula.variables((factor,)) else by_spell for factor in formula.trees}
    coding = Coding.learn(formula, risk.subject, samples.__getitem__, risk.knot_cache)
    shared = age_terms(formula)
    personal = [(), *(term for term in formula.terms if term not in shared)]  # the intercept centres their columns
    first, constant, unsupported = orthonormalise(coding, by_age, shared)
    second = orthonormalise(coding, by_spell, personal)[0][:, 1:]
    design = Design(coding, np.hstack([first, second]), np.append(constant, np.zeros(second.shape[1])), unsupported)
    return design, first.shape[1], coding.columns(by_spell.frame, personal) @ second


@dataclass(frozen=True, eq=False)
class SeparableLikelihood(Likelihood):
    """The Poisson likelihood, summed block by block."""

    layout: Separable
    observed: FloatArray  # [replicate, parameter]: the events' design rows, summed
    by_person: FloatArray  # [person, replicate of the whole batch]
    drawn: list[FloatArray] | None  # the same for the kernel, if that is used
    replicates: IntArray  # those of the batch that this part holds

    @cached_property
    def weights(self) -> list[FloatArray]:
        """By block, [spell, replicate]."""
        whole = [self.by_person.take(block.person, axis=0) for block in self.layout.blocks]
        is_part = len(self.replicates) < self.by_person.shape[1]
        return [own.take(self.replicates, axis=1) for own in whole] if is_part else whole

    def _split(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        n = self.layout.n_shared
        return np.exp(self.layout.shared @ parameters[:, :n].T), np.ascontiguousarray(parameters[:, n:].T)

    def evaluate(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        baseline, effects = self._split(parameters)
        if self.drawn is not None:
            at_risk, personal = self.layout.spells.sums(baseline, effects, self.drawn, self.replicates)
        else:
            at_risk, personal = self._sums(baseline, effects)
        expected = at_risk * baseline
        value = np.sum(self.observed * parameters, axis=1) - expected.sum(axis=0)
        return value, self.observed - np.vstack([self.layout.shared.T @ expected, personal]).T

    def _sums(self, baseline: FloatArray, effects: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each cell's person-years times their hazard ratios, and the personal columns times the expected counts."""
        at_risk, personal = np.zeros_like(baseline), np.zeros_like(effects)
        for block, weights in zip(self.layout.blocks, self.weights, strict=True):
            risk = block.personal @ effects
            np.exp(risk, out=risk)
            risk *= weights
            at_risk[block.cells] += block.exposure.T @ risk
            risk *= block.exposure @ baseline[block.cells]
            personal += block.personal.T @ risk
        return at_risk, personal

    def information(self, parameters: FloatArray) -> FloatArray:
        baselines, effects = self._split(parameters)
        return np.array([self._information(r, baselines[:, r], effects[:, r]) for r in range(len(parameters))])

    def _information(self, replicate: int, baseline: FloatArray, effects: FloatArray) -> FloatArray:
        shared = self.layout.shared
        at_risk, cross = np.zeros(len(shared)), np.zeros((len(shared), len(effects)))
        personal = np.zeros((len(effects), len(effects)))
        for block, weights in zip(self.layout.blocks, self.weights, strict=True):
            risk = np.exp(block.personal @ effects) * weights[:, replicate]
            weighted = block.personal * risk[:, None]
            at_risk[block.cells] += risk @ block.exposure
            cross[block.cells] += block.exposure.T @ weighted
            personal += weighted.T @ (block.personal * (block.exposure @ baseline[block.cells])[:, None])
        corner = shared.T * baseline @ cross
        return np.block([[shared.T * (at_risk * baseline) @ shared, corner], [corner.T, personal]])

    def select(self, replicates: IntArray) -> Self:
        return replace(self, observed=self.observed[replicates], replicates=self.replicates[replicates])
