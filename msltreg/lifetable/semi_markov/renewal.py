"""Compiled: Markov renewal within one step. Stays end, new ones begin, and some of those end in turn.

The entries into all states within a step feed one another, so their moments solve one small linear system. A column of
people or values has a row for each stay. At the edge of a step, a state's last stay is the one that begins just then.
"""

from typing import NamedTuple

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled.kernels import inlined, subroutine
from msltreg._core.compiled.lanes import Rows, exceeds, filled
from msltreg.lifetable.semi_markov.entry_grid import FOR_EVER, MOMENTS
from msltreg.lifetable.semi_markov.layout import EXITS, POWERS, SURVIVE, YEARS, Part

_NO_EXIT = 1e-100  # a pivot that gives a state with no way out an endless total


class FollowedStep(NamedTuple):
    """A step whose stays have their records, as in `Steps`, `Exits` and `Layout`."""

    is_forward: bool
    width: float
    parts: IntArray  # [state, field of a `Part`]
    shares: FloatArray  # [new stay, moment]
    onward: IntArray
    record_of: IntArray  # [stay]: its row among the records
    records: Rows
    system: Rows
    entries: Rows


@inlined
def part_of(parts: IntArray, state: int) -> Part:
    own = parts[state]
    return Part(own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7])


@inlined
def _clear(rows: Rows, count: int) -> None:
    for row in range(count):
        rows[row] = 0.0


@subroutine
def set_system(step: FollowedStep, force: FloatArray, leave: Rows) -> None:
    """The entries that follow directly from each moment of entry, D, and then the factors of I - D in their place.

    For the open band, `leave` gets 1 minus the row sums of D, found without subtracting.
    """
    size, is_open = len(step.parts) * MOMENTS, step.width >= FOR_EVER
    _clear(step.system, size * size)
    for state in range(len(step.parts)):
        own = part_of(step.parts, state)
        for stay in range(own.new, own.stop):
            record = step.records + step.record_of[stay]
            lost = record[SURVIVE] + record[YEARS] * force[state]
            for exit in range(own.n_exits):
                chances, onward = record + (EXITS + exit * POWERS), step.onward[own.first_exit + exit]
                if onward < 0:
                    lost += chances[0]
                    continue
                for k in range(MOMENTS):
                    row = step.system + ((state * MOMENTS + k) * size + onward * MOMENTS)
                    for power in range(1 if is_open else MOMENTS):
                        row[power] += chances[power] * step.shares[own.to_shares + stay, k]
            leave[state * MOMENTS] = lost
    _factorise(step.system, size, leave, is_open)


@inlined
def _factorise(system: Rows, size: int, leave: Rows, is_open: bool) -> None:
    """Elimination without pivoting, so that a state that cannot be reached gets exactly 0, not rounding noise.

    In the open band it only adds (Grassmann, Taksar and Heyman), so slow exits keep their precision.
    """
    for k in range(size):
        row = system + k * size
        pivot = 1.0 - row[k]
        if is_open and k % MOMENTS == 0:
            pivot = leave[k]
            for j in range(k + 1, size):
                pivot += row[j]
            floor = _NO_EXIT * (1.0 - exceeds(pivot, 0.0))
            leave[k] += floor
            pivot += floor
        row[k] = 1.0 / pivot
        for i in range(k + 1, size):
            below = system + i * size
            through = below[k] * row[k]
            below[k] = through
            for j in range(k + 1, size):
                below[j] += through * row[j]
            if is_open and k % MOMENTS == 0:
                leave[i] += through * leave[k]


@subroutine
def _solve(system: Rows, size: int, x: Rows, is_transposed: bool) -> None:
    """x becomes (I - D)⁻¹ x, or x (I - D)⁻¹."""
    down, across = (1, size) if is_transposed else (size, 1)
    for k in range(size):
        total = x[k]
        for j in range(k):
            total += system[k * down + j * across] * x[j]
        x[k] = total * system[k * size + k] if is_transposed else total
    for k in range(size - 1, -1, -1):
        total = x[k]
        for j in range(k + 1, size):
            total += system[k * down + j * across] * x[j]
        x[k] = total if is_transposed else total * system[k * size + k]


