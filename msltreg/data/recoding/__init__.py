"""Expressions on a user's columns: new columns, eligibility and states from rules.

`grammar` is the language, which formulas share, and `evaluation` gives its values. Start at `recipe`.
"""
