"""Putting a run's files in the place of an earlier run's, as one set, without losing anything of the user's."""

import errno
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from msltreg._core.errors import DataError, listing
from msltreg._core.interrupts import ctrl_c_held
from msltreg._core.output import atomically, copy_permissions, unused
from msltreg.report.writers import word
from msltreg.study.outputs import FIGURES, output_names, outputs_of
from msltreg.study.record import RECORD, checksum, files_in, read_record

# Others must not see a private result while it waits. On Windows the files would stay private after their move.
_WORK_MODE = 0o777 if sys.platform == "win32" else 0o700
_OF_THE_SYSTEM = (".DS_Store", "Thumbs.db", "desktop.ini")
PREFIX = ".msltreg-"
_LOCK = "lock"


@dataclass(eq=False)
class ResultsFolder:
    """A folder of results. Files are named from it, as in `report_figures/figure_1.pdf`."""

    path: Path
    inputs: Sequence[Path]
    archive: Path  # for earlier results of which nobody can tell whether they were edited
    notes: list[str] = field(default_factory=list)  # for the user, on what was moved

    @contextmanager
    def replacing(self, planned: Sequence[str]) -> Iterator[Path]:
        """An empty folder, whose files replace the earlier run's once the block has ended without an error."""
        if self.path.exists() and not self.path.is_dir():
            raise DataError(f"{self.path} is a file. Give --out a folder.")
        if clashes := self._clashes(self._present(planned), *self._earlier()):
            raise DataError(f"{clashes} Move or rename what you want to keep, or choose another --out.")
        with self._work_folder() as work:
            new = work / "new"
            try:
                yield new
            except OSError as error:
                if error.filename and Path(error.filename).is_relative_to(new):
                    error.filename = str(self.path / Path(error.filename).relative_to(new))
                raise
            with ctrl_c_held():
                self._install(new, work / "old")
        clear_abandoned(self.path, results_replaced=True)

    def strangers(self, written: Sequence[str], *, is_screened: bool) -> list[str]:
        """A sentence on what could be taken for this run's results, and released with them."""
        names = [name for name in output_names() if name not in written]
        if is_screened:
            names += [x.name for kind in ("*.mslt", "new_results*", "earlier_results*") for x in self.path.glob(kind)]
        found = [name for name in dict.fromkeys(names) if (self.path / name).exists() and not self._is_input(name)]
        caution = " `suppress` has not screened these, so do not release them." if is_screened else ""
        return [f"Left alone there, and not of this run: {', '.join(found)}.{caution}"] if found else []

    @contextmanager
    def _work_folder(self) -> Iterator[Path]:
        created = [path for path in (self.path, *self.path.parents) if not path.exists()]
        self.path.mkdir(parents=True, exist_ok=True)
        clear_abandoned(self.path, results_replaced=False)
        work = self.path / f"{PREFIX}{secrets.token_hex(4)}"  # on the same file system, so renaming is atomic
        work.mkdir(_WORK_MODE)
        try:
            with in_use(work):
                (work / "new").mkdir()
                yield work
        finally:
            shutil.rmtree(work / "new", ignore_errors=True)
            _remove_if_empty([work / "old" / FIGURES, work / "old", work, *created])  # what was not put back survives

    def _present(self, names: Iterable[str]) -> list[str]:
        """Those that exist, with the figures in place of their folder."""
        found = []
        for name in names:
            if name == FIGURES and (self.path / name).is_dir():
                found += [f"{name}/{x.name}" for x in (self.path / name).iterdir() if x.name not in _OF_THE_SYSTEM]
            elif (self.path / name).exists():
                found.append(name)
        return found

    def _is_input(self, name: str) -> bool:
        return any(path.exists() and path.samefile(self.path / name) for path in self.inputs)

    def _earlier(self) -> tuple[list[str], list[str]]:
        """The earlier run's files that are as it left them, and those of a run that recorded no checksums."""
        record = read_record(self.path)
        if record is None:
            return [], []
        names = self._present(output_names() if record.checksums else outputs_of(record.study))
        paths = {name: self.path / name for name in names if (self.path / name).is_file() and not self._is_input(name)}
        if record.checksums:
            return [name for name, path in paths.items() if record.checksums.get(name) == checksum(path)], []
        return [], [name for name, path in paths.items() if path.suffix != ".docx" or word.is_unedited(path)]

    def _clashes(self, present: Iterable[str], unchanged: list[str], unknown: list[str]) -> str:
        """Sentences on the files that stand in the way of results."""
        reasons: dict[str, list[str]] = {}
        for name in (name for name in present if name not in (*unchanged, *unknown)):
            reason = "is a folder" if (self.path / name).is_dir() else "was edited, or no run wrote it"
            reasons.setdefault("is an input" if self._is_input(name) else reason, []).append(name)
        return " ".join(
            f"{self.path / first} {reason}, and the results need its place."
            + (f" The same goes for {listing(others)}." if others else "")
            for reason, (first, *others) in reasons.items()
        )

    def _install(self, new: Path, old: Path) -> None:
        """The folder is looked at afresh, because someone may have worked in it during the run."""
        names = files_in(new)
        try:
            unchanged, unknown = self._earlier()
            if not (problem := self._clashes(self._present(names), unchanged, unknown)):
                self._swap(names, new, dict.fromkeys(unchanged, old), unknown)
                shutil.rmtree(old, ignore_errors=True)
                _remove_if_empty([self.path / FIGURES])
                return
        except OSError as error:  # such as a workbook that is open on Windows
            problem = f"{error.filename}: {error.strerror}."
        rescued = new.replace(unused(self.path / "new_results"))
        raise DataError(f"{problem} So the earlier files are as they were, and the new results are in {rescued}.")

    def _swap(self, names: list[str], new: Path, leaving: dict[str, Path], unknown: list[str]) -> None:
        """All old files leave before a new one comes, so that even a power cut cannot leave a mixture.

        The record is the last to leave and the first to come, so it always accounts for the files that are there.
        """
        archive = unused(self.archive)
        leaving |= dict.fromkeys(unknown, archive)
        places = {name: Path(os.path.realpath(self.path / name)) for name in names}  # links are written through
        for name, place in places.items():
            copy_permissions(place, new / name)
        out = [(places.get(name, self.path / name), folder / name) for name, folder in leaving.items()]
        moves = sorted(out, key=lambda move: move[1].name == RECORD)
        moves += [(new / name, places[name]) for name in sorted(names, key=lambda name: name != RECORD)]
        done = []
        try:
            for source, target in moves:
                _move(source, target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                _move(target, source)
            _remove_if_empty([self.path / FIGURES, archive / FIGURES, archive])
            raise
        if unknown:
            self.notes.append(
                f"The earlier results were moved to {archive}, because their record cannot show whether anyone has "
                "edited them. Delete that folder if you do not need it."
            )


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:  # a link may lead to another disk
            raise
        with atomically(target) as temporary:
            shutil.copyfile(source, temporary)
        copy_permissions(source, target)
        source.unlink()


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _take(lock: IO[str]) -> None:
    """Raises OSError if another process holds it."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # unlike flock, it is not passed on to forked workers


@contextmanager
def in_use(work: Path) -> Iterator[None]:
    try:
        with (work / _LOCK).open("w") as lock:
            with suppress(OSError):  # some network drives have no locks, and then nothing is cleared there either
                _take(lock)
            yield
    finally:
        (work / _LOCK).unlink(missing_ok=True)


def clear_abandoned(folder: Path, results_replaced: bool) -> None:
    """A run that was killed while it swapped files may hold the only copy of earlier results, so that one waits."""
    for work in folder.glob(f"{PREFIX}*"):
        with suppress(OSError):
            if work.is_symlink() or not {path.name for path in work.iterdir()} <= {"new", "old", _LOCK}:
                continue
            if (work / _LOCK).exists():
                with (work / _LOCK).open("a") as lock:
                    _take(lock)
            if results_replaced or not any(work.glob("old/*")):
                shutil.rmtree(work)
