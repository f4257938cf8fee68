"""Results that could depend on how time is cut."""

import numpy as np

import msltreg as ms
from tests.cohorts import panel
from tests.studies.population import ACUTE, CHRONIC, MONTH, RELAPSING, recruit
from tests.studies.study import (
    FORMULA,
    NON_SMOKER,
    PROGRESSIVE,
    WHOLE_LIFE,
    Finding,
    fitted,
    from_counts,
    from_onsets,
    non_smoker_years,
    study,
    with_ill_death,
    years_if_healthy,
)
from tests.studies.truth import cohort

LEVEL_RATES = "held level across wide age bands"


def acute_years(sample, years, family):
    return non_smoker_years(fitted(from_onsets(sample.onsets(years)), with_ill_death(family)), ACUTE)


@study(8000, mended=True)
def cox_wide_last_duration_band(rng, n):
    """Bands of duration are narrow at first, and the last holds most of the years lived ill.

    The first month's added deaths spare no age and no non-smoker, so the hazard ratios are nearer 1 in that month.
    """
    family = ms.Cox(
        "age + smoker + (age + smoker):I(duration < 1 / 12)", clock="duration", duration_bands=[0, MONTH, 1, 80]
    )
    return acute_years(recruit(ACUTE, n, rng), 12, family)


@study(15_000, caveat="(?i)tail|duration", mended=True)
def cox_duration_tail(rng, n):
    """Five years' follow-up of the healthy. The rate that is held for longer stays must not include the acute month."""
    sample = recruit(ACUTE, n, rng)
    return acute_years(sample.subset(~sample.ill_at_entry), 5, ms.Cox("age + smoker", clock="duration"))


@study(8000, caveat=LEVEL_RATES, mended=True)
def cox_five_year_age_bands(rng, n):
    """Cox's baseline is read in five-year bands."""
    return non_smoker_years(fitted(from_onsets(recruit(CHRONIC, n, rng).onsets(10)), ms.Cox("smoker", bands=5)))


@study(8000, caveat=LEVEL_RATES)
def poisson_five_year_age_bands(rng, n):
    """Occurrence-exposure rates in five-year bands."""
    family = ms.Poisson("C(age) + smoker", bands=[*range(55, 91, 5), 105])
    return non_smoker_years(fitted(from_onsets(recruit(CHRONIC, n, rng).onsets(10)), family))


@study(80_000, message=LEVEL_RATES, mended=True)
def five_year_bands_in_a_large_register(rng, n, heeded):
    """With so many people, the error of rates that are level for five years shows. The remedy is narrower bands."""
    data = from_onsets(recruit(CHRONIC, n, rng).onsets(10))
    return non_smoker_years(fitted(data, ms.Poisson(FORMULA, bands=1 if heeded else 5)))


def years_from_counts(rng, n, edges):
    counts = recruit(CHRONIC, n, rng, ages=(65, 65)).counts(60, edges)
    table = fitted(from_counts(counts)).life_table(NON_SMOKER, ages=WHOLE_LIFE)
    return years_if_healthy(table, cohort(CHRONIC, 65, smoker=0), 65)


@study(30_000, caveat=LEVEL_RATES, mended=True)
def counts_open_at_85(rng, n):
    """Published counts end with "85 and over"."""
    return years_from_counts(rng, n, [65, 70, 75, 80, 85, 200])


@study(30_000, caveat=LEVEL_RATES, mended=True)
def counts_open_at_80(rng, n):
    """They end with "80 and over", which holds a quarter of the years."""
    return years_from_counts(rng, n, [65, 70, 75, 80, 200])


@study(80_000, message=LEVEL_RATES, mended=True)
def counts_in_ten_year_bands(rng, n, heeded):
    """Bands are closed, but so wide that old ones are lived mostly in their first half. The remedy is finer ones."""
    return years_from_counts(rng, n, list(range(65, 106, 1 if heeded else 10)))


def risk_by_89(visits, family):
    table = fitted(panel(visits), family, transitions=PROGRESSIVE).life_table(
        NON_SMOKER, ages=range(65, 90, 4), closure="truncate"
    )
    risk = table.lifetime_risk("ill", 65)
    return [Finding.of("risk by 89", cohort(CHRONIC, 65, smoker=0).onsets(89), risk, initial="healthy")]


@study(8000, message="(?i)step", mended=True)
def risk_from_long_logit_steps(rng, n, heeded):
    """Four-year steps miss everyone who falls ill and dies within one. The remedy is `Markov`."""
    visits = recruit(CHRONIC, n, rng).visits(np.arange(0, 13, 4))
    return risk_by_89(visits, ms.Markov(FORMULA) if heeded else ms.Logit(FORMULA, step=4))


@study(4000)
def waves_five_years_apart(rng, n):
    """Many relapses and recoveries pass unseen between waves."""
    return non_smoker_years(fitted(panel(recruit(RELAPSING, n, rng).visits(np.arange(0, 16, 5)))), RELAPSING)
