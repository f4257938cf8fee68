"""Which draw of the rates each simulated life follows."""

import numpy as np

from msltreg.arrays import IntArray
from msltreg.errors import ModelError, check_choice
from msltreg.inference.rules import Percentiles, Pooled, Rule


def spread(rule: Rule, uncertainty: bool, n: int) -> IntArray:
    """A draw for each of `n` lives, as evenly as they go."""
    check_choice("uncertainty", uncertainty, [False, True])
    usable = _usable(rule, uncertainty)
    return usable[np.arange(n) * len(usable) // n] if len(usable) > 1 else np.full(n, usable[0])


def _usable(rule: Rule, uncertainty: bool) -> IntArray:
    if isinstance(rule, Pooled):  # as in tables, the estimate is the mean over the imputations
        firsts = np.cumsum([1, *(part.n_draws for part in rule.parts)])
        return np.concatenate([a + _usable(part, uncertainty) for a, part in zip(firsts, rule.parts, strict=False)])
    if not uncertainty:
        return np.zeros(1, dtype=np.intp)
    if isinstance(rule, Percentiles):
        return np.arange(1, rule.n_draws)
    found = f"Those of {rule.method} are not a sample" if rule.has_intervals else "There are none here"
    raise ModelError(
        f"uncertainty=True needs draws that are a sample of plausible rates. {found}. Simulate from fit.bootstrap(n), "
        "or from fit.bootstrap(n, method='parametric')."
    )
