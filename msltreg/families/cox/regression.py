"""One transition's Cox regression, with the errors of its baseline."""

from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.ages import band_of, split
from msltreg._core.arrays import FloatArray
from msltreg._core.grouping import incidence
from msltreg._core.states import Transition
from msltreg.estimation.libraries import CoefficientErrors, named_columns
from msltreg.estimation.regression import BaselineErrors, Regression, TrendTest, coefficients_of, summing
from msltreg.families.cox.partial import PartialLikelihood, RiskPeriods, RiskSets
from msltreg.formula.design import Design
from msltreg.formula.prediction_rows import Groups
from msltreg.inference.survey import SamplingDesign

_QUICK_FOR_LIFELINES = 500  # rows; with delayed entry its time grows with their square


class CoxRegression(Regression):
    """The design's first column is the intercept. It only centres the others; the baseline takes its place."""

    has_trend_tests = True

    def __init__(
        self,
        transition: Transition,
        rows: RiskPeriods,
        frame: pd.DataFrame,
        design: Design,
        strata: Groups,
        edges: FloatArray,
        n_people: int,
        penalty: float,
    ) -> None:
        self.rows, self.frame = rows, frame
        self.design = design
        self.strata = strata
        self.n_people = n_people
        self.transitions = (transition,)
        self.sets = RiskSets(rows)
        self.coefficients, self.basis = coefficients_of(design, transition, penalty)[1:], design.basis[1:, 1:]
        self.band = self.sets.strata * (len(edges) - 1) + band_of(self.sets.times, edges, "right")  # of each time
        self.to_bands = summing(self.band, len(strata.levels) * (len(edges) - 1))
        self.library = "lifelines"
        self.library_is_quick = bool(self.coefficients) and len(frame) <= _QUICK_FOR_LIFELINES
        self.largest_batch = int(np.clip(300_000 // len(frame), 8, 64))

    def likelihood(self, weights: FloatArray) -> PartialLikelihood:
        return PartialLikelihood.of(self.sets, self.to_bands, weights)

    @property
    def whole(self) -> PartialLikelihood:
        return self.likelihood(np.ones((self.n_people, 1)))

    def by_person(self, by_row: FloatArray) -> FloatArray:
        return np.asarray(summing(self.sets.rows.person, self.n_people) @ by_row)

    def scores(self, parameters: FloatArray) -> FloatArray:
        return self.by_person(self.whole.residuals(parameters))

    def baseline_errors(self, parameters: FloatArray) -> BaselineErrors:
        """A step is D / S. It gains 1 / S from each event, and loses D / S² for each unit of risk in its risk set."""
        sets, likelihood = self.sets, self.whole
        steps, totals = (array[:, 0] for array in likelihood.breslow(parameters[None]))
        risk = likelihood.risk(parameters[None])
        loss = steps / totals

        def influence() -> Any:
            bands, first_times = np.unique(self.band, return_index=True)  # only bands with events have an error
            edges = np.append(first_times, len(self.band)).astype(float)
            pieces = split(sets.enter.astype(float), sets.leave.astype(float), edges)
            cumulative = np.append(0, np.cumsum(loss))
            lost = risk[pieces.row, 0] * (cumulative[pieces.stop.astype(int)] - cumulative[pieces.start.astype(int)])
            gained = sets.rows.weights[sets.events] / totals[sets.time]
            person = np.append(sets.rows.person[sets.events], sets.rows.person[pieces.row])
            band = np.append(self.band[sets.time], bands[pieces.band])
            return incidence(np.append(gained, -lost), person, band, (self.n_people, self.to_bands.shape[0]))

        slope = -self.to_bands @ (sets.sums(parameters[None]).at_risk(risk * sets.rows.matrix) * loss[:, None])
        variance = incidence(loss, self.band, self.band, (len(slope), len(slope)))
        return BaselineErrors(influence, variance, slope)

    def trend_tests(self, parameters: FloatArray, transform: str, sampling: SamplingDesign | None) -> list[TrendTest]:
        """Grambsch and Therneau's, as an exact score test. With `sampling` the score's variance is the sandwich.

        The score of a term's product with g(time) is the sum of its Schoenfeld residuals times g.
        """
        from scipy.stats import rankdata

        likelihood = self.whole
        times = self.sets.times[self.sets.time]
        g = {"identity": np.asarray, "log": np.log, "rank": rankdata}[transform](times)
        g = (g - g.mean())[:, None]
        plain, cross, trend = (likelihood.weighted_information(parameters, g**power) for power in range(3))
        explained = np.linalg.solve(plain, cross)
        scores = self.by_person(likelihood.residuals(parameters, g)) - self.scores(parameters) @ explained
        variance = trend - cross @ explained
        if sampling is not None:
            spread = sampling.deviations(scores) if sampling.is_survey else scores
            variance = spread.T @ spread
        kept = self.basis.any(axis=1)
        to_columns = np.linalg.inv(self.basis[kept])
        terms = np.array([c.term for c in self.coefficients])[kept]
        score, variance = scores.sum(axis=0) @ to_columns, to_columns.T @ variance @ to_columns
        # A column called "all" is quoted, as a formula may quote it, to tell it from the test of all terms.
        chosen = {"Q('all')" if term == "all" else str(term): terms == term for term in terms}
        chosen["all"] = np.ones(len(terms), dtype=bool)
        return [
            (term, float(score[at] @ np.linalg.pinv(variance[at][:, at]) @ score[at]), int(at.sum()))
            for term, at in chosen.items()
        ]

    def fit_library(self, start: FloatArray | None) -> tuple[FloatArray, Any]:
        from msltreg.families.cox.lifelines_fit import fit_lifelines, replace_baseline, set_null_likelihood

        columns, basis = named_columns(self.design, self.frame)
        columns, basis = columns.iloc[:, 1:], basis[1:, 1:]
        fitter = fit_lifelines(self.rows, columns, self.strata, None if start is None else basis @ start)
        parameters = np.linalg.solve(basis, fitter.params_.to_numpy())
        steps = self.whole.breslow(parameters[None])[0][:, 0] * np.exp(self.rows.matrix.mean(axis=0) @ parameters)
        replace_baseline(fitter, self.sets, steps, self.strata)
        set_null_likelihood(fitter, float(self.whole.evaluate(np.zeros((1, len(parameters))))[0][0]))
        return parameters, fitter

    def for_users(self, result: Any, errors: CoefficientErrors | None) -> Any:
        from msltreg.families.cox.lifelines_fit import for_users

        return for_users(result, self.design, errors)
