import pandas as pd
import pytest

from msltreg._core.errors import DataError
from msltreg.data.counts import Counts
from tests.data.examples import rows_of

COLUMNS = {name: name for name in ("age", "origin", "destination", "events", "exposure")}
ROWS = [(0, "a", "dead", 3, 100), (1, "a", "dead", 1, 400), (5, "a", "dead", 0, 500), (1, "a", "b", 2, 400)]


def counts(rows, extra=(), **options):
    return Counts.from_frame(pd.DataFrame(rows, columns=[*COLUMNS, *extra]), **COLUMNS, **options)


def test_bands_run_to_the_next_start_and_exposure_counts_once():
    data = counts(ROWS)
    assert rows_of(data, "age", "width") == [(1, 4), (0, 1), (1, 4), (5, 4)]
    assert (data.absorbing, data.summary().years) == (("b", "dead"), {"a": 1000})
    assert data.summary().moves == {("a", "b"): 2, ("a", "dead"): 4}
    assert rows_of(counts(ROWS[::-1]), *COLUMNS) == rows_of(data, *COLUMNS)


def test_width_and_unit():
    in_months = counts([(600, "a", "b", 1, 24, 60)], ["w"], width="w", unit="months")
    assert rows_of(in_months, "age", "width", "exposure") == [(50, 5, 2)]


def test_rows_without_information_are_counted():
    summary = counts([*ROWS, (9, "a", "b", 0, 0), (0, "a", "a", 97, 100)]).summary()
    assert summary.rows_set_aside == {"origin equals destination": 1, "no exposure": 1}


def test_groups_may_share_a_band():
    data = counts([(*ROWS[0], "F"), (*ROWS[0], "M"), (*ROWS[0], None)], ["sex"])._complete(["sex"])
    assert (data.summary().rows, data.summary().rows_set_aside) == (2, {"missing sex": 1})


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([*ROWS, ROWS[0]], {}, "repeats or overlaps.*row numbers: 5"),
        (ROWS, {"width": 5}, "repeats or overlaps"),
        (ROWS, {"width": 0}, "above 0"),
        ([(0, "a", "b", 1, 0)], {}, "no exposure"),
        ([(0, "a", "b", -1, 5)], {}, "negative"),
        ([(0, "a", "b", None, 5)], {}, "missing value"),
    ],
)
def test_bad_counts(rows, options, message):
    with pytest.raises(DataError, match=message):
        counts(rows, **options)
