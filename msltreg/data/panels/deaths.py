"""Deaths whose date is known only to a month or a year.

One that is known to a month counts as exact. One that is known to a year lies in that year, after the last sighting
alive and before the first wave that shows it. Until the visits have been checked it stands at the middle of that
interval, with half the interval as its `slack`.
"""

from dataclasses import replace

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import warn
from msltreg._core.notes import Note
from msltreg.data.builders.reading import Reading
from msltreg.data.columns.parts import HALF_A_YEAR
from msltreg.data.linked.updates import cut_visits
from msltreg.data.panels.last_alive import LastAlive
from msltreg.data.panels.visits import Codes, Sightings
from msltreg.data.panels.waves import WaveTimes
from msltreg.data.records import Visits

_FEW_DAYS = 0.02  # 31 December and 1 January both mean the turn of the year
_MANY = 20
# Of deaths at their own times about half come within half a gap of the last visit, and of those at waves hardly any.
_OFTEN, _HARDLY = 0.25, 0.03


def exact_at_waves(
    reading: Reading, times: WaveTimes, codes: Codes, exact_death: bool | str | None, exact: BoolArray
) -> BoolArray:
    """[wave, row]: which times are those of a death itself, in a wide table that shows its deaths only as states.

    They are if the user says so, for the rows marked `exact`, unless they are plainly the dates of the waves.
    """
    state = np.reshape(codes.labels.codes, times.age.shape)
    dead, living = codes.dead[state], codes.is_living(state)
    first = dead & (np.cumsum(dead, axis=0) == 1) & np.isfinite(times.age)
    waits = np.full(times.age.shape, np.nan)
    waits[1:] = times.age[1:] - np.fmax.accumulate(np.where(living, times.age, np.nan))[:-1]
    gaps, until_death = waits[living & (waits > 0)], waits[first & exact]
    half = np.median(gaps) / 2 if gaps.size else np.inf
    if exact_death is None:
        visits_are_regular = np.sum(gaps < half) <= _OFTEN / 3 * len(gaps)
        if len(until_death) >= _MANY and np.mean(until_death < half) > _OFTEN and visits_are_regular:
            note = Note(
                "deaths_seem_exact",
                "Many deaths show far sooner after a visit than the next wave comes, so their times seem to be those "
                "of the deaths themselves. They are taken to have happened at some time before, which makes lives too "
                "short. Pass exact_death=True if the times are exact, and otherwise exact_death=False.",
            )
            reading.log.caution(note)
        return np.zeros(first.shape, dtype=bool)
    time = times.age - reading.clock.origin
    is_shared = np.fmax.reduce(time, axis=1) - np.fmin.reduce(time, axis=1) < _FEW_DAYS
    at_waves = not np.any(first & exact & ~(is_shared & living.any(axis=1))[:, None])
    if until_death.size and (at_waves or (len(until_death) >= 2 * _MANY and np.mean(until_death < half) < _HARDLY)):
        note = Note(
            "idle_exact_death",
            "exact_death has no effect, since the deaths show at the dates of the waves and not at times of their own. "
            "Each is taken to lie between the visit before and that wave. Give the times of death as death=, or leave "
            "exact_death out.",
        )
        warn(note)
        return np.zeros(first.shape, dtype=bool)
    return np.asarray(first & exact)


