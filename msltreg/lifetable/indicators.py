"""The indicators, each written once for any process.

Kernels return [initial, outcome, age, unit]. `ages`, `start` and `until` are numbers of bands. An indicator that is a
ratio returns its numerator and denominator on a leading axis, so that standardisation can average each before dividing.
Each kernel says with `@describes` whom its result is about, which is how a cohort's survivors are averaged.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from msltreg._core.arrays import FloatArray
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


def alive_at_start(process: Process, ages: BandNumbers, start: int = 0) -> FloatArray:
    return alive_at_each_age(process, (start,))


def _alive_as_windows_open(process: Process, windows: tuple[tuple[int, int], ...]) -> FloatArray:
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
def entries(process: Process, ages: BandNumbers, until: int | None) -> FloatArray:
    enters = process.space.destinations == np.arange(len(process.space.living))[:, None]
    return np.asarray(np.einsum("it...,jt->ij...", moves(process, ages, until), enters))


@describes(alive_at_each_age)
def stay_length(process: Process, ages: BandNumbers, until: int | None) -> FloatArray:
    """Years over stays. The stay under way at the age counts as one."""
    stays = entries(process, ages, until)
    stays[:-1] += np.eye(stays.shape[1])[:, :, None, None]
    stays[-1] += process.mix()[:, ages]
    return np.stack([years(process, ages, until, 0.0), stays])


@describes(alive_at_each_age)
def first_entry_risk(process: Process, ages: BandNumbers, until: int | None, state: int) -> FloatArray:
    enters = process.space.destinations == state
    return np.asarray(moves(process.stopped_by(enters), ages, until)[:, enters].sum(axis=1, keepdims=True))


@describes(alive_at_each_age)
def first_entry_age(process: Process, ages: BandNumbers, until: int | None, state: int) -> FloatArray:
    enters = process.space.destinations == state
    stopped = limited(process, until).stopped_by(enters)
    risk, wait = (x[:, enters].sum(axis=1, keepdims=True)[:, :, ages] for x in (stopped.moves(), stopped.waits()))
    return np.stack([process.starts[ages, None] * risk + wait, risk])


@describes(_alive_as_windows_open)
def leavers_wait(process: Process, windows: tuple[tuple[int, int], ...]) -> FloatArray:
    """Chiang's a: the wait for the first move among those who make one within each window, by the state left."""
    space = process.space
    stopped = process.stopped_by(np.ones(len(space.transitions), dtype=bool))
    leaves = space.origins == np.arange(len(space.living))[:, None]
    parts = []
    for age, until in windows:
        window = stopped.until(until)
        both = (window.waits()[:, :, age], window.moves()[:, :, age])
        parts.append([with_total(np.einsum("itn,jt->ijn", x, leaves)) for x in both])
    return np.moveaxis(np.array(parts), 0, -2)


@describes(alive_at_each_age)
def years_moments(process: Process, ages: BandNumbers, until: int | None) -> FloatArray:
    """The mean and the mean square of the years in each state and of the total."""
    process, n = limited(process, until), len(process.space.living)
    squares = [process.years_squared(weights)[:, :, ages] for weights in (*np.eye(n), np.ones(n))]
    return np.stack([with_total(process.years()[:, :, ages]), np.concatenate(squares, axis=1)])


@describes(alive_at_start)
def occupancy(process: Process, ages: BandNumbers, start: int) -> FloatArray:
    return process.cohort(start).occupancy[:, :, ages]


@describes(alive_at_start)
def unbroken_stay(process: Process, ages: BandNumbers, start: int) -> FloatArray:
    stopped = process.stopped_by(np.ones(len(process.space.transitions), dtype=bool))
    return with_total(occupancy(stopped, ages, start)[:, : len(process.space.living)])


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
