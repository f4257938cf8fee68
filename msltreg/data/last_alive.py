"""The end of follow-up in a panel: the time until which people are known to have been alive."""

from datetime import date
from typing import NamedTuple

import numpy as np

from msltreg.arrays import BoolArray, FloatArray, IntArray
from msltreg.data import dates, values
from msltreg.data.clock import Clock
from msltreg.data.death_waves import alive_before_death
from msltreg.data.log import Log
from msltreg.data.source import Source
from msltreg.data.visits import Codes, Sightings
from msltreg.errors import counted


class LastAlive(NamedTuple):
    """Each person's age when last known alive, NaN where there is none."""

    age: FloatArray
    shared: bool  # it is one time for everyone, at which all follow-up ends


def read_last_alive(source: Source, clock: Clock, last_alive: str | float | date | None) -> LastAlive:
    """Read a column, of which each person's latest value counts, or one time."""
    age = np.full(len(source.ids), np.nan)
    if last_alive is None:
        return LastAlive(age, shared=False)
    if isinstance(last_alive, str) and not _is_date(source, last_alive):
        np.fmax.at(age, source.person, clock.ages(last_alive, "last_alive", optional=True))
        return LastAlive(age, shared=False)
    age[source.person] = clock.ages_at(last_alive, "last_alive")
    return LastAlive(age, shared=True)


def _is_date(source: Source, text: str) -> bool:
    is_column = values.name_key(text) in map(values.name_key, source.frame.columns)
    return not is_column and dates.is_date(text)


def _by_person(reduce: np.ufunc, source: Source, seen: Sightings, counts: BoolArray) -> FloatArray:
    """Each person's earliest or latest age among the sightings that count, NaN where there is none."""
    ages = np.full(len(source.ids), np.nan)
    reduce.at(ages, source.person[seen.rows[counts]], seen.age[counts])
    return ages


def with_last_alive(
    source: Source, clock: Clock, seen: Sightings, last: LastAlive, codes: Codes, log: Log
) -> Sightings:
    """Add a sighting in any living state, for those of whom it tells more than their visits and their death do."""
    if np.isnan(last.age).all():
        return seen
    row = _last_rows(source, seen, codes)
    if last.shared:
        seen = _up_to_the_end(source, _with_deaths_by_the_end(source, seen, last, codes, log), last, codes, log)
        people, ages = alive_before_death(source, clock, seen, codes, log)
        seen = seen.joined(Sightings.outside_waves(row[people], ages, codes.alive, exact=False))
    dead = codes.dead[seen.code]
    last_seen = _by_person(np.fmax, source, seen, (seen.code >= 0) & ~dead)
    died, exactly = (_by_person(np.fmin, source, seen, deaths) for deaths in (dead, dead & seen.exact))
    people = np.flatnonzero(np.isfinite(last.age) & ~(last.age <= last_seen) & ~(died <= last.age) & np.isnan(exactly))
    if last.shared:
        log.notes.append("Everyone not recorded as dead by the end of follow-up (last_alive) counts as alive then.")
    return seen.joined(Sightings.outside_waves(row[people], last.age[people], codes.alive, exact=False))


def _last_rows(source: Source, seen: Sightings, codes: Codes) -> IntArray:
    """For each person, the row of the last visit, whose covariates still hold; or failing that any row."""
    row = np.empty(len(source.ids), dtype=np.intp)
    row[source.person] = np.arange(len(source))
    living = (seen.code >= 0) & ~codes.dead[seen.code]
    latest = seen.rows[living & (seen.age == _by_person(np.fmax, source, seen, living)[source.person[seen.rows]])]
    row[source.person[latest]] = latest
    return row


def _with_deaths_by_the_end(source: Source, seen: Sightings, last: LastAlive, codes: Codes, log: Log) -> Sightings:
    """A death without any time happened by the end of the register that records it."""
    dead, person = codes.dead[seen.code], source.person[seen.rows]
    undated = dead & np.isnan(_by_person(np.fmin, source, seen, dead))[person]
    if not undated.any():
        return seen
    count = counted(len(np.unique(person[undated])), "death without a time lies", "deaths without a time lie")
    log.notes.append(f"{count} between the last sighting alive and the end of follow-up.")
    return seen._replace(age=np.where(undated, last.age[person], seen.age), exact=seen.exact & ~undated)


def _up_to_the_end(source: Source, seen: Sightings, last: LastAlive, codes: Codes, log: Log) -> Sightings:
    """After the register ends, only some deaths and some survivors are heard of, so neither may count."""
    dead, person = codes.dead[seen.code], source.person[seen.rows]
    living = (seen.code >= 0) & ~dead
    died = _by_person(np.fmin, source, seen, dead)
    # Someone first seen after the end keeps that visit, as a person seen once. One after death is left to be refused.
    entry = _by_person(np.fmin, source, seen, living & (codes.state[seen.code] >= 0))
    visits = living & (seen.age > np.fmax(last.age, entry)[person]) & ~(died <= last.age)[person]
    deaths = dead & (died > last.age)[person]
    log.set_aside("visit after last_alive", rows=int(visits.sum()))
    log.set_aside("death after last_alive", rows=int(deaths.sum()))
    unsure = (died > last.age) & (_by_person(np.fmax, source, seen, living) < last.age)
    if unsure.any() and not np.any(dead & seen.exact) and not np.any(died == last.age):
        log.caution(
            f"{counted(int(unsure.sum()), 'death is', 'deaths are')} known only to lie between a visit before "
            "last_alive and a time after it. Those people count as alive at last_alive, so death rates are too low if "
            "some had died by then. Give as last_alive the last time at which everyone's survival was checked."
        )
    return seen.take(~(visits | deaths))
