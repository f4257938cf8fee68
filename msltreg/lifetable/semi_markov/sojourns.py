"""Compiled: stays followed exactly through one step, at rates that are level within spans of duration."""

from math import factorial

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled.kernels import inlined, subroutine
from msltreg._core.compiled.lanes import Lanes, Rows, exceeds, exp, filled, maximum, minimum
from msltreg.lifetable.semi_markov.layout import EXITS, POWERS, SURVIVE, YEARS

_TERMS = [factorial(POWERS - 1) / factorial(POWERS + power) for power in range(16)]  # exact for x up to 1
_SERIES = tuple(zip(_TERMS[-2::-2], _TERMS[::-2], strict=True))  # even and odd powers, which are summed side by side
_SHORT_SERIES, _SHORT_UP_TO = _SERIES[-5:], 0.2
_SAME_TIME = 1e-12

Powers = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]  # integrals of the chance of staying, times each power of time


@inlined
def _decay(x: Lanes, highest: float) -> tuple[Lanes, Powers]:
    """exp(-x), and J(0) to J(4), the integrals of s^k exp(-xs) over 0 < s < 1, for which x J(k) = k J(k - 1) - exp(-x).

    That recurrence is stable upward for large x. For small x it runs downward on exp(x) J(k), from a series, and ends
    in exp(x) itself. `highest` is the greatest x.
    """
    small = minimum(x, 1.0)
    square, even, odd = small * small, filled(0.0), filled(0.0)
    if highest < _SHORT_UP_TO:
        for one, other in _SHORT_SERIES:
            even, odd = even * square + one, odd * square + other
    else:
        for one, other in _SERIES:
            even, odd = even * square + one, odd * square + other
    j4 = even + odd * small
    j3 = j4 * (small * 0.25) + 0.25
    j2 = j3 * (small * (1 / 3)) + 1 / 3
    j1 = j2 * (small * 0.5) + 0.5
    j0 = j1 * small + 1.0
    survive = 1.0 / (j0 * small + 1.0)
    if highest > 1:
        is_large = exceeds(x, 1.0)  # each lane takes one of the two results, and 0 for the other
        survive *= 1.0 - is_large
        tail, inverse = exp(0.0 - x) * is_large, is_large / maximum(x, 1.0)
        k0 = (1.0 - tail) * inverse
        k1 = (k0 - tail) * inverse
        k2 = (2.0 * k1 - tail) * inverse
        k3 = (3.0 * k2 - tail) * inverse
        k4 = (4.0 * k3 - tail) * inverse
        both = j0 * survive + k0, j1 * survive + k1, j2 * survive + k2, j3 * survive + k3, j4 * survive + k4
        return survive + tail, both
    return survive, (j0 * survive, j1 * survive, j2 * survive, j3 * survive, j4 * survive)


@inlined
def _in_step(piece: Powers, length: float, share: float, offset: float) -> Powers:
    """From integrals over a piece of time, to those with powers of the time within the step, by Pascal's triangle.

    The piece is `length` years and a `share` of the step, and starts at the share `offset`.
    """
    m0, m1, m2, m3, m4 = piece
    m0 *= length
    m1 *= length * share
    m2 *= length * share * share
    m3 *= length * share * share * share
    m4 *= length * share * share * share * share
    if offset > 0:
        m1, m2, m3, m4 = m1 + offset * m0, m2 + offset * m1, m3 + offset * m2, m4 + offset * m3
        m2, m3, m4 = m2 + offset * m1, m3 + offset * m2, m4 + offset * m3
        m3, m4 = m3 + offset * m2, m4 + offset * m3
        m4 += offset * m3
    return m0, m1, m2, m3, m4


@subroutine
def follow(
    entered: FloatArray,
    width: float,
    ends: FloatArray,
    highest: FloatArray,
    rates: Rows,
    span_rows: int,
    n_exits: int,
    records: Rows,
    first_row: int,
    record_rows: int,
    record_of: IntArray,
) -> None:
    """Make the records of one state's stays, for a step from time 0 to `width`.

    `entered` has their rising times of entry. Each span of duration has its end, its `highest` total rate in any lane,
    and rows of `rates`: the total, and then each exit's. Stays that spend the whole step in the same span share a
    record, and `record_of` gets the row of each one's, from `first_row` on.
    """
    first, shared, at, per_width = len(ends) - 1, -1, first_row - record_rows, 1 / width
    for stay in range(len(entered)):
        entry = entered[stay]
        time = max(entry, 0.0)
        while first > 0 and time - entry + _SAME_TIME < ends[first - 1]:
            first -= 1
        is_level = entry <= 0 and entry + ends[first] >= width
        if not (is_level and shared == first):
            at += record_rows
            record, span, alive = records + at, first, filled(1.0)
            years = timed = filled(0.0)
            while True:
                end, own = min(entry + ends[span], width), rates + span * span_rows
                survive, piece = _decay(own[0] * (end - time), highest[span] * (end - time))
                lived = _in_step(piece, end - time, (end - time) * per_width, time * per_width)
                years += alive * lived[0]
                timed += alive * lived[1]
                for exit in range(n_exits):
                    rate, chances = own[1 + exit] * alive, record + (EXITS + exit * POWERS)
                    for power, part in enumerate(lived):
                        chances[power] = rate * part if span == first else chances[power] + rate * part
                alive *= survive
                if not end < width - _SAME_TIME:
                    break
                span += 1
                time = end
            record[SURVIVE], record[YEARS], record[YEARS + 1] = alive, years, timed
        shared = first if is_level else -1
        record_of[stay] = at
