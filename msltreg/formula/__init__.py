"""From a formula's text to a design matrix, without running code. Start at `parsing`, then `coding` and `design`."""
