"""From each shape of table to records. Start at `reading`, then `spells` for histories or `visits` for panels.

`precision`, `registers` and `unequal` look for signs that the times or the follow-up are not what they seem.
"""
