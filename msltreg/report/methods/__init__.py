"""The methods section: its `paragraph`, the words for the `regressions`, and the `references` that it cites."""
