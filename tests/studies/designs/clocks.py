"""Times that are not exact ages."""

import numpy as np

import msltreg as ms
from tests.cohorts import histories
from tests.studies.population import ACUTE, BASELINE_YEAR, CHRONIC, MONTH, RELAPSING, patients, recruit
from tests.studies.study import FORMULA, NON_SMOKER, WAVES, Finding, fitted, from_onsets, non_smoker_years, study
from tests.studies.truth import cohort


def in_calendar_years(rng, n):
    """A cohort that is recruited over five years, and followed until the end of the twelfth."""
    start = rng.uniform(0, 5, n)
    frame = recruit(CHRONIC, n, rng).onsets(12 - 1e-6 - start)
    born = BASELINE_YEAR + start - frame["entry"]
    return frame.assign(born=born, **{name: born + frame[name] for name in ("entry", "onset", "exit")})


def rounded(frame, width):
    """Every time at the middle of its month or year."""
    times = ["born", "entry", "onset", "exit"]
    return frame.assign(**{name: (np.floor(frame[name] / width) + 0.5) * width for name in times})


def in_days(frame):
    days = {name: (365.25 * (frame[name] - frame["entry"])).round() for name in ("entry", "onset", "exit")}
    return frame.assign(baseline_age=frame["entry"], **days)


@study(6000)
def staggered_entry_by_calendar(rng, n):
    """Calendar times, with one closing date for all."""
    return non_smoker_years(fitted(from_onsets(in_calendar_years(rng, n), birth="born")))


@study(10_000)
def dates_to_the_month(rng, n):
    """Days are withheld for privacy, so some onsets tie with entry or with death."""
    return non_smoker_years(fitted(from_onsets(rounded(in_calendar_years(rng, n), MONTH), birth="born")))


@study(40_000, message="(?i)whole years|rounded|to the year|same year|at (their )?entry", mended=True)
def dates_to_the_year(rng, n, heeded):
    """Only years are released. An event in the year of entry ties with entry, so that half year seems free of events.

    Every event also falls at a whole age, on the edge of a band. The remedy is to start follow-up at the next new year,
    to centre the bands on whole ages, and to count an onset in the year of death.
    """
    exact = in_calendar_years(rng, n)
    frame = rounded(exact, 1)
    frame["exit"] = frame["exit"].where(frame["died"], exact["exit"])
    if heeded:
        frame = frame.assign(entry=np.ceil(frame["entry"])).query("exit > entry")
    family = ms.Poisson(FORMULA, bands=np.arange(56.5, 110) if heeded else 1)
    return non_smoker_years(fitted(from_onsets(frame, birth="born", ties="onset" if heeded else "direct"), family))


@study(20_000, message="(?i)(whole|completed) (years|numbers)", in_summary=True, mended=True)
def event_ages_in_completed_years(rng, n, heeded):
    """A birth cohort is followed from 60, with the age at the last birthday for each event.

    The remedy is to add half a year, and to count an onset in the year of death.
    """
    frame = recruit(CHRONIC, n, rng, ages=(60, 60)).onsets(32)
    half = 0.5 if heeded else 0
    frame["onset"] = np.floor(frame["onset"]) + half
    frame["exit"] = np.where(frame["died"], np.floor(frame["exit"]) + half, frame["exit"])
    return non_smoker_years(fitted(from_onsets(frame, ties="onset" if heeded else "direct")))


@study(30_000, message="(?i)(whole|completed) (years|numbers)", in_summary=True, mended=True)
def baseline_age_in_completed_years(rng, n, heeded):
    """Age at the last birthday makes everyone half a year too young. The remedy is to add that half."""
    frame = in_days(recruit(CHRONIC, n, rng).onsets(10))
    frame["baseline_age"] = np.floor(frame["baseline_age"]) + (0.5 if heeded else 0)
    return non_smoker_years(fitted(from_onsets(frame, baseline_age="baseline_age", unit="days")))


@study(6000, message="unit")
def days_taken_for_years(rng, n, heeded):
    """Times are days since baseline, and their unit is not given."""
    frame = in_days(recruit(CHRONIC, n, rng).onsets(10))
    return non_smoker_years(fitted(from_onsets(frame, baseline_age="baseline_age", unit="days" if heeded else "years")))


@study(6000, message="baseline_age|data_age", mended=True)
def age_column_beside_study_time(rng, n, heeded):
    """Time runs from 0 and a column holds the age, as is usual for msm. The formula's `age` is then not that column."""
    visits = recruit(RELAPSING, n, rng).visits(WAVES)
    clock = {"baseline_age": "entry"} if heeded else {}
    data = ms.Panel.from_long(visits, id="id", time="years", state="state", absorbing="dead", **clock)
    return non_smoker_years(fitted(data), RELAPSING)


@study(6000, message="(?i)gaps|running total")
def gaps_given_as_times(rng, n, heeded):
    """The time column holds the years since the visit before. The remedy is their running total."""
    years = WAVES + rng.uniform(-0.5, 0.5, (n, len(WAVES))) * (WAVES > 0)
    visits = recruit(RELAPSING, n, rng).visits(years).drop(columns="age")
    visits["years"] = visits.groupby("id")["years"].diff().fillna(0)
    if heeded:
        visits["years"] = visits.groupby("id")["years"].cumsum()
    data = ms.Panel.from_long(visits, id="id", time="years", state="state", absorbing="dead", baseline_age="entry")
    return non_smoker_years(fitted(data), RELAPSING)


def since_entry(spells):
    return histories(spells.assign(start=spells["start"] - spells["entry"], stop=spells["stop"] - spells["entry"]))


@study(5000)
def time_since_entry(rng, n):
    """A trial enrols people at 65, and its clock starts at 0."""
    fit = fitted(since_entry(recruit(CHRONIC, n, rng, ages=(65, 65)).spells(0, 10)))
    frame = fit.life_table(NON_SMOKER, ages=range(11), closure="truncate").expectancy(0)
    true = cohort(CHRONIC, 65, smoker=0)
    return [
        Finding.of(f"{state} years", true.years(state, 65, 75), frame, initial="healthy", state=state)
        for state in ("healthy", "ill")
    ]


@study(6000, mended=True)
def time_since_acute_onset_cox(rng, n):
    """Patients are followed from the day of onset, so most deaths fall in the first weeks of Cox's first year."""
    fit = fitted(since_entry(patients(n, rng, 70).spells(0, 6)), ms.Cox("1"))
    table, true = fit.life_table(ages=range(6), closure="truncate"), cohort(ACUTE, 70, newly_ill=True)
    where = {"initial": "ill", "state": "ill"}
    return [
        Finding.of("years lived in five", true.years("ill", 70, 75), table.expectancy(0), **where),
        Finding.of("alive at six months", true.alive(70.5), table.occupancy(0, at=[0.5]), **where),
    ]
