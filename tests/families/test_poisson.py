import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx

import msltreg as ms
from msltreg.families.poisson.separable import Separable
from msltreg.inference.bootstrap import Bootstrap
from tests.builders import by_state, rows, value
from tests.cohorts import histories, spell_frame, split_rows, years
from tests.shared import shared_csv

SPELLS = spell_frame(600, 2)
DATA = histories(SPELLS)


def glm(spells, formula, transition=("healthy", "ill"), **options):
    at_risk = split_rows(spells[spells["origin"] == transition[0]])
    at_risk["event"] = (at_risk["destination"] == transition[1]).astype(float)
    model = smf.glm(f"event ~ {formula}", at_risk, family=sm.families.Poisson(), exposure=at_risk["exposure"])
    return model.fit(tol=1e-12, **options), at_risk


def onset(fit):
    return rows(fit.coefficients(), origin="healthy", destination="ill").set_index("term")


@pytest.mark.parametrize(
    "formula",
    [
        "1",
        "np.log(age) * sex",
        "age * sex + bmi + smoker:bmi",
        "age * bmi",
        "bmi",
        "0 + sex + age",
        "C(sex, Treatment('M')) * C(smoker) + I(bmi > 30) + I((age - 70) ** 2)",
        "C(sex, Sum) + sex:smoker",
    ],
)
def test_formulas_mean_what_they_do_in_statsmodels(formula):
    expected, _ = glm(SPELLS, formula)
    found = onset(ms.MultistateModel(DATA, formula).fit(engine="arrays"))
    assert list(found.index) == list(expected.params.index)
    assert_allclose(found[["estimate", "se"]], np.c_[expected.params, expected.bse], rtol=1e-6, atol=1e-8)


def test_continuous_covariates_are_not_split():
    fit = ms.MultistateModel(DATA, "age * sex + bmi").fit()
    assert all(isinstance(r.layout, Separable) for r in fit._imputations[0].solution.prepared.regressions)


@pytest.mark.parametrize("formula", ["age + sex", "age + bmi"])
def test_a_replicate_equals_statsmodels_on_the_resampled_people(formula):
    fit = ms.MultistateModel(DATA, formula).fit().bootstrap(3, seed=5)
    counts = Bootstrap(fit._imputations[0].solution.prepared.sampling, 5).weights([2])[:, 0].astype(int)
    expected, _ = glm(SPELLS.loc[SPELLS.index.repeat(counts[SPELLS["id"]])], formula)
    assert_allclose((fit._fitted.basis @ fit._fitted.draws.parameters[3])[:3], expected.params, atol=1e-8, rtol=0)


def test_spline_is_a_natural_spline_with_knots_at_the_event_ages():
    fit = ms.MultistateModel(DATA, "spline(age, df=3)").fit()
    events = np.ceil(rows(SPELLS, destination="ill")["stop"]) - 0.5
    knots = np.quantile(events, [0, 1 / 3, 2 / 3, 1], method="inverted_cdf").tolist()
    expected, _ = glm(SPELLS, f"0 + cr(age, knots={knots[1:-1]}, lower_bound={knots[0]}, upper_bound={knots[-1]})")
    rates = rows(fit.rates(ages=range(50, 111)).to_frame(), destination="ill")
    assert_allclose(rates["estimate"], expected.predict(pd.DataFrame({"age": rates["age"] + 0.5})), rtol=1e-6)


def test_aic_does_not_depend_on_how_rows_collapse():
    fits = [ms.MultistateModel(DATA, formula).fit() for formula in ("age", "age + sex")]
    gain = sum(glm(SPELLS, "age + sex", t)[0].aic - glm(SPELLS, "age", t)[0].aic for t in DATA.transitions)
    assert fits[1].aic - fits[0].aic == approx(gain)
    test = fits[1].lr_test(fits[0]).iloc[0]
    assert (test["statistic"], test["df"]) == approx((8 - gain, 4))


@pytest.mark.parametrize(
    "hazards",
    [
        "age + smoker",
        "spline(age, df=2) + center(bmi)",
        ms.Cox("smoker"),
        {pair: ms.Logit("age") for pair in DATA.transitions},
    ],
)
def test_cutting_spells_units_and_state_names_change_nothing(hazards):
    middle = (SPELLS["start"] + SPELLS["stop"]) / 2
    halves = pd.concat([SPELLS.assign(stop=middle, destination=None), SPELLS.assign(start=middle)])
    days = halves.assign(start=halves["start"] * 365.25, stop=halves["stop"] * 365.25)
    expected = ms.MultistateModel(DATA, hazards).fit(engine="arrays", cov="person").coefficients()
    found = ms.MultistateModel(histories(days, unit="days"), hazards).fit(engine="arrays", cov="person").coefficients()
    assert_frame_equal(found, expected, rtol=1e-6)
    if not isinstance(hazards, dict):
        codes = {"healthy": 9, "ill": 2, "dead": 5}
        renamed = histories(
            SPELLS.assign(origin=SPELLS["origin"].map(codes), destination=SPELLS["destination"].map(codes))
        )
        found = ms.MultistateModel(renamed, hazards).fit(engine="arrays").coefficients()
        assert_allclose(np.sort(found["estimate"]), np.sort(expected["estimate"]), rtol=1e-6)


