"""A model set up on one data set: its regressions, and all that refits and standardisation need of the people."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from msltreg._core.errors import ModelError, listing
from msltreg._core.states import Transition, arrow
from msltreg.data.base import Data
from msltreg.data.records import Records
from msltreg.data.summary import DataSummary
from msltreg.estimation.group import RegressionGroup
from msltreg.estimation.regression import Coefficient, Regression
from msltreg.families.base import Component, Family, ModelData
from msltreg.families.by_group import components_by_group
from msltreg.families.prevalence import Prevalence, PrevalenceModel
from msltreg.families.prevalence_regression import prevalence_model
from msltreg.formula.coding import KnotCache
from msltreg.inference.parallel import one_blas_thread
from msltreg.inference.survey import SamplingDesign, SuppliedReplicates, Survey, read_sampling
from msltreg.model.people.inclusion import include
from msltreg.model.people.study_population import StudyPopulation
from msltreg.model.specification import Shared, Specification, tied_pairs


@dataclass(frozen=True, eq=False)
class PreparedModel:
    """A model's regressions on one data set, ready to solve, with the people and how they were sampled."""

    model_data: ModelData
    summary: DataSummary
    population: StudyPopulation
    weights: str | None
    sampling: SamplingDesign | SuppliedReplicates
    components: list[Component]
    prevalence: PrevalenceModel | None
    entry: list[Regression]  # the prevalence model's regression, if it has one
    ties: list[tuple[Coefficient, Coefficient]]
    groups: list[RegressionGroup]
    missed_onsets: str

    @property
    def n_people(self) -> int:
        return self.model_data.records.n_people

    @property
    def regressions(self) -> list[Regression]:
        """In the order of the parameter vector."""
        return [regression for group in self.groups for regression in group.regressions]

    def completed(self) -> ModelData:
        """The data with values from comparable people in its gaps, so that every row has rates of every move."""
        return replace(self.model_data, records=self.population.completed(self.model_data.records))


def prepare(
    data: Data[Any],
    specification: Specification,
    weights: str | None,
    survey: Survey | None,
    prevalence: Prevalence | None,
    by: tuple[str, ...],
    shared: Shared | None,
    knot_cache: KnotCache,
) -> PreparedModel:
    data._log.doubts.check_sample(data._records, weights, [survey.strata, survey.psu] if survey else [])
    people = include(data, specification, weights, survey, prevalence, by, knot_cache)
    model_data, records = people.model_data, people.model_data.records
    sampling = read_sampling(survey, _sampled(data, records), records, weights, data._log.outsiders)
    with one_blas_thread():  # designs are factored in small blocks, over which threads lose time on a busy computer
        components = _components(model_data)
        mix, entry = _prevalence(model_data, components)
    regressions = [regression for component in components for regression in component.regressions]
    coefficients = [c for regression in regressions for c in regression.coefficients]
    ties = []
    for group in dict.fromkeys(c.by for c in coefficients) or [()]:
        ties += tied_pairs(shared, model_data.space, [c for c in coefficients if c.by == group])
    _check_ties_mean_the_same(ties)
    groups = _groups(regressions + entry, ties)
    return PreparedModel(
        model_data,
        people.summary,
        people.population,
        weights,
        sampling,
        components,
        mix,
        entry,
        ties,
        groups,
        data._log.missed_onsets,
    )


def with_model_data(prepared: PreparedModel, model_data: ModelData) -> PreparedModel:
    """The same people, sampling and shared effects under other formulas or weights, without a prevalence model."""
    components = _components(model_data)
    regressions = [regression for component in components for regression in component.regressions]
    kept = {c.key: c for regression in regressions for c in regression.coefficients}
    sharing: dict[Coefficient, list[Coefficient]] = {}
    for first, other in prepared.ties:  # a group's first member may have dropped out
        sharing.setdefault(first, [first]).append(other)
    shared = [[kept[c.key] for c in linked if c.key in kept] for linked in sharing.values()]
    ties = [(linked[0], other) for linked in shared for other in linked[1:] if other.constants == linked[0].constants]
    groups = _groups(regressions, ties)
    return replace(
        prepared, model_data=model_data, components=components, prevalence=None, entry=[], ties=ties, groups=groups
    )


def _components(model_data: ModelData) -> list[Component]:
    return components_by_group(model_data, _of_families) if model_data.by else _of_families(model_data)


def _of_families(model_data: ModelData) -> list[Component]:
    by_kind: dict[type[Family], dict[Transition, Family]] = {}
    for transition, family in model_data.families.items():
        by_kind.setdefault(type(family), {})[transition] = family
    return [component for kind, assigned in by_kind.items() for component in kind._components(assigned, model_data)]


def _prevalence(model_data: ModelData, components: list[Component]) -> tuple[PrevalenceModel | None, list[Regression]]:
    if model_data.prevalence is None:
        return None, []
    jointly = [component.prevalence for component in components if component.prevalence is not None]
    return (jointly[0], []) if jointly else prevalence_model(model_data.prevalence, model_data)


def _sampled(data: Data[Any], included: Records) -> Records:
    """People who are set aside keep their PSUs in a survey. Those seen once join it if the model uses them."""
    records: Records = data._records
    if (seen_once := data._log.seen_once) is None:
        return records
    return records.with_entrants(seen_once.of_people(pd.Index(seen_once.ids).isin(included.ids)))


def _check_ties_mean_the_same(ties: list[tuple[Coefficient, Coefficient]]) -> None:
    """Knots, scales and levels are learnt for each transition, so equal coefficients need not be equal effects."""
    for pair in ties:
        if pair[0].constants != pair[1].constants:
            raise ModelError(
                f"{pair[0].term!r} has its own knots, scale or levels for each of "
                f"{listing(arrow(c.transition) for c in pair)}, so it cannot be shared. Merge levels, or fix the "
                "rest, as in spline(age, knots=[50, 70, 90])."
            )


def _groups(regressions: list[Regression], ties: list[tuple[Coefficient, Coefficient]]) -> list[RegressionGroup]:
    """Regressions that share a coefficient are solved together, and the others alone."""
    linked = list(range(len(regressions)))
    owner = {c: number for number, regression in enumerate(regressions) for c in regression.coefficients}
    for one, other in ties:
        kept, merged = sorted((linked[owner[one]], linked[owner[other]]))
        linked = [kept if number == merged else number for number in linked]
    return [
        RegressionGroup.of(
            [regression for regression, group in zip(regressions, linked, strict=True) if group == number],
            [pair for pair in ties if linked[owner[pair[0]]] == number],
        )
        for number in dict.fromkeys(linked)
    ]
