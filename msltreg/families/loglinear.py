"""Rates that are the exponential of a formula, constant within bands."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import BandGrid
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg.families.base import Predict, Predictor
from msltreg.formula.design import Design
from msltreg.formula.parsing import Term
from msltreg.formula.prediction_rows import ADVANCING, PredictionRows
from msltreg.lifetable.schedule import WIDE_BAND, Caveat, WideBands

_HIGHEST_LOG_RATE = 700
_MANY_ROWS = 20_000  # of a design; with fewer, splitting it into parts costs more than it saves


def supported_matrix(
    design: Design, prediction_rows: PredictionRows, ages: FloatArray, durations: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """The design, and 1 or 0 for whether anyone was at risk in each row's age group: [duration, age, 1, unit]."""
    is_level = "age" not in design.formula.clocks and not prediction_rows.by_age  # one age then stands for all
    matrix = prediction_rows.matrix(design, ages[:1] if is_level else ages, durations)
    seen = np.where(np.isnan(matrix).any(axis=2, keepdims=True), 0.0, 1.0)
    matrix, seen = (np.broadcast_to(x, (len(x), len(ages), *x.shape[2:])) for x in (np.nan_to_num(matrix), seen))
    return matrix, seen


def at_ages(message: str, origin: State, starts: FloatArray, affected: BoolArray) -> list[Caveat]:
    """A caveat for each unbroken run of affected bands. The last band is open."""
    runs = np.append(starts, np.inf)[np.flatnonzero(np.diff(affected, prepend=False, append=False))]
    return [Caveat(message, origin, first, last) for first, last in runs.reshape(-1, 2).tolist()]


def wide_bands_of(predictor: Predictor, starts: FloatArray, *, by_person_years: bool) -> list[WideBands]:
    edges = predictor.edges(starts[0], starts[-1])
    is_wide = np.diff(edges).max() > WIDE_BAND
    return [WideBands(transition, edges, by_person_years) for transition in predictor.transitions if is_wide]


def empty_groups(
    design: Design,
    origin: State,
    prediction_rows: PredictionRows,
    starts: FloatArray,
    ages: FloatArray,
    stays: FloatArray | None = None,
) -> list[Caveat]:
    """Caveats for the groups of age or duration in which nobody was at risk. `ages` stand for the bands at `starts`."""
    if not any(map(design.formula.is_age_groups, design.formula.trees)):
        return []
    empty = np.asarray(np.isnan(prediction_rows.matrix(design, ages, stays)).any(axis=(2, 3)))  # [duration, age]
    affected = np.asarray(empty.any(axis=0))
    clock, where = "ages", ages[affected]
    if stays is not None and (by_stay := empty.all(axis=1)).any() and not by_stay.all():
        clock, where = "durations", stays[by_stay]
    message = Note(
        "empty_age_groups",
        "Nobody was at risk of {subject} in some groups of {formula!r} (around {clock} {where}), and the rate there is "
        "taken as 0. Use wider bands, narrower `ages`, or a smooth term such as spline(age).",
        subject=design.coding.subject,
        formula=fact.formula(design.formula.text),
        clock=clock,
        where=fact.several(np.unique(where), most=6),
    )
    return at_ages(message, origin, starts, affected)


def log_linear_rates(
    designs: tuple[Design, ...],
    prediction_rows: PredictionRows,
    ages: list[FloatArray],
    durations: FloatArray | None = None,
) -> Predict:
    """Each design has its own ages, and takes its parameters in turn."""
    each = [_rates_of(design, prediction_rows, own, durations) for design, own in zip(designs, ages, strict=True)]
    ends = np.cumsum([design.size for design in designs])

    def predict(parameters: FloatArray) -> FloatArray:
        rates = [rates_of(own) for rates_of, own in zip(each, np.split(parameters, ends, axis=1), strict=False)]
        return rates[0][None] if len(rates) == 1 else np.stack(rates)

    return predict


def _rates_of(
    design: Design, prediction_rows: PredictionRows, ages: FloatArray, durations: FloatArray | None
) -> Callable[[FloatArray], FloatArray]:
    """[draw, parameter] -> [duration, age, draw, unit]."""
    if len(prediction_rows) * len(ages) >= _MANY_ROWS and prediction_rows.can_split(design):
        return _SplitRates(design, prediction_rows, ages, durations)
    matrix, seen = supported_matrix(design, prediction_rows, ages, durations)
    return lambda parameters: np.exp(np.minimum(parameters @ matrix, _HIGHEST_LOG_RATE)) * seen


