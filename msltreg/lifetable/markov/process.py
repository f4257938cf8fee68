"""The Markov life table: bands chained forward for survivors, and backward for what remains."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg._core.matrices import identity, product
from msltreg.lifetable.markov.steps import BandRates, Step
from msltreg.lifetable.process import ByStay, Cohort, Process, Worth

StepMaker = Callable[[BandRates], Step]


@dataclass(frozen=True, eq=False)
class MarkovProcess(Process):
    """A process whose rates depend on age and state alone."""

    widths: FloatArray
    step: StepMaker
    last_step: StepMaker | None  # for the last band, which repeats for ever; None where the table ends at its start

    def until(self, band: int) -> Self:
        kept = slice(band + 1)
        cut = replace(self, starts=self.starts[kept], widths=self.widths[kept], values=self.values[:, kept])
        return replace(cut, last_step=None, whole=self.whole and self.whole.until(band))

    def _steps(self, discount: float = 0.0) -> tuple[Step, Step | None]:
        """The step across the closed bands, and that across the last one."""
        return self._solve(discount) if discount else self._undiscounted

    @cached_property
    def _undiscounted(self) -> tuple[Step, Step | None]:
        return self._solve(0.0)

    def _solve(self, discount: float) -> tuple[Step, Step | None]:
        return self.step(self.band_rates(slice(-1), discount)), self._last(discount)

    def _last(self, discount: float) -> Step | None:
        return self.last_step(self.band_rates(slice(-1, None), discount)) if self.last_step else None

    def band_rates(self, part: slice, discount: float = 0.0) -> BandRates:
        return BandRates(self.space, self.values[:, part], self.starts[part], self.widths[part], self._final, discount)

    def remaining(self, reward: Callable[[Step, slice], FloatArray], discount: float = 0.0) -> FloatArray:
        """V(a) = reward(a) + P(a) V(a + 1), by living state. `reward` is also told which ages follow its bands."""
        closed, last = self._steps(discount)
        gained = reward(closed, slice(1, None))
        total = np.zeros((*gained.shape[:2], *self.values.shape[1:]))
        if last:
            total[:, :, -1:] = last.for_ever(reward(last, slice(-1, None)))
        for band in reversed(range(len(self.starts) - 1)):
            total[:, :, band] = gained[:, :, band] + product(closed.survive[:, :, band], total[:, :, band + 1])
        return total

    def _with_all(self, by_state: FloatArray) -> FloatArray:
        return np.concatenate([by_state, product(self.mix()[None], by_state)])

    def mix(self) -> FloatArray:
        return self.whole.mix() if self.whole else self._mix

    @cached_property
    def _mix(self) -> FloatArray:
        survive = self._steps()[0].survive
        mix = np.empty((len(self.radix), *self.values.shape[1:]))
        mix[:, 0] = self.radix
        with np.errstate(invalid="ignore"):  # with no survivors there is no mix
            for band in range(len(self.starts) - 1):  # rescaling at each step keeps tiny cohorts from underflowing
                survivors = product(mix[None, :, band], survive[:, :, band])[0]
                mix[:, band + 1] = survivors / survivors.sum(axis=0)
        return mix

    def years(self, discount: float = 0.0) -> FloatArray:
        return self._with_all(self.remaining(lambda step, _: step.years, discount))

    def moves(self) -> FloatArray:
        return self._with_all(self.remaining(lambda step, _: step.moves))

    def discounted_moves(self, discount: float) -> FloatArray:
        return self._with_all(self.remaining(lambda step, _: step.discounted_moves(), discount))

    def moves_by_band(self, start: int) -> FloatArray:
        return self._in_each_band(self.alive(start), lambda step: step.moves)

    def waits(self) -> FloatArray:
        later = self.remaining(lambda step, _: step.moves)

        def reward(step: Step, after: slice) -> FloatArray:  # every later move has waited through this band too
            return step.waits() + step.rates.span * product(step.survive, later[:, :, after])

        return self._with_all(self.remaining(reward))

    def years_squared(self, weights: FloatArray) -> FloatArray:
        def weighted(years: FloatArray) -> FloatArray:
            return np.asarray(np.einsum("ij...,j->i...", years, weights)[:, None])

        later = self.remaining(lambda step, _: weighted(step.years))

        def reward(step: Step, after: slice) -> FloatArray:  # Y² = 2 ∫ (years so far) dY
            survive, years = step.accrued(weights)
            return 2 * (weighted(years) + product(survive, later[:, :, after]))

        return self._with_all(self.remaining(reward))

    def alive(self, start: int) -> FloatArray:
        """[initial, living state, age, unit]: the survivors of those alive at the start of band `start`."""
        survive, n = self._steps()[0].survive, len(self.radix)
        alive = np.zeros((n + 1, n, *self.values.shape[1:]))
        alive[:n, :, start], alive[n, :, start] = identity(survive)[..., 0], self.mix()[:, start]
        for band in range(start, len(self.starts) - 1):
            alive[:, :, band + 1] = product(alive[:, :, band], survive[:, :, band])
        return alive

    def _in_each_band(self, alive: FloatArray, reward: Callable[[Step], FloatArray]) -> FloatArray:
        closed, last = self._steps()
        gained = reward(closed)
        tail: FloatArray = np.zeros((*gained.shape[:2], 1, gained.shape[3]))
        if last:
            tail = last.for_ever(reward(last))
        return product(alive, np.concatenate([gained, tail], axis=2))

    def cohort(self, start: int) -> Cohort:
        alive, n = self.alive(start), len(self.radix)
        moved = product(alive[:, :, :-1], self._steps()[0].moves)
        absorbed = np.zeros((n + 1, len(self.space.absorbing), *alive.shape[2:]))
        for state in range(len(self.space.absorbing)):
            absorbed[:, state, 1:] = moved[:, self.space.enters[n + state]].sum(axis=1).cumsum(axis=1)
        return Cohort(np.concatenate([alive, absorbed], axis=1), self._in_each_band(alive, lambda step: step.years))

    def deaths(self) -> FloatArray:
        return self._in_each_band(self.alive(0), lambda step: step.deaths)

    def first_stays(self) -> ByStay:
        return list(self.radix[:, None, None])

    def cross(self, band: int, people: ByStay, values: FloatArray) -> tuple[ByStay, FloatArray]:
        step = self.step(replace(self.band_rates(slice(band, band + 1)), values=values[:, None]))
        alive = np.concatenate(people)
        each = step.for_ever(step.years).sum(axis=1) if band == len(self.starts) - 1 else step.leave
        return list(product(alive[None], step.survive)[0, :, None]), (alive * each).sum(axis=0)[0]

    def against(self, other: Self, age: int, discount: float) -> tuple[Worth, FloatArray]:
        present_value = np.exp(-discount * np.maximum(self.starts - self.starts[age], 0))[:, None]
        survivors = [process.alive(age) * present_value for process in (self, other)]
        remaining = [process.years(discount)[:-1] for process in (other, self)]

        def worth(values: FloatArray) -> FloatArray:
            closed, last = replace(self, values=values)._steps(discount)
            total = np.zeros_like(survivors[0])
            for alive, later in zip(survivors, remaining, strict=True):
                total[:, :, :-1] += product(alive[:, :, :-1], closed.years + product(closed.survive, later[:, :, 1:]))
                if last:
                    total[:, :, -1:] += product(alive[:, :, -1:], last.for_ever(last.years))
            return np.asarray(total / 2)

        # Each starts from its own mix, so what is left is the difference in mixes at the mean of their years.
        mean_years = (remaining[0][:, :, age] + remaining[1][:, :, age]) / 2
        return worth, product((self.mix() - other.mix())[None, :, age], mean_years)[0]
