import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import msltreg as ms
from tests.builders import AGEING, ILLNESS_DEATH, by_state, given_rates, rate_frame, rows, value
from tests.shared import shared_csv


@pytest.fixture
def two_by_two():
    frame = ms.grid(sex=["F", "M"], smoker=[0, 1]).assign(
        rate=[0.1, 0.2, 0.125, 0.5], age=0, origin="a", destination="d"
    )
    return ms.Rates.from_frame(frame, by=["sex", "smoker"]).life_table()  # lives of 10, 5, 8 and 2 years


def test_contrasts_and_their_chains(two_by_two):
    def totals(table):
        return list(rows(table.expectancy(0), initial="all", state="total")["estimate"])

    assert totals(two_by_two.contrast({"smoker": 0})) == approx([-5, -6])
    assert totals(two_by_two.contrast({"smoker": 0}, kind="ratio")) == approx([0.5, 0.25])
    assert totals(two_by_two.contrast({"smoker": 0}).contrast({"sex": "F"})) == approx([-1])
    assert totals(two_by_two.contrast({"smoker": 0, "sex": "F"})) == approx([-5, -2, -8])


def test_every_indicator_has_the_same_columns(two_by_two):
    table = two_by_two
    frames = [table.lifetime_risk("d", 0), table.onset_age("d", 0), table.mean_wait(0)]
    names = (
        "expectancy share years_sd occupancy unbroken_stay person_years prevalence episodes episode_length transitions"
    )
    for frame in frames + [getattr(table, name)() for name in names.split()]:
        assert list(frame) == ["sex", "smoker", "age", "initial", "state", "estimate", "se", "lower", "upper"]
        assert frame[["se", "lower", "upper"]].isna().all(axis=None)


def test_a_covariate_named_like_a_result_column_is_prefixed():
    frame = rate_frame(ILLNESS_DEATH, x=[1, 2]).rename(columns={"x": "state"})
    assert next(iter(ms.Rates.from_frame(frame, by="state").life_table().expectancy())) == "profile_state"


def test_decomposition_blames_only_what_differs():
    frame = rate_frame(AGEING, range(60, 100), x=[0])
    changed = frame.assign(x=1)
    changed.loc[(changed["destination"] == "ill") & changed["age"].between(70, 79), "rate"] *= 2
    table = ms.Rates.from_frame(pd.concat([frame, changed]), by="x").life_table()
    parts = rows(table.decompose({"x": 0}, 60, bands=10), initial="all", state="healthy").query("component != 'total'")
    gap = value(table.contrast({"x": 0}).expectancy(60), initial="all", state="healthy")
    assert value(parts, band=70, component="healthy -> ill") == approx(gap)
    assert parts["estimate"].abs().sum() == approx(abs(gap))
    later = rows(table.decompose({"x": 0}, 80), initial="all", state="healthy")
    assert value(later, component="starting mix") == approx(value(later, component="total"))
    assert value(later, component="starting mix") < -0.1


def test_decomposition_matches_the_line_integral():
    """Horiuchi's method moves all rates together in small steps, and credits each with its own effect."""
    ends = [rate_frame(AGEING, range(60, 111), x=[x]) for x in (0, 1)]
    onset = (ends[0]["destination"] == "ill").to_numpy()

    def healthy_years(onset_at, others_at):
        way = np.where(onset, onset_at, others_at)
        frame = ends[0].assign(rate=(1 - way) * ends[0]["rate"] + way * ends[1]["rate"])
        return value(ms.Rates.from_frame(frame).life_table().expectancy(60), initial="all", state="healthy")

    expected = sum(healthy_years(t + 0.1, t + 0.05) - healthy_years(t, t + 0.05) for t in np.arange(10) / 10)
    parts = ms.Rates.from_frame(pd.concat(ends), by="x").life_table().decompose({"x": 0}, 60)
    # The two methods share out three-way interactions differently.
    assert value(parts, initial="all", state="healthy", component="healthy -> ill") == approx(expected, rel=0.01)


def test_scenarios():
    rates = given_rates(ILLNESS_DEATH, [0, 20]).scenario({"healthy -> ill": 0}, name="cure")
    rates = rates.scenario({("ill", "dead"): 2}, ages=(0, 2.5), name="harm")
    gain = rates.life_table().contrast({"scenario": "baseline"}).expectancy(0)
    assert by_state(gain, scenario="cure", initial="all") == approx({"healthy": 20 / 3, "ill": -4 / 3, "total": 16 / 3})
    assert value(gain, scenario="harm", initial="ill", state="ill") == approx(1 - np.exp(-2.5) + 2 * np.exp(-2.5) - 2)


def test_a_scenario_on_probabilities_scales_competing_hazards():
    leave = -np.expm1(-0.3)
    frame = rate_frame({("a", "cancer"): leave * 2 / 3, ("a", "other"): leave / 3})
    changed = ms.Rates.from_probabilities(frame, probability="rate").scenario({"a -> cancer": 0}).to_frame()
    assert list(rows(changed, scenario="scenario")["estimate"]) == approx([0, -np.expm1(-0.1)])


@pytest.mark.parametrize("kind", ["from_frame", "from_probabilities"])
def test_calibration_matches_total_mortality_and_keeps_ratios(kind):
    national = pd.DataFrame({"age": range(50, 120)}).assign(mx=lambda table: 0.02 * 1.08 ** (table["age"] - 60))
    rates = getattr(ms.Rates, kind)(
        rate_frame(AGEING, range(60, 91), x=[0, 1]), "age", "origin", "destination", "rate", "x"
    )
    calibrated = rates.calibrate(national, rate="mx", shares=[3, 1], radix={"healthy": 0.8, "ill": 0.2})
    alive = rows(calibrated.life_table().to_frame(), state="total")["l"].to_numpy().reshape(2, -1)
    assert_allclose([0.75, 0.25] @ alive[:, 1:] / 1e5, np.exp(-national["mx"][10:40].cumsum()), rtol=1e-9)
    if kind == "from_frame":
        ratio = calibrated.to_frame().assign(ratio=lambda frame: frame["estimate"] / rates.to_frame()["estimate"])
        assert_allclose(ratio.query("destination != 'dead'")["ratio"], 1)
        assert rows(ratio, destination="dead").groupby("age")["ratio"].std().max() < 1e-12


@pytest.mark.parametrize("last_age", [85, 110])
def test_calibration_reproduces_the_us_life_expectancy(last_age):
    frame = rate_frame(AGEING, range(65, last_age + 1), x=[0, 1]).assign(sex=lambda f: f["x"].map({0: "F", 1: "M"}))
    rates = ms.Rates.from_frame(frame, by="sex").calibrate(shared_csv("us_ssa_period_2017"), by="sex")
    found = rows(rates.life_table().expectancy(65), initial="all", state="total")["estimate"]
    assert list(found) == approx([20.45, 17.89], abs=0.02)
