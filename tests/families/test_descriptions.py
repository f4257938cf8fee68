"""Each model describes itself in fields, and the checks know their own terms, whatever the columns are called."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msltreg as ms
from msltreg.families.base import Uncheckable
from msltreg.report.regressions import changed_regressions, depends_on_duration, lets_vary, regressions

ILL_DIES = ("ill", "dead")


def cohort(n=1200):
    rng = np.random.default_rng(1)
    entry = rng.uniform(50, 70, n)
    onset, direct = entry + rng.exponential(10, n), entry + rng.exponential(30, n)
    death = np.where(onset < direct, onset + rng.exponential(6, n), direct)
    end, x = np.minimum(death, entry + 15), rng.integers(2, size=n)
    frame = pd.DataFrame({"entry": entry, "exit": end, "died": death <= end, "z": rng.integers(2, size=n)})
    frame = frame.assign(onset=np.where(onset < end, onset, np.nan), **dict.fromkeys(NAMES, x))
    return ms.Histories.from_onsets(frame, entry="entry", exit="exit", died="died", onsets={"ill": "onset"})


NAMES = ["x", "sleep duration", "_changed", "all"]
DATA = cohort()


def fitted(family, **options):
    hazards = {"healthy": "age", "ill -> dead": family}
    return ms.MultistateModel(DATA, hazards, **options).fit(engine="arrays")


@pytest.mark.parametrize(
    ("family", "code", "by_duration"),
    [
        ("age + Q('sleep duration')", "poisson", False),
        ("age + duration", "poisson", True),
        (ms.Cox("x", clock="duration"), "cox", True),
        (ms.Known(0.1), "known_rate", False),
        (ms.Apportioned("x + duration", "x"), "apportioned", False),  # there it only adjusts the ratios
    ],
)
def test_a_description_has_its_family_and_says_whether_the_rate_depends_on_duration(family, code, by_duration):
    fit = fitted(family)
    assert (fit.description.hazards[ILL_DIES].code, depends_on_duration(fit, ILL_DIES)) == (code, by_duration)


@pytest.mark.parametrize(("formula", "by_duration"), [("duration", True), ("Q('sleep duration')", False)])
def test_so_does_one_in_plain_text_as_older_saved_fits_have(formula, by_duration):
    predictor = ms.MultistateModel(DATA, {"healthy": "1", "ill": formula})._prepared[0].components[-1].predictor
    text = str(predictor.descriptions[0])
    description = dataclasses.replace(predictor, descriptions=(text,)).describe(ILL_DIES)
    assert (description, description.code, description.values["by_duration"]) == (text, "", by_duration)


@pytest.mark.parametrize(
    ("family", "by", "varies"),
    [
        (ms.Cox("x + z"), None, False),
        (ms.Cox("x * z"), None, False),
        (ms.Cox("x + x:log(age)"), None, True),
        (ms.Cox("z", strata="x"), None, True),
        (ms.Cox("z"), "x", True),
        ("age * x", "z", True),
    ],
)
def test_an_effect_may_vary_over_time_by_strata_separate_fits_or_an_interaction(family, by, varies):
    assert lets_vary(fitted(family, by=by).description.hazards[ILL_DIES], "x") == varies


def test_a_paper_words_the_fields_and_what_changed():
    main, other = fitted("age + x"), fitted(ms.Poisson("age + duration", duration_bands=[0, 1, 20]))
    assert list(regressions(main))[-1] == (
        "For the transition ill → dead, we fitted a piecewise exponential model (Holford, 1980) with attained age as "
        "the time scale, by Poisson regression in 1-year age bands. The model had terms for attained age (linear) "
        "and x."
    )
    assert list(changed_regressions(main, other)) == [
        "For the transition ill → dead, we added a term for time in the current state (linear), and dropped a term "
        "for x, and fitted the model in 1-year age bands and bands of time in the state of 0 to 1 and 1 to 20 years."
    ]


@pytest.mark.parametrize("check", ["check_markov", "check_proportional_hazards"])
def test_a_check_of_an_assumption_that_the_model_does_not_make_says_so(check):
    with pytest.raises(Uncheckable) as refusal:
        getattr(fitted("age + duration"), check)()
    assert not refusal.value.applies


def test_the_markov_test_leaves_alone_a_column_with_the_name_of_its_own():
    panel = DATA.to_panel(3)
    usual, awkward = (ms.MultistateModel(panel, name).fit().check_markov() for name in ("x", "_changed"))
    assert len(usual) == 1
    pd.testing.assert_frame_equal(awkward, usual)


def test_a_column_called_all_keeps_its_own_test_of_proportional_hazards():
    usual, awkward = (fitted(ms.Cox(f"{name} + z")).check_proportional_hazards() for name in ("x", "all"))
    assert awkward["term"].tolist() == ["Q('all')", "z", "all"]
    assert_allclose(awkward["p"], usual["p"])
