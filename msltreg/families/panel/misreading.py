"""What a visit's code says of the true state, and misclassification: a multinomial logit of the state recorded."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.states import State, StateMap, Transition

TERM = "(misread)"


@dataclass(frozen=True, eq=False)
class Misclassification:
    """Each parameter is the log odds that state `true` is recorded as `seen`, against being recorded as itself."""

    true: IntArray
    seen: IntArray
    states: tuple[State, ...]

    @classmethod
    def of(cls, misread: Sequence[Transition], states: tuple[State, ...]) -> Self:
        true, seen = np.array([list(map(states.index, pair)) for pair in misread], dtype=np.intp).reshape(-1, 2).T
        return cls(true, seen, states)

    def as_recorded(self, parameters: FloatArray) -> StateMap:
        """From the true states to the recorded ones."""
        odds = np.eye(len(self.states))
        odds[self.true, self.seen] = np.exp(np.minimum(parameters, 300))
        return StateMap(self.states, (odds / odds.sum(axis=1, keepdims=True)).T)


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
        misread = self.misclassification.as_recorded(parameters).chances(self.allowed)
        return np.column_stack([np.where(self.is_single[:, None], misread, self.allowed), self.is_dated])

    def slopes(self, parameters: FloatArray) -> FloatArray:
        """[parameter, code, true state]: the derivatives of the chances."""
        true, seen = self.misclassification.true, self.misclassification.seen
        matrix, recorded = self.misclassification.as_recorded(parameters).matrix.T, self.allowed.T * self.is_single
        slopes = np.zeros((len(true), *self.allowed.shape))
        slopes[np.arange(len(true)), :, true] = matrix[true, seen, None] * (recorded[seen] - (matrix @ recorded)[true])
        return slopes
