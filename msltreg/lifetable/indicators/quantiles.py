"""Quantiles of a time: the chance of exceeding each of many times is found, averaged over people, and inverted.

Steps of probabilities give a step function, which is inverted exactly. Rates give a curve, which is worked out on an
ever finer grid until the quantiles settle.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import FloatArray
from msltreg._core.by_age import numbers_at
from msltreg._core.errors import ModelError, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note
from msltreg._core.states import Members
from msltreg.inference.intervals import NO_DRAWS
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.indicators.groups import moves_into
from msltreg.lifetable.indicators.kernels import BandNumbers, alive_at_each_age, describes, limited
from msltreg.lifetable.process import Process
from msltreg.lifetable.schedule import RateSchedule

_MOST_EXTREME = 0.001
_NOBODY = 1e-6  # an open band is followed until so few are alive
_STEPS_AHEAD = (16, 64, 256, 1024, 4096)  # in years, or in steps of probabilities
MEANS_FOLLOWED = 14  # the same for a closure given as a number, in mean remaining lives
_FEWEST_CELLS = 100
_MOST_HALVINGS = 5
_TOLERANCE = 2e-4  # of the longest quantile: three days in forty years


class Tail(NamedTuple):
    """The chance of exceeding each time. It is linear between times, and a time that is listed twice is a jump."""

    times: FloatArray
    chances: FloatArray  # [..., time]

    def quantiles(self, q: FloatArray) -> FloatArray:
        """[..., q]: the least time that a share q or more do not exceed."""
        found = []
        for beyond in 1 - q:
            reached = self.chances <= beyond + 1e-12
            after = reached.argmax(axis=-1)
            before = np.maximum(after - 1, 0)
            high, low = (np.take_along_axis(self.chances, at[..., None], -1)[..., 0] for at in (before, after))
            share = np.divide(high - beyond, high - low, out=np.zeros_like(high), where=high > low)
            time = self.times[before] + np.minimum(share, 1) * (self.times[after] - self.times[before])
            found.append(np.where(reached.any(axis=-1), time, np.where(np.isnan(high), np.nan, np.inf)))
        return np.stack(found, axis=-1)


def checked_shares(q: float | Sequence[float]) -> FloatArray:
    try:
        shares = np.atleast_1d(np.asarray(q, dtype=float))
    except (TypeError, ValueError):
        shares = np.array([np.nan])
    within = (shares >= _MOST_EXTREME) & (shares <= 1 - _MOST_EXTREME)
    if shares.ndim != 1 or not len(shares) or not within.all() or len(np.unique(shares)) < len(shares):
        raise ModelError(
            f"`q` is a share from {_MOST_EXTREME} to {1 - _MOST_EXTREME}, such as 0.5 for the median, or a list of "
            f"different ones, not {q!r:.60}."
        )
    return shares


def check_has_quantiles(evaluator: Evaluator) -> None:
    schedule = evaluator.schedule
    if schedule.dynamics.are_rates and not evaluator.assumptions.divisible:
        raise ModelError(
            "This table's step gives means, and not the spread of times within a band, so it has no quantiles. Use "
            "method='exponential'."
        )
    if schedule.rule.has_intervals and schedule.rule.is_symmetric:
        schedule.dynamics.require("errors of quantiles")


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The years from an age until counting stops, or until hardly anyone is alive."""

    evaluator: Evaluator
    age: float
    until: float | None
    end: float

    @classmethod
    def of(cls, evaluator: Evaluator, age: float, until: float | None) -> "FollowUp":
        last = max(age, float(evaluator.schedule.starts[-1]))
        follow_up = cls(evaluator, age, until, last if until is None else until)
        return replace(follow_up, end=follow_up.estimate()._all_dead()) if follow_up.is_open else follow_up

    @property
    def in_steps(self) -> bool:
        return not self.evaluator.schedule.dynamics.are_rates

    @property
    def closing(self) -> float:
        """The mean years that are lived after `end` under a closure given as a number, or else 0."""
        closure = self.evaluator.assumptions.closure
        return 0.0 if self.until is not None or isinstance(closure, str) else closure

    @property
    def is_open(self) -> bool:
        return self.until is None and self.evaluator.assumptions.closure == "open"

    def estimate(self) -> "FollowUp":
        """The same for draw 0 alone."""
        schedule = replace(self.evaluator.schedule, rule=NO_DRAWS)
        return replace(self, evaluator=Evaluator(schedule, self.evaluator.assumptions))

    def _all_dead(self) -> float:
        """An age by which hardly anyone is alive, looked for ever further into the open band."""
        for steps in _STEPS_AHEAD:
            later = self.end + self.evaluator.schedule.widths[-1] * np.linspace(0, steps, 17)
            trial = self.cut(later)
            alive = self.evaluator.run(trial, _alive, self.first(trial), None)[0, :, :, 0]
            if (ended := np.fmax.reduce(alive, axis=(0, 1)) <= _NOBODY).any():
                return float(trial.starts[self.first(trial)[0] + ended.argmax()])
        raise ModelError(
            f"In the open band some people are still alive at age {later[-1]:,.0f}, which is too long to follow for "
            "quantiles. Give `until`, or end the table at an age with more deaths."
        )

    def cut(self, ages: FloatArray) -> RateSchedule:
        """With bands that start at these ages too. An open band of probabilities is cut into its own steps."""
        schedule = self.evaluator.schedule
        if self.in_steps:
            last, step = schedule.starts[-1], schedule.widths[-1]
            check_limit("age bands", (ages.max() - last) / step, "Give `until`.")
            ages = last + step * np.arange(round((ages.max() - last) / step) + 1)
        apart = np.abs(ages[:, None] - schedule.starts).min(axis=1, initial=np.inf) >= SAME_AGE
        return schedule.cut_at(ages[apart])

    def first(self, schedule: RateSchedule) -> BandNumbers:
        return (band_at(schedule, self.age),)

    def even_ages(self, halvings: int) -> FloatArray:
        """Even steps from the age to the end. A power of two of a year keeps them on the edges of yearly bands."""
        span = self.end - self.age
        if span < SAME_AGE:
            return np.array([self.age])
        width = 2.0 ** np.floor(np.log2(max(span, self.closing) / _FEWEST_CELLS))
        return np.linspace(self.age, self.end, int(np.ceil(span / width - 1e-6)) * 2**halvings + 1)

    def before_moves(self, schedule: RateSchedule, bands: slice) -> FloatArray:
        """[band]: the years from the start of each step of probabilities to its moves."""
        return numbers_at(self.evaluator.assumptions.timing, schedule.starts[bands]) * schedule.widths[bands]

    def settled(self, tail: Callable[["FollowUp", int], Tail], q: FloatArray) -> FloatArray:
        """[draw, profile, initial, q], on the first grid whose estimate a grid of half the steps confirms."""
        if self.in_steps:
            return tail(self, 0).quantiles(q)
        estimate = self.estimate()
        coarse = tail(estimate, 0).quantiles(q)
        for halvings in range(_MOST_HALVINGS):
            fine = tail(estimate, halvings + 1).quantiles(q)
            usable = np.isfinite(fine) & np.isfinite(coarse)
            error = np.abs(fine[usable] - coarse[usable]).max(initial=0)
            longest = max(fine[usable].max(initial=0), min(self.end + self.closing - self.age, 25))
            if error <= _TOLERANCE * longest:
                break
            coarse = fine
        else:
            if error > 10 * _TOLERANCE * longest:
                warn(
                    Note(
                        "coarse_quantiles",
                        "On the finest grid the quantiles are accurate only to about {error:.2g} years, as they come "
                        "from a numerical approximation. Confidence intervals do not include this. If it is not small "
                        "beside the standard errors, {until}estimate them by microsimulation with ms.simulate.",
                        error=fact.setting(error),
                        until="give `until`, or " * (self.until is None),
                    )
                )
        return tail(self, halvings).quantiles(q) if self.evaluator.schedule.rule.has_intervals else fine


