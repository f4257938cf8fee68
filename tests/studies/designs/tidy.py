"""Textbook studies, one or more for each family. All have delayed entry and people who are ill at entry."""

import msltreg as ms
from tests.cohorts import histories, panel
from tests.studies.population import ACUTE, CHRONIC, RELAPSING, recruit
from tests.studies.study import (
    ACUTE_POISSON,
    FORMULA,
    NON_SMOKER,
    WAVES,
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


@study(6000)
def tidy_poisson(rng, n):
    """Exact ages at onset and death, over ten years."""
    return non_smoker_years(fitted(from_onsets(recruit(CHRONIC, n, rng).onsets(10))))


@study(6000)
def tidy_cox(rng, n):
    """The same cohort, with nothing assumed about the shape over age."""
    return non_smoker_years(fitted(from_onsets(recruit(CHRONIC, n, rng).onsets(10)), ms.Cox("smoker")))


@study(6000)
def tidy_apportioned(rng, n):
    """The same cohort, with overall rates shared out by hazard ratios."""
    recipe = ms.Apportioned(ms.Cox("smoker"), group="smoker", overall="spline(age, df=3)")
    return non_smoker_years(fitted(from_onsets(recruit(CHRONIC, n, rng).onsets(10)), recipe))


@study(6000)
def tidy_recovery(rng, n):
    """Every relapse and recovery is dated."""
    return non_smoker_years(fitted(histories(recruit(RELAPSING, n, rng).spells(0, 10))), RELAPSING)


@study(6000)
def tidy_duration(rng, n):
    """An illness with an acute first month, whose onset is known even when it came before entry."""
    data = from_onsets(recruit(ACUTE, n, rng).onsets(10))
    return non_smoker_years(fitted(data, with_ill_death(ACUTE_POISSON)), ACUTE)


@study(6000)
def tidy_markov(rng, n):
    """Everyone comes to six waves, two years apart, and deaths are dated."""
    return non_smoker_years(fitted(panel(recruit(RELAPSING, n, rng).visits(WAVES))), RELAPSING)


@study(4000)
def tidy_logit(rng, n):
    """The same panel, crossed in steps of six months."""
    return non_smoker_years(fitted(panel(recruit(RELAPSING, n, rng).visits(WAVES)), ms.Logit(FORMULA, 0.5)), RELAPSING)


@study(10_000)
def tidy_counts(rng, n):
    """Events and person-years by single years of age."""
    return non_smoker_years(fitted(from_counts(recruit(CHRONIC, n, rng).counts(10, range(60, 96)))))


@study(6000)
def tidy_whole_life(rng, n):
    """A long follow-up that reaches the oldest ages, and a table with no upper age."""
    table = fitted(from_onsets(recruit(CHRONIC, n, rng).onsets(20))).life_table(NON_SMOKER, ages=WHOLE_LIFE)
    true = cohort(CHRONIC, 65, smoker=0)
    risk = Finding.of("lifetime risk", true.onsets(), table.lifetime_risk("ill", 65), initial="healthy")
    return [*years_if_healthy(table, true, 65), risk]
