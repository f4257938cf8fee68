"""Every method reads a published table alike: its ages, its units and its oldest rows. The numbers are made up."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from msltreg.rates.age_bands import run_of_bands
from tests.builders import value
from tests.shared import shared_csv

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

AGES = np.arange(50, 111)
NATIONAL = pd.DataFrame({"age": AGES, "mx": 0.004 * np.exp(0.09 * (AGES - 50))})
NATIONAL["qx"] = -np.expm1(-NATIONAL["mx"])
PEOPLE = pd.DataFrame({"entry": 60.0, "exit": np.linspace(61, 95, 60), "died": 1, "sex": ["F", "M"] * 30})
PEOPLE["onset"] = np.where(np.arange(60) % 3 == 0, PEOPLE["exit"] - 0.02, np.nan)


def exact(rates):
    """Life expectancy under these rates for single years, of which the last holds for ever."""
    rates = np.asarray(rates, dtype=float)
    alive = np.exp(-np.append(0, np.cumsum(rates[:-1])))
    return np.sum((alive - np.append(alive[1:], 0)) / rates)


def total(table):
    return table.expectancy(50).query("initial == 'all' and state == 'total'")["estimate"].item()


def calibrated(national, **column):
    rates = ms.Rates.from_frame(ms.grid(age=AGES, origin="alive", destination="dead", rate=0.1))
    return total(rates.calibrate(national, **column).life_table())


def known_rates(national, profiles=None, **column):
    data = ms.Histories.from_onsets(PEOPLE.drop(columns="onset"), entry="entry", exit="exit", died="died", onsets={})
    return ms.MultistateModel(data, ms.Known(national, **column)).fit().rates(profiles, ages=AGES)


def known(national, **column):
    return exact(known_rates(national, **column).to_frame()["estimate"])


def given(national, **column):
    constructor = ms.Rates.from_frame if "rate" in column else ms.Rates.from_probabilities
    return total(constructor(national.assign(origin="alive", destination="dead"), **column).life_table())


def sullivan(national, **column):
    return value(ms.sullivan(national.assign(prevalence=0.2), **column), age=50, state="total")


def turnover(national, rate=None, probability=None):
    moves = [("home", "hospital", 0.2), ("home", "nursing home", 0.02), ("home", "dead", 0.02)]
    moves += [("hospital", "home", 40), ("nursing home", "dead", 0.3)]
    frame = pd.DataFrame(moves, columns=["origin", "destination", "rate"]).merge(NATIONAL[["age"]], how="cross")
    return total(ms.turnover_table(ms.Rates.from_frame(frame), national=national, national_rate=rate))


NATIONAL_READERS = [calibrated, sullivan, turnover]
READERS = [*NATIONAL_READERS, known, given]
COLUMNS = [{"rate": "mx"}, {"probability": "qx"}]


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("read", READERS)
def test_labels_in_any_order_give_the_life_expectancy(read, column):
    labelled = NATIONAL.assign(age=[*(f"Y{age}" for age in AGES[:-1]), "Y_GE110"]).sample(frac=1, random_state=1)
    assert read(labelled, **column) == approx(read(NATIONAL, **column), abs=1e-12)
    assert read(labelled, **column) == approx(exact(NATIONAL["mx"]), abs=0.01)  # some take deaths at mid-year


@pytest.mark.parametrize(
    "labels",
    [
        ["Y_LT1", "Y1-4", "Y5-84", "Y_GE85"],
        ["Less than 1 year", "From 1 to 4 years", "From 5 to 84 years", "85 years or over"],
        ["unter 1 Jahr", "1 bis unter 5 Jahre", "5 bis unter 85 Jahre", "85 Jahre und mehr"],
        ["0 Jahre", "1 Jahr", "5 Jahre", "85 Jahre und älter"],
        ["AGELT1", "AGE1-4", "AGE5-84", "AGE85PLUS"],
        ["AGEGROUP_YEARS00-01", "AGEGROUP_YEARS01-04", "AGEGROUP_YEARS05-84", "AGEGROUP_YEARS85PLUS"],
        ["<1 year", "1-4 years", "5-84  years", "85+ years"],
        ["Aged under 1", "Aged 1 to 4", "Aged 5-84", "Aged 85 and over"],
        ["[0,1)", "[1,5)", "[5,85)", "[85,Inf]"],
        pd.cut([0, 1, 5, 85], [0, 1, 5, 85, np.inf], right=False),
    ],
)
def test_publishers_labels(labels):
    assert run_of_bands(pd.DataFrame({"age": labels}), "age").starts.tolist() == [0, 1, 5, 85]


@pytest.mark.parametrize(
    ("labels", "message"),
    [(["(60,65]", "(65,Inf]"], "right=False"), (["60–61", "62–63", "63–64", "64–65", "65+"], "'60–61' do not end")],
)
def test_labels_that_leave_doubt(labels, message):
    with pytest.raises(ms.DataError, match=message):
        run_of_bands(pd.DataFrame({"age": labels}), "age")


def test_the_last_label_says_how_long_its_probability_lasts():
    table = pd.DataFrame({"age": ["50-59", "60-69", "70-74"], "qx": -np.expm1(-0.05 * np.array([10, 10, 5]))})
    assert known(table, probability="qx") == approx(20)


@pytest.mark.parametrize("lost", [range(70, 80), [71]])
@pytest.mark.parametrize("read", READERS)
def test_lost_rows(read, lost):
    table = NATIONAL[~NATIONAL["age"].isin(lost)]
    with pytest.warns(ms.MsltWarning, match=f"no rows between ages {lost[0] - 1} and {lost[-1] + 1}"):
        read(table, rate="mx")
    with pytest.raises(ms.DataError if read in NATIONAL_READERS else ms.MsltWarning, match="no rows between"):
        read(table, probability="qx")


@pytest.mark.parametrize(
    "ages",
    [
        [0, 1, *range(5, 90, 5)],
        [*range(85), 85, 90, 95],
        [0, 1, *range(5, 90, 10)],
        [0, 3, 6, 10, 15, 18, *range(20, 70, 5), 75],
        [15, 25, 45, 65, 75, 85],
        [*range(70), "[70,80)", *range(80, 90)],
    ],
)
def test_bands_that_are_uneven_by_design_have_no_gaps(ages):
    assert not len(run_of_bands(pd.DataFrame({"age": ages}), "age").gaps())


def test_probabilities_of_one_year_at_every_fifth_age_and_middles_of_bands():
    with pytest.warns(ms.MsltWarning, match="lower than in any country"):
        sullivan(NATIONAL[::5], probability="qx")
    with pytest.warns(ms.MsltWarning, match="middles of its bands"):
        known(NATIONAL[::5].assign(age=lambda table: table["age"] - 2.5), rate="mx")


@pytest.mark.parametrize("per", [100, 1000, 100_000])
@pytest.mark.parametrize("read", READERS)
def test_rates_that_are_not_per_person(read, per):
    with pytest.raises(ms.DataError if read in NATIONAL_READERS else ms.MsltWarning, match="not per 1,000"):
        read(NATIONAL.assign(mx=per * NATIONAL["mx"]), rate="mx")


def test_a_hospitals_rates_are_truly_high():
    dying = NATIONAL.assign(rate=100 * NATIONAL["mx"], origin="ward", destination="dead")
    rates = ms.Rates.from_frame(pd.concat([dying, dying.assign(rate=40, destination="home")]))
    assert total(rates.life_table()) == approx(1 / 40.4)
    data = ms.Histories.from_onsets(PEOPLE, entry="entry", exit="exit", died="died", onsets={"ward": "onset"})
    fit = ms.MultistateModel(data, {"healthy": "1", "ward -> dead": ms.Known(dying)}).fit()
    assert not fit.warnings


@pytest.mark.parametrize("read", [calibrated, sullivan, known, given])
def test_probabilities_that_are_given_as_rates(read):
    with pytest.warns(ms.MsltWarning, match="'qx' usually holds probabilities"):
        read(NATIONAL, rate="qx")
    if read is not given:
        with pytest.warns(ms.MsltWarning, match="ends in exactly 1"):
            read(NATIONAL.assign(Female=[*NATIONAL["qx"][:-1], 1]), rate="Female")


@pytest.mark.parametrize("oldest", [[0, 0, 0], [".", ".", "."], [0, ".", 2.0]])
@pytest.mark.parametrize("read", [*NATIONAL_READERS, known])
def test_raw_rates_end_where_nobody_is_left(read, oldest):
    raw = NATIONAL.assign(mx=[*NATIONAL["mx"][:-3], *oldest])
    assert read(raw, rate="mx") == approx(read(NATIONAL[:-3], rate="mx"), abs=1e-12)


def test_a_last_raw_rate_that_is_low_by_chance_does_not_hold_for_ever():
    raw = NATIONAL.assign(mx=[*NATIONAL["mx"][:45], *[0.4] * 13, 0.01, 0, 0])
    assert known_rates(raw, rate="mx").to_frame()["estimate"].iloc[-3:].tolist() == [0.4] * 3


def test_a_calibrated_table_says_where_raw_rates_ended():
    rates = ms.Rates.from_frame(ms.grid(age=AGES, origin="alive", destination="dead", rate=0.1))
    raw = NATIONAL.assign(mx=NATIONAL["mx"].mask(AGES == 105, 0))
    assert "no usable rate after age 104" in " ".join(rates.calibrate(raw, rate="mx").life_table().assumptions)
    with pytest.raises(ms.DataError, match="no deaths at age 70"):
        rates.calibrate(NATIONAL.assign(mx=NATIONAL["mx"].mask(AGES == 70, 0)), rate="mx")
    with pytest.raises(ms.DataError, match="'mx' is missing"):
        rates.calibrate(NATIONAL.assign(mx=NATIONAL["mx"].mask(AGES == 70)), rate="mx")
    with pytest.warns(ms.MsltWarning, match="last band starts at 85"):
        rates.calibrate(NATIONAL.query("age <= 85"), rate="mx")


@pytest.mark.parametrize("last", [85, 95])
def test_eurostat_fills_one_of_two_open_bands(last):
    labels = [*(f"Y{age}" for age in range(50, 95)), "Y_GE95", "Y_GE85"]
    rates = [*NATIONAL["mx"][:46], NATIONAL["mx"][35]]
    unused = range(35, 46) if last == 85 else [46]
    table = pd.DataFrame({"age": labels, "mx": [":" if row in unused else rate for row, rate in enumerate(rates)]})
    assert known(table, rate="mx") == approx(exact(NATIONAL["mx"][: last - 49]))


def test_known_rates_find_their_groups_as_calibration_does(tmp_path):
    both = pd.concat([NATIONAL.assign(Sex="Females"), NATIONAL.assign(Sex="Males", mx=2 * NATIONAL["mx"])])
    both.to_csv(path := tmp_path / "national.csv", index=False)
    found = known_rates(path, ms.grid(sex=["M", "F"]), rate="mx", by="sex").to_frame()
    assert found["estimate"].tolist() == approx([*2 * NATIONAL["mx"], *NATIONAL["mx"]])
    with pytest.raises(ms.ModelError, match="nothing for sex=M"):
        known_rates(both.query("Sex == 'Females'"), {"sex": "M"}, rate="mx", by="sex")


def test_a_real_table_whose_survivors_reach_zero():
    ssa = shared_csv("us_ssa_period_2017").assign(prevalence=0.2)
    published = ssa.query("age == 65")["ex"].tolist()
    for columns in ({"survivors": "lx", "years": "Lx"}, {"probability": "qx"}):
        found = ms.sullivan(ssa, by="sex", **columns).query("age == 65 and state == 'total'")
        assert found["estimate"].tolist() == approx(published, abs=0.006)  # printed with two decimals


AREA = pd.DataFrame({"age": [80, 85, 90], "population": [60, 20, 10], "deaths": [4, 9, 3], "prevalence": 0.5})
COUNTS = {"deaths": "deaths", "population": "population"}


def test_a_high_count_in_a_small_area_has_a_constant_rate():
    found = ms.sullivan(AREA, **COUNTS)
    surviving = np.exp(-5 * 0.45)
    assert value(found, age=85, state="total") == approx((1 - surviving) / 0.45 + surviving / 0.3)
    assert np.isfinite(found.query("state == 'total'")["se"]).all()


def test_sullivans_refusals_and_warnings():
    areas = pd.concat([AREA.assign(area="North"), AREA.assign(area="Harbour", deaths=[4, 3, 0])])
    with pytest.raises(ms.DataError, match="For area=Harbour: Nobody dies"):
        ms.sullivan(areas, by="area", **COUNTS)
    with pytest.raises(ms.DataError, match="not per 1,000"):
        ms.sullivan(AREA.assign(population=AREA["population"] / 1000), **COUNTS)
    with pytest.warns(ms.MsltWarning, match="labelled as ending at 74"):
        ms.sullivan(AREA.assign(age=["60-64", "65-69", "70-74"], deaths=1), **COUNTS)
    with pytest.warns(ms.MsltWarning, match="`level` has no effect"):
        ms.sullivan(AREA.assign(mx=0.1), rate="mx", level=0.9)


def test_probabilities_alone_may_end_in_one():
    ended = NATIONAL[["age", "qx"]].assign(qx=[*NATIONAL["qx"][:-1], 1])
    assert sullivan(ended, probability="qx") == approx(sullivan(ended[:-1], probability="qx"))
    with pytest.raises(ms.DataError, match="not how long people live"):
        sullivan(ended.assign(age=AGES - 25), probability="qx")
