import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import msltreg as ms
from tests.builders import rows, value
from tests.cohorts import histories, panel, spell_frame, split_rows, visit_frame, years
from tests.expected_warnings import only_warnings

pytestmark = only_warnings("weightless_state")

SPELLS = spell_frame(600, 11)
DATA = histories(SPELLS)
WAVES = DATA.to_panel(4)


def fitted(hazards="age + smoker", data=DATA, **options):
    return ms.MultistateModel(data, hazards, **options).fit(engine="arrays")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted(data=SPELLS), "needs Histories, a Panel or Counts, not DataFrame"),
        (lambda: fitted({"dead -> ill": "1"}), "absorbing"),
        (lambda: fitted({"healthy": "1", "healthy -> ill": "age"}), "twice"),
        (lambda: fitted({"healthy -> ill": "1"}), "does not allow"),
        (lambda: fitted({"healthy -> ill": "1"}, transitions=DATA.transitions), "disagree"),
        (lambda: fitted(ms.Cox), "A hazard is a formula"),
        (lambda: fitted(ms.Markov("1")), "to_panel"),
        (lambda: fitted(ms.Logit("1")), "to_panel"),
        (lambda: fitted(ms.Poisson("age", bands=[70, 80])), "no time is left out"),
        (lambda: fitted(ms.Poisson("age", bands=1e-6)), "age bands, and the limit"),
        (lambda: fitted(weights="wieght"), "Did you mean 'weight'"),
        (lambda: fitted(data=histories(SPELLS.assign(weight=-1)), weights="weight"), "negative"),
        (lambda: fitted(shared={"sex": ["healthy -> dead", "ill -> dead"]}), "no term 'sex' to share"),
        (lambda: fitted("spline(age)", shared={"spline(age)": ["healthy -> dead", "ill -> dead"]}), "own knots"),
        (lambda: ms.MultistateModel(DATA, "1", weights="weight").fit(cov="model"), "do not hold"),
        (lambda: ms.MultistateModel(DATA, ms.Poisson("sex", penalty=1)).fit(engine="library"), "has a penalty"),
        (lambda: ms.MultistateModel(DATA.to_panel(2), "1").fit(engine="library"), "neither statsmodels nor"),
        (lambda: fitted().bootstrap(10**9), "limit is 100,000"),
        (lambda: fitted().bootstrap(1), "at least 2"),
        (lambda: fitted().bootstrap(10, method="normal"), "must be one of"),
        (lambda: fitted().rates({"smoker": 1}, ages=[80, 70]), "must rise"),
        (lambda: fitted().rates({"smoker": 1}, ages=[70, 700]), "beyond any meaning"),
        (lambda: fitted(ms.Logit("1", 2), DATA.to_panel(2)).rates(ages=range(60, 70)), "whole steps apart"),
        (lambda: fitted("age").lr_test(fitted()), "not a special case"),
        (lambda: fitted().lr_test(fitted(ms.Cox())), "different families"),
        (lambda: fitted(weights="weight").lr_test(fitted("age", weights="weight")), "Use wald_test"),
        (lambda: fitted().lr_test(fitted(ms.Poisson("age", 10))), "different bands"),
        (lambda: fitted(data=WAVES).lr_test(fitted(ms.Markov("age", None), WAVES)), "different bands"),
        (lambda: fitted(ms.Poisson("0 + sex", penalty=1)), "Without an intercept"),
        (lambda: fitted(survey=ms.Survey(psu="sex")).wald_test("smoker"), "cannot test 4 restrictions"),
        (
            lambda: fitted(
                "g",
                histories(SPELLS.assign(g=SPELLS["origin"].where(SPELLS["id"] % 2 == 0, "z"))),
                shared={"g": ["healthy -> dead", "ill -> dead"]},
            ),
            "own knots, scale or levels",
        ),
        (lambda: fitted("age").life_table(ages=70), r"Write ages=range\(70, 111\)"),
        (lambda: fitted(ms.Apportioned("age + smoker", "smoker")).aic, "same events twice"),
        (lambda: fitted(ms.Apportioned("age + smoker", "smoker")).results("ill -> dead"), "Several regressions"),
        (lambda: ms.Apportioned(ms.Cox("smoker", tail_from=80), "smoker"), "leave out `tail_from`"),
        (lambda: fitted(ms.Poisson("age", penalty=1)), "has none"),
        (lambda: fitted().rates({"smoker": 1}, ages=[70], others=SPELLS, others_weights="n"), "no column 'n'"),
        (lambda: fitted().wald_test("sex"), "No transition has the term"),
        (lambda: ms.Apportioned("age + smoker * sex", "smoker"), "no interaction"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ms.ModelError, ms.DataError), match=message):
        call()


