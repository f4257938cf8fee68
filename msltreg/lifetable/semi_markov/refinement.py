"""A duration table checks its grid of entry ages against one with half the steps, and refines it until they agree."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import warn
from msltreg._core.matrices import ENDLESS
from msltreg._core.notes import Note, phrase
from msltreg.inference.intervals import BootstrapPercentile
from msltreg.lifetable.indicators import with_total
from msltreg.lifetable.schedule import DrawReader, PrevalentDurations, RateSchedule, duration_steps
from msltreg.lifetable.semi_markov.entry_grid import EntryGrid
from msltreg.lifetable.semi_markov.process import SemiMarkovProcess

_MOST_IN_YEARS, _MOST_IN_CHANCES = 0.003, 0.002  # the error allowed whatever the standard error
_SHARE_OF_SE = 0.1
_NEGLIGIBLE = 0.1  # of the most allowed: an error this small is not compared with the standard error
_MARGIN = 0.5  # once a grid has failed, its successors must pass with this to spare, as their errors are erratic
_FINEST = 8  # times the first grid's steps
_MOST_WORK = 30_000_000  # stays × steps of a grid that only serves to check a refined one
_UNITS_CHECKED = 8
_BANDS_FOLLOWED = 3
_DRAWS_FOR_SE = 40
_YEARS_AT_STAKE = 0.05  # in the first expectancy: unknown durations that could move it less need no warning
_SHARE_AT_STAKE = 0.01  # the same as a share of it, for tables that span weeks


class Refined(NamedTuple):
    """How many times finer than the first grid a table had to be, and its remaining error in words."""

    fineness: int
    words: str


class _GridResults(NamedTuple):
    """What is compared, each as [result, unit]."""

    years: FloatArray
    chances: FloatArray


@dataclass(frozen=True, eq=False)
class Renewal:
    """Builds a table's semi-Markov processes. Ages between its own need other bands, and so a check of their own."""

    radix: DrawReader
    closure: str | float
    prevalent: PrevalentDurations | None
    _checked: dict[bytes, Refined] = field(default_factory=dict)
    _latest: dict[tuple[RateSchedule, bytes], EntryGrid] = field(default_factory=dict)  # all chunks of draws share it

    def process(self, schedule: RateSchedule, values: FloatArray, radix: FloatArray) -> SemiMarkovProcess:
        changes = duration_steps(schedule.space, values)
        key = (schedule, changes.tobytes())
        if (grid := self._latest.get(key)) is None:
            fineness = self.refined(schedule).fineness
            grid = EntryGrid.of(schedule, changes, schedule.estimate(), self.prevalent, fineness)
            self._latest.clear()
            self._latest[key] = grid
        return self.on_grid(schedule, values, radix, grid)

    def on_grid(
        self, schedule: RateSchedule, values: FloatArray, radix: FloatArray, grid: EntryGrid
    ) -> SemiMarkovProcess:
        grid.check_room_for(values.shape[-1])
        return SemiMarkovProcess(schedule.space, schedule.starts, values, radix, grid, self.closure)

    def refined(self, schedule: RateSchedule) -> Refined:
        key = schedule.starts.tobytes()
        if key not in self._checked:
            with np.errstate(over="ignore", invalid="ignore"):  # endless lives; the table reports them
                self._checked[key] = _GridCheck.of(self, schedule).refined()
        return self._checked[key]

    def warn_of_unknown_durations(self, schedule: RateSchedule) -> None:
        """Compare counting such stays from their first sighting, which the table does, with counting them as long."""
        if self.prevalent is None or not self.prevalent.unknown.any():
            return
        other = replace(self, prevalent=self.prevalent.with_unknown_as_longest())
        processes = [_GridCheck.of(renewal, schedule).process(1) for renewal in (self, other)]
        with np.errstate(over="ignore", invalid="ignore"):
            new, long = (with_total(process.cohort(0).years)[-1].sum(axis=1) for process in processes)
            gap = _gap(new, long).max()
        if gap > min(_YEARS_AT_STAKE, _SHARE_AT_STAKE * new[-1].min()):
            unknown = self.prevalent.unknown.sum(axis=1)
            state = (unknown * processes[0].radix.max(axis=1)).argmax()
            warn(
                Note(
                    "unknown_durations_at_start",
                    "Of those in {state!r} at the table's start, {share:.0%} entered that state at an unknown time, "
                    "so the row 'all' takes them as new cases when they were first seen. If their stays were long, "
                    "its first expectancies are off by {gap:.2g} years. Give the true times (`entered` for spells, "
                    "the onset time for onsets), or start the table at an age when few are in that state.",
                    state=fact.state(schedule.space.living[state]),
                    share=unknown[state],
                    gap=fact.setting(gap),
                )
            )


