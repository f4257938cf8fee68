"""The compiled passage of a duration table, against a plain version with quadrature and whole matrices."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import block_diag

import msltreg as ms
from msltreg.lifetable import schedule
from msltreg.lifetable.semi_markov.entry_grid import FOR_EVER, MOMENTS, EntryGrid
from tests.builders import AGEING
from tests.simulation.examples import duration_rates

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
AGES = [60, 60.4, 61, 63]
N_UNITS = 19  # a whole block of lanes, and part of another
RATES = {
    ("a", "b"): lambda age, x: 0.01 * 1.4**x,
    ("b", "dead"): lambda age, x: 0.2 + x / 50,
    ("b", "a"): lambda age, x: (age - 59) * 0.002 * 1.5**x,
    ("b", "c"): 0.3,
    ("a", "dead"): lambda age, x: age / 1000,
    ("c", "dead"): lambda age, x: 0.05 * 1.3**x,
}
MULTIPLES = {("b", "a"): {0: 2, 1 / 12: 1, 1.3: 0}, ("b", "dead"): {0: 3, 0.5: 1}, ("c", "dead"): {0: 1, 2: 0.5}}


@pytest.fixture(scope="module")
def process():
    evaluator = duration_rates(RATES, AGES, MULTIPLES, x=list(range(N_UNITS))).life_table()._evaluator
    given, renewal = evaluator.schedule, evaluator.assumptions.renewal
    values = given.estimate()
    shares = np.array([[1, 0, 0], [0.5, 0.3, 0.2], [0.1, 0, 0.9]])
    prevalent = schedule.PrevalentDurations(np.array([0, 0.7, 1.8]), shares, 0 * shares, "some")
    grid = EntryGrid.of(given, schedule.duration_steps(given.space, values), values, prevalent, 1)
    return renewal.on_grid(given, values, np.tile([[0.6], [0.3], [0.1]], N_UNITS), grid)


def plain_stay(entry, width, durations, rates, force):
    """The chance of lasting the step, the years lived, and [transition, power] each exit's chance."""
    alive, years, exits = 1.0, 0.0, np.zeros((len(rates), MOMENTS), complex)
    edges = np.clip(np.append(entry + durations, np.inf), max(entry, 0), width)
    for (start, end), own in zip(pairwise(edges), rates.T, strict=True):
        total = own.sum() + force
        if end == FOR_EVER:
            times, lived = np.zeros(1), np.array([alive / total])
        else:
            times = start + (end - start) * (1 + NODES) / 2
            lived = alive * np.exp(-total * (times - start)) * WEIGHTS * (end - start) / 2
        years += lived.sum()
        exits += np.outer(own, lived @ (times[:, None] / width) ** np.arange(MOMENTS))
        alive = 0.0 if end == FOR_EVER else alive * np.exp(-total * (end - start))
    return alive, years, exits


def plain_step(process, step, rates, force):
    """From the stays under way: to those at the step's end, to the years by state, and to the moves by transition."""
    space, steps = process.space, process.grid.steps
    onward = (space.destinations[:, None] == np.arange(len(force))) & ~process._final[:, None]
    under_way, new, ending, years, exits = [], [], [], [], []
    for state, (ages_at, n_stays, shares_at, n_new, merged) in enumerate(steps.stays[step]):
        own = rates * space.leaves[state][:, None]
        stays = [
            plain_stay(entry, steps.width[step], process.grid.durations, own, force[state])
            for entry in steps.ages[ages_at : ages_at + n_stays]
        ]
        alive, lived, leaving = map(np.array, zip(*stays, strict=True))
        under_way.append(np.eye(n_stays - n_new + 1, n_stays))
        new.append(np.pad(steps.shares[shares_at : shares_at + n_new].T, [(0, 0), (n_stays - n_new, 0)]))
        ending.append(alive[:, None] * np.eye(n_stays - merged + 1)[np.maximum(np.arange(n_stays) - merged, 0)])
        years.append(lived[:, None])
        exits.append(leaving)
    exits = np.concatenate(exits)
    follows = np.einsum("ltk,ts->lsk", exits, onward).reshape(len(exits), -1) @ block_diag(*new)
    everyone = block_diag(*under_way) @ np.linalg.inv(np.eye(len(exits)) - follows)
    return everyone @ block_diag(*ending), everyone @ block_diag(*years), everyone @ exits[:, :, 0]


def plain_band(process, band, unit, force):
    onward, *gains = None, 0, 0
    for step in range(*process.grid.steps.first[band : band + 2]):
        parts = plain_step(process, step, process.values[:, :, band, unit], force)
        parts = parts if onward is None else [onward @ part for part in parts]
        onward, gains = parts[0], [so_far + more for so_far, more in zip(gains, parts[1:], strict=True)]
    return onward, np.hstack(gains)


