"""The simulator against formulas, so that it can serve as an independent check of the tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import msltreg as ms
from msltreg import simulate
from tests.builders import ILLNESS_DEATH, given_rates, rate_frame
from tests.expected_warnings import NO_FIRST_STATE, only_warnings
from tests.simulation.examples import Lives, duration_rates, z_score

pytestmark = only_warnings(NO_FIRST_STATE)

DIES = {("alive", "dead"): 1.0}


def follows(sample, edges, rates, since=0):
    """Whether a sample has the piecewise exponential distribution, by Kolmogorov and Smirnov's test."""

    def hazard(t):
        return np.clip(np.asarray(t)[..., None] - edges, 0, np.diff(edges, append=np.inf)) @ rates

    return stats.kstest(hazard(sample) - hazard(since), "expon").pvalue > 0.001


def test_illness_and_death_at_constant_rates():
    lives = Lives(simulate(given_rates(ILLNESS_DEATH), 100_000, seed=1), 0)
    # Healthy is left at 0.3 a year. Two in three fall ill, then live 1 / 0.5 years.
    assert follows(lives.years("healthy"), [0], [0.3])
    assert follows(lives.years("ill")[lives.years("ill") > 0], [0], [0.5])
    assert abs(z_score(2 / 3, lives.years("ill") > 0)) < 4
    assert abs(z_score(0.2 / (0.5 - 0.3) * (np.exp(-0.3 * 2) - np.exp(-0.5 * 2)), lives.is_in("ill", 2))) < 4


@pytest.mark.parametrize("edges", [[50, 52, 54, 56, 58], [50, 50.5, 53, 54, 60]])
def test_age_at_death_with_delayed_entry_and_an_empty_band(edges):
    rates = np.array([0.1, 0.4, 0, 0.05, 0.3])
    entry = np.random.default_rng(1).uniform(50, 63, 50_000)
    lives = simulate(ms.Rates.from_frame(rate_frame(DIES, edges).assign(rate=rates)), entry=entry, seed=2).to_frame()
    assert lives["start"].to_numpy() == pytest.approx(entry, abs=1e-9)
    assert follows(lives["stop"], np.array(edges), rates, entry)
    assert not lives["stop"].between(edges[2], edges[3]).any()


def test_two_states_without_death():
    rates = given_rates({("J", "N"): 0.0533, ("N", "J"): 0.096}, [0, 30])
    histories = simulate(rates, 100_000, seed=3)
    assert histories.summary().person_years == pytest.approx(30 * 100_000)
    lives, total = Lives(histories, 0), 0.0533 + 0.096
    assert abs(z_score(0.0533 / total * -np.expm1(-total * 10), lives.is_in("N", 10))) < 4
    assert abs(z_score(0.0533 / total * (30 + np.expm1(-total * 30) / total), lives.years("N"))) < 4


def test_the_duration_clock_restarts_at_each_entry():
    rates = {("well", "ill"): 0.5, ("ill", "well"): 1.0, ("ill", "dead"): 0.5}
    multiples = {("ill", "well"): {0: 0, 0.25: 2, 1.5: 0.2}, ("ill", "dead"): {0: 4, 0.25: 1}}
    rows = simulate(duration_rates(rates, [0, 1.7, 4], multiples), 30_000, seed=4).to_frame()
    ill = rows[rows["origin"] == "ill"]
    length = (ill["stop"] - ill["start"]).to_numpy()
    assert follows(length, np.array([0, 0.25, 1.5]), [2, 2.5, 0.7])
    assert (ill["destination"][length < 0.25] == "dead").all()
    assert abs(z_score(0.2 / 0.7, ill["destination"][length > 1.5] == "well")) < 4


@pytest.mark.parametrize(("timing", "share"), [(None, 0.5), ("start", 0), ("end", 1), (0.2, 0.2)])
def test_probabilities_give_geometric_lives(timing, share):
    frame = rate_frame(DIES, [60, 62]).assign(p=[0.1, 0.25])
    died = simulate(ms.Rates.from_probabilities(frame), 50_000, timing=timing, seed=5).to_frame()["stop"]
    steps = (died - 60) / 2 - share
    assert steps.to_numpy() == pytest.approx(steps.round(), abs=1e-6)
    for step, chance in enumerate([0.1, 0.9 * 0.25, 0.9 * 0.75 * 0.25, 0.9 * 0.75**2 * 0.25]):
        assert abs(z_score(chance, steps.round() == step)) < 4


@pytest.mark.parametrize("timing", ["start", "mid", "end"])
def test_a_step_holds_one_move_even_where_it_is_certain(timing):
    frame = pd.DataFrame({"origin": ["a", "b"], "destination": ["b", "a"], "p": 1.0}).merge(
        pd.DataFrame({"age": [0, 1, 2]}), how="cross"
    )
    histories = simulate(ms.Rates.from_probabilities(frame), 10, exit=7, timing=timing, seed=6)
    assert histories.summary().moves == {("a", "b"): 40, ("b", "a"): 30}
    assert (histories.to_frame().eval("stop - start") > 0).all()
