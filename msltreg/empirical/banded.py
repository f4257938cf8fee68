"""Occurrence-exposure rates and risk-set probabilities: one estimate for each age band, and tables from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msltreg._core import fact
from msltreg._core.ages import as_ages, band_holding
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.by_age import ByAge
from msltreg._core.choices import ClosedSide, Closure, EmptyBands, StepName, StepTiming
from msltreg._core.errors import ModelError, check_choice, counted, listing, warn
from msltreg._core.notes import Note, phrase
from msltreg.data.counts import Counts
from msltreg.data.histories import Histories
from msltreg.empirical.ratios import Bands, Ratios, events_and_exposure, moves_and_risk_sets
from msltreg.empirical.sample import GroupedRecords
from msltreg.inference.delta import small_steps
from msltreg.inference.intervals import IntervalMethod
from msltreg.inference.survey import SuppliedReplicates, Survey
from msltreg.lifetable.dynamics import Dynamics
from msltreg.lifetable.markov.steps import StepMethod
from msltreg.lifetable.schedule import DrawReader, People, Provenance, Radix, RateSchedule
from msltreg.lifetable.table import LifeTable
from msltreg.rates.rates import Rates


@dataclass(frozen=True, eq=False, repr=False)
class BandEstimates:
    """The result of `occurrence_exposure` or `risk_set`. Its groups are the profiles of its rates and tables."""

    _sample: GroupedRecords
    _ratios: Ratios
    _delta: bool = False

    def to_frame(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each group, band and transition.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups' columns, `age, origin, destination, events`, then `exposure` or `at_risk`, and
            `estimate, se, lower, upper`. Weighted counts use weights that average 1. Where nobody is at risk, the
            estimate is NaN. Without events the upper limit is Poisson's exact one for an unweighted rate, and otherwise
            NaN.
        """
        sample, ratios = self._sample, self._ratios
        are_rates = ratios.kind == "rates"
        events, bases = (total.reshape(ratios.shape) for total in ratios.totals)
        summary = sample.summarise(
            *self._draws, lambda: ratios.errors(sample), "log" if are_rates else "log-log", level, groups_last=True
        )
        exact = -np.log((1 - level) / 2) if are_rates and not sample.by_design else np.nan
        upper = np.where(events == 0, exact / np.where(bases > 0, bases, np.nan), summary.upper)
        columns = {"events": events, "exposure" if are_rates else "at_risk": bases, **summary._asdict(), "upper": upper}
        return sample.transition_frame(ratios.edges[:-1], ratios.space, {k: x.T for k, x in columns.items()})

    def bootstrap(self, n: int, *, seed: int | None = None, n_jobs: int = -1) -> Self:
        """The same estimates with percentile intervals, from resampling people, or PSUs within a survey's strata.

        Under a survey, limits are t times the replicates' standard error instead, on the estimator's usual scale.

        Parameters
        ----------
        n : int
            The number of replicates.
        seed : int, optional
            Gives the same replicates for any `n_jobs`.
        n_jobs : int, default -1
            The number of cores, or -1 for all.

        Returns
        -------
        BandEstimates
            The same estimates, with the draws from which their confidence intervals are computed.
        """
        return replace(self, _sample=self._sample.bootstrapped(n, seed, n_jobs), _delta=False)

    def delta(self) -> Self:
        """The same estimates, whose rates and tables carry delta-method intervals from the variances of `to_frame`.

        Returns
        -------
        BandEstimates
            The same estimates, with the draws from which their confidence intervals are computed.
        """
        if isinstance(self._sample.sampling, SuppliedReplicates):
            raise ModelError("The survey's replicate weights already give every interval. Leave out delta().")
        return replace(self, _sample=replace(self._sample, replicates=None), _delta=True)

    def rates(self, *, ages: ArrayLike | range | None = None, empty: EmptyBands = "error") -> Rates:
        """The estimates as `Rates`, with draws after `bootstrap` or `delta`.

        Parameters
        ----------
        ages : array_like, optional
            The ages that tables list, by default the bands' starts. Tables step through every band between them.
        empty : one of "error" or "zero", default "error"
            What a band with nobody at risk in a state means: an `"error"`, or that the state's exits are `"zero"`,
            which the table then states among its assumptions.

        Returns
        -------
        Rates
            The estimates, with a profile for each group.
        """
        return Rates(self._schedule(ages, empty, needs_last=True))

    def life_table(
        self,
        *,
        ages: ArrayLike | range | None = None,
        empty: EmptyBands = "error",
        radix: Radix | None = None,
        closure: Closure | float | None = None,
        method: StepName | StepMethod = "exponential",
        level: float = 0.95,
        timing: StepTiming | float | ByAge | None = None,
    ) -> LifeTable:
        """Build a multistate life table for each group.

        Parameters
        ----------
        ages : array_like, optional
            The ages that the results list. By default, the first age of each band.
        empty : one of "error" or "zero", default "error"
            What to do where nobody is at risk in a state. `"error"` raises an error, and `"zero"` takes the rates out
            of that state to be zero, which the table then states among its assumptions.
        radix : state, dict, list or DataFrame, optional
            The mix of states at the first age, as a state or a dictionary of shares. `Rates.life_table` describes the
            other forms.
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
            The life tables, with a profile for each group.
        """
        is_open = closure is None or (isinstance(closure, str) and closure == "open")
        schedule = self._schedule(ages, empty, needs_last=is_open and bool(self._ratios.space.absorbing))
        return Rates(schedule).life_table(radix, closure, method, level, timing=timing)

    def __repr__(self) -> str:
        edges, groups = self._ratios.edges, counted(len(self._sample.profiles), "group")
        return f"{self._name} for {groups} in {counted(len(edges) - 1, 'band')} from age {edges[0]:g} to {edges[-1]:g}"

    @property
    def _name(self) -> str:
        return "Occurrence-exposure rates" if self._ratios.kind == "rates" else "Risk-set probabilities"

    @cached_property
    def _draws(self) -> tuple[FloatArray, IntervalMethod]:
        return self._sample.draws(self._ratios.estimate, len(self._ratios.base_of))

    def _schedule(self, ages: ArrayLike | range | None, empty: str, needs_last: bool) -> RateSchedule:
        check_choice("empty", empty, get_args(EmptyBands))
        sample, ratios, edges = self._sample, self._ratios, self._ratios.edges
        shown = edges[:-1] if ages is None else np.unique(as_ages(ages, "ages"))
        starts = np.union1d(shown, edges[(edges > shown[0]) & (edges < shown[-1])])
        if ratios.kind == "probabilities" and not np.isin(shown, edges).all():
            raise ModelError(
                f"Probabilities span whole bands, so `ages` must be among {listing(edges, 6)} to {edges[-1]:g}."
            )
        band = band_holding(starts, edges)  # -1 and the one after the last have no data
        draws, rule = self._draws
        values = _in_bands(draws, band)
        used = (np.arange(len(starts)) < len(starts) - 1 + needs_last)[:, None]
        notes = self._settle_empty(np.isnan(values) & used, starts, empty)
        values = np.nan_to_num(values if empty == "zero" else np.where(np.isnan(values), values[0], values))
        if ratios.kind == "probabilities":
            values = self._at_most_one(values, used, starts)
        read, rule = self._steps(values[0], band) if self._delta else (lambda d: np.moveaxis(values[d], 0, 2), rule)
        method = Note("band_estimates", "{name} are estimated band by band, without a model.", name=self._name)
        return RateSchedule(
            ratios.space,
            sample.profiles,
            starts,
            shown,
            read,
            self._sample.for_groups(rule),
            Dynamics.of(ratios.kind),
            People(sample.first_state),
            Provenance(
                (method, *sample.notes, *notes),
                observed_ages=np.tile(sample.observed_ages, (len(ratios.space.living), 1)),
            ),
            last_width=float(np.diff(edges)[min(band[-1], len(edges) - 2)]) if ratios.kind == "probabilities" else None,
            n_jobs=sample.n_jobs,
        )

    def _settle_empty(self, missing: BoolArray, starts: FloatArray, empty: str) -> list[str]:
        """Refuse, or put into words, the cells [draw, transition, band, group] with nobody at risk."""
        notes: list[str] = []
        if missing[0].any():
            transition, _, group = np.argwhere(missing[0])[0]
            where = self._sample.where(self._ratios.space.transitions[transition][0], group)
            ages = phrase(
                "{ages:g}", ages=fact.several(map(fact.setting, starts[missing[0, transition, :, group]][:8]))
            )
            if empty == "error":
                raise ModelError(
                    f"Nobody is at risk in {where} in some bands (from ages {ages}), so its exits there are unknown. "
                    "Use wider `bands`, other `ages` or a model; or accept that nobody leaves, with empty='zero'."
                )
            notes.append(
                Note(
                    "empty_bands",
                    "Nobody leaves a state in a band with nobody at risk, as for {where} at {ages}.",
                    where=where,
                    ages=ages,
                )
            )
        if count := int((missing[1:] & ~missing[0]).any(axis=(1, 2, 3)).sum()):
            kept = "keeps the estimate from the whole sample, so its confidence intervals may be too narrow"
            filled = "is taken to have no transitions" if empty == "zero" else kept
            lost = Note(
                "emptied_bands",
                "In {n}, a band loses everyone at risk and {filled}.",
                n=fact.count(count, "replicate"),
                filled=filled,
            )
            notes.append(lost)
            if empty == "error":
                warn(Note("thin_bands", "{lost} Use wider `bands`, or a narrower range of `ages`.", lost=lost))
        return notes

    def _at_most_one(self, values: FloatArray, used: BoolArray, starts: FloatArray) -> FloatArray:
        """A late entrant counts as half at risk but as a whole move, so a thin band's moves can exceed its risk set."""
        space = self._ratios.space
        leaving = np.einsum("st,dtbg->dsbg", space.origins[:, None] == space.origins, values)
        if (over := (leaving[0] > 1 + 1e-9) & used).any():
            transition, band, group = np.argwhere(over)[0]
            raise ModelError(
                f"More people leave {self._sample.where(space.transitions[transition][0], group)} in the band from age "
                f"{starts[band]:g} than its risk set holds, as late entrants count half. Use occurrence_exposure()."
            )
        if count := int(((leaving[1:] > 1 + 1e-9) & used).any(axis=(1, 2, 3)).sum()):
            warn(
                Note(
                    "risk_set_exceeded",
                    "In {n}, a band's moves exceed its risk set, because late entrants count as half at risk. They "
                    "are scaled down to it, so that band's confidence intervals are unreliable. Use wider `bands`, or "
                    "occurrence_exposure().",
                    n=fact.count(count, "replicate"),
                )
            )
        return np.asarray(values / np.maximum(leaving, 1))

    def _steps(self, estimate: FloatArray, band: IntArray) -> tuple[DrawReader, IntervalMethod]:
        """The delta method's draws: a small step along each row of a root of the covariance."""
        root = self._ratios.root(self._sample)
        steps, rule = small_steps(root, "the delta method", self._sample.sampling.df, central=False)

        def read(draws: slice) -> FloatArray:
            moved = steps[draws].toarray()
            by_band = _in_bands(moved.reshape(len(moved), *self._ratios.shape), band)
            return np.moveaxis(estimate + np.nan_to_num(by_band), 0, 2)

        return read, rule


