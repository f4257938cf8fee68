"""Markov renewal within one age band: stays end, new ones begin, and some of those end in turn.

People and values are lists with an array for each living state, [stay, cohort or outcome, unit]. At the edge of a step
the last stay is the one that begins just then.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.matrices import diagonal, identity, product, repeated
from msltreg._core.states import StateSpace
from msltreg.lifetable.semi_markov.entry_grid import EntryAges, EntryGrid
from msltreg.lifetable.semi_markov.sojourns import Sojourns, sojourns

ByStay = list[FloatArray]

_FOR_EVER = 1e40  # the open band's width: a stay with no way out lasts this long, which counts as endless


class Rewards(NamedTuple):
    years: FloatArray  # [living state, outcome]: the worth of a year
    moves: FloatArray  # [transition, outcome]: the worth of a move


class Passed(NamedTuple):
    people: ByStay  # at the end
    years: FloatArray  # [cohort, living state, unit]
    moves: FloatArray  # [cohort, transition, unit]


@dataclass(frozen=True, eq=False)
class BandConditions:
    """All that holds throughout a band."""

    space: StateSpace
    grid: EntryGrid
    rates: FloatArray  # [transition, duration, unit]
    final: BoolArray  # [transition]: moves that end the process
    force: FloatArray  # [living state]: a further rate of loss, which may be complex


class _RenewalStep:
    """The entries into all states within a step feed one another, so their moments solve one small linear system."""

    def __init__(self, given: BandConditions, width: float, entries: list[EntryAges]) -> None:
        space, grid, self.given, self.width, self.entries = given.space, given.grid, given, width, entries
        self.moments = entries[0].shares.shape[1]
        self.exits = [np.flatnonzero(space.origins == state) for state in range(len(entries))]
        self.stays = [
            sojourns(own.ages, width, grid.durations[at], given.rates[exits][:, at].swapaxes(0, 1), force, self.moments)
            for own, at, exits, force in zip(entries, grid.changes, self.exits, given.force, strict=True)
        ]
        self.onward = np.flatnonzero(~given.final)
        # [moment of entry, ...]: the same as `stays`, for those that begin within the step
        self.new = [
            Sojourns._make(_of_new(own, part) for part in stays) for own, stays in zip(entries, self.stays, strict=True)
        ]
        self.renewals = self._renewals()

    def repeats(self, width: float, entries: list[EntryAges]) -> bool:
        return width == self.width and all(
            len(one.ages) == len(other.ages) and np.abs(one.ages - other.ages).max() < 1e-12
            for one, other in zip(entries, self.entries, strict=True)
        )

    def _renewals(self) -> FloatArray:
        """[state × moment, state × moment, unit]: all the entries that follow from one, itself included."""
        space, n, like = self.given.space, len(self.entries), self.stays[0].years
        direct: FloatArray = np.zeros((n, self.moments, n, self.moments, like.shape[-1]), like.dtype)
        for state, (exits, new) in enumerate(zip(self.exits, self.new, strict=True)):
            onward = ~self.given.final[exits]
            direct[state][:, space.destinations[exits[onward]]] = new.exits[:, onward]
        direct = direct.reshape(n * self.moments, n * self.moments, -1)
        if self.width < _FOR_EVER:
            return _inverse(identity(direct) - direct)
        leave = [
            (new.survive + force * new.years + new.exits[:, self.given.final[exits], 0].sum(axis=1))[0]
            for exits, new, force in zip(self.exits, self.new, self.given.force, strict=True)
        ]
        return repeated(direct, np.stack(leave), identity(direct) + np.zeros_like(direct))

    def forward(self, people: ByStay) -> Passed:
        """The people at the end are still by this step's stays."""
        space, (_, n_cohorts, n_units) = self.given.space, people[0].shape
        moves = np.empty((n_cohorts, len(space.transitions), self.moments, n_units))
        for own, exits, stays in zip(people, self.exits, self.stays, strict=True):
            moves[:, exits] = np.einsum("lcu,ltqu->ctqu", own, stays.exits[: len(own)])
        first = np.zeros((n_cohorts, len(people), self.moments, n_units))
        for transition in self.onward:
            first[:, space.destinations[transition]] += moves[:, transition]
        arrivals = product(first.reshape(n_cohorts, -1, n_units), self.renewals).reshape(first.shape)
        ending: ByStay = []
        years, counts = [], moves[:, :, 0]
        for state, (own, entries, stays) in enumerate(zip(people, self.entries, self.stays, strict=True)):
            everyone = np.zeros((len(entries.ages), n_cohorts, n_units))
            everyone[len(own) - 1 :] = (entries.shares @ arrivals[:, state]).swapaxes(0, 1)
            everyone[: len(own)] += own
            counts[:, self.exits[state]] += product(arrivals[:, state], self.new[state].exits[:, :, 0])
            years.append(np.einsum("lcu,lu->cu", everyone, stays.years))
            ending.append(everyone * stays.survive[:, None])
        return Passed(ending, np.stack(years, axis=1), counts)

    def backward(self, later: ByStay | None, rewards: Rewards) -> ByStay:
        """The values at the step's start, from those of its stays at its end."""
        space, direct, entering = self.given.space, [], []
        for state, (entries, exits, stays) in enumerate(zip(self.entries, self.exits, self.stays, strict=True)):
            value = stays.years[:, None] * rewards.years[state][:, None]
            if later is not None:
                value += stays.survive[:, None] * later[state]
            if rewards.moves.any():
                value += rewards.moves[exits].T @ stays.exits[:, :, 0]
            direct.append(value)
            entering.append(_of_new(entries, value))
        worth = product(self.renewals, np.concatenate(entering)).reshape(len(direct), *entering[0].shape)
        values = []
        for value, entries, exits, stays in zip(direct, self.entries, self.exits, self.stays, strict=True):
            under_way = value[: len(entries.ages) - len(entries.shares) + 1]
            for exit in np.flatnonzero(~self.given.final[exits]):
                then = worth[space.destinations[exits[exit]]]
                under_way += np.einsum("lqu,qou->lou", stays.exits[: len(under_way), exit], then)
            values.append(under_way)
        return values


