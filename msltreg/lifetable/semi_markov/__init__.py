"""The table of rates that also depend on time in the state. Start at `process`; `renewal` crosses one band."""
