"""Sullivan's method against Jagger, Van Oyen and Robine's worked example, and against resampling."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from msltreg.classic.sullivan import sullivan
from tests.builders import AGEING, by_state, given_rates, rows, value
from tests.shared import shared_csv

COUNTS = {"deaths": "deaths", "population": "population"}
SMALL = pd.DataFrame(
    {
        "age": [60, 70, 80],
        "population": [9000.0, 6000, 3000],
        "deaths": [200.0, 300, 450],
        "prevalence": [0.1, 0.25, 0.5],
        "n": [4000, 3000, 2000],
    }
)


@pytest.mark.parametrize("name", ["single", "abridged"])
def test_belgian_women(name):
    guide = shared_csv(f"sullivan_belgium2004_{name}")
    infant = guide["age"] == 0
    guide = guide.assign(q0=guide["qx"].where(infant), a=np.where(infant, 0.2, 0.5))
    for mortality in (COUNTS | {"probability": "q0", "fraction": "a"}, {"survivors": "lx", "years": "Lx"}):
        ours = sullivan(guide, **mortality)
        assert rows(ours, state="healthy")["estimate"].to_numpy() == approx(guide["dfle"].to_numpy(), abs=1e-10)
        assert rows(ours, state="healthy")["share"].to_numpy() == approx(guide["pct_dfle"].to_numpy() / 100)
        assert rows(ours, state="total")["estimate"].to_numpy() == approx(guide["ex"].to_numpy(), abs=1e-10)
        assert rows(ours, state="healthy")["se"].isna().all()


def test_belgian_standard_errors():
    guide = shared_csv("sullivan_belgium2004_abridged")
    options = {"survivors": "lx", "years": "Lx", "sample_size": "survey_n"}
    ours = rows(sullivan(guide, **options), state="healthy")
    assert ours["se"].to_numpy() == approx(guide["se_dfle_prev"].to_numpy(), abs=1e-12)
    assert 100 * ours["share_se"].to_numpy() == approx(guide["se_pct_dfle_prev_guide2014"].to_numpy(), abs=1e-3)
    both = rows(sullivan(guide, deaths="deaths", **options), state="healthy")
    assert both["se"].to_numpy() ** 2 == approx(guide["var_dfle_total_guide2014"].to_numpy(), abs=5e-6)  # 5 decimals


def test_standard_errors_match_repeated_sampling():
    rng, repeats = np.random.default_rng(1), 600
    many = pd.concat([SMALL] * repeats, keys=range(repeats), names=["sample"]).reset_index()
    dying = (10 * many["deaths"] / (many["population"] + 5 * many["deaths"])).where(many["age"] < 80, 0.5)
    entering = (many["deaths"] / dying).round().astype(int)
    many["q"] = rng.binomial(entering, dying) / entering
    many["m"] = rng.poisson(many["deaths"]) / many["population"]
    many["prevalence"] = rng.binomial(many["n"], many["prevalence"]) / many["n"]
    spread = (
        rows(sullivan(many, by="sample", rate="m", probability="q"), age=60)
        .groupby("state")[["estimate", "share"]]
        .std()
    )
    ours = sullivan(SMALL, sample_size="n", open_band_error=True, **COUNTS)
    tolerance = 3 / np.sqrt(2 * repeats)
    assert by_state(ours, "se", age=60) == approx(spread["estimate"].to_dict(), rel=tolerance)
    assert by_state(ours, "share_se", age=60) == approx(spread["share"].to_dict(), rel=tolerance)


def test_the_prevalence_that_rates_imply_returns_the_multistate_expectancy():
    table = given_rates(AGEING, range(60, 100, 5)).life_table()
    total, ill = (rows(table.to_frame(), state=state) for state in ("total", "ill"))
    frame = total.assign(prevalence=ill["L"].to_numpy() / total["L"])
    ours = sullivan(frame.iloc[::-1], survivors="l", years="L")
    assert by_state(ours, age=70) == approx(by_state(table.expectancy(70), initial="all"))


def test_ages_that_share_one_sample_do_not_average_its_error_away():
    single = pd.DataFrame({"age": range(60, 70), "mx": 0.05, "prevalence": 0.2, "n": 400, "band": "60+"})
    ours = sullivan(single, rate="mx", sample_size="n", survey_band="band")
    assert value(ours, "se", age=60, state="ill") == approx(20 * np.sqrt(0.2 * 0.8 / 400))
    with pytest.warns(ms.MsltWarning, match="survey_band"):
        sullivan(single, rate="mx", sample_size="n")


def test_several_states_and_given_standard_errors():
    frame = SMALL.assign(mild=0.6 * SMALL["prevalence"], severe=0.4 * SMALL["prevalence"])
    frame["se"] = np.sqrt(frame["prevalence"] * (1 - frame["prevalence"]) / frame["n"])
    split = sullivan(frame, prevalence={"mild": "mild", "severe": "severe"}, sample_size="n", **COUNTS)
    whole = sullivan(frame, prevalence_se="se", **COUNTS)
    assert value(split, age=60, state="severe") == approx(0.4 * value(whole, age=60, state="ill"))
    assert value(split, "se", age=60, state="healthy") == approx(value(whole, "se", age=60, state="healthy"))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (SMALL, {}, "Name the mortality in one way"),
        (SMALL, {"population": "population"}, "Name the mortality in one way"),
        (SMALL.assign(prevalence=25), COUNTS, "not percentages"),
        (SMALL.assign(age=60), COUNTS, "several rows for one age"),
        (SMALL.assign(deaths=[1, 1, 0]), COUNTS, "Nobody dies in the open band"),
        (SMALL.assign(mx=20), {"rate": "mx"}, "per 1,000"),
        (SMALL.assign(l=[100, 80, 50], T=[1800, 900, 250]), {"survivors": "l", "years": "T"}, "Give L, not T"),
        (SMALL.assign(n=0), COUNTS | {"sample_size": "n"}, "Merge bands"),
        (SMALL.assign(b=0.6), COUNTS | {"prevalence": {"a": "prevalence", "b": "b"}}, "more than 1"),
    ],
)
def test_bad_input_is_refused(frame, options, message):
    with pytest.raises(ValueError, match=message):
        sullivan(frame, **options)