def _in_bands(values: FloatArray, band: IntArray) -> FloatArray:
    """[draw, transition, band, group] at the chosen bands, and NaN outside the data."""
    inside = (band >= 0) & (band < values.shape[2])
    return np.where(inside[:, None], values[:, :, np.where(inside, band, 0)], np.nan)


def occurrence_exposure(
    data: Histories | Counts,
    *,
    bands: Bands = None,
    closed: ClosedSide = "right",
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    survey: Survey | None = None,
) -> BandEstimates:
    """Occurrence-exposure rates: each transition's events over the person-years lived in its origin.

    The variance is events / person-years², and limits are symmetric on the log scale. With `weights` or a `survey`, the
    variance comes from the spread between people or PSUs.

    Parameters
    ----------
    data : Histories or Counts
        Histories, or counts.
    bands : float, list of float or "all", optional
        A width in years, a list of edges, or `"all"` for one rate at all ages. By default single years, or the counts'
        own bands.
    closed : one of "right" or "left", default "right"
        `"right"`: bands are (a, a + 1], so an event on a birthday belongs to the year just lived. `"left"` counts it in
        completed years.
    by : str or list of str, optional
        The covariates whose values make the groups. People who lack one are set aside, with a warning.
    weights : str, optional
        A column of sampling weights, whose scale does not matter.
    survey : Survey, optional
        The survey's design.

    Returns
    -------
    BandEstimates
        The estimates, which `to_frame` lists and `life_table` turns into life tables.
    """
    sample = GroupedRecords.of(data, by, weights, survey)
    return BandEstimates(sample, events_and_exposure(sample, bands, closed))


