"""Deaths that show only at a wave, among people who missed the wave before.

If every wave records all deaths so far, a wave that shows no death shows that the person was alive. Leaving that out
lets the death fall anywhere since the last interview, which makes death rates too high.
"""

import numpy as np

from msltreg.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg.data.clock import Clock
from msltreg.data.log import Log
from msltreg.data.source import Source
from msltreg.data.visits import Codes, Sightings

_LEAST_DEATHS = 20
_MOST_WAVES = 50
_ALIKE = 1.4  # deaths found a wave late would about double the share who are newly dead among the absent


def alive_before_death(
    source: Source, clock: Clock, seen: Sightings, codes: Codes, log: Log
) -> tuple[IntArray, FloatArray]:
    """Who was alive at a missed wave before their death, and at what age, if deaths are recorded without delay."""
    seen = seen.take((seen.code >= 0) & np.isfinite(seen.age))
    person, time, dead = source.person[seen.rows], seen.age - clock.origin[seen.rows], codes.dead[seen.code]
    died, last_seen, origin = np.full((3, len(source.ids)), np.nan)
    np.fmin.at(died, person[dead], time[dead])
    np.fmax.at(last_seen, person[~dead], time[~dead])
    origin[source.person] = clock.origin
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
        log.notes.append(
            "Deaths show at each wave about as often among those who missed the wave before as among the others. So "
            f"{people.size:,} deaths after a missed wave are taken to have happened since that wave."
        )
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
