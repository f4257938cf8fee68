"""Identities that hold for any rates, tried on seeded random state spaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import msltreg as ms
from tests.builders import rate_frame, rows
from tests.expected_warnings import NO_FIRST_STATE, only_warnings

pytestmark = only_warnings(NO_FIRST_STATE)

AGES = [40, 41, 43.5, 50, 52]


def random_frame(seed):
    rng = np.random.default_rng(seed)
    living, absorbing = [f"s{i}" for i in range(rng.integers(1, 5))], [f"d{i}" for i in range(rng.integers(1, 3))]
    pairs = [(a, b) for a in living for b in living if a != b and rng.random() < 0.7]
    frame = rate_frame(dict.fromkeys([(a, b) for a in living for b in absorbing] + pairs, 0.0), AGES, x=[0, 1])
    return frame.assign(rate=rng.uniform(0.005, 0.05, len(frame)))


@pytest.fixture(
    params=[(seed, how) for seed in range(4) for how in ("exponential", "linear", "probabilities")], ids=str
)
def rates_and_options(request):
    seed, how = request.param
    if how == "probabilities":
        return ms.Rates.from_probabilities(random_frame(seed), probability="rate", by="x"), {}
    return ms.Rates.from_frame(random_frame(seed), by="x"), {"method": how}


@pytest.fixture(params=["open", "truncate", 4.0])
def table(request, rates_and_options):
    rates, options = rates_and_options
    return rates.life_table(closure=request.param, **options)


def summed(frame, *keys):
    return frame.groupby(["x", *keys], sort=False)["estimate"].sum().to_numpy()


def test_parts_add_up(table):
    assert_allclose(summed(table.occupancy(), "age", "initial"), 1)
    assert_allclose(summed(table.prevalence(), "age"), 1)
    years = table.expectancy()
    assert_allclose(summed(years.query("state != 'total'"), "age", "initial"), rows(years, state="total")["estimate"])
    assert_allclose(summed(table.person_years(41), "initial", "state"), rows(years, age=41)["estimate"])
    classic = table.to_frame()
    assert_allclose(classic["e"], rows(years, initial="all")["estimate"])
    total = rows(classic, x=0, state="total")
    assert_allclose(-np.diff(total["l"]), total["d"][:-1])


@pytest.mark.parametrize("options", [{}, {"until": 50, "discount": 0.03}])
def test_decomposition_adds_up_to_the_gap(table, options):
    parts = table.decompose({"x": 0}, 41, bands=[43.5], **options).query("component != 'total'")
    gap = table.contrast({"x": 0}).expectancy(41, **options)
    assert_allclose(summed(parts, "initial", "state"), gap["estimate"], atol=1e-11)


@pytest.mark.parametrize("seed", range(4))
def test_row_order_state_names_and_cut_bands_change_nothing(seed):
    frame = random_frame(seed)
    expected = ms.Rates.from_frame(frame, by="x").life_table("s0").expectancy(41)
    other = frame.sample(frac=1, random_state=seed)
    other = other.assign(origin="_" + other["origin"], destination="_" + other["destination"])
    found = ms.Rates.from_frame(other, by="x").life_table("_s0").expectancy([41, 44.4, 60]).query("age == 41")
    found = found.assign(initial=found["initial"].str.lstrip("_"), state=found["state"].str.lstrip("_"))
    both = expected.merge(found, on=["x", "initial", "state"], validate="1:1")
    assert len(both) == len(expected)
    assert_allclose(both["estimate_x"], both["estimate_y"], atol=1e-12)
