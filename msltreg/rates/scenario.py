"""What-if rates, kept beside the baseline so that the two can be compared draw by draw."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import as_ages
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError, check_number, listing, warn
from msltreg._core.notes import Note, phrase
from msltreg._core.states import arrow
from msltreg.lifetable.schedule import MAX_RATE, DrawReader, RateSchedule, Scenario, leaving_origin

COLUMN, BASELINE = "scenario", "baseline"
_EVERYONE = 1 - 1e-12  # 0.7 + 0.2 + 0.1 falls short of 1, and 0.1 + 0.2 + 0.7 does not


def scaled(schedule: RateSchedule, values: FloatArray, factors: FloatArray) -> FloatArray:
    """Values whose rates are multiplied by `factors`, which broadcasts against them."""
    if schedule.dynamics.are_rates:
        return np.minimum(values * factors, MAX_RATE)
    # Competing risks within a step: each cause has its share of the hazard -log(stay), and that part is scaled.
    leaving, weighted = (leaving_origin(schedule.space.transitions, x) for x in (values, values * factors))
    with np.errstate(divide="ignore", invalid="ignore"):
        new_leaving = -np.expm1(np.log1p(-np.where(leaving > _EVERYONE, 1, leaving)) * weighted / leaving)
        return np.where(weighted > 0, new_leaving * values * factors / weighted, 0)


def with_scenario(
    schedule: RateSchedule, scale: Mapping[Any, float], ages: Sequence[float | None] | None, name: str
) -> RateSchedule:
    """The schedule with one more copy of its baseline profiles, under the changed rates."""
    profiles = _labelled(schedule.profiles, name)
    span = None if ages is None else _span(ages, schedule)
    schedule, changed = _age_range(schedule, span)
    factors = np.ones((len(schedule.space.transitions), len(schedule.starts), 1, 1))
    if not isinstance(scale, Mapping) or not scale:
        raise ModelError("A scenario is a dictionary of transitions and factors, such as {'healthy -> ill': 0.8}.")
    chosen = {schedule.space.transition_index(key): factor for key, factor in scale.items()}
    if len(chosen) < len(scale):
        raise ModelError("The scenario names one transition twice. Give one factor for each.")
    for transition, factor in chosen.items():
        check_number(f"The factor of {arrow(schedule.space.transitions[transition])!r}", factor)
        factors[transition, changed] = factor
    if schedule.dynamics.durations is not None:
        factors = factors[:, None]
    n_baseline = int((profiles[COLUMN] == BASELINE).sum())
    baseline = slice(n_baseline * schedule.n_members)

    _warn_if_idle(schedule, factors, baseline)

    def read(draws: slice) -> FloatArray:
        values = schedule.read(draws)
        return np.concatenate([values, scaled(schedule, values[..., baseline], factors)], axis=-1)

    def repeated(field: str) -> DrawReader:
        mix = getattr(schedule.people, field)
        return lambda draws: np.concatenate([shares := mix(draws), shares[..., baseline]], axis=-1)

    scenario = Scenario(name, {schedule.space.transitions[t]: factor for t, factor in chosen.items()}, span)
    profiles = pd.concat([profiles, profiles[:n_baseline].assign(**{COLUMN: name})], ignore_index=True)
    both = replace(schedule, profiles=profiles, read=read, people=schedule.people.with_readers(repeated))
    return both.with_provenance(_note(scenario), scenarios=(*schedule.provenance.scenarios, scenario))


def _note(scenario: Scenario) -> Note:
    changes = [
        phrase("{move} × {factor:g}", move=fact.move(move), factor=fact.setting(float(factor)))
        for move, factor in scenario.factors.items()
    ]
    when = "at all ages"
    if scenario.span is not None:
        first, end = scenario.span
        until = "on" if end == np.inf else phrase("to {end:g}", end=fact.setting(end))
        when = phrase("from age {first:g} {until}", first=fact.setting(first), until=until)
    return Note(
        "scenario",
        "The scenario {name!r} has {changes} {when}.",
        paper="In the scenario “{name}”, we multiplied transition rates by fixed factors {when} ({changes}).",
        name=fact.setting(scenario.name),
        changes=fact.several(changes, most=None),
        when=when,
    )


def _warn_if_idle(schedule: RateSchedule, factors: FloatArray, baseline: slice) -> None:
    values = schedule.read(slice(0, 1))[..., baseline]
    is_same = np.isclose(scaled(schedule, values, factors), values, rtol=1e-12, atol=0).reshape(len(values), -1)
    is_idle = is_same.all(axis=1) & (factors != 1).reshape(len(values), -1).any(axis=1)
    if idle := [schedule.space.transitions[number] for number in np.flatnonzero(is_idle)]:
        warn(
            Note(
                "idle_scenario",
                "The scenario does not change {moves!r}. A factor cannot change a rate of 0, and where everyone "
                "leaves a state within a step it can only shift them among the destinations. Edit the rates "
                "themselves.",
                moves=fact.moves(idle),
            )
        )


def _labelled(profiles: pd.DataFrame, name: str) -> pd.DataFrame:
    if not isinstance(name, str | Real):
        raise ModelError(f"A scenario's `name` is its label, as text, not {name!r:.60}.")
    if COLUMN not in profiles:
        profiles = profiles.assign(**{COLUMN: BASELINE})
    if profiles[COLUMN].iloc[0] != BASELINE:
        raise ModelError(f"Scenarios are listed in a column {COLUMN!r}, and a covariate has that name. Rename it.")
    if name in set(profiles[COLUMN]):
        raise ModelError(
            f"The names {listing(profiles[COLUMN].unique())} are taken. Give this scenario another `name`."
        )
    return profiles


def _span(ages: Sequence[float | None], schedule: RateSchedule) -> tuple[float, float]:
    """The first age and the end, with None as no bound."""
    if isinstance(ages, list | tuple | np.ndarray | pd.Series | range) and np.iterable(ages) and len(ages[:3]) == 2:
        first, end = ages
        first = schedule.starts[0] if first is None else first
        end = np.inf if end is None else end
        if isinstance(first, Real) and isinstance(end, Real) and float(first) < float(end):
            return float(first), float(end)
    raise ModelError(f"A scenario's `ages` are its first age and the age at which it ends, not {ages!r:.60}.")


def _age_range(schedule: RateSchedule, ages: Sequence[float] | None) -> tuple[RateSchedule, slice]:
    if ages is None:
        return schedule, slice(None)
    first, last = schedule.starts[[0, -1]]
    edges = as_ages([edge for edge in ages if edge != np.inf], "ages")
    if ages[1] <= first or edges.max() > last:
        raise ModelError(
            f"The rates run from age {first:g} to {last:g}, and the scenario from {ages[0]:g} to {ages[1]:g}. Keep it "
            "within them, or end it at None or infinity to include the open band."
        )
    edges = np.maximum(edges, first)
    if not np.isin(edges, schedule.starts).all():
        schedule.dynamics.require("scenario within a band", starts=listing(schedule.starts, 6))
    schedule = schedule.cut_at(edges)
    return schedule, slice(*np.searchsorted(schedule.starts, [edges[0], edges[1] if len(edges) > 1 else np.inf]))
