"""The error of a table's steps or wide bands, measured by working the estimate out again in a finer table.

Probabilities over a step hide moves into a state and out again, so they are compared with the constant rates that would
give them. That is no correction: the rates need not be unique, and the process may really move in steps. Nor need they
exist, as with a tunnel state, and then no figure is quoted. Rates held level across a wide band of age are compared
with rates that change within it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import band_holding
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import warn
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State
from msltreg.inference.intervals import NO_DRAWS, IntervalMethod
from msltreg.lifetable import indicators
from msltreg.lifetable.blocks import blocks
from msltreg.lifetable.checks.support import moves_on, profile_words
from msltreg.lifetable.dynamics import RATES
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.markov.steps import BandRates, ExponentialStep
from msltreg.lifetable.options import assume
from msltreg.lifetable.queries import Query
from msltreg.lifetable.schedule import MAX_RATE, WIDE_BAND, RateSchedule

_MOST_SWEEPS = 30
_SETTLED = 1e-4
_REPRODUCED = 0.01  # the most by which rates may miss the chance of being in a state, and still stand for the steps
_MOST_ERRORS = 0.5  # standard errors
_NEGLIGIBLE, _NEGLIGIBLE_WITHOUT_ERRORS = 0.01, 0.03  # of the result
_UNSEEN = 5e-4  # lost in rounding
_NEGLIGIBLE_YEARS, _NEGLIGIBLE_YEARS_WITHOUT_ERRORS = 0.02, 0.1
_OLDEST = 110.0  # where an open band is taken to end


class Counted(NamedTuple):
    """An indicator that counts moves."""

    name: str
    values: Callable[[Evaluator], FloatArray]  # [draw, profile, initial, outcome, age]
    outcomes: tuple[State, ...]
    since: FloatArray | float = 0.0  # where its scale starts: an age at onset is as large as the wait for it


def _errors(values: FloatArray, finer: FloatArray, rule: IntervalMethod, negligible: FloatArray | float) -> FloatArray:
    """[profile, initial, outcome, age]: the errors, or 0 where they are small beside the standard error."""
    with np.errstate(invalid="ignore"):
        error = np.abs(finer - values[0])
        allowed = np.fmax(negligible, _MOST_ERRORS * rule.se(values)) if rule.has_intervals else negligible
        return np.where(np.isfinite(error) & (error > allowed), error, 0)


def _worst(errors: FloatArray) -> tuple[np.intp, ...] | None:
    return np.unravel_index(errors.argmax(), errors.shape) if errors.any() else None


def _listed(schedule: RateSchedule, initial: State | None) -> BoolArray:
    """[initial, 1, 1]: the rows that a view for one initial state, or for all, shows."""
    return np.array([initial in (None, state) for state in (*schedule.space.living, "all")])[:, None, None]


def _in(state: State) -> str:
    return phrase("in {state!r}", state=fact.state(state))


def _who(schedule: RateSchedule, initial: np.intp) -> str:
    living = schedule.space.living
    return _in(living[initial]) if initial < len(living) else "alive"


def check_hidden_moves(
    evaluator: Evaluator,
    counted: Counted,
    ages: FloatArray,
    checked: BoolArray | bool = True,
    initial: State | None = None,
) -> None:
    """Warn where the moves that steps hide would change a result at one of the `checked` ages."""
    schedule, rule = evaluator.schedule, evaluator.schedule.rule
    # Aalen-Johansen steps end at each observed move, so they hide none.
    if schedule.dynamics.are_rates or schedule.dynamics.timing == 1 or not moves_on(schedule).any():
        return
    values, in_rates = counted.values(evaluator), _continuous(evaluator)
    stepwise, continuous = values[0], counted.values(in_rates)[0]
    share = _NEGLIGIBLE if rule.has_intervals else _NEGLIGIBLE_WITHOUT_ERRORS
    negligible = np.maximum(share * np.abs(stepwise - counted.since), _UNSEEN)
    errors = _errors(values, continuous, rule, negligible) * checked * ~_has_tunnel(schedule)[:, None, None, None]
    errors *= _listed(schedule, initial)
    is_found = np.zeros(errors.shape, dtype=bool)
    for age in np.unique(ages[errors.any(axis=(0, 1, 2))]):
        is_found[..., ages == age] = _reproduces(in_rates, evaluator, age)[..., None, None]
    if (at := _worst(errors * is_found)) is not None:
        other: str = phrase(
            "would be about {value:.3g} if people can move at any time", value=fact.setting(continuous[at])
        )
    # Given probabilities that no rates yield describe a process in steps. People in data move when they will.
    elif schedule.provenance.source is not None and (at := _worst(errors)) is not None:
        other = "may be well off if people can move at any time, by an amount that could not be worked out"
    else:
        return
    outcome = (
        "any living state"
        if counted.outcomes[at[2]] == "total"
        else phrase("{state!r}", state=fact.state(counted.outcomes[at[2]]))
    )
    warn(
        Note(
            "hidden_moves",
            "Probabilities over {step:.3g}-year steps miss those who enter and leave a state within a step. "
            "For those {who} at {age:g}, the {name} {outcome}{whose} is {value:.3g}, and {other}. For such "
            "results use rates, as from ms.Markov for a panel or ms.Poisson for exact times, or a shorter "
            "step.",
            step=fact.setting(schedule.widths.max()),
            who=_who(schedule, at[1]),
            age=fact.setting(ages[at[3]]),
            name=counted.name,
            outcome=outcome,
            whose=profile_words(schedule, int(at[0])),
            value=fact.setting(stepwise[at]),
            other=other,
        )
    )


def _reproduces(in_rates: Evaluator, in_steps: Evaluator, age: float) -> BoolArray:
    """[profile, initial]: whether the rates put those alive at `age` where the steps do, at the end of every step."""
    start = int(band_holding(age, in_steps.schedule.starts))
    found, given = (one.estimated_cohort(one.schedule, start).occupancy for one in (in_rates, in_steps))
    return np.asarray(np.abs(found - given).max(axis=(1, 2)).T <= _REPRODUCED)


def _has_tunnel(schedule: RateSchedule) -> BoolArray:
    """[profile]: whether everyone leaves some state after one step, at every age: a process that does move in steps."""
    leaving = np.tensordot(schedule.space.leaves, schedule.estimate(), axes=1)
    is_tunnel = (leaving > 1 - _SETTLED).all(axis=1).any(axis=0)
    return np.asarray(is_tunnel.reshape(len(schedule.profiles), -1).all(axis=1))


def _continuous(evaluator: Evaluator) -> Evaluator:
    """The estimate's table from rates, with the same radix and closure."""
    steps = evaluator.schedule
    rates = _rates_behind(steps)[:, :, None]
    schedule = replace(steps, dynamics=RATES, read=lambda _: rates, rule=NO_DRAWS)
    assumptions = assume(schedule, schedule.space.living[0], evaluator.assumptions.closure)
    return Evaluator(schedule, replace(assumptions, radix=evaluator.assumptions.radix))


