"""What `msltreg run` and `msltreg check` do with a study of given figures."""

from collections.abc import Iterator
from pathlib import Path

from msltreg._core.errors import ModelError, counted, listing, recording
from msltreg.study.analysis import TableResults, adjusted, tabulated, warn_of_idle_keys
from msltreg.study.given.report import GIVEN, GivenReport
from msltreg.study.given.section import GivenStudy
from msltreg.study.keys import only
from msltreg.study.outputs import save_report, table_frames, write_csv
from msltreg.study.paper.record import RunRecord


def run_given(study: GivenStudy, folder: Path) -> TableResults:
    record = RunRecord(study.inputs)
    with recording() as given:
        results = _results(study)
        frames = table_frames(study, results)
    for name, frame in frames.items():
        write_csv(frame, folder / name)
    save_report(GivenReport(study, results, given), folder)
    record.write(folder, {"main": results.table})
    return results


def check_given(study: GivenStudy) -> Iterator[str]:
    """There is no fit to wait for, so the tables themselves are built, and give their warnings."""
    results = _results(study)
    table = results.table
    yield f"{origin(study)}\n\nStates: {listing(table.states)}"
    GivenReport(study, results, [])
    sizes = counted(len(table.profiles), "profile"), counted(len(results.contrasts), "contrast")
    yield f"Table: {' and '.join(sizes)}, from age {table.ages[0]:g} to {table.ages[-1]:g}"


def origin(study: GivenStudy) -> str:
    return f"From the {GIVEN[study.source]} in {', '.join(dict.fromkeys(file.name for file in study.files))}"


def _results(study: GivenStudy) -> TableResults:
    results = tabulated(study, adjusted(study, study.rates()))
    if (unused := only(study.arguments, ["draws", "seed"])) and not results.table.description.has_intervals:
        raise ModelError(
            f"[rates] has {listing(unused)}, but nothing is drawn, because no file has the columns `lower` and "
            "`upper`. Add those limits, or remove the keys."
        )
    warn_of_idle_keys(study, results.table)
    return results
