"""`Report`: a fit and its life table as the tables, figures and methods of a paper."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.ages import as_ages
from msltreg._core.columns import state_list
from msltreg._core.errors import ModelError, check_flag, listing, recording
from msltreg._core.output import atomically
from msltreg._core.states import State
from msltreg.lifetable.queries import Ages
from msltreg.lifetable.table import LifeTable
from msltreg.model.fit import Fit
from msltreg.report import sample
from msltreg.report.checks import Checks
from msltreg.report.document import Block, Bullets, Document, Section
from msltreg.report.indicator_tables import indicator_tables
from msltreg.report.indicators import requests_for
from msltreg.report.methods import extent, methods
from msltreg.report.results import ReportedResults
from msltreg.report.writers import excel, html, latex, markdown
from msltreg.wording.text import capital

Comparison = Mapping[str, Any] | LifeTable

_SUFFIXES = (".html", ".htm", ".xlsx", ".md", ".tex")


class Report:
    """The tables, figures, checks and methods of an analysis. A notebook shows it whole.

    It holds counts and estimates only, and no row of any person.

    Args:
        fit: The fit that the table was built from, with its draws if it has any.
        table: Its life table, which may be standardised or calibrated, or have scenarios.
        title: The report's heading.
        ages: The age or ages at which expectancies are reported; by default the table's first.
        contrasts: A reference such as `{"smoker": 0}`, or a list of references and of views made by
            `table.contrast(...)`, which may be ratios or chained.
        decompose: Also divide each plain difference, at the first reporting age, among the transitions.
            `"shapley"` does so by the Shapley split.
        lifetime_risk: A state, or several, whose lifetime risk and mean age at onset get a table. Where the table's
            closure stops the count, the caption says before which age.
        warnings: Warnings to list besides those of the fit and the table, such as those from reading the data.
        indicators: Further indicators that get a table each: names of `LifeTable` methods, or a dictionary from each
            name to True, to its arguments or to a list of them, as in `{"years_sd": True, "occupancy": {"at": 80}}`.
    """

    def __init__(
        self,
        fit: Fit,
        table: LifeTable,
        *,
        title: str | None = None,
        ages: Ages = None,
        contrasts: Comparison | Sequence[Comparison] = (),
        decompose: bool | str = False,
        lifetime_risk: State | Sequence[State] = (),
        warnings: Sequence[str] = (),
        indicators: str | Sequence[str] | Mapping[str, Any] = (),
    ) -> None:
        _check_pair(fit, table)
        split = "shapley" if decompose == "shapley" else "stepwise"
        if split != "shapley":
            check_flag("decompose", decompose)
        chosen = table.ages[:1] if ages is None else pd.unique(as_ages(ages, "ages"))
        self._fit = fit
        self._title = "Multistate life table" if title is None else str(title)
        views = _views(table, contrasts)
        self._results = ReportedResults(
            table, np.asarray(chosen), views, _differences(views) if decompose else [], split
        )
        self._warnings = [*_messages(warnings), *fit.warnings, *table.warnings]
        risks = [] if lifetime_risk is None else state_list(lifetime_risk)
        requests = requests_for({"lifetime_risk": risks}) + requests_for(indicators)
        with self._listening():
            self._main = self._results.main()
            self._decompositions = self._results.decompositions()
            self._indicators = indicator_tables(self._results, requests)

    @property
    def methods(self) -> str:
        """A paragraph on what was run: the data, models, assumptions, intervals, seed and versions."""
        return methods(self._fit, self._results)

    def table(self, *, by_initial: bool = False) -> pd.DataFrame:
        """The paper's table as text: years in each state, total and share, then the contrasts, with intervals.

        Its rows are for the table's own cohort. The column `Starting state` names the state that the whole cohort is
        in at the reporting age, or else says "cohort's mix".

        Args:
            by_initial: List those in each state at the reporting age instead (status-based results).
        """
        check_flag("by_initial", by_initial)
        return self._results.frame(by_initial)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the report, leaving any earlier file whole if that fails.

        Args:
            path: Ending in `.html` for one self-contained page with figures; or in `.xlsx`, `.md` or `.tex` for the
                same tables and text in Excel, Markdown or LaTeX.
        """
        if not isinstance(path, str | PathLike):
            raise ModelError(f"A report is saved under a file name, such as 'report.html', not {path!r:.60}.")
        suffix = Path(path).suffix.lower()
        if suffix not in _SUFFIXES:
            raise ModelError(
                f"A report's file name ends in one of {listing(_SUFFIXES)}, and {str(path)!r} does not. Word opens "
                "the HTML."
            )
        if suffix == ".xlsx":
            excel.check_replaceable(Path(path))
        with atomically(path) as temporary:
            if suffix == ".xlsx":
                excel.write(self._document({}), self._results.numbers(), temporary)
            elif suffix in (".md", ".tex"):
                writer = markdown if suffix == ".md" else latex
                temporary.write_text(writer.render(self._document({})), encoding="utf-8")
            else:
                temporary.write_text(html.render(self._illustrated), encoding="utf-8")

    def __repr__(self) -> str:
        return "\n".join([self._title, self._main.caption, self.table().to_string(index=False), self._main.note])

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles from the notebook, and the notebook's MathJax from labels such as "$5".
        page = html.render(self._illustrated, navigation=False)
        return (
            f'<iframe title="{escape(self._title)}" srcdoc="{escape(page)}" '
            'style="width:100%;height:44rem;border:1px solid #ccc;resize:vertical"></iframe>'
        )

    @contextmanager
    def _listening(self) -> Iterator[None]:
        with recording() as given:
            yield
        self._warnings += given

    @cached_property
    def _checks(self) -> Checks:
        with self._listening():
            return Checks.of(self._fit)

    @cached_property
    def _illustrated(self) -> Document:
        from msltreg.report.figures import figures

        with self._listening():
            drawn = figures(self._fit, self._results, self._checks)
        return self._document(drawn)

    def _document(self, figures: Mapping[str, list[Block]]) -> Document:
        fit, results, checks = self._fit, self._results, self._checks
        details = [results.status_based()] if len(results.living) > 1 else []
        details += [results.mix()] if any(results.start(age) is None for age in results.ages) else []
        warnings = list(dict.fromkeys(self._warnings))
        contents: dict[str, list[Block]] = {
            "Warnings": [Bullets(warnings)] if warnings else [],
            "Results": [
                self._main,
                *details,
                *self._indicators,
                *figures.get("results", []),
                *self._decompositions,
                *figures.get("decompositions", []),
            ],
            "Data": [sample.included(fit), sample.events(fit), *figures.get("data", [])],
            "Model": [*sample.coefficients(fit, results.table.description.level), *figures.get("model", [])],
            "Checks": [*figures.get("checks", []), *checks.blocks],
            "Methods": [self.methods],
        }
        subtitle = capital(extent(fit)) + ("." if warnings else ". No warnings were given.")
        return Document(self._title, subtitle, [Section(*item) for item in contents.items() if item[1]])


