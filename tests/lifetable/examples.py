"""Yearly rates of moving between the community, hospital and a nursing home."""

C, H, N, D = STATES = "community", "hospital", "nursing home", "dead"
WEEK = 7 / 365.25
CARE = {
    (C, H): 0.25, (C, N): 0.02, (C, D): 0.02,
    (H, C): 0.80 / WEEK, (H, N): 0.15 / WEEK, (H, D): 0.05 / WEEK,
    (N, C): 0.20, (N, H): 0.40, (N, D): 0.20,
}  # fmt: skip
