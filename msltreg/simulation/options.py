"""What the user asked of a simulation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msltreg._core import fact
from msltreg._core.arrays import IntArray
from msltreg._core.by_age import ByAge
from msltreg._core.errors import ModelError, check_choice, check_whole
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg.inference.bootstrap import settle_seed
from msltreg.inference.intervals import BootstrapPercentile, IntervalMethod
from msltreg.inference.rubin import RubinsRules
from msltreg.lifetable.schedule import Radix


class SimulationOptions:
    """The arguments of `simulate`, with NumPy's scalars as Python's, whose arithmetic cannot overflow."""

    def __init__(
        self,
        n: int | None,
        radix: Radix | None,
        entry: ArrayLike | None,
        exit: ArrayLike | None,
        timing: str | float | ByAge | None,
        uncertainty: bool,
        seed: int | None,
    ) -> None:
        self.n, self.radix, self.timing, self.uncertainty = map(_plain, (n, radix, timing, uncertainty))
        check_choice("uncertainty", self.uncertainty, [False, True])
        self.entry, self.exit = entry, exit
        self.seed = settle_seed(seed)

    def copies(self, default: int, originals: int) -> int:
        """The number of lives for each profile or observed person."""
        n = default if self.n is None else self.n
        check_whole("n", n, 1)
        check_limit("simulated lives", n * originals, f"`n` counts for each of {originals:,} profiles or people.")
        return int(n)

    def draws(self, rule: IntervalMethod, n: int) -> IntArray:
        """The draw of the rates that each of `n` lives follows, spread as evenly as they go.

        Every life has the same chance of each draw. Otherwise a few lives would meet the same draws under every seed,
        and lives in order of entry age would tie that age to the draw.
        """
        usable = _usable(rule, self.uncertainty)
        if len(usable) == 1:
            return np.full(n, usable[0])
        rng = np.random.default_rng(self.seed)
        return usable[(rng.permutation(n) * len(usable) + rng.integers(len(usable))) // n]

    def draw_column(self, draw: IntArray, life: IntArray) -> dict[str, ArrayLike]:
        return {"draw": draw.astype(np.float64).take(life)} if self.uncertainty else {}

    def describe(self, rule: IntervalMethod) -> str:
        spread = phrase("spread over the draws behind {method}", method=rule.method)
        draws, seed = spread if self.uncertainty else "at the estimated rates", fact.setting(self.seed)
        return Note("simulated", "These lives are simulated (seed {seed}), {draws}.", seed=seed, draws=draws)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _usable(rule: IntervalMethod, uncertainty: bool) -> IntArray:
    if isinstance(rule, RubinsRules):  # as in tables, the estimate is the mean over the imputations
        firsts = np.cumsum([1, *(part.n_draws for part in rule.parts)])
        return np.concatenate([a + _usable(part, uncertainty) for a, part in zip(firsts, rule.parts, strict=False)])
    if not uncertainty:
        return np.zeros(1, dtype=np.intp)
    if isinstance(rule, BootstrapPercentile):
        return np.arange(1, rule.n_draws)
    found = f"Those of {rule.method} are not a sample" if rule.has_intervals else "There are none here"
    raise ModelError(
        f"uncertainty=True needs draws that are a sample of plausible rates. {found}. Simulate from fit.bootstrap(n), "
        "or from fit.bootstrap(n, method='parametric')."
    )
