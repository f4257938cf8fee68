"""Data files read as frames. Start at `reader`.

`text`, `excel` and `packages` open the formats, `grid` finds the table, and `cells` and `columns` give it types.
"""

from msltreg.files.reader import read_table

__all__ = ["read_table"]
