"""Synthetic life histories from rates, and the tables that set them beside observed ones."""

from msltreg.simulation.lives import simulate

__all__ = ["simulate"]
