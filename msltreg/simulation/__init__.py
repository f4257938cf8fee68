"""Synthetic life histories from rates, and the tables that set them beside observed ones.

Start at `lives` for cohorts, or `within` for twins of observed people. Each gives `engine` a plan to walk.
"""

from msltreg.simulation.tables import paths, years_in_states

__all__ = ["paths", "years_in_states"]
