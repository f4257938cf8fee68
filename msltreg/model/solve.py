"""Solving a problem on the full sample and on replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError
from msltreg._core.states import arrow
from msltreg.data.records import Tallies
from msltreg.estimation.covariance import covariance
from msltreg.estimation.optimum import Estimate, Refitter, estimate
from msltreg.estimation.regression import Regression
from msltreg.inference.bootstrap import MOST_FAILED, Replicates, Sampler, batch_size, run_replicates
from msltreg.inference.intervals import NO_DRAWS
from msltreg.inference.parallel import one_blas_thread
from msltreg.inference.survey import SuppliedReplicates, Units
from msltreg.model.diagnostics.sparsity import warn_of_sparse_terms
from msltreg.model.estimates import Draws, ErrorKind, Estimates
from msltreg.model.people.stay_lengths import observed_stays
from msltreg.model.people.typical import commonest_first_state, describe_covariates, observed_ages
from msltreg.model.setup import Problem
from msltreg.version import software

_HESSIANS_AT_ONCE = 4_000_000  # numbers


@dataclass(frozen=True, eq=False)
class _Refit:
    refitters: list[Refitter]

    def __call__(self, weights: FloatArray) -> tuple[FloatArray, list[str]]:
        parameters: list[FloatArray] = [np.empty((weights.shape[1], 0))]
        reasons = [""] * weights.shape[1]
        for refitter in self.refitters:
            completed, failures = refitter(weights)
            parameters += completed
            reasons = [earlier or later for earlier, later in zip(reasons, failures, strict=True)]
        return np.hstack(parameters), reasons


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    joints: list[Estimate]

    @cached_property
    def _refit(self) -> _Refit:
        with one_blas_thread():
            return _Refit([Refitter.of(joint) for joint in self.joints])

    def replicates(self, sampler: Sampler, n: int, n_jobs: int, most_failed: float = MOST_FAILED) -> Replicates:
        by_hessians = [max(1, _HESSIANS_AT_ONCE // max(1, joint.information.size)) for joint in self.joints]
        batch = min(
            [batch_size(self.problem.n_people), *by_hessians, *(r.largest_batch for r in self.problem.regressions)]
        )
        return run_replicates(sampler, self._refit, n, batch=batch, n_jobs=n_jobs, most_failed=most_failed)

    @cached_property
    def _completed(self) -> list[FloatArray]:
        return [own for joint in self.joints for own in joint.completed]

    @property
    def parameters(self) -> FloatArray:
        return np.concatenate([np.empty(0), *self._completed])

    def positions(self, regressions: list[Regression], baseline: bool = True) -> IntArray:
        """Where these regressions sit in the parameter vector."""
        firsts = np.cumsum([0, *map(len, self._completed)])
        numbers = [self.problem.regressions.index(regression) for regression in regressions]
        sizes = [
            len(self._completed[n]) if baseline else r.basis.shape[1] for n, r in zip(numbers, regressions, strict=True)
        ]
        return np.concatenate(
            [np.arange(0), *(firsts[n] + np.arange(size) for n, size in zip(numbers, sizes, strict=True))]
        )


@dataclass(frozen=True, eq=False)
class Part:
    """The fit to one data set. A loaded fit has only its estimates."""

    estimates: Estimates
    solution: Solution | None = None
    resampled: tuple[Sampler, IntArray] | None = None  # where the draws came from, if they are refits

    def with_data(self, need: str) -> Solution:
        if self.solution is None:
            raise ModelError(f"{need} needs the data, and a saved fit holds no person-level rows. Fit the model again.")
        return self.solution

    def with_warnings(self, warnings: Sequence[str]) -> "Part":
        return replace(self, estimates=replace(self.estimates, warnings=tuple(dict.fromkeys(warnings))))

    def with_draws(self, draws: Draws, resampled: tuple[Sampler, IntArray] | None = None) -> "Part":
        return Part(replace(self.estimates, draws=draws), self.solution, resampled)


def fit_problem(problem: Problem, engine: str, cov: str | None) -> Part:
    units, errors = _kind_of_errors(problem, cov)
    with one_blas_thread():
        engines = [engine if joint.regressions != problem.entry else "arrays" for joint in problem.joints]
        solution = Solution(
            problem, [estimate(j, problem.n_people, e) for j, e in zip(problem.joints, engines, strict=True)]
        )
        draws, resampled = Draws(solution.parameters[None], NO_DRAWS), None
        if isinstance(problem.design, SuppliedReplicates):
            rule = problem.design.rule
            replicates = solution.replicates(problem.design, len(rule.scales), -1, most_failed=0)
            draws, resampled = (
                Draws(np.vstack([solution.parameters, replicates.values]), rule),
                (problem.design, replicates.kept),
            )
            deviations = rule.deviations(draws.parameters)
            matrix: FloatArray = deviations.T @ deviations
        else:
            matrix = covariance(solution.joints, units)
    estimates = _estimates(solution, draws, matrix, errors)
    warn_of_sparse_terms(estimates, problem.setting)
    return Part(estimates, solution, resampled)


def unfitted(problem: Problem, cov: str | None) -> Part:
    """A stand-in at the starting values, on which profiles and table options can be tried without fitting."""
    joints = []
    for joint in problem.joints:
        start = np.concatenate([regression.start() for regression in joint.regressions]) @ joint.span
        completed = [own[0] for own in joint.likelihood(np.ones((problem.n_people, 1))).completed(start[None])]
        joints.append(Estimate(joint, np.eye(len(start)), completed, 0, 0, np.zeros(len(joint.coefficients), bool)))
    solution = Solution(problem, joints)
    draws, matrix = Draws(solution.parameters[None], NO_DRAWS), np.zeros((len(solution.parameters),) * 2)
    return Part(_estimates(solution, draws, matrix, _kind_of_errors(problem, cov)[1]), solution)


def _kind_of_errors(problem: Problem, cov: str | None) -> tuple[Units | None, ErrorKind]:
    design = problem.design
    if isinstance(design, SuppliedReplicates) or design.is_survey:
        if cov is not None:
            raise ModelError("With a survey, errors follow its design. Leave out `cov`.")
        return (design, "design") if isinstance(design, Units) else (None, "replicates")
    needs_people = problem.weights is not None or not all(r.has_model_errors for r in problem.regressions)
    if cov == "model" and needs_people:
        raise ModelError("Model-based errors do not hold with sampling weights or Apportioned rates. Leave out `cov`.")
    if cov == "person" and isinstance(problem.setting.records, Tallies):
        raise ModelError("Counts have no people, so errors cannot be by person. Leave out `cov`.")
    return (design, "person") if cov == "person" or needs_people else (None, "model")


def _estimates(solution: Solution, draws: Draws, matrix: FloatArray, errors: ErrorKind) -> Estimates:
    problem, joints = solution.problem, solution.joints
    space, regressions = problem.setting.space, problem.regressions
    coefficients = tuple(c for regression in regressions for c in regression.coefficients)
    basis, is_baseline = np.zeros((len(coefficients), len(matrix))), np.ones(len(matrix), dtype=bool)
    for regression, last in zip(regressions, np.cumsum([len(r.coefficients) for r in regressions]), strict=True):
        columns = solution.positions([regression], baseline=False)
        basis[last - len(regression.coefficients) : last, columns], is_baseline[columns] = regression.basis, False
    hazards = [joint for joint in joints if joint.joint.regressions != problem.entry]
    kinds = {t: c.predictor.likelihood for c in problem.components for t in c.predictor.transitions}
    return Estimates(
        space=space,
        predictors=tuple((c.predictor, solution.positions(c.regressions)) for c in problem.components),
        prevalence=None if problem.prevalence is None else (problem.prevalence, solution.positions(problem.entry)),
        draws=draws,
        is_baseline=is_baseline,
        covariance=matrix,
        errors=errors,
        df=problem.design.df if isinstance(problem.design, Units) else problem.design.rule.df,
        coefficients=coefficients,
        basis=basis,
        diverged=np.concatenate([np.empty(0, dtype=bool), *(joint.diverged for joint in joints)]),
        ties=tuple(problem.ties),
        loglik=float(sum(joint.loglik for joint in hazards)),
        n_parameters=float(sum(joint.df for joint in hazards)),
        likelihoods=tuple(kinds[transition] for transition in space.transitions),
        is_weighted=problem.weights is not None,
        covariates=describe_covariates(problem, {name for c in coefficients for name in c.factors}),
        observed_ages=observed_ages(problem),
        first_state=commonest_first_state(problem),
        data=problem.summary,
        missed_onsets=problem.missed_onsets,
        notes=_notes(problem),
        stays=observed_stays(problem),
        software=software(sorted({e.joint.regressions[0].library for e in joints if e.library_result is not None})),
    )


def _notes(problem: Problem) -> tuple[str, ...]:
    notes = []
    if problem.weights is not None:
        notes.append(f"Estimates are weighted by {problem.weights}.")
    if isinstance(problem.design, Units) and problem.design.note:
        notes.append(problem.design.note)
    if problem.prevalence is not None:
        notes.append(f"The state at entry follows a multinomial logit on {problem.prevalence.formula}.")
    notes += [
        f"{one.term} has one effect on {arrow(one.transition)} and {arrow(other.transition)}."
        for one, other in problem.ties
    ]
    penalised = [c for regression in problem.regressions for c in regression.coefficients if c.penalty]
    notes += [f"Covariate effects on {arrow(c.transition)} have a ridge penalty of {c.penalty:g}." for c in penalised]
    return tuple(dict.fromkeys(notes))
