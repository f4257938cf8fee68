"""The covariance of all parameters together: from the model, by person, or from a survey's design.

To first order the error of the estimate is `bread` times the total of the people's scores. The three kinds differ only
in the variance that they give that total.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg.estimation.optimum import Optimum
from msltreg.inference.survey import SamplingDesign


class _Linearised(NamedTuple):
    """One optimum's error, to first order in the people's scores."""

    bread: FloatArray  # [parameter, score]
    model_variances: list[FloatArray]  # a block for the coefficients, then one for each baseline
    influences: list[Callable[[], Any]]  # the baselines' scores, [person, score]


def _linearise(optimum: Optimum) -> _Linearised:
    from scipy.linalg import block_diag

    group = optimum.group
    lifts, direct, baselines = [], [], []
    for regression, part in zip(group.regressions, group.parts, strict=True):
        errors = regression.baseline_errors(group.offset[part])
        slope = np.zeros((0, part.stop - part.start)) if errors is None else errors.slope
        lifts += [group.span[part], slope @ group.span[part]]
        direct.append(np.eye(sum(slope.shape))[:, slope.shape[1] :])
        baselines += [] if errors is None else [errors]
    bread = np.hstack([np.vstack(lifts) @ np.linalg.inv(optimum.information), block_diag(*direct)])
    return _Linearised(bread, [optimum.information, *(b.variance for b in baselines)], [b.influence for b in baselines])


def covariance(optima: list[Optimum], sampling: SamplingDesign | None) -> FloatArray:
    """Model-based without `sampling`."""
    from scipy.linalg import block_diag

    if not optima:
        return np.zeros((0, 0))
    parts = [_linearise(optimum) for optimum in optima]
    if sampling is None:
        meat = block_diag(*(block for part in parts for block in part.model_variances))
    else:
        scores = []
        for optimum, part in zip(optima, parts, strict=True):
            scores += [optimum.group.scores(), *(influence() for influence in part.influences)]
        scores = [sampling.deviations(block) for block in scores] if sampling.is_survey else scores
        meat = np.block([[_dense(left.T @ right) for right in scores] for left in scores])
    bread = block_diag(*(part.bread for part in parts))
    return np.asarray(bread @ meat @ bread.T)


def _dense(matrix: Any) -> FloatArray:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


def square_root(matrix: FloatArray) -> FloatArray:
    """[direction, parameter]: rows whose outer products add up to a covariance matrix, as few as its rank."""
    se = np.sqrt(np.maximum(np.diag(matrix), 0))
    scale = np.where(se > 0, se, np.inf)
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    kept = values > 1e-12
    # Signs are fixed, so that a seed gives the same draws whichever LAPACK found the vectors.
    vectors = vectors[:, kept] * np.sign(np.cos(np.arange(len(se))) @ vectors[:, kept])
    return np.asarray((vectors * np.sqrt(values[kept])).T * se)
