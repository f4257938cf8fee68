"""Tests of two assumptions: that rates forget the past, and that a Cox model's hazards are proportional."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from msltreg._core.errors import ModelError, MsltWarning, check_choice
from msltreg._core.states import Transition
from msltreg.data.records import Spells, Visits
from msltreg.families.apportioned import Apportioned
from msltreg.families.base import Family, ModelData
from msltreg.families.cox.family import Cox
from msltreg.families.cox.proportional import TRANSFORMS, trend_tests
from msltreg.families.cox.regression import CoxRegression
from msltreg.families.logit.family import Logit
from msltreg.families.markov import Markov
from msltreg.families.poisson.family import Poisson
from msltreg.inference.survey import SamplingDesign
from msltreg.model.coefficients import coefficient_frame, p_of_test
from msltreg.model.setup import PreparedModel, with_model_data
from msltreg.model.solve import ImputationFit, fit_prepared

_DURATION = "np.log2(duration)"
_DURATION_BANDS = [0, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64, 128]
_CHANGED = "_changed"
_MEANING = {_DURATION: "each doubling of the time in the state", _CHANGED: "in another state at the visit before"}


def markov_test(imputations: Sequence[ImputationFit]) -> pd.DataFrame:
    """Fit again with a term for the past, which under the Markov assumption has a hazard ratio of 1."""
    prepared_models = [imputation.with_data("check_markov()").prepared for imputation in imputations]
    cov = "person" if imputations[0].fitted.errors == "person" else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MsltWarning)  # a term that cannot be estimated shows in the result
        every = [
            fit_prepared(with_model_data(prepared, _remembering(prepared)), "arrays", cov).fitted
            for prepared in prepared_models
        ]
    frame = coefficient_frame(every, 0.95)
    frame = frame[frame["term"].isin(_MEANING)].assign(term=lambda rows: rows["term"].map(_MEANING))
    return frame.drop(columns=["estimate", "se"]).reset_index(drop=True)


def _remembering(prepared: PreparedModel) -> ModelData:
    model_data = prepared.model_data
    if isinstance(model_data.records, Spells):
        changed = _with_duration(model_data, model_data.records, {c.transition for pair in prepared.ties for c in pair})
    elif isinstance(model_data.records, Visits):
        changed = _with_previous_state(model_data, model_data.records)
    else:
        raise ModelError("Counts say nothing of anyone's past, so the Markov assumption cannot be checked on them.")
    if changed is None:
        need = (
            "a state in which some people have just arrived and others were already at the visit before, all seen again"
            if isinstance(model_data.records, Visits)
            else "stays whose start is known, in a state whose rates do not depend on duration already"
        )
        raise ModelError(f"The Markov assumption cannot be checked on these data. That needs {need}.")
    return replace(changed, knot_cache={})


def _with_duration(model_data: ModelData, spells: Spells, tied: set[Transition]) -> ModelData | None:
    """Only stays whose start is known can say how the rate changes with their length.

    A transition that cannot be tested stays in the model if it shares an effect, since it helps to estimate that.
    """
    families, tested = dict[Transition, Family](), []
    for transition, given in model_data.families.items():
        origin, destination = map(model_data.space.index, transition)
        family = _for_rates(given)
        moves = (spells.origin == origin) & (spells.destination == destination)
        if (
            model_data.weights[moves & spells.entry_seen].any()
            and isinstance(family, Poisson | Cox)
            and "duration" not in family._variables
            and getattr(family, "clock", "age") == "age"
        ):
            formula = f"{family.formula} + {_DURATION}"
            families[transition] = replace(family, formula=formula, duration_bands=_DURATION_BANDS)
            tested.append(origin)
        elif transition in tied:
            families[transition] = family
    weights = model_data.weights * (spells.entry_seen | ~np.isin(spells.origin, tested))
    space = replace(model_data.space, transitions=tuple(families))
    return replace(model_data, weights=weights, space=space, families=families) if tested else None


def _for_rates(family: Family) -> Family:
    """The regression of hazard ratios behind a family. No table is built, so a Cox model needs no chosen tail."""
    if isinstance(family, Apportioned):
        return family._ratios
    if isinstance(family, Logit):
        return Poisson(family.formula, penalty=family.penalty)
    return replace(family, tail_from=None) if isinstance(family, Cox) else family


def _with_previous_state(model_data: ModelData, visits: Visits) -> ModelData | None:
    previous = np.where(np.diff(visits.person, prepend=-1) == 0, np.roll(visits.state, 1), -1)
    usable = (previous >= 0) & (visits.state >= 0) & (np.diff(visits.person, append=-1) == 0)
    changed, families = usable & (previous != visits.state), dict(model_data.families)
    for transition, family in model_data.families.items():
        if isinstance(family, Markov) and family.misclassification:
            raise ModelError(
                "With misclassification, recorded states depend on earlier ones even if the true ones do not."
            )
        here = usable & (visits.state == model_data.space.index(transition[0]))
        if isinstance(family, Markov | Logit) and 0 < changed[here].sum() < here.sum():
            families[transition] = replace(family, formula=f"{family.formula} + {_CHANGED}")
    records = replace(visits, covariates=visits.covariates.assign(**{_CHANGED: changed.astype(float)}))
    is_tested = any(families[transition] is not family for transition, family in model_data.families.items())
    return (
        replace(model_data, records=records, weights=model_data.weights * usable, families=families)
        if is_tested
        else None
    )


def proportional_hazards_test(imputation: ImputationFit, transform: str) -> pd.DataFrame:
    check_choice("transform", transform, TRANSFORMS)
    solution, fitted = imputation.with_data("check_proportional_hazards()"), imputation.fitted
    sampling, rows = solution.prepared.sampling, []
    if not isinstance(sampling, SamplingDesign):
        raise ModelError(
            "The test of proportional hazards needs strata and PSUs. With replicate weights, add 'x:age' and use "
            "wald_test()."
        )
    for estimate in solution.optima:
        regression = estimate.group.regressions[0]
        if not any(isinstance(own, CoxRegression) and own.coefficients for own in estimate.group.regressions):
            continue
        if estimate.group.has_ties or estimate.group.penalties.any() or estimate.diverged.any():
            raise ModelError(
                "The test of proportional hazards needs Cox coefficients that are finite, unshared and unpenalised."
            )
        assert isinstance(regression, CoxRegression)
        psus = None if fitted.errors == "model" else sampling
        for term, statistic, df in trend_tests(regression, estimate.group.offset, transform, psus):
            rows.append((*regression.transitions[0], term, statistic, df, p_of_test(statistic, df, fitted.df)))
    if not rows:
        raise ModelError("Only Cox models with covariates have this test, and this fit has none.")
    return pd.DataFrame(rows, columns=["origin", "destination", "term", "statistic", "df", "p"])
