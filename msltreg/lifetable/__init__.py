"""Rates, the one-band steps, indicators and contrasts. Nothing here knows a regression."""