def test_wald_test_of_terms_or_of_a_smaller_fit():
    fit = fitted()
    z = rows(fit.coefficients(), term="smoker").eval("estimate / se")
    expected = [np.sum(z**2), 4, stats.chi2.sf(np.sum(z**2), 4)]
    assert_allclose(pd.concat([fit.wald_test("smoker"), fit.wald_test(fitted("age"))]), [expected] * 2)


def test_weights_of_zero_equal_leaving_people_out():
    starts_ill = SPELLS.groupby("id")["origin"].transform("first") == "ill"
    zeroed, dropped = (
        fitted(data=histories(SPELLS.assign(w=starts_ill)), weights="w"),
        fitted(data=histories(SPELLS[starts_ill])),
    )
    tables = [
        fit.life_table({"smoker": 1}, ages=[65, 90], closure="truncate").expectancy(65) for fit in (zeroed, dropped)
    ]
    assert_allclose(*(rows(table, initial="all").sort_values("state")["estimate"] for table in tables))
    assert zeroed.data_summary().people_set_aside == {"a weight of 0": 600 - dropped.data_summary().people}


def test_coarser_age_groups_are_a_special_case_of_finer_ones():
    fine, coarse = (fitted(ms.Poisson("C(age)", edges)) for edges in ([60, 70, 80, 100], [60, 80, 100]))
    assert value(fine.lr_test(coarse), "df") == 4


def test_known_rates_from_a_national_table():
    national = ms.grid(sex=["F", "M"], age=[0, 70, 80]).assign(qx=[0.1, 0.2, 0.5, 0.2, 0.4, 0.6])
    fit = fitted({"healthy": "1", "ill -> healthy": "1", "ill -> dead": ms.Known(national, probability="qx", by="sex")})
    rates = rows(fit.delta().rates({"sex": "M"}, ages=[75, 95]).to_frame(), origin="ill", destination="dead")
    assert list(rates["estimate"].iloc[[0, -1]]) == approx([-np.log(0.6) / 10, -np.log(0.4) / 10])
    assert not rates["se"].any()


def test_rubins_rules():
    rng = np.random.default_rng(0)
    flips = [rng.random(600)[SPELLS["id"]] < 0.2 for _ in range(4)]
    sets = [histories(SPELLS.assign(smoker=SPELLS["smoker"] ^ flip, bmi=SPELLS["bmi"] + flip)) for flip in flips]
    pooled, each = fitted(data=sets).delta(), [fitted(data=data).delta() for data in sets]
    for read in (lambda fit: fit.coefficients(), lambda fit: years(fit, {"smoker": 1})):
        estimates, errors = (np.array([read(fit)[column] for fit in each]) for column in ("estimate", "se"))
        between = 1.25 * estimates.var(axis=0, ddof=1)
        total = (errors**2).mean(axis=0) + between
        assert_allclose(read(pooled)[["estimate", "se"]].T, [estimates.mean(axis=0), np.sqrt(total)])
    found = years(pooled, {"smoker": 1})
    assert_allclose(found["upper"] - found["estimate"], stats.t.ppf(0.975, 3 * (total / between) ** 2) * np.sqrt(total))
    standardised = [years(fit, None, others="sample")["estimate"] for fit in (pooled, *each)]
    assert_allclose(standardised[0], np.mean(standardised[1:], axis=0))
    single = fitted({"healthy": "1", "ill -> healthy": "1", "ill -> dead": "smoker"}, sets)
    term = rows(single.coefficients(), term="smoker")
    assert_allclose(
        single.wald_test("smoker")[["statistic", "p"]], [[(value(term) / value(term, "se")) ** 2, value(term, "p")]]
    )
    knots = [[c.constants for c in own.coefficients] for own in fitted("spline(bmi, df=2)", sets)._fitted_models]
    assert all(own == knots[0] for own in knots)
    resampled = years(fitted(data=sets).bootstrap(150, seed=1), {"smoker": 1})
    assert_allclose(resampled["se"], found["se"], rtol=0.12)


