import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import expm

import msltreg as ms
from msltreg._core.matrices import exponential
from tests.builders import ILLNESS_DEATH, by_state, given_rates, rate_frame, value
from tests.expected_warnings import NO_FIRST_STATE, only_warnings
from tests.reference.agreement import Against
from tests.shared import reference

pytestmark = only_warnings(NO_FIRST_STATE)


@pytest.mark.parametrize("ages", [[0], [0, 1, 2], [0, 0.25, 5, 40]])
def test_constant_rates_for_any_bands(ages):
    # Healthy is left at 0.3 a year: 10/3 years. Two in three fall ill, then live 2 years.
    table = given_rates(ILLNESS_DEATH, ages).life_table()
    assert by_state(table.expectancy(0), initial="healthy") == approx(
        {"healthy": 10 / 3, "ill": 4 / 3, "total": 14 / 3}
    )
    assert value(table.share(0), initial="all", state="ill") == approx(4 / 14)
    assert value(table.lifetime_risk("ill", 0), initial="healthy") == approx(2 / 3)
    assert value(table.lifetime_risk("ill", 0, until=2), initial="healthy") == approx(2 / 3 * -np.expm1(-0.6))
    assert value(table.onset_age("ill", 7), initial="healthy") == approx(7 + 10 / 3)
    assert value(table.onset_age("dead", 0), initial="healthy") == approx(14 / 3)
    assert by_state(table.episode_length(0), initial="healthy") == approx({"healthy": 10 / 3, "ill": 2})
    assert list(by_state(table.transitions(0), initial="healthy").values()) == approx([2 / 3, 1 / 3, 2 / 3])
    # Years ill are 0 with chance 1/3, else exponential with mean 2, whose mean square is 8.
    variance = {"healthy": 100 / 9, "ill": 2 / 3 * 8 - 16 / 9}
    variance["total"] = sum(variance.values())
    assert by_state(table.years_sd(0), initial="healthy") == approx({k: v**0.5 for k, v in variance.items()})
    discounted = table.expectancy(0, discount=0.05, values={"healthy": 1, "ill": 0.5})
    assert value(discounted, initial="healthy", state="total") == approx(1 / 0.35 + 0.5 * 0.2 / 0.35 / 0.55)


@pytest.mark.parametrize("width", [1, 5, 10])
def test_equal_exit_rates(width):
    rates = {("healthy", "ill"): 0.59, ("healthy", "dead"): 0.09, ("ill", "dead"): 0.68}
    occupancy = given_rates(rates, [0, width]).life_table().occupancy()
    expected = 0.59 * width * np.exp(-0.68 * width)
    assert value(occupancy, age=width, initial="healthy", state="ill") == approx(expected, rel=1e-12)


def test_a_hundred_moves_a_year():
    table = given_rates({("home", "ward"): 2, ("ward", "home"): 100}, [0, 10]).life_table()
    in_ward = 2 / 102 * (10 - 1 / 102)
    assert value(table.expectancy(0), initial="home", state="ward") == approx(in_ward, rel=1e-11)
    assert value(table.episodes(0), initial="home", state="ward") == approx(2 * (10 - in_ward), rel=1e-11)


def test_mix_survives_a_cohort_that_all_but_dies_out():
    table = given_rates({("a", "dead"): 100}, range(30)).life_table()
    assert value(table.expectancy(29), initial="all", state="total") == approx(0.01)


def test_rates_of_zero():
    table = given_rates(dict.fromkeys(ILLNESS_DEATH, 0.0), [0, 30]).life_table(closure="truncate")
    assert by_state(table.expectancy(0), initial="healthy") == {"healthy": 30, "ill": 0, "total": 30}


def test_lives_that_never_end_are_refused_unless_out_of_reach():
    with pytest.raises(ms.ModelError, match="from 'ill' to an absorbing.*infinite"):
        given_rates(ILLNESS_DEATH | {("ill", "dead"): 0}).life_table()
    with pytest.warns(ms.MsltWarning, match="never gets there"):
        table = given_rates(ILLNESS_DEATH | {("ill", "dead"): 0, ("healthy", "ill"): 0}, [0, 1]).life_table()
    assert value(table.expectancy(0), initial="healthy", state="total") == approx(10)
    assert value(table.expectancy(0), initial="ill", state="total") == np.inf


def test_closures_and_radix():
    rates = given_rates(ILLNESS_DEATH, [0, 4])
    alive = np.exp(-2)
    for closure, expected in [("open", 2), ("truncate", 2 * (1 - alive)), (3.0, 2 * (1 - alive) + 3 * alive)]:
        table = rates.life_table(radix="ill", closure=closure)
        assert value(table.expectancy(0), initial="all", state="total") == approx(expected)
        assert value(table.to_frame(), "T", age=0, state="ill") == approx(1e5 * expected)
    assert value(table.lifetime_risk("dead", 0), initial="healthy") == approx(1)
    mixed = rates.life_table(radix={"healthy": 900, "ill": 100})
    assert value(mixed.expectancy(0), initial="all", state="total") == approx(0.9 * 14 / 3 + 0.1 * 2)


