"""Events over person-years or over people at risk, by transition, age band and group, and their sampling errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from msltreg._core.ages import BandGrid, as_ages, band_of, split
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.choices import ClosedSide
from msltreg._core.errors import ModelError, check_choice
from msltreg._core.grouping import person_starts
from msltreg._core.limits import check_limit
from msltreg._core.states import StateSpace
from msltreg.empirical.sample import NUMBERS_AT_ONCE, GroupedRecords
from msltreg.families.banding import warn_if_one_band

Bands = float | Sequence[float] | Literal["all"] | None

_JUST_AFTER = 1e-10  # less than the grid to which ages are rounded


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

        events = self.totals[0]
        cells, n_bases = np.arange(len(events)), self.bases.shape[0]
        n_parts = len(cells) + n_bases
        own_events = sparse.csr_array((np.sqrt(events), (cells, cells)), shape=(len(cells), n_parts))
        if self.kind == "rates":
            return own_events, sparse.csr_array((n_bases, n_parts))
        stayers = np.maximum(self.bases.sum(axis=1) - np.bincount(self.base_of, events, n_bases), 0)
        position = np.append(self.base_of, np.arange(n_bases)), np.arange(n_parts)
        return own_events, sparse.csr_array((np.sqrt(np.append(events, stayers)), position), shape=(n_bases, n_parts))


class _Amounts(NamedTuple):
    """The events, person-years or people at risk that rows add to cells."""

    rows: IntArray
    key: IntArray  # the transition, or for a base perhaps the origin
    band: IntArray
    amount: FloatArray | float = 1.0


def _edges(sample: GroupedRecords, bands: Bands, closed: str, *, at_midpoint: bool = False) -> FloatArray:
    check_choice("closed", closed, get_args(ClosedSide))
    records = sample.records
    first, last = records.start.min(), records.stop.max()
    if isinstance(bands, str):
        check_choice("bands, if not numbers,", bands, ["all"])
        return np.array([np.floor(first), np.floor(last) + 1])
    if bands is None and not records.has_people:
        return np.union1d(records.start, records.stop)
    if bands is None:
        warn_if_one_band(sample.spells, closed, at_midpoint=at_midpoint)
    if np.iterable(bands):
        as_ages(bands, "bands")
    return BandGrid.of(1 if bands is None else bands, closed).for_data(first, last)


def _ratios(
    sample: GroupedRecords,
    space: StateSpace,
    edges: FloatArray,
    kind: Literal["rates", "probabilities"],
    events: _Amounts,
    bases: _Amounts,
) -> Ratios:
    """Bases belong to origins, except in `Counts`, which give one for each transition."""
    n_bands, n_groups = max(events.band.max(), bases.band.max()) + 1, len(sample.profiles)
    keys = space.origins if sample.records.has_people else np.arange(len(space.transitions))
    size = int(n_bands) * n_groups
    check_limit("numbers in one array", 20 * len(keys) * size, "Use fewer bands or groups.")

    def by_person(amounts: _Amounts, n_keys: int) -> Any:
        cell = (amounts.key * n_bands + amounts.band) * n_groups + sample.group[amounts.rows]
        return sample.by_person(cell, n_keys * size, amounts.rows, amounts.amount)

    matrices = by_person(events, len(keys)), by_person(bases, max(len(keys), len(space.living)))
    return Ratios(space, edges[: n_bands + 1], kind, *matrices, (keys[:, None] * size + np.arange(size)).ravel())


def events_and_exposure(sample: GroupedRecords, bands: Bands, closed: str) -> Ratios:
    records, edges = sample.records, _edges(sample, bands, closed)
    space, transition = sample.moves(records.origin, records.destination)
    moved = np.flatnonzero(transition >= 0)
    if not records.has_people:
        band = band_of(records.start, edges, "left")
        if closed != "right":
            raise ModelError("Counts are already in bands, so `closed` has nothing to decide. Leave it out.")
        if (across := records.stop > edges[band + 1] + 1e-8).any():
            raise ModelError(
                f"The counts from age {records.start[across][0]:g} to {records.stop[across][0]:g} cannot be divided "
                "between bands. Give `bands` as edges that all the counts share."
            )
        events = _Amounts(moved, transition, band, records.periods.events)
        years = _Amounts(moved, transition, band, records.periods.years)
    else:
        pieces = split(records.start, records.stop, edges)
        events = _Amounts(moved, transition[moved], band_of(records.stop[moved], edges, closed))
        years = _Amounts(pieces.row, records.origin[pieces.row], pieces.band, pieces.stop - pieces.start)
    return _ratios(sample, space, edges, "rates", events, years)


def moves_and_risk_sets(sample: GroupedRecords, bands: Bands, closed: str) -> Ratios:
    """Each unbroken stretch of observation within a band counts once, from its first state to its last."""
    spells, edges = sample.spells, _edges(sample, bands, closed, at_midpoint=True)
    moved = spells.destination >= 0
    joined = ~person_starts(spells.person) & (spells.start == np.roll(spells.stop, 1))
    stop = np.where(moved & (closed == "left"), spells.stop + _JUST_AFTER, spells.stop)
    pieces = split(np.where(joined, np.roll(stop, 1), spells.start), stop, edges)
    goes_on = (np.diff(pieces.band) == 0) & joined[pieces.row[1:]]
    first, last = np.flatnonzero(np.append(True, ~goes_on)), np.flatnonzero(np.append(~goes_on, True))
    rows, last_rows, band = pieces.row[first], pieces.row[last], pieces.band[first]
    ends_in_move = moved[last_rows] & (pieces.stop[last] == stop[last_rows])
    last_state = np.where(ends_in_move, spells.destination[last_rows], spells.origin[last_rows])
    space, transition = sample.moves(spells.origin[rows], last_state)
    changed = transition >= 0
    late, withdrawn = pieces.start[first] > edges[band], ~changed & (pieces.stop[last] < edges[band + 1])
    at_risk = _Amounts(rows, spells.origin[rows], band, 1 - late / 2 - withdrawn / 2)
    moves = _Amounts(rows[changed], transition[changed], band[changed])
    return _ratios(sample, space, edges, "probabilities", moves, at_risk)
