"""One pass over the spells of `runs`, for the sums that the Poisson likelihood needs. Each lane is a replicate."""

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.compiled import WIDTH
from msltreg._core.compiled.kernels import inlined, kernel
from msltreg._core.compiled.lanes import Lanes, Rows, exp, filled, prefetch, prefetch_entry, rows_of

Four = tuple[np.uintp, np.uintp, np.uintp, np.uintp]  # spells
_AHEAD = 64  # spells: how far the fetching from memory runs before the sums


@inlined
def _ratios(personal: FloatArray, effects: Rows, spells: Four) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The hazard ratios of four spells. One alone would leave the processor waiting for each sum in turn."""
    a = b = c = d = filled(0.0)
    for column in range(personal.shape[1]):
        effect = effects[column]
        a += effect * personal[spells[0], column]
        b += effect * personal[spells[1], column]
        c += effect * personal[spells[2], column]
        d += effect * personal[spells[3], column]
    return exp(a), exp(b), exp(c), exp(d)


@inlined
def _times_years(values: tuple[Lanes, Lanes, Lanes], years: FloatArray, spell: np.uintp) -> Lanes:
    return values[0] * years[spell, 0] + values[1] * years[spell, 1] + values[2] * years[spell, 2]


@inlined
def _plus(total: Lanes, values: tuple[Lanes, ...], matrix: FloatArray, spells: Four, column: int) -> Lanes:
    """Add four spells' values times a column."""
    total += values[0] * matrix[spells[0], column]
    total += values[1] * matrix[spells[1], column]
    total += values[2] * matrix[spells[2], column]
    return total + values[3] * matrix[spells[3], column]


@inlined
def _fetch_four(matrix: FloatArray, spell: int) -> None:
    for entry in range(spell * matrix.shape[1], (spell + 4) * matrix.shape[1], 8):  # 8 floats fill a cache line
        prefetch_entry(matrix, entry)


@kernel
def add_spells(
    personal: FloatArray,
    years: FloatArray,
    runs: IntArray,
    widths: FloatArray,
    weights: FloatArray,
    inputs: FloatArray,
    outputs: FloatArray,
) -> None:
    """`inputs` holds each cell's baseline and then the personal effects, and `outputs` the sums that go with them."""
    drawn = rows_of(weights)
    baseline, at_risk = rows_of(inputs), rows_of(outputs)
    effects, expected_columns = baseline + len(widths), at_risk + len(widths)
    begin = 0
    for run in range(len(runs)):
        first, last, end = runs[run, 0], runs[run, 1], runs[run, 2]
        between = filled(0.0)
        for cell in range(first + 1, last):
            between += baseline[cell] * widths[cell]
        in_first = in_between = in_last = filled(0.0)
        rates = baseline[first], between, baseline[last]
        for spell in range(begin, end, 4):
            # A run's last spell fills any spare places, without weight. Unsigned indices need no check of their sign.
            spells = (
                np.uintp(spell),
                np.uintp(min(spell + 1, end - 1)),
                np.uintp(min(spell + 2, end - 1)),
                np.uintp(min(spell + 3, end - 1)),
            )
            _fetch_four(personal, spell + _AHEAD)
            _fetch_four(years, spell + _AHEAD)
            _fetch_four(weights, spell + _AHEAD)
            ratios = _ratios(personal, effects, spells)
            risks = (
                ratios[0] * drawn[spells[0]],
                ratios[1] * drawn[spells[1]] * (spell + 1 < end),
                ratios[2] * drawn[spells[2]] * (spell + 2 < end),
                ratios[3] * drawn[spells[3]] * (spell + 3 < end),
            )
            in_first = _plus(in_first, risks, years, spells, 0)
            in_between = _plus(in_between, risks, years, spells, 1)
            in_last = _plus(in_last, risks, years, spells, 2)
            expected = (
                risks[0] * _times_years(rates, years, spells[0]),
                risks[1] * _times_years(rates, years, spells[1]),
                risks[2] * _times_years(rates, years, spells[2]),
                risks[3] * _times_years(rates, years, spells[3]),
            )
            for column in range(personal.shape[1]):
                expected_columns[column] = _plus(expected_columns[column], expected, personal, spells, column)
        at_risk[first] += in_first
        at_risk[last] += in_last
        for cell in range(first + 1, last):
            at_risk[cell] += in_between * widths[cell]
        begin = end


@kernel
def copy_weights(by_person: FloatArray, person: IntArray, first: int, by_spell: FloatArray) -> None:
    """Each spell's weights in the replicates from the `first` on. Lanes beyond the last replicate get 0."""
    n_lanes = min(WIDTH, by_person.shape[1] - first)
    for spell in range(len(person)):
        prefetch(rows_of(by_person[person[min(spell + _AHEAD // 2, len(person) - 1)], first:]))
        own = by_person[person[spell], first:]
        if n_lanes == WIDTH:
            rows_of(by_spell)[spell] = rows_of(own)[0]
        else:
            rows_of(by_spell)[spell] = 0.0
            for lane in range(n_lanes):
                by_spell[spell, lane] = own[lane]
