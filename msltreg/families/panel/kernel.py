"""Compiled: the likelihood of each of a panel's paths, and its gradient.

A vector of the chances of each state is carried along a path: through each step of time, and through what was seen at
the step's end. Every step leaves a record, and a second pass carries the derivatives back over these records. The code
reads as if for one path, and runs for `WIDTH` of them side by side.
"""

from math import log
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled import WIDTH
from msltreg._core.compiled.kernels import inlined, kernel
from msltreg._core.compiled.lanes import Lanes, Rows, exp, filled, largest, maximum, minimum, rows_of, workspace
from msltreg.families.panel import series
from msltreg.families.panel.moves import Course, Inputs, Moves, Outputs

_HIGHEST_LOG_RATE = 14.0
_HIGHEST_LOG_ODDS = 300.0
_RESCALE_EVERY = 8  # steps
_RESCALE_BELOW = 1e-50
_TERMS, _SQUARINGS, _IS_SEEN, _IS_RESCALED, _SERIES_AT = range(5)  # the notes that are kept on a step


class _Layout(NamedTuple):
    """Where things lie among the rows of the workspace. A step's record begins with its columns."""

    width: int  # this and the following count from the start of a step's record
    seen: int
    values: int  # each transition's rate or probability
    matrix: int
    shift: int
    decay: int
    scale: int
    arrived: int  # the chances at the step's end, before what was seen there
    record: int  # the rows of one record
    chances: int  # this and the following count from the start of the workspace; the pass back keeps its adjoint here
    spare: int
    by_matrix: int
    squaring: int
    records: int


def evaluate(moves: Moves, course: Course, inputs: Inputs, *, by_seen: bool) -> Outputs:
    n_paths, longest = len(inputs.first), int(inputs.n_steps.max())
    n, n_entries = moves.n_states, len(moves.row)
    within = np.cumsum([course.columns.shape[1], 1, n + 1, len(moves.origin), n_entries, 1, 1, 1, n])
    shared = np.cumsum([0, n, n, n_entries, series.squaring_rows(moves)])
    layout = _Layout(*within.tolist(), *shared.tolist())
    outputs = Outputs(
        likelihood=np.empty(n_paths),
        log_scale=np.zeros(n_paths),
        by_start=np.empty_like(inputs.start),
        by_level=np.zeros_like(inputs.levels),
        by_slope=np.zeros((len(inputs.slopes), n_paths)),
        by_seen=np.zeros((len(inputs.seen) if by_seen else 0, n, n_paths)),
    )
    work = workspace(layout.records + longest * (layout.record + series.series_rows(moves)))
    _evaluate(moves, course, inputs, outputs, layout, work, np.empty((longest, 5), dtype=np.intp))
    return outputs


@inlined
def _code(course: Course, inputs: Inputs, path: int, step: int) -> int:
    return np.intp(course.code[inputs.first[path] + step]) if step < inputs.n_steps[path] else 0  # type: ignore[return-value]


@inlined
def _gather(course: Course, inputs: Inputs, block: int, step: int, layout: _Layout, record: FloatArray) -> bool:
    """Copy in each path's step, and say if any ends in a sighting. A path that has ended takes steps of no width."""
    codes = 0
    for lane in range(WIDTH):
        path = block * WIDTH + lane
        is_running = step < inputs.n_steps[path]
        at = np.uintp(inputs.first[path] + step * is_running)
        for column in range(course.columns.shape[1]):
            record[column, lane] = course.columns[course.cell[at], column]
        record[layout.width, lane] = course.width[at] * is_running
        codes |= course.code[at] * is_running
    if codes:
        for lane in range(WIDTH):
            code = _code(course, inputs, block * WIDTH + lane, step)
            for i in range(inputs.seen.shape[1]):
                record[layout.seen + i, lane] = inputs.seen[code, i]
    return codes != 0


@inlined
def _set_values(moves: Moves, values: Rows, spare: Rows) -> None:
    """From linear predictors to rates, or to the probabilities of each origin's multinomial logit."""
    highest = _HIGHEST_LOG_RATE if moves.is_continuous else _HIGHEST_LOG_ODDS
    for t in range(len(moves.origin)):
        values[t] = exp(minimum(values[t], highest))
    if moves.is_continuous:
        return
    for i in range(len(moves.diagonal)):
        spare[i] = 1.0
    for t in range(len(moves.origin)):
        spare[moves.origin[t]] += values[t]
    for i in range(len(moves.diagonal)):
        spare[i] = 1.0 / spare[i]
    for t in range(len(moves.origin)):
        values[t] *= spare[moves.origin[t]]


