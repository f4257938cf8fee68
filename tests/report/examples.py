"""Small simulated studies, each made once."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import msltreg as ms
from tests.builders import value

ROOT = Path(__file__).parents[2]
AGES = range(60, 91, 5)
SMOKERS = ms.grid(smoker=[0, 1])
AWKWARD = ["=1+1", "<b>", "$5", "_x", "a|b", "50%", "$5 to $6", r"\input{x} & #^~", "[a](b) *c*", "#N/A!"]


def lives(n=600, seed=1):
    """Illness and death from age 60 to 90. Smokers fall ill twice as fast."""
    rng = np.random.default_rng(seed)
    smoker = rng.integers(2, size=n)
    onset = 58 + rng.exponential(30 / (1 + smoker))
    death = np.minimum(60 + rng.exponential(30, n), np.maximum(onset, 60) + rng.exponential(10, n))
    frame = pd.DataFrame({"entry": 60, "exit": np.minimum(death, 90), "died": death < 90, "onset": onset})
    return frame.assign(smoker=smoker, sex=rng.choice(["F", "M"], n), weight=rng.uniform(1, 3, n))


def histories(frame=None, ill="ill"):
    frame = lives() if frame is None else frame
    return ms.Histories.from_onsets(frame, entry="entry", exit="exit", died="died", onsets={ill: "onset"})


def wandering(states, absorbing=(), n=200, seed=1):
    """Lives that jump at random among all the states, from age 60."""
    rng, every = np.random.default_rng(seed), [*states, *absorbing]
    visited = np.zeros((n, 7), dtype=int)
    for step in range(1, 7):
        visited[:, step] = (visited[:, step - 1] + rng.integers(1, len(every), n)) % len(every)
    ages = 60 + np.cumsum(np.column_stack([np.zeros(n), rng.uniform(0.5, 10, (n, 6))]), axis=1)
    alive = np.cumsum(visited[:, :-1] >= len(states), axis=1) == 0
    names, person = np.array(every, dtype=object), np.nonzero(alive)[0]
    frame = pd.DataFrame({"id": person, "start": ages[:, :-1][alive], "stop": ages[:, 1:][alive], "x": person % 2})
    frame = frame.assign(origin=names[visited[:, :-1][alive]], destination=names[visited[:, 1:][alive]])
    return ms.Histories.from_spells(
        frame, id="id", start="start", stop="stop", origin="origin", destination="destination"
    )


@cache
def deadly_at_first():
    """Half of those who fall ill die within months."""
    frame, rng = lives(1500), np.random.default_rng(2)
    early = frame["onset"] + rng.exponential(0.3, len(frame))
    dies = (frame["onset"] > 60) & (early < frame["exit"]) & (rng.random(len(frame)) < 0.5)
    return frame.assign(exit=frame["exit"].mask(dies, early), died=frame["died"] | dies)


def text_of(report, tmp_path):
    report.save(tmp_path / "report.md")
    return (tmp_path / "report.md").read_text(encoding="utf-8").replace("\\", "")


def shown(frame, digits, scale=1, **where):
    estimate, lower, upper = (scale * value(frame, name, **where) for name in ("estimate", "lower", "upper"))
    return f"{estimate:z.{digits}f} ({round(lower, 9) + 0:.{digits}f} to {round(upper, 9) + 0:.{digits}f})"


@cache
def smoking():
    """A bootstrapped fit and its table."""
    fit = ms.MultistateModel(histories(), "age + smoker").fit(engine="arrays").bootstrap(50, seed=7, n_jobs=1)
    return fit, fit.life_table(ms.grid(smoker=[0, 1]), ages=AGES)


@cache
def awkward():
    """A fit and its table whose levels, and one of whose states, mean something in some format."""
    frame = lives(1500).assign(group=np.resize(AWKWARD, 1500))
    fit = ms.MultistateModel(histories(frame, "_$ill$ <i>"), "group").fit(engine="arrays").delta()
    return fit, fit.life_table(ms.grid(group=AWKWARD), ages=[60])
