"""A panel of 10,000 people and 7 irregular waves, with recovery, exact deaths and age advancing between visits."""

import numpy as np
import pandas as pd

import msltreg as ms
from tests.benchmarks.timing import Result, timed
from tests.cohorts import panel, spell_frame, visit_frame
from tests.r import run_r

R_MSM = """
library(msm)
crude <- rbind(c(0, 0.05, 0.02), c(0.1, 0, 0.1), 0)
seconds <- system.time(
  fit <- msm(state ~ time, id, d, qmatrix = crude, covariates = ~ age + smoker + male, deathexact = 3, censor = 99,
             censor.states = 1:2, control = list(fnscale = nrow(d) / 4, maxit = 1000))
)[["elapsed"]]
list(seconds = seconds, deviance = fit$minus2loglik)"""


def for_msm(visits):
    """msm holds covariates between rows, so age advances through a row of unknown living state at each birthday."""
    spans = visits.groupby("id").agg(
        first=("age", "min"), last=("age", "max"), smoker=("smoker", "first"), sex=("sex", "first")
    )
    birthdays = (
        spans.assign(age=list(map(np.arange, np.floor(spans["first"]) + 1, spans["last"]))).explode("age").dropna()
    )
    seen = visits.assign(state=visits["state"].map({"healthy": 1, "ill": 2, "dead": 3}))
    both = pd.concat([seen, birthdays.reset_index().assign(state=99).astype({"age": float})]).sort_values(["id", "age"])
    both = both.assign(time=both["age"], age=(np.floor(both["age"]) + 0.5 - 75) / 10, male=1 * (both["sex"] == "M"))
    return both[["id", "time", "state", "age", "smoker", "male"]]


def markov(folder):
    visits = visit_frame(spell_frame(10_000, 1), 1)
    seconds, fit = timed(lambda: ms.MultistateModel(panel(visits), "age + smoker + sex").fit(), repeats=3)
    r = run_r(R_MSM, folder, d=for_msm(visits))
    difference = abs(r["deviance"] + 2 * fit.loglik)
    yield Result("Panel of 10,000: one fit", "R `msm`", r["seconds"], seconds, 20, difference, 0.01)
    resampling, _ = timed(lambda: fit.bootstrap(1000, seed=1))
    yield Result("The same: 1,000 replicates", "three `msm` fits", 3 * r["seconds"], resampling, 1, difference, 0.01)