def band_at(schedule: RateSchedule, age: float) -> int:
    return int(np.abs(schedule.starts - age).argmin())


def time_to_event(follow_up: FollowUp, halvings: int, members: Members | None = None) -> Tail:
    """Of the years until death, or until a first entry into `members` among those who make one."""
    schedule = follow_up.cut(follow_up.even_ages(halvings))
    first, last = follow_up.first(schedule), band_at(schedule, follow_up.end)
    if members is None:
        chances = follow_up.evaluator.run(schedule, _alive, first, last)[..., 0, :]
    else:
        until = None if follow_up.until is None else last
        to_come = follow_up.evaluator.run(schedule, _still_to_enter, first, until, members)[..., 0, :]
        with np.errstate(invalid="ignore", divide="ignore"):
            chances = to_come[..., : last - first[0] + 1] / to_come[..., :1]
    times = schedule.starts[first[0] : last + 1] - follow_up.age
    if follow_up.in_steps:
        jumps = times[:-1] + follow_up.before_moves(schedule, slice(first[0], last))
        times, chances = np.concatenate([[0], np.repeat(jumps, 2), times[-1:]]), np.repeat(chances, 2, axis=-1)
    if follow_up.is_open:
        return Tail(times, chances)
    # Those who are left at the end stop there, or under a closure given as a number die at a constant rate.
    means = np.linspace(0, MEANS_FOLLOWED, 700) if follow_up.closing else np.array([np.inf])
    later = times[-1] + follow_up.closing * np.minimum(means, MEANS_FOLLOWED)
    return Tail(np.append(times, later), np.concatenate([chances, chances[..., -1:] * np.exp(-means)], axis=-1))


@describes(alive_at_each_age)
def _alive(process: Process, ages: BandNumbers, until: int | None) -> FloatArray:
    living = limited(process, until).cohort(ages[0]).occupancy[:, : len(process.radix), ages[0] :]
    return np.asarray(living.sum(axis=1, keepdims=True))


@describes(alive_at_each_age)
def _still_to_enter(process: Process, ages: BandNumbers, until: int | None, members: Members) -> FloatArray:
    """At the start of each band from the age on, the chance that a first entry is yet to come."""
    enters = moves_into(process.space, members)
    onsets = limited(process, until).stopped_by(enters).moves_by_band(ages[0])[:, enters, ages[0] :]
    return np.asarray(onsets.sum(axis=1, keepdims=True)[:, :, ::-1].cumsum(axis=2)[:, :, ::-1])