def plain_table(process, unit, force):
    """The radix cohort's stays at each age, and [initial, state and then transition, age] what remains."""
    n = len(process.radix)
    people = [np.concatenate(process.first_stays())[:, 0, unit]]
    for band in range(len(AGES) - 1):
        people.append(people[-1] @ plain_band(process, band, unit, np.zeros(n))[0].real)
    remaining, values = [], None
    for band in reversed(range(len(AGES))):
        onward, gains = plain_band(process, band, unit, force)
        values = gains if values is None else gains + onward @ values
        rows = process.grid.rows[band * n : (band + 1) * n + 1]
        remaining.append(np.vstack([values[rows[1:] - rows[0] - 1], people[band] @ values / people[band].sum()]))
    return people, np.stack(remaining[::-1], axis=-1)


@pytest.mark.parametrize("unit", [0, 15, 18])
@pytest.mark.parametrize("stops", [False, True])
def test_years_moves_and_waits_are_those_of_the_plain_version(process, unit, stops):
    """A wait is minus the slope of the moves by a force of interest, which a tiny imaginary force gives exactly."""
    rows = slice(3) if stops else slice(4)  # the survivors of a stopped process are those of the whole one
    process = process.stopped_by(process.space.destinations == 1) if stops else process
    remaining = plain_table(process, unit, np.full(3, 1e-20j))[1][rows]
    assert process.years()[rows, ..., unit] == pytest.approx(remaining[:, :3].real, rel=1e-10, abs=1e-13)
    assert process.moves()[rows, ..., unit] == pytest.approx(remaining[:, 3:].real, rel=1e-10, abs=1e-13)
    assert process.waits()[rows, ..., unit] == pytest.approx(-1e20 * remaining[:, 3:].imag, rel=1e-10, abs=1e-13)


def test_discounted_years_and_squares_are_those_of_the_plain_version(process):
    weights = np.array([0.0, 1.0, 0.5])
    discounted = plain_table(process, 17, np.full(3, 0.03))[1][:, :3].real
    assert process.years(0.03)[..., 17] == pytest.approx(discounted, rel=1e-10, abs=1e-13)
    slopes = 1e20 * plain_table(process, 17, 1e-20j * weights)[1][:, :3].imag
    assert process.years_squared(weights)[:, 0, :, 17] == pytest.approx(-2 * weights @ slopes, rel=1e-10)


@pytest.mark.parametrize("unit", [3, 18])
def test_a_cohort_is_that_of_the_plain_version(process, unit):
    people, _ = plain_table(process, unit, np.zeros(3))
    cohort = process.cohort(0)
    for band, stays in enumerate(people):
        assert np.concatenate(process.survivors(band))[:, 0, unit] == pytest.approx(stays / stays.sum(), abs=1e-12)
        assert cohort.occupancy[-1, :3, band, unit].sum() == pytest.approx(stays.sum(), rel=1e-11)
        years = stays @ plain_band(process, band, unit, np.zeros(3))[1][:, :3].real
        assert cohort.years[-1, :, band, unit] == pytest.approx(years, rel=1e-10)


def test_a_unit_has_the_same_table_alone(process):
    assert process.of_units(np.array([2])).years()[..., 0] == pytest.approx(process.years()[..., 2], rel=1e-13)


def test_draws_are_the_same_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(schedule, "_NUMBERS_AT_ONCE", 2000)
    lives = ms.simulate(duration_rates(AGEING, range(60, 70), {("ill", "dead"): {0: 4, 1: 1}}), 2000, exit=70, seed=1)
    hazards = dict.fromkeys(AGEING, "age") | {("ill", "dead"): ms.Poisson("C(duration)", duration_bands=[0, 1, 10])}
    fit = ms.MultistateModel(lives, hazards).fit()
    one, two = (
        fit.bootstrap(60, method="parametric", seed=1, n_jobs=n_jobs)
        .life_table(ages=range(60, 70), closure=9)
        .expectancy()
        for n_jobs in (1, 2)
    )
    assert one.equals(two)


def test_the_compiled_passage_is_not_loaded_for_rates_without_durations():
    script = (
        "import sys, pandas as pd, msltreg as ms\n"
        "frame = pd.DataFrame({'age': [0, 1], 'origin': 'alive', 'destination': 'dead', 'rate': 0.1})\n"
        "ms.Rates.from_frame(frame).life_table().expectancy()\n"
        "print('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "False"
