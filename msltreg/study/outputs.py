"""The files of a run."""

import re
from pathlib import Path

import pandas as pd

from msltreg._core.errors import recording
from msltreg.lifetable.profiles import describe
from msltreg.report.report import Report
from msltreg.report.risks import risk_frames
from msltreg.study.analysis import Analysis, StudyResults
from msltreg.study.objects import Comparison
from msltreg.study.study import Study

REPORTS = ("report.html", "tables.xlsx", "tables.md", "tables.tex")
FIT = "fit.mslt"
OUTPUTS = (
    "expectancy.csv",
    "contrasts.csv",
    "decomposition.csv",
    "lifetime_risk.csv",
    "coefficients.csv",
    "life_table.csv",
    *REPORTS,
    FIT,
)

_FORMULA = re.compile(r"(?!-\d+(\.\d+)?\Z)(\s*[=+\-@]|[\t\r])")


def write_outputs(analysis: Analysis, results: StudyResults, folder: Path) -> None:
    study = analysis.study
    with recording() as given:
        frames = _frames(study, results)
    for name, frame in frames.items():
        write_csv(frame, folder / name)
    report = Report(
        results.fit,
        results.table,
        title=study.title,
        contrasts=results.contrasts,
        warnings=[*analysis.warnings, *given],
        **study.report,
    )
    for name in REPORTS:
        report.save(folder / name)
    results.fit.save(folder / FIT)


def _frames(study: Study, results: StudyResults) -> dict[str, pd.DataFrame]:
    """The CSV files, by name."""
    table, comparisons = results.table, study.comparisons
    ages = sorted({*table.ages.tolist(), *results.ages.tolist()})
    frames = {
        "expectancy.csv": table.expectancy(ages),
        "coefficients.csv": results.fit.coefficients(level=table._level),
        "life_table.csv": table.to_frame(),
    }
    if comparisons:
        gaps = [_named(view.expectancy(ages), c) for view, c in zip(results.contrasts, comparisons, strict=True)]
        frames["contrasts.csv"] = pd.concat(gaps, ignore_index=True)
    if study.decomposed:
        parts = [_named(table.decompose(c.reference, age), c) for c in study.decomposed for age in results.ages]
        frames["decomposition.csv"] = pd.concat(parts, ignore_index=True)
    if study.risks:
        risks = [item for state in study.risks for item in risk_frames(table, state, results.ages).items()]
        named = [frame.rename(columns={"measure": "profile_measure"}).assign(measure=name) for name, frame in risks]
        frames["lifetime_risk.csv"] = pd.concat(named, ignore_index=True)
    return frames


def _named(frame: pd.DataFrame, comparison: Comparison) -> pd.DataFrame:
    added = {"reference": describe(comparison.reference), "kind": comparison.kind}
    return frame.rename(columns={name: f"profile_{name}" for name in added}).assign(**added)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        safe[name] = frame[name].astype(object).map({label: _as_text(label) for label in frame[name].unique()})
    text = safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
    # Excel reads accents wrongly without a byte-order mark, and some other readers stumble on one.
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")


def _as_text(label: object) -> object:
    return f"'{label}" if isinstance(label, str) and _FORMULA.match(label) else label
