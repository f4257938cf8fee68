"""Reading data files."""

from msltreg.files.reader import read_table

__all__ = ["read_table"]
