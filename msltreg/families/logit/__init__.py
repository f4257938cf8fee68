"""Regressions in discrete time. Start at `family`; `stepwise` turns coefficients into probabilities or rates."""
