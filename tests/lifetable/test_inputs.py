"""The forms in which people give rates, a radix and options."""

import importlib
import pickle

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.builders import ILLNESS_DEATH, given_rates, rate_frame, value
from tests.cohorts import histories, spell_frame

STEPS = pd.DataFrame({"age": [0, 1, 2], "origin": "a", "destination": "dead", "p": [0.1, 0.1, 0.9]})
RATES = given_rates(ILLNESS_DEATH, [50, 60], x=[0, 1])
MIX = pd.DataFrame({"x": [1, 1, 0], "State": ["ill", "healthy", "healthy"], "share": [0.25, 0.75, 1]})
NATIONAL = pd.DataFrame({"age": range(50, 111), "qx": 0.1})


def total(table, **where):
    return value(table.expectancy(table.ages[0]), initial="all", state="total", **where)


def test_a_table_ends_after_the_last_step_given():
    table = ms.Rates.from_probabilities(STEPS, end=3).life_table(closure="truncate")
    assert total(table) == pytest.approx(0.95 + 0.9 * 0.95 + 0.81 * 0.55)
    assert "not used" not in " ".join(table.assumptions)
    open_ended = ms.Rates.from_probabilities(STEPS).life_table()
    assert total(ms.Rates.from_probabilities(STEPS, end=3).life_table()) == pytest.approx(total(open_ended))
    rates = ms.Rates.from_frame(STEPS[:1], rate="p", end=5)
    assert total(rates.life_table(closure="truncate")) == pytest.approx(10 * (1 - np.exp(-0.5)))


@pytest.mark.parametrize("closure", ["truncate", 4])
def test_unused_rows_are_noted(closure):
    assert (
        "given for the band from 2 are not used"
        in ms.Rates.from_probabilities(STEPS).life_table(closure=closure).assumptions[-1]
    )
    assert "rates given for the band from 60 are not used" in RATES.life_table(closure=closure).assumptions[-1]


def test_probabilities_that_exceed_one_by_rounding():
    frame = pd.DataFrame({"age": 70, "origin": "work", "destination": ["retired", "dead"], "p": [0.967, 0.034]})
    rates = ms.Rates.from_probabilities(frame)
    np.testing.assert_allclose(rates.to_frame()["estimate"], frame["p"] / 1.001)
    assert "1.001 were scaled to 1" in rates.life_table().assumptions[0]


def test_columns_in_any_letter_case():
    frame = rate_frame(ILLNESS_DEATH, [50, 60], x=[0, 1]).rename(columns=str.upper)
    pd.testing.assert_frame_equal(ms.Rates.from_frame(frame, by="x").to_frame(), RATES.to_frame())
    calibrated = [
        given_rates(ILLNESS_DEATH, [50, 60]).calibrate(f) for f in (NATIONAL, NATIONAL.rename(columns=str.title))
    ]
    pd.testing.assert_frame_equal(*(rates.to_frame() for rates in calibrated))
    sullivan = ms.sullivan(pd.DataFrame({"Age": [60], "MX": 0.1, "Prevalence": 0.2}), rate="mx")
    assert value(sullivan, state="ill") == pytest.approx(2)
    with pytest.raises(ms.DataError, match="no column 'Lx'"):
        ms.sullivan(pd.DataFrame({"age": [60], "lx": 1, "prevalence": 0.2}), survivors="lx", years="Lx")


@pytest.mark.parametrize("radix", [pd.Series({"ill": 0.25, "healthy": 0.75}), [0.75, 0.25], np.array([3, 1]), MIX[:2]])
def test_forms_of_a_radix(radix):
    rates = given_rates(ILLNESS_DEATH, [50, 60])
    assert total(rates.life_table(radix)) == pytest.approx(0.75 * 14 / 3 + 0.25 * 2)


def test_a_radix_for_each_profile():
    table = RATES.scenario({"ill -> dead": 1}, ages=(55, None)).life_table(MIX)
    assert total(table, x=0, scenario="scenario") == pytest.approx(14 / 3)
    assert total(table, x=1, scenario="scenario") == pytest.approx(4)
    assert "100% healthy for x=0; 75% healthy, 25% ill for x=1" in table.assumptions[1]
    assert table.assumptions[0].endswith("from age 55 on.")


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
def test_rates_tables_and_views_pickle_and_print():
    fit = ms.MultistateModel(histories(spell_frame(200, 1)), "spline(age) + sex + bmi").fit()
    fit = fit.bootstrap(np.int64(5), seed=1, n_jobs=np.int64(1))
    rates = fit.rates(ms.grid(sex=["F", "M"]), ages=range(60, 91, 10), others="mean")
    table = pickle.loads(pickle.dumps(rates)).life_table()
    gap = rates.life_table().contrast({"sex": "F"}, kind=np.str_("ratio"))
    pd.testing.assert_frame_equal(table.expectancy(), rates.life_table().expectancy())
    for view in (table, table.tests(), gap.tests(), gap.draws(), gap.simultaneous()):
        assert "estimate" in repr(view)
        assert "estimate" in view._repr_html_()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(gap.tests())).share(), gap.tests().share())
    assert repr(gap).startswith("LifeTable: ratios of expected years")


def test_plots_import_as_a_module():
    assert importlib.import_module("msltreg.plot").occupancy is ms.plot.occupancy


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ms.grid(bmi=range(10**10)), "the limit is"),
        (lambda: RATES.life_table().expectancy(range(10**10)), "the limit is"),
        (lambda: RATES.life_table().decompose({"x": 0}, 50, bands=1e-7), "the limit is"),
        (lambda: RATES.life_table().summarise(3.0), "a number for each"),
        (lambda: RATES.life_table([1.0]), "one for each of 'healthy', 'ill'"),
        (lambda: RATES.life_table(MIX[:2]), "no rows for x=0"),
        (lambda: RATES.life_table(MIX.drop(columns="x")), "several rows"),
        (lambda: RATES.life_table(MIX.assign(share=0.6)), "for x=0 adds up to 0.6"),
        (lambda: RATES.life_table(closure=np.ones(2)), "closure must be a number"),
        (lambda: RATES.life_table().lifetime_risk(np.ones(2)), "given by its label"),
        (lambda: RATES.life_table().to_frame(by_initial="False"), "True or False"),
        (lambda: RATES.calibrate(NATIONAL, shares=0.5), "a list with a number for each profile"),
        (lambda: ms.Rates.from_probabilities(STEPS, end=2), "`end` is the age"),
        (lambda: ms.Rates.from_probabilities(STEPS, age=STEPS["age"]), "given by its name"),
        (lambda: ms.Rates.from_probabilities(pd.concat([STEPS, STEPS["p"]], axis=1)), "several columns named 'p'"),
    ],
)
def test_slips_get_a_message(call, message):
    with pytest.raises((ms.ModelError, ms.DataError), match=message):
        call()