@dataclass(frozen=True, eq=False)
class _GridCheck:
    """A few units' results on ever finer grids."""

    renewal: Renewal
    schedule: RateSchedule
    estimate: FloatArray  # [transition, duration, band, unit], of all units
    units: IntArray

    @classmethod
    def of(cls, renewal: Renewal, schedule: RateSchedule) -> "_GridCheck":
        estimate = schedule.estimate()
        return cls(renewal, schedule, estimate, _most_extreme(estimate))

    def process(
        self, fineness: int, values: FloatArray | None = None, radix: FloatArray | None = None
    ) -> SemiMarkovProcess:
        """Of the chosen units' estimates, unless other values are given."""
        if values is None or radix is None:
            values, radix = self.estimate[..., self.units], self._radix(slice(0, 1))[:, 0, self.units]
        changes = duration_steps(self.schedule.space, values)
        grid = EntryGrid.of(self.schedule, changes, self.estimate, self.renewal.prevalent, fineness)
        return self.renewal.on_grid(self.schedule, values, radix, grid)

    def refined(self) -> Refined:
        fineness = 1
        coarse = self._results(self.process(1))
        allowed = None
        while True:
            finer = self.process(2 * fineness)
            fine = self._results(finer)
            errors = _GridResults(*map(_gap, coarse, fine))
            if allowed is None:
                allowed = self._allowed(coarse, errors)
            share = 1 if fineness == 1 else _MARGIN
            if _within(errors, allowed, share) and not _within(errors, allowed, _NEGLIGIBLE):
                # Two grids can err alike by chance, so a narrow pass needs a third, whose steps fall elsewhere.
                again = map(_gap, coarse, self._results(self.process(3 * fineness)))
                errors = _GridResults(*map(np.maximum, errors, again))
            if _within(errors, allowed, share):
                break
            if fineness == _FINEST or 4 * finer.grid.work > _MOST_WORK:
                if not _within(errors, allowed, 1):
                    _warn_of(errors)
                break
            fineness, coarse = 2 * fineness, fine
        return Refined(fineness, self._words(errors))

    def _radix(self, draws: slice) -> FloatArray:
        shape = (len(self.schedule.space.living), draws.stop - draws.start, self.schedule.n_units)
        return np.broadcast_to(self.renewal.radix(draws), shape)

    def _results(self, process: SemiMarkovProcess) -> _GridResults:
        """Every expectancy, and the course of cohorts from the first age and, briefly, from some later ones."""
        last = len(process.starts) - 1
        cohorts = [process.cohort(0)]
        cohorts += [process.until(min(band + _BANDS_FOLLOWED, last)).cohort(band) for band in self._later_starts()]
        chances = np.concatenate([cohort.occupancy.reshape(-1, process.n_units) for cohort in cohorts])
        return _GridResults(process.years().reshape(-1, process.n_units), chances)

    def _later_starts(self) -> list[int]:
        """The bands in which the grid has most to do: with the fastest rates, the largest jumps, or the least width."""
        closed, widths = self.estimate[:, :, :-1], np.diff(self.schedule.starts)
        if not len(widths):
            return []
        jumps = np.abs(np.diff(closed, axis=1)).max(axis=(0, 1, 3), initial=0)
        hardest = {closed.max(axis=(0, 1, 3)).argmax(), jumps.argmax(), widths.round(6).argmin(), len(widths) // 2}
        return sorted(int(band) for band in hardest if band)

    def _allowed(self, results: _GridResults, errors: _GridResults) -> _GridResults:
        """Standard errors take the draws, so they are found only where the first grid's error is not negligible."""
        longest = np.where(results.years < ENDLESS, results.years, 0).max(axis=0)
        in_years = np.minimum(_MOST_IN_YEARS, _MOST_IN_CHANCES * longest)  # for tables that span weeks
        most = _GridResults(in_years, np.full_like(in_years, _MOST_IN_CHANCES))
        if not self.schedule.rule.has_intervals or _within(errors, most, _NEGLIGIBLE):
            return most
        worst = int(np.max([(error / cap).max(axis=0) for error, cap in zip(errors, most, strict=True)], 0).argmax())
        pairs = zip(self._standard_errors(self.units[worst]), most, strict=True)
        return _GridResults(*(np.clip(_SHARE_OF_SE * se[:, None], _NEGLIGIBLE * cap, cap) for se, cap in pairs))

    def _standard_errors(self, unit: int) -> list[FloatArray]:
        """Those of one unit's results. A few bootstrap draws give them well enough."""
        rule = self.schedule.rule
        parts = []
        is_sample = isinstance(rule, BootstrapPercentile)
        n_draws = min(rule.n_draws, 1 + _DRAWS_FOR_SE) if is_sample else rule.n_draws
        for chunk in self.schedule.draw_chunks():
            if chunk.start < n_draws:
                draws = slice(chunk.start, min(chunk.stop, n_draws))
                values, radix = self.schedule.read(draws)[..., unit], self._radix(draws)[..., unit]
                parts.append(self._results(self.process(1, values, radix)))
        se: Callable[[FloatArray], FloatArray] = (lambda values: values.std(axis=0)) if is_sample else rule.se
        return [np.nan_to_num(se(np.hstack(kind).T), nan=np.inf) for kind in zip(*parts, strict=True)]

    def _words(self, errors: _GridResults) -> str:
        years, chances = (_rounded_up(error.max()) for error in errors)
        in_years = phrase("at most {years} years", years=fact.setting(years))
        in_chances = phrase("that were compared by at most {chances}", chances=fact.setting(chances))
        # A paper gives a bound far below the precision of its results as that precision.
        if float(years) < 0.01:
            in_years = phrase("{bound}", paper="less than 0.01 years", bound=in_years)
        if float(chances) < 0.001:
            in_chances = phrase("{bound}", paper="by less than 0.001", bound=in_chances)
        some = phrase(" for the {n} sets of covariates with the most extreme rates", n=fact.setting(len(self.units)))
        return phrase(
            "Times of entry into a state lie on a grid, and a finer one changed the expectancies by {years} "
            "and the state probabilities {chances}{some}.",
            paper="We solved the model numerically on a grid of entry times; a finer grid changed the expectancies "
            "by {years} and the state probabilities {chances}{some}.",
            years=in_years,
            chances=in_chances,
            some=some if len(self.units) < self.schedule.n_units else "",
        )


def _most_extreme(estimate: FloatArray) -> IntArray:
    """The units with the highest and then the lowest rate of each transition, from the one that jumps most."""
    if estimate.shape[-1] <= _UNITS_CHECKED:
        return np.arange(estimate.shape[-1])
    level = estimate.max(axis=1).mean(axis=1)
    level = level[np.argsort(-np.ptp(estimate, axis=1).max(axis=(1, 2)), kind="stable")]
    return np.array(list(dict.fromkeys([*level.argmax(axis=1), *level.argmin(axis=1)]))[:_UNITS_CHECKED])


def _gap(one: FloatArray, other: FloatArray) -> FloatArray:
    """Results that are endless or undefined have no error to measure."""
    return np.where((one < ENDLESS) & (other < ENDLESS), np.abs(one - other), 0)


def _within(errors: _GridResults, allowed: _GridResults, share: float) -> bool:
    return all((error <= share * most).all() for error, most in zip(errors, allowed, strict=True))


def _rounded_up(error: float) -> str:
    """To one digit, and no finer than rounding noise would make unrepeatable."""
    error = max(error, 1e-6)
    digits = -int(np.floor(np.log10(error)))
    return f"{np.ceil(error * 10.0**digits - 1e-9) / 10.0**digits:.{max(digits, 0)}f}"


def _warn_of(errors: _GridResults) -> None:
    warn(
        Note(
            "coarse_duration_grid",
            "Rates change so sharply with `duration` that the numerical approximation is accurate only to "
            "about {years} years in expectancies and {chances} in probabilities. Confidence intervals do not "
            "include this. If it is not small beside the standard errors, estimate the results by "
            "microsimulation with ms.simulate.",
            years=fact.setting(_rounded_up(errors.years.max())),
            chances=fact.setting(_rounded_up(errors.chances.max())),
        )
    )
