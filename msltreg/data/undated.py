"""Times for the waves at which someone has a state but no date."""

import numpy as np

from msltreg.arrays import BoolArray, FloatArray, round_ages
from msltreg.data.clock import Clock
from msltreg.data.log import Log
from msltreg.errors import counted


def with_wave_dates(
    ages: FloatArray, living: BoolArray, dead: BoolArray, died: FloatArray, clock: Clock, log: Log
) -> FloatArray:
    """Give each undated visit and death the median date of its wave. Arrays are [wave, row], and `died` is by row.

    A death needs a date only at the first wave that shows it, and only if it has no time of its own. A time stays
    missing where the others' dates do not give one.
    """
    visits = living & np.isnan(ages)
    deaths = dead & np.isnan(ages) & (np.cumsum(dead, axis=0) == 1) & np.isnan(died)
    if not (visits.any() or deaths.any()):
        return ages
    usual = _usual_ages(ages, clock)
    # The median may fall outside a person's own neighbouring dates. The visit is then put midway between them.
    dated = np.where(living, ages, np.nan)
    before = np.fmax.accumulate(dated)
    after = np.fmin(np.fmin.accumulate(np.where(living | dead, ages, np.nan)[::-1])[::-1], died)
    misplaced = (usual <= before) | (usual >= after)
    filled = np.where(visits, np.where(misplaced, (before + after) / 2, usual), ages)
    last_seen = np.fmax.accumulate(np.where(living, filled, np.nan))
    filled = np.where(deaths & ~(usual <= last_seen), usual, filled)
    if count := int(np.sum(visits & np.isfinite(filled))):
        log.notes.append(f"{counted(count, 'visit')} without a date took the median date of the wave.")
    if count := int(np.sum(deaths & np.isfinite(filled))):
        log.notes.append(
            f"{counted(count, 'death without a date lies', 'deaths without a date lie')} between the last sighting "
            "alive and the median date of the first wave that shows the death."
        )
    return round_ages(filled)


def _usual_ages(ages: FloatArray, clock: Clock) -> FloatArray:
    """Each row's age at each wave's median date; without a calendar, at the median time since its first dated wave."""
    if clock.has_calendar:
        return _medians(ages - clock.origin)[:, None] + clock.origin
    first = np.isfinite(ages).argmax(axis=0)
    usual = np.full(ages.shape, np.nan)
    for wave in np.unique(first):
        usual[:, first == wave] = _medians(ages - ages[wave])[:, None] + ages[wave, first == wave]
    return usual


def _medians(times: FloatArray) -> FloatArray:
    return np.array([np.nanmedian(wave) if np.isfinite(wave).any() else np.nan for wave in times])
