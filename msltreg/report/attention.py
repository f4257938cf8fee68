"""What a reader must know first: the checks that failed, what that means, and what to try."""

import re
from collections.abc import Iterable, Mapping
from statistics import NormalDist

import numpy as np
import pandas as pd

from msltreg.model.fit import Fit
from msltreg.report.checks import BAND_YEARS
from msltreg.report.sample import withheld
from msltreg.wording.labels import move, quoted, term_name
from msltreg.wording.suppression import Suppression
from msltreg.wording.text import p_value, series

_ALPHA = 0.05
_FEWEST_EXPECTED = 5  # for the normal approximation
# In a large study any gap is significant, so a gap must also be large enough to matter.
_RATE_RATIO, _SHARE_GAP = 1.25, 0.05
_SUBJECTS = {
    "events": "events by age",
    "prevalence": "prevalence by age",
    "markov": "the Markov assumption",
    "proportional_hazards": "proportional hazards",
}


def all_clear(frames: Mapping[str, pd.DataFrame]) -> str:
    """For a report with nothing that needs attention. It claims no more than was checked."""
    checked = [name for name, frame in frames.items() if "p" not in frame or frame["p"].count()]
    if not checked:
        return "No warnings were given, but the model could not be checked."
    return f"No warnings were given, and the checks of {series(_SUBJECTS[name] for name in checked)} found no fault."


def failed_checks(
    fit: Fit, frames: Mapping[str, pd.DataFrame], others: Mapping[str, Fit], first_age: float
) -> list[str]:
    """`frames` are the checks' results, `others` the fits of sensitivity analyses, and `first_age` the table's."""
    found = []
    if "markov" in frames:
        found += _markov(frames["markov"], fit, others)
    if "proportional_hazards" in frames:
        found += _proportional_hazards(frames["proportional_hazards"])
    if "events" in frames:
        found += _events(frames["events"], fit, first_age)
    if "prevalence" in frames and len(fit.living) > 1:
        found += _prevalence(frames["prevalence"], fit)
    return found


def sparse_estimates(fit: Fit, shown: Suppression) -> list[str]:
    if not (hidden := withheld(fit, shown)):
        return []
    return [
        f"The estimates for {series(hidden.values())} may rest on fewer than {shown.threshold} events or people, "
        "in all or at some level. Their coefficients are withheld, but the life tables still depend on them and could "
        "hint at a small count. Merge states or levels, or simplify the formula, before releasing the results."
    ]


def _p(p: float) -> str:
    return f"p {'< 0.001' if p < 0.001 else '= ' + p_value(p)}"


def _by_chance(frame: pd.DataFrame) -> str:
    n = frame["p"].count()
    return f" Among {n} tests, this may be chance." if frame["p"].min() * n >= _ALPHA else ""


def _markov(frame: pd.DataFrame, fit: Fit, others: Mapping[str, Fit]) -> list[str]:
    failed = frame[frame["p"] < _ALPHA]
    if failed.empty:
        return []
    pairs = list(zip(failed["origin"], failed["destination"], strict=True))
    where = series(f"{move(pair)} ({_p(p)})" for pair, p in zip(pairs, failed["p"], strict=True))
    past, remedy = (
        "how long people have been in their state",
        "Try adding `duration` to the formula of each move named.",
    )
    if fit.data_summary().is_panel:
        past = "the state at the visit before"
        remedy = "Try further covariates, dividing the state in two, or a model of misclassification."
    for name, other in others.items():
        if all(re.search(r"\bduration\b", other.description.hazards.get(pair, "")) for pair in pairs):
            remedy = f"The sensitivity analysis “{name}” allows for this: compare its results, and report both."
    return [
        f"The Markov assumption is rejected for {where}.{_by_chance(frame)} Rates depend on {past}, which the model "
        f"ignores, so the years in each state may be biased, above all for those who start in that state. {remedy}"
    ]


def _proportional_hazards(frame: pd.DataFrame) -> list[str]:
    failed = frame[frame["p"] < _ALPHA]
    if failed.empty:
        return []
    where = series(
        f"{'all terms together' if x.term == 'all' else term_name(x.term)} in {move((x.origin, x.destination))} "
        f"({_p(x.p)})"
        for x in failed.itertuples()
    )
    return [
        f"Proportional hazards are rejected for {where}.{_by_chance(frame)} The effect changes over time, so one "
        "hazard ratio misstates it at some ages, and differences in years may be biased. Try an interaction of the "
        "term with the time scale, or stratify by it."
    ]


def _is_beyond_chance(z: pd.Series) -> pd.Series:
    """With Bonferroni's allowance for the number of comparisons."""
    return z.abs() > NormalDist().inv_cdf(1 - _ALPHA / 2 / max(z.count(), 1))


def _ages(ages: Iterable[float]) -> str:
    return series(f"{age:g}" for age in sorted(set(ages)))


def _rough(fit: Fit) -> str:
    return " The comparison ignores the variance that weights add." if fit.description.is_weighted else ""


def _events(frame: pd.DataFrame, fit: Fit, first_age: float) -> list[str]:
    frame = frame[frame[["observed", "expected"]].max(axis="columns") >= _FEWEST_EXPECTED]
    observed, expected = frame["observed"], frame["expected"]
    z = 2 * (np.sqrt(observed + 0.375) - np.sqrt(expected + 0.375))  # the root of a Poisson count has variance 1/4
    failed = frame[_is_beyond_chance(z) & ((observed > _RATE_RATIO * expected) | (expected > _RATE_RATIO * observed))]
    if failed.empty:
        return []
    where = series(
        f"{move(pair)} (from age {_ages(rows['age'])})"
        for pair, rows in failed.groupby(["origin", "destination"], sort=False, observed=True)
    )
    effect = "which biases results that pass through those ages"
    if failed["age"].max() + BAND_YEARS <= first_age:
        effect = f"but the life table starts at {first_age:g}, so this affects it only through the fitted trend"
    return [
        f"Observed and expected events differ by more than a quarter, and beyond chance, in some {BAND_YEARS}-year age "
        f"groups of {where}.{_rough(fit)} The model has the wrong shape in age there, {effect}. Try a more "
        "flexible term, such as spline(age, df=4)."
    ]


def _prevalence(frame: pd.DataFrame, fit: Fit) -> list[str]:
    variance = frame["expected"] * (1 - frame["expected"])
    gap = (frame["observed"] - frame["expected"]).where(variance * frame["people"] >= _FEWEST_EXPECTED)
    failed = frame[_is_beyond_chance(gap / np.sqrt(variance / frame["people"])) & (gap.abs() > _SHARE_GAP)]
    if failed.empty:
        return []
    return [
        f"Observed and expected prevalence of {series(map(quoted, dict.fromkeys(failed['state'])))} differ by more "
        f"than {100 * _SHARE_GAP:g} percentage points, and beyond chance, around age {_ages(failed['age'])}."
        f"{_rough(fit)} The fitted rates do not reproduce the cohort's own course, so the division of years among "
        "states may be wrong. Try a more flexible term in age, or a model with `duration`, and see whether drop-out "
        "depends on the state."
    ]
