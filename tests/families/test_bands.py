"""Bands that are too wide for the rates: default ones are divided, and chosen ones warn."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from tests.builders import rows, value
from tests.cohorts import histories, panel, spell_frame, visit_frame

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")
ACUTE, LATER = 4.0, 0.15  # death rates in the first month, and after it
COHORT = spell_frame(3000, 1)


def patients(n=4000, follow_up=5.0, onset=0.0, seed=1, **columns):
    rng = np.random.default_rng(seed)
    early = rng.exponential(1 / ACUTE, n)
    stay = np.where(early < 1 / 12, early, 1 / 12 + rng.exponential(1 / LATER, n))
    frame = pd.DataFrame({"id": range(n), "start": onset, "origin": "ill", "entered": onset, **columns})
    return frame.assign(stop=onset + np.minimum(stay, follow_up), destination=np.where(stay < follow_up, "dead", None))


def true_years(until):
    survivors = np.exp(-ACUTE / 12)
    return (1 - survivors) / ACUTE + survivors * (1 - np.exp(-LATER * (until - 1 / 12))) / LATER


def fitted(frame, family):
    return ms.MultistateModel(histories(frame, entered="entered" if "entered" in frame else None), family).fit()


def years(fit, first, last):
    table = fit.delta().life_table(ages=[first, last], closure="truncate")
    return rows(table.expectancy(first), initial="ill", state="ill")


def description(fit):
    return fit._fitted.predictors[-1][0].descriptions[0]


def last_rate(fit, age, profile=None):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Few or none are at risk")
        return fit.rates(profile, ages=[age]).to_frame()["estimate"].iloc[-1]


@pytest.mark.parametrize(
    "family", [ms.Cox(), ms.Cox(clock="duration"), ms.Poisson("C(age)"), ms.Poisson("C(duration)")], ids=str
)
def test_default_bands_follow_an_acute_phase(family):
    frame = patients(follow_up=1.5)
    fit = fitted(frame, family)
    assert "divided further at" in description(fit)
    # With nobody censored in the first year, the mean time lived in it is known exactly.
    assert value(years(fit, 0, 1)) == approx(frame["stop"].clip(upper=1).mean(), abs=0.003)
    assert value(years(fit, 0, 1)) == approx(true_years(1), abs=0.02)


def test_divided_bands_are_saved_and_still_allow_a_likelihood_ratio_test(tmp_path):
    frame = patients(x=np.arange(4000) % 2)
    smaller, larger = (fitted(frame, formula) for formula in ("log(age)", "C(age) + x"))
    with pytest.warns(ms.MsltWarning, match="terms that the larger lacks"):
        assert larger.lr_test(smaller)["p"][0] < 1e-6
    assert fitted(frame, ms.Cox("x")).lr_test(fitted(frame, ms.Cox()))["df"][0] == 1
    smaller.save(tmp_path / "fit.mslt")
    assert value(years(ms.load(tmp_path / "fit.mslt"), 0, 3)) == value(years(smaller, 0, 3))


@pytest.mark.parametrize(
    "family",
    [ms.Cox(bands=[0, 1, 2, 5]), ms.Cox(clock="duration", duration_bands=1), ms.Poisson("C(age)", bands=[0, 1, 2, 5])],
    ids=str,
)
def test_chosen_bands_are_kept_and_warn_of_their_error(family):
    with pytest.warns(ms.MsltWarning, match=r"from 0 to 1 is too wide.* 0\.3\d? years earlier.*such as .*0\.125"):
        assert "divided" not in description(fitted(patients(), family))


def test_a_term_that_names_a_band_keeps_it():
    with pytest.warns(ms.MsltWarning, match="too wide"):
        assert len(fitted(patients(), "C(age, Treatment(0.5))").coefficients()) == 5


@pytest.mark.parametrize("family", ["age + smoker", ms.Poisson("age", 5), ms.Cox("smoker"), ms.Cox(bands=5)], ids=str)
def test_smooth_rates_leave_bands_alone(family):
    assert all("divided" not in own.descriptions[0] for own, _ in fitted(COHORT, family)._fitted.predictors)


@pytest.mark.parametrize("unit", [1, 0.25])
def test_rounded_times_are_not_taken_for_an_acute_phase(unit):
    stop = np.ceil(np.random.default_rng(1).exponential(4, 20_000) / unit) * unit
    frame = pd.DataFrame({"id": range(20_000), "start": 0, "stop": stop, "origin": "ill", "destination": "dead"})
    assert "divided" not in description(fitted(frame, ms.Cox()))


def test_ageing_within_a_long_band_of_duration_is_not_its_fault():
    frame = spell_frame(6000, 2, truth={("healthy", "dead"): (0.001, 0.15, {})}, ill_at_entry=0, years=20)
    frame = frame.assign(entered=frame["start"])
    fitted(frame, ms.Poisson("age + C(duration)", duration_bands=[0, 1, 40]))
    with pytest.warns(ms.MsltWarning, match="from 1 to 40 is too wide"):
        fitted(frame, ms.Poisson("C(duration)", duration_bands=[0, 1, 40]))


@pytest.mark.parametrize("strata", [None, "site"])
def test_cox_uses_a_wide_last_band(strata):
    site = np.arange(4000) % 2
    frame = patients(follow_up=6.5 + 5 * site, site=site)
    fit = fitted(frame, ms.Cox(clock="duration", duration_bands=[0, 1 / 12, 80], strata=strata))
    for level in (0, 1):
        assert last_rate(fit, 60, {"site": level} if strata else None) == approx(LATER, rel=0.1)


def test_cox_uses_a_wide_last_band_when_late_entrants_lift_the_last_numbers_at_risk():
    """Ten are at risk at 20.5 years, but nobody at 20."""
    late = pd.DataFrame({"id": range(-10, 0), "start": 20.2, "stop": 20.8, "origin": "ill", "entered": 0.0})
    frame = pd.concat([patients(follow_up=12.5), late.assign(destination=None)], ignore_index=True)
    fit = fitted(frame, ms.Cox(clock="duration", duration_bands=[0, 1 / 12, 1, 80]))
    assert "divided further at 12" in description(fit)
    assert last_rate(fit, 60) == approx(LATER, rel=0.05)


def test_cox_uses_a_wide_last_band_of_age():
    frame = spell_frame(3000, 3, truth={("healthy", "dead"): (0.05, 1e-4, {})}, ill_at_entry=0)
    fit = fitted(frame, ms.Cox(bands=[60, 62, 120]))
    rate = fit.delta().rates(ages=[80]).to_frame()
    assert value(rate) == approx(0.05, abs=3 * value(rate, "se"))
    assert value(rate, "se") < 0.003


@pytest.mark.parametrize("follow_up", [0.9, 1.9, 5])
def test_the_duration_tail_leaves_out_the_acute_phase(follow_up):
    assert last_rate(fitted(patients(follow_up=follow_up), ms.Cox(clock="duration")), 60) == approx(LATER, rel=0.15)


def test_the_age_tail_leaves_out_the_acute_phase():
    assert last_rate(fitted(patients(follow_up=10), ms.Cox()), 12) == approx(LATER, rel=0.2)


def test_a_duration_tail_is_a_caveat_only_if_stays_outlast_the_data():
    short, long = (fitted(patients(follow_up=years), ms.Cox(clock="duration")) for years in (5, 60))
    assert [caveat[1:] for caveat in short.rates(ages=[60, 100])._schedule.provenance.caveats] == [("ill", 65, np.inf)]
    assert not long.rates(ages=[60, 100])._schedule.provenance.caveats


@pytest.mark.parametrize(
    "family", ["C(age)", ms.Apportioned("age + smoker", "smoker", overall="C(age)"), ms.Cox("smoker")], ids=str
)
def test_ages_without_anyone_at_risk_are_caveats(family):
    fit = fitted(patients(follow_up=10, onset=60, smoker=np.arange(4000) % 2), family)
    caveats = fit.rates(ages=[50, 100], others="sample")._schedule.provenance.caveats
    assert (caveats[0].origin, caveats[0].first, caveats[0].last, caveats[-1].last) == ("ill", 50, 60, np.inf)


def test_a_band_whose_midpoint_is_far_from_its_people_warns():
    bands, far = [60, 65, 70, 75, 80, 130], r"from 80 to 130 at its midpoint, 105, but the mean age at risk in it is 8"
    with pytest.warns(ms.MsltWarning, match=far):
        fitted(COHORT, ms.Poisson("age", bands))
    with pytest.warns(ms.MsltWarning, match=far):
        ms.MultistateModel(panel(visit_frame(COHORT, 1)), ms.Markov("age", bands))
    with pytest.warns(ms.MsltWarning, match="from 1 to 80 at its midpoint, 40.5, but the mean duration"):
        fitted(patients(), ms.Poisson("duration", duration_bands=[0, 1 / 12, 1, 80]))


def test_every_option_that_changes_the_numbers_is_described():
    families = [
        *(
            ms.Poisson("age", **own)
            for own in ({}, {"closed": "left"}, {"bands": [60, 70, 80, 90, 100]}, {"bands": [60, 68, 80, 90, 100]})
        ),
        *(ms.Poisson("duration", duration_bands=width) for width in (1, 2)),
        *(ms.Cox(bands=width, tail_from=80) for width in (1, 10)),
        *(ms.Cox("duration", duration_bands=width) for width in (1, 2)),
        *(ms.Cox("age", clock="duration", bands=width) for width in (1, 2)),
        ms.Apportioned("age + smoker", "smoker"),
        ms.Apportioned("age + smoker", "smoker", bands=10),
        ms.Apportioned(ms.Poisson("age + smoker", 5), "smoker"),
        ms.Apportioned("age + smoker", "smoker", overall=ms.Poisson("age", 5)),
    ]
    assert len(
        {
            description(fitted(COHORT[:600].assign(entered=COHORT["start"] - 0.1).drop_duplicates("id"), family))
            for family in families
        }
    ) == len(families)
