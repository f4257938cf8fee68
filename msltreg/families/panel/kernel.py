"""Compiled: the likelihood of each of a panel's paths, and its gradient.

A vector of the chances of each state is carried along a path: through each step of time, and through what was seen at
the step's end. Every step leaves a record, and a second pass carries the derivatives back over these records. The code
reads as if for one path, and runs for `WIDTH` of them side by side.
"""

from math import log

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled import WIDTH
from msltreg._core.compiled.kernels import inlined, kernel
from msltreg._core.compiled.lanes import Lanes, Rows, filled, largest, prefetch_entry, rows_of, workspace
from msltreg.families.panel import series, stepping
from msltreg.families.panel.moves import Inputs, Moves, Outputs, PathSteps, Places, Terms
from msltreg.families.panel.stepping import IS_RESCALED, IS_SEEN, N_NOTES, SERIES_AT, TERMS

_RESCALE_EVERY = 8  # steps
_RESCALE_BELOW = 1e-50
_PER_LINE = 8  # floats in a cache line
_CODES, _CELLS = N_NOTES, N_NOTES + WIDTH  # where a step's notes go on with each lane's code and cell


def evaluate(
    moves: Moves, course: PathSteps, inputs: Inputs, *, summed: bool, by_start: bool, by_seen: bool
) -> Outputs:
    """Derivatives that are `summed` as they are found never leave the processor's cache."""
    n_paths, longest, n_terms = len(inputs.first), int(inputs.n_steps.max()), len(inputs.coefficients)
    sums = workspace(n_terms + len(inputs.slopes) if summed else 0)
    sums.fill(0)
    layout = Places.of(moves, course, longest, series.squaring_rows(moves))
    outputs = Outputs(
        likelihood=np.empty(n_paths),
        log_scale=np.zeros(n_paths),
        by_start=np.empty((moves.n_states if by_start else 0, n_paths)),
        by_level=np.empty((0 if summed else len(moves.origin), n_paths)),
        by_coefficient=sums[:n_terms],
        by_slope=sums[n_terms:] if summed else np.empty((len(inputs.slopes), n_paths)),
        by_seen=np.zeros((len(inputs.seen) if by_seen else 0, moves.n_states, n_paths)),
    )
    work = workspace(layout.records + longest * (layout.record + series.series_rows(moves)))
    _evaluate(moves, course, inputs, outputs, layout, work, np.empty((longest, _CELLS + WIDTH), dtype=np.intp))
    return outputs


@inlined
def _gather(course: PathSteps, inputs: Inputs, block: int, given: FloatArray, notes: IntArray) -> None:
    """Copy in each step's columns, width and code. A path that has ended goes on in steps of no width."""
    first, n_steps, n_columns = inputs.first[block * WIDTH :], inputs.n_steps[block * WIDTH :], course.columns.shape[1]
    for step in range(len(notes)):
        note, width = notes[step], given[step * (n_columns + 1) + n_columns]
        for lane in range(WIDTH):
            is_running = step < n_steps[lane]
            at = np.uintp(first[lane] + min(step, n_steps[lane] - 1))
            width[lane] = course.width[at] * is_running
            note[_CODES + lane] = course.code[at] * is_running
            note[_CELLS + lane] = course.cell[at]
        for column in range(n_columns):
            row = given[step * (n_columns + 1) + column]
            for lane in range(WIDTH):
                row[lane] = course.columns[np.uintp(note[_CELLS + lane]), column]


@inlined
def _fetch_ahead(course: PathSteps, inputs: Inputs, path: int) -> None:
    """A later path's steps come from memory while the present ones are worked on."""
    for step in range(inputs.first[path], inputs.first[path] + inputs.n_steps[path] + _PER_LINE - 1, _PER_LINE):
        prefetch_entry(course.width, step)
        prefetch_entry(course.code, step)
        prefetch_entry(course.cell, step)
        prefetch_entry(course.columns, step * course.columns.shape[1])  # a help only where each step has its own


