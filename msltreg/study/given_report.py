"""The report of a table from given figures. It has no sample, model or checks to describe."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

from msltreg._core.errors import recording
from msltreg.report.document import ATTENTION, FURTHER_RESULTS, Block, Bullets, Document, Section
from msltreg.report.indicator_tables import indicator_tables
from msltreg.report.methods.paragraph import comparison_sentences, model_sentence, table_sentences
from msltreg.report.methods.references import cited_in
from msltreg.report.results import ReportedResults
from msltreg.report.writers.saving import Saveable
from msltreg.study.analysis import TableResults
from msltreg.study.given_section import GivenStudy
from msltreg.version import software
from msltreg.wording.labels import check_labels, worded
from msltreg.wording.suppression import Suppression
from msltreg.wording.text import series

GIVEN = {
    "frame": "transition rates",
    "probabilities": "transition probabilities",
    "stays": "mean lengths of stay and shares of destinations",
    "hazard_ratios": "overall rates, hazard ratios and shares of the groups",
    "coefficients": "regression coefficients",
}


class GivenReport(Saveable):
    """The results, figures and methods of a study with `[rates]`."""

    def __init__(self, study: GivenStudy, results: TableResults, warnings: Sequence[str]) -> None:
        table, references = results.table, [comparison.reference for comparison in study.decomposed]
        self._study = study
        self._labels = study.labels
        self._results = ReportedResults(table, results.ages, results.contrasts, references, study.split)
        self._warnings = [*study.warnings, *warnings, *table.warnings]
        with self._listening():
            levels = {str(name): column.unique() for name, column in table.profiles.items()}
            check_labels([*table.states, *table.groups], {"age": None, **levels}, is_complete=True)
            self._tables = [self._results.main(), *indicator_tables(self._results, study.indicators)]
            self._details = self._results.details()
            self._decompositions = self._results.decompositions()

    @contextmanager
    def _listening(self) -> Iterator[None]:
        with recording() as given, worded(self._labels):
            yield
        self._warnings += given

    @cached_property
    def _illustrated(self) -> Document:
        from msltreg.report.figures import table_figures

        with self._listening():
            drawn = table_figures(self._results)
        return self._document(drawn)

    def _document(self, figures: Mapping[str, list[Block]]) -> Document:
        with worded(self._labels):
            methods = self._methods()
        attention = list(dict.fromkeys(self._warnings))
        contents: dict[str, list[Block]] = {
            ATTENTION: [Bullets(attention)] if attention else [],
            "Results": [
                *self._tables,
                *figures.get("results", []),
                *self._decompositions,
                *figures.get("decompositions", []),
            ],
            "Methods": [*methods],
            "References": [*cited_in(" ".join(methods))],
            FURTHER_RESULTS: [*self._details, *figures.get("by age", [])],
        }
        title = self._study.title or "Multistate life table"
        subtitle = f"From given {GIVEN[self._study.source]}. No model was fitted or checked against data."
        return Document(title, subtitle, [Section(*item) for item in contents.items() if item[1]])

    def _methods(self) -> list[str]:
        table = self._results.table
        files = series(f"“{name}”" for name in dict.fromkeys(file.name for file in self._study.files))
        given = (
            f"{model_sentence(table.states, table.living, table.description.transitions)} "
            f"We took the {GIVEN[self._study.source]} as given in {files}, and fitted no model."
        )
        tables = [*table_sentences(self._results, Suppression(None), {}), *comparison_sentences(self._results)]
        return [given, " ".join(tables), f"We used {software()}."]
