"""The life table and its indicators, as users call them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from html import escape
from typing import Any, Self

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.columns import one_state
from msltreg._core.errors import ModelError, check_choice, check_flag, check_number
from msltreg._core.states import State, arrow, find_state
from msltreg.lifetable import indicators
from msltreg.lifetable import results as ranges
from msltreg.lifetable.checks.finer_table import Counted, check_hidden_moves, check_wide_bands
from msltreg.lifetable.checks.table import check_closure
from msltreg.lifetable.decomposition import gap_by_component
from msltreg.lifetable.evaluation import Evaluator, Kernel
from msltreg.lifetable.markov.steps import annuity
from msltreg.lifetable.profiles import Contrast
from msltreg.lifetable.queries import Ages, Query, following, looking_ahead, one_age, state_values, windows, years_left
from msltreg.lifetable.results import SHARE, Range, long_frame
from msltreg.lifetable.view import TableDescription, TableView

COHORT_SIZE = 100_000


class LifeTable(TableView):
    """A multistate life table for each profile, made by `Fit.life_table` or `Rates.life_table`.

    Every indicator returns one long frame: the profile's columns, then `age, initial, state, estimate, se, lower,
    upper`. `initial` is the state at that age, or `"all"` for the table's own cohort as it is at that age. Without
    draws, the last three columns are NaN.

    Where a method takes `age`, it may be one age, several, or None for all that the table lists. `until` is the age at
    which counting stops. With the exponential step, both may fall anywhere within the table. A warning says
    when results at the ages asked for rest on ages that the data do not support.
    """

    @property
    def living(self) -> tuple[State, ...]:
        """The states in which years are lived."""
        return self._space.living

    @property
    def description(self) -> TableDescription:
        """The table's closure, confidence level, contrasts and the like, for captions of your own."""
        return TableDescription(
            transitions=self._space.transitions,
            built_from=self._evaluator.schedule.kind,
            cohort=self._evaluator.assumptions.words[0],
            closure=self._evaluator.assumptions.closure,
            has_intervals=self._rule.has_intervals,
            level=self._level,
            contrasts=tuple((dict(contrast.reference), contrast.kind) for contrast in self._contrasts),
            output=self._output,
            initial=self._initial,
        )

    def for_initial(self, initial: State) -> Self:
        """A view that lists, and warns of, only the results for one living state or for `"all"`, the table's cohort."""
        chosen = find_state(one_state(initial), (*self.living, "all"))
        if self._initial not in (None, chosen):
            raise ModelError(f"This view is for {self._initial!r}. For {chosen!r}, start from the table itself.")
        return self._reading(chosen)

    def is_view_of(self, table: "LifeTable") -> bool:
        """Whether both are the same life table, apart from contrasts and other views."""
        return isinstance(table, LifeTable) and self._evaluator is table._evaluator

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
        query, worth = self._ahead(age, until), state_values(self._space, values)
        years = np.where(worth[:, None] == 0, 0, self._years(query, discount)) * worth[:, None]
        possible = ranges.of_years(annuity(years_left(self._evaluator, query), discount), worth)
        return self._frame(_with_total(years), possible, query.ages, self._living_and_total)

    def share(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The share of the remaining years that is lived in each state, from 0 to 1."""
        query = self._ahead(age, until)
        years = _with_total(self._years(query, 0))
        return self._frame(_ratio(years, years[..., -1:, :]), SHARE, query.ages, self._living_and_total)

    def years_sd(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The standard deviation, between people, of the remaining years in each state and of their total."""
        query = self._ahead(age, until)
        mean, square = np.moveaxis(self._run(query, indicators.years_moments), 2, 0)
        with np.errstate(invalid="ignore"):
            spread = np.sqrt(np.maximum(square - mean**2, 0))
        return self._frame(spread, Range(0.0, self._longest(query) / 2), query.ages, self._living_and_total)

    def occupancy(self, start: float | None = None, *, at: Ages = None) -> pd.DataFrame:
        """The probability of each state at later ages, given the state `initial` at `start`.

        Args:
            start: The age from which people are followed; by default the table's first.
            at: The ages to list. One age gives the transition matrix from `start` to it.
        """
        query = self._checked(following(self._evaluator, start, at))
        return self._frame(self._run(query, indicators.occupancy), SHARE, query.ages, self._space.states)

    def unbroken_stay(self, start: float | None = None, *, at: Ages = None) -> pd.DataFrame:
        """The probability of having stayed in a state without a break since `start`. Arguments are `occupancy`'s."""
        query = self._checked(following(self._evaluator, start, at))
        stay = Counted(
            "chance of an unbroken stay in", _runner(query, indicators.unbroken_stay), self._living_and_total
        )
        check_hidden_moves(self._evaluator, stay, np.full(len(query.bands), query.schedule.starts[query.bound]))
        return self._frame(stay.values(self._evaluator), SHARE, query.ages, stay.outcomes)

    def person_years(self, start: float | None = None) -> pd.DataFrame:
        """Years lived in each state from each listed age to the next, per person alive at `start`.

        They add up over ages to the expectancy at `start`. On a contrast they show at which ages a gap arises.
        """
        query = self._checked(following(self._evaluator, start))
        possible = Range(0.0, np.append(np.diff(query.ages), np.inf))
        return self._frame(self._run(query, indicators.person_years), possible, query.ages, self._living_and_total)

    def prevalence(self, *, kind: str = "point") -> pd.DataFrame:
        """The prevalence of each state that the rates imply among the cohort's survivors.

        Args:
            kind: `"point"` at each age, or `"duration"`: the share of the years lived until the next listed age.
        """
        check_choice("kind", kind, ["point", "duration"])
        if self._initial not in (None, "all"):
            raise ModelError("prevalence() describes the table's own cohort. Call it without for_initial().")
        query = looking_ahead(self._evaluator, None, None)
        kernel = indicators.point_prevalence if kind == "point" else indicators.duration_prevalence
        values = self._evaluator.run(query.schedule, kernel, query.bands)
        return self._frame(values, SHARE, query.ages, self.living, ["all"])

    def lifetime_risk(self, state: State, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The chance of entering `state` at least once after `age`.

        Only entries count: those already in the state must leave it and come back, in the row `"all"` too. The risk
        that papers usually report is the row of those who are free of the disease. Unless the closure is open,
        entries into a living state stop at the table's last age.
        """
        query, target = self._ahead(age, until), self._space.index(one_state(state))
        risk = Counted("risk of entering", _runner(query, indicators.first_entry_risk, target), (self.states[target],))
        return self._of_moves(risk, SHARE, query, [target])

    def onset_age(self, state: State, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The mean age at first entering `state` after `age`, among those who do. NaN where nobody does."""
        query, target = self._ahead(age, until), self._space.index(one_state(state))
        pair = _runner(query, indicators.first_entry_age, target)
        onset = Counted("mean age at entering", lambda e: _quotient(pair(e)), (self.states[target],), query.ages)
        latest = query.ages + self._longest(query)
        if target < len(self.living) and self._evaluator.assumptions.closure != "open":
            latest = np.minimum(latest, query.schedule.starts[-1])
        return self._of_moves(onset, Range(query.ages, latest), query, [target])

    def episodes(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The expected number of entries into each living state. The stay under way at `age` is not an entry."""
        query = self._ahead(age, until)
        entries = _runner(query, indicators.entries)
        number = Counted("number of entries into", lambda e: _with_total(entries(e)), self._living_and_total)
        return self._of_moves(number, ranges.of_entries(self._space), query)

    def episode_length(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The mean length of a stay in years: years in the state over stays, counting the one under way at `age`."""
        query = self._ahead(age, until)
        pair = _runner(query, indicators.stay_length)
        length = Counted("mean length of a stay in", lambda e: _quotient(pair(e)), self.living)
        return self._of_moves(length, Range(0.0, years_left(self._evaluator, query)), query)

    def transitions(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The expected number of each move. `state` names the move, as in `"healthy -> ill"`."""
        query, names = self._ahead(age, until), tuple(map(arrow, self._space.transitions))
        number = Counted("number of moves", _runner(query, indicators.moves), names)
        return self._of_moves(number, ranges.of_moves(self._space), query)

    def mean_wait(self, age: Ages = None, *, within: float = 1) -> pd.DataFrame:
        """The mean years until leaving a state, among those who leave it `within` years of `age` (Chiang's a)."""
        query, pairs = windows(self._evaluator, age, within)
        wait = _quotient(self._evaluator.run(query.schedule, indicators.leavers_wait, pairs))
        return self._frame(wait, Range(0.0, within), self._checked(query).ages, self._living_and_total)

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
        if self._evaluator.schedule.among_survivors:
            raise ModelError(
                "With standard='survivors' the two profiles differ in their mix of other covariates too, which is no "
                "component here. Decompose a table with standard='fixed'."
            )
        check_number("discount", discount)
        contrast = Contrast.among(self._profiles, reference)
        parts, groups = gap_by_component(self._evaluator, contrast, one_age(age, "age"), bands, until, discount)
        self._ahead(age, until)
        parts = parts * state_values(self._space, values)[:, None, None]
        parts = _with_total(np.concatenate([parts, parts.sum(axis=3, keepdims=True)], axis=3))
        axes = {
            "age": groups[:1],
            "initial": (*self.living, "all"),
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
        check_flag("by_initial", by_initial)
        if self._initial is not None:
            raise ModelError("to_frame() has `by_initial` for the initial states. Call it without for_initial().")
        if self._output != "intervals":
            raise ModelError(f"to_frame() lists estimates only. Call it without {self._output}().")
        query = looking_ahead(self._evaluator, None, None)
        draws = self._evaluator.run(query.schedule, indicators.classic_columns, query.bands)
        if query.schedule.among_survivors:
            draws = np.concatenate([draws[:, :, :4], _ratio(draws[:, :, 3:4], draws[:, :, :1, :, -1:])], axis=2)
        scale = np.array([*[COHORT_SIZE] * 4, 1]).reshape(-1, 1, 1, 1)
        table = np.moveaxis(self._rule.estimate(self._contrasted(draws * scale)), (1, -1), (0, 2))
        axes = {"age": query.ages, "initial": (*self.living, "all"), "state": self._living_and_total}
        frame = long_frame(self._profiles, axes, dict(zip("ldLTe", table, strict=True)))
        return frame if by_initial else frame[frame["initial"] == "all"].drop(columns="initial").reset_index(drop=True)

    def __repr__(self) -> str:
        headline = self._headline(LifeTable.expectancy).to_string(
            index=False, float_format="{:.2f}".format, max_rows=60
        )
        return "\n".join([f"LifeTable: {self._headline_words}", headline, *self.assumptions])

    def _repr_html_(self) -> str:
        headline = self._headline(LifeTable.expectancy).to_html(index=False, float_format="{:.2f}".format, max_rows=60)
        title = self._headline_words.capitalize()
        return f"<p><strong>{title}</strong></p>{headline}<p>{escape(' '.join(self.assumptions))}</p>"

    @property
    def _living_and_total(self) -> tuple[State, ...]:
        return (*self.living, "total")

    def _run(self, query: Query, kernel: Kernel, *arguments: Hashable) -> FloatArray:
        return _runner(query, kernel, *arguments)(self._evaluator)

    def _ahead(self, age: Ages, until: float | None) -> Query:
        return self._checked(looking_ahead(self._evaluator, age, until))

    def _longest(self, query: Query) -> FloatArray:
        """[age]: the most years that any one person is counted for."""
        ends = query.bound is not None or self._evaluator.assumptions.closure == "truncate"
        return years_left(self._evaluator, query) if ends else np.full(len(query.bands), np.inf)

    def _of_moves(
        self, counted: Counted, possible: Range, query: Query, entered: Sequence[int] | None = None
    ) -> pd.DataFrame:
        """The frame of an indicator that counts entries, by default into any state, after a check for missed ones."""
        values = counted.values(self._evaluator)
        check_closure(self._evaluator, query, self._space.destinations.tolist() if entered is None else entered)
        check_hidden_moves(self._evaluator, counted, query.ages, np.isin(query.bands, [s for s, _ in query.spans]))
        return self._frame(values, possible, query.ages, counted.outcomes)

    def _years(self, query: Query, discount: float) -> FloatArray:
        check_number("discount", discount)
        years = self._run(query, indicators.years, float(discount))
        if not self._contrasts:  # the error is much the same in every profile, so it cancels
            check_wide_bands(self._evaluator, query, years, float(discount))
        return years


def _runner(query: Query, kernel: Kernel, *arguments: Hashable) -> Callable[[Evaluator], FloatArray]:
    """The kernel's answer to a query, from the table's own evaluator or from another with the same bands."""
    return lambda evaluator: evaluator.run(
        evaluator.schedule.cut_at(query.schedule.starts), kernel, query.bands, query.bound, *arguments
    )


def _with_total(values: FloatArray) -> FloatArray:
    return np.concatenate([values, values.sum(axis=-2, keepdims=True)], axis=-2)


def _ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return numerator / denominator


def _quotient(pair: FloatArray) -> FloatArray:
    return _ratio(pair[:, :, 0], pair[:, :, 1])
