"""Bands check themselves: default ones are divided where a rate changes fast, and chosen ones warn of their error."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE, BandGrid, middles
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import ModelError, warn
from msltreg._core.notes import Note
from msltreg._core.states import Transition
from msltreg.data.records import Spells
from msltreg.estimation.group import RegressionGroup
from msltreg.estimation.optimum import estimate
from msltreg.estimation.regression import Regression
from msltreg.families.exposure import RiskSet, cut, frame_of
from msltreg.families.timeline import Timeline, on_clock
from msltreg.formula.parsing import Formula

_UNEVEN = (0.1, 2.0)  # a rate that changes 2.2-fold across a band, and chance of well under 1 in 1,000 on top
_STILL_UNEVEN = (0.03, 1.2)  # for the halves of a band that is known to be uneven
_MATTERS = 0.25  # the misplaced years, in standard errors of the person-years
_MOST_HALVINGS = 7  # of a year, to under three days
_OFF_CENTRE = 0.15  # of a band's width, and of the log rate
_IN_ONE_BAND = 0.9  # of the person-years, which leaves no trend to see
_TREND_BANDS = 32  # across such a follow-up
_MOST_IN_A_TREND_BAND = 1 / 16  # of the moves or the person-years
_BEYOND_CHANCE = 4  # standard errors of the sum of evenly spread times, each of which has the variance 1 / 12
_OPTIONS = {"age": "bands", "duration": "duration_bands"}


@dataclass(frozen=True, eq=False)
class Banding:
    """One clock of one regression, with the time at risk along it."""

    risk: RiskSet
    clock: str
    formula: Formula
    is_default: bool
    stratum: IntArray  # [row]: rows of one stratum have one baseline
    timeline: Timeline

    @classmethod
    def of_each(
        cls,
        risk: RiskSet,
        clocks: Sequence[str],
        formula: Formula,
        options: tuple[object, object],
        stratum: IntArray | None = None,
    ) -> list["Banding"]:
        """`options` are a family's `bands` and `duration_bands`."""
        defaults = {"age": np.array_equal(np.asarray(options[0]), 1), "duration": options[1] is None}
        stratum = np.zeros(len(risk.rows), dtype=np.intp) if stratum is None else stratum
        may_divide = {clock: defaults[clock] and not _names_a_band(formula, clock) for clock in defaults}
        return [cls(risk, c, formula, may_divide[c], stratum, Timeline.of(risk, c)) for c in defaults if c in clocks]

    @property
    def option(self) -> str:
        return _OPTIONS[self.clock]

    def refined(self, grid: BandGrid, *, is_baseline: bool = False) -> BandGrid:
        """Default bands, divided where needed. Covariates have no say, so nested models get the same bands.

        A Cox baseline is also divided where the state empties fast by any route. Its rise over a band rests mostly on
        the few who are left, and would otherwise be applied to the many at the start.
        """
        if not self.is_default:
            return grid
        timelines = _with_strata(self.timeline, self.stratum)
        if is_baseline:
            timelines.append(replace(self.timeline, moved=self.timeline.left))
        return self.for_trend(grid).divided(np.concatenate([_needed_edges(own, grid) for own in timelines]))

    def for_trend(self, grid: BandGrid) -> BandGrid:
        """Default bands, divided if follow-up is too short for the formula to read the clock at their midpoints."""
        formula, timeline = self.formula, self.timeline
        if all(formula.is_declared_factor(f) for f in formula.trees if self.clock in formula.variables((f,))):
            return grid
        if is_short(timeline, grid) or _off_centre(timeline, grid, formula, self.clock):
            return finely_divided(timeline, grid)
        return grid

    def warn_if_coarse(self, regression: Regression, grids: Mapping[str, BandGrid]) -> bool:
        """Warn of chosen bands that are too wide, and say whether they are."""
        grid = grids[self.clock]
        if self.is_default:
            return False
        if warn_if_off_centre(self.risk.transition, self.timeline, grid, self.formula, self.clock):
            return True
        if not any(_too_wide(own, grid).any() for own in _with_strata(self.timeline, self.stratum)):
            return False
        # The trend within a band may be the work of the formula's other terms, as people age during a long stay.
        for timeline in self._given_covariates(regression, grids):
            if (too_wide := _too_wide(timeline, grid)).any():
                warn(self._too_wide_message(timeline, grid, too_wide))
                return True
        return False

    def _given_covariates(self, regression: Regression, grids: Mapping[str, BandGrid]) -> list[Timeline]:
        """The time at risk, counted by each person's fitted hazard ratio."""
        risk, formula = self.risk, self.formula
        try:
            parameters = estimate(RegressionGroup.of([regression]), risk.records.n_people, "arrays").group.offset
        except ModelError:  # the fit itself will say why, unless shared effects mend it
            return _with_strata(self.timeline, self.stratum)
        pieces = cut(risk, {clock: grids[clock] for clock in formula.clocks})
        frame = frame_of(risk.covariates(formula.covariates()), pieces.row, pieces.clocks)
        logs = regression.design.matrix(frame)[:, regression.design.size - len(parameters) :] @ parameters
        whole = self.timeline.take(pieces.row)
        start, stop = (on_clock(risk, self.clock, ages, pieces.row) for ages in (pieces.start, pieces.stop))
        ratios = np.exp(logs - np.median(logs))
        timeline = Timeline(start, stop, whole.moved & pieces.last, whole.left & pieces.last, whole.person, ratios)
        return _with_strata(timeline, self.stratum[pieces.row])

    def _too_wide_message(self, timeline: Timeline, grid: BandGrid, too_wide: BoolArray) -> str:
        edges = _edges(timeline, grid)
        moves, _, early = timeline.timing(edges, grid.closed)
        worst = int(np.argmax(np.where(too_wide, np.abs(early), -1)))
        share = abs(early[too_wide].sum()) / np.sum(timeline.stop - timeline.start)
        return Note(
            "band_too_wide",
            "For {move!r}, the band of {clock} from {first:.4g} to {last:.4g} is too wide for one rate: its {n:,.0f} "
            "events come on average {years:.2g} years {when} than a constant rate puts them. In all, such bands "
            "misplace about {percent:.2g}% of the years lived in {state!r}. Give `{option}` more edges, such as "
            "{needed:.4g}.",
            move=fact.move(self.risk.transition),
            clock=self.clock,
            first=fact.setting(edges[worst]),
            last=fact.setting(edges[worst + 1]),
            n=fact.count(moves[worst]),
            years=abs(early[worst]) / moves[worst],
            when="earlier" if early[worst] > 0 else "later",
            percent=100 * share,
            state=fact.state(self.risk.transition[0]),
            option=self.option,
            needed=fact.several(_needed_edges(timeline, grid)[:8]),  # no setting: they give the extreme ages away
        )


