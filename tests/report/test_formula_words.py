"""Formulas and expressions are worded from their syntax, so the signs within a name or a value mean nothing."""

import pytest

from msltreg.wording.formulas import condition, terms
from msltreg.wording.labels import worded


@pytest.mark.parametrize("name", ["sleep duration", "a+b", "x:y", "spline(age)", "a-b (c", "it's", 'the "é"'])
def test_any_name_is_one_variable(name):
    column = f"Q({name!r})"
    assert terms(f"age + {column}") == f"terms for attained age (linear) and {name}"
    assert terms(f"C({column}):sex") == f"a term for the interaction of {name} (categorical) and sex"
    assert (
        terms(f"spline({column}, knots=[1, 2.5])")
        == f"a term for {name} (natural cubic spline with knots at 1 and 2.5)"
    )
    with worded({name: "Sleep"}):
        assert terms(f"{column} * np.log(bmi)") == "a term for sleep and bmi (logarithm) with their interactions"
        assert condition(f"({column} >= 2) & (x == {name!r})") == f"(sleep ≥ 2) & (x = “{name}”)"


@pytest.mark.parametrize("formula", ["0 + sex", "sex - 1", "(a + b) * c", "(a + b) ** 2", "a / b"])
def test_a_formula_that_is_no_sum_of_terms_is_quoted(formula):
    assert terms(formula) == f"the linear predictor {formula}"


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("x in ['2+', 'a]b', 'c, d'] and not y", "x = “2+” or “a]b” or “c, d” and not y"),
        ("x not in [1, -2]", "x other than 1 or -2"),
        ("np.where(x != 'a == b', 2 * y ** 2, 0)", "np.where(x other than “a == b”, 2 × y ** 2, 0)"),
    ],
)
def test_values_in_a_condition_stay_as_they_are(code, words):
    assert condition(code) == words
