"""How linear predictors become a step's matrix, in continuous or discrete time, and how derivatives flow back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg._core.matrices import exponential, identity
from msltreg._core.states import StateSpace


@dataclass(frozen=True, eq=False)
class Dynamics(ABC):
    """`values` are [transition, ...]: rates, or probabilities over a step. Matrices are [i, j, ...]."""

    space: StateSpace
    size: int  # the living states alone will do, unless some death is known only to lie between two visits
    is_continuous: ClassVar[bool]

    @abstractmethod
    def values(self, predictors: FloatArray) -> FloatArray: ...

    @abstractmethod
    def to_predictors(self, values: FloatArray, adjoint: FloatArray) -> FloatArray:
        """Derivatives by the values, turned into derivatives by the linear predictors."""

    @abstractmethod
    def move(self, scaled: FloatArray) -> FloatArray:
        """The matrix over a width, from the generator times that width."""

    @abstractmethod
    def to_scaled(self, scaled: FloatArray, adjoint: FloatArray) -> FloatArray:
        """Derivatives by the entries of `move`, turned into derivatives by those of its argument."""

    def generator(self, values: FloatArray) -> FloatArray:
        matrix = np.zeros((self.size, self.size, values.shape[1]))
        for origin, destination, value in zip(self.space.origins, self.space.destinations, values, strict=True):
            matrix[origin, origin] -= value
            if destination < self.size:
                matrix[origin, destination] = value
        return matrix

    def to_values(self, adjoint: FloatArray) -> FloatArray:
        """Derivatives by the generator's entries, turned into derivatives by the values."""
        origins, destinations = self.space.origins, self.space.destinations
        result, inside = -adjoint[origins, origins], destinations < self.size
        result[inside] += adjoint[origins[inside], destinations[inside]]
        return np.asarray(result)


class ContinuousTime(Dynamics):
    is_continuous = True

    def values(self, predictors: FloatArray) -> FloatArray:
        return np.exp(np.minimum(predictors, 14))

    def to_predictors(self, values: FloatArray, adjoint: FloatArray) -> FloatArray:
        return values * adjoint

    def move(self, scaled: FloatArray) -> FloatArray:
        return exponential(scaled)[0]

    def to_scaled(self, scaled: FloatArray, adjoint: FloatArray) -> FloatArray:
        # The derivative of <A, exp(X)> by X is the corner of exp([[X', A], [0, X']]). It is linear in A, so A is
        # made small first, which spares the exponential needless squarings.
        n, size = self.size, 100 * np.abs(adjoint).max(axis=(0, 1)) + 1e-300
        block = np.zeros((2 * n, 2 * n, scaled.shape[-1]))
        block[:n, :n] = block[n:, n:] = scaled.swapaxes(0, 1)
        block[:n, n:] = adjoint / size
        return np.asarray(exponential(block)[0][:n, n:] * size)


class DiscreteTime(Dynamics):
    """A multinomial logit for each origin. A share f of a step has the matrix (1 - f) I + f P."""

    is_continuous = False

    def _by_origin(self, values: FloatArray) -> FloatArray:
        return np.asarray((self.space.origins[:, None] == self.space.origins).astype(float) @ values)

    def values(self, predictors: FloatArray) -> FloatArray:
        odds = np.exp(np.minimum(predictors, 300))
        return np.asarray(odds / (1 + self._by_origin(odds)))

    def to_predictors(self, values: FloatArray, adjoint: FloatArray) -> FloatArray:
        return np.asarray(values * (adjoint - self._by_origin(values * adjoint)))

    def move(self, scaled: FloatArray) -> FloatArray:
        return np.maximum(identity(scaled) + scaled, 0)

    def to_scaled(self, scaled: FloatArray, adjoint: FloatArray) -> FloatArray:
        return adjoint