def test_stable_radix_keeps_its_prevalence():
    table = given_rates(ILLNESS_DEATH | {("ill", "healthy"): 0.4}, [0, 3, 9]).life_table(radix="stable")
    ill = table.prevalence().query("state == 'ill'")["estimate"]
    ratio = (-0.6 + np.sqrt(0.36 + 0.32)) / 0.8  # r = ill / healthy is at rest where 0.2 - 0.6 r - 0.4 r² = 0
    assert list(ill) == approx([ratio / (1 + ratio)] * 3)
    assert list(table.prevalence(kind="duration").query("state == 'ill'")["estimate"]) == approx(list(ill))
    with pytest.warns(ms.MsltWarning, match="stable mix"):
        given_rates({pair: rate / 50 for pair, rate in ILLNESS_DEATH.items()}).life_table(radix="stable")


@pytest.mark.parametrize(("timing", "share"), [(None, 0.5), ("start", 0), ("end", 1), (0.3, 0.3)])
def test_probabilities_give_geometric_lives(timing, share):
    frame = rate_frame({("alive", "dead"): 0.2}, [0, 2, 4]).rename(columns={"rate": "p"})
    table = ms.Rates.from_probabilities(frame).life_table(timing=timing)
    life = 2 * (0.8 / 0.2 + share)  # whole steps survived, then part of one more
    assert value(table.expectancy(0), initial="all", state="total") == approx(life)
    assert value(table.onset_age("dead", 2), initial="all") == approx(2 + life)
    assert value(table.years_sd(0), initial="all", state="total") == approx(2 * np.sqrt(0.8) / 0.2)
    dies = 0.2 * 0.8 ** np.arange(400) @ np.exp(-0.1 * 2 * (np.arange(400) + share))
    assert value(table.expectancy(0, discount=0.1), initial="all", state="total") == approx((1 - dies) / 0.1)


def test_a_full_matrix_of_probabilities_is_read_like_its_moves():
    matrix = pd.DataFrame([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0, 0, 1]], index=list("hid"), columns=list("hid"))
    frame = matrix.stack().rename_axis(["origin", "destination"]).reset_index(name="p").assign(age=0)
    years = ms.Rates.from_probabilities(frame).life_table().expectancy(0)
    visits = np.linalg.inv(np.eye(2) - matrix.to_numpy()[:2, :2])
    assert by_state(years, initial="h") == approx(
        {"h": visits[0, 0] - 0.5, "i": visits[0, 1], "total": visits[0].sum() - 0.5}
    )


def test_linear_step():
    table = given_rates({("alive", "dead"): 0.1}, [0, 5]).life_table(method="linear")
    assert value(table.occupancy(), age=5, initial="all", state="alive") == approx(0.75 / 1.25)
    assert value(table.expectancy(0), initial="all", state="total") == approx(2.5 * 1.6 + 0.6 / 0.1)
    with pytest.raises(ms.ModelError, match="negative probability.*'ill'.*age 0.*exponential"):
        given_rates(ILLNESS_DEATH, [0, 5]).life_table(method="linear")


def test_mean_wait_and_unbroken_stay_match_their_published_figures():
    leavers = given_rates({("N", "J"): 0.096, ("J", "N"): 0.05}, [0, 1, 2]).life_table()
    assert value(leavers.mean_wait(0), initial="N", state="N") == approx(0.4920, abs=5e-5)
    counselling = given_rates({("N", "C"): 1 / 3, ("C", "N"): 7, ("N", "L"): 1 / 18, ("C", "L"): 3}).life_table()
    assert value(counselling.unbroken_stay(0, at=1), initial="N", state="N") == approx(0.678, abs=5e-4)


@pytest.mark.reference
def test_indicators_match_msm_on_its_own_rates():
    msm, check = reference("cav_markov")["constant"], Against("`msm`, tables from its own rates")
    pairs = [tuple(map(int, name.split(" -> "))) for name in msm["transitions"]]
    table = given_rates(dict(zip(pairs, msm["rate"], strict=True))).life_table()
    for frame, expected in [
        (table.expectancy(0), msm["years_from_state_1"]),
        (table.episodes(0), msm["visits_from_state_1"]),
        (table.episode_length(0), msm["mean_stay"]),
        (table.occupancy(0, at=10), msm["probability_at_10_from_state_1"]),
        (table.lifetime_risk(3, 0, until=10), [msm["ever_in_state_3_by_10_from_state_1"]]),
        (table.expectancy(0, discount=0.03), msm["discounted_at_force_0.03_from_state_1"]),
    ]:
        found = list(by_state(frame, initial=1).values())[: len(expected)]
        check("years, visits, stays, probabilities and discounted years", found, expected, rel=1e-6)


@pytest.mark.parametrize("size", [1, 3, 6])
def test_exponential_agrees_with_scipy(size):
    rng = np.random.default_rng(size)
    stack = rng.exponential(size=(3000, size, size)) * 10 ** rng.uniform(-4, 1.5, size=(3000, 1, 1))
    stack -= np.eye(size) * 1.1 * stack.sum(axis=2, keepdims=True)
    power, integral = (np.moveaxis(x, -1, 0) for x in exponential(np.moveaxis(stack, 0, -1)))
    np.testing.assert_allclose(power, expm(stack), atol=1e-12)
    np.testing.assert_allclose(stack @ integral, power - np.eye(size), atol=1e-11)
