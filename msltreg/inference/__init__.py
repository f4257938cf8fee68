"""From draws to intervals, and the weights that make the draws. Start at `intervals`, then `bootstrap`."""
