"""Means and shares of the covariates, over people and by age, which a fit keeps for `others="mean"`."""

import numpy as np
import pandas as pd

from msltreg.arrays import FloatArray, IntArray
from msltreg.data.records import Records, Spells, Tallies, Visits
from msltreg.data.splitting import band_of
from msltreg.data.values import is_categorical, plain
from msltreg.hazards.cells import births, calendar_year
from msltreg.hazards.targets import Covariate
from msltreg.model.problem import Problem


def describe_covariates(problem: Problem, factors: set[str]) -> dict[str, Covariate]:
    """`factors` are numeric columns that a formula declares categorical, as C(group) does."""
    records, weights = problem.setting.records, problem.setting.weights
    rows, start, stop, density = _periods(records)
    years = _YearsByAge(start, stop, density * weights[rows])
    first, first_weights = problem.entries()
    if isinstance(records, Tallies):  # no people, so person-years stand in for them
        first_weights = records.person_years[first]
    described = {}
    for name in problem.covariates:
        column = records.covariates[name]
        levels, code = _levels(column, name in factors)
        extremes = None if is_categorical(column) else (float(column.min()), float(column.max()))
        amount, size = (column.to_numpy(), 1) if levels is None else (np.ones(len(code)), len(levels))
        typical = np.bincount(code[first], amount[first] * first_weights, minlength=size) / first_weights.sum()
        by_age = years.means(code[rows], amount[rows], size)
        described[name] = Covariate(levels, extremes is not None, extremes, typical, years.ages, by_age)
    if any("period" in family._variables for family in problem.setting.families.values()):
        calendar = [calendar_year(births(records)[rows], age) for age in (start, stop)]
        extremes, nothing = (float(calendar[0].min()), float(calendar[1].max())), np.zeros(0)
        described["period"] = Covariate(None, True, extremes, nothing, nothing, nothing)  # profiles always give it
    return described


def observed_ages(problem: Problem) -> FloatArray:
    """[living state, youngest and oldest]: the ages followed in each state, or all ages for an empty one."""
    records = problem.setting.records
    rows, start, stop, _ = _periods(records)
    assert isinstance(records, Spells | Tallies | Visits)
    state = (records.state if isinstance(records, Visits) else records.origin)[rows]
    seen = [own if (own := state == number).any() else slice(None) for number in range(len(records.living))]
    return np.array([[start[own].min(), stop[own].max()] for own in seen])


def _levels(column: pd.Series, is_factor: bool) -> tuple[tuple[object, ...] | None, IntArray]:
    """A number with only two values is a factor too: nobody has its mean."""
    if not is_categorical(column) and not is_factor:
        values = column.to_numpy()
        if ((values > values.min()) & (values < values.max())).any():
            return None, np.zeros(len(column), dtype=np.intp)
    code, levels = pd.factorize(column, sort=True)
    return tuple(map(plain, levels)), code


def _periods(records: Records) -> tuple[IntArray, FloatArray, FloatArray, FloatArray]:
    """The rows that cover time, their ages, and how many people each stands for."""
    if isinstance(records, Visits):
        rows = np.flatnonzero(np.diff(records.person) == 0)
        return rows, records.age[rows], records.age[rows + 1], np.ones(len(rows))
    assert isinstance(records, Spells | Tallies)
    rows = np.arange(len(records.start))
    people = (
        records.person_years / (records.stop - records.start) if isinstance(records, Tallies) else np.ones(len(rows))
    )
    return rows, records.start, records.stop, people


class _YearsByAge:
    """Totals over the years lived in each one-year band, without splitting: a start adds and a stop subtracts."""

    def __init__(self, start: FloatArray, stop: FloatArray, weights: FloatArray) -> None:
        edges = np.arange(np.floor(start.min()), np.floor(stop.max()) + 2)
        bands = [band_of(age, edges, "left") for age in (start, stop)]
        self.ends = [(band, age - edges[band]) for band, age in zip(bands, (start, stop), strict=True)]
        self.weights, self.n_bands = weights, len(edges) - 1
        total = self._totals(np.zeros(len(start), dtype=np.intp), weights, 1)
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
