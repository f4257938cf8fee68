"""Piecewise exponential regression. Start at `family`; `collapsed` and `separable` are its two likelihoods."""
