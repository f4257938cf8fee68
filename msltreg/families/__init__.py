"""The kinds of regression, from time at risk to rates. Start at `base` and `registry`; `poisson` is the simplest."""
