"""The three ways to give a fit its draws: refits, normal draws, and the delta method's small steps."""

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg._core.limits import check_limit
from msltreg._core.notes import phrase
from msltreg.estimation.covariance import square_root
from msltreg.inference.bootstrap import Bootstrap
from msltreg.inference.delta import small_steps
from msltreg.inference.intervals import percentiles
from msltreg.inference.survey import SuppliedReplicates
from msltreg.model.fitted import Draws, FittedModel
from msltreg.model.solve import ImputationFit

_MOST_STEPS = 100_000_000  # numbers


def _root(fitted: FittedModel) -> FloatArray:
    """[direction, parameter]: rows whose outer products add up to the covariance."""
    covered = square_root(fitted.covariance, fitted.covered)
    root = np.zeros((len(covered), len(fitted.estimate)))
    root[:, fitted.covered] = covered
    return root


def _check_size(imputation: ImputationFit, n: int) -> None:
    check_limit("numbers in one array", n * len(imputation.fitted.estimate), "Use fewer replicates.")


def resampled(imputation: ImputationFit, n: int, seed: int, stream: int, n_jobs: int) -> ImputationFit:
    _check_size(imputation, n)
    solution = imputation.with_data("Resampling people")
    sampling = solution.prepared.sampling
    if not solution.prepared.model_data.records.has_people:
        raise ModelError("Counts have no people to resample. Use bootstrap(n, method='parametric'), or delta().")
    if isinstance(sampling, SuppliedReplicates):
        raise ModelError(
            "The survey's replicate weights take the place of a bootstrap, and the fit has their draws already. Call "
            "life_table() on it directly."
        )
    sampler = Bootstrap(sampling, seed, stream)
    replicates = solution.replicates(sampler, n, n_jobs)
    parameters = np.vstack([imputation.fitted.estimate, replicates.values])
    draws = Draws(parameters, sampler.rule(len(replicates.kept)), replicates.failures)
    return imputation.with_draws(draws, (sampler, replicates.kept))


def parametric(imputation: ImputationFit, n: int, seed: int, stream: int) -> ImputationFit:
    _check_size(imputation, n)
    fitted = imputation.fitted
    root = _root(fitted)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream,)))
    errors = rng.standard_normal((n, len(root))) @ root
    values = fitted.estimate + errors
    # A baseline cannot be negative, so it is drawn log-normal with the same mean and variance.
    se = np.linalg.norm(root, axis=0)
    at = fitted.is_baseline & (se > 0)
    sigma = np.sqrt(np.log1p((se[at] / fitted.estimate[at]) ** 2))
    values[:, at] = fitted.estimate[at] * np.exp(sigma * errors[:, at] / se[at] - sigma**2 / 2)
    words = phrase(
        "normal draws of the coefficients (seed {seed}), whose standard errors are {errors}",
        seed=fact.setting(seed),
        errors=fitted.error_words,
    )
    return imputation.with_draws(Draws(np.vstack([fitted.estimate, values]), percentiles(words, n, fitted.df)))


def delta(imputation: ImputationFit) -> ImputationFit:
    fitted = imputation.fitted
    words = phrase(
        "the delta method, on coefficients whose standard errors are {errors}",
        paper="the delta method, applied to the covariance matrix of the coefficients",
        errors=fitted.error_words,
    )
    if (size := 2 * len(fitted.covariance) * len(fitted.estimate)) > _MOST_STEPS:
        raise ModelError(
            f"The delta method takes two draws for each of the {len(fitted.covariance):,} coefficients and bands with "
            f"events, which here would fill {8 * size / 1e9:.1f} GB. Use bootstrap(), or fit with wider bands."
        )
    steps, rule = small_steps(_root(fitted), words, fitted.df, central=True)
    return imputation.with_draws(Draws(fitted.estimate + steps.toarray(), rule))
