"""The methods section: its `paragraph`, the words for the `regressions`, and the `references` that it cites.

`rewording` puts the package's notes in a paper's words, by the rules for those `on_data` and those `on_models`.
"""
