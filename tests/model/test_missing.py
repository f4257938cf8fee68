"""Missing values cost only the time that needs them, and never select on what happens later."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx

import msltreg as ms
from tests.builders import rows, value
from tests.cohorts import histories, panel, spell_frame, visit_frame

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

SPELLS = spell_frame(1500, 3)
VISITS = visit_frame(spell_frame(600, 3), 3)
BY_SEVERITY = {"healthy -> ill": "1", "healthy -> dead": "1", "ill -> dead": "severe"}


def blanked(frame, name, share, seed=0):
    return frame.assign(**{name: frame[name].mask(np.random.default_rng(seed).random(len(frame)) < share)})


def estimates(data, hazards, **options):
    return ms.MultistateModel(data, hazards, **options).fit(engine="arrays").coefficients()["estimate"].to_numpy()


def severity_cohort(n=3000):
    """Ten years from 60 at constant rates. Only those who fall ill have a severity, and smokers fall ill sooner."""
    rng = np.random.default_rng(1)
    smoker = rng.integers(2, size=n)
    onset, death = 60 + rng.exponential(np.where(smoker, 8, 40)), 60 + rng.exponential(50, n)
    ill, severe = onset < np.minimum(death, 70), rng.random(n) < 0.4
    death = np.where(ill, onset + rng.exponential(np.where(severe, 3, 9)), death)
    frame = pd.DataFrame({"entry": 60, "exit": death.clip(max=70), "died": death < 70, "smoker": smoker})
    return frame.assign(onset=np.where(ill, onset, np.nan), severe=np.where(ill, severe, np.nan))


def onsets(frame):
    return ms.Histories.from_onsets(frame, entry="entry", exit="exit", died="died", onsets={"ill": "onset"})


@pytest.mark.parametrize("family", ["age + smoker", ms.Cox("smoker"), ms.Apportioned("age + smoker", "smoker")])
def test_a_spell_that_lacks_a_value_is_as_if_it_had_not_been_observed(family):
    frame = blanked(SPELLS, "smoker", 0.2)
    assert_allclose(estimates(histories(frame), family), estimates(histories(frame.dropna(subset="smoker")), family))


@pytest.mark.parametrize("family", ["age + smoker", ms.Logit("age + smoker", 0.5)])
def test_a_gap_that_lacks_a_value_is_as_if_it_had_no_weight(family):
    frame = blanked(VISITS, "smoker", 0.2)
    weighted = VISITS.assign(kept=1.0 * frame["smoker"].notna())
    assert_allclose(estimates(panel(frame), family), estimates(panel(weighted), family, weights="kept"), atol=1e-5)


def test_a_value_missing_at_some_visits_does_not_remove_the_long_lived():
    rng = np.random.default_rng(1)
    death = pd.DataFrame({"id": range(3000), "end": 60 + rng.exponential(20, 3000)})
    visits = death.merge(pd.DataFrame({"age": range(60, 77, 2), "state": "alive"}), how="cross").query("age < end")
    visits = blanked(visits.assign(x=rng.integers(2, size=len(visits))), "x", 0.15)
    frame = pd.concat([visits, death.query("end < 76").assign(age=lambda d: d["end"], state="dead")])
    frame = frame.sort_values(["id", "age"], ignore_index=True).drop(columns="end")
    following = frame.groupby("id").shift(-1)
    used = (frame["x"] == 0) & following["age"].notna()
    years_per_death = (following["age"] - frame["age"])[used].sum() / (following["state"][used] == "dead").sum()

    fit = ms.MultistateModel(panel(frame), "x").fit()
    assert 1 / fit.rates({"x": 0}, ages=[60]).to_frame()["estimate"].item() == approx(years_per_death, rel=1e-6)
    assert years_per_death == approx(20, abs=1.5)
    lost = frame["x"].isna() & following["age"].notna()
    counts = (frame["id"][lost].nunique(), (following["age"] - frame["age"])[lost].sum())
    assert fit.data_summary().missing["x", ("alive", "dead")] == approx(
        (*counts, (following["state"][lost] == "dead").sum())
    )


def test_a_variable_of_the_ill_costs_the_healthy_nothing():
    frame = severity_cohort()
    healthy_years = (frame["onset"].fillna(frame["exit"]) - 60).sum()
    mild = frame.query("severe == 0")
    expected = [frame["onset"].notna().sum() / healthy_years, mild["died"].sum() / (mild["exit"] - mild["onset"]).sum()]
    fit = ms.MultistateModel(onsets(frame), BY_SEVERITY).fit()
    rates = fit.rates({"severe": 0}, ages=[60]).to_frame()
    assert [value(rates, destination="ill"), value(rates, origin="ill")] == approx(expected)
    assert (fit.data_summary().people, fit.data_summary().missing) == (len(frame), {})
    assert_allclose(*fit.check_events().groupby("origin")[["observed", "expected"]].sum().to_numpy().T)
    assert_allclose(*fit.check_prevalence()[["observed", "expected"]].to_numpy().T, atol=0.05)


def test_standardising_counts_those_who_never_had_the_variable():
    frame = severity_cohort()
    fit = ms.MultistateModel(onsets(frame), BY_SEVERITY | {"healthy -> ill": "smoker"}).fit()
    options = {"ages": [60, 70], "closure": "truncate"}
    each = rows(
        fit.life_table(ms.grid(smoker=[0, 1], severe=[0, 1]), **options).expectancy(60), initial="all", state="total"
    )
    severe = frame.groupby("smoker")["severe"].mean().to_numpy()
    shares = frame["smoker"].value_counts(normalize=True).sort_index().to_numpy()[:, None] * np.c_[1 - severe, severe]
    table = fit.life_table(others="sample", **options)
    assert value(table.expectancy(60), initial="all", state="total") == approx(
        shares.ravel() @ each["estimate"], abs=2e-3
    )
    assert "3,000 people" in table.assumptions[0]


@pytest.mark.parametrize("others", ["sample", "mean", "age_mean"])
@pytest.mark.parametrize("codes", [{0: 0, 1: 1}, {0: 1, 1: 2}, {0: "mild", 1: "severe"}])
def test_a_code_for_not_ill_is_no_severity(codes, others):
    frame = severity_cohort().assign(severe=lambda rows: rows["severe"].map(codes))
    coded = frame.fillna({"severe": "none" if codes[0] == "mild" else 0})
    found, blank = (
        ms.MultistateModel(onsets(own), BY_SEVERITY).fit().life_table(ages=[60, 70], closure="truncate", others=others)
        for own in (coded, frame)
    )
    assert_frame_equal(found.expectancy(60), blank.expectancy(60))


def test_the_healthy_take_the_severities_of_new_cases_and_not_of_survivors():
    frame = severity_cohort()
    survivors = frame.query("severe == 0").assign(onset=55.0)
    fit = ms.MultistateModel(onsets(pd.concat([frame, survivors], ignore_index=True)), BY_SEVERITY).fit()
    each = rows(fit.rates(ms.grid(severe=[0, 1]), ages=[60]).to_frame(), origin="ill")["estimate"]
    severe = frame["severe"].mean()
    assert value(fit.rates(ages=[60], others="sample").to_frame(), origin="ill") == approx(
        [1 - severe, severe] @ each, rel=2e-3
    )


def test_those_who_never_had_the_variable_are_simulated_too():
    data = onsets(severity_cohort())
    lives = ms.simulate(ms.MultistateModel(data, BY_SEVERITY).fit(), within=data, seed=1).summary()
    assert lives.people == 3000
    assert lives.moves == approx(data.summary().moves, rel=0.15)


def test_a_baseline_variable_of_every_formula_gives_what_complete_cases_give():
    frame = SPELLS.assign(bmi=SPELLS["bmi"].mask(SPELLS["id"] % 5 == 0))
    tables = [
        ms.MultistateModel(histories(own), "age + bmi", prevalence="bmi").fit(engine="arrays").bootstrap(40, seed=1)
        for own in (frame, frame.dropna(subset="bmi"))
    ]
    assert_frame_equal(*(fit.life_table({"bmi": 25}, ages=range(65, 111)).expectancy(65) for fit in tables))
    assert tables[0].data_summary().people_set_aside == {"missing bmi": 300}


def test_the_summary_counts_what_each_transition_lost():
    frame = blanked(SPELLS, "bmi", 0.2)
    hazards = {"healthy": "age", "ill -> healthy": "age", "ill -> dead": "age + bmi"}
    fit = ms.MultistateModel(histories(frame), hazards).fit(engine="arrays")
    lost, kept = (frame[(frame["origin"] == "ill") & (frame["bmi"].isna() == side)] for side in (True, False))
    totals = [((own["stop"] - own["start"]).sum(), (own["destination"] == "dead").sum()) for own in (lost, kept)]
    assert fit.data_summary().missing == {("bmi", ("ill", "dead")): approx((lost["id"].nunique(), *totals[0]))}
    assert f"ill -> dead: {totals[1][1]} events in {totals[1][0]:,.0f} person-years" in fit.summary()
    assert "Set aside from ill -> dead for missing bmi" in repr(fit.data_summary())
    assert rows(fit.check_events(), origin="ill", destination="dead")["observed"].sum() == totals[1][1]
    with pytest.raises(ms.ModelError, match="different data.*for 'ill -> dead'"):
        fit.lr_test(ms.MultistateModel(histories(frame), "age").fit(engine="arrays"))


def test_a_variable_recorded_only_for_those_who_later_fall_ill_is_pointed_out():
    with pytest.warns(ms.MsltWarning, match="'severe' is missing"):
        ms.MultistateModel(onsets(severity_cohort()), BY_SEVERITY | {"healthy -> ill": "severe"})


def test_a_variable_missing_for_nearly_all_of_a_state_is_pointed_out():
    frame = VISITS.assign(bmi=VISITS["bmi"].where((VISITS["state"] == "ill") | (VISITS["id"] < 30)))
    with pytest.warns(ms.MsltWarning, match=r"'bmi' is missing for 9\d% of the time in 'healthy'"):
        ms.MultistateModel(panel(frame), {"healthy": "age", "ill": "age + bmi"})


def test_a_variable_missing_mostly_for_those_who_die_is_pointed_out():
    dies = SPELLS["destination"].eq("dead").groupby(SPELLS["id"]).transform("any")
    frame = SPELLS.assign(bmi=SPELLS["bmi"].mask(SPELLS["id"] % 10 < np.where(dies, 4, 1)))
    with pytest.warns(ms.MsltWarning, match="death has .* times the rate where 'bmi' is missing"):
        ms.MultistateModel(histories(frame), "age + bmi")


def test_weights_that_are_0_for_those_who_die_later_are_pointed_out():
    dies = SPELLS["destination"].eq("dead").groupby(SPELLS["id"]).transform("any")
    with pytest.warns(ms.MsltWarning, match="death is far more common where the weight is 0"):
        ms.MultistateModel(histories(SPELLS.assign(w=~dies | (SPELLS["id"] % 2 == 0))), "age", weights="w")
    for weights in (SPELLS["smoker"], np.where(dies, 1, 4 * (SPELLS["id"] % 4 == 0))):  # a subgroup, and a case-cohort
        assert ms.MultistateModel(histories(SPELLS.assign(w=weights)), "age", weights="w").fit().warnings == ()


def test_being_missing_by_age_and_smoking_gets_no_warning():
    chance = 0.05 + 0.4 * SPELLS["smoker"] + 0.3 * (SPELLS["start"] > 80)
    fit = ms.MultistateModel(histories(blanked(SPELLS, "bmi", chance)), "age + smoker + bmi").fit(engine="arrays")
    assert fit.warnings == ()
    assert len(fit.data_summary().missing) == 4


def test_under_misclassification_a_person_counts_until_their_first_missing_value():
    frame = blanked(VISITS, "smoker", 0.1)
    before = frame["smoker"].isna().groupby(frame["id"]).transform(lambda gone: gone.cumsum() - gone) == 0
    family = ms.Markov("smoker", misclassification=["ill -> healthy"], bands=None, first_state="true")
    with warnings.catch_warnings(action="ignore"):
        fits = [ms.MultistateModel(panel(own), family).fit() for own in (frame, VISITS[before])]
    assert fits[0].loglik == approx(fits[1].loglik)


def test_empirical_rates_keep_the_other_spells_of_a_person():
    frame = blanked(SPELLS, "smoker", 0.2)
    with pytest.warns(ms.MsltWarning, match="Set aside for a missing 'smoker'"):
        found = ms.empirical.occurrence_exposure(histories(frame), bands=50, by="smoker").to_frame()
    complete = ms.empirical.occurrence_exposure(histories(frame.dropna(subset="smoker")), bands=50, by="smoker")
    assert_frame_equal(found, complete.to_frame())


def paths(*lives):
    seen = [(n, 60 + 2 * wave, state) for n, life in enumerate(lives) for wave, state in enumerate(life.split())]
    return pd.DataFrame(seen, columns=["id", "age", "state"])


@pytest.mark.parametrize("survey", [None, ms.Survey(psu="psu")])
def test_people_seen_once_count_in_the_prevalence(survey):
    counts = {"well well": 55, "well ill": 10, "well dead": 5, "ill ill": 10, "ill dead": 5, "ill": 15}
    frame = paths(*(life for life, n in counts.items() for _ in range(n))).assign(psu=lambda f: f["id"])
    fit = ms.MultistateModel(panel(frame, exact_death=False), "1", prevalence="1", survey=survey).fit()
    for drawn in (fit.delta(), fit.bootstrap(100, seed=1)):
        start = rows(drawn.life_table(ages=[60, 62], closure="truncate").prevalence(), age=60, state="ill")
        assert value(start) == approx(0.3)
        assert value(start, "se") == approx(np.sqrt(0.3 * 0.7 / 100), rel=0.2)


def test_people_seen_once_change_no_rate_or_draw_but_are_part_of_the_standard_population():
    once = VISITS.drop_duplicates("id").head(200).assign(id=lambda f: f["id"] + 1000, smoker=1)
    fits = [
        ms.MultistateModel(panel(own), "smoker").fit().bootstrap(4, seed=1)
        for own in (VISITS, pd.concat([VISITS, once]))
    ]
    with warnings.catch_warnings(action="ignore"):
        assert_frame_equal(*(fit.rates(ms.grid(smoker=[0, 1]), ages=[70]).to_frame() for fit in fits))
        each = fits[0].rates(ms.grid(smoker=[0, 1]), ages=[70]).to_frame()["estimate"].to_numpy().reshape(2, -1)
        share = (VISITS.drop_duplicates("id")["smoker"].sum() + 200) / 800
        assert_allclose(fits[1].rates(ages=[70], others="sample").to_frame()["estimate"], [1 - share, share] @ each)


def test_a_row_without_a_known_state_needs_no_weight():
    lives = ["well alive ill", "well well dead", "well dead", "well ill ill", "ill alive dead", "well well well"]
    frame = paths(*lives, "ill ill ill")
    frame["w"] = (1.0 + frame["id"]).mask(frame["state"] == "alive")
    found, filled = (
        estimates(panel(own, unknown={"alive": ["well", "ill"]}), "1", weights="w") for own in (frame, frame.fillna(99))
    )
    assert_allclose(found, filled)


def test_the_default_radix_follows_the_weights():
    frame = spell_frame(600, 1, ill_at_entry=0.6)
    frame["w"] = np.where(frame.groupby("id")["origin"].transform("first") == "ill", 1, 10)
    table = ms.MultistateModel(histories(frame), "age", weights="w").fit().life_table(ages=range(65, 111))
    assert value(table.prevalence(), age=65, state="healthy") == 1
