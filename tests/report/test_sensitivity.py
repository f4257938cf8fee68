"""A sensitivity analysis is compared with the main one, is checked itself, and may answer a failed check."""

import math
from functools import cache

import numpy as np
import pandas as pd

import msltreg as ms
from tests.expected_warnings import COX_TAIL, EXTRAPOLATED, OPEN_INTERVAL, only_warnings
from tests.report import examples
from tests.report.examples import SMOKERS, deadly_at_first, text_of

pytestmark = only_warnings(COX_TAIL, EXTRAPOLATED, OPEN_INTERVAL)

DURATION = {"healthy": "smoker", "ill": ms.Poisson("smoker + C(duration)", duration_bands=[0, 0.125, 0.25, 0.5, 1, 35])}


def analysis(hazards, frame, last=75):
    fit = ms.MultistateModel(examples.histories(frame), hazards).fit(engine="arrays").delta()
    return fit, fit.life_table(SMOKERS, ages=[60, last], closure="truncate")


def report_of(main, **others):
    reports = {name: ms.Report(*other, contrasts={"smoker": 0}) for name, other in others.items()}
    return ms.Report(*main, contrasts={"smoker": 0}, sensitivity=reports)


def largest(own, other, initial):
    """The largest change in years and as a percentage of an interval, both rounded up."""
    own, other = (frame[frame.initial == initial] for frame in (own.expectancy(60), other.expectancy(60)))
    gaps = (other.estimate - own.estimate).abs()
    return f"{math.ceil(100 * gaps.max()) / 100:.2f}", math.ceil(100 * (gaps / (own.upper - own.lower)).max())


@cache
def ageing():
    """Mortality rises steeply with age, and more so in those who do not smoke."""
    rng, smoker = np.random.default_rng(1), np.arange(2000) % 2
    death = 60 + np.log1p(rng.exponential(size=2000) * np.where(smoker, 3, 60)) / np.where(smoker, 0.08, 0.2)
    frame = pd.DataFrame({"entry": 60, "exit": death, "died": True, "onset": 60 + rng.exponential(40, 2000)})
    return frame.assign(smoker=smoker)


def test_a_duration_model_answers_a_rejected_markov_assumption(tmp_path):
    main, other = analysis("smoker", deadly_at_first()), analysis(DURATION, deadly_at_first())
    report = report_of(main, Duration=other)
    finding = report.attention[0]
    test = main[0].check_markov().iloc[0]
    assert finding.startswith(f"The Markov assumption was rejected for ill → dead (p < 0.001; ratio {test.ratio:.3f}")
    assert "Try" not in finding
    for initial, words in zip(("healthy", "ill"), finding.split("For people who start in the state ill"), strict=True):
        years, share = largest(main[1], other[1], initial)
        gap, gap_share = largest(*(table.contrast({"smoker": 0}) for _, table in (main, other)), initial)
        assert (
            f"changed by at most {years} years and the differences by at most {gap} years, that is, by at most "
            f"{share}% and {gap_share}% of the width of their 95% confidence intervals"
        ) in words
    text = text_of(report, tmp_path)
    assert text.count("(Duration; Table S1)") == 1
    assert "**Table S1. Expected years of life in each state, in the main analysis and in sensitivity" in text

    changes = report.methods.split("(Duration) differed from the main analysis as follows. ")[1]
    assert changes.startswith("For the transition ill → dead, we added a term for time in the current state")
    assert "0.5 to 1 and 1 to 35 years" in changes
    assert "healthy" not in changes


def test_advice_stays_unless_an_analysis_answers_the_check_with_comparable_results(tmp_path):
    frame = deadly_at_first()
    report = report_of(
        analysis("smoker", frame), Age=analysis("age + smoker", frame), Longer=analysis(DURATION, frame, 80)
    )
    assert report.attention[0].endswith("Try adding `duration` to the formula of each move named.")
    assert any(line.startswith("In the sensitivity analysis “Age”: The Markov assumption") for line in report.attention)
    assert "(Longer; Table S1)" not in text_of(report, tmp_path)


def test_an_analysis_that_answers_no_check_is_compared_among_the_results(tmp_path):
    main, other = analysis("smoker", None), analysis("age + smoker", None)
    results = text_of(report_of(main, Age=other), tmp_path).split("## Results")[1]
    years, _ = largest(main[1], other[1], "healthy")
    assert f"In a sensitivity analysis (Age; Table S1), the expectancies changed by at most {years} years" in results


def test_a_misfit_is_answered_by_a_model_that_fits_and_is_named_in_one_that_does_not():
    flat, sloped = analysis("smoker", ageing()), analysis("age * smoker", ageing())
    answered = next(line for line in report_of(flat, Sloped=sloped).attention if "expected events" in line)
    assert "In a sensitivity analysis that passed this check (Sloped; Table S1)" in answered
    own = next(line for line in report_of(sloped, Flat=flat).attention if "expected events" in line)
    assert own.startswith("In the sensitivity analysis “Flat”: Observed and expected events differ")
    assert "Try a more flexible term" in own
    fewer = analysis("age * smoker", ageing()[:500])
    assert "passed this check" not in " ".join(report_of(flat, Fewer=fewer).attention)


def test_only_an_effect_that_may_change_answers_rejected_proportional_hazards():
    main = analysis(ms.Cox("smoker"), ageing())
    others = {"Poisson": analysis("age + smoker", ageing()), "Varying": analysis("age * smoker", ageing())}
    finding = next(line for line in report_of(main, **others).attention if line.startswith("Proportional"))
    assert "that let the effect change over time (Varying; Table S1)" in finding
    assert "Poisson" not in finding


def test_under_suppression_the_test_gives_no_interval():
    report = ms.Report(*analysis("smoker", deadly_at_first()), suppress=5)
    assert "rejected for ill → dead (p < 0.001)." in report.attention[0]
