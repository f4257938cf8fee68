"""Synthetic cohorts: a number of lives for each profile of some rates."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msltreg._core.arrays import FloatArray, round_ages
from msltreg._core.errors import ModelError
from msltreg._core.notes import Note
from msltreg.data.histories import Histories
from msltreg.lifetable.options import resolve_timing, starting_durations
from msltreg.lifetable.radix import named_radix, resolve_radix
from msltreg.lifetable.schedule import RateSchedule
from msltreg.lifetable.semi_markov.refinement import Renewal
from msltreg.simulation.engine import Plan, run
from msltreg.simulation.options import SimulationOptions
from msltreg.simulation.output import as_covariates, as_histories, warn_of_caveats

_DEFAULT_LIVES = 10_000
_LATEST_ENTRY = 1e6  # years: beyond this, floating point cannot tell the shortest stay from none


def simulate_cohorts(schedule: RateSchedule, options: SimulationOptions) -> Histories:
    n_profiles = len(schedule.profiles)
    runs_on = schedule.space.absorbing and schedule.dynamics.supports("lives after the last age")
    end = np.inf if runs_on else schedule.starts[-1]
    entry, exit = _ages("entry", options.entry, schedule.starts[0]), _ages("exit", _exits(options), end)
    n = options.copies(max(entry.size, exit.size) if entry.ndim or exit.ndim else _DEFAULT_LIVES, n_profiles)
    entry, exit = _for_each_life("entry", entry, n, n_profiles), _for_each_life("exit", exit, n, n_profiles)
    if exit.max() > end:
        schedule.dynamics.require("lives after the last age", last=end)
    _check_windows(schedule, options, entry, exit)
    radix, radix_words = resolve_radix(schedule, options.radix)
    profile = np.arange(n_profiles).repeat(n)
    draw = np.tile(options.draws(schedule.rule, n), n_profiles)
    prevalent = starting_durations(schedule, options.radix)
    plan = Plan(np.arange(len(entry) + 1), entry, exit, profile, draw, entry, radix, prevalent)
    stays = run(schedule, plan, resolve_timing(schedule, options.timing), np.random.SeedSequence(options.seed))
    warn_of_caveats(schedule.provenance.caveats, schedule.space, stays, profile.take(stays.period))
    life = stays.period
    start = Note("simulated_radix", "They enter with {radix}.", radix=radix_words)
    notes = [options.describe(schedule.rule), start, *schedule.provenance.notes]
    if prevalent is not None:
        notes.append(
            Note(
                "simulated_first_stays",
                "Their first stays have lasted as long as those of {whose} around that age.",
                whose=prevalent.whose,
            )
        )
        closure = "open" if schedule.space.absorbing else "truncate"
        Renewal(radix, closure, prevalent).warn_of_unknown_durations(schedule)
    covariates = as_covariates(schedule.profiles, notes).take(profile.take(life))
    added = options.draw_column(draw, life)
    return as_histories(schedule.space, stays, life, covariates, added, notes, entry_seen=np.ones(len(life), bool))


def _exits(options: SimulationOptions) -> ArrayLike | None:
    """Where both are series with the same labels, an exit goes with the entry of its label."""
    entry, exit = options.entry, options.exit
    if not isinstance(entry, pd.Series) or not isinstance(exit, pd.Series):
        return exit
    labelled_alike = exit.index.is_unique and entry.index.is_unique and set(entry.index) == set(exit.index)
    return np.asarray(exit.reindex(entry.index) if labelled_alike else exit)


def _ages(name: str, given: ArrayLike | None, default: float) -> FloatArray:
    try:
        ages = round_ages(default if given is None else given)
    except (TypeError, ValueError):
        ages = np.array(np.nan)
    if ages.ndim > 1 or not ages.size or np.isnan(ages).any():
        raise ModelError(f"`{name}` must be an age in years, or one for each life, with none missing.")
    return np.asarray(ages)


def _for_each_life(name: str, ages: FloatArray, n: int, n_profiles: int) -> FloatArray:
    if ages.ndim and len(ages) not in (n, n * n_profiles):
        in_all = f", or {n * n_profiles:,} for all profiles in turn" if n_profiles > 1 else ""
        raise ModelError(f"`{name}` has {len(ages):,} ages. Give one age, or {n:,}: one for each life{in_all}.")
    return np.tile(ages, n * n_profiles // ages.size)


def _check_windows(schedule: RateSchedule, options: SimulationOptions, entry: FloatArray, exit: FloatArray) -> None:
    first = schedule.starts[0]
    if entry.min() < first:
        raise ModelError(f"The rates begin at age {first:g}, so nobody can enter at {entry.min():g}. Use wider `ages`.")
    if entry.max() > _LATEST_ENTRY:
        raise ModelError(f"`entry` is an age in years, and {entry.max():g} cannot be one. Check its unit.")
    if (empty := exit <= entry).any():
        raise ModelError(
            f"Life {empty.argmax() + 1:,} enters at age {entry[empty][0]:g} and leaves at {exit[empty][0]:g}. Give an "
            "`exit` above every `entry`; where no state absorbs, it is the last age of the rates by default."
        )
    if (radix := named_radix(schedule, options.radix)) and entry.max() > first:
        raise ModelError(
            f"The radix {radix!r} is the mix of states at age {first:g}, and some lives enter later. Give `radix` as a "
            "state or shares, or simulate `within` observed people."
        )
