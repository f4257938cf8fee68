"""Drawing each life's next move, by inverting the cumulative hazard of leaving its state."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from msltreg._core.ages import band_holding
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.by_age import ByAge, numbers_at
from msltreg.lifetable.schedule import RateSchedule, duration_steps

SHORTEST = 1e-7  # years: three seconds. A stay must have a length that survives the rounding of ages.
_CERTAIN = 1e3  # a step's hazard where nobody stays


class Mover(ABC):
    """Look-up tables for some units' values, which are [transition, duration band, age band, unit].

    A *place* is a flat index over [unit, living state, duration band, age band]. The age bands are padded to a power of
    two, so that one bisection without branches serves all lives at once.
    """

    def __init__(self, schedule: RateSchedule, values: FloatArray) -> None:
        self._space, self._starts, self._values = schedule.space, schedule.starts, values
        self._n_living, self._depth = len(self._space.living), values.shape[1]
        self._width = 1 << (len(self._starts) - 1).bit_length()
        exits = [np.flatnonzero(self._space.origins == state) for state in range(self._n_living)]
        most = max(1, *map(len, exits))
        self._destinations = np.zeros((self._n_living, most), dtype=np.int8)
        running = np.zeros((most, values.shape[3], self._n_living, self._depth, self._width))
        for state, own in enumerate(exits):
            self._destinations[state, : len(own)] = self._space.destinations[own]
            running[: len(own), :, state, :, : len(self._starts)] = np.moveaxis(values[own], 3, 1)
        self._running = running.cumsum(axis=0).reshape(most, -1)  # [exit, place]; the last is the total

    @abstractmethod
    def next_moves(
        self, rng: np.random.Generator, cell: IntArray, age: FloatArray, entered: FloatArray, stop: FloatArray
    ) -> tuple[FloatArray, IntArray]:
        """The age and the place of each next move. `cell` is unit × living states + state. Past `stop`, any age."""

    def destinations(self, rng: np.random.Generator, state: IntArray, place: IntArray) -> IntArray:
        chosen = state * self._destinations.shape[1]
        if len(self._running) > 1:
            drawn = rng.random(len(place)) * self._running[-1].take(place)
            for bound in self._running[:-1]:
                chosen += bound.take(place) <= drawn
        return self._destinations.take(chosen, mode="clip")  # only those who never move can overrun

    def is_trapped(self, cell: IntArray, age: FloatArray) -> BoolArray:
        """Who is in the last band, in a state from which no path leads to an absorbing one."""
        return np.asarray(self._trapped.take(cell) & (age >= self._starts[-1]))

    @property
    def has_traps(self) -> bool:
        return bool(self._trapped.any())

    @cached_property
    def _trapped(self) -> BoolArray:
        space, possible = self._space, (self._values[:, :, -1] > 0).any(axis=1)
        ends = np.zeros((len(space.states), possible.shape[1]), dtype=bool)
        ends[self._n_living :] = True
        for _ in space.living:
            np.logical_or.at(ends, space.origins, possible & ends[space.destinations])
        return ~ends[: self._n_living].T.ravel()

    def _accumulated(self, per_band: FloatArray) -> FloatArray:
        """By place, the sum over earlier bands. The padding is infinite, so no search ends there."""
        per_band = per_band.reshape(-1, self._width)
        total = np.full_like(per_band, np.inf)
        total[:, 0], total[:, 1 : len(self._starts)] = 0, per_band[:, : len(self._starts) - 1].cumsum(axis=1)
        return total.ravel()

    def _search(self, accumulated: FloatArray, first: IntArray, target: FloatArray) -> IntArray:
        """In each row that begins at `first`, the last place at which no more than `target` has accumulated."""
        place, step = first.copy(), self._width // 2
        while step:
            place += (accumulated[step:].take(place) <= target) * step
            step //= 2
        return place


class RateMover(Mover):
    """Rates that are constant within bands of age and of duration."""

    def __init__(self, schedule: RateSchedule, values: FloatArray) -> None:
        super().__init__(schedule, values)
        widths = np.pad(schedule.widths, (0, self._width - len(self._starts)))
        self._rate = self._running[-1]
        self._hazard = self._accumulated(self._rate.reshape(-1, self._width) * widths)
        self._is_even = len(widths) > 1 and np.ptp(np.diff(self._starts)) == 0
        self._durations = np.zeros(1) if schedule.dynamics.durations is None else schedule.dynamics.durations
        # [state, duration band]: the next band whose rates differ, or one past the last.
        changes = np.where(duration_steps(self._space, values), np.arange(self._depth), self._depth)
        following = np.minimum.accumulate(changes[:, :0:-1], axis=1)[:, ::-1]
        self._following = np.pad(following, [(0, 0), (0, 1)], constant_values=self._depth)

    def next_moves(
        self, rng: np.random.Generator, cell: IntArray, age: FloatArray, entered: FloatArray, stop: FloatArray
    ) -> tuple[FloatArray, IntArray]:
        if self._depth == 1:
            return self._draw(rng, cell, age)
        # Whoever outlasts a band of duration draws afresh from its end, at the next band's rates.
        time, place = np.empty(len(age)), np.empty_like(cell)
        lives, edges = np.arange(len(age)), np.append(self._durations, np.inf)
        band = band_holding(age - entered, self._durations)
        while len(lives):
            drawn, place[lives] = self._draw(rng, cell[lives] * self._depth + band, age)
            time[lives] = drawn
            band = self._following[cell[lives] % self._n_living, band]
            age = entered[lives] + edges[band]
            outlasts = np.flatnonzero((drawn > age) & (age <= stop[lives]))
            lives, age, band = lives[outlasts], age[outlasts], band[outlasts]
        return time, place

    def _draw(self, rng: np.random.Generator, row: IntArray, age: FloatArray) -> tuple[FloatArray, IntArray]:
        first, band = row * self._width, self._band(age)
        now = first + band
        target = self._hazard.take(now) + self._rate.take(now) * (age - self._starts.take(band))
        target += rng.standard_exponential(len(age))
        place = self._search(self._hazard, first, target)
        with np.errstate(divide="ignore"):
            into_band = (target - self._hazard.take(place)) / self._rate.take(place)
        return self._starts.take(place - first) + into_band, place

    def _band(self, age: FloatArray) -> IntArray:
        starts = self._starts
        if self._is_even:
            return np.asarray(np.minimum((age - starts[0]) / (starts[1] - starts[0]), len(starts) - 1), dtype=np.intp)
        return band_holding(age, starts)


class StepMover(Mover):
    """Probabilities: each step offers one move, at a fixed share of the way through. The last step repeats."""

    def __init__(self, schedule: RateSchedule, values: FloatArray, timing: float | ByAge) -> None:
        super().__init__(schedule, values)
        before = numbers_at(timing, schedule.starts) * schedule.widths
        self._chances = round_ages(self._starts + np.maximum(before, SHORTEST))
        self._last_width = schedule.widths[-1]
        with np.errstate(divide="ignore"):
            self._per_step = np.minimum(-np.log1p(-np.minimum(self._running[-1], 1)), _CERTAIN)
        self._hazard = self._accumulated(self._per_step)

    def next_moves(
        self, rng: np.random.Generator, cell: IntArray, age: FloatArray, entered: FloatArray, stop: FloatArray
    ) -> tuple[FloatArray, IntArray]:
        first, last, after = cell * self._width, len(self._chances) - 1, age + SHORTEST / 2
        now = first + np.minimum(np.searchsorted(self._chances, after), last)
        passed = np.maximum(np.ceil((after - self._chances[-1]) / self._last_width), 0)
        target = self._hazard.take(now) + passed * self._per_step.take(now) + rng.standard_exponential(len(age))
        place = self._search(self._hazard, first, target)
        with np.errstate(divide="ignore"):  # none, except in the last step
            repeats = np.floor((target - self._hazard.take(place)) / self._per_step.take(place))
        return self._chances.take(place - first) + np.where(place - first == last, repeats, 0) * self._last_width, place
