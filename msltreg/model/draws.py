"""The three ways to give a fit its draws: refits, normal draws, and the delta method's small steps."""

import numpy as np

from msltreg._core.errors import ModelError
from msltreg._core.limits import check_limit
from msltreg.data.records import Tallies
from msltreg.estimation.covariance import square_root
from msltreg.inference.bootstrap import Bootstrap
from msltreg.inference.intervals import ScaledSquares, percentiles
from msltreg.inference.survey import SuppliedReplicates
from msltreg.model.estimates import Draws
from msltreg.model.solve import Part

_DELTA_STEP = 1e-4  # standard errors


def _check_size(part: Part, n: int) -> None:
    check_limit("numbers in one array", n * len(part.estimates.estimate), "Use fewer replicates.")


def resampled(part: Part, n: int, seed: int, stream: int, n_jobs: int) -> Part:
    _check_size(part, n)
    solution = part.with_data("Resampling people")
    design = solution.problem.design
    if isinstance(solution.problem.setting.records, Tallies):
        raise ModelError("Counts have no people to resample. Use bootstrap(n, method='parametric'), or delta().")
    if isinstance(design, SuppliedReplicates):
        raise ModelError(
            "The survey's replicate weights take the place of a bootstrap, and the fit has their draws already. Call "
            "life_table() on it directly."
        )
    sampler = Bootstrap(design, seed, stream)
    replicates = solution.replicates(sampler, n, n_jobs)
    parameters = np.vstack([part.estimates.estimate, replicates.values])
    draws = Draws(parameters, sampler.rule(len(replicates.kept)), replicates.failures)
    return part.with_draws(draws, (sampler, replicates.kept))


def parametric(part: Part, n: int, seed: int, stream: int) -> Part:
    _check_size(part, n)
    estimates, root = part.estimates, square_root(part.estimates.covariance)
    errors = (
        np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream,))).standard_normal((n, len(root))) @ root
    )
    values = estimates.estimate + errors
    # A baseline cannot be negative, so it is drawn log-normal with the same mean and variance.
    se = np.linalg.norm(root, axis=0)
    at = estimates.is_baseline & (se > 0)
    sigma = np.sqrt(np.log1p((se[at] / estimates.estimate[at]) ** 2))
    values[:, at] = estimates.estimate[at] * np.exp(sigma * errors[:, at] / se[at] - sigma**2 / 2)
    words = f"normal draws of the coefficients (seed {seed}), whose errors are {estimates.error_words}"
    return part.with_draws(Draws(np.vstack([estimates.estimate, values]), percentiles(words, n, estimates.df)))


def delta(part: Part) -> Part:
    """A step each way along each principal direction of the covariance: central differences give g' V g."""
    estimates = part.estimates
    steps = _DELTA_STEP * square_root(estimates.covariance)
    scales = np.full(2 * len(steps), 1 / (2 * _DELTA_STEP**2))
    rule = ScaledSquares(
        f"the delta method, on coefficients whose errors are {estimates.error_words}", scales, estimates.df
    )
    return part.with_draws(Draws(estimates.estimate + np.vstack([np.zeros((1, steps.shape[1])), steps, -steps]), rule))
