"""Predictions from regressions in discrete time, whose steps start at a table's first age."""

from dataclasses import dataclass, field

import numpy as np

from msltreg._core.ages import SAME_AGE, band_holding
from msltreg._core.arrays import FloatArray, round_ages
from msltreg._core.limits import check_limit
from msltreg._core.states import Transition
from msltreg.families.base import Predict, Predictor
from msltreg.families.loglinear import empty_groups, log_linear_rates
from msltreg.formula.design import Design
from msltreg.formula.prediction_rows import PredictionRows
from msltreg.lifetable.schedule import Caveat, leaving_origin


@dataclass(frozen=True, eq=False)
class _Stepwise(Predictor):
    """Regressions on the age at the start of each step."""

    step: float = field()  # without the base class's default
    designs: tuple[Design, ...]

    @property
    def variables(self) -> list[str]:
        return [name for design in self.designs for name in design.formula.variables()]

    def edges(self, first: float, last: float) -> FloatArray:
        check_limit("age bands", (last - first) / self.step, "Use a longer step.")
        return round_ages(first + self.step * np.arange(np.floor((last - first) / self.step + SAME_AGE) + 2))

    def caveats(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> list[Caveat]:
        return [
            caveat
            for design, (origin, _) in zip(self.designs, self.transitions, strict=True)
            for caveat in empty_groups(design, origin, prediction_rows, starts, self._ages(starts))
        ]

    def _ages(self, starts: FloatArray) -> FloatArray:
        """The first age of the step in which each band begins."""
        edges = self.edges(starts[0], starts[-1])
        return edges[band_holding(starts + SAME_AGE, edges)]

    def _odds(self, prediction_rows: PredictionRows, starts: FloatArray) -> Predict:
        return log_linear_rates(self.designs, prediction_rows, [self._ages(starts)] * len(self.designs))


@dataclass(frozen=True, eq=False)
class StepProbabilities(_Stepwise):
    """The probabilities of each move within a step, from a multinomial logit for each origin."""

    gives_probabilities = True

    def bind(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        predict_odds = self._odds(prediction_rows, starts)

        def predict(parameters: FloatArray) -> FloatArray:
            odds = predict_odds(parameters)
            return np.asarray(odds / (1 + leaving_origin(self.transitions, odds)))

        return predict


@dataclass(frozen=True, eq=False)
class BinaryRates(_Stepwise):
    """-log(1 - p) / step, which is log(1 + odds) / step under the logit."""

    link: str

    def ratio_kind(self, transition: Transition) -> str:
        return "odds ratio" if self.link == "logit" else "hazard ratio"

    def bind(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        predict_odds = self._odds(prediction_rows, starts)
        hazard = np.log1p if self.link == "logit" else np.positive
        return lambda parameters: hazard(predict_odds(parameters)) / self.step
