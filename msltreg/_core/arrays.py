"""Array types, and the rounding that keeps equal ages equal."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.signedinteger[Any]]
BoolArray = NDArray[np.bool_]

AGE_DECIMALS = 9  # a thirtieth of a second: far below any record, far above floating-point noise


def round_ages(ages: ArrayLike) -> FloatArray:
    """Ages, or band edges, on the one grid where ties survive floating point."""
    return np.round(np.asarray(ages, dtype=float), AGE_DECIMALS)


def log_probabilities(predictors: FloatArray) -> FloatArray:
    """[outcome, ...] with the base outcome first, from the log odds of the others against it."""
    logits = np.concatenate([np.zeros((1, *predictors.shape[1:])), predictors])
    logits -= logits.max(axis=0)
    return np.asarray(logits - np.log(np.exp(logits).sum(axis=0)))
