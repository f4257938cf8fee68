"""Prevalence, standard populations and checks count people fairly, however they were seen, weighted or recruited."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx

import msltreg as ms
from tests.builders import rows, value
from tests.cohorts import TRUTH, histories, lives, panel, people, spell_frame, split_rows, visit_frame
from tests.expected_warnings import EXTRAPOLATED, HEALTHY_ENTRANTS, only_warnings

pytestmark = only_warnings(EXTRAPOLATED)
AGES = range(65, 91)
SPELLS = spell_frame(3000, 1)
VISITS = visit_frame(SPELLS, 1)
OVERALL = ms.Prevalence("1", at="visits")


def share_ill(data, **options):
    """The prevalence over all of follow-up."""
    odds = np.exp(ms.MultistateModel(data, "1", prevalence=OVERALL, **options).fit().params["(entry)"])
    return odds.sum() / (1 + odds.sum())


def lived_ill(spells):
    return np.average(spells["origin"] == "ill", weights=spells["stop"] - spells["start"])


def scheduled(spells, gap):
    """Visits that each book the next one `gap(visits)` years later, and exact deaths."""
    seen, due = [], spells.drop_duplicates("id")[["id"]].assign(age=spells["entry"])
    while len(due):
        found = due.merge(spells).query("start <= age < stop").rename(columns={"origin": "state"})
        seen.append(found)
        due = found[["id"]].assign(age=found["age"] + gap(found))
    deaths = rows(spells, destination="dead").assign(age=lambda spell: spell["stop"], state="dead")
    visits = pd.concat([*seen, deaths]).drop(columns=["start", "stop", "origin", "destination"])
    return panel(visits.assign(end=visits["entry"] + 12), last_alive="end")


SCHEDULES = {
    "the ill more often": lambda visits: np.where(visits["state"] == "ill", 0.7, 2.1),
    "the healthy more often": lambda visits: np.where(visits["state"] == "ill", 1.7, 0.9),
    "smokers more often": lambda visits: np.where(visits["smoker"] == 1, 0.7, 2.1),
    "at random, the ill more often": lambda visits: (
        np.random.default_rng(len(visits)).gamma(4, 0.25, len(visits)) * np.where(visits["state"] == "ill", 0.7, 1.6)
    ),
}


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_prevalence_is_that_of_the_years_lived_under_any_schedule(schedule):
    assert share_ill(scheduled(SPELLS, SCHEDULES[schedule])) == approx(lived_ill(SPELLS), abs=0.01)


def test_checks_and_standard_populations_allow_for_the_schedule():
    fit = ms.MultistateModel(scheduled(SPELLS, SCHEDULES["the ill more often"]), "age + smoker").fit()
    check = rows(fit.check_prevalence(bands=[50, 110]), state="ill")
    assert check["observed"].item() == approx(check["expected"].item(), abs=0.01)

    fit = ms.MultistateModel(scheduled(SPELLS, SCHEDULES["smokers more often"]), "age + smoker").fit()
    options = {"ages": range(75, 91), "closure": "truncate"}
    present = SPELLS.query("start <= 75 < stop")
    found, true = (
        value(fit.life_table(others=others, standard="survivors", **options).expectancy(75), initial="ill", state="ill")
        for others in ("sample", present)
    )
    assert found == approx(true, rel=1e-3)


@pytest.mark.parametrize("missing", [{"healthy": 0.3, "ill": 0.3}, {"healthy": 0.08, "ill": 0.25}])
def test_missed_waves_and_jitter_leave_each_visit_counting_once(missing):
    chance = VISITS["state"].shift().map(missing).where(VISITS["state"] != "dead")
    kept = VISITS[~(np.random.default_rng(3).random(len(VISITS)) < chance)]
    alive = kept[kept["state"] != "dead"]
    data = panel(kept.assign(end=kept["entry"] + 12), last_alive="end")
    assert share_ill(data) == approx((alive["state"] == "ill").mean())


def test_cutting_spells_into_rows_changes_no_prevalence_or_standard_population():
    few = SPELLS[SPELLS["id"] < 250]
    years = split_rows(few)
    split = years.assign(start=np.maximum(years["start"], years["age"] - 0.5)).eval("stop = start + exposure")
    split, results = split.drop(columns="age"), []
    for spells in (few, split):
        prevalence = ms.Prevalence("spline(age, df=2)", at="visits")
        fit = ms.MultistateModel(histories(spells), "age + smoker", prevalence=prevalence).fit()
        table = fit.life_table(ages=AGES, closure="truncate", others="sample", standard="survivors")
        results.append(table.expectancy(65))
    assert_frame_equal(*results, rtol=1e-6)


def test_the_order_of_the_states_does_not_move_the_knots_of_prevalence():
    def sullivan(order):
        listed = VISITS.assign(state=pd.Categorical(VISITS["state"], order, ordered=True)).query("id < 600")
        fit = ms.MultistateModel(panel(listed), "1", prevalence=ms.Prevalence("spline(age)", at="visits")).fit()
        return value(fit.sullivan(ages=AGES, closure="truncate"), age=65, state="ill")

    assert sullivan(["ill", "healthy", "dead"]) == approx(sullivan(["healthy", "ill", "dead"]), rel=1e-6)


def test_a_permanent_state_fills_in_no_prevalence():
    """Illness, which nobody recovers from, is asked of everyone at entry and afterwards at every other wave."""
    one_way = {move: rate for move, rate in TRUTH.items() if move != ("ill", "healthy")}
    visits = visit_frame(spell_frame(800, 2, truth=one_way), 2)
    is_asked = visits.groupby("id").cumcount() % 2 == 0
    visits = visits.assign(ill=(1.0 * (visits["state"] == "ill")).where(is_asked), dead=1 * (visits["state"] == "dead"))
    rules = [{"dead": "dead == 1", "thin": "bmi < 27", "stout": "bmi >= 27"}, {"well": "ill == 0", "ill": "ill == 1"}]
    asked = visits[is_asked & (visits["dead"] == 0)]
    counts = asked.groupby([asked["bmi"] < 27, "ill"]).size()
    for permanent in (None, "ill"):
        data = ms.Panel.from_long(visits, id="id", time="age", state=rules, absorbing="dead", permanent=permanent)
        odds = np.exp(ms.MultistateModel(data, "1", prevalence=OVERALL).fit().params["(entry)"])
        assert_allclose(np.sort([1, *odds]) / (1 + odds.sum()), np.sort(counts) / counts.sum(), rtol=1e-6)


def test_the_ill_count_although_their_grade_is_not_always_known():
    rng, is_ill = np.random.default_rng(4), VISITS["state"] == "ill"
    graded = VISITS["state"].mask(is_ill, rng.choice(["mild", "severe"], 3000)[VISITS["id"]])
    is_vague = is_ill & (VISITS.groupby("id").cumcount() % 2 == 1)
    data = panel(VISITS.assign(state=graded.mask(is_vague, "ill")), unknown={"ill": ["mild", "severe"]})
    assert share_ill(data) == approx(is_ill[VISITS["state"] != "dead"].mean(), abs=0.001)

    is_vague = is_ill & ~VISITS.duplicated("id") & (VISITS["smoker"] == 1)
    data = panel(VISITS.assign(state=graded.mask(is_vague, "ill")), unknown={"ill": ["mild", "severe"]})
    with pytest.warns(ms.MsltWarning, match=f"At the first visit of {is_vague.sum()} people the state is only partly"):
        ms.MultistateModel(data, "1", prevalence="1")


@pytest.mark.parametrize("hazards", ["spline(age, df=2)", ms.Logit("age", step=1)])
def test_linking_a_covariate_that_no_formula_uses_changes_nothing(hazards):
    visits = VISITS.query("id < 400")
    measured = visits[["id", "age"]].assign(q=np.arange(len(visits)))
    plain = panel(visits)
    linked = plain.with_covariates(measured, id="id", time="age", lag=0.25)
    assert linked.summary().years == approx(plain.summary().years)
    one, other = (ms.MultistateModel(data, hazards).fit() for data in (plain, linked))
    assert_allclose(one.params, other.params, rtol=1e-9)
    assert_frame_equal(one.check_events(), other.check_events())


def test_rows_of_unknown_state_change_no_person_years_and_raise_no_alarm():
    first = VISITS.drop_duplicates("id")
    later = first[VISITS.groupby("id")["age"].nth(1).to_numpy() > first["age"] + 0.5].eval("age = age + 0.5")
    traced = panel(pd.concat([VISITS, later.assign(state="alive")]), unknown={"alive": ["healthy", "ill"]})
    assert traced.summary().years == approx(panel(VISITS).summary().years)

    linked = panel(VISITS).with_covariates(first[["id", "age"]].assign(q=first["id"] % 2), id="id", time="age", lag=0.5)
    summary = ms.MultistateModel(linked, "age + q").fit().data_summary()
    second_on = panel(VISITS[VISITS.duplicated("id")]).summary()
    assert summary.at_risk(("ill", "dead")) == approx(second_on.at_risk(("ill", "dead")))


def test_prevalence_is_checked_by_group():
    fit = ms.MultistateModel(panel(VISITS.query("id < 600")), "age + smoker").fit()
    check = fit.check_prevalence(bands=[50, 110], by=["smoker", "sex"])
    assert list(check) == ["smoker", "sex", "age", "state", "observed", "expected", "people"]
    later = VISITS[VISITS.duplicated("id")].query("id < 600 and state != 'dead'")
    true = (later["state"] == "ill").groupby([later["smoker"], later["sex"]]).agg(["mean", "size"])
    assert_allclose(rows(check, state="ill")[["observed", "people"]], true)
    overall = rows(fit.check_prevalence(bands=[50, 110]), state="ill")["expected"].item()
    assert np.average(rows(check, state="ill")["expected"], weights=true["size"]) == approx(overall)


def test_expected_prevalence_is_that_of_the_states_as_they_are_misread():
    one_way = {move: rate for move, rate in TRUTH.items() if move != ("ill", "healthy")}
    visits = visit_frame(spell_frame(1000, 8, truth=one_way), 8)
    is_misread = (
        (visits["state"] == "ill") & visits.duplicated("id") & (np.random.default_rng(8).random(len(visits)) < 0.3)
    )
    data = panel(visits.assign(state=visits["state"].mask(is_misread, "healthy")))
    hazards = ms.Markov("age", misclassification=["ill -> healthy"], first_state="true")
    check = ms.MultistateModel(data, hazards, transitions=list(one_way)).fit().check_prevalence([50, 110])
    assert_allclose(check["observed"], check["expected"], atol=0.02)


def weightless(frame, chosen):
    return frame.assign(weight=np.where(chosen & (np.random.default_rng(5).random(len(frame)) < 0.3), 0.0, 1.0))


@pytest.mark.parametrize(
    "analyse",
    [
        lambda: ms.MultistateModel(panel(weightless(VISITS, VISITS["state"] == "ill")), "1", weights="weight"),
        lambda: ms.MultistateModel(
            panel(weightless(VISITS, (VISITS["state"] == "ill") & ~VISITS.duplicated("id"))), "1", weights="weight"
        ),
        lambda: ms.MultistateModel(histories(weightless(SPELLS, SPELLS["origin"] == "ill")), "1", weights="weight"),
        lambda: ms.empirical.occurrence_exposure(
            histories(weightless(SPELLS, SPELLS["origin"] == "ill")), weights="weight"
        ),
    ],
    ids=["at visits", "at entry", "in histories", "without a model"],
)
def test_weights_of_0_that_fall_on_one_state_warn(analyse):
    with pytest.warns(ms.MsltWarning, match="Weights of 0 fall mainly on one state.*'ill', against 0%"):
        analyse()


def test_weights_of_0_for_a_subgroup_or_a_subsample_are_sound():
    smokers = SPELLS["smoker"] == 1
    subgroup = share_ill(histories(SPELLS.assign(weight=1.0 * smokers)), weights="weight")
    assert subgroup == approx(lived_ill(SPELLS[smokers]))
    enters_ill = SPELLS.groupby("id")["origin"].transform("first") == "ill"
    sampled = SPELLS.assign(weight=np.where(enters_ill, 1, 3 * (SPELLS["id"] % 3 == 0)))
    assert share_ill(histories(sampled), weights="weight") == approx(lived_ill(SPELLS), abs=0.02)


@cache
def disease_free(as_panel):
    spells = spell_frame(1500, 6, ill_at_entry=0)
    return panel(visit_frame(spells, 6)) if as_panel else histories(spells)


@pytest.mark.parametrize("as_panel", [False, True])
@pytest.mark.parametrize("at", ["entry", "visits"])
def test_a_cohort_without_prevalent_cases_gives_no_prevalence(as_panel, at):
    fit = ms.MultistateModel(disease_free(as_panel), "age", prevalence=ms.Prevalence("age", at=at)).fit()
    for use in (fit.sullivan, fit.life_table, lambda ages, closure: fit.rates(ages=ages).life_table(closure=closure)):
        with pytest.warns(ms.MsltWarning[HEALTHY_ENTRANTS]) as given:
            use(ages=AGES, closure="truncate")
        assert not any("at='visits'" in str(warning.message) for warning in given)
    assert any("Hardly anyone entered in 'ill'" in note for note in fit.data_summary().notes)
    fit.life_table(ages=AGES, closure="truncate", radix={"healthy": 0.8, "ill": 0.2}).expectancy(65)


def test_a_loaded_fit_warns_of_such_a_cohort_too(tmp_path):
    ms.MultistateModel(disease_free(False), "age", prevalence="age").fit().save(tmp_path / "first.fit")
    ms.load(tmp_path / "first.fit").save(tmp_path / "second.fit")
    with pytest.warns(ms.MsltWarning[HEALTHY_ENTRANTS]):
        ms.load(tmp_path / "second.fit").life_table(ages=AGES, closure="truncate")


def test_sullivan_does_not_advise_later_visits_of_such_a_cohort():
    with pytest.raises(ms.ModelError, match="needs the prevalence at every age. Hardly anyone.*ms.sullivan"):
        ms.MultistateModel(disease_free(False), "age").fit().sullivan(ages=AGES)


@pytest.mark.parametrize("as_panel", [False, True])
@pytest.mark.parametrize(("start", "n"), [(63, 1500), (0, 250)], ids=["one age", "a small trial"])
def test_people_who_all_start_together_keep_nobody_out(as_panel, start, n):
    rng, quick = np.random.default_rng(7), {move: (8 * level, 1e-4, {}) for move, (level, *_) in TRUTH.items()}
    spells = lives(people(n, rng, ages=(start, start)), rng, years=4, truth=quick, ill_at_entry=0)
    data = panel(visit_frame(spells, 7, years=4, gap=0.5, jitter=0.1)) if as_panel else histories(spells)
    fit = ms.MultistateModel(data, "1", prevalence="1").fit()
    table = fit.life_table(ages=[start, start + 4], closure="truncate")
    assert value(table.prevalence(), age=start, state="healthy") == 1


@pytest.mark.parametrize("standard", ["fixed", "survivors"])
def test_a_standardised_table_does_not_depend_on_the_other_profiles(standard):
    spells = SPELLS.query("id < 600").assign(group=lambda frame: (frame["id"] % 3).map(dict(enumerate("abc"))))
    fit = ms.MultistateModel(histories(spells), "age + sex + group * bmi").fit().delta()
    options = {"ages": [65, 75, 85], "closure": "truncate", "others": "sample", "subsample": 20, "standard": standard}
    alone, among = (
        rows(fit.life_table(ms.grid(group=groups), **options).expectancy(65), group="b")[["estimate", "se"]]
        for groups in (["b"], ["c", "b", "a"])
    )
    assert_allclose(alone, among, rtol=1e-9)


def test_groups_need_not_have_every_combination_to_be_standardised():
    spells = SPELLS.query("id < 900 and not (smoker == 1 and sex == 'M')")
    fit = ms.MultistateModel(histories(spells), "age + bmi", by=["smoker", "sex"]).fit()
    options = {"ages": [65, 75], "closure": "truncate", "others": "sample"}
    few, every = (fit.life_table({"smoker": 0, "sex": "F"}, subsample=n, **options).expectancy(65) for n in (30, 1000))
    assert_allclose(few["estimate"], every["estimate"], rtol=1e-3)
