"""Birth cohorts and covariates that change with age, against tables pieced together from fixed profiles."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg.model.cohorts import paths
from tests.builders import rows, value
from tests.cohorts import TRUTH
from tests.reference.agreement import Against
from tests.shared import reference, shared_csv
from tests.trends import FORMULA, trend_histories, trend_spells, true_cohort_years

COHORT = {"period": ms.born_in(1935), "smoker": 0}
QUITS = ms.by_age({60: 1, 70: 0})
SPAN = {"ages": range(64, 81), "closure": "truncate"}


@pytest.fixture(scope="module")
def data():
    return trend_histories(trend_spells(3000, 1))


def fitted(data, hazards=FORMULA, **options):
    return ms.MultistateModel(data, hazards, transitions=list(TRUTH), **options).fit(engine="arrays")


@pytest.fixture(scope="module")
def fit(data):
    return fitted(data).delta()


def test_a_cohort_expectancy_is_near_the_truth(fit):
    found = fit.life_table(COHORT, ages=(65, 90), closure="truncate").expectancy(65)
    for state, truth in zip(("healthy", "ill"), true_cohort_years(1935, 65, 90), strict=True):
        where = {"initial": "healthy", "state": state, "period": "born in 1935"}
        assert abs(value(found, **where) - truth) < 3 * value(found, "se", **where)


@pytest.mark.reference
def test_epis_cohort_table():
    frame, epi = shared_csv("dmlate"), reference("peers")["epi"]
    frame = frame.assign(id=range(len(frame)), origin="alive", to=np.where(frame["dodth"].notna(), "dead", None))
    data = ms.Histories.from_spells(
        frame[frame["dox"] > frame["dodm"]],
        id="id",
        start="dodm",
        stop="dox",
        origin="origin",
        destination="to",
        birth="dobth",
        entered="dodm",
    )
    fit = ms.MultistateModel(
        data, ms.Poisson("age + period + C(duration) + sex", duration_bands=[0, 1, 2, 5, 99])
    ).fit()
    table = fit.life_table(ms.grid(sex="M", period=[2005, ms.born_in(1940)]), ages=range(60, 111))
    found = rows(table.expectancy(60), initial="alive", state="total")["estimate"]
    expected = [epi["e60_men_period2005"], epi["e60_men_diagnosed2000"]]
    Against("Epi, Danish diabetes register †")("period and cohort expectancies", found, expected, abs=1e-5)


MODELS = {
    "poisson": lambda data: fitted(data, ms.Poisson(FORMULA, bands=5)),
    "cox": lambda data: fitted(data, ms.Cox("period + smoker")),
    "by": lambda data: fitted(data, "age + period", by="smoker"),
    "duration": lambda data: fitted(data, ms.Poisson(f"{FORMULA} + C(duration)", duration_bands=[0, 2, 40])),
    "steps": lambda data: fitted(data.to_panel(2), ms.Logit(FORMULA, 2)),
    "binary": lambda data: fitted(data.to_panel(1), {move: ms.Logit(FORMULA, link="cloglog") for move in TRUTH}),
    "imputed": lambda data: fitted([data, trend_histories(trend_spells(3000, 2))]),
}


@pytest.mark.filterwarnings("ignore:.*entered .* at an unknown time")
@pytest.mark.filterwarnings("ignore:People leave .* too fast")
@pytest.mark.parametrize("name", MODELS)
def test_each_band_has_the_rates_of_its_own_year_and_covariates(data, name, monkeypatch):
    monkeypatch.setattr(paths, "_RATES_A_BINDING", 1000)  # so that the bands are predicted in several parts
    fit = MODELS[name](data).bootstrap(40, seed=1, method="parametric")
    found = fit.rates({"period": ms.born_in(1935, until=2009), "smoker": QUITS}, ages=(64, 80)).to_frame()
    fixed = fit.rates(ms.grid(period=range(1999, 2010), smoker=[0, 1]), ages=found["age"].unique()).to_frame()
    own = (fixed["period"] == np.minimum(1935 + fixed["age"], 2009)) & (fixed["smoker"] == (fixed["age"] < 70))
    wanted = fixed[own].sort_values("age", kind="stable")
    assert found["age"].nunique() == (9 if name == "steps" else 17)
    np.testing.assert_allclose(found[["estimate", "se"]], wanted[["estimate", "se"]], rtol=1e-8)


def test_a_change_within_a_band_cuts_it(fit):
    def matrix(smoker, start, end):
        table = fit.life_table({"period": 2005, "smoker": smoker}, ages=(65, 80), closure="truncate")
        return table.occupancy(start, at=end)["estimate"].to_numpy().reshape(3, 3)[:2, :2]

    pieced = matrix(1, 65, 70.3) @ matrix(0, 70.3, 80)
    np.testing.assert_allclose(matrix(ms.by_age({65: 1, 70.3: 0}), 65, 80), pieced)


def test_contrasts_decompositions_and_scenarios(fit):
    rates = fit.rates(ms.grid(period=[2000, ms.born_in(1935)], smoker=[1, QUITS]), ages=SPAN["ages"])
    table = rates.life_table(closure="truncate")
    assert table.profiles["smoker"].tolist() == [1, "1 from 60, 0 from 70"] * 2
    where = {"initial": "all", "state": "total", "period": "born in 1935"}
    gap = value(table.contrast({"smoker": QUITS}).expectancy(64), **where)
    parts = rows(table.decompose({"smoker": QUITS}, 64, bands=[64, 70]), component="total", **where)
    np.testing.assert_allclose(parts["estimate"], [0, gap], atol=1e-9)
    assert gap < 0
    changed = rates.scenario({"healthy -> ill": 0.5}).life_table(closure="truncate")
    assert (rows(changed.contrast({"scenario": "baseline"}).expectancy(64), **where)["estimate"] > 0).all()


def test_a_standardised_cohort_is_the_mean_of_its_members(fit):
    cohorts = [ms.born_in(1930), ms.born_in(1940)]
    mix = pd.DataFrame({"smoker": [0, 1, 1, 1]})
    found = fit.life_table(ms.grid(period=cohorts), others=mix, **SPAN).expectancy(64)["estimate"]
    each = fit.life_table(ms.grid(period=cohorts, smoker=[0, 1]), **SPAN).expectancy(64)
    np.testing.assert_allclose(found, np.average([rows(each, smoker=s)["estimate"] for s in (0, 1)], 0, [1, 3]))


def test_sullivans_prevalence_follows_the_path(data):
    fit = fitted(data, "age + smoker", prevalence=ms.Prevalence("age + smoker", at="visits"))
    quits, never = (fit.sullivan({"smoker": smoker}, **SPAN) for smoker in (QUITS, 0))
    shares = [value(frame, age=79, state="ill") / value(frame, age=79, state="total") for frame in (quits, never)]
    assert shares[0] == pytest.approx(shares[1])


def test_a_saved_fit_and_a_radix_for_each_cohort(fit, tmp_path):
    fit.save(tmp_path / "fit.mslt")
    radix = pd.DataFrame({"period": [COHORT["period"]], "state": "ill", "share": 1})
    found = ms.load(tmp_path / "fit.mslt").life_table(COHORT, radix=radix, **SPAN).expectancy(64)
    pd.testing.assert_frame_equal(found, fit.life_table(COHORT, radix="ill", **SPAN).expectancy(64))


def test_the_reach_of_the_trend_is_stated_and_warned_of_only_when_far(fit):
    table = fit.life_table(COHORT, ages=range(65, 111))
    assert "The data cover 1995 to 2015, so the trend is carried 30 years beyond them." in " ".join(table.assumptions)
    assert not table.warnings
    with pytest.warns(ms.MsltWarning, match="past 2057.*until=2057"):
        fit.life_table({**COHORT, "period": ms.born_in(1990)}, **SPAN).expectancy()
    assert not fit.life_table({**COHORT, "period": ms.born_in(1990, until=2057)}, **SPAN).warnings
    with pytest.warns(ms.MsltWarning, match="back, before 1953"):
        fit.life_table({**COHORT, "period": ms.born_in(1880)}, **SPAN).expectancy()


def test_refusals(fit, data):
    for change, message in [
        ({"smoker": ms.born_in(1950)}, "a value of 'period'"),
        ({"smoker": ms.by_age({70: 1})}, "no value at age 64"),
        ({"smoker": ms.by_age({60: 1, 70: 2})}, "smoker = 2"),
    ]:
        with pytest.raises(ms.ModelError, match=message):
            fit.life_table(COHORT | change, **SPAN)
    with pytest.raises(ms.ModelError, match="would undo its trend"):
        fit.rates(COHORT, ages=SPAN["ages"]).calibrate(pd.DataFrame({"age": range(111), "qx": 0.02}))
    with pytest.raises(ms.ModelError, match="cannot change at 71"):
        MODELS["steps"](data).rates({**COHORT, "smoker": ms.by_age({60: 1, 71: 0})}, ages=(64, 80))
    published = pd.DataFrame({"origin": ["a"], "destination": "b", "term": "smoker", "estimate": -1.0})
    with pytest.raises(ms.ModelError, match="only rates from a MultistateModel"):
        ms.Rates.from_coefficients(published, {"smoker": QUITS}, ages=SPAN["ages"])
    with pytest.raises(ms.ModelError, match="whole calendar year"):
        ms.born_in(1950.5)
    with pytest.raises(ms.ModelError, match="not an age"):
        ms.born_in(1950, until=80)
