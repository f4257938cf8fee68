import datetime

import numpy as np
import pandas as pd
import pytest

from msltreg._core.errors import DataError, MsltWarning
from tests.data.examples import cohort, onsets, rows_of

DATED = {"born": ["1940-01-01"], "entry": ["2000-01-01"], "exit": ["2004-01-01"], "died": 1, "ill": None}


@pytest.mark.parametrize(("unit", "per_year"), [("months", 12), ("weeks", 365.25 / 7), ("days", 365.25)])
def test_the_unit_and_origin_of_time_change_nothing(unit, per_year):
    frame = cohort(0)
    expected, times = rows_of(onsets(frame)), ["entry", "exit", "ill"]
    assert rows_of(onsets(frame.assign(**frame[times] * per_year), unit=unit)) == expected
    since_baseline = frame.assign(**frame[times].sub(frame.entry, axis=0) * per_year, base=frame.entry)
    assert rows_of(onsets(since_baseline, entry=None, baseline_age="base", unit=unit)) == expected
    calendar = frame.assign(**frame[times] * per_year + 351, born=351)
    assert rows_of(onsets(calendar, birth="born", unit=unit)) == expected


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({}, {"birth": "born"}),
        ({"born": [datetime.date(1940, 1, 1)], "exit": pd.to_datetime(["2004-01-01"], utc=True)}, {"birth": "born"}),
        ({"born": 1940}, {"birth": "born"}),
        ({"born": 1940, "entry": 2000}, {"birth": "born"}),
        ({"born": 481, "entry": [1201], "exit": 1249}, {"birth": "born", "unit": "months"}),
        ({"base": 60}, {"baseline_age": "base"}),
    ],
)
def test_calendar_clocks(columns, options):
    data = onsets(DATED | columns, **options)
    (row,) = data.to_frame().itertuples()
    assert (row.start, row.stop, *data.births) == pytest.approx((60, 64, 1940), abs=1 / 365)


def test_calendar_time_is_unknown_without_a_calendar():
    numbers = {"born": [3], "entry": 5, "exit": 9, "died": 1, "ill": None}
    assert onsets(numbers).births is None
    assert onsets(numbers, birth="born").births is None


def test_durations_carry_their_own_unit():
    columns = {"base": [50], "exit": pd.to_timedelta([1461], unit="D"), "died": 0, "ill": None}
    assert rows_of(onsets(columns, entry=None, baseline_age="base")) == [(50, 54, "healthy", None)]


def test_single_precision_ages_equal_their_doubles():
    columns = {"entry": 60, "exit": [65.1], "died": 1, "ill": np.float32(65.1)}
    assert onsets(columns).summary().ties == 1


def test_days_read_as_years_suggest_the_unit():
    columns = {"base": [50], "exit": 6000, "died": 0, "ill": None}
    with pytest.raises(DataError, match="6,050 years.*pass unit='days'"):
        onsets(columns, entry=None, baseline_age="base")
    with pytest.warns(MsltWarning, match="unit='months'"):
        onsets(columns | {"exit": 90}, entry=None, baseline_age="base")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {}, "holds dates.*birth="),
        ({"entry": 2000, "exit": 2004}, {}, "calendar years.*birth="),
        ({"base": 60}, {"birth": "born", "baseline_age": "base"}, "not both"),
        ({"base": 60, "exit": 4}, {"baseline_age": "base"}, "one clock"),
        ({"exit": ["03/04/2004"]}, {"birth": "born"}, "'03/04/2004'.*dayfirst"),
        ({"born": ["2001-01-01"]}, {"birth": "born"}, "below 0"),
        ({"exit": ["2004-02-30"]}, {"birth": "born"}, "'2004-02-30'"),
        ({"exit": ["25/04/04"]}, {"birth": "born"}, "century.*last_year"),
        ({"born": [None]}, {"birth": "born"}, "'born' has a missing value"),
        ({}, {"unit": "day"}, "Did you mean 'days'"),
    ],
)
def test_bad_clocks(columns, options, message):
    with pytest.raises(DataError, match=message):
        onsets(DATED | columns, **options)
