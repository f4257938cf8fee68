"""The Markov life table: bands chained forward for survivors, and backward for what remains."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.matrices import identity, product, repeated
from msltreg._core.states import StateSpace
from msltreg.lifetable.markov.steps import BandRates, Step
from msltreg.lifetable.process import Cohort, Process

StepMaker = Callable[[BandRates], Step]


@dataclass(frozen=True, eq=False)
class MarkovProcess(Process):
    space: StateSpace
    starts: FloatArray
    widths: FloatArray
    values: FloatArray  # [transition, band, unit]
    radix: FloatArray  # [living state, unit]
    step: StepMaker
    last_step: StepMaker | None  # for the last band, which repeats for ever; None where the table ends at its start
    stops: BoolArray | None = None
    whole: "MarkovProcess | None" = None  # the unstopped chain, whose survivors make up "all"

    def until(self, band: int) -> Self:
        kept = slice(band + 1)
        cut = replace(self, starts=self.starts[kept], widths=self.widths[kept], values=self.values[:, kept])
        return replace(cut, last_step=None, whole=self.whole and self.whole.until(band))

    def stopped_by(self, transitions: BoolArray) -> Self:
        return replace(self, stops=self._final | transitions, whole=self.whole or self)

    @property
    def _final(self) -> BoolArray:
        return self.space.destinations >= len(self.space.living) if self.stops is None else self.stops

    def bands(self, discount: float = 0.0) -> tuple[Step, Step | None]:
        """The closed bands, and the last one."""
        return self._solve(discount) if discount else self._undiscounted

    @cached_property
    def _undiscounted(self) -> tuple[Step, Step | None]:
        return self._solve(0.0)

    def _solve(self, discount: float) -> tuple[Step, Step | None]:
        def flows(part: slice) -> BandRates:
            return BandRates(
                self.space, self.values[:, part], self.starts[part], self.widths[part], self._final, discount
            )

        return self.step(flows(slice(-1))), self.last_step(flows(slice(-1, None))) if self.last_step else None

    def remaining(self, reward: Callable[[Step, slice], FloatArray], discount: float = 0.0) -> FloatArray:
        """V(a) = reward(a) + P(a) V(a + 1), by living state. `reward` is also told which ages follow its bands."""
        closed, last = self.bands(discount)
        gained = reward(closed, slice(1, None))
        total = np.zeros((*gained.shape[:2], *self.values.shape[1:]))
        if last:
            total[:, :, -1:] = repeated(last.survive, last.leave, reward(last, slice(-1, None)))
        for band in reversed(range(len(self.starts) - 1)):
            total[:, :, band] = gained[:, :, band] + product(closed.survive[:, :, band], total[:, :, band + 1])
        return total

    def _with_all(self, by_state: FloatArray) -> FloatArray:
        return np.concatenate([by_state, product(self.mix()[None], by_state)])

    def mix(self) -> FloatArray:
        return self.whole.mix() if self.whole else self._mix

    @cached_property
    def _mix(self) -> FloatArray:
        survive = self.bands()[0].survive
        mix = np.empty((len(self.radix), *self.values.shape[1:]))
        mix[:, 0] = self.radix
        with np.errstate(invalid="ignore"):  # with no survivors there is no mix
            for band in range(len(self.starts) - 1):  # rescaling at each step keeps tiny cohorts from underflowing
                survivors = product(mix[None, :, band], survive[:, :, band])[0]
                mix[:, band + 1] = survivors / survivors.sum(axis=0)
        return mix

    def years(self, discount: float = 0.0) -> FloatArray:
        return self._with_all(self.remaining(lambda bands, _: bands.years, discount))

    def moves(self) -> FloatArray:
        return self._with_all(self.remaining(lambda bands, _: bands.moves))

    def waits(self) -> FloatArray:
        later = self.remaining(lambda bands, _: bands.moves)

        def reward(bands: Step, after: slice) -> FloatArray:  # every later move has waited through this band too
            return bands.waits() + bands.flows.span * product(bands.survive, later[:, :, after])

        return self._with_all(self.remaining(reward))

    def years_squared(self, weights: FloatArray) -> FloatArray:
        def weighted(years: FloatArray) -> FloatArray:
            return np.asarray(np.einsum("ij...,j->i...", years, weights)[:, None])

        later = self.remaining(lambda bands, _: weighted(bands.years))

        def reward(bands: Step, after: slice) -> FloatArray:  # Y² = 2 ∫ (years so far) dY
            survive, years = bands.accrued(weights)
            return 2 * (weighted(years) + product(survive, later[:, :, after]))

        return self._with_all(self.remaining(reward))

    def alive(self, start: int) -> FloatArray:
        """[initial, living state, age, unit]: the survivors of those alive at the start of band `start`."""
        survive, n = self.bands()[0].survive, len(self.radix)
        alive = np.zeros((n + 1, n, *self.values.shape[1:]))
        alive[:n, :, start], alive[n, :, start] = identity(survive)[..., 0], self.mix()[:, start]
        for band in range(start, len(self.starts) - 1):
            alive[:, :, band + 1] = product(alive[:, :, band], survive[:, :, band])
        return alive

    def _in_each_band(self, alive: FloatArray, reward: Callable[[Step], FloatArray]) -> FloatArray:
        closed, last = self.bands()
        gained = reward(closed)
        tail: FloatArray = np.zeros((*gained.shape[:2], 1, gained.shape[3]))
        if last:
            tail = repeated(last.survive, last.leave, reward(last))
        return product(alive, np.concatenate([gained, tail], axis=2))

    def cohort(self, start: int) -> Cohort:
        alive, n = self.alive(start), len(self.radix)
        moved = product(alive[:, :, :-1], self.bands()[0].moves)
        absorbed = np.zeros((n + 1, len(self.space.absorbing), *alive.shape[2:]))
        for state in range(len(self.space.absorbing)):
            absorbed[:, state, 1:] = moved[:, self.space.destinations == n + state].sum(axis=1).cumsum(axis=1)
        return Cohort(np.concatenate([alive, absorbed], axis=1), self._in_each_band(alive, lambda bands: bands.years))

    def deaths(self) -> FloatArray:
        return self._in_each_band(self.alive(0), lambda bands: bands.deaths)
