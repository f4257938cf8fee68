"""Markov renewal within one age band: stays end, new ones begin, and some of those end in turn.

People and values are lists with an array for each living state, [stay, cohort or outcome, unit]. At the edge of a step
the last stay is the one that begins just then.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from math import comb, factorial
from typing import NamedTuple

import numpy as np

from msltreg._core.ages import band_holding
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.matrices import diagonal, identity, product, repeated
from msltreg._core.states import StateSpace
from msltreg.lifetable.process import ByStay
from msltreg.lifetable.semi_markov.entry_grid import EntryAges, EntryGrid

_FOR_EVER = 1e40  # the open band's width: a stay with no way out lasts this long, which counts as endless


class Sojourns(NamedTuple):
    """Per stay, each discounted to the step's start, or to the stay's if that is later."""

    survive: FloatArray  # [stay, unit]: the chance of lasting to the step's end
    years: FloatArray  # [stay, unit]
    exits: FloatArray  # [stay, exit, moment, unit]: the chance of each exit, times a power of its time in the step


class Rewards(NamedTuple):
    """What a backward pass adds up, for each outcome."""

    years: FloatArray  # [living state, outcome]: the worth of a year
    moves: FloatArray  # [transition, outcome]: the worth of a move


class Passed(NamedTuple):
    """What became of some people in a step or a band."""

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
        self.given = given
        self.width = width
        self.entries = entries
        grid = given.grid
        self.moments = entries[0].shares.shape[1]
        self.exits = [np.flatnonzero(leaves) for leaves in given.space.leaves]
        self.stays = [
            sojourns(own.ages, width, grid.durations[at], given.rates[exits][:, at].swapaxes(0, 1), force, self.moments)
            for own, at, exits, force in zip(entries, grid.changes, self.exits, given.force, strict=True)
        ]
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
        n = len(self.entries)
        like = self.stays[0].years
        direct: FloatArray = np.zeros((n, self.moments, n, self.moments, like.shape[-1]), like.dtype)
        for state, (exits, new) in enumerate(zip(self.exits, self.new, strict=True)):
            onward = ~self.given.final[exits]
            direct[state][:, self.given.space.destinations[exits[onward]]] = new.exits[:, onward]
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
        space = self.given.space
        _, n_cohorts, n_units = people[0].shape
        moves = np.empty((n_cohorts, len(space.transitions), self.moments, n_units))
        for own, exits, stays in zip(people, self.exits, self.stays, strict=True):
            moves[:, exits] = np.einsum("lcu,ltqu->ctqu", own, stays.exits[: len(own)])
        first = np.zeros((n_cohorts, len(people), self.moments, n_units))
        for transition in np.flatnonzero(~self.given.final):
            first[:, space.destinations[transition]] += moves[:, transition]
        arrivals = product(first.reshape(n_cohorts, -1, n_units), self.renewals).reshape(first.shape)
        ending: ByStay = []
        years = []
        counts = moves[:, :, 0]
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
        direct, entering = [], []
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
                then = worth[self.given.space.destinations[exits[exit]]]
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


class _DurationPieces(NamedTuple):
    """The k-th band of duration that some stays meet within a step. Stays that meet it alike share a piece."""

    stays: IntArray
    piece: IntArray | slice  # of each of those stays
    band: IntArray  # [piece]
    length: FloatArray  # [piece, 1]
    expansion: FloatArray  # [piece, moment, k]: from powers of the time within the piece to those within the step


def sojourns(
    entered: FloatArray, width: float, edges: FloatArray, rates: FloatArray, force: complex, moments: int
) -> Sojourns:
    """Follow stays exactly through a step from time 0 to `width`, at rates constant within bands of duration.

    Args:
        entered: The times at which the stays begin, which are negative for those under way.
        width: The step's length.
        edges: The starts of the bands of duration.
        rates: [duration band, exit, unit].
        force: A further rate of loss, such as a force of interest.
        moments: How many powers of the time of exit to give, from 0. That time is a share of the step.
    """
    total = rates.sum(axis=1) + force
    first, *others = _pieces(entered.round(13).tobytes(), width, edges.tobytes(), moments)

    def through(pieces: _DurationPieces) -> Sojourns:
        survive, integrals = _decay(total[pieces.band] * pieces.length, moments)
        lived = pieces.expansion @ integrals.swapaxes(0, 1)
        exits = rates[pieces.band][:, :, None] * lived[:, None]
        return Sojourns(survive[pieces.piece], lived[pieces.piece, 0], exits[pieces.piece])

    whole = through(first)
    for pieces in others:
        survive, years, exits = through(pieces)
        before = whole.survive[pieces.stays]
        exits *= before[:, None, None]
        whole.exits[pieces.stays] += exits
        whole.years[pieces.stays] += before * years
        whole.survive[pieces.stays] = before * survive
    return whole


@lru_cache(maxsize=256)
def _pieces(entry_times: bytes, width: float, durations: bytes, moments: int) -> list[_DurationPieces]:
    """This depends on no rate, so most steps and all draws can share it."""
    entered, edges = np.frombuffer(entry_times), np.frombuffer(durations)
    powers = np.arange(moments)
    ends = np.append(edges[1:], np.inf)
    stays, time = np.arange(len(entered)), np.maximum(entered, 0)
    band = band_holding(time - entered + 1e-12, edges)
    binomials = np.array([[comb(power, part) for part in range(moments)] for power in range(moments)])
    found = []
    while len(stays):
        end = np.minimum(entered[stays] + ends[band], width)
        _, kept, piece = np.unique(np.column_stack([band, time, end]), axis=0, return_index=True, return_inverse=True)
        shared = len(kept) < len(stays)
        kept = kept if shared else np.arange(len(stays))
        offset, length = time[kept, None, None] / width, (end - time)[kept, None, None]
        expansion = binomials * offset ** np.maximum(powers[:, None] - powers, 0) * (length / width) ** powers * length
        found.append(
            _DurationPieces(stays, piece.ravel() if shared else slice(None), band[kept], length[:, 0], expansion)
        )
        going = end < width - 1e-12
        stays, band, time = stays[going], band[going] + 1, end[going]
    return found


def _decay(x: FloatArray, moments: int) -> tuple[FloatArray, FloatArray]:
    """exp(-x), and J(k), the integral of s^k exp(-xs) over 0 < s < 1, for which x J(k) = k J(k - 1) - exp(-x).

    That recurrence is stable downward for small x, from a series, and upward for large x.
    """
    survive, size = np.exp(-x), np.abs(x)
    large = size > 1
    small = np.where(large, 0, x) if large.any() else x
    integrals = np.empty((moments, *x.shape), x.dtype)
    integrals[-1] = survive * _series(small, min(float(size.max()), 1), moments)
    for k in range(moments - 1, 0, -1):
        integrals[k - 1] = (small * integrals[k] + survive) / k
    if small is not x:
        upward = np.ones(1)
        for k in range(moments):
            integrals[k][large] = upward = (max(k, 1) * upward - survive[large]) / x[large]
    return survive, integrals


def _series(x: FloatArray, largest: float, moments: int) -> FloatArray:
    """The sum of x^j (m - 1)! / (m + j)!, to full precision. Its slope must be as exact, so one term more is kept."""
    terms = _terms(moments)
    last = next(j for j, term in enumerate(terms) if term * largest**j < 1e-16)
    total = np.full_like(x, terms[last])
    for term in terms[last - 1 :: -1]:
        total *= x
        total += term
    return total


@cache
def _terms(moments: int) -> list[float]:
    return [factorial(moments - 1) / factorial(moments + j) for j in range(20)]
