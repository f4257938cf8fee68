"""Misclassification: a multinomial logit of the state recorded, given the true one."""

from dataclasses import dataclass

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray

TERM = "(misread)"


@dataclass(frozen=True, eq=False)
class Misclassification:
    """Each parameter is the log odds that state `true` is recorded as `seen`, against being recorded as itself."""

    true: IntArray
    seen: IntArray
    recorded: FloatArray  # [state, code]

    def matrix(self, parameters: FloatArray) -> FloatArray:
        """[true state, recorded state]."""
        odds = np.eye(len(self.recorded))
        odds[self.true, self.seen] = np.exp(np.minimum(parameters, 300))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    def chances(self, parameters: FloatArray) -> FloatArray:
        """[true state, code]. A code for several states is not misread: the true state is one of them."""
        return np.where(self.recorded.sum(axis=0) == 1, self.matrix(parameters) @ self.recorded, self.recorded)

    def derivatives(self, parameters: FloatArray, code: IntArray, adjoint: FloatArray) -> FloatArray:
        """[parameter, sighting], from the derivatives by each sighting's chances [true state, sighting]."""
        matrix = self.matrix(parameters)
        slopes = matrix[self.true, self.seen, None] * (self.recorded[self.seen] - (matrix @ self.recorded)[self.true])
        return np.asarray((slopes * (self.recorded.sum(axis=0) == 1))[:, code] * adjoint[self.true])
