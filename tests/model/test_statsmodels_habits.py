"""A fit as a statsmodels user meets it, and tables from regressions that were fitted elsewhere."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx

import msltreg as ms
from tests.builders import rows
from tests.cohorts import histories, panel, spell_frame, visit_frame

pytestmark = pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")

SPELLS = spell_frame(700, 1)
FORMULA = "age + smoker * sex"
PROFILES, AGES = ms.grid(smoker=[0, 1], sex=["F", "M"]), range(65, 111)
FIT = ms.MultistateModel(histories(SPELLS), FORMULA).fit()
NEW = pd.DataFrame({"age": [70.5, 81.5, 70.5], "smoker": [1, 0, 0], "sex": ["M", "F", "F"]}, index=[7, 3, 9])


def split_rows(transition):
    """The spells at risk, cut at each birthday, as a user would prepare them for statsmodels."""
    spells = SPELLS[SPELLS["origin"] == transition[0]]
    cut = spells.merge(pd.DataFrame({"year": range(40, 120)}), how="cross").query("year < stop and year + 1 > start")
    years = np.minimum(cut["stop"], cut["year"] + 1) - np.maximum(cut["start"], cut["year"])
    moves = (cut["destination"] == transition[1]) & (cut["stop"] <= cut["year"] + 1)
    return cut.assign(age=cut["year"] + 0.5, years=years, moves=moves.astype(int)).reset_index(drop=True)


def glm(transition, formula=FORMULA, **options):
    data = split_rows(transition)
    return smf.glm(f"moves ~ {formula}", data, family=sm.families.Poisson(), exposure=data["years"]).fit(
        tol=1e-12, **options
    )


GLMS = {transition: glm(transition) for transition in FIT.transitions}


def years(source, **options):
    return source.life_table(**options).expectancy(65)


@pytest.mark.parametrize("transition", FIT.transitions)
def test_the_habits_equal_statsmodels_on_split_rows(transition):
    theirs = GLMS[transition]
    names = theirs.params.index
    for name in "params", "bse", "pvalues":
        assert_allclose(getattr(FIT, name).loc[transition][names], getattr(theirs, name), rtol=1e-5, atol=1e-9)
    assert_allclose(FIT.conf_int(0.1).loc[transition].loc[names], theirs.conf_int(0.1), rtol=1e-5)
    assert_allclose(FIT.cov_params().loc[transition, transition].loc[names, names], theirs.cov_params(), rtol=1e-5)
    text = "smoker + smoker:sex[T.M], 10 * age = 0.5"
    ours, expected = FIT.t_test(text, transition), theirs.t_test(text)
    assert list(ours["term"]) == text.split(", ")
    assert_allclose(
        ours[["estimate", "se", "p"]].T, [expected.effect - [0, 0.5], expected.sd, expected.pvalue], rtol=1e-5
    )
    assert_allclose(ours.loc[0, ["lower", "upper"]].astype(float), np.exp(expected.conf_int()[0]), rtol=1e-5)
    predicted = rows(FIT.predict(NEW), origin=transition[0], destination=transition[1])
    assert list(predicted.index) == list(NEW.index)
    assert_allclose(
        predicted[["estimate", "se", "lower", "upper"]], theirs.get_prediction(NEW).summary_frame(), rtol=1e-5
    )
    assert_allclose(FIT.results(transition).predict(NEW), theirs.predict(NEW), rtol=1e-6)
    assert_allclose(FIT.results(transition).get_prediction(NEW).conf_int(), predicted[["lower", "upper"]], rtol=1e-5)


def test_a_combination_for_every_transition_and_a_mistyped_one():
    assert FIT.nobs == SPELLS["id"].nunique()
    assert_frame_equal(FIT.t_test("smoker"), rows(FIT.coefficients(), term="smoker").reset_index(drop=True))
    with pytest.raises(ms.ModelError, match=r"not a linear combination.*'smoker:sex\[T.M\]'"):
        FIT.t_test("smoker + smoker:sex", "healthy -> ill")


def test_predictions_by_duration():
    family = ms.Poisson("age + I(duration < 1)", duration_bands=[0, 1, 60])
    fit = ms.MultistateModel(
        histories(spell_frame(500, 2, ill_at_entry=0)),
        dict.fromkeys(FIT.transitions, "age") | {("ill", "dead"): family},
    ).fit()
    found = rows(
        fit.predict(pd.DataFrame({"age": [70.2, 70.9], "duration": [0.5, 3]})), origin="ill", destination="dead"
    )
    assert np.log(found["estimate"].iloc[0] / found["estimate"].iloc[1]) == approx(
        fit.params.iloc[-2:].filter(like="duration").iloc[0]
    )
    with pytest.raises(ms.DataError, match="duration"):
        fit.predict(pd.DataFrame({"age": [70]}))


def test_a_librarys_result_is_a_true_one_and_says_what_its_cells_are():
    result = FIT.results("healthy -> ill")
    assert isinstance(result, type(GLMS["healthy", "ill"]))
    assert "those of the cells" in str(result.summary())
    assert "those of the cells" in " ".join(str(result.summary2()).split())
    assert_allclose(result.predict(result.model.exog[:2]), np.exp(result.model.exog[:2] @ result.params))
    assert_allclose(pickle.loads(pickle.dumps(result)).predict(NEW), result.predict(NEW))
    with pytest.raises(ms.ModelError, match="Nobody with sex = 'X'"):
        result.predict(NEW.assign(sex="X"))


def test_cox_and_multinomial_results_predict_from_raw_columns():
    cox = ms.MultistateModel(histories(spell_frame(200, 1)), ms.Cox("bmi + C(smoker)", strata="sex")).fit()
    new = NEW.assign(bmi=27)
    risks = cox.results("healthy -> ill").predict_partial_hazard(new)
    assert risks[7] / risks[3] == approx(np.exp(cox.params["healthy", "ill", "C(smoker)[T.1]"]))
    assert cox.results("healthy -> ill").predict_survival_function(new).shape[1] == 3
    logit = ms.MultistateModel(panel(visit_frame(SPELLS, 1, jitter=0)), ms.Logit("age + sex", 2)).fit()
    new = NEW.assign(age=70)
    ours = rows(logit.predict(new), origin="healthy")["estimate"]
    assert_allclose(np.asarray(logit.results("healthy -> ill").predict(new))[:, 1:].ravel(), ours, rtol=1e-6)


def test_a_changed_library_is_refused(monkeypatch):
    from msltreg.estimation import statsmodels_results

    monkeypatch.setattr(statsmodels_results, "_set_errors", lambda inner, errors: None)
    with pytest.raises(ms.ModelError, match="statsmodels .* has changed"):
        ms.MultistateModel(histories(SPELLS), "age", weights="weight").fit().results("healthy -> ill")


def test_models_from_statsmodels_give_the_fits_table():
    models = {" -> ".join(transition): result for transition, result in GLMS.items()}
    found = years(ms.Rates.from_models(models, PROFILES, ages=AGES, draws=1000, seed=1), radix="healthy")
    expected = years(FIT.delta(), profiles=PROFILES, ages=AGES, radix="healthy")
    assert_allclose(found["estimate"], expected["estimate"], rtol=1e-7)
    assert np.median(found["se"] / expected["se"]) == approx(1, abs=0.1)


def test_a_gam_and_a_gee():
    from statsmodels.gam.api import BSplines, GLMGam

    data, poisson = split_rows(("healthy", "dead")), sm.families.Poisson()
    smoother = BSplines(data[["age"]], df=[5], degree=[3])
    gam = GLMGam.from_formula(
        "moves ~ smoker", data, smoother=smoother, alpha=1.0, family=poisson, offset=np.log(data["years"])
    ).fit()
    gee = smf.gee("moves ~ age + smoker", "id", data, family=poisson, exposure=data["years"]).fit()
    rates = ms.Rates.from_models(
        {"alive -> dead": gam, "alive -> gone": gee}, {"smoker": 1}, ages=[70, 71], seed=1
    ).to_frame()
    at = data.query("age == 70.5 and smoker == 1").index[0]
    expected = [result.fittedvalues[at] / data["years"][at] for result in (gam, gee)]
    assert_allclose(rows(rates, age=70)["estimate"], expected, rtol=1e-6)
    assert (rates["se"] > 0).all()
    with pytest.raises(ms.ModelError, match="cannot predict for these ages"):
        ms.Rates.from_models({"alive -> dead": gam}, {"smoker": 1}, ages=range(70, 130))


@pytest.mark.parametrize(
    ("models", "profile", "message"),
    [
        ({"a -> b": smf.ols("stop ~ smoker", SPELLS).fit()}, {"smoker": 1}, "log link"),
        ({"a -> b": GLMS["ill", "dead"]}, {"smoker": 1}, "needs 'sex'"),
        ({"a -> b": GLMS["ill", "dead"]}, {"smoker": 1, "sex": "F", "bmi": 2}, "No transition depends on 'bmi'"),
        ({"a": GLMS["ill", "dead"]}, {"smoker": 1, "sex": "F"}, "not a transition"),
    ],
)
def test_unusable_models(models, profile, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.Rates.from_models(models, profile, ages=AGES)


@pytest.mark.parametrize(
    ("hazards", "step"),
    [
        (FORMULA, None),
        ("spline(age, knots=[60, 75, 95]) + C(smoker) + I(age > 80):I(sex == 'M')", None),
        (ms.Logit("I(age - 70) + smoker + C(sex, Treatment('M'))", 1 / 12), 1 / 12),
    ],
)
def test_coefficients_give_the_fits_table_back(hazards, step):
    data = panel(visit_frame(SPELLS, 1)) if step else histories(SPELLS)
    fit = ms.MultistateModel(data, hazards, prevalence="age + smoker").fit()
    rates = ms.Rates.from_coefficients(fit.coefficients(), PROFILES, ages=AGES, step=step, cov=fit.cov_params())
    found, expected = years(rates), years(fit.delta(), profiles=PROFILES, ages=AGES)
    assert_frame_equal(found, expected, rtol=1e-5)


PUBLISHED = pd.DataFrame(
    {"origin": "alive", "destination": "dead", "term": ["_cons", "sex[T.M]"], "estimate": np.log([0.05, 2])}
)


def test_published_coefficients_in_closed_form():
    table = ms.Rates.from_coefficients(PUBLISHED, ms.grid(sex=["F", "M"]), ages=AGES).life_table()
    assert_allclose(rows(table.expectancy(65), initial="alive", state="total")["estimate"], [20, 10])
    assert "'F' is taken as the reference level of sex" in " ".join(table.assumptions)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (PUBLISHED, {"profiles": {"sex": "m"}}, "Check the spelling"),
        (PUBLISHED, {"profiles": ms.grid(sex=["F", "X"])}, "Only its reference level"),
        (PUBLISHED, {}, "needs 'sex'"),
        (PUBLISHED[1:], {"profiles": {"sex": "M"}}, "no 'Intercept'"),
        (PUBLISHED.assign(term=["_cons", "spline(age)[0]"]), {}, "knots or a mean"),
        (PUBLISHED.assign(term=["_cons", "sex"]), {"profiles": {"sex": "M"}}, "must name one"),
        (PUBLISHED.assign(estimate=[np.nan, 1]), {"profiles": {"sex": "M"}}, "no finite estimate"),
        (PUBLISHED[:1], {"cov": np.eye(2)}, "1 rows and columns"),
        (PUBLISHED, {"profiles": {"sex": "M"}, "cov": [[1, 2], [2, 1]]}, "no covariance"),
        (PUBLISHED[:1], {"step": 0.7}, "do not reach age"),
    ],
)
def test_unusable_coefficients(frame, options, message):
    with pytest.raises((ms.ModelError, ms.DataError), match=message):
        ms.Rates.from_coefficients(frame, ages=AGES, **options)
