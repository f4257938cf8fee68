"""The mix of states in which a table's cohort sets out."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray
from msltreg._core.columns import check_columns, number_list, numbers, respelled
from msltreg._core.errors import DataError, ModelError, check_number, listing, warn
from msltreg._core.matrices import identity, product
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State, find_state
from msltreg.lifetable.markov.steps import BandRates, DiscreteStep, ExponentialStep
from msltreg.lifetable.profiles import for_profile, labelled
from msltreg.lifetable.schedule import DrawReader, Radix, RateSchedule

_SLOW_YEARS = 15
_MOST_MIXES_IN_WORDS = 6


def resolve_radix(schedule: RateSchedule, radix: Radix | None) -> tuple[DrawReader, Note]:
    """A reader of the shares [living state, draw, unit], and the radix in words."""
    living = schedule.space.living
    if radix is None:
        radix = _start_of_life(schedule) if schedule.people.radix is None else schedule.people.radix
    if isinstance(radix, pd.DataFrame):
        return _by_profile(radix, schedule)
    radix = _as_state_or_shares(radix, living)
    if (name := named_radix(schedule, radix)) == "prevalence":
        if schedule.people.prevalence is None:
            raise ModelError(
                "radix='prevalence' needs a model of the state at entry. Fit one with "
                "MultistateModel(..., prevalence='age + sex'), or give the radix as a dictionary of shares."
            )
        for message in schedule.provenance.prevalence_warnings:
            warn(message)
        return schedule.people.prevalence, phrase("the modelled prevalence")
    if name == "stable":
        _check_stable(schedule)
        words = phrase(
            "the stable mix of the first band", paper="the stable distribution of states implied by the first band"
        )
        return lambda draws: _stable_mix(_first_step(schedule, draws)), words
    shares = _shares(radix if isinstance(radix, Mapping) else {radix: 1.0}, schedule)
    return lambda _: shares[:, None, None], _in_words(shares, living)


def named_radix(schedule: RateSchedule, radix: Radix | None) -> str | None:
    """'prevalence' or 'stable', if the radix is one of those and no state has that name."""
    radix = schedule.people.radix if radix is None else radix
    is_named = isinstance(radix, str) and radix in ("prevalence", "stable") and radix not in schedule.space.living
    return str(radix) if is_named else None


def _start_of_life(schedule: RateSchedule) -> State:
    first, rivals = schedule.people.course.earliest_first[0], schedule.people.course.rivals
    if rivals:
        warn(
            Note(
                "unclear_first_state",
                "The rates do not show which of {rivals!r} comes first in life, so the cohort is taken to start "
                "in {first!r}. That decides the population-based results. Give `radix`, as a state or a mix of "
                "states.",
                rivals=fact.states(rivals),
                first=fact.state(first),
            )
        )
    return first


def _in_words(shares: FloatArray, living: tuple[State, ...]) -> Note:
    parts = [_share_in_words(share, state) for state, share in zip(living, shares, strict=True) if share]
    return parts[0] if len(parts) == 1 else phrase("{parts}", parts=fact.several(parts, most=None))


def _share_in_words(share: float, state: State) -> Note:
    percent = fact.setting(f"{100 * share:.3g}%")
    if isinstance(state, str):
        return phrase("{share} {state}", share=percent, state=fact.state(state))
    return phrase("{share} in state {state}", share=percent, state=fact.state(state))


def _as_state_or_shares(radix: Any, living: tuple[State, ...]) -> State | Mapping[State, float]:
    if isinstance(radix, pd.Series):
        if radix.index.has_duplicates:
            raise ModelError("The radix names a state twice. For a mix for each profile, give a frame.")
        return dict(radix.items())
    if isinstance(radix, State | Mapping | np.number | np.bool_):
        return cast(State | Mapping[State, float], radix)
    shares = number_list("A radix that is not a state, a dictionary or a frame", radix, "living state")
    if len(shares) != len(living):
        raise ModelError(f"The radix has {len(shares):,} numbers. Give one for each of {listing(living)}, in order.")
    return dict(zip(living, shares.tolist(), strict=True))


def _by_profile(frame: pd.DataFrame, schedule: RateSchedule) -> tuple[DrawReader, Note]:
    """From the columns `state`, `share` and any of the profiles'. A state without a row has nobody in it."""
    space = schedule.space
    frame = labelled(respelled(frame, ["state", "share", *schedule.profiles]))
    by = [name for name in schedule.profiles if name in frame and name not in ("state", "share")]
    check_columns(frame, ["state", "share", *by])
    state = frame["state"].astype(object).map({label: space.index(label) for label in frame["state"].unique()})
    keys = pd.concat([schedule.profiles[by].astype(object), frame[by].astype(object)], ignore_index=True)
    group = keys.groupby(by, sort=False).ngroup().to_numpy() if by else np.zeros(len(keys), dtype=int)
    of_profile, of_row = np.split(group, [len(schedule.profiles)])
    if pd.DataFrame({"group": of_row, "state": state.to_numpy()}).duplicated().any():
        raise DataError(
            "The radix has several rows for one state and profile. Keep one, or build the rates with profiles that "
            f"tell them apart. The profiles have {listing(schedule.profiles) or 'no columns'}."
        )
    given = np.zeros((group.max() + 1, len(space.states)))
    given[of_row, state.to_numpy(dtype=int)] = numbers(frame, "share", 1e15, "Give shares, or numbers of people.")
    mixes, words = [], []
    for number, first in zip(*np.unique(of_profile, return_index=True), strict=True):
        whose = for_profile(keys.iloc[first].to_dict())
        if number not in of_row:
            raise DataError(f"The radix has no rows{whose}. Add them.")
        mix = {label: share for label, share in zip(space.states, given[number], strict=True) if share}
        mixes.append(_shares(mix, schedule, whose))
        words.append(phrase("{mix}{whose}", mix=_in_words(mixes[-1], space.living), whose=whose))
    shares = np.repeat(np.array(mixes)[of_profile].T, schedule.n_members, axis=1)
    listed = (
        fact.several(words, "; ") if len(words) <= _MOST_MIXES_IN_WORDS else "a mix of states given for each profile"
    )
    return lambda _: shares[:, None], phrase("{mixes}", mixes=listed) if by else _in_words(mixes[0], space.living)


