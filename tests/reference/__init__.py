"""Figures from R, the scripts that remake them, and the data and checks that compare our results with them."""
