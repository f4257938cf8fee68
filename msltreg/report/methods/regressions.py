"""Each transition's model in a paper's words.

They are read from the fit's own description, which a saved fit keeps too. One that no pattern fits, as that of a family
of the user's own, is quoted whole, so that no choice is lost.
"""

import re
from collections.abc import Iterator

from msltreg.model.fit import Fit
from msltreg.wording.labels import is_labelled, move, named, quoted, term_name, with_states
from msltreg.wording.text import series

_BETWEEN_TERMS = re.compile(r"\s*\+\s*(?![^()]*\))")
_CLOCKS = {"age": "attained age", "duration": "time in the current state", "period": "calendar time"}
_LINKS = {"logit": "logistic", "cloglog": "complementary log-log"}
_BANDS = r"(?:[\d.]+(?:-year)? )?(?:age|duration) bands"
# A description's pattern, and what was fitted. The group `rest` holds every further choice.
_MODELS = {
    rf"Poisson regression on (?P<formula>.+?) in (?P<rest>{_BANDS}.*)": (
        "piecewise exponential {models} (Holford, 1980) with {age} as the time scale, by Poisson regression in {rest}"
    ),
    r"Cox regression on (?P<formula>.+?)(?P<strata>, stratified by .+?)?, "
    r"with (?P<clock>\w+) as the (?:time scale|clock)(?P<rest>.*)": (
        "Cox proportional hazards {models} (Cox, 1972) with {clock} as the time scale{strata}, using Efron's method "
        "for ties and Breslow's estimator of the baseline hazard{rest}"
    ),
    r"Multinomial logit on (?P<formula>.+), in (?P<rest>[\d.]+-year steps.*)": (
        "discrete-time multinomial logistic {models} (Allison, 1982) of the transition probabilities in {rest}"
    ),
    r"Binary (?P<link>\w+) on (?P<formula>.+), in (?P<rest>[\d.]+-year steps.*)": (
        "discrete-time {link} {models} (Allison, 1982) of the transition probability in {rest}"
    ),
    r"Continuous-time Markov model of the interval-censored states, log-linear in (?P<formula>.+?)"
    r"(?P<rest>, (?:with|allowing) .*)?": (
        "log-linear transition intensities in a continuous-time Markov model for interval-censored states "
        "(Kalbfleisch and Lawless, 1985){rest}"
    ),
}


def regressions(fit: Fit) -> Iterator[str]:
    alike: dict[str, list[str]] = {}
    for transition, description in fit.description.hazards.items():
        alike.setdefault(description, []).append(move(transition))
    for description, moves in alike.items():
        which = f"the transitions {series(moves)}" if len(moves) > 1 else f"the transition {moves[0]}"
        words = _fitted(description, fit, len(moves))
        if words is None:
            yield f"For {which}, the model was: {with_states(description, fit.states)}."
        elif len(alike) == 1:
            yield f"We fitted {words[0]}. Each transition had {words[1]}."
        else:
            yield f"For {which}, we fitted {words[0]}. {'Each' if len(moves) > 1 else 'It'} had {words[1]}."


def _fitted(description: str, fit: Fit, n_moves: int) -> tuple[str, str] | None:
    """The kind of model, and its terms."""
    if "; " in description:  # a model for each of several groups
        return None
    for pattern, words in _MODELS.items():
        if match := re.fullmatch(pattern, description):
            parts = match.groupdict("")
            clocks = _CLOCKS if fit.data_summary().ages[0] else _CLOCKS | {"age": "time since the origin"}
            strata = parts.get("strata", "").removeprefix(", stratified by ")
            model = words.format(
                models="models" if n_moves > 1 else "model",
                age=clocks["age"],
                clock=clocks.get(parts.get("clock", ""), ""),
                link=_LINKS.get(parts.get("link", ""), parts.get("link")),
                strata=f", stratified by {series(map(quoted, strata.split(' and ')))}" if strata else "",
                rest=with_states(parts["rest"], fit.states).replace("duration bands", "bands of time in the state"),
            )
            article = "a " if n_moves == 1 and "{models}" in words else ""
            return article + model, terms(parts["formula"], clocks)
    return None


def terms(formula: str, clocks: dict[str, str] = _CLOCKS) -> str:
    """'terms for attained age (linear) and sex'. A formula with other operators than `+` between terms is quoted."""
    listed = [term for term in _BETWEEN_TERMS.split(formula.strip()) if term != "1"]
    if not listed:
        return "no covariates"
    if "0" in listed or re.search(r"[-/]|\*\*|(?<![\w.])\(", re.sub(r"(?<=\w)\([^()]*\)", "", formula)):
        return f"the linear predictor {formula}"
    return f"{'terms' if len(listed) > 1 else 'a term'} for {series(_term(term, clocks) for term in listed)}"


def _term(term: str, clocks: dict[str, str]) -> str:
    def variable(name: str) -> str:
        if name in clocks:
            return clocks[name]
        return f"“{named(name)}”" if is_labelled(name) else term_name(name)

    for sign, joined in (("*", "{} with their interactions"), (":", "the interaction of {}")):
        if len(factors := re.split(rf"\s*[{sign}]\s*(?![^()]*\))", term)) > 1:
            return joined.format(series(_term(factor, clocks) for factor in factors))
    if match := re.fullmatch(r"spline\((\w+)(?:, *(.+))?\)", term):
        details = re.sub(r"df *= *(\d+)", r"\1 degrees of freedom", match[2] or "default knots")
        return f"{variable(match[1])} (natural cubic spline, {details})"
    if match := re.fullmatch(r"(C|(?:np\.)?log)\((\w+)\)", term):
        return f"{variable(match[2])} ({'categorical' if match[1] == 'C' else 'logarithm'})"
    return f"{clocks[term]} (linear)" if term in clocks else variable(term)
