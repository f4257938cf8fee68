"""A user's columns read as ids, ages, states and covariates. Start at `reader`; `clock` turns times into ages."""
