"""The product integral: a cumulative hazard's jumps, as the chances of moving at the ends of a table's bands."""

from dataclasses import replace

import numpy as np

from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg.lifetable.schedule import Caveat, RateSchedule

_TURNOVER = 10  # a state is brief if its cumulative hazard of leaving exceeds this, and 1 for each year of the table
_NOTE = "The table is the product integral of the Cox models' jumps, with a step to each age at which somebody moved."


def check_ages_for_jumps(ages: FloatArray, oldest: float) -> None:
    if len(ages) == 1:
        raise ModelError(
            "With bands='events' the hazard jumps at the event times, and has no rate at a single age. Ask for "
            "fit.rates() between two ages, or fit with bands=1."
        )
    if ages[-1] > oldest + SAME_AGE:
        raise ModelError(
            f"With bands='events' nothing is known after follow-up ends at {oldest:g}, and age {ages[-1]:g} is needed. "
            "End `ages` within the data, or fit with bands=1, whose baseline has a tail."
        )


def as_jumps(schedule: RateSchedule) -> RateSchedule:
    """From a schedule whose values are the jumps of the cumulative hazards.

    A high hazard ratio can take the jumps out of a state above 1 in sum. Everybody then leaves, by each route in
    proportion to its jump, since the product integral itself would give a negative number of people.
    """
    space = schedule.space

    def leaving(values: FloatArray) -> FloatArray:
        return np.tensordot(space.leaves, values, axes=1)

    def read(draws: slice) -> FloatArray:
        values = schedule.read(draws)
        return np.asarray(values / np.maximum(leaving(values), 1)[space.origins])

    caveats = list(schedule.caveats)
    notes = [*schedule.notes, _NOTE]
    exits = leaving(schedule.estimate())
    # A state of short stays often holds one person, whose leaving empties it, so such jumps are its ordinary course.
    is_brief = np.minimum(exits, 1).sum(axis=1).min(axis=-1) > max(_TURNOVER, np.ptp(schedule.starts))
    for state, highest, brief in zip(space.living, exits.max(axis=-1), is_brief, strict=True):
        if len(bands := np.flatnonzero(highest > 1 + 1e-9)):
            finding = (
                f"For some covariates the jumps out of {state!r} add up to more than 1, first at age "
                f"{schedule.starts[bands[0] + 1]:g}, so everybody in that state then leaves it."
            )
            message = f"{finding} Keep `ages` to where more people are at risk, or fit with bands=1."
            if not brief:
                caveats.append(Caveat(message, state, schedule.starts[bands[0]], schedule.starts[bands[-1] + 1]))
            notes.append(finding)
    return replace(
        schedule, read=read, kind="probabilities", timing=1.0, has_jumps=True, caveats=(*caveats,), notes=(*notes,)
    )
