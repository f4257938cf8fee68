"""Coefficients know what they are from their design, whatever their columns and levels are called."""

from dataclasses import replace

import numpy as np
import pytest

import msltreg as ms
from msltreg.model.estimates.naming import row_name, term_names
from msltreg.model.saving.earlier_coefficients import with_coefficient_fields
from msltreg.wording.labels import worded
from tests.cohorts import histories, panel, spell_frame, visit_frame

SPELLS = spell_frame(900, 4)
SPELLS["x:y"] = np.array(["1", "2+", "a]b"])[np.digitize(SPELLS["bmi"], [25, 29])]
SPELLS["spline(age)"] = SPELLS["weight"]
SPELLS["noIntercept"] = SPELLS["bmi"]
SPELLS["sleep duration"] = SPELLS["id"] % 7 + 4.0
DATA = histories(SPELLS)


def fitted(hazards, **options):
    return ms.MultistateModel(DATA, hazards, **options).fit(engine="arrays")


def onset(fit):
    return [c for c in fit.description.coefficients.values() if c.transition == ("healthy", "ill")]


def test_each_coefficient_has_its_kind_and_the_levels_of_its_factors():
    found = onset(fitted("C(sex, Treatment('M')) * Q('x:y') + spline(age, df=2) + np.log(bmi) + C(smoker, Sum)"))
    female, two, other = ("sex", "F", "M"), ("x:y", "2+", "1"), ("x:y", "a]b", "1")
    assert [(c.kind, *((p.variable, p.level, p.reference) for p in c.parts)) for c in found] == [
        ("intercept",),
        ("level", female),
        ("level", two),
        ("level", other),
        ("contrast", ("smoker", None, None)),
        ("interaction", female, two),
        ("interaction", female, other),
        ("spline", ("age", 0, None)),
        ("spline", ("age", 1, None)),
        ("function", ("", None, None)),
    ]


def test_a_name_does_not_decide_whether_a_ratio_can_be_read():
    fit = fitted("Q('x:y') + Q('spline(age)') + noIntercept + spline(Q('sleep duration'), df=2)")
    assert fit.ratios()["is_readable"][:7].tolist() == [False, True, True, True, True, False, False]
    assert [row_name(c, onset(fit)) for c in onset(fit)] == [
        "Intercept",
        "x:y: 2+ vs 1",
        "x:y: a]b vs 1",
        "spline(age)",
        "noIntercept",
        "sleep duration, spline term 1",
        "sleep duration, spline term 2",
    ]
    assert " to " in next(line for line in fit.summary().splitlines() if "noIntercept  " in line)


def test_rows_take_labels_and_give_their_unit():
    plain, crossed = onset(fitted("age + sex")), onset(fitted("age * Q('x:y')"))
    labels = {"age": "Age in years", "sex": "Income", ("sex", "M"): "High income", ("sex", "F"): "Low income"}
    with worded(labels | {"x:y": "Grade"}):
        assert [row_name(c, plain) for c in plain[1:]] == ["High income vs low income", "Age, per year"]
        assert [row_name(c, crossed) for c in crossed[2:5]] == [
            "Grade: a]b vs 1, where Age in years is 0",
            "Age in years, where Grade is its reference",
            "Age in years × Grade: 2+",
        ]


def test_a_row_words_the_level_in_an_interaction_without_labels():
    found = fitted("age", by="sex", prevalence="age").description.coefficients.values()
    assert [row_name(c, found) for c in found if c.kind == "interaction"] == ["age × sex: M"]


def test_a_group_is_held_as_values():
    found = onset(fitted("age", by="x:y"))
    assert [(c.name, c.own_name, c.by) for c in found[-2:]] == [
        ("x:y[a]b]:Intercept", "Intercept", (("x:y", "a]b"),)),
        ("x:y[a]b]:age", "age", (("x:y", "a]b"),)),
    ]
    with worded({"x:y": "Grade"}):
        names = term_names(found, ["all"])
    assert (names["x:y[2+]:age"], names["x:y[a]b]:all"]) == ("Grade: 2+ × age", "Grade: a]b × all")


def test_awkward_names_are_read_back_from_a_table_of_coefficients():
    fit, profiles = fitted("Q('x:y') * age"), [{"x:y": level} for level in ("1", "2+", "a]b")]
    given = ms.Rates.from_coefficients(fit.coefficients(), profiles=profiles, ages=range(65, 70))
    expected = fit.rates(profiles, ages=range(65, 70))
    np.testing.assert_allclose(given.to_frame()["estimate"], expected.to_frame()["estimate"])


def misread():
    family = ms.Markov("1", misclassification=[("ill", "healthy")])
    return ms.MultistateModel(panel(visit_frame(spell_frame(150, 1), 1)), family).fit()


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: fitted("C(sex, Treatment('M')) * Q('x:y') + spline(age, df=2):sex + I(bmi > 30) + C(smoker, Sum)"),
        lambda: fitted("sex:Q('x:y') + Q('spline(age)') + spline(age, df=1)", prevalence="age + sex"),
        lambda: fitted(ms.Poisson("0 + sex + C(age // 10) + C(Q('sleep duration'), Poly)")),
        lambda: fitted(
            ms.Cox("Q('x:y') + bmi", penalty=3), by="sex", shared={"bmi": ["healthy -> dead", "ill -> dead"]}
        ),
        lambda: fitted(ms.Apportioned(overall="age + sex", ratios="smoker + sex", group="smoker")),
        misread,
    ],
)
def test_the_fields_of_an_earlier_file_are_those_that_the_design_gives(make):
    model = make()._fitted

    def by_name_only(c):
        return replace(c, penalty=max(c.penalty, default=0.0), parts=(), by=(), is_overall=False, is_misreading=False)

    earlier = {"coefficients": list(map(by_name_only, model.coefficients))}
    earlier["ties"] = [tuple(map(by_name_only, pair)) for pair in model.ties]
    assert with_coefficient_fields(vars(model) | earlier) == {"coefficients": model.coefficients, "ties": model.ties}
