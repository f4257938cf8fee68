"""The words that a paper's reader sees in a report and its figures."""

import pytest
from matplotlib.figure import Figure

import msltreg as ms
from tests.expected_warnings import EXTRAPOLATED, OPEN_INTERVAL, only_warnings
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
