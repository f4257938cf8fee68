"""What a simulation warns of, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg.lifetable.schedule import Caveat
from tests.builders import AGEING, given_rates

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

RATES = given_rates(AGEING, range(60, 111), x=[0, 1])
STUDY = ms.simulate(RATES, 500, exit=70, radix={"healthy": 0.7, "ill": 0.3}, seed=1)


def test_a_cox_tail_warns_only_if_lives_reach_it():
    fit = ms.MultistateModel(STUDY, ms.Cox("1")).fit(engine="arrays")
    with pytest.warns(ms.MsltWarning, match="Few or none are at risk"):
        ms.simulate(fit, 500, ages=range(60, 111), seed=1)
    ms.simulate(fit, 500, ages=range(60, 111), exit=69, seed=1)
    ms.simulate(fit, within=STUDY, seed=1)


def test_twins_who_live_beyond_the_fitted_ages_warn():
    fit = ms.MultistateModel(STUDY, ms.Cox("1")).fit(engine="arrays")
    with pytest.warns(ms.MsltWarning, match="Few or none are at risk"):
        ms.simulate(fit, within=ms.simulate(RATES, 200, exit=90, seed=2), seed=1)


def test_a_spike_warns_though_little_time_is_spent_in_it():
    spike = given_rates(AGEING | {("healthy", "ill"): lambda age, x: 50 if age == 62 else 0.01}, range(60, 111))
    rates = ms.Rates(spike._schedule.with_provenance(caveats=(Caveat("A spike.", "healthy", 62, 63),)))
    with pytest.warns(ms.MsltWarning, match="A spike"):
        ms.simulate(rates, 500, seed=1)
    ms.simulate(rates, 500, entry=63, seed=1)


def test_numpy_scalars_are_as_good_as_pythons():
    plain = ms.simulate(RATES, 200, radix="ill", exit=65.5, uncertainty=False, seed=3)
    options = {"radix": np.str_("ill"), "exit": np.float32(65.5), "uncertainty": np.False_, "seed": np.int64(3)}
    pd.testing.assert_frame_equal(ms.simulate(RATES, np.uint8(200), **options).to_frame(), plain.to_frame())
    assert ms.simulate(RATES, np.uint8(2), within=STUDY, seed=1).to_frame()["id"].max() == 2000
    assert "q50" in ms.simulation.years_in_states(STUDY, quantiles=np.array([0.5], dtype=np.float32))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radix": [0.5, 0.25, 0.25]}, "one for each of"),
        ({"radix": pd.NA}, "a number for each living state"),
        ({"entry": 1e30}, "age in years"),
        ({"within": STUDY, "uncertainty": np.array([1, 0])}, "uncertainty must be"),
    ],
)
def test_wrong_types_are_named(options, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.simulate(RATES, 2, **options)


@pytest.mark.parametrize("summary", [ms.simulation.paths, ms.simulation.years_in_states])
def test_summaries_check_their_groups_and_take_any_names(summary):
    with pytest.raises(ms.ModelError, match="`by` is the name"):
        summary(STUDY, by=3)
    assert set(summary({("observed", 1): STUDY})["source"]) == {("observed", 1)}
