"""The words that a paper's reader sees in a report and its figures."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

import msltreg as ms
from msltreg.wording.labels import in_text, named, profile_title, profile_words, worded
from tests.expected_warnings import EXTRAPOLATED, OPEN_INTERVAL, only_warnings
from tests.report import examples
from tests.report.examples import SMOKERS, text_of
from tests.study.studies import cohort

pytestmark = only_warnings(EXTRAPOLATED, OPEN_INTERVAL)


@pytest.fixture(scope="module")
def fit():
    histories = ms.Histories.from_onsets(
        cohort(),
        exit="exit_day",
        died="died",
        onsets={"cvd": "cvd_day"},
        baseline_age="baseline_age",
        unit="days",
        keep="id > 20",
    )
    return ms.MultistateModel(histories, "age + sex + smoker").fit().delta()


@pytest.fixture(scope="module")
def table(fit):
    return fit.life_table(ms.grid(sex=["F"], smoker=[0, 1]), ages=range(60, 91))


def row_labels(draw, source, **options):
    return draw(source, ax=Figure().add_subplot(), **options).get_yticklabels()


def test_labels_leave_out_what_all_profiles_share(table):
    assert [text.get_text() for text in row_labels(ms.plot.expectancy_bars, table)] == ["smoker = 0", "smoker = 1"]
    assert row_labels(ms.plot.contrasts, table.contrast({"smoker": 0}))[0].get_text() == "smoker = 1"


def test_a_report_gives_the_shared_values_and_plain_reasons_for_exclusion(fit, table, tmp_path):
    ms.Report(fit, table).save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "All profiles have sex = F." in page
    assert "people (not eligible)" in page
    assert "(keep)" not in page


def test_the_lines_of_a_long_label_stand_apart(fit):
    labels = row_labels(ms.plot.hazard_ratios, fit, labels={"smoker": "Smoked daily at the first examination"})
    wrapped = next(text for text in labels if text.get_text().count("\n") == 1)
    points = wrapped.get_window_extent().height * 72 / wrapped.figure.dpi
    assert points > 2.05 * wrapped.get_fontsize()


FLAG = {"x": "Fatty liver", ("x", 0): "No", ("x", 1): "Yes"}


@pytest.mark.parametrize(
    ("labels", "profile", "sentence", "title"),
    [
        ({}, {"sex": "F", "x": 0}, "sex = F, x = 0", "sex = F, x = 0"),
        (FLAG | {("sex", "F"): "Women"}, {"sex": "F", "x": 0}, "women, no fatty liver", "Women, no fatty liver"),
        (FLAG, {"sex": "F", "x": 1}, "sex = F, fatty liver", "sex = F, fatty liver"),
        ({"x": "Smoking", ("x", 0): "Never"}, {"x": 0}, "smoking: Never", "Smoking: Never"),
        ({"x": "Income", ("x", 0): "Low income"}, {"x": 0}, "low income", "Low income"),
        ({"x": "Ever smoked"}, {"x": "No"}, "ever smoked: No", "Ever smoked: No"),  # a file's label may be a question
        ({"x": "Group", ("x", 0): "Controls"}, {"x": 0}, "Controls", "Controls"),
        ({"x": "eGFR"}, {"x": 60}, "eGFR: 60", "eGFR: 60"),
    ],
)
def test_a_profile_is_worded_as_far_as_its_labels_allow(labels, profile, sentence, title):
    with worded(labels):
        assert (profile_words(profile), profile_title(profile)) == (sentence, title)


def test_labels_take_the_case_of_a_sentence():
    with worded({"a": "Body mass index, kg/m²", "b": "HDL cholesterol", "c": "Crohn's disease"}):
        assert list(map(in_text, "abc")) == ["body mass index (kg/m²)", "HDL cholesterol", "Crohn's disease"]
    with worded({"a": "sex", "b": "Charlson index"}):
        assert (in_text("a"), in_text("b"), named("a")) == ("sex", "Charlson index", "Sex")


def test_tables_neither_repeat_each_other_nor_list_what_cannot_be(fit, table, tmp_path):
    text = text_of(ms.Report(fit, table, ages=[60, 70]), tmp_path)
    main, by_state = (text.split(f"**Table {number}.")[1].split("**Table")[0] for number in ("1", "S1"))
    assert "In state healthy at age 60" in main
    assert "In state healthy at age 60" not in by_state
    ill = table.expectancy(70).query("smoker == 0 and initial == 'cvd' and state == 'total'").iloc[0]
    years = f"{ill.estimate:.1f} ({ill.lower:.1f} to {ill.upper:.1f})"
    assert f"| 0 | – | {years} | {years} | – |" in by_state
    assert "All profiles have sex = F." in main
    assert "Proportional hazards" not in text
    assert "add 0.5" not in text


@pytest.mark.parametrize(
    ("hazards", "words"),
    [
        (ms.Known(0.02), "we fixed the rate at 0.02 per person-year, and treated it as known."),
        (ms.Known(pd.DataFrame({"age": [60, 70], "rate": [0.01, 0.03]})), "we used external rates by age"),
        (ms.Poisson("C(age)", bands=[60, 65, 75, 90]), "age bands of 60 to 65, 65 to 75 and 75 to 90 years"),
        (ms.Poisson("spline(age, knots=[62, 70, 85])"), "natural cubic spline with knots at 62, 70 and 85"),
        (ms.Apportioned(ms.Cox("smoker + sex"), "smoker"), "For the hazard ratios we fitted a Cox proportional"),
    ],
)
def test_each_kind_of_model_is_put_in_a_papers_words(hazards, words):
    model = {"healthy -> ill": hazards, "healthy -> dead": "smoker", "ill": "smoker"}
    fit = ms.MultistateModel(examples.histories(), model).fit(engine="arrays")
    assert words in ms.Report(fit, fit.life_table(SMOKERS, ages=[60, 75], closure="truncate")).methods


def test_models_of_each_group_are_put_in_a_papers_words():
    hazards = {"healthy": "smoker", "ill": ms.Cox("smoker")}
    fit = ms.MultistateModel(examples.histories(), hazards, by="sex").fit(engine="arrays")
    table = fit.life_table(ms.grid(smoker=[0], sex=["F"]), ages=[60, 75], closure="truncate")
    methods = ms.Report(fit, table, labels={"sex": "Sex"}).methods
    assert "by Poisson regression in 1-year age bands, separately by sex. Each model had a term for smoker." in methods
    assert "the model was" not in methods
