"""The Markov process and its exponential step, with the heavy work handed to the kernel."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.matrices import product
from msltreg.lifetable.markov.compiled.bands import SparseBands
from msltreg.lifetable.markov.process import MarkovProcess
from msltreg.lifetable.markov.steps import ExponentialStep, Step
from msltreg.lifetable.process import Cohort, Process


def compiled(process: Process) -> Process:
    """The same process on the kernel, if it is Markov and crosses its bands by the exponential step."""
    if not isinstance(process, MarkovProcess) or process.step is not ExponentialStep:
        return process
    parts: dict[str, Any] = {field.name: getattr(process, field.name) for field in fields(process)}
    last_step = CompiledStep if process.last_step is ExponentialStep else process.last_step
    parts.update(step=CompiledStep, last_step=last_step)
    return CompiledProcess(**parts)


class CompiledStep(ExponentialStep):
    """The exponential step, worked out only for the pairs of states that some path joins."""

    def _solve(self) -> tuple[FloatArray, FloatArray]:
        return SparseBands.of(self.rates).steps(self.rates.n_living)

    @property
    def leave(self) -> FloatArray:
        exits = self.rates.by_origin(self.rates.final) + self.rates.discount
        return product(self.years, exits[:, None])[:, 0]

    def accrued(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        n = self.rates.n_living
        survive, years = SparseBands.of(self.rates).linked(weights).steps(n)
        return survive[:, n:], years[:, n:]


class WantedMean(NamedTuple):
    """A weighted sum over the units at some ages. It takes far less work than each unit's results at every age."""

    ages: tuple[int, ...]  # numbers of bands
    shares: FloatArray  # [unit]


@dataclass(frozen=True, eq=False)
class CompiledProcess(MarkovProcess):
    """Years, moves and survivors are carried from band to band, without forming the bands' matrices."""

    mean: WantedMean | None = None  # if given, `years` and `moves` are that alone: one unit, and NaN at other ages

    @cached_property
    def _bands(self) -> SparseBands:
        return SparseBands.of(self.band_rates(slice(None)))

    def years(self, discount: float = 0.0) -> FloatArray:
        return self._remaining(self._bands.chain.times, lambda step: step.years, discount)

    def moves(self) -> FloatArray:
        return self._remaining(self._bands.chain.moves, lambda step: step.moves, 0.0)

    def _remaining(self, flows: range, reward: Callable[[Step], FloatArray], discount: float) -> FloatArray:
        at_last = np.zeros((len(self.radix), len(flows), 1))
        if last := self._last(discount):
            at_last = last.for_ever(reward(last))[:, :, 0]
        bands = replace(self._bands, discount=float(discount))
        if self.mean is None:
            return bands.remaining(flows, at_last, self.mix())
        ages = np.unique(self.mean.ages)
        total = np.full((len(self.radix) + 1, len(flows), len(self.starts), 1), np.nan)
        total[:, :, ages] = bands.mean_remaining(flows, at_last, ages, self._cohort._mix_at(ages), self.mean.shares)
        return total

    @property
    def _cohort(self) -> "CompiledProcess":
        return self.whole or self

    def _mix_at(self, ages: IntArray) -> FloatArray:
        return self._bands.mix(self.radix, ages)

    @cached_property
    def _mix(self) -> FloatArray:
        return self._mix_at(np.arange(len(self.starts)))

    def _follow(self, start: int) -> tuple[FloatArray, FloatArray]:
        return self._bands.follow(start, self._cohort._mix_at(np.array([start]))[:, 0])

    def alive(self, start: int) -> FloatArray:
        return self._follow(start)[0]

    def _in_last_band(self, alive: FloatArray, reward: Callable[[Step], FloatArray]) -> FloatArray | float:
        last = self._last(0.0)
        return product(alive[:, :, -1:], last.for_ever(reward(last))) if last else 0.0

    def cohort(self, start: int) -> Cohort:
        (alive, years), space, n = self._follow(start), self.space, len(self.radix)
        absorbed = np.zeros((n + 1, len(space.absorbing), *alive.shape[2:]))
        for t in np.flatnonzero(space.deaths):
            absorbed[:, space.destinations[t] - n, 1:] += years[:, space.origins[t], :-1] * self.values[t, :-1]
        years[:, :, -1:] = self._in_last_band(alive, lambda step: step.years)
        return Cohort(np.concatenate([alive, absorbed.cumsum(axis=2)], axis=1), years)

    def deaths(self) -> FloatArray:
        alive, years = self._follow(0)
        deaths = years * self.band_rates(slice(None)).by_origin(self._final)
        deaths[:, :, -1:] = self._in_last_band(alive, lambda step: step.deaths)
        return deaths
