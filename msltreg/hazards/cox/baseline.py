"""Rates from a Cox fit: the baseline's rise across each band, and a fitted tail where the data run out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msltreg.arrays import BoolArray, FloatArray, IntArray
from msltreg.data.splitting import BandGrid, band_of, middles
from msltreg.errors import ModelError, listing
from msltreg.hazards.cox.partial import Rows
from msltreg.hazards.design import Design
from msltreg.hazards.loglinear import at_ages, empty_groups, held, supported_matrix
from msltreg.hazards.regression import Predict, Predictor
from msltreg.hazards.targets import Groups, Targets
from msltreg.lifetable.schedule import Caveat
from msltreg.states import arrow
from msltreg.storable import storable

ENOUGH_AT_RISK = 10
_WINDOW_YEARS = {"age": 20, "duration": 5}
_WINDOW_EVENTS = 30
_MOSTLY_COVERED = 0.95
_FEW_STAYS = 0.05
_SLOPE_PRECISION = 10.0  # a prior with SD 0.3 a year, which matters only where a handful of events would set the slope


@storable("cox_support")
@dataclass(frozen=True, eq=False)
class Support:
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
    def of(cls, rows: Rows, edges: FloatArray, clock: str, tail_from: float | None) -> "Support":
        start, stop = np.sort(rows.start), np.sort(rows.stop)
        at_risk = np.searchsorted(start, edges) - np.searchsorted(stop, edges)
        exposure = np.diff(_lived_before(start, edges) - _lived_before(stop, edges))
        exposure[exposure < 1e-6] = 0
        first = int(band_of(start[:1], edges, "left")[0])
        enough = np.clip(at_risk.max() / 10, 1, ENOUGH_AT_RISK)
        end = int(np.flatnonzero(at_risk >= enough).max(initial=first + 1))
        if tail_from is not None:
            end = int(np.searchsorted(edges, tail_from + 1e-9, side="right") - 1)
            if end <= first or edges[end] > stop[-1] or abs(edges[end] - tail_from) > 1e-6:
                raise ModelError(
                    f"tail_from must be a band's edge within the data, {start[0]:g} to {stop[-1]:g}, not {tail_from:g}."
                )
        events = np.bincount(band_of(rows.stop[rows.event], edges, "right"), minlength=len(exposure))
        bands, spans = np.arange(first, end), _spans(start, stop, edges)
        thin = np.flatnonzero((events > 0) & (exposure < spans * enough / 2))
        head, tail = (_window(way, events, spans, clock) for way in (bands, bands[::-1]))
        return cls(first, end, exposure, spans, middles(np.clip(edges, start[0], stop[-1])), thin, head, tail)


def _spans(start: FloatArray, stop: FloatArray, edges: FloatArray) -> FloatArray:
    """Each band's width; or the time in it with anyone at risk, where that is much less. Nothing rises in the rest."""
    breaks = start[1:] > stop[:-1]  # sorted apart, so this finds the times with nobody at risk
    opens, closes = start[np.append(True, breaks)], stop[np.append(breaks, True)]
    covered, widths = np.diff(_lived_before(opens, edges) - _lived_before(closes, edges)), np.diff(edges)
    return np.where((covered > 1e-6) & (covered < _MOSTLY_COVERED * widths), covered, widths)


def _lived_before(times: FloatArray, edges: FloatArray) -> FloatArray:
    """For sorted times, the sum of max(edge - time, 0) at each edge."""
    count = np.searchsorted(times, edges)
    return np.asarray(count * edges - np.append(0, np.cumsum(times))[count])


def _window(bands: IntArray, events: IntArray, widths: FloatArray, clock: str) -> IntArray:
    """The first of these bands that together have enough years and enough events; or all."""
    enough = (np.cumsum(widths[bands]) >= _WINDOW_YEARS[clock] - 1e-6) & (np.cumsum(events[bands]) >= _WINDOW_EVENTS)
    return bands[: enough.argmax() + 1] if enough.any() else bands


def gompertz(rates: FloatArray, exposure: FloatArray, ages: FloatArray, at: FloatArray, sloped: bool) -> FloatArray:
    """[draw, at]: a Poisson regression of each draw's band rates on age, weighted by the person-years in each band."""
    counts, centre = rates * exposure, np.average(ages, weights=exposure)
    total, x, slope = counts.sum(axis=1, keepdims=True), ages - centre, np.zeros((len(rates), 1))
    for _ in range(40 * sloped):  # Newton's method on the slope, with the level profiled out
        shares = exposure * np.exp(slope * x)
        shares /= shares.sum(axis=1, keepdims=True)
        mean = shares @ x[:, None]
        gradient = counts @ x[:, None] - total * mean - _SLOPE_PRECISION * slope
        step = gradient / (total * (shares @ x[:, None] ** 2 - mean**2) + _SLOPE_PRECISION)
        slope += np.clip(step, -0.1, 0.1)
        if np.abs(step).max() < 1e-13:
            break
    return np.asarray(total / (np.exp(slope * x) @ exposure[:, None]) * np.exp(slope * (at - centre)))


