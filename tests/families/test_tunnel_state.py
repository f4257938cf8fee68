"""A state that everyone leaves after one step is no fault of a discrete-time model."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.builders import value

STATES = np.array(["well", "acute", "chronic", "dead"])
CHANCES = np.array([[0.88, 0.08, 0, 0.04], [0, 0, 0.85, 0.15], [0, 0, 0.88, 0.12], [0, 0, 0, 1]])


def yearly_visits(n=1500):
    rng, states = np.random.default_rng(1), [np.zeros(n, int)]
    for _ in range(10):
        states.append((rng.random((n, 1)) > CHANCES.cumsum(axis=1)[states[-1]]).sum(axis=1))
    visits = pd.DataFrame({"id": np.tile(np.arange(n), 11), "age": np.arange(60, 71).repeat(n)})
    visits = visits.assign(state=STATES[np.concatenate(states)], x=visits["id"] % 2)
    return visits[visits.groupby("id")["state"].shift() != "dead"]


@pytest.mark.parametrize(("formula", "profile"), [("1", None), ("x", {"x": 1})])
def test_a_logit_gives_the_observed_shares_out_of_it_with_their_binomial_error(formula, profile):
    visits = yearly_visits()
    panel = ms.Panel.from_long(visits, id="id", time="age", state="state", absorbing="dead", exact_death=False)
    fit = ms.MultistateModel(panel, ms.Logit(formula)).fit().delta()
    later = fit.life_table(profile, ages=range(62, 68), closure="truncate").for_initial("acute").occupancy(62, at=63)
    chosen = visits if profile is None else visits.query("x == 1")
    outcomes = chosen["state"][chosen.groupby("id")["state"].shift() == "acute"]
    share = (outcomes == "dead").mean()
    assert value(later, state="acute") == pytest.approx(0, abs=1e-6)
    assert value(later, state="dead") == pytest.approx(share, abs=1e-6)
    error = later.set_index("state").loc["dead", "se"]
    assert error == pytest.approx(np.sqrt(share * (1 - share) / len(outcomes)), rel=0.01)
