"""The table of rates that depend on age alone. Start at `process`, which chains the bands that `steps` crosses."""
