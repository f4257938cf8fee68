"""The gap in years between two profiles, divided among transitions, ages and the starting mix.

With survivors l from one profile and remaining years e from the other, the gap is exactly the sum over bands of
l(a) [ΔL(a) + ΔP(a) e(a + 1)]. Within a band, the transitions' values are replaced one at a time (Andreev, Shkolnikov
and Begun's stepwise replacement). Averaging over both directions and both orders keeps the sum exact and favours no
side.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, check_number
from msltreg._core.limits import check_limit
from msltreg._core.matrices import product, repeated
from msltreg.lifetable.evaluation import Evaluator, as_ages
from msltreg.lifetable.indicators import limited
from msltreg.lifetable.markov.process import MarkovProcess
from msltreg.lifetable.process import Process
from msltreg.lifetable.profiles import Contrast
from msltreg.lifetable.queries import looking_ahead, one_age
from msltreg.lifetable.semi_markov.process import SemiMarkovProcess, worth

_Worth = Callable[[FloatArray], FloatArray]  # values -> [initial, state, band, unit]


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
    end = query.schedule.starts[-1] + 1e-6 if until is None else one_age(until, "until")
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
        return np.add.reduceat(_decompose(process, compared, against, firsts[0], last, discount), firsts, axis=3)

    return evaluator.over_draws(schedule, kernel), schedule.starts[list(firsts)]


def _decompose(
    process: Process, compared: IntArray, against: IntArray, age: int, until: int | None, discount: float
) -> FloatArray:
    """[initial, state, component, band, pair of units]. The last component, the starting mix, sits in band `age`."""
    whole = cast(MarkovProcess | SemiMarkovProcess, limited(process, until))
    one, other = (
        replace(whole, values=whole.values[..., units], radix=whole.radix[:, units], whole=None)
        for units in (compared, against)
    )
    if isinstance(one, MarkovProcess):
        value_of, mix = _markov(one, cast(MarkovProcess, other), age, discount)
    else:
        value_of, mix = _semi_markov(one, cast(SemiMarkovProcess, other), age, discount)
    parts = np.zeros((len(one.radix) + 1, len(one.radix), len(one.values) + 1, *one.values.shape[-2:]))
    forward = np.arange(len(one.values))
    for order in (forward, forward[::-1]):
        values = other.values.copy()
        before = value_of(values)
        for transition in order:
            values[transition] = one.values[transition]
            after = value_of(values)
            parts[:, :, transition] += (after - before) / 2
            before = after
    parts[-1, :, -1, age] = mix
    return parts


def _markov(one: MarkovProcess, other: MarkovProcess, age: int, discount: float) -> tuple[_Worth, FloatArray]:
    """The worth of any values, and the part of the gap that is due to the starting mix."""
    sides = [_side(one, other, age, discount), _side(other, one, age, discount)]
    # A side starts from its own mix, so what is left is the difference in mixes at the mean of the two sides' years.
    mean_years = (sides[0][1][:, :, age] + sides[1][1][:, :, age]) / 2
    mix = product((one.mix() - other.mix())[None, :, age], mean_years)[0]
    return lambda values: _worth(replace(one, values=values), sides, discount), mix


def _semi_markov(
    one: SemiMarkovProcess, other: SemiMarkovProcess, age: int, discount: float
) -> tuple[_Worth, FloatArray]:
    """The same, with survivors and remaining years by state and entry age. The mix is of durations too."""
    n, bands, rewards = len(one.radix), range(age, one.n_bands), one.of_years(np.eye(len(one.radix)))
    remaining = [dict(process.looking_back(rewards, discount)) for process in (other, one)]
    alive = [{age: process.setting_out(age)} for process in (one, other)]
    for process, people in zip((one, other), alive, strict=True):
        for band in bands[:-1]:
            people[band + 1] = process.passage(band, discount).forward(people[band]).people

    def value_of(values: FloatArray) -> FloatArray:
        total = np.zeros((n + 1, n, *values.shape[-2:]))
        for band in bands:
            passage = one.passage(band, discount, values[:, :, band])
            for people, later in zip(alive, remaining, strict=True):
                total[:, :, band] += worth(people[band], passage.backward(later.get(band + 1), rewards)) / 2
        return total

    mix: FloatArray = np.zeros((n, one.n_units))
    for later in remaining if bands else ():
        mix += (worth(one.survivors(age), later[age]) - worth(other.survivors(age), later[age]))[0] / 2
    return value_of, mix


def _side(first: MarkovProcess, second: MarkovProcess, age: int, discount: float) -> tuple[FloatArray, FloatArray]:
    """The discounted survivors of one chain, and the remaining years of the other."""
    present_value = np.exp(-discount * np.maximum(first.starts - first.starts[age], 0))[:, None]
    return first.alive(age) * present_value, second.years(discount)[:-1]


def _worth(chain: MarkovProcess, sides: list[tuple[FloatArray, FloatArray]], discount: float) -> FloatArray:
    """By band, the years from it on if only that band had the values of `chain`; the mean over both sides."""
    closed, last = chain.bands(discount)
    total = np.zeros_like(sides[0][0])
    for alive, later in sides:
        total[:, :, :-1] += product(alive[:, :, :-1], closed.years + product(closed.survive, later[:, :, 1:])) / 2
        if last:
            total[:, :, -1:] += product(alive[:, :, -1:], repeated(last.survive, last.leave, last.years)) / 2
    return total
