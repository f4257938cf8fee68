"""Compiled: one step along a path, under rates or under a multinomial logit, and its derivatives carried back.

On the way forward, a step's `values` come as linear predictors and leave as rates or probabilities. On the way back
they give way to the derivatives by those predictors.
"""

from msltreg._core.arrays import IntArray
from msltreg._core.compiled.kernels import inlined
from msltreg._core.compiled.lanes import Lanes, Rows, exp, filled, largest, maximum
from msltreg.families.panel import series
from msltreg.families.panel.moves import Moves, Places

_HIGHEST_LOG_RATE = 14.0
_HIGHEST_LOG_ODDS = 300.0
TERMS, SQUARINGS, SERIES_AT, IS_SEEN, IS_RESCALED, N_NOTES = range(6)  # the notes that are kept on a step


@inlined
def _set_matrix(moves: Moves, layout: Places, record: Rows, width: Lanes) -> tuple[int, int]:
    """The rates, the series' matrix, and its plan."""
    values, matrix = record + layout.values, record + layout.matrix
    for entry in moves.diagonal:
        matrix[entry] = 0.0
    for t in range(len(moves.origin)):
        rate = exp(values[t], _HIGHEST_LOG_RATE)
        values[t] = rate
        matrix[moves.diagonal[moves.origin[t]]] -= rate * width
        if moves.entry[t] >= 0:
            matrix[moves.entry[t]] = rate * width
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
def by_rates(moves: Moves, layout: Places, rows: Rows, record: Rows, width: Lanes, notes: IntArray) -> None:
    notes[TERMS], notes[SQUARINGS] = _set_matrix(moves, layout, record, width)
    n, chances, matrix = len(moves.diagonal), rows + layout.chances, record + layout.matrix
    terms = rows + notes[SERIES_AT]
    for i in range(n):
        terms[i] = chances[i]
    if not notes[SQUARINGS]:
        total = series.sum_series(moves, matrix, terms, notes[TERMS])
        for i in range(n):
            chances[i] = total[i] * record[layout.decay]
        return
    work = rows + layout.squaring
    whole = series.square_up(moves, matrix, record[layout.shift], notes[TERMS], notes[SQUARINGS], work)
    for j in range(n):
        chances[j] = 0.0
        for i in range(n):
            chances[j] += terms[i] * whole[i * n + j]


@inlined
def _move_back(moves: Moves, layout: Places, rows: Rows, record: Rows, notes: IntArray) -> None:
    n, adjoint, matrix = len(moves.diagonal), rows + layout.chances, record + layout.matrix
    terms, by_matrix = rows + notes[SERIES_AT], rows + layout.by_matrix
    for entry in range(len(moves.row)):
        by_matrix[entry] = 0.0
    if not notes[SQUARINGS]:
        for i in range(n):
            adjoint[i] *= record[layout.decay]
        series.unwind_series(moves, matrix, terms, notes[TERMS], adjoint, by_matrix)
        return
    work, shift = rows + layout.squaring, record[layout.shift]
    whole = series.square_up(moves, matrix, shift, notes[TERMS], notes[SQUARINGS], work)
    for i in range(n):
        total = filled(0.0)
        for j in range(n):
            whole[(n + i) * n + j] = terms[i] * adjoint[j] * (1.0 / (1 << notes[SQUARINGS]))
            total += whole[i * n + j] * adjoint[j]
        terms[i] = total
    for i in range(n):
        adjoint[i] = terms[i]
    series.unwind_squares(moves, matrix, shift, notes[TERMS], notes[SQUARINGS], work, by_matrix)


@inlined
def back_by_rates(moves: Moves, layout: Places, rows: Rows, record: Rows, width: Lanes, notes: IntArray) -> None:
    _move_back(moves, layout, rows, record, notes)
    values, by_matrix = record + layout.values, rows + layout.by_matrix
    for t in range(len(moves.origin)):
        origin = moves.origin[t]
        by_value = 0.0 - by_matrix[moves.diagonal[origin]]
        if moves.entry[t] >= 0:
            by_value += by_matrix[moves.entry[t]]
        by_value *= width
        if notes[IS_SEEN]:
            by_value += (record + layout.arrived)[origin] * (rows + layout.by_inflow)[moves.destination[t]]
        values[t] *= by_value


@inlined
def by_logits(moves: Moves, layout: Places, rows: Rows, record: Rows, width: Lanes) -> None:
    """A share h of a step moves the chances by I + h (P - I)."""
    values, before, chances = record + layout.values, record + layout.matrix, rows + layout.chances
    for t in range(len(moves.origin)):
        values[t] = exp(values[t], _HIGHEST_LOG_ODDS)
    for i in range(len(moves.diagonal)):
        before[i] = chances[i]
    for i in range(len(moves.diagonal)):
        first, end, odds = moves.leaving_starts[i], moves.leaving_starts[i + 1], filled(0.0)
        for at in range(first, end):
            odds += values[moves.leaving[at]]
        staying, exposed = 1.0 / (1.0 + odds), before[i] * width
        chances[i] -= exposed * (odds * staying)
        for at in range(first, end):
            t = moves.leaving[at]
            probability = values[t] * staying
            values[t] = probability
            if moves.entry[t] >= 0:
                chances[moves.destination[t]] += exposed * probability


@inlined
def back_by_logits(moves: Moves, layout: Places, rows: Rows, record: Rows, width: Lanes, is_seen: int) -> None:
    """If d is the derivative by a probability p, that by its log odds is p (d - Σ p d), summed over its origin."""
    values, before, adjoint = record + layout.values, record + layout.matrix, rows + layout.chances
    later, by_value = rows + layout.spare, rows + layout.by_matrix
    for i in range(len(moves.diagonal)):
        later[i] = adjoint[i]
    for i in range(len(moves.diagonal)):
        first, end = moves.leaving_starts[i], moves.leaving_starts[i + 1]
        mean = mean_gain = filled(0.0)
        for at in range(first, end):
            t = moves.leaving[at]
            gain = (later[moves.destination[t]] - later[i] if moves.entry[t] >= 0 else 0.0 - later[i]) * width
            mean_gain += values[t] * gain
            gain *= before[i]
            if is_seen:
                gain += (record + layout.arrived)[i] * (rows + layout.by_inflow)[moves.destination[t]]
            by_value[t] = gain
            mean += values[t] * gain
        adjoint[i] += mean_gain
        for at in range(first, end):
            t = moves.leaving[at]
            values[t] *= by_value[t] - mean
