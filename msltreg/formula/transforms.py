"""Formula functions that learn constants from the data: splines' knots and centring.

Each learns once, from the whole sample, and the same constants then serve every replicate and every prediction.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core import fact
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import check_choice, check_whole, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note
from msltreg._core.values import plain
from msltreg.formula.expressions import CONTRASTS

_DECIMALS = 8  # of a value's events, whose sum may differ in its last digits with the order of the rows


class TrainingRows(NamedTuple):
    """The rows that a design is learnt from."""

    frame: pd.DataFrame
    events: NDArray[Any]  # unweighted counts, which place the knots
    exposure: NDArray[Any]  # weights for centring and scaling


class Factor(NamedTuple):
    """What C() returns."""

    values: Any
    contrast: Any = None
    levels: Sequence[Any] | None = None


def _factor(values: Any, contrast: Any = None, levels: Any = None) -> Factor:
    if np.ndim(values) != 1:
        raise TypeError("C() needs one column first")
    is_list = isinstance(levels, list) and all(np.ndim(level) == 0 for level in levels)
    if levels is not None and not (is_list and len({plain(np.asarray(level)[()]) for level in levels}) == len(levels)):
        raise TypeError("`levels` is a list of different values, such as ['F', 'M']")
    return Factor(values, contrast, levels and [plain(np.asarray(level)[()]) for level in levels])


@dataclass(frozen=True)
class Transforms:
    """The functions of a formula that learn constants from the data, such as knots and means."""

    constants: dict[str, FloatArray]  # by the source text of the call
    sample: TrainingRows | None = None  # given while learning

    def __call__(self, name: str, text: str, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        if name == "C":
            return _factor(*arguments, **keywords)
        if name in CONTRASTS:
            import patsy

            return getattr(patsy, name)(*arguments, **keywords)
        if not arguments or not isinstance(arguments[0], np.ndarray) or arguments[0].ndim != 1:
            raise TypeError(f"{name}() needs a column of numbers first")
        function: Any = {"spline": self._spline, "cr": self._cr, "bs": self._bs, "center": self._center}.get(
            name, self._scale
        )
        return function(text, arguments[0].astype(float), *arguments[1:], **keywords)

    def _moments(self, text: str, x: FloatArray) -> FloatArray:
        if self.sample is not None and text not in self.constants:
            mean = np.average(x, weights=self.sample.exposure)
            self.constants[text] = np.array([mean, np.sqrt(np.average((x - mean) ** 2, weights=self.sample.exposure))])
        return self.constants[text]

    def _center(self, text: str, x: FloatArray) -> FloatArray:
        return np.asarray(x - self._moments(text, x)[0])

    def _scale(self, text: str, x: FloatArray) -> FloatArray:
        mean, sd = self._moments(text, x)
        return np.asarray((x - mean) / sd)

    def _knots(self, text: str, x: FloatArray, count: int, inner: Any, bounds: Sequence[float | None]) -> FloatArray:
        """Outer knots at the least and greatest value among events, and inner ones at their quantiles."""
        if self.sample is not None and text not in self.constants:
            check_limit("design columns", count, "Use a smaller `df`.")
            at = self.sample.events > 0
            if not at.any():
                raise TypeError("there are no events to place its knots")
            values, value = np.unique(x[at], return_inverse=True)
            events = np.bincount(value, self.sample.events[at]).astype(float).round(_DECIMALS)
            extremes = values[[0, -1]] if len(values) > 1 else (x.min(), x.max())
            low, high = (own if bound is None else bound for own, bound in zip(extremes, bounds, strict=True))
            if inner is None:
                inner = _inner_knots(values, events, count - 2, low, high)
            knots = np.array([low, *inner, high], dtype=float)
            if not (np.diff(knots) > 0).all():
                raise TypeError(f"its knots {knots.round(3).tolist()} are not distinct and rising")
            self.constants[text] = knots
        return self.constants[text]

    def _spline(
        self, text: str, x: FloatArray, df: int | None = None, knots: Sequence[float] | None = None
    ) -> FloatArray:
        if knots is None:
            check_whole("A spline's df", 4 if df is None else df, 1)
            placed = self._knots(text, x, (df or 4) + 1, None, (None, None))
            if self.sample is not None and df is not None and len(placed) <= df:
                _report_fewer_knots(text, x, placed)
            return _natural(x, placed)
        if df is not None or len(knots) < 2:
            raise TypeError("give either df, or two or more knots with the outer ones included")
        return _natural(x, self._knots(text, x, len(knots), knots[1:-1], (knots[0], knots[-1])))

    def _cr(
        self,
        text: str,
        x: FloatArray,
        df: int = 4,
        knots: Sequence[float] | None = None,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        constraints: str | None = None,
    ) -> FloatArray:
        """The curves that patsy's cr() spans, without the column that repeats the intercept."""
        check_choice("constraints", constraints, [None, "center"])
        check_whole("A spline's df", df, 2)
        return _natural(x, self._knots(text, x, df + bool(constraints), knots, (lower_bound, upper_bound)))

    def _bs(
        self, text: str, x: FloatArray, df: int = 3, knots: Sequence[float] | None = None, degree: int = 3
    ) -> FloatArray:
        import patsy

        check_whole("A spline's df", df if knots is None else degree, degree)
        check_limit("design columns", degree, "Use a smaller `degree`.")
        placed = self._knots(text, x, df - degree + 2, knots, (x.min(), x.max()))
        if x.min() < placed[0] or x.max() > placed[-1]:
            raise TypeError(f"a B-spline has no values outside the data, {placed[0]:g} to {placed[-1]:g}; use spline()")
        return np.asarray(patsy.bs(x, knots=placed[1:-1], degree=degree, lower_bound=placed[0], upper_bound=placed[-1]))


def _inner_knots(values: FloatArray, events: FloatArray, count: int, low: float, high: float) -> FloatArray:
    """Equal quantiles of the events at these distinct values; fewer than `count` only if there are fewer values.

    Where a heap makes them tie, as pack-years of 0 do, they are the quantiles of the events between the outer knots.
    If those tie too, each distinct value counts once.
    """
    shares = np.linspace(0, 1, count + 2)[1:-1]
    inside = (values > low) & (values < high)
    for weights in (events, events * inside, 1.0 * inside):
        if count > 0 and weights.any():
            knots = np.quantile(values, shares, weights=weights, method="inverted_cdf")
            if (np.diff([low, *knots, high]) > 0).all():
                return np.asarray(knots)
    return values[inside][: max(count, 0)]


def _report_fewer_knots(text: str, x: FloatArray, knots: FloatArray) -> None:
    if len(np.unique(x)) == 2:
        raise TypeError("its knots are not distinct, because the column has only two values. Use it without a spline")
    warn(
        Note(
            "fewer_knots",
            "Some transition's events occur at too few distinct values for {spline}, so it has df={df} there, with "
            "knots at {knots}. Use a smaller df, or a factor.",
            spline=fact.term(text),
            df=len(knots) - 1,
            knots=fact.several(knots.round(3)),
        )
    )


def _natural(x: FloatArray, knots: FloatArray) -> FloatArray:
    """A natural cubic spline, straight beyond its outer knots. Coefficient j is its rise from knot 0 to knot j."""
    from scipy.interpolate import CubicSpline

    curves = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    return np.asarray(curves(inside) + curves(inside, 1) * (x - inside)[:, None])
