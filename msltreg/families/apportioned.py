"""The recipe of the "life expectancy free of disease" papers: an overall rate, shared out by hazard ratios."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import BandGrid, band_holding, band_of, middles
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, listing
from msltreg._core.notes import Note
from msltreg._core.states import arrow
from msltreg.estimation.regression import BaselineErrors, Likelihood, Regression, summing
from msltreg.families.banding import finely_divided, is_short
from msltreg.families.base import NO_LIKELIHOOD, Component, Family, Predict, Predictor
from msltreg.families.cox.family import Cox
from msltreg.families.exposure import RiskSet, RiskSetFamily, poisson_cells
from msltreg.families.loglinear import LogLinear
from msltreg.families.poisson.family import Poisson
from msltreg.families.timeline import Timeline
from msltreg.formula.design import Design
from msltreg.formula.parsing import parse_formula
from msltreg.formula.prediction_rows import Groups, PredictionRows
from msltreg.lifetable.schedule import Caveat, WideBands


@dataclass(frozen=True)
class Apportioned(RiskSetFamily):
    """An overall rate that is divided among exposure groups according to their adjusted hazard ratios.

    A group's rate is the overall rate times its hazard ratio, divided by the mean ratio among those at risk. The
    groups' rates therefore average to the overall rate at every age, and differ as the adjusted ratios do. Profiles
    give `group` and the covariates of `overall`, but none of the confounders. Standard errors are cluster-robust, and
    every part is estimated again in each bootstrap replicate. For published rates and ratios, see
    `Rates.from_hazard_ratios`.

    Parameters
    ----------
    ratios : str, Poisson or Cox
        The regression that gives the adjusted hazard ratios: a Poisson formula, or a `Poisson` or `Cox`.
    group : str
        The exposure. It must be in `ratios`, and in no interaction there.
    overall : str or Poisson, default "age"
        The Poisson model of the overall rate. If it has factors, as in `"age * sex"`, the shares of the groups are
        found within each of their levels.
    bands : float or list of float, default 1
        The width or edges of the age bands in which the groups' shares of the person-years are found. Ages without
        anyone at risk use the nearest band.

    Examples
    --------
    >>> import msltreg as ms
    >>> histories = ms.Histories.from_onsets(
    ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
    ...     baseline_age="baseline_age", unit="days",
    ... )
    >>> fit = ms.MultistateModel(histories, ms.Apportioned("age + sex + nafld", "nafld")).fit()
    >>> fit.ratios("nafld")["ratio"].round(2).tolist()
    [1.67, 1.55, 1.33]
    """

    ratios: str | Poisson | Cox
    group: str
    _: KW_ONLY
    overall: str | Poisson = "age"
    bands: float | Sequence[float] = 1
    _why_not_counts = "needs people. For aggregate figures, use Rates.from_hazard_ratios."

    def __post_init__(self) -> None:
        self._settle_options()
        BandGrid.of(self.bands)
        if not isinstance(self.group, str):
            raise ModelError(f"`group` is the name of one column, not {self.group!r}.")
        if not isinstance(self._ratios, Poisson | Cox) or not isinstance(self._overall, Poisson):
            raise ModelError("Apportioned takes its `ratios` from Poisson or Cox, and its `overall` rate from Poisson.")
        if isinstance(self._ratios, Cox) and self._ratios.tail_from is not None:
            raise ModelError("Apportioned uses only the hazard ratios of its Cox model, so leave out `tail_from`.")
        if isinstance(self._ratios, Cox) and isinstance(self._ratios.bands, str):
            raise ModelError("Apportioned uses only the hazard ratios of its Cox model, so leave out bands='events'.")
        formula = parse_formula(self._ratios.formula)
        uses = [formula.variables(term) for term in formula.terms if self.group in formula.variables(term)]
        if not uses or any(len(names) > 1 for names in uses) or self.group in self._overall._variables:
            raise ModelError(
                f"The group {self.group!r} must be a term of `ratios`, in no interaction, and not in `overall`."
            )
        if odd := {"duration", "period"} & set(self._overall._variables):
            raise ModelError(f"Shares are found by age alone, so `overall` cannot use {listing(odd)}.")

    @property
    def _ratios(self) -> Poisson | Cox:
        return Poisson(self.ratios) if isinstance(self.ratios, str) else self.ratios

    @property
    def _overall(self) -> Poisson:
        return Poisson(self.overall) if isinstance(self.overall, str) else self.overall

    @property
    def _variables(self) -> list[str]:
        return [*self._overall._variables, *self._ratios._variables]

    def _for_ratios(self) -> Family:
        return self._ratios

    def _component(self, risk: RiskSet) -> Component:
        overall = self._overall._component(risk)
        if not isinstance(overall.predictor, LogLinear):  # nobody makes this move
            return overall
        ratios = self._ratios._ratio_component(risk)
        (base,), (adjusted,) = overall.regressions, ratios.regressions
        base.coefficients = [c.as_overall() for c in base.coefficients]
        grid = BandGrid.of(self.bands)
        if np.array_equal(self.bands, 1) and is_short(timeline := Timeline.of(risk, "age"), grid):
            grid = finely_divided(timeline, grid)  # over weeks, the groups' shares change within the default band
        shares = _PersonYears(risk, parse_formula(self._overall.formula).covariates(), self.group, grid)
        contrasts = _group_contrasts(adjusted.design, shares.levels, self.group)[:, -adjusted.basis.shape[1] :]
        words = Note(
            "apportioned",
            "An overall rate from {overall}, apportioned by {group} according to its shares of the person-years in "
            "{bands}, with hazard ratios from {ratios}",
            paper="derived rates for each level of {group} from an overall rate and adjusted hazard "
            "ratios{separately}. A level's rate was the overall rate multiplied by its hazard ratio, and divided by "
            "the mean hazard ratio, weighted by person-years in {bands}. For the overall rate we fitted {overall}. "
            "For the hazard ratios we fitted {ratios}.",
            overall=overall.predictor.descriptions[0],
            ratios=ratios.predictor.descriptions[0],
            group=fact.variable(self.group),
            bands=grid.describe(),
            separately="",
        )
        parts = (overall.predictor, contrasts, shares.groups, shares.strata, shares.edges, shares.nearest)
        return Component(
            ApportionedRates((risk.transition,), (words,), NO_LIKELIHOOD, *parts), [base, adjusted, shares]
        )


def _group_contrasts(design: Design, levels: pd.DataFrame, group: str) -> FloatArray:
    """[level, parameter]: each level's log hazard ratio against the first is this times the parameters."""
    matrix = design.matrix(levels, [term for term in design.formula.terms if design.formula.variables(term) == [group]])
    return np.asarray(matrix - matrix[0])


