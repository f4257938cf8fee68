"""A model set up on one data set: its regressions, and all that refits and standardisation need of the people."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.errors import ModelError, listing
from msltreg._core.states import Transition, arrow
from msltreg.data.base import Data
from msltreg.data.records import Records
from msltreg.data.summary import DataSummary
from msltreg.data.weights import sampling_weights
from msltreg.estimation.group import Joint
from msltreg.estimation.regression import Coefficient, Regression
from msltreg.families.base import Component, Family, Setting
from msltreg.families.prevalence import Prevalence, prevalence_model
from msltreg.formula.coding import Memory
from msltreg.inference.survey import SuppliedReplicates, Survey, Units, read_design
from msltreg.model.people.inclusion import include
from msltreg.model.people.study_population import StudyPopulation
from msltreg.model.specification import Shared, Specification, tied_pairs


@dataclass(frozen=True, eq=False)
class Problem:
    setting: Setting
    summary: DataSummary
    population: StudyPopulation
    weights: str | None
    design: Units | SuppliedReplicates
    components: list[Component]
    prevalence: Prevalence | None
    entry: list[Regression]  # the prevalence model's regression, if it has one
    ties: list[tuple[Coefficient, Coefficient]]
    joints: list[Joint]
    missed_onsets: str

    @property
    def n_people(self) -> int:
        return self.setting.records.n_people

    @property
    def regressions(self) -> list[Regression]:
        """In the order of the parameter vector."""
        return [regression for joint in self.joints for regression in joint.regressions]

    def completed(self) -> Setting:
        """The setting with values from comparable people in its gaps, so that every row has rates of every move."""
        records = self.setting.records
        filled = self.population.covariates(np.arange(len(records.person)), np.ones(len(records.person)))
        return replace(self.setting, records=replace(records, covariates=records.covariates.assign(**filled)))


def set_up(
    data: Data[Any],
    specification: Specification,
    weights: str | None,
    survey: Survey | None,
    prevalence: str | None,
    shared: Shared | None,
    memory: Memory,
) -> Problem:
    people = include(data, specification, weights, survey, prevalence)
    space, families, named = specification.space, specification.families, specification.named
    records = people.records
    setting = Setting(records, sampling_weights(records, weights), space, families, named, memory, people.set_aside)
    design = Units.people(records.n_people) if survey is None else _survey_design(survey, data, records, weights)
    components = _components(setting)
    mix, entry = (None, []) if prevalence is None else prevalence_model(prevalence, setting)
    regressions = [regression for component in components for regression in component.regressions]
    ties = tied_pairs(shared, space, [c for regression in regressions for c in regression.coefficients])
    _check_ties_mean_the_same(ties)
    joints = _joints(regressions + entry, ties)
    return Problem(
        setting,
        people.summary,
        people.population,
        weights,
        design,
        components,
        mix,
        entry,
        ties,
        joints,
        data._log.missed_onsets,
    )


def with_setting(problem: Problem, setting: Setting) -> Problem:
    """The same people, design and shared effects under other formulas or weights, without a prevalence model."""
    components = _components(setting)
    regressions = [regression for component in components for regression in component.regressions]
    kept = {c.key: c for regression in regressions for c in regression.coefficients}
    sharing: dict[Coefficient, list[Coefficient]] = {}
    for first, other in problem.ties:  # a group's first member may have dropped out
        sharing.setdefault(first, [first]).append(other)
    groups = [[kept[c.key] for c in group if c.key in kept] for group in sharing.values()]
    ties = [(group[0], other) for group in groups for other in group[1:] if other.constants == group[0].constants]
    joints = _joints(regressions, ties)
    return replace(problem, setting=setting, components=components, prevalence=None, entry=[], ties=ties, joints=joints)


def _components(setting: Setting) -> list[Component]:
    by_kind: dict[type[Family], dict[Transition, Family]] = {}
    for transition, family in setting.families.items():
        by_kind.setdefault(type(family), {})[transition] = family
    return [component for kind, assigned in by_kind.items() for component in kind._components(assigned, setting)]


def _survey_design(
    survey: Survey, data: Data[Any], included: Records, weights: str | None
) -> Units | SuppliedReplicates:
    """People who are set aside keep their PSUs in the design. Those seen once join it if the model uses them."""
    everyone, seen_once = data._records, data._log.seen_once
    if seen_once is not None:
        everyone = everyone.with_entrants(seen_once.of_people(pd.Index(seen_once.ids).isin(included.ids)))
    return read_design(survey, everyone, weights).of_people(pd.Index(everyone.ids).isin(included.ids))


def _check_ties_mean_the_same(ties: list[tuple[Coefficient, Coefficient]]) -> None:
    """Knots, scales and levels are learnt for each transition, so equal coefficients need not be equal effects."""
    for pair in ties:
        if pair[0].constants != pair[1].constants:
            raise ModelError(
                f"{pair[0].term!r} has its own knots, scale or levels for each of "
                f"{listing(arrow(c.transition) for c in pair)}, so it cannot be shared. Merge levels, or fix the "
                "rest, as in spline(age, knots=[50, 70, 90])."
            )


def _joints(regressions: list[Regression], ties: list[tuple[Coefficient, Coefficient]]) -> list[Joint]:
    """Regressions that share a coefficient are solved together, and the others alone."""
    group = list(range(len(regressions)))
    owner = {c: number for number, regression in enumerate(regressions) for c in regression.coefficients}
    for one, other in ties:
        kept, merged = sorted((group[owner[one]], group[owner[other]]))
        group = [kept if number == merged else number for number in group]
    return [
        Joint.of(
            [regression for regression, own in zip(regressions, group, strict=True) if own == number],
            [pair for pair in ties if group[owner[pair[0]]] == number],
        )
        for number in dict.fromkeys(group)
    ]
