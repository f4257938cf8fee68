"""What the user asked of a simulation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from msltreg.arrays import IntArray
from msltreg.errors import check_whole
from msltreg.inference.rules import Rule
from msltreg.lifetable.schedule import Radix
from msltreg.limits import check_limit


@dataclass(frozen=True, eq=False)
class Options:
    n: int | None
    radix: Radix | None
    entry: ArrayLike | None
    exit: ArrayLike | None
    timing: str | float | None
    uncertainty: bool
    seed: int

    def copies(self, default: int, originals: int) -> int:
        """The number of lives for each profile or observed person."""
        n = default if self.n is None else self.n
        check_whole("n", n, 1)
        check_limit("simulated lives", n * originals, f"`n` counts for each of {originals:,} profiles or people.")
        return int(n)

    def draw_column(self, draw: IntArray, life: IntArray) -> dict[str, ArrayLike]:
        return {"draw": draw.astype(np.float64).take(life)} if self.uncertainty else {}

    def describe(self, rule: Rule) -> str:
        draws = f"spread over the draws behind {rule.method}" if self.uncertainty else "at the estimated rates"
        return f"These lives are simulated (seed {self.seed}), {draws}."
