"""Against the R packages mstate and elect, on their own examples."""

import pytest

import msltreg as ms
from tests.builders import by_state
from tests.cohorts import histories
from tests.expected_warnings import only_warnings
from tests.reference import datasets
from tests.reference.agreement import Against
from tests.shared import reference, shared_csv

pytestmark = [pytest.mark.reference, only_warnings("few_at_risk_of_jumps")]


def test_the_product_integral_against_mstate():
    expected, check = reference("peers")["mstate"], Against("mstate, marrow transplants")
    states = ["Tx", "Rec", "AE", "Rec+AE", "Rel", "Death"]
    fit = ms.MultistateModel(histories(datasets.ebmt4(), unit="days"), ms.Cox(bands="events")).fit()
    table = fit.life_table(ages=[0, 5], radix="Tx")
    occupancy = by_state(table.occupancy(0, at=5), initial="Tx")
    check("occupancy at five years", occupancy, dict(zip(states, expected["occupancy"], strict=True)), abs=1e-6)
    years = by_state(table.years_lost(0, until=5), initial="Tx") | by_state(table.expectancy(0), initial="Tx")
    check("years in each state", years, dict(zip(states, expected["years"], strict=True)), abs=1e-6)
    assert not fit.warnings + table.warnings


def test_expectancies_against_elect():
    expected, check = reference("peers")["elect"], Against("ELECT, its simulated example †")
    data = ms.Panel.from_long(shared_csv("elect"), id="id", time="age", state="state", absorbing=[3])
    fit = ms.MultistateModel(data, ms.Markov("age + x", bands=None), prevalence="age").fit()
    check("−2 log-likelihood", -2 * fit.loglik, expected["minus_2_loglik"], abs=1e-5)
    table = fit.life_table({"x": 0}, ages=range(51), closure="truncate")
    mix = by_state(table.occupancy(0, at=0), initial="all")
    check("starting mix", [mix[1], mix[2]], expected["inits"], abs=1e-6)
    well, ill, everyone = (by_state(table.expectancy(0), initial=initial) for initial in (1, 2, "all"))
    years = {"e11": well[1], "e12": well[2], "e21": ill[1], "e22": ill[2]}
    years |= {"e.1": everyone[1], "e.2": everyone[2], "e": everyone["total"]}
    check("expectancies", years, expected["years"], abs=0.005)  # the step of ELECT's grid
