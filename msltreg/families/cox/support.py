"""Where a Cox baseline stands on its own, and the curve that takes over beyond."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msltreg._core.ages import SAME_AGE, BandGrid, band_holding, band_of, middles, same_age
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError
from msltreg.families.timeline import Timeline

ENOUGH_AT_RISK = 10
_WINDOW_YEARS = {"age": 20, "duration": 5}
_WINDOW_EVENTS = 30
_FEWEST_WINDOW_EVENTS = {"age": 15, "duration": 5}
_OTHER_PHASE = {"age": 20, "duration": 11}  # deviances that chance seldom gives at any of a window's edges
_TAIL_ERROR = 0.15  # of the log rate
_MOSTLY_COVERED = 0.95
_SLOPE_PRECISION = 10.0  # a prior with SD 0.3 a year, which matters only where a handful of events would set the slope
_WORTH_KEEPING = (1 / 3, 0.05)  # the share of the data in an ordinary last band, and in a wide one
_ORDINARY_WIDTH = {"age": 10, "duration": 1}
_YEARS_FOR_A_SLOPE = 1  # a trend over weeks says nothing of the years that the tail spans
_TAIL_STEPS = 30
_MOST_CUTS = 300  # of a window, in the search for another phase


@dataclass(frozen=True, eq=False)
class BaselineSupport:
    """Where one stratum's baseline stands on its own: bands `first` up to, but not including, `end`."""

    first: int
    end: int
    exposure: FloatArray  # [band]
    spans: FloatArray  # [band]: the years that its rise is spread over
    centres: FloatArray  # [band]: of those years
    thin: IntArray  # the bands whose rise rests on very few people
    head: IntArray  # the bands that the curve before `first` is fitted to
    tail: IntArray  # the same, for the curve from `end` on
    outlasting: float = 1.0  # the share of stays that last until `end`, where the clock is duration

    @classmethod
    def of(
        cls, timeline: Timeline, edges: FloatArray, clock: str, tail_from: float | None, shrinkage: FloatArray | None
    ) -> "BaselineSupport":
        """Bands with a `shrinkage` were placed to follow the steps, and stand for as long as those inform."""
        low, high = timeline.start.min(), timeline.stop.max()
        first, end, enough = _extent(timeline, edges)
        events, exposure, spans = timeline.counts(edges), timeline.exposure(edges), _spans(timeline, edges)
        thin = np.flatnonzero((events > 0) & (exposure < spans * enough / 2))
        if shrinkage is not None:
            thin, end = thin[thin < end], int(band_of(np.array([last_followed(timeline)]), edges, "right")[0]) + 1
            spans = spans * shrinkage
        if tail_from is not None:
            end = int(band_holding(tail_from + SAME_AGE, edges))
            if end <= first or edges[end] > high or not same_age(edges[end], tail_from):
                raise ModelError(
                    f"tail_from must be a band's edge within the data, {low:g} to {high:g}, not {tail_from:g}."
                )
        bands = np.arange(first, end)
        centres = middles(np.clip(edges, low, high))
        if shrinkage is not None and edges[end] - low < _YEARS_FOR_A_SLOPE:
            centres = np.full_like(centres, centres[first])  # which leaves the curve level, as it is over duration
            crude = _Crude(events, exposure, centres, "duration")
        else:
            crude = _Crude(events, exposure, centres, clock)
        head, tail = (crude.nearest_phase(_window(way, events, spans, clock)) for way in (bands, bands[::-1]))
        outlasting = timeline.outlasting(edges[end]) if clock == "duration" else 1.0
        return cls(first, end, exposure, spans, crude.centres, thin, head, tail, outlasting)


def _extent(timeline: Timeline, edges: FloatArray) -> tuple[int, int, float]:
    """The first band with anyone at risk, the last edge with enough at risk, and how many that is."""
    at_risk = timeline.at_risk(edges)
    first = int(band_of(timeline.start.min(keepdims=True), edges, "left")[0])
    enough = _enough(at_risk)
    return first, int(np.flatnonzero(at_risk >= enough).max(initial=first + 1)), enough


def _enough(at_risk: FloatArray) -> float:
    return float(np.clip(at_risk.max() / 10, 1, ENOUGH_AT_RISK))


def last_followed(timeline: Timeline) -> float:
    """The last time with enough at risk; or the very last, if most of those who remain are seen to leave."""
    stops = np.unique(timeline.stop)
    at_risk = timeline.at_risk(stops)
    enough = _enough(at_risk)
    reach = stops[at_risk >= enough].max(initial=stops[0])
    return float(stops[-1] if 2 * timeline.left[timeline.stop >= reach].sum() >= enough else reach)


def ending_with_the_data(grid: BandGrid, strata: list[Timeline], clock: str) -> BandGrid:
    """The grid with an edge where people run out within a band, if the tail would otherwise replace much data."""
    reaches = [reach for timeline in strata if (reach := _reach(timeline, grid, clock)) is not None]
    if not reaches:
        return grid
    last = max(reaches)
    if clock == "age":  # in the rest of a wide band, the tail rises year by year
        reaches += np.arange(np.floor(last) + 1, grid.covering(last, last)[-1] - SAME_AGE)[:_TAIL_STEPS].tolist()
    return grid.divided(np.array(reaches))


