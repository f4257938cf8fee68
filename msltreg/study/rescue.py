"""Keeping finished bootstraps on disk until their run has succeeded."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from msltreg._core import fact
from msltreg._core.errors import ModelError, warn
from msltreg._core.interrupts import ctrl_c_held
from msltreg._core.notes import Note
from msltreg._core.output import copy_permissions, unused
from msltreg.model.fit import Fit
from msltreg.study.outputs import FIT


@contextmanager
def rescuing(folders: Sequence[Path], *, is_confidential: bool) -> Iterator[Callable[[str, Fit], None]]:
    """A function that saves an analysis' fit in the first of the folders that takes it.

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
