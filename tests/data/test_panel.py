import numpy as np
import pandas as pd
import pytest

from msltreg._core.errors import DataError, MsltWarning
from msltreg.data.panel import Panel
from msltreg.files import read_table
from tests.data.examples import cohort, onsets, rows_of, spells, visits
from tests.expected_warnings import only_warnings
from tests.reference import datasets
from tests.shared import shared_csv

pytestmark = only_warnings("deaths_dated_to_waves")

LIFE = [(1, 70, "well"), (1, 72.5, "ill"), (1, 73, "dead")]
ALIVE = {"alive": ["well", "ill"]}
WIDE = {
    "base": [60, 70, 80],
    "s1": ["well", "well", "ill"],
    "s2": ["ill", None, "dead"],
    "s3": ["dead", "well", "dead"],
    "died": [3.5, None, None],
    "known": [3, 6, 1],
    "w1": [1, 2, 3],
    "w2": [4, None, None],
    "w3": [None, 5, None],
}


def wide(columns=None, **options):
    defaults = {"times": [0, 2, 4], "states": ["s1", "s2", "s3"], "death": "died", "baseline_age": "base"}
    return Panel.from_wide(pd.DataFrame(WIDE | (columns or {})), **defaults | options)


def test_cav_matches_the_state_table_of_msm():
    frame = datasets.cav()
    with pytest.warns(MsltWarning, match="last_alive"):  # survivors end at an examination, and deaths run on for years
        data = Panel.from_long(frame, id="PTNUM", time="years", state="state", absorbing=[4])
    assert data.states == (1, 2, 3, 4)
    assert list(data.summary().moves.values()) == [204, 44, 148, 46, 54, 48, 4, 13, 55]
    assert "data_age" in data.to_frame()


@pytest.mark.parametrize(
    ("name", "options", "states", "once"),
    [
        ("paquid", {"unknown": {"alive": ["healthy", "dementia"]}}, ("healthy", "dementia", "dead"), 0),
        ("glhs_yearly", {"absorbing": []}, ("J", "N"), 1),
        ("mgus2_yearly", {}, ("mgus", "pcm", "dead"), 2),
    ],
)
def test_real_panels_lose_only_those_seen_once(name, options, states, once):
    frame = datasets.mgus2_yearly() if name == "mgus2_yearly" else shared_csv(name)
    data = visits(frame[["id", "age", "state"]], **options)
    assert (data.states, data.summary().rows) == (states, len(frame) - once)


def test_unknown_states_and_missed_waves():
    data = visits([(1, 69, "alive"), *LIFE, (1, 71, "alive"), (1, None, None), (2, 60, "well")], unknown=ALIVE)
    assert rows_of(data, "age", "state", "possible", "exact") == [
        (70, "well", "well", False),
        (71, None, "well or ill", False),
        (72.5, "ill", "ill", False),
        (73, "dead", "dead", True),
    ]
    assert data.transitions == (("well", "ill"), ("ill", "dead"))
    assert list(data.summary().rows_set_aside.values()) == [1, 1, 1]
    assert data.summary().people_set_aside == {"fewer than two usable visits": 1}


def test_a_death_repeated_at_later_waves_counts_once():
    rows = [*LIFE, (1, 75, "dead"), (1, None, "dead")]
    data = visits(rows, exact_death=False)
    assert (data.summary().rows_set_aside, data.to_frame().exact.any()) == ({"repeats a death": 2}, False)
    with pytest.warns(MsltWarning, match="exact_death=False"):
        visits(rows)


def test_a_visit_at_the_age_of_death_is_a_tie():
    summary = visits([*LIFE, (1, 73, "well")]).summary()
    assert (summary.ties, summary.rows) == (1, 3)


def test_an_undeclared_code_warns():
    with pytest.warns(MsltWarning, match="unknown={'alive'"):
        visits([*LIFE, (2, 60, "well"), (2, 62, "alive")])


def test_the_last_row_needs_no_covariates_and_others_may_be_carried_forward():
    rows = [(*row, x, y) for row, x, y in zip(LIFE, (1, 2, None), ("F", None, None), strict=True)]
    assert rows_of(visits(rows, ["x", "y"])._complete(["x"]), "x") == [(1,), (2,), (2,)]
    with pytest.raises(DataError, match="missing y"):
        visits(rows, ["x", "y"])._complete(["y"])
    carried = visits([*rows, (2, 1, "well", 1, None), (2, 2, "well", 1, None)], ["x", "y"], carry_forward=True)
    assert rows_of(carried, "y") == [("F",)] * 3 + [(None,)] * 2


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (
            [(9, 1.1, "well"), (9, 2.0, "ill"), (9, 0.9, "dead")],
            {},
            "visit comes after death.*ids: 9.*ages, dates or running",
        ),
        ([*LIFE, (1, 70, "ill")], {}, "same age.*ids: 1.*ages, dates or running"),
        ([*LIFE, (1, None, "ill")], {}, "no time"),
        ([*LIFE, (1, 74, "gone")], {"absorbing": ["dead", "gone"]}, "death disagree"),
        ([*LIFE, (1, 71, "alive")], {"unknown": {"alive": ["well", "sick"]}}, "must stand for"),
        ([*LIFE, (1, 71, "alive")], {"unknown": {"alvie": ["well", "ill"]}}, "Did you mean 'alive'"),
        ([(1, 1, 1), (1, 2, 2)], {}, "'dead' is not in the data"),
        (LIFE, {"exact_death": "no"}, "exact_death must be"),
        ([(1, 70, None)], {}, "no states"),
    ],
)
def test_bad_panels(rows, options, message):
    with pytest.raises(DataError, match=message):
        visits(rows, **options)


