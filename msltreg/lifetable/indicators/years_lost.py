"""Years of life lost: before an age by cause of death, and to a disease at the ages of its onset."""

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError, warn
from msltreg._core.notes import Note
from msltreg._core.states import Members, State
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.indicators.groups import moves_into, sums_over
from msltreg.lifetable.indicators.kernels import BandNumbers, alive_at_each_age, describes, limited
from msltreg.lifetable.process import Process
from msltreg.lifetable.queries import Query
from msltreg.lifetable.schedule import RateSchedule

_PARTS_OF_A_YEAR = (2, 4, 8, 16, 32)
_TOLERANCE = 1e-3  # of the years lost, before an extrapolation that removes most of it


@describes(alive_at_each_age)
def lost_by_cause(process: Process, ages: BandNumbers, until: int | None) -> FloatArray:
    """By state entered: each death loses the span to the end, less the wait for it. Living states get 0."""
    process = limited(process, until)
    span = process.starts[-1] - process.starts[ages, None]
    lost = np.maximum(span * process.moves()[:, :, ages] - process.waits()[:, :, ages], 0)
    return sums_over(lost, process.space.enters & process.space.deaths, axis=1)


def reference_state(schedule: RateSchedule, name: State, members: Members, given: State | None) -> int:
    """The state that `members` are compared with: by default the earliest in life of those that lead to them."""
    space = schedule.space
    others = [number for number in range(len(space.living)) if number not in members]
    if given is not None:
        if (number := space.index(given)) not in others:
            raise ModelError(f"`reference` must be a living state other than {name!r}, and {given!r} is not.")
        return number
    for number in map(space.index, schedule.people.course.earliest_first):
        if number in others and space.reachable[number, list(members)].any():
            return number
    raise ModelError(
        f"Nobody enters {name!r} from another state, so no years are lost to it. Name a later state, or a group "
        "without the first living state."
    )


def lost_to_state(evaluator: Evaluator, query: Query, members: Members, reference: int) -> FloatArray:
    """[draw, profile, initial, 1, age]. Where rates allow it, bands are divided until the sum over onsets settles."""
    starts = query.schedule.starts
    if not evaluator.assumptions.divisible:
        # With probabilities an onset shows at its step's end, and both sides live through the rest of that step.
        later = 1.0 if not query.schedule.dynamics.are_rates else 0.5
        return _lost(evaluator, query, starts, members, reference, later)
    used = starts[min(query.bands) : None if query.bound is None else query.bound + 1]
    finest = coarse = _lost(evaluator, query, _divided(used, 1), members, reference)
    for parts in _PARTS_OF_A_YEAR:
        fine = _lost(evaluator, query, _divided(used, parts), members, reference)
        with np.errstate(invalid="ignore"):
            error = np.where(np.isfinite(fine - coarse), fine - coarse, 0) / 3  # it falls with the square of the width
        finest, coarse = fine + error, fine
        if (np.abs(error[0]) <= _TOLERANCE * np.fmax.reduce(np.abs(fine[0]), axis=None, initial=1e-9)).all():
            return np.asarray(finest)
    warn(
        Note(
            "coarse_years_lost",
            "Rates are so fast beside the table's bands that the years lost may be off by {error:.2g}, which "
            "confidence intervals do not include. If that matters, use `ages` that are closer together.",
            error=fact.setting(np.abs(error[0]).max()),
        )
    )
    return np.asarray(finest)


def _divided(edges: FloatArray, parts: int) -> FloatArray:
    """Each band in equal pieces of a year or less, and each piece in `parts`."""
    counts = parts * np.clip(np.ceil(np.diff(edges) - SAME_AGE), 1, 200).astype(int)
    places = np.append(0, counts.cumsum())
    return np.asarray(np.interp(np.arange(places[-1] + 1), places, edges))


def _lost(
    evaluator: Evaluator, query: Query, edges: FloatArray, members: Members, reference: int, later: float = 0.5
) -> FloatArray:
    schedule = evaluator.schedule.cut_at(edges)
    bands = np.searchsorted(schedule.starts, query.schedule.starts).tolist()
    ages, until = tuple(bands[band] for band in query.bands), None if query.bound is None else bands[query.bound]
    lost, risk = np.moveaxis(evaluator.run(schedule, _lost_at_onset, ages, until, members, reference, later), 2, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(lost / risk)


@describes(alive_at_each_age)
def _lost_at_onset(
    process: Process, ages: BandNumbers, until: int | None, members: Members, reference: int, later: float
) -> FloatArray:
    """First entries times the gap in remaining years then, and their number. `later` weights a band's end."""
    process = limited(process, until)
    enters = moves_into(process.space, members)
    remaining = process.years().sum(axis=1)
    gap = remaining[reference] - remaining[process.space.destinations[enters]]  # [move, band, unit]
    gap[:, :-1] = (1 - later) * gap[:, :-1] + later * gap[:, 1:]  # it is constant in an open band
    stopped = process.stopped_by(enters)
    pairs = []
    for age in ages:
        onsets = stopped.moves_by_band(age)[:, enters]
        pairs.append([(onsets * gap).sum(axis=(1, 2)), onsets.sum(axis=(1, 2))])
    return np.moveaxis(np.array(pairs), 0, -2)[:, :, None]
