"""Tests of two assumptions: that rates forget the past, and that a Cox model's hazards are proportional."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import cast, get_args

import numpy as np
import pandas as pd

from msltreg._core.choices import TimeTransform
from msltreg._core.errors import ModelError, MsltWarning, check_choice
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.states import Transition
from msltreg.data.records import Spells, Visits
from msltreg.families.base import Family, ModelData
from msltreg.inference.survey import SamplingDesign
from msltreg.model.estimates.coefficients import coefficient_frame, p_of_test
from msltreg.model.setup import PreparedModel, with_model_data
from msltreg.model.solve import ImputationFit, fit_prepared

_DURATION = "np.log2(duration)"
_CHANGED = "_changed"
_MEANING = {_DURATION: "each doubling of the time in the state", _CHANGED: "in another state at the visit before"}


def markov_test(imputations: Sequence[ImputationFit]) -> pd.DataFrame:
    """Fit again with a term for the past, which under the Markov assumption has a hazard ratio of 1."""
    prepared_models = [imputation.with_data("check_markov()").prepared for imputation in imputations]
    cov = "person" if imputations[0].fitted.errors == "person" else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MsltWarning)  # a term that cannot be estimated shows in the result
        refits = [
            fit_prepared(with_model_data(prepared, _remembering(prepared)), "arrays", cov).fitted
            for prepared in prepared_models
        ]
    frame = coefficient_frame(refits, 0.95)
    tested = [c for c in refits[0].coefficients if c.own_name in _MEANING]
    terms = [c.name.replace(c.own_name, _MEANING[c.own_name]) for c in tested]
    frame = frame[[c in tested for c in refits[0].coefficients]].assign(term=terms)
    return frame.drop(columns=["estimate", "se"]).reset_index(drop=True)


def _remembering(prepared: PreparedModel) -> ModelData:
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
        need = "stays whose start is known, in a state whose rates do not depend on duration already"
    if changed is None:
        raise ModelError(f"The Markov assumption cannot be checked on these data. That needs {need}.")
    return replace(changed, knot_cache={})


def _with_duration(model_data: ModelData, spells: Spells, tied: set[Transition]) -> ModelData | None:
    """Only stays whose start is known can say how the rate changes with their length.

    A transition that cannot be tested stays in the model if it shares an effect, since it helps to estimate that.
    """
    families: dict[Transition, Family] = {}
    tested = []
    for transition, given in model_data.families.items():
        origin, destination = map(model_data.space.index, transition)
        family = given._for_ratios()
        moves = (spells.origin == origin) & (spells.destination == destination)
        remembering = family._with_past(_DURATION) if model_data.weights[moves & spells.entry_seen].any() else None
        if remembering is not None:
            families[transition] = remembering
            tested.append(origin)
        elif transition in tied:
            families[transition] = family
    weights = model_data.weights * (spells.entry_seen | ~np.isin(spells.origin, tested))
    space = replace(model_data.space, transitions=tuple(families))
    return replace(model_data, weights=weights, space=space, families=families) if tested else None


def _with_previous_state(model_data: ModelData, visits: Visits) -> ModelData | None:
    previous = np.where(person_starts(visits.person), -1, np.roll(visits.state, 1))
    usable = (previous >= 0) & (visits.state >= 0) & ~person_ends(visits.person)
    changed = usable & (previous != visits.state)
    tested = {}
    for transition, family in model_data.families.items():
        remembering = family._with_past(_CHANGED)
        here = usable & (visits.state == model_data.space.index(transition[0]))
        if remembering is not None and 0 < changed[here].sum() < here.sum():
            tested[transition] = remembering
    if not tested:
        return None
    records = replace(visits, covariates=visits.covariates.assign(**{_CHANGED: changed.astype(float)}))
    families = {**model_data.families, **tested}
    return replace(model_data, records=records, weights=model_data.weights * usable, families=families)


def proportional_hazards_test(imputation: ImputationFit, transform: str) -> pd.DataFrame:
    check_choice("transform", transform, get_args(TimeTransform))
    solution, fitted = imputation.with_data("check_proportional_hazards()"), imputation.fitted
    sampling = solution.prepared.sampling
    rows = []
    if not isinstance(sampling, SamplingDesign):
        raise ModelError(
            "The test of proportional hazards needs strata and PSUs. With replicate weights, add 'x:age' and use "
            "wald_test()."
        )
    for optimum in solution.optima:
        regression = optimum.group.regressions[0]
        if not any(one.has_trend_tests and one.coefficients for one in optimum.group.regressions):
            continue
        if optimum.group.has_ties or optimum.group.penalties.any() or optimum.diverged.any():
            raise ModelError(
                "The test of proportional hazards needs Cox coefficients that are finite, unshared and unpenalised."
            )
        psus = None if fitted.errors == "model" else sampling
        for term, statistic, df in regression.trend_tests(optimum.group.offset, transform, psus):
            group = regression.coefficients[0].group
            rows.append(
                (
                    *regression.transitions[0],
                    f"{group}:{term}" if group else term,
                    statistic,
                    df,
                    p_of_test(statistic, df, fitted.df),
                )
            )
    if not rows:
        raise ModelError("Only Cox models with covariates have this test, and this fit has none.")
    return pd.DataFrame(rows, columns=["origin", "destination", "term", "statistic", "df", "p"])
