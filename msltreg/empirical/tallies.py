"""Counting events, person-years and people at risk by transition, age band and group."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from msltreg._core.ages import BandGrid, as_ages, band_of, split
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, check_choice
from msltreg._core.limits import check_limit
from msltreg._core.states import StateSpace
from msltreg.data.records import Tallies
from msltreg.empirical.ratios import Ratios
from msltreg.empirical.sample import GroupedRecords

Bands = float | Sequence[float] | Literal["all"] | None

_JUST_AFTER = 1e-10  # less than the grid to which ages are rounded


class _Part(NamedTuple):
    """Amounts that rows add to cells."""

    rows: IntArray
    key: IntArray  # the transition, or for a base perhaps the origin
    band: IntArray
    amount: FloatArray | float = 1.0


def _edges(sample: GroupedRecords, bands: Bands, closed: str) -> FloatArray:
    check_choice("closed", closed, ["right", "left"])
    records = sample.records
    first, last = records.start.min(), records.stop.max()
    if isinstance(bands, str):
        check_choice("bands, if not numbers,", bands, ["all"])
        return np.array([np.floor(first), np.floor(last) + 1])
    if bands is None and isinstance(records, Tallies):
        return np.union1d(records.start, records.stop)
    if np.iterable(bands):
        as_ages(bands, "bands")
    return BandGrid.of(1 if bands is None else bands, closed).for_data(first, last)


def _ratios(
    sample: GroupedRecords,
    space: StateSpace,
    edges: FloatArray,
    kind: Literal["rates", "probabilities"],
    events: _Part,
    bases: _Part,
) -> Ratios:
    """Bases belong to origins, except in `Counts`, which give one for each transition."""
    n_bands, n_groups = max(events.band.max(), bases.band.max()) + 1, len(sample.profiles)
    keys = np.arange(len(space.transitions)) if isinstance(sample.records, Tallies) else space.origins
    size = int(n_bands) * n_groups
    check_limit("numbers in one array", 20 * len(keys) * size, "Use fewer bands or groups.")
    own_events, own_bases = (
        sample.by_person(
            (part.key * n_bands + part.band) * n_groups + sample.group[part.rows], n * size, part.rows, part.amount
        )
        for part, n in ((events, len(keys)), (bases, max(len(keys), len(space.living))))
    )
    return Ratios(
        space, edges[: n_bands + 1], kind, own_events, own_bases, (keys[:, None] * size + np.arange(size)).ravel()
    )


def events_and_exposure(sample: GroupedRecords, bands: Bands, closed: str) -> Ratios:
    records, edges = sample.records, _edges(sample, bands, closed)
    space, transition = sample.moves(records.origin, records.destination)
    moved = np.flatnonzero(transition >= 0)
    if isinstance(records, Tallies):
        band = band_of(records.start, edges, "left")
        if closed != "right":
            raise ModelError("Counts are already in bands, so `closed` has nothing to decide. Leave it out.")
        if (across := records.stop > edges[band + 1] + 1e-8).any():
            raise ModelError(
                f"The counts from age {records.start[across][0]:g} to {records.stop[across][0]:g} cannot be divided "
                "between bands. Give `bands` as edges that all the counts share."
            )
        events, years = (_Part(moved, transition, band, amount) for amount in (records.events, records.exposure))
    else:
        pieces = split(records.start, records.stop, edges)
        events = _Part(moved, transition[moved], band_of(records.stop[moved], edges, closed))
        years = _Part(pieces.row, records.origin[pieces.row], pieces.band, pieces.stop - pieces.start)
    return _ratios(sample, space, edges, "rates", events, years)


def moves_and_risk_sets(sample: GroupedRecords, bands: Bands, closed: str) -> Ratios:
    """Each unbroken stretch of observation within a band counts once, from its first state to its last."""
    spells, edges = sample.spells, _edges(sample, bands, closed)
    moved = spells.destination >= 0
    joined = np.append(False, (np.diff(spells.person) == 0) & (spells.start[1:] == spells.stop[:-1]))
    stop = spells.stop + _JUST_AFTER * (moved & (closed == "left"))
    pieces = split(np.where(joined, np.roll(stop, 1), spells.start), stop, edges)
    goes_on = (np.diff(pieces.band) == 0) & joined[pieces.row[1:]]
    first, last = np.flatnonzero(np.append(True, ~goes_on)), np.flatnonzero(np.append(~goes_on, True))
    rows, last_rows, band = pieces.row[first], pieces.row[last], pieces.band[first]
    ends_in_move = moved[last_rows] & (pieces.stop[last] == stop[last_rows])
    last_state = np.where(ends_in_move, spells.destination[last_rows], spells.origin[last_rows])
    space, transition = sample.moves(spells.origin[rows], last_state)
    changed = transition >= 0
    late, withdrawn = pieces.start[first] > edges[band], ~changed & (pieces.stop[last] < edges[band + 1])
    at_risk = _Part(rows, spells.origin[rows], band, 1 - late / 2 - withdrawn / 2)
    return _ratios(
        sample, space, edges, "probabilities", _Part(rows[changed], transition[changed], band[changed]), at_risk
    )
