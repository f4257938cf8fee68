"""The survey and the biobank against other software, used with care. None of it is a dependency.

Install glum apart, with `pip install --target FOLDER glum`, and run `PYTHONPATH=FOLDER make bench ONLY=glum_poisson`.
A peer's time leaves out the preparation of its rows and design matrices, and ours includes it.
"""

import warnings

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg.inference.bootstrap import Bootstrap
from tests.benchmarks import jobs
from tests.benchmarks.release import workload
from tests.benchmarks.timing import Result, scaled, timed
from tests.builders import rows
from tests.cohorts import panel, split_rows
from tests.r import run_r

NUMERIC = ["female", "smoker", "bmi", "deprivation", "sbp"]
DRAWS = scaled(128, least=4)

R_MSM = """
library(msm)
allowed <- rbind(c(0, 1, 1, 1), c(1, 0, 1, 1), c(1, 1, 0, 1), 0)
crude <- crudeinits.msm(state ~ age, id, allowed, d) + 0.001 * allowed
seconds <- system.time(
  fit <- msm(state ~ age, id, d, qmatrix = crude, covariates = ~ FORMULA, deathexact = 4,
             control = list(fnscale = nrow(d), maxit = ITERATIONS))
)[["elapsed"]]
at_ours <- matrix(0, 4, 4)
at_ours[cbind(ours$origin, ours$destination)] <- exp(ours$Intercept)
same <- msm(state ~ age, id, d, qmatrix = at_ours, covariates = ~ FORMULA, deathexact = 4, center = FALSE,
            covinits = as.list(ours[all.vars(~ FORMULA)]), fixedpars = TRUE)
list(seconds = seconds, deviance = fit$minus2loglik, at_ours = same$minus2loglik)"""

R_COX = """
library(survival)
x <- model.matrix(~ FORMULA, d)[, -1]
sets <- lapply(seq_len(nrow(moves)), function(m) {
  at <- d$origin == moves$origin[m]
  list(x = x[at, ], y = cbind(d$start, d$stop, d$destination == moves$destination[m])[at, ], person = d$person[at])
})
one <- function(set, w = rep(1, nrow(set$x)), init = NULL) {
  agreg.fit(set$x[w > 0, ], set$y[w > 0, ], NULL, NULL, init, coxph.control(), w[w > 0], "efron", NULL,
            resid = FALSE)$coefficients
}
fitting <- system.time(b <- sapply(sets, one))[["elapsed"]]
refitting <- system.time(
  for (w in weights) for (m in seq_along(sets)) one(sets[[m]], w[sets[[m]]$person], b[, m])
)[["elapsed"]]
list(fit = fitting, replicate = refitting / length(weights), effects = t(b[c(NUMERIC), ]))"""


def msm_survey(folder):
    """msm holds covariates between visits, so both sides hold age.

    So few people leave some rate without a finite estimate, where we add a weak penalty and msm stops on the way. The
    answers compared are therefore the two likelihoods at our estimates.
    """
    n, states = scaled(300, least=300), {"able": 1, "mild": 2, "severe": 3, "dead": 4}
    visits = workload("survey", n)
    visits = visits.assign(held=(visits["age"] - 70) / 10, bmi=(visits["bmi"] - 27) / 4)
    visits = pd.get_dummies(visits, columns=["schooling", "region"], drop_first=True, dtype=float)
    formula = "held + female + schooling_low + schooling_mid + region_b + region_c + smoker + bmi + wealth"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MsltWarning)
        seconds, fit = timed(lambda: ms.MultistateModel(panel(visits), ms.Markov(formula)).fit(), repeats=3)
    ours = fit.coefficients()
    ours = ours.assign(origin=ours["origin"].map(states), destination=ours["destination"].map(states))
    ours = ours.pivot(index=["origin", "destination"], columns="term", values="estimate").reset_index()
    code = R_MSM.replace("FORMULA", formula).replace("ITERATIONS", str(scaled(1000, least=2)))
    r = run_r(code, folder, d=visits.assign(state=visits["state"].map(states)), ours=ours)
    difference = abs(-2 * fit.loglik - r["at_ours"])
    yield Result(
        f"Survey of {n:,}, all covariates, age held: one fit", "R `msm`", r["seconds"], seconds, 1, difference, 1e-4
    )
    yield f"Survey of {n:,}: our deviance is {-2 * fit.loglik:.2f}, and that of msm {r['deviance']:.2f}"


