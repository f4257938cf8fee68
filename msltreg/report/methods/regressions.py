"""Each transition's model in a paper's words.

They are read from the fit's own description, which a saved fit keeps too. One that no pattern fits, as that of a family
of the user's own, is quoted whole, so that no choice is lost.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from msltreg._core.states import Transition
from msltreg.model.fit import Fit
from msltreg.report.methods.on_models import OF_BANDS
from msltreg.report.methods.rewording import reworded, variables
from msltreg.wording.formulas import CLOCKS, term_list, terms, terms_for
from msltreg.wording.labels import in_text, move, profile_words, with_states
from msltreg.wording.text import series

_LINKS = {"logit": "logistic", "cloglog": "complementary log-log"}
_BANDS = r"(?:[\d.]+(?:-year)? )?(?:age|duration) bands"
# A description's pattern, and what was fitted. The group `rest` holds every further choice.
_MODELS = {
    rf"Poisson regression on (?P<formula>.+?) (?P<rest>in {_BANDS}.*)": (
        "piecewise exponential {models} (Holford, 1980) with {age} as the time scale, by Poisson regression"
    ),
    r"Cox regression on (?P<formula>.+?)(?P<strata>, stratified by .+?)?, "
    r"with (?P<clock>\w+) as the (?:time scale|clock)(?P<rest>.*)": (
        "Cox proportional hazards {models} (Cox, 1972) with {clock} as the time scale{strata}, using Efron's method "
        "for ties and Breslow's estimator of the baseline hazard"
    ),
    r"Multinomial logit on (?P<formula>.+), (?P<rest>in [\d.]+-year steps.*)": (
        "discrete-time multinomial logistic {models} (Allison, 1982) of the transition probabilities"
    ),
    r"Binary (?P<link>\w+) on (?P<formula>.+), (?P<rest>in [\d.]+-year steps.*)": (
        "discrete-time {link} {models} (Allison, 1982) of the transition probability"
    ),
    r"Continuous-time Markov model of the interval-censored states, log-linear in (?P<formula>.+?)"
    r"(?P<rest>, (?:with|allowing) .*)?": (
        "log-linear transition intensities in a continuous-time Markov model for interval-censored states "
        "(Kalbfleisch and Lawless, 1985)"
    ),
}
_APPORTIONED = re.compile(
    r"An overall rate from (?P<overall>.+), apportioned by (?P<group>.+) according to its shares of the person-years "
    r"in (?P<bands>.+?), with hazard ratios from (?P<ratios>.+)"
)
_SEPARATELY = re.compile(r"(?P<model>.+), fitted separately by (?P<by>.+)")
_FOR_GROUP = re.compile(r"(?P<model>.+), for (?P<group>\w+ ?=.+)")
# Rates that were not estimated.
_GIVEN = {
    r"^A known rate of (?P<rate>\S+) a year$": "we fixed the rate at {rate} per person-year, and treated it as known",
    r"^Known rates by (?P<variables>.+)$": "we used external rates by {variables}, and treated them as known",
    r"^A rate of 0, as nobody made this transition$": "we set the rate to 0, since no such transition was observed",
}


class Regression(NamedTuple):
    """One regression's description, taken apart."""

    kind: str  # holds {models}, for the singular or the plural
    bands: str  # with every further choice
    formula: str
    clocks: Mapping[str, str]

    def words(self, n_moves: int) -> str:
        article = "a " if n_moves == 1 and "{models}" in self.kind else ""
        kind = self.kind.replace("{models}", "models" if n_moves > 1 else "model")
        return article + kind + (self.bands if self.bands[:1] in "," else f" {self.bands}")

    @property
    def terms(self) -> str:
        return terms(self.formula, self.clocks)


def regressions(fit: Fit) -> Iterator[str]:
    alike: dict[str, list[Transition]] = {}
    for transition, description in fit.description.hazards.items():
        alike.setdefault(description, []).append(transition)
    for description, moves in alike.items():
        yield _sentences(description, fit, moves)


def changed_regressions(main: Fit, other: Fit) -> Iterator[str]:
    """Only those of the other fit's models that differ, and of a model of the same kind only what differs."""
    before, alike = main.description.hazards, dict[tuple[str, str], list[Transition]]()
    for transition, description in other.description.hazards.items():
        if before.get(transition) != description:
            alike.setdefault((before.get(transition, ""), description), []).append(transition)
    for (old, new), moves in alike.items():
        changes = _changes(_parsed(old, main), _parsed(new, other))
        yield f"{_opening(other, moves)} {changes}." if changes else _sentences(new, other, moves)


