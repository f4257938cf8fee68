"""Walking many lives at once: each pass draws one more stay for all who are still alive and followed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray, round_ages
from msltreg._core.by_age import ByAge
from msltreg._core.errors import ModelError, listing
from msltreg._core.limits import check_limit
from msltreg.data.records import CENSORED
from msltreg.inference.parallel import on_threads
from msltreg.lifetable.schedule import DrawReader, PrevalentDurations, RateSchedule
from msltreg.simulation.moves import SHORTEST, Mover, RateMover, StepMover

_BLOCK = 32_768  # lives that are walked together: their arrays fit the cache
_NUMBERS_A_STAY = 10


@dataclass(frozen=True, eq=False)
class Plan:
    """The lives to simulate. Each is followed through adjoining periods, in each of which it has one profile."""

    first: IntArray  # [life + 1]: each life's first period, and then the number of periods
    start: FloatArray  # [period]
    stop: FloatArray  # [period]; may be infinite
    profile: IntArray  # [period]
    draw: IntArray  # [life]
    entered: FloatArray  # [life]: the age at which the first stay began
    state: IntArray | DrawReader  # [life], or the radix to draw it from
    prevalent: PrevalentDurations | None = None  # to draw from, how long before `entered` the first stay really began


class SimulatedStays(NamedTuple):
    """One row for each stay, or for its part within one period of the plan."""

    period: IntArray
    start: FloatArray
    stop: FloatArray
    origin: IntArray
    destination: IntArray
    entered: FloatArray

    @classmethod
    def joined(cls, parts: Sequence["SimulatedStays"]) -> "SimulatedStays":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: IntArray) -> "SimulatedStays":
        return SimulatedStays._make(column.take(rows) for column in self)


class _Chunk(NamedTuple):
    """What the lives of some draws look up."""

    first_draw: int
    mover: Mover
    members: FloatArray  # [draw, profile, member]
    radix: FloatArray | None  # [draw × unit, living state]


def run(schedule: RateSchedule, plan: Plan, timing: float | ByAge, seed: np.random.SeedSequence) -> SimulatedStays:
    """All the stays, in order. Each block of lives has its own stream, so the number of cores does not matter."""
    parts: list[SimulatedStays] = []
    for draws in schedule.draw_chunks():
        lives = np.flatnonzero((plan.draw >= draws.start) & (plan.draw < draws.stop))
        if len(lives):
            used = plan.draw[lives]
            chunk = _chunk(schedule, plan, timing, slice(int(used.min()), int(used.max()) + 1))
            blocks = np.array_split(lives, -(-len(lives) // _BLOCK))
            tasks = list(zip(blocks, map(np.random.default_rng, seed.spawn(len(blocks))), strict=True))
            parts += on_threads(partial(_walk, schedule, plan, chunk), tasks, schedule.n_jobs)
    stays = SimulatedStays.joined(parts)
    in_order = (stays.period[1:] >= stays.period[:-1]).all()
    return stays if in_order else stays.take(np.argsort(stays.period, kind="stable"))


def _chunk(schedule: RateSchedule, plan: Plan, timing: float | ByAge, draws: slice) -> _Chunk:
    values, n_living = schedule.read(draws), len(schedule.space.living)
    n_draws, n_units = values.shape[-2:]
    values = values.reshape(len(values), -1, len(schedule.starts), n_draws * n_units)
    mover = RateMover(schedule, values) if schedule.dynamics.are_rates else StepMover(schedule, values, timing)
    members = np.broadcast_to(schedule.member_shares(draws), (n_draws, len(schedule.profiles), schedule.n_members))
    radix = None
    if callable(plan.state):
        radix = np.broadcast_to(plan.state(draws), (n_living, n_draws, n_units)).reshape(n_living, -1).T
    return _Chunk(draws.start, mover, members, radix)


def _choose(rng: np.random.Generator, shares: FloatArray, row: IntArray) -> IntArray:
    """For each of `row`, a column drawn by that row's shares."""
    if (shares.max(axis=1) == 1).all():
        return np.asarray(shares.argmax(axis=1).take(row))
    running = shares.cumsum(axis=1)
    bounds = running / running[:, -1:] + 2 * np.arange(len(shares))[:, None]  # the rows, end to end on one line
    return np.asarray(np.searchsorted(bounds.ravel(), 2 * row + (1 - rng.random(len(row)))) - row * shares.shape[1])


