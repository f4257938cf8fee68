"""Simulating from a fit, as well as from rates."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import IntArray, round_ages
from msltreg._core.by_age import ByAge
from msltreg._core.choices import Others, StepTiming
from msltreg._core.errors import ModelError
from msltreg.data.histories import Histories
from msltreg.data.panel import Panel
from msltreg.data.records import Records
from msltreg.lifetable.profiles import Profiles
from msltreg.lifetable.schedule import Radix, RateSchedule
from msltreg.model.fit import Fit
from msltreg.model.people.study_population import StudyPopulation
from msltreg.model.predict import schedule_of
from msltreg.model.standardisation.others import OtherCovariates, variables_of
from msltreg.rates.rates import Rates
from msltreg.simulation.lives import simulate_cohorts
from msltreg.simulation.options import SimulationOptions
from msltreg.simulation.within import Profiled, RateSource, simulate_within


def simulate(
    source: Rates | Fit,
    n: int | None = None,
    *,
    profiles: Profiles = None,
    ages: Sequence[float] | range | None = None,
    others: Others | pd.DataFrame | None = None,
    within: Histories | Panel | None = None,
    radix: Radix | None = None,
    entry: ArrayLike | None = None,
    exit: ArrayLike | None = None,
    timing: StepTiming | float | ByAge | None = None,
    uncertainty: bool = False,
    seed: int | None = None,
) -> Histories:
    """Simulate life histories in continuous time.

    The last age band's rates hold at all older ages, as in a table with an open band.

    Parameters
    ----------
    source : Rates or Fit
        Rates or probabilities, or a fit.
    n : int, optional
        The number of lives for each profile: by default 10,000, or as many as `entry` or `exit` has ages. With
        `within`, the number for each observed person: by default 1.
    profiles : dict, list of dict or DataFrame, optional
        For a fit, the covariate values to simulate, as a dictionary, a list of them or a frame from `grid`.
    ages : list of float or range, optional
        For a fit, the ages that the rates span, such as `range(50, 111)`.
    others : one of "mean", "age_mean", "sample" or DataFrame, optional
        For a fit, how to treat covariates that the profiles leave out. `"mean"` and `"age_mean"` hold them at the
        sample's means at entry or at each age. With `"sample"` or a frame, each life draws them from those people.
    within : Histories or Panel, optional
        Observed people. Each life then has one person's age and state at entry, covariates as they changed, gaps and
        end of follow-up. With `Rates`, the covariates must match a profile.
    radix : state, dict, list or DataFrame, optional
        The mix of states at entry, as a state or a dictionary of shares. The first stay begins at entry, except that
        under a duration model the modelled prevalence has the durations that were observed.
    entry : array_like, optional
        The age at entry, or one for each life. By default the first age of the rates.
    exit : array_like, optional
        The age at censoring, or one for each life. By default lives run until they are absorbed, or to the last age if
        no state absorbs. With `within`, the name of a covariate with the age at which follow-up would have ended for
        those who died; without one, that age is drawn from the follow-up of the others.
    timing : one of "start", "mid", "end", float or by_age, optional
        For transition probabilities, when transitions happen within a step: in the middle by default, at its start or
        end, or after a given fraction of it.
    uncertainty : bool, default False
        Spread each profile's or person's lives over the draws of a bootstrap, in place of the estimate.
    seed : int, optional
        Gives the same lives on any number of cores. Without one, a seed is chosen and shown in the summary.

    Returns
    -------
    Histories
        Histories with ids from 1, in order of profile or person. Their covariates are the profile's columns, or the
        person's and `observed_id`; and `draw` with `uncertainty`.

    References
    ----------
    Willekens F (2014). Life histories: real and synthetic. Rostock: Max Planck Institute for Demographic Research.
    """
    chooses_rates = any(option is not None for option in (profiles, ages, others))
    if chooses_rates and (within is not None or not isinstance(source, Fit)):
        raise ModelError(
            "`profiles`, `ages` and `others` choose rates from a fit. Rates have theirs already, and `within` takes "
            "them from the people. Leave them out."
        )
    if not isinstance(source, Rates | Fit):
        raise ModelError(f"Simulate from Rates, or with ms.simulate from a Fit, not from {type(source).__name__}.")
    if isinstance(source, Fit) and within is None:
        if ages is None:
            raise ModelError("Give `ages`, such as range(50, 111), or simulate `within` the observed people.")
        source = source.rates(profiles, ages=ages, others=others)
    options = SimulationOptions(n, radix, entry, exit, timing, uncertainty, seed)
    if within is not None:
        rates = _Fitted(source) if isinstance(source, Fit) else Profiled(source._schedule)
        return simulate_within(rates, within, options)
    return simulate_cohorts(cast(Rates, source)._schedule, options)


class _Fitted(RateSource):
    """A fit as the source of each observed person's own rates."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self.variables = variables_of(fit._fitted)

    def completed(self, data: Histories | Panel) -> Records:
        """Gaps are filled as when standardising, because to leave those people out would select on their outcomes."""
        names = [name for name in self.variables if name != "period"]
        lacking, records = data._lacking(names), data._records
        if not any(rows.any() for rows in lacking.values()):
            return super().completed(data)
        needed = {}
        for name, column in zip(names, lacking, strict=True):
            origins = {c.origin for c in self._fit._fitted.coefficients if name in c.covariates} or set(records.living)
            needed[column] = np.array([state in origins for state in records.living])
        records = records.of_people(records.ever_has([name for name in needed if needed[name].all()]))
        population = StudyPopulation(records, np.ones(len(records.person)), needed)
        return population.completed(records).without_unused_levels(needed)

    def schedule(self, patterns: pd.DataFrame, youngest: float, oldest: float) -> tuple[RateSchedule, IntArray]:
        ages = round_ages([youngest, oldest - SAME_AGE])  # no band need begin where follow-up ends
        if self._fit._fitted.gives_probabilities:
            ages = self._fit._fitted.edges(np.floor(youngest), ages[1])[[0, -2]]
        schedule = schedule_of(self._fit._imputations, patterns, np.unique(ages), OtherCovariates())
        return schedule, np.arange(len(patterns))
