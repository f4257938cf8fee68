"""Deaths that are known for longer than survivors are counted, and deaths without a date.

Everyone dies at the rate 0.05, so life expectancy is 20 at every age.
"""

import datetime

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg.study.sources import DataFiles
from tests import cohorts
from tests.data.examples import onsets, rows_of, visits

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

YEARS = [2000, 2002, 2004, 2006]
STATES, TIMES = ([f"{stem}{year}" for year in YEARS] for stem in "st")
LIFE = [(1, 70, "well"), (1, 72, "ill")]


def survey(register=2006, dropout=0.0, missed=0.0, hidden=False, n=3000):
    """One row a person. Deaths are known until `register`, or if `hidden` only until the person drops out."""
    rng = np.random.default_rng(1)
    death = 2000 + rng.exponential(20, n)
    last = np.minimum(1998 + 2 * rng.geometric(dropout, n), 2006) if dropout else np.full(n, 2006)
    frame = pd.DataFrame({"id": np.arange(n), "born": rng.uniform(1930, 1940, n)})
    for year in YEARS:
        attends = (rng.random(n) >= missed) | (year == 2000) | (year == last)
        frame[f"s{year}"] = np.where((death > year) & (year <= last) & attends, "alive", None)
    return frame.assign(death=np.where(death < (last if hidden else register), death, np.nan))


def wide(frame, **options):
    defaults = {"times": YEARS, "states": STATES, "death": "death", "birth": "born"}
    return ms.Panel.from_wide(frame, **defaults | options)


def long_rows(frame):
    seen = frame.melt(["id", "born"], STATES, "year", "state").dropna()
    seen["year"] = seen["year"].str[1:].astype(float)
    deaths = frame.dropna(subset="death").assign(year=frame["death"], state="dead")
    return pd.concat([seen, deaths[seen.columns]], ignore_index=True)


def long(rows, **options):
    return ms.Panel.from_long(rows, id="id", time="year", state="state", absorbing="dead", **options)


def by_onsets(frame):
    contact = long_rows(frame).groupby("id")["year"].max()
    return onsets(frame.assign(entry=2000, exit=contact, died=frame["death"].notna()), onsets={}, birth="born")


def by_changes(frame):
    rows = long_rows(frame).assign(reading=lambda rows: np.arange(len(rows)))
    return ms.Histories.from_changes(rows, id="id", time="year", state="state", absorbing="dead", birth="born")


PANELS = {
    "wide": wide,
    "calendar": lambda frame: long(long_rows(frame), birth="born"),
    "age": lambda frame: long(long_rows(frame).eval("year = year - born")),
    "baseline": lambda frame: long(
        long_rows(frame).eval("year = year - 2000\nbase = 2000 - born"), baseline_age="base"
    ),
    "deaths by wave": lambda frame: wide(frame.assign(death=2 * np.ceil(frame["death"] / 2)), exact_death=False),
}
SHAPES = PANELS | {"onsets": by_onsets, "changes": by_changes}


def assert_expectancy_is_20(panel):
    rate = ms.MultistateModel(panel, "1").fit().coefficients().iloc[0]
    assert abs(rate["estimate"] - np.log(0.05)) < 2.5 * rate["se"] < 0.1


@pytest.mark.parametrize("register", [2008, 2012, 2030])
@pytest.mark.parametrize("shape", SHAPES)
def test_deaths_after_the_last_wave_are_noticed(shape, register):
    with pytest.warns(ms.MsltWarning, match="survivors' records end.*last_alive="):
        SHAPES[shape](survey(register, n=500))


@pytest.mark.parametrize("shape", [*PANELS, "changes"])
def test_deaths_of_those_who_dropped_out_are_noticed(shape):
    with pytest.warns(ms.MsltWarning, match="long after the person was last seen.*last_alive="):
        SHAPES[shape](survey(dropout=0.2))


@pytest.mark.parametrize("design", [{}, {"n": 40}, {"missed": 0.3}, {"dropout": 0.2, "missed": 0.2, "hidden": True}])
@pytest.mark.parametrize("shape", SHAPES)
def test_equal_follow_up_gets_no_warning(shape, design):
    assert not SHAPES[shape](survey(**design))._log.cautions


