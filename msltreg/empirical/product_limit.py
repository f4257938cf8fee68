"""The Aalen-Johansen estimator of state probabilities, and what follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msltreg._core.ages import as_ages
from msltreg._core.arrays import FloatArray
from msltreg._core.choices import Closure, EmptyBands
from msltreg._core.errors import ModelError, check_choice, counted, listing, warn
from msltreg._core.notes import Note, phrase
from msltreg._core.states import StateSpace, arrow
from msltreg.data.histories import Histories
from msltreg.empirical.counting import Counting, ObservedSpells, Product, Times, on_age_scale, summarise_products
from msltreg.empirical.sample import GroupedRecords
from msltreg.inference.survey import Survey
from msltreg.lifetable.dynamics import Dynamics
from msltreg.lifetable.queries import one_age
from msltreg.lifetable.results import Range, long_frame
from msltreg.lifetable.schedule import People, Provenance, Radix, RateSchedule
from msltreg.lifetable.table import LifeTable
from msltreg.rates.rates import Rates


@dataclass(frozen=True, eq=False, repr=False)
class AalenJohansen:
    """The result of `aalen_johansen`. Its groups are the profiles of its rates and tables.

    Frames have `LifeTable`'s columns. `initial` is the state at the landmark age, or `"all"` for the mix of those who
    are under observation then, which is NaN if nobody is.
    """

    _sample: GroupedRecords
    _space: StateSpace
    _stays: ObservedSpells

    def occupancy(self, start: float, *, at: Times = None, level: float = 0.95) -> pd.DataFrame:
        """The probability of each state at later ages. Limits are symmetric in log(-log p).

        Parameters
        ----------
        start : float
            The landmark age. Transitions at exactly this age have already happened.
        at : float, list of float or "events", optional
            The ages to list, or `"events"` for every age with a transition. By default, whole years.
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups' columns, and then `age`, `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        first = one_age(start, "start")
        ages = self._stays.listed(at, first)
        columns = summarise_products(self._products(first, ages, timed=False), slice(None), level)
        axes = {"age": ages, "initial": (*self._space.living, "all"), "state": self._space.states}
        return long_frame(self._sample.profiles, axes, columns)

    def time_in_state(self, start: float, until: float, *, level: float = 0.95) -> pd.DataFrame:
        """The restricted mean years in each state from the landmark age `start` to `until`: the area under `occupancy`.

        The years in an absorbing state are the years lost to it.

        Parameters
        ----------
        start : float
            The landmark age, from which people are followed.
        until : float
            The age at which counting stops.
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups' columns, and then `age`, `initial`, `state`, `estimate`, `se`, `lower` and `upper`.
        """
        first, last = one_age(start, "start"), one_age(until, "until")
        if last <= first:
            raise ModelError(f"`until` is the age at which counting stops, so it must lie above {first:g}.")
        products = self._products(first, np.array([last]), timed=True)
        columns = summarise_products(products, slice(len(self._space.states), None), level)
        columns |= {
            name: Range(0.0, last - first).keep(columns[name], columns["estimate"]) for name in ("lower", "upper")
        }
        axes = {"age": np.array([first]), "initial": (*self._space.living, "all"), "state": self._space.states}
        return long_frame(self._sample.profiles, axes, columns)

    def bootstrap(self, n: int, *, seed: int | None = None, n_jobs: int = -1) -> Self:
        """Add bootstrap confidence intervals, by resampling people or a survey's primary sampling units.

        Parameters
        ----------
        n : int
            The number of bootstrap replicates.
        seed : int, optional
            The seed of the random numbers, which makes the result reproducible.
        n_jobs : int, default -1
            The number of processor cores to use, or -1 for all of them.

        Returns
        -------
        AalenJohansen
            The same estimates, with the draws from which their confidence intervals are computed.
        """
        return replace(self, _sample=self._sample.bootstrapped(n, seed, n_jobs))

    def rates(self, *, ages: ArrayLike | range, empty: EmptyBands = "error") -> Rates:
        """Return the estimator's jumps as `Rates`, with a band from each event time to the next.

        Life tables from them reproduce the estimator exactly. Nothing is known beyond the last age, so such a table
        needs `closure="truncate"` or a number.

        Parameters
        ----------
        ages : array_like
            The ages that tables list. The first is the landmark.
        empty : one of "error" or "zero", default "error"
            What a time with nobody at risk in a state means: an `"error"`, or that the state's exits are `"zero"`,
            which the table then states among its assumptions.

        Returns
        -------
        Rates
            The estimates, with a profile for each group.
        """
        check_choice("empty", empty, get_args(EmptyBands))
        sample, shown = self._sample, np.unique(as_ages(ages, "ages"))
        if (gap := self._gap(shown[0], shown[-1])) and empty == "error":
            raise ModelError(f"{gap} Use other `ages` or a model; or accept that nobody leaves, with empty='zero'.")
        starts = np.union1d(shown, self._stays.event_times(shown[0], shown[-1]))
        groups = [Counting(sample, self._space, stays, shown[0], starts) for stays in self._stays.by_group(sample)]

        def jumps(factors: FloatArray) -> FloatArray:  # a band takes the jump at its end; the first time has none
            by_time = np.stack([counting.increments(factors)[0] for counting in groups], axis=-1)
            return np.roll(by_time, -1, axis=0).swapaxes(0, 2)

        values, rule = sample.draws(jumps, 4 * len(starts) * len(self._space.transitions) * len(groups))
        method = Note(
            "aalen_johansen",
            "Probabilities are Aalen-Johansen estimates, with a step at each age at which a transition occurs.",
        )
        gaps = [Note("empty_times", "{gap} Nobody leaves a state at such times.", gap=gap)] if gap else []
        schedule = RateSchedule(
            self._space,
            sample.profiles,
            starts,
            shown,
            lambda draws: np.moveaxis(values[draws], 0, 2),
            rule,
            Dynamics("steps", timing=1.0),  # each band runs up to an observed move
            People(sample.first_state),
            Provenance((method, *sample.notes, *gaps)),
            n_jobs=sample.n_jobs,
        )
        return Rates(schedule)

    def life_table(
        self,
        *,
        ages: ArrayLike | range,
        empty: EmptyBands = "error",
        radix: Radix | None = None,
        closure: Closure | float = "truncate",
        level: float = 0.95,
    ) -> LifeTable:
        """Build a multistate life table for each group.

        Parameters
        ----------
        ages : array_like
            The ages that the results list. The first is the landmark age.
        empty : one of "error" or "zero", default "error"
            What to do where nobody is at risk in a state. `"error"` raises an error, and `"zero"` takes the rates out
            of that state to be zero, which the table then states among its assumptions.
        radix : state, dict, list or DataFrame, optional
            The mix of states at the first age, as a state or a dictionary of shares. `Rates.life_table` describes the
            other forms.
        closure : one of "open", "truncate" or float, default "truncate"
            What happens after the last age. With `"truncate"` nothing more is counted, and a number is the remaining
            life expectancy at that age. The estimator says nothing about later rates, so it cannot give an open-ended
            band.
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        LifeTable
            The life tables, with a profile for each group.
        """
        return self.rates(ages=ages, empty=empty).life_table(radix, closure, level=level)

    def __repr__(self) -> str:
        moves = listing(map(arrow, self._space.transitions))
        return f"Aalen-Johansen estimator of {moves} for {counted(len(self._sample.profiles), 'group')}"

    def _products(self, first: float, ages: FloatArray, timed: bool) -> list[Product]:
        if "all" in self._space.states:
            raise ModelError("Results use 'all' for the mix of states. Rename the state 'all'.")
        if gap := self._gap(first, ages[-1]):
            warn(
                Note(
                    "empty_risk_set",
                    "{gap} The estimate lets nobody leave it then. Choose ages at which every state is observed.",
                    gap=gap,
                )
            )
        groups = self._stays.by_group(self._sample)
        return [Product(Counting(self._sample, self._space, stays, first, ages), timed) for stays in groups]

    def _gap(self, first: float, last: float) -> str:
        """The longest lack of people at risk, as a sentence. Empty if there is none."""
        years, age, group, state = max(
            (*stays.unobserved(state, first, last, np.flatnonzero(self._space.destinations == state)), group, state)
            for group, stays in enumerate(self._stays.by_group(self._sample))
            for state in range(len(self._space.living))
        )
        if not years:
            return ""
        where = self._sample.where(self._space.living[state], group)
        return phrase(
            "Nobody is at risk in {where} for {years:.3g} of these years, first at age {age:.4g}.",
            where=where,
            years=years,
            age=age,
        )


def aalen_johansen(
    data: Histories,
    *,
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    survey: Survey | None = None,
) -> AalenJohansen:
    """Estimate state probabilities by the Aalen-Johansen method, with age as the time scale.

    The estimator allows for left truncation, and assumes that transitions depend only on the current state and age.
    Variances are of Greenwood's type. With `weights` or a `survey` they are cluster-robust, by person or by primary
    sampling unit.

    Parameters
    ----------
    data : Histories
        The event histories.
    by : str or list of str, optional
        The covariates whose values define the groups. People who lack one of them are set aside, with a warning.
    weights : str, optional
        The column of sampling weights, whose scale does not matter.
    survey : Survey, optional
        The design of a complex survey, for design-based standard errors.

    Returns
    -------
    AalenJohansen
        The estimator, whose `occupancy`, `time_in_state` and `life_table` methods give the results.

    References
    ----------
    Aalen OO, Johansen S (1978). An empirical transition matrix for non-homogeneous Markov chains based on censored
    observations. Scandinavian Journal of Statistics 5:141–150.
    """
    sample = GroupedRecords.of(data, by, weights, survey)
    return AalenJohansen(sample, *on_age_scale(sample))
