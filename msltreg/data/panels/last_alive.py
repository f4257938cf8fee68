"""The end of follow-up in a panel: the time until which people are known to have been alive.

Survivors get a closing sighting in any living state. One end for everyone also bounds the undated deaths, sets aside
what comes after it, and lets a missed wave show that someone had not yet died.
"""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from msltreg._core import fact, values
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import is_number, warn
from msltreg._core.notes import Note
from msltreg.data.builders.reading import Reading
from msltreg.data.columns.parts import Time
from msltreg.data.panels.visits import Codes, Sightings
from msltreg.files import dates

_LEAST_DEATHS = 20
_MOST_WAVES = 50
_ALIKE = 1.4  # deaths found a wave late would about double the share who are newly dead among the absent


class LastAlive(NamedTuple):
    """Each person's age when last known alive, NaN where there is none."""

    age: FloatArray
    shared: bool  # it is one time for everyone, at which all follow-up ends


def read_last_alive(reading: Reading, last_alive: Time | float | date | None) -> LastAlive:
    """Read a column, of which each person's latest value counts, or one time."""
    age = np.full(len(reading.ids), np.nan)
    if last_alive is None:
        return LastAlive(age, shared=False)
    if isinstance(last_alive, Mapping) or (isinstance(last_alive, str) and not _is_date(reading, last_alive)):
        age = reading.by_person(np.fmax, reading.clock.ages(last_alive, "last_alive", optional=True))
        if np.isnan(age).all():
            note = Note(
                "empty_last_alive",
                "last_alive has no effect, because {column} is missing for everyone. Check the column.",
                column=fact.setting(repr(last_alive)),
            )
            warn(note)
        return LastAlive(age, shared=isinstance(last_alive, Mapping) and all(map(is_number, last_alive.values())))
    age[reading.person] = reading.clock.ages_at(last_alive, "last_alive")
    return LastAlive(age, shared=True)


def _is_date(reading: Reading, text: str) -> bool:
    return not values.matching_columns(text, reading.frame.columns) and dates.is_date(text)


def _by_person(reading: Reading, reduce: np.ufunc, seen: Sightings, counts: BoolArray) -> FloatArray:
    """Each person's earliest or latest age among the sightings that count, NaN where there is none."""
    return reading.by_person(reduce, seen.age[counts], seen.rows[counts])


def with_last_alive(reading: Reading, seen: Sightings, last: LastAlive, codes: Codes) -> Sightings:
    """Add a sighting in any living state, for those of whom it tells more than their visits and their death do."""
    if np.isnan(last.age).all():
        return seen
    if not last.shared and not np.any(last.age >= _by_person(reading, np.fmin, seen, seen.code >= 0)):
        note = Note(
            "last_alive_before_entry",
            "last_alive has no effect, because it is before everyone's first visit. Give it on the visits' clock.",
        )
        warn(note)
    row = _last_rows(reading, seen, codes)
    if last.shared:
        seen = _up_to_the_end(reading, _with_deaths_by_the_end(reading, seen, last, codes), last, codes)
        people, ages = _alive_before_death(reading, seen, codes)
        seen = seen.joined(Sightings.outside_waves(row[people], ages, codes.alive, exact=False))
    dead = codes.dead[seen.code]
    last_seen = _by_person(reading, np.fmax, seen, codes.is_living(seen.code))
    died, exactly = (_by_person(reading, np.fmin, seen, deaths) for deaths in (dead, dead & seen.exact))
    people = np.flatnonzero(np.isfinite(last.age) & ~(last.age <= last_seen) & ~(died <= last.age) & np.isnan(exactly))
    if last.shared:
        note = Note(
            "alive_at_end",
            "Everyone not recorded as dead by the end of follow-up (last_alive) counts as alive then.",
            paper="We took everyone without a recorded death to be alive at the end of follow-up.",
        )
        reading.log.notes.append(note)
    return seen.joined(Sightings.outside_waves(row[people], last.age[people], codes.alive, exact=False))


def _last_rows(reading: Reading, seen: Sightings, codes: Codes) -> IntArray:
    """For each person, the row of the last visit, whose covariates still hold; or failing that any row."""
    row = np.empty(len(reading.ids), dtype=np.intp)
    row[reading.person] = np.arange(len(reading))
    living = codes.is_living(seen.code)
    latest = seen.rows[living & (seen.age == _by_person(reading, np.fmax, seen, living)[reading.person[seen.rows]])]
    row[reading.person[latest]] = latest
    return row


def _with_deaths_by_the_end(reading: Reading, seen: Sightings, last: LastAlive, codes: Codes) -> Sightings:
    """A death without any time happened by the end of the register that records it."""
    dead, person = codes.dead[seen.code], reading.person[seen.rows]
    undated = dead & np.isnan(_by_person(reading, np.fmin, seen, dead))[person]
    if not undated.any():
        return seen
    count = len(np.unique(person[undated]))
    note = Note(
        "undated_deaths_by_end",
        "{deaths_lie} between the last sighting alive and the end of follow-up.",
        paper="We took {deaths} without a time to have occurred between the last contact and the end of follow-up.",
        deaths_lie=fact.count(count, "death without a time lies", "deaths without a time lie"),
        deaths=fact.count(count, "death"),
    )
    reading.log.notes.append(note)
    return seen._replace(age=np.where(undated, last.age[person], seen.age), exact=seen.exact & ~undated)