@subroutine
def carry_forward(step: FollowedStep, people: Rows, ending: Rows, years: Rows, moves: Rows) -> None:
    """Take one cohort from `people` to `ending`. Its `years` and `moves` by exit are added to."""
    n_states = len(step.parts)
    _clear(step.entries, n_states * MOMENTS)
    for state in range(n_states):
        own = part_of(step.parts, state)
        for exit in range(own.n_exits):
            onward = step.onward[own.first_exit + exit]
            if onward < 0:
                continue
            entries, chances_of = step.entries + onward * MOMENTS, step.records + (EXITS + exit * POWERS)
            m0, m1, m2, m3 = entries[0], entries[1], entries[2], entries[3]
            for stay in range(own.first, own.new + 1):
                count, chances = people[stay], chances_of + step.record_of[stay]
                m0 += count * chances[0]
                m1 += count * chances[1]
                m2 += count * chances[2]
                m3 += count * chances[3]
            entries[0], entries[1], entries[2], entries[3] = m0, m1, m2, m3
    _solve(step.system, n_states * MOMENTS, step.entries, step.is_forward)
    for state in range(n_states):
        own = part_of(step.parts, state)
        lived = settled = ending[own.stop - own.merged] = filled(0.0)
        for stay in range(own.first, own.stop):
            count, record = people[stay] if stay <= own.new else filled(0.0), step.records + step.record_of[stay]
            for k in range(MOMENTS if stay >= own.new else 0):
                count += step.entries[state * MOMENTS + k] * step.shares[own.to_shares + stay, k]
            lived += count * record[YEARS]
            for exit in range(own.n_exits):
                moves[own.first_exit + exit] += count * record[EXITS + exit * POWERS]
            if stay < own.first + own.merged:
                settled += count * record[SURVIVE]
            else:
                ending[stay - own.merged] = count * record[SURVIVE]
        ending[own.first] += settled
        years[state] += lived


@subroutine
def carry_back(step: FollowedStep, later: Rows, worths: FloatArray, values: Rows, is_loss: bool) -> None:
    """Take one outcome's values from `later` to `values`, which for a loss start as its `interest_on` the step.

    `worths` are of a year in each state, and then of each exit.
    """
    n_states = len(step.parts)
    _clear(step.entries, n_states * MOMENTS)
    for state in range(n_states):  # what each stay itself gains in the step, or keeps for later
        own = part_of(step.parts, state)
        for stay in range(own.first, own.stop):
            record = step.records + step.record_of[stay]
            value = values[stay] if is_loss else record[YEARS] * worths[state]
            value += record[SURVIVE] * later[max(stay - own.merged, own.first)]
            for exit in range(own.n_exits):
                worth = worths[n_states + own.first_exit + exit]
                if worth:
                    value += record[EXITS + exit * POWERS] * worth
            values[stay] = value
            for k in range(MOMENTS if stay >= own.new else 0):
                step.entries[state * MOMENTS + k] += value * step.shares[own.to_shares + stay, k]
    _solve(step.system, n_states * MOMENTS, step.entries, step.is_forward)
    for state in range(n_states):  # and the values of all the stays that follow it within the step
        own = part_of(step.parts, state)
        for exit in range(own.n_exits):
            onward = step.onward[own.first_exit + exit]
            if onward < 0:
                continue
            entries, chances_of = step.entries + onward * MOMENTS, step.records + (EXITS + exit * POWERS)
            w0, w1, w2, w3 = entries[0], entries[1], entries[2], entries[3]
            for stay in range(own.first, own.new + 1):
                chances = chances_of + step.record_of[stay]
                values[stay] += chances[0] * w0 + chances[1] * w1 + chances[2] * w2 + chances[3] * w3


@subroutine
def interest_on(
    step: FollowedStep, ages: FloatArray, later: Rows, worths: FloatArray, interest: FloatArray, losses: Rows
) -> None:
    """All that an outcome brings each stay, times the time until then. The outcome was the last to be carried back."""
    n_states = len(step.parts)
    for state in range(n_states):
        own = part_of(step.parts, state)
        for stay in range(own.first, own.stop):
            record, start = step.records + step.record_of[stay], max(ages[own.to_ages + stay], 0.0)
            loss = record[SURVIVE] * later[max(stay - own.merged, own.first)] * (step.width - start)
            loss += (record[YEARS + 1] * step.width - record[YEARS] * start) * worths[state]
            for exit in range(own.n_exits):
                chances, onward = record + (EXITS + exit * POWERS), step.onward[own.first_exit + exit]
                for k in range(MOMENTS if onward >= 0 else 1):
                    worth = filled(0.0 if k else worths[n_states + own.first_exit + exit])
                    if onward >= 0:
                        worth += step.entries[onward * MOMENTS + k]
                    loss += (chances[k + 1] * step.width - chances[k] * start) * worth
            losses[stay] = loss * interest[state]
