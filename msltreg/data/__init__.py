"""Records of people, checked: `Histories`, `Panel` and `Counts`. Start at `records`, the arrays that all three end in.

`columns` reads a table's columns, and `builders` turns each shape of table into records.
"""
