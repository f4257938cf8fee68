"""The moves that probabilities over a step cannot show: into a state and out again before the step ends.

Their effect on a result is measured against the constant rates that would give the same probabilities. That is no
correction: the rates need not exist or be unique, and the process may really move in steps.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import warn
from msltreg._core.states import State
from msltreg.inference.intervals import NO_DRAWS
from msltreg.lifetable.checks.support import moves_on
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.markov.steps import BandRates, ExponentialStep
from msltreg.lifetable.options import assume
from msltreg.lifetable.schedule import RateSchedule

_MOST_SWEEPS = 30
_SETTLED = 1e-4
_MOST_ERRORS = 0.5  # standard errors
_NEGLIGIBLE, _NEGLIGIBLE_WITHOUT_ERRORS = 0.01, 0.03  # of the result
_UNSEEN = 5e-4  # lost in rounding


class Counted(NamedTuple):
    """An indicator that counts moves."""

    name: str
    values: Callable[[Evaluator], FloatArray]  # [draw, profile, initial, outcome, age]
    outcomes: tuple[State, ...]
    since: FloatArray | float = 0.0  # where its scale starts: an age at onset is as large as the wait for it


def check_hidden_moves(
    evaluator: Evaluator, counted: Counted, ages: FloatArray, checked: BoolArray | bool = True
) -> None:
    """Warn, with the largest error among the `checked` ages, where it is not small beside the standard error."""
    schedule, rule = evaluator.schedule, evaluator.schedule.rule
    # Aalen-Johansen steps end at each observed move, so they hide none.
    if schedule.kind == "rates" or schedule.timing == 1 or not moves_on(schedule).any():
        return
    values = counted.values(evaluator)
    stepwise, continuous = values[0], counted.values(_continuous(evaluator))[0]
    with np.errstate(invalid="ignore"):
        error, size = np.abs(continuous - stepwise), np.abs(stepwise - counted.since)
        allowed = _NEGLIGIBLE_WITHOUT_ERRORS * size
        if rule.has_intervals:
            allowed = np.fmax(_NEGLIGIBLE * size, _MOST_ERRORS * rule.se(values))
        errors = np.where(np.isfinite(error) & (error > np.maximum(allowed, _UNSEEN)) & checked, error, 0)
    if not errors.any():
        return
    at = np.unravel_index(errors.argmax(), errors.shape)
    living = schedule.space.living
    who = f"in {living[at[1]]!r}" if at[1] < len(living) else "alive"
    outcome = "any living state" if counted.outcomes[at[2]] == "total" else repr(counted.outcomes[at[2]])
    warn(
        f"Probabilities over {schedule.widths.max():.3g}-year steps miss those who enter and leave a state within a "
        f"step. For those {who} at {ages[at[3]]:g}, the {counted.name} {outcome} is "
        f"{stepwise[at]:.3g}, and would be about {continuous[at]:.3g} if people can move at any time. For such results "
        "use rates, as from ms.Markov for a panel or ms.Poisson for exact times, or a shorter step."
    )


def _continuous(evaluator: Evaluator) -> Evaluator:
    """The estimate's table from rates, with the same radix and closure."""
    steps = evaluator.schedule
    rates = _rates_behind(steps)[:, :, None]
    schedule = replace(steps, kind="rates", read=lambda _: rates, rule=NO_DRAWS)
    assumptions = assume(schedule, schedule.space.living[0], evaluator.assumptions.closure)
    return Evaluator(schedule, replace(assumptions, radix=evaluator.assumptions.radix))


def _rates_behind(schedule: RateSchedule) -> FloatArray:
    """[transition, band, unit]. Each sweep scales every rate by its probability over the one that the rates give."""
    space, chances = schedule.space, schedule.read(slice(0, 1))[:, :, 0]
    dies = space.destinations >= len(space.living)
    absorbs = (space.destinations == np.arange(len(space.living), len(space.states))[:, None]).astype(float)
    rates = chances / schedule.widths[:, None]
    for _ in range(_MOST_SWEEPS):
        bands = ExponentialStep(BandRates(space, rates, schedule.starts, schedule.widths, dies))
        ends = np.concatenate([bands.survive, np.einsum("it...,jt->ij...", bands.moves, absorbs)], axis=1)
        given = ends[space.origins, space.destinations]
        if np.abs(given - chances).max() <= _SETTLED * chances.max():
            break
        rates = rates * np.minimum(np.divide(chances, given, out=np.ones_like(given), where=given > 0), 2)
    return rates
