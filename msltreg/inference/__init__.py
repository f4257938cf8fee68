"""Replicate weights, survey designs, and the rules from draws to intervals."""
