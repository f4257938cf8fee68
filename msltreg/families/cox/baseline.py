"""Rates from a Cox fit: the baseline's rise across each band, and a fitted tail where the data run out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import BandGrid, band_holding
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.notes import Note, phrase
from msltreg._core.states import arrow
from msltreg.families.base import Predict, Predictor
from msltreg.families.cox.support import BaselineSupport, gompertz
from msltreg.families.loglinear import at_ages, empty_groups, held, supported_matrix, wide_bands_of
from msltreg.formula.design import Design
from msltreg.formula.prediction_rows import Groups, PredictionRows
from msltreg.lifetable.schedule import Caveat, WideBands

_FEW_STAYS = 0.05


@dataclass(frozen=True, eq=False)
class CoxRates(Predictor):
    """Parameters are the coefficients, then each stratum's rise of the cumulative baseline in each band."""

    design: Design
    clock: str
    bands: BandGrid  # of age
    baseline_edges: FloatArray  # on the clock
    duration_edges: FloatArray | None
    strata: Groups
    support: tuple[BaselineSupport, ...]

    @property
    def variables(self) -> list[str]:
        return [*self.design.formula.variables(), *self.strata.by]

    def edges(self, first: float, last: float) -> FloatArray:
        return self.bands.covering(first, last)

    def durations(self) -> FloatArray | None:
        return None if self.duration_edges is None else self.duration_edges[:-1]

    def bind(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        ages, stays = self.bands.midpoints(starts), held(self.duration_edges, durations)
        ratios = self.bind_ratios(prediction_rows, starts, durations)
        stratum = self.strata_of(prediction_rows)
        k = self.design.size - 1
        times, band = self._on_clock(ages, stays)

        def predict(parameters: FloatArray) -> FloatArray:
            rises = parameters[:, k:].reshape(len(parameters), len(self.support), -1)
            by_stratum = [
                self._extended(rises[:, n] / own.spans, own, band, times) for n, own in enumerate(self.support)
            ]
            baseline = np.stack(by_stratum, axis=-1).swapaxes(0, 1)[..., stratum]  # [time, draw, unit]
            return np.asarray(ratios(parameters) * (baseline if self.clock == "age" else baseline[:, None]))[None]

        return predict

    def bind_ratios(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        """As `bind`, for the hazard ratios against the baseline: [duration, band, draw, unit]."""
        ages, stays = self.bands.midpoints(starts), held(self.duration_edges, durations)
        matrix, seen = supported_matrix(self.design, prediction_rows, ages, stays)
        k = self.design.size - 1
        return lambda parameters: np.exp(np.minimum(parameters[:, :k] @ matrix[:, :, 1:], 300)) * seen

    def _extended(self, rates: FloatArray, support: BaselineSupport, band: IntArray, times: FloatArray) -> FloatArray:
        result = rates[:, np.clip(band, 0, rates.shape[1] - 1)]
        for outside, window in ((band < support.first, support.head), (band >= support.end, support.tail)):
            if outside.any():
                fitted = (rates[:, window], support.exposure[window], support.centres[window])
                result[:, outside] = gompertz(*fitted, times[outside], sloped=self.clock == "age")
        return result

    def strata_of(self, prediction_rows: PredictionRows) -> IntArray:
        return self.strata.of_rows(prediction_rows.frame, f"The Cox model of {arrow(self.transitions[0])!r}")

    def _on_clock(self, ages: FloatArray, stays: FloatArray | None) -> tuple[FloatArray, IntArray]:
        """The times at which the baseline is read, and their bands."""
        times = ages if self.clock == "age" or stays is None else stays
        return times, band_holding(times, self.baseline_edges)

    def wide_bands(self, starts: FloatArray) -> list[WideBands]:
        return wide_bands_of(self, starts, by_person_years=self.clock != "age")

    def caveats(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> list[Caveat]:
        ages, stays = self.bands.midpoints(starts), held(self.duration_edges, durations)
        origin = self.transitions[0][0]
        caveats = empty_groups(self.design, origin, prediction_rows, starts, ages, stays)
        for number in np.unique(self.strata_of(prediction_rows)):
            for message, affected in self._weaknesses(self.support[number], *self._on_clock(ages, stays)):
                if self.clock == "age":
                    caveats += at_ages(message, origin, starts, affected)
                elif affected.any():  # from the first age at which a stay can have lasted that long
                    caveats.append(Caveat(message, origin, float(starts[0] + durations[affected][0])))
        return list(dict.fromkeys(caveats))

    def _weaknesses(
        self, support: BaselineSupport, times: FloatArray, band: IntArray
    ) -> Iterator[tuple[str, BoolArray]]:
        """Each way in which a baseline can rest on few people, and the times at which this one does."""
        move, clock, edges = fact.move(self.transitions[0]), self.clock, self.baseline_edges

        def instead(window: IntArray) -> Note:
            return phrase(
                "so {curve} fitted to the Cox baseline hazard from {first:g} to {last:g} is used there instead",
                curve="a Gompertz curve" if clock == "age" else "a constant rate",
                first=edges[window.min()],
                last=edges[window.max() + 1],
            )

        before, after = band < support.first, band >= support.end
        message = Note(
            "cox_baseline_before_data", "Nobody is at risk of {move!r} before {clock} {time:g}, {instead}.",
            move=move, clock=clock, time=edges[support.first], instead=instead(support.head),
        )  # fmt: skip
        yield message, before
        if clock == "age" or support.outlasting > _FEW_STAYS:
            message = Note(
                "cox_baseline_beyond_data", "Few or none are at risk of {move!r} after {clock} {time:g}, {instead}.",
                move=move, clock=clock, time=edges[support.end], instead=instead(support.tail),
            )  # fmt: skip
            yield message, after
        gaps = ~before & ~after & np.isin(band, np.flatnonzero(support.exposure == 0))
        message = Note(
            "cox_baseline_gap",
            "Nobody is at risk of {move!r} around {clock} {times}, so its Cox rate there is 0. Use wider bands, or "
            "ms.Poisson with a smooth term, which estimates the rate from either side.",
            move=move, clock=clock, times=fact.several(np.unique(times[gaps]), most=4),
        )  # fmt: skip
        yield message, gaps
        thin = ~before & ~after & np.isin(band, support.thin)
        message = Note(
            "cox_baseline_thin",
            "Very few are at risk of {move!r} around {clock} {times}, so single events make its Cox rate there very "
            "high. Start the table later, use wider bands, or fit ms.Poisson with a smooth term.",
            move=move, clock=clock, times=fact.several(np.unique(times[thin]), most=4),
        )  # fmt: skip
        yield message, thin
