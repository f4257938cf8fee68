"""The way through some age bands, forward for people and backward for values: all that goes to and from `kernel`."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.states import StateSpace
from msltreg.lifetable.process import ByStay
from msltreg.lifetable.semi_markov.entry_grid import EntryGrid
from msltreg.lifetable.semi_markov.layout import Exits, Run


class Rewards(NamedTuple):
    """What a backward pass adds up, for each outcome.

    With `interest`, each outcome is followed by its loss: minus its slope with respect to a force of interest that has
    those weights.
    """

    years: FloatArray  # [living state, outcome]: the worth of a year
    moves: FloatArray  # [transition, outcome]: the worth of a move
    interest: FloatArray | None = None  # [living state]


class StaysByBand(NamedTuple):
    """The people in the stays under way at each band's edge, or the values of those stays."""

    values: FloatArray  # [stay, cohort or outcome, unit]
    rows: IntArray  # [band × state, and one more]: where each state's stays begin in `values`
    n_states: int

    def at(self, band: int) -> ByStay:
        rows = self.rows[band * self.n_states : (band + 1) * self.n_states + 1]
        return [self.values[first:last] for first, last in pairwise(rows)]


class Passed(NamedTuple):
    """What became of some people in each band."""

    stays: StaysByBand  # empty unless they were to be kept
    alive: FloatArray  # [cohort, living state, band, unit], at the band's end
    years: FloatArray  # [cohort, living state, band, unit]
    moves: FloatArray  # [cohort, transition, band, unit]


class Remaining(NamedTuple):
    """What remains at the start of each band."""

    stays: StaysByBand  # empty unless they were to be kept
    totals: FloatArray  # [initial, outcome, band, unit]: to those just entering each state, and then to the survivors


@dataclass(frozen=True, eq=False)
class Passage:
    """Some consecutive bands, and all that holds in them."""

    space: StateSpace
    grid: EntryGrid
    bands: range
    rates: FloatArray  # [transition, duration, band, unit]
    rates_from: int  # the band that `rates` start at
    final: BoolArray  # [transition]: moves that end the process
    force: FloatArray  # [band, living state]: a further rate of loss

    def forward(self, people: ByStay, *, keep: bool = False, rescale: bool = False) -> Passed:
        """With `rescale`, each cohort's survivors are turned into shares at the end of every band."""
        from msltreg.lifetable.semi_markov import kernel

        n, n_cohorts = len(people), people[0].shape[1]
        stays = self._room(n_cohorts, keep)
        totals = np.empty((n_cohorts, 2 * n + len(self.final), len(self.bands), self.rates.shape[-1]))
        run = self._run(people, self.bands.start, stays, totals)
        kernel.forward(self.grid.steps, self._exits(), run, rescale=rescale)
        return Passed(stays, totals[:, :n], totals[:, n : 2 * n], totals[:, 2 * n :])

    def backward(
        self, later: ByStay | None, rewards: Rewards, survivors: StaysByBand | None = None, *, keep: bool = False
    ) -> Remaining:
        """`later` is None where nothing follows. `survivors` are one cohort, kept from the first band on."""
        from msltreg.lifetable.semi_markov import kernel

        n, n_units = len(self.space.living), self.rates.shape[-1]
        worths = np.vstack([rewards.years, rewards.moves]).T
        interest = np.zeros(0) if rewards.interest is None else rewards.interest
        if len(interest):
            worths = np.stack([worths, np.zeros_like(worths)], axis=1).reshape(-1, worths.shape[1])
        if later is None:
            counts = np.diff(self.grid.rows[self.bands.stop * n :][: n + 1])
            later = [np.zeros((count, len(worths), n_units)) for count in counts]
        stays = self._room(len(worths), keep)
        totals = np.empty((len(worths), n + 1, len(self.bands), n_units))
        run = self._run(later, self.bands.stop, stays, totals)
        mix = np.zeros(0) if survivors is None else survivors.values.ravel()
        kernel.backward(self.grid.steps, self._exits(), run, _floats(worths), _floats(interest), mix)
        return Remaining(stays, totals.swapaxes(0, 1))

    def _room(self, n_columns: int, keep: bool) -> StaysByBand:
        n = len(self.space.living)
        rows = self.grid.rows - self.grid.rows[self.bands.start * n]
        n_rows = rows[(self.bands.stop + 1) * n] if keep else 0
        return StaysByBand(np.empty((n_rows, n_columns, self.rates.shape[-1])), rows, n)

    def _exits(self) -> Exits:
        return Exits.of(self.space, self.final, self.grid)

    def _run(self, given: ByStay, edge: int, stays: StaysByBand, totals: FloatArray) -> Run:
        n = len(self.space.living)
        _, n_durations, n_bands, n_units = self.rates.shape
        flat = np.concatenate(given)
        # Compiled code checks no bounds.
        assert flat.shape == (stays.rows[(edge + 1) * n] - stays.rows[edge * n], len(totals), n_units)
        assert n_durations == len(self.grid.durations)
        assert self.rates_from <= self.bands.start <= self.bands.stop <= self.rates_from + n_bands
        return Run(
            first=int(self.bands.start),
            stop=int(self.bands.stop),
            n_units=n_units,
            n_columns=len(totals),
            rates=_floats(self.rates).ravel(),
            rates_from=int(self.rates_from),
            rates_stride=n_bands * n_units,
            force=self.force,
            rows=stays.rows,
            given=_floats(flat).ravel(),
            kept=stays.values.ravel(),
            totals=totals.ravel(),
        )


def _floats(values: FloatArray) -> FloatArray:
    """Compiled code is made anew for each type of array, so all get the same one."""
    return np.require(values, float, ["C", "W"])
