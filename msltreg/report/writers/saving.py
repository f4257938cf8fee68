"""Saving a report in each format."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import pandas as pd

from msltreg._core.errors import ModelError, listing
from msltreg._core.output import atomically
from msltreg.report.document import Block, Document
from msltreg.report.results import ReportedResults
from msltreg.report.writers import excel, html, latex, markdown, word
from msltreg.wording.labels import Labels, worded

_SUFFIXES = (".docx", ".html", ".htm", ".xlsx", ".md", ".tex")


class Saveable(ABC):
    """A report that can be written to files, whatever its life table was built from."""

    _labels: Labels
    _results: ReportedResults

    @property
    @abstractmethod
    def _illustrated(self) -> Document:
        """The document with its figures."""

    @abstractmethod
    def _document(self, figures: Mapping[str, list[Block]]) -> Document:
        """The document with these figures in each of its parts."""

    def _unrounded(self) -> pd.DataFrame:
        with worded({}):  # for programs, which know the names in the data
            return self._results.numbers()

    def save(self, path: str | PathLike[str]) -> None:
        """Write the report, leaving any earlier file whole if that fails.

        Parameters
        ----------
        path : str or path
            Ending in `.docx` for Word or `.html` for one self-contained page, both with figures; or in `.xlsx`, `.md`
            or `.tex` for the same tables and text in Excel, Markdown or LaTeX.
        """
        if not isinstance(path, str | PathLike):
            raise ModelError(f"A report is saved under a file name, such as 'report.html', not {path!r:.60}.")
        suffix = Path(path).suffix.lower()
        if suffix not in _SUFFIXES:
            raise ModelError(f"A report's file name ends in one of {listing(_SUFFIXES)}, and {str(path)!r} does not.")
        if suffix == ".xlsx":
            excel.check_replaceable(Path(path))
        if suffix == ".docx":
            word.check_replaceable(Path(path))
        with atomically(path) as temporary, worded(self._labels):
            if suffix == ".docx":
                word.write(self._illustrated, temporary)
            elif suffix == ".xlsx":
                excel.write(self._document({}), self._unrounded(), temporary)
            elif suffix in (".md", ".tex"):
                writer = markdown if suffix == ".md" else latex
                temporary.write_text(writer.render(self._document({})), encoding="utf-8")
            else:
                temporary.write_text(html.render(self._illustrated), encoding="utf-8")

    def save_figures(self, folder: str | PathLike[str]) -> list[Path]:
        """Write each panel of each figure as a PDF file and a 300-dpi PNG file.

        Parameters
        ----------
        folder : str or path
            The folder, which is created if necessary. Files are named after their figures, as in `figure_1.pdf` and
            `figure_2a.png`.

        Returns
        -------
        list of Path
            The paths of the files that were written.
        """
        if not isinstance(folder, str | PathLike):
            raise ModelError(f"Figures are saved in a folder, such as 'figures', not {folder!r:.60}.")
        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = []
        for stem, image in self._illustrated.images.items():
            for kind in ("pdf", "png"):
                paths.append(Path(folder) / f"{stem}.{kind}")
                with atomically(paths[-1]) as temporary:
                    temporary.write_bytes(image.render(kind))
        return paths
