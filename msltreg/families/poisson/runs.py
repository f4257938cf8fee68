"""Spells laid out for the compiled kernel: in runs that begin in one band of age and end in one band."""

from typing import NamedTuple

import numpy as np

from msltreg._core.ages import band_of
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled import WIDTH
from msltreg.families.exposure import RiskSet
from msltreg.families.poisson.sharing import fingerprint, shared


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
