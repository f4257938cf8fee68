"""A report on follow-up of days."""

import numpy as np
import pandas as pd

import msltreg as ms


def test_stays_of_days_keep_two_significant_digits(tmp_path):
    days = np.random.default_rng(1).exponential(9, 400)
    stays = pd.DataFrame({"days": days, "left": 1, "start": 0})
    data = ms.Histories.from_onsets(stays, exit="days", died="left", onsets={}, baseline_age="start", unit="days")
    fit = ms.MultistateModel(data, "1").fit().delta()
    ms.Report(fit, fit.life_table(ages=[0, 1])).save(tmp_path / "report.md")
    assert f"| {days.mean() / 365.25:.3f} (0.0" in (tmp_path / "report.md").read_text(encoding="utf-8")
