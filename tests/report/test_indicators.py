"""Any indicator can be asked of a report or a study."""

import inspect

import pandas as pd
import pytest

import msltreg as ms
from msltreg.lifetable.view import TableView
from msltreg.report.indicators import INDICATORS
from tests.expected_warnings import EXTRAPOLATED, OPEN_INTERVAL, only_warnings
from tests.report.examples import smoking
from tests.study.studies import cohort, command, refusal, results_of, write

pytestmark = only_warnings(EXTRAPOLATED, OPEN_INTERVAL)


def markdown(tmp_path, **options):
    ms.Report(*smoking(), **options).save(tmp_path / "report.md")
    return (tmp_path / "report.md").read_text(encoding="utf-8")


def test_every_indicator_has_a_row():
    methods = {name for name, _ in inspect.getmembers(ms.LifeTable, inspect.isfunction) if not name.startswith("_")}
    others = {"decompose", "to_frame", "group", "for_initial", "is_view_of", *dir(TableView)}
    assert methods - others == set(INDICATORS)


def test_every_row_gives_a_table(tmp_path):
    asked = {name: "ill" if "state" in row.takes else True for name, row in INDICATORS.items()}
    asked["years_lost"] = {"until": 85}
    text = markdown(tmp_path, ages=[60, 70], contrasts={"smoker": 0}, indicators=asked)
    for name in set(INDICATORS) - {"lifetime_risk"}:
        assert INDICATORS[name].caption.format(state="ill") in text


def test_groups_and_quantiles_have_columns_of_their_own(tmp_path):
    fit, table = smoking()
    table = table.group({"sick": ["ill"]})
    values = {"healthy": ms.by_age({0: 1, 70: 0.9}), "ill": 0.5, ("healthy", "ill"): -1}
    asked = {"onset_quantiles": {"state": "sick", "q": [0.1, 0.5]}, "lifetime_risk": "sick"}
    report = ms.Report(
        fit, table, contrasts={"smoker": 0}, decompose=True, indicators=asked | {"expectancy": {"values": values}}
    )
    report.save(tmp_path / "report.html")
    report.save(tmp_path / "report.md")
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "valued at healthy = 1 from age 0 and 0.9 from age 70" in text
    row = text.partition("50% quantile")[2].splitlines()[3].strip("| ").split(" | ")
    median = table.onset_quantiles("ill", table.ages[0], q=0.5).query("smoker == 0 and initial == 'healthy'")
    assert row[-1].startswith(f"{median['estimate'].item():.1f} (")


def test_a_cell_stands_under_its_own_heading(tmp_path):
    text = markdown(tmp_path, indicators={"occupancy": {"start": 65, "at": [70, 80]}})
    lines = text.partition("**In state ill at age 65**")[2].splitlines()
    dead = smoking()[1].occupancy(65, at=80).query("smoker == 0 and initial == 'ill' and state == 'dead'")
    cells = lines[2].strip("| ").split(" | ")
    assert cells[0] == "80"
    assert cells[-1].startswith(f"{100 * dead['estimate'].item():.1f} (")


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("year_sd", "years_sd"),
        ("onset_age", "needs 'state'"),
        ({"share": {"discount": 0.03}}, "no argument 'discount'"),
        ({"share": 60}, "takes True or a dictionary"),
        (3, "list of names"),
    ],
)
def test_faulty_requests_are_refused(asked, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.Report(*smoking(), indicators=asked)


def test_a_study_takes_groups_values_by_age_and_the_shapley_split(tmp_path, monkeypatch):
    monkeypatch.setattr("msltreg.study.outputs.REPORTS", ["tables.md"])
    cohort().to_csv(tmp_path / "cohort.csv", index=False)
    values = {"healthy": 1, "cvd": {"50": 0.8, "70": 0.6}, "healthy -> cvd": -1}
    report = {"lifetime_risk": "either", "expectancy": {"values": values}, "decompose": "shapley"}
    study = write(tmp_path, table={"groups": {"either": ["cvd", "dead"]}}, report=report)
    assert command("run", study, "--jobs", 1).exit_code == 0

    table = results_of(study).table
    expected = {
        "lifetime_risk": table.lifetime_risk("either", 50),
        "indicator_expectancy": table.expectancy(50, values=values | {"cvd": ms.by_age({50: 0.8, 70: 0.6})}),
        "decomposition": table.decompose({"smoker": 0}, 50, split="shapley"),
    }
    for name, frame in expected.items():
        written = pd.read_csv(tmp_path / f"results/{name}.csv")["estimate"][: len(frame)]
        assert written.to_numpy() == pytest.approx(frame["estimate"].to_numpy(), abs=1e-6)
    assert "Shapley" in (tmp_path / "results/tables.md").read_text(encoding="utf-8")


def test_a_study_writes_weighted_years_beside_the_plain_ones(tmp_path, monkeypatch):
    monkeypatch.setattr("msltreg.study.outputs.REPORTS", ["tables.md"])
    cohort().to_csv(tmp_path / "cohort.csv", index=False)
    qalys = {"values": {"healthy": 1, "cvd": 0.7}, "discount": 0.03}
    study = write(tmp_path, report={"expectancy": qalys, "lifetime_risk": ["cvd", {"state": "cvd", "until": 80}]})
    assert command("run", study, "--jobs", 1).exit_code == 0
    results, written = results_of(study), pd.read_csv(tmp_path / "results/indicator_expectancy.csv")
    expected = pd.concat(view.expectancy(50, **qalys) for view in [results.table, *results.contrasts])
    assert written["estimate"].tolist() == pytest.approx(expected["estimate"].tolist())
    plain = pd.read_csv(tmp_path / "results/expectancy.csv")
    assert plain["estimate"].tolist() == pytest.approx(results.table.expectancy()["estimate"].tolist())
    text = (tmp_path / "results/tables.md").read_text(encoding="utf-8")
    assert "discounted at a force of 0.03 a year" in text
    assert "entering cvd before age 80" in text
    assert "no key 'untill'" in refusal("check", write(tmp_path, report={"share": {"untill": 80}}))
    assert "outside the table" in refusal("check", write(tmp_path, report={"occupancy": {"start": 20}}))
