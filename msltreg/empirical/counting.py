"""Moves and risk sets at exact times, the product integral of their ratios, and the errors of what accumulates."""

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

_SHORT_WAIT = 0.05  # of the time covered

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

    def unobserved(self, origin: int, first: float, last: float, into: IntArray | None = None) -> tuple[float, float]:
        """For how long between two times nobody is at risk in a state, and when that first is so.

        Given the transitions `into` it, times at which the estimate has nobody there either do not count: from when
        everyone has left until the next person moves in. Nor does a short wait for the first to do so.
        """
        stays = self.where(self.origin == origin)
        order = np.argsort(stays.start)
        emptied = np.append(-np.inf, np.maximum.accumulate(stays.stop[order]))
        refilled = np.append(stays.start[order], np.inf)
        opens = np.clip(emptied, first, last)
        gaps = np.maximum(np.clip(refilled, first, last) - opens, 0)
        if into is not None:
            has_left = (emptied > first) & ~np.isin(emptied, stays.stop[stays.transition < 0])
            is_short = (emptied <= first) & (gaps <= _SHORT_WAIT * (last - first))
            gaps[(has_left | is_short) & np.isin(refilled, [*self.stop[np.isin(self.transition, into)], np.inf])] = 0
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


def running_products(matrices: FloatArray) -> FloatArray:
    """The products of the first 1, 2, ... matrices along axis 0, by pairing, so that no loop runs over event times."""
    if len(matrices) < 2:
        return matrices
    products = np.empty_like(matrices)
    products[0], products[1::2] = matrices[0], running_products(matrices[:-1:2] @ matrices[1::2])
    products[2::2] = products[1:-1:2] @ matrices[2::2]
    return products


@dataclass(frozen=True, eq=False)
class Product:
    """The product integral of one group. Values are each state's probability, and with `timed` then its years so far.

    Starts are the living states, and then the mix of those under observation at the first time.
    """

    counting: Counting
    timed: bool = False

    @property
    def n_values(self) -> int:
        return len(self.counting.space.states) * (2 if self.timed else 1)

    def values(self, factors: FloatArray) -> FloatArray:
        """[replicate, listed time, start, value]."""
        products = running_products(self._steps(self.counting.increments(factors)[0]))[self.counting.targets]
        return np.asarray((self._starts(factors) @ products).swapaxes(0, 1))

    def errors(self) -> FloatArray:
        """[listed time, start, value]."""
        counting, space, eye = self.counting, self.counting.space, np.eye(self.n_values)[None]
        steps = self._steps(counting.estimate[0][..., None])[:, 0]
        starts = np.nan_to_num(self._starts(np.ones((counting.sample.records.n_people, 1)))[0])
        before = (starts @ np.concatenate([eye, running_products(steps[:-1])])).swapaxes(1, 2)[:, space.origins]

        def stretch(part: slice) -> tuple[FloatArray, FloatArray]:
            onward = running_products(steps[part][::-1].swapaxes(1, 2))[::-1].swapaxes(1, 2)
            after = np.concatenate([onward[1:], eye])
            gained = after[:, space.destinations] - after[:, space.origins]
            return onward[0], before[part, :, :, None] * gained[:, :, None]

        return counting.errors(stretch, self._error_of_mix(starts[-1]))

    def _steps(self, hazard: FloatArray) -> FloatArray:
        """[time, replicate, value, value]: I + dA, after the years since the time before have been added."""
        space, n = self.counting.space, len(self.counting.space.states)
        steps = np.tile(np.eye(self.n_values), (len(hazard), hazard.shape[2], 1, 1))
        for transition, (origin, destination) in enumerate(zip(space.origins, space.destinations, strict=True)):
            steps[:, :, origin, destination] = hazard[:, transition]
            steps[:, :, origin, origin] -= hazard[:, transition]
        if self.timed:
            years = np.diff(self.counting.times, prepend=self.counting.first)
            steps[:, :, :n, n:] = years[:, None, None, None] * np.eye(n)
        return np.maximum(steps, 0)

    @cached_property
    def _present(self) -> Any:
        """[value, person]: who is in each state at the first time."""
        stays, first = self.counting.stays, self.counting.first
        present = stays.where((stays.start <= first) & (stays.stop > first))
        return self.counting.sample.by_person(present.origin, self.n_values, present.rows)

    def _starts(self, factors: FloatArray) -> FloatArray:
        """[replicate, start, value]."""
        present = (self._present @ factors).T[:, None]
        total = present.sum(axis=2, keepdims=True)
        each = np.tile(np.eye(len(self.counting.space.living), self.n_values), (len(present), 1, 1))
        return np.concatenate([each, present / np.where(total > 0, total, np.nan)], axis=1)

    def _error_of_mix(self, mix: FloatArray) -> FloatArray:
        spread, total = self.counting.no_error(len(self.counting.space.living) + 1, self.n_values), self._present.sum()
        if total and self.counting.sample.by_design:
            present = self._present.T.toarray()
            spread[-1] = (present - present.sum(axis=1, keepdims=True) * mix) / total
        elif total:
            spread[-1] = (np.diag(mix) - np.outer(mix, mix)) / total
        return spread


def summarise_products(products: list[Product], values: slice, level: float) -> dict[str, FloatArray]:
    """The estimate, error and limits of some values, each [group, listed time, start, value]."""
    sample, timed = products[0].counting.sample, products[0].timed

    def chosen(arrays: list[FloatArray]) -> FloatArray:
        return np.stack(arrays, axis=-4)[..., values]

    work = 4 * max(len(product.counting.times) * product.n_values**2 for product in products)
    draws, rule = sample.draws(lambda factors: chosen([product.values(factors) for product in products]), work)
    draws = draws if timed else np.minimum(draws, 1)
    summary = sample.summarise(
        draws, rule, lambda: chosen([product.errors() for product in products]), "plain" if timed else "log-log", level
    )
    return summary._asdict()