class _SplitRates:
    """A band's baseline times a unit's ratio. Only terms that cross a clock with a covariate need every pair."""

    def __init__(
        self, design: Design, prediction_rows: PredictionRows, ages: FloatArray, durations: FloatArray | None
    ) -> None:
        by_kind: dict[tuple[bool, bool], list[Term]] = {}
        for term in design.formula.terms:
            used = set(design.formula.variables(term))
            has_covariates = not used <= ADVANCING
            by_kind.setdefault((has_covariates, has_covariates and bool(used & ADVANCING)), []).append(term)
        self.parts = []
        for terms in by_kind.values():
            columns, basis = prediction_rows.part(design, terms, ages, durations)
            empty = np.isnan(columns).any(axis=2, keepdims=True)  # nobody was at risk
            self.parts.append((np.nan_to_num(columns) if empty.any() else columns, basis, np.where(empty, -np.inf, 0)))
        self.shape = (max(len(columns) for columns, _, _ in self.parts), len(ages), len(prediction_rows))

    def __call__(self, parameters: FloatArray) -> FloatArray:
        logs = [parameters @ basis.T @ columns + offset for columns, basis, offset in self.parts]
        rates = np.empty((*self.shape[:2], len(parameters), self.shape[2]))
        if len(logs) == 2 and all(map(_is_moderate, logs)):
            return np.multiply(np.exp(logs[0]), np.exp(logs[1]), out=rates)
        return np.exp(np.minimum(reduce(np.add, logs), _HIGHEST_LOG_RATE), out=rates)


def _is_moderate(logs: FloatArray) -> bool:
    """Whether a product of two such exponentials can neither overflow nor lose a factor to underflow."""
    return bool(((np.abs(logs) < _HIGHEST_LOG_RATE / 2) | np.isneginf(logs)).all())


@dataclass(frozen=True, eq=False)
class LogLinear(Predictor):
    """A design for each transition, read at the middle of each band of age and duration."""

    designs: tuple[Design, ...]
    bands: BandGrid
    duration_edges: FloatArray | None = None  # the last band holds for all longer stays
    holds_age: bool = False  # fitted to a panel with age held at each visit's value
    open_from: float | None = None  # counts end in an open band, through which a smooth curve goes on year by year

    @property
    def variables(self) -> list[str]:
        return [name for design in self.designs for name in design.formula.variables()]

    def edges(self, first: float, last: float) -> FloatArray:
        return self._steps.covering(first, last)

    @property
    def _steps(self) -> BandGrid:
        if self.open_from is None:
            return self.bands
        return BandGrid(np.append(self.bands.listed[self.bands.listed <= self.open_from], self.open_from + 1))

    def durations(self) -> FloatArray | None:
        return None if self.duration_edges is None else self.duration_edges[:-1]

    def time_scales(self, first: float, last: float) -> dict[str, tuple[object, ...]]:
        scales = super().time_scales(first, last)
        if "age" in scales:  # as the data were cut
            scales["age"] = tuple(self.bands.covering(first, last))
        return {clock: (*scale, self.bands.closed, self.holds_age) for clock, scale in scales.items()}

    def bind(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        ages = [self._ages(design, starts) for design in self.designs]
        return log_linear_rates(self.designs, prediction_rows, ages, held(self.duration_edges, durations))

    def wide_bands(self, starts: FloatArray) -> list[WideBands]:
        return wide_bands_of(self, starts, by_person_years=True)

    def caveats(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> list[Caveat]:
        stays = held(self.duration_edges, durations)
        return [
            caveat
            for design, (origin, _) in zip(self.designs, self.transitions, strict=True)
            for caveat in empty_groups(design, origin, prediction_rows, starts, self._ages(design, starts), stays)
        ]

    def _ages(self, design: Design, starts: FloatArray) -> FloatArray:
        """Where listed bands each have a rate of their own, the last is open, as "85 and over" is."""
        formula = design.formula
        has_groups = any(
            formula.is_age_groups(factor) and formula.variables((factor,)) == ["age"] for factor in formula.trees
        )
        return self._steps.midpoints(
            np.minimum(starts, self.bands.listed[-2]) if has_groups and self.bands.bounded else starts
        )


def held(edges: FloatArray | None, durations: FloatArray) -> FloatArray | None:
    """The middle of each duration's band, or of the last band for longer ones."""
    return None if edges is None else BandGrid(edges).midpoints(np.minimum(durations, edges[-2]))
