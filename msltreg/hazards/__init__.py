"""Formulas and the regression families: data and weights to parameters to rates."""
