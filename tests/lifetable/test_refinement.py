"""A duration table checks its own grid, and its assumptions say only what is true of it."""

import re
import warnings

import numpy as np
import pytest
from scipy.linalg import expm

import msltreg as ms
from msltreg.lifetable.semi_markov import entry_grid, refinement
from tests.builders import AGEING, ILLNESS_DEATH, given_rates, rows, value
from tests.simulation.examples import duration_rates

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

EARLY = {("ill", "dead"): {0: 6, 0.25: 1}}


def course(starting, length, ending, ages=range(70, 74), x=None):
    """A treatment that lasts `length` years at least, and then ends at the rate `ending`. Nobody dies."""
    rates = {("well", "treated"): starting, ("treated", "well"): ending}
    return duration_rates(rates, ages, {("treated", "well"): {0: 0, length: 1}}, x)


def chance_well(starting, length, ending, years):
    """After k courses the time has gone on k fixed lengths, and on a chain of exponential waits."""
    total = 0.0
    for k in range(int(years / length) + 1):
        waits = np.resize([starting, ending], 2 * k + 1)
        total += expm((np.diag(waits[:-1], 1) - np.diag(waits)) * (years - k * length))[0, -1]
    return total


def fineness(table):
    evaluator = table._evaluator
    return evaluator.assumptions.renewal.refined(evaluator.schedule).fineness


@pytest.mark.parametrize("shape", [(2, 0.9, 52), (5, 0.7, 100), (12, 1, 100)])
@pytest.mark.parametrize("years", [1, 2.3])
def test_a_course_that_ends_sharply_has_the_exact_chances(shape, years):
    table = course(*shape).life_table("well")
    got = value(table.occupancy(70, at=70 + years), initial="well", state="well")
    assert got == pytest.approx(chance_well(*shape, years), abs=0.002)


def test_the_finest_grid_warns_with_about_its_error():
    shape = (300, 0.99, 300)
    with pytest.warns(ms.MsltWarning, match="approximation is accurate only to"):
        table = course(*shape).life_table("well")
    stated = float(re.search(r"and ([\d.]+) in probabilities", table.warnings[0])[1])
    got = rows(table.occupancy(70), initial="well", state="well")["estimate"][1:]
    error = np.abs(got - [chance_well(*shape, years) for years in (1, 2, 3)]).max()
    assert 0.002 < error < 3 * stated


def test_an_accurate_grid_stays_as_it_is_and_states_its_own_error():
    table = duration_rates(AGEING, range(60, 70), EARLY).life_table()
    assert fineness(table) == 1
    assert float(re.search(r"expectancies by at most ([\d.]+) years", " ".join(table.assumptions))[1]) < 1e-4


def test_the_one_sharp_profile_among_many_is_checked():
    rates = course(2, 0.9, lambda age, x: 52 if x == 7 else 0.5, x=list(range(12)))
    table = rates.life_table("well")
    got = value(table.occupancy(70, at=71), x=7, initial="well", state="well")
    assert got == pytest.approx(chance_well(2, 0.9, 52, 1), abs=0.002)
    assert "sets of covariates with the most extreme rates" in " ".join(table.assumptions)


def test_small_standard_errors_need_a_finer_grid(monkeypatch):
    """The allowance is widened until the first grid's error of 0.01 is within it."""
    monkeypatch.setattr(refinement, "_MOST_IN_CHANCES", 0.05)
    lives = ms.simulate(course(2, 0.9, 52), 4000, radix="well", seed=1)
    hazards = {"well -> treated": "1", "treated -> well": ms.Poisson("C(duration)", duration_bands=[0, 0.9, 3])}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MsltWarning)  # no course ends early
        fit = ms.MultistateModel(lives, hazards).fit(engine="arrays")
        drawn = [fit.delta(), fit.bootstrap(50, seed=1)]
    assert fineness(fit.life_table(ages=range(70, 74))) == 1
    assert all(fineness(own.life_table(ages=range(70, 74))) > 1 for own in drawn)


def test_a_huge_grid_is_refused_before_it_is_laid_out(monkeypatch):
    monkeypatch.setattr(entry_grid, "EntryAges", None)  # laying out a step would fail
    with pytest.raises(ms.ModelError, match="fewer bands of duration"):
        course(1e6, 900.5, 1e6, ages=[0, 1000]).life_table("well")


def test_rates_that_do_not_vary_claim_no_grid():
    words = " ".join(duration_rates(AGEING, [60, 61], {("ill", "dead"): {0: 1, 2: 1}}).life_table().assumptions)
    assert "grid" not in words
    assert "exact" in words


@pytest.mark.parametrize("closure", ["open", "truncate", 4])
def test_a_clock_from_0_is_not_called_age(closure):
    for rates in (given_rates(ILLNESS_DEATH, range(6)), duration_rates(ILLNESS_DEATH, range(6), EARLY)):
        assert not re.search(r"\bages?\b", " ".join(rates.life_table(closure=closure).assumptions), re.IGNORECASE)


def test_a_numeric_closure_says_that_moves_stop():
    sentence = "Nobody moves between living states after that"
    assert sentence in " ".join(given_rates(ILLNESS_DEATH, [60, 61]).life_table(closure=4).assumptions)
    assert sentence not in " ".join(given_rates({("alive", "dead"): 0.1}, [60, 61]).life_table(closure=4).assumptions)
