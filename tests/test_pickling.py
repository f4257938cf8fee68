"""Data, fits, rates and tables come back from the standard pickler with the same results."""

import pickle
from functools import cache

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import msltreg as ms
from tests.builders import ILLNESS_DEATH, rate_frame
from tests.cohorts import histories, panel, spell_frame, visit_frame
from tests.expected_warnings import EXTRAPOLATED, FEW_AT_THE_START, OPEN_INTERVAL, UNKNOWN_DURATION, only_warnings

pytestmark = only_warnings(EXTRAPOLATED, FEW_AT_THE_START, OPEN_INTERVAL, UNKNOWN_DURATION)
SEXES, AGES = ms.grid(sex=["F", "M"]), range(60, 91, 10)


def copied(value):
    return pickle.loads(pickle.dumps(value))


@cache
def data(kind="histories"):
    spells = spell_frame(300, 1)
    if kind == "panel":
        return panel(visit_frame(spells, 1, jitter=0))
    if kind == "counts":
        rows = rate_frame(ILLNESS_DEATH, AGES, x=["F", "M"]).rename(columns={"x": "sex"})
        rows = rows.assign(events=np.round(1000 * rows["rate"]), exposure=1000.0)
        names = ("age", "origin", "destination", "events", "exposure")
        return ms.Counts.from_frame(rows[[*names, "sex"]], **{name: name for name in names}, width=10)
    return histories(spells)


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("histories", ms.Poisson("spline(age) + sex")),
        ("histories", ms.Poisson("age + sex + duration")),
        ("histories", ms.Cox("sex")),
        ("panel", ms.Markov("age + sex")),
        ("panel", ms.Logit("age + sex", 2)),
        ("counts", ms.Poisson("age + sex")),
    ],
)
def test_data_models_fits_rates_and_tables(kind, family):
    model = ms.MultistateModel(data(kind), family)
    fit = model.fit().bootstrap(3, seed=1, method="parametric")
    assert_frame_equal(ms.MultistateModel(copied(data(kind)), copied(family)).fit().coefficients(), fit.coefficients())
    assert_frame_equal(copied(model).fit().coefficients(), fit.coefficients())
    rates = fit.rates(SEXES, ages=AGES)
    table = rates.life_table()
    years = table.expectancy(60)
    for other in (copied(fit).life_table(SEXES, ages=AGES), copied(rates).life_table(), copied(table)):
        assert_frame_equal(other.expectancy(60), years)


def test_a_fit_keeps_its_data_and_library_results():
    fit = ms.MultistateModel(data(), "age + sex").fit()
    fit.results("healthy -> ill")
    years = [one.bootstrap(3, seed=1).life_table(SEXES, ages=AGES).expectancy() for one in (fit, copied(fit))]
    assert_frame_equal(*years)


@pytest.mark.parametrize("standard", ["fixed", "survivors"])
@pytest.mark.parametrize("large", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_standardised_tables_with_scenarios_groups_and_contrasts(standard, large):
    fit = (
        ms.MultistateModel(data(), "age + sex + bmi").fit().bootstrap(100 if large else 3, seed=1, method="parametric")
    )
    ages, subsample = (range(60, 101), 200) if large else (AGES, 20)
    rates = fit.rates(SEXES, ages=ages, others="sample", standard=standard, subsample=subsample)
    table = rates.scenario({"healthy -> ill": 0.5}).life_table().group({"alive": ["healthy", "ill"]})
    view = table.contrast({"sex": "F"}).contrast({"scenario": "baseline"}, kind="ratio")
    unused = copied(view)
    years = view.expectancy(60)
    assert_frame_equal(unused.expectancy(60), years)
    assert_frame_equal(copied(view).expectancy(60), years)
