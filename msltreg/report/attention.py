"""What a reader must know first: the checks that failed, what that means, and what to try."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from msltreg._core.notes import Note, code_of
from msltreg._core.states import Transition
from msltreg.estimation.regression import with_group
from msltreg.model.fit import Fit
from msltreg.report.checks import BAND_YEARS, tested_terms
from msltreg.report.regressions import depends_on_duration, lets_vary
from msltreg.report.results import ReportedResults
from msltreg.report.sample import withheld
from msltreg.report.sensitivity import changes, outcome
from msltreg.wording.labels import move, quoted
from msltreg.wording.suppression import Suppression
from msltreg.wording.text import Number, p_value, ratio, series

_ALPHA = 0.05
_FEWEST_EXPECTED = 5  # for the normal approximation
# In a large study any gap is significant, so a gap must also be large enough to matter.
_RATE_RATIO, _SHARE_GAP = 1.25, 0.05
_PAST = {"is": "was", "are": "were", "differ": "differed"}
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


@dataclass(frozen=True, eq=False)
class CheckedAnalysis:
    """A fit with its results, and the frames of its checks."""

    fit: Fit
    results: ReportedResults
    frames: Mapping[str, pd.DataFrame]

    def findings(self, shown: Suppression) -> dict[str, "Finding"]:
        """The checks that failed, by name."""
        judges = {
            "markov": _markov,
            "proportional_hazards": _proportional_hazards,
            "events": _events,
            "prevalence": _prevalence,
        }
        found = {name: judge(self.frames[name], self, shown) for name, judge in judges.items() if name in self.frames}
        return {name: finding for name, finding in found.items() if finding is not None}


@dataclass(frozen=True)
class Finding:
    """A failed check."""

    subject: str
    verb: str  # one of `_PAST`
    rest: str
    meaning: str
    advice: str
    is_answered_by: Callable[[CheckedAnalysis], bool]
    remedy: str  # what such an analysis did: "allowed for this"

    def __str__(self) -> str:
        return f"{self.result} {self.meaning} {self.advice}"

    @property
    def result(self) -> str:
        return f"{self.subject} {self.verb} {self.rest}"

    def answered(self, answers: Iterable[str]) -> str:
        """As a paper tells it, with what other analyses showed in place of the advice."""
        return " ".join([self.subject, _PAST[self.verb], self.rest, self.meaning, *answers])


def failed_checks(
    main: CheckedAnalysis, others: Mapping[str, CheckedAnalysis], shown: Suppression
) -> tuple[list[str], set[str]]:
    """Each of the main analysis, with advice or what the analyses that answer it showed; and the names of those."""
    lines, told = [], set[str]()
    for finding in main.findings(shown).values():
        answers = []
        for name in (name for name, other in others.items() if finding.is_answered_by(other)):
            if name in told:
                answers.append(f"The sensitivity analysis described above ({name}) also {finding.remedy}.")
            elif words := _answer(name, main.results, others[name].results, finding.remedy):
                answers.append(words)
                told.add(name)
        lines.append(finding.answered(answers) if answers else str(finding))
    return lines, told


def _answer(name: str, main: ReportedResults, other: ReportedResults, remedy: str) -> str:
    """A fault can leave the cohort's results alone, and yet move those of people who start in another state."""
    words = outcome(name, main, other, f" that {remedy}")
    if words and (found := changes(main, other, other_starts=True)):
        has_duration = any(map(_is_semi_markov, other.table.assumptions))
        state = " or ".join(dict.fromkeys(quoted(line.start) for line in main.other_starts()))
        entered = " (having just entered it, in that analysis)" if has_duration else ""
        words += f" For people who start in the state {state}{entered}, {found}."
    return words


def _is_semi_markov(assumption: str) -> bool:
    return isinstance(assumption, Note) and code_of(assumption.values.get("how", "")) == "semi_markov"


def further_failures(main: CheckedAnalysis, other: CheckedAnalysis, shown: Suppression) -> list[str]:
    """A sensitivity analysis' own failed checks. What has been said of the main analysis is not said again."""
    said = {name: finding.meaning for name, finding in main.findings(shown).items()}
    return [x.result if said.get(name) == x.meaning else str(x) for name, x in other.findings(shown).items()]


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


def _allowance(frame: pd.DataFrame) -> str:
    return " This allows for the number of tests, by Holm's method." if frame["p"].nunique() > 1 else ""


def _pairs(frame: pd.DataFrame) -> list[Transition]:
    return list(zip(frame["origin"], frame["destination"], strict=True))


def _markov(frame: pd.DataFrame, analysis: CheckedAnalysis, shown: Suppression) -> Finding | None:
    failed = frame[frame["adjusted"] < _ALPHA]
    if failed.empty:
        return None
    past, link = "how long people have been in their state", "for"
    advice = "Try adding `duration` to the formula of each move named."
    if analysis.fit.data_summary().is_panel:
        past, link = "the state at the visit before", "if"
        advice = "Try further covariates, dividing the state in two, or a model of misclassification."
    sizes = [_size(f"{link} {x.term}", ratio(x.ratio, x.lower, x.upper), shown) for x in failed.itertuples()]
    pairs = _pairs(failed)
    where = series(f"{move(pair)} ({_p(p)}{size})" for pair, p, size in zip(pairs, failed["p"], sizes, strict=True))
    return Finding(
        "The Markov assumption",
        "is",
        f"rejected for {where}.{_allowance(frame)}",
        f"Rates depend on {past}, which the model ignores, so the years in each state may be biased, above all for "
        "those who start in that state.",
        advice,
        lambda other: all(depends_on_duration(other.fit, pair) for pair in pairs),
        "allowed for the time in the state",
    )


