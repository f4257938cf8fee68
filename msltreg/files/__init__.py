"""Data files read as frames. Start at `reader`.

`packing`, `text`, `bulk`, `excel` and `typed` open the formats, `header` and `grid` find the table, `selection`
picks its columns, and `cells`, `dates` and `columns` give them types. `spellings` remembers how codes were written.
"""

from msltreg.files.reader import column_names, read_table
from msltreg.files.selection import IfPresent

__all__ = ["IfPresent", "column_names", "read_table"]