def _shares(radix: Mapping[State, float], schedule: RateSchedule, whose: str = "") -> FloatArray:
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
        raise ModelError(f"The radix{whose} adds up to {total:g}. Give shares that add up to 1, or numbers of people.")
    return np.asarray(shares / total)


def _first_step(schedule: RateSchedule, draws: slice) -> FloatArray:
    """Survival between living states over one step at the first band's values: [i, j, draw, unit]."""
    values = schedule.read(draws)[:, 0]
    width = np.full(values.shape[1], _step_years(schedule))
    rates = BandRates(schedule.space, values, width, width, schedule.space.deaths)  # draws stand in for bands
    return (ExponentialStep(rates) if schedule.dynamics.are_rates else DiscreteStep(rates, 0.5)).survive


def _step_years(schedule: RateSchedule) -> float:
    return 1.0 if schedule.dynamics.are_rates else float(schedule.widths[0])


def _stable_mix(step: FloatArray) -> FloatArray:
    """The mix that survivors settle into under one step repeated: its leading left eigenvector, by squaring."""
    power = step / step.sum(axis=(0, 1)) + identity(step) / 10  # the identity keeps a periodic chain from cycling
    for _ in range(50):
        power = product(power, power)
        power /= power.sum(axis=(0, 1))
    return np.asarray(power.sum(axis=0))


def _check_stable(schedule: RateSchedule) -> None:
    schedule.dynamics.require("stable radix")
    if len(schedule.space.living) == 1:
        return
    steps = np.moveaxis(_first_step(schedule, slice(0, 1))[:, :, 0], -1, 0)
    second, first = np.sort(np.abs(np.linalg.eigvals(steps)), axis=1)[:, -2:].T
    if (second > first * np.exp(-_step_years(schedule) / _SLOW_YEARS)).any():
        warn(
            Note(
                "slow_stable_mix",
                "The rates at age {age:g} take over {years} years to approach their stable mix, as where there is "
                "little or no recovery, so no real cohort is likely to have that mix. Prefer radix='prevalence', "
                "or start the table at a younger age and read the rows with initial='all'.",
                age=fact.setting(schedule.starts[0]),
                years=fact.setting(_SLOW_YEARS),
            )
        )
