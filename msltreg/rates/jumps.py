"""The product integral: a cumulative hazard's jumps, as the chances of moving at the ends of a table's bands."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg._core.notes import Note
from msltreg._core.states import State, Transition
from msltreg.lifetable.dynamics import JUMPS
from msltreg.lifetable.schedule import Caveat, RateSchedule, leaving_origin

_BRIEF = 0.1  # of the table's ages, and a year at most: the mean stay in a state that everyone soon leaves
_NOTE = Note(
    "product_integral",
    "The table is the product integral of the Cox models' jumps, with a step to each age at which somebody moved.",
)


def check_ages_for_jumps(ages: FloatArray, oldest: float) -> None:
    if len(ages) == 1:
        JUMPS.require("single age")
    if ages[-1] > oldest + SAME_AGE:
        raise ModelError(
            f"With bands='events' nothing is known after follow-up ends at {oldest:g}, and age {ages[-1]:g} is needed. "
            "End `ages` within the data, or fit with bands=1, whose baseline has a tail."
        )


def as_jumps(schedule: RateSchedule, years: Mapping[State, float], moves: Mapping[Transition, float]) -> RateSchedule:
    """From a schedule whose values are the jumps of the cumulative hazards, and the data's years and moves.

    A high hazard ratio can take the jumps out of a state above 1 in sum. Everybody then leaves, by each route in
    proportion to its jump, since the product integral itself would give a negative number of people.
    """
    space = schedule.space

    def read(draws: slice) -> FloatArray:
        values = schedule.read(draws)
        return np.asarray(values / np.maximum(leaving_origin(space.transitions, values), 1))

    caveats = list(schedule.provenance.caveats)
    notes = [_NOTE]
    brief_stay = min(1, _BRIEF * np.ptp(schedule.starts))
    leaving = np.tensordot(space.leaves, schedule.estimate(), axes=1)
    for state, highest in zip(space.living, leaving.max(axis=-1), strict=True):
        if len(bands := np.flatnonzero(highest > 1 + 1e-9)):
            finding = Note(
                "jumps_scaled_down",
                "For some covariates the jumps out of {state!r} add up to more than 1, first at age {age:g}, so "
                "everybody in that state then leaves it.",
                state=fact.state(state),
                age=schedule.starts[bands[0] + 1],
            )
            message = Note(
                "jumps_above_one",
                "{finding} Keep `ages` to where more people are at risk, or fit with bands=1.",
                finding=finding,
            )
            # A state of brief stays often holds one person, whose leaving empties it, so such jumps are its nature.
            if years.get(state, 0) >= brief_stay * sum(n for (origin, _), n in moves.items() if origin == state):
                caveats.append(Caveat(message, state, schedule.starts[bands[0]], schedule.starts[bands[-1] + 1]))
            notes.append(finding)
    return replace(schedule, read=read, dynamics=JUMPS).with_provenance(*notes, caveats=tuple(caveats))
