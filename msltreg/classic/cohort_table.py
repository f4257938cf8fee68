"""What the tables that follow one cohort, and have no Markov step, share: their inputs by state, and their results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from msltreg._core.ages import as_ages, band_holding, same_age
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.columns import check_columns, numbers, respelled
from msltreg._core.errors import DataError, ModelError, listing
from msltreg._core.states import State, find_state
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.markov.process import MarkovProcess
from msltreg.lifetable.profiles import describe
from msltreg.lifetable.queries import Ages, looking_ahead, years_left
from msltreg.lifetable.results import ANY, Range, long_frame
from msltreg.lifetable.schedule import RateSchedule
from msltreg.lifetable.table import COHORT_SIZE
from msltreg.lifetable.view import TableView
from msltreg.rates.age_bands import run_of_bands
from msltreg.rates.rates import Rates

ByState: TypeAlias = pd.DataFrame | Mapping[State, float]


def markov_schedule(rates: Rates, method: str) -> RateSchedule:
    if not isinstance(rates, Rates):
        raise ModelError(f"{method} takes Rates, from fit.rates(...) or Rates.from_frame, not {type(rates).__name__}.")
    rates._schedule.dynamics.require(method)
    if rates._schedule.people.among_survivors:
        raise ModelError(f"{method} holds the standard population fixed. Leave out `standard`, or use life_table().")
    return rates._schedule


def read_by_state(given: ByState, column: str, states: Sequence[State], schedule: RateSchedule) -> FloatArray:
    """[state, band, profile], from a number for each state, or a frame that may also vary by age and profile."""
    is_by_state = isinstance(given, Mapping | pd.Series)
    frame = pd.DataFrame(list(given.items()), columns=["state", column]) if is_by_state else given
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"Give each state's {column} in a dictionary, or in a frame with 'state' and {column!r}.")
    frame = respelled(frame, ["state", "age", column, *schedule.profiles])
    by = [name for name in schedule.profiles if name in frame and name not in ("age", "state", column)]
    check_columns(frame, ["state", column, *by, *(["age"] if "age" in frame else [])])
    labels = {label: find_state(label, states) for label in frame["state"].unique()}
    ages = run_of_bands(frame, "age").starts if "age" in frame else np.zeros(len(frame))
    rows = frame[by].assign(state=frame["state"].map(labels), age=ages).astype(object)
    if rows.duplicated().any():
        raise DataError(
            f"There are several rows with the {column} for {describe(rows[rows.duplicated()].iloc[0].to_dict())}. "
            "Keep one, or build the rates with profiles that tell them apart."
        )
    profiles = schedule.profiles[by]
    wanted = long_frame(profiles, {"state": states, "age": _holding_ages(ages, schedule.starts, column)}, {})
    rows["value"] = numbers(frame, column, 1e12, "Look for a missing-value code such as -9.")
    found = wanted.astype(object).merge(rows, how="left", on=list(wanted))
    if (missing := found["value"].isna()).any():
        raise DataError(f"There is no {column} for {describe(wanted[missing].iloc[0].to_dict())}. Add it.")
    return np.moveaxis(np.array(found["value"], dtype=float).reshape(len(profiles), len(states), -1), 0, -1)


def _holding_ages(ages: FloatArray, starts: FloatArray, column: str) -> FloatArray:
    """For each band, the given age whose value holds there."""
    given = np.unique(ages)
    within = given[(given > starts[0]) & (given < starts[-1])]
    if given[0] > starts[0] or not np.isin(within, starts).all():
        raise DataError(
            f"The {column} is given at ages {listing(given, 6)}, but the bands start at {listing(starts, 6)}. Give it "
            "from the first band on, and only at ages where a band starts."
        )
    return given[band_holding(starts, given)]


def for_units(by_profile: FloatArray, schedule: RateSchedule, process: MarkovProcess) -> FloatArray:
    """[..., profile] to [..., unit] of a process, whose units run over draws, then profiles, then members."""
    return np.tile(np.repeat(by_profile, schedule.n_members, axis=-1), process.n_units // schedule.n_units)


def to_come(by_band: FloatArray) -> FloatArray:
    """[state, band, unit] summed from each band on."""
    return np.flip(np.flip(by_band, axis=1).cumsum(axis=1), axis=1)


def per_survivor(amounts: FloatArray, alive: FloatArray) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(amounts / alive.sum(axis=0))


def over_draws(evaluator: Evaluator, kernel: Callable[[MarkovProcess], dict[str, FloatArray]]) -> dict[str, FloatArray]:
    """A kernel's quantities, each [living state, age, unit] or [age, unit], as [draw, profile, living state, age]."""
    names: dict[str, None] = {}

    def stacked(process: object) -> FloatArray:
        quantities = kernel(cast(MarkovProcess, process))
        names.update(dict.fromkeys(quantities))
        return np.stack(np.broadcast_arrays(*quantities.values()))

    values = evaluator.over_draws(evaluator.schedule, stacked)
    return dict(zip(names, np.moveaxis(values, 2, 0), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class CohortTable(TableView):
    """Results have `LifeTable`'s columns. `initial` is `"all"`, because only the table's own cohort is followed."""

    _quantities: Mapping[str, FloatArray] = field(kw_only=True)  # at least l, T, e and imbalance

    def expectancy(self, age: Ages = None) -> pd.DataFrame:
        """Expected years in each state, and in total, at one age, several, or all that the table lists.

        Parameters
        ----------
        age : float or list of float, optional
            The age or ages from which people are followed. By default, every age that the table lists.

        Returns
        -------
        DataFrame
            The profile's columns, and then `age`, `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        bands = self._bands(age)
        years = self._with_total("e")[:, :, None, :, bands]
        query = self._reading("all")._checked(looking_ahead(self._evaluator, self._starts[bands], None))
        possible = Range(0.0, years_left(self._evaluator, query))
        return self._frame(years, possible, self._starts[bands], (*self._space.living, "total"), ["all"])

    def imbalance(self) -> pd.DataFrame:
        """How far the method's equations are from conserving people, in each band that they cross.

        It is the survivors at the band's end plus its deaths, over the survivors at its start, less 1. So 0.01 means
        that the equations make one person too many out of a hundred.

        Returns
        -------
        DataFrame
            The profile's columns, and then `age`, `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        excess = self._quantities["imbalance"][:, :, None, :1]
        crossed = ~np.isnan(excess[0]).all(axis=(0, 1, 2))
        return self._frame(excess[..., crossed], ANY, self._starts[crossed], ["total"], ["all"])

    def to_frame(self) -> pd.DataFrame:
        """List the classic columns of the life table for a cohort of 100,000, by age and state.

        Returns
        -------
        DataFrame
            The profile's columns, `age` and `state`, and then `l`, the survivors; `L`, the person-years; `T`, the years
            still to be lived; and `e`, the expectancy.
        """
        if self._output != "intervals":
            raise ModelError(f"to_frame() lists estimates only. Call it without {self._output}().")
        bands = self._bands(None)
        alive, to_live, expected = (self._with_total(name)[..., bands] for name in "lTe")
        lived = -np.diff(to_live, append=0)
        columns = {"l": alive * COHORT_SIZE, "L": lived * COHORT_SIZE, "T": to_live * COHORT_SIZE, "e": expected}
        estimates = {name: self._rule.estimate(self._contrasted(x)).swapaxes(1, 2) for name, x in columns.items()}
        return long_frame(self._profiles, {"age": self.ages, "state": (*self._space.living, "total")}, estimates)

    def __repr__(self) -> str:
        frame = self._headline(CohortTable.expectancy)
        headline = frame.to_string(index=False, float_format="{:.2f}".format, max_rows=60)
        return "\n".join(
            [f"{type(self).__name__}: {self._headline_words}", headline, *self.assumptions, self._imbalance_words]
        )

    @property
    def _imbalance_words(self) -> str:
        excess = np.nan_to_num(self._quantities["imbalance"][0, :, 0])
        profile, band = np.unravel_index(np.abs(excess).argmax(), excess.shape)
        size, age = excess[profile, band], self._starts[band]
        if abs(size) < 5e-5:
            return "The equations conserve people to within 0.01% in every band."
        return f"The equations do not conserve people: the largest imbalance is {size:+.2%}, from age {age:g}."

    @property
    def _starts(self) -> FloatArray:
        return self._evaluator.schedule.starts

    def _bands(self, age: Ages) -> IntArray:
        ages = self.ages if age is None else as_ages(age)
        bands = np.abs(self._starts - ages[:, None]).argmin(axis=1)
        if (between := ~same_age(self._starts[bands], ages)).any():
            raise ModelError(f"No band starts at age {ages[between][0]:g}. Use one of {listing(self._starts, most=6)}.")
        return np.asarray(bands)

    def _with_total(self, name: str) -> FloatArray:
        values = self._quantities[name]
        return np.concatenate([values, values.sum(axis=2, keepdims=True)], axis=2)
