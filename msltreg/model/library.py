"""The statsmodels or lifelines object behind a transition."""

from typing import Any

from msltreg._core.errors import ModelError
from msltreg._core.states import TransitionKey, arrow
from msltreg.estimation.libraries import Errors
from msltreg.estimation.optimum import library_obstacle
from msltreg.model.solve import Part


def library_result(part: Part, key: TransitionKey) -> Any:
    solution, space = part.with_data("results()"), part.estimates.space
    transition = space.transitions[space.transition_index(key)]
    owners = [e for e in solution.joints if any(transition in r.transitions for r in e.joint.regressions)]
    if len(owners) > 1:
        raise ModelError(
            f"Several regressions stand behind {arrow(transition)!r}. Fit its `ratios` or `overall` model alone."
        )
    if obstacle := library_obstacle(owners[0].joint) if owners else "its rate is not estimated":
        raise ModelError(
            f"No library's result stands for {arrow(transition)!r}, because {obstacle}. Use coefficients()."
        )
    regression, result = owners[0].joint.regressions[0], owners[0].library_result
    if result is None or regression.n_nuisance:
        _, result = regression.fit_library(owners[0].joint.offset)
    if part.estimates.errors != "model" or regression.n_nuisance:
        at, basis = solution.positions([regression], baseline=False), regression.basis[regression.basis.any(axis=1)]
        covariance = basis @ part.estimates.covariance[at][:, at] @ basis.T
        result = regression.with_errors(result, Errors(covariance, part.estimates.error_words, part.estimates.df))
    return result