@inlined
def _set_matrix(moves: Moves, layout: _Layout, record: Rows) -> tuple[int, int]:
    """The series' matrix, and its plan. A share h of a logit's step is I + h (P - I), which is a series of one term."""
    width, values, matrix = record[layout.width], record + layout.values, record + layout.matrix
    for entry in moves.diagonal:
        matrix[entry] = 0.0
    for t in range(len(moves.origin)):
        matrix[moves.diagonal[moves.origin[t]]] -= values[t] * width
        if moves.entry[t] >= 0:
            matrix[moves.entry[t]] = values[t] * width
    if not moves.is_continuous:
        record[layout.decay] = 1.0
        return 1, 0
    shift = filled(0.0)
    for entry in moves.diagonal:
        shift = maximum(shift, 0.0 - matrix[entry])
    for entry in moves.diagonal:
        matrix[entry] += shift
    n_terms, squarings = series.plan(largest(shift), moves.depth)
    if squarings:
        for entry in range(len(moves.row)):
            matrix[entry] *= 1.0 / (1 << squarings)
    record[layout.shift] = shift * (1.0 / (1 << squarings))
    record[layout.decay] = exp(0.0 - shift)
    return n_terms, squarings


@inlined
def _move(moves: Moves, layout: _Layout, rows: Rows, record: Rows, notes: IntArray) -> None:
    n, chances, matrix = len(moves.diagonal), rows + layout.chances, record + layout.matrix
    terms = rows + notes[_SERIES_AT]
    for i in range(n):
        terms[i] = chances[i]
    if not notes[_SQUARINGS]:
        total = series.sum_series(moves, matrix, terms, notes[_TERMS])
        for i in range(n):
            chances[i] = total[i] * record[layout.decay]
        return
    work = rows + layout.squaring
    whole = series.square_up(moves, matrix, record[layout.shift], notes[_TERMS], notes[_SQUARINGS], work)
    for j in range(n):
        chances[j] = 0.0
        for i in range(n):
            chances[j] += terms[i] * whole[i * n + j]


@inlined
def _move_back(moves: Moves, layout: _Layout, rows: Rows, record: Rows, notes: IntArray) -> None:
    n, adjoint, matrix = len(moves.diagonal), rows + layout.chances, record + layout.matrix
    terms, by_matrix = rows + notes[_SERIES_AT], rows + layout.by_matrix
    for entry in range(len(moves.row)):
        by_matrix[entry] = 0.0
    if not notes[_SQUARINGS]:
        for i in range(n):
            adjoint[i] *= record[layout.decay]
        series.unwind_series(moves, matrix, terms, notes[_TERMS], adjoint, by_matrix)
        return
    work, shift = rows + layout.squaring, record[layout.shift]
    whole = series.square_up(moves, matrix, shift, notes[_TERMS], notes[_SQUARINGS], work)
    for i in range(n):
        total = filled(0.0)
        for j in range(n):
            whole[(n + i) * n + j] = terms[i] * adjoint[j] * (1.0 / (1 << notes[_SQUARINGS]))
            total += whole[i * n + j] * adjoint[j]
        terms[i] = total
    for i in range(n):
        adjoint[i] = terms[i]
    series.unwind_squares(moves, matrix, shift, notes[_TERMS], notes[_SQUARINGS], work, by_matrix)


@inlined
def _enter(moves: Moves, layout: _Layout, record: Rows, chances: Rows) -> None:
    """The chances that a sighting meets: those that arrived, or at a dated move, what flows from them at that time."""
    arrived, values, is_dated = record + layout.arrived, record + layout.values, record[layout.seen + moves.n_states]
    for i in range(moves.n_states):
        chances[i] = arrived[i] * (1.0 - is_dated)
    for t in range(len(moves.origin)):
        chances[moves.destination[t]] += arrived[moves.origin[t]] * values[t] * is_dated


@inlined
def _see(moves: Moves, layout: _Layout, record: Rows, chances: Rows) -> None:
    for i in range(moves.n_states):
        record[layout.arrived + i] = chances[i]
    _enter(moves, layout, record, chances)
    for i in range(moves.n_states):
        chances[i] *= record[layout.seen + i]


@inlined
def _see_back(moves: Moves, layout: _Layout, record: Rows, adjoint: Rows, by_inflow: Rows) -> None:
    is_dated = record[layout.seen + moves.n_states]
    for i in range(moves.n_states):
        met = adjoint[i] * record[layout.seen + i]
        by_inflow[i] = met * is_dated
        adjoint[i] = met * (1.0 - is_dated)
    for t in range(len(moves.origin)):
        adjoint[moves.origin[t]] += record[layout.values + t] * by_inflow[moves.destination[t]]


@inlined
def _to_predictors(moves: Moves, layout: _Layout, rows: Rows, record: Rows, is_seen: int) -> None:
    """Each transition's value gives way to the derivative by its linear predictor."""
    values, by_matrix, spare = record + layout.values, rows + layout.by_matrix, rows + layout.spare
    by_origin = record + layout.seen  # no longer needed
    for i in range(len(moves.diagonal)):
        by_origin[i] = 0.0
    for last_pass in range(moves.is_continuous, 2):  # a logit first needs the mean derivative over each origin's moves
        for t in range(len(moves.origin)):
            origin = moves.origin[t]
            by_value = 0.0 - by_matrix[moves.diagonal[origin]]
            if moves.entry[t] >= 0:
                by_value += by_matrix[moves.entry[t]]
            by_value *= record[layout.width]
            if is_seen:
                by_value += (record + layout.arrived)[origin] * spare[moves.destination[t]]
            if last_pass:
                values[t] *= by_value - by_origin[origin]
            else:
                by_origin[origin] += values[t] * by_value


