"""The main results of several analyses, side by side."""

from collections.abc import Mapping
from itertools import chain

from msltreg.report.document import Table
from msltreg.report.results import ReportedResults
from msltreg.wording.tables import horizon

_Key = tuple[str, str, str]  # a row's heading, profile and measure


def side_by_side(main: ReportedResults, others: Mapping[str, ReportedResults]) -> Table:
    """A row holds only results that mean the same: another age, start, profile or last age gets a row of its own."""
    columns = [_cells(results) for results in (main, *others.values())]
    listed = list(dict.fromkeys(chain(*columns)))
    headings = list(dict.fromkeys(heading for heading, _, _ in listed))
    groups = list(dict.fromkeys(key[:2] for key in listed))
    keys = sorted(listed, key=lambda key: (headings.index(key[0]), groups.index(key[:2])))
    first = 1 if any(profile for _, profile, _ in keys) else 2
    notes = {results.interval_note for results in (main, *others.values())}
    if len(notes) > 1:
        notes = {f"{name}: {results.interval_note}" for name, results in {"Main analysis": main, **others}.items()}
    if any(len(column) < len(keys) for column in columns):
        notes.add("– marks a result that an analysis does not have.")
    return Table(
        "Sensitivity",
        "Expected years of life in each state, in the main analysis and in sensitivity analyses.",
        [*["Profile", "Measure"][first - 1 :], "Main analysis", *others],
        [[*key[first:], *(column.get(key, "–") for column in columns)] for key in keys],
        3 - first,
        [heading for heading, _, _ in keys],
        " ".join(sorted(notes)),
    )


def _cells(results: ReportedResults) -> dict[_Key, str]:
    measures = [name + horizon(results.table) for name in results.value_header[: len(results.living) + 1]]
    return {
        (line.heading, ", ".join(map(" = ".join, zip(results.profile_header, line.labels, strict=True))), measure): cell
        for line in results.lines(by_initial=False)
        for measure, cell in zip(measures, line.cells, strict=False)
    }
