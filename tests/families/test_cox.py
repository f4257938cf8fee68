import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import msltreg as ms
from msltreg.families.cox.partial import NestedSums, RunningSums
from tests.builders import rows, value
from tests.cohorts import TRUTH, histories, spell_frame
from tests.expected_warnings import COX_TAIL, UNKNOWN_DURATION, only_warnings
from tests.r import run_r

pytestmark = only_warnings(COX_TAIL, UNKNOWN_DURATION, "cox_baseline_before_data")

SPELLS = spell_frame(350, 4).assign(start=lambda f: f["start"].round(1), stop=lambda f: f["stop"].round(1))
SPELLS = SPELLS[
    SPELLS.groupby("id")["stop"].transform("size").eq(1)
    | (SPELLS["stop"] > SPELLS["start"]).groupby(SPELLS["id"]).transform("all")
]
SPELLS = SPELLS[SPELLS["stop"] > SPELLS["start"]]  # tenths of a year, so there are many ties
ONSET = {"origin": "healthy", "destination": "ill"}
AT_RISK = rows(SPELLS, origin="healthy").assign(event=lambda f: (f["destination"] == "ill").astype(int))


def test_delayed_entry_by_hand():
    spells = pd.DataFrame({"id": range(4), "start": [50, 50, 70, 70], "stop": [55, 72, 80, 80], "origin": "a"})
    fit = ms.MultistateModel(histories(spells.assign(destination=["dead", None, None, None])), ms.Cox()).fit()
    rates = fit.delta().rates(ages=range(50, 80)).to_frame().set_index("age")
    assert rates["estimate"].sum() == value(rates.loc[[54]]) == 0.5
    assert rates.loc[54, "se"] == approx(0.5)  # Nelson-Aalen: √(1 / 2²)
    assert not fit.bootstrap(30, seed=1).failed_replicates


@pytest.mark.parametrize("weights", [None, "weight"])
def test_ties_strata_and_weights_against_coxph(weights, tmp_path):
    r = run_r(
        f"""library(survival)
        d$w <- {"d$weight" if weights else 1}
        fit <- coxph(Surv(start, stop, event) ~ smoker + bmi + strata(sex), d, weights = w, cluster = id, eps = 1e-11)
        curve <- summary(survfit(fit, data.frame(smoker = 1, bmi = 25, sex = "M"), ctype = 1), times = c(65, 85))
        list(coef = coef(fit), se = sqrt(diag(vcov(fit))), rise = diff(curve$cumhaz))""",
        tmp_path,
        d=AT_RISK,
    )
    fit = ms.MultistateModel(histories(SPELLS), ms.Cox("smoker + bmi", strata="sex"), weights=weights).fit(
        cov="person", engine="arrays"
    )
    assert_allclose(rows(fit.coefficients(), **ONSET)[["estimate", "se"]].T, [r["coef"], r["se"]], rtol=1e-6)
    profile = {"smoker": 1, "bmi": 25, "sex": "M"}
    assert rows(fit.rates(profile, ages=[65, 84]).to_frame(), **ONSET)["estimate"].sum() == approx(r["rise"], rel=1e-6)
    lifelines = fit.results("healthy -> ill")
    assert np.diff(lifelines.predict_cumulative_hazard(pd.DataFrame([profile]), times=[65, 85]).iloc[:, 0])[
        0
    ] == approx(r["rise"], rel=1e-6)
    assert_allclose(lifelines.summary["se(coef)"], r["se"], rtol=1e-6)
    assert np.isnan(lifelines.concordance_index_)


def test_baseline_error_and_proportional_hazards_against_r(tmp_path):
    r = run_r(
        """library(survival)
        fit <- coxph(Surv(start, stop, event) ~ smoker + bmi, d, control = coxph.control(eps = 1e-11))
        curve <- survfit(fit, data.frame(smoker = 1, bmi = 25), ctype = 1)
        at <- max(which(curve$time <= 80))
        list(cumulative = curve$cumhaz[at], se = curve$std.err[at],
             identity = cox.zph(fit, "identity")$table[, 1], log = cox.zph(fit, "log")$table[, 1])""",
        tmp_path,
        d=AT_RISK,
    )
    fit = ms.MultistateModel(histories(SPELLS), ms.Cox("smoker + bmi", bands=[60, 80, 105])).fit(engine="arrays")
    rate = rows(fit.delta().rates({"smoker": 1, "bmi": 25}, ages=[60]).to_frame(), **ONSET)
    assert [20 * value(rate), 20 * value(rate, "se")] == approx([r["cumulative"], r["se"]], rel=1e-6)
    for transform in ("identity", "log"):
        assert_allclose(rows(fit.check_proportional_hazards(transform), **ONSET)["statistic"], r[transform], rtol=1e-6)


