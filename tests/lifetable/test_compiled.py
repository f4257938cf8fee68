"""The compiled kernel against scipy's matrix exponential, and large tables against the same tables in plain NumPy."""

import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy.linalg import expm

import msltreg as ms
from msltreg._core.states import StateSpace
from msltreg.families import loglinear
from msltreg.lifetable import blocks
from msltreg.lifetable.markov.compiled.process import CompiledStep, WantedMean, compiled
from msltreg.lifetable.markov.process import MarkovProcess
from msltreg.lifetable.markov.steps import ExponentialStep
from msltreg.model.standardisation import others, subsample

WIDTHS = np.array([1.0, 0.25, 2.0, 1.0])
N_UNITS = 19  # more than one block of lanes, and not a multiple of it


def random_process(n_living, speed, seed):
    """Some moves in both directions, a fifth of their rates 0, and rates that spread over three orders of size."""
    rng = np.random.default_rng(seed)
    living = tuple(range(n_living))
    moves = [(i, j) for i in living for j in living if i != j and (j == i + 1 or rng.random() < 0.25)]
    space = StateSpace(living, ("dead",), (*moves, *((i, "dead") for i in living)))
    values = speed * 10 ** rng.uniform(-3, 0, (len(space.transitions), len(WIDTHS), N_UNITS))
    values[: len(moves)] *= rng.random(values[: len(moves)].shape) > 0.2
    values[len(moves) :] = rng.uniform(0.01, 0.3, values[len(moves) :].shape)
    radix = rng.dirichlet(np.ones(n_living), N_UNITS).T
    starts = np.append(0, np.cumsum(WIDTHS[:-1]))
    return MarkovProcess(space, starts, values, radix, WIDTHS, ExponentialStep, ExponentialStep)


def by_scipy(process, discount):
    """Each band's survival and years as [band, unit, i, j], from the exponential of [[Q, I], [0, 0]]."""
    n = len(process.radix)
    generators = np.moveaxis(process.band_rates(slice(None)).generator(), (0, 1), (2, 3)) - discount * np.eye(n)
    block = np.zeros((*generators.shape[:2], 2 * n, 2 * n))
    block[..., :n, :n], block[..., :n, n:] = generators, np.eye(n)
    whole = expm(block * WIDTHS[:, None, None, None])
    return generators, whole[..., :n, :n], whole[..., :n, n:]


@pytest.mark.parametrize("speed", [0.0, 0.1, 5.0, 40.0, 1e5])
@pytest.mark.parametrize("n_living", [1, 2, 5, 9])
@pytest.mark.parametrize("discount", [0.0, 0.03])
def test_steps_and_expectancies_match_scipy(n_living, speed, discount):
    process = random_process(n_living, speed, seed=n_living)
    generators, survive, years = by_scipy(process, discount)
    step = CompiledStep(process.band_rates(slice(None), discount))
    assert_allclose(np.moveaxis(step.survive, (0, 1), (2, 3)), survive, rtol=1e-9, atol=1e-12)
    assert_allclose(np.moveaxis(step.years, (0, 1), (2, 3)), years, rtol=1e-9, atol=1e-12)
    remaining = [np.linalg.inv(-generators[-1])]
    for band in (2, 1, 0):
        remaining.insert(0, years[band] + survive[band] @ remaining[0])
    found = np.moveaxis(compiled(process).years(discount)[:-1], (0, 1), (2, 3))
    assert_allclose(found, remaining, rtol=1e-9, atol=1e-11)


def test_a_state_at_the_end_of_a_slow_chain_keeps_its_digits():
    """With one rate r for every move, the number of moves in a year is Poisson."""
    space = StateSpace(tuple(range(8)), (8,), tuple((i, i + 1) for i in range(8)))
    values, radix = np.full((8, 2, 1), 1e-4), np.eye(8)[:, :1]
    process = MarkovProcess(space, np.arange(2.0), values, radix, np.ones(2), ExponentialStep, None)
    poisson = np.exp(-1e-4) * 1e-4 ** np.arange(8) / np.cumprod([1, *range(1, 8)])
    assert_allclose(compiled(process).cohort(0).occupancy[-1, :8, 1, 0], poisson, rtol=1e-10)


@pytest.mark.parametrize("speed", [0.3, 300.0])
def test_every_answer_of_a_process_matches_numpy(speed):
    plain = random_process(4, speed, seed=1)
    weights, into_second = np.array([1.0, 0.0, 0.5, 2.0]), plain.space.destinations == 1
    questions = [
        lambda p: p.years(0.02),
        lambda p: p.moves(),
        lambda p: p.mix(),
        lambda p: p.waits(),
        lambda p: p.years_squared(weights),
        lambda p: p.deaths(),
        lambda p: np.concatenate(p.cohort(1), axis=1),
        lambda p: np.concatenate(p.cohort(3), axis=1),
        lambda p: p.until(2).years(),
        lambda p: p.until(0).years(),
        lambda p: p.stopped_by(into_second).moves(),
        lambda p: np.concatenate(p.stopped_by(into_second).until(2).cohort(1), axis=1),
    ]
    for ask in questions:
        assert_allclose(ask(compiled(plain)), ask(plain), rtol=1e-9, atol=1e-14)


