"""Handing a design to statsmodels or lifelines, and correcting what they hand back."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg.formula.design import Design


class CoefficientErrors(NamedTuple):
    """What a library's result needs in order to agree with `Fit.coefficients`."""

    covariance: FloatArray  # of the coefficients
    kind: str
    df: float  # a survey's degrees of freedom, or infinity


@contextmanager
def quietly() -> Iterator[None]:
    """Rank, separation and convergence are checked by us, with fuller messages than the libraries' warnings."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def named_columns(design: Design, frame: pd.DataFrame) -> tuple[pd.DataFrame, FloatArray]:
    """The design as a library should show it, and the matrix from our parameters to its coefficients."""
    kept = design.basis.any(axis=1)
    return pd.DataFrame(design.coding.columns(frame), columns=design.coding.names).loc[:, kept], design.basis[kept]


def fit_glm(
    design: Design, frame: pd.DataFrame, start: FloatArray, outcome: Any, **options: Any
) -> tuple[FloatArray, Any]:
    from statsmodels.genmod.generalized_linear_model import GLM

    columns, basis = named_columns(design, frame)
    with quietly():
        result = GLM(outcome, columns, **options).fit(start_params=basis @ start, tol=1e-11, maxiter=50)
    return np.linalg.solve(basis, np.asarray(result.params)), result


def with_statsmodels_errors(result: Any, errors: CoefficientErrors) -> Any:
    """Set what statsmodels' own robust covariances set, so that its errors, tests, limits and summary follow."""
    inner = result._results
    inner.cov_params_default, inner.cov_type = errors.covariance, errors.kind
    inner.cov_kwds = {"description": f"Standard errors are {errors.kind}."}
    if np.isfinite(errors.df):
        inner.use_t, inner.df_resid_inference = True, errors.df
    for name in ("bse", "tvalues", "pvalues"):
        inner._cache.pop(name, None)
    return result