def is_short(timeline: Timeline, grid: BandGrid) -> bool:
    """Whether follow-up spans a year or less, or lies nearly all in one band."""
    years = timeline.exposure(_edges(timeline, grid))
    return bool(timeline.stop.max() - timeline.start.min() <= 1 or years.max() > _IN_ONE_BAND * years.sum())


def finely_divided(timeline: Timeline, grid: BandGrid) -> BandGrid:
    """Bands halved until none holds much of the follow-up, by its span, its person-years or its moves."""
    given = edges = _edges(timeline, grid)
    widest = (timeline.stop.max() - timeline.start.min()) / _TREND_BANDS
    while True:
        years, moves, widths = timeline.exposure(edges), timeline.counts(edges, grid.closed), np.diff(edges)
        is_full = (years > _MOST_IN_A_TREND_BAND * years.sum()) | (moves > _MOST_IN_A_TREND_BAND * moves.sum() + 1)
        halve = (years > 0) & (is_full | (widths > widest)) & (widths > max(widest / 2**_MOST_HALVINGS, 20 * SAME_AGE))
        if not halve.any():
            return grid.divided(np.setdiff1d(edges, given))
        edges = np.union1d(edges, middles(edges)[halve])


def warn_if_one_band(spells: Spells, closed: str, *, at_midpoint: bool) -> None:
    """For estimates by single years from a short study. Probabilities put all of a band's moves `at_midpoint`."""
    moved = spells.destination >= 0
    everyone, grid = Timeline(spells.start, spells.stop, moved, moved, spells.person), BandGrid.of(1, closed)
    if not is_short(everyone, grid):
        return
    edges = _edges(everyone, grid)
    for origin in np.unique(spells.origin[moved]):
        timeline = everyone.take(spells.origin == origin)
        timing, years = timeline.timing(edges, closed), timeline.exposure(edges)
        worst = int(years.argmax())
        early = timing.early + at_midpoint * timing.moves * (middles(edges) - timeline.mean_times(edges))
        is_bunched = timing.is_uneven(0, _UNEVEN[1])[worst] and abs(early[worst]) > _MATTERS * timeline.error_of_years
        if is_bunched or (at_midpoint and abs(early[worst]) > _BEYOND_CHANCE * np.sqrt(timing.moves[worst] / 12)):
            warn(
                Note(
                    "all_in_one_band",
                    "Nearly all the time in {state!r} lies in the one default band from {first:g} to {last:g}. Its "
                    "exits come on average {years:.2g} years {when} than a life table from that band would put them. "
                    "For a table, give narrower `bands`, such as bands={width:.1g}.",
                    state=fact.state(spells.states[origin]),
                    first=fact.setting(edges[worst]),
                    last=fact.setting(edges[worst + 1]),
                    years=abs(early[worst]) / timing.moves[worst],
                    when="earlier" if early[worst] > 0 else "later",
                    width=fact.setting(np.ptp(timeline.stop) / 10 or 0.1),
                )
            )
            return


def _with_strata(timeline: Timeline, stratum: IntArray) -> list[Timeline]:
    """Everyone together, and then each of several strata."""
    strata = np.unique(stratum) if stratum.any() else stratum[:0]
    return [timeline, *(timeline.take(stratum == number) for number in strata)]