def _changes(old: Regression | None, new: Regression | None) -> str:
    if old is None or new is None or old.kind != new.kind:
        return ""
    before, after = term_list(old.formula, old.clocks), term_list(new.formula, new.clocks)
    if before is None or after is None or (old.bands and not new.bands):
        return ""
    added, dropped = [x for x in after if x not in before], [x for x in before if x not in after]
    changes = [f"{verb} {terms_for(listed)}" for verb, listed in (("added", added), ("dropped", dropped)) if listed]
    if old.bands != new.bands:
        changes.append(f"fitted the model {new.bands.removeprefix(', ')}")
    return ", and ".join(changes)


def _opening(fit: Fit, moves: list[Transition]) -> str:
    if len(moves) == len(fit.description.hazards):
        return "We"
    return f"For the transition{'s' if len(moves) > 1 else ''} {series(map(move, moves))}, we"


def _sentences(description: str, fit: Fit, moves: list[Transition]) -> str:
    opening = _opening(fit, moves)
    parts = [_FOR_GROUP.fullmatch(part) for part in description.split("; ")]
    if len(groups := [part for part in parts if part]) == len(parts) > 1:
        own = [(_group(part["group"]), _done(part["model"], fit, len(moves))) for part in groups]
        if all(done for _, done in own):
            each = (f"In one group ({group}), we {done}" for group, done in own)
            return " ".join([f"{opening} modelled {len(own)} groups separately.", *each])
    elif done := _done(description, fit, len(moves)):
        return f"{opening} {done}"
    return f"For {series(map(move, moves))}, the model was: {with_states(description, fit.states)}."


def _group(values: str) -> str:
    pairs = [pair.partition("=") for pair in values.split(", ")]
    if not all(sign for _, sign, _ in pairs):
        return values
    return profile_words({name.strip(): level.strip(" '") for name, _, level in pairs})


def _done(description: str, fit: Fit, n_moves: int) -> str:
    """What "we" did, to the end of its last sentence; or nothing, if no pattern fits."""
    separately = ""
    if match := _SEPARATELY.fullmatch(description):
        description, separately = match["model"], f", separately by {variables(match['by'])}"
    if (given := reworded(description, _GIVEN)) != description:
        return f"{given.removeprefix('we ')}{separately}."
    if match := _APPORTIONED.fullmatch(description):
        overall, ratios = _parsed(match["overall"], fit), _parsed(match["ratios"], fit)
        if overall is None or ratios is None:
            return ""
        return (
            f"derived rates for each level of {in_text(match['group'])} from an overall rate and adjusted hazard "
            f"ratios{separately}. A level's rate was the overall rate multiplied by its hazard ratio, and divided by "
            f"the mean hazard ratio, weighted by person-years in {reworded(match['bands'], OF_BANDS)}. For the overall "
            f"rate we fitted {overall.words(1)}, with {overall.terms}. For the hazard ratios we fitted "
            f"{ratios.words(1)}, with {ratios.terms}."
        )
    if (model := _parsed(description, fit)) is None:
        return ""
    return f"fitted {model.words(n_moves)}{separately}. {'Each' if n_moves > 1 else 'The'} model had {model.terms}."


def _parsed(description: str, fit: Fit) -> Regression | None:
    if "; " in description or _SEPARATELY.fullmatch(description):
        return None
    for pattern, words in _MODELS.items():
        if match := re.fullmatch(pattern, description):
            parts = match.groupdict("")
            clocks = CLOCKS if fit.data_summary().ages[0] else CLOCKS | {"age": "time since the origin"}
            strata = parts.get("strata", "").removeprefix(", stratified by ")
            kind = words.format(
                models="{models}",
                age=clocks["age"],
                clock=clocks.get(parts.get("clock", ""), ""),
                link=_LINKS.get(parts.get("link", ""), parts.get("link")),
                strata=f", stratified by {variables(strata)}" if strata else "",
            )
            bands = reworded(with_states(parts["rest"], fit.states), OF_BANDS)
            return Regression(kind, bands, parts["formula"], clocks)
    return None
