"""How long the people observed had been in their states, by age: what a duration model needs of prevalent cases."""

from dataclasses import dataclass

import numpy as np

from msltreg._core.ages import expand
from msltreg._core.arrays import FloatArray, IntArray, round_ages
from msltreg.data.records import Records
from msltreg.lifetable.schedule import PrevalentDurations
from msltreg.model.setup import PreparedModel

_EARLY_YEARS = 2  # bands of duration that start before this are quartered, because rates change fastest there
_SHORT_SPAN = 10  # years: a study that spans less is described month by month
_MOST_AGES = 150
_SHARE_POOLED = 0.1  # of the people: neighbouring ages are pooled until they hold this many, within the limits below
_FEWEST_POOLED, _MOST_POOLED = 50, 4_000


@dataclass(frozen=True, eq=False)
class StayLengths:
    """Weighted shares on a grid of ages and durations, each pooled over the people seen around that age."""

    ages: FloatArray
    durations: FloatArray
    shares: FloatArray  # [age, living state, duration]
    unknown: FloatArray  # the part of `shares` whose stay began at an unknown time

    def at(self, age: float, whose: str) -> PrevalentDurations:
        nearest = np.abs(self.ages - age).argmin()
        return PrevalentDurations(self.durations, self.shares[nearest], self.unknown[nearest], whose)


@dataclass(frozen=True, eq=False)
class ObservedStays:
    """The two differ where people are recruited as they enter a state: all entrants are new cases then."""

    at_entry: StayLengths  # goes with the prevalence model, which describes the state at entry
    followed: StayLengths  # of all who are under observation at each age


def observed_stays(prepared: PreparedModel) -> ObservedStays | None:
    """None unless some rate depends on duration."""
    records, weights = prepared.model_data.records, prepared.model_data.weights
    each = [component.predictor.durations() for component in prepared.components]
    edges = [starts for starts in each if starts is not None]
    if not edges or records.is_panel or not records.has_people:
        return None
    durations, ages = _points(np.unique(np.concatenate(edges))), _ages(records)
    shape = len(ages), len(records.living), len(durations)
    entered, is_known = records.stay_began

    def tabulate(rows: IntArray, seen_at: FloatArray, age: IntArray) -> StayLengths:
        """From a sighting of each of `rows` at the exact age `seen_at`, which counts towards the grid's `age`."""
        cell, n_cells = age * shape[1] + records.occupied[rows], shape[0] * shape[1]
        pools = _pools(np.bincount(cell, minlength=n_cells).reshape(shape[:2]), records.n_people)
        position = np.interp(seen_at - entered[rows], durations, np.arange(shape[2]))
        everyone, unknown = (
            np.einsum("abs,bsp->asp", pools, _totals(cell, n_cells, position, shape[2], amounts[rows]).reshape(shape))
            for amounts in (weights, np.where(is_known, 0, weights))
        )
        nobody = ~everyone.any(axis=2)
        everyone[nobody, 0] = unknown[nobody, 0] = 1
        total = everyone.sum(axis=2, keepdims=True)
        return StayLengths(ages, durations, everyone / total, unknown / total)

    entries = prepared.model_data.entries()
    nearest = np.searchsorted((ages[:-1] + ages[1:]) / 2, records.begins[entries])
    periods = records.periods
    first, after = np.searchsorted(ages, [periods.start, periods.stop])
    period, step = expand(np.where(weights[periods.row] > 0, after - first, 0))
    rows, passed = periods.row[period], first[period] + step
    return ObservedStays(tabulate(entries, records.begins[entries], nearest), tabulate(rows, ages[passed], passed))


def _points(edges: FloatArray) -> FloatArray:
    """The model's edges, at which what remains of a life has kinks, with points between them."""
    early = edges[:-1] < _EARLY_YEARS
    quarters = edges[:-1][early, None] + np.diff(edges)[early, None] * np.array([0.25, 0.5, 0.75])
    whole_years = np.arange(min(edges[-1], 120))
    return np.union1d(edges, np.append(quarters, whole_years))


def _ages(records: Records) -> FloatArray:
    first, last = np.floor(records.begins.min()), np.ceil(max(records.begins.max(), records.periods.stop.max()))
    per_year = 12 if last - first < _SHORT_SPAN else min(1, _MOST_AGES / (last - first))
    return round_ages(np.arange(first * per_year, last * per_year + 1) / per_year)


def _totals(cell: IntArray, n_cells: int, position: FloatArray, n_points: int, weights: FloatArray) -> FloatArray:
    """By cell and then duration. Each stay is shared between the two points around it, which keeps the mean."""
    below, above = (cell * n_points + nearest(position).astype(np.intp) for nearest in (np.floor, np.ceil))
    upper = weights * (position % 1)
    return np.bincount(np.append(below, above), np.append(weights - upper, upper), n_cells * n_points).astype(float)


def _pools(counts: IntArray, people: int) -> FloatArray:
    """[age, other age, state]: 1 for the nearest ages that hold enough sightings, and at least one in the state."""
    steps = np.arange(len(counts))
    distance = np.abs(steps[:, None] - steps)
    running = np.cumsum(np.vstack([np.zeros_like(counts[:1]), counts]), axis=0)
    # [age, radius, state]: the sightings within each radius of each age
    within = running[np.minimum(steps[:, None] + steps + 1, len(steps))]
    within = within - running[np.maximum(steps[:, None] - steps, 0)]
    enough = min(np.clip(_SHARE_POOLED * people, _FEWEST_POOLED, _MOST_POOLED), people, counts.sum())
    radius = ((within.sum(axis=2, keepdims=True) >= enough) & (within > 0)).argmax(axis=1)
    return np.asarray(distance[:, :, None] <= radius[:, None], dtype=float)
