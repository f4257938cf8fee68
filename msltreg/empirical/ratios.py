"""Events over person-years or over people at risk, cell by cell, and their sampling errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.limits import check_limit
from msltreg._core.states import StateSpace
from msltreg.empirical.sample import NUMBERS_AT_ONCE, GroupedRecords


@dataclass(frozen=True, eq=False)
class Ratios:
    """Cells run over transitions, then bands, then groups. The matrices are sparse, with a column for each person."""

    space: StateSpace
    edges: FloatArray
    kind: Literal["rates", "probabilities"]
    events: Any  # [cell, person]
    bases: Any  # [base, person]: person-years, or people at risk
    base_of: IntArray  # [cell]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.space.transitions), len(self.edges) - 1, -1

    @cached_property
    def totals(self) -> tuple[FloatArray, FloatArray]:
        """The events and the base of each cell."""
        return self.events.sum(axis=1), self.bases.sum(axis=1)[self.base_of]

    def estimate(self, factors: FloatArray) -> FloatArray:
        """[replicate, transition, band, group], which is NaN where nobody is at risk."""
        bases = (self.bases @ factors)[self.base_of]
        ratios = (self.events @ factors) / np.where(bases > 0, bases, np.nan)
        return np.asarray(ratios.T.reshape(factors.shape[1], *self.shape))

    def errors(self, sample: GroupedRecords) -> FloatArray:
        """Standard errors, [transition, band, group]."""
        scores = self._scores(sample)
        if not sample.by_design:
            return np.asarray(np.sqrt((scores * scores).sum(axis=0)).reshape(self.shape))
        size = max(1, NUMBERS_AT_ONCE // scores.shape[0])
        parts = (sample.psus.deviations(scores[:, first : first + size]) for first in range(0, scores.shape[1], size))
        return np.concatenate([np.linalg.norm(part, axis=0) for part in parts]).reshape(self.shape)

    def root(self, sample: GroupedRecords) -> Any:
        """A few sparse rows whose cross-product is the covariance of the cells."""
        from scipy import sparse

        scores = self._scores(sample)
        if sample.by_design:
            size = int(sample.psus.sizes.sum()) * scores.shape[1]
            check_limit("numbers in one array", 4 * size, "Use bootstrap(), or fewer bands or groups.")
            scores = np.linalg.qr(sample.psus.deviations(scores), mode="r")
        rows = sparse.csr_array(scores)
        return rows[np.flatnonzero(abs(rows).sum(axis=1))]

    def _scores(self, sample: GroupedRecords) -> Any:
        """[independent part, cell]: the part's events less those expected from its base, over the whole base."""
        events, bases = self.totals
        inverse = 1 / np.where(bases > 0, bases, np.inf)
        own_events, own_bases = (self.events, self.bases) if sample.by_design else self._independent_counts()
        return ((own_events - own_bases[self.base_of] * (events * inverse)[:, None]) * inverse[:, None]).T.tocsc()

    def _independent_counts(self) -> tuple[Any, Any]:
        """In place of people: each count's Poisson error. Those of a base's moves and stayers make a multinomial."""
        from scipy import sparse

        events, (n_bases, _), cells = self.totals[0], self.bases.shape, np.arange(len(self.base_of))
        n_parts = len(cells) + n_bases
        own_events = sparse.csr_array((np.sqrt(events), (cells, cells)), shape=(len(cells), n_parts))
        if self.kind == "rates":
            return own_events, sparse.csr_array((n_bases, n_parts))
        stayers = np.maximum(self.bases.sum(axis=1) - np.bincount(self.base_of, events, n_bases), 0)
        position = np.append(self.base_of, np.arange(n_bases)), np.arange(n_parts)
        return own_events, sparse.csr_array((np.sqrt(np.append(events, stayers)), position), shape=(n_bases, n_parts))
