"""Cox coefficients through lifelines, and a lifelines object that is safe to predict from.

With delayed entry, lifelines' coefficients are right, but its baseline and its concordance count everyone as at risk
from time 0, and its robust errors do too. The object that users get has ours in their place, since
lifelines has no option for another covariance, or for Student's t. Import this module only when it is needed.
"""

from typing import Any

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from lifelines.exceptions import ConvergenceError
from lifelines.fitters.coxph_fitter import SemiParametricPHFitter

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg.estimation.libraries import CoefficientErrors, check_agreement, coded, patching, quietly
from msltreg.families.cox.partial import RiskPeriods, RiskSets
from msltreg.formula.design import Design
from msltreg.formula.prediction_rows import Groups
from msltreg.inference.intervals import critical_value, two_sided_p

_JUST_BEFORE = 1e-10


def fit_lifelines(rows: RiskPeriods, columns: pd.DataFrame, strata: Groups, start: FloatArray | None) -> Any:
    entry, stop, event, weight = (
        _unused(name, [*columns, *strata.by]) for name in ("_entry", "_exit", "_event", "_weight")
    )
    frame = columns.assign(**{entry: rows.start, stop: rows.stop, event: rows.event.astype(int), weight: rows.weights})
    frame[list(strata.by)] = (
        pd.DataFrame(list(strata.levels), columns=list(strata.by)).iloc[rows.stratum].reset_index(drop=True)
    )
    # lifelines takes starting values on the scale of its standardised columns.
    begin = None if start is None else start * columns.std().to_numpy()
    options = {"precision": 1e-12, "r_precision": 1e-16}
    try:
        with quietly():
            return CoxPHFitter().fit(
                frame, stop, event, entry_col=entry, weights_col=weight, strata=list(strata.by) or None,
                initial_point=begin, fit_options=options,
            )  # fmt: skip
    except ConvergenceError:
        raise ModelError("lifelines could not fit this Cox model. Use engine='arrays', which says why.") from None


def _unused(name: str, taken: list[str]) -> str:
    return _unused(f"_{name}", taken) if name in taken else name


def set_null_likelihood(fitter: Any, value: float) -> None:
    """lifelines keeps this only when it starts from zero, and its way of finding it later fails with entry times."""
    with patching("lifelines"):
        fitter._model._ll_null_ = value


def replace_baseline(fitter: Any, sets: RiskSets, steps: FloatArray, strata: Groups) -> None:
    """`steps` are Breslow's at each event time, for the covariates' means at which lifelines centres."""
    labels = [level[0] if len(level) == 1 else level for level in strata.levels] if strata.by else ["baseline hazard"]
    hazard = pd.DataFrame({"time": sets.times, "stratum": sets.strata, "step": steps})
    hazard = hazard.pivot(index="time", columns="stratum", values="step").reindex(columns=range(len(labels))).fillna(0)
    hazard.columns = pd.Index(labels, tupleize_cols=False)
    hazard.index.name = None
    # lifelines interpolates linearly between times, so a point just before each event keeps the curve a step function.
    cumulative = hazard.reindex(hazard.index.union(hazard.index - _JUST_BEFORE), fill_value=0).cumsum()
    survival = np.exp(-cumulative)
    if not strata.by:
        cumulative.columns, survival.columns = ["baseline cumulative hazard"], ["baseline survival"]
    with patching("lifelines"):
        model = fitter._model  # to which a CoxPHFitter forwards
    model.baseline_hazard_ = hazard
    model.baseline_cumulative_hazard_ = cumulative
    model.baseline_survival_ = survival
    model._concordance_index_ = np.nan


class _StudentModel(SemiParametricPHFitter):  # type: ignore[misc]
    """Takes its tests and limits from t on `df_inference` degrees of freedom, and predicts from raw columns."""

    df_inference: float
    design: Design

    def predict_log_partial_hazard(self, X: Any) -> Any:
        """Every other prediction goes through this one."""
        return super().predict_log_partial_hazard(coded(self.design, X, list(self.params_.index)))

    def _compute_p_values(self) -> Any:
        return two_sided_p(np.asarray(self._compute_z_values()), self.df_inference)

    def _compute_confidence_intervals(self) -> pd.DataFrame:
        limits = super()._compute_confidence_intervals()
        margin = critical_value(1 - self.alpha, self.df_inference) * self.standard_errors_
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


def for_users(fitter: Any, design: Design, errors: CoefficientErrors | None) -> Any:
    """A CoxPHFitter forwards to the model inside it."""
    with patching("lifelines"):
        model, names = fitter._model, fitter.params_.index
        fitter.__class__, model.__class__ = _Fitter, _StudentModel
        model.design, model.cov_type, model.df_inference = design, "model-based", np.inf
        if errors is not None:
            fitter.robust = True
            model.cov_type, model.df_inference = errors.kind, errors.df
            model.variance_matrix_ = pd.DataFrame(errors.covariance, names, names)
            model.standard_errors_ = pd.Series(np.sqrt(np.diag(errors.covariance)), names, name="se")
            model.confidence_intervals_ = model._compute_confidence_intervals()
            shown = fitter.summary
            check_agreement(errors, shown["se(coef)"], shown["coef upper 95%"] - shown["coef lower 95%"])
    return fitter
