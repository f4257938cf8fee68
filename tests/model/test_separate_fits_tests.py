"""A fit with `by` is tested against the pooled model as its written-out interactions are."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msltreg as ms
from tests.cohorts import histories, panel, spell_frame, visit_frame

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

SPELLS = spell_frame(500, 8).assign(school=lambda f: np.array(["low", "middle", "high"])[f["id"] % 3])
DATA, VISITS = histories(SPELLS), panel(visit_frame(SPELLS, 1))
DEATHS = ["healthy -> dead", "ill -> dead"]


def fitted(data, hazards, **options):
    return ms.MultistateModel(data, hazards, **options).fit(engine="arrays")


def assert_same_tests(apart, written, pooled):
    assert_allclose(apart.lr_test(pooled), written.lr_test(pooled), rtol=1e-4)
    assert_allclose(apart.wald_test(pooled), written.wald_test(pooled), rtol=1e-4)


@pytest.mark.parametrize(
    ("data", "family", "own", "pooled"),
    [
        (DATA, ms.Poisson, "age + smoker", "age * sex + smoker"),
        (DATA, ms.Poisson, "age + school", "age + school"),
        (DATA, ms.Poisson, "spline(age, df=3) + center(bmi)", "spline(age, df=3) + center(bmi) + sex"),
        (DATA, ms.Poisson, "age + smoker", "1"),
        (VISITS, ms.Markov, "age + smoker", "age + smoker + sex"),
        (VISITS, ms.Logit, "age", "age + sex"),
    ],
)
def test_each_family_gives_the_statistics_of_the_interactions(data, family, own, pooled):
    apart, written = fitted(data, family(own), by="sex"), fitted(data, family(f"({own}) * sex"))
    assert_same_tests(apart, written, fitted(data, family(pooled)))


def test_effects_that_the_pooled_model_shares_are_tested_too():
    pooled = fitted(DATA, "age + smoker + sex", shared={"smoker": DEATHS})
    assert_same_tests(fitted(DATA, "age + smoker", by="sex"), fitted(DATA, "(age + smoker) * sex"), pooled)


def test_separate_cox_fits_contain_only_a_model_with_their_baselines():
    apart = fitted(DATA, ms.Cox("smoker"), by="sex")
    written = fitted(DATA, ms.Cox("smoker + I(smoker * (sex == 'M'))", strata="sex"))
    assert_same_tests(apart, written, fitted(DATA, ms.Cox("smoker", strata="sex")))
    for test in (apart.lr_test, apart.wald_test):
        with pytest.raises(ms.ModelError, match=r"strata=\['sex'\]"):
            test(fitted(DATA, ms.Cox("smoker")))


def test_groups_that_divide_the_default_bands_differently_are_tested_on_the_pooled_ones():
    rng, n = np.random.default_rng(0), 1500
    sex = rng.choice(["F", "M"], n)
    life = 0.001 + 4 * rng.weibull(np.where(sex == "M", 0.4, 1), n)
    frame = pd.DataFrame({"entry": 0, "exit": np.minimum(life, 5), "died": life < 5, "sex": sex})
    data = ms.Histories.from_onsets(frame, entry="entry", exit="exit", died="died", onsets={})
    apart, written = fitted(data, "np.log(age)", by="sex"), fitted(data, "np.log(age) * sex")
    assert abs(apart.loglik - written.loglik) > 0.1
    assert_same_tests(apart, written, fitted(data, "np.log(age) + sex"))


def test_a_wald_test_holds_with_weights_and_for_saved_fits(tmp_path):
    fits = [fitted(DATA, "age + smoker", weights="weight", by=by) for by in ("sex", None)]
    expected = fitted(DATA, "(age + smoker) * sex", weights="weight").wald_test(fits[1])
    for number, fit in enumerate(fits):
        fit.save(tmp_path / f"{number}.mslt")
    assert_allclose(ms.load(tmp_path / "0.mslt").wald_test(ms.load(tmp_path / "1.mslt")), expected, rtol=1e-5)


def test_a_pooled_model_that_is_no_special_case_is_not_passed_in_silence():
    apart = fitted(DATA, "age + smoker", by="sex")
    with pytest.raises(ms.ModelError, match="different bands"):
        apart.lr_test(fitted(DATA, ms.Poisson("age", bands=2)))
    with pytest.warns(ms.MsltWarning, match=r"terms that the larger lacks \('bmi'\)"):
        apart.lr_test(fitted(DATA, "age + bmi"))
    with pytest.raises(ms.ModelError, match="only terms that this one has"):
        apart.wald_test(fitted(DATA, "age + bmi"))
