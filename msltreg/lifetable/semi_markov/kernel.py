"""Compiled: people carried forward, and values carried back, through the steps of some bands.

The code reads as if for one unit, and runs for `WIDTH` of them side by side. No unit's result depends on the others,
beyond rounding.
"""

from typing import Any, NamedTuple

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled import WIDTH
from msltreg._core.compiled.kernels import inlined, kernel, subroutine
from msltreg._core.compiled.lanes import filled, largest, rows_of, workspace
from msltreg.lifetable.semi_markov.entry_grid import Steps
from msltreg.lifetable.semi_markov.layout import Exits, Layout, Run, parts_of
from msltreg.lifetable.semi_markov.renewal import (
    FollowedStep,
    carry_back,
    carry_forward,
    interest_on,
    part_of,
    set_system,
)
from msltreg.lifetable.semi_markov.sojourns import follow

# A plain constant in a call would have numba compile the function again, for that value.
_ONE: Any = np.intp(1)
_YES: Any = np.True_
_NO: Any = np.False_


class _Task(NamedTuple):
    """What a pass is for. Each direction leaves the other's fields empty."""

    is_forward: bool
    rescale: bool
    worths: FloatArray  # [outcome, state and then exit]
    interest: FloatArray
    mix: FloatArray


class _Room(NamedTuple):
    """The workspace, and the notes that go with it."""

    work: FloatArray
    places: IntArray  # [state, and one more]: its first stay in a column
    parts: IntArray  # [step, state, field of a `Part`]
    record_of: IntArray  # [stay of a column]
    highest: FloatArray  # [span]: the greatest total rate in any lane


def forward(steps: Steps, exits: Exits, run: Run, *, rescale: bool) -> None:
    """A band's totals are those alive in each state at its end, their years in each, and the moves by transition."""
    _carry_out(steps, exits, run, _Task(True, rescale, np.zeros((0, 0)), np.zeros(0), np.zeros(0)))


def backward(steps: Steps, exits: Exits, run: Run, worths: FloatArray, interest: FloatArray, mix: FloatArray) -> None:
    """A band's totals are the values of entering each state at its start, and the mean value of the `mix` of stays.

    `worths` is [outcome, state and then transition]. With any `interest`, each second outcome is the first one's loss.
    """
    n = len(exits.first) - 1
    by_exit = np.ascontiguousarray(worths[:, np.append(np.arange(n), n + exits.transition)])
    _carry_out(steps, exits, run, _Task(False, False, by_exit, interest, mix))


def _carry_out(steps: Steps, exits: Exits, run: Run, task: _Task) -> None:
    layout, places = Layout.of(steps, exits, run.n_columns)
    notes = np.empty(layout.column, np.intp), np.empty(len(exits.span_end))
    room = _Room(workspace(layout.end).ravel(), places, parts_of(steps, exits, places), *notes)
    _pass(steps, exits, run, task, layout, room)


@subroutine
def _read(numbers: FloatArray, at: int, stride: int, n_lanes: int, work: FloatArray, row: int, count: int) -> None:
    """Fill `count` rows of the workspace. Lanes beyond the last unit repeat it."""
    for i in range(count):
        if n_lanes == WIDTH:
            rows_of(work)[row + i] = rows_of(numbers[at + i * stride :])[0]
        else:
            for lane in range(WIDTH):
                work[(row + i) * WIDTH + lane] = numbers[at + i * stride + min(lane, n_lanes - 1)]


@subroutine
def _write(numbers: FloatArray, at: int, stride: int, n_lanes: int, work: FloatArray, row: int, count: int) -> None:
    for i in range(count):
        if n_lanes == WIDTH:
            rows_of(numbers[at + i * stride :])[0] = rows_of(work)[row + i]
        else:
            for lane in range(n_lanes):
                numbers[at + i * stride + lane] = work[(row + i) * WIDTH + lane]


@subroutine
def _copy_stays(run: Run, layout: Layout, room: _Room, band: int, unit: int, stays: int, is_given: bool) -> None:
    """Read the given stays or write the kept ones. They are at the start of `band`, and from the row `stays`."""
    n, stride, n_lanes = len(room.places) - 1, run.n_columns * run.n_units, min(WIDTH, run.n_units - unit)
    for column in range(run.n_columns):
        for state in range(n):
            first, count = run.rows[band * n + state], run.rows[band * n + state + 1] - run.rows[band * n + state]
            at, row = first * stride + column * run.n_units + unit, stays + column * layout.column + room.places[state]
            if is_given:
                _read(run.given, at - run.rows[band * n] * stride, stride, n_lanes, room.work, row, count)
            if len(run.kept):
                _write(run.kept, at, stride, n_lanes, room.work, row, count)


@inlined
def _set_rates(exits: Exits, run: Run, layout: Layout, room: _Room, band: int, unit: int) -> None:
    rows, n_lanes = rows_of(room.work), min(WIDTH, run.n_units - unit)
    for state in range(len(exits.first) - 1):
        for span in range(exits.first_span[state], exits.first_span[state + 1]):
            row, total = layout.rates + span * layout.span, filled(run.force[band, state])
            for exit in range(exits.first[state], exits.first[state + 1]):
                at = (exits.transition[exit] * exits.n_durations + exits.span_band[span]) * run.rates_stride
                at += (band - run.rates_from) * run.n_units + unit
                own = row + 1 + exit - exits.first[state]
                _read(run.rates, at, run.rates_stride, n_lanes, room.work, own, _ONE)
                total += rows[own]
            rows[row] = total
            room.highest[span] = largest(total)


