"""The product integral of hazard increments: state probabilities, the years in each state, and their errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg.empirical.counting import Counting


def running_products(matrices: FloatArray) -> FloatArray:
    """The products of the first 1, 2, ... matrices along axis 0, by pairing, so that no loop runs over event times."""
    if len(matrices) < 2:
        return matrices
    products = np.empty_like(matrices)
    products[0], products[1::2] = matrices[0], running_products(matrices[:-1:2] @ matrices[1::2])
    products[2::2] = products[1:-1:2] @ matrices[2::2]
    return products


@dataclass(frozen=True, eq=False)
class Product:
    """The product integral of one group. Values are each state's probability, and with `timed` then its years so far.

    Starts are the living states, and then the mix of those under observation at the first time.
    """

    counting: Counting
    timed: bool = False

    @property
    def n_values(self) -> int:
        return len(self.counting.space.states) * (2 if self.timed else 1)

    def values(self, factors: FloatArray) -> FloatArray:
        """[replicate, listed time, start, value]."""
        products = running_products(self._steps(self.counting.increments(factors)[0]))[self.counting.targets]
        return np.asarray((self._starts(factors) @ products).swapaxes(0, 1))

    def errors(self) -> FloatArray:
        """[listed time, start, value]."""
        counting, space, eye = self.counting, self.counting.space, np.eye(self.n_values)[None]
        steps = self._steps(counting.estimate[0][..., None])[:, 0]
        starts = np.nan_to_num(self._starts(np.ones((counting.sample.records.n_people, 1)))[0])
        before = (starts @ np.concatenate([eye, running_products(steps[:-1])])).swapaxes(1, 2)[:, space.origins]

        def stretch(part: slice) -> tuple[FloatArray, FloatArray]:
            onward = running_products(steps[part][::-1].swapaxes(1, 2))[::-1].swapaxes(1, 2)
            after = np.concatenate([onward[1:], eye])
            gained = after[:, space.destinations] - after[:, space.origins]
            return onward[0], before[part, :, :, None] * gained[:, :, None]

        return counting.errors(stretch, self._error_of_mix(starts[-1]))

    def _steps(self, hazard: FloatArray) -> FloatArray:
        """[time, replicate, value, value]: I + dA, after the years since the time before have been added."""
        space, n = self.counting.space, len(self.counting.space.states)
        steps = np.tile(np.eye(self.n_values), (len(hazard), hazard.shape[2], 1, 1))
        for transition, (origin, destination) in enumerate(zip(space.origins, space.destinations, strict=True)):
            steps[:, :, origin, destination] = hazard[:, transition]
            steps[:, :, origin, origin] -= hazard[:, transition]
        if self.timed:
            years = np.diff(self.counting.times, prepend=self.counting.first)
            steps[:, :, :n, n:] = years[:, None, None, None] * np.eye(n)
        return np.maximum(steps, 0)

    @cached_property
    def _present(self) -> Any:
        """[value, person]: who is in each state at the first time."""
        stays, first = self.counting.stays, self.counting.first
        present = stays.where((stays.start <= first) & (stays.stop > first))
        return self.counting.sample.by_person(present.origin, self.n_values, present.rows)

    def _starts(self, factors: FloatArray) -> FloatArray:
        """[replicate, start, value]."""
        present = (self._present @ factors).T[:, None]
        total = present.sum(axis=2, keepdims=True)
        each = np.tile(np.eye(len(self.counting.space.living), self.n_values), (len(present), 1, 1))
        return np.concatenate([each, present / np.where(total > 0, total, np.nan)], axis=1)

    def _error_of_mix(self, mix: FloatArray) -> FloatArray:
        spread, total = self.counting.no_error(len(self.counting.space.living) + 1, self.n_values), self._present.sum()
        if total and self.counting.sample.by_design:
            present = self._present.T.toarray()
            spread[-1] = (present - present.sum(axis=1, keepdims=True) * mix) / total
        elif total:
            spread[-1] = (np.diag(mix) - np.outer(mix, mix)) / total
        return spread


def summarise_products(products: list[Product], values: slice, level: float) -> dict[str, FloatArray]:
    """The estimate, error and limits of some values, each [group, listed time, start, value]."""
    sample, timed = products[0].counting.sample, products[0].timed

    def chosen(arrays: list[FloatArray]) -> FloatArray:
        return np.stack(arrays, axis=-4)[..., values]

    work = 4 * max(len(product.counting.times) * product.n_values**2 for product in products)
    draws, rule = sample.draws(lambda factors: chosen([product.values(factors) for product in products]), work)
    draws = draws if timed else np.minimum(draws, 1)
    summary = sample.summarise(
        draws, rule, lambda: chosen([product.errors() for product in products]), "plain" if timed else "log-log", level
    )
    return summary._asdict()
