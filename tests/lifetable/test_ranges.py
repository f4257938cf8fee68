"""Limits stay within what is possible, and are otherwise untouched."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import msltreg as ms
from tests.builders import rows
from tests.cohorts import histories, spell_frame
from tests.expected_warnings import EMPTY_RISK_SET, EXTRAPOLATED, only_warnings

pytestmark = only_warnings(EMPTY_RISK_SET, EXTRAPOLATED)

SPELLS = spell_frame(30, 3)
FIT = ms.MultistateModel(histories(SPELLS), "age + sex").fit(engine="arrays").delta()
RATES = FIT.rates(ms.grid(sex=["F", "M"]), ages=range(60, 101, 5))
TABLE = RATES.life_table(closure="truncate")


def assert_kept(frame, least, most):
    margin = norm.ppf(0.975) * frame["se"]
    for name, limit in (("lower", frame["estimate"] - margin), ("upper", frame["estimate"] + margin)):
        np.testing.assert_allclose(frame[name], np.clip(limit, least, most), atol=1e-9)


@pytest.mark.parametrize("name", ["share", "occupancy", "unbroken_stay", "prevalence"])
def test_probabilities_and_shares(name):
    assert_kept(getattr(TABLE, name)(), 0, 1)
    assert_kept(getattr(TABLE.contrast({"sex": "F"}), name)(), -1, 1)
    band = getattr(TABLE.simultaneous(), name)()
    assert band["lower"].min() == 0
    assert band["upper"].max() == pytest.approx(1, abs=1e-12)


def test_years_lie_within_their_span():
    years, gap = TABLE.expectancy(), TABLE.contrast({"sex": "F"}).expectancy()
    assert (years["estimate"] < 1.96 * years["se"]).any()
    assert_kept(years, 0, 100 - years["age"])
    assert_kept(gap, gap["age"] - 100, 100 - gap["age"])
    assert_kept(TABLE.person_years(), 0, 5)
    onset = TABLE.onset_age("ill")
    assert_kept(onset, onset["age"], 100)


def test_negative_values_allow_negative_limits():
    worth = TABLE.expectancy(90, values={"healthy": 1, "ill": -2})
    assert_kept(rows(worth, state="ill"), -20, 0)
    assert_kept(rows(worth, state="total"), -20, 10)


def test_counts_and_rates():
    assert_kept(RATES.to_frame(), 0, np.inf)
    assert_kept(rows(TABLE.transitions(), state="ill -> dead"), 0, 1)
    assert_kept(TABLE.lifetime_risk("ill"), 0, 1)


def test_estimators_without_a_model():
    frame = pd.DataFrame({"age": [60, 70], "mx": [0.02, 0.1], "prevalence": [0.02, 0.05], "n": 10})
    sullivan = rows(ms.sullivan(frame, rate="mx", sample_size="n"), age=70)
    assert_kept(sullivan[sullivan["state"] != "total"], 0, 10)
    years = ms.empirical.aalen_johansen(histories(SPELLS)).time_in_state(70, 73)
    assert (years["estimate"] < 1.96 * years["se"]).any()
    assert_kept(years, 0, 3)


@pytest.mark.parametrize("imputed", [False, True])
def test_few_replicates_warn_under_a_survey_and_imputations(imputed):
    spells = spell_frame(200, 3)
    data = histories(spells.assign(psu=spells["id"] % 20))
    model = (
        ms.MultistateModel([data, data], "1") if imputed else ms.MultistateModel(data, "1", survey=ms.Survey(psu="psu"))
    )
    fit, options = model.fit(engine="arrays"), {"ages": [65, 75], "closure": "truncate"}
    assert "too few for standard errors" in fit.bootstrap(3, seed=1).life_table(**options).warnings[0]
    assert not fit.bootstrap(40, seed=1).life_table(**options).warnings
