"""The study file and the command line."""
