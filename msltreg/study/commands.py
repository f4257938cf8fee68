"""What `msltreg run` and `msltreg check` do, and the text that they print."""

import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from msltreg._core import fact
from msltreg._core.errors import ModelError, counted, listing, warn
from msltreg._core.interrupts import ctrl_c_held
from msltreg._core.notes import Note
from msltreg._core.output import copy_permissions, unused
from msltreg._core.states import arrow
from msltreg.inference.parallel import using_cores
from msltreg.lifetable.profiles import describe
from msltreg.lifetable.table import LifeTable
from msltreg.model.fit import Fit
from msltreg.report.sample import withheld
from msltreg.study.analysis import Analysis, StudyResults, TableResults, given_results, warn_of_idle_keys
from msltreg.study.keys import only
from msltreg.study.outputs import (
    COEFFICIENTS,
    FIT,
    given_report,
    output_names,
    outputs_of,
    report_of,
    write_given,
    write_outputs,
)
from msltreg.study.record import RunRecord
from msltreg.study.replacing import ResultsFolder
from msltreg.study.study import GivenStudy, Study, TableStudy, naming, read_study
from msltreg.wording.suppression import Suppression
from msltreg.wording.tables import horizon
from msltreg.wording.text import limit, series
from msltreg.wording.voices import Screened

_MOST_ROWS = 40


def run_study(path: Path, out: Path | None, data_files: Sequence[Path], jobs: int | None) -> str:
    study = read_study(path, data_files)
    folder = path.parent / "results" if out is None else out
    shown, apart = Suppression(study.report.get("suppress")), _not_for_release(folder, path)
    homes = [apart, folder] if shown else [folder]  # for what has not been screened
    results = ResultsFolder(folder, study.inputs, homes[0] / "earlier_results")
    with (
        _rescuing(homes, is_confidential=bool(shown)) as keep,
        results.replacing(outputs_of(study.document)) as staging,
        using_cores(jobs or -1),
        threadpool_limits(jobs),
        _screened(shown),
    ):
        if isinstance(study, GivenStudy):
            text = _run_given(study, staging)
        else:
            text = _run_fitted(study, staging, apart, jobs, keep)
        written = [name for name in output_names() if (staging / name).exists()]
    notes = [*results.notes, *results.strangers(written, is_screened=bool(shown))]
    return "\n".join([text, "", f"Written to {folder}: {', '.join(written)}", *notes])


def _not_for_release(folder: Path, study_file: Path) -> Path:
    """It lies outside the folder of results, unless that is the study's own and so cannot be released whole."""
    whole = folder.resolve()
    if study_file.resolve().is_relative_to(whole):
        return folder / "not_for_release"
    return (whole if folder.name in ("", "..") else folder).with_name(f"{whole.name}_not_for_release")


@contextmanager
def _screened(shown: Suppression) -> Iterator[None]:
    """A run's log may leave a secure setting with its results, so its warnings hide what the report's do."""
    show = warnings.showwarning

    def screen(message: Warning | str, *others: Any, **options: Any) -> None:
        show(Screened(shown).say(getattr(message, "_note", "") or str(message)), *others, **options)

    warnings.showwarning = screen if shown else show
    try:
        yield
    finally:
        warnings.showwarning = show


def _run_given(study: GivenStudy, staging: Path) -> str:
    record = RunRecord(study.inputs)
    results = write_given(study, staging)
    record.write(staging, {"main": results.table})
    return _printed(study, results, _origin(study), Suppression())


def _origin(study: GivenStudy) -> str:
    return f"From the {study.figures} in {', '.join(dict.fromkeys(file.name for file in study.files))}"


