"""Warnings of what a result rests on, and of the error of its approximations. Start at `table`."""
