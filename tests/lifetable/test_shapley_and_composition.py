"""The Shapley split against every order written out, and composition against Kitagawa's formula."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.builders import AGEING, given_rates, rate_frame, rows, value

# The fitted tables end early to be quick.
pytestmark = pytest.mark.filterwarnings("ignore:.*of the cohort is still alive")

AGES = range(60, 100, 5)


def parts_of(frame, **where):
    return rows(frame, **where).groupby("component", sort=False)["estimate"].sum().to_dict()


@pytest.mark.parametrize("bands", [None, 15])
def test_the_shapley_split_is_the_mean_over_all_orders(bands):
    def years(replaced):
        rates = {pair: lambda age, _, pair=pair: AGEING[pair](age, pair in replaced) for pair in AGEING}
        table = given_rates(rates, AGES).life_table("healthy")
        return value(table.expectancy(65, discount=0.02), initial="healthy", state="ill")

    orders = list(permutations(AGEING))
    known = {key: years(key) for key in {frozenset(order[:n]) for order in orders for n in range(5)}}
    table = given_rates(AGEING, AGES, x=[0, 1]).life_table("healthy")
    split = table.decompose({"x": 0}, 65, bands=bands, discount=0.02, split="shapley")
    found = parts_of(split, initial="healthy", state="ill")
    for pair in AGEING:
        before = [frozenset(order[: order.index(pair)]) for order in orders]
        assert found[" -> ".join(pair)] == pytest.approx(np.mean([known[s | {pair}] - known[s] for s in before]))
    gap = value(table.contrast({"x": 0}).expectancy(65, discount=0.02), initial="all", state="ill")
    assert parts_of(split, initial="all", state="ill")["total"] == pytest.approx(gap)


@pytest.mark.parametrize("bands", [None, 2])
def test_the_shapley_split_adds_up_with_durations(bands):
    frame = rate_frame({pair: AGEING[pair] for pair in list(AGEING)[:2] + list(AGEING)[3:]}, range(60, 65), [0, 1])
    frame = pd.concat([frame.assign(duration=0), rows(frame, origin="ill").assign(duration=1, rate=0.3)])
    table = ms.Rates.from_frame(frame, by="x", duration="duration").life_table("healthy")
    total = parts_of(table.decompose({"x": 0}, 61, bands=bands, split="shapley"), initial="all", state="ill")["total"]
    assert total == pytest.approx(value(table.contrast({"x": 0}).expectancy(61), initial="all", state="ill"))


@pytest.fixture(scope="module")
def fit():
    histories = ms.simulate(given_rates(AGEING, range(60, 101), x=[0, 1]), 400, radix="healthy", seed=1).to_frame()
    histories["schooled"] = histories.groupby("id")["stop"].transform("max").gt(78) ^ (histories["id"] % 3 == 0)
    columns = {name: name for name in ("id", "start", "stop", "origin", "destination")}
    data = ms.Histories.from_spells(histories.astype({"schooled": int}), **columns)
    return ms.MultistateModel(data, "age + x + schooled").fit().bootstrap(50, seed=1, method="parametric")


def standardised(fit, share, **options):
    people = pd.DataFrame({"schooled": [0, 1], "people": [1 - share, share]})
    return fit.life_table(ms.grid(x=[0, 1]), ages=range(60, 96), others=people, others_weights="people", **options)


def test_composition_between_two_populations(fit):
    one, other = standardised(fit, 0.2), standardised(fit, 0.7)
    where = {"initial": "all", "state": "total"}
    split = rows(one.draws().decompose({"x": 0}, 60, reference_population=other), **where)
    each = rows(fit.life_table(ms.grid(x=[0, 1], schooled=[0, 1]), ages=range(60, 96)).draws().expectancy(60), **where)
    years = each["value"].to_numpy().reshape(2, 2, -1)  # [x, schooled, draw]
    composition = (0.2 - 0.7) * (years[:, 1] - years[:, 0]).mean(axis=0)
    assert rows(split, component="composition")["value"].to_numpy() == pytest.approx(composition)
    assert rows(split, component="total")["value"].to_numpy() == pytest.approx(
        [0.8, 0.2] @ years[1] - [0.3, 0.7] @ years[0]
    )


def test_composition_among_survivors(fit):
    table = standardised(fit, 0.5, standard="survivors")
    assert parts_of(table.decompose({"x": 0}, 60), initial="all", state="total")["composition"] == pytest.approx(0)
    for initial in ("ill", "all"):
        parts = parts_of(table.decompose({"x": 0}, 80, bands=10), initial=initial, state="total")
        gap = value(table.contrast({"x": 0}).expectancy(80), initial=initial, state="total")
        assert parts["total"] == pytest.approx(gap)
        assert abs(parts["composition"]) > 0.005
    assert ms.plot.decomposition(table, {"x": 0}, 80, bands=10).get_legend().texts[-2].get_text() == "Composition"


def test_populations_that_differ_in_more_than_their_people_are_refused(fit):
    one = standardised(fit, 0.2)
    others = {
        "closure": standardised(fit, 0.7, closure="truncate"),
        "draws": standardised(fit.bootstrap(50, seed=2, method="parametric"), 0.7),
    }
    for difference, other in others.items():
        with pytest.raises(ms.ModelError, match=difference):
            one.decompose({"x": 0}, 60, reference_population=other)


@pytest.mark.parametrize("standard", ["fixed", "survivors"])
def test_standardised_quantiles_are_those_of_the_mixed_population(fit, standard):
    table = standardised(fit, 0.4, standard=standard).for_initial("healthy")
    median = rows(table.years_quantiles(70, q=0.5, states="total"), x=0)
    assert (median["lower"] < median["estimate"]).all()
    dead = table.occupancy(70, at=70 + median["estimate"].item())
    assert value(dead, x=0, state="dead") == pytest.approx(0.5, abs=5e-4)


def test_the_delta_method_gives_a_quantile_its_error(fit):
    table = fit.delta().life_table({"x": 0, "schooled": 0}, ages=range(60, 96)).for_initial("healthy")
    median = table.years_quantiles(60, q=0.5, states="total")
    dead = rows(table.occupancy(60, at=60 + median["estimate"].item() + np.array([0, 0.01])), state="dead")
    assert median["se"].item() == pytest.approx(dead["se"].iloc[0] / (np.diff(dead["estimate"])[0] / 0.01), rel=0.05)
