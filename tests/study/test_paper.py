"""Labels, sensitivity analyses, suppression and the record of a run, from a study file."""

import hashlib
import json
import re

import pandas as pd
import pytest

import msltreg as ms
from tests.builders import value
from tests.expected_warnings import OPEN_INTERVAL, only_warnings
from tests.study.studies import AGES, PROFILES, cohort, command, histories, refusal, write

pytestmark = only_warnings(OPEN_INTERVAL)

LABELS = {"cvd": "With CVD", "smoker": {"label": "Smoking", "levels": {"0": "Never", "1": "Ever"}}}


@pytest.fixture
def as_markdown(monkeypatch):
    monkeypatch.setattr("msltreg.study.outputs.REPORTS", ["tables.md"])


@pytest.mark.usefixtures("as_markdown")
def test_a_sensitivity_analysis_is_the_study_with_its_keys_replaced(folder):
    changes = {"name": "Flat", "model": {"hazards": "smoker"}, "without": "model.weights"}
    path = write(folder, model={"weights": "weight"}, labels=LABELS, sensitivity=[changes], report={"describe": "sex"})
    assert command("run", path).exit_code == 0
    flat = ms.MultistateModel(histories(), "smoker").fit().life_table(PROFILES, ages=AGES).expectancy(50)
    at = {"smoker": 1, "initial": "all", "state": "cvd"}
    written = pd.read_csv(folder / "results/sensitivity.csv").fillna({"kind": ""})
    assert value(written, analysis="Flat", kind="", **at) == pytest.approx(value(flat, **at))
    text = (folder / "results/tables.md").read_text(encoding="utf-8")
    for words in ("| Main analysis | Flat |", "Smoking: Ever vs Never", "With CVD (years)", "sex: F, n (%)"):
        assert words in text
    assert "did not apply: “We weighted all estimates" in text

    record = json.loads((folder / "results/run_record.json").read_text(encoding="utf-8"))
    assert record["sha256"]["cohort.csv"] == hashlib.sha256((folder / "cohort.csv").read_bytes()).hexdigest()
    assert record["study_file"] == path.read_text(encoding="utf-8")
    assert record["versions"]["msltreg"] == ms.__version__


@pytest.mark.usefixtures("as_markdown")
def test_a_seed_left_to_chance_is_recorded_and_repeats_the_run(folder):
    assert command("run", write(folder, inference={"replicates": 20})).exit_code == 0
    first = (folder / "results/expectancy.csv").read_bytes()
    record = json.loads((folder / "results/run_record.json").read_text(encoding="utf-8"))
    seed = int(re.search(r"seed (\d+)", record["intervals"]["main"])[1])
    assert command("run", write(folder, inference={"replicates": 20, "seed": seed})).exit_code == 0
    assert (folder / "results/expectancy.csv").read_bytes() == first


def test_the_latex_of_a_study_takes_the_figures_among_its_results(folder, monkeypatch):
    monkeypatch.setattr("msltreg.study.outputs.REPORTS", ["tables.tex", "report_figures"])
    for _ in range(2):  # the second run replaces the first, supplementary figures included
        assert command("run", write(folder)).exit_code == 0
    assert "{report_figures/figure_S1a.pdf}" in (folder / "results/tables.tex").read_text(encoding="utf-8")
    assert (folder / "results/report_figures/figure_S1a.pdf").is_file()
    assert not (folder / "results/tables_figures").exists()


@pytest.mark.usefixtures("as_markdown")
def test_suppression_covers_the_other_files(folder):
    assert command("run", write(folder)).exit_code == 0
    assert command("run", write(folder, report={"suppress": 1000})).exit_code == 0
    assert not (folder / "results/fit.mslt").exists()
    assert pd.read_csv(folder / "results/coefficients.csv").empty


@pytest.mark.usefixtures("as_markdown")
def test_suppression_covers_what_a_run_prints(folder):
    frame = cohort().assign(smoker=cohort()["smoker"].mask(cohort().index < 3))
    frame["smoker"] = frame["smoker"].mask((frame["died"] == 1) & (frame["id"] % 2 == 0))  # this draws a warning
    frame.to_csv(folder / "gaps.csv", index=False)
    data = {"file": "gaps.csv"}
    exact = command("run", write(folder, data=data)).output
    screened = command("run", write(folder, data=data, report={"suppress": 5})).output
    assert "Set aside: 110 people" in exact
    assert "death has 2.6 times the rate" in exact
    assert "death has [n] times the rate" in screened
    assert "data that end at [n]" in screened
    for estimate in ("3.0% of the cohort is still alive at 100", "run to about 110", "that for smoker=0"):
        assert estimate in screened
        screened = screened.replace(estimate, "")
    assert not re.search(r"\d people|person-years|Warning: .*\d", screened)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensitivity": [{"model": {"hazards": "smoker"}}]}, "needs 'name'"),
        ({"sensitivity": [{"name": "A"}]}, "changes nothing"),
        ({"sensitivity": [{"name": "A", "hazards": "smoker"}]}, "model.hazards"),
        ({"sensitivity": [{"name": "A", "without": "model.weights"}]}, "does not have"),
        ({"sensitivity": [{"name": "A", "model": {"hazards": "smokr"}}]}, "[[sensitivity]] 'A'"),
        ({"labels": {"cvdd": "CVD"}}, "Did you mean 'cvd'"),
        ({"labels": {"smoker": {"0": "No"}}}, "label, levels"),
        ({"report": {"suppress": 1}}, "at least 3"),
    ],
)
def test_faults_are_found_without_fitting(folder, changes, message):
    assert message in refusal("check", write(folder, **changes))


@pytest.mark.parametrize("name", ["report.docx", "report_figures/mine.png"])
def test_the_users_own_work_is_never_replaced(folder, name):
    (folder / "results/report_figures").mkdir(parents=True)
    (folder / "results" / name).write_text("mine")
    assert name.split("/")[0] in refusal("run", write(folder))
    assert (folder / "results" / name).read_text() == "mine"
