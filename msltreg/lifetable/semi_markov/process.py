"""The life table of rates that depend on time in the state as well as on age."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg.lifetable.markov.steps import BandRates, ClosingStep
from msltreg.lifetable.process import ByStay, Cohort, Process, Worth
from msltreg.lifetable.semi_markov.entry_grid import EntryGrid
from msltreg.lifetable.semi_markov.passage import Passage, Passed, Rewards


@dataclass(frozen=True, eq=False)
class SemiMarkovProcess(Process):
    """A row for a living state is for those who have just entered it. The grid has the radix's durations."""

    grid: EntryGrid
    closure: str | float

    def until(self, band: int) -> Self:
        kept = slice(band + 1)
        cut = replace(self, starts=self.starts[kept], values=self.values[:, :, kept], whole=self.whole or self)
        return replace(cut, closure="truncate")

    @property
    def n_bands(self) -> int:
        """Those in which years are lived."""
        return len(self.starts) - (self.closure == "truncate")

    def passage(self, bands: range, force: float = 0.0, rates: FloatArray | None = None) -> Passage:
        """The way through some bands: at their own rates, or at others that are [transition, duration, band, unit]."""
        forces = np.full((len(self.starts), len(self.radix)), float(force))
        forces[-1] += self._unlisted_deaths
        if rates is None:
            return Passage(self.space, self.grid, bands, self._rates, 0, self._final, forces)
        rates = self._closed(rates) if bands.stop == len(self.starts) else rates
        return Passage(self.space, self.grid, bands, rates, bands.start, self._final, forces)

    @cached_property
    def _rates(self) -> FloatArray:
        return np.ascontiguousarray(self._closed(self.values))

    def _closed(self, rates: FloatArray) -> FloatArray:
        """A numeric closure puts its own rates in the place of the last band's."""
        if isinstance(self.closure, str):
            return rates
        return np.concatenate([rates[:, :, :-1], self._closing(rates[:, :, -1]).death_rates[:, :, None]], axis=2)

    def _closing(self, rates: FloatArray) -> ClosingStep:
        ones = np.ones(rates.shape[1])  # durations stand in for bands
        return ClosingStep(BandRates(self.space, rates, ones, ones, self._final), float(self.closure))

    @property
    def _unlisted_deaths(self) -> FloatArray:
        """[living state]: the rate at which a numeric closure ends lives where no transition does."""
        rate = 0 if isinstance(self.closure, str) else 1 / self.closure
        return np.where(self.space.leaves @ self.space.deaths, 0, rate)

    def first_stays(self) -> ByStay:
        return [shares[:, None, None] * alive for shares, alive in zip(self.grid.first, self.radix, strict=True)]

    def survivors(self, band: int) -> ByStay:
        """The radix cohort at the start of a band, as shares by state and entry age."""
        return (self.whole or self)._survivors.stays.at(band) if band else self.first_stays()

    @cached_property
    def _survivors(self) -> Passed:
        """Rescaling at each band keeps tiny cohorts from underflowing. With no survivors there is no mix."""
        return self.passage(range(len(self.starts) - 1)).forward(self.first_stays(), keep=True, rescale=True)

    def mix(self) -> FloatArray:
        later = (self.whole or self)._survivors.alive[0, :, : len(self.starts) - 1]
        return _not_negative(np.concatenate([by_state(self.first_stays())[0, :, None], later], axis=1))

    def _remaining(self, rewards: Rewards, force: float = 0.0) -> FloatArray:
        survivors = (self.whole or self)._survivors.stays
        totals = self.passage(range(self.n_bands), force).backward(None, rewards, survivors).totals
        return np.pad(totals, [(0, 0), (0, 0), (0, len(self.starts) - self.n_bands), (0, 0)])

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

    def discounted_moves(self, discount: float) -> FloatArray:
        return _not_negative(self._remaining(self._of_moves(), discount))

    def moves_by_band(self, start: int) -> FloatArray:
        self._of_moves()  # refuses where moves cannot be counted
        return self._followed(start)[2]

    def waits(self) -> FloatArray:
        return self._loss_to_interest(self._of_moves(), np.ones(len(self.radix)))

    def years_squared(self, weights: FloatArray) -> FloatArray:
        # Discounting at ε × weights turns Y into (1 - exp(-εY)) / ε = Y - εY²/2.
        return 2 * self._loss_to_interest(self.of_years(weights[:, None]), weights)

    def _loss_to_interest(self, rewards: Rewards, weights: FloatArray) -> FloatArray:
        """Minus the slope of what remains, at 0, with respect to a force of interest that is weighted by state."""
        return _not_negative(self._remaining(rewards._replace(interest=weights))[:, 1::2])

    def setting_out(self, start: int) -> ByStay:
        """A cohort that has just entered each state, and then "all"."""
        people: ByStay = []
        for state, shares in enumerate(self.survivors(start)):
            people.append(np.zeros((len(shares), len(self.radix) + 1, self.n_units)))
            people[-1][-1, state], people[-1][:, -1:] = 1, shares
        return people

    def _followed(self, start: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """[initial, outcome, age, unit]: the living at each band's start, and the band's years and moves."""
        n = len(self.radix)
        people = self.setting_out(start)
        alive, years, moves = (np.zeros((n + 1, k, len(self.starts), self.n_units)) for k in (n, n, len(self.values)))
        passed = self.passage(range(start, self.n_bands)).forward(people)
        alive[:, :, start] = by_state(people)
        alive[:, :, start + 1 :] = passed.alive[:, :, : len(self.starts) - start - 1]
        years[:, :, start : self.n_bands] = passed.years
        moves[:, :, start : self.n_bands] = passed.moves
        return _not_negative(alive), _not_negative(years), _not_negative(moves)

    def cohort(self, start: int) -> Cohort:
        alive, years, moves = self._followed(start)
        absorbs = self.space.enters[len(self.radix) :]
        absorbed = np.einsum("it...,jt->ij...", np.insert(moves[:, :, :-1], 0, 0, axis=2), absorbs).cumsum(axis=2)
        return Cohort(np.concatenate([alive, absorbed], axis=1), years)

    def deaths(self) -> FloatArray:
        _, years, moves = self._followed(0)
        deaths = np.asarray(np.einsum("it...,jt->ij...", moves, self.space.leaves & self._final))
        deaths[:, :, -1] += years[:, :, -1] * self._unlisted_deaths[:, None]
        return deaths

    def cross(self, band: int, people: ByStay, values: FloatArray) -> tuple[ByStay, FloatArray]:
        passed = self.passage(range(band, band + 1), rates=values[:, :, None]).forward(people, keep=True)
        amounts = passed.years[0] if band == len(self.starts) - 1 else passed.moves[0, self.space.deaths]
        return passed.stays.at(band + 1), amounts.sum(axis=0)[0]

    def against(self, other: Self, age: int, discount: float) -> tuple[Worth, FloatArray]:
        """Survivors and remaining years are by state and entry age, so the mix is of durations too."""
        n = len(self.radix)
        bands = range(age, self.n_bands)
        rewards = self.of_years(np.eye(n))
        remaining = [one.passage(bands, discount).backward(None, rewards, keep=True).stays for one in (other, self)]
        survivors = [
            one.passage(range(age, max(age, self.n_bands - 1)), discount).forward(one.setting_out(age), keep=True).stays
            for one in (self, other)
        ]

        def worth(values: FloatArray) -> FloatArray:
            total = np.zeros((n + 1, n, *values.shape[-2:]))
            for band in bands:
                passage = self.passage(range(band, band + 1), discount, values[:, :, band : band + 1])
                for people, later in zip(survivors, remaining, strict=True):
                    now = passage.backward(later.at(band + 1), rewards, keep=True).stays
                    total[:, :, band] += _valued(people.at(band), now.at(band)) / 2
            return total

        mix: FloatArray = np.zeros((n, self.n_units))
        for later in remaining if bands else ():
            mix += (_valued(self.survivors(age), later.at(age)) - _valued(other.survivors(age), later.at(age)))[0] / 2
        return worth, mix


def by_state(people: ByStay) -> FloatArray:
    """[cohort, living state, unit]."""
    return np.stack([stays.sum(axis=0) for stays in people], axis=1)


def _valued(people: ByStay, values: ByStay) -> FloatArray:
    """[cohort, outcome, unit]."""
    return np.asarray(sum(np.einsum("lcu,lou->cou", *pair) for pair in zip(people, values, strict=True)))


def _not_negative(values: FloatArray) -> FloatArray:
    """Some entry ages have negative shares, so a result that is 0 within the grid's error may fall just below it."""
    return np.maximum(values, 0)
