"""From a long or a wide survey file to visits. Start at `assembly`.

`visits` and `waves` read the two layouts, `patterns` finds the waves, `deaths` and `last_alive` place the ends
of follow-up, `entries` marks dated entries into living states, and `between` adds what is known between visits.
"""
