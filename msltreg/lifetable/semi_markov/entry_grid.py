"""The ages at which a semi-Markov table lets stays begin.

Age bands are divided into steps. The entries into a state during a step are gathered on a few entry ages, in shares
that keep their number and the first three moments of their time: a mass at the step's start, for moves that follow at
once, plus a quadratic density, which Gauss's rule integrates. Every stay is then followed exactly from its entry age.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from math import ceil, log
from typing import NamedTuple

import numpy as np

from msltreg._core.ages import same_age
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.limits import check_limit
from msltreg._core.states import StateSpace
from msltreg.lifetable.schedule import PrevalentDurations, RateSchedule

MOMENTS = 4
FOR_EVER = 1e40  # the open band's width: a stay with no way out lasts this long, which counts as endless
N_STAYS, N_NEW = 1, 3  # among the columns of `Steps.stays`
_MOST_STEPS_A_YEAR = 4  # in the first grid, which a table refines if it must
_EXITS_A_STEP = 8.0  # the rate × years that one step spans with ease
_EXITS_A_PART = 2.0  # the same, for the last part of a step
_JUMP_A_STEP = 0.04  # the change in a rate, at a duration that falls inside a step, × the years that the step may span
_JUMP_A_PART = 0.25  # the same, above which the step is parted there
_GRADING = 3


class EntryAges(NamedTuple):
    """One state's stays in one step, oldest first. Those that begin in the step come last."""

    ages: FloatArray  # [stay]: its entry age, counted from the step's start
    shares: FloatArray  # [new stay, moment]: from the moments of the time of entry to the stays that stand for them
    merged: int  # this many stays have no change of rates ahead at the step's end, and join the next


class Steps(NamedTuple):
    """The steps of all bands in turn, as flat arrays for compiled code. The open band is the last, and has one step."""

    first: IntArray  # [band, and one more]: its first step
    width: FloatArray  # [step]
    repeats: BoolArray  # [step]: whether it has the same stays as the step before
    stays: IntArray  # [step, state, column]: the first row and the count of its ages, then of its shares; `merged`
    ages: FloatArray
    shares: FloatArray  # [new stay, moment]

    @classmethod
    def of(cls, counts: list[int], widths: FloatArray, entries: list[list[EntryAges]]) -> "Steps":
        """`counts` are the bands' numbers of steps, and `entries` are by step and state."""
        flat = [own for step in entries for own in step]
        n_stays, n_new, merged = np.array([(len(own.ages), len(own.shares), own.merged) for own in flat]).T
        stays = np.column_stack([n_stays.cumsum() - n_stays, n_stays, n_new.cumsum() - n_new, n_new, merged])
        is_alike = [all(map(_have_same_ages, one, other)) for one, other in pairwise(entries)]
        return cls(
            first=np.cumsum([0, *counts]),
            width=widths,
            repeats=np.array([False, *is_alike]) & (widths == np.roll(widths, 1)),
            stays=stays.reshape(len(entries), -1, stays.shape[1]),
            ages=np.concatenate([own.ages for own in flat]),
            shares=np.concatenate([own.shares for own in flat]),
        )


def _have_same_ages(one: EntryAges, other: EntryAges) -> bool:
    return len(one.ages) == len(other.ages) and bool(np.abs(one.ages - other.ages).max() < 1e-12)


@dataclass(frozen=True, eq=False)
class EntryGrid:
    """The steps of every age band, and the entry ages of the stays that each step follows."""

    durations: FloatArray
    changes: BoolArray  # [state, duration band]: the first band, and those at which the state's rates change
    steps: Steps
    first: list[FloatArray]  # by state, the shares of the radix in the stays under way at the first age
    work: float  # about how many stays are followed through a step, in all

    @classmethod
    def of(
        cls,
        schedule: RateSchedule,
        changes: BoolArray,
        estimate: FloatArray,
        prevalent: PrevalentDurations | None,
        fineness: int,
    ) -> "EntryGrid":
        """Only `estimate` decides how fine the grid is, so that all draws share it and tables are smooth in the rates.

        It is [transition, duration, band, unit]. `fineness` multiplies the number of steps.
        Without `prevalent` the radix starts at duration 0.
        """
        space, starts, durations = schedule.space, schedule.starts, schedule.dynamics.durations
        assert durations is not None
        check_limit("age bands", starts[-1] - starts[0], "A duration table needs a band a year. Give ages in years.")
        longest = (changes * durations).max(axis=1)
        new = (np.zeros(1), np.ones(1))
        under_way = [new if prevalent is None else prevalent.stays(state) for state in range(len(changes))]
        carried = [-lengths[:-1] for lengths, _ in under_way]
        bands = _divide(space, starts, durations, estimate, fineness)
        work = _checked_work(starts, bands, longest, sum(map(len, carried)))
        steps = _lay_out(bands, longest, carried)
        return cls(durations, changes, steps, [shares for _, shares in under_way], work)

    @cached_property
    def rows(self) -> IntArray:
        """[band × state, and one more]: where the stays under way at each band's start begin, in a list of them all.

        The last of a state's stays is the one that begins just then. A further band holds what the open one leaves.
        """
        opening = self.steps.stays[self.steps.first[:-1]]
        under_way = opening[..., N_STAYS] - opening[..., N_NEW] + 1
        return np.cumsum(np.concatenate([[0], under_way.ravel(), under_way[-1] + 1]))

    def check_room_for(self, n_units: int) -> None:
        remedy = "Ask for fewer profiles at a time, or use a smaller `subsample`."
        check_limit("numbers in one array", 4.0 * self.rows[-1 - len(self.changes)] * n_units, remedy)


