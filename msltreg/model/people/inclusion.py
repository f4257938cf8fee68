"""Who is in a model: whose time at risk it uses, who counts at entry, and whom its tables stand for."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msltreg._core import fact
from msltreg._core.errors import DataError
from msltreg._core.notes import Note
from msltreg._core.values import find_column, is_categorical
from msltreg.data.base import Data, missing_values
from msltreg.data.checks.selection import warn_of_weightless_states
from msltreg.data.records import Records, Visits
from msltreg.data.summary import DataSummary
from msltreg.data.weights import sampling_weights
from msltreg.families.base import ModelData
from msltreg.families.prevalence import Prevalence
from msltreg.formula.coding import KnotCache
from msltreg.formula.parsing import CLOCKS, parse_formula
from msltreg.inference.survey import Survey
from msltreg.model.people.missing import MissingValues, warn_of_selective_entries, warn_of_selective_weights
from msltreg.model.people.study_population import StudyPopulation
from msltreg.model.specification import Specification, in_space


class Included(NamedTuple):
    """The people who inform some regression, an account of who was set aside, and whom the study stands for."""

    model_data: ModelData
    summary: DataSummary
    population: StudyPopulation


def include(
    data: Data[Any],
    specification: Specification,
    weights: str | None,
    survey: Survey | None,
    prevalence: Prevalence | None,
    by: tuple[str, ...],
    knot_cache: KnotCache,
) -> Included:
    """Only someone who informs no regression at all leaves the model."""
    at_entry = None if prevalence is None else parse_formula(prevalence.formula).covariates()
    formulas = [[name for name in (*f._variables, *by) if name not in CLOCKS] for f in specification.families.values()]
    formulas += [] if at_entry is None else [at_entry]
    covariates = list(dict.fromkeys(name for names in formulas for name in names))
    data._lacking(covariates)  # refuses a column that cannot be used
    if weights is not None:
        as_read = _for_formulas(data._records, covariates)
        given = sampling_weights(as_read, weights)
        warn_of_selective_weights(as_read, given, covariates)
        warn_of_weightless_states(as_read, given)
    data = with_weight(data, weights)
    everyone = _for_formulas(_with_those_seen_once(data, weights, survey), covariates)
    space, families, named = specification.space, specification.families, specification.named
    weight = sampling_weights(everyone, weights)
    model_data = ModelData(everyone, weight, space, families, named, knot_cache, prevalence=prevalence, by=by)

    missing = MissingValues(model_data, covariates)
    n_followed = data._records.n_people
    informs = ~missing.uninformative_people() & (np.arange(everyone.n_people) < n_followed)
    notes = []
    if at_entry is not None:
        at_start = np.isin(np.arange(everyone.n_people), everyone.person[model_data.entries(at_entry)])
        informs |= at_start
        lacking = int(np.sum((informs & ~at_start)[everyone.person[model_data.entries()]]))
        notes = _notes_on_entries(int(at_start[n_followed:].sum()), lacking, at_entry)
        warn_of_selective_entries(model_data, at_entry)
    summary = data._without(~informs[:n_followed], missing_values(missing.variables)).summary()
    summary = missing.counted_in(replace(summary, notes=(*summary.notes, *notes)))
    missing.warn_of_selection()

    records = in_space(everyone.of_people(informs).without_unused_levels(covariates), space)
    set_aside = {transition: rows[informs[everyone.person]] for transition, rows in missing.set_aside.items()}
    in_every_formula = [name for name in covariates if all(name in names for names in formulas)]
    others = everyone.of_people(~informs & everyone.ever_has(in_every_formula)).renumbered(space)
    model_data = replace(model_data, records=records, weights=sampling_weights(records, weights), set_aside=set_aside)
    population = _population(records, others, weights, specification, covariates, by)
    if prevalence is not None and population.kept_out:  # a saved fit has no rows from which to warn
        note = Note(
            "prevalence_of_recruits",
            "Hardly anyone entered in {states!r}, so the prevalence is not the population's.",
            states=fact.states(population.kept_out),
        )
        summary = replace(summary, notes=(*summary.notes, note))
    return Included(model_data, summary, population)


def with_weight(data: Data[Any], weights: str | None) -> Data[Any]:
    """People of weight 0 have no say in anything but a survey's design."""
    if weights is None:
        return data
    if weights in data._log.faults and not is_categorical(
        data._records.covariates[weights]
    ):  # weights that are text have a message of their own
        raise DataError(data._log.faults[weights])
    largest = np.maximum.reduceat(sampling_weights(data._records, weights), data._records.first_rows)
    return data._without(largest == 0, Note("zero_weight", "a weight of 0"))


def _with_those_seen_once(data: Data[Any], weights: str | None, survey: Survey | None) -> Records:
    """Those without a weight or a place in the design were no part of the sample."""
    records: Records = data._records
    if (seen_once := data._log.seen_once) is None:
        return records
    columns, sampled = seen_once.covariates, np.ones(seen_once.n_people, dtype=bool)
    if weights is not None:
        sampled &= columns[find_column(weights, columns, "weights")].to_numpy() > 0
    for name in filter(None, [survey.strata, survey.psu] if isinstance(survey, Survey) else []):
        sampled &= columns[find_column(name, columns, "the survey's design")].notna().to_numpy()
    return records.with_entrants(seen_once.of_people(sampled))


def _for_formulas(records: Records, names: list[str]) -> Records:
    """Formulas find their columns whatever the letter case of a file's header, and no other column cuts a gap."""
    covariates = records.covariates.copy(deep=False)
    for name in (name for name in names if name not in records.covariates):
        covariates[name] = records.covariates[find_column(name, records.covariates, "a covariate")]
    records = replace(records, covariates=covariates)
    return records.without_idle_rows(names) if isinstance(records, Visits) else records


def _notes_on_entries(seen_once: int, lacking: int, names: list[str]) -> list[str]:
    notes: list[str] = []
    if seen_once:
        notes.append(
            Note(
                "prevalence_without_follow_up",
                "The prevalence model also counts {people} without follow-up.",
                paper="The model of the state at entry also included {people} without follow-up.",
                people=fact.count(seen_once, "person", "people"),
            )
        )
    if lacking:
        notes.append(
            Note(
                "prevalence_missing_covariate",
                "The prevalence model leaves out {people} with a missing value of {names!r} at entry.",
                people=fact.count(lacking, "person", "people"),
                names=fact.variables(names),
            )
        )
    return notes


def _population(
    records: Records,
    others: Records,
    weights: str | None,
    specification: Specification,
    covariates: list[str],
    by: tuple[str, ...],
) -> StudyPopulation:
    """A level that only the `others` have has no rates, so it counts as missing."""
    columns = others.covariates.copy(deep=False)
    for name in filter(lambda name: is_categorical(columns[name]), covariates):
        columns[name] = columns[name].cat.set_categories(records.covariates[name].cat.categories)
    everyone = records.followed_by(replace(others, covariates=columns))
    needed = {}
    for name in covariates:
        origins = {
            origin for (origin, _), family in specification.families.items() if name in (*family._variables, *by)
        }
        needed[name] = np.array([state in origins for state in records.living])
    return StudyPopulation(everyone, sampling_weights(everyone, weights), needed)
