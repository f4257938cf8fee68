"""Coefficients with their errors, pooled over imputations, and Wald tests."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import ModelError, listing, suggestion
from msltreg._core.states import StateMap, Transition, TransitionKey, arrow, parse_transition
from msltreg.families.panel.misreading import Misclassification
from msltreg.families.prevalence import ORIGIN
from msltreg.inference.intervals import critical_value, two_sided_p
from msltreg.inference.rubin import PooledCoefficients
from msltreg.model.fitted import FittedModel

_KEY = ["origin", "destination", "term"]


def _pool(models: Sequence[FittedModel]) -> tuple[PooledCoefficients, BoolArray]:
    """The coefficients of all imputations, and which of them have a finite estimate in each."""
    estimates = [fitted.basis @ fitted.estimate for fitted in models]
    covariances = [fitted.coefficient_covariance for fitted in models]
    usable = np.all([~fitted.diverged & fitted.basis.any(axis=1) for fitted in models], axis=0)
    return PooledCoefficients(estimates, covariances), usable


def _estimates(models: Sequence[FittedModel], level: float) -> pd.DataFrame:
    """`estimate, se, margin, p`, indexed by origin, destination and term."""
    pooled, usable = _pool(models)
    # A diverging coefficient has been sent far out; one that merely goes with it, or has no data, has no value.
    limit = np.where(np.abs(pooled.estimate) > 10, np.copysign(np.inf, pooled.estimate), np.nan)
    se, df = pooled.errors(models[0].coefficient_df)
    found = _tested(np.where(usable, pooled.estimate, limit), np.where(usable, se, np.nan), df, level)
    return found.set_axis(index_of(models[0]))


def _tested(estimate: FloatArray, se: FloatArray, df: float | FloatArray, level: float) -> pd.DataFrame:
    with np.errstate(invalid="ignore", divide="ignore"):
        p = two_sided_p(estimate / se, df)
    return pd.DataFrame({"estimate": estimate, "se": se, "margin": critical_value(level, df) * se, "p": p})


def _with_ratios(names: pd.DataFrame, tested: pd.DataFrame) -> pd.DataFrame:
    estimate, se, margin, p = tested.to_numpy().T
    with np.errstate(over="ignore", invalid="ignore"):
        ratios = {"ratio": np.exp(estimate), "lower": np.exp(estimate - margin), "upper": np.exp(estimate + margin)}
    return names.assign(estimate=estimate, se=se, **ratios, p=p)


def _names(fitted: FittedModel) -> pd.DataFrame:
    return pd.DataFrame([c.key for c in fitted.coefficients], columns=_KEY, dtype=object)


def index_of(fitted: FittedModel) -> pd.MultiIndex:
    """Levels are in the model's order, so that pandas can look up a transition without sorting."""
    names, states = _names(fitted), pd.Index([*fitted.space.states, ORIGIN], dtype=object)
    levels = [states, states, pd.Index(names["term"].unique())]
    codes = [level.get_indexer(names[name]) for level, name in zip(levels, _KEY, strict=True)]
    return pd.MultiIndex(levels, codes, names=_KEY)


def coefficient_frame(models: Sequence[FittedModel], level: float) -> pd.DataFrame:
    return _with_ratios(_names(models[0]), _estimates(models, level))


def column(models: Sequence[FittedModel], name: str) -> pd.Series:
    return _estimates(models, 0.95)[name].rename(None)


def limits(models: Sequence[FittedModel], level: float) -> pd.DataFrame:
    found = _estimates(models, level)
    return pd.DataFrame({0: found["estimate"] - found["margin"], 1: found["estimate"] + found["margin"]})


def covariance_frame(models: Sequence[FittedModel]) -> pd.DataFrame:
    pooled, usable = _pool(models)
    index = index_of(models[0])
    return pd.DataFrame(np.where(np.outer(usable, usable), pooled.covariance, np.nan), index, index)


def combinations(models: Sequence[FittedModel], text: str, key: TransitionKey | None, level: float) -> pd.DataFrame:
    """Linear combinations of one transition's coefficients, or of those of every transition that has the terms."""
    fitted, frames, refusals = models[0], [], []
    transitions = list(dict.fromkeys(c.transition for c in fitted.coefficients))
    if key is not None:
        transitions = [parse_transition(key, [*fitted.space.states, ORIGIN])]
    for transition in transitions:
        try:
            weights, constants = _combination(fitted, text, transition)
        except ModelError as error:
            refusals.append(error)
            continue
        estimates = [weights @ model.basis @ model.estimate - constants for model in models]
        covariances = [weights @ model.coefficient_covariance @ weights.T for model in models]
        pooled = PooledCoefficients(estimates, covariances)
        has_value = np.where(weights[:, ~_pool(models)[1]].any(axis=1), np.nan, 1)
        se, df = pooled.errors(_df_of(fitted, weights))
        names = pd.DataFrame([(*transition, part) for part in _parts(text, len(weights))], columns=_KEY, dtype=object)
        frames.append(_with_ratios(names, _tested(pooled.estimate * has_value, se * has_value, df, level)))
    if not frames:
        raise refusals[0] if refusals else ModelError("This fit has no coefficients to combine.")
    return pd.concat(frames, ignore_index=True)


