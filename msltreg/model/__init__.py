"""The model and its fit, which join records, regressions, replicates and tables."""
