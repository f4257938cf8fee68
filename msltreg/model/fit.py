"""`Fit`: a fitted model, from which draws, rates and life tables follow."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import cast, get_args

import numpy as np
import pandas as pd

from msltreg._core.ages import as_ages
from msltreg._core.by_age import ByAge
from msltreg._core.choices import BootstrapMethod, Closure, Others, Standard, StepName, StepTiming, TimeTransform
from msltreg._core.columns import name_list
from msltreg._core.errors import ModelError, check_choice, recording
from msltreg._core.states import State, Transition
from msltreg.classic.modelled_sullivan import sullivan_frame, with_birthdays
from msltreg.data.columns.reader import Table, to_pandas
from msltreg.data.summary import DataSummary
from msltreg.inference.bootstrap import check_replicates, settle_seed
from msltreg.inference.intervals import check_level, critical_value
from msltreg.inference.parallel import check_jobs
from msltreg.lifetable.markov.steps import StepMethod
from msltreg.lifetable.profiles import Profiles, as_profiles
from msltreg.lifetable.schedule import DrawReader, Radix
from msltreg.lifetable.table import LifeTable
from msltreg.model import draws
from msltreg.model.cohorts.projection import Calendar, projection
from msltreg.model.description import FitDescription, description_of
from msltreg.model.diagnostics import assumptions, goodness
from msltreg.model.estimates import by_row
from msltreg.model.estimates.results import RegressionResults
from msltreg.model.predict import schedule_of
from msltreg.model.saving import archive
from msltreg.model.solve import ImputationFit
from msltreg.model.standardisation.others import OtherCovariates
from msltreg.model.summary import summarise
from msltreg.rates.rates import Rates


@dataclass(frozen=True, eq=False, repr=False)
class Fit(RegressionResults):
    """A fitted multistate model, as returned by `MultistateModel.fit` or `load`.

    `summary` and `ratios` show the regressions, and `life_table` turns them into health expectancies. For confidence
    intervals, first call `bootstrap` or `delta`. Each returns a new fit that carries *draws*, which are the sets of
    coefficients from which intervals are computed.
    """

    _n_jobs: int = -1  # the cores that bootstrap() was given, which bind the tables too

    @property
    def states(self) -> tuple[State, ...]:
        """The living states, then the absorbing ones."""
        return self._fitted.space.states

    @property
    def living(self) -> tuple[State, ...]:
        """The states in which years are lived."""
        return self._fitted.space.living

    @property
    def description(self) -> FitDescription:
        """The models, standard errors and software behind the fit, for a methods paragraph of your own."""
        return description_of(self._imputations)

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The transitions that the model allows, as pairs of states."""
        return self._fitted.space.transitions

    @property
    def failed_replicates(self) -> dict[str, int]:
        """How many bootstrap replicates were left out, by reason."""
        return dict(sum((Counter(fitted.draws.failures) for fitted in self._fitted_models), Counter[str]()))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were given while the model was set up and fitted, and any failures of replicates."""
        failures = [
            f"{count:,} replicates were left out, in which {why}." for why, count in self.failed_replicates.items()
        ]
        return (*self._fitted.warnings, *failures)

    def summary(self) -> str:
        """Summarise the events, person-years and hazard ratios of each transition.

        Returns
        -------
        str
            Text for printing, which a notebook shows as tables.
        """
        return summarise(self._fitted_models)

    def data_summary(self) -> DataSummary:
        """Count the people who are in the fit and those who were set aside.

        Returns
        -------
        DataSummary
            The counts. With multiple imputation, they describe the first data set.
        """
        return self._fitted.data

    def is_source_of(self, table: LifeTable) -> bool:
        """Whether a life table was built from this fit's estimates, with or without draws, calibration or scenarios.

        Parameters
        ----------
        table : LifeTable
            The life table to compare with.

        Returns
        -------
        bool
            True if the table comes from this fit.
        """
        if not isinstance(table, LifeTable) or table._space != self._fitted.space:
            return False
        source = table._evaluator.schedule.provenance.source
        return source is not None and np.array_equal(source[0], self._fitted.estimate)

    def check_events(self, bands: float | Sequence[float] = 5, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Compare the observed numbers of transitions with those that the model expects.

        In a panel these are changes from a known state to the next sighting, by the age at the first of the two.

        Parameters
        ----------
        bands : float or list of float, default 5
            The width or edges of the age groups; `age` is a group's first age.
        by : str or list of str, optional
            Columns of the data to divide by too. A Cox model fits every age by construction, so this is its check.

        Returns
        -------
        DataFrame
            The columns of `by`, and then `age`, `origin`, `destination`, `observed`, `expected` and `exposure`. The
            last three are weighted if the model has weights.
        """
        prepared_models = [
            (imputation.fitted, imputation.with_data("check_events()").prepared) for imputation in self._imputations
        ]
        return goodness.mean_of([goodness.events(*pair, bands, name_list(by)) for pair in prepared_models])

    def check_prevalence(
        self, bands: float | Sequence[float] = 5, by: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Compare the observed prevalence of each state among the living with what the model expects.

        Each person's expected state follows from their state at entry and their own fitted rates. Histories are
        compared at the edges of `bands`, and a panel at all its later visits within each band.

        Parameters
        ----------
        bands : float or list of float, default 5
            The width of the age groups in years, or a list of their edges.
        by : str or list of str, optional
            Columns of the data to divide by too, such as the country.

        Returns
        -------
        DataFrame
            The columns of `by`, and then `age`, `state`, `observed`, `expected` and `people`.
        """
        inputs = [
            (imputation.fitted, imputation.with_data("check_prevalence()").prepared) for imputation in self._imputations
        ]
        return goodness.mean_of([goodness.prevalence(*pair, bands, name_list(by)) for pair in inputs])

    def check_markov(self) -> pd.DataFrame:
        """Test the Markov assumption, that transition rates do not depend on the earlier history.

        The model is fitted again with one more term, whose ratio is 1 if the Markov assumption holds. In histories it
        is the log of the time in the state, among stays whose start is known. In a panel it marks those who were in
        another state at the visit before. A state that everyone entered at the same time, such as a trial's first, is
        not tested, since the time in it is the clock. Where the model's shape in age would sway the test, the row
        compares only people of the same age.

        Returns
        -------
        DataFrame
            The columns `origin`, `destination`, `term`, `ratio`, `lower`, `upper` and `p`.
        """
        return assumptions.markov_test(self._imputations)

    def check_proportional_hazards(self, transform: TimeTransform = "identity") -> pd.DataFrame:
        """Test the proportional hazards assumption of each Cox regression, from its Schoenfeld residuals.

        With weights, a survey or `cov="person"`, the tests use the matching cluster-robust variance.

        Parameters
        ----------
        transform : one of "identity", "log" or "rank", default "identity"
            The shape of the trend over the clock: `"identity"`, `"log"` or `"rank"`.

        Returns
        -------
        DataFrame
            The columns `origin`, `destination`, `term`, `statistic`, `df` and `p`. The term `"all"` is the global test.

        References
        ----------
        Grambsch PM, Therneau TM (1994). Proportional hazards tests and diagnostics based on weighted residuals.
        Biometrika 81:515–526.
        """
        return assumptions.proportional_hazards_test(self._only("A test of proportional hazards"), transform)

    def bootstrap(
        self, n: int, *, seed: int | None = None, method: BootstrapMethod = "people", n_jobs: int = -1
    ) -> "Fit":
        """Draw bootstrap replicates, from which life tables get their confidence intervals.

        The intervals are percentile intervals. Under a survey design, they are instead based on the replicates'
        standard error and the t distribution.

        Parameters
        ----------
        n : int
            The number of replicates. With multiple imputation, it is the number for each imputed data set.
        seed : int, optional
            The seed of the random numbers, which gives the same replicates for any `n_jobs`. Without one, a seed is
            chosen and shown in the summary.
        method : one of "people" or "parametric", default "people"
            `"people"` refits the model on people drawn with replacement, or under a survey on PSUs drawn within strata.
            `"parametric"` draws the coefficients from their normal approximation, and refits nothing.
        n_jobs : int, default -1
            The cores for the refits, and for this fit's tables and calibration; -1 for all. Inside
            `joblib.parallel_config`, its backend runs the refits, and its `n_jobs` takes the place of -1.

        Returns
        -------
        Fit
            A new fit with the same estimates and the replicates. The original fit is unchanged.

        Raises
        ------
        ModelError
            If more than 5% of the refits fail. Fewer are left out, with a warning.

        References
        ----------
        Efron B, Tibshirani RJ (1993). An Introduction to the Bootstrap. New York: Chapman & Hall.

        Rao JNK, Wu CFJ (1988). Resampling inference with complex survey data. Journal of the American Statistical
        Association 83:231–241.

        Examples
        --------
        >>> import msltreg as ms
        >>> histories = ms.Histories.from_onsets(
        ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
        ...     baseline_age="baseline_age", unit="days",
        ... )
        >>> fit = ms.MultistateModel(histories, "age").fit().bootstrap(200, seed=1, n_jobs=1)
        >>> years = fit.life_table(ages=range(50, 111)).for_initial("healthy").expectancy(50)
        >>> print(years.round(1).to_string(index=False))
         age initial   state  estimate  se  lower  upper
        50.0 healthy healthy      27.9 0.3   27.4   28.4
        50.0 healthy     cvd       6.3 0.2    5.9    6.8
        50.0 healthy   total      34.2 0.3   33.7   34.8
        """
        check_replicates(n)
        check_jobs(n_jobs)
        check_choice("method", method, get_args(BootstrapMethod))
        seed = settle_seed(seed)
        draw = draws.parametric if method == "parametric" else partial(draws.resampled, n_jobs=n_jobs)
        drawn = (draw(imputation, n, seed, stream) for stream, imputation in enumerate(self._imputations))
        return Fit(tuple(drawn), n_jobs)

    def delta(self) -> "Fit":
        """Prepare standard errors and symmetric confidence intervals by the delta method.

        This is much quicker than the bootstrap, because nothing is refitted.

        Returns
        -------
        Fit
            A new fit with the same estimates, whose life tables have confidence intervals.

        References
        ----------
        Oehlert GW (1992). A note on the delta method. The American Statistician 46:27–29.
        """
        return Fit(tuple(map(draws.delta, self._imputations)), self._n_jobs)

    def rates(
        self,
        profiles: Profiles = None,
        *,
        ages: Sequence[float] | range,
        others: Others | pd.DataFrame | None = None,
        others_weights: str | None = None,
        subsample: int | None = None,
        standard: Standard = "fixed",
    ) -> Rates:
        """Compute the fitted transition rates of each profile, in the model's own age bands.

        Use this in place of `life_table` when you want to inspect the rates, calibrate them or add a scenario first.

        Parameters
        ----------
        profiles : dict, list of dict or DataFrame, optional
            The covariate values to describe, such as `{"sex": "F"}`, a list of such dictionaries, or a frame from
            `grid`. A value may change with age through `by_age`, and `born_in` gives a cohort table. A model without
            covariates needs no profile.
        ages : list of float or range
            The ages that results list, such as `range(50, 111)`. They span the whole table, so they should reach the
            oldest ages even if you want only the expectancy at the first.
        others : one of "mean", "age_mean", "sample" or DataFrame, optional
            How to treat covariates that the profiles leave out. `"mean"` holds them at the sample's means at entry (for
            factors, at their proportions), and `"age_mean"` at the means of each age. `"sample"` standardises, by
            averaging the life tables of the people observed, and a frame standardises over its own rows.
        others_weights : str, optional
            The column of weights in a frame given as `others`, if its rows do not count equally.
        subsample : int, optional
            When standardising, the largest number of covariate patterns to build tables for, which is 500 by default.
            Where there are more, a seeded subsample stands for them, and the table's `assumptions` say so.
        standard : one of "fixed" or "survivors", default "fixed"
            When standardising, whom the results at later ages describe. `"fixed"` keeps one mix of covariates at every
            age, so that profiles are compared like with like. `"survivors"` follows the people observed around the
            first age (or the frame's rows) as they survive, which gives values for the population.

        Returns
        -------
        Rates
            The rates, with the fit's draws if it has any.
        """
        chosen = OtherCovariates(others, others_weights, subsample, standard)
        with recording() as given:
            schedule = schedule_of(self._imputations, as_profiles(profiles), as_ages(ages, "ages"), chosen)
        doubts = () if self._fitted.prevalence is None else self._excluded_cases
        schedule = schedule.with_provenance(warnings=tuple(given), prevalence_warnings=doubts)
        return Rates(replace(schedule, n_jobs=self._n_jobs))

    @property
    def _excluded_cases(self) -> tuple[str, ...]:
        solution = self._imputations[0].solution
        return self._fitted.excluded_cases if solution is None else solution.prepared.population.excluded_cases

    def predict(self, frame: Table, *, level: float = 0.95) -> pd.DataFrame:
        """Predict the transition rates for each row of a frame.

        They are the rates that a life table uses: those of the band that holds the row's age. A multinomial `Logit`
        gives the probabilities of the step that holds it. Limits come from the fit's draws; without any, they are
        symmetric on the log scale, as a regression's are.

        Parameters
        ----------
        frame : DataFrame or path
            The model's covariates and `age`, with `duration` and `period` if the model uses them.
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            One row for each transition and row of `frame`, under that row's index, with the columns `origin`,
            `destination`, `estimate`, `se`, `lower` and `upper`.
        """
        check_level(level)
        if self._fitted.draws.rule.has_intervals:
            return by_row.rates_by_row(to_pandas(frame), self._fitted_models, self.rates, level)
        rates = self.delta().predict(frame, level=level)
        critical = critical_value(level, by_row.df_by_row(to_pandas(frame), self._fitted))
        return by_row.on_link_scale(rates, critical, self._fitted.gives_probabilities)

    def life_table(
        self,
        profiles: Profiles = None,
        *,
        ages: Sequence[float] | range,
        others: Others | pd.DataFrame | None = None,
        others_weights: str | None = None,
        subsample: int | None = None,
        standard: Standard = "fixed",
        radix: Radix | None = None,
        closure: Closure | float | None = None,
        method: StepName | StepMethod = "exponential",
        level: float = 0.95,
        timing: StepTiming | float | ByAge | None = None,
    ) -> LifeTable:
        """Build a multistate life table for each covariate profile.

        The table follows a hypothetical cohort through the fitted transition rates. It has confidence intervals only if
        you have called `bootstrap` or `delta` first.

        Parameters
        ----------
        profiles : dict, list of dict or DataFrame, optional
            The covariate values to describe, such as `{"sex": "F"}`, a list of such dictionaries, or a frame from
            `grid`. A value may change with age through `by_age`, and `born_in` gives a cohort table. A model without
            covariates needs no profile.
        ages : list of float or range
            The ages that results list, such as `range(50, 111)`. They span the whole table, so they should reach the
            oldest ages even if you want only the expectancy at the first.
        others : one of "mean", "age_mean", "sample" or DataFrame, optional
            How to treat covariates that the profiles leave out. `"mean"` holds them at the sample's means at entry (for
            factors, at their proportions), and `"age_mean"` at the means of each age. `"sample"` standardises, by
            averaging the life tables of the people observed, and a frame standardises over its own rows.
        others_weights : str, optional
            The column of weights in a frame given as `others`, if its rows do not count equally.
        subsample : int, optional
            When standardising, the largest number of covariate patterns to build tables for, which is 500 by default.
            Where there are more, a seeded subsample stands for them, and the table's `assumptions` say so.
        standard : one of "fixed" or "survivors", default "fixed"
            When standardising, whom the results at later ages describe. `"fixed"` keeps one mix of covariates at every
            age, so that profiles are compared like with like. `"survivors"` follows the people observed around the
            first age (or the frame's rows) as they survive, which gives values for the population.
        radix : state, dict, list or DataFrame, optional
            The mix of states at the first age, which affects only the population-based results. Give a state, a
            dictionary of shares or of numbers of people, a list with a share for each living state, `"prevalence"` for
            the model's prevalence, or `"stable"` for the mix that the first band's rates settle into. A frame gives
            each profile its own mix, in the columns `state`, `share` and any of the profiles' columns. The default is
            the model's prevalence if it has one, and otherwise the state in which most people were first seen, or the
            first origin in a table of rates.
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
            The life tables. Their `expectancy` method gives health expectancies, `lifetime_risk` the risk of entering a
            state, and `contrast` the differences between profiles. `assumptions` states in words what they assume.

        References
        ----------
        Schoen R (1988). Modeling Multigroup Populations. New York: Plenum.

        Graubard BI, Korn EL (1999). Predictive margins with survey data. Biometrics 55:652–659.

        Examples
        --------
        >>> import msltreg as ms
        >>> histories = ms.Histories.from_onsets(
        ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
        ...     baseline_age="baseline_age", unit="days",
        ... )
        >>> fit = ms.MultistateModel(histories, "age + sex").fit().delta()
        >>> table = fit.life_table({"sex": "F"}, ages=range(50, 111))
        >>> print(table.for_initial("healthy").expectancy(50).round(1).to_string(index=False))
        sex  age initial   state  estimate  se  lower  upper
          F 50.0 healthy healthy      29.9 0.4   29.1   30.7
          F 50.0 healthy     cvd       6.0 0.3    5.5    6.6
          F 50.0 healthy   total      35.9 0.4   35.2   36.7
        """
        if np.isscalar(ages):
            raise ModelError(
                f"`ages` is the whole span of the table, not the age to report. Write ages=range({ages!s}, 111), and "
                f"then table.expectancy({ages!s})."
            )
        rates = self.rates(
            profiles, ages=ages, others=others, others_weights=others_weights, subsample=subsample, standard=standard
        )
        return rates.life_table(radix, closure, method, level, timing=timing)

    def sullivan(
        self,
        profiles: Profiles = None,
        *,
        ages: Sequence[float] | range,
        others: Others | pd.DataFrame | None = None,
        others_weights: str | None = None,
        subsample: int | None = None,
        closure: Closure | float | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate health expectancies by Sullivan's method, from the model's prevalence.

        The years that the multistate table's cohort lives at each age are divided among the states according to the
        model's `prevalence` at that age. The total is therefore that of the multistate table, and in a stationary
        population the two methods also agree on its division. Confidence limits come from the fit's draws.

        Parameters
        ----------
        profiles : dict, list of dict or DataFrame, optional
            The covariate values to describe, such as `{"sex": "F"}`, a list of such dictionaries, or a frame from
            `grid`. A value may change with age through `by_age`, and `born_in` gives a cohort table. A model without
            covariates needs no profile.
        ages : list of float or range
            The ages that results list, such as `range(50, 111)`. They span the whole table, so they should reach the
            oldest ages even if you want only the expectancy at the first.
        others : one of "mean", "age_mean", "sample" or DataFrame, optional
            How to treat covariates that the profiles leave out. `"mean"` holds them at the sample's means at entry (for
            factors, at their proportions), and `"age_mean"` at the means of each age. `"sample"` standardises, by
            averaging the life tables of the people observed, and a frame standardises over its own rows.
        others_weights : str, optional
            The column of weights in a frame given as `others`, if its rows do not count equally.
        subsample : int, optional
            When standardising, the largest number of covariate patterns to build tables for, which is 500 by default.
            Where there are more, a seeded subsample stands for them, and the table's `assumptions` say so.
        closure : one of "open", "truncate" or float, optional
            What happens after the last age. With `"open"`, the rates of that age hold for ever; with `"truncate"`,
            nothing more is counted; and a number is the remaining life expectancy at that age. The default is `"open"`
            if the model has an absorbing state, and otherwise `"truncate"`.
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The profile's columns, and then `age`, `state`, `estimate`, `se`, `lower` and `upper`, in years.

        References
        ----------
        Sullivan DF (1971). A single index of mortality and morbidity. HSMHA Health Reports 86:347–354.
        """
        if self._fitted.prevalence is None:
            remedy = self._excluded_cases or [
                "Fit the model with prevalence=ms.Prevalence('spline(age)', at='visits')."
            ]
            raise ModelError(f"Sullivan's method needs the prevalence at every age. {remedy[0]}")
        listed = as_ages(ages, "ages")
        bands = (with_birthdays(listed) if self._fitted.step is None else listed).tolist()
        rates = self.rates(profiles, ages=bands, others=others, others_weights=others_weights, subsample=subsample)
        table = rates.life_table("prevalence", closure, level=level)
        evaluator = table._evaluator
        prevalence = cast(DrawReader, evaluator.schedule.people.prevalence_by_age)
        model, _ = self._fitted.prevalence
        frame = sullivan_frame(evaluator, prevalence, model.ages[1], model.at == "entry", listed, level)
        frame.attrs["assumptions"] = table.assumptions
        return frame

    def project(
        self,
        population: Table,
        *,
        years: Sequence[int] | range,
        entrants: Table | None = None,
        by: str | Sequence[str] | None = "age",
        bands: float | Sequence[float] | None = None,
        until: int | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Project the number of people in each state on 1 January of later years.

        Each birth cohort follows its own life table, with `period` running forward if the model has a trend.

        Parameters
        ----------
        population : DataFrame or path
            The people in the first year: `age`, `state`, `people` and the model's covariates. Ages are exact, so 65.5
            stands for those who were 65 at their last birthday.
        years : list of int or range
            The years to list, starting with the population's.
        entrants : DataFrame or path, optional
            People who join on each later 1 January, in the same columns. With a column `year`, each row joins in that
            year only.
        by : str or list of str, default "age"
            What to list the numbers by, besides year and state: `"age"`, and any columns of the population. `[]` gives
            the totals over all ages, with their own intervals.
        bands : float or list of float, optional
            A width in years, or the ages at which age groups start. `age` is then a group's first age.
        until : int, optional
            The last year to which the trend over `period` is carried. Later years keep that year's rates.
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The columns `year`, those of `by`, `state`, `estimate`, `se`, `lower` and `upper`, where `state` runs over
            the living states and their `"total"`. `attrs["assumptions"]` states in words what the projection assumes.

        References
        ----------
        Rogers A (1975). Introduction to Multiregional Mathematical Demography. New York: Wiley.

        Examples
        --------
        >>> import msltreg as ms
        >>> histories = ms.Histories.from_onsets(
        ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
        ...     baseline_age="baseline_age", unit="days",
        ... )
        >>> fit = ms.MultistateModel(histories, "age + sex").fit().delta()
        >>> population = ms.grid(age=[60, 70], state="healthy", sex=["F", "M"]).assign(people=1000)
        >>> totals = fit.project(population, years=[2020, 2030], by=[])
        >>> print(totals.query("year == 2030").round(0).to_string(index=False))
         year   state  estimate   se  lower  upper
         2030 healthy    2850.0 25.0 2800.0 2900.0
         2030     cvd     586.0 18.0  550.0  621.0
         2030   total    3436.0 18.0 3401.0 3471.0
        """
        check_level(level)
        calendar = Calendar.of(years, until, self._fitted)
        frames = to_pandas(population), None if entrants is None else to_pandas(entrants)
        return projection(self._imputations, *frames, calendar, name_list(by), bands, level, self._n_jobs)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its draws to a file that `load` reads. It holds no pickle and no person-level rows.

        An earlier fit at `path` is replaced once the new one is whole. Any other file there is left alone, with an
        error.

        Parameters
        ----------
        path : str or path
            The path of the file.
        """
        excluded = self._excluded_cases  # found from the people, whom the file does not hold
        archive.write(path, tuple(replace(fitted, excluded_cases=excluded) for fitted in self._fitted_models))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return summarise(self._fitted_models).html


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier release. Opening a file runs no code from it.

    The fit gives the same coefficients, tables and intervals. What needs the people themselves, such as resampling or
    `others="sample"`, needs the model to be fitted again.

    Parameters
    ----------
    path : str or path
        The path of the file.

    Returns
    -------
    Fit
        The fit, with any draws that were saved with it.
    """
    return Fit(tuple(map(ImputationFit, archive.read(path))))
