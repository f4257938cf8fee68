"""Default bands of a Cox baseline, checked against its steps at the event times and placed anew if they stray.

A band spreads its steps evenly. The error is counted in people: those at risk, times the gap between the stepped and
the banded cumulative hazard. Its scale is the binomial error of the number still in the state. No formula has a say.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE, BandGrid, band_of
from msltreg._core.arrays import BoolArray, FloatArray, round_ages
from msltreg._core.errors import warn
from msltreg._core.notes import Note
from msltreg._core.states import Transition
from msltreg.families.timeline import Timeline
from msltreg.lifetable.schedule import WIDE_BAND

_FEWEST_MOVES = 10  # with fewer, the timing of each is chance
_HANDFUL = 10  # at risk
_HEAP = 3  # moves at one time
_STRAYS = 0.35  # standard errors of the years lived so far
_CHANCE = 1.5  # the same, where those years are few
_NEGLIGIBLE = 0.1  # standard errors of all the years lived
_BEYOND_CHANCE = 3.0  # standard errors of the number in the state, at any one time
_CLOSE = 0.25  # the same, for new bands
_FAR = 1.0  # the same, where the number of bands has to be limited
_MOST_NEW, _MOST_IN_ALL = 300, 3000  # bands: of one baseline, and of all strata together
_DIGITS = 3  # of a new edge, after its whole years
_NARROWEST = 1e-5  # years, or five minutes


class _Shift(NamedTuple):
    """What bands do to the person-years lived up to each time, and at worst to the number in the state."""

    years: FloatArray
    errors: FloatArray  # a bound on their standard errors
    worst: float  # in standard errors

    def matters(self, is_uneven: bool) -> bool:
        """Early on a level rate smooths chance away, which is no error; unless the rate `is_uneven` for certain."""
        early = 0 if is_uneven else np.minimum(_NEGLIGIBLE * self.errors[-1], _CHANCE * self.errors)
        allowed = np.maximum(_STRAYS * self.errors, early)
        return self.worst > _BEYOND_CHANCE or bool((self.years > allowed).any())


@dataclass(frozen=True, eq=False)
class BaselineSteps:
    """The Nelson-Aalen estimate of a timeline, whose `ratios` are its sampling weights."""

    timeline: Timeline
    times: FloatArray  # at which somebody moves
    moves: FloatArray
    count: int  # of the moves, unweighted

    @classmethod
    def of(cls, timeline: Timeline) -> "BaselineSteps":
        times, which = np.unique(timeline.stop[timeline.moved], return_inverse=True)
        weights = None if timeline.ratios is None else timeline.ratios[timeline.moved]
        return cls(timeline, times, np.bincount(which, weights, len(times)).astype(float), len(which))

    @cached_property
    def at_risk(self) -> FloatArray:
        return np.maximum(self.timeline.at_risk(self.times), self.moves)

    @cached_property
    def unit(self) -> float:
        """The unit in which times were recorded, such as a day, where most of the moves are tied; or else 0."""
        gaps = np.diff(np.unique(np.append(self.times, self.timeline.start.min())))
        gaps = gaps[gaps > SAME_AGE]
        return float(np.quantile(gaps, 0.25, method="lower")) if 0 < 2 * len(gaps) <= self.count else 0.0

    def _so_far(self, amounts: FloatArray, times: FloatArray) -> FloatArray:
        return np.asarray(np.append(0, np.cumsum(amounts))[np.searchsorted(self.times, times + SAME_AGE / 2)])

    def misplaced(self, times: FloatArray, edges: FloatArray) -> tuple[FloatArray, FloatArray]:
        """At each time, the people whom these bands keep in the state for too long, and the error of their number."""
        timeline, steps = self.timeline, self.moves / self.at_risk
        edges = np.unique(np.clip(edges, min(timeline.start.min(), times[0]), max(timeline.stop.max(), times[-1])))
        staying = np.maximum(timeline.at_risk(times), 0)
        excess = staying * (self._so_far(steps, times) - np.interp(times, edges, self._so_far(steps, edges)))
        moved = self._so_far(self.moves, times) + np.maximum(-excess, 0)
        return excess, np.sqrt(moved * staying / np.maximum(moved + staying, SAME_AGE))

    def shift(self, edges: FloatArray, unit: float) -> "_Shift":
        """The effect of these bands. A tied move may lie anywhere in the unit of time that it ends."""
        times = np.union1d(self.times - unit, self.times) if unit else _distinct(*_around(self.times, 0))
        excess, error = self.misplaced(times, edges)
        error = error + (error > 0)  # among a handful, the step of a single move is no error
        years, errors = (np.cumsum(np.diff(times) * (own[1:] + own[:-1]) / 2) for own in (excess, error))
        return _Shift(np.abs(years), errors, float(np.max(np.abs(excess) / np.maximum(error, 1))))

    def _cuts(self, unit: float) -> FloatArray:
        """Beside each heap of moves, and midway between other moves, so that no chance gap gets a rate of 0."""
        is_heap, halves = self.moves >= _HEAP, np.diff(self.times) / 2
        if unit:
            halves = unit * np.floor((halves - SAME_AGE).clip(0) / unit)
        midway = np.append((self.times[:-1] + halves)[~is_heap[:-1] & ~is_heap[1:]], self.times[-1])
        return _distinct(*_around(self.times[is_heap], unit), _around(midway, unit)[1])

    def followed(self, edges: FloatArray, unit: float, tolerance: float) -> FloatArray:
        """The edges, after cutting each band where it strays most until none does (Douglas and Peucker's method)."""
        times, cuts = _distinct(*_around(self.times, unit)), np.clip(self._cuts(unit), edges[0], edges[-1])
        while True:
            excess, error = self.misplaced(times, edges)
            size = np.abs(excess) / (tolerance * error + 1)  # the step of a single move is no error
            far = times[np.argsort(-size, kind="stable")[: np.count_nonzero(size > 1)]]
            worst = far[np.unique(band_of(far, edges, "right"), return_index=True)[1]]
            following = np.searchsorted(cuts, worst + SAME_AGE)
            earlier, later = (cuts.take(at, mode="clip") for at in (following - 1, following))
            new = np.where(_is_among(earlier, edges), later, earlier)
            if _is_among(new, edges).all():
                return edges
            edges = np.union1d(edges, new[~_is_among(new, edges)])


def _around(times: FloatArray, unit: float) -> tuple[FloatArray, FloatArray]:
    """Where edges may go: half a unit to each side of tied times, or else at the round numbers next to the times."""
    if unit:
        return round_ages(times - unit / 2), round_ages(times + unit / 2)
    whole = np.ceil(times) - 1
    width = np.maximum(10 ** (np.ceil(np.log10(times - whole)) - _DIGITS), _NARROWEST)
    after = whole + np.ceil(np.round((times - whole) / width, 4)) * width
    return round_ages(after - width), round_ages(after)


def _distinct(*times: FloatArray) -> FloatArray:
    together = np.unique(np.concatenate(times))
    return together[np.diff(together, prepend=-np.inf) > SAME_AGE]


def _is_among(times: FloatArray, edges: FloatArray) -> BoolArray:
    return np.asarray(np.searchsorted(edges, times - SAME_AGE) < np.searchsorted(edges, times + SAME_AGE))


def weighted(timeline: Timeline, weights: FloatArray) -> Timeline:
    """With weights that add up to Kish's effective number of people, however their time is cut into rows."""
    if np.ptp(weights) == 0:
        return timeline
    years = weights * (timeline.stop - timeline.start)
    return replace(timeline, ratios=weights * years.sum() / (years @ weights))


def following_the_steps(
    move: Transition, grid: BandGrid, plain: BandGrid, strata: Sequence[Timeline], end: float, *, is_uneven: bool
) -> BandGrid | None:
    """None if `grid` is close enough. Or else `plain`, cut where the steps require it and at the baseline's `end`.

    Exits by any route count too. A rare move's rise over a band in which the state empties rests on the few who are
    left, and would be applied to the many at the start.
    """
    timelines = [*strata, *(replace(own, moved=own.left) for own in strata if (own.left != own.moved).any())]
    curves = [steps for steps in map(BaselineSteps.of, timelines) if steps.count >= _FEWEST_MOVES]
    unit = min((steps.unit for steps in curves if steps.unit), default=0.0)
    observed = min(own.start.min() for own in strata), max(own.stop.max() for own in strata)
    shifts = (steps.shift(grid.covering(*observed), unit) for steps in curves)
    if unit > 1 - SAME_AGE or not any(shift.matters(is_uneven) for shift in shifts):
        return None
    kept = without_thin_years(plain.covering(*observed), plain, strata)
    given = np.append(kept, _around(np.array([end]), unit)[1])
    most, tolerance = max(min(_MOST_NEW, _MOST_IN_ALL // len(strata) - len(given)), 0), _CLOSE
    while len(edges := _followed(curves, given, unit, tolerance)) > len(given) + most:
        tolerance *= 1.5
    if tolerance > _FAR:
        warn(
            Note(
                "cox_baseline_not_followed",
                "For {move!r}, the Cox baseline has too many strata or turns for its default bands to follow. The "
                "chance of being in the state at a given time may be off by up to {errors:.1f} standard errors. Use "
                "fewer strata, or list narrow bands for the times that the table needs.",
                move=fact.move(move),
                errors=fact.setting(tolerance),
            )
        )
    return plain.divided(np.setdiff1d(edges, kept))


def without_thin_years(edges: FloatArray, grid: BandGrid, strata: Sequence[Timeline]) -> FloatArray:
    """Among the last few people, a year without exits would get a rate of 0, which an open table holds for ever."""
    at_risk = np.sum([replace(own, ratios=None).at_risk(edges) for own in strata], axis=0)
    is_thin = np.arange(len(edges)) > np.flatnonzero(at_risk >= _HANDFUL).max(initial=0)
    return np.asarray(edges[~is_thin | np.isin(edges, grid.added) | (edges == edges[-1])])


def warn_if_far(move: Transition, option: str, strata: Sequence[Timeline], edges: FloatArray) -> None:
    """For chosen bands. Over wider ones the covariates may explain a trend, and a table measures its effect."""
    for steps in map(BaselineSteps.of, strata):
        timeline = steps.timeline
        if steps.count < _FEWEST_MOVES or np.diff(np.minimum(edges, timeline.stop.max())).max() > WIDE_BAND:
            continue
        shift = steps.shift(edges, steps.unit)
        if shift.years.max() > shift.errors[-1]:
            share = shift.years.max() / timeline.exposure(edges).sum()
            warn(
                Note(
                    "cox_bands_too_wide",
                    "For {move!r}, the bands are too wide for the Cox baseline. Spreading its rise evenly over each "
                    "misplaces about {percent:.2g}% of the time in that state. Leave out `{option}` to get bands "
                    "that follow the baseline.",
                    move=fact.move(move),
                    percent=100 * share,
                    option=option,
                )
            )
            return


def _followed(curves: Sequence[BaselineSteps], edges: FloatArray, unit: float, tolerance: float) -> FloatArray:
    edges = np.unique(edges)
    for steps in curves:
        edges = steps.followed(edges, unit, tolerance)
    return edges
