"""Finding the row of column names among titles, or finding that there is none."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise, zip_longest

from msltreg._core import fact
from msltreg._core.errors import DataError, warn
from msltreg._core.notes import Note
from msltreg._core.values import MISSING

Row = Sequence[object]

TOP = 200  # the rows that are searched for the header and the delimiter

_MOST_CELLS = 50_000  # in a wide file, fewer rows say as much
_NUMBER = re.compile(r"[-+]?[\d.,/: -]*\d(?:[eE][-+]?\d+)?")
_SYMBOL = re.compile(r"n?[mqlLdTeap] ?\(?x\)?")  # of a life table's columns


def is_filled(cell: object) -> bool:
    return cell is not None and str(cell).strip() != ""


def texts(row: Row) -> list[str]:
    """A row's cells as names."""
    return ["" if cell is None else " ".join(str(cell).split()) for cell in row]


def find_header(rows: Sequence[Row], header: int | None) -> tuple[int, list[str]]:
    """The position of the last row above the data, and the column names. Without a header these are all empty."""
    if header:
        if header > len(rows) or not any(map(is_filled, rows[header - 1])):
            raise DataError(f"header={header} names an empty row. Rows are counted from 1.")
        return header - 1, texts(rows[header - 1])
    widest = max(map(len, rows[:TOP]), default=0)
    reach = bisect(list(accumulate(map(len, rows[:TOP]))), max(_MOST_CELLS, 6 * widest))
    top = [texts(row) for row in rows[:reach]]
    sizes = [0 if row and row[0].startswith("# ") else sum(map(bool, row)) for row in top]
    if not any(sizes):
        raise DataError("The file is empty: it has no row of column names.")
    if header == 0:
        return -1, [""] * widest
    found = _under_long_title(top, sizes) or _fullest(top, sizes)
    if _holds_data(top[found], top[found + 1 :]):
        first = next(n for n in range(found + 1) if n == found or (sizes[n] and _is_record(top[n], top[found])))
        if first and sizes[first - 1] > 1 and not _has_numbers(top[first - 1]):  # names for only some columns
            return first - 1, top[first - 1]
        return first - 1, [""] * max(map(len, top[first:]))
    below = top[found + 1] if found + 1 < len(top) else []
    if sum(bool(_SYMBOL.fullmatch(cell)) for cell in set(below)) >= 3 and not _has_numbers(below):
        # A published life table describes its columns in one row, and gives their symbols in the next.
        return found + 1, [symbol or words for symbol, words in zip_longest(below, top[found], fillvalue="")]
    return found, top[found]


def warn_if_unnamed(names: Sequence[str], header: int | None, first: Row) -> None:
    """Say so when the first row was judged to be data."""
    if header is None and not any(names):
        warn(
            Note(
                "no_column_names",
                "The file seems to have no row of column names, as it starts with {cells}. Every row is read as data, "
                "in columns called 'column_1', 'column_2' and so on. Confirm that with read_table(..., header=0), or "
                "give the number of the row of names.",
                cells=fact.ids(texts(first), most=4),
            )
        )


def _fullest(top: list[list[str]], sizes: list[int]) -> int:
    """The first of the fullest rows, unless that one holds numbers and one above it may be the header."""
    fullest = sizes.index(max(sizes))
    if not _has_numbers(top[fullest]):
        return fullest
    # Some columns may have no name, such as row numbers. Or some names may be numbers, such as the years of waves.
    wordy = [n for n in range(fullest) if 2 * sizes[n] > sizes[fullest] and not _has_numbers(top[n][:2])]
    return max(wordy, key=lambda n: sizes[n], default=fullest)


def _under_long_title(top: list[list[str]], sizes: list[int]) -> int | None:
    """A header under a title and a blank line. Between spaces, such a title may have more fields than the table."""
    usual = Counter(filter(None, sizes)).most_common(1)[0][0]
    for n in range(2, len(top) - 1):
        if sizes[n - 2] == sizes[n - 1] == usual:
            break
        is_names = len(set(top[n]) - set(MISSING)) == usual and not _has_numbers(top[n]) and top[n] not in top[:n]
        is_over_numbers = sizes[n + 1] == usual and 2 * sum(map(_is_number, top[n + 1])) > usual
        if not sizes[n - 1] and sizes[n] == usual > 1 and is_names and is_over_numbers:
            return n
    return None


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _has_numbers(row: Sequence[str]) -> bool:
    return any(map(_is_number, row))


def _is_record(row: list[str], full: list[str]) -> bool:
    """Whether a row above the first full one is data with some cells empty, and no title."""
    return _is_number(row[0]) or (len(row) == len(full) and _shape(row[0]) == _shape(full[0]))


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", cell))


def _holds_data(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row is like those below it, in every column."""
    columns = zip_longest(*(other for other in below if any(other) and other != row), fillvalue="")
    pairs = [(cell, set(column) - set(MISSING)) for cell, column in zip(row, columns, strict=False)]
    pairs = [(cell, column) for cell, column in pairs if cell not in MISSING and column]
    words = [(cell, column) for cell, column in pairs if not _is_number(cell)]
    if len(words) == len(pairs):
        return bool(pairs) and all(cell in column for cell, column in pairs)
    if not all(_shape(cell) in map(_shape, column) for cell, column in words):
        return False
    if any(2 * sum(map(_is_number, column)) > len(column) and cell not in column for cell, column in words):
        return False
    # Waves or ages may be named by rising whole numbers, which the cells under them do not resemble.
    numbers = [(cell, column) for cell, column in pairs if _is_number(cell)]
    rising = all(cell.isdigit() for cell, _ in numbers) and all(int(a[0]) < int(b[0]) for a, b in pairwise(numbers))
    unlike = all(len(cell) not in map(len, column) for cell, column in numbers)
    unseen = [column for cell, column in words if cell not in column and not re.search(r"\d", cell)]
    if rising and not _is_number(row[0]) and any(unlike or 2 * len(column) < len(below) for column in unseen):
        return False
    return not (rising and unlike and all(len(cell) == 4 for cell, _ in numbers))
