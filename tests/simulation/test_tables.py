import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg import simulate
from msltreg.simulation import paths, years_in_states
from tests.builders import ILLNESS_DEATH, given_rates, rows, value
from tests.expected_warnings import NO_FIRST_STATE, only_warnings
from tests.shared import shared_csv

pytestmark = only_warnings(NO_FIRST_STATE)

COLUMNS = {name: name for name in ["id", "start", "stop", "origin", "destination"]}
FEW = ms.Histories.from_spells(
    pd.DataFrame(
        [
            (1, 20, 22, "a", None, "F"),  # one stay in two rows
            (1, 22, 24, "a", "b", "F"),
            (1, 24, 30, "b", None, "F"),
            (2, 20, 28, "a", "b", "F"),
            (2, 28, 29, "b", None, "F"),
            (3, 20, 21, "a", None, "M"),  # moves during a gap
            (3, 25, 26, "b", None, "M"),
            (4, 20, 23, "a", None, None),
        ],
        columns=[*COLUMNS, "sex"],
    ),
    **COLUMNS,
)


def test_paths_by_hand():
    table = paths(FEW)
    assert list(table) == ["path", "source", "people", "share", "age_1"]
    assert table[["path", "people", "share"]].to_numpy().tolist() == [["a -> b", 3, 0.75], ["a", 1, 0.25]]
    assert table["age_1"][0] == 26
    assert paths(FEW, by="sex")["people"].tolist() == [2, 1, 1]  # a missing value is a group of its own


def test_a_path_that_only_one_set_has_is_listed_for_both():
    still = simulate(given_rates({("b", "a"): 0, ("a", "b"): 0}, [0, 1]), 5, seed=1)
    table = paths({"observed": FEW, "simulated": still}, most=2)
    assert table["path"].tolist() == ["a -> b", "a -> b", "b", "b"]
    assert table["people"].tolist() == [3, 0, 0, 5]
    assert paths(still)[["path", "people"]].to_numpy().tolist() == [["b", 5]]


def test_years_by_hand():
    table = years_in_states(FEW, start=23, until=29, quantiles=[0.5])
    # From 23 to 29 the first three have 1, 5 and 0 years in a, and 5, 1 and 1 in b. The fourth has left.
    assert table[["state", "people", "q50"]].to_numpy().tolist() == [["a", 3, 1], ["b", 3, 1], ["total", 3, 6]]
    assert table["mean"].tolist() == pytest.approx([2, 7 / 3, 13 / 3])
    assert table["never"].tolist() == pytest.approx([1 / 3, 0, 0])
    by_sex = years_in_states({"one": FEW, "two": FEW}, by="sex")
    assert value(by_sex, "mean", sex="F", state="b", source="two") == 3.5


def test_the_distribution_of_years_ill():
    table = years_in_states(simulate(given_rates(ILLNESS_DEATH), 200_000, seed=1))
    # A third never fall ill, and the others stay an exponential time at rate 0.5.
    assert value(table, "never", state="ill") == pytest.approx(1 / 3, abs=0.004)
    assert value(table, "q75", state="ill") == pytest.approx(-2 * np.log(0.25 * 3 / 2), abs=0.03)
    assert value(table, "sd", state="healthy") == pytest.approx(1 / 0.3, abs=0.04)


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
def test_willekens_table_of_paths():
    data = ms.Histories.from_spells(shared_csv("glhs_spells"), **COLUMNS, birth="born", unit="months")
    fit = ms.MultistateModel(data, ms.Poisson("C(age)", closed="left")).fit()
    table = paths({"observed": data, "simulated": ms.simulate(fit, 500, within=data, seed=1)}, most=5)
    table["path"] = table["path"].str.replace(" -> ", "")
    observed, simulated = (rows(table, source=name).set_index("path") for name in ("observed", "simulated"))
    assert list(observed["people"].items()) == [("J", 67), ("JNJ", 54), ("JN", 44), ("JNJNJ", 16), ("JNJN", 10)]
    assert observed.loc["JNJNJ"].filter(like="age").tolist() == pytest.approx([20.83, 23.96, 25.62, 29.62], abs=0.006)
    assert observed.loc["JN", "age_1"] == pytest.approx(24.88, abs=0.006)
    # The chances of no, one and two moves in each person's window, by Euler steps of a fiftieth of a month.
    rates = fit.rates(ages=range(13, 54)).to_frame().pivot(index="age", columns="origin", values="estimate")
    window = data.to_frame().groupby("id").agg(start=("start", "min"), stop=("stop", "max")).to_numpy().T
    chances = np.outer([1, 0, 0], np.ones(201))
    for age in np.arange(13 * 600, 53 * 600) / 600 + 1 / 1200:
        out_of = rates.to_numpy()[int(age) - 13, [0, 1, 0], None]
        leaving = chances * out_of / 600 * ((window[0] < age) & (age < window[1]))
        chances += np.vstack([np.zeros(201), leaving[:-1]]) - leaving
    assert simulated["share"][["J", "JN", "JNJ"]].to_numpy() == pytest.approx(chances.mean(axis=1), abs=0.005)


def test_refusals():
    for call, message in [
        (lambda: paths(simulate(given_rates(ILLNESS_DEATH), 5, seed=1).to_panel(1)), "A panel does not show"),
        (lambda: paths(FEW, most=0), "most"),
        (lambda: years_in_states(FEW, start=40), "Nobody has time"),
        (lambda: years_in_states(FEW, start=25, until=25), "must lie above 25"),
        (lambda: years_in_states(FEW, quantiles=[50]), "shares from 0 to 1"),
    ]:
        with pytest.raises(ms.ModelError, match=message):
            call()
