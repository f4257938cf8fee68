"""A few columns of a large delimited file. The first lines show the layout, and pandas reads the rest.

pandas does not count a row's fields when it picks columns, so every line's delimiters are counted here. Lines that are
out of the ordinary go by the rules of `text` and `grid`, and a file that cannot be taken line by line is read whole.
"""

import csv
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import compress, islice, repeat

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, IntArray
from msltreg._core.errors import DataError
from msltreg.files import grid, text
from msltreg.files.header import TOP
from msltreg.files.packing import Opener
from msltreg.files.selection import ColumnSelection, RawTable

SMALL = 1_000_000  # bytes; a file up to this size is simply read whole
_BLOCK = 1 << 23
_LEAST_LINES = 20
_CLOSING_LINES = 30


class _NotByLine(Exception):
    """The file's rows are not its lines, or are not cut as pandas would cut them."""


def read_delimited(
    opener: Opener,
    encoding: str | None,
    delimiter: str | None,
    header: int | None,
    selection: ColumnSelection,
    notes: list[str],
) -> RawTable:
    """The chosen columns of delimited text."""
    with opener() as stream:
        is_large = len(stream.read(SMALL + 1)) > SMALL
    if selection.wanted is not None and is_large:
        with suppress(_NotByLine):
            return _read_chosen(opener, encoding, delimiter, header, selection, notes)
    with opener() as stream:
        content = text.decode(stream.read(), encoding, aloud=not selection.names_only)
    layout = text.TextRows.of(content, delimiter, header)
    return selection.from_cells(layout.cells(notes, aloud=not selection.names_only), notes, layout.delimiter)


def _read_chosen(
    opener: Opener,
    encoding: str | None,
    delimiter: str | None,
    header: int | None,
    selection: ColumnSelection,
    notes: list[str],
) -> RawTable:
    head, layout = _top(opener, encoding, delimiter, header)
    own_notes: list[str] = []
    top = layout.cells([], aloud=False)
    table = selection.from_cells(top, own_notes, layout.delimiter)
    if not table.columns:
        return table
    if layout.delimiter == " " or not layout.delimiter.isascii() or len(layout.rows) != len(head):
        raise _NotByLine
    names, first = layout.names, layout.position + 1
    fields, accented = _scan(opener, layout.delimiter, len(names))
    encoding = text.encoding_of(accented, encoding)
    places = dict(zip(table.names, top.attrs["positions"], strict=True))
    body = _picked(opener, encoding, layout, sorted({0, *(places[name] for name in table.columns)}))
    if len(body) != len(fields) - first:
        raise _NotByLine
    uneven = fields[first:] != len(names)
    for number, row in _rows(opener, encoding, layout, uneven):
        layout.check_row(number, row)
    doubtful = _without_data(body, names) | (np.arange(len(body)) >= len(body) - _CLOSING_LINES)
    doubtful[:1] = True  # it may hold units
    whole = dict(_rows(opener, encoding, layout, doubtful))
    layout.warn_of_layout()
    grid.note_titles(layout.rows, layout.position, notes)
    numbers = np.array(list(whole), dtype=int) - first
    dropped = np.setdiff1d(numbers, numbers[grid.data_rows(list(whole.values()), names, notes)])
    body = body.drop(index=dropped).reset_index(drop=True)
    table.columns = {name: body[places[name]].rename(name) for name in table.columns}
    notes.extend(own_notes)
    return table


def _top(
    opener: Opener, encoding: str | None, delimiter: str | None, header: int | None
) -> tuple[list[bytes], text.TextRows]:
    """The first lines, and the layout that they show."""
    with opener() as stream:
        start = stream.read(SMALL)
    if b"\0" in start or b"\n" not in start:
        raise _NotByLine
    with opener() as stream:
        lines = list(islice(stream, (header or 0) + min(TOP, max(_LEAST_LINES, start.count(b"\n")))))
    try:
        return lines, text.TextRows.of(text.decode(b"".join(lines), encoding, aloud=False), delimiter, header)
    except DataError:  # the cut may have fallen within quotation marks
        raise _NotByLine from None


def _scan(opener: Opener, delimiter: str, width: int) -> tuple[IntArray, bytes]:
    """Each line's number of fields, and the first text beyond ASCII, on its own line numbers."""
    mark = delimiter.encode()
    quoted = re.compile(rb'"(?<![^%b]")[^"]*"(?![^%b\r\n])' % (re.escape(mark), re.escape(mark)))  # a whole field
    counts, accented = [], bytearray()
    with opener() as stream:
        while lines := stream.readlines(_BLOCK):
            block = b"".join(lines)
            if b"\0" in block or b"\x1a" in block:
                raise _NotByLine
            fields = np.fromiter(map(bytes.count, lines, repeat(mark)), dtype=int) + 1
            bare = map(quoted.sub, repeat(b""), compress(lines, (fields > width).tolist()))
            fields[fields > width] = np.fromiter(map(bytes.count, bare, repeat(mark)), dtype=int) + 1
            counts.append(fields)
            if len(accented) < 4 * _BLOCK:
                accented += b"\n" * len(lines) if block.isascii() else block
    return np.concatenate(counts), bytes(accented)


def _picked(opener: Opener, encoding: str, layout: text.TextRows, positions: list[int]) -> pd.DataFrame:
    """Some columns as text, with a row for every line under the header."""
    with opener() as stream:
        for _ in range(layout.position + 1):
            stream.readline()
        try:
            return pd.read_csv(
                stream,
                sep=layout.delimiter,
                header=None,
                names=range(len(layout.names)),
                index_col=False,
                usecols=positions,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                encoding=encoding,
            )
        except ValueError:
            raise _NotByLine from None


def _without_data(body: pd.DataFrame, names: list[str]) -> BoolArray:
    """The rows that may be blank or repeat the header, to judge by these columns."""
    rows = np.arange(len(body))
    for position, column in body.items():
        rows = rows[column.iloc[rows].str.strip(" \t\ufeff\u00a0").isin(["", names[position]]).to_numpy()]
    return np.isin(np.arange(len(body)), rows)


def _rows(opener: Opener, encoding: str, layout: text.TextRows, chosen: BoolArray) -> Iterator[tuple[int, list[str]]]:
    """The chosen lines under the header, each with its position in the file and all its fields."""
    if not chosen.any():
        return
    first = layout.position + 1
    with opener() as stream:
        for number, line in compress(islice(enumerate(stream), first, None), chosen.tolist()):
            content = unicodedata.normalize("NFC", line.decode(encoding)).replace("\ufeff", "")
            try:
                yield (
                    number,
                    next(csv.reader([content], delimiter=layout.delimiter, skipinitialspace=True, strict=True)),
                )
            except csv.Error:
                raise _NotByLine from None
