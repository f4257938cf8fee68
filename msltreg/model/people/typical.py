"""What a fit remembers of its people: the covariates' means and shares, the ages followed, and the first state."""

from dataclasses import replace

import numpy as np
import pandas as pd

from msltreg._core.ages import band_of
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.life_course import LifeCourse
from msltreg._core.states import State
from msltreg._core.values import is_categorical, plain
from msltreg.families.base import ModelData
from msltreg.families.by_group import groups_of
from msltreg.families.exposure import births, calendar_year
from msltreg.formula.prediction_rows import CovariateSummary, Groups
from msltreg.model.people.study_population import StudyPopulation
from msltreg.model.setup import PreparedModel

_FEW_YEARS = 20  # person-years
_THIN_YEARS = 5  # the years of age that those few may add to the range
_LONGEST_THIN_STRETCH = 120


def describe_covariates(prepared: PreparedModel, factors: set[str]) -> dict[str, CovariateSummary]:
    """`factors` are numeric columns that a formula declares categorical, as C(group) does."""
    population = prepared.population
    records = population.records
    rows, weights = population.entries()
    at_entry = population.covariates(rows, weights)
    all_years = _YearsByAge(population, np.ones(len(records.person), dtype=bool))
    described = {}
    for name in at_entry:
        column = records.covariates[name]
        levels = _levels(column, name in factors)
        extremes = None if is_categorical(column) else (float(column.min()), float(column.max()))
        code, amount, size = _coded(at_entry[name], levels)
        typical = np.bincount(code, amount * weights, minlength=size) / weights.sum()
        known = ~population.unknown[name]
        years = all_years if known.all() else _YearsByAge(population, known)
        by_age = years.means(*_coded(column.iloc[years.rows], levels))
        described[name] = CovariateSummary(levels, extremes is not None, extremes, typical, years.ages, by_age)
    if any("period" in family._variables for family in prepared.model_data.families.values()):
        periods = records.periods
        calendar = [calendar_year(births(records)[periods.row], age) for age in (periods.start, periods.stop)]
        extremes = float(calendar[0].min()), float(calendar[1].max())
        nothing = np.zeros(0)  # profiles always give the period, so it needs no typical value
        described["period"] = CovariateSummary(None, True, extremes, nothing, nothing, nothing)
    return described


def commonest_first_state(prepared: PreparedModel) -> State:
    """The state in which most of the population starts, or for counts has most of its years; of two, the earlier."""
    records = prepared.population.records
    rows, weights = prepared.population.entries()
    is_living = records.is_living[rows]
    totals = np.bincount(records.occupied[rows[is_living]], weights[is_living]).astype(float)
    course = LifeCourse.in_data(prepared.model_data.space, prepared.summary.years, prepared.summary.moves)
    return course.commonest(records.living, totals)


def observed_ages(model_data: ModelData) -> FloatArray:
    """[living state, youngest and oldest]: the ages followed in each state, or all ages for an empty one.

    A few stray people say little about the rates at their age, so each end of the range leaves out a few person-years.
    """
    periods = model_data.records.periods
    ranges = []
    counts = (model_data.weights > 0)[periods.row]
    for number, state in enumerate(model_data.records.living):
        exits = [transition for transition in model_data.families if transition[0] == state]
        used = counts & (periods.origin == number) & model_data.counted(*exits)[periods.row]
        used = used if used.any() else counts
        start, stop = periods.start[used], periods.stop[used]
        people = periods.years[used] / (stop - start)
        ranges.append([-_oldest(-stop, -start, people), _oldest(start, stop, people)])
    return np.array(ranges)


def observed_ages_by_group(model_data: ModelData) -> tuple[Groups, FloatArray] | None:
    """Where groups are fitted separately: they, and [group, living state, youngest and oldest]."""
    if not model_data.by:
        return None
    groups, group = groups_of(model_data)
    each = [replace(model_data, weights=model_data.weights * (group == number)) for number in range(len(groups.levels))]
    return groups, np.array(list(map(observed_ages, each)))


def _oldest(start: FloatArray, stop: FloatArray, people: FloatArray) -> float:
    """The oldest age followed; or if only a few person-years lie beyond some gap or thin stretch, the age before it."""
    ages = np.floor(stop.max()) - np.arange(min(_LONGEST_THIN_STRETCH, np.ceil(stop.max() - start.min())))
    few = min(_FEW_YEARS, people @ (stop - start) / 100)
    for age in ages:
        older = stop > age
        if people[older] @ (stop[older] - np.maximum(start[older], age)) > few:
            return float(min(stop[start <= age + 1].max(), age + _THIN_YEARS))
    return float(stop.max())


def _levels(column: pd.Series, is_factor: bool) -> tuple[object, ...] | None:
    """A number with only two values is a factor too: nobody has its mean."""
    if not is_categorical(column) and not is_factor and column.between(*column.agg(["min", "max"]), "neither").any():
        return None
    return tuple(map(plain, pd.factorize(column, sort=True)[1]))


def _coded(column: pd.Series, levels: tuple[object, ...] | None) -> tuple[IntArray, FloatArray, int]:
    """What to add up, and under which of how many headings: the values, or a 1 under each row's level."""
    if levels is None:
        return np.zeros(len(column), dtype=np.intp), column.to_numpy(), 1
    code, distinct = pd.factorize(column)
    return np.array([levels.index(plain(level)) for level in distinct])[code], np.ones(len(column)), len(levels)


class _YearsByAge:
    """Totals over the years lived in each one-year band, without splitting: a start adds and a stop subtracts."""

    def __init__(self, population: StudyPopulation, known: BoolArray) -> None:
        """Over the years of the rows marked as `known`, or if they have none, over all."""
        periods = population.records.periods
        kept = known[periods.row] if known[periods.row].any() else slice(None)
        self.rows, start, stop = periods.row[kept], periods.start[kept], periods.stop[kept]
        self.weights = population.weights[self.rows] * population.records.person_years[kept] / (stop - start)
        edges = np.arange(np.floor(start.min()), np.floor(stop.max()) + 2)
        bands = [band_of(age, edges, "left") for age in (start, stop)]
        self.ends = [(band, age - edges[band]) for band, age in zip(bands, (start, stop), strict=True)]
        self.n_bands = len(edges) - 1
        total = self._totals(np.zeros(len(start), dtype=np.intp), self.weights, 1)
        self.lived = total[:, 0] > 1e-9 * total.max()
        self.ages, self.total = edges[:-1][self.lived], total[self.lived]

    def _totals(self, code: IntArray, amount: FloatArray, size: int) -> FloatArray:
        totals = np.zeros((self.n_bands, size))
        for sign, (band, into) in zip((1, -1), self.ends, strict=True):
            whole, early = (
                np.bincount(band * size + code, x, totals.size).reshape(totals.shape) for x in (amount, amount * into)
            )
            totals += sign * (whole.cumsum(axis=0) - early)
        return totals

    def means(self, code: IntArray, amount: FloatArray, size: int) -> FloatArray:
        return np.asarray(self._totals(code, amount * self.weights, size)[self.lived] / self.total)
