"""`Rates`: where every estimator ends and every life table begins."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.by_age import ByAge
from msltreg._core.choices import CalibrationReference, Closure, StepName, StepTiming, TimeUnit
from msltreg._core.columns import check_names, name_list
from msltreg._core.errors import ModelError, counted, recording
from msltreg._core.limits import check_limit
from msltreg._core.pickling import HoldsFunctions
from msltreg._core.states import State, Transition, TransitionKey, arrow
from msltreg.data.columns.reader import Table, to_pandas
from msltreg.inference.intervals import check_level
from msltreg.inference.parallel import using_cores
from msltreg.lifetable.checks.table import check_listed_rates, checked_evaluator
from msltreg.lifetable.dynamics import ValuesNoun
from msltreg.lifetable.evaluation import average_members
from msltreg.lifetable.markov.steps import StepMethod
from msltreg.lifetable.profiles import Profiles, as_profiles
from msltreg.lifetable.results import NOT_NEGATIVE, SHARE, result_frame
from msltreg.lifetable.schedule import Radix, RateSchedule
from msltreg.lifetable.table import LifeTable
from msltreg.rates.calibration import Shares, calibrated, shares_in_order
from msltreg.rates.from_hazard_ratios import USUAL_DRAWS, schedule_from_ratios
from msltreg.rates.from_regressions import schedule_from_coefficients, schedule_from_models
from msltreg.rates.from_tables import ending_at, schedule_from_frame, schedule_from_stays
from msltreg.rates.scenario import with_scenario
from msltreg.rates.units import warn_of_other_kind, warn_of_scaled_rates


@dataclass(frozen=True, eq=False, repr=False)
class Rates(HoldsFunctions):
    """Transition rates, or probabilities over a step, by draw, profile and age band.

    Get them from `Fit.rates`, from an empirical estimator, or from a frame.
    """

    _schedule: RateSchedule

    @classmethod
    def _made(cls, make: Callable[[], RateSchedule], *, are_new: bool = True) -> "Rates":
        """Rates that keep the warnings given on the way, for their tables and reports to repeat."""
        with recording() as given:
            schedule = make()
            if are_new:
                warn_of_scaled_rates(schedule)
        return cls(schedule.with_provenance(warnings=tuple(dict.fromkeys([*schedule.provenance.warnings, *given]))))

    @classmethod
    def from_frame(
        cls,
        frame: Table,
        age: str = "age",
        origin: str = "origin",
        destination: str = "destination",
        rate: str = "rate",
        by: str | Sequence[str] | None = None,
        *,
        absorbing: Sequence[State] | None = None,
        duration: str | None = None,
        end: float | None = None,
    ) -> "Rates":
        """Read transition rates per person-year from a table with a row for every age band, transition and profile.

        Parameters
        ----------
        frame : DataFrame or path
            The table, with a row for every age band, transition and profile.
        age : str, default "age"
            The column of each band's first age, or of labels such as `"60-64"`. Bands may differ in width.
        origin : str, default "origin"
            The column of the state left.
        destination : str, default "destination"
            The column of the state entered.
        rate : str, default "rate"
            The column of rates.
        by : str or list of str, optional
            Columns that tell profiles apart.
        absorbing : list of state, optional
            The absorbing states, if not just those that no row leads out of.
        duration : str, optional
            For rates that depend on time in the state, the column of years since entering it at which each rate begins
            to hold. Each transition has its own bands from 0, the last of which is open.
        end : float, optional
            The age at which the last band ends, which becomes the table's last age. Without it, a table that is
            truncated or closed by a number ends where the last band starts, and does not use that band.

        Returns
        -------
        Rates
            The rates by profile and age band, whose `life_table` method gives the life tables.

        Examples
        --------
        >>> import pandas as pd
        >>> import msltreg as ms
        >>> frame = pd.DataFrame(
        ...     [(65, "well", "ill", 0.03), (65, "well", "dead", 0.02), (65, "ill", "dead", 0.1)],
        ...     columns=["age", "origin", "destination", "rate"],
        ... )
        >>> years = ms.Rates.from_frame(frame).life_table().for_initial("well").expectancy(65)
        >>> print(years[["state", "estimate"]].round(1).to_string(index=False))
        state  estimate
         well      20.0
          ill       6.0
        total      26.0
        """
        columns = (age, origin, destination, rate)
        return cls._from_table(frame, columns, by, "rates", absorbing, end, duration)

    @classmethod
    def from_probabilities(
        cls,
        frame: Table,
        age: str = "age",
        origin: str = "origin",
        destination: str = "destination",
        probability: str = "p",
        by: str | Sequence[str] | None = None,
        *,
        absorbing: Sequence[State] | None = None,
        end: float | None = None,
    ) -> "Rates":
        """Read the probabilities of being in each destination state at the start of the next age band.

        The probability of staying is 1 minus the sum of the others. Rows for staying are optional, and are checked
        against that to within 0.005. Probabilities whose sum exceeds 1 by no more than that are scaled down, as the
        table's `assumptions` then say. Without `end`, the last band is as wide as the one before it.

        Parameters
        ----------
        frame : DataFrame or path
            The table, with a row for every age band, transition and profile.
        age : str, default "age"
            The column of each band's first age, or of labels such as `"60-64"`. Bands may differ in width.
        origin : str, default "origin"
            The column of the state that is left.
        destination : str, default "destination"
            The column of the state that is entered.
        probability : str, default "p"
            The column of transition probabilities.
        by : str or list of str, optional
            The columns that tell profiles apart, such as `"sex"`.
        absorbing : list of state, optional
            The absorbing states. By default, those that no row leads out of.
        end : float, optional
            The age at which the last band ends, which becomes the table's last age.

        Returns
        -------
        Rates
            The rates or probabilities by profile and age band, whose `life_table` method gives the life tables.
        """
        columns = (age, origin, destination, probability)
        return cls._from_table(frame, columns, by, "probabilities", absorbing, end)

    @classmethod
    def _from_table(
        cls,
        frame: Table,
        columns: tuple[str, str, str, str],
        by: str | Sequence[str] | None,
        kind: ValuesNoun,
        absorbing: Sequence[State] | None,
        end: float | None,
        duration: str | None = None,
    ) -> "Rates":
        def make() -> RateSchedule:
            schedule = schedule_from_frame(to_pandas(frame), columns, name_list(by), kind, absorbing, duration)
            warn_of_other_kind(columns[-1], kind == "rates")
            return ending_at(schedule, end)

        return cls._made(make)

    @classmethod
    def from_stays(
        cls,
        frame: Table,
        age: str = "age",
        origin: str = "origin",
        destination: str = "destination",
        share: str = "share",
        stay: str = "stay",
        by: str | Sequence[str] | None = None,
        *,
        unit: TimeUnit,
        absorbing: Sequence[State] | None = None,
    ) -> "Rates":
        """Rates from mean lengths of stay and the shares of destinations: each rate is its share over the stay.

        Parameters
        ----------
        frame : DataFrame or path
            A row for every age band, transition and profile.
        age : str, default "age"
            The column of each band's first age, or of labels such as `"60-64"`. Bands may differ in width.
        origin : str, default "origin"
            The column of the state that is left.
        destination : str, default "destination"
            The column of the state that is entered.
        share : str, default "share"
            The column of each destination's share of the origin's exits. They must add up to 1, if need be with a row
            for staying, which is then left out. Where the stay is missing, it is the probability that a first
            transition comes within a year and is to that destination.
        stay : str, default "stay"
            The column of the origin's mean completed stay, the same in each of its rows at an age, or missing.
        by : str or list of str, optional
            The columns that tell profiles apart, such as `"sex"`.
        unit : one of "years", "months", "weeks" or "days"
            The unit of `stay`: "years", "months", "weeks" or "days". Ages are in years.
        absorbing : list of state, optional
            The absorbing states. By default, those that no row leads out of.

        Returns
        -------
        Rates
            The rates by profile and age band, whose `life_table` method gives the life tables.
        """
        columns = (age, origin, destination, share, stay)
        return cls._made(lambda: schedule_from_stays(to_pandas(frame), columns, name_list(by), unit, absorbing))

    @classmethod
    def from_hazard_ratios(
        cls,
        rates: pd.DataFrame,
        ratios: pd.DataFrame,
        shares: pd.DataFrame,
        *,
        group: str = "group",
        draws: int = USUAL_DRAWS,
        seed: int | None = None,
    ) -> "Rates":
        """Build rates by exposure group from published overall rates, hazard ratios and exposure prevalences.

        The overall rate is divided among the groups as `Apportioned` divides it. Any of the frames may have 95%
        confidence limits in the columns `lower` and `upper`. Rates and ratios are then drawn from log-normal
        distributions and shares from Dirichlet distributions, each row or set of shares independently. That suits rates
        that were counted band by band, but gives intervals that are too narrow for rates read from one fitted curve.

        Parameters
        ----------
        rates : DataFrame
            The overall rates: `age, origin, destination, rate`.
        ratios : DataFrame
            The group's column, then `origin, destination, ratio`, with a 1 for the reference group.
        shares : DataFrame
            The group's column and `share`, of those at risk. Add `origin` or `age` if they differ by those.
        group : str, default "group"
            The name of the group's column, which becomes the profile.
        draws : int, default 10000
            The number of draws, if there are limits, or 0 for none.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        Rates
            The rates by profile and age band, whose `life_table` method gives the life tables.
        """
        return cls._made(lambda: schedule_from_ratios(rates, ratios, shares, group, draws, seed))

    @classmethod
    def from_models(
        cls,
        models: Mapping[TransitionKey, Any],
        profiles: Profiles = None,
        *,
        ages: Sequence[float] | range,
        draws: int = 1000,
        seed: int | None = None,
    ) -> "Rates":
        """Rates from regressions that you fitted with statsmodels, one for each transition.

        Each is predicted at the middle of every age band, for an exposure of one year. Coefficients are drawn from the
        normal distribution with the result's own covariance, independently for each transition.

        Parameters
        ----------
        models : dict
            For each transition, as in `{"healthy -> ill": result}`, the result of a GLM, GEE or `GLMGam` with a log
            link. It must be fitted by formula, with exposure in years and the middle of each row's ages in a column
            `age`. The first ages of five-year bands, or of any bands from 0, are recognised and allowed for.
        profiles : dict, list of dict or DataFrame, optional
            The values of the other variables, as a dictionary, a list of dictionaries or a frame from `grid`.
        ages : list of float or range
            The first age of each band. The last band is as wide as the one before it.
        draws : int, default 1000
            The number of draws, or 0 for none, as a penalised result needs.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        Rates
            The rates by profile and age band, whose `life_table` method gives the life tables.
        """
        return cls._made(lambda: schedule_from_models(models, as_profiles(profiles), ages, draws, seed))

    @classmethod
    def from_coefficients(
        cls,
        frame: Table,
        profiles: Profiles = None,
        *,
        ages: Sequence[float] | range,
        step: float | None = None,
        cov: Any = None,
    ) -> "Rates":
        """Rates from published coefficients of log-linear rates, or of multinomial logits.

        Parameters
        ----------
        frame : DataFrame or path
            The columns `origin, destination, term, estimate`, as in `Fit.coefficients`. Terms are named as in
            statsmodels: `Intercept`, `age`, `I(age - 65)`, `sex[T.M]` or `age:smoker`. Rows with the origin `"(entry)"`
            are a multinomial logit of the state at the first age.
        profiles : dict, list of dict or DataFrame, optional
            The values of the other variables, as a dictionary, a list of dictionaries or a frame from `grid`.
        ages : list of float or range
            The first age of each band. Rates are those at the middle of the band.
        step : float, optional
            The length in years of a multinomial logit's step, such as `1 / 12`. The coefficients are then log odds
            against staying, and `age` is the age at the start of the step.
        cov : array_like, optional
            The covariance of the estimates, which gives tables delta-method intervals. A frame is read by its labels,
            if they name the coefficients as those of `Fit.cov_params` do. Anything else is in the order of the rows.

        Returns
        -------
        Rates
            The rates or probabilities by profile and age band, whose `life_table` method gives the life tables.
        """
        return cls._made(lambda: schedule_from_coefficients(to_pandas(frame), as_profiles(profiles), ages, step, cov))

    @property
    def states(self) -> tuple[State, ...]:
        """The living states, then the absorbing ones."""
        return self._schedule.space.states

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The transitions, as pairs of states."""
        return self._schedule.space.transitions

    @property
    def profiles(self) -> pd.DataFrame:
        """The profiles, one a row."""
        return self._schedule.profiles.copy()

    @property
    def ages(self) -> FloatArray:
        """The first age of each band."""
        return self._schedule.starts.copy()

    def life_table(
        self,
        radix: Radix | None = None,
        closure: Closure | float | None = None,
        method: StepName | StepMethod = "exponential",
        level: float = 0.95,
        *,
        timing: StepTiming | float | ByAge | None = None,
    ) -> LifeTable:
        """Build a multistate life table for each profile.

        Parameters
        ----------
        radix : state, dict, list or DataFrame, optional
            The mix of states at the first age, which affects only the population-based results. Give a state, a
            dictionary of shares or of numbers of people, a list with a share for each living state, `"prevalence"` for
            the model's prevalence, or `"stable"` for the mix that the first band's rates settle into. A frame gives
            each profile its own mix, in the columns `state`, `share` and any of the profiles' columns. The default is
            the model's prevalence if it has one, and otherwise the state in which most people were first seen, or for
            given rates the earliest state in life.
        closure : one of "open", "truncate" or float, optional
            What happens after the last age. With `"open"`, the rates of that age hold for ever; with `"truncate"`,
            nothing more is counted; and a number is the remaining life expectancy at that age. The default is `"open"`
            if the model has an absorbing state, and otherwise `"truncate"`.
        method : one of "exponential", "linear" or MeanDuration, default "exponential"
            How rates are turned into transition probabilities within an age band. `"exponential"` is exact for rates
            that are constant within the band, while `"linear"` and `MeanDuration` are the classic approximations. An
            open-ended band is always computed exactly.
        level : float, default 0.95
            The confidence level of the intervals.
        timing : one of "start", "mid", "end", float or by_age, optional
            For a table built from probabilities, when transitions happen within a step: in the middle by default, at
            its start or end, or after a given fraction of it. It may change with age, as in
            `ms.by_age({0: 0.1, 1: "mid"})`.

        Returns
        -------
        LifeTable
            The life tables, with confidence intervals if the rates have draws.

        References
        ----------
        Schoen R (1988). Modeling Multigroup Populations. New York: Plenum.
        """
        check_level(level)
        with recording() as given:
            evaluator = checked_evaluator(self._schedule, radix, closure, level, method, timing)
        return LifeTable(evaluator, level, self._schedule.profiles, _warnings=tuple(given))

    def scenario(
        self, scale: Mapping[Any, float], *, ages: Sequence[float | None] | None = None, name: str = "scenario"
    ) -> "Rates":
        """Add a what-if copy of each profile, in which some transition rates are scaled.

        Compare the two with `table.contrast({"scenario": "baseline"})`. A further call adds another scenario, again
        from the baseline. Probabilities are scaled as competing hazards within each step.

        Parameters
        ----------
        scale : dict
            A factor for each transition that changes, as in `{"healthy -> ill": 0.8}`. 0 removes one.
        ages : list of float, optional
            The first age of the change and the age at which it ends, or None for no end. By default, all.
        name : str, default "scenario"
            The scenario's label.

        Returns
        -------
        Rates
            The baseline and the scenario, told apart by the profile column `scenario`.
        """
        return Rates._made(lambda: with_scenario(self._schedule, scale, ages, name), are_new=False)

    def calibrate(
        self,
        national: Table,
        *,
        by: str | Sequence[str] | None = None,
        age: str = "age",
        probability: str | None = None,
        rate: str | None = None,
        shares: Shares | None = None,
        radix: Radix | None = None,
        reference: CalibrationReference = "cohort",
    ) -> "Rates":
        """Scale the death rates so that the cohort's total mortality matches a national life table.

        Study participants are often healthier than the general population, which makes their life expectancy too high.
        One factor for each age, group and draw multiplies every rate into an absorbing state, so the mortality ratios
        between states and between profiles are unchanged. For rates from a fit, the cohort consists of the people
        observed around the first age, in the states that they were in, whichever profiles and radix a table then has.
        The national table is treated as exact.

        Parameters
        ----------
        national : DataFrame or path
            A life table with a row for each age, or its file.
        by : str or list of str, optional
            Columns of both the profiles and the national table, such as `"sex"`.
        age : str, default "age"
            The national table's column of first ages.
        probability : str, optional
            Its column of probabilities of dying within each band; `"qx"` unless `rate` is given.
        rate : str, optional
            Its column of death rates.
        shares : list of float or dict, optional
            Make the cohort from the profiles instead, in these proportions at the first age. A list follows the order
            of `profiles`. A dictionary or Series goes by their values, as in `{"never": 0.7, "smoker": 0.3}`.
        radix : state, dict, list or DataFrame, optional
            The cohort's mix of states at the first age. It becomes the default for tables from the result.
        reference : one of "cohort" or "each_age", default "cohort"
            `"cohort"` follows those people through all later ages. `"each_age"` scales each age against the people
            observed at that age, and follows the last of them where the data end.

        Returns
        -------
        Rates
            The calibrated rates, whose `life_table` method gives the life tables.

        References
        ----------
        Chiang CL (1984). The Life Table and Its Applications. Malabar, Florida: Krieger.

        Examples
        --------
        >>> import msltreg as ms
        >>> histories = ms.Histories.from_onsets(
        ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
        ...     baseline_age="baseline_age", unit="days",
        ... )
        >>> fit = ms.MultistateModel(histories, "age + sex").fit().delta()
        >>> national = ms.grid(age=range(50, 120))  # made up; use your country's life table
        >>> national["mx"] = 0.004 * 1.095 ** (national["age"] - 50)
        >>> rates = fit.rates({"sex": "F"}, ages=range(50, 111)).calibrate(national, rate="mx")
        >>> print(rates.life_table().for_initial("healthy").expectancy(50).round(1).to_string(index=False))
        sex  age initial   state  estimate  se  lower  upper
          F 50.0 healthy healthy      28.4 0.3   27.7   29.0
          F 50.0 healthy     cvd       4.5 0.2    4.0    4.9
          F 50.0 healthy   total      32.9 0.3   32.3   33.4
        """
        if rate is not None and probability is not None:
            raise ModelError("Give the national table's `probability` or its `rate`, not both.")
        mix = None if shares is None else shares_in_order(shares, self._schedule.profiles)
        check_names([age, *(name for name in (probability, rate) if name is not None)])
        columns = (age, rate or probability or "qx", rate is not None)
        arguments = (to_pandas(national), columns, name_list(by), mix, radix, reference)
        with using_cores(self._schedule.n_jobs):
            return Rates._made(lambda: calibrated(self._schedule, *arguments), are_new=False)

    def to_frame(self, *, level: float = 0.95) -> pd.DataFrame:
        """List the rates, with one row for each profile, age band and transition.

        Rates that depend on time in the state have a column `duration` too. Standardised rates are listed as means over
        the standard population, though their tables are not built from those means.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The profile's columns, and then `age`, `origin`, `destination`, `estimate`, `se`, `lower` and `upper`.
        """
        check_level(level)
        schedule = self._schedule
        size = schedule.rule.n_draws * len(schedule.profiles) * schedule.read(slice(0, 1))[..., 0].size
        check_limit("numbers in one array", size, "Ask for fewer ages or profiles at a time.")
        values = np.concatenate([average_members(schedule.read(d), schedule, d) for d in schedule.draw_chunks()])
        durations = {} if schedule.dynamics.durations is None else {"duration": schedule.dynamics.durations}
        axes = {"age": schedule.starts, "origin": np.arange(len(self.transitions)), **durations}
        profiles = schedule.profiles.rename(columns={"destination": "profile_destination"})
        check_listed_rates(schedule)
        possible = NOT_NEGATIVE if schedule.dynamics.are_rates else SHARE
        frame = result_frame(np.moveaxis(values, -1, 2), profiles, axes, schedule.rule, level, possible=possible)
        ends = np.array(self.transitions, dtype=object)[frame["origin"]]
        frame.insert(frame.columns.get_loc("origin") + 1, "destination", ends[:, 1])
        return frame.assign(origin=ends[:, 0])

    def __repr__(self) -> str:
        schedule = self._schedule
        draws = f", with {schedule.rule.method}" if schedule.rule.has_intervals else ""
        return (
            f"Rates: {schedule.dynamics.noun} of {', '.join(map(arrow, self.transitions))} for "
            f"{counted(len(schedule.profiles), 'profile')} in {counted(len(schedule.starts), 'band')} from age "
            f"{schedule.starts[0]:g} to {schedule.starts[-1]:g}{draws}"
        )