def test_period_and_duration_by_hand():
    # Born in mid-1950. Ill from 60.25 to death at 62: 0.25 years in 2010, all of 2011, and half of 2012.
    spells = pd.DataFrame(
        {"id": [1, 1, 2], "born": 1950.5, "start": [2010, 2010.75, 2010], "stop": [2010.75, 2012.5, 2011.5]}
    )
    spells = spells.assign(origin=["healthy", "ill", "ill"], destination=["ill", "dead", "dead"])
    data = histories(spells, birth="born")
    fit = ms.MultistateModel(data, {"healthy -> ill": "1", "ill -> dead": "I(period >= 2012)"}).fit()
    rates = rows(fit.rates(ms.grid(period=[2011, 2012]), ages=[60]).to_frame(), origin="ill")
    assert list(rates["estimate"]) == approx([1 / (1.25 + 1.5), 1 / 0.5])
    hazards = {"healthy -> ill": "1", "ill -> dead": ms.Poisson("C(duration)", duration_bands=[0, 1.6, 5])}
    with pytest.warns(ms.MsltWarning, match="1 person entered 'ill' at an unknown time"):
        fit = ms.MultistateModel(data, hazards).fit()
    assert list(rows(fit.rates(ages=[60]).to_frame(), origin="ill")["estimate"]) == approx([1 / 3.1, 1 / 0.15])


@pytest.mark.parametrize(("closed", "expected"), [("right", [2 / 2.5, 1 / 0.5]), ("left", [1 / 2.5, 2 / 0.5])])
def test_an_event_on_a_birthday(closed, expected):
    spells = pd.DataFrame(
        {"id": [1, 2, 3], "start": 50, "stop": [50.5, 51, 51.5], "origin": "a", "destination": "dead"}
    )
    fit = ms.MultistateModel(histories(spells), ms.Poisson("C(age)", closed=closed)).fit()
    assert list(fit.rates(ages=[50, 51]).to_frame()["estimate"]) == approx(expected)


def test_time_varying_covariates_and_weights():
    late = SPELLS[SPELLS["stop"] - SPELLS["start"] > 2]
    parts = [
        SPELLS.drop(late.index),
        late.assign(stop=late["start"] + 2, destination=None),
        late.assign(start=late["start"] + 2, smoker=0, weight=3.0),
    ]
    spells = pd.concat(parts)
    fit = ms.MultistateModel(histories(spells), "age + smoker", weights="weight").fit()
    at_risk = glm(spells, "1")[1]
    model = smf.glm(
        "event ~ age + smoker",
        at_risk,
        family=sm.families.Poisson(),
        exposure=at_risk["exposure"],
        var_weights=at_risk["weight"],
    )
    with pytest.warns(Warning, match="cov_type"):
        expected = model.fit(tol=1e-12, cov_type="cluster", cov_kwds={"groups": at_risk["id"], "use_correction": False})
    assert_allclose(onset(fit)[["estimate", "se"]], np.c_[expected.params, expected.bse], rtol=1e-6)
    assert_allclose(fit.results("healthy -> ill").bse, expected.bse, rtol=1e-6)


def test_counts_give_the_fit_of_their_people():
    pieces = split_rows(SPELLS).assign(age=lambda f: f["age"] - 0.5)
    counts = pd.concat(
        pieces[pieces["origin"] == a].assign(events=lambda f, b=b: f["destination"] == b, destination=b)
        for a, b in DATA.transitions
    )
    counts = counts.groupby(["age", "origin", "destination", "smoker"], as_index=False)[["events", "exposure"]].sum()
    data = ms.Counts.from_frame(
        counts, age="age", origin="origin", destination="destination", events="events", exposure="exposure", width=1
    )
    found, expected = (ms.MultistateModel(own, "age + smoker").fit() for own in (data, DATA))
    assert found.loglik == approx(expected.loglik)
    assert_frame_equal(years(found.delta(), {"smoker": 1}), years(expected.delta(), {"smoker": 1}), rtol=1e-6)
    checked = found.check_events(100, by="smoker")
    assert_allclose(checked["observed"], checked["expected"])
    with pytest.raises(ms.ModelError, match="no people to resample"):
        found.bootstrap(10)


