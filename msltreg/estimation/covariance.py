"""The covariance of all parameters together: from the model, by person, or from a survey's design.

To first order the error of the estimate is `bread` times the total of the people's scores. The three kinds differ only
in the variance that they give that total.

A baseline's rise over a band without events is 0 and has no error. Very narrow bands are mostly of that kind, so a
large covariance leaves them out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import ModelError
from msltreg.estimation.optimum import Optimum
from msltreg.estimation.regression import summing
from msltreg.inference.survey import SamplingDesign

_MOST_KEPT_WHOLE = 1_000  # parameters
_MOST_VARYING = 8_000  # half a gigabyte
_DENSE_ENOUGH = 0.1  # the share of entries from which a dense product is the quicker


class _Linearised(NamedTuple):
    """One optimum's error, to first order in the people's scores."""

    bread: Any  # sparse [parameter, score]
    model_variances: list[Any]  # a block for the coefficients, then one for each baseline
    influences: list[Callable[[], Any]]  # the baselines' scores, [person, score]


def _linearise(optimum: Optimum) -> _Linearised:
    from scipy import sparse

    group = optimum.group
    lifts, direct, baselines = [], [], []
    for regression, part in zip(group.regressions, group.parts, strict=True):
        errors = regression.baseline_errors(group.offset[part])
        slope = np.zeros((0, part.stop - part.start)) if errors is None else errors.slope
        lifts += [group.span[part], slope @ group.span[part]]
        direct += [np.zeros(slope.shape[1], dtype=bool), np.ones(len(slope), dtype=bool)]
        baselines += [] if errors is None else [errors]
    through_coefficients = sparse.csr_array(np.vstack(lifts) @ np.linalg.inv(optimum.information))
    is_baseline = np.concatenate(direct)
    own = summing(np.flatnonzero(is_baseline), len(is_baseline))
    bread = sparse.hstack([through_coefficients, own], format="csr")
    return _Linearised(bread, [optimum.information, *(b.variance for b in baselines)], [b.influence for b in baselines])


def may_vary(estimate: FloatArray, is_baseline: BoolArray) -> IntArray:
    """The positions of all parameters but the baselines' rises that are 0."""
    return np.flatnonzero(~is_baseline | (estimate != 0))


def covered(estimate: FloatArray, is_baseline: BoolArray) -> IntArray:
    """The positions of the parameters that a new covariance has rows for."""
    if len(estimate) <= _MOST_KEPT_WHOLE:
        return np.arange(len(estimate))
    positions = may_vary(estimate, is_baseline)
    if (n_bands := is_baseline[positions].sum()) > _MOST_VARYING:
        raise ModelError(
            f"The baselines have {n_bands:,} bands with events, and their covariance can hold {_MOST_VARYING:,}. Use "
            "wider `bands` or `duration_bands`, or fewer strata. The default bands divide themselves where a rate "
            "changes fast."
        )
    return positions


def covariance(optima: list[Optimum], sampling: SamplingDesign | None, positions: IntArray) -> FloatArray:
    """Of the parameters at these positions. It is model-based without `sampling`."""
    from scipy import sparse

    if not len(positions):
        return np.zeros((0, 0))
    parts = [_linearise(optimum) for optimum in optima]
    bread = sparse.block_diag([part.bread for part in parts], format="csr")[positions]
    if sampling is None:
        variances = [sparse.csr_array(block) for part in parts for block in part.model_variances]
        meat = sparse.block_diag(variances, format="csr")
        return np.asarray(bread @ _dense(meat @ bread.T))
    scores = []
    for optimum, part in zip(optima, parts, strict=True):
        scores += [optimum.group.scores(), *(influence() for influence in part.influences)]
    used = np.bincount(bread.indices, minlength=bread.shape[1]) > 0
    by_block = np.split(used, np.cumsum([block.shape[1] for block in scores])[:-1])
    scores = [_columns(block, kept) for block, kept in zip(scores, by_block, strict=True)]
    scores = [sampling.deviations(block) for block in scores] if sampling.is_survey else scores
    meat = np.block([[_dense(left.T @ right) for right in scores] for left in scores])
    bread = bread[:, used]
    return np.asarray(bread @ (bread @ meat).T)


def _columns(scores: Any, kept: BoolArray) -> Any:
    """These columns, in the form that multiplies fastest."""
    scores = scores if kept.all() else scores[:, kept]
    return _dense(scores) if scores.size > _DENSE_ENOUGH * np.prod(scores.shape) else scores


def _dense(matrix: Any) -> FloatArray:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


def square_root(matrix: FloatArray, positions: IntArray) -> FloatArray:
    """Rows whose outer products add up to the covariance of the parameters at these positions, as few as its rank."""
    se = np.sqrt(np.maximum(np.diag(matrix), 0))
    scale = np.where(se > 0, se, np.inf)
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    kept = values > 1e-12
    # Signs are fixed, so that a seed gives the same draws whichever LAPACK found the vectors.
    vectors = vectors[:, kept] * np.sign(np.cos(positions) @ vectors[:, kept])
    return np.asarray((vectors * np.sqrt(values[kept])).T * se)
