"""Time at risk along one clock, and where in each band of it the moves fall."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from msltreg._core.ages import SAME_AGE, band_of
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg.families.exposure import DIFFERENCE_DECIMALS, RiskSet


class Timing(NamedTuple):
    """By band: how far its moves are from falling as a constant rate would have them."""

    moves: FloatArray
    gap: FloatArray  # the most by which the share of its moves so far differs from the share of its person-years
    early: FloatArray  # the years by which its moves, added up, come before the mean time at risk

    def is_uneven(self, least_gap: float, chance: float) -> BoolArray:
        """Under a constant rate, a gap of `chance` / √moves has the probability 2 exp(-2 `chance`²) (Kolmogorov)."""
        return np.asarray(self.gap > least_gap + chance / np.sqrt(np.maximum(self.moves, 1)))


@dataclass(frozen=True, eq=False)
class Timeline:
    """Periods at risk over (start, stop]. Sampling weights play no part, as they do not alter when moves were seen."""

    start: FloatArray
    stop: FloatArray
    moved: BoolArray  # ends in this transition
    left: BoolArray  # ends in any move
    person: IntArray
    ratios: FloatArray | None = None  # each period's fitted hazard ratio, by which its years then count

    @classmethod
    def of(cls, risk: RiskSet, clock: str) -> "Timeline":
        start, stop = (on_clock(risk, clock, ages, slice(None)) for ages in (risk.start, risk.stop))
        return cls(start, stop, risk.events > 0, risk.records.destination[risk.rows] >= 0, risk.person)

    def take(self, rows: Any) -> "Timeline":
        ratios = None if self.ratios is None else self.ratios[rows]
        return Timeline(self.start[rows], self.stop[rows], self.moved[rows], self.left[rows], self.person[rows], ratios)

    @cached_property
    def _sorted(self) -> list[tuple[FloatArray, FloatArray]]:
        """The starts in order with their ratios, and the stops."""
        if self.ratios is None:
            return [(np.sort(times), np.ones(len(times))) for times in (self.start, self.stop)]
        orders = [(times, np.argsort(times)) for times in (self.start, self.stop)]
        return [(times[order], self.ratios[order]) for times, order in orders]

    def _open_at(self, times: FloatArray, power: int) -> FloatArray:
        """The sum of start^power over the periods begun before each time, less that of stop^power over those ended."""
        begun, ended = (
            np.append(0, np.cumsum(ratios * own**power))[np.searchsorted(own, times)] for own, ratios in self._sorted
        )
        return np.asarray(begun - ended)

    def at_risk(self, times: FloatArray) -> FloatArray:
        return self._open_at(times, 0)

    def lived_before(self, times: FloatArray) -> FloatArray:
        return times * self.at_risk(times) - self._open_at(times, 1)

    def exposure(self, edges: FloatArray) -> FloatArray:
        """[band]: the person-years."""
        years = np.diff(self.lived_before(edges))
        return np.where(years < SAME_AGE, 0, years)

    def mean_times(self, edges: FloatArray) -> FloatArray:
        """[band]: the mean time at risk, or about the start of a band without any."""
        moments = np.diff(edges**2 * self.at_risk(edges) - self._open_at(edges, 2)) / 2
        return np.asarray(np.clip(moments / np.maximum(self.exposure(edges), SAME_AGE), edges[:-1], edges[1:]))

    def counts(self, edges: FloatArray, closed: str = "right") -> FloatArray:
        """[band]: the moves."""
        return np.bincount(band_of(self.stop[self.moved], edges, closed), minlength=len(edges) - 1).astype(float)

    def years_early(self, ending: BoolArray, edges: FloatArray, closed: str) -> FloatArray:
        """[band]: the years by which the ends of these periods, added up, come before the mean time at risk."""
        band = band_of(self.stop[ending], edges, closed)
        return np.bincount(band, self.mean_times(edges)[band] - self.stop[ending], len(edges) - 1).astype(float)

    def timing(self, edges: FloatArray, closed: str) -> Timing:
        """Each gap is net of what the rounding of times could explain."""
        times = np.sort(self.stop[self.moved])
        moves = self.counts(edges, closed)
        size = len(edges) - 1
        band = band_of(times, edges, closed)
        lived = self.lived_before(times) - self.lived_before(edges)[band]
        share = np.clip(lived / np.maximum(self.exposure(edges), SAME_AGE)[band], 0, 1)
        earlier = np.arange(len(times)) - (np.cumsum(moves) - moves)[band]
        gap = np.zeros(size)
        np.maximum.at(gap, band, np.maximum(share - earlier / moves[band], (earlier + 1) / moves[band] - share))
        distinct = np.bincount(band, np.diff(times, prepend=-np.inf) > SAME_AGE, size)
        on_edges = np.bincount(band, np.isin(times, edges), size)
        rounding = np.maximum(1 / np.maximum(distinct, 1), on_edges / np.maximum(moves, 1))
        return Timing(moves, gap - rounding, self.years_early(self.moved, edges, closed))

    @cached_property
    def error_of_years(self) -> float:
        """The standard error of the total of the person-years."""
        years = np.bincount(self.person, self.stop - self.start)[np.unique(self.person)]
        return float(years.std() * np.sqrt(len(years)))

    def outlasting(self, time: float) -> float:
        """The Nelson-Aalen estimate of the share who have made no move of any kind by this time."""
        exits = self.stop[self.left & (self.stop <= time)]
        return float(np.exp(-np.sum(1 / np.maximum(self.at_risk(exits), 1))))


def on_clock(risk: RiskSet, clock: str, ages: FloatArray, rows: Any) -> FloatArray:
    """What a clock reads at these ages of a risk set's rows."""
    return ages if clock == "age" else np.round(ages - risk.zero(clock)[rows], DIFFERENCE_DECIMALS)
