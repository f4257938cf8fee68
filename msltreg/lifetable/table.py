"""The life table and its indicators, as users call them."""

from collections.abc import Mapping, Sequence
from functools import partial
from html import escape
from typing import Any, Self, get_args

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.choices import PrevalenceKind, Split
from msltreg._core.columns import one_state, state_list
from msltreg._core.errors import ModelError, check_choice, check_flag, check_number
from msltreg._core.states import State, arrow, find_state
from msltreg.lifetable import results as ranges
from msltreg.lifetable.checks.finer_table import Counted, check_hidden_moves, check_wide_bands
from msltreg.lifetable.checks.table import check_whole_table
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.indicators import kernels
from msltreg.lifetable.indicators.base import ratio, runner
from msltreg.lifetable.indicators.decomposition import Gap, age_groups, check_populations
from msltreg.lifetable.indicators.entering import QUARTILES, MoveIndicators
from msltreg.lifetable.indicators.groups import sums_over
from msltreg.lifetable.indicators.quantiles import checked_shares, time_to_event
from msltreg.lifetable.indicators.values import Valuation, Values
from msltreg.lifetable.indicators.years_in_states import time_in_states
from msltreg.lifetable.markov.steps import annuity
from msltreg.lifetable.profiles import Contrast
from msltreg.lifetable.queries import Ages, Query, following, looking_ahead, one_age, years_left
from msltreg.lifetable.results import ANY, NOT_NEGATIVE, SHARE, Range, long_frame
from msltreg.lifetable.view import TableDescription

COHORT_SIZE = 100_000


