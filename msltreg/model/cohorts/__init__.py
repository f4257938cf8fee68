"""Profiles whose values change with age, which include birth cohorts, and the projections that add cohorts up."""
