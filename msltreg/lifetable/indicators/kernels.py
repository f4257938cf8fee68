"""The indicators, each written once for any process.

Kernels return [initial, outcome, age, unit]. `ages`, `start` and `until` are numbers of bands. An indicator that is a
ratio returns its numerator and denominator on a leading axis, so that standardisation can average each before dividing.
Each kernel says with `@describes` whom its result is about, which is how a cohort's survivors are averaged.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.states import Members
from msltreg.lifetable.indicators.groups import moves_into, moves_out_of, sums_over
from msltreg.lifetable.process import Process

BandNumbers = tuple[int, ...]
K = TypeVar("K", bound=Callable[..., FloatArray])


def describes(whom: Callable[..., FloatArray]) -> Callable[[K], K]:
    """Give a kernel the function that finds, from the kernel's own arguments, the chance of being among its people."""

    def mark(kernel: K) -> K:
        vars(kernel)["whom"] = whom
        return kernel

    return mark


def chance_of_being_there(process: Process, kernel: Callable[..., FloatArray], *arguments: Any) -> FloatArray:
    """[initial, 1, age, unit]: the chance that someone who set out is among those whom a kernel's result describes."""
    return np.asarray(vars(kernel)["whom"](process, *arguments))


def alive_at_each_age(process: Process, ages: BandNumbers, *_: object) -> FloatArray:
    there = process.cohort(0).occupancy[-1, : len(process.space.living)][:, ages]
    alive = there.sum(axis=0, keepdims=True) + 1e-280
    return np.concatenate([there + 1e-14 * alive, alive])[:, None]  # a state that nobody is in has all the survivors


def alive_at_start(process: Process, ages: BandNumbers, start: int = 0, *_: object) -> FloatArray:
    return alive_at_each_age(process, (start,))


def _alive_as_windows_open(process: Process, windows: tuple[tuple[int, int], ...], *_: object) -> FloatArray:
    return alive_at_each_age(process, tuple(first for first, _ in windows))


def _alive_between_ages(process: Process, ages: BandNumbers) -> FloatArray:
    lived = process.cohort(0).years[-1].sum(axis=0, keepdims=True)
    return np.asarray(np.add.reduceat(lived, ages, axis=1)[:, None] + 1e-280)


def with_total(by_state: FloatArray) -> FloatArray:
    return np.concatenate([by_state, by_state.sum(axis=1, keepdims=True)], axis=1)


def limited(process: Process, until: int | None) -> Process:
    return process if until is None else process.until(until)


@describes(alive_at_each_age)
def years(process: Process, ages: BandNumbers, until: int | None, discount: float) -> FloatArray:
    return limited(process, until).years(discount)[:, :, ages]


@describes(alive_at_each_age)
def moves(process: Process, ages: BandNumbers, until: int | None) -> FloatArray:
    return limited(process, until).moves()[:, :, ages]


@describes(alive_at_each_age)
def stay_length(process: Process, ages: BandNumbers, until: int | None, sets: tuple[Members, ...]) -> FloatArray:
    """Years over stays, in each set of states. The stay under way at the age counts as one."""
    stays = sums_over(moves(process, ages, until), [moves_into(process.space, members) for members in sets], axis=1)
    stays[:-1] += sums_over(np.eye(len(process.radix)), sets, axis=1)[:, :, None, None]
    stays[-1] += sums_over(process.mix()[:, ages], sets, axis=0)
    return np.stack([sums_over(years(process, ages, until, 0.0), sets, axis=1), stays])


@describes(alive_at_each_age)
def first_entry_risk(process: Process, ages: BandNumbers, until: int | None, members: Members) -> FloatArray:
    enters = moves_into(process.space, members)
    return np.asarray(moves(process.stopped_by(enters), ages, until)[:, enters].sum(axis=1, keepdims=True))


@describes(alive_at_each_age)
def first_entry_age(process: Process, ages: BandNumbers, until: int | None, members: Members) -> FloatArray:
    enters = moves_into(process.space, members)
    return sums_over(_ages_at_moves(limited(process, until).stopped_by(enters), ages), [enters], axis=2)


