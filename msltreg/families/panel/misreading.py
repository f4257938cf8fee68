"""What a visit's code says of the true state, and misclassification: a multinomial logit of the state recorded."""

from dataclasses import dataclass

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray

TERM = "(misread)"


@dataclass(frozen=True, eq=False)
class Misclassification:
    """Each parameter is the log odds that state `true` is recorded as `seen`, against being recorded as itself."""

    true: IntArray
    seen: IntArray
    n_states: int

    def matrix(self, parameters: FloatArray) -> FloatArray:
        """[true state, recorded state]."""
        odds = np.eye(self.n_states)
        odds[self.true, self.seen] = np.exp(np.minimum(parameters, 300))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class RecordedStates:
    """The distinct things that were recorded. Code 0, which allows every state, stands for no sighting at all."""

    allowed: FloatArray  # [code, state]
    is_dated: BoolArray  # [code]: the state was entered at that very time
    misclassification: Misclassification

    @property
    def is_single(self) -> BoolArray:
        """A code for several states is not misread: the true state is one of them. Nor is a dated entry."""
        return np.asarray((self.allowed.sum(axis=1) == 1) & ~self.is_dated)

    def chances(self, parameters: FloatArray) -> FloatArray:
        """[code, true state], with `is_dated` as a last column."""
        misread = self.allowed @ self.misclassification.matrix(parameters).T
        return np.column_stack([np.where(self.is_single[:, None], misread, self.allowed), self.is_dated])

    def slopes(self, parameters: FloatArray) -> FloatArray:
        """[parameter, code, true state]: the derivatives of the chances."""
        true, seen = self.misclassification.true, self.misclassification.seen
        matrix, recorded = self.misclassification.matrix(parameters), self.allowed.T * self.is_single
        slopes = np.zeros((len(true), *self.allowed.shape))
        slopes[np.arange(len(true)), :, true] = matrix[true, seen, None] * (recorded[seen] - (matrix @ recorded)[true])
        return slopes
