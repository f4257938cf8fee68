"""Studies whose whole follow-up lies within one default band, or little more."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from tests.builders import rows, value
from tests.cohorts import histories

YEAR = 365.25


def gompertz_stays(n, days, seed=1):
    """The rate is 1 / `days` at first, and twice that where x is 1. It rises e-fold by the end of follow-up."""
    rng, x = np.random.default_rng(seed), np.arange(n) % 2
    stop = days * np.log1p(rng.exponential(size=n) / 2.0**x)
    frame = pd.DataFrame({"id": range(n), "start": 0.0, "entered": 0.0, "origin": "ward", "x": x})
    return frame.assign(stop=np.minimum(stop, days), destination=np.where(stop < days, "home", None))


def in_days(frame):
    return histories(frame, unit="days", entered="entered")


def exact_slope(frame):
    """Gompertz's maximum likelihood estimate from the exact times, per year."""
    from scipy.optimize import minimize_scalar

    years, moved = frame["stop"] / YEAR, frame["destination"].notna()
    scale = years.max()

    def minus_profile(slope):
        return moved.sum() * np.log(np.expm1(slope * years).sum() / slope) - slope * years[moved].sum()

    return minimize_scalar(minus_profile, bounds=(0.01 / scale, 5 / scale)).x


@pytest.mark.parametrize("clock", ["age", "duration"])
@pytest.mark.parametrize("days", [2, 90, YEAR, 450])
def test_poisson_finds_the_trend_of_the_exact_times(days, clock):
    frame = gompertz_stays(4000, days)
    slope = rows(ms.MultistateModel(in_days(frame), clock).fit().coefficients(), term=clock)
    assert value(slope) == approx(exact_slope(frame), abs=value(slope, "se") / 5)


def test_cox_fits_an_effect_that_changes_with_time():
    found = rows(ms.MultistateModel(in_days(gompertz_stays(400, 90)), ms.Cox("x + x:age")).fit().coefficients())
    assert np.abs(found["estimate"] - [np.log(2), 0]).lt(2.5 * found["se"]).all()


def test_apportioned_shares_follow_a_short_study():
    frame = gompertz_stays(6000, 90)
    fit = ms.MultistateModel(in_days(frame), ms.Apportioned("age + x", "x", overall="spline(age)")).fit()
    found = fit.life_table({"x": 1}, ages=[0, 90 / YEAR], closure="truncate").expectancy(0)
    assert value(found, initial="ward", state="ward") * YEAR == approx(rows(frame, x=1)["stop"].mean(), rel=0.015)


@pytest.mark.parametrize(
    "family", ["log(age) + x", "spline(duration) + x", ms.Cox("x"), ms.Cox(clock="duration")], ids=str
)
@pytest.mark.parametrize("whole_days", [False, True])
def test_the_unit_of_time_changes_nothing(family, whole_days):
    frame = gompertz_stays(600, 90)
    frame = frame.assign(stop=np.ceil(frame["stop"])) if whole_days else frame
    found = []
    for unit, days in (("days", 1), ("months", YEAR / 12), ("years", YEAR)):
        data = histories(frame.assign(stop=frame["stop"] / days), unit=unit, entered="entered")
        table = ms.MultistateModel(data, family).fit(engine="arrays").life_table(others="sample", ages=[0, 1])
        found.append(value(table.expectancy(0, until=30 / YEAR), initial="ward", state="ward"))
    assert found == approx([found[0]] * 3, rel=1e-7)


def test_a_result_before_the_end_of_follow_up_is_no_extrapolation():
    rates = ms.MultistateModel(in_days(gompertz_stays(600, 90)), "age").fit().rates(ages=[0, 1])
    assert rates._schedule.provenance.observed_ages.tolist() == [[0, approx(90 / YEAR)]]
    assert value(rates.life_table().expectancy(0, until=30 / YEAR), initial="ward", state="ward") < 30 / YEAR


@pytest.mark.parametrize("estimator", [ms.empirical.occurrence_exposure, ms.empirical.risk_set])
def test_one_empirical_band_warns_and_the_advice_mends_it(estimator):
    frame = gompertz_stays(4000, 90)
    with pytest.warns(ms.MsltWarning, match=r"one default band from 0 to 1.* such as bands=0\.02\."):
        estimator(in_days(frame))
    found = estimator(in_days(frame), bands=0.02).life_table(ages=[0, 0.2], closure="truncate").expectancy(0)
    right = (frame["stop"] / YEAR).clip(upper=0.2).mean()
    assert value(found, initial="ward", state="ward") == approx(right, rel=0.01)


def test_one_band_suits_a_constant_rate():
    days = np.random.default_rng(1).exponential(20, 1000)
    frame = gompertz_stays(1000, 90).assign(stop=days, destination="home")
    assert value(ms.empirical.occurrence_exposure(in_days(frame)).to_frame()) == approx(YEAR / days.mean())


def weekly_panel():
    left = gompertz_stays(3000, 56).assign(stop=lambda f: f["stop"].where(f["destination"].notna(), np.inf))
    visits = left.merge(pd.DataFrame({"day": range(0, 57, 7)}), how="cross").query("day - 7 < stop")
    visits = visits.assign(state=np.where(visits["day"] < visits["stop"], "ward", "home"))[["id", "day", "state", "x"]]
    options = {"absorbing": ["home"], "unit": "days", "exact_death": False}
    return ms.Panel.from_long(visits, id="id", time="day", state="state", **options)


def test_a_panel_of_eight_weeks_has_a_trend():
    slope = rows(ms.MultistateModel(weekly_panel(), "age + x").fit().coefficients(), term="age")
    assert value(slope) == approx(YEAR / 56, abs=2.5 * value(slope, "se"))


def test_a_step_longer_than_the_study_warns():
    with pytest.warns(ms.MsltWarning) as told:
        ms.MultistateModel(weekly_panel(), ms.Logit("1")).fit()
    assert any("step=0.0192" in str(warning.message) for warning in told)
