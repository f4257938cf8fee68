"""Estimators that need no model: occurrence-exposure rates, risk-set probabilities, and the classic curves.

Start at `sample`. `banded` rests on `ratios`; `curves` and `product_limit` rest on `counting`.
"""

from msltreg.empirical.banded import BandEstimates, occurrence_exposure, risk_set
from msltreg.empirical.curves import kaplan_meier, nelson_aalen
from msltreg.empirical.product_limit import AalenJohansen, aalen_johansen

__all__ = [
    "AalenJohansen",
    "BandEstimates",
    "aalen_johansen",
    "kaplan_meier",
    "nelson_aalen",
    "occurrence_exposure",
    "risk_set",
]
