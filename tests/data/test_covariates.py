import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

from msltreg._core.errors import DataError
from msltreg.data.histories import Histories
from tests.data.examples import SPELLS, onsets, rows_of, spells

FOUR = {"entry": 50, "exit": 60, "died": [0, 1, 0, 1], "ill": [None, 55, None, None]}


@pytest.mark.parametrize(
    "column",
    [
        np.array([1, 0, 1, 0], dtype=np.int8),
        [True, False, True, False],
        pd.array([True, False, True, False], dtype="boolean"),
        pd.array([1, 0, 1, 0], dtype="Int64"),
        np.array([1, " 0", "1.0", 0.0], dtype=object),
    ],
)
def test_numbers_of_any_type_become_float64(column):
    covariate = onsets(FOUR | {"x": column})._complete(["x"]).to_frame().x
    assert (covariate.dtype, covariate.tolist()) == (np.float64, [1, 0, 0, 1, 0])


def test_levels_are_sorted_unless_the_user_ordered_them():
    data = onsets(FOUR | {"a": ["g10", " g2", "g1", "g2"], "b": pd.Categorical(list("zyzy"), list("zxy"))})
    frame = data._complete(["a", "b"]).to_frame()
    assert (list(frame.a.cat.categories), list(frame.b.cat.categories)) == (["g1", "g2", "g10"], ["z", "y"])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([21.5, 30, "refused", 24], "mostly numbers.*'refused'.*missing="),
        (["1,5", "2,5", "3", "4"], "decimal="),
        (["F", "f", "M", "M"], "'F', 'f'.*recode="),
        ([1, np.inf, 2, 3], r"infinite.*ids: 2\)"),
        ([None] * 4, "Nobody is left"),
    ],
)
def test_a_faulty_column_matters_only_when_it_is_used(column, message):
    data = onsets(FOUR | {"x": column, "free": [[1], {"a": 2}, "text", None]})
    assert data._complete([]).summary().people == 4
    with pytest.raises(DataError, match=message):
        data._complete(["x"])


def test_a_missing_value_sets_the_whole_person_aside():
    rows = [(1, 50, 55, "a", "b", 1, "u"), (1, 55, 60, "b", None, None, "u"), (2, 50, 52, "a", None, 3, "v")]
    data = spells(rows, ["x", "y"])
    complete = data._complete(["X", "y"])
    assert rows_of(complete, "id", "y") == [(2, "v")]
    assert (complete.transitions, complete.states) == ((), data.states)
    assert complete.summary().people_set_aside == {"missing x": 1}
    assert complete.summary().rows_set_aside == {"missing x": 2}
    assert data.summary().people_set_aside == {}


def test_reserved_names_are_changed_and_reported():
    data = onsets(FOUR | {"Age": 1, "data_age": 2, "period": 3})
    assert list(data._records.covariates) == ["data_data_age", "data_age", "data_period"]
    assert "'period' is called 'data_period'" in str(data.summary())


def test_names_match_despite_case_and_spaces_unless_that_is_ambiguous():
    shouting = {f" {name.upper()} ": column for name, column in FOUR.items()}
    assert rows_of(onsets(shouting)) == rows_of(onsets(FOUR))
    with pytest.raises(DataError, match="could be any"):
        onsets(shouting | {"Exit": 61})


def test_polars_and_arrow_tables_and_paths(tmp_path):
    polars, pyarrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    frame = pd.DataFrame([(1, 50, 55, "a", "b", "F"), (1, 55, 60, "b", None, "F")], columns=[*SPELLS, "sex"])
    frame.to_csv(tmp_path / "spells.csv", index=False)
    tables = polars.from_pandas(frame), polars.from_pandas(frame).lazy(), pyarrow.table(frame), tmp_path / "spells.csv"
    for table in (*tables, frame.convert_dtypes(dtype_backend="pyarrow")):
        expected = Histories.from_spells(frame, **SPELLS).to_frame()
        pd.testing.assert_frame_equal(Histories.from_spells(table, **SPELLS).to_frame(), expected)
    with pytest.raises(DataError, match="not list"):
        Histories.from_spells([1], **SPELLS)


def test_the_summary_holds_plain_values_and_escapes_labels():
    summary = onsets(FOUR, onsets={"<b>": "ill"}).summary()
    plain = dataclasses.asdict(summary) | {"moves": list(summary.moves.items())}
    assert json.loads(json.dumps(plain))["years"] == {"healthy": 35, "<b>": 5}
    assert "<b>" not in summary._repr_html_()
    assert summary.to_frame().set_index(["section", "item"]).value["Transitions", "healthy -> <b>"] == 1
