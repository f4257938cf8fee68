"""Designs for a cohort expectancy, and for a population-based expectancy that starts from observed prevalence."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

import msltreg as ms
from tests.cohorts import TRUTH, histories, lives, people
from tests.studies.study import Finding
from tests.trends import FORMULA, trend_histories, trend_spells, true_cohort_years

AGES = (65, 90)
REPLICATES = 39  # the fewest that give 95% percentile limits
PEOPLE = 1000
BIRTH = 1935


@cache
def cohort_truth():
    return true_cohort_years(BIRTH, *AGES)


def cohort(seed):
    """The data cover 1995 to 2015, and the cohort's table 2000 to 2024."""
    data = trend_histories(trend_spells(PEOPLE, seed))
    fit = ms.MultistateModel(data, FORMULA, transitions=list(TRUTH)).fit(engine="arrays")
    return _findings(fit, seed, {"period": ms.born_in(BIRTH), "smoker": 0}, "healthy", cohort_truth())


@cache
def prevalence_by_age():
    """Among the survivors of non-smokers who were all healthy at 20, as a function of age. By 55 it rises smoothly."""

    def change(age, ill):
        onset, death, recovery, ill_death = (level * np.exp(slope * (age - 70)) for level, slope, _ in TRUTH.values())
        return (1 - ill) * onset - ill * recovery - ill * (1 - ill) * (ill_death - death)

    return solve_ivp(change, (20, 90), [0.0], dense_output=True, rtol=1e-9, atol=1e-11).sol


@cache
def population_truth():
    (ill,) = prevalence_by_age()(AGES[0])
    return true_cohort_years(BIRTH, *AGES, mix=(1 - ill, ill), trends=dict.fromkeys(TRUTH, 0))


def observed_prevalence(seed):
    """A sample of a stationary population, whose prevalence at each age is the same throughout follow-up."""
    rng = np.random.default_rng(seed)
    frame = people(PEOPLE, rng, ages=(55, 88)).assign(smoker=0)
    data = histories(lives(frame, rng, years=8, ill_at_entry=prevalence_by_age()(frame["entry"].to_numpy())[0]))
    prevalence = ms.Prevalence("age + I(age ** 2)", at="visits")
    fit = ms.MultistateModel(data, "age", transitions=list(TRUTH), prevalence=prevalence).fit(engine="arrays")
    return _findings(fit, seed, None, "all", population_truth())


def _findings(fit, seed, profile, initial, truth):
    found = {}
    for interval, drawn in {"bootstrap": fit.bootstrap(REPLICATES, seed=seed, n_jobs=1), "delta": fit.delta()}.items():
        years = drawn.life_table(profile, ages=AGES, closure="truncate").for_initial(initial).expectancy(AGES[0])
        found[interval] = [
            Finding.of(f"{state} years", true, years, state=state)
            for state, true in zip(("healthy", "ill"), truth, strict=True)
        ]
    return found


POPULATIONS = {design.__name__: design for design in (cohort, observed_prevalence)}
