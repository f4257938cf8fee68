"""1,000 replicates and four tables on the NAFLD cohort. R refits our first replicates, and its time is scaled up."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

import msltreg as ms
from msltreg import examples
from msltreg.inference.bootstrap import Bootstrap
from tests.benchmarks.timing import Result, timed
from tests.builders import rows
from tests.cohorts import nafld_histories, split_rows
from tests.r import run_r

REPLICATES = 1000

# `refit(w)` gives each transition's rates as a function of a profile; this times it, with the four tables.
R_TABLES = """
moves <- list(c("healthy", "cvd"), c("healthy", "dead"), c("cvd", "dead"))
healthy_years <- function(rates, open) {
  alive <- c(1, 0); years <- 0
  for (a in seq_len(nrow(rates))) {
    q <- matrix(c(-rates[a, 1] - rates[a, 2], 0, rates[a, 1], -rates[a, 3]), 2)
    if (open && a == nrow(rates)) return((years + alive %*% solve(-q))[1])
    step <- expm::expm(rbind(cbind(q, diag(2)), 0, 0))
    years <- years + alive %*% step[1:2, 3:4]; alive <- alive %*% step[1:2, 1:2]
  }
  years[1]
}
run <- function(refit, open = TRUE) {
  one <- function(w) {
    rates <- refit(w)
    mapply(function(male, nafld) healthy_years(rates(male, nafld), open), c(0, 0, 1, 1), c(0, 1, 0, 1))
  }
  one(weights[[1]])
  seconds <- system.time(years <- sapply(weights, one))[["elapsed"]]
  list(seconds = seconds / length(weights), years = t(years))
}
at_risk <- lapply(moves, function(move) transform(d[d$origin == move[1], ], event = 1 * (destination %in% move[2])))
"""
R_GLM = """
run(function(w) {
  b <- sapply(at_risk, function(rows) {
    rows$w <- w[rows$person]
    coef(glm(event ~ age + male + nafld EXTRA, poisson, rows[rows$w > 0, ], w, offset = log(exposure)))
  })
  function(male, nafld) exp(cbind(1, 50:110 + 0.5, male, nafld, 30)[, seq_len(nrow(b))] %*% b)
})"""
R_CELLS = """
prepared <- lapply(at_risk, function(rows) {
  cell <- as.integer(factor(paste(rows$age, rows$male, rows$nafld)))
  first <- match(seq_len(max(cell)), cell)
  list(cell = cell, person = rows$person, y = cbind(rows$event, rows$exposure),
       x = cbind(1, rows$age, rows$male, rows$nafld)[first, ])
})
run(function(w) {
  b <- sapply(prepared, function(p) {
    totals <- rowsum(p$y * w[p$person], p$cell); used <- totals[, 2] > 0
    glm.fit(p$x[used, ], totals[used, 1], offset = log(totals[used, 2]), family = poisson())$coefficients
  })
  function(male, nafld) exp(cbind(1, 50:110 + 0.5, male, nafld) %*% b)
})"""
R_COX = """
library(survival)
run(function(w) {
  fits <- lapply(at_risk, function(rows) {
    rows$w <- w[rows$person]; rows <- rows[rows$w > 0, ]
    fit <- coxph(Surv(start, stop, event) ~ male + nafld, rows, weights = w, model = TRUE)
    curve <- survfit(fit, data.frame(male = 0, nafld = 0), ctype = 1, se.fit = FALSE)
    list(b = coef(fit), rise = diff(c(0, curve$cumhaz)[findInterval(50:90 + 1e-8, curve$time) + 1]))
  })
  function(male, nafld) sapply(fits, function(fit) fit$rise * exp(sum(fit$b * c(male, nafld))))
}, open = FALSE)"""


def our_job(cohort, hazards, ages=range(50, 111), closure="open", **fixed):
    """Everything after reading the file: checks, fit, replicates and tables."""

    def job():
        histories = nafld_histories(cohort)
        fit = ms.MultistateModel(histories, hazards).fit().bootstrap(REPLICATES, seed=1)
        table = fit.life_table(ms.grid(sex=["F", "M"], nafld=[0, 1], **fixed), ages=ages, closure=closure)
        table.expectancy(50)
        return histories, fit, table

    job()  # loads the libraries
    return timed(job, repeats=5)


def spells_of(histories):
    spells = histories.to_frame().astype({"origin": object, "destination": object})
    spells = spells.assign(person=spells["id"].rank(method="dense").astype(int), male=1 * (spells["sex"] == "M"))
    return spells[["person", "start", "stop", "origin", "destination", "male", "nafld", "bmi"]]


def against_r(work, peer, code, target, ours, folder, n, split=True):
    seconds, (histories, fit, table) = ours
    weights = Bootstrap(fit._imputations[0].solution.prepared.sampling, 1).weights(range(n))
    spells = spells_of(histories)
    r = run_r(R_TABLES + code, folder, d=split_rows(spells) if split else spells, weights=pd.DataFrame(weights))
    draws = rows(table.draws().expectancy(50), initial="healthy", state="healthy")["value"].to_numpy().reshape(4, -1)
    difference = np.abs(draws.T[1 : n + 1] - r["years"]).max()
    return Result(work, f"{peer} ({n} timed)", r["seconds"] * REPLICATES, seconds, target, difference, 1e-5)


def statsmodels(_):
    seconds, (histories, fit, _) = our_job(examples.nafld(), "age + sex + nafld")
    split = split_rows(spells_of(histories)).assign(one=1.0)
    sets = [(rows(split, origin=origin), destination) for origin, destination in fit.transitions]
    sets = [
        (1.0 * (own["destination"] == to), own[["one", "male", "age", "nafld"]], own["exposure"]) for own, to in sets
    ]
    peer, fits = timed(lambda: [sm.GLM(y, x, sm.families.Poisson(), exposure=years).fit() for y, x, years in sets], 3)
    difference = np.abs(np.concatenate([own.params for own in fits]) - fit.coefficients()["estimate"]).max()
    yield Result(
        "NAFLD, `age + sex + nafld`",
        f"ten statsmodels fits on {len(split):,} split rows",
        10 * peer,
        seconds,
        1,
        difference,
        1e-6,
    )


def poisson(folder):
    cohort = examples.nafld()
    ours = our_job(cohort, "age + sex + nafld")
    yield against_r(
        "NAFLD, `age + sex + nafld`", "R `glm` and `expm`", R_GLM.replace("EXTRA", ""), 500, ours, folder, 5
    )
    yield against_r("The same", "R `rowsum` and `glm.fit`", R_CELLS, 20, ours, folder, 30)
    ours = our_job(cohort.dropna(subset="bmi"), "age + sex + nafld + bmi", bmi=30)
    yield against_r("With `bmi` added", "R `glm` and `expm`", R_GLM.replace("EXTRA", "+ bmi"), 150, ours, folder, 5)


def cox(folder):
    ours = our_job(examples.nafld(), ms.Cox("sex + nafld"), range(50, 91), "truncate")
    yield against_r("NAFLD, Cox with baselines", "R `coxph` and `survfit`", R_COX, 15, ours, folder, 10, split=False)
