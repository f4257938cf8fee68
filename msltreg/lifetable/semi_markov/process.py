"""The life table of rates that depend on time in the state as well as on age."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.states import StateSpace
from msltreg.lifetable.markov.steps import BandRates, ClosingStep
from msltreg.lifetable.process import Cohort, Process
from msltreg.lifetable.schedule import PrevalentDurations, RateSchedule
from msltreg.lifetable.semi_markov.entry_grid import EntryGrid
from msltreg.lifetable.semi_markov.renewal import BandConditions, ByStay, Passage, Rewards

# Second moments are slopes with respect to a force of interest. The imaginary part of a result at a tiny imaginary
# force gives that slope to full precision, with no differencing (the complex-step derivative).
_TINY = 1e-20


@dataclass(frozen=True, eq=False)
class SemiMarkovProcess(Process):
    """A row for a living state is for those who have just entered it. The grid has the radix's durations."""

    space: StateSpace
    starts: FloatArray
    values: FloatArray  # [transition, duration, band, unit]
    radix: FloatArray  # [living state, unit]
    grid: EntryGrid
    closure: str | float
    stops: BoolArray | None = None
    whole: "SemiMarkovProcess | None" = None  # the process as first built, whose survivors make up "all"

    @classmethod
    def of(
        cls,
        schedule: RateSchedule,
        values: FloatArray,
        radix: FloatArray,
        closure: str | float,
        prevalent: PrevalentDurations | None = None,
        fineness: int = 1,
        estimate: FloatArray | None = None,
    ) -> Self:
        """Without `prevalent` the radix starts at duration 0. `estimate` is the schedule's, if it is at hand."""
        assert schedule.durations is not None
        estimate = schedule.read(slice(0, 1))[..., 0, :] if estimate is None else estimate
        grid = EntryGrid.of(schedule.space, schedule.starts, schedule.durations, values, estimate, prevalent, fineness)
        return cls(schedule.space, schedule.starts, values, radix, grid, closure)

    def until(self, band: int) -> Self:
        kept = slice(band + 1)
        cut = replace(self, starts=self.starts[kept], values=self.values[:, :, kept], whole=self.whole or self)
        return replace(cut, closure="truncate")

    def stopped_by(self, transitions: BoolArray) -> Self:
        return replace(self, stops=self._final | transitions, whole=self.whole or self)

    @property
    def _final(self) -> BoolArray:
        return self.space.destinations >= len(self.radix) if self.stops is None else self.stops

    @property
    def n_bands(self) -> int:
        """Those in which years are lived."""
        return len(self.starts) - (self.closure == "truncate")

    def passage(self, band: int, force: FloatArray | float = 0.0, rates: FloatArray | None = None) -> Passage:
        """The way through a band: at its own rates, or at others that are [transition, duration, unit]."""
        rates, is_last = self.values[:, :, band] if rates is None else rates, band == len(self.starts) - 1
        force = np.broadcast_to(force, len(self.radix))
        if is_last and not isinstance(self.closure, str):
            rates, force = self._closing(rates)._death_rates, force + self._unlisted_deaths
        return Passage(BandConditions(self.space, self.grid, rates, self._final, force), None if is_last else band)

    def _closing(self, rates: FloatArray) -> ClosingStep:
        ones = np.ones(rates.shape[1])  # durations stand in for bands
        return ClosingStep(BandRates(self.space, rates, ones, ones, self._final), float(self.closure))

    @property
    def _unlisted_deaths(self) -> FloatArray:
        """[living state]: the rate at which a numeric closure ends lives where no transition does."""
        dies = np.isin(np.arange(len(self.radix)), self.space.origins[self.space.destinations >= len(self.radix)])
        return np.where(dies, 0, 0 if isinstance(self.closure, str) else 1 / self.closure)

    def survivors(self, band: int) -> ByStay:
        """The radix cohort at the start of a band, as shares by state and entry age."""
        if band:
            return (self.whole or self)._survivors[band]
        return [shares[:, None, None] * own for shares, own in zip(self.grid.first, self.radix, strict=True)]

    @cached_property
    def _survivors(self) -> list[ByStay]:
        shares = [self.survivors(0)]
        with np.errstate(invalid="ignore", divide="ignore"):  # with no survivors there is no mix
            for band in range(len(self.starts) - 1):  # rescaling at each step keeps tiny cohorts from underflowing
                people = self.passage(band).forward(shares[-1]).people
                alive = by_state(people).sum(axis=1)
                shares.append([own / alive for own in people])
        return shares

    def mix(self) -> FloatArray:
        return _not_negative(np.stack([by_state(self.survivors(band))[0] for band in range(len(self.starts))], axis=1))

    def looking_back(self, rewards: Rewards, force: FloatArray | float = 0.0) -> Iterator[tuple[int, ByStay]]:
        """What remains to each stay at the start of each band, from the last band to the first."""
        later = None
        for band in reversed(range(self.n_bands)):
            later = self.passage(band, force).backward(later, rewards)
            yield band, later

    def _remaining(self, rewards: Rewards, force: FloatArray | float = 0.0) -> FloatArray:
        shape = (len(self.radix) + 1, rewards.years.shape[1], len(self.starts), self.n_units)
        total = np.zeros(shape, np.result_type(force, float))
        for band, values in self.looking_back(rewards, force):
            total[:-1, :, band] = [own[-1] for own in values]
            total[-1, :, band] = worth(self.survivors(band), values)[0]
        return total

    def of_years(self, weights: FloatArray) -> Rewards:
        """`weights` is [living state, outcome]."""
        return Rewards(weights, np.zeros((len(self.values), weights.shape[1])))

    def _of_moves(self) -> Rewards:
        if not isinstance(self.closure, str):
            _ = self._closing(self.values[:, :1, -1]).moves  # refuses where it cannot say by which move lives end
        return Rewards(np.zeros((len(self.radix), len(self.values))), np.eye(len(self.values)))

    def years(self, discount: float = 0.0) -> FloatArray:
        return _not_negative(self._remaining(self.of_years(np.eye(len(self.radix))), discount))

    def moves(self) -> FloatArray:
        return _not_negative(self._remaining(self._of_moves()))

    def waits(self) -> FloatArray:
        return self._loss_to_interest(self._of_moves(), np.ones(len(self.radix)))

    def years_squared(self, weights: FloatArray) -> FloatArray:
        # Discounting at ε × weights turns Y into (1 - exp(-εY)) / ε = Y - εY²/2.
        return 2 * self._loss_to_interest(self.of_years(weights[:, None]), weights)

    def _loss_to_interest(self, rewards: Rewards, weights: FloatArray) -> FloatArray:
        """Minus the slope of what remains, at 0, with respect to a force of interest that is weighted by state."""
        return _not_negative(-self._remaining(rewards, np.asarray(1j * _TINY * weights)).imag / _TINY)

    def setting_out(self, start: int) -> ByStay:
        """A cohort that has just entered each state, and then "all"."""
        people: ByStay = []
        for state, shares in enumerate(self.survivors(start)):
            people.append(np.zeros((len(shares), len(self.radix) + 1, self.n_units)))
            people[-1][-1, state], people[-1][:, -1:] = 1, shares
        return people

    def _followed(self, start: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """[initial, outcome, age, unit]: the living at each band's start, and the band's years and moves."""
        n, people = len(self.radix), self.setting_out(start)
        alive, years, moves = (np.zeros((n + 1, k, len(self.starts), self.n_units)) for k in (n, n, len(self.values)))
        for band in range(start, len(self.starts)):
            alive[:, :, band] = by_state(people)
            if band < self.n_bands:
                people, years[:, :, band], moves[:, :, band] = self.passage(band).forward(people)
        return _not_negative(alive), _not_negative(years), _not_negative(moves)

    def cohort(self, start: int) -> Cohort:
        alive, years, moves = self._followed(start)
        absorbs = self.space.destinations == np.arange(len(self.radix), len(self.space.states))[:, None]
        absorbed = np.einsum("it...,jt->ij...", np.insert(moves[:, :, :-1], 0, 0, axis=2), absorbs).cumsum(axis=2)
        return Cohort(np.concatenate([alive, absorbed], axis=1), years)

    def deaths(self) -> FloatArray:
        _, years, moves = self._followed(0)
        out_of = (self.space.origins == np.arange(len(self.radix))[:, None]) & self._final
        deaths = np.asarray(np.einsum("it...,jt->ij...", moves, out_of))
        deaths[:, :, -1] += years[:, :, -1] * self._unlisted_deaths[:, None]
        return deaths


def by_state(people: ByStay) -> FloatArray:
    """[cohort, living state, unit]."""
    return np.stack([own.sum(axis=0) for own in people], axis=1)


def worth(people: ByStay, values: ByStay) -> FloatArray:
    """[cohort, outcome, unit]."""
    return np.asarray(sum(np.einsum("lcu,lou->cou", *pair) for pair in zip(people, values, strict=True)))


def _not_negative(values: FloatArray) -> FloatArray:
    """Some entry ages have negative shares, so a result that is 0 within the grid's error may fall just below it."""
    return np.maximum(values, 0)