def _run_fitted(study: Study, staging: Path, apart: Path, jobs: int | None, keep: Callable[[str, Fit], None]) -> str:
    shown = Suppression(study.report.get("suppress"))
    analysis = Analysis.of(study)
    record = RunRecord(study.inputs)
    others = _sensitivity(study)
    _rehearse_report(analysis, others)
    results, runs = analysis.run(jobs or -1, partial(keep, "the main analysis")), {}
    for name, other in others.items():
        with naming(name):
            runs[name] = other, other.run(jobs or -1, partial(keep, f"the sensitivity analysis {name!r}"))
    write_outputs((analysis, results), runs, staging)
    tables = {"main": results.table, **{f"sensitivity: {name}": run.table for name, (_, run) in runs.items()}}
    fits = [results.fit, *(run.fit for _, run in runs.values())]
    if sparse := [heading for fit in fits for heading in withheld(fit, shown).values()]:
        # No rounding helps: years of life are person-years over events, and an interval's width counts those events.
        with ResultsFolder(apart, study.inputs, apart / "earlier_results").replacing([]) as unscreened:
            for path in [path for path in staging.iterdir() if path.name != COEFFICIENTS]:
                shutil.move(path, unscreened)
            record.write(unscreened, tables)
    record.write(staging, tables)
    return _held_back(sparse, apart) if sparse else _main_table(study, results, shown)


def _held_back(headings: Sequence[str], folder: Path) -> str:
    names = series(f"“{heading}”" for heading in dict.fromkeys(headings))
    return (
        f"The estimates for {names} may rest on so few events or people that the life tables could give a hidden "
        f"count back. So the tables and the report are in {folder}, and must not be released. Merge states or "
        "levels, or simplify the formula, and run the study again."
    )


def _sensitivity(study: Study) -> dict[str, Analysis]:
    analyses = {}
    for name, other in study.sensitivity.items():
        with naming(name):
            analyses[name] = Analysis.of(other)
    return analyses


def _rehearse_report(analysis: Analysis, others: Mapping[str, Analysis]) -> None:
    """A mistyped label or sensitivity analysis should not cost a bootstrap."""
    study, runs = analysis.study, {}
    asked = only(study.report, ["describe", "describe_by", "suppress"])
    if not (asked or others or study.labels):
        return
    for name, other in others.items():
        with naming(name):
            runs[name] = other, other.rehearse()
    plain = replace(analysis, study=replace(study, report=asked))
    with warnings.catch_warnings(action="ignore"):
        report_of((plain, plain.rehearse()), runs)


def check_study(path: Path, data_files: Sequence[Path]) -> Iterator[str]:
    """Paragraphs as they are known, so that the description of the data comes before any fault of the tables."""
    study = read_study(path, data_files)
    if isinstance(study, GivenStudy):  # there is no fit to wait for, so the tables are built, and give their warnings
        built = given_results(study)
        yield f"{_origin(study)}\n\nStates: {listing(built.table.states)}"
        given_report(study, built)
        yield f"{_outline(built)}\n\nNo faults found. `msltreg run {path}` writes the results."
        return
    analysis = Analysis.of(study)
    prepared_models = analysis.model._prepared
    if len(prepared_models) > 1:
        yield f"There are {len(prepared_models)} imputations. This describes the first.\n"
    yield f"{prepared_models[0].summary!r}\n\nModel"
    for predictor in (component.predictor for component in prepared_models[0].components):
        yield from (f"  {arrow(move)}: {predictor.describe(move)}" for move in predictor.transitions)
    results = analysis.rehearse()
    warn_of_idle_keys(analysis.study, results.table)
    _rehearse_report(analysis, _sensitivity(analysis.study))
    yield f"\n{_outline(results)}"
    yield from (f"Sensitivity analysis: {name}" for name in analysis.study.sensitivity)
    yield f"\nNo faults found. Nothing was fitted; `msltreg run {path}` does that."


def _outline(results: TableResults) -> str:
    sizes = counted(len(results.table.profiles), "profile"), counted(len(results.contrasts), "contrast")
    return f"Table: {' and '.join(sizes)}, from age {results.table.ages[0]:g} to {results.table.ages[-1]:g}"