@pytest.mark.parametrize("years", [12, 60])
def test_ageing_and_follow_up_to_the_last_death_get_no_warning(years):
    spells = cohorts.spell_frame(2000, 1, years=years)
    assert not cohorts.histories(spells)._log.cautions
    assert not cohorts.panel(cohorts.visit_frame(spells, 1, years=years))._log.cautions


def test_the_warning_reaches_the_summary_and_the_fit():
    with pytest.warns(ms.MsltWarning) as given:
        data = by_onsets(survey(2012, n=300))
    message = str(given[0].message)
    assert message in data.summary().notes
    assert ms.MultistateModel(data, "1").fit().warnings[0] == message


@pytest.mark.parametrize("end", [2012, 2005, "2012-01-01", datetime.date(2012, 1, 1), pd.Timestamp("2012-01-01")])
def test_one_end_for_everyone_gives_the_true_rate(end):
    frame = survey(2012, dropout=0.2)
    assert_expectancy_is_20(wide(frame, last_alive=end))
    columns = "id", "age", "state", "exact"
    from_rows = long(long_rows(frame), birth="born", last_alive=end)
    assert rows_of(from_rows, *columns) == rows_of(wide(frame, id="id", last_alive=end), *columns)


def test_a_column_is_ignored_for_those_who_died_by_then():
    frame = survey(2012, dropout=0.2)
    expected = rows_of(wide(frame, last_alive=2012), "age", "state")
    assert rows_of(wide(frame.assign(end=2012), last_alive="end"), "age", "state") == expected
    assert rows_of(long(long_rows(frame).assign(end=2012), birth="born", last_alive="end"), "age", "state") == expected


def test_deaths_by_wave_with_one_end():
    frame = survey(2012, dropout=0.2).eval("death = 2 * ceil(death / 2)")
    assert_expectancy_is_20(wide(frame, exact_death=False, last_alive=2010))
    with pytest.warns(ms.MsltWarning, match="between a visit before last_alive and a time after it"):
        wide(frame, exact_death=False, last_alive=2011)


def test_nothing_counts_after_the_one_end():
    rows = [*LIFE, (1, 76, "ill"), (1, 77, "dead"), (2, 70, "well"), (2, 73, "dead"), (3, 75, "ill"), (3, 78, "ill")]
    data = visits(rows, last_alive=74)
    assert rows_of(data, "age", "state") == [(70, "well"), (72, "ill"), (74, None), (70, "well"), (73, "dead")]
    aside = {"visit after last_alive": 2, "death after last_alive": 1, "seen only once": 1}
    assert data.summary().rows_set_aside == aside
    assert data._log.seen_once.ids.tolist() == [3]


@pytest.mark.parametrize(
    ("end", "message"), [("03/04/2012", "clear date"), (True, "a number"), (np.nan, "a number"), ("end", "no column")]
)
def test_bad_ends(end, message):
    with pytest.raises(ms.DataError, match=message):
        wide(survey(n=20), last_alive=end)


def test_a_study_file_may_give_a_bare_date(tmp_path):
    survey(2012, n=200).to_csv(tmp_path / "a.csv", index=False)
    keys = {"file": "a.csv", "shape": "wide_panel", "times": YEARS, "states": STATES, "death": "death", "birth": "born"}
    for end in (datetime.date(2012, 1, 1), "2012-01-01", 2012):
        (data,) = DataFiles.checked(keys | {"last_alive": end}, tmp_path, [], {}).read()
        assert data.to_frame().eval("born + age").max() == pytest.approx(2012, abs=0.01)


def with_undated_deaths():
    """The dead have no date of interview, and three in ten no date of death."""
    frame = survey()
    for year in YEARS:
        dead = frame["death"] < year
        frame[f"s{year}"], frame[f"t{year}"] = np.where(dead, "dead", "alive"), np.where(dead, np.nan, year)
    return frame.assign(flag=frame["death"].notna(), death=frame["death"].mask(frame["id"] % 10 < 3))


@pytest.mark.parametrize("death", ["death", ("death", "flag")])
def test_dated_and_undated_deaths_give_the_true_rate(death):
    frame = with_undated_deaths()
    data = wide(frame, times=TIMES, death=death)
    assert_expectancy_is_20(data)
    assert data.summary().moves == {("alive", "dead"): frame["flag"].sum()}
    undated = (frame["flag"] & frame["death"].isna()).sum()
    assert any(note.startswith(f"{undated} deaths without a date") for note in data.summary().notes)


