"""The rules that turn draws into estimates, standard errors, intervals and p-values.

Every method takes `values` with the draws on axis 0. Draw 0 is the estimate and the rest are replicates.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import ModelError, check_number, warn
from msltreg._core.notes import Note, phrase

_BAND_SIMULATIONS = 20_000
_FEWEST_FOR_ERRORS = 39  # as many as 95% percentile limits need


class Interval(NamedTuple):
    """An estimate with its standard error and confidence limits."""

    estimate: FloatArray
    se: FloatArray
    lower: FloatArray
    upper: FloatArray


def check_level(level: float) -> None:
    """Refuse a confidence level outside (0, 1)."""
    check_number("level", level, positive=True)
    if level >= 1:
        raise ModelError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def critical_value(level: float, df: float | FloatArray = np.inf) -> FloatArray:
    """The two-sided quantile of Student's t, which is the normal one at infinite `df`."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(df, (1 + level) / 2))


def two_sided_p(statistic: FloatArray, df: float | FloatArray = np.inf) -> FloatArray:
    """The chance of a t statistic at least this far from 0."""
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(df, -np.abs(statistic)))


class Subgroups(NamedTuple):
    """Groups that a survey's design gives degrees of freedom of their own, because each is estimated by itself."""

    values: Mapping[str, Any]  # by column, each group's value
    df: FloatArray  # [group]

    def df_of(self, profile: Mapping[Any, Any]) -> float | None:
        """The fewest among the groups that a profile may be in, or None if it stands for all of them together."""
        if not (named := [name for name in self.values if name in profile]):
            return None
        holds = np.all([[value == profile[name] for value in self.values[name]] for name in named], axis=0)
        return float(self.df[holds].min() if holds.any() else self.df.min())