@inlined
def _total(chances: Rows, n_states: int) -> Lanes:
    total = filled(0.0)
    for i in range(n_states):
        total += chances[i]
    return total


@inlined
def _rescale(chances: Rows, n_states: int, factor: Lanes) -> None:
    for i in range(n_states):
        chances[i] *= factor


@inlined
def _forward(
    moves: Moves,
    course: Course,
    inputs: Inputs,
    outputs: Outputs,
    layout: _Layout,
    work: FloatArray,
    notes: IntArray,
    block: int,
) -> None:
    rows, stride = rows_of(work), len(inputs.first) // WIDTH
    chances, series_at = rows + layout.chances, layout.records + len(notes) * layout.record
    for i in range(moves.n_states):
        chances[i] = rows_of(inputs.start)[i * stride + block]
    for step in range(len(notes)):
        at, note = layout.records + step * layout.record, notes[step]
        record = rows + at
        values = record + layout.values
        note[_IS_SEEN] = _gather(course, inputs, block, step, layout, work[at:])
        for t in range(len(moves.origin)):
            values[t] = rows_of(inputs.levels)[t * stride + block]
        for s in range(len(inputs.slopes)):
            values[course.slope_transition[s]] += record[course.slope_column[s]] * inputs.slopes[s]
        _set_values(moves, values, rows + layout.spare)
        note[_TERMS], note[_SQUARINGS] = _set_matrix(moves, layout, record)
        note[_SERIES_AT] = series_at
        series_at += (note[_TERMS] + 1) * len(moves.diagonal)
        _move(moves, layout, rows, record, note)
        if note[_IS_SEEN]:
            _see(moves, layout, record, chances)
        note[_IS_RESCALED] = (
            step % _RESCALE_EVERY == _RESCALE_EVERY - 1
            and largest(_RESCALE_BELOW - _total(chances, moves.n_states)) > 0
        )
        if note[_IS_RESCALED]:
            record[layout.scale] = _total(chances, moves.n_states)
            _rescale(chances, moves.n_states, 1.0 / record[layout.scale])
            for lane in range(WIDTH):
                outputs.log_scale[block * WIDTH + lane] += log(work[at + layout.scale, lane])
    rows_of(outputs.likelihood)[block] = _total(chances, moves.n_states)


@inlined
def _backward(
    moves: Moves,
    course: Course,
    inputs: Inputs,
    outputs: Outputs,
    layout: _Layout,
    work: FloatArray,
    notes: IntArray,
    block: int,
) -> None:
    rows, stride = rows_of(work), len(inputs.first) // WIDTH
    adjoint, spare = rows + layout.chances, rows + layout.spare
    for i in range(moves.n_states):
        adjoint[i] = 1.0 / rows_of(outputs.likelihood)[block]
    for step in range(len(notes) - 1, -1, -1):
        record, note = rows + (layout.records + step * layout.record), notes[step]
        if note[_IS_RESCALED]:
            _rescale(adjoint, moves.n_states, 1.0 / record[layout.scale])
        if note[_IS_SEEN] and len(outputs.by_seen):
            _enter(moves, layout, record, spare)
            for lane in range(WIDTH):
                path = block * WIDTH + lane
                for i in range(moves.n_states):
                    met = work[layout.spare + i, lane] * work[layout.chances + i, lane]
                    outputs.by_seen[_code(course, inputs, path, step), i, path] += met
        if note[_IS_SEEN]:
            _see_back(moves, layout, record, adjoint, spare)
        _move_back(moves, layout, rows, record, note)
        _to_predictors(moves, layout, rows, record, note[_IS_SEEN])
        by_predictor = record + layout.values
        for t in range(len(moves.origin)):
            rows_of(outputs.by_level)[t * stride + block] += by_predictor[t]
        for s in range(len(inputs.slopes)):
            by_slope = by_predictor[course.slope_transition[s]] * record[course.slope_column[s]]
            rows_of(outputs.by_slope)[s * stride + block] += by_slope
    for i in range(moves.n_states):
        rows_of(outputs.by_start)[i * stride + block] = adjoint[i]


@kernel
def _evaluate(
    moves: Moves, course: Course, inputs: Inputs, outputs: Outputs, layout: _Layout, work: FloatArray, notes: IntArray
) -> None:
    for block in range(len(inputs.first) // WIDTH):
        longest = 0
        for lane in range(WIDTH):
            longest = max(longest, inputs.n_steps[block * WIDTH + lane])
        _forward(moves, course, inputs, outputs, layout, work, notes[:longest], block)
        _backward(moves, course, inputs, outputs, layout, work, notes[:longest], block)
