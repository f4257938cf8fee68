"""The files of a run."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from msltreg._core import fact
from msltreg._core.errors import recording, warn
from msltreg._core.notes import Note
from msltreg._core.output import atomically
from msltreg.lifetable.profiles import describe
from msltreg.report.given import GivenReport
from msltreg.report.indicators import INDICATORS, IndicatorRequest
from msltreg.report.report import Report
from msltreg.report.results import ReportedResults
from msltreg.report.sample import withheld, without
from msltreg.report.writers.saving import Saveable
from msltreg.study.analysis import Analysis, StudyResults, TableResults, given_results, warn_of_idle_keys
from msltreg.study.keys import only
from msltreg.study.record import RECORD
from msltreg.study.sections import Comparison
from msltreg.study.study import GivenStudy, TableStudy, naming
from msltreg.study.syntax import as_toml
from msltreg.wording.suppression import Suppression

FIGURES = "report_figures"  # a folder
REPORTS = ("report.html", "report.docx", "tables.xlsx", "tables.md", "tables.tex", FIGURES)
FIT, COEFFICIENTS = "fit.mslt", "coefficients.csv"
_TABLES = ("expectancy", "contrasts", "decomposition", "lifetime_risk", "coefficients", "life_table", "sensitivity")
_FURTHER = ("projection", "projection_totals", "sullivan")
_FORMULA = re.compile(r"(?!-\d+(\.\d+)?\Z)(\s*[=+\-@]|[\t\r])")


def output_names() -> list[str]:
    """Every file that a run may write."""
    tables = [f"{name}.csv" for name in (*_TABLES, *_FURTHER)]
    return list(dict.fromkeys([*tables, *REPORTS, FIT, RECORD, *(row.file for row in INDICATORS.values())]))


def outputs_of(document: Mapping[str, Any]) -> list[str]:
    """The files that a study file asks for, which can be told before any work is done."""
    report, is_fitted = document.get("report", {}), "rates" not in document
    asked = {
        "contrasts.csv": document.get("table", {}).get("contrast"),
        "decomposition.csv": report.get("decompose"),
        COEFFICIENTS: is_fitted,
        "sensitivity.csv": document.get("sensitivity"),
        "projection.csv": document.get("projection"),
        "projection_totals.csv": document.get("projection"),
        "sullivan.csv": report.get("sullivan"),
        FIT: is_fitted and "suppress" not in report,
        **{row.file: report.get(name, False) not in (False, []) for name, row in INDICATORS.items()},
    }
    return [name for name in output_names() if asked.get(name, True)]


Run = tuple[Analysis, StudyResults]


def write_outputs(main: Run, others: Mapping[str, Run], folder: Path) -> None:
    """`others` are the sensitivity analyses. A saved fit holds exact counts, so `suppress` leaves it out."""
    analysis, results = main
    shown = Suppression(analysis.study.report.get("suppress"))
    with recording() as given:
        warn_of_idle_keys(analysis.study, results.table)
        _warn_of_idle_analyses(results, others)
        coefficients = results.fit.coefficients(level=results.table.description.level)
        frames = table_frames(analysis.study, results)
    frames[COEFFICIENTS] = without(coefficients, withheld(results.fit, shown))
    frames |= {f"{name}.csv": frame for name, frame in results.further.items()}
    if others:
        frames["sensitivity.csv"] = pd.concat([_main_results(name, *run) for name, run in others.items()])
    for name, frame in frames.items():
        write_csv(shown.estimates(frame), folder / name)
    _save_report(report_of(main, others, given), folder)
    if not shown:
        results.fit.save(folder / FIT)


def write_given(study: GivenStudy, folder: Path) -> TableResults:
    with recording() as given:
        results = given_results(study)
        frames = table_frames(study, results)
    for name, frame in frames.items():
        write_csv(frame, folder / name)
    _save_report(given_report(study, results, given), folder)
    return results


def given_report(study: GivenStudy, results: TableResults, warnings: Sequence[str] = ()) -> GivenReport:
    references = [comparison.reference for comparison in study.decomposed]
    return GivenReport(
        ReportedResults(results.table, results.ages, results.contrasts, references, study.split),
        given=study.figures,
        files=[file.name for file in study.files],
        title=study.title,
        labels=study.labels,
        indicators=study.indicators,
        warnings=[*study.warnings, *warnings],
    )


def _warn_of_idle_analyses(main: StudyResults, others: Mapping[str, Run]) -> None:
    """Results that are the same to the last digit would pass for robust ones."""
    for name, (_, other) in others.items():
        tables = [[view.expectancy(run.ages) for view in (run.table, *run.contrasts)] for run in (main, other)]
        if len(tables[0]) == len(tables[1]) and all(map(pd.DataFrame.equals, *tables)):
            warn(
                Note(
                    "idle_sensitivity_analysis",
                    "The sensitivity analysis {name!r} gives exactly the main results, so its keys have no effect on "
                    "them. Check that it changes what you meant it to.",
                    name=fact.setting(name),
                )
            )


def _save_report(report: Saveable, folder: Path) -> None:
    for name in REPORTS:
        if name == FIGURES:
            report.save_figures(folder / name)
        elif name.endswith(".tex"):
            report._save_latex(folder / name, FIGURES)
        else:
            report.save(folder / name)


def report_of(main: Run, others: Mapping[str, Run], warnings: Sequence[str] = ()) -> Report:
    analysis, results = main
    study, reports = analysis.study, {}
    for name, run in others.items():
        with naming(name):
            reports[name] = report_of(run, {})
    return Report(
        results.fit,
        results.table,
        title=study.title,
        contrasts=results.contrasts,
        warnings=[*analysis.warnings, *results.further_warnings, *warnings],
        projection=results.further.get("projection_totals"),
        sullivan=results.further.get("sullivan"),
        reference_population=results.reference_population,
        indicators=only(study.report, INDICATORS),
        labels=study.labels,
        sensitivity=reports,
        **only(study.report, ["ages", "decompose", "describe", "describe_by", "suppress"]),
    )


def _main_results(name: str, analysis: Analysis, results: StudyResults) -> pd.DataFrame:
    parts = [_with_columns(results.table.expectancy(results.ages), reference="", kind="")]
    for view, comparison in zip(results.contrasts, analysis.study.comparisons, strict=True):
        parts.append(_named(view.expectancy(results.ages), comparison))
    return _with_columns(pd.concat(parts), analysis=name)


def table_frames(study: TableStudy, results: TableResults) -> dict[str, pd.DataFrame]:
    """The CSV files that need only the life table."""
    table, comparisons = results.table, study.comparisons
    ages = sorted({*table.ages.tolist(), *results.ages.tolist()})
    frames = {"expectancy.csv": table.expectancy(ages), "life_table.csv": table.to_frame()}
    if comparisons:
        gaps = [_named(view.expectancy(ages), c) for view, c in zip(results.contrasts, comparisons, strict=True)]
        frames["contrasts.csv"] = pd.concat(gaps, ignore_index=True)
    if study.decomposed:
        parts = [_named(results.decomposition(study, c, age), c) for c in study.decomposed for age in results.ages]
        frames["decomposition.csv"] = pd.concat(parts, ignore_index=True)
    for file in dict.fromkeys(request.indicator.file for request in study.indicators):
        requests = [request for request in study.indicators if request.indicator.file == file]
        frames[file] = pd.concat([_indicator(study, results, request) for request in requests], ignore_index=True)
    return frames


def _indicator(study: TableStudy, results: TableResults, request: IndicatorRequest) -> pd.DataFrame:
    """One indicator for the table and then for each contrast, or a lifetime risk with its ages at onset."""
    measures = request.frames(results.table, results.ages)
    if len(measures) > 1:
        frame = pd.concat(_with_columns(part, measure=name) for name, part in measures.items())
        if set(request.arguments) == {"state"}:
            return frame
    else:
        name = request.indicator.name
        parts = [measures[name], *(request.frames(view, results.ages)[name] for view in results.contrasts)]
        if "reference" in request.indicator.takes:  # a state, whereas the file's `reference` is a contrast's profile
            parts = [_with_columns(part, reference_state=part.pop("reference")) for part in parts]
        frame = pd.concat([_with_columns(parts[0], reference="", kind=""), *map(_named, parts[1:], study.comparisons)])
    return _with_columns(frame, arguments=as_toml(dict(request.arguments)) if request.arguments else "")


def _named(frame: pd.DataFrame, comparison: Comparison) -> pd.DataFrame:
    return _with_columns(frame, reference=describe(comparison.reference), kind=comparison.kind)


def _with_columns(frame: pd.DataFrame, **added: str | pd.Series) -> pd.DataFrame:
    return frame.rename(columns={name: f"profile_{name}" for name in added}).assign(**added)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        safe[name] = frame[name].astype(object).map({label: _as_text(label) for label in frame[name].unique()})
    text = safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
    # Excel reads accents wrongly without a byte-order mark, and some other readers stumble on one.
    with atomically(path) as temporary:
        temporary.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")


def _as_text(label: object) -> object:
    return f"'{label}" if isinstance(label, str) and _FORMULA.match(label) else label
