"""Tables that stand for a population: prevalence, standardisation and calibration."""

import numpy as np

import msltreg as ms
from tests.cohorts import panel
from tests.studies.population import ACUTE, CHRONIC, METABOLIC, RELAPSING, recruit, volunteers
from tests.studies.study import (
    ACUTE_POISSON,
    AGES,
    NON_SMOKER,
    WAVES,
    WHOLE_LIFE,
    Finding,
    fitted,
    from_counts,
    from_onsets,
    population_years,
    study,
    with_ill_death,
    years_if_healthy,
)
from tests.studies.truth import cohort, national_table

PREVALENCE = "spline(age, df=3) + smoker"


def calibrated(fit, district=CHRONIC, **options):
    table = fit.rates(NON_SMOKER, ages=WHOLE_LIFE).calibrate(national_table(district), **options).life_table()
    return years_if_healthy(table, cohort(district, 65, smoker=0), 65)


def calibrated_years(sample, prevalence=None, **options):
    return calibrated(fitted(from_onsets(sample.onsets(12)), prevalence=prevalence), **options)


@study(10_000, mended=True)
def random_sample_calibrated(rng, n):
    """A random sample already has its nation's mortality, so calibrating it changes nothing."""
    return calibrated_years(recruit(CHRONIC, n, rng))


@study(10_000, mended=True)
def random_sample_calibrated_with_prevalence(rng, n):
    """The same, with a model of prevalence."""
    return calibrated_years(recruit(CHRONIC, n, rng), PREVALENCE)


@study(10_000, mended=True)
def random_sample_calibrated_at_each_age(rng, n):
    """The same, with each age scaled against the people observed at that age."""
    return calibrated_years(recruit(CHRONIC, n, rng), reference="each_age")


@study(10_000, mended=True)
def healthy_volunteers_calibrated(rng, n):
    """Volunteers die at 60% of the national rates, and calibration restores those."""
    return calibrated_years(volunteers(n, rng, mortality=0.6))


@study(10_000, mended=True)
def cohort_from_40_calibrated(rng, n):
    """Everyone entered healthy at 40. By the table's first age many are ill, and fewer smoke."""
    return calibrated(fitted(from_onsets(recruit(CHRONIC, n, rng, ages=(40, 40)).onsets(60))))


@study(6000, mended=True)
def panel_calibrated(rng, n):
    """A random sample that is seen only at waves."""
    return calibrated(fitted(panel(recruit(RELAPSING, n, rng).visits(WAVES))), RELAPSING)


@study(20_000, mended=True)
def oversampled_smokers_calibrated(rng, n):
    """Smokers are sampled at four times the rate of the others, which the weights undo."""
    frame = recruit(CHRONIC, n, rng).onsets(12)
    frame["weight"] = np.where(frame["smoker"] == 1, 1, 4)
    return calibrated(fitted(from_onsets(frame[rng.random(n) < 1 / frame["weight"]]), weights="weight"))


@study(30_000, mended=True)
def counts_calibrated(rng, n):
    """A random sample that is known only by its events and person-years."""
    return calibrated(fitted(from_counts(recruit(CHRONIC, n, rng).counts(12, range(60, 101)))))


@study(10_000, mended=True)
def prevalent_cases_keep_their_durations(rng, n):
    """Those who are ill at the table's first age have nearly all outlived the acute month."""
    fit = fitted(from_onsets(recruit(ACUTE, n, rng).onsets(12)), with_ill_death(ACUTE_POISSON), prevalence=PREVALENCE)
    table = fit.life_table(NON_SMOKER, ages=(70, 90), closure="truncate")
    return population_years(table, cohort(ACUTE, smoker=0), 70, 90)


@study(10_000)
def standardised_at_entry(rng, n):
    """A birth cohort's table, averaged over its smoking, is the nation's."""
    fit = fitted(from_onsets(recruit(CHRONIC, n, rng, ages=(65, 65)).onsets(30)), prevalence="smoker")
    return population_years(fit.life_table(ages=AGES, others="sample", closure="truncate"), cohort(CHRONIC), *AGES)


@study(10_000, mended=True)
def standardised_survivors_at_80(rng, n):
    """Fewer of its survivors smoke, so the nation's expectancy at 80 needs the surviving cohort."""
    fit = fitted(from_onsets(recruit(CHRONIC, n, rng, ages=(65, 65)).onsets(35)), prevalence="smoker")
    table = fit.life_table(ages=(65, 95), others="sample", standard="survivors", closure="truncate")
    return population_years(table, cohort(CHRONIC), 80, 95)


@study(3000)
def standardised_over_bmi(rng, n):
    """Smokers' and non-smokers' tables are averaged over a continuous covariate."""
    fit = fitted(from_onsets(recruit(METABOLIC, n, rng, ages=(40, 40)).onsets(45)), "age + smoker + bmi")
    table = fit.life_table(ms.grid(smoker=[1, 0]), ages=(40, 80), others="sample", closure="truncate")
    smoker, never = (cohort(METABOLIC, smoker=level).years("healthy", 40, 80) for level in (1, 0))
    lost = table.contrast(NON_SMOKER).expectancy(40)
    return [Finding.of("healthy years lost by smokers", smoker - never, lost, initial="healthy", state="healthy")]
