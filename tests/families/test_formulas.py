import numpy as np
import pytest
from pytest import approx

import msltreg as ms
from tests.cohorts import histories, spell_frame

SPELLS = spell_frame(300, 3).assign(male=lambda f: f["sex"] == "M", female=lambda f: f["sex"] == "F", one=1)
DATA = histories(SPELLS.assign(**{"my bmi": SPELLS["bmi"], "C": SPELLS["smoker"]}))


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').getcwd()",
        "I(open('x'))",
        "age.mean()",
        "I(age.__class__)",
        "I([x for x in age])",
        "I((lambda: age)())",
        "np.load('x')",
        "np.exp(age, out=age)",
        "I(age[0])",
        "I(f'{age}')",
        "I(*age)",
        "Q(age)",
    ],
)
def test_code_is_refused_before_anything_runs(formula):
    with pytest.raises(ms.ModelError, match="not allowed|cannot be read"):
        ms.Poisson(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(age^2)", "not a power"),
        ("age + age**2", r"Write I\(x\*\*2\)"),
        ("y ~ age", "leave out the left"),
        ("age +", "cannot be read"),
        ("", "A formula is text"),
        ("splin(age)", "Did you mean 'spline'"),
        ("age + male + female", "'female' is collinear with 'Intercept', 'male'"),
        ("age + bmi + I(2 * bmi)", "collinear with 'bmi'"),
        ("one", "same for everyone"),
        ("C(one)", "for everyone at risk"),
        ("np.log(smoker)", "undefined or infinite"),
        ("I(sex * 2)", "needs numbers"),
        ("I(sex == 'f')", "not one of the levels"),
        ("I(age + 9**9**9)", "undefined or infinite"),
        ("spline(smoker, df=3)", "not distinct"),
        ("spline(age, df=10000000)", "limit is 1,000"),
        ("*".join(f"I(bmi + {n})" for n in range(40)), "limit is 1,000"),
        ("C(sex, Treatment('X'))", "level among those at risk"),
        ("period", "needs calendar time"),
    ],
)
def test_faulty_formulas_name_the_cause(formula, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.MultistateModel(DATA, formula).fit()


def test_a_name_is_looked_up_only_among_the_columns():
    smoking = np.arange(3)  # noqa: F841
    with pytest.raises(ms.DataError, match="no column 'smoking'.*Did you mean 'smoker'"):
        ms.MultistateModel(DATA, "smoking")


def test_odd_column_names_and_letter_case():
    expected = ms.MultistateModel(DATA, "bmi + smoker + sex").fit().loglik
    assert ms.MultistateModel(DATA, "Q('my bmi') + C(C) + SEX").fit().loglik == approx(expected)
    assert ms.MultistateModel(
        DATA,
        {
            ("healthy", "ill"): "BMI + smoker + sex",
            "healthy -> dead": "bmi + smoker + sex",
            "ill": "bmi + smoker + sex",
        },
    ).fit().loglik == approx(expected)


def test_a_factor_of_ids_is_refused_before_its_matrix_is_built():
    data = histories(spell_frame(5000, 1).assign(person=lambda f: f["id"]))
    with pytest.raises(ms.ModelError, match=r"design columns.*'C\(person\)'"):
        ms.MultistateModel(data, "age + C(person)")


def test_a_profile_alone_gets_the_design_that_it_has_among_others():
    fit = ms.MultistateModel(DATA, "center(age) + standardize(bmi) + cr(bmi, df=3):smoker + sex").fit()
    alone, among = (
        fit.rates(p, ages=[70]).to_frame()
        for p in ({"bmi": 25, "smoker": 1, "sex": "M"}, ms.grid(bmi=[25, 31], smoker=[1, 0], sex=["M", "F"]))
    )
    assert list(alone["estimate"]) == approx(list(among["estimate"][:4]))


def test_a_b_spline_refuses_to_extrapolate():
    fit = ms.MultistateModel(DATA, "bs(age, df=4)").fit()
    assert fit.rates(ages=[70, 80]).to_frame()["estimate"].between(0.001, 1).all()
    with pytest.raises(ms.ModelError, match=r"outside the data.*use spline\(\)"):
        fit.rates(ages=[70, 110])
