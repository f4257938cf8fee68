"""Replacing a folder's results as one set."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from msltreg._core.errors import DataError


@contextmanager
def replacing(folder: Path, names: Sequence[str], inputs: Iterable[Path]) -> Iterator[Path]:
    """An empty folder whose files take the place of all `names` in `folder`, once the block has ended without an error.

    Those of `names` that the block does not write are removed, because they would belong to an earlier run.
    """
    _check_targets(folder, names, [path for path in inputs if path.exists()])
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    work = Path(tempfile.mkdtemp(prefix=".msltreg-", dir=folder))  # on the same file system, so renaming is atomic
    new, old = work / "new", work / "old"
    try:
        new.mkdir()
        old.mkdir()
        yield new
        _swap(folder, names, new, old)
        shutil.rmtree(old)
    finally:
        shutil.rmtree(new, ignore_errors=True)
        for path in (old, work, *created):  # each goes only if empty, so files that could not be put back survive
            with suppress(OSError):
                path.rmdir()


def _check_targets(folder: Path, names: Sequence[str], inputs: list[Path]) -> None:
    if folder.exists() and not folder.is_dir():
        raise DataError(f"{folder} is a file. Give --out a folder.")
    for target in (folder / name for name in names):
        if target.is_dir():
            raise DataError(f"{target} is a folder, and a result has that name. Rename it, or choose another --out.")
        if target.exists() and any(target.samefile(path) for path in inputs):
            raise DataError(f"{target} is an input, and a result has that name. Rename it, or choose another --out.")


def _swap(folder: Path, names: Sequence[str], new: Path, old: Path) -> None:
    """All old files leave before a new one comes, so that even a power cut cannot leave a mixture."""
    moves = [(folder / name, old / name) for name in names if (folder / name).exists()]
    moves += [(path, folder / path.name) for path in sorted(new.iterdir())]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:  # such as a workbook that is open on Windows, or Ctrl-C
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise
