"""What the user asked of a simulation."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from msltreg._core.arrays import IntArray
from msltreg._core.errors import check_choice, check_whole
from msltreg._core.limits import check_limit
from msltreg.inference.bootstrap import settle_seed
from msltreg.inference.intervals import IntervalMethod
from msltreg.lifetable.schedule import Radix


@dataclass(frozen=True, eq=False)
class SimulationOptions:
    n: int | None
    radix: Radix | None
    entry: ArrayLike | None
    exit: ArrayLike | None
    timing: str | float | None
    uncertainty: bool
    seed: int

    @classmethod
    def of(
        cls,
        n: int | None,
        radix: Radix | None,
        entry: ArrayLike | None,
        exit: ArrayLike | None,
        timing: str | float | None,
        uncertainty: bool,
        seed: int | None,
    ) -> Self:
        """With NumPy's scalars as Python's, whose arithmetic cannot overflow."""
        n, radix, timing, uncertainty = map(_plain, (n, radix, timing, uncertainty))
        check_choice("uncertainty", uncertainty, [False, True])
        return cls(n, radix, entry, exit, timing, uncertainty, settle_seed(seed))

    def copies(self, default: int, originals: int) -> int:
        """The number of lives for each profile or observed person."""
        n = default if self.n is None else self.n
        check_whole("n", n, 1)
        check_limit("simulated lives", n * originals, f"`n` counts for each of {originals:,} profiles or people.")
        return int(n)

    def draw_column(self, draw: IntArray, life: IntArray) -> dict[str, ArrayLike]:
        return {"draw": draw.astype(np.float64).take(life)} if self.uncertainty else {}

    def describe(self, rule: IntervalMethod) -> str:
        draws = f"spread over the draws behind {rule.method}" if self.uncertainty else "at the estimated rates"
        return f"These lives are simulated (seed {self.seed}), {draws}."


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
