"""Checks of a new table's estimate: that lives end, and that it does not lean on ages that the data never saw."""

import numpy as np

from msltreg.arrays import FloatArray
from msltreg.errors import ModelError, listing, warn
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.matrices import ENDLESS
from msltreg.lifetable.process import Cohort
from msltreg.lifetable.schedule import Schedule

_MOST_ALIVE_AT_THE_END = 0.01
_MOST_YEARS_UNOBSERVED = 0.10


def check_table(evaluator: Evaluator) -> None:
    schedule = evaluator.schedule
    if taken := [state for state in schedule.space.states if state in ("all", "total")]:
        raise ModelError(f"Results use 'all' and 'total' for sums over states. Rename the state {listing(taken)}.")
    with np.errstate(over="ignore", invalid="ignore"):
        cohort = evaluator.assumptions.process(schedule, slice(0, 1)).cohort(0)
    _check_lives_end(schedule, cohort)
    if schedule.observed_ages is not None:
        if evaluator.assumptions.closure == "open":
            _check_open_band(schedule, cohort, schedule.observed_ages.max())
        _check_support(schedule, cohort, schedule.observed_ages)


def _per_profile(schedule: Schedule, by_unit: FloatArray) -> FloatArray:
    by_member = by_unit.reshape(*by_unit.shape[:-1], len(schedule.profiles), -1)
    return np.asarray((by_member * schedule.member_shares(slice(0, 1))[0]).sum(axis=-1))


def _check_lives_end(schedule: Schedule, cohort: Cohort) -> None:
    endless = cohort.years[:, :, -1].max(axis=-1) >= ENDLESS
    if endless.any():
        states = listing(np.array(schedule.space.living, dtype=object)[endless.any(axis=0)])
        message = (
            f"In the open band from age {schedule.starts[-1]:g}, no rate above 0 leads from {states} to an absorbing "
            "state, so the years there are infinite. End the table at an age with deaths, or use closure='truncate' "
            "or a number."
        )
        if len(set(schedule.space.origins)) < len(schedule.space.living):
            message += " If the state is really a code for 'one of several', declare it with `unknown` in the data."
        if endless[-1].any():
            raise ModelError(message)
        warn(message + " The table's own cohort never gets there.")


def _check_open_band(schedule: Schedule, cohort: Cohort, oldest: float) -> None:
    last = schedule.starts[-1]
    alive = _per_profile(schedule, cohort.occupancy[-1, : len(schedule.space.living), -1].sum(axis=0)).max()
    if alive > _MOST_ALIVE_AT_THE_END:
        source = (
            f"rates taken from beyond the data, which end at {oldest:.0f}" if last >= oldest else "that age's rates"
        )
        warn(
            f"{alive:.1%} of the cohort is still alive at {last:g}, where the open band holds them for good at "
            f"{source}. If mortality rises with age, the expectancies are too long. Let `ages` run to about 110, or "
            "give `closure` as the remaining life expectancy or 'truncate'."
        )


def _check_support(schedule: Schedule, cohort: Cohort, observed: FloatArray) -> None:
    years, starts, widths = _per_profile(schedule, cohort.years[-1]), schedule.starts, schedule.widths
    inside = (
        np.clip(np.minimum(starts + widths, observed[:, 1:]) - np.maximum(starts, observed[:, :1]), 0, None) / widths
    )
    unobserved = np.einsum("sa,sap->sp", 1 - inside, years) / years.sum(axis=(0, 1))
    if (share := unobserved.sum(axis=0).max()) > _MOST_YEARS_UNOBSERVED:
        state = unobserved.max(axis=1).argmax()
        warn(
            f"{share:.0%} of the expectancy at {starts[0]:g} is lived outside the observed ages, "
            f"{observed[state, 0]:.0f} to {observed[state, 1]:.0f} for {schedule.space.living[state]!r}, and rests on "
            "extrapolating the model. Report years within those ages with `until`, or calibrate to a national life "
            "table."
        )
