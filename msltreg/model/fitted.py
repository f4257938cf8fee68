"""All that a fit knows without its data. This is what is saved."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.states import State, StateSpace
from msltreg.data.summary import DataSummary
from msltreg.estimation.covariance import may_vary
from msltreg.estimation.regression import Coefficient
from msltreg.families.base import NO_LIKELIHOOD, Predictor
from msltreg.families.prevalence import PrevalenceModel
from msltreg.formula.prediction_rows import CovariateSummary, Groups, PredictionRows
from msltreg.inference.intervals import IntervalMethod, Subgroups
from msltreg.model.people.stay_lengths import ObservedStays

ErrorKind = Literal["model", "person", "design", "replicates"]
_ERROR_WORDS = {
    "model": "model-based",
    "person": "cluster-robust (sandwich, by person)",
    "design": "design-based (linearised)",
    "replicates": "design-based (replicate weights)",
}


@dataclass(frozen=True, eq=False)
class Draws:
    """The estimate and its replicates, with the rule that turns them into intervals."""

    parameters: FloatArray  # [draw, parameter]; draw 0 is the estimate
    rule: IntervalMethod
    failures: dict[str, int] = field(default_factory=dict)  # replicates left out, by reason


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The parameter vector holds each regression's parameters in working coordinates, followed by its baseline."""

    space: StateSpace
    predictors: tuple[tuple[Predictor, IntArray], ...]  # each with the positions of its parameters
    prevalence: tuple[PrevalenceModel, IntArray] | None
    draws: Draws
    is_baseline: BoolArray  # [parameter]; these cannot be negative
    covariance: FloatArray  # of the parameters at `covered`
    errors: ErrorKind  # how the covariance was found
    df: float  # of the survey's design; otherwise infinite
    coefficients: tuple[Coefficient, ...]
    basis: FloatArray  # [coefficient, parameter]
    diverged: BoolArray  # [coefficient]: has no finite estimate
    ties: tuple[tuple[Coefficient, Coefficient], ...]
    loglik: float
    n_parameters: float
    likelihoods: tuple[str, ...]  # the kind of likelihood of each transition; logliks compare only where these agree
    is_weighted: bool
    covariates: dict[str, CovariateSummary]
    observed_ages: FloatArray  # [living state, youngest and oldest]
    first_state: State
    data: DataSummary
    notes: tuple[str, ...]  # on weights, design, sharing and penalties, as sentences
    software: str  # the versions that made the fit
    warnings: tuple[str, ...] = ()  # those given while the model was set up and fitted
    stays: ObservedStays | None = None  # under a duration model, how long people had been in their states
    missed_onsets: str = ""  # a warning for the results that count onsets, if the data left many out
    excluded_cases: tuple[str, ...] = ()  # set on saving: the warning, if any, that prevalent cases were kept out
    ages_by_group: tuple[Groups, FloatArray] | None = None  # `observed_ages` of each group that was fitted separately
    df_by_group: FloatArray | None = None  # `df` of each of those groups, under a survey

    @property
    def subgroups(self) -> Subgroups | None:
        """The groups that were fitted separately, if a survey gives any of them fewer degrees of freedom than `df`."""
        if self.ages_by_group is None or self.df_by_group is None or (self.df_by_group >= self.df).all():
            return None
        groups = self.ages_by_group[0]
        return Subgroups(dict(zip(groups.by, zip(*groups.levels, strict=True), strict=True)), self.df_by_group)

    @property
    def rule(self) -> IntervalMethod:
        """The rule for results by profile."""
        return self.draws.rule.with_subgroups(self.subgroups)

    @property
    def coefficient_df(self) -> FloatArray:
        """[coefficient]: that of its group, or else `df`."""
        subgroups = self.subgroups
        of_groups = [subgroups.df_of(dict(c.by)) if subgroups else None for c in self.coefficients]
        return np.array([self.df if df is None else df for df in of_groups])

    def ages_observed_for(self, prediction_rows: PredictionRows) -> FloatArray:
        """[living state, youngest and oldest]: the ages at which every group among these units was followed."""
        if self.ages_by_group is None:
            return self.observed_ages
        groups, ages = self.ages_by_group
        followed = ages[np.unique(groups.of_rows(prediction_rows.frame, "The model"))]
        youngest = followed[..., 0].max(axis=0)
        return np.column_stack([youngest, np.maximum(youngest, followed[..., 1].min(axis=0))])

    @property
    def covered(self) -> IntArray:
        """The positions of the parameters in `covariance`: all, or in a large one all that have an error."""
        if len(self.covariance) == len(self.is_baseline):
            return np.arange(len(self.is_baseline))
        return may_vary(self.estimate, self.is_baseline)

    def covariance_of(self, positions: IntArray) -> FloatArray:
        """Of some parameters that are no part of a baseline."""
        rows = np.searchsorted(self.covered, positions)
        return self.covariance[np.ix_(rows, rows)]

    @property
    def coefficient_covariance(self) -> FloatArray:
        positions = np.flatnonzero(~self.is_baseline)
        return self.basis[:, positions] @ self.covariance_of(positions) @ self.basis[:, positions].T

    @property
    def error_words(self) -> str:
        return _ERROR_WORDS[self.errors]

    @property
    def gives_probabilities(self) -> bool:
        """Whether the model moves in discrete steps. Its transitions all do, or none does."""
        return self.predictors[0][0].gives_probabilities

    @property
    def step(self) -> float | None:
        """The years in one of those steps."""
        return self.predictors[0][0].step if self.gives_probabilities else None

    def edges(self, first: float, last: float) -> FloatArray:
        """The ages at which some rate changes, from `first` or before to beyond `last`."""
        return np.unique(np.concatenate([predictor.edges(first, last) for predictor, _ in self.predictors]))

    @property
    def has_likelihood(self) -> bool:
        return NO_LIKELIHOOD not in self.likelihoods

    @property
    def estimate(self) -> FloatArray:
        return self.draws.parameters[0]  # type: ignore[no-any-return]
