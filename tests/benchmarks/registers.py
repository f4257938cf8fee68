"""Ten million diagnoses of 500,000 people become histories, against sorting and grouping the same rows in pandas."""

import numpy as np
import pandas as pd

import msltreg as ms
from tests.benchmarks.timing import Result, timed

ONSETS = {"cvd": ["I2*", "I63*"], "diabetes": ["E11*"], "cancer": ["C*"]}
CODES = np.array([f"{letter}{number:03}" for letter in "ACEFGIJKMN" for number in range(1000)], dtype=object)


def register(n):
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"id": rng.permutation(n) * 7, "age0": rng.uniform(40, 70, n)})
    people = people.assign(exit=rng.integers(1, 6000, n), died=rng.random(n) < 0.2)
    who = rng.integers(0, n, 20 * n)
    days = np.floor(rng.uniform(-1000, people["exit"].to_numpy()[who]))
    return people, pd.DataFrame({"id": people["id"].to_numpy()[who], "day": days, "code": rng.choice(CODES, 20 * n)})


def ours(people, events):
    follow_up = {"exit": "exit", "died": "died", "baseline_age": "age0", "unit": "days", "combine": "combinations"}
    return ms.Histories.from_events(people, events, id="id", time="day", code="code", onsets=ONSETS, **follow_up)


def sort_and_group(events):
    return events.sort_values(["id", "day"]).groupby("id").first()


def diagnoses(folder, n=500_000):
    tenth = register(n // 10)
    small, _ = timed(lambda: ours(*tenth), repeats=3)
    people, events = register(n)
    seconds, histories = timed(lambda: ours(people, events), repeats=3)
    peer, _ = timed(lambda: sort_and_group(events), repeats=3)
    onset = events[events["code"].isin(CODES[np.char.startswith(CODES.astype(str), "C")])].groupby("id")["day"].min()
    expected = (people["exit"] - people["id"].map(onset).clip(lower=0)).sum() / 365.25
    found = sum(years for state, years in histories.summary().years.items() if "cancer" in state)
    work = f"{len(events):,} diagnoses become histories"
    yield Result(work, "pandas sort and group", peer, seconds, 1 / 3, abs(found / expected - 1), 1e-9)
    yield f"Ten times as many diagnoses took {seconds / small:.1f} times as long."
