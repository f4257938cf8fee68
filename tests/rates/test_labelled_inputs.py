"""Inputs that have labels are read by them, and none is passed over."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import msltreg as ms
from tests.builders import ILLNESS_DEATH, by_state, given_rates, rate_frame

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")


def moves(rows, value="rate", ages=(60,)):
    return pd.DataFrame(rows, columns=["origin", "destination", value]).merge(ms.grid(age=ages), how="cross")


def test_a_state_is_the_same_as_a_number_and_as_text(tmp_path):
    moves([(1, 2, 0.2), (1, "dead", 0.1), (2, "dead", 0.5)]).to_csv(path := tmp_path / "rates.csv", index=False)
    frame = pd.read_csv(path)  # in which the destinations are all text
    coefficients = frame.assign(term="Intercept", estimate=np.log(frame["rate"]))
    ratios = frame.drop(columns="age").assign(origin=frame["origin"].astype(str), group="all", ratio=1)
    for rates in (
        ms.Rates.from_frame(frame),
        ms.Rates.from_coefficients(coefficients, ages=[60]),
        ms.Rates.from_hazard_ratios(frame, ratios, pd.DataFrame({"group": ["all"], "share": 1})),
    ):
        assert by_state(rates.life_table().expectancy(60), initial=1) == approx({1: 10 / 3, 2: 4 / 3, "total": 14 / 3})


def test_a_state_that_is_spelt_in_two_ways_warns():
    with pytest.warns(ms.MsltWarning, match="No row leads out of 'Ill'"):
        ms.Rates.from_frame(moves([("well", "Ill", 0.2), ("well", "dead", 0.1), ("ill", "dead", 0.5)]))


def test_shares_of_profiles_go_by_their_labels():
    frame = moves([("alive", "dead", 0.05)], ages=[60, 61]).merge(ms.grid(smoker=[1, 0]), how="cross")
    rates = ms.Rates.from_frame(frame.assign(rate=frame["rate"] * (1 + frame["smoker"])), by="smoker")
    national = pd.DataFrame({"age": [60, 61], "mx": 0.05})

    def calibrated(shares):
        return rates.calibrate(national, rate="mx", shares=shares).to_frame()

    counted = pd.Series([0] * 8 + [1] * 2, name="smoker").value_counts()
    for shares in ({0: 0.8, 1: 0.2}, {"0": 8, "1": 2}, counted, counted.rename_axis(None), pd.Series([0.2, 0.8])):
        assert_frame_equal(calibrated(shares), calibrated([0.2, 0.8]))
    with pytest.raises(ms.ModelError, match="name each profile once"):
        calibrated(pd.Series({"no": 0.8, "yes": 0.2}))


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_everyone_still_leaves_a_tunnel_state_in_a_scenario(order):
    exits = [("surgery", "well", 0.7), ("surgery", "ill", 0.2), ("surgery", "dead", 0.1)]
    frame = moves([*(exits[number] for number in order), ("well", "dead", 0.1), ("ill", "dead", 0.5)], "p")
    rates = ms.Rates.from_probabilities(frame).scenario({"surgery -> well": 0.1, "surgery -> ill": 0.1})
    found = rates.to_frame().query("scenario == 'scenario' and origin == 'surgery'").set_index("destination")
    expected = {"well": 0.07 / 0.19, "ill": 0.02 / 0.19, "dead": 0.1 / 0.19}
    assert found["estimate"].to_dict() == approx(expected, abs=1e-12)


def test_scenarios_that_cannot_be_what_was_meant():
    rates = given_rates(ILLNESS_DEATH | {("ill", "healthy"): 0.0})
    with pytest.warns(ms.MsltWarning, match="does not change 'ill -> healthy'"):
        rates.scenario({"ill -> healthy": 2, "healthy -> ill": 0.5, "ill -> dead": 1})
    with pytest.raises(ms.ModelError, match="one transition twice"):
        rates.scenario({"healthy -> ill": 0.5, ("healthy", "ill"): 0.8})


OVERALL = moves([("alive", "dead", 0.03)], ages=["70+", "60-69"]).assign(rate=[0.06, 0.03])
RATIOS = pd.DataFrame({"group": ["a", "b"], "origin": "alive", "destination": "dead", "ratio": [1, 2]})
SHARES = pd.DataFrame({"group": pd.Categorical(["b", "a"]), "share": [0.2, 0.8]})


def test_hazard_ratios_by_their_labels():
    found = ms.Rates.from_hazard_ratios(OVERALL, RATIOS, SHARES).to_frame().set_index(["group", "age"])["estimate"]
    assert found.to_dict() == approx({("a", 60): 0.025, ("a", 70): 0.05, ("b", 60): 0.05, ("b", 70): 0.1})


def test_hazard_ratios_with_inputs_that_have_no_effect():
    with pytest.warns(ms.MsltWarning, match="`draws` and `seed` have no effect"):
        ms.Rates.from_hazard_ratios(OVERALL, RATIOS, SHARES, draws=500)
    with pytest.warns(ms.MsltWarning, match="shares at ages 65.0 are not used"):
        ms.Rates.from_hazard_ratios(OVERALL, RATIOS, SHARES.merge(ms.grid(age=[50, 65, 70]), how="cross"))


def test_the_classic_tables_do_not_depend_on_the_order_of_rows():
    care = [("home", "hospital", 0.2), ("home", "nursing home", 0.02), ("home", "dead", 0.05)]
    care += [("hospital", "home", 30), ("hospital", "dead", 4), ("nursing home", "dead", 0.3)]
    frame, stays = moves(care, ages=[80, 81, 82]), {"hospital": 10, "nursing home": 1200}
    tables = [
        ms.turnover_table(ms.Rates.from_frame(rows), given, unit="days")
        for rows, given in ((frame, stays), (frame[::-1].astype({"origin": "category"}), pd.Series(stays)[::-1]))
    ]
    for indicator in ("expectancy", "admissions"):
        assert by_state(getattr(tables[0], indicator)(80)) == approx(by_state(getattr(tables[1], indicator)(80)))
    frame = rate_frame({move: rate / 10 for move, rate in ILLNESS_DEATH.items()}, range(60, 65))
    first, second = (ms.birth_death_table(ms.Rates.from_frame(rows)).expectancy(60) for rows in (frame, frame[::-1]))
    assert by_state(first) == approx(by_state(second))


@pytest.fixture(scope="module")
def fit():
    people = pd.DataFrame({"entry": 40.0, "exit": np.linspace(41, 99, 200), "died": 1})
    return ms.MultistateModel(
        ms.Histories.from_onsets(people, entry="entry", exit="exit", died="died", onsets={}), "age"
    ).fit()


def projected(fit, population):
    return fit.project(population.assign(state=fit.states[0]), years=[2020, 2025])


POPULATION = pd.DataFrame({"age": range(50, 86), "people": np.linspace(2000, 1000, 36)})


def test_a_population_with_labels_in_any_order(fit):
    labelled = POPULATION.assign(age=[*(f"Y{age}" for age in range(50, 85)), "Y_GE85"])[::-1]
    assert_frame_equal(projected(fit, labelled), projected(fit, POPULATION))
    with pytest.raises(ms.DataError, match="has the age bands '50-54'"):
        projected(fit, POPULATION[:2].assign(age=["50-54", "55+"]))


def test_a_population_with_lost_rows_or_with_its_totals(fit):
    with pytest.warns(ms.MsltWarning, match="nobody between ages 59 and 63"):
        projected(fit, POPULATION.query("age < 60 or age > 62"))
    by_sex = POPULATION.merge(pd.DataFrame({"sex": ["F", "M", "T"], "part": [0.5, 0.5, 1]}), how="cross")
    by_sex["people"] *= by_sex["part"]
    assert_frame_equal(projected(fit, by_sex.query("sex != 'T'")), projected(fit, POPULATION))
    with pytest.warns(ms.MsltWarning, match="sex = 'T' are the sum of the others"):
        projected(fit, by_sex)


def test_jumps_that_empty_a_state_of_short_stays_are_no_fault():
    rng = np.random.default_rng(1)
    x, onset = rng.integers(2, size=300), 50 + rng.exponential(8, 300)
    death = onset + rng.exponential(0.05, 300) / (1 + x)
    people = pd.DataFrame({"entry": 50.0, "x": x, "onset": onset, "exit": death, "died": 1})
    data = ms.Histories.from_onsets(people, entry="entry", exit="exit", died="died", onsets={"ill": "onset"})
    fit = ms.MultistateModel(data, ms.Cox("x", bands="events")).fit()
    table = fit.life_table(ms.grid(x=[0, 1]), ages=[50, 65], closure="truncate").for_initial("healthy")
    years = table.expectancy(50).query("state == 'ill'")["estimate"]
    assert years.tolist() == approx((1 - np.exp(-15 / 8)) * np.array([0.05, 0.025]), rel=0.25)  # 3 standard errors
    assert "add up to more than 1" in " ".join(table.assumptions)


def test_the_turnover_table_averages_narrow_bands_over_each_year():
    care = [("home", "hospital", 0.2), ("home", "nursing home", 0.02), ("home", "dead", 0.05)]
    care += [("hospital", "home", 30), ("nursing home", "dead", 0.3)]
    narrow = moves(care, ages=[80, 80.25, 81, 82])
    narrow["rate"] *= narrow["age"].map({80: 2.5, 80.25: 0.5, 81: 1, 82: 1})
    tables = [ms.turnover_table(ms.Rates.from_frame(frame)) for frame in (narrow, moves(care, ages=[80, 81, 82]))]
    assert_frame_equal(tables[0].expectancy(), tables[1].expectancy())
