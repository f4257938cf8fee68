"""Finding the statsmodels or lifelines object behind a transition."""

from typing import Any

from msltreg._core.errors import ModelError, listing
from msltreg._core.states import TransitionKey, arrow
from msltreg.estimation.libraries import CoefficientErrors
from msltreg.estimation.optimum import library_obstacle
from msltreg.model.solve import ImputationFit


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
