"""Prevalent cases whose stay is coded as beginning at entry, although it began at some unknown time before."""

from dataclasses import replace

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import counted
from msltreg.data.builders.log import ReadingLog
from msltreg.data.columns.clock import Clock
from msltreg.data.records import Spells

_NEARLY_ALL = 0.95


def with_unknown_entries(spells: Spells, clock: Clock, log: ReadingLog) -> Spells:
    """Mark as unknown the start of first stays that are said to begin at the very moment that observation does.

    That start is believed at birth; in a state in which nearly everyone starts, as after a diagnosis or randomisation;
    in a state that is not reached from another; and where it is no commoner than the times before it.
    """
    first = spells.first_rows
    entry, state, known = spells.start[first], spells.origin[first], spells.entry_seen[first]
    earlier_by = np.round(entry - spells.entered[first], 6)
    at_entry = known & (earlier_by == 0) & ((entry > 0) | clock.since_entry)
    coded = np.zeros(len(first), dtype=bool)
    for number in np.unique(state[at_entry]):
        inside = state == number
        is_onset = log.healthy in spells.living and spells.living[number] != log.healthy
        if (
            (is_onset or number in spells.destination)
            and inside.mean() < (1 if is_onset else _NEARLY_ALL)
            and _is_heap(count := int(np.sum(inside & at_entry)), earlier_by[inside & known & (earlier_by > 0)])
        ):
            coded |= inside & at_entry
            log.notes.append(
                f"For {counted(count, 'person', 'people')} in {spells.living[number]!r} from the moment of entry, the "
                "time already spent in it counts as unknown."
            )
    unknown = coded[spells.person] & (spells.entered == spells.entered[first][spells.person])
    return replace(spells, entry_seen=spells.entry_seen & ~unknown)


def _is_heap(count: int, earlier_by: FloatArray) -> bool:
    """Whether more stays begin at entry than rounded times, or a chance diagnosis on that day, would explain."""
    commonest = np.unique(earlier_by, return_counts=True)[1].max(initial=0)
    return bool(count > 3 * commonest and count > 0.05 * len(earlier_by))