def _rates_behind(schedule: RateSchedule) -> FloatArray:
    """[transition, band, unit]. Each sweep scales every rate by its probability over the one that the rates give."""
    space = schedule.space
    chances = schedule.estimate()
    absorbs = space.enters[len(space.living) :].astype(float)
    rates = chances / schedule.widths[:, None]
    for _ in range(_MOST_SWEEPS):
        step = ExponentialStep(BandRates(space, rates, schedule.starts, schedule.widths, space.deaths))
        ends = np.concatenate([step.survive, np.einsum("it...,jt->ij...", step.moves, absorbs)], axis=1)
        given = ends[space.origins, space.destinations]
        if np.abs(given - chances).max() <= _SETTLED * chances.max():
            break
        rates = rates * np.minimum(np.divide(chances, given, out=np.ones_like(given), where=given > 0), 2)
    return rates


def check_wide_bands(
    evaluator: Evaluator, query: Query, years: FloatArray, discount: float, initial: State | None = None
) -> None:
    """Warn where rates that changed within their wide bands would give other `years`."""
    schedule, rule = query.schedule, query.schedule.rule
    # Calibrated rates follow the ages of the national table, and other step methods have their own shape in a band.
    if not schedule.provenance.wide_bands or schedule.provenance.is_calibrated or not evaluator.assumptions.divisible:
        return
    smoothed = _smoothed(evaluator, schedule)
    bands = np.searchsorted(smoothed.schedule.starts, schedule.starts).tolist()
    arguments = tuple(bands[band] for band in query.bands), None if query.bound is None else bands[query.bound]
    smooth = smoothed.run(smoothed.schedule, indicators.years, *arguments, discount)
    with np.errstate(invalid="ignore"):
        level, smooth = (np.concatenate([v, v.sum(axis=-2, keepdims=True)], axis=-2) for v in (years, smooth[0]))
    negligible = _NEGLIGIBLE_YEARS if rule.has_intervals else _NEGLIGIBLE_YEARS_WITHOUT_ERRORS
    checked = np.isin(query.bands, [start for start, _ in query.spans]) & _listed(schedule, initial)
    at = _worst(_errors(level, smooth, rule, negligible) * checked)
    if at is None:
        return
    living = schedule.space.living
    error = abs(smooth[at] - level[0][at])
    where = _in(living[at[2]]) if at[2] < len(living) else "in total"
    warn(
        Note(
            "level_in_wide_bands",
            "Rates are held level across wide age bands, which shifts expected years by up to {error:.2f}. "
            "Those {who} at {age:g} expect {level:.2f} years {where}{whose}, and would expect about "
            "{smooth:.2f} if rates changed smoothly within the bands. Fit with bands=1 and a smooth term in "
            "age or a Cox baseline. Where counts come only in these bands, report the smooth value beside the "
            "estimate.",
            error=fact.setting(error),
            who=_who(schedule, at[1]),
            age=fact.setting(query.ages[at[3]]),
            level=fact.setting(level[0][at]),
            where=where,
            whose=profile_words(schedule, int(at[0])),
            smooth=fact.setting(smooth[at]),
        )
    )


