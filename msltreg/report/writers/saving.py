"""Saving a report in each format."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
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
            Ending in `.docx` for Word, `.html` for one self-contained page or `.tex` for LaTeX, all with figures; or in
            `.xlsx` or `.md` for the same tables and text in Excel or Markdown. The figures of `paper.tex` are written
            beside it, as PDF files in the folder `paper_figures`.
        """
        if not isinstance(path, str | PathLike):
            raise ModelError(f"A report is saved under a file name, such as 'report.html', not {path!r:.60}.")
        suffix = Path(path).suffix.lower()
        if suffix not in _SUFFIXES:
            raise ModelError(f"A report's file name ends in one of {listing(_SUFFIXES)}, and {str(path)!r} does not.")
        if suffix == ".tex":
            self._save_latex(Path(path), latex.figures_folder(Path(path).stem))
            return
        if suffix == ".xlsx":
            excel.check_replaceable(Path(path))
        if suffix == ".docx":
            word.check_replaceable(Path(path))
        with atomically(path) as temporary, worded(self._labels):
            if suffix == ".docx":
                word.write(self._illustrated, temporary)
            elif suffix == ".xlsx":
                excel.write(self._document({}), self._unrounded(), temporary)
            elif suffix == ".md":
                temporary.write_text(markdown.render(self._document({})), encoding="utf-8")
            else:
                temporary.write_text(html.render(self._illustrated), encoding="utf-8")

    def _save_latex(self, path: Path, folder: str) -> None:
        """`folder` is the name of the figures' folder, beside the file."""
        with atomically(path) as temporary, worded(self._labels):
            temporary.write_text(latex.render(self._illustrated, folder), encoding="utf-8")
            self._write_figures(path.parent / folder, ["pdf"])

    def save_figures(self, folder: str | PathLike[str]) -> list[Path]:
        """Write each panel of each figure as a PDF file and a 300-dpi PNG file.

        Parameters
        ----------
        folder : str or path
            The folder, which is created if necessary. Files are named after their figures, as in `figure_1.pdf`,
            `figure_2a.png` and, for the supplement, `figure_S1.pdf`.

        Returns
        -------
        list of Path
            The paths of the files that were written.
        """
        if not isinstance(folder, str | PathLike):
            raise ModelError(f"Figures are saved in a folder, such as 'figures', not {folder!r:.60}.")
        return self._write_figures(Path(folder), ["pdf", "png"])

    def _write_figures(self, folder: Path, kinds: Sequence[str]) -> list[Path]:
        """All are drawn before any is written, so that a fault in one leaves the earlier set as it was."""
        images = self._illustrated.images
        files = {folder / f"{stem}.{kind}": image.render(kind) for stem, image in images.items() for kind in kinds}
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            with atomically(path) as temporary:
                temporary.write_bytes(content)
        return list(files)