def _size(term: str, found: str, shown: Suppression) -> str:
    """The width of a ratio's interval could give a small count away."""
    if shown or not isinstance(found, Number) or not found.limits:
        return ""
    return f"; ratio {found.point} {term}, 95% CI {found.span}"


def _proportional_hazards(frame: pd.DataFrame, analysis: CheckedAnalysis, shown: Suppression) -> Finding | None:
    failed = frame[frame["adjusted"] < _ALPHA]
    if failed.empty:
        return None
    where = series(
        f"{'all terms together' if x.term == 'all' else term} in {move((x.origin, x.destination))} ({_p(x.p)})"
        for term, x in zip(tested_terms(failed, analysis.fit), failed.itertuples(), strict=True)
    )
    named = [(pair, term) for pair, term in zip(_pairs(failed), failed["term"], strict=True) if term != "all"]
    is_traced = {pair for pair, _ in named} == set(_pairs(failed))
    return Finding(
        "Proportional hazards",
        "are",
        f"rejected for {where}.{_allowance(frame)}",
        "The effect changes over time, so one hazard ratio misstates it at some ages, and differences in years may be "
        "biased.",
        "Try an interaction of the term with the time scale, or stratify by it.",
        lambda other: is_traced and all(_lets_vary(analysis.fit, other.fit, *one) for one in named),
        "let the effect change over time",
    )


def _lets_vary(main: Fit, other: Fit, transition: Transition, term: str) -> bool:
    """Whether the other fit lets the effects of all the variables of a tested term change over time."""
    of_term = (c for c in main.description.coefficients.values() if with_group(c.by, c.term) == term)
    variables, model = {name for c in of_term for name in c.covariates}, other.description.hazards.get(transition, "")
    return bool(variables) and all(lets_vary(model, name) for name in variables)


def _passes(check: str, main: CheckedAnalysis, shown: Suppression) -> Callable[[CheckedAnalysis], bool]:
    """Only other models of the same data answer a misfit. Fewer people could pass for lack of power."""

    def passes(other: CheckedAnalysis) -> bool:
        ours, theirs = (analysis.fit.data_summary() for analysis in (main, other))
        is_same_data = ours.moves == theirs.moves and np.isclose(ours.person_years, theirs.person_years)
        is_other_model = main.fit.description.hazards != other.fit.description.hazards
        return bool(is_same_data and is_other_model and check in other.frames and check not in other.findings(shown))

    return passes


def _is_beyond_chance(z: pd.Series) -> pd.Series:
    """With Bonferroni's allowance for the number of comparisons."""
    return z.abs() > NormalDist().inv_cdf(1 - _ALPHA / 2 / max(z.count(), 1))


def _ages(ages: Iterable[float]) -> str:
    return series(f"{age:g}" for age in sorted(set(ages)))


def _rough(fit: Fit) -> str:
    return " The comparison ignores the variance that weights add." if fit.description.is_weighted else ""


def _events(frame: pd.DataFrame, analysis: CheckedAnalysis, shown: Suppression) -> Finding | None:
    fit, first_age = analysis.fit, analysis.results.table.ages[0]
    frame = frame[frame[["observed", "expected"]].max(axis="columns") >= _FEWEST_EXPECTED]
    observed, expected = frame["observed"], frame["expected"]
    z = 2 * (np.sqrt(observed + 0.375) - np.sqrt(expected + 0.375))  # the root of a Poisson count has variance 1/4
    failed = frame[_is_beyond_chance(z) & ((observed > _RATE_RATIO * expected) | (expected > _RATE_RATIO * observed))]
    if failed.empty:
        return None
    where = series(
        f"{move(pair)} (from age {_ages(rows['age'])})"
        for pair, rows in failed.groupby(["origin", "destination"], sort=False, observed=True)
    )
    effect = "which biases results that pass through those ages"
    if failed["age"].max() + BAND_YEARS <= first_age:
        effect = f"but the life table starts at {first_age:g}, so this affects it only through the fitted trend"
    return Finding(
        "Observed and expected events",
        "differ",
        f"by more than a quarter, and beyond chance, in some {BAND_YEARS}-year age groups of {where}.{_rough(fit)}",
        f"The model has the wrong shape in age there, {effect}.",
        "Try a more flexible term, such as spline(age, df=4).",
        _passes("events", analysis, shown),
        "passed this check",
    )


def _prevalence(frame: pd.DataFrame, analysis: CheckedAnalysis, shown: Suppression) -> Finding | None:
    variance = frame["expected"] * (1 - frame["expected"])
    gap = (frame["observed"] - frame["expected"]).where(variance * frame["people"] >= _FEWEST_EXPECTED)
    failed = frame[_is_beyond_chance(gap / np.sqrt(variance / frame["people"])) & (gap.abs() > _SHARE_GAP)]
    if failed.empty or len(analysis.fit.living) == 1:
        return None
    return Finding(
        f"Observed and expected prevalence of {series(map(quoted, dict.fromkeys(failed['state'])))}",
        "differ",
        f"by more than {100 * _SHARE_GAP:g} percentage points, and beyond chance, around age {_ages(failed['age'])}."
        f"{_rough(analysis.fit)}",
        "The fitted rates do not reproduce the cohort's own course, so the division of years among states may be "
        "wrong.",
        "Try a more flexible term in age, or a model with `duration`, and see whether drop-out depends on the state.",
        _passes("prevalence", analysis, shown),
        "passed this check",
    )
