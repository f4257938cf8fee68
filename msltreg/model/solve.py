"""Solving a prepared model on the full sample and on replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import ModelError
from msltreg._core.notes import Note
from msltreg.estimation.covariance import covariance, covered
from msltreg.estimation.optimum import Optimum, estimate
from msltreg.estimation.refit import Refitter
from msltreg.estimation.regression import Coefficient, Regression
from msltreg.families.base import Predictor
from msltreg.families.by_group import combined, groups_of, values_of
from msltreg.inference.bootstrap import MOST_FAILED, Replicates, Sampler, batch_size, run_replicates
from msltreg.inference.intervals import NO_DRAWS
from msltreg.inference.parallel import on_threads, one_blas_thread, using_cores
from msltreg.inference.survey import SuppliedReplicates, df_by_group, weights_note
from msltreg.model.diagnostics.sparsity import warn_of_sparse_terms
from msltreg.model.fitted import Draws, ErrorKind, FittedModel
from msltreg.model.people.stay_lengths import observed_stays
from msltreg.model.people.study_population import StudyPopulation
from msltreg.model.people.typical import (
    commonest_first_state,
    describe_covariates,
    observed_ages,
    observed_ages_by_group,
)
from msltreg.model.setup import PreparedModel
from msltreg.version import software

_HESSIANS_AT_ONCE = 4_000_000  # numbers
_PEOPLE_FOR_THREADS = 20_000
_WEAK_PRIOR = Note(
    "weak_prior",
    "The likelihood had no finite maximum, so the fit and its replicates are penalised by a weak normal prior, with a "
    "standard deviation of 1 for the log rate ratio per standard deviation of each term.",
    paper="The likelihood had no finite maximum, so we penalised the fit and its replicates by a weak normal prior, "
    "with a standard deviation of 1 for the log rate ratio per standard deviation of each term.",
)


def _refit(refitters: list[Refitter], cores: int, weights: FloatArray) -> tuple[FloatArray, list[str]]:
    parameters: list[FloatArray] = [np.empty((weights.shape[1], 0))]
    reasons = [""] * weights.shape[1]
    for completed, failures in on_threads(lambda refitter: refitter(weights), refitters, cores):
        parameters += completed
        reasons = [earlier or later for earlier, later in zip(reasons, failures, strict=True)]
    return np.hstack(parameters), reasons


@dataclass(frozen=True, eq=False)
class Solution:
    """A prepared model at its estimates, from which replicates are refitted."""

    prepared: PreparedModel
    optima: list[Optimum]  # one for each group of regressions

    @cached_property
    def _refitters(self) -> list[Refitter]:
        return list(on_threads(Refitter.of, self.optima, self._cores))

    @property
    def _cores(self) -> int:
        """For the regressions of one batch. Those of a small study are over before a thread would pay."""
        return -1 if self.prepared.n_people >= _PEOPLE_FOR_THREADS else 1

    def replicates(self, sampler: Sampler, n: int, n_jobs: int, most_failed: float = MOST_FAILED) -> Replicates:
        by_hessians = [max(1, _HESSIANS_AT_ONCE // max(1, optimum.information.size)) for optimum in self.optima]
        batch = min(
            [batch_size(self.prepared.n_people, n), *by_hessians, *(r.largest_batch for r in self.prepared.regressions)]
        )
        with using_cores(n_jobs):
            refit = partial(_refit, self._refitters, self._cores)
        return run_replicates(sampler, refit, n, batch=batch, n_jobs=n_jobs, most_failed=most_failed)

    @cached_property
    def _completed(self) -> list[FloatArray]:
        return [parameters for optimum in self.optima for parameters in optimum.completed]

    @property
    def parameters(self) -> FloatArray:
        return np.concatenate([np.empty(0), *self._completed])

    @property
    def is_baseline(self) -> BoolArray:
        in_regressions = self.positions(self.prepared.regressions, baseline=False)
        return ~np.isin(np.arange(len(self.parameters)), in_regressions)

    @property
    def covered(self) -> IntArray:
        return covered(self.parameters, self.is_baseline)

    def positions(self, regressions: list[Regression], baseline: bool = True) -> IntArray:
        """Where these regressions sit in the parameter vector."""
        firsts = np.cumsum([0, *map(len, self._completed)])
        numbers = [self.prepared.regressions.index(regression) for regression in regressions]
        sizes = [
            len(self._completed[n]) if baseline else r.basis.shape[1] for n, r in zip(numbers, regressions, strict=True)
        ]
        return np.concatenate(
            [np.arange(0), *(firsts[n] + np.arange(size) for n, size in zip(numbers, sizes, strict=True))]
        )


@dataclass(frozen=True, eq=False)
class ImputationFit:
    """The fit to one data set. A loaded fit has only its estimates."""

    fitted: FittedModel
    solution: Solution | None = None
    resampled: tuple[Sampler, IntArray] | None = None  # where the draws came from, if they are refits

    def with_data(self, need: str) -> Solution:
        if self.solution is None:
            raise ModelError(f"{need} needs the data, and a saved fit holds no person-level rows. Fit the model again.")
        return self.solution

    def population(self, need: str) -> StudyPopulation:
        return self.with_data(need).prepared.population

    def with_warnings(self, warnings: Sequence[str]) -> "ImputationFit":
        return replace(self, fitted=replace(self.fitted, warnings=tuple(dict.fromkeys(warnings))))

    def with_draws(self, draws: Draws, resampled: tuple[Sampler, IntArray] | None = None) -> "ImputationFit":
        return ImputationFit(replace(self.fitted, draws=draws), self.solution, resampled)


def fit_prepared(prepared: PreparedModel, engine: str, cov: str | None) -> ImputationFit:
    errors = _kind_of_errors(prepared, cov)
    sampling, resampled = prepared.sampling, None
    with one_blas_thread():
        optima = [
            estimate(group, prepared.n_people, "arrays" if group.regressions == prepared.entry else engine)
            for group in prepared.groups
        ]
        solution = Solution(prepared, optima)
        if isinstance(sampling, SuppliedReplicates):
            replicates = solution.replicates(sampling, len(sampling.rule.scales), -1, most_failed=0)
            draws = Draws(np.vstack([solution.parameters, replicates.values]), sampling.rule)
            resampled = sampling, replicates.kept
            deviations = sampling.rule.deviations(draws.parameters[:, solution.covered])
            matrix: FloatArray = deviations.T @ deviations
        else:
            draws = Draws(solution.parameters[None], NO_DRAWS)
            matrix = covariance(optima, None if errors == "model" else sampling, solution.covered)
    fitted = _fitted_model(solution, draws, matrix, errors)
    warn_of_sparse_terms(fitted, prepared.model_data, [move for optimum in optima for move in optimum.held_back])
    return ImputationFit(fitted, solution, resampled)


def unfitted(prepared: PreparedModel, cov: str | None) -> ImputationFit:
    """A stand-in at the starting values, on which profiles and table options can be tried without fitting."""
    optima = []
    for group in prepared.groups:
        start = group.start @ group.span
        completed = [own[0] for own in group.likelihood(np.ones((prepared.n_people, 1))).completed(start[None])]
        optima.append(Optimum(group, np.eye(len(start)), completed, 0, 0, np.zeros(len(group.coefficients), bool)))
    solution = Solution(prepared, optima)
    draws = Draws(solution.parameters[None], NO_DRAWS)
    matrix = np.zeros((len(solution.covered),) * 2)
    return ImputationFit(_fitted_model(solution, draws, matrix, _kind_of_errors(prepared, cov)), solution)


def _kind_of_errors(prepared: PreparedModel, cov: str | None) -> ErrorKind:
    if prepared.sampling.is_survey:
        if cov is not None:
            raise ModelError("With a survey, errors follow its design. Leave out `cov`.")
        return "replicates" if isinstance(prepared.sampling, SuppliedReplicates) else "design"
    needs_people = prepared.weights is not None or not all(r.has_model_errors for r in prepared.regressions)
    if cov == "model" and needs_people:
        raise ModelError(
            "Model-based errors do not hold with sampling weights or Apportioned rates, nor with prevalence from every "
            "visit. Leave out `cov`."
        )
    if cov == "person" and not prepared.model_data.records.has_people:
        raise ModelError("Counts have no people, so errors cannot be by person. Leave out `cov`.")
    return "person" if cov == "person" or needs_people else "model"


def _fitted_model(solution: Solution, draws: Draws, matrix: FloatArray, errors: ErrorKind) -> FittedModel:
    prepared, optima = solution.prepared, solution.optima
    space, regressions = prepared.model_data.space, prepared.regressions
    coefficients = tuple(c for regression in regressions for c in regression.coefficients)
    basis = np.zeros((len(coefficients), len(solution.parameters)))
    for regression, last in zip(regressions, np.cumsum([len(r.coefficients) for r in regressions]), strict=True):
        columns = solution.positions([regression], baseline=False)
        basis[last - len(regression.coefficients) : last, columns] = regression.basis
    hazards = [optimum for optimum in optima if optimum.group.regressions != prepared.entry]
    kinds = {t: c.predictor.likelihood for c in prepared.components for t in c.predictor.transitions}
    return FittedModel(
        space=space,
        predictors=tuple(_predictors(solution)),
        prevalence=None if prepared.prevalence is None else (prepared.prevalence, _of_prevalence(solution)),
        draws=draws,
        is_baseline=solution.is_baseline,
        covariance=matrix,
        errors=errors,
        df=prepared.sampling.df,
        coefficients=coefficients,
        basis=basis,
        diverged=np.concatenate([np.empty(0, dtype=bool), *(optimum.diverged for optimum in optima)]),
        ties=tuple(prepared.ties),
        loglik=float(sum(optimum.loglik for optimum in hazards)),
        n_parameters=float(sum(optimum.df for optimum in hazards)),
        likelihoods=tuple(kinds[transition] for transition in space.transitions),
        is_weighted=prepared.weights is not None,
        covariates=describe_covariates(
            prepared, {*prepared.model_data.by, *(name for c in coefficients for name in c.factors)}
        ),
        observed_ages=observed_ages(prepared.model_data),
        ages_by_group=observed_ages_by_group(prepared.model_data),
        df_by_group=_df_by_group(prepared),
        first_state=commonest_first_state(prepared),
        data=prepared.summary,
        missed_onsets=prepared.missed_onsets,
        notes=_notes(prepared, optima),
        stays=observed_stays(prepared),
        software=software(sorted({o.group.regressions[0].library for o in optima if o.library_result is not None})),
    )


def _df_by_group(prepared: PreparedModel) -> FloatArray | None:
    model_data, counts = prepared.model_data, prepared.model_data.weights > 0
    if not model_data.by or not prepared.sampling.is_survey:
        return None
    groups, group = groups_of(model_data)
    return df_by_group(prepared.sampling, model_data.records.person[counts], group[counts], values_of(groups))


def _predictors(solution: Solution) -> list[tuple[Predictor, IntArray]]:
    """Each with the positions of its parameters."""
    model_data = solution.prepared.model_data
    placed = [(c.predictor, solution.positions(c.regressions)) for c in solution.prepared.components]
    return combined(groups_of(model_data)[0], placed) if model_data.by else placed


def _of_prevalence(solution: Solution) -> IntArray:
    """The positions of the prevalence model's parameters."""
    for component in solution.prepared.components:
        if component.prevalence is not None:
            return solution.positions(component.regressions)[-component.prevalence.size :]
    return solution.positions(solution.prepared.entry)