@pytest.mark.parametrize("ratios", ["age + smoker + bmi", ms.Cox("smoker + bmi")])
def test_apportioned_rates_follow_the_recipe(ratios):
    fit = fitted(ms.Apportioned(ratios, "smoker", overall="age + sex", bands=10))
    ratio = value(fitted(ratios).coefficients(), "ratio", destination="ill", term="smoker")
    overall = value(fitted("age + sex").rates({"sex": "M"}, ages=[73]).to_frame(), destination="ill")
    at_risk = split_rows(SPELLS).query("origin == 'healthy' and sex == 'M' and 70 < age < 80")
    mean = np.average(ratio ** at_risk["smoker"], weights=at_risk["exposure"])
    found = rows(fit.rates(ms.grid(sex="M", smoker=[0, 1]), ages=[73]).to_frame(), destination="ill")["estimate"]
    assert list(found) == approx([overall / mean, overall * ratio / mean])


def test_published_ratios():
    move = {"origin": "alive", "destination": "dead"}
    rates = pd.DataFrame({"age": [50, 60], "rate": [0.02, 0.05], **move})
    ratios = pd.DataFrame({"group": ["never", "smoker"], "ratio": [1, 2], **move})
    shares = pd.DataFrame({"group": ["never", "smoker"] * 2, "age": [50, 50, 60, 60], "share": [0.5, 0.5, 0.75, 0.25]})
    exact = ms.Rates.from_hazard_ratios(rates, ratios, shares).to_frame()
    assert list(exact["estimate"]) == approx([0.02 / 1.5, 0.05 / 1.25, 0.04 / 1.5, 0.1 / 1.25])
    assert exact["se"].isna().all()
    uncertain = ms.Rates.from_hazard_ratios(rates, ratios.assign(lower=[None, 1.6], upper=[None, 2.5]), shares, seed=1)
    lives = rows(
        uncertain.life_table().contrast({"group": "smoker"}, kind="ratio").expectancy(60), initial="all", state="total"
    )
    assert_allclose(lives[["estimate", "lower", "upper"]], [[2, 1.6, 2.5]], rtol=0.015)
    vague = ms.Rates.from_hazard_ratios(
        rates, ratios, shares.assign(lower=shares["share"] - 0.05, upper=shares["share"] + 0.05), seed=1
    )
    assert value(vague.to_frame(), "se", group="never", age=50) == approx(0.02 / 1.5**2 * 0.05 / 1.96, rel=0.05)
    with pytest.raises(ms.DataError, match="reference group included"):
        ms.Rates.from_hazard_ratios(rates, ratios[1:], shares)


def test_the_checks_find_a_wrong_model():
    flat = fitted("1")
    events = rows(flat.check_events([60, 85, 110]), origin="ill", destination="dead", age=85)
    assert value(events, "observed") > 1.3 * value(events, "expected")
    oldest = rows(flat.check_prevalence(10), state="ill", age=90)
    assert value(oldest, "observed") > value(oldest, "expected") + 0.08
    # Two kinds of people who recover at different speeds make the ill look less and less likely to.
    kinds = [
        {("healthy", "ill"): (0.2, 0.01, {}), ("ill", "healthy"): (rate, 0.01, {}), ("ill", "dead"): (0.03, 0.01, {})}
        for rate in (0.02, 0.8)
    ]
    spells = pd.concat(
        spell_frame(500, n, truth=truth).assign(id=lambda f, n=n: f["id"] + 999 * n) for n, truth in enumerate(kinds)
    )
    assert value(fitted("1", histories(spells)).check_markov(), "upper", destination="healthy") < 1
    in_waves = fitted("1", panel(visit_frame(spells, 1)), transitions=list(kinds[0])).check_markov()
    assert value(in_waves, "lower", destination="healthy") > 1


def test_importing_the_package_loads_no_heavy_library():
    heavy = "{'statsmodels', 'lifelines', 'matplotlib', 'scipy', 'patsy', 'joblib', 'jinja2', 'click'}"
    code = f"import sys, msltreg; print({heavy} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()
        == "set()"
    )
