"""What the kernel can work out for some bands of constant rates. Arrays end in [band, unit], as a step's do."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled import WIDTH
from msltreg._core.matrices import product
from msltreg.lifetable.markov.compiled.systems import Chain, System, backward, forward
from msltreg.lifetable.markov.steps import BandRates

_NO_SUMS = (np.zeros((0, 3), dtype=np.intp), np.zeros((0, 0, WIDTH)))


@dataclass(frozen=True, eq=False)
class SparseBands:
    """The rates of a chain. Results are worked out with their units padded to fill the kernel's lanes."""

    chain: Chain
    values: FloatArray  # [transition, band, unit]
    widths: FloatArray
    discount: float

    @classmethod
    def of(cls, rates: BandRates) -> Self:
        destinations = np.where(rates.final, -1, rates.space.destinations).tolist()
        chain = Chain(rates.n_living, tuple(rates.space.origins.tolist()), tuple(destinations), len(destinations))
        return cls(chain, rates.values, rates.widths, float(rates.discount))

    @property
    def n_units(self) -> int:
        return int(self.values.shape[-1])

    def linked(self, weights: FloatArray) -> Self:
        """The doubled chain, whose links have these rates."""
        links = np.broadcast_to(weights[:, None, None], (len(weights), *self.values.shape[1:]))
        return replace(self, chain=self.chain.doubled(), values=np.concatenate([self.values, self.values, links]))

    def steps(self, n_initial: int) -> tuple[FloatArray, FloatArray]:
        """[i, j]: each band's survival and years, from each of the first states."""
        n, bands = self.chain.n_states, np.arange(len(self.widths))
        system = forward(self.chain, tuple(range(n_initial)), with_years=True)
        results = self._zeros(n_initial, 2 * n, len(bands))
        start = np.eye(n_initial, 2 * n)[:, :, None]
        self._carry(system, start, bands, bands, results, n_carried=0)
        return results[:, :n, :, : self.n_units], results[:, n:, :, : self.n_units]

    def remaining(self, flows: range, at_last: FloatArray, mix: FloatArray) -> FloatArray:
        """[initial, flow, age], from [i, flow] at the last age. The `mix` [i, age] gives the row "all"."""
        results = self._zeros(self.chain.n_states + 1, len(flows), len(self.widths))
        results[:-1, :, -1, : self.n_units] = at_last
        bands = np.arange(len(self.widths) - 1)[::-1].copy()
        self._carry(backward(self.chain, flows), at_last, bands, bands, results)
        total = results[..., : self.n_units]
        total[-1] = product(mix[None], total[:-1])[0]
        return total

    def mean_remaining(
        self, flows: range, at_last: FloatArray, ages: IntArray, mix: FloatArray, shares: FloatArray
    ) -> FloatArray:
        """The sum of `remaining` times the units' `shares` at some rising `ages`, as a single unit."""
        n, last, system = self.chain.n_states, len(self.widths) - 1, backward(self.chain, flows)
        weights = self._zeros(n + 1, len(ages))  # of each state in the row "all", and then of a state's own row
        np.multiply(mix, shares, out=weights[:n, :, : self.n_units])
        weights[..., np.flatnonzero(shares == 0)] = 0  # such a unit may have no survivors, and so no mix
        weights[n, :, : self.n_units] = shares
        cell, (state, flow) = np.arange(len(system.cells)), system.cells.T
        in_own_row = [cell, state * len(flows) + flow, np.full_like(cell, n)]
        addends = np.vstack([np.column_stack(in_own_row), np.column_stack([cell, n * len(flows) + flow, state])])
        sums, bands = np.zeros((n + 1, len(flows), len(ages), WIDTH)), np.arange(ages[0], last)[::-1]
        summed = (addends * [1, len(ages), len(ages)], weights)
        self._carry(system, at_last, bands, _slots(bands, ages), sums, summed=summed)
        if ages[-1] == last:
            sums[:n, :, -1, 0] = (at_last * shares).sum(axis=-1)
            sums[n, :, -1, 0] = (at_last * weights[:n, -1:, : self.n_units]).sum(axis=(0, -1))
        return np.asarray(sums.sum(axis=-1, keepdims=True))

    def mix(self, radix: FloatArray, ages: IntArray) -> FloatArray:
        """[j, age]: the shares of a cohort's survivors at some rising `ages`."""
        results, bands = self._zeros(1, len(radix), len(ages)), np.arange(ages[-1])
        if ages[0] == 0:
            results[0, :, 0, : self.n_units] = radix
        system = forward(self.chain, (None,), with_years=False)
        self._carry(system, radix[None], bands, _slots(bands + 1, ages), results, as_shares=True)
        return results[0, ..., : self.n_units]

    def follow(self, first: int, mix: FloatArray) -> tuple[FloatArray, FloatArray]:
        """[initial, j]: the survivors of each state and of a mix from band `first`, and their years in closed bands."""
        n, bands = self.chain.n_states, np.arange(first, len(self.widths) - 1)
        system = forward(self.chain, (*range(n), None), with_years=True)
        results, start = self._zeros(n + 1, 2 * n, len(self.widths)), np.zeros((n + 1, 2 * n, self.n_units))
        start[:n, :n], start[n, :n] = np.eye(n)[:, :, None], mix
        results[:, :, first, : self.n_units] = start
        is_alive = system.cells[:, 1] < n  # survivors belong to the next band's start
        self._carry(system, start, bands, bands, results, n_carried=int(is_alive.sum()), later=is_alive.astype(np.intp))
        return results[:, :n, :, : self.n_units], results[:, n:, :, : self.n_units]

    def _zeros(self, *shape: int) -> FloatArray:
        return np.zeros((*shape, self.n_units + -self.n_units % WIDTH))

    def _carry(
        self,
        system: System,
        start: FloatArray,
        bands: IntArray,
        slots: IntArray,
        results: FloatArray,
        *,
        n_carried: int | None = None,
        later: IntArray | int = 0,
        as_shares: bool = False,
        summed: tuple[IntArray, FloatArray] = _NO_SUMS,
    ) -> None:
        """`start` is [row, column, unit], and `results` is [row, column, slot, padded unit]."""
        from msltreg.lifetable.markov.compiled.kernel import BandRoute, carry

        row, column = system.cells.T
        targets = (row * results.shape[1] + column) * results.shape[2] + later
        cells = self._zeros(len(row))
        cells[:, : self.n_units] = start[row, column]
        n_carried = len(row) if n_carried is None else n_carried
        passage = BandRoute(bands.copy(), slots, targets, cells, n_carried, as_shares, *summed)
        carry(self.chain, system, (self.values, self.widths, self.discount), passage, results)


def _slots(bands: IntArray, ages: IntArray) -> IntArray:
    """Each band's place among `ages`, or -1."""
    places = np.searchsorted(ages, bands)
    return np.where(ages[places.clip(max=len(ages) - 1)] == bands, places, -1)
