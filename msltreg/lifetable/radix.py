"""The mix of states in which a table's cohort sets out."""

from collections.abc import Mapping

import numpy as np

from msltreg.arrays import FloatArray
from msltreg.errors import ModelError, check_number, listing, warn
from msltreg.lifetable.bands import ExponentialBands, Flows, TimedBands
from msltreg.lifetable.matrices import identity, product
from msltreg.lifetable.schedule import Radix, Reader, Schedule
from msltreg.states import State, find_state

_SLOW_YEARS = 15


def resolve_radix(schedule: Schedule, radix: Radix | None) -> tuple[Reader, str]:
    """A reader of the shares [living state, draw, unit], and the radix in words."""
    living = schedule.space.living
    if radix is None:
        radix = living[0] if schedule.radix is None else schedule.radix
    if radix == "prevalence" and radix not in living:
        if schedule.prevalence is None:
            raise ModelError(
                "radix='prevalence' needs a model of the state at entry. Fit one with "
                "MultistateModel(..., prevalence='age + sex'), or give the radix as a dictionary of shares."
            )
        return schedule.prevalence, "the modelled prevalence"
    if radix == "stable" and radix not in living:
        _check_stable(schedule)
        return lambda draws: _stable_mix(_first_step(schedule, draws)), "the stable mix of the first band"
    shares = _shares(radix if isinstance(radix, Mapping) else {radix: 1.0}, schedule)
    names = [state if isinstance(state, str) else f"in state {state}" for state in living]
    words = ", ".join(f"{100 * share:.3g}% {name}" for name, share in zip(names, shares, strict=True) if share)
    return lambda _: shares[:, None, None], words


def _shares(radix: Mapping[State, float], schedule: Schedule) -> FloatArray:
    space = schedule.space
    shares = np.zeros(len(space.living))
    for label, share in radix.items():
        if find_state(label, space.states) in space.absorbing:
            raise ModelError(f"A cohort cannot start in the absorbing state {label!r}. Use {listing(space.living)}.")
        check_number(f"The radix's share of {label!r}", share)
        shares[space.index(label)] += share
    total = shares.sum()
    # Numbers of people are as good as shares, but shares that miss 1 are a slip.
    if total == 0 or (abs(total - 1) > 1e-3 and total < 2):
        raise ModelError(f"The radix adds up to {total:g}. Give shares that add up to 1, or numbers of people.")
    return np.asarray(shares / total)


def _first_step(schedule: Schedule, draws: slice) -> FloatArray:
    """Survival between living states over one step at the first band's values: [i, j, draw, unit]."""
    values, space = schedule.read(draws)[:, 0], schedule.space
    width = np.full(values.shape[1], _step_years(schedule))
    flows = Flows(space, values, width, width, space.destinations >= len(space.living))  # draws stand in for bands
    return (ExponentialBands(flows) if schedule.kind == "rates" else TimedBands(flows, 0.5)).survive


def _step_years(schedule: Schedule) -> float:
    return 1.0 if schedule.kind == "rates" else float(schedule.widths[0])


def _stable_mix(step: FloatArray) -> FloatArray:
    """The mix that survivors settle into under one step repeated: its leading left eigenvector, by squaring."""
    power = step / step.sum(axis=(0, 1)) + identity(step) / 10  # the identity keeps a periodic chain from cycling
    for _ in range(50):
        power = product(power, power)
        power /= power.sum(axis=(0, 1))
    return np.asarray(power.sum(axis=0))


def _check_stable(schedule: Schedule) -> None:
    if schedule.durations is not None:
        raise ModelError("radix='stable' needs rates that do not depend on `duration`. Give a state or shares.")
    if len(schedule.space.living) == 1:
        return
    steps = np.moveaxis(_first_step(schedule, slice(0, 1))[:, :, 0], -1, 0)
    second, first = np.sort(np.abs(np.linalg.eigvals(steps)), axis=1)[:, -2:].T
    if (second > first * np.exp(-_step_years(schedule) / _SLOW_YEARS)).any():
        warn(
            f"The rates at age {schedule.starts[0]:g} take over {_SLOW_YEARS} years to approach their stable mix, as "
            "where there is little or no recovery, so no real cohort is likely to have that mix. Prefer "
            "radix='prevalence', or start the table at a younger age and read the rows with initial='all'."
        )