def _up_to_the_end(reading: Reading, seen: Sightings, last: LastAlive, codes: Codes) -> Sightings:
    """After the register ends, only some deaths and some survivors are heard of, so neither may count."""
    dead, person = codes.dead[seen.code], reading.person[seen.rows]
    living = codes.is_living(seen.code)
    died = _by_person(reading, np.fmin, seen, dead)
    # Someone first seen after the end keeps that visit, as a person seen once. One after death is left to be refused.
    entry = _by_person(reading, np.fmin, seen, living & (codes.state[seen.code] >= 0))
    visits = living & (seen.age > np.fmax(last.age, entry)[person]) & ~(died <= last.age)[person]
    deaths = dead & (died > last.age)[person]
    for what, rows in (("visit", visits), ("death", deaths)):
        reason = Note("after_last_alive", "{what} after last_alive", paper="{what} after follow-up ended", what=what)
        reading.log.set_aside(reason, rows=int(rows.sum()))
    unsure = (died > last.age) & (_by_person(reading, np.fmax, seen, living) < last.age)
    if unsure.any() and not np.any(dead & seen.exact) and not np.any(died == last.age):
        note = Note(
            "deaths_astride_last_alive",
            "{deaths_are} known only to lie between a visit before last_alive and a time after it. Those people count "
            "as alive at last_alive, so death rates are too low if some had died by then. Give as last_alive the last "
            "time at which everyone's survival was checked.",
            deaths_are=fact.count(unsure.sum(), "death is", "deaths are"),
        )
        reading.log.caution(note)
    return seen.take(~(visits | deaths))


def _alive_before_death(reading: Reading, seen: Sightings, codes: Codes) -> tuple[IntArray, FloatArray]:
    """Who was alive at a missed wave before their death, and at what age, if deaths are recorded without delay."""
    seen = seen.take((seen.code >= 0) & np.isfinite(seen.age))
    person, time, dead = reading.person[seen.rows], seen.age - reading.clock.origin[seen.rows], codes.dead[seen.code]
    died = reading.by_person(np.fmin, time[dead], seen.rows[dead])
    last_seen = reading.by_person(np.fmax, time[~dead], seen.rows[~dead])
    origin = np.empty(len(reading.ids))
    origin[reading.person] = reading.clock.origin
    undated = ~np.isin(np.arange(len(died)), person[dead & seen.exact])
    shown = np.round(died[undated & np.isfinite(died)], 6)
    waves = np.unique(np.append(shown, time.min(initial=np.inf)))
    if len(waves) > min(len(shown) / 10, _MOST_WAVES):
        return np.empty(0, dtype=np.intp), np.empty(0)
    # Arrays are [wave, person], and each sighting belongs to the nearest wave.
    living = np.zeros((len(waves), len(died)), dtype=bool)
    living[np.searchsorted((waves[:-1] + waves[1:]) / 2, time[~dead]), person[~dead]] = True
    gone = np.round(died, 6) <= waves[:, None]
    at_risk = (np.logical_or.accumulate(living) & ~gone & undated)[:-1]
    absent = at_risk & ~living[:-1]
    is_prompt = _is_prompt(gone[1:], at_risk & living[:-1], absent)
    wave, people = np.nonzero(is_prompt & absent & gone[1:] & (last_seen < waves[:-1, None]))
    if people.size:
        note = Note(
            "deaths_since_missed_wave",
            "Deaths show at each wave about as often among those who missed the wave before as among the others. So "
            "{n} deaths after a missed wave are taken to have happened since that wave.",
            paper="Deaths were reported about as often after a missed wave as after an attended one, so we took {n} "
            "deaths reported after a missed wave to have occurred since that wave.",
            n=fact.count(people.size),
        )
        reading.log.notes.append(note)
    return people, round_ages(waves[wave] + origin[people])


def _is_prompt(dies: BoolArray, present: BoolArray, absent: BoolArray) -> bool:
    """Whether the absent are found dead at each next wave as often as the present are. Arrays are [gap, row]."""
    found = (dies & absent).sum(axis=1)
    deaths, people = (dies & present).sum(axis=1), present.sum(axis=1)
    # After the last interviews nobody is present, and the risk over all waves serves.
    risk = np.where(deaths >= _LEAST_DEATHS, deaths / np.maximum(people, 1), deaths.sum() / max(people.sum(), 1))
    expected = absent.sum(axis=1) * risk
    chance = 3 * np.sqrt(expected)
    return bool(
        found.sum() >= _LEAST_DEATHS
        and 1 / _ALIKE < found.sum() / max(expected.sum(), 1) < _ALIKE
        and np.all((found >= expected / _ALIKE - chance) & (found <= expected * _ALIKE + chance))
    )
