"""People with a known state at entry and no follow-up are kept apart, for the prevalence at entry."""

import pandas as pd

from msltreg.data.histories import Histories
from msltreg.data.panel import Panel
from tests.data.examples import onsets, spells, visits


def seen_once(data, *covariates):
    once, records = data._log.seen_once, data._records
    assert once.states == records.states
    assert once.covariates.dtypes.equals(records.covariates.dtypes)
    columns = [once.ids, once.age, [once.states[n] for n in once.state], *(once.covariates[x] for x in covariates)]
    return list(zip(*columns, strict=True))


def test_long_panel():
    rows = [(5, 60, "ill", "M"), (1, 70, "well", "F"), (1, 72, "ill", "F"), (1, 73, "dead", "F"), (2, 80, "dead", "F")]
    rows += [(3, 65, "well", "X"), (3, 65, "dead", "X"), (4, 50, "alive", "F"), (4, 52, "ill", "F")]
    data = visits(rows, ["sex"], unknown={"alive": ["well", "ill"]})
    assert seen_once(data, "sex") == [(3, 65, "well", "X"), (4, 52, "ill", "F"), (5, 60, "ill", "M")]
    assert data.summary().people_set_aside == {"fewer than two usable visits": 4}


def test_wide_panel_has_the_covariates_of_the_wave_attended():
    frame = pd.DataFrame({"born": [1940, 1930], "s1": ["well", None], "s2": "ill", "x1": "a", "x2": ["b", "c"]})
    options = {"covariates": {"x": ["x1", "x2"]}, "absorbing": [], "birth": "born"}
    data = Panel.from_wide(frame, times=[2000, 2002], states=["s1", "s2"], **options)
    assert seen_once(data, "x") == [(2, 72, "ill", "c")]
    assert data._log.seen_once.birth.tolist() == [1930]


def test_onsets_and_the_panel_made_from_them():
    data = onsets({"entry": [50, 60, 70], "exit": [55, 60, 70], "died": [1, 0, 1], "ill": [52, 58, None]})
    assert seen_once(data) == seen_once(data.to_panel(1)) == [(2, 60, "ill"), (3, 70, "healthy")]


def test_spells_and_changes():
    data = spells([(1, 50, 55, "well", "ill"), (1, 55, 56, "ill", "dead"), (2, 60, 60, "ill", "dead")])
    assert seen_once(data) == [(2, 60, "ill")]
    rows = [(1, 50, "well"), (1, 55, "ill"), (1, 56, "dead"), (2, 60, "ill"), (2, 60, "dead"), (3, 70, "dead")]
    rows += [(4, 40, "well"), (5, 40, "well"), (5, 45, "well"), (6, 40, "well"), (6, 45, "well")]
    frame = pd.DataFrame(rows, columns=["id", "age", "state"])
    data = Histories.from_changes(frame, id="id", time="age", state="state", absorbing="dead")
    assert seen_once(data) == [(2, 60, "ill"), (4, 40, "well")]
    assert data.summary().people_set_aside == data.summary().rows_set_aside == {"no time at risk": 3}


def test_a_state_that_nobody_with_follow_up_has_is_left_out_and_noted():
    data = visits([(1, 70, "well"), (1, 73, "dead"), (2, 60, "ill")])
    assert data._log.seen_once is None
    assert "leaves out 1 person seen only once" in data.summary().notes[-1]