def _reach(timeline: Timeline, grid: BandGrid, clock: str) -> float | None:
    edges = grid.covering(timeline.start.min(), timeline.stop.max())
    _, end, enough = _extent(timeline, edges)
    later = timeline.stop[timeline.stop > edges[end]]
    later = later[timeline.at_risk(later) >= enough]
    ends = np.where(later > edges[end] + 4, np.floor(later), np.floor(later * 100 + SAME_AGE) / 100)
    ends = ends[timeline.at_risk(ends) >= enough]  # with delayed entry, fewer may be at risk a little earlier
    if not len(ends):
        return None
    reach = ends.max()
    parts = np.array([edges[0], edges[end], max(reach, edges[end]), edges[-1]])
    share = max(amounts[1] / max(amounts.sum(), 1e-6) for amounts in (timeline.exposure(parts), timeline.counts(parts)))
    before, width = np.diff(edges)[end - 1 : end + 1]
    is_wide = width > _ORDINARY_WIDTH[clock] + SAME_AGE or width > max(1.5 * before, 1 + SAME_AGE)
    return float(reach) if share >= _WORTH_KEEPING[int(is_wide)] else None


def _spans(timeline: Timeline, edges: FloatArray) -> FloatArray:
    """Each band's width; or the time in it with anyone at risk, where that is much less. Nothing rises in the rest."""
    start, stop = np.sort(timeline.start), np.sort(timeline.stop)
    breaks = start[1:] > stop[:-1]  # sorted apart, so this finds the times with nobody at risk
    opens, closes = start[np.append(True, breaks)], stop[np.append(breaks, True)]
    covered, widths = np.diff(_time_since(opens, edges) - _time_since(closes, edges)), np.diff(edges)
    return np.where((covered > SAME_AGE) & (covered < _MOSTLY_COVERED * widths), covered, widths)


def _time_since(times: FloatArray, edges: FloatArray) -> FloatArray:
    """For sorted times, the sum of max(edge - time, 0) at each edge."""
    count = np.searchsorted(times, edges)
    return np.asarray(count * edges - np.append(0, np.cumsum(times))[count])


def _window(bands: IntArray, events: FloatArray, widths: FloatArray, clock: str) -> IntArray:
    """The first of these bands that together have enough years and enough events; or all."""
    enough = (np.cumsum(widths[bands]) >= _WINDOW_YEARS[clock] - SAME_AGE) & (
        np.cumsum(events[bands]) >= _WINDOW_EVENTS
    )
    enough[0] &= clock != "age"  # one band gives no slope
    return bands[: enough.argmax() + 1] if enough.any() else bands


class _Crude(NamedTuple):
    """Events and person-years by band, to judge whether one curve fits a window."""

    events: FloatArray
    exposure: FloatArray
    centres: FloatArray
    clock: str

    def nearest_phase(self, window: IntArray) -> IntArray:
        """The window without its far bands, if those follow another curve, as the acute phase of an illness does."""
        deviance, rate = self._fit(window)
        if deviance < _OTHER_PHASE[self.clock] + len(window) / 2:
            return window
        best, most = window, float(_OTHER_PHASE[self.clock])
        sizes = np.flatnonzero(np.cumsum(self.events[window])[:-1] >= _FEWEST_WINDOW_EVENTS[self.clock]) + 1
        if len(sizes) > _MOST_CUTS:  # as with daily bands; the near cuts matter most
            sizes = sizes[np.unique(np.geomspace(1, len(sizes), _MOST_CUTS).astype(int)) - 1]
        for size in sizes[sizes > int(self.clock == "age")]:
            near, own_rate = self._fit(window[:size])
            gain = deviance - near - self._fit(window[size:])[0]
            if gain > most and abs(np.log(own_rate / rate)) > _TAIL_ERROR:
                best, most = window[:size], gain
        return window if best is window else self.nearest_phase(best)

    def _fit(self, bands: IntArray) -> tuple[float, float]:
        """The Poisson deviance of the curve through these bands, and its rate in the first of them."""
        bands = bands[self.exposure[bands] > 0]
        events, exposure, centres = self.events[bands], self.exposure[bands], self.centres[bands]
        if not events.any():
            return 0.0, 1e-300
        rates = np.maximum(
            gompertz((events / exposure)[None], exposure, centres, centres, self.clock == "age")[0], 1e-300
        )
        seen = events > 0
        return float(2 * events[seen] @ np.log(events[seen] / (rates * exposure)[seen])), float(rates[0])


def gompertz(rates: FloatArray, exposure: FloatArray, ages: FloatArray, at: FloatArray, sloped: bool) -> FloatArray:
    """[draw, at]: a Poisson regression of each draw's band rates on age, weighted by the person-years in each band."""
    counts = rates * exposure
    centre = np.average(ages, weights=exposure)
    total = counts.sum(axis=1, keepdims=True)
    x = ages - centre
    slope = np.zeros((len(rates), 1))
    for _ in range(40 if sloped else 0):  # Newton's method on the slope, with the level profiled out
        shares = exposure * np.exp(slope * x)
        shares /= shares.sum(axis=1, keepdims=True)
        mean = shares @ x[:, None]
        gradient = counts @ x[:, None] - total * mean - _SLOPE_PRECISION * slope
        step = gradient / (total * (shares @ x[:, None] ** 2 - mean**2) + _SLOPE_PRECISION)
        slope += np.clip(step, -0.1, 0.1)
        if np.abs(step).max() < 1e-13:
            break
    return np.asarray(total / (np.exp(slope * x) @ exposure[:, None]) * np.exp(slope * (at - centre)))
