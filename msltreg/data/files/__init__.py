"""Reading data files."""

from msltreg.data.files.reader import read_table

__all__ = ["read_table"]
