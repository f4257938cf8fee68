"""Saved fits. Start at `layout`, the current format. `versions` reads the earlier ones, and `archive` the file."""
