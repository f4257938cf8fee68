"""The methods of `LifeTable` that are about moves: how likely they are, how many, when, and what they cost in years."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.columns import one_state
from msltreg._core.errors import ModelError
from msltreg._core.states import Members, State, arrow
from msltreg.lifetable import results as ranges
from msltreg.lifetable.checks.finer_table import Counted, check_hidden_moves
from msltreg.lifetable.checks.table import check_closure
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.indicators import kernels
from msltreg.lifetable.indicators.base import GroupedTable, quotient, runner
from msltreg.lifetable.indicators.groups import moves_into, moves_out_of, sums_over
from msltreg.lifetable.indicators.quantiles import checked_shares, time_to_event
from msltreg.lifetable.indicators.years_lost import lost_by_cause, lost_to_state, reference_state
from msltreg.lifetable.queries import Ages, Query, windows, years_left
from msltreg.lifetable.results import ANY, SHARE, Range

QUARTILES = (0.25, 0.5, 0.75)


class MoveIndicators(GroupedTable):
    """The indicators that count moves, or that average over them."""

    def lifetime_risk(self, state: State, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """Compute the probability of entering a state at least once, allowing for the competing risk of death.

        Only new entries count, so people who are already in the state must leave it and come back, in the row `"all"`
        too. Papers usually report the row of those who are free of the disease. Unless the closure is open, entries
        into a living state stop at the table's last age.

        Parameters
        ----------
        state : state
            A state, or a group of states made by `group`.
        age : float or list of float, optional
            The age or ages from which people are followed. By default, every age that the table lists.
        until : float, optional
            The age at which counting stops, for the cumulative incidence by that age.

        Returns
        -------
        DataFrame
            One row for each profile, age, initial state and state, with the profile's columns and then `age`,
            `initial`, `state`, `estimate`, `se`, `lower` and `upper`. The estimate is a probability from 0 to 1.

        References
        ----------
        Putter H, Fiocco M, Geskus RB (2007). Tutorial in biostatistics: competing risks and multi-state models.
        Statistics in Medicine 26:2389–2430.

        Examples
        --------
        >>> import msltreg as ms
        >>> histories = ms.Histories.from_onsets(
        ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
        ...     baseline_age="baseline_age", unit="days",
        ... )
        >>> fit = ms.MultistateModel(histories, "age + sex").fit().delta()
        >>> table = fit.life_table(ms.grid(sex=["F", "M"]), ages=range(50, 111)).for_initial("healthy")
        >>> print(table.lifetime_risk("cvd", 50, until=85).round(2).to_string(index=False))
        sex  age initial state  estimate   se  lower  upper
          F 50.0 healthy   cvd      0.41 0.01   0.38   0.44
          M 50.0 healthy   cvd      0.49 0.02   0.46   0.52
        """
        query, (name, members) = self._ahead(age, until), self._named(state)
        risk = Counted("risk of entering", runner(query, kernels.first_entry_risk, members), (name,))
        return self._of_moves(risk, SHARE, query, members)

    def onset_age(self, state: State, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The mean age at first entering `state` after `age`, among those who do. NaN where nobody does.

        Parameters
        ----------
        state : state
            A state, or a group of states made by `group`.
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
        query, (name, members) = self._ahead(age, until), self._named(state)
        return self._of_moves(_mean_onset(query, name, members), self._onset_range(query, members), query, members)

    def onset_quantiles(
        self, state: State, age: Ages = None, *, q: float | Sequence[float] = QUARTILES, until: float | None = None
    ) -> pd.DataFrame:
        """Quantiles of the age at first entering `state` after `age`, among those who do, with a column `q`.

        Parameters
        ----------
        state : state
            A state or a group. An absorbing one gives the ages at death.
        age : float or list of float, optional
            The age or ages from which people are followed.
        q : float or list of float, default (0.25, 0.5, 0.75)
            The share or shares of those who enter who have done so by the age that is given.
        until : float, optional
            The age at which counting stops.

        Returns
        -------
        DataFrame
            The profile's columns, and then `age`, `initial`, `state`, `q`, `estimate`, `se`, `lower` and `upper`.
        """
        query, (name, members), shares = self._ahead(age, until), self._named(state), checked_shares(q)
        tail = partial(time_to_event, members=members)
        ages = np.stack([one.age + one.settled(tail, shares) for one in self._follow_ups(query)], axis=-1)
        self._check_moves(_mean_onset(query, name, members), query, members)
        return self._frame(ages[:, :, :, None], self._onset_range(query, members), query.ages, (name,), q=shares)

    def death_age(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The mean age at death by last living state, and in total, among those who die before counting stops.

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
        self._check_has_deaths("death_age")
        query, last = self._ahead(age, until), self._outcomes()
        pair = runner(query, kernels.age_at_death)
        mean = Counted("mean age at death from", lambda e: quotient(last.sums(pair(e))), last.names, query.ages)
        return self._of_moves(mean, Range(query.ages, query.ages + self._longest(query)), query, ())

    def years_lost(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """Compute the years of life lost between `age` and `until`, with the cause of death as `state`.

        Their total and the total of `expectancy` add up to `until - age`. Only a truncated table can do without
        `until`, and then counts to its last age.

        Parameters
        ----------
        age : float or list of float, optional
            The age or ages from which people are followed. By default, every age that the table lists.
        until : float, optional
            The age before which lost years are counted. It is required unless the table is truncated.

        Returns
        -------
        DataFrame
            One row for each profile, age, initial state and state, with the profile's columns and then `age`,
            `initial`, `state`, `estimate`, `se`, `lower` and `upper`.

        References
        ----------
        Andersen PK (2013). Decomposition of number of life years lost according to causes of death. Statistics in
        Medicine 32:5278–5285.
        """
        self._check_has_deaths("years_lost")
        if until is None and self._evaluator.assumptions.closure != "truncate":
            raise ModelError("Years are lost before some age, so years_lost() needs one. Give it, as in until=85.")
        query, causes = self._ahead(age, until), self._outcomes(self._space.absorbing)
        lost = causes.sums(self._run(query, lost_by_cause))
        return self._frame(lost, Range(0.0, self._longest(query)), query.ages, causes.names)

    def years_lost_to(
        self, state: State, age: Ages = None, *, until: float | None = None, reference: State | None = None
    ) -> pd.DataFrame:
        """The years of life that someone loses on first entering `state`, among those who enter it after `age`.

        At each age of onset, that is the remaining years of those in the reference state, minus those of someone who
        has just entered `state`. The result is its mean over the table's own ages at onset. Those in the reference
        state may still fall ill later. It compares people, and is not the effect of removing the disease.

        Parameters
        ----------
        state : state
            A state, or a group of states made by `group`.
        age : float or list of float, optional
            The age or ages from which people are followed. By default, every age that the table lists.
        until : float, optional
            The age at which counting stops. By default it runs to the end of the table.
        reference : state, optional
            The living state to compare with. By default it is the earliest in life of those that lead to `state`: the
            one that leads to most others or, where people can recover, the one whose people live longest.

        Returns
        -------
        DataFrame
            One row for each profile, age, initial state and state, with the profile's columns and then `age`,
            `initial`, `state`, `estimate`, `se`, `lower`, `upper` and `reference`.

        References
        ----------
        Andersen PK (2017). Life years lost among patients with a given disease. Statistics in Medicine 36:3573–3582.
        """
        self._check_has_deaths("years_lost_to")
        query, (name, members) = self._ahead(age, until), self._named(state)
        if max(members) >= len(self.living):
            raise ModelError(f"years_lost_to() is for living states, not {name!r}. For deaths, use years_lost().")
        against = reference_state(query.schedule, name, members, None if reference is None else one_state(reference))
        lost = Counted("number of years lost to", lambda e: lost_to_state(e, query, members, against), (name,))
        frame = self._of_moves(lost, ANY, query, members)
        return frame.rename(columns={"reference": "profile_reference"}).assign(reference=self.living[against])

    def episodes(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The expected number of entries into each living state. The stay under way at `age` is not an entry.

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
        query, space, entered = self._ahead(age, until), self._space, self._outcomes(total=False)
        counted = [*(moves_into(space, members) for members in entered.members), ~space.deaths]
        moves = runner(query, kernels.moves)
        number = Counted("number of entries into", lambda e: sums_over(moves(e), counted), (*entered.names, "total"))
        return self._of_moves(number, ranges.of_entries(space, counted[len(self.living) : -1]), query)

    def episode_length(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """Compute the mean length in years of an episode in each state.

        It is the expected years in the state divided by the expected number of episodes, including one that is under
        way at `age`.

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
        query, stays = self._ahead(age, until), self._outcomes(total=False)
        pair = runner(query, kernels.stay_length, stays.members)
        length = Counted("mean length of a stay in", lambda e: quotient(pair(e)), stays.names)
        return self._of_moves(length, Range(0.0, years_left(self._evaluator, query)), query)

    def transitions(self, age: Ages = None, *, until: float | None = None) -> pd.DataFrame:
        """The expected number of each transition.

        In the result, `state` names the transition, as in `"healthy -> ill"`. A group of states adds the transitions
        into it and out of it, as `"-> any disease"` and `"any disease ->"`.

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
        query, space = self._ahead(age, until), self._space
        counted = dict(zip(map(arrow, space.transitions), np.eye(len(space.transitions), dtype=bool), strict=True))
        for name, members in map(self._named, self._groups):
            crossing = {f"-> {name}": moves_into(space, members), f"{name} ->": moves_out_of(space, members)}
            counted |= {label: chosen for label, chosen in crossing.items() if chosen.any()}
        moves = runner(query, kernels.moves)
        number = Counted("number of moves", lambda e: sums_over(moves(e), counted.values()), tuple(counted))
        return self._of_moves(number, ranges.of_moves(space, list(counted.values())), query)

    def mean_wait(self, age: Ages = None, *, within: float = 1) -> pd.DataFrame:
        """The mean years until leaving a state, among those who leave it `within` years of `age` (Chiang's a).

        Parameters
        ----------
        age : float or list of float, optional
            The age or ages from which people are followed. By default, every age that the table lists.
        within : float, default 1
            The length in years of the interval that starts at `age`.

        Returns
        -------
        DataFrame
            One row for each profile, age, initial state and state, with the profile's columns and then `age`,
            `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        (query, pairs), left = windows(self._evaluator, age, within), self._outcomes()
        groups = left.members[len(self.living) : -1]
        wait = quotient(self._evaluator.run(query.schedule, kernels.leavers_wait, pairs, groups))
        return self._frame(wait, Range(0.0, within), self._checked(query).ages, left.names)

    def _check_has_deaths(self, method: str) -> None:
        if not self._space.absorbing:
            raise ModelError(f"No state absorbs, so nobody dies and {method}() has no meaning. Use expectancy().")

    def _onset_range(self, query: Query, members: Members) -> Range:
        latest = query.ages + self._longest(query)
        if max(members) < len(self.living) and self._evaluator.assumptions.closure != "open":
            latest = np.minimum(latest, query.schedule.starts[-1])
        return Range(query.ages, latest)

    def _of_moves(
        self, counted: Counted, possible: Range, query: Query, entered: Sequence[int] | None = None
    ) -> pd.DataFrame:
        """The frame of an indicator that counts entries, by default into any state, after a check for missed ones."""
        values = counted.values(self._evaluator)
        self._check_moves(counted, query, self._space.destinations.tolist() if entered is None else entered)
        return self._frame(values, possible, query.ages, counted.outcomes)

    def _check_moves(self, counted: Counted, query: Query, entered: Sequence[int]) -> None:
        check_closure(self._evaluator, query, entered)
        is_checked = np.isin(query.bands, [start for start, _ in query.spans])
        check_hidden_moves(self._evaluator, counted, query.ages, is_checked, initial=self._initial)


def _mean_onset(query: Query, name: State, members: Members) -> Counted:
    def mean(evaluator: Evaluator) -> FloatArray:
        return quotient(runner(query, kernels.first_entry_age, members)(evaluator))

    return Counted("mean age at entering", mean, (name,), query.ages)
