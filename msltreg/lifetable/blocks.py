"""A large table's work in pieces that fit the cache. The pieces depend on the table alone, and never on the cores."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg.lifetable.markov.compiled.process import CompiledProcess, WantedMean, compiled
from msltreg.lifetable.process import Process
from msltreg.lifetable.schedule import RateSchedule

_WORTH_COMPILING = 10_000_000  # entries of all bands' matrices; NumPy does fewer in the time that numba takes to load
_NUMBERS_IN_A_BLOCK = 3_000_000
_FEWEST_UNITS = 16


def sped_up(process: Process, schedule: RateSchedule) -> Process:
    """The process on the compiled kernel, where the whole table is large enough to gain by it."""
    entries = schedule.rule.n_draws * schedule.n_units * len(schedule.starts) * len(schedule.space.living) ** 2
    return compiled(process) if entries >= _WORTH_COMPILING else process


def blocks(process: Process, schedule: RateSchedule) -> Iterator[tuple[slice, slice, Process]]:
    """Some profiles, some of their members, and the process of those units. Several draws are always one block."""
    n_profiles, n_members = len(schedule.profiles), schedule.n_members
    size = max(_FEWEST_UNITS, _NUMBERS_IN_A_BLOCK // (len(schedule.starts) * len(schedule.space.states) ** 2))
    if schedule.dynamics.durations is not None or process.n_units != schedule.n_units or process.n_units <= size:
        yield slice(0, n_profiles), slice(0, n_members), sped_up(process, schedule)
        return
    for profiles in _pieces(n_profiles, max(1, size // n_members)):
        for members in _pieces(n_members, size):
            units = slice(profiles.start * n_members + members.start, (profiles.stop - 1) * n_members + members.stop)
            part = replace(process, values=process.values[..., units], radix=process.radix[:, units])
            yield profiles, members, sped_up(part, schedule)


def _pieces(count: int, most: int) -> list[slice]:
    n_pieces = -(-count // most)
    return [slice(count * piece // n_pieces, count * (piece + 1) // n_pieces) for piece in range(n_pieces)]


def by_profile(
    kernel: Callable[[Process], FloatArray],
    process: Process,
    schedule: RateSchedule,
    draws: slice,
    linear_at: tuple[int, ...] = (),
) -> FloatArray:
    """[..., draw, profile]: the mean over members of a kernel that treats each unit on its own.

    Where the kernel only adds up `years` or `moves` at the bands `linear_at`, those may be averaged first.
    """
    n_draws = draws.stop - draws.start
    shares = np.broadcast_to(schedule.member_shares(draws), (n_draws, len(schedule.profiles), schedule.n_members))
    means: dict[int, FloatArray] = {}
    for profiles, members, part in blocks(process, schedule):
        own = shares[:, profiles, members]
        if linear_at and isinstance(part, CompiledProcess) and own.shape[:2] == (1, 1):
            total = kernel(replace(part, mean=WantedMean(linear_at, own[0, 0])))[..., None]
        else:
            values = kernel(part)
            total = weighted_sum(values.reshape(*values.shape[:-1], *own.shape), own)
        means[profiles.start] = means[profiles.start] + total if members.start else total
    return np.concatenate(list(means.values()), axis=-1)


def weighted_sum(values: FloatArray, shares: FloatArray) -> FloatArray:
    """Over the last axis. A member without a share adds nothing, even where its value is undefined."""
    total = np.asarray(np.einsum("...m,...m->...", values, shares))
    if shares.all() or np.isfinite(total).all():
        return total
    return np.asarray(np.where(shares > 0, values * shares, 0).sum(axis=-1))
