"""Maximising likelihoods, and their covariance, for any family. Start at `regression`, then `optimum`."""
