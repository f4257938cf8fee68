"""The main results of several analyses, side by side, and how far they differ."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

from msltreg.report.document import EMPTY, Table
from msltreg.report.results import Line, ReportedResults, is_unitless
from msltreg.wording.labels import named
from msltreg.wording.tables import contrast_words, horizon, shared_note, shared_values
from msltreg.wording.text import Number, rounded, series

TABLE = "Table S1"  # the supplement starts with `side_by_side`
_Key = tuple[str, ...]  # a row's heading, its value of each variable, and its measure


def side_by_side(main: ReportedResults, others: Mapping[str, ReportedResults]) -> Table:
    """A row holds only results that mean the same: another age, start, profile or last age gets a row of its own."""
    analyses = [main, *others.values()]
    shared = dict(shared_values(main.table))
    for results in others.values():
        shared = {name: value for name, value in shared_values(results.table).items() if shared.get(name) == value}
    variables = [name for name in _variables(analyses) if name not in map(named, shared)]
    columns = [_cells(results, results.lines(by_initial=False), variables) for results in analyses]
    listed = list(dict.fromkeys(chain(*columns)))
    headings = list(dict.fromkeys(heading for heading, *_ in listed))
    groups = list(dict.fromkeys(key[:-1] for key in listed))
    keys = sorted(listed, key=lambda key: (headings.index(key[0]), groups.index(key[:-1])))
    notes = [main.interval_note]
    if len({results.interval_note for results in analyses}) > 1:
        notes = [f"{name}: {results.interval_note}" for name, results in {"Main analysis": main, **others}.items()]
    if any(len(column) < len(keys) for column in columns):
        notes.append("A dash marks a result that an analysis does not have.")
    return Table(
        "Sensitivity",
        "Expected years of life in each state, in the main analysis and in sensitivity analyses.",
        [*variables, "Measure", "Main analysis", *others],
        [[*key[1:], *(column.get(key, EMPTY) for column in columns)] for key in keys],
        len(variables) + 1,
        [heading for heading, *_ in keys],
        " ".join([*notes, shared_note(shared)]).strip(),
    )


def _variables(analyses: Iterable[ReportedResults]) -> list[str]:
    return list(dict.fromkeys(name for results in analyses for name in results.profile_header))


def _cells(results: ReportedResults, lines: Iterable[Line], variables: list[str]) -> dict[_Key, Number]:
    measures = [name + horizon(results.table) for name in results.value_header[: len(results.living) + 1]]
    cells: dict[_Key, Number] = {}
    for line in lines:
        profile = dict(zip(results.profile_header, line.labels, strict=True))
        row = (line.heading, *(profile.get(name, EMPTY) for name in variables))
        shown = zip(measures, line.cells, results.shown_cells(line), strict=False)
        cells |= {(*row, measure): cell for measure, cell, text in shown if text != EMPTY}
    return cells


def changes(main: ReportedResults, other: ReportedResults, *, other_starts: bool = False) -> str:
    """A clause on the largest changes, among the results that mean the same in both. It is empty if there are none.

    It is about the main table, or with `other_starts` about the status-based results that the main table lacks.
    """
    variables = _variables([main, other])
    lines = main.other_starts() if other_starts else list(main.lines(by_initial=False))
    theirs = _cells(other, other.lines(by_initial=other_starts), variables)
    kinds = {contrast_words(view): "ratios" if is_unitless(view) else "differences" for view in main.contrasts}
    amounts: list[str] = []
    shares = []
    for kind in ("expectancies", "differences", "ratios"):
        ours = _cells(main, [line for line in lines if kinds.get(line.comparison, "expectancies") == kind], variables)
        if pairs := [(cell, theirs[key]) for key, cell in ours.items() if key in theirs]:
            gap, share = _largest(pairs)
            size = f"at most {_rounded_up(gap, 2)}{'' if kind == 'ratios' else ' years'}"
            amounts.append(f"the {kind}{'' if amounts else ' changed'} by {size}")
            shares.append(share)
    if not amounts or not all(map(math.isfinite, shares)):
        return series(amounts) if amounts else ""
    percentages = series(f"{_rounded_up(100 * share, 0)}%" for share in shares)
    level = 100 * main.table.description.level
    return f"{series(amounts)}, that is, by at most {percentages} of the width of their {level:g}% confidence intervals"


def _largest(pairs: Sequence[tuple[Number, Number]]) -> tuple[float, float]:
    """The largest change, and the largest as a share of its result's interval, which need not be of the same result."""
    gaps, shares = [], []
    for main, other in pairs:
        is_same = main.value == other.value or (math.isnan(main.value) and math.isnan(other.value))
        gap = 0 if is_same else abs(other.value - main.value)
        gaps.append(math.inf if math.isnan(gap) else gap)
        if main.limits and 0 < main.width < math.inf:
            shares.append(gaps[-1] / main.width)
    return max(gaps), max(shares, default=math.nan)


def _rounded_up(bound: float, digits: int) -> str:
    return rounded(math.ceil(bound * 10**digits - 1e-6) / 10**digits if math.isfinite(bound) else bound, digits)


def outcome(name: str, main: ReportedResults, other: ReportedResults, purpose: str = "") -> str:
    """What a sensitivity analysis showed, as a sentence; or nothing, if none of its results can be compared."""
    found = changes(main, other)
    return f"In a sensitivity analysis{purpose} ({name}; {TABLE}), {found}." if found else ""
