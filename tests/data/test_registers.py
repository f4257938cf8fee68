"""A register of diagnoses or deaths that covers only some of the years of follow-up is pointed out."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")


def cohort(recorded=lambda onset: onset, mean_wait=30):
    rng = np.random.default_rng(1)
    entry = rng.uniform(2000, 2004, 3000)
    onset, death = entry + rng.exponential(mean_wait, 3000), entry + rng.exponential(25, 3000)
    frame = pd.DataFrame({"born": entry - rng.uniform(50, 80, 3000), "entry": entry, "exit": death.clip(max=2015)})
    frame = frame.assign(died=death < 2015, ill=recorded(pd.Series(onset).where(onset < frame["exit"])))
    return ms.Histories.from_onsets(frame, entry="entry", exit="exit", died="died", onsets={"ill": "ill"}, birth="born")


@pytest.mark.parametrize(("years", "message"), [((2000, 2008), "after 2008.0"), ((2006, 2015), "before 2006.0")])
def test_years_without_any_onset(years, message):
    with pytest.warns(ms.MsltWarning, match=f"Nobody enters 'ill' {message}"):
        cohort(lambda onset: onset.where(onset.between(*years)))


def test_complete_rounded_or_early_onsets_get_no_warning():
    for data in (cohort(), cohort(lambda onset: np.floor(onset) + 0.5), cohort(lambda onset: onset[:1500], 0.5)):
        assert ("healthy", "ill") in data.transitions


def survey(dropout=0.0, deaths_until=2010, deaths_at=lambda death: death, **options):
    """Waves every two years from 2000 to 2010. The deaths of those who drop out are never heard of."""
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"id": range(3000), "born": 1930, "death": 2000 + rng.exponential(20, 3000)})
    people["left"] = np.where(rng.random(3000) < dropout, 2003, np.inf)
    visits = people.merge(pd.DataFrame({"year": range(2000, 2011, 2), "state": "well"}), how="cross")
    deaths = people.query(f"death < {deaths_until} and death < left")
    deaths = deaths.assign(year=deaths_at(deaths["death"]), state="dead")
    rows = pd.concat([visits.query("year < death and year < left"), deaths])[["id", "born", "year", "state"]]
    return ms.Panel.from_long(rows, id="id", time="year", state="state", absorbing="dead", birth="born", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"last_alive": 2013}, "up to 3.0 years after the last recorded death"),
        ({"deaths_until": 2006}, "up to 4.0 years after the last recorded death"),
        ({"dropout": 0.3, "last_alive": 2010}, "hardly anybody dies then"),
        ({"deaths_at": lambda death: 2 * np.ceil(death / 2)}, "exact_death=False"),
    ],
)
def test_time_in_which_no_death_could_be_recorded(options, message):
    with pytest.warns(ms.MsltWarning) as given:
        survey(**options)
    assert any(message in str(warning.message) for warning in given)


def test_a_survey_that_follows_everyone_alike_gets_no_warning():
    at_waves = {"deaths_at": lambda death: 2 * np.ceil(death / 2), "exact_death": False}
    for options in ({}, {"last_alive": 2010}, at_waves):
        assert survey(**options).transitions == (("well", "dead"),)
