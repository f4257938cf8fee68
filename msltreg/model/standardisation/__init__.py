"""The covariates that profiles leave out: held at means, or averaged over a population. Start at `others`."""
