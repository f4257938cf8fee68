"""The kinds of regression, each from time at risk to rates. Start at `base`; `poisson` is the simplest example."""
