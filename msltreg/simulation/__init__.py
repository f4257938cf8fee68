"""Synthetic life histories from rates, and the tables that set them beside observed ones."""

from msltreg.simulation.tables import paths, years_in_states

__all__ = ["paths", "years_in_states"]
