"""The distribution between people of the years lived in some states, which may be left and entered again.

G(i, k) is the chance that someone in state i has more than k units of time in those states to come. It is carried
backward over age. A step of probabilities adds a whole number of units, so G is exact. With rates, a cell of one unit
adds a part of it, which is shared between 0 and 1 so as to keep its mean for each pair of first and last states. G(k)
is then the chance of more than k + 1/2 units, with an error that falls with the square of the unit.
"""

from itertools import pairwise
from typing import cast

import numpy as np

from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import ModelError
from msltreg._core.limits import check_limit
from msltreg._core.matrices import product
from msltreg._core.states import Members
from msltreg.lifetable.indicators.groups import moves_into
from msltreg.lifetable.indicators.kernels import BandNumbers, alive_at_each_age, describes
from msltreg.lifetable.indicators.quantiles import MEANS_FOLLOWED, FollowUp, Tail, band_at
from msltreg.lifetable.markov.process import MarkovProcess
from msltreg.lifetable.process import Process

_MOST_UNITS_IN_A_STEP = 20


def time_in_states(follow_up: FollowUp, halvings: int, members: Members) -> Tail:
    schedule = follow_up.evaluator.schedule
    if schedule.dynamics.durations is not None and any(
        schedule.dynamics.is_semi_markov(schedule.read(draws)) for draws in schedule.draw_chunks()
    ):
        schedule.dynamics.require("quantiles of a state")
    return _over_steps(follow_up, members) if follow_up.in_steps else _over_cells(follow_up, halvings, members)


def _over_cells(follow_up: FollowUp, halvings: int, members: Members) -> Tail:
    ages = follow_up.even_ages(halvings)
    schedule = follow_up.cut(ages)
    edges = tuple(band_at(schedule, age) for age in ages)
    unit = float(ages[1] - ages[0]) if len(ages) > 1 else follow_up.closing / (20 * 2**halvings)
    arguments = edges[:1], edges, members, unit, follow_up.closing
    chances = follow_up.evaluator.run(schedule, _by_cells, *arguments)[..., 0, :]
    times = np.append(0, unit * (np.arange(chances.shape[-1] - 1) + 0.5))
    if follow_up.is_open or follow_up.closing:
        return Tail(times, chances)
    # Those who never leave the states have exactly the whole span, so the curve runs on to there and then drops.
    last = np.clip(1.5 * chances[..., -1:] - 0.5 * chances[..., -2:][..., :1], 0, chances[..., -1:])
    return Tail(np.append(times, [ages[-1] - ages[0]] * 2), np.concatenate([chances, last, 0 * last], axis=-1))


def _over_steps(follow_up: FollowUp, members: Members) -> Tail:
    schedule = follow_up.cut(np.array([follow_up.end]))
    (first,), last = follow_up.first(schedule), band_at(schedule, follow_up.end)
    before = follow_up.before_moves(schedule, slice(first, last))
    parts = np.stack([before, schedule.widths[first:last] - before])
    for unit in schedule.widths[first:].min() / np.arange(1, _MOST_UNITS_IN_A_STEP + 1):
        counts = np.round(parts / unit).astype(int)
        if (np.abs(parts - unit * counts) < SAME_AGE).all() and counts.sum(axis=0).max(initial=0) <= 200:
            break
    else:
        raise ModelError(
            "Quantiles of the years in a state need steps whose parts before and after the moves are multiples of one "
            "length, as with equal steps and timing='mid'. These are not. Ask for states='total', or count the years "
            "in lives from ms.simulate."
        )
    steps = tuple(zip(*counts.tolist(), strict=True))
    chances = follow_up.evaluator.run(schedule, _by_steps, (first,), steps, members, float(unit), follow_up.closing)
    times = np.repeat(unit * np.arange(chances.shape[-1]), 2)[1:]
    return Tail(times, np.repeat(chances[..., 0, :], 2, axis=-1)[..., :-1])


def _at_the_end(inside: BoolArray, size: int, unit: float, closing: float, n_units: int) -> FloatArray:
    """[living state, k, unit]: G where the bands end. Under a closure given as a number, people stay until they die."""
    size += int(MEANS_FOLLOWED * closing / unit) if closing else 0
    check_limit("numbers in one array", size * len(inside) * n_units, "Give `until`.")
    beyond = np.exp(-unit * np.arange(size) / closing) if closing else np.zeros(size)
    return np.asarray(np.outer(inside, beyond)[:, :, None] * np.ones(n_units))


def _with_all(process: Process, band: int, by_state: FloatArray) -> FloatArray:
    return np.concatenate([by_state, product(process.mix()[None, :, band], by_state)])[:, None]


@describes(alive_at_each_age)
def _by_cells(
    process: Process, ages: BandNumbers, edges: BandNumbers, members: Members, unit: float, closing: float
) -> FloatArray:
    """The chance of any time in the states, and then G."""
    markov, first = cast(MarkovProcess, process), ages[0]
    inside = np.isin(np.arange(len(process.radix)), members)
    step = markov.step(markov.band_rates(slice(first, edges[-1])))
    accrued, lived = step.accrued(inside.astype(float))[0], step.years[:, inside].sum(axis=1, keepdims=True)
    chances = _at_the_end(inside, len(edges) - 1, unit, closing, process.n_units)
    if closing:
        chances *= -np.expm1(-unit / closing) * closing / unit  # from the start of each unit to the mean over it
    for start, stop in reversed(list(pairwise(np.subtract(edges, first)))):
        survive, timed, years = step.survive[:, :, start], accrued[:, :, start], lived[:, :, start]
        for band in range(start + 1, stop):  # a cell in which the rates change
            years = years + product(survive, lived[:, :, band])
            timed = product(timed, step.survive[:, :, band]) + product(survive, accrued[:, :, band])
            survive = product(survive, step.survive[:, :, band])
        used = chances[:, : None if closing else edges[-1] - first - start]  # nobody has more time to come than that
        gained = product(timed / unit, used[:, :-1])
        used[:] = product(survive - timed / unit, used)
        used[:, 1:] += gained
        used[:, :1] += years / unit
    enters = moves_into(process.space, members)
    risk = process.until(edges[-1]).stopped_by(enters).moves()[:-1, enters, first].sum(axis=1, keepdims=True)
    has_time = len(edges) > 1 or closing > 0
    return _with_all(process, first, np.concatenate([np.where(inside[:, None, None], has_time, risk), chances], axis=1))


@describes(alive_at_each_age)
def _by_steps(
    process: Process,
    ages: BandNumbers,
    steps: tuple[tuple[int, int], ...],
    members: Members,
    unit: float,
    closing: float,
) -> FloatArray:
    """G, from the units before and after the moves of each step."""
    markov, first = cast(MarkovProcess, process), ages[0]
    inside = np.isin(np.arange(len(process.radix)), members)
    survive = markov.step(markov.band_rates(slice(first, first + len(steps)))).survive
    chances = _at_the_end(inside, sum(map(sum, steps)) + 1, unit, closing, process.n_units)

    def add(units: int) -> None:
        chances[inside] = np.roll(chances[inside], units, axis=1)
        chances[inside, :units] = 1

    for band, (before, after) in reversed(list(enumerate(steps))):
        add(after)
        chances[:] = product(survive[:, :, band], chances)
        add(before)
    return _with_all(process, first, chances)
