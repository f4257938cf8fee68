"""Figures for a paper. Each function draws on `ax`, or on a new pyplot figure, and returns the axes.

A state has one colour in every plot, from Okabe and Ito's palette for colour-blind readers. Absorbing states are grey
and totals black. Matplotlib's global settings are followed and never changed.
"""

from msltreg.plot.checks import observed_prevalence, observed_rates
from msltreg.plot.decomposition import decomposition
from msltreg.plot.diagram import state_diagram
from msltreg.plot.forest import contrasts, hazard_ratios
from msltreg.plot.lexis import lexis
from msltreg.plot.tables import expectancy_bars, expectancy_by_age, occupancy, projection

__all__ = [
    "contrasts",
    "decomposition",
    "expectancy_bars",
    "expectancy_by_age",
    "hazard_ratios",
    "lexis",
    "observed_prevalence",
    "observed_rates",
    "occupancy",
    "projection",
    "state_diagram",
]
