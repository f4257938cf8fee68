"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.errors import DataError, counted, warn
from msltreg._core.notes import Note
from msltreg.files import grid
from msltreg.files.header import TOP, find_header, is_filled, warn_if_unnamed

_DELIMITERS = ("\t", ";", "|", ",")  # among equals the rarer character wins, as commas may be decimal marks
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = {
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "gbk": "simplified Chinese",
    "big5": "traditional Chinese",
    "cp932": "Japanese",
    "cp949": "Korean",
}
_ACCENTED = r"(?<!\w)\w{0,30}[^\x00-\x7f]\w{0,30}"


def encoding_of(content: bytes, encoding: str | None, aloud: bool = True, remedy: str = "") -> str:
    """The file's encoding. Unicode shows itself; a legacy code page does not, so that guess comes with a warning."""
    chosen = next((name for mark, name in _MARKS if content.startswith(mark)), encoding) or _unmarked(content)
    try:
        content.decode(chosen)
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8', 'cp1252' or 'cp1250'.") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = content.count(b"\n", 0, start) + 1
        remedy = remedy or (
            "Name the file's encoding, as with read_table(..., encoding='cp1250'), or correct it and save it as UTF-8."
            + _other_readings(content[content.rfind(b"\n", 0, start) + 1 :][:100_000])
        )
        text = content.decode("cp1252", errors="replace")
        # Where the rest is UTF-8, the file is damaged. East Asian code pages also look like that in places.
        damaged = not content.decode("utf-8", errors="ignore").isascii()
        if encoding or chosen != "utf-8" or damaged or "\ufffd" in text or "\0" in text:
            raise DataError(f"Line {line} of the file is not {chosen}. {remedy}") from None
        if aloud:
            words = dict.fromkeys(re.findall(_ACCENTED, text[max(start - 30, 0) :][:100_000]))
            warn(
                Note(
                    "guessed_encoding",
                    "Line {line} of the file is not utf-8. It was read as Western European (cp1252), which gives "
                    "{words}. If that is wrong: {remedy}",
                    line=line,
                    words=fact.ids(words),
                    remedy=remedy,
                )
            )
        return "cp1252"
    return chosen


def _other_readings(sample: bytes) -> str:
    """A sentence that shows a word under each code page that fits, for the user to recognise their own."""
    readings = []
    for name, script in _CODE_PAGES.items():
        with suppress(UnicodeError):
            if word := re.search(_ACCENTED, codecs.getincrementaldecoder(name)().decode(sample)):
                readings.append(f"{word[0]!r} in {name} ({script})")
    return f" It would read {', '.join(readings)}." if readings else ""


def decode(content: bytes, encoding: str | None, aloud: bool = True, remedy: str = "") -> str:
    """The file's text. A `remedy` takes the place of those that suit a data file."""
    text = content.decode(encoding_of(content, encoding, aloud, remedy))
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        remedy = remedy or "Check its extension."
        raise DataError(f"Line {line} has a zero byte, so the file is damaged or is not text. {remedy}")
    return unicodedata.normalize("NFC", text)


def _unmarked(content: bytes) -> str:
    """UTF-16 without a byte-order mark has a zero in every other byte of its digits."""
    even, odd = content[:2000:2], content[1:2000:2]
    if 2 * odd.count(0) > len(odd):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) else "utf-8"


@dataclass
class TextRows:
    """Rows of text, with their delimiter and column names, and the rows so far found to be short."""

    rows: list[tuple[str, ...]]
    delimiter: str
    header: int | None  # as the user gave it
    position: int  # of the last row above the data
    names: list[str]
    short: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, text: str, delimiter: str | None, header: int | None) -> "TextRows":
        if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):  # Excel's hint
            delimiter, text = delimiter or declared[1], text[declared.end() :]
        delimiter = delimiter or _find_delimiter(text)
        rows = _split(text, delimiter)
        position, names = find_header(rows, header)
        body = list(filter(None, rows[position + 1 :]))
        is_numbered = set(map(len, body)) == {len(names) + 1} and all(row[0].isdigit() for row in body[:TOP])
        if is_numbered and any(is_filled(row[-1]) for row in body):
            names = ["", *names]  # R's write.table gives its row numbers no name
        return cls(rows, delimiter, header, position, names)

    def cells(self, notes: list[str], aloud: bool) -> pd.DataFrame:
        """The table as text."""
        widths = np.fromiter(map(len, self.rows), dtype=int, count=len(self.rows))
        for number in np.flatnonzero((widths != len(self.names)) & (np.arange(len(widths)) > self.position)):
            self.check_row(int(number), self.rows[number])
        if aloud:
            self.warn_of_layout()
        self.short.clear()
        return grid.to_frame(self.rows, self.position, self.names, notes, aloud)

    def check_row(self, number: int, row: Sequence[str]) -> None:
        """A row with too many fields has its values under the wrong names, and one with too few may have."""
        if any(map(is_filled, row[len(self.names) :])):
            raise DataError(
                f"Row {number + 1} of the file has {len(row)} fields, but row {max(self.position, 0) + 1} names "
                f"{counted(len(self.names), 'column')}. Put quotation marks around values that hold "
                f"{self.delimiter!r}, or use read_table(..., delimiter=...) or header= if those were misjudged."
            )
        if 1 < len(row) < len(self.names) and (any(self.names[len(row) :]) or not any(self.names)):
            self.short.append(number + 1)

    def warn_of_layout(self) -> None:
        """Warn of a missing header, and of short rows."""
        warn_if_unnamed(self.names, self.header, self.rows[min(self.position + 1, len(self.rows) - 1)])
        named = max((n for n, name in enumerate(self.names, 1) if name), default=len(self.names))
        if self.short:
            warn(
                Note(
                    "short_rows",
                    "{rows} of the file ({lines}) had fewer than {fields} fields, and the last columns were read as "
                    "missing. Check that the file is whole and that no field was skipped.",
                    rows=fact.count(len(self.short), "row"),
                    lines=fact.ids(self.short, most=5),
                    fields=fact.setting(named),
                )
            )


def _find_delimiter(text: str) -> str:
    """The character that cuts the most lines into the same number of fields."""

    def agreement(delimiter: str) -> tuple[int, int]:
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            lines = csv.reader(io.StringIO(text[:500_000], newline=""), delimiter=delimiter, skipinitialspace=True)
            widths.update(len(row) for row in islice(lines, TOP))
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
