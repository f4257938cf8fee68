"""Who is in a model, and what a fit remembers of them. Start at `inclusion`."""
