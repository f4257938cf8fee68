"""`keep` chooses the same people and years, however their time is cut into rows."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.data.examples import SPELLS, onsets, rows_of, spells

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")


def people(n=600):
    rng = np.random.default_rng(1)
    entry = rng.uniform(55, 85, n)
    death, onset = entry + rng.exponential(15, n), entry + rng.exponential(20, n) - 4
    frame = pd.DataFrame({"id": range(n), "entry": entry, "exit": np.minimum(death, entry + 10), "x": np.arange(n) % 2})
    return frame.assign(died=death < entry + 10, ill=np.where(onset < frame["exit"], onset, np.nan))


def stays(frame):
    return onsets(frame, id="id").to_frame().drop(columns="entered").astype({"origin": object, "destination": object})


def cut(rows, ages):
    """The same stays with a new row at each of these ages, shuffled."""
    for age in ages:
        inside = (rows["start"] < age) & (age < rows["stop"])
        rows = pd.concat(
            [rows[~inside], rows[inside].assign(stop=age, destination=None), rows[inside].assign(start=age)]
        )
    return rows.sample(frac=1, random_state=1)


def from_spells(rows, **keys):
    return ms.Histories.from_spells(rows, **SPELLS, **keys)


def from_changes(rows, **keys):
    last = rows.sort_values("stop").groupby("id").tail(1)
    closing = last.assign(start=last["stop"], origin=last["destination"])
    changes = pd.concat([rows, closing]).drop(columns=["stop", "destination"])
    return ms.Histories.from_changes(changes, id="id", time="start", state="origin", absorbing="dead", **keys)


def facts(data):
    summary = data.summary()
    entries = data.to_frame().groupby("id")["start"].min().to_dict()
    years = {state: round(years, 6) for state, years in summary.years.items()}
    return entries, years, summary.moves, summary.first_seen, summary.people_set_aside


@pytest.mark.parametrize("build", [from_spells, from_changes])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"keep": "age >= 70"},
        {"keep": "x == 1 and 65 <= age < 75"},
        {"keep": "old", "derive": {"old": "age >= 70"}},
        {"keep": "start >= 70"},
        {"keep": "age >= 86"},
        {"keep": "very_old and x == 1", "derive": {"over": "age - 80", "very_old": "over >= 6"}},
    ],
)
def test_cutting_and_shuffling_rows_changes_nothing(build, keys):
    whole, pieces = stays(people()), cut(stays(people()), np.arange(56, 95, 0.5))
    one, other = build(whole, **keys), build(pieces, **keys)
    assert facts(one) == facts(other) == facts(from_spells(whole, **keys))
    assert one.summary().notes == other.summary().notes


@pytest.mark.parametrize("age", [70, 86])
def test_every_layout_agrees(age):
    frame, keep = people(), f"age >= {age}"
    expected = facts(onsets(frame, id="id", keep=keep))
    assert facts(from_spells(stays(frame), keep=keep)) == expected
    events = frame.dropna()[["id", "ill"]].assign(code="A")
    keys = {"id": "id", "entry": "entry", "exit": "exit", "died": "died", "onsets": {"ill": "A"}, "keep": keep}
    assert facts(ms.Histories.from_events(frame, events, time="ill", code="code", **keys)) == expected
    long = stays(frame).merge(
        pd.DataFrame({"origin": ["healthy", "healthy", "ill"], "from": [1, 1, 2], "to": [2, 3, 3]})
    )
    long["status"] = long["destination"] == long["to"].map({2: "ill", 3: "dead"})
    long = long.rename(columns={"start": "Tstart", "stop": "Tstop"})
    assert facts(ms.Histories.from_mstate(long, states=["healthy", "ill", "dead"], keep=keep)) == expected


def test_age_is_that_at_entry_and_the_others_are_counted():
    frame = people()
    data = from_spells(stays(frame), keep="age >= 70")
    assert facts(data)[:4] == facts(from_spells(stays(frame.query("entry >= 70"))))[:4]
    late = len(frame.query("entry < 70 < exit"))
    assert any(f"leaves out {late} people who grew old enough" in note for note in data.summary().notes)


@pytest.mark.parametrize(("keep", "age"), [("start >= 70", 70), ("age > 86", 86), ("start - x >= 70 - x", 70)])
def test_follow_up_starts_at_the_very_moment(keep, age):
    frame = people()
    truncated = frame.assign(entry=frame["entry"].clip(lower=age)).query("exit > entry")
    assert facts(from_spells(stays(frame), keep=keep))[:4] == facts(onsets(truncated, id="id"))[:4]


def test_a_test_may_name_the_time_of_one_row():
    rows = [(1, 60, 65, "well", None), (1, 65, 70, "well", "dead"), (2, 60, 64, "well", None)]
    assert rows_of(spells(rows, keep="start == 65")) == [(65, 70, "well", "dead")]


def test_a_transition_at_the_very_limit_makes_no_incident_case():
    rows = [(1, 60, 65, "well", "ill"), (1, 65, 70, "ill", "dead"), (2, 60, 68, "well", None)]
    assert not spells(rows, keep="start >= 65")._records.incident


def test_a_limit_in_calendar_time():
    first, onset, last = pd.to_datetime(["2001-03-01", "2008-01-01", "2010-01-01"])
    rows = [(1, first, onset, "well", "ill", 1940), (1, onset, last, "ill", None, 1940)]
    assert rows_of(spells(rows, ["born"], birth="born", keep="start >= 2005"), "start", "origin")[0] == (65, "well")
    months = [(1, 0, 60, "well", "dead", 60)]
    data = spells(months, ["base"], baseline_age="base", unit="months", keep="start >= 24")
    assert rows_of(data) == [(62, 65, "well", "dead")]


def test_those_admitted_at_a_transition_are_no_cross_section():
    """A covariate that is updated only at an onset admits only incident cases."""
    rows = stays(people())
    rows["listed"] = (rows["x"] == 1) | (rows.duplicated("id"))

    model = ms.MultistateModel(from_spells(rows, keep="listed"), "1", prevalence="1")
    prevalence = model.fit().life_table(ages=range(60, 70), closure="truncate").prevalence()
    ill = rows.query("x == 1").drop_duplicates("id")["origin"].eq("ill").mean()
    assert prevalence.query("age == 60 and state == 'ill'")["estimate"].item() == pytest.approx(ill)
    population = model._prepared[0].population
    records, (entries, _) = population.records, population.entries()
    assert records.ids[records.person[entries]].tolist() == list(range(1, 600, 2))
