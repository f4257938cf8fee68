"""Methods from the literature that follow one cohort without a Markov step, a module each. Start at `sullivan`."""
