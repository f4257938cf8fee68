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
from msltreg.report.writers import excel, markup, sealing, word
from msltreg.wording.labels import Labels, worded
from msltreg.wording.suppression import Suppression

_SUFFIXES = (".docx", ".html", ".htm", ".xlsx", ".md", ".tex")


class Saveable(ABC):
    """A report that can be written to files, whatever its life table was built from."""

    _labels: Labels
    _results: ReportedResults
    _shown = Suppression()

    @property
    @abstractmethod
    def _illustrated(self) -> Document:
        """The document with its figures."""

    @abstractmethod
    def _document(self, figures: Mapping[str, list[Block]]) -> Document:
        """The document with these figures in each of its parts."""

    def _unrounded(self) -> pd.DataFrame:
        with worded({}):  # for programs, which know the names in the data
            return self._shown.estimates(self._results.numbers())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the report, leaving any earlier file whole if that fails.

        A file that is not an earlier report is never replaced, and nor is an edited Word document or figure. If another
        report has been edited, a copy of it is kept, with a warning.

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
        with worded(self._labels):
            self._save(Path(path), suffix)

    def _save(self, path: Path, suffix: str) -> None:
        if suffix == ".tex":
            self._save_latex(path, markup.figures_folder(path.stem))
        elif suffix == ".docx":
            with atomically(path, word.check_replaceable) as temporary:
                word.write(self._illustrated, temporary)
        elif suffix == ".xlsx":
            with atomically(path, excel.check_replaceable) as temporary:
                document = self._document({})
                excel.write(excel.as_shown(document) if self._shown else document, self._unrounded(), temporary)
                if path.is_file() and excel.is_edited(path):
                    sealing.keep_copy(path)
        else:
            with sealing.writing_text(path) as write:
                write(markup.as_markdown(self._document({})) if suffix == ".md" else markup.as_html(self._illustrated))

    def _save_latex(self, path: Path, folder: str) -> None:
        """`folder` is the name of the figures' folder, beside the file."""
        with sealing.writing_text(path) as write, worded(self._labels):
            write(markup.as_latex(self._illustrated, folder))
            self._write_figures(path.parent / folder, ["pdf"])

    def save_figures(self, folder: str | PathLike[str]) -> list[Path]:
        """Write each panel of each figure as a PDF file and a 300-dpi PNG file.

        Nothing is written if a file that someone made or edited has the name of a figure.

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
        for path in files:
            sealing.check_figure(path)
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            sealing.write_figure(path, content)
        return list(files)
