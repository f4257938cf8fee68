"""Signs that an event was recorded during only a part of follow-up, which makes its rate too low."""

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.notes import Note
from msltreg.data.builders.reading import ReadingLog
from msltreg.data.records import Spells

_LAST_EVENTS = 20


def check_death_register(start: FloatArray, stop: FloatArray, dead: BoolArray, log: ReadingLog) -> None:
    if _ends_abruptly(start, stop, stop[dead]):
        note = Note(
            "death_register_ends_early",
            "Survivors are counted for up to {years:.1f} years after the last recorded death. If deaths were not "
            "recorded then, death rates are too low. Give the true end of the death register as last_alive=, as one "
            "time for everyone.",
            years=stop.max() - stop[dead].max(),
        )
        log.caution(note)


def check_spells(spells: Spells, log: ReadingLog) -> None:
    dead = spells.destination >= len(spells.living)
    entry = spells.start[spells.first_rows][spells.person]
    if _ends_abruptly(entry - spells.stop, entry - spells.start, (entry - spells.stop)[dead]):
        note = Note(
            "no_early_deaths",
            "Nobody dies in the first {years:.1f} years after entry. If the data keep only those who survived that "
            "long, those years are immortal time and death rates are too low. Start everyone's follow-up after those "
            "years.",
            years=(spells.stop - entry)[dead].min(),
        )
        log.caution(note)
    if spells.birth is not None:
        _check_registers(spells, spells.birth, log)


def _check_registers(spells: Spells, birth: FloatArray, log: ReadingLog) -> None:
    """Each kind of event may come from a register of its own, which covers only some of the calendar years followed."""
    for state in np.unique(spells.destination[spells.destination >= 0]):
        moves = spells.destination == state
        at_risk = np.isin(spells.origin, spells.origin[moves])
        ages = np.quantile(spells.stop[moves], [0.05, 0.95])  # a cohort may be too young or too old for an event
        start, stop = ((birth + np.clip(age, *ages))[at_risk] for age in (spells.start, spells.stop))
        times = (birth + spells.stop)[moves]
        for side, year, is_silent in (
            ("after", times.max(), _ends_abruptly(start, stop, times)),
            ("before", times.min(), _ends_abruptly(-stop, -start, -times)),
        ):
            if is_silent:
                note = Note(
                    "event_register_is_partial",
                    "Nobody enters {state!r} {side} {year:.1f}, though people were followed for years {side} that. If "
                    "that event was not recorded then, its rate is too low. Limit everyone's follow-up to the years in "
                    "which all events were recorded.",
                    state=fact.state(spells.states[state]),
                    side=side,
                    year=year,
                )
                log.caution(note)


def _ends_abruptly(start: FloatArray, stop: FloatArray, events: FloatArray) -> bool:
    """Whether events stop at their full rate, with over a year and many expected events of follow-up still to come."""
    if len(events) < 2 * _LAST_EVENTS:
        return False

    def years(since: float, until: float) -> float:
        return float(np.sum(np.clip(stop, since, until) - np.clip(start, since, until)))

    last = events.max()
    since = min(np.sort(events)[-_LAST_EVENTS], last - 1)
    lately = np.sum(events > since) / max(years(since, last), 1e-9)
    is_abrupt = lately > len(events) / max(years(-np.inf, last), 1e-9) / 2
    return bool(is_abrupt and lately * years(last + 1, np.inf) > _LAST_EVENTS)
