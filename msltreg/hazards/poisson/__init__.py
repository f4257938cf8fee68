"""Piecewise exponential regression."""