def _setting_out(
    schedule: RateSchedule, plan: Plan, chunk: _Chunk, lives: IntArray, rng: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """Each life's unit in the chunk if it had the first profile, and its first state."""
    draw, profile = plan.draw[lives] - chunk.first_draw, plan.profile[plan.first[lives]]
    member = _choose(rng, chunk.members.reshape(-1, schedule.n_members), draw * len(schedule.profiles) + profile)
    offset = draw * schedule.n_units + member
    if isinstance(plan.state, np.ndarray):
        return offset, plan.state[lives]
    assert chunk.radix is not None
    return offset, _choose(rng, chunk.radix, offset + profile * schedule.n_members)


def _walk(
    schedule: RateSchedule, plan: Plan, chunk: _Chunk, task: tuple[IntArray, np.random.Generator]
) -> SimulatedStays:
    lives, rng = task
    mover, n_living = chunk.mover, len(schedule.space.living)
    offset, state = _setting_out(schedule, plan, chunk, lives, rng)
    period, last, entered = plan.first[lives], plan.first[lives + 1] - 1, plan.entered[lives]
    if plan.prevalent is not None:
        entered = round_ages(entered - plan.prevalent.durations[_choose(rng, plan.prevalent.shares, state)])
    active, age = np.arange(len(lives)), plan.start[period]
    rows = 0
    passes: list[tuple[IntArray, SimulatedStays]] = []
    while len(active):
        rows += len(active)
        size = _NUMBERS_A_STAY * rows * len(plan.draw) / len(lives)
        check_limit("numbers in one array", size, "Simulate fewer lives, or end them sooner with `exit`.")
        stop, unit = plan.stop.take(period), offset.take(active) + plan.profile.take(period) * schedule.n_members
        cell = unit * n_living + state
        time, place = mover.next_moves(rng, cell, age, entered, stop)
        time = round_ages(np.maximum(time, age + SHORTEST))
        end, moved = np.minimum(time, stop), time <= stop
        _check_lives_end(schedule, mover, cell, age, end, stop)
        destination = np.where(moved, mover.destinations(rng, state, place), CENSORED)
        passes.append((active, SimulatedStays(period, age, end, state, destination, entered)))
        period = period + (end == stop)
        going = np.flatnonzero((destination < n_living) & (period <= last.take(active)))
        state, entered = np.where(moved, destination, state).take(going), np.where(moved, end, entered).take(going)
        active, period, age = active.take(going), period.take(going), end.take(going)
    return _by_life(passes)


def _check_lives_end(
    schedule: RateSchedule, mover: Mover, cell: IntArray, age: FloatArray, end: FloatArray, stop: FloatArray
) -> None:
    endless = np.isinf(end)
    if mover.has_traps:
        endless |= mover.is_trapped(cell, age) & np.isinf(stop)
    if endless.any():
        living = schedule.space.living
        raise ModelError(
            f"From age {schedule.starts[-1]:g} on, no rate above 0 leads from "
            f"{listing(living[state] for state in np.unique(cell[endless] % len(living)))} to an absorbing state, so "
            "some lives never end. Give `exit`, the age at which to stop following them."
        )


def _by_life(passes: list[tuple[IntArray, SimulatedStays]]) -> SimulatedStays:
    """A life's k-th stay came in the k-th pass, so the stays find their rows without sorting."""
    counts = np.bincount(np.concatenate([active for active, _ in passes]))
    first = np.cumsum(counts) - counts
    ordered = SimulatedStays._make(np.empty(counts.sum(), np.result_type(column, np.intp)) for column in passes[0][1])
    for number, (active, stays) in enumerate(passes):
        rows = first.take(active) + number
        for column, values in zip(ordered, stays, strict=True):
            column[rows] = values
    return ordered
