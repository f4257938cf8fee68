"""Moves and risk sets at exact times, and the sampling error of anything that accumulates their ratios."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from msltreg._core.ages import SAME_AGE, as_ages
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, check_choice
from msltreg._core.limits import check_limit
from msltreg._core.states import StateSpace
from msltreg.empirical.sample import GroupedRecords

Times = float | Sequence[float] | range | FloatArray | Literal["events"] | None

# The times from one listed to the next -> the matrix [value, value] that carries errors across them, and the
# derivative [time, transition, start, value] of the values at their end by each hazard increment.
Stretch = Callable[[slice], tuple[FloatArray, FloatArray]]


class ObservedSpells(NamedTuple):
    """Rows at risk over (start, stop], on the clock of age or of time in the state."""

    rows: IntArray
    start: FloatArray
    stop: FloatArray
    origin: IntArray
    transition: IntArray  # -1 where censored

    def where(self, chosen: Any) -> "ObservedSpells":
        return ObservedSpells(*(column[chosen] for column in self))

    def by_group(self, sample: GroupedRecords) -> list["ObservedSpells"]:
        group = sample.group[self.rows]
        ends = np.cumsum(np.bincount(group, minlength=len(sample.profiles)))
        return [self.where(rows) for rows in np.split(np.argsort(group, kind="stable"), ends[:-1])]

    def event_times(self, first: float, last: float) -> FloatArray:
        return np.unique(self.stop[(self.transition >= 0) & (self.stop > first) & (self.stop <= last)])

    def listed(self, at: Times, first: float) -> FloatArray:
        """The times that results list: those asked for, every event's, or by default whole years."""
        if at is None:
            times = np.append(first, np.arange(np.floor(first) + 1, self.stop.max() + SAME_AGE))
        elif isinstance(at, str):
            check_choice("at, if not numbers,", at, ["events"])
            times = np.append(first, self.event_times(first, np.inf))
        elif (times := np.unique(as_ages(at, "at")))[0] < first:
            raise ModelError(f"People are followed forward from {first:g}, so {times[0]:g} cannot be listed.")
        return times

    def unobserved(self, origin: int, first: float, last: float) -> tuple[float, float]:
        """For how long between two times nobody is at risk in a state, and when that first is so."""
        stays = self.where(self.origin == origin)
        order = np.argsort(stays.start)
        opens = np.clip(np.append(first, np.maximum.accumulate(stays.stop[order])), first, last)
        gaps = np.maximum(np.clip(np.append(stays.start[order], last), first, last) - opens, 0)
        return float(gaps.sum()), float(opens[np.argmax(gaps > 0)])


def on_age_scale(sample: GroupedRecords) -> tuple[StateSpace, ObservedSpells]:
    spells = sample.spells
    space, transition = sample.moves(spells.origin, spells.destination)
    stays = ObservedSpells(np.arange(len(transition)), spells.start, spells.stop, spells.origin, transition)
    return space, stays.where(sample.weights > 0)