def _main_table(study: Study, results: StudyResults, shown: Suppression) -> str:
    """Under suppression the counts are left to the report, which alone has checked how they may be rounded."""
    if shown:
        return _printed(study, results, "Small counts are suppressed; the report has the rest.", shown)
    summary = results.fit.data_summary()
    people = [] if summary.people is None else [counted(summary.people, "person", "people")]
    included = ", ".join([*people, f"{summary.person_years:,.0f} person-years"])
    aside = "".join(
        f"\nSet aside: {counted(n, 'person', 'people')}, {why}" for why, n in summary.people_set_aside.items()
    )
    return _printed(study, results, included + aside, shown)


def _printed(study: TableStudy, results: TableResults, basis: str, shown: Suppression) -> str:
    paragraphs = [
        *filter(None, [study.title]),
        basis,
        f"Expected years{horizon(results.table)}\n{_years(results.table, results)}",
    ]
    for comparison, view in zip(study.comparisons, results.contrasts, strict=True):
        heading = "Difference from" if comparison.kind == "difference" else "Ratio to"
        paragraphs.append(f"{heading} {describe(comparison.reference)}\n{_years(view, results)}")
    return "\n\n".join([*paragraphs, "\n".join(map(Screened(shown).say, results.table.assumptions))])


def _years(table: LifeTable, results: TableResults) -> str:
    """A row for each profile and age, and a column for each state, for the table's own cohort."""
    frame = table.for_initial("all").expectancy(results.ages)
    cells = frame["estimate"].map("{:z.2f}".format)
    if table.description.has_intervals:
        lower, upper = (frame[name].map(lambda value: limit(value, 2)) for name in ("lower", "upper"))
        cells += " (" + lower + ", " + upper + ")"
    states = frame["state"].unique()
    labels = frame.iloc[:: len(states), : frame.columns.get_loc("initial")].reset_index(drop=True)
    wide = pd.concat([labels, pd.DataFrame(cells.to_numpy().reshape(-1, len(states)), columns=states)], axis=1)
    more = f"\n... and {len(wide) - _MOST_ROWS:,} more rows, in the files" if len(wide) > _MOST_ROWS else ""
    spaced = wide.head(_MOST_ROWS).map(lambda cell: f" {cell:g}" if isinstance(cell, float) else f" {cell}")
    return f"{spaced.to_string(index=False)}{more}"


@contextmanager
def _rescuing(folders: Sequence[Path], *, is_confidential: bool) -> Iterator[Callable[[str, Fit], None]]:
    """A function that keeps an analysis' fit, until the run has succeeded, in the first of the folders that takes it.

    If the block fails, the files stay and its error says where they are. They also outlast a process that is killed.
    """
    saved: dict[Path, str] = {}
    created = [folder for folder in folders if not folder.exists()]

    def keep(analysis: str, fit: Fit) -> None:
        for folder in folders:
            with suppress(OSError, ModelError), ctrl_c_held():
                folder.mkdir(parents=True, exist_ok=True)
                path = unused(folder / ("fit_not_for_release.mslt" if is_confidential else "unfinished_fit.mslt"))
                fit.save(path)
                copy_permissions(folder / FIT, path)
                saved[path] = analysis
                return
        warn(
            Note(
                "fit_not_saved",
                "The fit could not be saved in {folder}, so its replicates would be lost if the run failed.",
                folder=fact.setting(folders[0]),
            )
        )

    try:
        yield keep
    except BaseException as error:
        caution = " It holds exact counts, so do not release it." if is_confidential else ""
        for path, analysis in saved.items():
            error.add_note(
                f"The fit of {analysis} is kept with its replicates. In Python, msltreg.load({str(path)!r}) gives it "
                f"back, for `life_table` and `msltreg.Report`.{caution}"
            )
        raise
    else:
        for path in saved:
            path.unlink(missing_ok=True)
    finally:
        for folder in created:
            with suppress(OSError):
                folder.rmdir()
