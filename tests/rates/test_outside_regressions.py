"""Rates from regressions that were fitted elsewhere are those regressions' own, however they were written."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal
from pytest import approx

import msltreg as ms
from tests.builders import by_state

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning", "ignore:Perfect separation")  # exact counts

AGES = range(60, 90)
OPTIONS = getattr(statsmodels.formula, "options", None)


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request):
    if OPTIONS is None:
        if request.param != "patsy":
            pytest.skip("This statsmodels has only patsy.")
        yield
        return
    before, OPTIONS.formula_engine = OPTIONS.formula_engine, request.param
    yield
    OPTIONS.formula_engine = before


def true_rate(age, is_male=False):
    return np.exp(-9 + 0.08 * np.asarray(age) + 0.3 * is_male)


def cells(starts=range(55, 95), width=1, coded=0.5):
    """The expected deaths in each band, whose `age` lies the share `coded` of the way through it."""
    frame = ms.grid(start=starts, sex=["F", "M"], grade=[1, 2, 3])
    deaths = 1000 * true_rate(frame["start"] + width / 2, frame["sex"] == "M")
    return frame.assign(age=frame["start"] + coded * width, years=1000.0, deaths=deaths)


def model(terms, data):
    return smf.glm(f"deaths ~ {terms}", data, family=sm.families.Poisson(), exposure=data["years"])


def rates_of(result, profile=None, ages=AGES):
    rates = ms.Rates.from_models({"alive -> dead": result}, profile, ages=ages, draws=0)
    return rates.to_frame()["estimate"].to_numpy()


@pytest.mark.parametrize(
    "term",
    [
        "I(age - age.mean())",
        "I(age / age.std())",
        "I(age - age.min())",
        "pd.cut(age, 4)",
        "age + I(grade > np.median(grade))",
        "age + I(grade - grade.mean())",
    ],
)
def test_terms_that_depend_on_the_other_rows_are_refused(term):
    result = model(term, cells()).fit()
    # Even for the ages of the data, at which some of these terms would happen to come out right.
    with pytest.raises(ms.ModelError, match="depends on the other rows"):
        rates_of(result, {"grade": 3} if "grade" in term else None, range(55, 95))


@pytest.mark.parametrize("term", ["age", "center(age)", "I(age - 70)", "bs(age, df=4)"])
def test_terms_that_remember_their_data_give_the_true_rates(engine, term):
    result = model(f"{term} + C(sex)", cells().assign(df=0)).fit()
    assert rates_of(result, {"sex": "M"}) == approx(true_rate(np.array(AGES) + 0.5, True))


@pytest.mark.parametrize(
    ("terms", "profile"),
    [("sex", {"sex": "male"}), ("I(sex == 'M')", {"sex": "male"}), ("C(grade)", {"grade": 4})],
)
def test_a_level_that_the_data_never_had_is_refused(engine, terms, profile):
    with pytest.raises(ms.ModelError, match="nobody with sex = 'male'|cannot predict"):
        rates_of(model(f"age + {terms}", cells()).fit(), profile)


@pytest.mark.parametrize("in_data", [object, "category"])
def test_categories_and_text_are_alike(engine, in_data):
    result = model("age + sex", cells().astype({"sex": in_data})).fit()
    for sex in (["M"], pd.Categorical(["M"], ["M", "X"])):
        assert rates_of(result, pd.DataFrame({"sex": sex})) == approx(true_rate(np.array(AGES) + 0.5, True))


def test_a_combination_of_levels_without_rows_warns():
    result = model("age + sex * C(grade)", cells().query("sex == 'F' or grade < 3")).fit()
    assert rates_of(result, {"sex": "M", "grade": 2}) == approx(true_rate(np.array(AGES) + 0.5, True))
    with pytest.warns(ms.MsltWarning, match="do not determine its rate"):
        rates_of(result, {"sex": "M", "grade": 3})


@pytest.mark.parametrize(("starts", "width"), [(range(55, 95, 5), 5), (range(100), 1), (range(0, 100, 10), 10)])
@pytest.mark.parametrize("coded", [0, 0.5])
def test_first_ages_and_middles_of_bands_give_the_true_rates(starts, width, coded):
    result = model("age + sex", cells(starts, width, coded)).fit()
    if (width, coded) == (10, 0.5):  # 5, 15, 25 might as well be first ages
        with pytest.warns(ms.MsltWarning, match="whole ages"):
            found = rates_of(result, {"sex": "F"})
    else:
        found = rates_of(result, {"sex": "F"})
    assert found == approx(true_rate(np.array(AGES) + 0.5))


def test_completed_years_warn_and_the_remedy_gives_the_true_rates():
    data = cells(coded=0)
    with pytest.warns(ms.MsltWarning, match="whole ages.*add half"):
        rates = ms.Rates.from_models({"alive -> dead": model("age", data).fit()}, ages=AGES, draws=0)
    assert "whole ages" in rates.life_table(closure="truncate").warnings[0]
    result = model("age + sex", data.assign(age=data["age"] + 0.5)).fit()
    assert rates_of(result, {"sex": "F"}) == approx(true_rate(np.array(AGES) + 0.5))


def test_steps_at_first_ages_stay_where_they_are():
    data = cells(range(55, 95, 5), 5, 0)
    by_band = rates_of(model("C(age) + sex", data).fit(), {"sex": "F"})
    assert by_band == approx(true_rate(np.array(AGES) // 5 * 5 + 2.5))
    stepped = model("I(age >= 70)", data.assign(deaths=np.where(data["age"] >= 70, 50.0, 10.0))).fit()
    assert rates_of(stepped) == approx(np.where(np.array(AGES) >= 70, 0.05, 0.01))
    # A table in other bands than the data's has the same years.
    table = ms.Rates.from_models({"alive -> dead": stepped}, ages=[62, 82], draws=0).life_table()
    years = by_state(table.expectancy(62), initial="alive")["total"]
    assert years == approx((1 - np.exp(-0.08)) / 0.01 + np.exp(-0.08) / 0.05)


def test_a_penalised_result_has_rates_but_no_intervals():
    result = model("age + sex", cells()).fit_regularized(alpha=1e-6, L1_wt=0)
    expected = result.predict(pd.DataFrame({"age": np.array(AGES) + 0.5, "sex": "F"}))
    assert rates_of(result, {"sex": "F"}) == approx(np.asarray(expected))
    with pytest.raises(ms.ModelError, match="no covariance.*draws=0"):
        ms.Rates.from_models({"alive -> dead": result}, {"sex": "F"}, ages=AGES)


def test_models_that_give_no_rates():
    from lifelines import CoxPHFitter

    data = cells().assign(died=1)
    with pytest.raises(ms.ModelError, match="lifelines"):
        rates_of(CoxPHFitter().fit(data[["age", "died", "grade"]], "age", "died"))
    risks = smf.glm("I(deaths / 2000) ~ age", data, family=sm.families.Binomial(sm.families.links.Log()))
    with pytest.warns(ms.MsltWarning, match="gives probabilities"):
        rates_of(risks.fit(start_params=[-9.5, 0.08], method="newton"))


def test_a_seed_without_draws_warns():
    with pytest.warns(ms.MsltWarning, match="`seed` has no effect"):
        ms.Rates.from_models({"alive -> dead": model("age", cells()).fit()}, ages=AGES, draws=0, seed=1)


KEYS = ["origin", "destination", "term"]
COEFFICIENTS = pd.DataFrame(
    [
        (*move, term, estimate)
        for move, level in {("well", "ill"): -3.0, ("well", "dead"): -4.0, ("ill", "dead"): -2.0}.items()
        for term, estimate in (("Intercept", level), ("I(age - 60)", 0.08))
    ],
    columns=[*KEYS, "estimate"],
)
LABELS = pd.MultiIndex.from_frame(COEFFICIENTS[KEYS])
COV = pd.DataFrame(np.diag([1e-2, 1e-5, 2e-2, 2e-5, 3e-2, 3e-5]), LABELS, LABELS)


def years(frame, cov=None, radix="well"):
    table = ms.Rates.from_coefficients(frame, ages=range(60, 111), cov=cov).life_table(radix)
    return table.expectancy(60).set_index(["initial", "state"]).sort_index()


def test_a_covariance_frame_is_read_by_its_labels():
    expected = years(COEFFICIENTS, COV.to_numpy())
    for frame, cov in ((COEFFICIENTS[::-1], COV), (COEFFICIENTS, COV.iloc[::-1, [2, 0, 1, 5, 4, 3]])):
        assert_frame_equal(years(frame, cov), expected, rtol=1e-6)
    by_term = COV.droplevel([0, 1]).droplevel([0, 1], axis=1)
    assert_frame_equal(years(COEFFICIENTS, by_term), expected)
    with pytest.raises(ms.DataError, match="not in the order"):
        years(COEFFICIENTS.sort_values("term"), by_term)
    one = COEFFICIENTS[2:4]
    assert_frame_equal(years(one, by_term.iloc[[3, 2], [3, 2]]), years(one, COV.to_numpy()[2:4, 2:4]))


def test_the_base_outcome_at_entry_does_not_depend_on_the_order_of_rows():
    more = [("ill", "frail", "Intercept", -2), ("frail", "dead", "Intercept", -1), ("(entry)", "ill", "Intercept", -1)]
    frame = pd.concat([COEFFICIENTS, pd.DataFrame(more, columns=COEFFICIENTS.columns)], ignore_index=True)
    expected = years(frame[:-1], radix={"well": 1 / (1 + np.exp(-1)), "ill": 1 / (1 + np.exp(1))})
    with pytest.warns(ms.MsltWarning, match="'well' is taken as their base outcome"):
        assert_frame_equal(years(frame[::-1], radix=None), expected)
    frame.loc[len(frame)] = ["(entry)", "frail", "Intercept", -np.inf]
    assert_frame_equal(years(frame, radix=None), expected)
    frame.loc[len(frame)] = ["(entry)", "well", "Intercept", 0.0]
    assert_frame_equal(years(frame, radix=None), expected)
