"""What a fit says about its regressions, as opposed to its life tables. Start at `results`.

`coefficients` pools and tests them, `by_row` predicts the rates of a frame's rows, and `library` hands out the
statsmodels and lifelines objects.
"""