@inlined
def _look_up(inputs: Inputs, note: IntArray, seen: FloatArray) -> bool:
    """Say if any path's step ends in a sighting, and if so, copy in what each code says."""
    codes = 0
    for lane in range(WIDTH):
        codes |= note[_CODES + lane]
    if codes:
        for i in range(inputs.seen.shape[1]):
            for lane in range(WIDTH):
                seen[i, lane] = inputs.seen[np.uintp(note[_CODES + lane]), i]
    return codes != 0


@inlined
def _enter(moves: Moves, layout: Places, record: Rows, chances: Rows) -> None:
    """The chances that a sighting meets: those that arrived, or at a dated move, what flows from them at that time."""
    arrived, values, is_dated = record + layout.arrived, record + layout.values, record[layout.seen + moves.n_states]
    for i in range(moves.n_states):
        chances[i] = arrived[i] * (1.0 - is_dated)
    for t in range(len(moves.origin)):
        chances[moves.destination[t]] += arrived[moves.origin[t]] * values[t] * is_dated


@inlined
def _see(moves: Moves, layout: Places, record: Rows, chances: Rows) -> None:
    for i in range(moves.n_states):
        record[layout.arrived + i] = chances[i]
    _enter(moves, layout, record, chances)
    for i in range(moves.n_states):
        chances[i] *= record[layout.seen + i]


@inlined
def _see_back(moves: Moves, layout: Places, record: Rows, adjoint: Rows, by_inflow: Rows) -> None:
    is_dated = record[layout.seen + moves.n_states]
    for i in range(moves.n_states):
        met = adjoint[i] * record[layout.seen + i]
        by_inflow[i] = met * is_dated
        adjoint[i] = met * (1.0 - is_dated)
    for t in range(len(moves.origin)):
        adjoint[moves.origin[t]] += record[layout.values + t] * by_inflow[moves.destination[t]]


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
def _set_levels(inputs: Inputs, levels: Rows, stride: int, block: int) -> None:
    terms, covariates = inputs.terms, rows_of(inputs.terms.covariates) + block
    for t in range(len(inputs.shifts)):
        level = filled(inputs.shifts[t])
        for term in range(terms.starts[t], terms.starts[t + 1]):
            level += covariates[np.intp(terms.column[term]) * stride] * inputs.coefficients[term]
        levels[t] = level


@inlined
def _forward(
    moves: Moves,
    course: PathSteps,
    inputs: Inputs,
    outputs: Outputs,
    layout: Places,
    work: FloatArray,
    notes: IntArray,
    block: int,
) -> None:
    rows, stride, n_columns = rows_of(work), len(inputs.first) // WIDTH, course.columns.shape[1]
    chances, levels, series_at = (
        rows + layout.chances,
        rows + layout.levels,
        layout.records + len(notes) * layout.record,
    )
    for i in range(moves.n_states):
        chances[i] = rows_of(inputs.start)[i * stride + block]
    _set_levels(inputs, levels, stride, block)
    for step in range(len(notes)):
        at, note = layout.records + step * layout.record, notes[step]
        record, given = rows + at, rows + (layout.given + step * (n_columns + 1))
        values = record + layout.values
        for path in range((block + 1) * WIDTH + step, min(block + 2, stride) * WIDTH, len(notes)):
            _fetch_ahead(course, inputs, path)
        note[IS_SEEN] = _look_up(inputs, note, work[at + layout.seen :])
        for t in range(len(moves.origin)):
            values[t] = levels[t]
        for s in range(len(inputs.slopes)):
            values[course.slope_transition[s]] += given[course.slope_column[s]] * inputs.slopes[s]
        if moves.is_continuous:
            note[SERIES_AT] = series_at
            stepping.by_rates(moves, layout, rows, record, given[n_columns], note)
            series_at += (note[TERMS] + 1) * len(moves.diagonal)
        else:
            stepping.by_logits(moves, layout, rows, record, given[n_columns])
        if note[IS_SEEN]:
            _see(moves, layout, record, chances)
        note[IS_RESCALED] = (
            step % _RESCALE_EVERY == _RESCALE_EVERY - 1
            and largest(_RESCALE_BELOW - _total(chances, moves.n_states)) > 0
        )
        if note[IS_RESCALED]:
            record[layout.scale] = _total(chances, moves.n_states)
            _rescale(chances, moves.n_states, 1.0 / record[layout.scale])
            for lane in range(WIDTH):
                outputs.log_scale[block * WIDTH + lane] += log(work[at + layout.scale, lane])
    rows_of(outputs.likelihood)[block] = _total(chances, moves.n_states)