def _check_pair(fit: Fit, table: LifeTable) -> None:
    if not isinstance(fit, Fit) or not isinstance(table, LifeTable):
        raise ModelError(
            f"A report takes a Fit and its LifeTable, not {type(fit).__name__} and {type(table).__name__}. Write "
            "Report(fit, fit.life_table(...))."
        )
    if table.description.contrasts or not _lists_all_intervals(table):
        raise ModelError("A report takes the life table itself, not a view of it. Give comparisons as `contrasts`.")
    if not fit.is_source_of(table):
        raise ModelError(
            "The table does not come from this fit, so the report would misdescribe it. Give the fit that it was "
            "built from."
        )


def _lists_all_intervals(view: LifeTable) -> bool:
    return view.description.output == "intervals" and view.description.initial is None


def _messages(warnings: Sequence[str]) -> list[str]:
    if isinstance(warnings, range) or not np.iterable(warnings):
        raise ModelError(f"`warnings` is a list of messages, not {warnings!r:.60}.")
    return [warnings] if isinstance(warnings, str) else list(map(str, warnings))


def _views(table: LifeTable, contrasts: Comparison | Sequence[Comparison]) -> list[LifeTable]:
    listed = contrasts if isinstance(contrasts, Sequence) and not isinstance(contrasts, str) else [contrasts]
    views = [item if isinstance(item, LifeTable) else table.contrast(item) for item in listed]
    for view in views:
        if not view.is_view_of(table) or not view.description.contrasts or not _lists_all_intervals(view):
            raise ModelError(
                "Each of `contrasts` is a reference such as {'smoker': 0}, or table.contrast(...) of the report's own "
                "table, without tests(), simultaneous(), draws() or for_initial()."
            )
    return views


def _differences(views: Sequence[LifeTable]) -> list[dict[str, Any]]:
    plain = [view.description.contrasts[0] for view in views if len(view.description.contrasts) == 1]
    references = [reference for reference, kind in plain if kind == "difference"]
    if not references:
        raise ModelError("decompose=True divides a difference, and there is none. Give contrasts={'smoker': 0}, say.")
    return references
