"""Deaths whose date is known only to a month or a year.

One that is known to a month counts as exact. One that is known to a year lies in that year, after the last sighting
alive and before the first wave that shows it. Until the visits have been checked it stands at the middle of that
interval, with half the interval as its `slack`.
"""

from dataclasses import replace

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import counted
from msltreg.data.builders.last_alive import LastAlive
from msltreg.data.builders.reading import Reading
from msltreg.data.builders.visits import Codes, Sightings
from msltreg.data.columns.parts import HALF_A_YEAR
from msltreg.data.linked.updates import cut_visits
from msltreg.data.records import Visits

_ROUNDING = 1e-6
_FEW_DAYS = 0.02  # 31 December and 1 January both mean the turn of the year
_MANY = 20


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
    too_late = living & (seen.slack > 0) & (seen.age >= latest) & (seen.age - seen.slack < latest - _ROUNDING)
    age = np.where(too_late, (seen.age - seen.slack + latest) / 2, seen.age)
    start = np.fmax(earliest, of_person(np.fmax, age, living))
    shows_it = dead & ~seen.exact & (seen.age + seen.slack >= earliest)
    in_year = (slack == HALF_A_YEAR) & (start < latest)
    end = np.fmin(latest, of_person(np.fmin, age, shows_it & (age > start + _FEW_DAYS) & in_year))
    if last.shared:
        end = _by_the_end(reading, is_death & in_year, (earliest, start, end), is_death, last.age[person])
    moved = is_death & (in_year | ((start >= died) & (start < latest)))
    age = np.where(moved, (start + end) / 2, np.where(shows_it, np.nan, age))
    if count := len(np.unique(person[(moved & ~in_year) | too_late])):
        reading.log.notes.append(
            f"For {counted(count, 'person', 'people')}, a visit and the death share their month or year, and the visit "
            "is put first."
        )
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
    astride = in_year & (earliest + _FEW_DAYS < closing) & (start < closing) & (closing < end)
    if not np.any(is_death & (earliest > closing)):  # the register ends there, so it holds no later death
        return np.where(astride, closing, end)
    if count := int(np.sum(astride & (closing < end - _FEW_DAYS))):
        reading.log.caution(
            f"{counted(count, 'death is', 'deaths are')} known only to the year in which last_alive falls, and may lie "
            "on either side of it. Each is put on its likelier side, which biases the death rates of that year. Give "
            "the start of a year as last_alive."
        )
    return np.where(astride & (start + end <= 2 * closing), closing, end)


def _check_whole_years(reading: Reading, seen: Sightings, exact: BoolArray, living: BoolArray) -> None:
    """Calendar years of death that are taken as times put every death on 1 January."""
    if reading.clock.birth is None or np.sum(exact & np.isfinite(seen.age)) < _MANY:
        return
    time = seen.age + reading.clock.birth[seen.rows]
    is_broken = np.abs(time - np.round(time)) > _ROUNDING
    if not is_broken[exact].any() and is_broken[living].any():
        reading.log.caution(
            "The times of death are whole years although those of visits are not, so every death counts as on 1 "
            "January and lives are too short. If only the year is known, give the time as {'year': its column}."
        )


def as_intervals(visits: Visits, slack: FloatArray) -> tuple[Visits, IntArray]:
    """Turn each death with slack into a row in any living state, and then a death by the interval's end.

    Also returns, for each row, the given row that it is or follows.
    """
    rows = np.flatnonzero(slack > 0)
    if not rows.size:
        return visits, np.arange(len(slack))
    start, end = round_ages(visits.age[rows] - slack[rows]), round_ages(visits.age + slack)
    later = start > visits.age[rows - 1] + _ROUNDING
    cut = cut_visits(replace(visits, age=end), rows[later] - 1, start[later])
    exact = cut.exact.copy()
    exact[rows + np.cumsum(later)] = False
    return replace(cut, exact=exact), np.sort(np.append(np.arange(len(slack)), rows[later] - 1))
