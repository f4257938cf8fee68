"""From a raw survey file to visits. Start at `assembly`.

`patterns` finds each wave's columns, `deaths` places deaths whose date is only partly known, `entries` marks dated
entries into living states, and `between` adds what is known between visits.
"""
