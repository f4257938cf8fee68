"""Ordinary names and NumPy values work as options, and slips are refused in words."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import msltreg as ms
from tests.cohorts import histories, panel, spell_frame, terms_of, visit_frame

SPELLS = spell_frame(300, 1).assign(stratum=lambda f: f["id"] % 3, psu=lambda f: f["id"] % 6)
DATA = histories(SPELLS)


def estimates(family, data=DATA):
    return ms.MultistateModel(data, family).fit(engine="arrays").coefficients()["estimate"]


@pytest.mark.parametrize("name", ["Treatment", "Sum", "Diff", "Poly", "Helmert", "C", "I", "Q", "log", "center"])
def test_a_column_may_be_named_like_a_function(name):
    data = histories(SPELLS.rename(columns={"smoker": name}))
    assert_allclose(estimates(name, data), estimates("smoker"))
    assert_allclose(estimates(f"C({name}, Sum)", data), estimates("C(smoker, Sum())"))


@pytest.mark.parametrize("name", ["exposure", "observed", "expected"])
def test_events_by_a_column_named_like_one_of_the_result(name):
    fit = ms.MultistateModel(histories(SPELLS.assign(**{name: SPELLS["sex"]})), "age").fit()
    assert_frame_equal(fit.check_events(by=name).rename(columns={f"by_{name}": "sex"}), fit.check_events(by="sex"))


def test_numpy_values_are_options():
    given = ms.Cox("smoker", strata=np.array(["sex"]), clock=np.str_("age"), bands=np.array(2), penalty=np.int64(1))
    assert given == ms.Cox("smoker", strata=["sex"], bands=2, penalty=1)
    assert ms.Poisson("age", pd.Series([0, 70, 120])) == ms.Poisson("age", [0, 70, 120])
    assert ms.Markov("age", misclassification=np.True_).misclassification is True


@pytest.mark.parametrize(
    "make",
    [
        lambda: "C(sex, levels=1)",
        lambda: "C(sex, levels=['F', 'F', 'M'])",
        lambda: "C(sex, Treatment(bmi))",
        lambda: "C(sex, Poly(1))",
        lambda: "C(spline(age))",
        lambda: "Intercept",
        lambda: ms.Poisson("age", bands=1e-9),
        lambda: ms.Poisson("age", bands=range(10**10)),
        lambda: ms.Poisson("age", bands=[[1, 2], [3]]),
        lambda: ms.Cox(clock="duration", duration_bands=1e300),
        lambda: ms.Cox(strata=1),
        lambda: ms.Logit("age", step=1e-12),
        lambda: ms.Markov("age", misclassification=1),
        lambda: ms.Apportioned("age + smoker", pd.NA),
        lambda: ms.Known(0.1, by=1),
    ],
)
def test_slips_are_refused(make):
    with pytest.raises(ms.ModelError):
        estimates(make())


@pytest.mark.parametrize("options", [{"survey": ms.Survey("stratum", "psu")}, {}], ids=["survey", "by person"])
@pytest.mark.parametrize("family", [ms.Poisson("smoker"), ms.Cox("smoker"), ms.Logit("smoker", 2)], ids=str)
def test_a_library_result_agrees_with_the_coefficients(family, options, capsys):
    data = panel(visit_frame(SPELLS, 1, jitter=0)) if isinstance(family, ms.Logit) else DATA
    fit = ms.MultistateModel(data, family, **options).fit(cov=None if options else "person")
    result, ours = fit.results("healthy -> dead"), terms_of(fit, "healthy -> dead").loc["smoker"]
    if isinstance(family, ms.Cox):
        theirs = result.summary.loc["smoker", ["p", "exp(coef) lower 95%", "exp(coef) upper 95%"]]
        result.print_summary(style="ascii")
    else:
        theirs = [np.ravel(result.pvalues)[-1], *np.exp(np.asarray(result.conf_int())[-1])]
        print(result.summary())
    assert_allclose(theirs, ours[["p", "lower", "upper"]].astype(float), rtol=1e-6)
    assert ("design-based" if options else "by person") in capsys.readouterr().out


def test_check_markov_keeps_shared_effects_and_penalties():
    """The same model by hand: stays in the first state have no known start, and only help to estimate the slope."""
    spells = spell_frame(1500, 2, ill_at_entry=0)
    data = histories(spells[spells.groupby("id").cumcount() < 2].replace({"destination": {"healthy": None}}))
    plain, shared = ms.Poisson("age + smoker", penalty=5), {"age": ["healthy -> dead", "ill -> dead"]}
    edges = [0, 0.25, 0.5, 1, 2, 4, 8, 16]
    longer = ms.Poisson("age + smoker + np.log2(duration)", duration_bands=edges, penalty=5)
    by_hand = ms.MultistateModel(data, {"healthy": plain, "ill": longer}, shared=shared).fit().coefficients()
    check = ms.MultistateModel(data, plain, shared=shared).fit().check_markov()
    assert_allclose(check[["ratio", "p"]], by_hand.query("term == 'np.log2(duration)'")[["ratio", "p"]], rtol=1e-6)
