"""`Fit`: a fitted model, from which draws, rates and life tables follow."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.ages import as_ages
from msltreg._core.columns import name_list
from msltreg._core.errors import ModelError, check_choice, recording
from msltreg._core.states import State, Transition, TransitionKey
from msltreg.data.summary import DataSummary
from msltreg.inference.bootstrap import check_replicates, settle_seed
from msltreg.inference.intervals import check_level
from msltreg.inference.parallel import check_jobs
from msltreg.lifetable.markov.steps import StepMethod
from msltreg.lifetable.profiles import Profiles, as_profiles
from msltreg.lifetable.schedule import Radix
from msltreg.lifetable.table import LifeTable
from msltreg.model import coefficients, draws
from msltreg.model.description import FitDescription, description_of, named_ratios
from msltreg.model.diagnostics import assumptions, goodness
from msltreg.model.fitted import FittedModel
from msltreg.model.predict import schedule_of
from msltreg.model.saving import archive
from msltreg.model.solve import ImputationFit, library_result
from msltreg.model.standardisation.others import OtherCovariates
from msltreg.model.summary import aic, summarise
from msltreg.rates.rates import Rates


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, made by `MultistateModel.fit` or `load`. Methods that add draws return a new fit."""

    _imputations: tuple[ImputationFit, ...]  # one for each imputation
    _n_jobs: int = -1  # the cores that bootstrap() was given, which bind the tables too

    @property
    def states(self) -> tuple[State, ...]:
        """The living states, then the absorbing ones."""
        return self._fitted.space.states

    @property
    def living(self) -> tuple[State, ...]:
        """The states in which years are lived."""
        return self._fitted.space.living

    @property
    def description(self) -> FitDescription:
        """The models, errors and software behind the fit, for a methods paragraph of your own."""
        return description_of(self._imputations)

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The moves that the model allows, as pairs of states."""
        return self._fitted.space.transitions

    @property
    def loglik(self) -> float:
        """The log-likelihood of the transitions, comparable between formulas of one family on the same data.

        For Cox it is the partial one. With weights it is a pseudo-likelihood, with the weights scaled to average 1.
        """
        return self._with_likelihood("A log-likelihood").loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion from `loglik`. A penalty's shrinkage lowers the number of parameters."""
        return aic(self._with_likelihood("AIC"))

    @property
    def failed_replicates(self) -> dict[str, int]:
        """How many bootstrap replicates were left out, by reason."""
        return dict(sum((Counter(fitted.draws.failures) for fitted in self._fitted_models), Counter[str]()))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were given while the model was set up and fitted, and any failures of replicates."""
        failures = [
            f"{count:,} replicates were left out, in which {why}." for why, count in self.failed_replicates.items()
        ]
        return (*self._fitted.warnings, *failures)

    def summary(self) -> str:
        """Events, person-years and hazard ratios for each transition: text, which a notebook shows as tables."""
        return summarise(self._fitted_models)

    def data_summary(self) -> DataSummary:
        """Who is in the fit and who was set aside. With imputations, it describes the first."""
        return self._fitted.data

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """A frame of `origin, destination, term, estimate, se, ratio, lower, upper, p`. The limits are the ratio's.

        A coefficient whose level has no events is infinite and has no error or p-value. Those of a prevalence model
        have the origin `"(entry)"`. Bootstrap draws do not change these errors.
        """
        check_level(level)
        return coefficients.coefficient_frame(self._fitted_models, level)

    def ratios(self, terms: str | Sequence[str] | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """`coefficients()`, of all terms or of some, with the words that a paper's table needs.

        The added columns are `heading`, which names the transition; `name`, such as "sex: M vs F"; `kind`, "hazard
        ratio" or "odds ratio"; and `is_readable`, which is false for intercepts and the pieces of curves.
        """
        return named_ratios(self.coefficients(level=level), self._fitted, terms)

    def is_source_of(self, table: LifeTable) -> bool:
        """Whether a life table was built from this fit's estimates, with or without draws, calibration or scenarios."""
        if not isinstance(table, LifeTable) or table._space != self._fitted.space:
            return False
        return np.array_equal(np.asarray(table._evaluator.schedule.source), self._fitted.estimate)

    def misclassification(self) -> pd.DataFrame:
        """The chance of each recorded state (columns) in each true state (rows), under a `Markov` model of misreading.

        `coefficients()` has the log odds behind these, with their errors, under the term `"(misread)"`.
        """
        matrices = [matrix for matrix in map(coefficients.misreading_matrix, self._fitted_models) if matrix is not None]
        if not matrices:
            raise ModelError(
                "This model takes every recorded state as true. Use ms.Markov(..., misclassification=...)."
            )
        true, recorded = (pd.Index(self._fitted.space.living, name=name) for name in ("true", "recorded"))
        return pd.DataFrame(np.mean(matrices, axis=0), true, recorded)

    def results(self, transition: TransitionKey) -> Any:
        """The statsmodels or lifelines object of a transition, with our standard errors and, for Cox, our baseline.

        If our own solver made the fit, the library is run now, which is slow on large data.
        """
        return library_result(self._only("A library's result"), transition)

    def lr_test(self, smaller: "Fit") -> pd.DataFrame:
        """The likelihood-ratio test of a special case of this model: one row of `statistic, df, p`."""
        if not isinstance(smaller, Fit):
            raise ModelError(f"lr_test() takes the fit of a smaller model, not {smaller!r}.")
        need = "A likelihood-ratio test"
        return coefficients.likelihood_ratio(self._with_likelihood(need), smaller._with_likelihood(need))

    def wald_test(self, smaller: "Fit | str | Sequence[str]") -> pd.DataFrame:
        """The Wald test of a special case of this model: one row of `statistic, df, p`.

        It uses this fit's errors, so it also holds with weights, a survey or imputations.

        Args:
            smaller: A fit that drops or shares some of this one's terms; or the terms to drop from every transition.
        """
        if isinstance(smaller, Fit):
            restrictions = coefficients.restrictions_of_fit(self._fitted, smaller._fitted)
        else:
            restrictions = coefficients.restrictions_of_terms(self._fitted, name_list(smaller))
        return coefficients.wald(self._fitted_models, restrictions)

    def check_events(self, bands: float | Sequence[float] = 5, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Observed against expected moves: `age, origin, destination, observed, expected, exposure`, all weighted.

        In a panel these are changes from a known state to the next sighting, by the age at the first of the two.

        Args:
            bands: The width or edges of the age groups; `age` is a group's first age.
            by: Columns of the data to divide by too. A Cox model fits every age by construction, so this is its check.
        """
        prepared_models = [
            (imputation.fitted, imputation.with_data("check_events()").prepared) for imputation in self._imputations
        ]
        return goodness.mean_of([goodness.events(*pair, bands, name_list(by)) for pair in prepared_models])

    def check_prevalence(self, bands: float | Sequence[float] = 5) -> pd.DataFrame:
        """Observed against expected shares of the living: `age, state, observed, expected, people`.

        Each person's expected state follows from their state at entry and their own fitted rates. Histories are
        compared at the edges of `bands`, and a panel at all its later visits within each band.
        """
        inputs = [
            (imputation.fitted, imputation.with_data("check_prevalence()").prepared.completed())
            for imputation in self._imputations
        ]
        return goodness.mean_of([goodness.prevalence(*pair, bands) for pair in inputs])

    def check_markov(self) -> pd.DataFrame:
        """Whether rates depend on the past: `origin, destination, term, ratio, lower, upper, p`.

        The model is fitted again with one more term, whose ratio is 1 if the Markov assumption holds. In histories it
        is the log of the time in the state, among stays whose start is known. In a panel it marks those who were in
        another state at the visit before.
        """
        return assumptions.markov_test(self._imputations)

    def check_proportional_hazards(self, transform: str = "identity") -> pd.DataFrame:
        """Schoenfeld-residual tests of each Cox term, and of `"all"`: `origin, destination, term, statistic, df, p`.

        With weights, a survey or `cov="person"`, they use the matching sandwich variance.

        Args:
            transform: The shape of the trend over the clock: `"identity"`, `"log"` or `"rank"`.
        """
        return assumptions.proportional_hazards_test(self._only("A test of proportional hazards"), transform)

    def bootstrap(self, n: int, *, seed: int | None = None, method: str = "people", n_jobs: int = -1) -> "Fit":
        """This fit with `n` replicates, from which its tables get percentile intervals.

        Args:
            n: The number of replicates; with imputations, of each imputation.
            seed: Gives the same draws for any `n_jobs`. Without one, a seed is chosen and shown in the summary.
            method: `"people"` refits the model on people drawn with replacement, or under a survey on PSUs drawn within
                strata. `"parametric"` draws the coefficients from their normal approximation, and refits nothing.
            n_jobs: The cores for the refits, and for this fit's tables and calibration; -1 for all. Inside
                `joblib.parallel_config`, its backend runs the refits, and its `n_jobs` takes the place of -1.

        Raises:
            ModelError: If more than 5% of the refits fail. Fewer are left out, with a warning.
        """
        check_replicates(n)
        check_jobs(n_jobs)
        check_choice("method", method, ["people", "parametric"])
        seed = settle_seed(seed)
        draw = draws.parametric if method == "parametric" else partial(draws.resampled, n_jobs=n_jobs)
        drawn = (draw(imputation, n, seed, stream) for stream, imputation in enumerate(self._imputations))
        return Fit(tuple(drawn), n_jobs)

    def delta(self) -> "Fit":
        """This fit with the draws from which its tables get delta-method errors and symmetric intervals."""
        return Fit(tuple(map(draws.delta, self._imputations)), self._n_jobs)

    def rates(
        self,
        profiles: Profiles = None,
        *,
        ages: Sequence[float] | range,
        others: str | pd.DataFrame | None = None,
        others_weights: str | None = None,
        subsample: int | None = None,
        standard: str = "fixed",
    ) -> Rates:
        """The fitted rates of some profiles, in the model's own bands, with the fit's draws.

        Args:
            profiles: Covariate values: a dictionary, a list of them, or a frame such as `grid` returns.
            ages: The ages that results list, from the table's first to its last.
            others: What to do about covariates that the profiles leave out. `"mean"` holds them at the sample's means
                (for factors, shares) at entry, and `"age_mean"` at those of each age. `"sample"` averages the *tables*
                over the people observed, and a frame averages them over its rows: standardisation.
            others_weights: That frame's column of weights, if its rows do not count equally.
            subsample: When standardising, the most sets of covariates to build tables for; 500 by default. Where there
                are more, a seeded subsample stands for them, and the table's `assumptions` say so.
            standard: When standardising, whom results at later ages describe. `"fixed"` holds one mix of covariates at
                every age, so that profiles are compared like with like. `"survivors"` follows a cohort: the people
                observed around the first age (or the frame's rows), as they survive. It gives population values.
        """
        chosen = OtherCovariates(others, others_weights, subsample, standard)
        with recording() as given:
            schedule = schedule_of(self._imputations, as_profiles(profiles), as_ages(ages, "ages"), chosen)
        return Rates(replace(schedule, warnings=tuple(given), n_jobs=self._n_jobs))

    def life_table(
        self,
        profiles: Profiles = None,
        *,
        ages: Sequence[float] | range,
        others: str | pd.DataFrame | None = None,
        others_weights: str | None = None,
        subsample: int | None = None,
        standard: str = "fixed",
        radix: Radix | None = None,
        closure: str | float | None = None,
        method: str | StepMethod = "exponential",
        level: float = 0.95,
        timing: str | float | None = None,
    ) -> LifeTable:
        """The life tables of some profiles. The arguments are those of `Fit.rates` and `Rates.life_table`."""
        if np.isscalar(ages):
            raise ModelError(
                f"`ages` is the whole span of the table, not the age to report. Write ages=range({ages!s}, 111), and "
                f"then table.expectancy({ages!s})."
            )
        rates = self.rates(
            profiles, ages=ages, others=others, others_weights=others_weights, subsample=subsample, standard=standard
        )
        return rates.life_table(radix, closure, method, level, timing=timing)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its draws to a file that `load` reads. It holds no pickle and no person-level rows.

        An earlier fit at `path` is replaced once the new one is whole. Any other file there is left alone, with an
        error.
        """
        archive.write(path, tuple(self._fitted_models))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return summarise(self._fitted_models).html

    @property
    def _fitted_models(self) -> list[FittedModel]:
        return [imputation.fitted for imputation in self._imputations]

    @property
    def _fitted(self) -> FittedModel:
        return self._imputations[0].fitted

    def _with_likelihood(self, what: str) -> FittedModel:
        fitted = self._only(what).fitted
        if not fitted.has_likelihood:
            raise ModelError(
                f"{what} needs one likelihood, and Apportioned fits the same events twice. Use wald_test(), or fit its "
                "`ratios` or `overall` model alone."
            )
        return fitted

    def _only(self, what: str) -> ImputationFit:
        if len(self._imputations) > 1:
            raise ModelError(
                f"{what} belongs to one data set, and this fit pools several. Use wald_test(), or fit one imputation."
            )
        return self._imputations[0]


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier release. Opening a file runs no code from it.

    The fit gives the same coefficients, tables and intervals. What needs the people themselves, such as resampling or
    `others="sample"`, needs the model to be fitted again.
    """
    return Fit(tuple(map(ImputationFit, archive.read(path))))