@dataclass(frozen=True, eq=False)
class Counting:
    """One group's counting processes after `first`, at times that include every event up to the last one listed."""

    sample: GroupedRecords
    space: StateSpace
    stays: ObservedSpells
    first: float
    listed: FloatArray

    @cached_property
    def times(self) -> FloatArray:
        return np.union1d(self.stays.event_times(self.first, self.listed[-1]), self.listed)

    @cached_property
    def targets(self) -> IntArray:
        return np.searchsorted(self.times, self.listed)

    @cached_property
    def _events(self) -> Any:
        """[time × transition, person]."""
        stays, n = self.stays, len(self.space.transitions)
        moves = stays.where((stays.transition >= 0) & (stays.stop > self.first) & (stays.stop <= self.times[-1]))
        cell = np.searchsorted(self.times, moves.stop) * n + moves.transition
        return self.sample.by_person(cell, len(self.times) * n, moves.rows)

    @cached_property
    def _changes(self) -> Any:
        """[time × state, person]: entries to the risk set less exits from it, with one more time for what is later."""
        stays, n = self.stays, len(self.space.living)
        enter, leave = (
            self.sample.by_person(
                np.searchsorted(self.times, end, "right") * n + stays.origin, (len(self.times) + 1) * n, stays.rows
            )
            for end in (stays.start, stays.stop)
        )
        return enter - leave

    @cached_property
    def _leaves(self) -> FloatArray:
        """[state, transition]."""
        return np.asarray(self.space.origins == np.arange(len(self.space.living))[:, None], dtype=float)

    def increments(self, factors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The share of those at risk who move, [time, transition, replicate], and the risk set by state."""
        events = (self._events @ factors).reshape(len(self.times), -1, factors.shape[1])
        at_risk = (self._changes @ factors).reshape(len(self.times) + 1, -1, factors.shape[1]).cumsum(axis=0)[:-1]
        leaving = self._leaves @ events
        # A running sum of weights leaves rounding behind, where only the leavers, or nobody, should be left.
        at_risk = np.where(at_risk - leaving < 1e-12 * at_risk.max(initial=1), leaving, at_risk)
        return events / np.where(at_risk > 0, at_risk, np.inf)[:, self.space.origins], at_risk

    @cached_property
    def estimate(self) -> tuple[FloatArray, FloatArray]:
        hazard, at_risk = self.increments(np.ones((self.sample.records.n_people, 1)))
        return hazard[..., 0], at_risk[..., 0]

    def errors(self, stretch: Stretch, spread: FloatArray, multinomial: bool = True) -> FloatArray:
        """Standard errors at the listed times, [time, start, value].

        `spread` is the error at the outset: the covariance [start, value, value], or under a design each person's
        influence [start, person, value]. Moves at one time are multinomial (Greenwood), or else Poisson (Aalen).
        """
        errors = []
        if self.sample.by_design:
            check_limit("numbers in one array", spread.size * len(self.listed), "List fewer times in `at`.")
        for part in map(slice, np.append(0, self.targets[:-1] + 1), self.targets + 1):
            carry, gradient = stretch(part)
            hazard, at_risk = (values[part] for values in self.estimate)
            inverse = 1 / np.where(at_risk > 0, at_risk, np.inf)
            per_move = gradient * inverse[:, self.space.origins, None, None]
            expected = np.einsum("it,ktsv->kisv", self._leaves, per_move * hazard[:, :, None, None])
            if self.sample.by_design:
                spread = spread @ carry + self._influence(part, per_move, expected)
                deviations = self.sample.psus.deviations(np.hstack(list(spread)))
                errors.append(np.linalg.norm(deviations, axis=0).reshape(len(spread), -1))
            else:
                added = np.einsum("kt,ktsv,ktsw->svw", hazard, gradient, per_move)
                if multinomial:
                    added -= np.einsum("ki,kisv,kisw->svw", at_risk, expected, expected)
                spread = carry.T @ spread @ carry + added
                errors.append(np.sqrt(np.maximum(np.diagonal(spread, axis1=1, axis2=2), 0)))
        return np.array(errors)

    def no_error(self, n_starts: int, n_values: int) -> FloatArray:
        return np.zeros((n_starts, self.sample.records.n_people if self.sample.by_design else n_values, n_values))

    def _influence(self, part: slice, per_move: FloatArray, expected: FloatArray) -> FloatArray:
        """The infinitesimal jackknife: what a person's moves add, less what is expected while they are at risk."""
        n_moves, n_states, width = per_move.shape[1], expected.shape[1], per_move[0, 0].size
        from_then_on = expected[::-1].cumsum(axis=0)[::-1][np.maximum(np.arange(part.stop) - part.start, 0)]
        influence = self._events[part.start * n_moves : part.stop * n_moves].T @ per_move.reshape(-1, width)
        influence -= self._changes[: part.stop * n_states].T @ from_then_on.reshape(-1, width)
        return np.asarray(influence.reshape(-1, *per_move.shape[2:]).swapaxes(0, 1))
