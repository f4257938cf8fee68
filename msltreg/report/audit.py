"""A check that no hidden count follows from the rounded ones and the sums that tie them together.

Rounding alone nearly always does it. But if each of several counts happens to lie at the very end of the range that
rounds to it, their sum leaves a hidden count only one value. Whether that is so is an integer programme, which needs
nothing but what is printed. Where it is, halves are rounded down in place of up. Other data give that same page by the
usual rule, with other hidden counts, so a reader cannot tell that this was done.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg.data.summary import DataSummary
from msltreg.model.fit import Fit
from msltreg.report.sample import told_exactly
from msltreg.wording.suppression import Suppression

_Row = dict[Hashable, Hashable]  # the names of its counts, by group; the group None is everyone


@dataclass(eq=False)
class Ledger:
    """Every count of people and events that a report shows, and what a reader knows of how they add up."""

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
        this_count = np.eye(1, len(counts), hidden)[0]
        ends = [milp(sign * this_count, integrality=1, bounds=bounds, constraints=sums).x for sign in (1, -1)]
        yield (np.nan, np.nan) if ends[0] is None else (round(ends[0][hidden]), round(ends[1][hidden]))


def ledger_of(fits: Sequence[Fit], characteristics: pd.DataFrame | None, by: str | None) -> Ledger:
    """The first of `fits` is the main analysis, whose people the baseline `characteristics` describe."""
    ledger = Ledger()
    for number, fit in enumerate(fits):
        data = fit.data_summary()
        if data.people is not None:
            _enter_people(ledger, data, number)
    _enter_events(ledger, fits[0])
    if characteristics is not None:
        _enter_baseline(ledger, characteristics, by)
    return ledger


def mark_exact(ledger: Ledger, fits: Sequence[Fit], shown: Suppression) -> Ledger:
    """However estimates are rounded, a reader must be taken to know the counts that they are simple ratios of."""
    events: dict[Hashable, list[Hashable]] = {}
    for number, fit in enumerate(fits):
        data = fit.data_summary()
        for pair in told_exactly(fit, shown):
            if pair not in fit.transitions:  # the mix of states at entry
                ledger.exact |= {(number, "entry", state) for state in data.first_seen}
                continue
            name = ("analysed" if pair in data.analysed else "moves", pair)
            events.setdefault(pair, []).append(ledger.count((number, *name), data.at_risk(pair)[1]) if number else name)
            ledger.exact.add(events[pair][-1])
    for two in (two for names in events.values() for two in combinations(names, 2)):
        # The events that only one analysis has are a count too.
        fewer, more = sorted(two, key=ledger.counts.__getitem__)
        ledger.covers([more], [fewer, ledger.count(two, ledger.counts[more] - ledger.counts[fewer])])
    return ledger


def _enter_people(ledger: Ledger, data: DataSummary, analysis: int) -> None:
    people = ledger.count((analysis, "people"), data.people or 0)
    ledger.covers([people], [ledger.count((analysis, "entry", state), n) for state, n in data.first_seen.items()])
    excluded = [ledger.count((analysis, "excluded", why), n, if_any=True) for why, n in data.people_set_aside.items()]
    if not analysis:
        ledger.count("read", sum(ledger.counts[name] for name in (people, *excluded)))
    if "read" in ledger.counts:
        ledger.covers(["read"], [people, *excluded])


def _enter_events(ledger: Ledger, fit: Fit) -> None:
    data = fit.data_summary()
    moves = {
        pair: ledger.count(("moves", pair), data.moves.get(pair, 0), if_any=pair not in fit.transitions)
        for pair in (*fit.transitions, *data.moves)
    }
    for pair, (_, events) in data.analysed.items():  # the events lost may include those of people who were excluded
        kept = ledger.count(("analysed", pair), events)
        lost = [ledger.count(("lost", *key), n) for key, (_, _, n) in data.missing.items() if key[1] == pair]
        ledger.covers([moves[pair]], [kept])
        ledger.covers([kept, *lost], [moves[pair]])
    if data.people is None:
        return
    for state in fit.living:  # nobody leaves a state without having been in it
        entries = [name for (_, end), name in moves.items() if end == state]
        entries += [(0, "entry", state)] if state in data.first_seen else []
        ledger.covers(entries, [name for (start, _), name in moves.items() if start == state])
    rows = ledger.count("rows", data.rows)
    ledger.covers([rows], [(0, "people"), *(name for (_, end), name in moves.items() if end in fit.living)])
    ledger.covers([(0, "people")], [name for (_, end), name in moves.items() if end not in fit.living])


def _enter_baseline(ledger: Ledger, frame: pd.DataFrame, by: str | None) -> None:
    """Each column adds up to its people, and each row's groups to everyone."""
    sizes: _Row = {None: (0, "people")}
    for x in frame.itertuples():
        if x.variable == by and x.group is None:
            sizes[x.level] = ledger.count(("size", x.level), x.people, if_any=True)
    if by is not None:
        groups = list(sizes.values())[1:]
        ungrouped = ledger.counts[0, "people"] - sum(ledger.counts[size] for size in groups)
        ledger.covers(
            [sizes[None]], groups + ([ledger.count("ungrouped", ungrouped, if_any=True)] if ungrouped else [])
        )
    rows = []
    for _, of_variable in frame.groupby("variable", sort=False):
        rows += _enter_variable(ledger, of_variable, sizes)
    for row in rows if by is not None else []:
        ledger.covers([row[None]], [cell for group, cell in row.items() if group is not None])


def _enter_variable(ledger: Ledger, frame: pd.DataFrame, sizes: _Row) -> list[_Row]:
    """A row for each level, and one for those without a value, if there are any."""
    variable, levels = frame["variable"].iloc[0], dict[Hashable, _Row]()
    for x in frame.itertuples():
        cell = ledger.count(("cell", variable, x.level, x.group), x.people, if_any=x.group is None)
        levels.setdefault(x.level, {})[x.group] = cell
    rows = list(levels.values())
    missing = {g: ledger.counts[size] - sum(ledger.counts[row[g]] for row in rows) for g, size in sizes.items()}
    if missing[None]:
        rows.append({g: ledger.count(("missing", variable, g), n, if_any=g is None) for g, n in missing.items()})
    for group, size in sizes.items():
        ledger.covers([size], [row[group] for row in rows])
    return rows
