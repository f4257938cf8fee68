"""The delta method as draws: small steps from the estimate, whose effects on any result give its variance g' V g."""

from typing import Any

import numpy as np

from msltreg.inference.intervals import ReplicateVariance

# In standard errors. A one-sided difference is less exact, so its step is shorter.
_CENTRAL_STEP = 1e-4
_FORWARD_STEP = 1e-6


def small_steps(root: Any, method: str, df: float, *, central: bool) -> tuple[Any, ReplicateVariance]:
    """Sparse [draw, parameter] steps, of which the first is 0, and the rule that reads them.

    The cross-product of `root` is the covariance. There is a step along each of its rows, and if `central` one back.
    """
    from scipy import sparse

    sizes = [_CENTRAL_STEP, -_CENTRAL_STEP] if central else [_FORWARD_STEP]
    root = sparse.csr_array(root)
    steps = sparse.vstack([sparse.csr_array((1, root.shape[1])), *(root * size for size in sizes)], format="csr")
    return steps, ReplicateVariance(method, np.full(steps.shape[0] - 1, 1 / np.square(sizes).sum()), df)