@inlined
def _backward(
    moves: Moves,
    course: PathSteps,
    inputs: Inputs,
    outputs: Outputs,
    layout: Places,
    work: FloatArray,
    notes: IntArray,
    block: int,
) -> None:
    rows, stride, n_columns = rows_of(work), len(inputs.first) // WIDTH, course.columns.shape[1]
    adjoint, by_level, by_slope = rows + layout.chances, rows + layout.levels, rows + layout.by_slope
    by_likelihood = rows_of(inputs.weights)[block] / rows_of(outputs.likelihood)[block]
    for i in range(moves.n_states):
        adjoint[i] = by_likelihood
    for t in range(len(moves.origin)):
        by_level[t] = 0.0
    for s in range(len(inputs.slopes)):
        by_slope[s] = 0.0
    for step in range(len(notes) - 1, -1, -1):
        record, note = rows + (layout.records + step * layout.record), notes[step]
        given, by_predictor = rows + (layout.given + step * (n_columns + 1)), record + layout.values
        if note[IS_RESCALED]:
            _rescale(adjoint, moves.n_states, 1.0 / record[layout.scale])
        if note[IS_SEEN] and len(outputs.by_seen):
            _enter(moves, layout, record, rows + layout.spare)
            for lane in range(WIDTH):
                for i in range(moves.n_states):
                    met = work[layout.spare + i, lane] * work[layout.chances + i, lane]
                    outputs.by_seen[note[_CODES + lane], i, block * WIDTH + lane] += met
        if note[IS_SEEN]:
            _see_back(moves, layout, record, adjoint, rows + layout.by_inflow)
        if moves.is_continuous:
            stepping.back_by_rates(moves, layout, rows, record, given[n_columns], note)
        else:
            stepping.back_by_logits(moves, layout, rows, record, given[n_columns], note[IS_SEEN])
        for t in range(len(moves.origin)):
            by_level[t] += by_predictor[t]
        for s in range(len(inputs.slopes)):
            by_slope[s] += by_predictor[course.slope_transition[s]] * given[course.slope_column[s]]
    _copy_out(adjoint, outputs.by_start, stride, block)
    if len(outputs.by_level):
        _copy_out(by_level, outputs.by_level, stride, block)
        _copy_out(by_slope, outputs.by_slope, stride, block)
    else:
        _add_up(inputs.terms, by_level, by_slope, outputs, stride, block)


@inlined
def _add_up(terms: Terms, by_level: Rows, by_slope: Rows, outputs: Outputs, stride: int, block: int) -> None:
    covariates, by_coefficient = rows_of(terms.covariates) + block, rows_of(outputs.by_coefficient)
    for t in range(len(terms.starts) - 1):
        own = by_level[t]
        for term in range(terms.starts[t], terms.starts[t + 1]):
            by_coefficient[term] += own * covariates[np.intp(terms.column[term]) * stride]
    for s in range(len(outputs.by_slope)):
        rows_of(outputs.by_slope)[s] += by_slope[s]


@inlined
def _copy_out(rows: Rows, by_path: FloatArray, stride: int, block: int) -> None:
    for i in range(len(by_path)):
        rows_of(by_path)[i * stride + block] = rows[i]


@kernel
def _evaluate(
    moves: Moves, course: PathSteps, inputs: Inputs, outputs: Outputs, layout: Places, work: FloatArray, notes: IntArray
) -> None:
    for block in range(len(inputs.first) // WIDTH):
        longest = 0
        for lane in range(WIDTH):
            longest = max(longest, inputs.n_steps[block * WIDTH + lane])
        _gather(course, inputs, block, work[layout.given :], notes[:longest])
        _forward(moves, course, inputs, outputs, layout, work, notes[:longest], block)
        _backward(moves, course, inputs, outputs, layout, work, notes[:longest], block)
