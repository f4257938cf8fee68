"""Compressed files and archives. Their unpacked size is checked before any memory is spent on them."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from msltreg._core.errors import DataError, listing
from msltreg._core.limits import LIMITS

Opener = Callable[[], IO[bytes]]

ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_SUFFIXES: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_ALWAYS_ALLOWED = 200_000_000  # bytes; a small file of repeated rows may well exceed the ratio


def check_unpacked(file: Path, size: int, *, by_ratio: bool = True) -> None:
    """Refuse a file that unpacks to more than any real one does."""
    most, ratio = LIMITS["unpacked bytes"], LIMITS["times the packed size"]
    if size > most:
        raise DataError(
            f"{file.name} unpacks to more than the limit of {most / 1e9:g} GB. Save the rows and columns that you "
            "need in a file of their own."
        )
    if by_ratio and size > max(_ALWAYS_ALLOWED, ratio * file.stat().st_size):
        raise DataError(
            f"{file.name} unpacks to over {_ALWAYS_ALLOWED / 1e6:g} MB and more than the limit of {ratio} times its "
            "own size, which real data do not. If you trust it, unpack it yourself or save it without compression."
        )


def check_archive(file: Path, source: IO[bytes]) -> list[str]:
    """The members of a zip archive, such as a workbook, after a check of the sizes that it declares."""
    with zipfile.ZipFile(source) as archive:
        check_unpacked(file, sum(member.file_size for member in archive.infolist()))
        return archive.namelist()


def opener(file: Path) -> tuple[Opener, str]:
    """A function that opens the file's unpacked bytes, and the extension of what is inside."""
    with file.open("rb") as stream:
        start = stream.read(6)
    suffix = file.suffix.lower()
    if suffix == ".zip":
        return _only_member(file)
    unpack = next((way for mark, way in _COMPRESSED.items() if start.startswith(mark)), _SUFFIXES.get(suffix))
    if unpack is None:
        return lambda: file.open("rb", buffering=1 << 20), suffix
    with unpack(file) as stream:
        size = 0
        while block := stream.read(1 << 24):  # these formats do not declare their size
            size += len(block)
            check_unpacked(file, size)
    return partial(unpack, file), Path(file.stem).suffix.lower() if suffix in _SUFFIXES else suffix


def _only_member(file: Path) -> tuple[Opener, str]:
    with file.open("rb") as stream:
        names = check_archive(file, stream)
    members = [name for name in names if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")]
    if len(members) != 1:
        raise DataError(f"{file.name} holds {listing(members) or 'no file'}. Unpack it, and name the file to read.")

    def open_member() -> IO[bytes]:
        with zipfile.ZipFile(file) as archive:  # the member stays open until it is closed itself
            return archive.open(members[0])

    return open_member, PurePosixPath(members[0]).suffix.lower()
