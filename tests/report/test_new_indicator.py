"""A new indicator is a kernel, a method and one row. This one is the chance of ever leaving each state."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg.lifetable.indicators import alive_at_each_age, describes, limited
from msltreg.lifetable.queries import Ages
from msltreg.lifetable.results import SHARE
from msltreg.report.indicators import INDICATORS, Indicator
from tests.study.studies import cohort, command, histories, write


@describes(alive_at_each_age)
def first_exits(process, ages, until):
    """The kernel: [initial, state, age, unit]."""
    leaves = process.space.origins == np.arange(len(process.space.living))[:, None]
    exits = [limited(process, until).stopped_by(moves).moves()[:, moves].sum(axis=1) for moves in leaves]
    return np.stack(exits, axis=1)[:, :, ages]


def exit_risk(self, age: Ages = None, *, until: float | None = None):
    """The method."""
    query = self._ahead(age, until)
    return self._frame(self._run(query, first_exits), SHARE, query.ages, self.living)


ROW = Indicator("exit_risk", "The chance of leaving each state", "%")


@pytest.fixture(autouse=True)
def added(monkeypatch):
    monkeypatch.setattr(ms.LifeTable, "exit_risk", exit_risk, raising=False)
    monkeypatch.setitem(INDICATORS, ROW.name, ROW)


def test_it_reaches_a_study_key_a_csv_and_a_report_table(tmp_path, monkeypatch):
    monkeypatch.setattr("msltreg.study.outputs.REPORTS", ["tables.md"])
    cohort().to_csv(tmp_path / "cohort.csv", index=False)
    study = write(tmp_path, model={"hazards": "smoker"}, report={"exit_risk": {"until": 60}})
    assert command("run", study, "--jobs", 1).exit_code == 0

    rates = pd.read_csv(tmp_path / "results/coefficients.csv").query("origin == 'cvd' and term == 'Intercept'")
    expected = 1 - np.exp(-10 * rates["ratio"].item())  # a constant rate, from 50 to 60
    risks = pd.read_csv(tmp_path / "results/indicator_exit_risk.csv")
    assert risks.query("smoker == 0 and initial == state == 'cvd'")["estimate"].item() == pytest.approx(expected)
    text = (tmp_path / "results/tables.md").read_text(encoding="utf-8")
    assert "The chance of leaving each state, up to age 60." in text
    assert f"| {100 * expected:.1f} (" in text


def test_it_is_averaged_over_survivors():
    fit = ms.MultistateModel(histories(), "smoker").fit()
    options = {"ages": [50, 70, 80], "radix": "healthy", "closure": "truncate"}
    groups = pd.DataFrame({"smoker": [0, 1]})
    apart = fit.life_table(groups, **options).for_initial("healthy")
    together = fit.life_table(others=groups, standard="survivors", **options).for_initial("healthy")

    def healthy(frame):
        return frame.query("state == 'healthy'")["estimate"]

    expected = np.average(healthy(apart.exit_risk(70)), weights=healthy(apart.occupancy(at=70)))
    assert healthy(together.exit_risk(70)).item() == pytest.approx(expected)
