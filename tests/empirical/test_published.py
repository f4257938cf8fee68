"""Willekens's employment histories, the lecture notes' examples, and R's answers for the NAFLD cohort."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from msltreg import empirical
from msltreg.data.counts import Counts
from msltreg.data.histories import Histories
from tests.builders import by_state, rows, value
from tests.empirical.examples import TEN_PEOPLE, glhs, lives
from tests.expected_warnings import NO_FIRST_STATE, only_warnings
from tests.reference import datasets
from tests.reference.agreement import Against
from tests.shared import reference

pytestmark = only_warnings(NO_FIRST_STATE)

THIN = pytest.mark.filterwarnings("ignore:Nobody is at risk")


def test_glhs_rates_over_all_ages():
    frame = empirical.occurrence_exposure(glhs(), bands="all").to_frame().set_index("origin")
    assert frame["events"].to_dict() == {"J": 181, "N": 122}
    assert frame["exposure"].to_dict() == approx({"J": 3396.8, "N": 1270.8}, abs=0.051)
    printed = [[0.0533, 0.0461, 0.0617], [0.0960, 0.0804, 0.1146]]
    assert frame.loc[["J", "N"], ["estimate", "lower", "upper"]].to_numpy() == approx(np.array(printed), abs=1e-4)


def test_glhs_table_2_3():
    frame = rows(empirical.occurrence_exposure(glhs(), closed="left").to_frame(), origin="J").set_index("age")
    assert frame.loc[[18, 20], ["events", "exposure"]].to_numpy().ravel() == approx([9, 111.67, 24, 138.17], abs=5e-3)
    assert frame.loc[18, ["lower", "estimate", "upper"]].tolist() == approx([0.0419, 0.0806, 0.1549], abs=5e-5)


def test_glhs_life_table():
    estimates = empirical.occurrence_exposure(glhs(), closed="left")
    with pytest.raises(ms.ModelError, match="Nobody is at risk in .*empty='zero'"):
        estimates.life_table(ages=range(14, 55))
    table = estimates.bootstrap(1000, seed=1).life_table(ages=range(14, 55), empty="zero")
    for frame, printed in [
        (table.occupancy(18, at=19), (0.067, 0.251)),
        (table.expectancy(18, until=19), (0.036, 0.134)),
    ]:
        assert (value(frame, initial="J", state="N"), value(frame, initial="N", state="J")) == approx(printed, abs=5e-4)
    years = table.expectancy(14)
    assert by_state(years, initial="all") == approx({"J": 28.658, "N": 11.342, "total": 40}, abs=5e-4)
    in_work = rows(years, initial="J", state="J").iloc[0]
    # A 2.5% quantile of the paper's 100 samples has a standard error of 0.27 times the estimate's.
    assert (in_work["lower"], in_work["upper"]) == approx((26.65, 30.28), abs=2 * 0.27 * in_work["se"])
    assert "nobody at risk" in " ".join(table.assumptions)


@THIN
def test_glhs_nelson_aalen():
    last = empirical.nelson_aalen(glhs(TEN_PEOPLE), at="events").dropna().groupby("origin").last().loc[["J", "N"]]
    assert last["estimate"].tolist() == approx([2.6964, 3.9500], abs=5e-5)
    assert (last["se"] ** 2).tolist() == approx([0.764, 2.061], abs=5e-4)


@THIN
def test_glhs_aalen_johansen():
    ten = empirical.aalen_johansen(glhs(TEN_PEOPLE))
    out_of_work = rows(ten.occupancy(0, at=[25, 30]), initial="J", state="N")
    assert out_of_work["estimate"].tolist() == approx([0.4327298, 0.2105203], abs=5e-8)
    assert (out_of_work["se"] ** 2).tolist() == approx([0.02611919, 0.01738565], abs=5e-9)
    assert value(ten.occupancy(20, at=25), initial="J", state="N") == approx(0.4151620, abs=5e-8)
    everyone = rows(empirical.aalen_johansen(glhs()).occupancy(0, at=[15, 20, 25, 30, 40, 50]), initial="J", state="J")
    assert everyone["estimate"].tolist() == approx([0.9259, 0.8569, 0.7076, 0.6835, 0.6990, 0.6876], abs=5e-5)


def test_the_lectures_ten_lives():
    ends = [2.3, 1.2, 1.5, 0.5, 1.6, 2.1, 0.6, 3, 2.4, 0.6]
    entries, limits = [1.7, 0, 1.1, 0, 0, 0, 0, 0, 1.5, 0], [2.3, 3, 1.5, 3, 3, 3, 2, 3, 2.4, 1]
    spells = zip(range(10), entries, ends, ["alive"] * 10, np.where(np.less(ends, limits), "dead", None), strict=True)
    second = rows(empirical.occurrence_exposure(lives(*spells)).to_frame(), age=1).iloc[0]
    assert second[["events", "exposure", "estimate", "se"]].tolist() == approx([2, 4, 0.5, 0.3536], abs=5e-5)


def test_the_lectures_counselling_by_the_delta_method():
    frame = pd.DataFrame({"a": 0, "i": list("NCNC"), "j": list("CNTT"), "d": [240, 140, 40, 60], "v": [720, 20] * 2})
    counts = Counts.from_frame(frame, age="a", origin="i", destination="j", events="d", exposure="v")
    estimates = empirical.occurrence_exposure(counts)
    assert sorted(estimates.to_frame()["estimate"]) == approx([1 / 18, 1 / 3, 3, 7])
    table = estimates.delta().life_table(ages=[0, 1], closure="truncate")
    stay = rows(table.unbroken_stay(0, at=1), initial="N", state="N").iloc[0]
    assert stay["estimate"] == approx(0.678, abs=5e-4)
    assert stay["se"] == approx(0.0158, abs=5e-5)
    assert stay["se"] == approx(np.exp(-7 / 18) * np.sqrt(280) / 720)


@pytest.mark.reference
def test_nafld_against_etm():
    expected, check = reference("nafld_aalen_johansen"), Against("`etm`, NAFLD")
    columns = {"id": "id", "exit": "exit_day", "died": "died", "baseline_age": "baseline_age"}
    data = Histories.from_onsets(datasets.nafld(), onsets={"cvd": "cvd_day"}, unit="days", **columns)
    estimator = empirical.aalen_johansen(data)
    table = estimator.life_table(ages=range(50, 91))
    for state, probability in expected["probability"].items():
        ours = rows(estimator.occupancy(50, at=expected["ages"]), initial="healthy", state=state)
        check("Aalen-Johansen probabilities", ours["estimate"], probability, abs=1e-9)
        check("variances", ours["se"] ** 2, expected["variance"][state], rel=1e-8)
    for state, years in expected["years_from_50_to_90"].items():
        for frame in (estimator.time_in_state(50, 90), table.expectancy(50)):
            check("years", value(frame, initial="healthy", state=state), years, abs=1e-7)
