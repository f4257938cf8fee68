"""Questions that go unanswered, and variables that not everyone has."""

from itertools import pairwise

import numpy as np
import pandas as pd

import msltreg as ms
from tests.cohorts import histories, panel
from tests.studies.population import (
    CHRONIC,
    GRADED,
    RELAPSING,
    recruit,
)
from tests.studies.study import (
    AGES,
    FORMULA,
    NON_SMOKER,
    PROGRESSIVE,
    WAVES,
    fitted,
    from_onsets,
    non_smoker_years,
    population_years,
    study,
    with_ill_death,
    years_if_healthy,
)
from tests.studies.truth import cohort


def blanked(frame, column, missing):
    return frame.assign(**{column: frame[column].mask(missing)})


def visits_with_blanks(rng, n):
    visits = recruit(RELAPSING, n, rng).visits(WAVES)
    return blanked(visits, "smoker", rng.random(len(visits)) < 0.15)


def examined(sample):
    """Dated spells, cut at examinations two years apart."""
    return pd.concat([sample.spells(*gap).assign(exam=gap[0]) for gap in pairwise(WAVES)], ignore_index=True)


def exams_with_blanks(rng, n):
    spells = examined(recruit(CHRONIC, n, rng))
    unanswered = rng.random((n, WAVES[-1])) < 0.15
    return blanked(spells, "smoker", unanswered[spells["id"], spells["exam"]])


@study(6000)
def blank_at_baseline(rng, n):
    """A fifth, at random, never say whether they smoke."""
    frame = recruit(CHRONIC, n, rng).onsets(10)
    return non_smoker_years(fitted(from_onsets(blanked(frame, "smoker", rng.random(n) < 0.2))))


@study(12_000, message="lack 'smoker' at entry", caveat="lack 'smoker' at entry", mended=True)
def blank_at_baseline_when_ill(rng, n, heeded):
    """Half of the ill and a tenth of the healthy never say whether they smoke, so too few who answer are ill.

    Rates are unharmed, but a model of prevalence is not. Weighting those who answer mends it, and the warning stays.
    """
    sample = recruit(CHRONIC, n, rng)
    answers = np.where(sample.ill_at_entry, 0.5, 0.9)
    data = from_onsets(blanked(sample.onsets(10).assign(weight=1 / answers), "smoker", rng.random(n) > answers))
    fit = fitted(data, prevalence="spline(age, df=3) + smoker", weights="weight" if heeded else None)
    table = fit.life_table(NON_SMOKER, ages=AGES, closure="truncate")
    return population_years(table, cohort(CHRONIC, smoker=0), *AGES)


@study(6000, mended=True)
def blank_visits_markov(rng, n):
    """Smoking is blank at 15% of visits, at random. Long survivors have most chances of a blank."""
    return non_smoker_years(fitted(panel(visits_with_blanks(rng, n))), RELAPSING)


@study(4000, mended=True)
def blank_visits_logit(rng, n):
    """The same, in steps of six months."""
    return non_smoker_years(fitted(panel(visits_with_blanks(rng, n)), ms.Logit(FORMULA, 0.5)), RELAPSING)


@study(6000)
def blank_visits_carried_forward(rng, n):
    """The same, with earlier answers carried forward. A blank first answer has nothing before it."""
    return non_smoker_years(fitted(panel(visits_with_blanks(rng, n), carry_forward=True)), RELAPSING)


@study(5000, mended=True)
def blank_exams_poisson(rng, n):
    """Events are dated, and smoking is blank at 15% of examinations."""
    return non_smoker_years(fitted(histories(exams_with_blanks(rng, n))))


@study(5000, mended=True)
def blank_exams_cox(rng, n):
    """The same, under Cox's model."""
    return non_smoker_years(fitted(histories(exams_with_blanks(rng, n)), ms.Cox("smoker")))


@study(5000, mended=True)
def blank_exams_apportioned(rng, n):
    """The same, with overall rates shared out by hazard ratios."""
    recipe = ms.Apportioned(FORMULA, group="smoker", overall="spline(age, df=3)")
    return non_smoker_years(fitted(histories(exams_with_blanks(rng, n)), recipe))


@study(5000, mended=True)
def blank_exams_carried_forward(rng, n):
    """The same, with earlier answers carried forward."""
    return non_smoker_years(fitted(histories(exams_with_blanks(rng, n), carry_forward=True)))


