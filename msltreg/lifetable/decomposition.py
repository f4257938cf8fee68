"""The gap in years between two profiles, divided among transitions, ages and the starting mix.

With survivors l from one profile and remaining years e from the other, the gap is exactly the sum over bands of
l(a) [ΔL(a) + ΔP(a) e(a + 1)]. Within a band, the transitions' values are replaced one at a time (Andreev, Shkolnikov
and Begun's stepwise replacement). Averaging over both directions and both orders keeps the sum exact and favours no
side.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from msltreg._core.ages import SAME_AGE, as_ages
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, check_number
from msltreg._core.limits import check_limit
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.indicators import limited
from msltreg.lifetable.process import Process
from msltreg.lifetable.profiles import Contrast
from msltreg.lifetable.queries import looking_ahead, one_age


def gap_by_component(
    evaluator: Evaluator,
    contrast: Contrast,
    age: float,
    bands: float | Sequence[float] | None,
    until: float | None,
    discount: float,
) -> tuple[FloatArray, FloatArray]:
    """[draw, compared profile, initial, state, component, age group], and the groups' first ages."""
    query = looking_ahead(evaluator, age, until)
    end = query.schedule.starts[-1] + SAME_AGE if until is None else one_age(until, "until")
    if np.isscalar(bands):
        check_number("bands", bands, positive=True)
        check_limit("age bands", (end - age) / cast(float, bands), "`bands` is a width in years. Give a wider one.")
        groups = np.arange(age, end, cast(float, bands))
    else:
        groups = np.union1d(age, as_ages(age if bands is None else bands, "bands"))
        if groups[0] < age or groups[-1] >= end:
            raise ModelError(f"The age groups in `bands` must start from age {age:g} on, and before the table ends.")
    schedule, firsts, last, *_ = looking_ahead(evaluator, groups, until)

    def kernel(process: Process) -> FloatArray:
        units = np.arange(process.n_units).reshape(-1, len(schedule.profiles), schedule.n_members)
        compared, against = units[:, contrast.compared].ravel(), units[:, contrast.against].ravel()
        parts = _decompose(limited(process, last), compared, against, firsts[0], discount)
        return np.add.reduceat(parts, firsts, axis=3)

    return evaluator.over_draws(schedule, kernel), schedule.starts[list(firsts)]


def _decompose(process: Process, compared: IntArray, against: IntArray, age: int, discount: float) -> FloatArray:
    """[initial, state, component, band, pair of units]. The last component, the starting mix, sits in band `age`."""
    one, other = (process.of_units(units) for units in (compared, against))
    worth, mix = one.against(other, age, discount)
    parts = np.zeros((len(one.radix) + 1, len(one.radix), len(one.values) + 1, *one.values.shape[-2:]))
    forward = np.arange(len(one.values))
    for order in (forward, forward[::-1]):
        values = other.values.copy()
        before = worth(values)
        for transition in order:
            values[transition] = one.values[transition]
            after = worth(values)
            parts[:, :, transition] += (after - before) / 2
            before = after
    parts[-1, :, -1, age] = mix
    return parts
