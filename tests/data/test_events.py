"""Histories from a table of people and a register of coded events."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms

PEOPLE = pd.DataFrame({"id": [1, 2, 3, 4], "born": 1950, "start": 2000, "end": 2010, "died": [0, 1, 0, 1]})
FOLLOW_UP = {"id": "id", "entry": "start", "exit": "end", "died": "died", "birth": "born"}


def from_events(rows, onsets, people=PEOPLE, **more):
    events = pd.DataFrame(rows, columns=["id", "year", "code"])
    return ms.Histories.from_events(people, events, time="year", code="code", onsets=onsets, **FOLLOW_UP, **more)


def lives(histories):
    frame = histories.to_frame()
    return {id: list(zip(own["start"], own["origin"], strict=True)) for id, own in frame.groupby("id")}


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
@pytest.mark.parametrize("combine", ["progressive", "combinations", "count", "sequence"])
@pytest.mark.parametrize("ties", ["direct", "onset"])
def test_events_equal_onsets_found_with_pandas(combine, ties):
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"id": rng.permutation(200), "age0": rng.uniform(40, 70, 200)})
    people = people.assign(exit=rng.integers(0, 12, 200), died=rng.integers(0, 2, 200))
    events = pd.DataFrame({"id": rng.integers(0, 200, 600), "month": rng.integers(-3, 14, 600)})
    events["code"] = rng.choice(["I21", "I219", "I63", "C50", "C61", "XC5"], 600)
    for name, codes in {"cvd": ["I21", "I63"], "cancer": ["C50", "C61"]}.items():
        people[name] = people["id"].map(events[events["code"].isin(codes)].groupby("id")["month"].min())
    common = {"id": "id", "exit": "exit", "died": "died", "baseline_age": "age0", "unit": "months"}
    common |= {"combine": combine, "ties": ties}
    by_hand = ms.Histories.from_onsets(people, onsets={"cvd": "cvd", "cancer": "cancer"}, **common)
    onsets = {"cvd": ["I21", "I63"], "cancer": "C*"}
    bare = people.drop(columns=["cvd", "cancer"])
    linked = ms.Histories.from_events(bare, events, time="month", code="code", onsets=onsets, **common)
    pd.testing.assert_frame_equal(linked.to_frame(), by_hand.to_frame())


def test_a_sequence_keeps_the_order_of_onsets_and_invents_none():
    rows = [(1, 2002, "a"), (1, 2005, "b"), (2, 1995, "a"), (2, 1990, "b"), (3, 2004, "a"), (3, 2004, "b")]
    histories = from_events([*rows, (3, 2006, "c")], {"a": "a", "b": "b", "c": "c"}, combine="sequence")
    assert lives(histories) == {
        1: [(50, "healthy"), (52, "a"), (55, "a>b")],
        2: [(50, "b>a")],
        3: [(50, "healthy"), (54, "a+b"), (56, "a+b>c")],
        4: [(50, "healthy")],
    }
    assert histories.states == ("healthy", "a", "a>b", "a+b", "b>a", "a+b>c", "dead")


def test_dates_and_ids_that_are_text_in_one_table():
    people = pd.DataFrame({"id": [7, 8], "age0": 60, "in": "2000-01-01", "out": "2010-01-01", "died": [0, 1]})
    events = pd.DataFrame({"id": ["8"], "on": ["2004-01-01"], "code": [410]})
    follow_up = {"id": "id", "entry": "in", "exit": "out", "died": "died", "baseline_age": "age0"}
    histories = ms.Histories.from_events(people, events, time="on", code="code", onsets={"mi": "41*"}, **follow_up)
    assert lives(histories)[8] == [(60, "healthy"), (pytest.approx(64, abs=0.003), "mi")]


@pytest.mark.parametrize(
    ("rows", "codes", "message"),
    [
        ([(1, 2002, "I21"), (1, 2003, "I639")], ["I21", "I63"], r"No event has the code 'I63'.*'I63\*'"),
        ([(1, 2002, "I21"), (2, 2003, "I63.9")], ["I21", "I639"], "The data have 'I63.9'"),
        ([(1, 2002, "I21"), (2, 2003, "i21")], ["I2*"], "also holds 'i21'"),
        ([(1, 2002, "I21"), (9, 2003, "I21"), (9, 2004, "Z")], ["I21"], r"lacks 1 id of the events \(9\), with 2 rows"),
    ],
)
def test_warnings(rows, codes, message):
    with pytest.warns(ms.MsltWarning, match=message):
        assert from_events(rows, {"cvd": codes}).summary().moves["healthy", "cvd"] == 1


@pytest.mark.parametrize(
    ("rows", "codes", "message"),
    [
        ([(1, None, "I21")], "I21", "has no time"),
        ([(1, 1900, "I21")], "I21", "before birth"),
        ([(1, 9999, "I21")], "I21", "same clock"),
        ([(9, 2002, "I21")], "I21", "None of the ids"),
        ([(1, 2002, "I21")], "I*1", "must come last"),
        ([(1, 2002, "I21")], [], "needs a code"),
    ],
)
def test_refusals(rows, codes, message):
    with pytest.raises(ms.DataError, match=message):
        from_events(rows, {"cvd": codes})


def test_an_event_that_is_not_wanted_needs_no_time():
    assert lives(from_events([(1, 2002, "I21"), (2, None, "Z")], {"cvd": "I21"}))[1][-1] == (52, "cvd")


@pytest.mark.filterwarnings("error::msltreg.MsltWarning")
def test_keep_derive_and_dates_in_parts():
    events = pd.DataFrame({"id": [1, 2, 4], "y": 2004, "m": 7, "code": "I21"})
    when = {"year": "y", "month": "m"}
    recipe = {"derive": {"double": "2 * id"}, "keep": "double < 8"}
    histories = ms.Histories.from_events(
        PEOPLE, events, time=when, code="code", onsets={"cvd": "I21"}, **FOLLOW_UP, **recipe
    )
    histories = histories.with_covariates(events.assign(y=2002).drop(columns="code").assign(x=1), id="id", time=when)
    half_a_day = 0.5 / 365
    assert list(lives(histories)) == [1, 2, 3]
    assert [age for age, _ in lives(histories)[1]] == pytest.approx([50, 52 + 6.5 / 12, 54 + 6.5 / 12], abs=half_a_day)
    assert "Among the events: In time, 3 dates without a day" in repr(histories.summary())