def _smoothed(evaluator: Evaluator, schedule: RateSchedule) -> Evaluator:
    """The estimate's table by single years of age, with the same radix and closure."""
    yearly = schedule.cut_at(np.arange(np.ceil(schedule.starts[0]), schedule.starts[-1]))
    level = yearly.read(slice(0, 1))
    rates = level.copy()
    lived = _years_lived(evaluator, yearly)
    for wide in schedule.provenance.wide_bands:
        number = schedule.space.transitions.index(wide.transition)
        weights = np.broadcast_to(yearly.widths[:, None], lived.shape[1:]).copy()
        if wide.by_person_years:  # the open band's years do not belong to its first age
            closed = lived[schedule.space.origins[number], : len(weights) - 1]
            weights *= 1e-12
            weights[: len(closed)] += np.nan_to_num(closed)
        rates[number, ..., 0, :] *= _tilt(level[number, ..., 0, :], yearly, wide.edges, weights)
    np.minimum(rates, MAX_RATE, out=rates)
    return Evaluator(replace(yearly, read=lambda _: rates, rule=NO_DRAWS), evaluator.assumptions)


def _years_lived(evaluator: Evaluator, schedule: RateSchedule) -> FloatArray:
    """[living state, band, unit]: those of the table's own cohort, in draw 0."""
    with np.errstate(over="ignore", invalid="ignore"):
        parts = blocks(evaluator.assumptions.process(schedule, slice(0, 1)), schedule)
        return np.concatenate([part.cohort(0).years[-1].copy() for _, _, part in parts], axis=-1)


def _tilt(level: FloatArray, yearly: RateSchedule, edges: FloatArray, weights: FloatArray) -> FloatArray:
    """[..., year, unit]: factors that give each band's rates a Gompertz slope and keep their weighted mean."""
    used, band = np.unique(band_holding(yearly.starts, edges), return_inverse=True)
    first, last = edges[used], np.minimum(edges[used + 1], max(_OLDEST, yearly.starts[-1] + 1))
    of_year = (band == np.arange(len(used))[:, None]).astype(float)  # [band, year]
    ages, widths = (yearly.starts + yearly.widths / 2)[:, None], yearly.widths[:, None]

    def mean(values: FloatArray, by: FloatArray = weights) -> FloatArray:
        return np.asarray(of_year @ (values * by) / (of_year @ by))

    # The table may cover only a part of its first and last bands, so their centres are found from the midpoints.
    # None is put later than that: a state that starts empty fills fast in the table, but not in the data.
    centres = (first + last)[:, None] / 2 + np.minimum(mean(ages) - mean(ages, widths), 0)
    slopes = _slopes(level[..., of_year.argmax(axis=1), :], centres) * (last - first > WIDE_BAND)[:, None]
    spread = mean(ages**2) - mean(ages) ** 2  # the mean of exp(slope × (age − centre)) is exp(slope² × spread / 2)
    return np.asarray(np.exp(slopes[..., band, :] * (ages - centres[band]) - (slopes**2 * spread / 2)[..., band, :]))


def _slopes(rates: FloatArray, centres: FloatArray) -> FloatArray:
    """Of the log rate: the gentler of those towards a band's two neighbours, so that a step or a peak gets none."""
    if len(centres) < 2:
        return np.zeros_like(rates)
    with np.errstate(divide="ignore", invalid="ignore"):
        between = np.nan_to_num(np.diff(np.log(rates), axis=-2) / np.diff(centres, axis=0), posinf=0, neginf=0)
    padded = np.concatenate([between[..., :1, :], between, between[..., -1:, :]], axis=-2)
    before, after = padded[..., :-1, :], padded[..., 1:, :]
    return np.asarray(np.median([before, after, np.zeros_like(before)], axis=0))
