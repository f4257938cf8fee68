"""What makes a report fit for a paper: labels, failed checks, baseline characteristics, methods and sensitivity."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import msltreg as ms
from tests import cohorts
from tests.expected_warnings import EXTRAPOLATED, OPEN_INTERVAL, only_warnings
from tests.report import examples
from tests.report.examples import SMOKERS, deadly_at_first, shown, text_of

pytestmark = only_warnings(EXTRAPOLATED, OPEN_INTERVAL)

LABELS = {"smoker": "Tobacco", ("smoker", 0): "=1+1", ("smoker", 1): "<b>", "healthy": "Well", "ill": "With gout"}
LABELS |= {"dead": "Deceased"}


def report_of(hazards, frame=None, *, weights=None, others=None, **options):
    fit = ms.MultistateModel(examples.histories(frame), hazards, weights=weights).fit(engine="arrays")
    return ms.Report(fit, fit.life_table(SMOKERS, ages=[60, 75], others=others, closure="truncate"), **options)


def test_labels_replace_every_name_after_the_warnings(tmp_path):
    options = {"contrasts": {"smoker": 0}, "decompose": True, "lifetime_risk": "ill", "describe": ["smoker", "state"]}
    report = ms.Report(*examples.smoking(), labels=LABELS, indicators=["transitions"], **options)
    text = text_of(report, tmp_path).split("## Results")[1]
    text = re.sub("## References[^#]+", "", text)
    assert not {"smoker", "healthy", "ill", "dead"} & set(re.findall(r"\w+", text))
    for words in (
        "| Tobacco: <b> vs =1+1 |",
        "difference from the reference (tobacco: =1+1)",
        "Well → With gout",
        "With gout (years)",
    ):
        assert words in text
    assert ms.Report(*examples.smoking()).table().columns[2] == "smoker"  # they do not outlast their report


PEOPLE = pd.DataFrame({"year": [2030, 2040], "state": "ill", "estimate": 9.0, "se": 1.0, "lower": 7.0, "upper": 11.0})
PLOTS = {
    "projection": lambda fit, table: [PEOPLE],
    "expectancy_bars": lambda fit, table: [table],
    "expectancy_by_age": lambda fit, table: [table],
    "occupancy": lambda fit, table: [fit.life_table({"smoker": 0}, ages=examples.AGES)],
    "contrasts": lambda fit, table: [table.contrast({"smoker": 0})],
    "decomposition": lambda fit, table: [table, {"smoker": 0}],
    "lexis": lambda fit, table: [examples.histories()],
}


@pytest.mark.parametrize("name", ms.plot.__all__)
def test_every_plot_takes_labels(name):
    arguments = PLOTS.get(name, lambda fit, table: [fit])(*examples.smoking())
    ax = getattr(ms.plot, name)(*arguments, labels=LABELS, ax=Figure().add_subplot())
    text = " ".join(one.get_text() for one in [*ax.findobj(Text), *ax.get_yticklabels()]).replace("\n", " ")
    assert "With gout" in text
    assert not {"smoker", "healthy", "ill", "dead"} & set(text.split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"smokr": "Tobacco"}}, "Did you mean 'smoker'"),
        ({"labels": {("smoker", 2): "Heavy"}}, "whose levels are"),
        ({"labels": {"ill": "healthy"}}, "two states"),
        ({"labels": {("sex", "F"): "M"}}, "two levels"),
        ({"labels": {"ill": 1}}, "gives text"),
        ({"describe_by": "sex"}, "needs `describe`"),
        ({"describe": "sex", "describe_by": "weight"}, "too many"),
        ({"suppress": True}, "whole number"),
        ({"sensitivity": {"Other": 1}}, "reports by name"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.Report(*examples.smoking(), **options)


def test_a_rejected_markov_assumption_comes_first(tmp_path):
    text = text_of(report_of("smoker", deadly_at_first()), tmp_path)
    assert text.split("## ")[1].startswith("Needs attention\n\n- The Markov assumption is rejected for ill → dead (p <")
    assert "Try adding `duration`" in text
    assert "No warnings" not in text


def test_a_wrong_shape_in_age_and_a_changing_effect_are_flagged():
    rng = np.random.default_rng(1)
    smoker = np.arange(2000) % 2
    death = 60 + 20 * rng.weibull(np.where(smoker, 2, 5))
    frame = pd.DataFrame({"entry": 60, "exit": death, "died": True, "onset": 60 + rng.exponential(40, 2000)})
    frame["smoker"] = smoker
    assert "Observed and expected events differ" in " ".join(report_of("smoker", frame).attention)
    assert "Proportional hazards are rejected for smoker" in " ".join(report_of(ms.Cox("smoker"), frame).attention)


def test_a_sound_analysis_says_what_was_checked(tmp_path):
    report = report_of("smoker")
    assert report.attention == []
    assert "checks of events by age, prevalence by age and the Markov assumption found no" in text_of(report, tmp_path)


@pytest.mark.parametrize("weights", [None, "weight"])
def test_baseline_characteristics_are_those_of_the_people_in_the_fit(weights, tmp_path):
    frame = examples.lives().assign(bmi=np.random.default_rng(3).normal(25, 4, 600))
    frame.loc[:9, "smoker"], frame.loc[5:29, "bmi"] = np.nan, np.nan
    text = text_of(report_of("smoker", frame, weights=weights, describe=["sex", "bmi"], describe_by="smoker"), tmp_path)
    kept = frame[10:].assign(w=frame["weight"] if weights else 1.0)
    women, means = [], []
    for group in (kept, kept.query("smoker == 0"), kept.query("smoker == 1")):
        is_woman, known = group["sex"] == "F", group.dropna(subset="bmi")
        women.append(f"{is_woman.sum()} ({100 * np.average(is_woman, weights=group['w']):.1f})")
        sd = np.sqrt(np.cov(known["bmi"], aweights=known["w"]))
        means.append(f"{np.average(known['bmi'], weights=known['w']):.1f} ({sd:.1f})")
    assert f"| sex: F, n (%) | {' | '.join(women)} |" in text
    assert f"| bmi, mean (SD) | {' | '.join(means)} |" in text
    for row in (
        "| bmi: missing, n | 20 |",
        "| People assessed | 600 |",
        "| Missing smoker | 10 |",
        "| People, n | 590 |",
    ):
        assert row in text


def test_the_methods_cite_only_what_was_used():
    poisson, cox = report_of("age + smoker"), report_of(ms.Cox("sex", strata="smoker"), others="mean")
    assert "We fitted piecewise exponential models (Holford, 1980) with attained age as the time" in poisson.methods
    assert "We counted years only up to age 75" in poisson.methods
    assert [work.split()[0] for work in poisson.references] == ["Holford", "Putter", "Schoen"]
    assert "with attained age as the time scale, stratified by smoker" in cox.methods
    assert {work.split()[0] for work in cox.references} >= {"Cox", "Putter", "Schoen"}
    assert "Holford" not in cox.methods


def test_sensitivity_analyses_stand_side_by_side(tmp_path):
    fit, table = examples.smoking()
    other = ms.MultistateModel(examples.histories(), "smoker").fit(engine="arrays").delta()
    flat, short = (other.life_table(SMOKERS, ages=examples.AGES, closure=end) for end in ("open", "truncate"))
    others = {"Flat": ms.Report(other, flat, warnings=["Mind this."]), "Short": ms.Report(other, short)}
    text = text_of(ms.Report(fit, table, sensitivity=others), tmp_path)
    cells = [shown(one.expectancy(60), 1, smoker=0, initial="all", state="healthy") for one in (table, flat)]
    assert f"| 0 | healthy (years) | {cells[0]} | {cells[1]} | – |" in text
    assert "| healthy (years) up to age 90 | – | – |" in text  # never beside whole lifetimes
    assert "In the sensitivity analysis “Flat”: Mind this." in text
    assert "We dropped a term for attained age (linear)." in text.split("(Flat) differed")[1]


def test_a_files_variable_labels_are_the_default(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    spells = cohorts.spell_frame(300, 1).fillna({"destination": ""})
    words = {"smoker": "Smokes at entry", "bmi": "Body mass index"}
    pyreadstat.write_dta(spells, str(tmp_path / "spells.dta"), column_labels=words)
    data = cohorts.histories(ms.read_table(tmp_path / "spells.dta"))
    ms.MultistateModel(data, "age + smoker + bmi").fit().save(tmp_path / "fit.mslt")
    fit = ms.load(tmp_path / "fit.mslt")
    table = fit.life_table({"smoker": 1, "bmi": 27}, ages=range(65, 111))
    ms.Report(fit, table, labels={"bmi": "BMI"}).save(tmp_path / "report.md")
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "Smokes at entry" in text
    assert "BMI" in text
    assert "Body mass index" not in text
