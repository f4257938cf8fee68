"""The `Poisson` family."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self, cast

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import BandGrid
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.choices import ClosedSide
from msltreg._core.compiled import WIDTH
from msltreg._core.errors import ModelError, check_number, warn
from msltreg._core.grouping import group_rows
from msltreg._core.notes import Note
from msltreg._core.states import Transition
from msltreg.data.records import Spells, Tallies
from msltreg.estimation.regression import Likelihood, Regression, coefficients_of
from msltreg.families.banding import Banding
from msltreg.families.base import POISSON_LIKELIHOOD, Component, Family, ModelData
from msltreg.families.exposure import (
    DOUBLING_BANDS,
    RiskSet,
    RiskSetFamily,
    clock_grids,
    duration_edges,
    in_bands,
    poisson_cells,
)
from msltreg.families.known import never
from msltreg.families.loglinear import LogLinear
from msltreg.families.poisson.collapsed import Collapsed
from msltreg.families.poisson.open_band import OpenBand, warn_if_unclear
from msltreg.families.poisson.separable import Separable, age_terms
from msltreg.formula.design import Design
from msltreg.formula.parsing import Formula, parse_formula

_FEW_PATTERNS = 100  # of covariates; up to here, cells are fewer than the spells of any cohort large enough to matter
_QUICK_FOR_STATSMODELS = 200_000  # cells × columns


@dataclass(frozen=True)
class Poisson(RiskSetFamily):
    """The piecewise exponential model, fitted by Poisson regression.

    Rates are constant within each age band and log-linear in the formula. In the formula, `age` is the band's midpoint,
    so `age` gives Gompertz rates, `log(age)` Weibull rates, `spline(age, df=4)` a smooth curve and `C(age)`
    occurrence-exposure rates. `period` is the calendar year, and `duration` is the midpoint of the band of years spent
    in the current state.

    The default bands are subdivided where the rate changes quickly within one, and where follow-up is too short for a
    trend across them. With bands of your own, you get a warning instead.

    Parameters
    ----------
    formula : str
        The right-hand side of a regression formula, such as `"age + sex"`.
    bands : float or list of float, default 1
        The bands' width in years, or a list of their edges. Counts bring their own.
    closed : one of "right" or "left", default "right"
        `"right"` counts an event on a birthday in the year just lived, and `"left"` in completed years.
    duration_bands : float or list of float, optional
        The width or edges of the bands of `duration`; one year by default.
    penalty : float, default 0
        A ridge penalty for sparse transitions: a normal prior with variance 1 / penalty on each covariate's log hazard
        ratio, in the covariate's own units. The intercept and terms in time alone are not penalised.

    References
    ----------
    Holford TR (1980). The analysis of rates and of survivorship using log-linear models. Biometrics 36:299–305.

    Examples
    --------
    >>> import msltreg as ms
    >>> histories = ms.Histories.from_onsets(
    ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
    ...     baseline_age="baseline_age", unit="days",
    ... )
    >>> fit = ms.MultistateModel(histories, ms.Poisson("spline(age, df=3) + sex")).fit()
    >>> fit.ratios("sex")["ratio"].round(2).tolist()
    [1.45, 1.66, 1.09]
    """

    formula: str
    bands: float | Sequence[float] = 1
    closed: ClosedSide = "right"
    _: KW_ONLY
    duration_bands: float | Sequence[float] | None = None
    penalty: float = 0
    _takes = (Spells, Tallies)

    def __post_init__(self) -> None:
        self._settle_options()
        check_number("penalty", self.penalty)
        clock_grids(self._variables, self.bands, self.closed, self.duration_bands)

    @classmethod
    def _set_up(cls, assigned: Mapping[Transition, Self], model_data: ModelData) -> list[Component]:
        smooth = any(parse_formula(family.formula).smooth_factors("age") for family in assigned.values())
        if smooth and not model_data.records.has_people:
            warn_if_unclear(cast(Tallies, model_data.records))
        if model_data.records.has_people:  # counts refuse these options
            for family in assigned.values():
                family._warn_of_idle_options()
        return super()._set_up(assigned, model_data)

    def _warn_of_idle_options(self) -> None:
        for option, is_given, clocks in (
            ("bands", not np.array_equal(self.bands, 1), ["age"]),
            ("closed", self.closed != "right", ["age", "duration"]),
        ):
            if is_given and set(clocks).isdisjoint(self._variables):
                warn(
                    Note(
                        "idle_poisson_option",
                        "Poisson's `{option}` has no effect on the rates, because the formula {formula!r} does not "
                        "use `age`. Add `age`, or leave `{option}` out.",
                        option=option,
                        formula=fact.formula(self.formula),
                    )
                )

    def _with_past(self, term: str) -> Family | None:
        if "duration" in self._variables:
            return None
        return replace(self, formula=f"{self.formula} + {term}", duration_bands=DOUBLING_BANDS)

    def _component(self, risk: RiskSet) -> Component:
        if not risk.events.any():
            return never(risk.transition, POISSON_LIKELIHOOD)
        formula = parse_formula(self.formula)
        grids = clock_grids(self._variables, self.bands, self.closed, self.duration_bands)
        if not risk.records.has_people:
            return self._on_counts(risk, cast(Tallies, risk.records), grids)
        bandings = Banding.of_each(risk, formula.clocks, formula, (self.bands, self.duration_bands))
        grids |= {banding.clock: banding.refined(grids[banding.clock]) for banding in bandings}
        regression = PoissonRegression(risk, formula, grids, self.penalty)
        for banding in bandings:
            banding.warn_if_coarse(regression, grids)
        bands = grids.get("age", BandGrid.of(self.bands, self.closed))
        words = self._describe({**grids, "age": bands})
        durations = duration_edges(risk, grids.get("duration"))
        return Component(
            LogLinear((risk.transition,), (words,), POISSON_LIKELIHOOD, (regression.design,), bands, durations),
            [regression],
        )

    def _on_counts(self, risk: RiskSet, tallies: Tallies, grids: Mapping[str, BandGrid]) -> Component:
        if not np.array_equal(self.bands, 1) or self.closed != "right":
            raise ModelError("Counts are already in age bands, so leave out `bands` and `closed`.")
        formula = parse_formula(self.formula)
        bands = BandGrid(np.union1d(risk.start, risk.stop), bounded=True)
        words = self._describe({"age": bands})
        smooth = formula.smooth_factors("age")
        band = OpenBand.of(tallies, tallies.states.index(risk.transition[0])) if smooth else None
        open_from = None
        if band is not None and risk.start.max() == band.start:
            risk = band.placed(risk)
            words = self._describe({"age": bands}, band.describe())
            if any(map(formula.is_age_groups, formula.trees)):  # the band keeps one rate
                bands = BandGrid(np.union1d(risk.start, risk.stop), bounded=True)
            else:
                open_from = band.start
        regression = PoissonRegression(risk, formula, grids, self.penalty, open_from)
        designs = (regression.design,)
        return Component(
            LogLinear((risk.transition,), (words,), POISSON_LIKELIHOOD, designs, bands, open_from=open_from),
            [regression],
        )

    def _describe(self, grids: Mapping[str, BandGrid], *further: str) -> Note:
        return Note(
            "poisson",
            "Poisson regression on {formula} {choices}",
            paper="piecewise exponential {model} (Holford, 1980) with {scale} as the time scale, by Poisson regression "
            "{choices}",
            formula=fact.formula(self.formula),
            choices=fact.several([in_bands(grids), *further]),
            model="model",
            scale="age",
        )


class PoissonRegression(Regression):
    """The mean age in an open band of counts is read off its rates, so those cannot also steady a rigid curve.

    A last parameter without a coefficient therefore frees that band, and the errors allow for its unknown age.
    """

    library = "statsmodels"

    def __init__(
        self,
        risk: RiskSet,
        formula: Formula,
        grids: Mapping[str, BandGrid],
        penalty: float,
        open_from: float | None = None,
    ) -> None:
        self.risk = risk
        self.grids = grids
        self.transitions = (risk.transition,)
        self.layout: Separable | Collapsed
        if _is_better_unsplit(risk, formula):
            self.layout = Separable(risk, formula, grids.get("age", BandGrid.of(1)))
            if self.layout.is_large:
                self.largest_batch = 2 * WIDTH  # whole vectors for the kernel, and weights that stay in the cache
        else:
            cells = poisson_cells(risk, formula.covariates(), grids)
            design = Design.learn(formula, risk.subject, cells.sample, risk.knot_cache)
            is_rigid = all(design.coding.widths.get(factor) == 1 for factor in formula.smooth_factors("age"))
            self.layout = Collapsed(cells, design, open_from if is_rigid else None)
            self.n_nuisance = self.layout.matrix.shape[1] - design.size
            self.library_is_quick = self.layout.matrix.size < _QUICK_FOR_STATSMODELS and not self.n_nuisance
            self.largest_batch = max(1, 4_000_000 // len(self.layout.matrix))
        self.design = self.layout.design
        self.coefficients = coefficients_of(self.design, risk.transition, penalty)
        self.basis = np.pad(self.design.basis, ((0, 0), (0, self.n_nuisance)))

    def start(self) -> FloatArray:
        crude = self.risk.weights @ self.risk.events / (self.risk.weights @ self.risk.years)
        return np.append(self.design.constant * np.log(crude), np.zeros(self.n_nuisance))

    def likelihood(self, weights: FloatArray) -> Likelihood:
        return self.layout.likelihood(weights)

    def scores(self, parameters: FloatArray) -> FloatArray:
        return self.layout.scores(parameters)

    def score_parts(self, parameters: FloatArray) -> tuple[IntArray, FloatArray]:
        parts = self.layout.score_parts if isinstance(self.layout, Separable) else super().score_parts
        return parts(parameters)

    def fit_library(self, start: FloatArray | None) -> tuple[FloatArray, Any]:
        layout = self.layout
        if isinstance(layout, Separable):
            layout = Collapsed(poisson_cells(self.risk, self.design.formula.covariates(), self.grids), self.design)
        return layout.fit_statsmodels(self.start() if start is None else start)


def _is_better_unsplit(risk: RiskSet, formula: Formula) -> bool:
    """Whether the covariates take too many values to collapse, while those crossed with age take few."""
    if not risk.records.has_people or set(formula.clocks) - {"age"} or () not in formula.terms:
        return False
    if any(map(formula.is_age_groups, formula.trees)):
        return False
    covariates = risk.covariates(formula.covariates())
    patterns = max(_FEW_PATTERNS, len(covariates) // 50)
    # The first rows settle it for continuous covariates, without grouping a whole biobank.
    if not any(len(group_rows(rows)[1]) > patterns for rows in (covariates[: 2 * patterns], covariates)):
        return False
    return len(group_rows(covariates[formula.covariates(*age_terms(formula))])[1]) <= _FEW_PATTERNS