def _edges(timeline: Timeline, grid: BandGrid) -> FloatArray:
    return grid.covering(timeline.start.min(), timeline.stop.max())


def _too_wide(timeline: Timeline, grid: BandGrid) -> BoolArray:
    """The bands whose moves are bunched by more than chance, and by enough to shift the years lived."""
    edges = _edges(timeline, grid)
    timing = timeline.timing(edges, grid.closed)
    if not (uneven := timing.is_uneven(*_UNEVEN)).any():
        return uneven
    # Even a rare move's timing matters where other moves are emptying the state within the band.
    misplaced = np.maximum(np.abs(timing.early), np.abs(timeline.years_early(timeline.left, edges, grid.closed)))
    return uneven & bool(misplaced[uneven].sum() > _MATTERS * timeline.error_of_years)


def _needed_edges(timeline: Timeline, grid: BandGrid) -> FloatArray:
    """Halve the bands that are too wide, and then each half whose moves are still bunched."""
    given = edges = _edges(timeline, grid)
    halve = _too_wide(timeline, grid)
    is_yearly = np.diff(edges).max() <= 1
    observed = timeline.start.min(), timeline.stop.max()
    for _ in range(_MOST_HALVINGS):
        if not halve.any():
            break
        added = middles(edges if is_yearly else np.clip(edges, *observed))[halve]  # a wide band may outreach the data
        edges = np.union1d(edges, added)
        is_half = np.isin(edges[:-1], added) | np.isin(edges[1:], added)
        halve = is_half & timeline.timing(edges, grid.closed).is_uneven(*_STILL_UNEVEN)
    return np.setdiff1d(edges, given)


def _names_a_band(formula: Formula, clock: str) -> bool:
    """Whether a term picks a band by its midpoint, as C(age, Treatment(60.5)) does. Dividing it would lose that."""
    return any(
        isinstance(node, ast.Eq | ast.NotEq)
        or (isinstance(node, ast.Call) and ast.unparse(node.func) == "np.isin")
        or (isinstance(node, ast.Call) and ast.unparse(node.func) == "C" and len(node.args) + len(node.keywords) > 1)
        for factor, tree in formula.trees.items()
        if clock in formula.variables((factor,))
        for node in ast.walk(tree)
    )


class _OffCentre(NamedTuple):
    """A band whose person-years lie far from its midpoint, at which a smooth term reads it."""

    first: float
    last: float
    mean: float
    error: float  # of the log rate


def _off_centre(timeline: Timeline, grid: BandGrid, formula: Formula, clock: str) -> _OffCentre | None:
    edges = _edges(timeline, grid)
    smooth = formula.smooth_factors(clock)
    moves, years = timeline.counts(edges, grid.closed), timeline.exposure(edges)
    seen = np.flatnonzero((moves > 0) & (years > 0))
    if not smooth or len(seen) < 2:
        return None
    moves, mean, middle = moves[seen], timeline.mean_times(edges)[seen], middles(edges)[seen]
    scale = np.log if mean.min() > 0 and all("log" in factor for factor in smooth) else np.asarray
    centred = scale(mean) - np.average(scale(mean), weights=moves)
    information = moves @ centred**2
    slope = (moves * centred) @ np.log(moves / years[seen]) / information
    errors = np.abs(slope * (scale(middle) - scale(mean)))  # of the log rate
    is_off = (np.abs(middle - mean) > _OFF_CENTRE * np.diff(edges)[seen]) & (errors > _OFF_CENTRE)
    scores = is_off * errors * np.sqrt(moves)
    if scores.max() < 3 or abs(slope) * np.sqrt(information) < 2.5:
        return None
    worst = int(scores.argmax())
    return _OffCentre(edges[seen[worst]], edges[seen[worst] + 1], mean[worst], errors[worst])


def warn_if_off_centre(move: Transition, timeline: Timeline, grid: BandGrid, formula: Formula, clock: str) -> bool:
    """Warn, and say so, if a smooth term reads some band far from its person-years."""
    if (band := _off_centre(timeline, grid, formula, clock)) is None:
        return False
    warn(
        Note(
            "band_off_centre",
            "For {move!r}, {term!r} reads the band from {first:.4g} to {last:.4g} at its midpoint, {middle:.4g}, but "
            "the mean {clock} at risk in it is {mean:.3g}. Rates differ about {fold:,.1f}-fold over that distance, so "
            "the trend with {clock} is distorted. Use narrower `{option}` there, or omit that argument to get the "
            "default bands.",
            move=fact.move(move),
            term=fact.term(formula.smooth_factors(clock)[0]),
            first=fact.setting(band.first),
            last=fact.setting(band.last),
            middle=fact.setting((band.first + band.last) / 2),
            clock=clock,
            mean=band.mean,
            fold=np.exp(min(band.error, 20)),
            option=_OPTIONS[clock],
        )
    )
    return True
