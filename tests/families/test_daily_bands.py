"""Cox baselines in bands of a day, most of which have no event."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import msltreg as ms
from tests.builders import rows
from tests.cohorts import histories, spell_frame

DAY = 1 / 365.25
COHORT = spell_frame(1500, 1).query("start < 72 and stop > 68")
SPELLS = COHORT.assign(
    start=COHORT["start"].clip(lower=68),
    stop=COHORT["stop"].clip(upper=72),
    destination=COHORT["destination"].where(COHORT["stop"] <= 72),
    psu=COHORT["id"] % 40,
)
OPTIONS = {"model": {}, "person": {"weights": "weight"}, "design": {"survey": ms.Survey(psu="psu")}}


def fitted(bands, errors="model"):
    family = ms.Cox("smoker", bands=bands)
    return ms.MultistateModel(histories(SPELLS), family, **OPTIONS[errors]).fit(engine="arrays")


def years(fit):
    table = fit.life_table({"smoker": 1}, ages=[68, 72], closure="truncate")
    return rows(table.expectancy(68), initial="healthy")


@pytest.mark.parametrize("errors", OPTIONS)
def test_the_covariance_of_the_days_adds_up_to_that_of_the_whole_span(errors):
    daily, whole = (fitted(bands, errors)._fitted for bands in (DAY, 4))
    assert len(daily.covariance) < len(daily.estimate) / 10

    def totals(fit):
        """The covariance of each transition's coefficient and cumulative baseline."""
        sums = np.zeros((2 * len(fit.predictors), len(fit.estimate)))
        for number, (_, positions) in enumerate(fit.predictors):
            sums[2 * number + fit.is_baseline[positions], positions] = 1
        return sums[:, fit.covered] @ fit.covariance @ sums[:, fit.covered].T

    assert_allclose(totals(daily), totals(whole), rtol=1e-6, atol=1e-12)
    assert_allclose(daily.coefficient_covariance, whole.coefficient_covariance, rtol=1e-6, atol=1e-12)


def test_intervals_agree_with_those_of_quarterly_bands_and_survive_saving(tmp_path):
    daily, expected = fitted(DAY), years(fitted(1 / 4).delta())
    daily.save(tmp_path / "daily.mslt")
    loaded = ms.load(tmp_path / "daily.mslt")
    assert_frame_equal(loaded.coefficients(), daily.coefficients())
    assert_allclose(years(loaded.delta())[["estimate", "se"]], expected[["estimate", "se"]], rtol=0.04)
    assert_allclose(years(loaded.bootstrap(400, method="parametric", seed=1))["se"], expected["se"], rtol=0.12)


def test_too_many_bands_with_events_are_refused_with_a_remedy(monkeypatch):
    fit = fitted(DAY)
    monkeypatch.setattr("msltreg.model.draws._MOST_STEPS", 1000)
    with pytest.raises(ms.ModelError, match=r"two draws for each .* Use bootstrap"):
        fit.delta()
    monkeypatch.setattr("msltreg.estimation.covariance._MOST_VARYING", 10)
    with pytest.raises(ms.ModelError, match=r"bands with events.* Use wider"):
        fitted(DAY)
