"""Compiled: a vector of chances carried through one step of time, and its derivatives carried back.

With s the highest rate of exit times the width, exp(Qh) = exp(-s) exp(A), where A = Qh + sI has no negative entry. So
the Taylor series of v exp(A) cancels nothing, and even a very unlikely move keeps its digits. Only the entries that
transitions fill are touched. A step with many exits would need many terms, so its matrix is squared up instead.
"""

from msltreg._core.compiled.kernels import inlined, subroutine
from msltreg._core.compiled.lanes import Lanes, Rows, exp, filled
from msltreg.families.panel.moves import Moves

_TOLERANCE = 1e-12
_MOST_EXITS = 6.0  # that one series is used for
_MOST_TERMS = 36  # what that many exits need
_MOST_SQUARINGS = 48


def series_rows(moves: Moves) -> int:
    """The most rows that one step's series fills."""
    return (_MOST_TERMS + moves.depth + 1) * len(moves.diagonal)


def squaring_rows(moves: Moves) -> int:
    """The rows that squaring works in: every power, two matrices of derivatives, and a series."""
    return (_MOST_SQUARINGS + 3) * len(moves.diagonal) ** 2 + series_rows(moves)


@inlined
def plan(exits: float, depth: int) -> tuple[int, int]:
    """The number of terms and of squarings. A state that is `depth` moves away gets nothing from earlier terms."""
    squarings = 0
    while exits > _MOST_EXITS and squarings < _MOST_SQUARINGS:
        exits /= 2
        squarings += 1
    count, term = 1, exits * exits / 2
    while term > _TOLERANCE and count < _MOST_TERMS:
        count += 1
        term *= exits / (count + 1)
    return count + depth, squarings


@inlined
def sum_series(moves: Moves, matrix: Rows, terms: Rows, n_terms: int) -> Rows:
    """Horner's rule y = v + y A / k, for k down to 1. `terms` begins with v, and keeps each y. The last is returned."""
    n = len(moves.diagonal)
    for k in range(n_terms):
        before, factor = terms + k * n, 1.0 / (n_terms - k)
        for j in range(n):
            total = filled(0.0)
            for at in range(moves.column_starts[j], moves.column_starts[j + 1]):
                entry = moves.by_column[at]
                total += before[moves.row[entry]] * matrix[entry]
            before[n + j] = terms[j] + total * factor
    return terms + n_terms * n


@inlined
def unwind_series(moves: Moves, matrix: Rows, terms: Rows, n_terms: int, adjoint: Rows, by_matrix: Rows) -> None:
    """`adjoint` comes as the derivative by the series' sum, and leaves as that by v. `by_matrix` is added to."""
    n = len(moves.diagonal)
    later = terms + n_terms * n  # each y gives way to the derivative by it
    for i in range(n):
        later[i] = adjoint[i]
    for k in range(n_terms - 1, -1, -1):
        before, factor = terms + k * n, 1.0 / (n_terms - k)
        for i in range(n):
            total, share = filled(0.0), before[i] * factor
            for entry in range(moves.row_starts[i], moves.row_starts[i + 1]):
                onward = later[moves.column[entry]]
                total += matrix[entry] * onward
                by_matrix[entry] += share * onward
            before[i] = total * factor
            adjoint[i] += total * factor
        later = before


@subroutine
def _row_of_series(moves: Moves, matrix: Rows, state: int, terms: Rows, n_terms: int) -> Rows:
    for j in range(len(moves.diagonal)):
        terms[j] = 1.0 * (j == state)
    return sum_series(moves, matrix, terms, n_terms)


@subroutine
def square_up(moves: Moves, matrix: Rows, shift: Lanes, n_terms: int, squarings: int, work: Rows) -> Rows:
    """The step's whole matrix, from the `matrix` and `shift` of a part 2^-squarings of it. `work` keeps each power."""
    n = len(moves.diagonal)
    terms, decay = work + (squarings + 3) * n * n, exp(0.0 - shift)
    for i in range(n):
        row = _row_of_series(moves, matrix, i, terms, n_terms)
        for j in range(n):
            work[i * n + j] = row[j] * decay
    for k in range(squarings):
        power = work + k * n * n
        for i in range(n):
            for j in range(n):
                total = filled(0.0)
                for m in range(n):
                    total += power[i * n + m] * power[m * n + j]
                power[(n + i) * n + j] = total
    return work + squarings * n * n


@subroutine
def unwind_squares(
    moves: Moves, matrix: Rows, shift: Lanes, n_terms: int, squarings: int, work: Rows, by_matrix: Rows
) -> None:
    """After `square_up`, with the derivative G by the whole matrix in the rows that follow it. P² gives G P' + P' G."""
    n = len(moves.diagonal)
    by_power, by_root = work + (squarings + 1) * n * n, work + (squarings + 2) * n * n
    for k in range(squarings - 1, -1, -1):
        power = work + k * n * n
        for i in range(n):
            for j in range(n):
                total = filled(0.0)
                for m in range(n):
                    total += by_power[i * n + m] * power[j * n + m] + power[m * n + i] * by_power[m * n + j]
                by_root[i * n + j] = total
        by_power, by_root = by_root, by_power
    terms, decay = work + (squarings + 3) * n * n, exp(0.0 - shift)
    for i in range(n):
        _row_of_series(moves, matrix, i, terms, n_terms)
        for j in range(n):
            by_power[i * n + j] *= decay
        unwind_series(moves, matrix, terms, n_terms, by_power + i * n, by_matrix)
