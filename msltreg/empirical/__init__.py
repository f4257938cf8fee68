"""Estimators that need no regression."""
