"""The life table and its indicators, as users call them."""

from collections.abc import Hashable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from msltreg.arrays import FloatArray
from msltreg.errors import ModelError, check_choice, check_number
from msltreg.lifetable import indicators
from msltreg.lifetable.decomposition import gap_by_component
from msltreg.lifetable.evaluation import Kernel
from msltreg.lifetable.frames import long_frame
from msltreg.lifetable.profiles import Contrast
from msltreg.lifetable.queries import Ages, Query, following, looking_ahead, one_age, state_values, windows
from msltreg.lifetable.view import TableView
from msltreg.states import State, arrow

COHORT_SIZE = 100_000


class LifeTable(TableView):
    """A multistate life table for each profile, made by `Fit.life_table` or `Rates.life_table`.

    Every indicator returns one long frame: the profile's columns, then `age, initial, state, estimate, se, lower,
    upper`. `initial` is the state at that age, or `"all"` for the table's own cohort as it is at that age. Without
    draws, the last three columns are NaN.

    Where a method takes `age`, it may be one age, several, or None for all that the table lists. `until` is the age at
    which counting stops. With the exponential step, both may fall anywhere within the table.
    """

    def expectancy(
        self,
        age: Ages = None,
        *,
        until: float | None = None,
        values: Mapping[State, float] | None = None,
        discount: float = 0,
    ) -> pd.DataFrame:
        """Expected years in each state, and in total.

        Args:
            age: The age or ages from which years are counted.
            until: The age at which counting stops.
            values: The worth of a year in each living state, such as a utility or a cost.
            discount: A force of interest a year. For a yearly rate of 3%, give `log(1.03)`.
        """
        query = looking_ahead(self._evaluator, age, until)
        worth = state_values(self._space, values)[:, None]
        years = np.where(worth == 0, 0, self._years(query, discount)) * worth
        return self._frame(_with_total(years), query.ages, self._living_and_total)

    def share(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The share of the remaining years that is lived in each state, from 0 to 1."""
        query = looking_ahead(self._evaluator, age, until)
        years = _with_total(self._years(query, 0))
        return self._frame(_ratio(years, years[..., -1:, :]), query.ages, self._living_and_total)

    def years_sd(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The standard deviation, between people, of the remaining years in each state and of their total."""
        query = looking_ahead(self._evaluator, age, until)
        mean, square = np.moveaxis(self._run(query, indicators.years_moments), 2, 0)
        with np.errstate(invalid="ignore"):
            return self._frame(np.sqrt(np.maximum(square - mean**2, 0)), query.ages, self._living_and_total)

    def occupancy(self, start: float | None = None, *, at: Ages = None) -> pd.DataFrame:
        """The probability of each state at later ages, given the state `initial` at `start`.

        Args:
            start: The age from which people are followed; by default the table's first.
            at: The ages to list. One age gives the transition matrix from `start` to it.
        """
        query = following(self._evaluator, start, at)
        return self._frame(self._run(query, indicators.occupancy), query.ages, self._space.states)

    def unbroken_stay(self, start: float | None = None, *, at: Ages = None) -> pd.DataFrame:
        """The probability of having stayed in a state without a break since `start`. Arguments are `occupancy`'s."""
        query = following(self._evaluator, start, at)
        return self._frame(self._run(query, indicators.unbroken_stay), query.ages, self._living_and_total)

    def person_years(self, start: float | None = None) -> pd.DataFrame:
        """Years lived in each state from each listed age to the next, per person alive at `start`.

        They add up over ages to the expectancy at `start`. On a contrast they show at which ages a gap arises.
        """
        query = following(self._evaluator, start)
        return self._frame(self._run(query, indicators.person_years), query.ages, self._living_and_total)

    def prevalence(self, *, kind: str = "point") -> pd.DataFrame:
        """The prevalence of each state that the rates imply among the cohort's survivors.

        Args:
            kind: `"point"` at each age, or `"duration"`: the share of the years lived until the next listed age.
        """
        check_choice("kind", kind, ["point", "duration"])
        query = looking_ahead(self._evaluator, None, None)
        kernel = indicators.point_prevalence if kind == "point" else indicators.duration_prevalence
        values = self._evaluator.run(query.schedule, kernel, query.bands)
        return self._frame(values, query.ages, self._space.living, ["all"])

    def lifetime_risk(self, state: State, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The chance of entering `state` at least once after `age`.

        Only entries count: those already in the state must leave it and come back, in the row `"all"` too. The risk
        that papers usually report is the row of those who are free of the disease.
        """
        query, target = looking_ahead(self._evaluator, age, until), self._space.index(state)
        return self._frame(self._run(query, indicators.first_entry_risk, target), query.ages, [self.states[target]])

    def onset_age(self, state: State, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The mean age at first entering `state` after `age`, among those who do. NaN where nobody does."""
        query, target = looking_ahead(self._evaluator, age, until), self._space.index(state)
        onset = _quotient(self._run(query, indicators.first_entry_age, target))
        return self._frame(onset, query.ages, [self.states[target]])

    def episodes(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The expected number of entries into each living state. The stay under way at `age` is not an entry."""
        query = looking_ahead(self._evaluator, age, until)
        return self._frame(_with_total(self._run(query, indicators.entries)), query.ages, self._living_and_total)

    def episode_length(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The mean length of a stay in years: years in the state over stays, counting the one under way at `age`."""
        query = looking_ahead(self._evaluator, age, until)
        return self._frame(_quotient(self._run(query, indicators.stay_length)), query.ages, self._space.living)

    def transitions(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The expected number of each move. `state` names the move, as in `"healthy -> ill"`."""
        query = looking_ahead(self._evaluator, age, until)
        return self._frame(self._run(query, indicators.moves), query.ages, list(map(arrow, self._space.transitions)))

    def mean_wait(self, age: Ages = None, *, within: float = 1) -> pd.DataFrame:
        """The mean years until leaving a state, among those who leave it `within` years of `age` (Chiang's a)."""
        query, pairs = windows(self._evaluator, age, within)
        wait = _quotient(self._evaluator.run(query.schedule, indicators.leavers_wait, pairs))
        return self._frame(wait, query.ages, self._living_and_total)

    def decompose(
        self,
        reference: Mapping[str, Any],
        age: float,
        *,
        bands: float | Sequence[float] | None = None,
        until: float | None = None,
        values: Mapping[State, float] | None = None,
        discount: float = 0,
    ) -> pd.DataFrame:
        """The gap `contrast(reference).expectancy(age, ...)`, divided among transitions, ages and the starting mix.

        Args:
            reference: As in `contrast`.
            age: The age of the expectancy.
            bands: A width in years, or the ages at which age groups start. By default all ages form one group.
            until: As in `expectancy`.
            values: As in `expectancy`.
            discount: As in `expectancy`.

        Returns:
            The usual frame with two more columns: `band`, the age group's first age, and `component`, which is a
            transition, `"starting mix"` or their `"total"`. Transitions and mix add up over the groups to the gap.
        """
        if self._contrasts:
            raise ModelError("decompose() takes its own contrast. Call it on the table, not on a contrast of it.")
        if self._output == "simultaneous":
            raise ModelError(
                "decompose() is for one age, so it has no simultaneous bands. Call it on the table itself."
            )
        check_number("discount", discount)
        contrast = Contrast.among(self._profiles, reference)
        parts, groups = gap_by_component(self._evaluator, contrast, one_age(age, "age"), bands, until, discount)
        parts = parts * state_values(self._space, values)[:, None, None]
        parts = _with_total(np.concatenate([parts, parts.sum(axis=3, keepdims=True)], axis=3))
        axes = {
            "age": groups[:1],
            "initial": (*self._space.living, "all"),
            "state": self._living_and_total,
            "band": groups,
            "component": (*map(arrow, self._space.transitions), "starting mix", "total"),
        }
        return self._result(parts.swapaxes(-1, -2)[:, :, None], self._profiles.iloc[contrast.compared], axes)

    def to_frame(self, *, by_initial: bool = False) -> pd.DataFrame:
        """The classic table of a cohort of 100,000, by age and state.

        Args:
            by_initial: Also follow 100,000 people from each state at the first age, named in a column `initial`.

        Returns:
            `l`, survivors; `d`, deaths from the state, and `L`, years lived, both until the next listed age; `T`, years
            still to be lived; and `e`, which is `T` over all survivors. These are estimates only. When
            standardised, each column is a mean over the standard population, so `e` matches `expectancy` and not `T /
            l`.
        """
        if self._output != "intervals":
            raise ModelError(f"to_frame() lists estimates only. Call it without {self._output}().")
        query = looking_ahead(self._evaluator, None, None)
        draws = self._evaluator.run(query.schedule, indicators.classic_columns, query.bands)
        scale = np.array([*[COHORT_SIZE] * 4, 1]).reshape(-1, 1, 1, 1)
        table = np.moveaxis(self._rule.estimate(self._contrasted(draws * scale)), (1, -1), (0, 2))
        axes = {"age": query.ages, "initial": (*self._space.living, "all"), "state": self._living_and_total}
        frame = long_frame(self._profiles, axes, dict(zip("ldLTe", table, strict=True)))
        return frame if by_initial else frame[frame["initial"] == "all"].drop(columns="initial").reset_index(drop=True)

    def __repr__(self) -> str:
        headline = self._headline().to_string(index=False, float_format="{:.2f}".format, max_rows=60)
        return "\n".join(["LifeTable: expected years", headline, *self.assumptions])

    def _repr_html_(self) -> str:
        headline = self._headline().to_html(index=False, float_format="{:.2f}".format, max_rows=60)
        return f"<p><strong>Expected years</strong></p>{headline}<p>{escape(' '.join(self.assumptions))}</p>"

    def _headline(self) -> pd.DataFrame:
        frame = self.expectancy(self.ages[0])
        return frame[frame["initial"] == "all"].drop(columns="initial").dropna(axis="columns", how="all")

    @property
    def _living_and_total(self) -> tuple[State, ...]:
        return (*self._space.living, "total")

    def _run(self, query: Query, kernel: Kernel, *arguments: Hashable) -> FloatArray:
        return self._evaluator.run(query.schedule, kernel, query.bands, query.bound, *arguments)

    def _years(self, query: Query, discount: float) -> FloatArray:
        check_number("discount", discount)
        return self._run(query, indicators.years, float(discount))


def _with_total(values: FloatArray) -> FloatArray:
    return np.concatenate([values, values.sum(axis=-2, keepdims=True)], axis=-2)


def _ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return numerator / denominator


def _quotient(pair: FloatArray) -> FloatArray:
    return _ratio(pair[:, :, 0], pair[:, :, 1])