def place_deaths(reading: Reading, seen: Sightings, codes: Codes, last: LastAlive) -> Sightings:
    """Put each partly dated death after the person's visits. Afterwards only deaths in an interval have any slack."""
    dead, living, person = codes.dead[seen.code], codes.is_living(seen.code), reading.person[seen.rows]
    _check_whole_years(reading, seen, dead & seen.exact & (seen.slack == 0), living)
    if not seen.slack.any():
        return seen

    def of_person(reduce: np.ufunc, times: FloatArray, among: BoolArray) -> FloatArray:
        return reading.by_person(reduce, times[among], seen.rows[among])[person]

    died = of_person(np.fmin, seen.age, dead & seen.exact)
    is_death = dead & seen.exact & (seen.age == died)
    slack = of_person(np.fmax, seen.slack, is_death)
    earliest, latest = died - slack, died + slack
    # A visit whose own date is rough goes to the middle of the time that the death leaves for it.
    by = np.where(np.isnan(died), of_person(np.fmin, seen.age + seen.slack, dead), latest)
    before_the_end = by - SAME_AGE  # so that rounding, which varies with the date of birth, decides nothing
    too_late = living & (seen.slack > 0) & (seen.age >= before_the_end) & (seen.age - seen.slack < before_the_end)
    age = np.where(too_late, (seen.age - seen.slack + by) / 2, seen.age)
    # A death that had happened by a rough date had certainly happened by the end of that month or year.
    age = np.where(dead & np.isnan(died) & (age <= of_person(np.fmax, age, living) + SAME_AGE), age + seen.slack, age)
    start = np.fmax(earliest, of_person(np.fmax, age, living))
    shows_it = dead & ~seen.exact & (seen.age + seen.slack >= earliest - SAME_AGE)
    in_year = (slack == HALF_A_YEAR) & (start < before_the_end)
    end = np.fmin(latest, of_person(np.fmin, age, shows_it & (age > start + _FEW_DAYS) & in_year))
    if last.shared:
        end = _by_the_end(reading, is_death & in_year, (earliest, start, end), is_death, last.age[person])
    moved = is_death & (in_year | ((start >= died - SAME_AGE) & (start < before_the_end)))
    age = np.where(moved, (start + end) / 2, np.where(shows_it, np.nan, age))
    if count := len(np.unique(person[(moved & ~in_year) | too_late])):
        note = Note(
            "visit_put_before_death",
            "For {people}, a visit and the death share their month or year, and the visit is put first.",
            paper="Where a visit and the death fell in the same month or year, we placed the visit first ({people}).",
            people=fact.count(count, "person", "people"),
        )
        reading.log.notes.append(note)
    reading.forget_assumed(("death", "time"), seen.rows[is_death & in_year])
    return seen._replace(age=round_ages(age), slack=np.where(is_death & in_year, (end - start) / 2, 0.0))


def _by_the_end(
    reading: Reading,
    in_year: BoolArray,
    interval: tuple[FloatArray, FloatArray, FloatArray],
    is_death: BoolArray,
    closing: FloatArray,
) -> FloatArray:
    """The end of each interval, where everyone's follow-up closes during the year of the death."""
    earliest, start, end = interval
    astride = in_year & (earliest + _FEW_DAYS < closing) & (start < closing - SAME_AGE) & (closing < end)
    if not np.any(is_death & (earliest > closing + SAME_AGE)):  # the register ends there, so it holds no later death
        return np.where(astride, closing, end)
    if count := int(np.sum(astride & (closing < end - _FEW_DAYS))):
        note = Note(
            "deaths_in_closing_year",
            "{deaths_are} known only to the year in which last_alive falls, and may lie on either side of it. Each is "
            "put on its likelier side, which biases the death rates of that year. Give the start of a year as "
            "last_alive.",
            deaths_are=fact.count(count, "death is", "deaths are"),
        )
        reading.log.caution(note)
    return np.where(astride & (start + end <= 2 * closing + SAME_AGE), closing, end)


def _check_whole_years(reading: Reading, seen: Sightings, exact: BoolArray, living: BoolArray) -> None:
    """Calendar years of death that are taken as times put every death on 1 January."""
    if reading.clock.birth is None or np.sum(exact & np.isfinite(seen.age)) < _MANY:
        return
    time = seen.age + reading.clock.birth[seen.rows]
    is_broken = np.abs(time - np.round(time)) > SAME_AGE
    if not is_broken[exact].any() and is_broken[living].any():
        note = Note(
            "whole_years_of_death",
            "The times of death are whole years although those of visits are not, so every death counts as on 1 "
            "January and lives are too short. If only the year is known, give the time as {{'year': its column}}.",
        )
        reading.log.caution(note)


def as_intervals(visits: Visits, slack: FloatArray) -> tuple[Visits, IntArray]:
    """Turn each death with slack into a row in any living state, and then a death by the interval's end.

    Also returns, for each row, the given row that it is or follows.
    """
    rows = np.flatnonzero(slack > 0)
    if not rows.size:
        return visits, np.arange(len(slack))
    start, end = round_ages(visits.age[rows] - slack[rows]), round_ages(visits.age + slack)
    later = start > visits.age[rows - 1] + SAME_AGE
    cut = cut_visits(replace(visits, age=end), rows[later] - 1, start[later])
    exact = cut.exact.copy()
    exact[rows + np.cumsum(later)] = False
    return replace(cut, exact=exact), np.sort(np.append(np.arange(len(slack)), rows[later] - 1))