def test_a_death_that_no_wave_shows_is_kept_or_refused():
    frame = with_undated_deaths().replace("dead", None)
    rows = long_rows(survey())
    rows["year"] = rows["year"].mask((rows["state"] == "dead") & (rows["id"] % 10 < 3))
    for build in (
        lambda **end: wide(frame, death=("death", "flag"), **end),
        lambda **end: long(rows, birth="born", **end),
    ):
        with pytest.raises(ms.DataError, match="death has no time.*Keep every death.*last_alive="):
            build()
        assert_expectancy_is_20(build(last_alive=2006))


def test_an_undated_visit_takes_the_median_of_its_wave():
    frame = pd.DataFrame({"t1": [0, 0.2, 0.4, 0.1, 0.1], "t2": [2, 2.2, 3, None, None], "s1": "well", "s2": "ill"})
    frame = frame.assign(born=[-60, -60, -60, -70, -80], death=[None] * 4 + [1.1])
    options = {"times": ["t1", "t2"], "states": ["s1", "s2"], "death": "death"}
    data = ms.Panel.from_wide(frame, birth="born", **options)
    assert data.to_frame().query("id > 3")["age"].tolist() == [70.1, 72.2, 80.1, 80.6, 81.1]
    assert "2 visits without a date took the median date of the wave." in data.summary().notes
    ages = frame.assign(**frame[["t1", "t2", "death"]].sub(frame["born"], axis=0))
    assert ms.Panel.from_wide(ages, **options).to_frame().query("id == 4")["age"].tolist() == [70.1, 72.1]


def test_a_time_of_death_serves_as_the_flag():
    people = {"entry": 60, "exit": [70, 75, 80, None], "died": [70, None, 77, 64], "ill": [None, None, 78, None]}
    data = onsets(people)
    assert rows_of(data, "stop", "destination") == [(70, "dead"), (75, None), (77, "dead"), (64, "dead")]
    assert "For 1 person, follow-up ends at a death before the time of exit." in data.summary().notes
    dated = {"born": 1940, "entry": "2000-01-01", "exit": ["2004-01-01"] * 2, "died": ["2004-01-01", None], "ill": None}
    assert rows_of(onsets(dated, birth="born"), "destination") == [("dead",), (None,)]
    with pytest.raises(ms.DataError, match="comes after exit"):
        onsets(people | {"died": [71, None, None, 64]})
    with pytest.raises(ms.DataError, match="0 and 1"):
        onsets({"entry": 0, "exit": [5, 6, 7], "died": [1, 2, None], "ill": None})


def test_a_missing_exit_is_to_be_filled_in():
    with pytest.raises(ms.DataError, match="for a survivor with the end of follow-up.*would bias"):
        onsets({"entry": 60, "exit": [70, None], "died": [1, 0], "ill": None})


def dated_strokes(years, onset, survivors_end=None, register=1):
    """Rows only at entry, stroke and exit. Deaths are found for `register` times as long as survivors are followed."""
    rng = np.random.default_rng(1)
    end, stroke, dies_well = rng.uniform(*years, 3000), rng.exponential(1 / onset, 3000), rng.exponential(500, 3000)
    death = np.where(stroke < dies_well, stroke + rng.exponential(3, 3000), dies_well)
    died = death < register * end
    end = np.where(died, death, end)
    last = np.where(died, "dead", survivors_end or np.where(stroke < end, "stroke", "well"))
    people = pd.DataFrame({"id": range(3000), "base": rng.uniform(50, 70, 3000)})
    strokes = people.assign(year=stroke, state="stroke")[stroke < end]
    rows = pd.concat([people.assign(year=0, state="well"), strokes, people.assign(year=end, state=last)])
    unknown = {survivors_end: ["well", "stroke"]} if survivors_end else None
    return ms.Panel.from_long(
        rows,
        id="id",
        time="year",
        state="state",
        absorbing="dead",
        baseline_age="base",
        dated="stroke",
        unknown=unknown,
    )


@pytest.mark.parametrize("design", [((1, 4), 0.5), ((1, 4), 0.1), ((10, 10), 0.02, "alive")])
def test_dated_entries_are_not_taken_for_waves(design):
    assert not dated_strokes(*design)._log.cautions


def test_late_deaths_are_noticed_among_dated_entries():
    with pytest.warns(ms.MsltWarning, match="survivors' records end"):
        dated_strokes((5, 5), 0.1, register=2)