def biobank_side(family, n):
    """Our seconds for a fit and for a replicate, the fit, its spells, and two replicates' weights."""
    histories = jobs.biobank_histories(workload("biobank", n))
    fitting, fit = timed(lambda: ms.MultistateModel(histories, family).fit(engine="arrays"), repeats=3)
    fit.bootstrap(2, seed=1)
    refitting, _ = timed(lambda: fit.bootstrap(DRAWS, seed=1))
    spells = histories.to_frame().astype({"origin": object, "destination": object})
    spells = spells.assign(person=spells["id"].rank(method="dense").astype(int))
    weights = Bootstrap(fit._imputations[0].solution.prepared.sampling, 1).weights(range(2))
    return {"fit": fitting, "replicate": refitting / DRAWS}, fit, spells, weights


def biobank_rows(work, peer, theirs, ours, fit):
    found = fit.coefficients().set_index(["origin", "destination", "term"])["estimate"]
    effects = [[found[(*transition, term)] for term in NUMERIC] for transition in fit.transitions]
    difference = np.abs(np.subtract(effects, theirs["effects"])).max()
    yield Result(f"{work}: one fit", peer, theirs["fit"], ours["fit"], 1, difference, 1e-4)
    warm = f"{peer}, started at the estimate"
    yield Result("The same: a replicate", warm, theirs["replicate"], ours["replicate"], 1, difference, 1e-4)


def glum_poisson(_):
    glum, n = pytest.importorskip("glum"), scaled(200_000, least=10_000)
    ours, fit, spells, weights = biobank_side(f"age + {jobs.BIOBANK}", n)
    split, theirs = split_rows(spells), {"fit": 0, "replicate": 0, "effects": []}

    def seconds_and_fit(columns, rates, years, start=None):
        model = glum.GeneralizedLinearRegressor(family="poisson", alpha=0, gradient_tol=1e-8, start_params=start)
        return timed(lambda: model.fit(columns, rates, sample_weight=years))

    for origin, destination in fit.transitions:
        own = rows(split, origin=origin)
        columns = pd.get_dummies(own[[*NUMERIC, "age", "lifestyle", "schooling"]], drop_first=True).to_numpy(float)
        years = own["exposure"].to_numpy()
        rates = (own["destination"] == destination).to_numpy() / years
        seconds, model = seconds_and_fit(columns, rates, years)
        theirs["fit"] += seconds
        theirs["effects"].append(model.coef_[: len(NUMERIC)])
        drawn = weights[own["person"] - 1, 0]
        start = np.append(model.intercept_, model.coef_)
        theirs["replicate"] += seconds_and_fit(*(x[drawn > 0] for x in (columns, rates, years * drawn)), start)[0]
    yield from biobank_rows(f"Biobank of {n:,}, Poisson", f"glum on {len(split):,} split rows", theirs, ours, fit)


def agreg_cox(folder):
    """Our times include the baselines, which R's do not."""
    n = scaled(200_000, least=10_000)
    ours, fit, spells, weights = biobank_side(ms.Cox(jobs.BIOBANK), n)
    code = R_COX.replace("FORMULA", jobs.BIOBANK).replace("NUMERIC", ", ".join(map(repr, NUMERIC)))
    moves = pd.DataFrame(list(fit.transitions), columns=["origin", "destination"])
    theirs = run_r(code, folder, d=spells, moves=moves, weights=pd.DataFrame(weights))
    yield from biobank_rows(f"Biobank of {n:,}, Cox", "R `agreg.fit`", theirs, ours, fit)
