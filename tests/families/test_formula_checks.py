"""Formulas read tests as `derive` does, wherever they are given."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from tests.cohorts import histories, panel, spell_frame, visit_frame

SPELLS = spell_frame(300, 4).assign(
    a=lambda f: f["id"] % 2,
    b=lambda f: f["id"] // 2 % 2,
    code=lambda f: 1 + f["id"] % 3,
    school=lambda f: pd.Categorical.from_codes(f["id"] % 3, ["low", "middle", "high"], ordered=True),
)
DATA = histories(SPELLS)


def loglik(formula, **columns):
    return ms.MultistateModel(histories(SPELLS.assign(**columns)), formula).fit(engine="arrays").loglik


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(a == 1 | b == 1)", "bind before the comparisons"),
        ("a == 1 & b == 1", "bind before the comparisons"),
        ("I(a == 0 | b)", "bind before the comparisons"),
        ("I(a | b == 0)", "bind before the comparisons"),
        ("np.where(bmi > 30 & a == 1, 1, 0)", "bind before the comparisons"),
        ("I(a & code)", "only 0 and 1 count"),
        ("I(~code == 1)", "only 0 and 1 count"),
        ("I((a == 'yes') | (b == 1))", "'yes' is not one of the levels 0, 1"),
        ("I((sex == 1) | (b == 1))", "1 is not one of the levels"),
        ("I((sex == a) | (b == 1))", "compares text with numbers"),
        ("I(sex > 0)", "needs numbers"),
        ("np.isin(school, ['low', 'Middle'])", "Did you mean 'middle'"),
        ("I(school in ['low', 'Middle'])", "Did you mean 'middle'"),
        ("I((bmi != None) & (a == 1))", "nothing equals a missing value"),
        ("I(np.log(bmi - 25) > 1)", "undefined"),
        ("I(a / b > 0.5)", "undefined"),
        ("np.where(np.sqrt(bmi - 25) > 1, 'high', 'low')", "undefined"),
        ("C(np.digitize(np.log(bmi - 25), [1]))", "undefined"),
        ("I(bmi / a)", "division by 0"),
        ("np.maximum(a, b, smoker)", "does not take 3 arguments"),
        (f"I({'+'.join(['bmi'] * 900)})", "too long"),
        (f"I({'~' * 600}a)", "too long"),
    ],
    ids=lambda text: text[:40],
)
def test_an_expression_that_does_not_mean_what_it_seems_is_refused(formula, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.MultistateModel(DATA, formula)


@pytest.mark.parametrize(
    ("formula", "meant"),
    [
        ("I(a == 1 or b == 1)", SPELLS["a"] | SPELLS["b"]),
        ("I((a == 1) | (b == 1))", SPELLS["a"] | SPELLS["b"]),
        ("I((a | b) == 0)", SPELLS["a"] | SPELLS["b"]),
        ("I((a == 1) & b == 1)", SPELLS["a"] & SPELLS["b"]),
        ("I(not a and sex == 'F')", (SPELLS["a"] == 0) & (SPELLS["sex"] == "F")),
        ("I(code not in [1, 3])", SPELLS["code"] == 2),
        ("I(25 <= bmi < 30)", SPELLS["bmi"].between(25, 30)),
        ("np.where(a, np.log(a * bmi), 0)", SPELLS["a"] * np.log(SPELLS["bmi"])),
        ("I(b == 1 and a / b > 0.5)", SPELLS["a"] & SPELLS["b"]),
        (f"I({'+'.join(['bmi'] * 200)})", SPELLS["bmi"]),
    ],
    ids=lambda text: text[:40] if isinstance(text, str) else "",
)
def test_a_sound_expression_fits_as_the_column_that_it_describes(formula, meant):
    assert loglik(formula) == approx(loglik("meant", meant=1.0 * meant))


def test_every_place_that_takes_a_formula_checks_it():
    misleading, visits = "I(a == 1 | b == 1)", panel(visit_frame(SPELLS, 1))
    published = pd.DataFrame(
        {"origin": "well", "destination": "dead", "term": ["Intercept", misleading], "estimate": -1}
    )
    for call in (
        lambda: ms.MultistateModel(DATA, ms.Cox(misleading)),
        lambda: ms.MultistateModel(DATA, "1", prevalence=misleading),
        lambda: ms.MultistateModel(visits, ms.Markov(misleading)),
        lambda: ms.MultistateModel(visits, ms.Logit(misleading)),
        lambda: ms.Rates.from_coefficients(published, {"a": 0, "b": 1}, ages=[60, 70]),
    ):
        with pytest.raises(ms.ModelError, match="bind before the comparisons"):
            call()


def test_published_coefficients_compare_ordered_levels_by_their_rank():
    def rates(term):
        published = pd.DataFrame({"origin": "well", "destination": "dead", "term": ["Intercept", term], "estimate": -1})
        return ms.Rates.from_coefficients(published, SPELLS[["school"]].drop_duplicates(), ages=[60]).to_frame()

    assert np.log(rates("I(school >= 'middle')")["estimate"].to_numpy()) == approx([-1, -2, -2])
    with pytest.raises(ms.ModelError, match="'lowest' is not among"):
        rates("I(school > 'lowest')")


def test_a_saved_fit_predicts_from_words_and_levels(tmp_path):
    fit = ms.MultistateModel(DATA, "I(school != 'low' and sex in ['F'])").fit(engine="arrays")
    fit.save(tmp_path / "fit.mslt")
    profiles = pd.DataFrame({"school": ["low", "middle", "high"], "sex": "F", "age": 70})
    rates = ms.load(tmp_path / "fit.mslt").predict(profiles)["estimate"].to_numpy().reshape(3, -1)
    assert rates[1] == approx(rates[2])
    assert rates[1] / rates[0] == approx(fit.coefficients()["ratio"].to_numpy()[1::2])


@pytest.mark.parametrize("term", ["I(code in [1, 2] and (a == 1 or b == 1))", "I(code not in [1] or (a & b) == 1)"])
def test_coefficients_are_named_with_spaces_around_words(term):
    names = ms.MultistateModel(DATA, f"age + {term}").fit().coefficients()["term"]
    assert f"{term.replace('(a & b)', 'a & b')}[T.True]" in set(names)
