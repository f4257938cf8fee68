"""The exponential method for large jobs. Start at `process`; `systems` says what `kernel` is to work out."""
