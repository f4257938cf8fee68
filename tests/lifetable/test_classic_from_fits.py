"""The turnover and birth-death tables of fitted models."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from tests.builders import given_rates, rate_frame, rows
from tests.expected_warnings import only_warnings
from tests.lifetable.examples import CARE, WEEK, C, H, N

pytestmark = only_warnings("birth_death_drift", "logit_steps_too_long", "sparse_direct_move")

AGES, PROFILES, STAYS = range(70, 76), ms.grid(x=[0, 1]), {H: WEEK, N: 1.25}
TRUTH = given_rates(CARE | {(C, H): lambda age, x: 0.25 * 1.5**x}, AGES, x=[0, 1])
FAMILIES = {
    "poisson": "x",
    "cox": ms.Cox("x"),
    "logit": {pair: "x" if pair[0] == H else ms.Logit("x") for pair in CARE},
}
METHODS = pytest.mark.parametrize("method", [ms.turnover_table, ms.birth_death_table])


@pytest.fixture(scope="module")
def data():
    return ms.simulate(TRUTH, 1500, exit=76, radix={C: 0.8, H: 0.05, N: 0.15}, seed=1)


@pytest.fixture(scope="module", params=list(FAMILIES))
def fit(request, data):
    return ms.MultistateModel(data, FAMILIES[request.param]).fit(engine="arrays").bootstrap(60, seed=1, n_jobs=1)


def table_of(method, rates):
    return method(rates, radix=C, closure="truncate")


@METHODS
def test_a_fit_recovers_the_table_of_the_true_rates(method, fit):
    ours, true = (table_of(method, rates) for rates in (fit.rates(PROFILES, ages=AGES), TRUTH))
    for view in (lambda table: table, lambda table: table.contrast({"x": 0})):
        for indicator in ["expectancy", *["admissions"] * (method is ms.turnover_table)]:
            found, expected = (getattr(view(table), indicator)(70) for table in (ours, true))
            assert (np.abs(found["estimate"] - expected["estimate"]) < 3.5 * found["se"]).all()
    assert (ours.expectancy(70).eval("se / estimate") < 0.1).all()


@METHODS
def test_standardised_scenarios_are_means_of_the_profiles_tables(method, fit):
    standard = fit.rates(ages=[70, 75], others=pd.DataFrame({"x": [0, 1, 1, 1]})).scenario({(C, H): 0.5})
    ours = rows(table_of(method, standard).expectancy(70), scenario="scenario")["estimate"]
    frame = fit.rates(PROFILES, ages=AGES).to_frame()
    frame["rate"] = frame["estimate"] * np.where((frame["origin"] == C) & (frame["destination"] == H), 0.5, 1)
    each = table_of(method, ms.Rates.from_frame(frame, by="x")).expectancy(70)["estimate"].to_numpy()
    assert ours.to_numpy() == approx([0.25, 0.75] @ each.reshape(2, -1))


@METHODS
def test_a_table_keeps_its_warnings_and_says_when_replicates_are_too_few(method, data):
    fit = ms.MultistateModel(data, "1").fit(engine="arrays").bootstrap(5, method="parametric", seed=1)
    with pytest.warns(ms.MsltWarning) as given:
        table = method(fit.rates(ages=AGES))
    assert table.warnings == tuple(str(warning.message) for warning in given)
    assert any("too few" in message for message in table.warnings)


@pytest.mark.filterwarnings("ignore:.*(scaled to 1|cannot be estimated as finite)")
def test_chances_of_the_state_a_year_later_are_a_warning(data):
    rates = ms.MultistateModel(data.to_panel(1), ms.Logit("1")).fit(engine="arrays").rates(ages=AGES)
    with pytest.warns(ms.MsltWarning, match="nearly all stays in 'hospital' are missed"):
        ms.turnover_table(rates, STAYS, closure="truncate")


def test_yearly_logits_of_leaving_hospital_are_a_warning(data):
    rates = ms.MultistateModel(data, dict.fromkeys(CARE, ms.Logit("1"))).fit(engine="arrays").rates(ages=AGES)
    with pytest.warns(ms.MsltWarning, match="times the one given"):
        ms.turnover_table(rates, STAYS, closure="truncate")


def test_a_year_without_exits_from_the_nursing_home_gives_no_mean_stay():
    frame = rate_frame(CARE, AGES)
    frame.loc[(frame["origin"] == N) & (frame["age"] == 72), "rate"] = 0
    with pytest.raises(ms.DataError, match="Nobody leaves 'nursing home' at age 72"):
        ms.turnover_table(ms.Rates.from_frame(frame))
    assert ms.turnover_table(ms.Rates.from_frame(frame), STAYS).expectancy(70)["estimate"].gt(0).all()