def test_the_lifelines_object_predicts_with_delayed_entry():
    fit = ms.MultistateModel(histories(SPELLS), ms.Cox("smoker")).fit(engine="library")
    theirs = (
        fit.results("healthy -> ill")
        .predict_survival_function(pd.DataFrame({"smoker": [0]}), times=[65, 85])
        .iloc[:, 0]
    )
    ours = rows(fit.rates({"smoker": 0}, ages=[65, 84]).to_frame(), **ONSET)["estimate"].sum()
    assert np.log(theirs[65] / theirs[85]) == approx(ours, rel=1e-6)


def test_the_tail_continues_a_gompertz_baseline():
    fit = ms.MultistateModel(histories(spell_frame(20000, 5)), ms.Cox("smoker", tail_from=90)).fit()
    schedule = fit.delta().rates({"smoker": 0}, ages=[55, 105])
    rates = rows(schedule.to_frame(), origin="ill", destination="dead")
    tail = "after age 90, so a Gompertz curve fitted to the Cox baseline hazard from 70 to 90"
    assert ("ill", 90, np.inf) in [
        caveat[1:] for caveat in schedule._schedule.provenance.caveats if tail in caveat.message
    ]
    outside = rates[~rates["age"].between(60, 89)]
    level, slope, _ = TRUTH["ill", "dead"]
    assert (np.abs(outside["estimate"] - level * np.exp(slope * (outside["age"] + 0.5 - 70))) < 3 * outside["se"]).all()


