"""What a study adds for a paper: `labels`, `sensitivity` analyses, and a `record` by which to repeat the run."""