@describes(alive_at_each_age)
def age_at_death(process: Process, ages: BandNumbers, until: int | None) -> FloatArray:
    """By the last living state."""
    space = process.space
    return sums_over(_ages_at_moves(limited(process, until), ages), space.leaves & space.deaths, axis=2)


def _ages_at_moves(process: Process, ages: BandNumbers) -> FloatArray:
    """By transition, the sum of the ages at which it is made, and the number of times."""
    number = process.moves()[:, :, ages]
    return np.stack([process.starts[ages, None] * number + process.waits()[:, :, ages], number])


def _confined(process: Process, members: Members) -> Process:
    """The process in which any move into or out of these states is the last."""
    return process.stopped_by(moves_into(process.space, members) | moves_out_of(process.space, members))


def _with_groups(by_state: FloatArray, of_groups: list[FloatArray]) -> FloatArray:
    """States, groups and then the states' total, along the outcomes."""
    return np.concatenate([by_state, *of_groups, by_state.sum(axis=-3, keepdims=True)], axis=-3)


@describes(_alive_as_windows_open)
def leavers_wait(process: Process, windows: tuple[tuple[int, int], ...], groups: tuple[Members, ...]) -> FloatArray:
    """Chiang's a: the wait for the first move among those who make one within each window, by the state left."""

    def waits(stopped: Process, leaving: Iterable[BoolArray]) -> FloatArray:
        cut = [(age, stopped.until(until)) for age, until in windows]
        pairs = [(window.waits()[:, :, age], window.moves()[:, :, age]) for age, window in cut]
        return sums_over(np.moveaxis(np.array(pairs), 0, -2), leaving, axis=2)

    space = process.space
    by_state = waits(process.stopped_by(np.ones(len(space.transitions), dtype=bool)), space.leaves)
    return _with_groups(by_state, [waits(_confined(process, group), [moves_out_of(space, group)]) for group in groups])


@describes(alive_at_each_age)
def years_moments(process: Process, ages: BandNumbers, until: int | None, sets: tuple[Members, ...]) -> FloatArray:
    """The mean and the mean square of the years in each set of states."""
    process = limited(process, until)
    squares = [process.years_squared(weights)[:, :, ages] for weights in sums_over(np.eye(len(process.radix)), sets, 0)]
    return np.stack([sums_over(process.years()[:, :, ages], sets, axis=1), np.concatenate(squares, axis=1)])


@describes(alive_at_start)
def occupancy(process: Process, ages: BandNumbers, start: int) -> FloatArray:
    return process.cohort(start).occupancy[:, :, ages]


@describes(alive_at_start)
def unbroken_stay(process: Process, ages: BandNumbers, start: int, groups: tuple[Members, ...]) -> FloatArray:
    stopped = process.stopped_by(np.ones(len(process.space.transitions), dtype=bool))
    within = [sums_over(occupancy(_confined(process, group), ages, start), [group], axis=1) for group in groups]
    return _with_groups(occupancy(stopped, ages, start)[:, : len(process.space.living)], within)


@describes(alive_at_start)
def person_years(process: Process, ages: BandNumbers, start: int) -> FloatArray:
    """Years lived from each of `ages` to the next, and from the last to the end of the table."""
    return with_total(np.add.reduceat(process.cohort(start).years, ages, axis=2))


@describes(alive_at_each_age)
def point_prevalence(process: Process, ages: BandNumbers) -> FloatArray:
    return process.mix()[None, :, ages]


@describes(_alive_between_ages)
def duration_prevalence(process: Process, ages: BandNumbers) -> FloatArray:
    lived = person_years(process, ages, 0)[-1:]
    return lived[:, :-1] / lived[:, -1:]


@describes(alive_at_start)
def classic_columns(process: Process, ages: BandNumbers) -> FloatArray:
    """l, d, L, T and e on a leading axis, for each cohort at the first age."""
    n, cohort = len(process.space.living), process.cohort(0)
    alive = with_total(cohort.occupancy[:, :n])[:, :, ages]
    deaths, lived = (with_total(np.add.reduceat(x, ages, axis=2)) for x in (process.deaths(), cohort.years))
    to_live = np.flip(np.flip(lived, axis=2).cumsum(axis=2), axis=2)
    return np.stack([alive, deaths, lived, to_live, to_live / alive[:, -1:]])
