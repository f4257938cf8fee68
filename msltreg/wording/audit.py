"""A check that no hidden count follows from the rounded ones and the sums that tie them together.

Rounding alone nearly always does it. But if each of several counts happens to lie at the very end of the range that
rounds to it, their sum leaves a hidden count only one value. Whether that is so is an integer programme, which needs
nothing but what is printed. Where it is, halves are rounded down in place of up. Other data give that same page by the
usual rule, with other hidden counts, so a reader cannot tell that this was done.
"""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg.wording.suppression import Suppression


@dataclass(eq=False)
class Ledger:
    """The counts that a report shows, and what a reader knows of how they add up."""

    counts: dict[Hashable, int] = field(default_factory=dict)
    never_zero: set[Hashable] = field(default_factory=set)
    exact: set[Hashable] = field(default_factory=set)  # those that the estimates give back unrounded
    sums: list[tuple[list[Hashable], list[Hashable]]] = field(default_factory=list)

    def count(self, name: Hashable, value: float, *, if_any: bool = False) -> Hashable:
        """Enter a count. One that is listed only `if_any` is known not to be 0."""
        self.counts[name] = round(value)
        if if_any and value:
            self.never_zero.add(name)
        return name

    def covers(self, whole: Iterable[Hashable], parts: Iterable[Hashable]) -> None:
        """The parts add up to no more than the whole. If they add up to all of it, the reader is taken to know so."""
        self.sums.append((list(whole), list(parts)))

    def balances(self) -> FloatArray:
        """[sum, count]: each whole less its parts."""
        position = {name: number for number, name in enumerate(self.counts)}
        matrix = np.zeros((len(self.sums), len(position)))
        for row, (whole, parts) in zip(matrix, self.sums, strict=True):
            np.add.at(row, [position[name] for name in whole], 1)
            np.add.at(row, [position[name] for name in parts], -1)
        return matrix


def audited(shown: Suppression, ledger: Ledger) -> Suppression:
    """The rule under which every hidden count could be some other number. A 0 gives nobody away."""
    if not any(map(shown.hides, ledger.counts.values())):
        return shown
    for rule in (shown, replace(shown, halves_up=False)):
        if all(least < most or most == 0 for least, most in hidden_ranges(rule, ledger)):
            return rule
    raise ModelError(
        f"With suppress={shown.threshold}, a hidden count could still be worked out from the rounded ones and the "
        "estimates. Use a higher threshold, merge the rare levels, describe fewer variables, or leave out a "
        "sensitivity analysis that differs by only a few people."
    )


def hidden_ranges(rule: Suppression, ledger: Ledger) -> Iterator[tuple[float, float]]:
    """The least and the most that each hidden count can be, for a reader who takes halves to be rounded up."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    assert rule.threshold is not None
    counts, matrix = np.array(list(ledger.counts.values())), ledger.balances()
    printed, left_over = np.array(list(map(rule.rounded, counts))), matrix @ counts
    lowest = np.maximum(printed - rule.threshold, [name in ledger.never_zero for name in ledger.counts])
    holds = left_over >= 0
    sums = LinearConstraint(matrix[holds], 0, np.where(left_over[holds] > 0, np.inf, 0))
    is_exact = np.array([name in ledger.exact for name in ledger.counts]) & (printed > 0)
    bounds = Bounds(np.where(is_exact, counts, lowest), np.where(is_exact, counts, printed + rule.threshold - 1))
    for hidden in np.flatnonzero(printed == 0).tolist():
        own = np.eye(1, len(counts), hidden)[0]
        ends = [milp(sign * own, integrality=1, bounds=bounds, constraints=sums).x for sign in (1, -1)]
        yield (np.nan, np.nan) if ends[0] is None else (round(ends[0][hidden]), round(ends[1][hidden]))
