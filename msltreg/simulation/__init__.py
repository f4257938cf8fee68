"""Synthetic life histories from rates."""
