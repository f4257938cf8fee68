"""The mean-duration step, and the published abridged table that it shares with the linear step."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from msltreg.lifetable.markov.mean_duration import MeanDuration
from tests.builders import AGEING, by_state, given_rates, rows, value
from tests.expected_warnings import NO_FIRST_STATE, only_warnings
from tests.shared import shared_csv, shared_path

pytestmark = only_warnings(NO_FIRST_STATE)

INDICATORS = {
    "expectancy": lambda table: table.expectancy(discount=0.03),
    "occupancy": lambda table: table.occupancy(),
    "unbroken_stay": lambda table: table.unbroken_stay(),
    "person_years": lambda table: table.person_years(),
    "prevalence": lambda table: table.prevalence(kind="duration"),
    "lifetime_risk": lambda table: table.lifetime_risk("ill"),
    "onset_age": lambda table: table.onset_age("ill"),
    "episode_length": lambda table: table.episode_length(),
    "transitions": lambda table: table.transitions(until=80),
    "mean_wait": lambda table: table.mean_wait(within=5),
    "decompose": lambda table: table.decompose({"x": 0}, 60),
}


@pytest.mark.parametrize("name", INDICATORS)
def test_moves_at_mid_band_are_the_linear_step(name):
    rates = given_rates(AGEING, range(60, 90, 5), x=[0, 1])
    ours, linear = (INDICATORS[name](rates.life_table(method=method)) for method in (MeanDuration({}), "linear"))
    assert ours["estimate"].to_numpy() == approx(linear["estimate"].to_numpy(), abs=1e-12, nan_ok=True)


def test_one_decrement_gives_chiangs_formula():
    method = MeanDuration({"alive -> dead": {0: 0.1, 1: 0.4}})
    table = given_rates({("alive", "dead"): 0.05}, [0, 1, 5, 10]).life_table(method=method)
    dying = [n * 0.05 / (1 + n * (1 - a) * 0.05) for n, a in [(1, 0.1), (4, 0.4), (5, 0.5)]]
    alive = rows(table.to_frame(), state="alive")["l"].to_numpy()
    assert 1 - alive[1:] / alive[:-1] == approx(dying)
    assert value(table.mean_wait(1, within=4), initial="alive", state="alive") == approx(1.6)


def test_the_years_satisfy_equation_4_1():
    shares = dict(zip(AGEING, [0.3, 0.6, 0.8, 0.45], strict=True))
    table = given_rates(AGEING, [60, 61]).life_table(closure="truncate", method=MeanDuration(shares))
    moves = by_state(table.transitions(60), initial="ill")
    for state in ("healthy", "ill"):
        timed = sum(a * moves[f"{i} -> {j}"] * ((i == state) - (j == state)) for (i, j), a in shares.items())
        survivors = value(table.occupancy(at=61), initial="ill", state=state)
        assert value(table.expectancy(60), initial="ill", state=state) == approx(survivors + timed)
    assert rows(table.occupancy(at=61), initial="ill")["estimate"].sum() == approx(1)


def test_the_true_mean_durations_give_the_exact_table_at_any_speed():
    exact = given_rates({("in", "out"): 6.0}, [0, 1]).life_table(closure="truncate")
    method = MeanDuration({"in -> out": 1 / 6 - 1 / np.expm1(6)})
    ours = given_rates({("in", "out"): 6.0}, [0, 1]).life_table(closure="truncate", method=method)
    assert ours.to_frame()["L"].to_numpy() == approx(exact.to_frame()["L"].to_numpy())


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ({"healthy -> ill": 2.5}, "not years"),
        ({"healthy -> il": 0.5}, "Did you mean 'ill'"),
        ({"healthy -> ill": {62: 0.5}}, "no closed band starts there"),
        ({"healthy -> ill": 0.4, ("healthy", "ill"): 0.5}, "twice"),
        ({"ill -> healthy": 1.0}, "negative probability"),
        (0.4, "default=0.4"),
    ],
)
def test_bad_shares_are_refused(shares, message):
    with pytest.raises(ms.ModelError, match=message):
        given_rates(AGEING, [60, 70, 80]).life_table(method=MeanDuration(shares))


def test_the_spread_of_years_is_refused():
    with pytest.raises(ms.ModelError, match="only the mean times"):
        given_rates(AGEING, [60, 61]).life_table(method=MeanDuration({})).years_sd()


@pytest.mark.parametrize("method", ["linear", MeanDuration({})])
def test_willekens_and_rogers_two_regions(method):
    counts = shared_csv("yugoslavia1961_counts").rename(columns={"x": "age", "region": "origin"})
    other = counts["origin"].map({"Slovenia": "Yugoslavia", "Yugoslavia": "Slovenia"})
    moves = counts.assign(destination=other, rate=(counts["to_SL"] + counts["to_RYU"]) / counts["population"])
    deaths = counts.assign(destination="dead", rate=counts["deaths"] / counts["population"])
    table = ms.Rates.from_frame(pd.concat([moves, deaths])).life_table(method=method)
    years = by_state(table.expectancy(0), initial="Slovenia")
    assert (years["Slovenia"], years["Yugoslavia"]) == approx((64.8989, 7.5792), abs=5e-5)
    expected, ours = pd.read_csv(shared_path("reference/yugoslavia1961_expected.csv")), table.to_frame(by_initial=True)
    regions = {"S": "Slovenia", "R": "Yugoslavia"}
    for born, lives in ("SS", "SR", "RS", "RR"):
        cohort = rows(ours, initial=regions[born], state=regions[lives])
        assert cohort["l"].to_numpy() == approx(expected[f"l_{born}{lives}"].to_numpy(), abs=0.5)
        assert cohort["L"].to_numpy() / 1e5 == approx(expected[f"L_{born}{lives}"].to_numpy(), abs=5e-4)
