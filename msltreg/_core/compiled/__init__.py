"""What compiled kernels are written with: `lanes` for vector arithmetic, and `kernels` and `cache` for compiling once.

Importing any loads numba, which takes a moment, so a kernel's module is imported where it is first used.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

from msltreg._core.errors import ModelError

WIDTH = 16  # the paths or tables that a kernel works on side by side; 8 and 32 are both slower
_NEWEST_TESTED = (0, 68)  # of numba, whose internals these modules use. `make test-oldest` tries the oldest.


@contextmanager
def suspecting_numba() -> Iterator[None]:
    """A failure under a numba that is newer than any tested says so, and how to go back."""
    try:
        yield
    except Exception as error:
        if tuple(map(int, version("numba").split(".")[:2])) <= _NEWEST_TESTED:
            raise
        newest = ".".join(map(str, _NEWEST_TESTED))
        raise ModelError(
            f"The compiled routines failed under numba {version('numba')}, and this release of msltreg is tested only "
            f'up to {newest}. Upgrade msltreg, or run: pip install "numba=={newest}.*"'
        ) from error
