"""The working folders of runs that were killed. A live run holds a lock in its own, which ends with its process."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

PREFIX = ".msltreg-"
_LOCK = "lock"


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