def _df_of(fitted: FittedModel, weights: FloatArray) -> FloatArray:
    """[combination]: the fewest degrees of freedom among the coefficients that it uses."""
    return np.asarray(np.where(weights != 0, fitted.coefficient_df, fitted.df).min(axis=1))


def _combination(fitted: FittedModel, text: str, transition: Transition) -> tuple[FloatArray, FloatArray]:
    """[combination, coefficient], and the constants that they are compared with. The syntax is statsmodels'."""
    import patsy

    own = [j for j, c in enumerate(fitted.coefficients) if c.transition == transition]
    names = [fitted.coefficients[j].name for j in own]
    if not names:
        raise ModelError(f"{arrow(transition)!r} has no coefficients in this fit.")
    try:
        found = patsy.DesignInfo(names).linear_constraint(text if isinstance(text, str) else "?")
    except (patsy.PatsyError, ValueError, ZeroDivisionError, RecursionError):
        raise ModelError(
            f"{text!r} is not a linear combination of the coefficients of {arrow(transition)!r}, which are "
            f"{listing(names, 30)}. Write them exactly so, joined by + or -."
        ) from None
    return found.coefs @ np.eye(len(fitted.coefficients))[own], found.constants.ravel()


def _parts(text: str, count: int) -> list[str]:
    """A name for each of the combinations in the text, which commas part."""
    parts = [part.strip() for part in re.split(r",(?![^(\[]*[)\]])", text)]
    return parts if len(parts) == count else [f"{text} ({number + 1})" for number in range(count)]


def misreading_map(fitted: FittedModel) -> StateMap | None:
    """From the true living states to the recorded ones, if the model allows for misclassification."""
    misread = [number for number, c in enumerate(fitted.coefficients) if c.is_misreading]
    if not misread:
        return None
    misclassification = Misclassification.of([fitted.coefficients[n].transition for n in misread], fitted.space.living)
    return misclassification.as_recorded((fitted.basis @ fitted.estimate)[misread])


def p_of_test(statistic: float, df: float, denominator_df: float) -> float:
    """From chi-squared, or from F where the variance itself rests on few degrees of freedom."""
    from scipy.special import chdtrc, fdtrc

    return float(chdtrc(df, statistic) if denominator_df > 1e9 else fdtrc(df, denominator_df, statistic / df))


def result_of_test(statistic: float, df: float, denominator_df: float) -> pd.DataFrame:
    return pd.DataFrame({"statistic": [statistic], "df": [df], "p": [p_of_test(statistic, df, denominator_df)]})


def restrictions_of_terms(fitted: FittedModel, terms: Sequence[str]) -> FloatArray:
    """[restriction, coefficient]: that these terms have no effect on any transition."""
    hazards = [c for c in fitted.coefficients if c.transition in fitted.space.transitions]
    if unknown := [term for term in terms if not any(c.is_named(term) for c in hazards)]:
        known = list(dict.fromkeys(c.term for c in hazards))
        raise ModelError(
            f"No transition has the term {unknown[0]!r}. They have {listing(known)}.{suggestion(unknown[0], known)}"
        )
    return np.eye(len(fitted.coefficients))[[c in hazards and any(map(c.is_named, terms)) for c in fitted.coefficients]]


def wald(models: Sequence[FittedModel], restrictions: FloatArray) -> pd.DataFrame:
    """With a survey or imputations, the p-value is from F."""
    pooled, usable = _pool(models)
    if restrictions[:, ~usable].any():
        raise ModelError(
            "Some tested coefficients have no finite estimate, so a Wald test has no meaning. Use lr_test()."
        )
    se = np.sqrt(restrictions**2 @ np.diag(pooled.within))
    restrictions = restrictions / se[:, None]
    values, vectors = np.linalg.eigh(restrictions @ pooled.within @ restrictions.T)
    if np.isfinite(models[0].df) and (values > 1e-10).sum() >= models[0].df and len(restrictions) > models[0].df:
        raise ModelError(
            f"The survey's {models[0].df:g} degrees of freedom cannot test {len(restrictions)} restrictions. Test "
            "fewer at once."
        )
    whitened = (vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])).T @ restrictions
    if not len(whitened):
        raise ModelError(
            "The smaller fit restricts nothing, so there is nothing to test. Call larger.wald_test(smaller)."
        )
    statistic, denominator_df = pooled.wald(whitened, float(_df_of(models[0], restrictions).min()))
    return result_of_test(statistic, len(whitened), denominator_df)
