"""A model set up on one data set: its regressions, and all that refits and standardisation need of the people."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from msltreg.arrays import FloatArray, IntArray
from msltreg.data.base import Data
from msltreg.data.records import Records
from msltreg.data.summary import DataSummary
from msltreg.data.values import find_column
from msltreg.data.weights import sampling_weights
from msltreg.errors import ModelError, listing
from msltreg.hazards.coding import Memory
from msltreg.hazards.formula import CLOCKS, parse_formula
from msltreg.hazards.joint import Joint
from msltreg.hazards.prevalence import Prevalence, prevalence_model
from msltreg.hazards.regression import Coefficient, Component, Family, Regression, Setting
from msltreg.inference.survey import SuppliedReplicates, Survey, Units, read_design
from msltreg.model.specification import Shared, Specification, in_space, tied_pairs
from msltreg.states import Transition, arrow


@dataclass(frozen=True, eq=False)
class Problem:
    setting: Setting
    summary: DataSummary
    covariates: list[str]
    weights: str | None
    design: Units | SuppliedReplicates
    components: list[Component]
    prevalence: Prevalence | None
    entry: list[Regression]  # the prevalence model's regression, if it has one
    ties: list[tuple[Coefficient, Coefficient]]
    joints: list[Joint]

    @property
    def n_people(self) -> int:
        return self.setting.records.n_people

    @property
    def regressions(self) -> list[Regression]:
        """In the order of the parameter vector."""
        return [regression for joint in self.joints for regression in joint.regressions]

    def entries(self) -> tuple[IntArray, FloatArray]:
        """Each person's first row with a weight above 0, for those who have one, and that weight."""
        rows = np.flatnonzero(self.setting.weights)
        rows = rows[np.diff(self.setting.records.person[rows], prepend=-1) != 0]
        return rows, self.setting.weights[rows]


def set_up(
    data: Data[Any],
    specification: Specification,
    weights: str | None,
    survey: Survey | None,
    prevalence: str | None,
    shared: Shared | None,
    memory: Memory,
) -> Problem:
    used = [name for family in specification.families.values() for name in family._variables]
    used += parse_formula(prevalence).variables() if prevalence is not None else []
    covariates = [name for name in dict.fromkeys(used) if name not in CLOCKS]
    complete = with_weight(data, weights)._complete(covariates)
    records = in_space(_under_formula_names(complete._records, covariates), specification.space)
    space, families, named = specification.space, specification.families, specification.named
    setting = Setting(records, sampling_weights(records, weights), space, families, named, memory)
    design = (
        Units.people(records.n_people) if survey is None else _survey_design(survey, data._records, records, weights)
    )
    components = _components(setting)
    mix, entry = (None, []) if prevalence is None else prevalence_model(prevalence, setting)
    regressions = [regression for component in components for regression in component.regressions]
    ties = tied_pairs(shared, space, [c for regression in regressions for c in regression.coefficients])
    _check_ties_mean_the_same(ties)
    joints = _joints(regressions + entry, ties)
    return Problem(setting, complete.summary(), covariates, weights, design, components, mix, entry, ties, joints)


def with_weight(data: Data[Any], weights: str | None) -> Data[Any]:
    """People of weight 0 have no say in anything but a survey's design."""
    if weights is None:
        return data
    largest = np.maximum.reduceat(sampling_weights(data._records, weights), data._records.first_rows)
    return data._without(largest == 0, "a weight of 0")


def with_setting(problem: Problem, setting: Setting) -> Problem:
    """The same people and design under other formulas or weights, without shared effects or a prevalence model."""
    components = _components(setting)
    used = [name for family in setting.families.values() for name in family._variables if name not in CLOCKS]
    joints = _joints([regression for component in components for regression in component.regressions], [])
    covariates = list(dict.fromkeys(used))
    return Problem(
        setting, problem.summary, covariates, problem.weights, problem.design, components, None, [], [], joints
    )


def _components(setting: Setting) -> list[Component]:
    by_kind: dict[type[Family], dict[Transition, Family]] = {}
    for transition, family in setting.families.items():
        by_kind.setdefault(type(family), {})[transition] = family
    return [component for kind, assigned in by_kind.items() for component in kind._components(assigned, setting)]


def _under_formula_names(records: Records, names: Sequence[str]) -> Records:
    """Formulas find their columns whatever the letter case of a file's header."""
    covariates = records.covariates.copy(deep=False)
    for name in (name for name in names if name not in records.covariates):
        covariates[name] = records.covariates[find_column(name, records.covariates, "a covariate")]
    return replace(records, covariates=covariates)


def _survey_design(
    survey: Survey, everyone: Records, included: Records, weights: str | None
) -> Units | SuppliedReplicates:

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
