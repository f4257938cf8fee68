"""statsmodels' results as users get them. Every use of its private parts is here. Import this only when needed."""

from typing import Any

import numpy as np
from statsmodels.discrete.discrete_model import MultinomialResultsWrapper
from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper

from msltreg.estimation.libraries import CoefficientErrors, check_agreement, coded, patching
from msltreg.formula.design import Design

_CELLS = (
    "Rows that are alike were collapsed to cells, so the number of observations, the residual degrees of freedom,\n"
    "the log-likelihood, the deviance and AIC are those of the cells. To compare models, use the msltreg fit's aic."
)


class _FromRawColumns:
    """Codes a frame by the transition's formula before predicting, as a model from `statsmodels.formula` does."""

    _results: Any
    _design: Design

    def _coded(self, exog: Any) -> Any:
        return coded(self._design, exog, self._results.model.exog_names)

    def predict(self, exog: Any = None, *arguments: Any, **options: Any) -> Any:
        """As in statsmodels. For new rows, a Poisson regression gives rates per year, at the `age` that is given."""
        return self._results.predict(self._coded(exog), *arguments, **options)

    def get_prediction(self, exog: Any = None, *arguments: Any, **options: Any) -> Any:
        """As in statsmodels: predictions with their confidence limits."""
        return self._results.get_prediction(self._coded(exog), *arguments, **options)


class CellResults(_FromRawColumns, GLMResultsWrapper):  # type: ignore[misc]
    """A GLM fitted to cells of like rows. Its `nobs`, `df_resid`, `llf`, `deviance` and `aic` are the cells'."""

    def summary(self, *arguments: Any, **options: Any) -> Any:
        summary = self._results.summary(*arguments, **options)
        summary.add_extra_txt([*filter(None, [summary.extra_txt]), _CELLS])
        return summary

    def summary2(self, *arguments: Any, **options: Any) -> Any:
        summary = self._results.summary2(*arguments, **options)
        summary.add_text(_CELLS.replace("\n", " "))
        return summary


class StepResults(_FromRawColumns, MultinomialResultsWrapper):  # type: ignore[misc]
    """A multinomial logit with a row for each step. Outcome 0 is staying, and the others are the destinations."""


def for_users(result: Any, design: Design, errors: CoefficientErrors | None) -> Any:
    with patching("statsmodels"):
        wrapper = (CellResults if isinstance(result, GLMResultsWrapper) else StepResults)(result._results)
        wrapper._design = design
        if errors is not None:
            _set_errors(result._results, errors)
            check_agreement(errors, wrapper.bse, np.diff(np.asarray(wrapper.conf_int())).ravel())
    return wrapper


def _set_errors(inner: Any, errors: CoefficientErrors) -> None:
    """Set what statsmodels' own robust covariances set, so that its errors, tests, limits and summary follow."""
    inner.cov_params_default, inner.cov_type = errors.covariance, errors.kind
    inner.cov_kwds = {"description": f"Standard errors are {errors.kind}."}
    if np.isfinite(errors.df):
        inner.use_t, inner.df_resid_inference = True, errors.df
    for name in ("bse", "tvalues", "pvalues"):
        inner._cache.pop(name, None)
