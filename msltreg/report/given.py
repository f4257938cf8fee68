"""The report of a table from given figures. It has no sample, model or checks to describe."""

from collections.abc import Sequence

from msltreg.report.assembly import TITLE, Assembled, Parts
from msltreg.report.indicators import IndicatorRequest
from msltreg.report.methods import given_paragraphs
from msltreg.report.results import ReportedResults
from msltreg.wording.labels import Labels, check_labels


class GivenReport(Assembled):
    """The results, figures and methods of a table whose `given` figures, such as its rates, were read from `files`."""

    def __init__(
        self,
        results: ReportedResults,
        *,
        given: str,
        files: Sequence[str],
        title: str | None,
        labels: Labels,
        indicators: Sequence[IndicatorRequest],
        warnings: Sequence[str],
    ) -> None:
        table = results.table
        self._results, self._given, self._files = results, given, files
        self._title, self._labels = title or TITLE, labels
        self._warnings = [*warnings, *table.warnings]
        with self._listening():
            levels = {str(name): column.unique() for name, column in table.profiles.items()}
            check_labels([*table.states, *table.groups], {"age": None, **levels}, is_complete=True)
            self._tabulate(indicators)

    @property
    def attention(self) -> list[str]:
        return list(dict.fromkeys(self._warnings))

    def _subtitle(self) -> str:
        return f"From given {self._given}. No model was fitted or checked against data."

    def _paragraphs(self) -> list[str]:
        return given_paragraphs(self._results, self._given, self._files)

    def _figures(self) -> Parts:
        from msltreg.report.figures import table_figures

        return table_figures(self._results)
