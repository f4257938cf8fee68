"""Whether the rows that an analysis leaves out differ from those that it keeps."""

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import warn
from msltreg._core.notes import Note
from msltreg.data.records import Records
from msltreg.data.sightings import sightings

AGE_GROUP = 5
WEIGHTLESS_RATIO = 3  # a subgroup, chosen by giving the others a weight of 0, differs from them by less
# A warning needs a rate ratio that is large, is far beyond chance, and moves the estimate.
_RATE_RATIO = 1.5
_Z_SCORE = 3.5
_SHIFT = 0.03
_SHORTFALL = 0.05  # of a state's share


def telling_rate_ratio(events: FloatArray, years: FloatArray, lost: BoolArray, strata: IntArray) -> float | None:
    """Mantel and Haenszel's ratio of the rate in the time set aside to that in the rest, if it calls for a warning."""
    lost_events, kept_events, lost_years, kept_years = (
        np.bincount(strata, amount * part) for amount in (events, years) for part in (lost, ~lost)
    )
    share = lost_years / np.maximum(lost_years + kept_years, 1e-300)
    total = lost_events + kept_events
    excess = np.sum(lost_events - total * share)
    if excess**2 <= _Z_SCORE**2 * np.sum(total * share * (1 - share)) or abs(excess) <= _SHIFT * kept_events.sum():
        return None
    with np.errstate(divide="ignore"):
        ratio = float((lost_events @ (1 - share)) / (kept_events @ share))
    return None if 1 / _RATE_RATIO < ratio < _RATE_RATIO else ratio


def warn_of_weightless_states(records: Records, weights: FloatArray) -> None:
    """Weights of 0 must not fall on one state, at entry or later, unless the others in it make up for them."""
    if not records.has_people or weights.all():
        return
    seen = sightings(records)
    # A stay counts once, however it is cut into rows, or twice if only a part of it has a weight.
    later = seen.row[np.unique(2 * seen.stay + (weights[seen.row] > 0), return_index=True)[1]]
    for rows in (records.first_among(records.is_living), later):
        weight, strata = weights[rows], np.unique(records.begins[rows] // AGE_GROUP, return_inverse=True)[1]
        for number, state in enumerate(records.living):
            is_in = records.occupied[rows] == number
            ratio = telling_rate_ratio((weight == 0).astype(float), np.ones(len(rows)), is_in, strata)
            if ratio is None or ratio < WEIGHTLESS_RATIO:
                continue
            expected = weight @ (np.bincount(strata, is_in) / np.bincount(strata))[strata]
            if weight @ is_in < (1 - _SHORTFALL) * expected:
                note = Note(
                    "weightless_state",
                    "Weights of 0 fall mainly on one state: on {share:.0%} of those seen in {state!r}, against "
                    "{others:.0%} of the others. Its prevalence and its share of any starting mix are then too low, "
                    "and its rates are those of the people who remain. If the weight leaves out people in "
                    "institutions, as HRS's r#wtresp does, use one that covers them, such as r#wtcrnh.",
                    share=np.mean(weight[is_in] == 0),
                    state=fact.state(state),
                    others=np.mean(weight[~is_in] == 0),
                )
                warn(note)
                return
