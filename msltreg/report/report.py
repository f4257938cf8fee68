"""`Report`: a fit and its life table as the tables, figures and methods of a paper."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from html import escape
from typing import Any, Literal

import numpy as np
import pandas as pd

from msltreg._core.ages import as_ages
from msltreg._core.choices import Split
from msltreg._core.columns import name_list, state_list
from msltreg._core.errors import ModelError, check_flag
from msltreg._core.states import State
from msltreg.lifetable.queries import Ages
from msltreg.lifetable.table import LifeTable
from msltreg.model.fit import Fit
from msltreg.report import sample
from msltreg.report.assembly import TITLE, Assembled, Parts
from msltreg.report.attention import CheckedAnalysis, all_clear, failed_checks, further_failures, sparse_estimates
from msltreg.report.audit import audited, ledger_of, mark_exact
from msltreg.report.checks import Checks
from msltreg.report.document import ATTENTION, CHECKS, FURTHER_RESULTS, SAMPLE, Block
from msltreg.report.indicator_tables import projection_table, sullivan_table
from msltreg.report.indicators import requests_for
from msltreg.report.methods import Methods, cited_in, extent
from msltreg.report.results import ReportedResults
from msltreg.report.sensitivity import outcome, side_by_side
from msltreg.report.writers import markup
from msltreg.wording.labels import Labels, check_labels, with_defaults, worded
from msltreg.wording.suppression import Suppression
from msltreg.wording.text import capital
from msltreg.wording.voices import Screened

Comparison = Mapping[str, Any] | LifeTable


class Report(Assembled):
    """A report of an analysis, with its tables, figures, model checks and a methods paragraph.

    A notebook displays the whole report, and `save` writes it for Word, Excel, a browser, Markdown or LaTeX. It holds
    only counts and estimates, and no individual records. Its `references` list the sources that the methods paragraph
    cites.

    Parameters
    ----------
    fit : Fit
        The fit that the table was built from, with its draws if it has any.
    table : LifeTable
        Its life table, which may be standardised or calibrated, or have scenarios.
    title : str, optional
        The report's heading.
    ages : float or list of float, optional
        The age or ages at which expectancies are reported; by default the table's first.
    contrasts : dict, LifeTable or list, optional
        A reference such as `{"smoker": 0}`, or a list of references and of views made by `table.contrast(...)`, which
        may be ratios or chained.
    decompose : one of True, False or "shapley", default False
        Also divide each plain difference, at the first reporting age, among the transitions. `"shapley"` does so by the
        Shapley split.
    lifetime_risk : state or list of state, optional
        A state, or several, whose lifetime risk and mean age at onset get a table. Where the table's closure stops the
        count, the caption says before which age.
    warnings : list of str, optional
        Warnings to list besides those of the fit and the table, such as those from reading the data.
    indicators : str, list of str or dict, optional
        Further indicators that get a table each: names of `LifeTable` methods, or a dictionary from each name to True,
        to its arguments or to a list of them, as in `{"years_sd": True, "occupancy": {"at": 80}}`.
    labels : dict, optional
        Words for variables, levels and states, as in `{"smoker": "Smoking", ("smoker", 1): "Yes", "ill": "With
        diabetes"}`.
    describe : str or list of str, optional
        The variables of a table of baseline characteristics: columns of the data, `"age"` or `"state"`.
    describe_by : str, optional
        A variable whose levels each get a column in that table.
    suppress : int, optional
        Hide counts below this, and round the others so that the hidden ones cannot be worked out. If the estimates
        themselves rest on a hidden count, the report begins by saying that it is not fit for release.
    sensitivity : dict of Report, optional
        Reports of other analyses by name, whose main results are compared with this one's. Their models are checked
        too.
    projection : DataFrame, optional
        A result of `Fit.project`, such as the totals from `by=[]`, for a table and a figure.
    sullivan : DataFrame, optional
        A result of `Fit.sullivan`, for a table at the reporting ages.
    reference_population : LifeTable, optional
        With `decompose`, the same table standardised over the reference profile's own population, as in
        `LifeTable.decompose`. The decomposition then has a part for composition.

    Examples
    --------
    >>> import msltreg as ms
    >>> histories = ms.Histories.from_onsets(
    ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
    ...     baseline_age="baseline_age", unit="days",
    ... )
    >>> fit = ms.MultistateModel(histories, "age + sex").fit().delta()
    >>> table = fit.life_table(ms.grid(sex=["F", "M"]), ages=range(50, 111))
    >>> report = ms.Report(fit, table, ages=50, contrasts={"sex": "F"})
    >>> print(report.table().iloc[:, [2, -2]].to_string(index=False))
    sex       Total (years)
      F 35.9 (35.2 to 36.7)
      M 32.1 (31.3 to 32.8)
      M -3.8 (-4.9 to -2.8)
    """

    def __init__(
        self,
        fit: Fit,
        table: LifeTable,
        *,
        title: str | None = None,
        ages: Ages = None,
        contrasts: Comparison | Sequence[Comparison] = (),
        decompose: bool | Literal["shapley"] = False,
        lifetime_risk: State | Sequence[State] = (),
        warnings: Sequence[str] = (),
        indicators: str | Sequence[str] | Mapping[str, Any] = (),
        labels: Labels | None = None,
        describe: str | Sequence[str] = (),
        describe_by: str | None = None,
        suppress: int | None = None,
        sensitivity: "Mapping[str, Report] | None" = None,
        projection: pd.DataFrame | None = None,
        sullivan: pd.DataFrame | None = None,
        reference_population: LifeTable | None = None,
    ) -> None:
        check_pair(fit, table)
        split: Split = "shapley" if decompose == "shapley" else "stepwise"
        if split != "shapley":
            check_flag("decompose", decompose)
        if reference_population is not None and not decompose:
            raise ModelError("`reference_population` is for a decomposition. Ask for `decompose` too, or leave it out.")
        chosen = table.ages[:1] if ages is None else pd.unique(as_ages(ages, "ages"))
        self._fit = fit
        self._shown = Suppression(suppress)
        self._others = _sensitivity(sensitivity)
        self._labels = with_defaults(labels, fit.data_summary().labels, fit.description.variables, fit.states)
        self._title = TITLE if title is None else str(title)
        views = contrast_views(table, contrasts)
        self._results = ReportedResults(
            table, np.asarray(chosen), views, plain_differences(views) if decompose else [], split, reference_population
        )
        self._warnings = [*messages(warnings), *fit.warnings, *table.warnings]
        risks = [] if lifetime_risk is None else state_list(lifetime_risk)
        requests = requests_for({"lifetime_risk": risks}) + requests_for(indicators)
        with self._listening():
            self._check_labels()
            self._baseline = self._describe(name_list(describe), describe_by)
            self._shows_mix = not sample.hides_mix(fit, self._shown)
            self._tabulate(requests)
            others = {name: other._results for name, other in self._others.items()}
            self._side_by_side = [side_by_side(self._results, others)] if others else []
            self._further = [*sullivan_table(sullivan, self._results.ages), *projection_table(projection)]
        self._projection = copy(projection)

    @property
    def methods(self) -> str:
        """A paragraph on what was run: the data, models, assumptions, intervals, seed and versions."""
        return " ".join(self._paragraphs())

    @property
    def references(self) -> list[str]:
        """The works that `methods` cites."""
        return cited_in(self.methods)

    @property
    def attention(self) -> list[str]:
        """What the report begins with: failed checks, and then warnings.

        Each check comes with what it means, and with what to try or what a sensitivity analysis that answers it showed.
        """
        main, shown, voice = self._checked, self._shown, Screened(self._shown)
        with self._listening():
            found = self._failures[0] + sparse_estimates(self._fit, shown)
            for name, other in self._others.items():
                lines = further_failures(main, other._checked, shown)
                lines += [voice.say(note) for note in other._warnings if note not in self._warnings]
                lines += [line for line in sparse_estimates(other._fit, shown) if line not in found]
                found += [f"In the sensitivity analysis “{name}”: {line}" for line in lines]
        return list(dict.fromkeys([*found, *map(voice.say, self._warnings)]))

    def table(self, *, by_initial: bool = False) -> pd.DataFrame:
        """Return the main table of a paper, with the health expectancies, their contrasts and their intervals.

        Its rows are for the table's own cohort. The column `Starting state` names the state that the whole cohort is in
        at the reporting age, or else says "cohort's mix".

        Parameters
        ----------
        by_initial : bool, default False
            List those in each state at the reporting age instead (status-based results).

        Returns
        -------
        DataFrame
            Formatted text, with a row for each profile or contrast at each reporting age, and columns for the years in
            each state, the total and the share.
        """
        check_flag("by_initial", by_initial)
        with worded(self._labels):
            return self._results.frame(by_initial)

    def __repr__(self) -> str:
        attention = [f"{ATTENTION}: {line}" for line in self.attention]
        results = [self._main.caption, self.table().to_string(index=False), self._main.note]
        return "\n".join([self._title, *attention, *results])

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles from the notebook, and the notebook's MathJax from labels such as "$5".
        page = markup.as_html(self._illustrated, navigation=False)
        return (
            f'<iframe title="{escape(self._title)}" srcdoc="{escape(page)}" '
            'style="width:100%;height:44rem;border:1px solid #ccc;resize:vertical"></iframe>'
        )

    def _check_labels(self) -> None:
        reports = [self, *self._others.values()]
        levels: dict[str, Any] = dict.fromkeys(["age", "duration", "period", "state"])
        for other in reversed(reports):
            profiles = {name: column.unique() for name, column in other._results.table.profiles.items()}
            levels |= profiles | other._fit.description.variables
        states = dict.fromkeys(
            state for other in reports for state in (*other._fit.states, *other._results.table.groups)
        )
        check_labels(states, levels, is_complete=self._fit.description.has_data)

    def _describe(self, names: list[str], by: str | None) -> list[Block]:
        """The table of baseline characteristics. With its counts all are known, so the rounding is settled too."""
        frame = sample.characteristics(self._fit, names, by)
        if self._shown:
            fits = [other._fit for other in (self, *self._others.values())]
            self._shown = audited(self._shown, mark_exact(ledger_of(fits, frame, by), fits, self._shown))
        return [] if frame is None else [sample.baseline(self._fit, frame, names, by, self._shown)]

    def _paragraphs(self) -> list[str]:
        checks = self._checks
        with worded(self._labels):
            others = {name: Methods(other._fit, other._results, self._shown) for name, other in self._others.items()}
            return Methods(self._fit, self._results, self._shown).paragraphs(list(checks.frames), others)

    @cached_property
    def _checks(self) -> Checks:
        with self._listening():
            return Checks.of(self._fit, self._shown)

    @cached_property
    def _checked(self) -> CheckedAnalysis:
        return CheckedAnalysis(self._fit, self._results, self._checks.frames)

    @cached_property
    def _failures(self) -> tuple[list[str], set[str]]:
        main, others = self._checked, {name: other._checked for name, other in self._others.items()}
        with self._listening():
            return failed_checks(main, others, self._shown)

    def _subtitle(self) -> str:
        verdict = "" if self.attention else f" {all_clear(self._checks.frames)}"
        return f"{capital(extent(self._fit, self._shown))}.{verdict}"

    def _figures(self) -> Parts:
        from msltreg.report.figures import figures

        return figures(self._fit, self._results, self._checks, self._shown, self._projection)

    def _contents(self, figures: Parts) -> dict[str, list[Block]]:
        fit, results, shown = self._fit, self._results, self._shown
        contents, (_, told) = super()._contents(figures), self._failures
        outcomes = [outcome(name, results, other._results) for name, other in self._others.items() if name not in told]
        contents["Results"] += [*self._further, *figures.get("projection", []), *filter(None, outcomes)]
        contents["Data"] = [*self._baseline, sample.events(fit, shown), *figures.get("data", [])]
        contents["Model"], coefficients = sample.coefficients(fit, results.table.description.level, shown)
        contents[FURTHER_RESULTS] = [*self._side_by_side, *contents[FURTHER_RESULTS]]
        contents[SAMPLE] = [sample.included(fit, shown), *coefficients, *figures.get("model", [])]
        contents[CHECKS] = [*figures.get("checks", []), *self._checks.blocks]
        return contents


def _sensitivity(given: Mapping[str, Report] | None) -> dict[str, Report]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and name.strip() and isinstance(report, Report) for name, report in given.items()
    ):
        raise ModelError("`sensitivity` holds reports by name, as in {'Cox models': Report(other_fit, other_table)}.")
    return dict(given)


def check_pair(fit: Fit, table: LifeTable) -> None:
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


def contrast_views(table: LifeTable, contrasts: Comparison | Sequence[Comparison]) -> list[LifeTable]:
    listed = contrasts if isinstance(contrasts, Sequence) and not isinstance(contrasts, str) else [contrasts]
    views = [item if isinstance(item, LifeTable) else table.contrast(item) for item in listed]
    for view in views:
        if not view.is_view_of(table) or not view.description.contrasts or not _lists_all_intervals(view):
            raise ModelError(
                "Each of `contrasts` is a reference such as {'smoker': 0}, or table.contrast(...) of the report's own "
                "table, without tests(), simultaneous(), draws() or for_initial()."
            )
    return views


def plain_differences(views: Sequence[LifeTable]) -> list[dict[str, Any]]:
    plain = [view.description.contrasts[0] for view in views if len(view.description.contrasts) == 1]
    references = [reference for reference, kind in plain if kind == "difference"]
    if not references:
        raise ModelError("decompose=True divides a difference, and there is none. Give contrasts={'smoker': 0}, say.")
    return references


def messages(warnings: Sequence[str]) -> list[str]:
    if isinstance(warnings, range) or not np.iterable(warnings):
        raise ModelError(f"`warnings` is a list of messages, not {warnings!r:.60}.")
    return [warnings] if isinstance(warnings, str) else [one if isinstance(one, str) else str(one) for one in warnings]
