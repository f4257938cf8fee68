"""Tests of two assumptions: that rates forget the past, and that a Cox model's hazards are proportional."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast, get_args

import numpy as np
import pandas as pd

from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.choices import TimeTransform
from msltreg._core.errors import ModelError, check_choice, silenced
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.states import Transition
from msltreg.data.records import Spells, Visits
from msltreg.estimation.regression import with_group
from msltreg.families.base import Family, ModelData, Uncheckable
from msltreg.families.cox.family import Cox
from msltreg.families.poisson.family import Poisson
from msltreg.formula.parsing import parse_formula
from msltreg.inference.survey import SamplingDesign
from msltreg.model.estimates.coefficients import coefficient_frame, p_of_test
from msltreg.model.setup import PreparedModel, with_model_data
from msltreg.model.solve import ImputationFit, fit_prepared

_DURATION = "np.log2(duration)"
MEANING = {"histories": "each doubling of the time in the state", "panel": "in another state at the visit before"}
_ALPHA = 0.05
# In standard errors: the model's own shape over the clock is trusted while freeing it changes no more than this.
_MOST_SHIFT, _MOST_WIDENING = 1 / 3, 0.1
_MOST_STRATA = 10  # the values of a covariate that is taken to mark groups
_VISITS_COMPARED, _MOST_TIMES = 30, 40  # the fewest visits that count as one time, and the most such times


class _Past(NamedTuple):
    """The model with a term for the past."""

    model_data: ModelData
    term: str
    meaning: str
    tested: frozenset[Transition]  # those that were given the term; others may have it of their own


def markov_test(imputations: Sequence[ImputationFit]) -> pd.DataFrame:
    """Fit again with a term for the past, which under the Markov assumption has a hazard ratio of 1.

    The past goes with the clock, so that term would also take up a wrong shape in age. A rejection is therefore checked
    by a second fit that compares only people of the same age, and whose row stands if the two disagree.
    """
    prepared_models = [imputation.with_data("check_markov()").prepared for imputation in imputations]
    cov = "person" if imputations[0].fitted.errors == "person" else None
    remembering = list(map(_remembering, prepared_models))
    frame = _ratios(prepared_models, remembering, cov)
    rejects = frame["p"] < _ALPHA
    if rejects.any() and all(freed := list(map(_at_the_same_age, remembering))):
        try:
            free = _ratios(prepared_models, cast(list[_Past], freed), cov).reindex(frame.index)
        except ModelError:  # at the same age, too few people differ in their past
            free = frame * np.nan
        shift, widening = (free["estimate"] - frame["estimate"]).abs() / frame["se"], free["se"] / frame["se"] - 1
        frame = frame.mask(rejects & ~((shift <= _MOST_SHIFT) & (widening <= _MOST_WIDENING)), free, axis="index")
    return frame.drop(columns=["estimate", "se"]).reset_index()


def _ratios(prepared_models: list[PreparedModel], each: list[_Past], cov: str | None) -> pd.DataFrame:
    """The terms for the past, pooled over imputations."""
    with silenced():  # a term that cannot be estimated shows in the result
        refits = [
            fit_prepared(with_model_data(prepared, replace(past.model_data, knot_cache={})), "arrays", cov).fitted
            for prepared, past in zip(prepared_models, each, strict=True)
        ]
    past, coefficients = each[0], refits[0].coefficients
    frame = coefficient_frame(refits, 0.95).assign(term=[with_group(c.by, past.meaning) for c in coefficients])
    frame = frame[[c.transition in past.tested and c.term == past.term for c in coefficients]]
    return frame.set_index(["origin", "destination", "term"])


def _remembering(prepared: PreparedModel) -> _Past:
    model_data = prepared.model_data
    if not model_data.records.has_people:
        raise ModelError("Counts say nothing of anyone's past, so the Markov assumption cannot be checked on them.")
    if model_data.records.is_panel:
        changed = _with_previous_state(model_data, cast(Visits, model_data.records))
        need = (
            "a state in which some people have just arrived and others were already at the visit before, all seen again"
        )
    else:
        tied = {c.transition for pair in prepared.ties for c in pair}
        changed = _with_duration(model_data, cast(Spells, model_data.records), tied)
        need = "stays that began at known and differing times, in a state whose rates do not depend on duration already"
    if changed is None:
        applies = all(component.predictor.durations() is None for component in prepared.components)
        raise Uncheckable(f"The Markov assumption cannot be checked on these data. That needs {need}.", applies=applies)
    return changed


def _with_duration(model_data: ModelData, spells: Spells, tied: set[Transition]) -> _Past | None:
    """Only stays whose start is known can say how the rate changes with their length.

    If all began together, as in a trial's first state, their length is the clock, and there is nothing to test. A
    transition that cannot be tested stays in the model if it shares an effect, since it helps to estimate that.
    """
    families: dict[Transition, Family] = {}
    tested = []
    for transition, given in model_data.families.items():
        origin, destination = map(model_data.space.index, transition)
        family = given._for_ratios()
        stays = (spells.origin == origin) & spells.entry_seen & (model_data.weights > 0)
        can_tell = (spells.destination[stays] == destination).any() and np.ptp(spells.entered[stays]) > SAME_AGE
        remembering = family._with_past(_DURATION) if can_tell else None
        if remembering is not None:
            families[transition] = remembering
            tested.append(transition)
        elif transition in tied:
            families[transition] = family
    origins = [model_data.space.index(origin) for origin, _ in tested]
    weights = model_data.weights * (spells.entry_seen | ~np.isin(spells.origin, origins))
    space = replace(model_data.space, transitions=tuple(families))
    model_data = replace(model_data, weights=weights, space=space, families=families)
    return _Past(model_data, _DURATION, MEANING["histories"], frozenset(tested)) if tested else None


def _with_previous_state(model_data: ModelData, visits: Visits) -> _Past | None:
    previous = np.where(person_starts(visits.person), -1, np.roll(visits.state[visits.last_known], 1))
    usable = (previous >= 0) & (visits.state >= 0) & ~person_ends(visits.person)
    changed = (usable & (previous != visits.state)).astype(float)
    differs = _beyond_the_usual(changed, visits, usable & (model_data.weights > 0)) != 0
    term, tested = "_changed", {}
    while term in visits.covariates:
        term += "_"
    for transition, family in model_data.families.items():
        remembering = family._with_past(term)
        if remembering is not None and differs[visits.state == model_data.space.index(transition[0])].any():
            tested[transition] = remembering
    if not tested:
        return None
    families, records = {**model_data.families, **tested}, _marked(visits, term, changed)
    model_data = replace(model_data, records=records, weights=model_data.weights * usable, families=families)
    return _Past(model_data, term, MEANING["panel"], frozenset(tested))


def _marked(visits: Visits, column: str, changed: FloatArray) -> Visits:
    """The mark holds until the state is next known."""
    return replace(visits, covariates=visits.covariates.assign(**{column: changed[visits.last_known]}))


def _at_the_same_age(past: _Past) -> _Past | None:
    """The same test in a form that holds whatever the shape of the rates over age; or None, if it has that form."""
    model_data = past.model_data
    if model_data.records.is_panel:
        visits = cast(Visits, model_data.records)
        changed = _beyond_the_usual(visits.covariates[past.term].to_numpy(), visits, model_data.weights > 0)
        return past._replace(model_data=replace(model_data, records=_marked(visits, past.term, changed)))
    poisson = {move: family for move, family in model_data.families.items() if isinstance(family, Poisson)}
    cox = {move: _as_cox(family, model_data.records.covariates) for move, family in poisson.items()}
    return past._replace(model_data=replace(model_data, families={**model_data.families, **cox})) if cox else None


def _as_cox(family: Poisson, covariates: pd.DataFrame) -> Cox:
    """Baselines take the place of the terms in age, with one for each level of the groups that it is crossed with."""
    formula = parse_formula(family.formula)
    in_age = [term for term in formula.terms if term and "age" in formula.variables(term)]
    crossed = [name for term in in_age for name in formula.covariates(term)]
    strata = [name for name in dict.fromkeys(crossed) if covariates[name].nunique() <= _MOST_STRATA]
    kept = [term for term in formula.terms if term and term not in in_age and set(formula.variables(term)) - {*strata}]
    text = " + ".join(["1", *map(":".join, kept)])
    return Cox(text, strata=strata or None, duration_bands=family.duration_bands, penalty=family.penalty)


def _beyond_the_usual(changed: FloatArray, visits: Visits, usable: BoolArray) -> FloatArray:
    """Less its mean at visits in the same state at about the same age, so that it follows no trend in age."""
    rows = pd.DataFrame({"state": visits.state, "age": visits.age.round(6), "changed": changed})[usable]
    ages = rows.groupby("state")["age"]
    times = (ages.transform("size") // _VISITS_COMPARED).clip(1, _MOST_TIMES)
    usual = rows.groupby(["state", np.ceil(ages.rank(pct=True) * times)])["changed"].transform("mean")
    return np.asarray((rows["changed"] - usual).reindex(range(len(changed)), fill_value=0.0))


def proportional_hazards_test(imputation: ImputationFit, transform: str) -> pd.DataFrame:
    check_choice("transform", transform, get_args(TimeTransform))
    solution, fitted = imputation.with_data("check_proportional_hazards()"), imputation.fitted
    sampling = solution.prepared.sampling
    rows = []
    if not isinstance(sampling, SamplingDesign):
        raise Uncheckable(
            "The test of proportional hazards needs strata and PSUs.",
            "With replicate weights, add 'x:age' and use wald_test().",
        )
    for optimum in solution.optima:
        regression = optimum.group.regressions[0]
        if not any(one.has_trend_tests and one.coefficients for one in optimum.group.regressions):
            continue
        if optimum.group.has_ties or optimum.group.penalties.any():
            raise ModelError(
                "The test of proportional hazards needs Cox coefficients that are unshared and unpenalised."
            )
        psus = None if fitted.errors == "model" else sampling
        tests = [("all", np.nan, len(regression.coefficients))]  # an infinite coefficient spoils its own tests only
        if not optimum.diverged.any():
            tests = regression.trend_tests(optimum.group.offset, transform, psus)
        for term, statistic, df in tests:
            name = with_group(regression.coefficients[0].by, term)
            rows.append((*regression.transitions[0], name, statistic, df, p_of_test(statistic, df, fitted.df)))
    if not rows:
        raise Uncheckable("Only Cox models with covariates have this test, and this fit has none.", applies=False)
    return pd.DataFrame(rows, columns=["origin", "destination", "term", "statistic", "df", "p"])