class LifeTable(MoveIndicators):
    """A multistate life table for each profile, as returned by `Fit.life_table` or `Rates.life_table`.

    Every indicator returns one long frame, with the profile's columns and then `age`, `initial`, `state`, `estimate`,
    `se`, `lower` and `upper`. `initial` is the state at that age for a status-based result, or `"all"` for the
    population-based result, which describes the table's own cohort as it is at that age. The last three columns are NaN
    unless the fit has draws, as from `Fit.bootstrap` or `Fit.delta`.

    With the default exponential method, `age` and `until` may fall anywhere within the table. A warning says when the
    results rest on ages that the data do not support.
    """

    @property
    def description(self) -> TableDescription:
        """The table's closure, confidence level, contrasts and the like, for captions of your own."""
        schedule = self._evaluator.schedule
        return TableDescription(
            transitions=self._space.transitions,
            built_from=schedule.dynamics.noun,
            cohort=self._evaluator.assumptions.notes[0],
            closure=self._evaluator.assumptions.closure,
            has_intervals=self._rule.has_intervals,
            level=self._level,
            contrasts=tuple((dict(contrast.reference), contrast.kind) for contrast in self._contrasts),
            output=self._output,
            initial=self._initial,
            standard=None
            if schedule.people.members is None
            else "survivors"
            if schedule.people.among_survivors
            else "fixed",
        )

    def for_initial(self, initial: State) -> Self:
        """Restrict the results, and the warnings about them, to one initial state.

        Parameters
        ----------
        initial : state
            A living state for the status-based results, or `"all"` for the population-based ones.

        Returns
        -------
        LifeTable
            A view of the same table.
        """
        chosen = find_state(one_state(initial), (*self.living, "all"))
        if self._initial not in (None, chosen):
            raise ModelError(f"This view is for {self._initial!r}. For {chosen!r}, start from the table itself.")
        return self._reading(chosen)

    def is_view_of(self, table: "LifeTable") -> bool:
        """Whether both are the same life table, apart from contrasts and other views.

        Parameters
        ----------
        table : LifeTable
            The life table to compare with.

        Returns
        -------
        bool
            True if both come from the same table.
        """
        return isinstance(table, LifeTable) and self._evaluator is table._evaluator

    def expectancy(
        self,
        age: Ages = None,
        *,
        until: float | None = None,
        values: Values | None = None,
        discount: float = 0,
    ) -> pd.DataFrame:
        """Compute health expectancies: the expected years in each state, and total life expectancy.

        Rows in which `initial` is a state are status-based, so they describe people who are in that state at `age`.
        Rows in which it is `"all"` are population-based, and average over the mix of states in the table's cohort.

        Parameters
        ----------
        age : float or list of float, optional
            The age or ages from which years are counted. By default, every age that the table lists.
        until : float, optional
            The age at which counting stops, for a partial (restricted) expectancy.
        values : dict, optional
            A weight for a year in each living state, such as a utility for quality-adjusted life years or an annual
            cost. A key such as `"healthy -> ill"` puts a value on each such transition, which gets a row and counts in
            the total. If only transitions are given, years are worth 0. Any value may change with age, as in
            `ms.by_age({50: 0.9, 70: 0.8})`.
        discount : float, default 0
            The continuous annual discount rate. For a yearly rate of 3%, give `log(1.03)`.

        Returns
        -------
        DataFrame
            One row for each profile, age, initial state and state, with the profile's columns and then `age`,
            `initial`, `state`, `estimate`, `se`, `lower` and `upper`. `state` is the state in which the years are
            lived, or `"total"`. The last three columns are NaN unless the fit has draws, as from `Fit.bootstrap` or
            `Fit.delta`.

        References
        ----------
        Schoen R (1988). Modeling Multigroup Populations. New York: Plenum.

        Examples
        --------
        >>> import msltreg as ms
        >>> histories = ms.Histories.from_onsets(
        ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
        ...     baseline_age="baseline_age", unit="days",
        ... )
        >>> fit = ms.MultistateModel(histories, "age + sex").fit().delta()
        >>> table = fit.life_table(ms.grid(sex=["F", "M"]), ages=range(50, 111)).for_initial("healthy")
        >>> print(table.expectancy(50).round(1).to_string(index=False))
        sex  age initial   state  estimate  se  lower  upper
          F 50.0 healthy healthy      29.9 0.4   29.1   30.7
          F 50.0 healthy     cvd       6.0 0.3    5.5    6.6
          F 50.0 healthy   total      35.9 0.4   35.2   36.7
          M 50.0 healthy healthy      25.4 0.4   24.7   26.2
          M 50.0 healthy     cvd       6.6 0.3    6.1    7.2
          M 50.0 healthy   total      32.1 0.4   31.3   32.8
        """
        query, valuation = self._ahead(age, until), Valuation.of(self._space, values)
        years, listed = self._years(query, discount), self._outcomes()
        if not valuation.is_by_state:
            return self._valued(query, valuation, float(discount))
        worth = valuation.at(query.ages[0])
        possible = ranges.of_years(annuity(years_left(self._evaluator, query), discount), worth, listed.members)
        years = np.where(worth[:, None] == 0, 0, years) * worth[:, None]
        return self._frame(listed.sums(years), possible, query.ages, listed.names)

    def share(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """Compute the proportion of the remaining life expectancy that is lived in each state, from 0 to 1.

        Parameters
        ----------
        age : float or list of float, optional
            The age or ages from which people are followed. By default, every age that the table lists.
        until : float, optional
            The age at which counting stops. By default it runs to the end of the table.

        Returns
        -------
        DataFrame
            One row for each profile, age, initial state and state, with the profile's columns and then `age`,
            `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        query, listed = self._ahead(age, until), self._outcomes()
        years = listed.sums(self._years(query, 0))
        return self._frame(ratio(years, years[..., -1:, :]), SHARE, query.ages, listed.names)

    def years_sd(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The standard deviation, between people, of the remaining years in each state and of their total.

        Parameters
        ----------
        age : float or list of float, optional
            The age or ages from which people are followed. By default, every age that the table lists.
        until : float, optional
            The age at which counting stops. By default it runs to the end of the table.

        Returns
        -------
        DataFrame
            One row for each profile, age, initial state and state, with the profile's columns and then `age`,
            `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        query, listed = self._ahead(age, until), self._outcomes()
        mean, square = np.moveaxis(self._run(query, kernels.years_moments, listed.members), 2, 0)
        with np.errstate(invalid="ignore"):
            spread = np.sqrt(np.maximum(square - mean**2, 0))
        return self._frame(spread, Range(0.0, self._longest(query) / 2), query.ages, listed.names)

    def years_quantiles(
        self,
        age: Ages = None,
        *,
        q: float | Sequence[float] = QUARTILES,
        until: float | None = None,
        states: State | Sequence[State] | None = None,
    ) -> pd.DataFrame:
        """Quantiles, between people, of the remaining years in each state and of their total, with a column `q`.

        Those who never enter a state count with 0 years in it. Quantiles of the states do not add up to the total's.

        Parameters
        ----------
        age : float or list of float, optional
            The age or ages from which years are counted. Each takes its own calculation, so ask for few.
        q : float or list of float, default (0.25, 0.5, 0.75)
            The share or shares of people who have no more than the years that are given.
        until : float, optional
            The age at which counting stops.
        states : state or list of state, optional
            The living states, groups or `"total"` to list; by default all. Where rates depend on `duration`, only
            `"total"` is possible.

        Returns
        -------
        DataFrame
            The profile's columns, and then `age`, `initial`, `state`, `q`, `estimate`, `se`, `lower` and `upper`.
        """
        query, shares, listed = self._ahead(age, until), checked_shares(q), self._outcomes()
        names = listed.names if states is None else [find_state(state, listed.names) for state in state_list(states)]
        if not names:
            raise ModelError("`states` is empty. Name a state or 'total', or leave it out for all.")
        tails = [
            time_to_event if len(members) == len(self.living) else partial(time_in_states, members=members)
            for members in (listed.members[listed.names.index(name)] for name in names)
        ]
        years = [np.stack([one.settled(tail, shares) for tail in tails], axis=-2) for one in self._follow_ups(query)]
        return self._frame(np.stack(years, axis=-1), Range(0.0, self._longest(query)), query.ages, names, q=shares)

    def occupancy(self, start: float | None = None, *, at: Ages = None) -> pd.DataFrame:
        """The probability of each state at later ages, given the state `initial` at `start`.

        Parameters
        ----------
        start : float, optional
            The age from which people are followed; by default the table's first.
        at : float or list of float, optional
            The ages to list. One age gives the transition matrix from `start` to it.

        Returns
        -------
        DataFrame
            One row for each profile, age, initial state and state, with the profile's columns and then `age`,
            `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        query = self._checked(following(self._evaluator, start, at))
        listed = self._outcomes(self.states, total=False)
        return self._frame(listed.sums(self._run(query, kernels.occupancy)), SHARE, query.ages, listed.names)

    def unbroken_stay(self, start: float | None = None, *, at: Ages = None) -> pd.DataFrame:
        """The probability of having stayed in a state without a break since `start`.

        Parameters
        ----------
        start : float, optional
            The age from which people are followed. By default, the table's first age.
        at : float or list of float, optional
            The ages to list. By default, the table's ages from `start` on.

        Returns
        -------
        DataFrame
            One row for each profile, age, initial state and state, with the profile's columns and then `age`,
            `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        query = self._checked(following(self._evaluator, start, at))
        listed = self._outcomes()
        chances = runner(query, kernels.unbroken_stay, listed.members[len(self.living) : -1])
        stay = Counted("chance of an unbroken stay in", chances, listed.names)
        starts = np.full(len(query.bands), query.schedule.starts[query.bound])
        check_hidden_moves(self._evaluator, stay, starts, initial=self._initial)
        return self._frame(stay.values(self._evaluator), SHARE, query.ages, stay.outcomes)

    def person_years(self, start: float | None = None) -> pd.DataFrame:
        """Compute the person-years in each state from each listed age to the next, per person alive at `start`.

        They add up over ages to the expectancy at `start`. On a contrast they show at which ages a gap arises.

        Parameters
        ----------
        start : float, optional
            The age from which people are followed. By default, the table's first age.

        Returns
        -------
        DataFrame
            One row for each profile, age, initial state and state, with the profile's columns and then `age`,
            `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        query = self._checked(following(self._evaluator, start))
        possible = Range(0.0, np.append(np.diff(query.ages), np.inf))
        listed = self._outcomes()
        return self._frame(listed.sums(self._run(query, kernels.person_years)), possible, query.ages, listed.names)

    def prevalence(self, *, kind: PrevalenceKind = "point") -> pd.DataFrame:
        """The prevalence of each state that the rates imply among the cohort's survivors.

        Parameters
        ----------
        kind : one of "point" or "duration", default "point"
            `"point"` at each age, or `"duration"`: the share of the years lived until the next listed age.

        Returns
        -------
        DataFrame
            The profile's columns, and then `age`, `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        check_choice("kind", kind, get_args(PrevalenceKind))
        if self._initial not in (None, "all"):
            raise ModelError("prevalence() describes the table's own cohort. Call it without for_initial().")
        check_whole_table(self._evaluator)
        query = looking_ahead(self._evaluator, None, None)
        kernel = kernels.point_prevalence if kind == "point" else kernels.duration_prevalence
        values, listed = self._evaluator.run(query.schedule, kernel, query.bands), self._outcomes(total=False)
        return self._frame(listed.sums(values), SHARE, query.ages, listed.names, ["all"])

    def decompose(
        self,
        reference: Mapping[str, Any],
        age: float,
        *,
        bands: float | Sequence[float] | None = None,
        until: float | None = None,
        values: Mapping[State, float] | None = None,
        discount: float = 0,
        split: Split = "stepwise",
        reference_population: "LifeTable | None" = None,
    ) -> pd.DataFrame:
        """Decompose a difference in health expectancy by transition, age group and starting mix of states.

        The difference is that of `contrast(reference).expectancy(age)`. The decomposition shows, for example, how much
        of a gap in disease-free years comes from incidence and how much from mortality.

        Parameters
        ----------
        reference : dict
            The covariate values of the reference group, such as `{"smoker": 0}`.
        age : float
            The age of the expectancy.
        bands : float or list of float, optional
            A width in years, or the ages at which age groups start. By default all ages form one group.
        until : float, optional
            The age at which counting stops, for a partial expectancy.
        values : dict, optional
            A weight for a year in each living state, such as a utility or an annual cost.
        discount : float, default 0
            The continuous annual discount rate. For a yearly rate of 3%, give `log(1.03)`.
        split : one of "stepwise" or "shapley", default "stepwise"
            How the difference is divided. `"stepwise"` uses stepwise replacement, and `"shapley"` averages over every
            order of replacing up to ten transitions.
        reference_population : LifeTable, optional
            The same table, standardised over other people. The gap is then between this table's profiles and that
            table's reference profiles.

        Returns
        -------
        DataFrame
            The profile's columns, and then `age`, `initial`, `state`, `band`, `component`, `estimate`, `se`, `lower`
            and `upper`. `band` is the first age of the age group, and `component` is a transition, `"starting mix"` or
            their `"total"`. The contributions add up over the age groups to the difference. With `reference_population`
            or `standard="survivors"`, the component `"composition"` is the part that comes from the two sides'
            different mix of other covariates.

        References
        ----------
        Andreev EM, Shkolnikov VM, Begun AZ (2002). Algorithm for decomposition of differences between aggregate
        demographic measures and its application to life expectancies, healthy life expectancies, parity-progression
        ratios and total fertility rates. Demographic Research 7:499–522.

        Kitagawa EM (1955). Components of a difference between two rates. Journal of the American Statistical
        Association 50:1168–1194.

        Shapley LS (1953). A value for n-person games. In Kuhn HW, Tucker AW (editors), Contributions to the Theory of
        Games II, 307–317. Princeton University Press.

        Examples
        --------
        >>> import msltreg as ms
        >>> histories = ms.Histories.from_onsets(
        ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
        ...     baseline_age="baseline_age", unit="days",
        ... )
        >>> fit = ms.MultistateModel(histories, "age + sex").fit().delta()
        >>> table = fit.life_table(ms.grid(sex=["F", "M"]), ages=range(50, 111)).for_initial("healthy")
        >>> parts = table.decompose({"sex": "F"}, 50).query("state == 'total'")
        >>> print(parts[["sex", "component", "estimate", "se"]].round(1).to_string(index=False))
        sex       component  estimate  se
          M  healthy -> cvd      -1.0 0.2
          M healthy -> dead      -2.5 0.4
          M     cvd -> dead      -0.3 0.3
          M    starting mix       0.0 0.0
          M           total      -3.8 0.5
        """
        if self._contrasts:
            raise ModelError("decompose() takes its own contrast. Call it on the table, not on a contrast of it.")
        if self._output == "simultaneous":
            raise ModelError(
                "decompose() is for one age, so it has no simultaneous bands. Call it on the table itself."
            )
        check_number("discount", discount)
        valuation, other = Valuation.of(self._space, values), self._population(reference_population)
        if not valuation.is_by_state:
            raise ModelError(
                "decompose() divides years that have one value in each state, so `values` cannot name moves or change "
                "with age. For the gap itself, use contrast(...).expectancy(values=...)."
            )
        contrast, listed = Contrast.among(self._profiles, reference), self._outcomes()
        groups = age_groups(self._evaluator, one_age(age, "age"), bands, until)
        parts = Gap(contrast, groups, until, discount, split).by_component(self._evaluator, other)
        self._ahead(age, until)
        names = (*map(arrow, self._space.transitions), "starting mix", "composition")[: parts.shape[-2]]
        with np.errstate(invalid="ignore"):  # a replicate may be infinite
            parts = listed.sums(parts * valuation.at(groups[0])[:, None, None], axis=3)
            parts = np.concatenate([parts, parts.sum(axis=-2, keepdims=True)], axis=-2)
        axes = {
            "age": groups[:1],
            "initial": (*self.living, "all"),
            "state": listed.names,
            "band": groups,
            "component": (*names, "total"),
        }
        return self._result(
            parts.swapaxes(-1, -2)[:, :, None], self._profiles.iloc[contrast.compared], axes, against=contrast
        )

    def to_frame(self, *, by_initial: bool = False) -> pd.DataFrame:
        """The classic table of a cohort of 100,000, by age and state.

        Parameters
        ----------
        by_initial : bool, default False
            Also follow 100,000 people from each state at the first age, named in a column `initial`.

        Returns
        -------
        DataFrame
            The profile's columns, `age` and `state`, and then `l`, the survivors; `d`, the deaths from the state, and
            `L`, the person-years, both until the next listed age; `T`, the years still to be lived; and `e`, which is
            `T` divided by all survivors. There are no confidence intervals. In a standardised table each column is a
            mean over the standard population, so `e` matches `expectancy` and not `T / l`.
        """
        check_flag("by_initial", by_initial)
        if self._initial is not None:
            raise ModelError("to_frame() has `by_initial` for the initial states. Call it without for_initial().")
        if self._output != "intervals":
            raise ModelError(f"to_frame() lists estimates only. Call it without {self._output}().")
        check_whole_table(self._evaluator)
        query = looking_ahead(self._evaluator, None, None)
        draws = self._evaluator.run(query.schedule, kernels.classic_columns, query.bands)
        if query.schedule.people.among_survivors:
            draws = np.concatenate([draws[:, :, :4], ratio(draws[:, :, 3:4], draws[:, :, :1, :, -1:])], axis=2)
        listed = self._outcomes()
        scale = np.array([*[COHORT_SIZE] * 4, 1]).reshape(-1, 1, 1, 1)
        table = np.moveaxis(self._rule.estimate(self._contrasted(listed.sums(draws) * scale)), (1, -1), (0, 2))
        axes = {"age": query.ages, "initial": (*self.living, "all"), "state": listed.names}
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

    def _population(self, table: "LifeTable | None") -> Evaluator | None:
        if table is None:
            return None
        if not isinstance(table, LifeTable) or table._contrasts:
            raise ModelError("`reference_population` is a life table without a contrast, built with other `others`.")
        check_populations(self._evaluator, table._evaluator)
        return table._evaluator

    def _valued(self, query: Query, valuation: Valuation, discount: float) -> pd.DataFrame:
        """The expectancy where moves have values, or values change with age."""
        listed, n = self._outcomes(total=False), len(self.living)
        rows = [
            *listed.members,
            *((n + move,) for move in range(len(valuation.moves))),
            tuple(range(len(valuation.worth))),
        ]
        names = (*listed.names, *(arrow(self._space.transitions[move]) for move in valuation.moves), "total")

        def worth(evaluator: Evaluator) -> FloatArray:
            return sums_over(valuation.expected(evaluator, query, discount), rows)

        possible = ANY if valuation.has_losses else NOT_NEGATIVE
        if not valuation.moves:
            return self._frame(worth(self._evaluator), possible, query.ages, names)
        entered = self._space.destinations[list(valuation.moves)].tolist()
        return self._of_moves(Counted("expected value of", worth, names), possible, query, entered)

    def _years(self, query: Query, discount: float) -> FloatArray:
        check_number("discount", discount)
        years = self._run(query, kernels.years, float(discount))
        if not self._contrasts:  # the error is much the same in every profile, so it cancels
            check_wide_bands(self._evaluator, query, years, float(discount), self._initial)
        return years
