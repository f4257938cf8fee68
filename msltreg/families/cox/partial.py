"""Cox's partial likelihood with delayed entry, weights and Efron's ties.

Each row is at risk over a run of event times: `enter` up to, but not including, `leave`. `at_risk` takes [row, ...] to
the sum over each time's risk set. `while_at_risk` is its transpose, and takes [time, ...] to the sum over each row's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from msltreg._core.arrays import AGE_DECIMALS, BoolArray, FloatArray, IntArray
from msltreg._core.grouping import incidence
from msltreg.estimation.regression import Likelihood, summing

_WIDEST_LOG_RISK = 14


class RunningSums:
    """Cumulative sums of what enters and leaves: linear in the rows, but a huge risk swamps small ones."""

    def __init__(self, enter: IntArray, leave: IntArray, n_times: int) -> None:
        signs, rows = np.repeat([1.0, -1.0], len(enter)), np.tile(np.arange(len(enter)), 2)
        self._changes = incidence(signs, np.append(leave, enter), rows, (n_times + 1, len(enter)))
        self._spans = self._changes.T.tocsr()

    def at_risk(self, values: FloatArray) -> FloatArray:
        return np.asarray(np.cumsum((self._changes @ values)[:0:-1], axis=0)[::-1])

    def while_at_risk(self, values: FloatArray) -> FloatArray:
        return np.asarray(self._spans @ np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)]))


class NestedSums:
    """Each run as a few nodes of a binary tree over the times. It never subtracts, and costs a logarithm more."""

    def __init__(self, enter: IntArray, leave: IntArray, n_times: int) -> None:
        depth = max(n_times - 1, 1).bit_length()
        low = enter + 2**depth
        high = leave + 2**depth
        nodes = []
        rows = []
        while (low < high).any():
            left, right = (np.flatnonzero((low < high) & (end % 2 == 1)) for end in (low, high))
            nodes += [low[left], high[right] - 1]
            rows += [left, right]
            low, high = (low + 1) // 2, high // 2
        node, row, size = np.concatenate(nodes), np.concatenate(rows), 2 ** (depth + 1)
        self._parts = incidence(np.ones(len(node)), node, row, (size, len(enter)))
        time, level = np.indices((n_times, depth + 1)).reshape(2, -1)
        self._ancestors = incidence(np.ones(len(time)), time, (time + 2**depth) >> level, (n_times, size))

    def at_risk(self, values: FloatArray) -> FloatArray:
        return np.asarray(self._ancestors @ (self._parts @ values))

    def while_at_risk(self, values: FloatArray) -> FloatArray:
        return np.asarray(self._parts.T @ (self._ancestors.T @ values))


Sums = RunningSums | NestedSums


class RiskPeriods(NamedTuple):
    """Periods at risk on the model's clock."""

    start: FloatArray
    stop: FloatArray
    event: BoolArray
    stratum: IntArray
    person: IntArray
    weights: FloatArray
    matrix: FloatArray

    def take(self, chosen: Any) -> "RiskPeriods":
        return RiskPeriods(*(column[chosen] for column in self))


class RiskSets:
    """The distinct event times of each stratum in turn, and the rows at risk at any of them: start < t <= stop."""

    def __init__(self, rows: RiskPeriods) -> None:
        start, stop = (np.round(time * 10**AGE_DECIMALS).astype(np.int64) for time in (rows.start, rows.stop))
        offset = rows.stratum * (stop.max() + 1)
        keys, example = np.unique((offset + stop)[rows.event], return_index=True)
        self.times, self.strata = rows.stop[rows.event][example], rows.stratum[rows.event][example]
        enter, leave = (np.searchsorted(keys, offset + time, side="right") for time in (start, stop))
        kept = np.flatnonzero(leave > enter)
        kept = kept[np.lexsort((leave[kept], ~rows.event[kept]))]  # the events come first, in the order of their times
        self.rows, self.enter, self.leave = rows.take(kept), enter[kept], leave[kept]
        self.events = slice(int(rows.event.sum()))
        self.time = self.leave[self.events] - 1  # of each event
        self.running = RunningSums(self.enter, self.leave, len(keys))
        self._reach = np.ptp(self.rows.matrix, axis=0)
        self.ties = summing(self.time, len(keys))

    @cached_property
    def _nested(self) -> NestedSums:
        return NestedSums(self.enter, self.leave, len(self.times))

    def sums(self, parameters: FloatArray) -> Sums:
        """The quick way to sum over risk sets, unless these parameters would make it lose too many digits."""
        if (np.abs(parameters) @ self._reach).max() < _WIDEST_LOG_RISK:
            return self.running
        widest = np.ptp(self.rows.matrix @ parameters.T, axis=0).max()
        return self.running if widest < _WIDEST_LOG_RISK else self._nested


