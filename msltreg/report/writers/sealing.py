"""Telling a report's own files from someone's work, by a checksum that each carries where no reader sees it."""

import re
import shutil
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path

from msltreg._core import fact
from msltreg._core.errors import ModelError, warn
from msltreg._core.notes import Note
from msltreg._core.output import atomically, copy_permissions, unused

_MARK = b"msltreg checksum"
_PNG_END = 12  # the bytes of the last chunk
_SAME_SAVE = 10.0  # seconds


def _seal(content: bytes, suffix: str) -> bytes:
    digest = sha256(content).hexdigest().encode()
    if suffix == ".png":
        chunk = b"tEXt%s\0%s" % (_MARK, digest)
        return struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return (b"%% %s %s\n" if suffix in (".pdf", ".tex") else b"\n<!-- %s %s -->\n") % (_MARK, digest)


def _place(content: bytes, suffix: str) -> int:
    """Images must keep their last bytes."""
    return content.rfind(b"startxref") if suffix == ".pdf" else len(content) - _PNG_END * (suffix == ".png")


def _sealed(content: bytes, suffix: str) -> bytes:
    place = _place(content, suffix)
    return content[:place] + _seal(content, suffix) + content[place:]


def _is_unedited(content: bytes, suffix: str) -> bool:
    end = _place(content, suffix)
    return content == _sealed(content[: end - len(_seal(b"", suffix))] + content[end:], suffix)


@contextmanager
def writing_text(path: Path) -> Iterator[Callable[[str], object]]:
    """A function that takes the text, which replaces any earlier report once the block has ended."""
    suffix = path.suffix.lower()
    with atomically(path, _check_text) as temporary:
        yield lambda text: temporary.write_bytes(_sealed(text.encode(), suffix))
        if path.is_file() and _MARK in (earlier := path.read_bytes()) and not _is_unedited(earlier, suffix):
            keep_copy(path)


def _check_text(path: Path) -> None:
    """Any earlier report may be replaced. Those of release 0.2.0 have no checksum, but name their software."""
    if path.is_file() and (content := path.read_bytes()) and not re.search(_MARK + rb"|msltreg \d\S* on ", content):
        raise ModelError(
            f"{path} exists and is not an earlier report, so it is left alone. Choose another name, or delete it."
        )


def keep_copy(path: Path) -> None:
    copy = unused(path.with_stem(f"{path.stem}_edited"))
    with atomically(copy) as temporary:
        shutil.copyfile(path, temporary)
    copy_permissions(path, copy)
    warn(
        Note(
            "edited_report",
            "{path} was edited after it was saved. That version is kept as {copy}.",
            path=fact.setting(path),
            copy=fact.setting(copy),
        )
    )


def write_figure(path: Path, content: bytes) -> None:
    """The caller checks the whole set of figures first."""
    with atomically(path) as temporary:
        temporary.write_bytes(_sealed(content, path.suffix))


def check_figure(path: Path) -> None:
    if path.is_file() and not (_is_unedited(path.read_bytes(), path.suffix) or _is_of_earlier_release(path)):
        raise ModelError(
            f"{path} exists and is not an unedited figure of a report, so it is left alone. Choose another name or "
            "folder, or move that file."
        )


def _is_of_earlier_release(path: Path) -> bool:
    """Release 0.2.0 wrote PDF files without the date that matplotlib and editors add, each with its PNG file."""
    content, pdf = path.read_bytes(), path.with_suffix(".pdf")
    if _MARK in content or b"Matplotlib" not in content:
        return False
    if path == pdf:
        return b"Date (D:" not in content and content.find(b"%%EOF") == len(content) - len(b"%%EOF\n")
    return (
        pdf.is_file() and abs(path.stat().st_mtime - pdf.stat().st_mtime) < _SAME_SAVE and _is_of_earlier_release(pdf)
    )