def test_a_waning_effect_fails_the_test_and_can_be_modelled():
    young, old = ({("healthy", "dead"): (0.05, slope, {})} for slope in (0.01, 0.12))
    groups = [
        spell_frame(1500, x, truth=truth, ill_at_entry=0).assign(x=x, id=lambda f, x=x: f["id"] + 9999 * x)
        for x, truth in enumerate([young, old])
    ]
    data = histories(pd.concat(groups))
    for options in ({}, {"weights": "weight"}):
        assert ms.MultistateModel(data, ms.Cox("x"), **options).fit().check_proportional_hazards()["p"].max() < 1e-10
    trend = rows(ms.MultistateModel(data, ms.Cox("x + x:age")).fit().coefficients(), term="x:age")
    assert value(trend) == approx(0.11, abs=3 * value(trend, "se"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ms.Cox("age + sex"), "age is the clock"),
        (lambda: ms.Cox("duration", clock="duration"), "duration is the clock"),
        (lambda: ms.Cox("sex", strata="sex"), "cannot be a stratum"),
        (lambda: ms.Cox("sex", duration_bands=2), "needs a model that uses `duration`"),
        (lambda: ms.MultistateModel(histories(SPELLS), ms.Cox(tail_from=130)), "within the data"),
        (
            lambda: ms.MultistateModel(histories(SPELLS), ms.Cox(strata="sex")).fit().rates(ages=[70], others="mean"),
            "has no mean",
        ),
        (lambda: ms.MultistateModel(histories(SPELLS).to_panel(2), ms.Cox()), "panel sees states only at visits"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ms.ModelError, match=message):
        make()


@pytest.mark.parametrize("bands", [20, [0, 70, 80, 110]])
def test_a_band_that_begins_before_the_data_is_not_diluted(bands):
    spells = spell_frame(4000, 1, truth={("healthy", "dead"): (0.05, 1e-4, {})}, ill_at_entry=0).query("entry > 66")
    rate = ms.MultistateModel(histories(spells), ms.Cox(bands=bands)).fit().delta().rates(ages=[67]).to_frame()
    assert value(rate) == approx(0.05, abs=3 * value(rate, "se"))
    assert value(rate, "se") < 0.01


def test_an_empty_stratum_and_a_lone_early_death_warn():
    spared = SPELLS.assign(site=(SPELLS["destination"] == "ill").groupby(SPELLS["id"]).transform("any"))
    with pytest.warns(ms.MsltWarning, match="moves of 'healthy -> ill' is in the stratum site=0"):
        ms.MultistateModel(
            histories(spared), {"healthy -> ill": ms.Cox(strata="site"), "healthy -> dead": "1", "ill": "1"}
        )
    early = SPELLS[:1].assign(id=-1, start=58, stop=59, origin="healthy", destination="dead")
    fit = ms.MultistateModel(
        histories(pd.concat([SPELLS, early])), {"healthy -> ill": "1", "healthy -> dead": ms.Cox(), "ill": "1"}
    ).fit()
    (caveat,) = fit.rates(ages=[58, 59])._schedule.provenance.caveats[-1:]
    assert "Very few are at risk of 'healthy -> dead' around age 58.5" in caveat.message
    assert caveat[1:] == ("healthy", 58, 59)


def test_both_ways_of_summing_over_risk_sets_are_the_plain_sums():
    rng = np.random.default_rng(0)
    enter = rng.integers(37, size=200)
    leave, rows_, times = enter + 1 + rng.integers(37 - enter), rng.random((200, 2)), rng.random((37, 2))
    at_risk = (enter <= np.arange(37)[:, None]) & (np.arange(37)[:, None] < leave)
    for sums in (RunningSums(enter, leave, 37), NestedSums(enter, leave, 37)):
        assert_allclose(sums.at_risk(rows_), at_risk @ rows_)
        assert_allclose(sums.while_at_risk(times), at_risk.T @ times)


@pytest.mark.parametrize("seed", range(5))
def test_separation_with_delayed_entry_still_converges(seed):
    spells = spell_frame(60, seed, truth={("healthy", "dead"): (0.05, 0.05, {})}, ill_at_entry=0)
    data = histories(
        spells.assign(x=spells["destination"].notna() & (spells["stop"] > 75)).query("x or destination.isna()")
    )
    with pytest.warns(ms.MsltWarning, match="cannot be estimated as finite"):
        assert value(ms.MultistateModel(data, ms.Cox("x")).fit(engine="arrays").coefficients()) == np.inf


@pytest.mark.parametrize("name", ["_entry", "_exit", "_event", "_weight"])
def test_a_stratum_may_have_any_name_under_lifelines(name):
    model = ms.MultistateModel(histories(SPELLS.rename(columns={"smoker": name})), ms.Cox("bmi", strata=name))
    library, arrays = (
        model.fit(engine=engine).rates({name: 1, "bmi": 25}, ages=[70]) for engine in ("library", "arrays")
    )
    assert_allclose(library.to_frame()["estimate"], arrays.to_frame()["estimate"], rtol=1e-5)


@pytest.mark.parametrize(("formula", "strata", "weights"), [("smoker", None, None), ("bmi", "smoker", "w")])
def test_the_library_summary_of_a_large_fit(formula, strata, weights, capsys):
    from lifelines import CoxPHFitter

    frame = (
        spell_frame(700, 1)
        .drop_duplicates("id")
        .assign(origin="healthy", w=lambda f: 1 + f["id"] % 2, destination="dead")
    )
    model = ms.MultistateModel(histories(frame), ms.Cox(formula, strata=strata), weights=weights)
    result = model.fit().results("healthy -> dead")
    result.print_summary()
    assert "log-likelihood ratio test" in capsys.readouterr().out
    frame = frame.assign(w=frame["w"] / frame["w"].mean() if weights else 1.0)
    options = {"entry_col": "start", "weights_col": "w", "strata": strata, "formula": formula}
    plain = CoxPHFitter().fit(frame, "stop", **options)
    assert result.AIC_partial_ == approx(plain.AIC_partial_)
    assert result.log_likelihood_ratio_test().test_statistic == approx(
        plain.log_likelihood_ratio_test().test_statistic, abs=1e-5
    )


@pytest.mark.parametrize(("strata", "cov"), [(None, None), ("smoker", "person")])
def test_the_library_result_without_covariates(strata, cov, capsys):
    fit = ms.MultistateModel(histories(SPELLS), ms.Cox(strata=strata)).fit(cov=cov)
    result = fit.results("healthy -> dead")
    result.print_summary()
    assert "on 0 df" in capsys.readouterr().out
    assert result.summary.empty
    assert sum(fit.results(move).AIC_partial_ for move in TRUTH) == approx(fit.aic)


def test_a_stratum_cannot_return_as_a_factor():
    with pytest.raises(ms.ModelError, match="cannot be a stratum"):
        ms.Cox("C(site)", strata="site")


@pytest.mark.parametrize(
    "family",
    [ms.Cox(clock="duration", bands=5), ms.Poisson("smoker", bands=5), ms.Poisson("1", closed="left")],
    ids=str,
)
def test_an_option_for_age_without_age_warns(family):
    with pytest.warns(ms.MsltWarning, match="has no effect on the rates"):
        ms.MultistateModel(histories(SPELLS.assign(entered=SPELLS["start"]), entered="entered"), family).fit()