def risk_set(
    data: Histories,
    *,
    bands: float | Sequence[float] | None = None,
    closed: ClosedSide = "right",
    by: str | Sequence[str] | None = None,
    weights: str | None = None,
    survey: Survey | None = None,
) -> BandEstimates:
    """Estimate actuarial (risk-set) probabilities of being in each state at the end of an age band.

    The risk set is those in the state at the band's start, less half of those who are censored in it, plus half of
    those who come under observation in it. Each person counts once a band, from their first state in it to their last,
    so transitions in between are not seen. The variance is p (1 - p) / risk set, and limits are symmetric in log(-log
    p).

    Parameters
    ----------
    data : Histories
        The event histories.
    bands : float or list of float, optional
        The width of the age bands in years, or a list of their edges. By default, single years of age.
    closed : one of "right" or "left", default "right"
        With `"right"`, an event on a birthday belongs to the year of age just lived. With `"left"`, it is counted in
        completed years.
    by : str or list of str, optional
        The covariates whose values define the groups. People who lack one of them are set aside, with a warning.
    weights : str, optional
        The column of sampling weights, whose scale does not matter.
    survey : Survey, optional
        The design of a complex survey, for design-based standard errors.

    Returns
    -------
    BandEstimates
        The estimates, which `to_frame` lists and `life_table` turns into life tables.
    """
    if isinstance(bands, str):
        raise ModelError("Risk-set probabilities need `bands` as a width in years or a list of edges.")
    sample = GroupedRecords.of(data, by, weights, survey)
    return BandEstimates(sample, moves_and_risk_sets(sample, bands, closed))