@study(6000, mended=True)
def blank_more_often_when_ill(rng, n):
    """Proxies answer for some of the ill, and skip the question. The state at that visit is known."""
    visits = recruit(RELAPSING, n, rng).visits(WAVES)
    skipped = rng.random(len(visits)) < np.where(visits["state"] == "ill", 0.25, 0.08)
    return non_smoker_years(fitted(panel(blanked(visits, "smoker", skipped))), RELAPSING)


@study(6000)
def blank_on_death_rows(rng, n):
    """The register's rows for deaths have no covariates."""
    visits = recruit(RELAPSING, n, rng).visits(WAVES)
    return non_smoker_years(fitted(panel(blanked(visits, "smoker", visits["state"] == "dead"))), RELAPSING)


@study(6000, mended=True)
def asked_from_second_wave(rng, n):
    """The question on smoking was added at the second wave."""
    visits = recruit(RELAPSING, n, rng).visits(WAVES)
    unasked = (visits["wave"] == 0) | (visits["state"] == "dead")
    return non_smoker_years(fitted(panel(blanked(visits, "smoker", unasked))), RELAPSING)


@study(8000, message="death.*'smoker' is missing", mended=True)
def later_answer_used_from_baseline(rng, n, heeded):
    """Smoking was asked in the fourth year and stored as a baseline variable, so only survivors have it.

    The remedy is to start follow-up when the question was asked.
    """
    frame = recruit(CHRONIC, n, rng).onsets(10)
    asked = frame["exit"] > frame["entry"] + 4
    frame = frame[asked].assign(entry=frame["entry"] + 4) if heeded else blanked(frame, "smoker", ~asked)
    return non_smoker_years(fitted(from_onsets(frame)))


def mild_case_years(data):
    fit = fitted(data, with_ill_death("age + smoker + severe"))
    table = fit.life_table({"smoker": 0, "severe": 0}, ages=AGES, closure="truncate")
    return years_if_healthy(table, cohort(GRADED, 65, smoker=0, severe=0), *AGES)


@study(6000, mended=True)
def severity_in_onsets(rng, n):
    """Severity is blank for those who never fall ill, and is used only for the deaths of the ill."""
    return mild_case_years(from_onsets(recruit(GRADED, n, rng).onsets(10)))


@study(6000, mended=True)
def severity_in_spells(rng, n):
    """Severity is blank on every healthy spell."""
    return mild_case_years(histories(recruit(GRADED, n, rng).spells(0, 10)))


@study(10_000, mended=True)
def severity_standardised(rng, n):
    """A table averaged over smoking must use everyone, and not just the ill, among whom more smoke."""
    fit = fitted(
        from_onsets(recruit(GRADED, n, rng, ages=(40, 40)).onsets(45)), with_ill_death("age + smoker + severe")
    )
    table = fit.life_table({"severe": 0}, ages=(40, 80), others="sample", closure="truncate")
    return years_if_healthy(table, cohort(GRADED, severe=0), 40, 80)


@study(4000, mended=True)
def ill_seen_only_once(rng, n):
    """Most of the ill refuse all contact after baseline. They still count towards prevalence there."""
    sample = recruit(CHRONIC, n, rng)
    visits = sample.visits(WAVES)
    refuses = sample.ill_at_entry & (rng.random(n) < 0.6)
    data = panel(visits[(visits["years"] == 0) | ~refuses[visits["id"]]])
    fit = fitted(data, transitions=PROGRESSIVE, prevalence="spline(age, df=3) + smoker")
    table = fit.life_table(NON_SMOKER, ages=AGES, closure="truncate")
    return population_years(table, cohort(CHRONIC, smoker=0), *AGES)


@study(6000, mended=True)
def wave_weights_with_blanks(rng, n):
    """Smokers respond less, and weights make up for it. Non-respondents are known to live, and have no weight."""
    visits = recruit(RELAPSING, n, rng).visits(WAVES)
    chance = np.where(visits["smoker"] == 1, 0.7, 0.9)
    absent = (rng.random(len(visits)) > chance) & (visits["wave"] > 0) & (visits["state"] != "dead")
    visits = visits.assign(state=visits["state"].mask(absent, "alive"), weight=1 / chance)
    visits = blanked(blanked(visits, "weight", absent | (visits["state"] == "dead")), "smoker", absent)
    return non_smoker_years(fitted(panel(visits, unknown={"alive": ["healthy", "ill"]}), weights="weight"), RELAPSING)
