"""How long the people with whom a table starts have already been in their states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from msltreg.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Prevalent:
    """The durations of the stays under way at the first age. All draws and units share them."""

    durations: FloatArray  # [point]: rising from 0
    shares: FloatArray  # [living state, point]: each row adds up to 1
    unknown: FloatArray  # the part of `shares` whose stay began at an unknown time, and counts from its first sighting
    whose: str  # in words

    @classmethod
    def mean(cls, every: Sequence["Prevalent | None"]) -> "Prevalent | None":
        """Over imputations."""
        known = [own for own in every if own is not None]
        if not known:
            return None
        durations = np.unique(np.concatenate([own.durations for own in known]))
        placed = [np.stack([own.shares, own.unknown]) @ (own.durations[:, None] == durations) for own in known]
        shares, unknown = np.mean(placed, axis=0)
        return cls(durations, shares, unknown, known[0].whose)

    def capped(self, longest: FloatArray) -> Self:
        """With each state's longer stays gathered at `longest`, the duration from which its rates no longer change."""
        points = np.arange(len(self.durations))
        last = np.minimum(np.searchsorted(self.durations, longest - 1e-9), points[-1])
        cell = (np.minimum(points, last[:, None]) + len(points) * np.arange(len(last))[:, None]).ravel()
        shares, unknown = (
            np.bincount(cell, own.ravel(), own.size).reshape(own.shape).astype(float)
            for own in (self.shares, self.unknown)
        )
        return replace(self, shares=shares, unknown=np.where(longest[:, None] > 0, unknown, 0))

    def with_unknown_as_longest(self) -> Self:
        """The other extreme for the stays whose start is unknown."""
        shares = np.maximum(self.shares - self.unknown, 0)
        shares[:, -1] += self.unknown.sum(axis=1)
        return replace(self, shares=shares)

    def stays(self, state: int) -> tuple[FloatArray, FloatArray]:
        """The durations that occur in a state and their shares, longest first. The last is always 0."""
        points = np.append(np.flatnonzero(self.shares[state, 1:])[::-1] + 1, 0)
        return self.durations[points], self.shares[state, points]
