"""A Cox baseline kept as its jumps at the event times, from which tables take the product integral."""

from dataclasses import dataclass

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import band_holding, band_of
from msltreg._core.arrays import FloatArray
from msltreg._core.notes import Note
from msltreg.estimation.regression import summing
from msltreg.families.base import Predict, Predictor
from msltreg.families.cox.baseline import CoxRates
from msltreg.families.loglinear import at_ages, empty_groups
from msltreg.formula.prediction_rows import PredictionRows
from msltreg.lifetable.schedule import Caveat


@dataclass(frozen=True, eq=False)
class CoxJumps(Predictor):
    """Parameters are the coefficients, then each stratum's jump of the cumulative baseline at each of `times`."""

    times: FloatArray  # the distinct ages at which somebody made the move
    banded: CoxRates  # the same fit in the default bands, for the checks that compare rates with the data

    @property
    def variables(self) -> list[str]:
        return self.banded.variables

    def edges(self, first: float, last: float) -> FloatArray:
        return self.banded.edges(first, last)

    def jump_ages(self) -> FloatArray:
        return self.times

    def _jumps(self, parameters: FloatArray) -> FloatArray:
        """[draw, stratum, time]."""
        return parameters[:, self.banded.design.size - 1 :].reshape(len(parameters), -1, len(self.times))

    def bind(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        predict, edges = self.banded.bind(prediction_rows, starts, durations), self.banded.baseline_edges
        to_bands = summing(band_of(self.times, edges, "right"), len(edges) - 1)

        def from_jumps(parameters: FloatArray) -> FloatArray:
            rises = (to_bands @ self._jumps(parameters).reshape(-1, len(self.times)).T).T
            coefficients = parameters[:, : self.banded.design.size - 1]
            return predict(np.hstack([coefficients, rises.reshape(len(parameters), -1)]))

        return from_jumps

    def bind_jumps(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        ratios = self.banded.bind_ratios(prediction_rows, starts, durations)
        stratum = self.banded.strata_of(prediction_rows)
        ends = np.append(starts[1:], np.inf)
        time = np.minimum(np.searchsorted(self.times, ends), len(self.times) - 1)
        is_event = (self.times[time] == ends)[:, None, None]

        def predict(parameters: FloatArray) -> FloatArray:
            baseline = np.moveaxis(self._jumps(parameters)[..., time], -1, 0) * is_event  # [band, draw, stratum]
            return np.asarray(ratios(parameters) * baseline[..., stratum])[None]

        return predict

    def caveats(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> list[Caveat]:
        banded, origin = self.banded, self.transitions[0][0]
        caveats = empty_groups(banded.design, origin, prediction_rows, starts, banded.bands.midpoints(starts), None)
        band = band_holding(starts, banded.baseline_edges)
        for number in np.unique(banded.strata_of(prediction_rows)):
            support = banded.support[number]
            weak = np.union1d(support.thin, np.flatnonzero(support.exposure == 0))
            affected = (band < support.first) | (band >= support.end) | np.isin(band, weak)
            for run in at_ages("", origin, starts, affected):
                message = Note(
                    "few_at_risk_of_jumps",
                    "Few or none are at risk of {move!r} from age {first:g} to {last:g}. With bands='events' nobody "
                    "makes that move there unless somebody in the data did, and a single event moves many. Keep `ages` "
                    "clear of that stretch, or use Poisson.",
                    move=fact.move(self.transitions[0]),
                    first=run.first,
                    last=min(run.last, starts[-1]),
                )
                caveats.append(run._replace(message=message))
        return list(dict.fromkeys(caveats))
