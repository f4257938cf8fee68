"""Checks against a reference that also keep the largest difference, for `make validate` to print."""

from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_allclose

LARGEST = {}  # (reference, quantity, whether relative) -> difference


@dataclass(frozen=True)
class Against:
    """One reference on one data set. Each call checks a quantity to an absolute or a relative tolerance."""

    name: str

    def __call__(self, quantity, ours, theirs, *, abs=0.0, rel=0.0):
        if isinstance(theirs, dict):
            ours, theirs = [ours[key] for key in theirs], list(theirs.values())
        ours, theirs = np.ravel(np.asarray(ours, dtype=float)), np.ravel(np.asarray(theirs, dtype=float))
        assert len(ours) == len(theirs) > 0
        differences = np.abs(ours - theirs) / (np.where(theirs == 0, 1, np.abs(theirs)) if rel else 1)
        key = (self.name, quantity, bool(rel))
        LARGEST[key] = max(LARGEST.get(key, 0.0), differences.max())
        assert_allclose(ours, theirs, atol=abs, rtol=rel, equal_nan=False, err_msg=f"{self.name}: {quantity}")
