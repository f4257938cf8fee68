"""Running an indicator over all draws and profiles of a table, a chunk at a time."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from msltreg._core.ages import same_age
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, listing
from msltreg._core.limits import check_limit
from msltreg._core.matrices import ENDLESS
from msltreg._core.pickling import HoldsFunctions
from msltreg.inference.parallel import on_threads, progress
from msltreg.lifetable.blocks import by_profile, sped_up, weighted_sum
from msltreg.lifetable.indicators import BandNumbers, chance_of_being_there, first_entry_risk, moves, years
from msltreg.lifetable.options import TableOptions
from msltreg.lifetable.process import Cohort, Process
from msltreg.lifetable.schedule import RateSchedule

Kernel = Callable[..., FloatArray]

_REMEMBERED = 8
_LINEAR = (years, moves, first_entry_risk)  # in the years or moves at their first argument, the ages


@dataclass(frozen=True, eq=False)
class Evaluator(HoldsFunctions):
    """A schedule under its assumptions. It remembers its last few results, which a table's contrasts share."""

    schedule: RateSchedule
    assumptions: TableOptions
    said: set[str] = field(default_factory=set)  # the warnings about the whole table, each of which is shown once
    _results: dict[Hashable, FloatArray] = field(default_factory=dict)
    _cohorts: dict[Hashable, Cohort] = field(default_factory=dict)

    def locate(self, ages: FloatArray) -> tuple[RateSchedule, IntArray]:
        """The schedule with a band starting at each of `ages`, and those bands' numbers."""
        starts = self.schedule.starts
        check_limit("age bands", len(np.setdiff1d(ages, starts)), "Ask for fewer ages.")
        nearest = starts[np.abs(starts - ages[:, None]).argmin(axis=1)]
        ages = np.where(same_age(nearest, ages), nearest, ages)
        last = np.inf if self.assumptions.closure == "open" else starts[-1]
        if (outside := (ages < starts[0]) | (ages > last)).any():
            raise ModelError(
                f"Age {ages[outside][0]:g} is outside the table, which runs from {starts[0]:g} to {starts[-1]:g}. "
                "Build the table with wider `ages`."
            )
        can_be_cut = self.assumptions.divisible or self.schedule.dynamics.kind == "jumps"
        if not can_be_cut and (between := ~np.isin(ages, starts)).any():
            raise ModelError(
                f"No step starts at age {ages[between][0]:g}, and only the exponential method can divide a step. "
                f"Use one of {listing(starts, most=6)}."
            )
        schedule = self.schedule.cut_at(ages)
        return schedule, np.searchsorted(schedule.starts, ages)

    def run(self, schedule: RateSchedule, kernel: Kernel, *arguments: Hashable) -> FloatArray:
        """`kernel(process, *arguments)`, which is [..., unit], as [draw, profile, ...] with members averaged."""
        key = (schedule.starts.tobytes(), kernel, arguments)
        if key not in self._results:
            if len(self._results) >= _REMEMBERED:
                del self._results[next(iter(self._results))]
            if schedule.people.among_survivors:
                self._results[key] = self._over_survivors(schedule, kernel, *arguments)
            else:
                ages = cast(BandNumbers, arguments[0]) if kernel in _LINEAR else ()
                self._results[key] = self._in_blocks(schedule, lambda process: kernel(process, *arguments), ages)
        return self._results[key]

    def _over_survivors(self, schedule: RateSchedule, kernel: Kernel, *arguments: Hashable) -> FloatArray:
        """Each member counts by its share times its chance of being among those whom the result describes."""

        def weighted(process: Process) -> FloatArray:
            values = kernel(process, *arguments)
            chances = chance_of_being_there(process, kernel, *arguments)[-values.shape[-4] :]
            return np.stack(np.broadcast_arrays(np.where(values >= ENDLESS, np.inf, values) * chances, chances))

        totals, chances = np.moveaxis(self._in_blocks(schedule, weighted), 2, 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(totals / chances)

    def estimated_cohort(self, schedule: RateSchedule, start: int) -> Cohort:
        """The course of those alive at the start of a band, in draw 0 and by profile, for the checks of a result."""

        def course(process: Process) -> FloatArray:
            return np.concatenate(process.cohort(start), axis=1)

        key = (schedule.starts.tobytes(), start)
        if key not in self._cohorts:
            if len(self._cohorts) >= _REMEMBERED:
                del self._cohorts[next(iter(self._cohorts))]
            with np.errstate(over="ignore", invalid="ignore"):
                both = by_profile(course, self.assumptions.process(schedule, slice(0, 1)), schedule, slice(0, 1))
            self._cohorts[key] = Cohort(*np.split(both[..., 0, :], [len(schedule.space.states)], axis=1))
        return self._cohorts[key]

    def over_draws(self, schedule: RateSchedule, kernel: Callable[[Process], FloatArray]) -> FloatArray:
        """As `run`, without remembering, for a kernel that needs all of a draw's units at once."""
        return self.with_draws(schedule, lambda process, _: kernel(process))

    def with_draws(self, schedule: RateSchedule, kernel: Callable[[Process, slice], FloatArray]) -> FloatArray:
        """The same, for a kernel that also reads something else of the draws that the process holds."""

        def averaged(process: Process, draws: slice) -> FloatArray:
            values = kernel(sped_up(process, schedule), draws)
            return average_members(values.reshape(*values.shape[:-1], draws.stop - draws.start, -1), schedule, draws)

        return self._collect(schedule, averaged)

    def _in_blocks(
        self, schedule: RateSchedule, kernel: Callable[[Process], FloatArray], linear_at: BandNumbers = ()
    ) -> FloatArray:
        def averaged(process: Process, draws: slice) -> FloatArray:
            return _as_results(by_profile(kernel, process, schedule, draws, linear_at))

        return self._collect(schedule, averaged)

    def _collect(self, schedule: RateSchedule, averaged: Callable[[Process, slice], FloatArray]) -> FloatArray:
        def evaluate(draws: slice) -> FloatArray:
            with np.errstate(over="ignore", invalid="ignore"):  # endless lives; the table reports them
                return averaged(self.assumptions.process(schedule, draws), draws)

        chunks = schedule.draw_chunks()
        first = evaluate(chunks[0])
        size = first[0].size * schedule.rule.n_draws
        check_limit("numbers in one array", size, "Ask for fewer ages or profiles at a time.")
        values = np.empty((schedule.rule.n_draws, *first.shape[1:]))
        values[chunks[0]] = first
        with progress("Life tables", len(chunks) - 1) as advance:
            for draws, result in zip(chunks[1:], on_threads(evaluate, chunks[1:], schedule.n_jobs), strict=True):
                values[draws] = result
                advance(1)
        return values


def average_members(values: FloatArray, schedule: RateSchedule, draws: slice) -> FloatArray:
    """[..., draw, unit] to [draw, profile, ...]."""
    values = values.reshape(*values.shape[:-1], -1, schedule.n_members)
    return _as_results(weighted_sum(values, schedule.member_shares(draws)))


def _as_results(values: FloatArray) -> FloatArray:
    """[..., draw, profile] to [draw, profile, ...], with endless years as infinite."""
    values = np.where(np.abs(values) >= ENDLESS, np.copysign(np.inf, values), values)
    return np.moveaxis(values, (-2, -1), (0, 1))
