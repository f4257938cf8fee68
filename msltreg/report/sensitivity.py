"""The main results of several analyses, side by side."""

from collections.abc import Mapping
from itertools import chain

from msltreg.report.document import Table
from msltreg.report.results import ReportedResults
from msltreg.wording.tables import horizon

_Key = tuple[str, ...]  # a row's heading, its value of each variable, and its measure


def side_by_side(main: ReportedResults, others: Mapping[str, ReportedResults]) -> Table:
    """A row holds only results that mean the same: another age, start, profile or last age gets a row of its own."""
    analyses = [main, *others.values()]
    variables = list(dict.fromkeys(name for results in analyses for name in results.profile_header))
    columns = [_cells(results, variables) for results in analyses]
    listed = list(dict.fromkeys(chain(*columns)))
    headings = list(dict.fromkeys(heading for heading, *_ in listed))
    groups = list(dict.fromkeys(key[:-1] for key in listed))
    keys = sorted(listed, key=lambda key: (headings.index(key[0]), groups.index(key[:-1])))
    notes = {results.interval_note for results in analyses}
    if len(notes) > 1:
        notes = {f"{name}: {results.interval_note}" for name, results in {"Main analysis": main, **others}.items()}
    if any(len(column) < len(keys) for column in columns):
        notes.add("– marks a result that an analysis does not have.")
    return Table(
        "Sensitivity",
        "Expected years of life in each state, in the main analysis and in sensitivity analyses.",
        [*variables, "Measure", "Main analysis", *others],
        [[*key[1:], *(column.get(key, "–") for column in columns)] for key in keys],
        len(variables) + 1,
        [heading for heading, *_ in keys],
        " ".join(sorted(notes)),
    )


def _cells(results: ReportedResults, variables: list[str]) -> dict[_Key, str]:
    measures = [name + horizon(results.table) for name in results.value_header[: len(results.living) + 1]]
    cells: dict[_Key, str] = {}
    for line in results.lines(by_initial=False):
        profile = dict(zip(results.profile_header, line.labels, strict=True))
        row = (line.heading, *(profile.get(name, "–") for name in variables))
        cells |= {(*row, measure): cell for measure, cell in zip(measures, line.cells, strict=False)}
    return cells
