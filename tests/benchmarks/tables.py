"""Life tables on a large stack of rates, simulated lives, and the time to import."""

import subprocess
import sys
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.linalg import expm

import msltreg as ms
from msltreg._core.states import StateSpace
from msltreg.inference.intervals import BootstrapPercentile
from msltreg.lifetable.schedule import RateSchedule
from tests.benchmarks.timing import Result, timed
from tests.builders import given_rates, rows
from tests.cohorts import STATES, TRUTH
from tests.r import run_r

R_SIMULATION = """
library(msm); set.seed(1)
rates <- rbind(c(0, d$level[1:2]), c(d$level[3], 0, d$level[4]), 0)
ages <- matrix(50:109 + 0.5 - 70)
live <- function(i) max(sim.msm(rates, 60, covs = ages, beta = matrix(d$slope, 1), obstimes = 0:59)$times)
seconds <- system.time(lives <- sapply(1:5000, live))[["elapsed"]]
list(seconds = seconds / 5000, mean = mean(lives), se = sd(lives) / sqrt(5000))"""


def stack(_):
    """Our time is for whole tables: the step, its integral and the expectancies. scipy's is for the step alone."""
    for size in (3, 6):
        living, ages = tuple(range(size - 1)), np.arange(50.0, 111)
        space = StateSpace(living, (size - 1,), (*permutations(living, 2), *((state, size - 1) for state in living)))
        noise = np.random.default_rng(size).lognormal(0, 0.3, (len(space.transitions), 1, 1000, 16))
        values = noise * 0.02 * np.exp(0.06 * (ages - 70))[:, None, None]
        schedule = RateSchedule(
            space,
            ms.grid(x=range(16)),
            ages,
            ages,
            lambda draws, v=values: v[:, :, draws],
            BootstrapPercentile("", 999),
        )
        seconds, _ = timed(lambda s=schedule: ms.Rates(s).life_table().expectancy(50), repeats=5)
        generators = np.zeros((60, 1000, 16, size, size))
        generators[..., space.origins, space.destinations] = np.moveaxis(values[:, :60], 0, -1)
        generators -= np.eye(size) * generators.sum(axis=-1, keepdims=True)
        peer, steps = timed(lambda g=generators: expm(g))
        ours = rows(ms.Rates(schedule).life_table().draws().occupancy(109, at=110), initial=0)["value"].to_numpy()
        difference = np.abs(ours.reshape(16, size, 1000) - steps[59, :, :, 0].transpose(1, 2, 0)).max()
        yield Result(
            f"1,000 draws × 16 profiles × 60 ages, {size} states",
            "`scipy.linalg.expm`",
            peer,
            seconds,
            5,
            difference,
            1e-12,
        )


def simulation(folder):
    truth = pd.DataFrame([own[:2] for own in TRUTH.values()], columns=["level", "slope"])
    rates = given_rates(
        {pair: lambda age, _, a=a, b=b: a * np.exp(b * (age - 70)) for pair, (a, b, _) in TRUTH.items()}, range(50, 111)
    )
    seconds, lives = timed(lambda: ms.simulate(rates, 1_000_000, radix=STATES[0], exit=110, seed=1), repeats=3)
    r = run_r(R_SIMULATION, folder, d=truth)
    difference = abs(lives.summary().person_years / 1e6 - r["mean"])  # within R's own Monte Carlo error
    yield Result(
        "One million simulated lives",
        "R `sim.msm` (5,000 timed)",
        1e6 * r["seconds"],
        seconds,
        100,
        difference,
        3 * r["se"],
    )


def importing(_):
    ours, pandas = (
        timed(lambda m=module: subprocess.run([sys.executable, "-c", f"import {m}"], check=True), 9)[0]
        for module in ("msltreg", "pandas")
    )
    yield f"`import msltreg` takes {ours:.2f} s, {ours / pandas:.2f} times as long as `import pandas` (target: under 2)"