@dataclass(frozen=True, eq=False)
class ApportionedRates(Predictor):
    """Parameters are the overall rate's, then the ratios', and last the person-years by stratum, band and group."""

    overall: LogLinear
    contrasts: FloatArray
    groups: Groups
    strata: Groups
    share_edges: FloatArray
    nearest: IntArray  # [stratum, band]: the nearest band in which anyone was at risk

    @property
    def variables(self) -> list[str]:
        return [*self.overall.variables, *self.groups.by]

    def edges(self, first: float, last: float) -> FloatArray:
        return np.union1d(self.overall.edges(first, last), self.share_edges)

    def wide_bands(self, starts: FloatArray) -> list[WideBands]:
        return self.overall.wide_bands(starts)

    def caveats(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> list[Caveat]:
        """Only the overall rate has any: the ratios' model gives no baseline."""
        return self.overall.caveats(prediction_rows, starts, durations)

    def bind(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        subject = f"The apportioned rate of {arrow(self.transitions[0])!r}"
        group, stratum = (own.of_rows(prediction_rows.frame, subject) for own in (self.groups, self.strata))
        band = self.nearest[stratum][:, np.clip(band_holding(starts, self.share_edges), 0, self.nearest.shape[1] - 1)].T
        predict_overall = self.overall.bind(prediction_rows, starts, durations)
        first = self.overall.designs[0].size

        def predict(parameters: FloatArray) -> FloatArray:
            logs = parameters[:, first : first + self.contrasts.shape[1]] @ self.contrasts.T
            ratios = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -300))  # only their proportions matter
            years = parameters[:, -self.nearest.size * len(self.contrasts) :].reshape(
                len(parameters), *self.nearest.shape, -1
            )
            # A replicate may leave a band empty, and the shares of all ages then stand in.
            years = np.where(years.any(axis=-1, keepdims=True), years, years.sum(axis=2, keepdims=True) + 1e-300)
            mean = np.einsum("dsbg,dg->dsb", years, ratios) / years.sum(axis=-1)
            return np.asarray(
                predict_overall(parameters) * (ratios[:, None, group] / mean[:, stratum, band]).swapaxes(0, 1)
            )

        return predict


class _PersonYears(Regression):
    """No regression at all, but totals that every replicate must recount: a baseline without coefficients."""

    has_model_errors = False

    def __init__(self, risk: RiskSet, strata: list[str], group: str, grid: BandGrid) -> None:
        self.transitions = (risk.transition,)
        self.coefficients, self.basis = [], np.zeros((0, 0))
        for name in [group, *strata]:
            if risk.covariates([name])[name].nunique() > 50:
                raise ModelError(f"Apportioned finds shares by {name!r}, which has too many values. Group them first.")
        cells = poisson_cells(risk, [group, *strata], {"age": grid})
        frame = cells.sample.frame
        self.edges = grid.for_data(risk.start.min(), risk.stop.max())
        self.groups, level = Groups.found_in(frame[[group]])
        self.strata, stratum = Groups.found_in(frame[strata])
        self.levels = frame[[group]].iloc[np.unique(level, return_index=True)[1]]
        shape = (len(self.strata.levels), len(self.edges) - 1, len(self.levels))
        at = np.ravel_multi_index((stratum, band_of(frame["age"].to_numpy(), self.edges, "right"), level), shape)
        self.totals = summing(at, int(np.prod(shape))) @ cells.exposure
        lived = self.totals.sum(axis=1).reshape(shape).any(axis=2)
        ages = middles(self.edges)
        self.nearest = np.where(lived[:, None], np.abs(ages[:, None] - ages), np.inf).argmin(axis=2)

    def likelihood(self, weights: FloatArray) -> Likelihood:
        return _Totals((self.totals @ weights).T)

    def scores(self, parameters: FloatArray) -> Any:
        return np.zeros((self.totals.shape[1], 0))

    def baseline_errors(self, parameters: FloatArray) -> BaselineErrors:
        return BaselineErrors(lambda: self.totals.T, np.zeros((0, 0)), np.zeros((self.totals.shape[0], 0)))


@dataclass(frozen=True, eq=False)
class _Totals(Likelihood):
    """Each replicate's person-years, which it hands on as a baseline."""

    totals: FloatArray

    def evaluate(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.zeros(len(parameters)), parameters

    def information(self, parameters: FloatArray) -> FloatArray:
        return np.zeros((len(parameters), 0, 0))

    def select(self, replicates: IntArray) -> Self:
        return replace(self, totals=self.totals[replicates])

    def baseline(self, parameters: FloatArray) -> FloatArray:
        return self.totals