@dataclass(frozen=True, eq=False)
class IntervalMethod:
    """An estimate without replicates, and the base of the other rules."""

    method: str  # in words, for summaries and the methods paragraph
    subgroups = cast(Subgroups | None, None)  # no field, because a fit saves them apart from its rule

    def with_subgroups(self, subgroups: Subgroups | None) -> Self:
        """The same rule, for results whose profiles name these groups."""
        rule = replace(self)
        object.__setattr__(rule, "subgroups", subgroups)
        return rule

    def with_df(self, df: float | None) -> Self:
        """The same rule for a subgroup with these degrees of freedom."""
        changes: dict[str, Any] = {"df": df}
        return replace(self, **changes) if df is not None and hasattr(self, "df") else self

    @property
    def n_draws(self) -> int:
        """The length of the draw axis, the estimate included."""
        return 1

    @property
    def has_intervals(self) -> bool:
        return self.n_draws > 1

    @property
    def is_symmetric(self) -> bool:
        """Whether limits are the estimate plus and minus a multiple of its error."""
        return True

    def check_reach(self, level: float) -> None:
        """Warn if the draws cannot show limits this far out."""

    def estimate(self, values: FloatArray) -> FloatArray:
        return np.asarray(values[0])

    def noise(self, replicates: IntArray, size: int) -> FloatArray:
        """[replicate, size]: independent errors which, added to the replicates, add a variance of 1 each.

        They are never below -1/3, so that weights which they disturb stay positive.
        """
        uniform = [np.random.default_rng(int(replicate)).random(size) for replicate in replicates]
        return np.where(np.reshape(uniform, (-1, size)) < 0.1, 3.0, -1 / 3)

    def deviations(self, values: FloatArray) -> FloatArray:
        """Rows whose outer products add up to the covariance of the estimate."""
        return np.full_like(values[:1], np.nan)

    def degrees_of_freedom(self, values: FloatArray) -> float | FloatArray:
        return np.inf

    def se(self, values: FloatArray) -> FloatArray:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(np.sqrt(np.sum(self.deviations(values) ** 2, axis=0)))

    def limits(self, values: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        margin = critical_value(level, self.degrees_of_freedom(values)) * self.se(values)
        return self.estimate(values) - margin, self.estimate(values) + margin

    def p_value(self, values: FloatArray) -> FloatArray:
        """Two-sided, against a true value of 0. NaN where every draw is 0."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return two_sided_p(self.estimate(values) / self.se(values), self.degrees_of_freedom(values))

    def summarise(self, values: FloatArray, level: float) -> Interval:
        with np.errstate(invalid="ignore"):
            return Interval(self.estimate(values), self.se(values), *self.limits(values, level))

    def band(self, values: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        """Limits that hold for the whole of a curve at once. `values` is [draw, point].

        This is the sup-t band (Montiel Olea and Plagborg-Møller): the level's quantile of the largest standardised
        error along the curve, under the draws' covariance. It is never narrower than the pointwise limits.
        """
        from scipy.special import ndtr

        estimate, se, lower, upper = self.summarise(values, level)
        varying = np.isfinite(se) & (se > 0)
        if not varying.any():
            return lower, upper
        root = np.linalg.qr(self.deviations(values[:, varying]) / se[varying], mode="r")
        normal = np.random.default_rng(0).standard_normal((_BAND_SIMULATIONS, len(root)))  # fixed: a band is repeatable
        largest = np.quantile(np.abs(normal @ root).max(axis=1), level)
        margin = se * critical_value(float(2 * ndtr(largest) - 1), self.degrees_of_freedom(values))
        return np.fmin(estimate - margin, lower), np.fmax(estimate + margin, upper)


NO_DRAWS = IntervalMethod("none")


@dataclass(frozen=True, eq=False)
class BootstrapPercentile(IntervalMethod):
    """A bootstrap: the standard deviation and the percentiles of the replicates.

    Under a survey, `df` is finite and limits are t times that deviation. Resampling few PSUs gives a bounded
    distribution, whose percentiles are too close together.
    """

    replicates: int
    df: float = np.inf

    @property
    def n_draws(self) -> int:
        return 1 + self.replicates

    @property
    def is_symmetric(self) -> bool:
        return bool(np.isfinite(self.df))

    def check_reach(self, level: float) -> None:
        if self.is_symmetric:
            check_enough_for_errors(self.replicates)
        elif (self.replicates + 1) * (1 - level) / 2 < 1 - 1e-9:
            warn(
                Note(
                    "few_replicates_for_limits",
                    "{n} replicates are too few for {level:g}% limits, which are too narrow. Use 1,000 or more.",
                    n=fact.setting(self.replicates),
                    level=fact.setting(100 * level),
                )
            )

    def deviations(self, values: FloatArray) -> FloatArray:
        about_estimate = values[1:] - values[0]  # exactly 0, not rounding noise, where nothing varies
        return np.asarray((about_estimate - about_estimate.mean(axis=0)) / np.sqrt(self.replicates - 1))

    def degrees_of_freedom(self, values: FloatArray) -> float:
        return self.df

    def limits(self, values: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        if self.is_symmetric:
            return super().limits(values, level)
        # An undefined replicate could have had any value, so it counts beyond the lower limit and beyond the upper.
        tail, undefined = (1 - level) / 2, np.isnan(values)
        low, high = (np.sort(np.where(undefined[1:], end, values[1:]), axis=0) for end in (-np.inf, np.inf))
        limits = []
        for outer, inner, q in ((low, high, tail), (high, low, 1 - tail)):
            limit = _quantile(outer, q)
            is_unknown = (np.isinf(limit) & (limit != _quantile(inner, q))) | undefined[0]
            limits.append(np.where(is_unknown, np.nan, limit))
        return limits[0], limits[1]

    def p_value(self, values: FloatArray) -> FloatArray:
        """The level at which the percentile interval just reaches 0; at least 2 / (replicates + 1)."""
        if self.is_symmetric:
            return super().p_value(values)
        beyond = self.replicates - np.maximum((values[1:] > 0).sum(axis=0), (values[1:] < 0).sum(axis=0))
        p = np.minimum(2 * (beyond + 1) / (self.replicates + 1), 1)
        return np.where(np.isnan(values[0]) | ~(np.abs(values) > 0).any(axis=0), np.nan, p)

    def band(self, values: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        """Replicates that are not finite somewhere on the curve count as outside the band, so fewer others may be."""
        unusable: BoolArray = ~np.isfinite(values[1:]) & np.isfinite(values[0])
        if self.is_symmetric or not unusable.any():
            return super().band(values, level)
        usable = np.append(True, ~unusable.any(axis=1))
        if (share := usable[1:].mean()) > level and usable[1:].sum() > 1:
            band = replace(self, replicates=int(usable[1:].sum())).band(values[usable], level / share)
        else:  # the band then covers only the points at which every replicate is finite
            band = super().band(np.where(unusable.any(axis=0), np.nan, values), level)
        lower, upper = self.limits(values, level)
        return (
            np.where(np.isinf(lower), lower, np.minimum(band[0], lower)),
            np.where(np.isinf(upper), upper, np.maximum(band[1], upper)),
        )


def check_enough_for_errors(replicates: int) -> None:
    """A standard deviation of n normal draws has a relative error of 1 / sqrt(2 (n - 1))."""
    if replicates < _FEWEST_FOR_ERRORS:
        warn(
            Note(
                "few_replicates_for_errors",
                "{n} replicates are too few for standard errors, which are themselves uncertain by about {error:.0%}, "
                "and so for the limits. Use 200 or more.",
                n=fact.setting(replicates),
                error=fact.setting((2 * (replicates - 1)) ** -0.5),
            )
        )


def percentiles(what: str, replicates: int, df: float) -> BootstrapPercentile:
    """The rule for `replicates` of `what`, under its proper name."""
    summary = "standard errors" if np.isfinite(df) else "percentiles"
    method = phrase("the {summary} of {n:,} {what}", summary=summary, n=fact.setting(replicates), what=what)
    return BootstrapPercentile(method, replicates, df)


def _quantile(ordered: FloatArray, q: float) -> FloatArray:
    """The (n + 1) q-th smallest value, which leaves q of the distribution below it on average. Allows infinities."""
    position = float(np.clip((len(ordered) + 1) * q - 1, 0, len(ordered) - 1))
    below, above = ordered[int(np.floor(position))], ordered[int(np.ceil(position))]
    share = position % 1
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(below == above, below, (1 - share) * below + share * above))


@dataclass(frozen=True, eq=False)
class ReplicateVariance(IntervalMethod):
    """Variance = sum of scale × (replicate - estimate)²: survey replicates, and the delta method's small steps."""

    scales: FloatArray
    df: float = np.inf

    @property
    def n_draws(self) -> int:
        return 1 + len(self.scales)

    def noise(self, replicates: IntArray, size: int) -> FloatArray:
        # The delta method's two steps along a direction get the same error, so that it cancels in their products.
        return np.asarray(super().noise(replicates % -(-len(self.scales) // 2), size) / np.sqrt(self.scales.sum()))

    def deviations(self, values: FloatArray) -> FloatArray:
        return np.asarray((values[1:] - values[0]) * np.sqrt(self.scales).reshape(-1, *[1] * (values.ndim - 1)))

    def degrees_of_freedom(self, values: FloatArray) -> float:
        return self.df