def test_wide_panel():
    data = wide(last_alive="known", covariates={"weight": ["w1", "w2", "w3"]})
    assert rows_of(data, "id", "age", "state", "exact", "weight") == [
        (1, 60, "well", False, 1),
        (1, 62, "ill", False, 4),
        (1, 63.5, "dead", True, 4),
        (2, 70, "well", False, 2),
        (2, 74, "well", False, 5),
        (2, 76, None, False, 5),
        (3, 80, "ill", False, 3),
        (3, 81, None, False, 3),
        (3, 82, "dead", False, 3),
    ]


def test_wide_death_as_a_time_and_a_flag():
    data = wide({"s2": None, "s3": None, "died": [3.5, 6, 1], "flag": [1, 0, 0]}, death=("died", "flag"))
    assert rows_of(data, "age", "possible")[1::2] == [(63.5, "dead"), (76, "well or ill"), (81, "well or ill")]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"times": [0, 2]}, "times lists 2 columns"),
        ({}, {"covariates": {"w": ["w1"]}}, "lists 1 columns"),
        ({}, {"covariates": {"known": ["w1", "w2", "w3"]}}, "name of another column"),
        ({"died": [1, None, None]}, {}, "visit comes after death"),
        ({"died": [5, None, None]}, {}, "death disagree"),
        ({"died": [3.5, 6, 3], "flag": [1, 0, 0]}, {"death": ("died", "flag")}, "alive later"),
    ],
)
def test_bad_wide_panels(columns, options, message):
    with pytest.raises(DataError, match=message):
        wide(columns, **options)


@pytest.mark.parametrize("step", [1 / 12, 0.7, 2])
def test_histories_seen_at_steps(step):
    frame = cohort(1).query("exit > entry and ill != exit").set_index("id")
    panel = onsets(frame.reset_index(), id="id").to_panel(step)
    seen = panel.to_frame()
    people = frame.loc[seen.id].reset_index()
    last = seen.id != seen.id.shift(-1)
    expected = np.where(last & (people.died == 1), "dead", np.where(people.ill <= seen.age + 1e-8, "ill", "healthy"))
    assert seen.state.tolist() == expected.tolist()
    schedule = people.entry + step * seen.groupby("id").cumcount()
    np.testing.assert_allclose(seen.age, np.minimum(schedule, people.exit), atol=1e-8, rtol=0)
    again = visits(seen[["id", "age", "state"]].astype({"state": str}).sample(frac=1, random_state=0))
    assert rows_of(again, "id", "age", "state", "exact") == rows_of(panel, "id", "age", "state", "exact")


def test_to_panel_warns_of_gaps_and_refuses_absurd_steps():
    data = spells([(1, 50, 51.5, "a", None), (1, 53.5, 55, "b", None)])
    with pytest.warns(MsltWarning, match="1 gap"):
        assert rows_of(data.to_panel(1), "age") == [(50,), (51,), (54,), (55,)]
    with pytest.raises(DataError, match="step must be"):
        data.to_panel(0)
    with pytest.raises(DataError, match="longer step"):
        onsets(cohort(0, n=2000)).to_panel(1e-6)


def test_waves_out_of_order_are_not_sorted_into_a_recovery():
    frame = pd.DataFrame({"a1": [50, 70], "a2": [52, 62], "s1": "well", "s2": "ill", "death": [55, None]})
    with pytest.raises(DataError, match=r"earlier than the one before it for 1 row \(row numbers: 2\)"):
        Panel.from_wide(frame, times=["a1", "a2"], states=["s1", "s2"], death="death")


def test_ids_with_decimals_stay_apart(tmp_path):
    path, keys = tmp_path / "a.csv", {"id": "id", "time": "age", "state": "state", "absorbing": []}
    path.write_text("id,age,state\n1.1,50,a\n1.1,52,b\n1.10,70,a\n1.10,72,b\n")
    assert Panel.from_long(path, **keys).summary().moves == {("a", "b"): 2}
    assert Panel.from_long(read_table(path, categorical=["id"]), **keys).summary().moves == {("a", "b"): 2}