@dataclass(frozen=True, eq=False)
class PartialLikelihood(Likelihood):
    """Efron: the j-th of m tied events sees a risk set from which j / m of the tied ones have gone.

    As in R and lifelines, a weight multiplies a row and does not copy it, so a person drawn twice is not a tie.
    """

    sets: RiskSets
    to_bands: Any  # sparse [stratum × band, time]
    weights: FloatArray  # [row, replicate]
    gone: FloatArray  # [event, replicate]: j / m
    mean_weight: FloatArray  # [event, replicate]: of the tied events; 0 for one that was not drawn

    @classmethod
    def of(cls, sets: RiskSets, to_bands: Any, by_person: FloatArray) -> Self:
        weights = by_person[sets.rows.person] * sets.rows.weights[:, None]
        drawn = (weights[sets.events] != 0).astype(float)  # a survey's replicate weight may be negative
        tied = sets.ties @ drawn
        earlier = np.cumsum(drawn, axis=0) - drawn - (np.cumsum(tied, axis=0) - tied)[sets.time]
        share = drawn / np.maximum(tied, 1)[sets.time]
        return cls(sets, to_bands, weights, earlier * share, (sets.ties @ weights[sets.events])[sets.time] * share)

    def risk(self, parameters: FloatArray) -> FloatArray:
        risk = self.sets.rows.matrix @ parameters.T
        np.exp(risk, out=risk)
        return np.asarray(np.multiply(risk, self.weights, out=risk))

    def _seen_by_events(self, sums: Sums, values: FloatArray) -> FloatArray:
        sets = self.sets
        return np.asarray(sums.at_risk(values)[sets.time] - self.gone * (sets.ties @ values[sets.events])[sets.time])

    def _denominators(self, sums: Sums, risk: FloatArray) -> FloatArray:
        return np.where(self.mean_weight != 0, self._seen_by_events(sums, risk), 1)

    def _accumulated(self, sums: Sums, steps: FloatArray) -> FloatArray:
        """[event, ...] to each row's sum over the events whose risk sets it is in."""
        sets = self.sets
        total = sums.while_at_risk(sets.ties @ steps)
        total[sets.events] -= (sets.ties @ (steps * self.gone))[sets.time]
        return total

    def evaluate(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        matrix = self.sets.rows.matrix
        events = self.sets.events
        risk = self.risk(parameters)
        sums = self.sets.sums(parameters)
        denominators = self._denominators(sums, risk)
        observed = self.weights[events].T @ matrix[events]
        value = np.sum(observed * parameters, axis=1) - np.einsum(
            "er,er->r", self.mean_weight, np.log(np.abs(denominators))
        )
        risk *= self._accumulated(sums, self.mean_weight / denominators)
        return value, observed - risk.T @ matrix

    def information(self, parameters: FloatArray) -> FloatArray:
        return np.array([self.select(np.array([r])).weighted_information(own) for r, own in enumerate(parameters)])

    def _moments(self, parameters: FloatArray) -> tuple[Sums, FloatArray, FloatArray, FloatArray]:
        """For a batch of one: each row's risk, and each event's hazard step and its risk set's mean covariates."""
        sums, risk = self.sets.sums(parameters[None]), self.risk(parameters[None])
        denominators = self._denominators(sums, risk)
        means = self._seen_by_events(sums, risk * self.sets.rows.matrix) / denominators
        return sums, risk, self.mean_weight / denominators, means

    def weighted_information(self, parameters: FloatArray, by_event: FloatArray | float = 1.0) -> FloatArray:
        """For a batch of one. `by_event` is [event, 1], and weights each event's part, for tests of trend."""
        sums, risk, steps, means = self._moments(parameters)
        matrix = self.sets.rows.matrix
        return np.asarray(
            matrix.T @ (matrix * risk * self._accumulated(sums, steps * by_event))
            - means.T @ (means * self.mean_weight * by_event)
        )

    def residuals(self, parameters: FloatArray, by_event: FloatArray | float = 1.0) -> FloatArray:
        """For a batch of one: each row's score residual, with delayed entry taken into account."""
        sums, risk, steps, means = self._moments(parameters)
        sets, matrix = self.sets, self.sets.rows.matrix
        steps = steps * by_event
        residuals = risk * (self._accumulated(sums, steps * means) - matrix * self._accumulated(sums, steps))
        tied_means = (sets.ties @ means / np.bincount(sets.time)[:, None])[sets.time]
        residuals[sets.events] += self.weights[sets.events] * by_event * (matrix[sets.events] - tied_means)
        return np.asarray(residuals)

    def breslow(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """[time, replicate]: the baseline's steps, and the risk sets' totals."""
        events = self.sets.ties @ self.weights[self.sets.events]
        totals = self.sets.sums(parameters).at_risk(self.risk(parameters))
        return np.divide(events, totals, out=np.zeros_like(events), where=events != 0), totals

    def baseline(self, parameters: FloatArray) -> FloatArray:
        return np.asarray((self.to_bands @ self.breslow(parameters)[0]).T)

    def is_idle(self) -> BoolArray:
        return np.asarray(~self.mean_weight.any(axis=0))

    def select(self, replicates: IntArray) -> Self:
        own = (array.take(replicates, axis=1) for array in (self.weights, self.gone, self.mean_weight))
        return type(self)(self.sets, self.to_bands, *own)
