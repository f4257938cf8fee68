"""The tables that a report has on request: those of `indicators`, and `further` results of the fit."""
