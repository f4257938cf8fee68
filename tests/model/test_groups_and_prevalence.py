"""Separate fits by group, prevalence from every visit, and Sullivan's method on a fit."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx

import msltreg as ms
from tests.builders import rows
from tests.cohorts import histories, lives, panel, people, spell_frame, true_years, visit_frame

SPELLS = spell_frame(900, 1)
VISITS = visit_frame(SPELLS, 1)
PROFILES, AGES = ms.grid(smoker=[0, 1], sex=["F", "M"]), range(65, 91)
CROSSED = "(age + smoker) * sex"


def years(fit, profiles=PROFILES, **options):
    return fit.life_table(profiles, ages=AGES, closure="truncate", **options).expectancy(65)


@pytest.mark.parametrize(
    ("build", "separate", "crossed"),
    [
        (lambda: histories(SPELLS), "age + smoker", CROSSED),
        (lambda: histories(SPELLS), ms.Cox("smoker", bands=5), ms.Cox("smoker + smoker:sex", bands=5, strata="sex")),
        (lambda: panel(VISITS), "age + smoker", CROSSED),
        (lambda: panel(VISITS), ms.Logit("age + smoker"), ms.Logit(CROSSED)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(age bands|Cox)")
def test_by_equals_the_fully_interacted_model(build, separate, crossed, tmp_path):
    data = build()
    by = ms.MultistateModel(data, separate, by="sex", prevalence="age", weights="weight").fit()
    whole = ms.MultistateModel(data, crossed, prevalence="age * sex", weights="weight").fit()
    assert by.loglik == approx(whole.loglik)
    assert_frame_equal(years(by.delta()), years(whole.delta()), rtol=1e-5)
    by, whole = (fit.bootstrap(5, seed=1) for fit in (by, whole))
    assert_frame_equal(
        years(by, {"smoker": 1}, others="sample"), years(whole, {"smoker": 1}, others="sample"), rtol=1e-5
    )
    parts = [f.life_table(PROFILES, ages=AGES, closure="truncate").decompose({"sex": "F"}, 65) for f in (by, whole)]
    assert_frame_equal(*parts, rtol=1e-4, atol=1e-7)
    assert_frame_equal(*(fit.check_events().query("age < 85") for fit in (by, whole)), rtol=1e-5)
    by.save(tmp_path / "by.mslt")
    assert_frame_equal(years(ms.load(tmp_path / "by.mslt")), years(by))


def test_each_group_is_its_own_fit_with_its_own_knots_and_shared_terms():
    shared, formula = {"smoker": ["healthy -> dead", "ill -> dead"]}, "spline(age, df=2) + smoker"
    by = ms.MultistateModel(histories(SPELLS), formula, by="sex", shared=shared).fit()
    alone = ms.MultistateModel(histories(SPELLS[SPELLS["sex"] == "M"]), formula, shared=shared).fit()
    of_men = by.params.index.get_level_values("term").str.startswith("sex[M]:")
    assert_allclose([by.params[of_men], by.bse[of_men]], [alone.params, alone.bse], rtol=1e-6)
    assert "fitted separately by sex" in by.summary()
    tested = by.check_markov()
    assert_allclose(tested[tested["term"].str.startswith("sex[M]")]["ratio"], alone.check_markov()["ratio"], rtol=1e-5)


def test_the_coefficients_of_groups_give_their_tables_back():
    by = ms.MultistateModel(histories(SPELLS), "age + smoker", by="sex").fit()
    table = ms.Rates.from_coefficients(by.coefficients(), PROFILES, ages=AGES).life_table(closure="truncate")
    assert_allclose(table.expectancy(65)["estimate"], years(by)["estimate"])
    assert by.t_test("sex[M]:smoker - sex[F]:smoker", "healthy -> ill")["se"].item() > 0


def test_people_without_a_group_are_set_aside_and_counted():
    lacking = SPELLS.assign(sex=SPELLS["sex"].mask(SPELLS["id"] < 30))
    by = ms.MultistateModel(histories(lacking), "age", by="sex").fit()
    assert by.data_summary().people_set_aside == {"missing sex": 30}
    assert by.loglik == approx(ms.MultistateModel(histories(SPELLS[SPELLS["id"] >= 30]), "age * sex").fit().loglik)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ms.MultistateModel(histories(SPELLS), "age + sex", by="sex"), "In the group with sex=F.*everyone"),
        (lambda: ms.MultistateModel(histories(SPELLS), "1", by="age"), "advances"),
        (lambda: ms.MultistateModel(histories(SPELLS), "age", by="bmi"), "900 groups"),
        (lambda: ms.MultistateModel(histories(SPELLS.assign(old=SPELLS["start"] > 80)), "1", by="old"), "change 'old'"),
        (lambda: ms.MultistateModel(panel(VISITS), ms.Markov("1", misclassification=True), by="sex"), "misclassif"),
        (lambda: years(ms.MultistateModel(histories(SPELLS), "age", by="sex").fit(), None, others="mean"), "no mean"),
        (lambda: ms.MultistateModel(histories(SPELLS), "age").fit().sullivan(ages=AGES), "needs the prevalence"),
        (lambda: ms.Prevalence("age", at="exit"), "visits"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ms.ModelError, match=message):
        attempt()


def test_prevalence_from_every_visit_is_a_logit_clustered_by_person():
    fit = ms.MultistateModel(panel(VISITS), "age", prevalence=ms.Prevalence("age + smoker", at="visits")).fit()
    alive = VISITS[VISITS["state"] != "dead"].assign(ill=lambda visits: 1 * (visits["state"] == "ill"))
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": alive["id"], "use_correction": False}}
    expected = smf.glm("ill ~ age + smoker", alive, family=sm.families.Binomial()).fit(**errors)
    assert_allclose(
        rows(fit.coefficients(), origin="(entry)")[["estimate", "se"]].T, [expected.params, expected.bse], rtol=1e-5
    )


def test_prevalence_in_histories_is_the_share_of_the_years_lived():
    fit = ms.MultistateModel(histories(SPELLS), "age", prevalence=ms.Prevalence("1", at="visits")).fit()
    lived = (SPELLS["stop"] - SPELLS["start"]).groupby(SPELLS["origin"]).sum()
    assert np.exp(fit.params["(entry)", "ill", "Intercept"]) == approx(lived["ill"] / lived["healthy"])
    found = rows(fit.sullivan(ages=AGES, closure="truncate"), age=65).set_index("state")["estimate"]
    total = rows(years(fit, None), initial="all", state="total")["estimate"].item()
    assert found.to_dict() == approx({**(total * lived / lived.sum()), "total": total})


@pytest.mark.parametrize("imputed", [False, True])
def test_sullivan_equals_the_multistate_result_in_a_stationary_population(imputed):
    """Whole lives from 60 hold each age and state in the proportions of a stationary population."""
    rng = np.random.default_rng(2)
    data = histories(lives(people(4000, rng, ages=(60, 60.001)), rng, years=60, ill_at_entry=0))
    prevalence = ms.Prevalence("spline(age, knots=[60, 63, 68, 80, 95]) * smoker", at="visits")
    fit = ms.MultistateModel([data, data] if imputed else data, "age + smoker", prevalence=prevalence).fit().delta()
    sullivan = rows(fit.sullivan(ms.grid(smoker=[0, 1]), ages=range(60, 111)), age=60)
    table = pickle.loads(pickle.dumps(fit.life_table(ms.grid(smoker=[0, 1]), ages=range(60, 111))))
    multistate = rows(table.expectancy(60), initial="all")
    assert (np.abs(sullivan["estimate"].to_numpy() - multistate["estimate"]) < multistate["se"]).all()
    truth = np.concatenate([true_years({"smoker": smoker}, 60, 120) for smoker in (0, 1)])
    by_state = sullivan[sullivan["state"] != "total"]
    assert (np.abs(by_state["estimate"].to_numpy() - truth) < 3 * by_state["se"]).all()
