"""Life tables and their indicators, from a schedule of rates. Nothing here knows a regression.

Start at `table`. An indicator is a kernel in `indicators` over a `Process`, which `markov` or `semi_markov` provides.
"""
