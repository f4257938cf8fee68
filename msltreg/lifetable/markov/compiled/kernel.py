"""Compiled: the cells of a linear system, carried across age bands. It reads as for one table, and runs for `WIDTH`.

With s the highest rate of exit times the width, exp(Qh) = exp(A) / exp(s), where A = Qh + sI has no negative entry. So
its Taylor series cancels nothing, and even a very unlikely state keeps its digits. The constant cell grows to exp(s) in
that same series, so dividing by it loses nobody to the terms left out. A band with many exits would need many terms,
so its matrices are squared up from those of a short part of it.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled import WIDTH
from msltreg._core.compiled.kernels import inlined, kernel, subroutine
from msltreg._core.compiled.lanes import Lanes, Rows, filled, largest, maximum, prefetch, rows_of, workspace
from msltreg.lifetable.markov.compiled.systems import Chain, Coefficients, Sparse, System, forward, paths

_TOLERANCE = 1e-11
_TOLERANCE_FOR_SQUARING = 1e-17
_MOST_EXITS = 24.0  # that one series is used for
_MOST_TERMS = 100  # more than that many exits need
_MOST_SQUARINGS = 1100  # enough for any finite rate


class BandRoute(NamedTuple):
    """A way through some bands, and what is written down after each. Units are padded to fill the lanes."""

    bands: IntArray  # [step]
    slots: IntArray  # [step]: added to each cell's row of the results; -1 where nothing is written
    targets: IntArray  # [cell]: its first row of the results
    start: FloatArray  # [cell, unit]
    n_carried: int  # the cells after so many begin each band at `start` again
    as_shares: bool  # whether the cells are scaled to add up to 1 after each band
    addends: IntArray  # [addend, 3]: a cell, its first rows of the results and of `weights`; if any, sums are written
    weights: FloatArray  # [row, slot, unit]


class _Model(NamedTuple):
    """A chain and its bands, as compiled code reads them."""

    origins: IntArray  # [flow]
    n_states: int
    n_exits: int
    depth: int
    rows: Coefficients
    one_cohort: Sparse  # the series of the survivors in each state, and then their years
    values: FloatArray  # the memory that holds [transition, band, unit], which is too large to copy
    strides: tuple[int, int]  # from one transition, and from one band, to the next
    n_units: int
    widths: FloatArray
    discount: float


def carry(
    chain: Chain, system: System, bands: tuple[FloatArray, FloatArray, float], passage: BandRoute, results: FloatArray
) -> None:
    """Write to the rows of `results`, which is [..., unit]. `bands` has their values, widths and force of discount."""
    n, (values, widths, discount) = chain.n_states, bands
    one_cohort = forward(chain, (None,), with_years=True).series
    origins, depth = np.array(chain.flow_origins, dtype=np.intp), paths(chain)[1] + 1  # a flow is one more link
    rates = (*_in_memory(values), values.shape[-1])
    model = _Model(origins, n, chain.n_exits, depth, chain.rows, one_cohort, *rates, widths.astype(float), discount)
    size = len(system.cells) + 1
    work = workspace(chain.rows.end + size + max(2 * size, 4 * n * n + 3 * (2 * n + 1)))
    _carry(model, system.series, system.whole, passage, results.reshape(-1), work)


def _in_memory(values: FloatArray) -> tuple[FloatArray, tuple[int, int]]:
    """The stretch of memory that a view spans, and the strides of its first two axes in numbers."""
    if values.dtype != np.float64 or values.strides[-1] != 8 or min(values.strides) < 0:
        values = np.array(values, dtype=float, order="C")
    strides = [stride // 8 for stride in values.strides]
    span = 1 + sum((size - 1) * stride for size, stride in zip(values.shape, strides, strict=True))
    return as_strided(values, (span if values.size else 0,), (8,), writeable=False), (strides[0], strides[1])


@inlined
def _n_terms(exits: float, depth: int, tolerance: float) -> int:
    """Until a term is a negligible share of their sum. A cell `depth` links away gets nothing from earlier terms."""
    count, term, total = 0, exits, 1.0
    while term > tolerance * total and count < _MOST_TERMS:
        count += 1
        total += term
        term *= exits / (count + 1)
    return count + depth


@inlined
def _sum(sparse: Sparse, cell: int, coefficients: Rows, cells: Rows) -> Lanes:
    """Every cell has a term. LLVM would unroll a counted loop, which is slower for so few of them."""
    term = np.intp(sparse.starts[cell])
    total = coefficients[sparse.coefficient[np.uintp(term)]] * cells[sparse.source[np.uintp(term)]]
    while not sparse.is_last[np.uintp(term)]:
        term += 1
        total += coefficients[sparse.coefficient[np.uintp(term)]] * cells[sparse.source[np.uintp(term)]]
    return total


@subroutine
def _by_series(sparse: Sparse, coefficients: Rows, cells: Rows, spare: Rows, n_terms: int) -> None:
    """Horner's rule y = v + A y / k, for k down to 1."""
    size = len(sparse.starts) - 1
    before = cells
    for k in range(n_terms, 0, -1):
        after, factor = spare + k % 2 * size, 1.0 / k
        for cell in range(size):
            after[cell] = cells[cell] + _sum(sparse, cell, coefficients, before) * factor
        before = after
    decay = 1.0 / before[size - 1]
    for cell in range(size):
        cells[cell] = before[cell] * decay


