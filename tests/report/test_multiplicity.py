"""A report allows for the number of its tests, and says nothing of the fits that it makes for them."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.cohorts import histories, panel, spell_frame, visit_frame

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

AGES = range(65, 111)
MOVES = {"origin": ["healthy", "healthy", "ill", "ill"], "destination": ["ill", "dead", "healthy", "dead"]}
COLUMNS = {
    "markov": {"term": "each doubling of the time in the state", "ratio": 1.2, "lower": 1.1, "upper": 1.3},
    "proportional_hazards": {"term": "all", "statistic": 1.0, "df": 1},
}


def text_of(report, folder):
    report.save(folder / "report.md")
    return (folder / "report.md").read_text(encoding="utf-8")


def report_with(monkeypatch, check, p):
    monkeypatch.setattr(ms.Fit, f"check_{check}", lambda fit: pd.DataFrame({**MOVES, **COLUMNS[check], "p": p}))
    fit = ms.MultistateModel(histories(spell_frame(600, 2)), "age").fit()
    return ms.Report(fit, fit.life_table(ages=AGES))


@pytest.mark.parametrize("check", COLUMNS)
def test_an_assumption_is_rejected_only_after_holms_correction(monkeypatch, check):
    assert not report_with(monkeypatch, check, [0.02, 0.03, 0.04, 0.5]).attention
    # 4 × 0.012 and 3 × 0.016 are below 0.05, and 2 × 0.03 is not.
    (finding,) = report_with(monkeypatch, check, [0.012, 0.016, 0.03, 0.5]).attention
    assert ["p = 0.012" in finding, "p = 0.016" in finding, "p = 0.030" in finding] == [True, True, False]
    assert "Holm's method" in finding


def test_a_test_without_an_estimate_does_not_count(monkeypatch):
    assert report_with(monkeypatch, "markov", [0.02, np.nan, np.nan, 0.5]).attention


def test_the_reports_own_fits_add_no_warning(tmp_path):
    seen = visit_frame(spell_frame(500, 3, years=6), 3, years=6)
    fit = ms.MultistateModel(panel(seen.assign(country=seen["id"] % 2)), "age", by="country").fit()
    assert fit.check_markov()["p"].isna().any()
    report = ms.Report(fit, fit.life_table({"country": 0}, ages=AGES))
    assert not report.attention
    text = text_of(report, tmp_path)
    assert "not estimable" in text
    assert "Adjusted p value" in text
    assert "Holm" in report.methods


def test_an_infinite_coefficient_spoils_only_its_own_test_of_proportional_hazards():
    spells = spell_frame(600, 2)
    recovers = spells["id"].isin(spells.query("destination == 'healthy'")["id"])
    with pytest.warns(ms.MsltWarning, match="cannot be estimated as finite"):
        fit = ms.MultistateModel(histories(spells.assign(x=~recovers & (spells["id"] % 2 == 0))), ms.Cox("x")).fit()
    tests = fit.check_proportional_hazards()
    assert tests["p"].isna().tolist() == (tests["destination"] == "healthy").tolist()
