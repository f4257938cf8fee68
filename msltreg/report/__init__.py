"""Plots, and reports as HTML, Excel, Markdown and LaTeX."""
