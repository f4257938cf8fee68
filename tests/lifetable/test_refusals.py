import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.builders import ILLNESS_DEATH, given_rates, rate_frame

FRAME = rate_frame(ILLNESS_DEATH, [50, 60])
NATIONAL = pd.DataFrame({"age": range(50, 70), "qx": 0.1})


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.iloc[:0], "no rows"),
        (FRAME.rename(columns={"rate": "rates"}), "no column 'rate'.*Did you mean 'rates'"),
        (FRAME.iloc[:-1], "no row for 'ill -> dead' at age 60"),
        (pd.concat([FRAME, FRAME]), "several rows.*`by`"),
        (FRAME.assign(rate=-1), "numbers from 0"),
        (FRAME.assign(rate=1e20), "numbers from 0"),
        (FRAME.assign(rate=np.nan), "'rate' is missing"),
        (FRAME.assign(destination="ill"), "to itself"),
    ],
)
def test_bad_frames(frame, message):
    with pytest.raises(ms.DataError, match=message):
        ms.Rates.from_frame(frame)


def test_probabilities_above_one():
    with pytest.raises(ms.DataError, match="from 'healthy' at age 50 add up to 1.2"):
        ms.Rates.from_probabilities(FRAME.assign(p=0.6))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.life_table(radix="dead"), "absorbing"),
        (lambda r: r.life_table(radix="helthy"), "Did you mean 'healthy'"),
        (lambda r: r.life_table(radix={"healthy": 0.8, "ill": 0.1}), "adds up to 0.9"),
        (lambda r: r.life_table(radix="prevalence"), "needs a model"),
        (lambda r: r.life_table(closure="opne"), "Did you mean 'open'"),
        (lambda r: r.life_table(closure=-1), "above 0"),
        (lambda r: r.life_table(level=95), "between 0 and 1"),
        (lambda r: r.life_table(timing="end"), "probabilities"),
        (lambda r: r.life_table().expectancy(40), "outside the table"),
        (lambda r: r.life_table(closure="truncate").expectancy(50, until=70), "outside the table"),
        (lambda r: r.life_table().expectancy(60, until=55), "must lie above"),
        (lambda r: r.life_table(closure=3).expectancy(values={"ill": 0.5}), "no number for 'healthy'"),
        (lambda r: r.life_table().contrast({"x": 2}), "No profile has x = 2"),
        (lambda r: r.life_table().contrast({"y": 0}), "no 'y'"),
        (lambda r: r.life_table().simultaneous(), "needs draws"),
        (lambda r: r.scenario({"ill -> healthy": 2}), "no transition"),
        (lambda r: r.scenario({"ill -> dead": 2}, ages=(70, 80)), "Keep it within"),
        (lambda r: r.calibrate(NATIONAL), "Give `shares`"),
        (lambda r: r.scenario({"ill -> dead": 2}).calibrate(NATIONAL), "Calibrate before"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(ms.ModelError, match=message):
        call(given_rates(ILLNESS_DEATH, [50, 60], x=[0, 1]))


def test_a_profile_without_its_counterpart():
    frame = pd.DataFrame({"sex": list("FFM"), "x": [0, 1, 1], "age": 0, "origin": "a", "destination": "d", "rate": 1})
    with pytest.raises(ms.ModelError, match="Add the profile sex=M, x=0"):
        ms.Rates.from_frame(frame, by=["sex", "x"]).life_table().contrast({"x": 0})


def test_a_national_table_from_a_file_and_its_probabilities_given_as_rates(tmp_path):
    NATIONAL.to_csv(tmp_path / "national.csv", index=False)
    with pytest.warns(ms.MsltWarning, match="'qx' usually holds probabilities"):
        given_rates(ILLNESS_DEATH, [50, 60]).calibrate(tmp_path / "national.csv", rate="qx")
