"""A lifelines fit whose errors are ours. lifelines has no option for another covariance, or for Student's t."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from lifelines.fitters.coxph_fitter import SemiParametricPHFitter

from msltreg.estimation.libraries import CoefficientErrors
from msltreg.inference.intervals import critical_value, two_sided_p


class _Model(SemiParametricPHFitter):  # type: ignore[misc]
    """Takes its tests and limits from t on `df_inference` degrees of freedom."""

    df_inference: float

    def _compute_p_values(self) -> Any:
        return two_sided_p(np.asarray(self._compute_z_values()), self.df_inference)

    def _compute_confidence_intervals(self) -> pd.DataFrame:
        limits, margin = (
            super()._compute_confidence_intervals(),
            critical_value(1 - self.alpha, self.df_inference) * self.standard_errors_,
        )
        limits[:] = np.column_stack([self.params_ - margin, self.params_ + margin])
        return limits

    @property
    def summary(self) -> pd.DataFrame:
        frame = super().summary
        for side in ("lower", "upper"):
            limit = f"{side} {100 * (1 - self.alpha):g}%"
            with np.errstate(over="ignore"):
                frame[f"exp(coef) {limit}"] = np.exp(frame[f"coef {limit}"])
        return frame


class _Fitter(CoxPHFitter):  # type: ignore[misc]
    """Names the kind of its errors in the printed summary."""

    def print_summary(self, *arguments: Any, **options: Any) -> None:
        super().print_summary(*arguments, **({"covariance": self.cov_type} | options))


def with_errors(fitter: Any, errors: CoefficientErrors) -> Any:
    """A CoxPHFitter forwards to the model inside it."""
    model, names = fitter._model, fitter.params_.index
    fitter.__class__, model.__class__ = _Fitter, _Model
    fitter.robust = True
    model.cov_type, model.df_inference = errors.kind, errors.df
    model.variance_matrix_ = pd.DataFrame(errors.covariance, names, names)
    model.standard_errors_ = pd.Series(np.sqrt(np.diag(errors.covariance)), names, name="se")
    model.confidence_intervals_ = model._compute_confidence_intervals()
    return fitter
