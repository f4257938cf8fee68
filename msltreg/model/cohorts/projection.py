"""Numbers of people by year, age and state: the sum of the cohort tables of everyone in a population.

All the cohorts are taken through a year together, so each age and year's step is worked out once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import cast

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE, BandGrid, band_holding, same_age
from msltreg._core.arrays import FloatArray, IntArray, round_ages
from msltreg._core.by_age import ByAge, whole_year
from msltreg._core.errors import DataError, ModelError, listing, warn
from msltreg._core.limits import check_limit
from msltreg._core.matrices import product
from msltreg._core.notes import Note
from msltreg.inference.parallel import on_threads
from msltreg.lifetable.blocks import sped_up
from msltreg.lifetable.markov.process import MarkovProcess
from msltreg.lifetable.options import assume
from msltreg.lifetable.profiles import distinct_profiles, labelled
from msltreg.lifetable.results import NOT_NEGATIVE, interval_note, result_frame
from msltreg.lifetable.schedule import RateSchedule
from msltreg.model.cohorts.population import Arrivals
from msltreg.model.fitted import FittedModel
from msltreg.model.predict import dynamics_of, schedule_of
from msltreg.model.solve import ImputationFit
from msltreg.model.standardisation.others import OtherCovariates, variables_of

_OPEN_AGE = 110  # people stay at this age, and keep its rates
_MOST_YEARS = 500
_MOST_LATTICES = 12
_MOST_UNOBSERVED = 0.10
_MOST_UNDER_A_CAVEAT = 0.05


@dataclass(frozen=True, eq=False)
class Calendar:
    """The years that results list, and the steps by which they are reached."""

    listed: FloatArray
    stride: int  # the years in a step
    until: int | None

    @classmethod
    def of(cls, years: Sequence[int] | range, until: int | None, fitted: FittedModel) -> "Calendar":
        given = list(islice(years, _MOST_YEARS + 2)) if np.iterable(years) and not isinstance(years, str) else []
        if not given:
            raise ModelError(f"`years` are the calendar years to list, such as range(2020, 2051), not {years!r:.60}.")
        listed = np.array([whole_year("Each of `years`", year) for year in given], dtype=float)
        if (np.diff(listed) <= 0).any() or np.ptp(listed) > _MOST_YEARS:
            raise ModelError(f"`years` must rise, over {_MOST_YEARS} years at most, as range(2020, 2051) does.")
        if until is not None and "period" not in variables_of(fitted):
            raise ModelError("`until` holds the trend over `period`, and no formula has one. Leave it out.")
        step = fitted.step or 1.0
        stride = max(1, round(step))
        if not same_age(round(stride / step) * step, stride) or ((listed - listed[0]) % stride).any():
            raise ModelError(
                f"The model moves in {step:.4g}-year steps, which do not reach each of `years` from {listed[0]:g}. "
                "List years that are whole steps apart, with a step that is whole years or divides a year."
            )
        return cls(listed, stride, None if until is None else whole_year("`until`", until))

    @property
    def dates(self) -> FloatArray:
        return np.arange(self.listed[0], self.listed[-1] + 1, self.stride)

    @property
    def periods(self) -> FloatArray:
        """The year whose rates hold in each step."""
        return np.minimum(self.dates[: max(1, len(self.dates) - 1)], np.inf if self.until is None else self.until)


@dataclass(frozen=True, eq=False)
class _Lattice:
    """The people whose ages are whole steps apart, with their rates in every year."""

    arrivals: Arrivals
    calendar: Calendar
    ages: FloatArray  # the last is open
    schedule: RateSchedule  # its profiles run over periods, and within them over sets of covariates
    profile: IntArray  # [step, kind]

    @classmethod
    def of(cls, imputations: Sequence[ImputationFit], arrivals: Arrivals, calendar: Calendar) -> "_Lattice":
        reached = (arrivals.age + calendar.listed[-1] - arrivals.year).max()
        oldest = max(arrivals.age.max(), min(reached, _OPEN_AGE + calendar.stride - 2 * SAME_AGE))
        ages = round_ages(np.arange(arrivals.age.min(), oldest + calendar.stride + SAME_AGE, calendar.stride))
        used = variables_of(imputations[0].fitted)
        profiles, own = distinct_profiles(arrivals.kinds, [name for name in used if name != "period"])
        periods, period = np.unique(calendar.periods * ("period" in used), return_inverse=True)
        profile = period[:, None] * len(profiles) + own
        if "period" in used:  # as paths, which are warned of only where they go far beyond the data
            years = pd.DataFrame({"period": [ByAge((0.0,), (year,)) for year in periods.tolist()]})
            check_limit("profiles", len(years) * len(profiles), "Group the population's continuous covariates.")
            profiles = years.merge(profiles, how="cross")
        return cls(arrivals, calendar, ages[:-1], schedule_of(imputations, profiles, ages, OtherCovariates()), profile)

    def _survival(self, draws: slice) -> FloatArray:
        """[from, to, age, draw, profile] over one step, through however many bands it holds."""
        schedule = self.schedule
        process = cast(MarkovProcess, sped_up(assume(schedule, closure="truncate").process(schedule, draws), schedule))
        by_band = process.step(process.band_rates(slice(-1))).survive
        edges = np.searchsorted(schedule.starts, schedule.shown)
        survive = by_band if len(edges) == len(schedule.starts) else by_band[:, :, edges[:-1]]
        for later in range(1, np.diff(edges).max()):
            ages = np.flatnonzero(np.diff(edges) > later)
            survive[:, :, ages] = product(survive[:, :, ages], by_band[:, :, edges[ages] + later])
        return survive.reshape(*survive.shape[:3], draws.stop - draws.start, -1)

    def follow(self, draws: slice, group: FloatArray) -> FloatArray:
        """[listed year, living state, age, draw, group]. `group` is [kind, group]."""
        arrivals, survive = self.arrivals, self._survival(draws)
        age = band_holding(arrivals.age + SAME_AGE, self.ages)
        people = np.zeros((*survive.shape[1:4], len(arrivals.kinds)))
        listed = []
        for step, year in enumerate(self.calendar.dates):
            if step:
                survivors = product(people[None], survive[..., self.profile[step - 1]])[0]
                people = np.zeros_like(survivors)
                people[:, 1:] = survivors[:, :-1]
                people[:, -1] += survivors[:, -1]
            joining, now = np.zeros_like(people[:, :, 0]), arrivals.year == year
            np.add.at(joining, (arrivals.state[now], age[now], arrivals.kind[now]), arrivals.people[now])
            people += joining[:, :, None]
            if year in self.calendar.listed:
                listed.append(np.tensordot(people, group, axes=1))
        return np.stack(listed)

    def doubts(self) -> list[str]:
        """Warnings of the ages and years at which much of the projected time has little support in the data."""
        schedule = self.schedule
        people = self.follow(slice(0, 1), np.ones((len(self.arrivals.kinds), 1))).sum(axis=(0, 3, 4))
        shares = people / max(people.sum(), 1e-300)
        ends = self.ages + self.calendar.stride
        doubts = [
            message
            for message, origin, first, last in schedule.provenance.caveats
            if shares[schedule.space.index(origin), (ends > first) & (self.ages < last)].sum() > _MOST_UNDER_A_CAVEAT
        ]
        observed = cast(FloatArray, schedule.provenance.observed_ages)
        if (share := shares[(ends < observed[:, :1]) | (self.ages > observed[:, 1:])].sum()) > _MOST_UNOBSERVED:
            doubts.append(
                Note(
                    "extrapolated_projection",
                    "{share:.0%} of the projected people are outside the ages at which their state was observed, "
                    "within {youngest:.0f} to {oldest:.0f}, so their rates are extrapolated. Keep the population and "
                    "the years to what the data cover.",
                    share=share,
                    youngest=observed.min(),
                    oldest=observed.max(),
                )
            )
        return doubts


def projection(
    imputations: Sequence[ImputationFit],
    population: pd.DataFrame,
    entrants: pd.DataFrame | None,
    calendar: Calendar,
    by: list[str],
    bands: float | Sequence[float] | None,
    level: float,
    n_jobs: int,
) -> pd.DataFrame:
    """The frame that `Fit.project` returns."""
    fitted = imputations[0].fitted
    columns = [name for name in dict.fromkeys(by) if name != "age"]
    _check(fitted, by, bands)
    needed = list(dict.fromkeys([*columns, *(name for name in variables_of(fitted) if name != "period")]))
    arrivals = Arrivals.of(population, entrants, fitted.space, needed, calendar.dates)
    lattices = [_Lattice.of(imputations, part, calendar) for part in _by_lattice(arrivals, calendar.stride)]
    schedule = lattices[0].schedule
    schedule.rule.check_reach(level)
    for message in dict.fromkeys(message for lattice in lattices for message in lattice.doubts()):
        warn(message)
    groups, group = distinct_profiles(arrivals.kinds, columns)
    ages = _age_groups(np.unique(np.concatenate([lattice.ages for lattice in lattices])), "age" in by, bands)
    shape = (schedule.rule.n_draws, len(groups), len(calendar.listed), len(ages), len(fitted.space.living) + 1)
    check_limit("numbers in one array", 3.0 * np.prod(shape), "List fewer years, or group the ages with `bands`.")
    values = np.zeros(shape)
    for lattice in lattices:
        _add(values[..., :-1], lattice, group, ages, n_jobs)
    values[..., -1] = values.sum(axis=-1)
    axes = {"year": calendar.listed.astype(int), "age": ages, "state": (*fitted.space.living, "total")}
    frame = result_frame(values, labelled(groups), axes, schedule.rule, level, possible=NOT_NEGATIVE)
    frame = frame if "age" in by else frame.drop(columns="age")
    frame.attrs["assumptions"] = _assumptions(lattices, entrants is not None, level)
    return frame


def _check(fitted: FittedModel, by: list[str], bands: float | Sequence[float] | None) -> None:
    dynamics_of(fitted).require("projection")
    if taken := [name for name in variables_of(fitted) if name in ("year", "state", "people")]:
        raise ModelError(
            f"The covariate {listing(taken)} has the name of one of a projection's own columns. Rename it and fit "
            "again. For calendar time that runs forward, use `period`."
        )
    if "total" in fitted.space.living:
        raise ModelError("Results use 'total' for the sum over states. Rename the state 'total'.")
    if taken := [name for name in by if name in ("year", "period", "state", "people")]:
        raise ModelError(f"A projection always lists people by year and state. Leave {listing(taken)} out of `by`.")
    if bands is not None and "age" not in by:
        raise ModelError("`bands` groups the ages, so `by` must include 'age'.")


def _by_lattice(arrivals: Arrivals, stride: int) -> list[Arrivals]:
    offsets, lattice = np.unique(np.round(arrivals.age % stride, 6) % stride, return_inverse=True)
    if len(offsets) > _MOST_LATTICES:
        raise DataError(
            f"The ages have {len(offsets):,} different fractions of a year. Group them by year of age, as with "
            "floor(age) + 0.5."
        )
    return [arrivals.take(np.flatnonzero(lattice == number)) for number in range(len(offsets))]


def _age_groups(ages: FloatArray, by_age: bool, bands: float | Sequence[float] | None) -> FloatArray:
    """The first age of each group. The last is open."""
    if bands is None:
        return ages if by_age else ages[:1]
    grid = BandGrid.of(bands)
    if not grid.bounded:
        return grid.covering(ages[0], ages[-1])[:-1]
    if grid.listed[0] > ages[0]:
        raise ModelError(f"`bands` start at {grid.listed[0]:g}, but some people are {ages[0]:g}. Add a group for them.")
    return grid.listed


def _add(values: FloatArray, lattice: _Lattice, group: IntArray, ages: FloatArray, n_jobs: int) -> None:
    """Add a lattice's people to `values`, which is [draw, group, year, age group, living state]."""
    in_group = np.eye(values.shape[1])[group]
    age_groups, firsts = np.unique(band_holding(lattice.ages, ages), return_index=True)

    def counted(draws: slice) -> FloatArray:
        return np.add.reduceat(lattice.follow(draws, in_group), firsts, axis=2).transpose(3, 4, 0, 2, 1)

    chunks = lattice.schedule.draw_chunks()
    for draws, people in zip(chunks, on_threads(counted, chunks, n_jobs), strict=True):
        values[draws, :, :, age_groups] += people


def _assumptions(lattices: list[_Lattice], has_entrants: bool, level: float) -> tuple[str, ...]:
    schedule, first = lattices[0].schedule, lattices[0].calendar.listed[0]
    words = [
        Note(
            "projection_dates",
            "Numbers are for 1 January. People have exactly their given age on that day, starting in {year:g}.",
            year=fact.setting(first),
        ),
        Note(
            "projection_entrants",
            "{who} joins or migrates.",
            who="Apart from the entrants, nobody" if has_entrants else "Nobody",
        ),
        *(() if "period" in schedule.profiles else [Note("no_trend", "The rates are the same in every year.")]),
        *schedule.provenance.notes,
    ]
    if (oldest := min(lattice.ages[-1] for lattice in lattices)) >= _OPEN_AGE:
        words.append(
            Note(
                "projection_open_age",
                "Those who reach {age:g} stay at that age, and keep its rates.",
                age=fact.setting(oldest),
            )
        )
    if schedule.rule.has_intervals:
        known = " They are for the expected numbers, and take the population as known."
        words.append(interval_note(schedule.rule, level, known))
    return tuple(words)