def test_a_member_without_a_share_or_survivors_leaves_a_mean_alone():
    plain, ages = random_process(3, 1.0, seed=2), (2, 0, 2, 3)
    plain.values[:, 0, 0] = 1e6
    shares = np.append(0, np.random.default_rng(0).dirichlet(np.ones(N_UNITS - 1)))
    mean = replace(compiled(plain), mean=WantedMean(ages, shares)).years()
    assert_allclose(mean[:, :, ages, 0], plain.years()[:, :, ages, 1:] @ shares[1:], rtol=1e-8)


@pytest.fixture(scope="module")
def cohort():
    rng, n = np.random.default_rng(3), 1500
    people = pd.DataFrame(
        {"entry": rng.uniform(50, 70, n), "female": rng.integers(2, size=n), "bmi": rng.normal(27, 4, n)}
    )
    death = people["entry"] + rng.exponential(14, n)
    people = people.assign(exit=np.minimum(death, people["entry"] + 15), died=death < people["entry"] + 15)
    for disease in ("a", "b"):
        onset = people["entry"] + rng.exponential(15, n) * np.exp((27 - people["bmi"]) / 20)
        people[disease] = onset.where(onset < people["exit"])
    return ms.Histories.from_onsets(
        people, entry="entry", exit="exit", died="died", onsets={"a": "a", "b": "b"}, combine="combinations"
    )


@pytest.fixture(scope="module")
def fit(cohort):
    return ms.MultistateModel(cohort, "age + female + bmi").fit().bootstrap(3, seed=1)


def treat_as_large(monkeypatch):
    monkeypatch.setattr(blocks, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(blocks, "_NUMBERS_IN_A_BLOCK", 0)
    monkeypatch.setattr("msltreg.lifetable.schedule._NUMBERS_AT_ONCE", 0)
    monkeypatch.setattr(loglinear, "_MANY_ROWS", 0)
    monkeypatch.setattr(others, "_ROWS_AT_ONCE", 700)
    monkeypatch.setattr(subsample, "_ROWS_AT_ONCE", 700)


def indicators_of(fit, **options):
    """The results of a standardised table, and the warnings that came with them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = fit.life_table(ms.grid(female=[0, 1]), ages=range(60, 81, 5), others="sample", subsample=20, **options)
        frames = [
            table.expectancy(),
            table.expectancy([70, 62.5], until=78, discount=0.03),
            table.transitions(),
            table.episodes(65),
            table.lifetime_risk("a+b"),
            table.onset_age("a", 60),
            table.years_sd(60),
            table.occupancy(65),
            table.prevalence(),
            table.to_frame(),
        ]
        if "standard" not in options:
            frames.append(table.decompose({"female": 0}, 60))
    return frames, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("options", [{}, {"closure": 6.0}, {"standard": "survivors", "closure": "truncate"}])
def test_a_large_table_has_the_results_and_warnings_of_a_small_one(fit, monkeypatch, options):
    expected, expected_warnings = indicators_of(fit, **options)
    treat_as_large(monkeypatch)
    found, found_warnings = indicators_of(fit, **options)
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-9, atol=1e-9)
    assert found_warnings == expected_warnings


def test_a_large_table_is_the_same_on_any_number_of_cores(fit, monkeypatch):
    treat_as_large(monkeypatch)
    with parallel_config(n_jobs=1):
        on_one = indicators_of(fit)[0]
    with parallel_config(n_jobs=2):
        on_two = indicators_of(fit)[0]
    for one, other in zip(on_one, on_two, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
@pytest.mark.parametrize(
    "hazards",
    [
        "female + bmi",
        "age * female + spline(bmi, df=3)",
        "spline(age, df=3) + duration + female:duration + bmi",
        ms.Poisson("C(age) + female + bmi", bands=10),
    ],
)
def test_baselines_times_ratios_are_the_rates_of_the_whole_design(cohort, monkeypatch, hazards):
    fit, profiles = ms.MultistateModel(cohort, hazards).fit(), ms.grid(female=[0, 1], bmi=[22, 30])
    expected = fit.rates(profiles, ages=range(30, 100, 5)).to_frame()
    treat_as_large(monkeypatch)
    pd.testing.assert_frame_equal(fit.rates(profiles, ages=range(30, 100, 5)).to_frame(), expected, rtol=1e-10, atol=0)


def test_a_small_table_does_not_load_numba():
    program = """
import sys, pandas as pd, msltreg as ms
rates = pd.DataFrame({"age": [50], "origin": ["alive"], "destination": ["dead"], "rate": [0.1]})
assert abs(ms.Rates.from_frame(rates).life_table().expectancy()["estimate"].max() - 10) < 1e-9
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