@storable("cox")
@dataclass(frozen=True, eq=False)
class CoxRates(Predictor):
    """Parameters are the coefficients, then each stratum's rise of the cumulative baseline in each band."""

    design: Design
    clock: str
    bands: BandGrid  # of age
    baseline_edges: FloatArray  # on the clock
    duration_edges: FloatArray | None
    strata: Groups
    support: tuple[Support, ...]

    @property
    def variables(self) -> list[str]:
        return [*self.design.formula.variables(), *self.strata.by]

    def edges(self, first: float, last: float) -> FloatArray:
        return self.bands.covering(first, last)

    def durations(self) -> FloatArray | None:
        return None if self.duration_edges is None else self.duration_edges[:-1]

    def bind(self, targets: Targets, starts: FloatArray, durations: FloatArray) -> Predict:
        ages, stays = self.bands.midpoints(starts), held(self.duration_edges, durations)
        matrix, seen = supported_matrix(self.design, targets, ages, stays)
        stratum, k = self._strata_of(targets), self.design.size - 1
        times, band = self._on_clock(ages, stays)

        def predict(parameters: FloatArray) -> FloatArray:
            rises = parameters[:, k:].reshape(len(parameters), len(self.support), -1)
            by_stratum = [
                self._extended(rises[:, n] / own.spans, own, band, times) for n, own in enumerate(self.support)
            ]
            baseline = np.stack(by_stratum, axis=-1).swapaxes(0, 1)[..., stratum]  # [time, draw, unit]
            ratios = np.exp(np.minimum(parameters[:, :k] @ matrix[:, :, 1:], 300)) * seen
            return np.asarray(ratios * (baseline if self.clock == "age" else baseline[:, None]))[None]

        return predict

    def _extended(self, rates: FloatArray, support: Support, band: IntArray, times: FloatArray) -> FloatArray:
        result = rates[:, np.clip(band, 0, rates.shape[1] - 1)]
        for outside, window in ((band < support.first, support.head), (band >= support.end, support.tail)):
            if outside.any():
                fitted = (rates[:, window], support.exposure[window], support.centres[window])
                result[:, outside] = gompertz(*fitted, times[outside], sloped=self.clock == "age")
        return result

    def _strata_of(self, targets: Targets) -> IntArray:
        return self.strata.of_rows(targets.frame, f"The Cox model of {arrow(self.transitions[0])!r}")

    def _on_clock(self, ages: FloatArray, stays: FloatArray | None) -> tuple[FloatArray, IntArray]:
        """The times at which the baseline is read, and their bands."""
        times = ages if self.clock == "age" or stays is None else stays
        return times, np.searchsorted(self.baseline_edges, times) - 1

    def caveats(self, targets: Targets, starts: FloatArray, durations: FloatArray) -> list[Caveat]:
        ages, stays = self.bands.midpoints(starts), held(self.duration_edges, durations)
        origin = self.transitions[0][0]
        caveats = empty_groups(self.design, origin, targets, starts, ages, stays)
        for number in np.unique(self._strata_of(targets)):
            for message, affected in self._weaknesses(self.support[number], *self._on_clock(ages, stays)):
                if self.clock == "age":
                    caveats += at_ages(message, origin, starts, affected)
                elif affected.any():  # from the first age at which a stay can have lasted that long
                    caveats.append(Caveat(message, origin, float(starts[0] + durations[affected][0])))
        return list(dict.fromkeys(caveats))

    def _weaknesses(self, support: Support, times: FloatArray, band: IntArray) -> Iterator[tuple[str, BoolArray]]:
        """Each way in which a baseline can rest on few people, and the times at which this one does."""
        subject, edges, scale = repr(arrow(self.transitions[0])), self.baseline_edges, self.clock
        curve = "a Gompertz curve" if self.clock == "age" else "a constant rate"

        def takes_over(window: IntArray) -> str:
            span = f"{edges[window.min()]:g} to {edges[window.max() + 1]:g}"
            return f"so {curve} fitted to the Cox baseline from {span} takes over there."

        before, after = band < support.first, band >= support.end
        first, end = edges[support.first], edges[support.end]
        yield f"Nobody is at risk of {subject} before {scale} {first:g}, {takes_over(support.head)}", before
        if self.clock == "age" or support.outlasting > _FEW_STAYS:
            yield f"Few or none are at risk of {subject} after {scale} {end:g}, {takes_over(support.tail)}", after
        gaps = ~before & ~after & np.isin(band, np.flatnonzero(support.exposure == 0))
        message = (
            f"Nobody is at risk of {subject} around {scale} {listing(np.unique(times[gaps]), 4)}, so its Cox rate "
            "there is 0. Poisson would bridge the gap."
        )
        yield message, gaps
        thin = ~before & ~after & np.isin(band, support.thin)
        message = (
            f"Very few are at risk of {subject} around {scale} {listing(np.unique(times[thin]), 4)}, so single "
            "events make its Cox rate there very high. Start the table later, or use wider bands or Poisson."
        )
        yield message, thin
