"""The `Cox` family."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, Self, get_args

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import BandGrid
from msltreg._core.arrays import FloatArray, IntArray, round_ages
from msltreg._core.choices import TimeScale
from msltreg._core.columns import name_list
from msltreg._core.errors import ModelError, check_choice, check_number, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg._core.states import Transition
from msltreg.families.banding import Banding
from msltreg.families.base import Component, Family, ModelData
from msltreg.families.cox.baseline import CoxRates
from msltreg.families.cox.jumps import CoxJumps
from msltreg.families.cox.partial import RiskPeriods
from msltreg.families.cox.regression import CoxRegression
from msltreg.families.cox.steps import following_the_steps, warn_if_far, weighted, without_thin_years
from msltreg.families.cox.support import BaselineSupport, ending_with_the_data, last_followed
from msltreg.families.cox.ties import onward_factors, shrinkage
from msltreg.families.exposure import (
    DOUBLING_BANDS,
    RiskSet,
    RiskSetFamily,
    clock_grids,
    cut,
    duration_edges,
    frame_of,
    in_bands,
)
from msltreg.families.known import never
from msltreg.families.timeline import Timeline, on_clock
from msltreg.formula.design import Design
from msltreg.formula.parsing import CLOCKS, Formula, parse_formula
from msltreg.formula.prediction_rows import Groups
from msltreg.formula.transforms import TrainingRows


@dataclass(frozen=True)
class Cox(RiskSetFamily):
    """Cox's proportional hazards model, with left truncation and Efron's method for ties.

    The rate in an age band is the increase of Breslow's cumulative hazard across it, per year. Beyond the last age at
    which ten people are at risk (or a tenth of the most ever at risk, if that is fewer), the baseline hazard is
    extrapolated by a Gompertz curve fitted to its last 20 years, and a life table that depends on this tail gives a
    warning. The same happens at ages before anyone is at risk.

    The default bands are checked against the baseline's steps at the event times, and are placed anew if a table would
    differ, as it does when stays last days. With bands of your own, you get a warning instead.

    Parameters
    ----------
    formula : str, default "1"
        The covariates. With age as the clock, `age` can appear only in interactions, such as `smoker:age`.
    strata : str or list of str, optional
        Columns that each get a baseline of their own. Profiles must give them.
    clock : one of "age" or "duration", default "age"
        The time scale. With `"duration"` it is the time in the current state, `age` can be a covariate, and the
        extrapolated tail has a constant rate.
    bands : float, list of float or "events", default 1
        The width or edges of the age bands, in which rates are reported and `age` in the formula changes. With
        `"events"`, tables are the product integral of the baseline's jumps at the event times, as in R's mstate. They
        have no tail, so they end within the data. Every transition then needs this option.
    duration_bands : float or list of float, optional
        The width or edges of the bands of `duration`, which are one year wide by default.
    tail_from : float, optional
        The point on the clock from which the tail takes over, instead of the rule above.
    penalty : float, default 0
        The strength of a ridge penalty for transitions with few events. It amounts to a normal prior with variance 1 /
        penalty on each covariate's coefficient, in the covariate's own units. The intercept and terms in time alone are
        not penalised.

    References
    ----------
    Cox DR (1972). Regression models and life-tables. Journal of the Royal Statistical Society, Series B 34:187–220.

    Efron B (1977). The efficiency of Cox's likelihood function for censored data. Journal of the American Statistical
    Association 72:557–565.

    Breslow N (1974). Covariance analysis of censored survival data. Biometrics 30:89–99.

    Examples
    --------
    >>> import msltreg as ms
    >>> histories = ms.Histories.from_onsets(
    ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
    ...     baseline_age="baseline_age", unit="days",
    ... )
    >>> fit = ms.MultistateModel(histories, ms.Cox("sex")).fit()
    >>> fit.ratios("sex")["ratio"].round(2).tolist()
    [1.44, 1.67, 1.09]
    """

    formula: str = "1"
    _: KW_ONLY
    strata: str | Sequence[str] | None = None
    clock: TimeScale = "age"
    bands: float | Sequence[float] | Literal["events"] = 1
    duration_bands: float | Sequence[float] | None = None
    tail_from: float | None = None
    penalty: float = 0

    def __post_init__(self) -> None:
        self._settle_options("strata")
        check_choice("clock", self.clock, get_args(TimeScale))
        check_number("penalty", self.penalty)
        if self.tail_from is not None:
            check_number("tail_from", self.tail_from, positive=True)
        formula = self._formula
        if absorbed := [":".join(term) for term in formula.terms if formula.variables(term) == [self.clock]]:
            raise ModelError(
                f"{self.clock} is the clock of this Cox model, so the baseline already holds the effect of "
                f"{absorbed[0]!r}. Remove that term; an effect that changes over time is written 'x + x:{self.clock}'."
            )
        alone = [names[0] for names in map(formula.variables, formula.terms) if len(names) == 1]
        if odd := [name for name in name_list(self.strata) if name in CLOCKS or name in alone]:
            raise ModelError(
                f"{odd[0]!r} cannot be a stratum, because it is a clock or a term of the formula. Use it once."
            )
        if isinstance(self.bands, str):
            self._check_events()
        self._grids()

    def _check_events(self) -> None:
        if self.bands != "events":
            raise ModelError(f"`bands` is a width in years, a list of edges or 'events', not {self.bands!r}.")
        if "duration" in (*self._variables, self.clock):
            raise ModelError(
                "bands='events' gives the product integral, which holds only where rates do not depend on `duration`. "
                "Leave that out, or use narrow `duration_bands` in place of bands='events'."
            )
        if self.tail_from is not None:
            raise ModelError("With bands='events' the baseline has no tail. Leave out `tail_from`, or use bands=1.")

    @property
    def _age_bands(self) -> float | Sequence[float]:
        """Under "events", `age` in the formula changes as it does by default."""
        return 1 if isinstance(self.bands, str) else self.bands

    @property
    def _formula(self) -> Formula:
        formula = parse_formula(self.formula)
        return formula if () in formula.terms else parse_formula(f"{self.formula} + 1")

    @property
    def _variables(self) -> list[str]:
        return [*self._formula.variables(), *name_list(self.strata)]

    def _grids(self) -> dict[str, BandGrid]:
        return clock_grids([*self._variables, "age", self.clock], self._age_bands, "right", self.duration_bands)

    def _for_ratios(self) -> Family:
        return replace(self, bands=self._age_bands, tail_from=None)

    def _with_past(self, term: str) -> Family | None:
        if "duration" in (*self._variables, self.clock):
            return None
        return replace(self, formula=f"{self.formula} + {term}", bands=self._age_bands, duration_bands=DOUBLING_BANDS)

    @classmethod
    def _set_up(cls, assigned: Mapping[Transition, Self], model_data: ModelData) -> list[Component]:
        if any(
            "age" not in (*own._variables, own.clock) and not np.array_equal(own._age_bands, 1)
            for own in assigned.values()
        ):
            warn(
                Note(
                    "idle_cox_bands",
                    "Cox's `bands` has no effect on the rates, because it divides age, and neither the clock nor the "
                    "formula uses `age`. Use `duration_bands`, or leave `bands` out.",
                )
            )
        return super()._set_up(assigned, model_data)

    def _ratio_component(self, risk: RiskSet) -> Component:
        return self._component(risk, ratios_only=True)

    def _component(self, risk: RiskSet, *, ratios_only: bool = False) -> Component:
        """With `ratios_only` nobody reads the baseline, so its bands need no check."""
        likelihood = f"partial, by {' and '.join([self.clock, *name_list(self.strata)])}"
        if not risk.events.any():
            return never(risk.transition, likelihood)
        strata, stratum = Groups.found_in(risk.covariates(name_list(self.strata)))
        check_limit("age bands", len(strata.levels), "Each stratum has its own. Use fewer strata.")
        clocks = self._formula.clocks if ratios_only else [*self._formula.clocks, self.clock]
        bandings = Banding.of_each(risk, clocks, self._formula, (self._age_bands, self.duration_bands), stratum)
        timeline = Timeline.of(risk, self.clock)
        members = [stratum == number for number in range(len(strata.levels))]
        timelines = [timeline.take(own) for own in members]
        with_weights = [weighted(own, risk.weights[rows]) for own, rows in zip(timelines, members, strict=True)]
        grids, follows_steps = self._checked_grids(bandings, timelines, None if ratios_only else with_weights)
        rows, frame, design = self._rows(risk, grids, stratum)
        edges = grids[self.clock].for_data(0 if self.clock == "duration" else rows.start.min(), rows.stop.max())
        if follows_steps:
            edges = without_thin_years(edges, grids[self.clock], timelines)
        check_limit(
            "age bands", len(strata.levels) * len(edges), "Each stratum has its own. Use fewer strata, or wider bands."
        )
        _warn_of_empty_strata(risk.transition, rows, strata)
        has_jumps = isinstance(self.bands, str) and not ratios_only
        steps = _event_edges(rows, len(strata.levels)) if has_jumps else edges
        regression = CoxRegression(
            risk.transition, rows, frame, design, strata, steps, risk.records.n_people, self.penalty
        )
        for banding in bandings:
            is_told = banding.warn_if_coarse(regression, grids)
            if banding.clock == self.clock and not (is_told or banding.is_default or ratios_only):
                warn_if_far(risk.transition, banding.option, with_weights, edges)
        shrinkages = self._shrinkages(risk, with_weights, edges) if follows_steps else [None] * len(timelines)
        support = tuple(
            BaselineSupport.of(own, edges, self.clock, self.tail_from, by_band)
            for own, by_band in zip(timelines, shrinkages, strict=True)
        )
        durations = duration_edges(risk, grids.get("duration"))
        if self.clock == "duration":
            durations = grids["duration"].covering(0, edges[max(own.end for own in support)])
        words = (self._describe(grids, None if ratios_only else sorted(edges[own.end] for own in support)),)
        rates = CoxRates(
            (risk.transition,), words, likelihood, design, self.clock, grids["age"], edges, durations, strata, support
        )
        if has_jumps:
            words = (self._describe(grids, None, "with a jump at each event time"),)
            return Component(CoxJumps((risk.transition,), words, likelihood, steps[1:], rates), [regression])
        return Component(rates, [regression])

    def _checked_grids(
        self, bandings: list[Banding], strata: list[Timeline], with_weights: list[Timeline] | None
    ) -> tuple[dict[str, BandGrid], bool]:
        """The bands of each clock, and whether those of the baseline had to be placed anew to follow its steps."""
        given = self._grids()
        grids = given | {b.clock: b.refined(given[b.clock], is_baseline=b.clock == self.clock) for b in bandings}
        if with_weights is None:  # nobody reads the baseline
            return grids, False
        is_uneven = len(grids[self.clock].added) > 0
        if self.tail_from is None:
            grids[self.clock] = ending_with_the_data(grids[self.clock], strata, self.clock)
        (baseline,) = (banding for banding in bandings if banding.clock == self.clock)
        if not baseline.is_default:
            return grids, False
        plain = baseline.for_trend(given[self.clock]).divided(np.array([self.tail_from] if self.tail_from else []))
        end = max(map(last_followed, strata))
        closer = following_the_steps(
            baseline.risk.transition, grids[self.clock], plain, with_weights, end, is_uneven=is_uneven
        )
        return (grids, False) if closer is None else (grids | {self.clock: closer}, True)

    def _shrinkages(self, risk: RiskSet, strata: list[Timeline], edges: FloatArray) -> Sequence[FloatArray | None]:
        """On the duration clock each stay starts its own time, so nobody moves twice in a step."""
        onward = onward_factors(risk) if self.clock == "age" else pd.Series(dtype=float)
        return [shrinkage(own, edges, onward) for own in strata]

    def _rows(
        self, risk: RiskSet, grids: Mapping[str, BandGrid], stratum: IntArray
    ) -> tuple[RiskPeriods, pd.DataFrame, Design]:
        """Spells are cut only along the clocks that the formula uses as covariates."""
        formula = self._formula
        pieces = cut(risk, {clock: grids[clock] for clock in formula.clocks})
        row = pieces.row
        start, stop = (on_clock(risk, self.clock, ages, row) for ages in (pieces.start, pieces.stop))
        if self.clock == "duration":
            stop = np.maximum(stop, start + 1e-9)
        event = pieces.last & (risk.events[row] > 0)
        weights = risk.weights[row]
        frame = frame_of(risk.covariates(formula.covariates()), row, pieces.clocks)
        sample = TrainingRows(frame, event.astype(float), weights * (stop - start))
        design = Design.learn(formula, risk.subject, sample, risk.knot_cache)
        matrix = design.matrix(frame)[:, 1:]
        rows = RiskPeriods(round_ages(start), round_ages(stop), event, stratum[row], risk.person[row], weights, matrix)
        return rows, frame, design

    def _describe(self, grids: Mapping[str, BandGrid], tails: list[float] | None, *further: str) -> Note:
        """Without `tails`, the baseline is left out."""
        used = {clock: grids[clock] for clock in grids if clock in self._variables or (tails and clock == self.clock)}
        choices = [*([in_bands(used)] if used else []), *([self._describe_tail(tails)] if tails else []), *further]
        strata = fact.variables(name_list(self.strata), " and ")
        return Note(
            "cox",
            "Cox regression on {formula}{stratified}{strata}, with {scale} as the time scale{comma}{choices}",
            paper="Cox proportional hazards {model} (Cox, 1972) with {scale} as the time scale{stratified}{strata}, "
            "using Efron's method for ties and Breslow's estimator of the baseline hazard{comma}{choices}",
            formula=fact.formula(self.formula),
            stratified=", stratified by " if strata.value else "",
            strata=strata,
            comma=", " if choices else "",
            choices=fact.several(choices),
            model="model",
            scale=self.clock,
        )

    def _describe_tail(self, tails: list[float]) -> str:
        start = fact.several(map(fact.setting, sorted({tails[0], tails[-1]})), " to ")
        if self.clock == "age":
            return phrase(
                "and a Gompertz tail from age {start:g}",
                paper="with the baseline hazard extrapolated by a Gompertz curve from age {start:g}",
                start=start,
            )
        return phrase(
            "and level from {start:g} years",
            paper="with the baseline hazard held constant from {start:g} years",
            start=start,
        )


def _warn_of_empty_strata(transition: Transition, rows: RiskPeriods, strata: Groups) -> None:
    if len(empty := np.flatnonzero(np.bincount(rows.stratum, rows.event) == 0)):
        warn(
            Note(
                "stratum_without_moves",
                "None of the {n} moves of {move!r} is in the stratum {level}, so the rate of "
                "this transition is estimated as 0 there, and confidence intervals ignore the uncertainty of that 0. "
                "Merge that stratum with another, or use the variable as a covariate with a penalty.",
                n=fact.count(rows.event.sum()),
                move=fact.move(transition),
                level=fact.profile(dict(zip(strata.by, strata.levels[empty[0]], strict=True))),
            )
        )


def _event_edges(rows: RiskPeriods, n_strata: int) -> FloatArray:
    """The edges of bands that each end at an event time."""
    times = np.unique(rows.stop[rows.event])
    check_limit("age bands", n_strata * len(times), "bands='events' takes one for each event time. Use bands=1 / 12.")
    return np.append(rows.start.min(), times)
