"""Repeated waves, dates that we assume, and arguments that must not be passed over."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msltreg as ms
from tests.data.examples import rows_of, visits

LIFE = [(1, 70, "well", 1), (1, 72, "ill", 2), (1, 73, "dead", 2)]


def test_a_wave_that_repeats_the_age_and_state_adds_nothing():
    frame = pd.DataFrame({"entry": [60, 70], "well": [60, 72], "ill": [62, 72], "a": "well", "b": ["ill", "well"]})
    data = ms.Panel.from_wide(frame, times=["entry", "well", "ill"], states=["a", "a", "b"], absorbing=[])
    assert rows_of(data, "age", "state") == [(60, "well"), (62, "ill"), (70, "well"), (72, "well")]
    assert data.summary().rows_set_aside == {"repeats a visit": 2}


@pytest.mark.parametrize("repeat", [(1, 72, "ill", 2), (1, 72, "alive", 2)])
def test_a_row_that_says_no_more_than_another_adds_nothing(repeat):
    for given in ([repeat, *LIFE], [*LIFE, repeat]):
        data = visits(given, ["x"], unknown={"alive": ["well", "ill"]} if "alive" in repeat else None)
        assert rows_of(data, "id", "age", "state", "x") == LIFE


@pytest.mark.parametrize("use", [{"hazards": "x"}, {"hazards": "1", "weights": "x"}])
def test_a_column_in_which_repeats_differ_cannot_be_used(use):
    data = visits([*LIFE, (1, 72, "ill", 5)], ["x"])
    with pytest.raises(ms.DataError, match=r"repeat a visit have different values of 'x' \(ids: 1\)"):
        ms.MultistateModel(data, **use)


def test_a_repeat_does_not_lose_a_dated_entry():
    given = [(1, 70, "well", 0), (1, 72, "stroke", 0), (1, 72, "stroke", 1), (1, 73, "dead", 0)]
    assert rows_of(visits(given, ["event"], dated={"stroke": "event"}), "exact") == [(False,), (True,), (True,)]


def calendar_rows(waves, death, births):
    """The first person's rows in calendar time. Waves are (year, month, state); another is seen in 2008, 2010, 2012."""
    frame = pd.DataFrame({"year": [1926, births[1] // 12], "month": [births[0], births[1] % 12 + 1]})
    frame[["dy", "dm"]] = np.array([death, (2020, 1)], dtype=float)
    for wave, (year, month, state) in enumerate(waves):
        frame[[f"y{wave}", f"m{wave}"]] = np.array([(year, month), (2008 + 2 * wave, None)], dtype=float)
        frame[f"s{wave}"] = [state, "well"]
    data = ms.Panel.from_wide(
        frame,
        birth={"year": "year", "month": "month"},
        times={"year": "y{w}", "month": "m{w}"},
        states="s{w}",
        death={"year": "dy", "month": "dm"},
    )
    return (data.to_frame()["age"] + data.births)[data.to_frame()["id"] == 1].tolist()


FIRST, ALIVE, NO_WAVE = (2008, None, "well"), (None, None), (None, None, None)


@pytest.mark.parametrize(
    ("waves", "death", "expected"),
    [
        ([FIRST, (None, None, "ill"), NO_WAVE], (2010, 6), [2008.5, 2009.5, 2010 + 5.5 / 12]),
        ([FIRST, (2010, None, "ill"), NO_WAVE], (2010, 6), [2008.5, 2010.25, 2010 + 5.5 / 12]),
        ([FIRST, (None, None, "ill"), NO_WAVE], (2008, 3), [2008.125, 2008.1875, 2008 + 2.5 / 12]),
        ([FIRST, (2008, None, "ill"), NO_WAVE], ALIVE, [2008.5, 2008.75]),
        ([(2008, 10, "well"), (2008, None, "ill"), NO_WAVE], ALIVE, [2008 + 9.5 / 12, 2008 + 10.75 / 12]),
        ([FIRST, (2008, None, "dead"), NO_WAVE], ALIVE, [2008.5, 2009]),
        ([FIRST, (2013, None, "well"), (None, None, "ill")], ALIVE, [2008.5, 2013.5, 2015.5]),
        ([FIRST, (2013, None, "well"), (None, None, "dead")], ALIVE, [2008.5, 2013.5, 2015.5]),
    ],
    ids=[
        "the median at the end of the month of death",
        "the middle of the year at the end of the month of death",
        "an undated visit between a rough one and an earlier death",
        "two waves in one year",
        "the middle of the year before the wave before",
        "dead by the year of the last visit",
        "the median before the last visit",
        "a death whose median is before the last visit",
    ],
)
def test_an_assumed_date_contradicts_nothing_whenever_people_were_born(waves, death, expected):
    for births in product([1, 8, 12], [12 * 1930, 12 * 1933 + 4, 12 * 1938 + 10]):
        assert_allclose(calendar_rows(waves, death, births), expected, rtol=0, atol=1e-6)


def test_a_long_table_s_death_by_the_year_of_a_visit_lies_by_its_end():
    frame = pd.DataFrame({"id": 1, "born": 1930, "year": [2008, 2010, 2010], "state": ["well", "ill", "dead"]})
    data = ms.Panel.from_long(
        frame, id="id", time={"year": "year"}, birth="born", state="state", absorbing="dead", exact_death=False
    )
    assert rows_of(data, "age") == [(78.5,), (80.5,), (81,)]


def two_waves(at_waves):
    """People who are seen at entry and two years later, unless they die."""
    rng = np.random.default_rng(1)
    entry, wait = rng.uniform(60, 80, 400), rng.exponential(6, 400)
    later = entry + (2 + rng.uniform(-0.2, 0.2, 400) if at_waves else np.minimum(wait, 2))
    frame = pd.DataFrame({"t0": entry, "t1": later, "s0": "well", "s1": np.where(wait < 2, "dead", "well")})
    return frame.assign(died=frame["t1"].where(wait < 2), half=np.arange(400) % 2)


def wide(frame, times=("t0", "t1"), **options):
    return ms.Panel.from_wide(frame, times=list(times), states=["s0", "s1"], **options)


@pytest.mark.parametrize("exact_death", [True, "half"])
def test_deaths_that_show_as_a_state_can_be_exact(exact_death):
    frame, columns = two_waves(at_waves=False), ("id", "age", "state", "exact")
    as_states, in_a_column = (wide(frame, exact_death=exact_death, death=death) for death in (None, "died"))
    assert rows_of(as_states, *columns) == rows_of(in_a_column, *columns)
    assert as_states.to_frame()["exact"].any()


def test_by_default_they_are_not_and_times_that_look_exact_are_queried():
    assert not wide(two_waves(at_waves=True)).to_frame()["exact"].any()
    assert not wide(two_waves(at_waves=False), exact_death=False).to_frame()["exact"].any()
    with pytest.warns(ms.MsltWarning, match="Pass exact_death=True if the times are exact"):
        assert not wide(two_waves(at_waves=False)).to_frame()["exact"].any()


@pytest.mark.parametrize(("n", "times"), [(400, ("t0", "t1")), (12, (70, 72))])
def test_the_dates_of_waves_are_never_taken_for_times_of_death(n, times):
    with pytest.warns(ms.MsltWarning, match="exact_death has no effect"):
        assert not wide(two_waves(at_waves=True)[:n], times, exact_death=True).to_frame()["exact"].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"last_alive": "empty"}, "last_alive has no effect.*missing for everyone"),
        ({"last_alive": "half"}, "last_alive has no effect.*before everyone's first visit"),
        ({"unknown": {"proxy": ["well"]}}, "unknown code 'proxy' is not in the data.*no effect"),
        ({"death": "empty"}, "death='empty' shows no deaths"),
    ],
)
def test_an_argument_without_effect_warns(options, message):
    with pytest.warns(ms.MsltWarning, match=message):
        wide(two_waves(at_waves=True).assign(empty=np.nan), **options)
