"""Samples that are not simple random ones."""

import numpy as np
import pandas as pd

import msltreg as ms
from tests.cohorts import panel
from tests.studies.population import BASELINE_YEAR, CHRONIC, RELAPSING, Sample, recruit
from tests.studies.study import (
    AGES,
    NON_SMOKER,
    WAVES,
    fitted,
    from_onsets,
    non_smoker_years,
    population_years,
    study,
    years_if_healthy,
)
from tests.studies.truth import cohort


def sampled(sample, chances, rng):
    """Those who are drawn with these chances, and their weights."""
    sample = Sample(sample.people.assign(weight=1 / chances), sample.stays)
    return sample.subset(rng.random(len(sample)) < chances)


def mostly_ill(rng, n):
    sample = recruit(CHRONIC, n, rng)
    return sampled(sample, np.where(sample.ill_at_entry, 1, 0.15), rng)


@study(15_000, mended=True)
def ill_oversampled_default_radix(rng, n):
    """Most of the sample is ill, but most of the nation is not, so the table's own cohort sets out healthy."""
    fit = fitted(from_onsets(mostly_ill(rng, n).onsets(10)), weights="weight")
    table = fit.life_table(NON_SMOKER, ages=AGES, closure="truncate")
    return population_years(table, cohort(CHRONIC, 65, smoker=0), *AGES)


@study(15_000)
def ill_oversampled_prevalence(rng, n):
    """The same sample, with a weighted model of prevalence."""
    data = from_onsets(mostly_ill(rng, n).onsets(10))
    fit = fitted(data, weights="weight", prevalence="spline(age, df=3) + smoker")
    table = fit.life_table(NON_SMOKER, ages=AGES, closure="truncate")
    return population_years(table, cohort(CHRONIC, smoker=0), *AGES)


def case_cohort(rng, n):
    sample = recruit(CHRONIC, n, rng)
    frame = sample.onsets(6)
    return from_onsets(sampled(sample, np.where(frame["onset"] > frame["entry"], 1, 0.25), rng).onsets(6))


@study(15_000)
def case_cohort_poisson(rng, n):
    """Smoking is measured for every new case, and for a quarter of the others."""
    return non_smoker_years(fitted(case_cohort(rng, n), weights="weight"))


@study(15_000)
def case_cohort_cox(rng, n):
    """The same, under Cox's model."""
    return non_smoker_years(fitted(case_cohort(rng, n), ms.Cox("smoker"), weights="weight"))


@study(5000)
def survey_with_psus(rng, n):
    """A panel in 20 strata of 3 PSUs. People in a PSU are alike in smoking, and the old are oversampled."""
    sample = recruit(RELAPSING, n, rng)
    sample = sampled(sample, np.where(sample.entry > 75, 1, 0.5), rng)
    visits = sample.visits(WAVES)
    psu = pd.qcut(sample.people["smoker"] + rng.normal(size=len(sample)), 60, labels=False).to_numpy()
    psu = rng.permutation(60)[psu][visits["id"]]
    data = panel(visits.assign(psu=psu, stratum=psu // 3))
    return non_smoker_years(fitted(data, weights="weight", survey=ms.Survey("stratum", "psu")), RELAPSING)


@study(6000)
def refreshment_cohort(rng, n):
    """Two people in five join at the fourth wave, so their first three are blank."""
    sample = recruit(RELAPSING, n, rng)
    joins = np.where(rng.random(n) < 0.4, 6, 0)
    states = sample.state_at(np.maximum(WAVES - joins[:, None], 0))
    states[(states == "dead") | (joins[:, None] > WAVES)] = None
    born = sample.born + joins
    death = np.where(born + sample.death < BASELINE_YEAR + 10, born + sample.death, np.nan)
    columns = {f"s{years}": state for years, state in zip(WAVES, states.T, strict=True)}
    frame = sample.people.assign(born=born, death=death, **columns)
    times = (BASELINE_YEAR + WAVES).tolist()
    data = ms.Panel.from_wide(frame, id="id", times=times, states=list(columns), death="death", birth="born")
    return non_smoker_years(fitted(data), RELAPSING)


@study(8000, message="(?i)extrapolat|not observed")
def young_cohort_extrapolated(rng, n, heeded):
    """Nobody is seen past 70, and the table runs to 110. The remedy is a table that ends where the data do."""
    fit = fitted(from_onsets(recruit(CHRONIC, n, rng, ages=(45, 60)).onsets(10)))
    if heeded:
        return non_smoker_years(fit, ages=(50, 68))
    return years_if_healthy(fit.life_table(NON_SMOKER, ages=range(50, 111)), cohort(CHRONIC, 50, smoker=0), 50)


@study(8000, message="(?i)extrapolat|not observed")
def old_cohort_extrapolated_back(rng, n, heeded):
    """Nobody is seen before 75, and the table starts at 65. The remedy is to start it later."""
    fit = fitted(from_onsets(recruit(CHRONIC, n, rng, ages=(75, 85)).onsets(10)))
    return non_smoker_years(fit, ages=(76, 90) if heeded else AGES)
