"""Time at risk that lacks a covariate: how much is set aside, and whether that could bias the rates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import warn
from msltreg._core.grouping import person_ends
from msltreg._core.notes import Note, phrase
from msltreg._core.states import Transition
from msltreg.data.checks.selection import AGE_GROUP, WEIGHTLESS_RATIO, telling_rate_ratio
from msltreg.data.records import Periods, Records, Visits
from msltreg.data.summary import DataSummary
from msltreg.families.base import ModelData
from msltreg.model.people.study_population import comparable_groups

_NEARLY_ALL = 0.8


class MissingValues:
    """The rows that each transition's regression has to do without, variable by variable."""

    def __init__(self, model_data: ModelData, covariates: list[str]) -> None:
        self._records, self._covariates = model_data.records, covariates
        self._periods = model_data.records.periods
        lacking = {t: family._lacking(t, model_data) for t, family in model_data.families.items()}
        self._lacking = {transition: rows for transition, rows in lacking.items() if rows is not None}

    @property
    def set_aside(self) -> dict[Transition, BoolArray]:
        """The rows that lack any variable, for the transitions that have such rows."""
        return {t: np.logical_or.reduce(list(by_name.values())) for t, by_name in self._lacking.items() if by_name}

    @property
    def variables(self) -> list[str]:
        """Those for whose sake some time is set aside."""
        return [name for name in self._covariates if any(name in by_name for by_name in self._lacking.values())]

    def uninformative_people(self) -> BoolArray:
        """Those who have time at risk, all of which is set aside."""
        periods, set_aside = self._periods, self.set_aside
        used, lost = np.zeros((2, len(periods.row)), dtype=bool)
        for transition in self._lacking:
            at_risk = self._records.at_risk_of(transition)
            aside = set_aside[transition][periods.row] if transition in set_aside else np.zeros_like(at_risk)
            used |= at_risk & ~aside
            lost |= aside
        person, n = self._records.person[periods.row], self._records.n_people
        return np.asarray((np.bincount(person, lost, n) > 0) & (np.bincount(person, used, n) == 0))

    def counted_in(self, summary: DataSummary) -> DataSummary:
        """The summary, with the people, years and events that were set aside and that were analysed."""
        records, periods = self._records, self._periods
        missing, analysed = {}, {}
        for transition, set_aside in self.set_aside.items():
            at_risk, events = records.at_risk_of(transition), records.events_of(transition)
            for name, rows in self._lacking[transition].items():
                if (lost := at_risk & rows[periods.row]).any():
                    people = len(np.unique(records.person[periods.row[lost]]))
                    missing[name, transition] = (people, *_totals(periods, events, lost))
            analysed[transition] = _totals(periods, events, at_risk & ~set_aside[periods.row])
        return replace(summary, missing=missing, analysed=analysed)

    def warn_of_selection(self) -> None:
        """One warning at most for each variable."""
        if not self.variables:
            return
        strata = _strata(self._records, self._covariates)
        for name in self.variables:
            needing = {t: by_name[name][self._periods.row] for t, by_name in self._lacking.items() if name in by_name}
            if message := self._nearly_all(name, needing) or self._selective(name, needing, strata):
                warn(message)

    def _nearly_all(self, name: str, needing: Mapping[Transition, BoolArray]) -> str:
        for transition, lost in needing.items():
            years = self._periods.years * self._records.at_risk_of(transition)
            if years[lost].sum() > _NEARLY_ALL * years.sum():
                return Note(
                    "mostly_missing",
                    "{name!r} is missing for {share:.0%} of the time in {state!r}, "
                    "and that time is set aside. If it exists only in some states, use it only in the formulas of "
                    "transitions out of those; in a panel, also give it a value such as 0 in the other states. If it "
                    "was recorded only now and then, build the data with carry_forward=True.",
                    name=fact.variable(name),
                    share=years[lost].sum() / years.sum(),
                    state=fact.state(transition[0]),
                )
        return ""

    def _selective(self, name: str, needing: Mapping[Transition, BoolArray], strata: IntArray) -> str:
        records, periods = self._records, self._periods
        deaths = [transition for transition in needing if transition[1] in records.absorbing]
        outcomes = {"death": deaths} | {
            phrase("the transition from {a!r} to {b!r}", a=fact.state(a), b=fact.state(b)): [(a, b)] for a, b in needing
        }
        for outcome, transitions in outcomes.items():
            if not transitions:
                continue
            at_risk = np.logical_or.reduce([records.at_risk_of(t) for t in transitions])
            events = np.sum([records.events_of(t) for t in transitions], axis=0)
            lost = np.logical_or.reduce([needing[t] for t in transitions])
            ratio = telling_rate_ratio(events, periods.years * at_risk, lost, strata)
            if ratio is not None:
                return Note(
                    "selectively_missing",
                    "Among people of the same age and state, {outcome} {size} where {name!r} is missing, and that "
                    "time is set aside. If whether {name!r} was recorded depends on what happened later, the rates "
                    "are biased. Use a value that was recorded for everyone beforehand, or impute it. If it exists "
                    "only in some states, use it only in the formulas of transitions out of those.",
                    outcome=outcome,
                    name=fact.variable(name),
                    size="is seen only" if np.isinf(ratio) else phrase("has {ratio:.2g} times the rate", ratio=ratio),
                )
        return ""


