"""Parquet and Feather."""

from pathlib import Path
from typing import Any

import pandas as pd

from msltreg.files.packing import check_unpacked
from msltreg.files.selection import ColumnSelection, RawTable, UnreadableColumn, clean_names, library

SUFFIXES = (".parquet", ".pq", ".feather", ".arrow")


def read_arrow(path: Path, selection: ColumnSelection, notes: list[str]) -> RawTable:
    """The chosen columns. A named index that pandas stored is a column like any other."""
    arrow = library("pyarrow", path)
    kind = "parquet" if path.suffix.lower() in SUFFIXES[:2] else "feather"
    source = library("pyarrow.dataset", path).dataset(str(path), format=kind)
    described = (source.schema.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in described if isinstance(name, str)]
    # An index that counts in even steps is stored only as its start, stop and step.
    ranges = {str(own["name"]): own for own in described if isinstance(own, dict) and own["name"] is not None}
    ranges = {name: own for name, own in ranges.items() if name not in source.schema.names}
    stored = [*ranges, *(name for name in index if not name.startswith("__index_level_") or len(index) > 1)]
    stored += [name for name in source.schema.names if name not in index]
    table = RawTable(clean_names(stored, notes))
    if not (chosen := selection.positions(table.names)):
        return table
    check_unpacked(path, 8 * source.count_rows() * len(chosen), by_ratio=False)
    content = source.to_table(columns=[stored[position] for position in chosen if stored[position] not in ranges])
    for position in chosen:
        own = ranges.get(stored[position])
        column = arrow.array(range(own["start"], own["stop"], own["step"])) if own else content[stored[position]]
        try:
            table.columns[table.names[position]] = _decoded(column, arrow)
        except UnreadableColumn as reason:
            selection.leave_out(table.names[position], reason, notes)
    return table


def _decoded(column: Any, arrow: Any) -> pd.Series:
    kind = column.type
    if arrow.types.is_nested(kind):
        raise UnreadableColumn(f"each of its cells holds several values ({kind}). Save each in a column of its own.")
    try:
        if arrow.types.is_binary(kind) or arrow.types.is_large_binary(kind) or arrow.types.is_fixed_size_binary(kind):
            column = column.cast(arrow.large_binary()).cast(arrow.large_string())
        # With a missing value among them, long whole numbers would otherwise be rounded to floats.
        exact = {arrow.int64(): pd.Int64Dtype(), arrow.uint64(): pd.UInt64Dtype()}
        return column.to_pandas(types_mapper=exact.get if arrow.types.is_integer(kind) else None, date_as_object=False)
    except (ValueError, NotImplementedError) as error:
        raise UnreadableColumn(f"its type is {kind}. Save it as text, numbers or dates.") from error
