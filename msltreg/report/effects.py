"""A fit's coefficients as a paper names them."""

import re
from collections import Counter

import pandas as pd

from msltreg._core.states import Transition
from msltreg.estimation.regression import Coefficient
from msltreg.families.panel.misreading import TERM as MISREAD
from msltreg.families.prevalence import ORIGIN
from msltreg.model.fit import Fit
from msltreg.model.fitted import FittedModel
from msltreg.report.text import label, move, series

_SPLINE = re.compile(r"\b(spline|bs|cr|cc)\(")
_TIMES = re.compile(r":(?![^()]*\))")  # between the factors of an interaction


def effects(fit: Fit, level: float) -> pd.DataFrame:
    """`fit.coefficients()` with each row's `heading`, `name` and `kind` of ratio, and whether that `is_readable`.

    An intercept compares nothing, and one piece of a curve in age or of a spline says nothing alone.
    """
    fitted = fit._fitted
    own, kinds = fitted.coefficients, ratio_kinds(fitted)
    sizes = Counter((c.transition, c.term) for c in own)
    return fit.coefficients(level=level).assign(
        heading=[
            f"In state {label(c.destination)} at entry" if c.origin == ORIGIN else move(c.transition) for c in own
        ],
        name=[_name(c, fitted) + _condition(c, fitted) for c in own],
        kind=[kinds.get(c.transition, "odds ratio") for c in own],
        is_readable=[
            not c.name.endswith(("Intercept", MISREAD))
            and not _SPLINE.search(c.term)
            and (bool(c.covariates) or sizes[c.transition, c.term] == 1)
            for c in own
        ],
    )


def ratio_kinds(fitted: FittedModel) -> dict[Transition, str]:
    """What exp(coefficient) is for each transition. A complementary log-log link gives hazard ratios."""
    return {
        transition: "odds ratio"
        if predictor.gives_probabilities or getattr(predictor, "link", None) == "logit"
        else "hazard ratio"
        for predictor, _ in fitted.predictors
        for transition in predictor.transitions
    }


def ratio_title(rows: pd.DataFrame) -> str:
    """'hazard ratio', 'odds ratio' or 'hazard and odds ratio'."""
    return series(sorted({kind.removesuffix(" ratio") for kind in rows["kind"]})) + " ratio"


def _condition(coefficient: Coefficient, fitted: FittedModel) -> str:
    """Where the ratio of a term holds, if it also enters an interaction: ', where age is 0'."""
    own, others = set(_TIMES.split(coefficient.term)), dict[str, bool]()
    for c in fitted.coefficients:
        if c.transition == coefficient.transition and own < set(factors := _TIMES.split(c.term)):
            others |= {factor: f"{factor}[T." in c.name for factor in factors if factor not in own}
    where = [f"{label(name)} is {'its reference' if has_levels else 0}" for name, has_levels in others.items()]
    return f", where {series(where)}" if where else ""


def _name(coefficient: Coefficient, fitted: FittedModel) -> str:
    """'sex: M vs F' for `sex[T.M]`. Other names stay as the formula made them."""
    prefix = f"{coefficient.term}[T."
    if len(coefficient.covariates) != 1 or not coefficient.name.startswith(prefix):
        return label(coefficient.name)
    (variable,) = coefficient.covariates
    compared = {c.name for c in fitted.coefficients if c.transition == coefficient.transition}
    levels = getattr(fitted.covariates.get(variable), "levels", None) or ()
    names = {level: {f"{prefix}{level}]", f"{prefix}{label(level)}]"} for level in levels}
    own = [level for level in levels if coefficient.name in names[level]]
    reference = [level for level in levels if not names[level] & compared]
    is_plain = coefficient.term in (variable, f"Q({variable!r})") or variable in coefficient.factors
    if not is_plain or len(own) != 1 or len(reference) != 1:
        return label(coefficient.name)
    return f"{label(variable)}: {label(own[0])} vs {label(reference[0])}"