@inlined
def _read_rates(model: _Model, memory: FloatArray, band: int, next_band: int, block: int) -> None:
    """Lanes beyond the last unit get rates of 0."""
    n_lanes = min(WIDTH, model.n_units - block * WIDTH)
    for t in range(len(model.origins) - model.n_states):
        first = t * model.strides[0] + block * WIDTH
        rates, row = model.values[first + band * model.strides[1] :], model.rows.rates + t
        prefetch(rows_of(model.values[first + next_band * model.strides[1] :]))
        if n_lanes == WIDTH:
            rows_of(memory)[row] = rows_of(rates)[0]
        else:
            for lane in range(WIDTH):
                memory[row, lane] = rates[lane] if lane < n_lanes else 0.0


@inlined
def _set_coefficients(model: _Model, work: Rows, band: int) -> float:
    """Those of the band's series, from its rates. The most exits in any lane are returned."""
    n_transitions, width = len(model.origins) - model.n_states, model.widths[band]
    rates, staying = work + model.rows.rates, work + model.rows.staying
    for i in range(model.n_states):
        rates[n_transitions + i] = 1.0
        staying[i] = model.discount * width
    for flow in range(len(model.origins)):
        work[flow] = rates[flow] * width
    for t in range(model.n_exits):
        staying[model.origins[t]] += work[t]
    shift = filled(0.0)
    for i in range(model.n_states):
        shift = maximum(shift, staying[i])
    for i in range(model.n_states):
        staying[i] = shift - staying[i]
    work[model.rows.shift] = shift
    return largest(shift)  # type: ignore[no-any-return]


@subroutine
def _square_up(model: _Model, work: Rows, spare: Rows, exits: float) -> None:
    """Set the band's survival P and gains. With years Y, two steps in a row have [P, Y] = [P P, Y + P Y]."""
    n, n_flows, squarings, part = model.n_states, len(model.origins), 0, 1.0
    while exits * part > 2.0 and squarings < _MOST_SQUARINGS:
        part /= 2
        squarings += 1
    for row in range(model.rows.one):
        work[row] *= part
    n_terms = _n_terms(exits * part, model.depth, _TOLERANCE_FOR_SQUARING)
    step, doubled, cells = spare, spare + 2 * n * n, spare + 4 * n * n
    for i in range(n):
        for j in range(2 * n + 1):
            cells[j] = 1.0 * ((j == i) | (j == 2 * n))
        _by_series(model.one_cohort, work, cells, cells + (2 * n + 1), n_terms)
        for j in range(2 * n):
            step[2 * n * i + j] = cells[j]
    for _ in range(squarings):
        for i in range(n):
            for j in range(2 * n):
                total = step[2 * n * i + j] if j >= n else filled(0.0)
                for m in range(n):
                    total += step[2 * n * i + m] * step[2 * n * m + j]
                doubled[2 * n * i + j] = total
        step, doubled = doubled, step
    for i in range(n):
        for j in range(n):
            work[model.rows.survive + i * n + j] = step[2 * n * i + j]
        for flow in range(n_flows):
            years = step[2 * n * i + n + model.origins[flow]]
            work[model.rows.gains + i * n_flows + flow] = years * work[model.rows.rates + flow]


@inlined
def _to_shares(cells: Rows, size: int) -> None:
    total = filled(0.0)
    for cell in range(size):
        total += cells[cell]
    for cell in range(size):
        cells[cell] /= total


@inlined
def _prepare_to_write(passage: BandRoute, results: Rows, slot: int, block: int) -> None:
    """What `_write` touches can be fetched while the series is summed."""
    n_blocks, weights = passage.start.shape[1] // WIDTH, rows_of(passage.weights)
    for row in range(len(passage.weights)):
        prefetch(weights + ((row * passage.weights.shape[1] + slot) * n_blocks + block))
    for cell in range(0 if len(passage.addends) else len(passage.targets)):
        prefetch(results + ((passage.targets[cell] + slot) * n_blocks + block))


@inlined
def _write(passage: BandRoute, cells: Rows, results: Rows, slot: int, block: int) -> None:
    """Each unit's cells; or their weighted sums over all blocks, in results that are one block wide."""
    n_blocks, weights, addends = passage.start.shape[1] // WIDTH, rows_of(passage.weights), passage.addends
    for at in range(len(addends)):
        results[addends[at, 1] + slot] += cells[addends[at, 0]] * weights[(addends[at, 2] + slot) * n_blocks + block]
    for cell in range(0 if len(addends) else len(passage.targets)):
        results[(passage.targets[cell] + slot) * n_blocks + block] = cells[cell]


@kernel
def _carry(
    model: _Model, series: Sparse, whole: Sparse, passage: BandRoute, results: FloatArray, memory: FloatArray
) -> None:
    size, n_blocks = len(passage.targets), passage.start.shape[1] // WIDTH
    work, start, written = rows_of(memory), rows_of(passage.start), rows_of(results)
    cells, spare = work + model.rows.end, work + (model.rows.end + size + 1)
    work[model.rows.one] = 1.0
    for block in range(n_blocks):
        for step in range(len(passage.bands)):
            for cell in range(passage.n_carried if step else 0, size):
                cells[cell] = start[cell * n_blocks + block]
            cells[size] = 1.0
            band, slot = passage.bands[step], passage.slots[step]
            _read_rates(model, memory, band, passage.bands[min(step + 1, len(passage.bands) - 1)], block)
            if slot >= 0:
                _prepare_to_write(passage, written, slot, block)
            exits = _set_coefficients(model, work, band)
            if exits > _MOST_EXITS:
                _square_up(model, work, spare, exits)
                for cell in range(size):
                    spare[cell] = _sum(whole, cell, work, cells)
                for cell in range(size):
                    cells[cell] = spare[cell]
            else:
                _by_series(series, work, cells, spare, _n_terms(exits, model.depth, _TOLERANCE))
            if passage.as_shares:
                _to_shares(cells, size)
            if slot >= 0:
                _write(passage, cells, written, slot, block)