class _DividedBand(NamedTuple):
    """How an age band is divided."""

    n_steps: int
    width: float  # of a step
    rules: list[tuple[FloatArray, FloatArray]]  # by state


def _divide(
    space: StateSpace, starts: FloatArray, durations: FloatArray, estimate: FloatArray, fineness: int
) -> list[_DividedBand]:
    fastest = np.tensordot(space.leaves, estimate, axes=1).max(axis=(1, 3))  # [state, band]
    jumps = np.tensordot(space.leaves, np.abs(np.diff(estimate, axis=1)), axes=1).max(axis=3)  # [state, edge, band]
    # Where all ages and durations are whole years, rates change only at the edges of steps.
    spans = np.diff(starts)
    inside = ~same_age(durations[1:], durations[1:].round()) | ~same_age(spans, spans.round()).all()
    bands = []
    for band, span in enumerate(spans):
        count = fineness * _count_steps(span, fastest[:, band].max(), jumps[:, inside, band].max(initial=0))
        width = float(span / count)
        rules = [_rule(_cuts(width, f[band], j[:, band], durations[1:])) for f, j in zip(fastest, jumps, strict=True)]
        bands.append(_DividedBand(count, width, rules))
    return bands


def _lay_out(bands: list[_DividedBand], longest: FloatArray, carried: list[FloatArray]) -> Steps:
    """`carried` starts as the entry ages of the stays that began before the first age, by state."""
    entries = []
    for count, width, rules in bands:
        for _ in range(count):
            in_step = []
            for state, (times, shares) in enumerate(rules):
                ages = np.concatenate([carried[state], times * width])
                latest = width - longest[state] + 1e-9
                settled = np.count_nonzero(ages <= latest) + int(width <= latest)
                in_step.append(EntryAges(ages, shares, max(int(settled) - 1, 0)))
                carried[state] = ages[in_step[-1].merged :] - width
            entries.append(in_step)
    # Nothing depends on the time of entry in the open band, so one stay stands for all who enter.
    entries.append([EntryAges(np.append(ages, 0), np.eye(1, MOMENTS), 0) for ages in carried])
    counts = [*(band.n_steps for band in bands), 1]
    return Steps.of(counts, np.repeat([*(band.width for band in bands), FOR_EVER], counts), entries)


def _checked_work(starts: FloatArray, bands: list[_DividedBand], longest: FloatArray, prevalent: int) -> float:
    """The stays × steps of a grid, refusing one that is too large before it is laid out.

    A stay is followed apart from the others for `longest` years, until its rates no longer change.
    """
    stays = np.full(len(starts), float(prevalent))  # at each band's start
    for state, years in enumerate(longest):
        begun = np.cumsum([0, *(band.n_steps * len(band.rules[state][0]) for band in bands)])
        stays += 1 + begun - np.interp(starts - years, starts, begun)
    work = float(stays[1:] @ [band.n_steps for band in bands])
    check_limit("numbers in one array", 4 * work, "Use fewer ages, or fewer bands of duration.")
    return work


def _count_steps(span: float, fastest: float, jump: float) -> int:
    """Steps are a year at most, and shorter where exits are fast or a rate jumps with duration inside them."""
    needed = span * max(fastest / _EXITS_A_STEP, jump / _JUMP_A_STEP)
    most = _MOST_STEPS_A_YEAR * max(span, 1)
    return int(np.ceil(max(span, min(needed, most)) * (1 - 1e-6)))


def _cuts(width: float, fastest: float, jumps: FloatArray, edges: FloatArray) -> tuple[float, ...]:
    """The shares of a step that divide it into parts, each with a Gauss rule of its own.

    Whether a stay lasts to the step's end depends sharply on its entry age just before that end, if exits are fast, and
    has a kink wherever a rate changes with duration.
    """
    levels = ceil(log(max(fastest * width / _EXITS_A_PART, 1)) / log(_GRADING))
    kinks = edges[(edges < width * (1 - 1e-6)) & (jumps * width > _JUMP_A_PART)]
    return _graded(levels, tuple((kinks / width).tolist()))


@lru_cache(maxsize=256)
def _graded(levels: int, kinks: tuple[float, ...]) -> tuple[float, ...]:
    before_end = np.concatenate([[0, 1], float(_GRADING) ** -np.arange(1, levels + 1), kinks])
    return tuple(np.unique(round_ages(1 - before_end)).tolist())


@lru_cache(maxsize=256)
def _rule(cuts: tuple[float, ...]) -> tuple[FloatArray, FloatArray]:
    """The entry times as shares of the step, and the matrix from moments to the number who enter at each."""
    nodes, weights = np.polynomial.legendre.leggauss(MOMENTS - 1)
    halves = np.diff(cuts)[:, None] / 2
    times = np.append(0, np.array(cuts[:-1])[:, None] + halves * (1 + nodes))
    powers = times[:, None] ** np.arange(MOMENTS)
    basis = np.column_stack([times == 0, np.append(0, halves * weights)[:, None] * powers[:, :-1]])
    return times, basis @ np.linalg.inv(powers.T @ basis)
