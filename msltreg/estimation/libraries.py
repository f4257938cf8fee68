"""Handing a design to statsmodels or lifelines, and correcting what they hand back."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.columns import check_columns, respelled
from msltreg._core.errors import ModelError
from msltreg.formula.design import Design
from msltreg.formula.names import with_factors
from msltreg.inference.intervals import critical_value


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


def coded(design: Design, given: Any, names: Sequence[str]) -> Any:
    """Rows of raw columns as the columns `names` of the design matrix. Rows that are coded already stay as they are."""
    if isinstance(given, Mapping):
        given = pd.DataFrame({name: np.atleast_1d(values) for name, values in given.items()})
    if not isinstance(given, pd.DataFrame):
        return given
    variables = design.formula.variables()
    if set(names) <= set(given) or (given.shape[1] == len(names) and not set(variables) & set(given)):
        return given[list(names)] if set(names) <= set(given) else given
    given = respelled(given, variables)
    check_columns(given, variables)
    columns = design.coding.columns(with_factors(given[variables], design.formula.trees.values()))
    columns[np.isnan(design.working(columns)).any(axis=1)] = np.nan  # nobody like them was at risk
    return pd.DataFrame(columns, given.index, design.coding.names)[list(names)]


@contextmanager
def patching(library: str) -> Iterator[None]:
    """Neither library takes a covariance from outside, so private parts are set. Fail if a version changes them."""
    try:
        yield
    except (AttributeError, KeyError, TypeError, AssertionError) as error:
        raise ModelError(
            f"{library} {version(library)} has changed the parts that results() corrects, so its standard errors "
            f"would be wrong. Use coefficients(), params and cov_params(), or install an earlier {library}."
        ) from error


def check_agreement(errors: CoefficientErrors, se: Any, widths: Any, level: float = 0.95) -> None:
    """Within `patching`: the library now reports our standard errors, and confidence limits this far apart."""
    ours = np.sqrt(np.diag(errors.covariance))
    for found, expected in ((se, ours), (widths, 2 * critical_value(level, errors.df) * ours)):
        if not np.allclose(np.ravel(found, order="F"), expected, rtol=1e-6, atol=1e-9, equal_nan=True):
            raise AssertionError(found)
