"""Islam's birth-death table and the distribution of its survivors."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import expm
from scipy.stats import binom

import msltreg as ms
from msltreg.classic.birth_death import birth_death_table
from tests.builders import AGEING, by_state, given_rates, rate_frame, rows, value

MIX = {"healthy": 0.8, "ill": 0.2}
DRIFTS = pytest.mark.filterwarnings("ignore:The birth-death steps create or lose")


def fed_state(entry, exit_, ages):
    """With equal populations, state 'a' has these rates of entry and exit."""
    rates = given_rates({("a", "dead"): exit_, ("b", "a"): entry}, ages)
    return birth_death_table(rates, {"a": 1, "b": 1}, radix={"a": 0.5, "b": 0.5}, closure="truncate")


def test_observed_populations_give_equation_23():
    rates = given_rates({("a", "b"): 0.02, ("b", "a"): 0.03, ("a", "dead"): 0.01, ("b", "dead"): 0.04}, [0, 5])
    sizes = pd.DataFrame({"age": 0, "state": ["a", "b"], "population": [3000, 1000]})
    table = birth_death_table(rates, sizes, radix={"a": 0.75, "b": 0.25}, closure="truncate")
    a, b = 0.75 * np.exp(-5 * (0.03 - 0.03 / 3)), 0.25 * np.exp(-5 * (0.07 - 0.02 * 3))
    years = 2.5 * (0.75 + a), 2.5 * (0.25 + b)
    assert by_state(table.to_frame(), "l", age=5) == approx({"a": 1e5 * a, "b": 1e5 * b, "total": 1e5 * (a + b)})
    assert by_state(table.expectancy(0)) == approx({"a": years[0], "b": years[1], "total": sum(years)})
    assert value(table.imbalance()) == approx(a + b + 0.01 * years[0] + 0.04 * years[1] - 1)


@DRIFTS
@pytest.mark.parametrize("ill", [0.2, 1e-9])
def test_iteration_ends_where_the_tables_own_years_reproduce_it(ill):
    rates, radix = given_rates(AGEING, range(60, 100)), {"healthy": 1 - ill, "ill": ill}
    own = birth_death_table(rates, radix=radix).to_frame()
    sizes = own[own["state"] != "total"].rename(columns={"L": "population"})
    again = birth_death_table(rates, sizes, radix=radix).to_frame()
    assert again["l"].to_numpy() == approx(own["l"].to_numpy(), rel=1e-8)


@pytest.mark.parametrize("radix", [MIX, "healthy"])
def test_narrower_bands_approach_the_exact_table(radix):
    errors = []
    for step in (1 / 4, 1 / 16):
        rates = given_rates(AGEING, np.arange(60, 100.01, step), x=[0, 1])
        exact = rows(rates.life_table(radix).expectancy(60), initial="all")["estimate"].to_numpy()
        errors.append(np.abs(birth_death_table(rates, radix=radix).expectancy(60)["estimate"] - exact).max())
    assert errors[1] < errors[0] / 2 < 0.005


def test_an_empty_state_starts_from_its_entries():
    rates = given_rates({("a", "b"): 0.02, ("b", "dead"): 0.1}, [0, 1])
    entries = 0.02 * (1 + np.exp(-0.02)) / 2
    for sizes in (None, {"a": 100, "b": 1}):
        table = birth_death_table(rates, sizes, closure="truncate")
        assert value(table.to_frame(), "l", age=1, state="b") == approx(1e5 * entries / 1.05)


def test_a_large_drift_is_a_warning():
    with pytest.warns(ms.MsltWarning, match="create or lose"):
        table = birth_death_table(given_rates(AGEING, range(60, 100)), MIX, radix=MIX)
    assert "largest imbalance" in repr(table)


@DRIFTS
def test_the_papers_distribution_with_its_misprints_mended():
    chances = fed_state(0.3, 0.5, [0, 1, 2]).survivors("a", 2, size=4)["probability"]
    assert chances[:4].tolist() == approx([0.0924961, 0.2013406, 0.2309716, 0.1904324], abs=5e-8)


@DRIFTS
def test_the_distribution_solves_the_forward_equations_where_the_papers_sum_alternates():
    table = fed_state(lambda age, _: 1.5 - 0.4 * age, lambda age, _: 1 + 0.3 * age, [0, 1, 2])
    n, expected = np.arange(500), np.eye(500)[20]
    for births, exits in [(1.3, 1.15), (0.9, 1.45)]:
        generator = np.diag(births * n[:-1], 1) + np.diag(exits * n[1:], -1) - np.diag((births + exits) * n)
        expected = expected @ expm(generator)
    ours = table.survivors("a", 2, size=20)
    assert ours["probability"].to_numpy() == approx(expected[ours["survivors"]], abs=1e-12)


@DRIFTS
def test_the_distribution_keeps_its_moments_for_a_large_cohort():
    table = fed_state(0.9, 1.0, [0, 1, 2])
    n, chances = table.survivors("a", 2).to_numpy().T
    growth = np.exp(-0.2)
    assert chances.sum() == approx(1, abs=1e-9)
    assert n @ chances == approx(value(table.to_frame(), "l", age=2, state="a"))
    assert (n - 50_000 * growth) ** 2 @ chances == approx(50_000 * 1.9 / 0.1 * growth * (1 - growth))


@DRIFTS
def test_without_entries_survivors_are_binomial():
    table = fed_state(0.3, 0.5, [0, 1, 2])
    ours = table.survivors("b", 2, start=1, size=50)
    assert ours["probability"].to_numpy() == approx(binom.pmf(ours["survivors"], 50, np.exp(-0.3)))
    assert table.survivors("b", 0, size=7).to_numpy().tolist() == [[7, 1]]


@DRIFTS
def test_each_profile_reads_its_own_populations():
    sizes = pd.DataFrame({"x": [1, 1, 0, 0], "state": ["ill", "healthy"] * 2, "population": [3, 7, 2, 8]})
    both = birth_death_table(given_rates(AGEING, range(60, 70), x=[0, 1]), sizes, radix=MIX)
    alone = birth_death_table(given_rates(AGEING, range(60, 70)), MIX, radix=MIX)
    assert by_state(both.expectancy(60), x=0) == approx(by_state(alone.expectancy(60)))
    gap = value(both.expectancy(60), x=1, state="ill") - value(alone.expectancy(60), state="ill")
    assert value(both.contrast({"x": 0}).expectancy(60), state="ill") == approx(gap)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"healthy": 5}, "no population for state=ill"),
        ({"healthy": 5, "ill": 0}, "rate of entry is infinite"),
        ({"healthy": 5, "ill": -9}, "missing-value code"),
        (pd.DataFrame({"age": 61, "state": ["healthy", "ill"], "population": 1}), "from the first band on"),
        (pd.DataFrame({"state": ["healthy", "ill", "ill"], "population": 1}), "several rows"),
    ],
)
def test_bad_populations_are_refused(sizes, message):
    with pytest.raises(ms.DataError, match=message):
        birth_death_table(given_rates(AGEING, [60, 61, 62]), sizes)


def test_probabilities_are_refused():
    with pytest.raises(ms.ModelError, match="needs rates"):
        birth_death_table(ms.Rates.from_probabilities(rate_frame(AGEING, [60, 61]), probability="rate"))
