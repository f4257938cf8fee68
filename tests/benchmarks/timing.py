"""What every benchmark reports, and how it is timed."""

import os
import time
from dataclasses import dataclass
from statistics import median

SCALE = float(os.environ.get("BENCH_SCALE", "1"))


def scaled(number, least):
    """A number of people, draws or seeds, made smaller where a benchmark is only being tried out."""
    return max(round(number * SCALE), least)


def _seconds(seconds):
    return f"{seconds:,.0f} s" if seconds >= 100 else f"{seconds:.3g} s"


@dataclass(frozen=True)
class Result:
    work: str
    peer: str
    peer_seconds: float
    our_seconds: float
    target: float  # how many times faster we must be
    difference: float  # the largest between the peer's answers and ours
    tolerance: float

    def __post_init__(self):
        if not self.difference <= self.tolerance:
            raise SystemExit(f"{self.work}: our answers differ from {self.peer}'s by {self.difference:.2g}")

    def __str__(self):
        ratio = self.peer_seconds / self.our_seconds
        times = f"{_seconds(self.peer_seconds)} | {_seconds(self.our_seconds)} | {ratio:,.1f} | {self.target:g}"
        return f"| {self.work} | {self.peer} | {times}{' (missed)' * (ratio < self.target)} | {self.difference:.0e} |"


HEADER = (
    "| Work | Peer | Peer's time | Ours | Times faster | Target | Largest difference |\n|---|---|--:|--:|--:|--:|--:|"
)


def timed(work, repeats=1):
    """The median time on the clock, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return median(seconds), result
