"""The table of rates that also depend on time in the state.

Start at `process`. It sends people and values on a `passage` through the steps of an `entry_grid`, which `refinement`
checks. The passage is compiled: `sojourns` follows each stay through a step, `renewal` solves for the stays that begin
in it, and `kernel` chains the steps. Those three load numba, so they are imported only when a table is worked out.
"""
