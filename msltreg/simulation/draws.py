"""Which draw of the rates each simulated life follows."""

import numpy as np

from msltreg._core.arrays import IntArray
from msltreg._core.errors import ModelError
from msltreg.inference.intervals import BootstrapPercentile, IntervalMethod, RubinsRules


def spread(rule: IntervalMethod, uncertainty: bool, n: int, seed: int) -> IntArray:
    """A draw for each of `n` lives, as evenly as they go.

    Every life has the same chance of each draw. Otherwise a few lives would meet the same draws under every seed, and
    lives in order of entry age would tie that age to the draw.
    """
    usable = _usable(rule, uncertainty)
    if len(usable) == 1:
        return np.full(n, usable[0])
    rng = np.random.default_rng(seed)
    return usable[(rng.permutation(n) * len(usable) + rng.integers(len(usable))) // n]


def _usable(rule: IntervalMethod, uncertainty: bool) -> IntArray:
    if isinstance(rule, RubinsRules):  # as in tables, the estimate is the mean over the imputations
        firsts = np.cumsum([1, *(part.n_draws for part in rule.parts)])
        return np.concatenate([a + _usable(part, uncertainty) for a, part in zip(firsts, rule.parts, strict=False)])
    if not uncertainty:
        return np.zeros(1, dtype=np.intp)
    if isinstance(rule, BootstrapPercentile):
        return np.arange(1, rule.n_draws)
    found = f"Those of {rule.method} are not a sample" if rule.has_intervals else "There are none here"
    raise ModelError(
        f"uncertainty=True needs draws that are a sample of plausible rates. {found}. Simulate from fit.bootstrap(n), "
        "or from fit.bootstrap(n, method='parametric')."
    )
