"""The part of a `Fit` that a statsmodels user expects: coefficients, their covariance, and tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.columns import name_list
from msltreg._core.errors import ModelError, check_number, listing
from msltreg._core.states import TransitionKey, arrow
from msltreg.estimation.libraries import CoefficientErrors
from msltreg.estimation.optimum import library_obstacle
from msltreg.families.base import Uncheckable
from msltreg.inference.intervals import check_level
from msltreg.model.description import named_ratios
from msltreg.model.estimates import coefficients, nesting
from msltreg.model.fitted import FittedModel
from msltreg.model.solve import ImputationFit
from msltreg.model.summary import aic


@dataclass(frozen=True, eq=False, repr=False)
class RegressionResults:
    """The regressions of all transitions together."""

    _imputations: tuple[ImputationFit, ...]  # one for each imputation

    @property
    def params(self) -> pd.Series:
        """The coefficients of all transitions, indexed by origin, destination and term."""
        return coefficients.column(self._fitted_models, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`. They allow for weights, a survey's design and imputations."""
        return coefficients.column(self._fitted_models, "se")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `params`."""
        return coefficients.column(self._fitted_models, "p")

    @property
    def nobs(self) -> int | None:
        """The number of people who contribute follow-up, or None for counts, which have no people."""
        return self._fitted.data.people

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients, within and between transitions.

        Returns
        -------
        DataFrame
            A square frame whose rows and columns are those of `params`. It is missing for an infinite coefficient.
        """
        return coefficients.covariance_frame(self._fitted_models)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the confidence limits of the coefficients.

        For the limits of the hazard ratios or odds ratios, see `coefficients`.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level, so that 0.05 gives 95% confidence limits.

        Returns
        -------
        DataFrame
            The lower and upper limits in the columns 0 and 1, as in statsmodels, indexed like `params`.
        """
        check_number("alpha", alpha, positive=True)
        if alpha >= 1:
            raise ModelError(f"alpha is 1 minus the confidence level, such as 0.05, not {alpha!r}.")
        return coefficients.limits(self._fitted_models, 1 - alpha)

    def t_test(self, combination: str, transition: TransitionKey | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate and test a linear combination of coefficients.

        Parameters
        ----------
        combination : str
            Names of coefficients as in statsmodels, such as `"smoker + smoker:sex[T.M]"` for the effect of smoking in
            men, or `"10 * age"`. Commas part several. With `"a = b"`, the estimate is a minus b.
        transition : str or tuple, optional
            The transition, such as `"healthy -> ill"`. By default, every transition that has those coefficients.
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The columns `origin`, `destination`, `term`, `estimate`, `se`, `ratio`, `lower`, `upper` and `p`. The ratio
            is the exponential of the estimate, and the confidence limits are those of the ratio.
        """
        check_level(level)
        return coefficients.combinations(self._fitted_models, combination, transition, level)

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

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """List the coefficients of every transition, with their hazard ratios or odds ratios.

        A coefficient whose level has no events is infinite, and has no standard error or p-value. The coefficients of a
        prevalence model have the origin `"(entry)"`. Bootstrapping does not change these standard errors.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The columns `origin`, `destination`, `term`, `estimate`, `se`, `ratio`, `lower`, `upper` and `p`. The ratio
            is the exponential of the estimate, and the confidence limits are those of the ratio.
        """
        check_level(level)
        return coefficients.coefficient_frame(self._fitted_models, level)

    def ratios(self, terms: str | Sequence[str] | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """List the hazard ratios or odds ratios, with the labels that a paper's table needs.

        Parameters
        ----------
        terms : str or list of str, optional
            The term or terms to list. By default, all of them.
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The columns of `coefficients`, followed by `heading`, which names the transition; `name`, such as "sex: M vs
            F"; `kind`, which is "hazard ratio" or "odds ratio"; and `is_readable`, which is false for intercepts and
            the pieces of curves.
        """
        return named_ratios(self.coefficients(level=level), self._fitted, terms)

    def misclassification(self) -> pd.DataFrame:
        """Return the misclassification probabilities that a `Markov` model estimated.

        `coefficients()` has the log odds behind them, with their standard errors, under the term `"(misread)"`.

        Returns
        -------
        DataFrame
            The probability of each recorded state (columns) given each true state (rows).
        """
        matrices = [found.matrix.T for found in map(coefficients.misreading_map, self._fitted_models) if found]
        if not matrices:
            raise ModelError(
                "This model takes every recorded state as true. Use ms.Markov(..., misclassification=...)."
            )
        true, recorded = (pd.Index(self._fitted.space.living, name=name) for name in ("true", "recorded"))
        return pd.DataFrame(np.mean(matrices, axis=0), true, recorded)

    def results(self, transition: TransitionKey) -> Any:
        """Return the statsmodels or lifelines results of one transition.

        It predicts from raw columns. A GLM is fitted to cells of like rows, so its `nobs` and `aic` are the cells'. If
        our own solver made the fit, the library is run now, which is slow on large data.

        Parameters
        ----------
        transition : str or tuple
            The transition, written as `"healthy -> ill"` or as a pair of states.

        Returns
        -------
        object
            The library's results object, with msltreg's standard errors and, for a Cox model, its baseline hazard.
        """
        return library_result(self._only("A library's result"), transition)

    def lr_test(self, smaller: "RegressionResults") -> pd.DataFrame:
        """Compare this model with a nested one by the likelihood-ratio test.

        Parameters
        ----------
        smaller : Fit
            A fit of a nested model to the same data. For a fit with `by`, this may be the model that pools its groups.

        Returns
        -------
        DataFrame
            One row with the columns `statistic`, `df` and `p`.
        """
        if not isinstance(smaller, RegressionResults):
            raise ModelError(f"lr_test() takes the fit of a smaller model, not {smaller!r}.")
        for fit in (self, smaller):
            fit._with_likelihood("A likelihood-ratio test")
        return nesting.likelihood_ratio(self._imputations[0], smaller._imputations[0])

    def wald_test(self, smaller: "RegressionResults | str | Sequence[str]") -> pd.DataFrame:
        """Compare this model with a nested one by the Wald test.

        The test uses this fit's covariance matrix, so it is also valid with weights, a survey or multiple imputation.

        Parameters
        ----------
        smaller : Fit, str or list of str
            A fit that drops or shares some of this one's terms or pools its groups, or the terms to drop from every
            transition.

        Returns
        -------
        DataFrame
            One row with the columns `statistic`, `df` and `p`.
        """
        if isinstance(smaller, RegressionResults):
            larger = nesting.comparable(self._imputations, smaller._imputations[0])
            return coefficients.wald(larger, nesting.restrictions_of_fit(larger[0], smaller._fitted))
        restrictions = coefficients.restrictions_of_terms(self._fitted, name_list(smaller))
        return coefficients.wald(self._fitted_models, restrictions)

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
            raise Uncheckable(
                f"{what} belongs to one data set, and this fit pools several.",
                "Use wald_test(), or fit one imputation.",
            )
        return self._imputations[0]


def library_result(imputation: ImputationFit, key: TransitionKey) -> Any:
    """The statsmodels or lifelines object behind a transition."""
    solution, fitted = imputation.with_data("results()"), imputation.fitted
    transition = fitted.space.transitions[fitted.space.transition_index(key)]
    owners = [o for o in solution.optima if any(transition in r.transitions for r in o.group.regressions)]
    if by := solution.prepared.model_data.by:
        raise ModelError(f"Each group of {listing(by)} has its own regression. Use params, or fit one group's data.")
    if len(owners) > 1:
        raise ModelError(
            f"Several regressions stand behind {arrow(transition)!r}. Fit its `ratios` or `overall` model alone."
        )
    obstacle = library_obstacle(owners[0].group) if owners else "its rate is not estimated"
    if obstacle:
        raise ModelError(
            f"No library's result stands for {arrow(transition)!r}, because {obstacle}. Use coefficients()."
        )
    regression, result = owners[0].group.regressions[0], owners[0].library_result
    if result is None or regression.n_nuisance:
        _, result = regression.fit_library(owners[0].group.offset)
    at, basis = solution.positions([regression], baseline=False), regression.basis[regression.basis.any(axis=1)]
    errors = CoefficientErrors(basis @ fitted.covariance_of(at) @ basis.T, fitted.error_words, fitted.df)
    is_the_librarys = fitted.errors == "model" and not regression.n_nuisance
    return regression.for_users(result, None if is_the_librarys else errors)
