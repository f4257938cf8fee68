"""What a fit says about its regressions, as opposed to its life tables. Start at `results`.

`coefficients` pools and tests them, `naming` words them, `nesting` compares two fits, and `by_row` predicts the rates
of a frame's rows.
"""
