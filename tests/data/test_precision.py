"""Times that are rounded or put off, and records that start late, are pointed out."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")


def cohort(n=2000):
    rng = np.random.default_rng(1)
    death, onset = rng.exponential(15, (2, n))
    frame = pd.DataFrame({"base": rng.uniform(50, 80, n), "entry": 0.0, "exit": death.clip(max=12), "died": death < 12})
    return frame.assign(ill=np.where(onset < frame["exit"], onset, np.nan))


def notes(frame):
    options = {"entry": "entry", "exit": "exit", "died": "died", "onsets": {"ill": "ill"}, "baseline_age": "base"}
    return " ".join(ms.Histories.from_onsets(frame, **options).summary().notes)


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ({"base": lambda f: np.floor(f["base"])}, "half a year older"),
        ({"entry": lambda f: np.where((f.index % 3 == 0) & (f["exit"] > 4), 4, 0)}, "aged twice"),
        ({"ill": lambda f: f["ill"].mask(f["died"] & (f.index % 4 == 0), f["exit"])}, "ties='onset'"),
    ],
)
def test_a_note_says_what_is_assumed(change, note):
    assert note in notes(cohort().assign(**change))
    assert note not in notes(cohort())


def test_onsets_at_examinations_on_scattered_days():
    frame = cohort()
    frame["ill"] = 3 * np.ceil(frame["ill"] / 3) - np.random.default_rng(2).uniform(0, 0.6, len(frame))
    with pytest.warns(ms.MsltWarning, match="build a Panel"):
        notes(frame)


def test_early_deaths_that_were_left_out():
    with pytest.warns(ms.MsltWarning, match="Nobody dies in the first 2.0 years"):
        notes(cohort().query("exit > 2"))


def deaths_by_wave(delay):
    """Half drop out after year 2, and their deaths show `delay` years after the first wave that could show them."""
    frame = cohort(6000).reset_index(names="id").eval("leaves = id % 2 == 1")
    visits = frame.merge(pd.DataFrame({"year": range(0, 13, 2), "state": "well"}), how="cross")
    visits = visits.query("(not died or year < exit) and (not leaves or year < 3)")
    shown = 2 * np.ceil(frame["exit"] / 2) + delay * (frame["leaves"] & (frame["exit"] > 2))
    deaths = frame.assign(year=shown.clip(upper=12), state="dead").query("died")
    rows = pd.concat([visits, deaths])[["id", "year", "state"]]
    data = ms.Panel.from_long(
        rows, id="id", time="year", state="state", absorbing="dead", exact_death=False, last_alive=12
    )
    rows = data.to_frame()
    return rows["age"].diff()[rows["state"] == "dead"]


def test_deaths_that_show_without_delay_lie_after_the_wave_before():
    assert set(deaths_by_wave(delay=0)) == {2}


def test_deaths_that_show_late_keep_their_whole_interval():
    with pytest.warns(ms.MsltWarning, match="show after missed waves"):
        assert deaths_by_wave(delay=2).max() == 10
