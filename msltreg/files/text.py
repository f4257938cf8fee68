"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from msltreg._core.errors import DataError, counted, listing, warn
from msltreg.files import grid

_DELIMITERS = ("\t", ";", "|", ",")  # among equals the rarer character wins, as commas may be decimal marks
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None) -> str:
    """The file's text. Unicode shows itself; a legacy code page does not, so that guess comes with a warning."""
    chosen = next((name for mark, name in _MARKS if content.startswith(mark)), encoding) or _unmarked(content)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8', 'cp1252' or 'cp1250'.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        problem = f"Line {line} of the file is not {chosen}."
        remedy = (
            "Name the file's encoding, as with read_table(..., encoding='cp1250'), or correct it and save it as UTF-8."
        )
        text = content.decode("cp1252", errors="replace")
        damaged = not content.decode("utf-8", errors="ignore").isascii()  # the rest of it is UTF-8
        if encoding or chosen != "utf-8" or damaged or "\ufffd" in text or "\0" in text:
            raise DataError(f"{problem} {remedy}") from None
        words = listing(dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]\w*", text)), most=3)
        warn(f"{problem} It was read as Western European (cp1252), which gives {words}. If that is wrong: {remedy}")
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(f"Line {line} has a zero byte, so the file is damaged or is not text. Check its extension.")
    return unicodedata.normalize("NFC", text)


def _unmarked(content: bytes) -> str:
    """UTF-16 without a byte-order mark has a zero in every other byte of its digits."""
    even, odd = content[:2000:2], content[1:2000:2]
    if 2 * odd.count(0) > len(odd):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) else "utf-8"


def read_text(text: str, delimiter: str | None, header: int | None, notes: list[str]) -> tuple[pd.DataFrame, str]:
    """The cells as text, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):  # Excel's hint
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _find_delimiter(text)
    rows = _split(text, delimiter)
    position = grid.find_header(rows, header)
    _check_widths(rows, position, delimiter)
    return grid.to_frame(rows, position, notes), delimiter


def _find_delimiter(text: str) -> str:
    """The character that cuts the most lines into the same number of fields."""

    def agreement(delimiter: str) -> tuple[int, int]:
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            lines = csv.reader(io.StringIO(text[:500_000], newline=""), delimiter=delimiter, skipinitialspace=True)
            widths.update(len(row) for row in islice(lines, grid.TOP))
        count = max((n for width, n in widths.items() if width > 1), default=0)
        return sum(n for width, n in widths.items() if width > 1) + count, count

    best = max(_DELIMITERS, key=agreement)
    if 2 * agreement(best)[1] > agreement(" ")[1] or agreement(" ")[1] < 2:
        return best if agreement(best)[1] else ","
    return " "


def _split(text: str, delimiter: str) -> list[tuple[str, ...]]:
    if delimiter == " ":
        text = re.sub(r"(?m) +(?=\r|$)", "", text)
    elif '" ' in text:
        text = re.sub(rf'(?<!")" +(?={re.escape(delimiter)}|\r|\n|$)', '"', text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[tuple[str, ...]] = []
    try:
        rows.extend(map(tuple, reader))  # tuples of text cost the garbage collector nothing
    except csv.Error as error:
        raise DataError(
            f"Row {len(rows) + 1} of the file has a quotation mark that is not closed where its field ends ({error}). "
            "Correct it, or name the delimiter with read_table(..., delimiter=...)."
        ) from None
    return rows


def _check_widths(rows: list[tuple[str, ...]], header: int, delimiter: str) -> None:
    """A row with too many fields has its values under the wrong names, and one with too few may have."""
    names, body = rows[header], rows[header + 1 :]
    widths = np.fromiter(map(len, body), dtype=int, count=len(body))
    long = [int(n) for n in np.flatnonzero(widths > len(names)) if any(map(grid.is_filled, body[n][len(names) :]))]
    if (
        long
        and np.all(widths[widths > 0] == len(names) + 1)
        and all(row[0].isdigit() for row in body[: grid.TOP] if row)
    ):
        names = rows[header] = ("", *names)  # R's write.table gives its row numbers no name
    elif long:
        raise DataError(
            f"Row {header + long[0] + 2} of the file has {widths[long[0]]} fields, but row {header + 1} names "
            f"{counted(len(names), 'column')}. Put quotation marks around values that hold {delimiter!r}, or use "
            "read_table(..., delimiter=...) or header= if those were misjudged."
        )
    named = max(n for n, name in enumerate(names, 1) if grid.is_filled(name))
    short = [header + int(n) + 2 for n in np.flatnonzero((widths > 1) & (widths < named))]
    if short:
        warn(
            f"{counted(len(short), 'row')} of the file ({listing(short, most=5)}) had fewer than {named} fields, and "
            "the last columns were read as missing. Check that the file is whole and that no field was skipped."
        )
