"""Checks of a fit against its data. Start at `goodness` for observed and expected, and `assumptions` for tests."""