def warn_of_selective_entries(model_data: ModelData, names: list[str]) -> None:
    """The prevalence model leaves out those who lack a variable at entry, which must not depend on their state."""
    records, rows = model_data.records, model_data.entries()
    if isinstance(records, Visits) and records.lost_entries:
        warn(
            Note(
                "first_state_partly_known",
                "At the first visit of {n} people the state is only partly known, which happens in some states more "
                "than in others. Those visits are set aside, so the modelled prevalence of those states is too low. "
                "Impute the state at the first visit, or merge the states that it does not tell apart.",
                n=fact.count(records.lost_entries),
            )
        )
    groups = comparable_groups(records.covariates[names].iloc[rows])
    for name, lacking in model_data.missing(names).items():
        for number, state in enumerate(records.living):
            is_in = (records.occupied[rows] == number).astype(float)
            ratio = telling_rate_ratio(is_in, np.ones(len(rows)), lacking[rows], groups)
            if ratio is not None and ratio > 1:
                warn(
                    Note(
                        "selectively_missing_at_entry",
                        "Those who lack {name!r} at entry are much more often in {state!r} than the others, and the "
                        "prevalence model leaves them out, so its starting mix may be biased. Impute the variable, or "
                        "weight those who have it so that they stand for everyone.",
                        name=fact.variable(name),
                        state=fact.state(state),
                    )
                )
                break


def warn_of_selective_weights(records: Records, weights: FloatArray, covariates: list[str]) -> None:
    """A weight of 0 must not depend on what happens later, as a longitudinal weight for those who stayed does."""
    periods = records.periods
    in_force = weights[periods.row]
    if in_force.all():
        return
    strata = _strata(records, covariates)
    is_last = person_ends(records.person[periods.row])
    deaths = periods.events * (periods.destination >= len(records.living)) * is_last
    ratio = telling_rate_ratio(deaths, periods.years, in_force == 0, strata)
    if ratio is None:
        return
    # Subgroups differ in mortality, and a case-cohort's weights make up for those left out, so neither is enough.
    rates = np.bincount(strata, deaths) / np.bincount(strata, periods.years)
    weighted = in_force @ deaths / max(float(in_force @ (rates[strata] * periods.years)), 1e-300)
    all_die = deaths[is_last & (in_force == 0)].sum() > 0.95 * np.sum(is_last & (in_force == 0))
    if (all_die or not 1 / WEIGHTLESS_RATIO < ratio < WEIGHTLESS_RATIO) and abs(weighted - 1) > 0.15:
        warn(
            Note(
                "selective_zero_weights",
                "Among people of the same age and state, death is far {how} common where the weight is 0, and that "
                "time is left out. If a weight is 0 because of what happened later, as a longitudinal weight is for "
                "those who died or dropped out, the rates are badly biased. Give each row the weight that held when "
                "it began, such as the weight at entry.",
                how="more" if ratio > 1 else "less",
            )
        )


def _totals(periods: Periods, events: FloatArray, chosen: BoolArray) -> tuple[float, float]:
    return float(periods.years[chosen].sum()), float(events[chosen].sum())


def _strata(records: Records, covariates: list[str]) -> IntArray:
    """Being missing may depend on all that the model knows when a period begins, so rates are compared within that."""
    periods = records.periods
    groups = comparable_groups(records.covariates[covariates])[periods.row]
    keys = np.array([groups, periods.origin + 1, (periods.start // AGE_GROUP).astype(np.intp)])
    return np.unique(np.ravel_multi_index(tuple(keys), tuple(keys.max(axis=1) + 1)), return_inverse=True)[1]
