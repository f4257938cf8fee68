"""The parts that the report of any life table has, in their order."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

from msltreg._core.errors import recording
from msltreg.report.document import ATTENTION, FURTHER_RESULTS, Block, Bullets, Document, Section
from msltreg.report.indicator_tables import indicator_tables
from msltreg.report.indicators import IndicatorRequest
from msltreg.report.methods import cited_in
from msltreg.report.writers.saving import Saveable
from msltreg.wording.labels import worded

Parts = Mapping[str, list[Block]]
TITLE = "Multistate life table"


class Assembled(Saveable):
    """A report's results, methods and references. The report of a fit adds its sample, model and checks."""

    _title: str
    _warnings: list[str]
    _shows_mix = True  # of the cohort's states

    @property
    @abstractmethod
    def attention(self) -> list[str]:
        """What the report begins with."""

    @abstractmethod
    def _subtitle(self) -> str: ...

    @abstractmethod
    def _paragraphs(self) -> list[str]:
        """The methods."""

    @abstractmethod
    def _figures(self) -> Parts: ...

    @contextmanager
    def _listening(self) -> Iterator[None]:
        """Results warn as they are computed, and the report lists those warnings too."""
        with recording() as given, worded(self._labels):
            yield
        self._warnings += given

    def _tabulate(self, requests: Sequence[IndicatorRequest]) -> None:
        self._main = self._results.main()
        self._decompositions = self._results.decompositions()
        self._indicators = indicator_tables(self._results, requests)

    @cached_property
    def _illustrated(self) -> Document:
        with self._listening():
            drawn = self._figures()
        return self._document(drawn)

    def _document(self, figures: Parts) -> Document:
        with worded(self._labels):
            sections = [Section(*item) for item in self._contents(figures).items() if item[1]]
            return Document(self._title, self._subtitle(), sections)

    def _contents(self, figures: Parts) -> dict[str, list[Block]]:
        """The blocks of each section. One that stays empty is left out."""
        attention, methods = self.attention, self._paragraphs()
        return {
            ATTENTION: [Bullets(attention)] if attention else [],
            "Results": [
                self._main,
                *self._indicators,
                *figures.get("results", []),
                *self._decompositions,
                *figures.get("decompositions", []),
            ],
            "Data": [],
            "Model": [],
            "Methods": [*methods],
            "References": [*cited_in(" ".join(methods))],
            FURTHER_RESULTS: [*self._results.details(with_mix=self._shows_mix), *figures.get("by age", [])],
        }
