"""Rubin's rules for multiple imputations: for the draws behind a table, and for coefficients and their tests."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg.inference.intervals import BootstrapPercentile, IntervalMethod, check_enough_for_errors


def _inflation(m: int) -> float:
    """Total variance = within + (1 + 1/m) × between, because the mean of `m` imputations has an error of its own."""
    return 1 + 1 / m


def _degrees_of_freedom(between: FloatArray, total: FloatArray, m: int, complete_df: float | FloatArray) -> FloatArray:
    """Barnard and Rubin's, from the between and the total variance."""
    with np.errstate(invalid="ignore", divide="ignore"):
        missing = np.clip(np.where(total > 0, _inflation(m) * between / total, 0), 0, 1 - 1e-9)
        observed = (1 - 2 / (complete_df + 3)) * complete_df * (1 - missing)
        return np.asarray(1 / (missing**2 / (m - 1) + 1 / observed))


@dataclass(frozen=True, eq=False)
class RubinsRules(IntervalMethod):
    """Rubin's rules. After draw 0 come all the draws of each imputation in turn, each led by its own estimate."""

    parts: tuple[IntervalMethod, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "subgroups", self.parts[0].subgroups)

    @property
    def n_draws(self) -> int:
        return 1 + sum(part.n_draws for part in self.parts)

    @property
    def has_intervals(self) -> bool:
        return all(part.has_intervals for part in self.parts)

    def with_df(self, df: float | None) -> Self:
        return replace(self, parts=tuple(part.with_df(df) for part in self.parts))

    def check_reach(self, level: float) -> None:
        """The variance within imputations is a mean over all of them, so their replicates count together."""
        if replicates := sum(part.replicates for part in self.parts if isinstance(part, BootstrapPercentile)):
            check_enough_for_errors(replicates)

    def _split(self, values: FloatArray) -> list[tuple[IntervalMethod, FloatArray]]:
        ends = np.cumsum([part.n_draws for part in self.parts])
        return list(zip(self.parts, np.split(values[1:], ends[:-1]), strict=True))

    def _estimates(self, values: FloatArray) -> FloatArray:
        return np.stack([draws[0] for _, draws in self._split(values)])

    def estimate(self, values: FloatArray) -> FloatArray:
        return np.asarray(self._estimates(values).mean(axis=0))

    def deviations(self, values: FloatArray) -> FloatArray:
        m, estimates = len(self.parts), self._estimates(values)
        within = [part.deviations(draws) / np.sqrt(m) for part, draws in self._split(values)]
        return np.concatenate([*within, (estimates - estimates.mean(axis=0)) * np.sqrt(_inflation(m) / (m - 1))])

    def degrees_of_freedom(self, values: FloatArray) -> FloatArray:
        between = self._estimates(values).var(axis=0, ddof=1)
        complete = min(float(np.min(part.degrees_of_freedom(draws))) for part, draws in self._split(values))
        return _degrees_of_freedom(between, self.se(values) ** 2, len(self.parts), complete)


class PooledCoefficients:
    """The mean of each imputation's coefficients, with the covariance within and between imputations."""

    def __init__(self, estimates: list[FloatArray], covariances: list[FloatArray]) -> None:
        self._m = len(estimates)
        self.estimate: FloatArray = np.mean(estimates, axis=0)
        self.within: FloatArray = np.mean(covariances, axis=0)
        spread = np.array(estimates) - self.estimate
        self._between = spread.T @ spread / max(self._m - 1, 1)

    @property
    def covariance(self) -> FloatArray:
        return np.asarray(self.within + _inflation(self._m) * self._between)

    def errors(self, complete_df: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Standard errors, and their degrees of freedom."""
        m, between = self._m, np.diag(self._between)
        total = np.maximum(np.diag(self.covariance), 0)
        df = complete_df if m == 1 else _degrees_of_freedom(between, total, m, complete_df)
        return np.sqrt(total), df

    def wald(self, whitened: FloatArray, complete_df: float) -> tuple[float, float]:
        """Li, Raghunathan and Rubin's D1 as a chi-squared statistic, and its denominator's degrees of freedom.

        The restrictions are `whitened`: within imputations they are independent, each with a variance of 1.
        """
        statistic = float(np.sum((whitened @ self.estimate) ** 2))
        k = len(whitened)
        increase = _inflation(self._m) * np.trace(whitened @ self._between @ whitened.T) / k
        if increase <= 1e-12:
            return statistic, complete_df
        t = k * (self._m - 1)
        df = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2 if t > 4 else t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
        return statistic / (1 + increase), min(complete_df, df)
