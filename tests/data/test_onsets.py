import numpy as np
import pandas as pd
import pytest

from msltreg._core.errors import DataError, MsltWarning
from tests.cohorts import nafld_histories
from tests.data.examples import cohort, onsets, rows_of
from tests.reference import datasets

ONE = {"entry": [50], "exit": [60], "died": [1], "ill": [55]}


def test_nafld_matches_the_counts_from_r():
    summary = nafld_histories(datasets.nafld()).summary()
    assert (summary.people, summary.rows, summary.prevalent, summary.ties) == (17_549, 18_583, 1_972, 4)
    assert summary.moves == {("healthy", "cvd"): 1034, ("healthy", "dead"): 530, ("cvd", "dead"): 834}
    assert summary.years == pytest.approx({"healthy": 99640.27105, "cvd": 16180.75291}, abs=1e-5)


@pytest.mark.parametrize(
    ("ill", "died", "expected"),
    [
        (None, 0, [(50, 60, "healthy", None)]),
        (55, 1, [(50, 55, "healthy", "ill"), (55, 60, "ill", "dead")]),
        (45, 1, [(50, 60, "ill", "dead")]),
        (50, 0, [(50, 60, "ill", None)]),
        (60, 0, [(50, 60, "healthy", "ill")]),
        (60, 1, [(50, 60, "healthy", "dead")]),
        (61, 0, [(50, 60, "healthy", None)]),
    ],
)
def test_where_the_onset_falls(ill, died, expected):
    assert rows_of(onsets(ONE | {"ill": [ill], "died": [died]})) == expected


def test_someone_who_enters_ill_is_a_prevalent_case_and_not_an_onset():
    data = onsets({"entry": 50, "exit": 60, "died": 0, "ill": [None] * 5 + [48]})
    assert (data.summary().prevalent, data.transitions) == (1, ())
    assert rows_of(data, "entered") == [(None,)] * 5 + [(48,)]


def test_data_cut_down_to_the_ill_have_no_healthy_state():
    data = onsets(ONE | {"ill": [40]})
    assert (data.states, data.absorbing, data.summary().prevalent) == (("ill", "dead"), ("dead",), 1)


def test_a_tie_can_count_as_an_onset():
    data = onsets(ONE | {"ill": [60]}, ties="onset")
    assert data.summary().moves == {("healthy", "ill"): 1, ("ill", "dead"): 1}
    assert data.summary().years["ill"] == pytest.approx(0.5 / 365.25, abs=1e-9)
    assert data.summary().ties == 1


@pytest.mark.parametrize(
    ("combine", "paths"),
    [
        ("progressive", ["healthy a b", "healthy b", "healthy b"]),
        ("combinations", ["healthy a a+b", "healthy b a+b", "healthy a+b"]),
        ("count", ["healthy 1 condition 2 conditions"] * 2 + ["healthy 2 conditions"]),
    ],
)
def test_several_onsets(combine, paths):
    columns = {"entry": 50, "exit": 60, "died": 0, "a": [52, 54, 53], "b": [54, 52, 53]}
    data = onsets(columns, onsets={"a": "a", "b": "b"}, combine=combine)
    assert data.to_frame().astype({"origin": str}).groupby("id")["origin"].agg(" ".join).tolist() == paths
    assert data.summary().ties == 1


def test_causes_of_death_by_flags_or_by_column():
    columns = {"entry": 50, "exit": 60, "ill": None, "died": [1, 1, 0], "why": ["cvd", "other", None]}
    by_flags = onsets(columns | {"c": [1, 0, 0], "o": [0, 1, 0]}, died={"cvd": "c", "other": "o"})
    assert rows_of(by_flags) == rows_of(onsets(columns, cause="why"))
    assert by_flags.absorbing == ("cvd", "other")
    with pytest.raises(DataError, match="no cause of death"):
        onsets(columns | {"died": 1}, cause="why")
    with pytest.raises(DataError, match="More than one"):
        onsets(columns | {"c": 1}, died={"cvd": "c", "other": "died"})


def test_time_and_flag_pairs():
    columns = {"entry": 50, "exit": 60, "died": "No", "t": [55, 60], "f": [" yes", "N"]}
    assert onsets(columns, onsets={"ill": ("t", "f")}).summary().moves == {("healthy", "ill"): 1}
    with pytest.raises(DataError, match="marks an onset"):
        onsets(columns | {"t": [None, 60]}, onsets={"ill": ["t", "f"]})


def test_people_without_follow_up_are_counted():
    summary = onsets({"entry": 50, "exit": [50, 50, 60], "died": [0, 1, 1], "ill": None}).summary()
    assert (summary.people, summary.people_set_aside) == (1, {"exit at entry": 1, "death at entry": 1})


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"died": [2]}, {}, "0 and 1.*'2'"),
        ({"died": [None]}, {}, "'died' has a missing value"),
        ({"exit": [49], "id": ["x7"]}, {"id": "id"}, "before entry.*'x7'"),
        ({"exit": [np.inf]}, {}, "infinite"),
        ({"exit": [50]}, {}, "No time at risk"),
        ({"ill": [-9]}, {}, "before birth"),
        ({"ill": ["never"]}, {}, "'never'.*missing="),
        ({}, {"exit": "exitt"}, "no column 'exitt'.*Did you mean 'exit'"),
        ({}, {"onsets": {"dead": "ill"}}, "Two states are called 'dead'"),
        ({}, {"combine": "counts"}, "Did you mean 'count'"),
        ({key: [] for key in ONE}, {}, "empty"),
        ({key: value * 2 for key, value in ONE.items()} | {"id": 4}, {"id": "id"}, r"id is repeated.*ids: 4\)"),
    ],
)
def test_bad_input(columns, options, message):
    with pytest.raises(DataError, match=message):
        onsets(ONE | columns, **options)


def test_codings_that_are_probably_mistakes_warn():
    with pytest.warns(MsltWarning, match="at risk from birth"):
        onsets(ONE, entry=None)
    with pytest.warns(MsltWarning, match="only 0 and 1"):
        onsets({"entry": 50, "exit": 60, "died": 0, "ill": [0, 1] * 5})
    with pytest.warns(MsltWarning, match="often equals exit"):
        onsets({"entry": 50, "exit": 60, "died": 0, "ill": [55, 60] * 5})


@pytest.mark.parametrize("seed", range(3))
def test_years_and_deaths_add_up_whatever_the_row_order(seed):
    frame = cohort(seed)
    untouched = frame.copy()
    data = onsets(frame, id="id")
    pd.testing.assert_frame_equal(frame, untouched)
    pd.testing.assert_frame_equal(data.to_frame(), onsets(frame.sample(frac=1, random_state=1), id="id").to_frame())
    summary = data.summary()
    assert summary.person_years == pytest.approx((frame.exit - frame.entry).sum())
    assert summary.years["ill"] == pytest.approx((frame.exit - np.maximum(frame.ill, frame.entry)).clip(0).sum())
    deaths = summary.moves["healthy", "dead"] + summary.moves["ill", "dead"]
    assert deaths + summary.people_set_aside.get("death at entry", 0) == frame.died.sum()


@pytest.mark.parametrize("never", [0, -9, 99])
def test_a_code_for_never_that_would_count_as_an_onset_warns(never):
    columns = {"age": 50, "exit": 100 + np.arange(12), "died": 1, "ill": [never] * 9 + [20, 30, 40]}
    with pytest.warns(MsltWarning, match=f"often holds {never}, which counts as an onset for 9 people"):
        onsets(columns, entry=None, baseline_age="age", unit="days")
