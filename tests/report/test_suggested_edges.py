"""The edges that a warning suggests come from the extreme ages in the data, so suppression hides them."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms


@pytest.mark.filterwarnings("ignore:Rates are held level")
def test_a_suggested_edge_does_not_give_the_oldest_age_away():
    ages = np.append(np.random.default_rng(1).normal(80, 6, 399), 55)
    frame = pd.DataFrame({"id": range(400), "entry": 50.0, "exit": ages, "died": 1})
    data = ms.Histories.from_onsets(frame, id="id", entry="entry", exit="exit", died="died", onsets={})
    halfway = f"{(60 + ages.max()) / 2:.4g}"
    with pytest.warns(ms.MsltWarning["band_too_wide"], match=halfway):
        fit = ms.MultistateModel(data, ms.Poisson("C(age)", bands=[50, 60, 120])).fit(engine="arrays")
    text = repr(ms.Report(fit, fit.life_table(ages=[50, 60, 80], closure="truncate"), suppress=5))
    assert "from 60 to 120 is too wide" in text
    assert halfway not in text