def _of_new(entries: EntryAges, by_stay: FloatArray) -> FloatArray:
    new = by_stay[-len(entries.shares) :]
    return np.asarray(entries.shares.T @ new.reshape(len(new), -1)).reshape(entries.shares.shape[1], *new.shape[1:])


def _inverse(matrix: FloatArray) -> FloatArray:
    """Gauss-Jordan in place. Without pivoting, a state that cannot be reached gets exactly 0, not rounding noise."""
    for k in range(len(matrix)):
        column = matrix[:, k].copy()
        matrix[:, k], diagonal(matrix)[k] = 0, 1
        matrix[k] /= column[k]
        column[k] = 0
        matrix -= column[:, None] * matrix[k]
    return matrix


class Passage:
    """The way through one band, forward for people and backward for values."""

    def __init__(self, given: BandConditions, band: int | None) -> None:
        """`band` is None for the open one."""
        self._given = given
        self._layout = [(_FOR_EVER, given.grid.last)] if band is None else given.grid.steps[band]
        self._step: _RenewalStep | None = None

    def _steps(self, order: int) -> Iterator[tuple[_RenewalStep, list[EntryAges]]]:
        for width, entries in self._layout[::order]:
            if self._step is None or not self._step.repeats(width, entries):
                self._step = _RenewalStep(self._given, width, entries)
            yield self._step, entries

    def forward(self, people: ByStay) -> Passed:
        passed = []
        for step, entries in self._steps(1):
            passed.append(step.forward(people))
            people = []
            for own, ending in zip(entries, passed[-1].people, strict=True):
                people.append(np.concatenate([ending[own.merged :], np.zeros_like(ending[:1])]))
                people[-1][0] += ending[: own.merged].sum(axis=0)
        return Passed(people, np.sum([p.years for p in passed], axis=0), np.sum([p.moves for p in passed], axis=0))

    def backward(self, later: ByStay | None, rewards: Rewards) -> ByStay:
        """`later` is None where nothing follows."""
        for step, entries in self._steps(-1):
            if later is not None:
                rows = [np.maximum(np.arange(len(own.ages)) - own.merged, 0) for own in entries]
                later = [values[row] for values, row in zip(later, rows, strict=True)]
            later = step.backward(later, rewards)
        assert later is not None
        return later
