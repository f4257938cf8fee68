"""Cox coefficients through lifelines, and a lifelines object that is safe to predict from.

With delayed entry, lifelines' coefficients are right, but its baseline and its concordance count everyone as at risk
from time 0, and its robust errors do too. The object that users get has ours in their place.
"""

from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg.estimation.libraries import quietly
from msltreg.families.cox.partial import RiskPeriods, RiskSets
from msltreg.formula.prediction_rows import Groups

_JUST_BEFORE = 1e-10


def fit_lifelines(rows: RiskPeriods, columns: pd.DataFrame, strata: Groups, start: FloatArray | None) -> Any:
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError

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


def replace_baseline(fitter: Any, sets: RiskSets, steps: FloatArray, strata: Groups) -> None:
    """`steps` are Breslow's at each event time, for the covariates' means at which lifelines centres."""
    labels = [level[0] if len(level) == 1 else level for level in strata.levels] if strata.by else ["baseline hazard"]
    hazard = pd.DataFrame({"time": sets.times, "stratum": sets.strata, "step": steps})
    hazard = hazard.pivot(index="time", columns="stratum", values="step").reindex(columns=range(len(labels))).fillna(0)
    hazard.columns, hazard.index.name = pd.Index(labels, tupleize_cols=False), None
    # lifelines interpolates linearly between times, so a point just before each event keeps the curve a step function.
    cumulative = hazard.reindex(hazard.index.union(hazard.index - _JUST_BEFORE), fill_value=0).cumsum()
    survival = np.exp(-cumulative)
    if not strata.by:
        cumulative.columns, survival.columns = ["baseline cumulative hazard"], ["baseline survival"]
    _set(fitter, baseline_hazard_=hazard, baseline_cumulative_hazard_=cumulative, baseline_survival_=survival)
    _set(fitter, _concordance_index_=np.nan)


def _set(fitter: Any, **values: Any) -> None:
    """A CoxPHFitter forwards to the model inside it."""
    for name, value in values.items():
        setattr(fitter._model, name, value)
