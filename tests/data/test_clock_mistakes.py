"""Clocks that are not what they seem: columns named like them, gaps as times, and stays that began before entry."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests import cohorts
from tests.data.examples import onsets, rows_of, spells, visits

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

LONG = {"id": "id", "time": "years", "state": "state", "absorbing": "dead"}


@pytest.fixture(scope="module")
def rows():
    """Visits with the time since entry in `years`, and the age then in `age`."""
    frame = cohorts.visit_frame(cohorts.spell_frame(300, 1), 1)
    return frame.assign(years=frame["age"] - frame["entry"])


def test_age_in_a_formula_is_pointed_out_where_the_clock_is_not_age(rows):
    panel = ms.Panel.from_long(rows, **LONG)
    for options in ({"hazards": "age"}, {"hazards": "1", "prevalence": "I(age + smoker)"}):
        with pytest.warns(ms.MsltWarning, match="from 0 to 12 years.*baseline_age=.*`data_age`"):
            ms.MultistateModel(panel, **options)
    for formula in ("smoker", "data_age", "age + data_age"):
        assert ms.MultistateModel(panel, formula).transitions


def test_a_column_that_agrees_with_the_clock_gets_no_warning(rows):
    for age in (rows["age"], np.floor(rows["age"]), rows["entry"].round()):
        assert ms.MultistateModel(ms.Panel.from_long(rows.assign(age=age), baseline_age="entry", **LONG), "age").states
    assert ms.MultistateModel(ms.Panel.from_long(rows.eval("age = entry"), baseline_age="age", **LONG), "age").states
    with pytest.warns(ms.MsltWarning, match="`data_age`"):
        ms.MultistateModel(ms.Panel.from_long(rows.eval("age = entry - 9"), baseline_age="entry", **LONG), "age")


@pytest.mark.parametrize(("name", "agreeing"), [("period", "start"), ("duration", "stop - start")])
def test_columns_called_period_and_duration(name, agreeing):
    frame = cohorts.spell_frame(300, 1, ill_at_entry=0).eval(
        "born = 2000 - entry\nstart = start + born\nstop = stop + born"
    )
    hazards = {"healthy": "1", "ill": name}
    assert ms.MultistateModel(cohorts.histories(frame.eval(f"{name} = {agreeing}"), birth="born"), hazards).states
    with pytest.warns(ms.MsltWarning, match=f"`data_{name}`"):
        ms.MultistateModel(cohorts.histories(frame.eval(f"{name} = bmi"), birth="born"), hazards)


def test_gaps_are_noticed_by_the_wave_or_by_the_order_of_the_file(rows):
    living = rows.query("state != 'dead'")
    gaps = living.assign(years=living.groupby("id")["years"].diff().fillna(0))
    options = LONG | {"absorbing": []}
    with pytest.warns(ms.MsltWarning, match="from one of a person's rows to the next.*running total"):
        ms.Panel.from_long(gaps, **options)
    numbered = gaps.assign(wave=gaps.groupby("id").cumcount()).sample(frac=1, random_state=1)
    for build in (ms.Panel.from_long, ms.Histories.from_changes):
        with pytest.warns(ms.MsltWarning) as given:
            build(numbered, **options)
        assert "as 'wave' rises" in str(given[0].message)


def test_other_orders_of_the_file_get_no_warning(rows):
    rows = rows.assign(wave=rows.groupby("id").cumcount(), text=rows["years"].astype(str), later=rows["years"] > 0)
    shuffled = rows.sample(frac=1, random_state=1)
    by_keys = [rows.sort_values(["id", key], kind="stable") for key in ("state", "text")]
    expected = rows_of(ms.Panel.from_long(rows, **LONG), "age", "state")
    for frame in (shuffled, rows[::-1], shuffled.sort_values(["id", "later"]), *by_keys):
        assert rows_of(ms.Panel.from_long(frame, **LONG), "age", "state") == expected


def test_time_since_entry_is_not_called_age():
    trial = onsets({"exit": [2, 3, 4], "died": [1, 1, 0], "ill": [2, 1, None]}, entry=None)
    panel = visits([(1, 0, "well"), (1, 1, "ill"), (1, 1, "dead"), (2, 0, "ill"), (2, 2, "ill")])
    for summary in (trial.summary(), panel.summary()):
        words = " ".join([*summary.notes, *summary.rows_set_aside]).replace(".", "").split()
        assert not {"age", "ages", "birth"} & set(words)


def test_onsets_coded_at_entry_have_an_unknown_duration():
    people = {"entry": [60, 62, 64], "exit": 70, "died": 1, "ill": [60, 65, None]}
    data = onsets(people)
    assert rows_of(data, "origin", "entered") == [("ill", None), ("healthy", None), ("ill", 65), ("healthy", None)]
    with pytest.warns(ms.MsltWarning, match="1 person entered 'ill' at an unknown time"):
        ms.MultistateModel(data, {"healthy": "1", "ill": "duration"})
    since_entry = onsets({"exit": 9, "died": 1, "ill": [0, 5, None]}, entry=None)
    assert rows_of(since_entry, "entered") == [(None,), (0,), (5,), (0,)]


def test_onsets_at_entry_are_believed_in_a_cohort_of_new_cases_and_among_rounded_times():
    assert rows_of(onsets({"entry": [60, 62], "exit": 70, "died": 1, "ill": [60, 62]}), "entered") == [(60,), (62,)]
    rounded = onsets({"entry": 60, "exit": 70, "died": 1, "ill": [58, 59, 59, 60, 60, None]})
    assert rows_of(rounded, "entered")[:5] == [(58,), (59,), (59,), (60,), (60,)]


def test_a_stay_may_begin_before_time_0():
    data = onsets({"exit": 9, "died": 1, "ill": [-0.5, -4, None]}, entry=None)
    assert rows_of(data, "entered") == [(-0.5,), (-4,), (0,)]
    assert rows_of(spells([(1, 0, 2, "ill", "dead", -3)], ["since"], entered="since"), "entered") == [(-3,)]
    with pytest.raises(ms.DataError, match="same time below 0"):
        onsets({"exit": 9, "died": 1, "ill": [-9, -9, -9, 2]}, entry=None)


@pytest.mark.parametrize(("zero", "options"), [(0, {}), (60, {"entered": "since"})])
def test_spells_that_start_in_a_state_that_others_enter(zero, options):
    rows = [(1, 0, 2, "well", "ill"), (1, 2, 3, "ill", "well"), (1, 3, 4, "well", None), (2, 0, 1, "ill", None)]
    rows = [(who, zero + start, zero + stop, *move, zero + start) for who, start, stop, *move in rows]
    assert rows_of(spells(rows, ["since"], **options), "entered") == [(None,), (zero + 2,), (zero + 3,), (None,)]
    assert rows_of(spells(rows[:3], ["since"], **options), "entered")[0] == (zero,)  # a trial: all start in one state


def test_histories_carry_covariates_forward():
    rows = [(1, 50, 52, "well", "ill", 1), (1, 52, 55, "ill", "dead", None), (2, 60, 61, "well", None, None)]
    assert rows_of(spells(rows, ["x"]), "x") == [(1,), (None,), (None,)]
    frame = pd.DataFrame({"id": 1, "years": [50, 52, 55], "state": ["well", "ill", "dead"], "x": [1, None, None]})
    for data in (spells(rows, ["x"], carry_forward=True), ms.Histories.from_changes(frame, carry_forward=True, **LONG)):
        assert rows_of(data, "id", "x") in ([(1, 1), (1, 1)], [(1, 1), (1, 1), (2, None)])
        assert "1 missing value of 'x' came from the row before." in data.summary().notes


def test_a_row_with_an_unknown_state_needs_no_covariates():
    rows = [(1, 70, "well", 1, 1), (1, 72, "alive", None, 2), (1, 74, "ill", None, 3), (1, 75, "dead", None, 3)]
    data = visits(rows, ["x", "y"], unknown={"alive": ["well", "ill"]})
    assert rows_of(data, "x", "y")[:3] == [(1, 1), (1, 2), (None, 3)]
