"""The test of proportional hazards from Schoenfeld residuals (Grambsch and Therneau), as an exact score test."""

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg.families.cox.regression import CoxRegression
from msltreg.inference.survey import SamplingDesign

TRANSFORMS = ("identity", "log", "rank")


def trend_tests(
    regression: CoxRegression, parameters: FloatArray, transform: str, sampling: SamplingDesign | None
) -> list[tuple[str, float, int]]:
    """For each term, and for all: the statistic and degrees of freedom of adding its product with g(time).

    The score of that product is the sum of the Schoenfeld residuals times g. `sampling` gives a sandwich variance.
    """
    from scipy.stats import rankdata

    likelihood, times = regression.whole, regression.sets.times[regression.sets.time]
    g = {"identity": np.asarray, "log": np.log, "rank": rankdata}[transform](times)
    g = (g - g.mean())[:, None]
    plain, cross, trend = (likelihood.weighted_information(parameters, g**power) for power in range(3))
    explained = np.linalg.solve(plain, cross)
    scores = regression.by_person(likelihood.residuals(parameters, g)) - regression.scores(parameters) @ explained
    variance = trend - cross @ explained
    if sampling is not None:
        spread = sampling.deviations(scores) if sampling.is_survey else scores
        variance = spread.T @ spread
    kept = regression.basis.any(axis=1)
    to_columns, terms = np.linalg.inv(regression.basis[kept]), np.array([c.term for c in regression.coefficients])[kept]
    score, variance = scores.sum(axis=0) @ to_columns, to_columns.T @ variance @ to_columns
    chosen = {str(term): terms == term for term in terms} | {"all": np.ones(len(terms), dtype=bool)}
    return [
        (term, float(score[at] @ np.linalg.pinv(variance[at][:, at]) @ score[at]), int(at.sum()))
        for term, at in chosen.items()
    ]
