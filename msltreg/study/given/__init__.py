"""Studies that start from given rates, probabilities or coefficients, in `[rates]`, and so fit nothing."""