def _notes(prepared: PreparedModel, optima: list[Optimum]) -> tuple[str, ...]:
    notes = [
        prepared.weights is not None and weights_note(prepared.weights),
        prepared.sampling.note,
        prepared.prevalence is not None and prepared.prevalence.description,
        *(_shared_note(*pair) for pair in prepared.ties),
        *(_ridge_note(c) for r in prepared.regressions for c in r.coefficients if np.count_nonzero(c.penalty) == 1),
        any(optimum.held_back for optimum in optima) and _WEAK_PRIOR,
    ]
    return tuple(dict.fromkeys(note for note in notes if note))


def _shared_note(one: Coefficient, other: Coefficient) -> Note:
    return Note(
        "shared_effect",
        "{term} has one effect on {one} and {other}.",
        paper="We constrained the effect of {term} to be equal for {one} and {other}.",
        term=fact.term(one.term),
        one=fact.move(one.transition),
        other=fact.move(other.transition),
    )


def _ridge_note(coefficient: Coefficient) -> Note:
    return Note(
        "ridge_penalty",
        "Covariate effects on {move} have a ridge penalty of {size:g}.",
        paper="We shrank the covariate effects on {move} with a ridge penalty of {size:g}.",
        move=fact.move(coefficient.transition),
        size=fact.setting(max(coefficient.penalty)),
    )