def test_a_table_steps_through_the_models_own_bands():
    fit = ms.MultistateModel(DATA, ms.Poisson("age", bands=5)).fit()
    fine, coarse = (years(fit, None, ages)["estimate"] for ages in (range(62, 94), (62, 93)))
    assert_allclose(fine, coarse)
    assert list(fit.rates(ages=[62, 73]).ages) == [62, 65, 70, 73]


def test_a_cubic_in_calendar_year_keeps_its_rank():
    spells = SPELLS.assign(year=1990 + SPELLS["id"] % 30)
    raw, centred = (
        ms.MultistateModel(histories(spells), f"{x} + I({x}**2) + I({x}**3)").fit() for x in ("year", "I(year - 2005)")
    )
    assert raw.loglik == approx(centred.loglik, abs=1e-6)


def test_a_shared_slope_equals_the_stacked_regression():
    deaths = [("healthy", "dead"), ("ill", "dead")]
    fit = ms.MultistateModel(DATA, "age + smoker", shared={"age": deaths}).fit()
    stacked = pd.concat([glm(SPELLS, "1", transition)[1] for transition in deaths], ignore_index=True)
    expected = smf.glm(
        "event ~ origin * smoker + age", stacked, family=sm.families.Poisson(), exposure=stacked["exposure"]
    ).fit(tol=1e-12)
    found = rows(fit.coefficients(), destination="dead", term="age")
    assert_allclose(found[["estimate", "se"]], [[expected.params["age"], expected.bse["age"]]] * 2, rtol=1e-6)
    free = ms.MultistateModel(DATA, "age + smoker").fit()
    slopes = rows(free.coefficients(), destination="dead", term="age")
    assert value(free.wald_test(fit), "statistic") == approx(
        np.diff(slopes["estimate"])[0] ** 2 / np.sum(slopes["se"] ** 2)
    )
    assert value(free.lr_test(fit), "df") == 1


def test_a_penalty_equals_ridge_regression():
    fit = ms.MultistateModel(DATA, ms.Poisson("age + smoker", penalty=30)).fit()
    plain, _ = glm(SPELLS, "age + smoker")
    estimate = onset(fit)["estimate"].to_numpy()
    assert_allclose(plain.model.score(estimate), [0, 0, 30 * estimate[2]], atol=1e-6)
    assert 8 < fit._fitted.n_parameters < 12


def test_glhs_occurrence_exposure_rates():
    data = histories(shared_csv("glhs_spells"), birth="born", unit="months")
    constant = ms.MultistateModel(data, "1").fit().coefficients()
    assert_allclose(
        constant[["ratio", "lower", "upper"]], [[0.0533, 0.0461, 0.0617], [0.0960, 0.0804, 0.1146]], atol=1e-4
    )
    with pytest.warns(ms.MsltWarning, match="rates go to 0|taken as 0"):
        fit = ms.MultistateModel(data, ms.Poisson("C(age)", closed="left")).fit().bootstrap(40, seed=1)
        table = fit.life_table(ages=range(14, 55), radix="J")
    assert by_state(table.expectancy(14), initial="J") == approx({"J": 28.658, "N": 11.342, "total": 40}, abs=5e-4)
    assert 0.6 < value(table.expectancy(14), "se", initial="J", state="J") < 1.4
    assert not fit.failed_replicates


def tallies(frame):
    return ms.Counts.from_frame(
        frame, age="age", origin="origin", destination="destination", events="events", exposure="years"
    )


COUNTS = ms.grid(age=[65, 75, 85], x=[0, 1], move=[0, 1, 2]).assign(
    origin=lambda f: np.where(f["move"] < 2, "healthy", "ill"),
    destination=lambda f: np.where(f["move"] == 0, "ill", "dead"),
    years=lambda f: np.where((f["move"] < 2) == (f["x"] == 0), 900, 100),  # x holds half of all the years
    events=lambda f: f["age"] // 5 + 9 * f["x"],
)


def test_counts_list_the_same_years_for_each_way_out_and_count_them_once():
    fit = ms.MultistateModel(tallies(COUNTS), "age + x").fit()
    each = years(fit, ms.grid(x=[0, 1]))["estimate"].to_numpy().reshape(2, 2)
    assert_allclose(years(fit, None, others="sample")["estimate"], each.mean(axis=0))
    with pytest.warns(ms.MsltWarning, match="rows without events were left out"):
        ms.MultistateModel(tallies(COUNTS[1:]), "age")


def test_the_last_of_listed_age_groups_is_open():
    rates = ms.MultistateModel(tallies(COUNTS), "C(age)").fit().rates(ages=[85, 110]).to_frame()
    assert_allclose(rows(rates, origin="ill")["estimate"], (17 + 26) / 1000)