@inlined
def _follow_all(step: FollowedStep, ages: FloatArray, exits: Exits, layout: Layout, room: _Room) -> None:
    for state in range(len(step.parts)):
        own, span = part_of(step.parts, state), exits.first_span[state]
        follow(
            ages[own.to_ages + own.first : own.to_ages + own.stop],
            step.width,
            exits.span_end[span : exits.first_span[state + 1]],
            room.highest[span:],
            rows_of(room.work) + (layout.rates + span * layout.span),
            layout.span,
            own.n_exits,
            step.records,
            own.first * layout.record,
            layout.record,
            step.record_of[own.first :],
        )


@subroutine
def _write_people(
    run: Run, layout: Layout, room: _Room, transitions: IntArray, band: int, unit: int, now: int, rescale: bool
) -> None:
    """Count those alive at the end of `band`, write the band's totals, and clear them for the next."""
    rows, n, n_lanes = rows_of(room.work), len(room.places) - 1, min(WIDTH, run.n_units - unit)
    edge, stride = run.rows[(band + 1) * n :], (run.stop - run.first) * run.n_units
    for column in range(run.n_columns):
        people, sums = rows + (now + column * layout.column), layout.sums + column * layout.totals
        everyone = filled(0.0)
        for state in range(n):
            alive = filled(0.0)
            for stay in range(edge[state + 1] - edge[state]):
                alive += people[room.places[state] + stay]
            rows[sums + state] = alive
            everyone += alive
        for state in range(n if rescale else 0):
            rows[sums + state] /= everyone
            for stay in range(edge[state + 1] - edge[state]):
                people[room.places[state] + stay] /= everyone
        for total in range(layout.totals):
            place = total if total < 2 * n else 2 * n + transitions[total - 2 * n]
            at = (column * layout.totals + place) * stride + (band - run.first) * run.n_units + unit
            _write(run.totals, at, stride, n_lanes, room.work, sums + total, _ONE)
            rows[sums + total] = 0.0


@subroutine
def _write_values(
    run: Run, layout: Layout, room: _Room, mix: FloatArray, band: int, unit: int, now: int, free: int
) -> None:
    """The values lie from the row `now`, and the column from `free` can hold the mix."""
    rows, n, n_lanes = rows_of(room.work), len(room.places) - 1, min(WIDTH, run.n_units - unit)
    edge, stride = run.rows[band * n :], (run.stop - run.first) * run.n_units
    for column in range(run.n_columns):
        mean = filled(0.0)
        for state in range(n):
            place, count = room.places[state], edge[state + 1] - edge[state]
            values = rows + (now + column * layout.column + place)
            rows[layout.sums + state] = values[count - 1]
            if len(mix) and not column:
                _read(mix, edge[state] * run.n_units + unit, run.n_units, n_lanes, room.work, free + place, count)
            for stay in range(count if len(mix) else 0):
                mean += rows[free + place + stay] * values[stay]
        rows[layout.sums + n] = mean
        at = column * (n + 1) * stride + (band - run.first) * run.n_units + unit
        _write(run.totals, at, stride, n_lanes, room.work, layout.sums, n + 1)


@kernel
def _pass(steps: Steps, exits: Exits, run: Run, task: _Task, layout: Layout, room: _Room) -> None:
    rows, ahead, n = rows_of(room.work), task.is_forward, len(room.places) - 1
    shared = (
        steps.shares,
        exits.onward,
        room.record_of,
        rows + layout.records,
        rows + layout.system,
        rows + layout.entries,
    )
    for row in range(layout.sums, layout.records):
        rows[row] = 0.0
    for unit in range(0, run.n_units, WIDTH):
        now, then = layout.stays, layout.stays + run.n_columns * layout.column
        _copy_stays(run, layout, room, run.first if ahead else run.stop, unit, now, _YES)
        for passed in range(run.stop - run.first):
            band = run.first + passed if ahead else run.stop - 1 - passed
            _set_rates(exits, run, layout, room, band, unit)
            for taken in range(steps.first[band + 1] - steps.first[band]):
                number = steps.first[band] + taken if ahead else steps.first[band + 1] - 1 - taken
                step = FollowedStep(ahead, steps.width[number], room.parts[number], *shared)
                if not taken or not steps.repeats[number if ahead else number + 1]:
                    _follow_all(step, steps.ages, exits, layout, room)
                    set_system(step, run.force[band], rows + layout.leave)
                for column in range(run.n_columns):
                    before, after = now + column * layout.column, rows + (then + column * layout.column)
                    if ahead:
                        years = rows + (layout.sums + column * layout.totals + n)
                        carry_forward(step, rows + before, after, years, years + n)
                        continue
                    is_loss = len(task.interest) > 0 and column % 2 == 1
                    if is_loss:
                        outcome = rows + (before - layout.column)
                        interest_on(step, steps.ages, outcome, task.worths[column - 1], task.interest, after)
                    carry_back(step, rows + before, task.worths[column], after, is_loss)
                now, then = then, now
            if ahead:
                _write_people(run, layout, room, exits.transition, band, unit, now, task.rescale)
            else:
                _write_values(run, layout, room, task.mix, band, unit, now, then)
            _copy_stays(run, layout, room, band + 1 if ahead else band, unit, now, _NO)
