"""A table whose radix is the modelled prevalence starts with the durations that prevalent cases have."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.builders import rows, value
from tests.simulation.examples import assert_within_monte_carlo_error, z_scores

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

AGES = range(70, 91)
END = {"closure": "truncate"}
ONSET = 0.06
# The rates of death and of recovery among the ill, from each duration on.
ACUTE = {"edges": [0, 0.25, 60], "death": [2.0, 0.04], "recovery": [0, 0]}
SLOW = {"edges": [0, 2, 4, 6, 8, 60], "death": [0.02, 0.04, 0.07, 0.11, 0.16], "recovery": [0] * 5}
RECOVERING = {"edges": [0, 1, 3, 60], "death": [0.08] * 3, "recovery": [0.8, 0.3, 0.02]}


def lifetimes(n, illness, seed):
    """The stays of people who are healthy at 30, simulated without the package."""
    rng, edges = np.random.default_rng(seed), np.array([*illness["edges"][:-1], 1e4])
    death, leaving = np.array(illness["death"]), np.add(illness["death"], illness["recovery"])
    hazard = np.append(0, np.cumsum(leaving * np.diff(edges)))
    who, age, stays, is_ill = np.arange(n), np.full(n, 30.0), [], False
    while len(who):
        if is_ill:
            length = np.interp(rng.exponential(size=len(who)), hazard, edges)
            dies = rng.random(len(who)) < (death / leaving)[np.searchsorted(edges, length) - 1]
        else:
            length, dies = rng.exponential(1 / (ONSET + 0.01), len(who)), rng.random(len(who)) < 0.01 / (ONSET + 0.01)
        origin, other = ("ill", "healthy") if is_ill else ("healthy", "ill")
        columns = {"id": who, "entered": age, "stop": age + length, "origin": origin}
        stays.append(pd.DataFrame(columns).assign(destination=np.where(dies, "dead", other)))
        who, age, is_ill = who[~dies], (age + length)[~dies], not is_ill
    return pd.concat(stays, ignore_index=True)


def study(illness, n=40_000, seed=1):
    """Whoever is alive at an age from 60 to 80 enters then, and is followed for ten years."""
    stays = lifetimes(n, illness, seed)
    entry = np.random.default_rng(seed + 1).uniform(60, 80, n)[stays["id"]]
    seen = stays.assign(
        start=np.maximum(stays["entered"], entry),
        stop=np.minimum(stays["stop"], entry + 10),
        destination=stays["destination"].where(stays["stop"] <= entry + 10),
        x=stays["id"] % 2,
    )
    return seen[seen["stop"] > seen["start"] + 1e-6]


def histories(frame):
    columns = [name for name in ("id", "start", "stop", "origin", "destination", "entered") if name in frame]
    return ms.Histories.from_spells(frame, **{name: name for name in columns})


def fitted(data, illness, formula="1", **options):
    hazards = {"healthy -> ill": formula, "healthy -> dead": "1"}
    for destination in ("dead", "healthy") if any(illness["recovery"]) else ("dead",):
        hazards[f"ill -> {destination}"] = ms.Poisson("C(duration)", duration_bands=illness["edges"])
    return ms.MultistateModel(data, hazards, **{"prevalence": "age"} | options).fit(engine="arrays")


def true_years(illness):
    """From 70 to 90, by state, among all who are alive at 70."""
    stays = lifetimes(400_000, illness, seed=9)
    years = (stays["stop"].clip(70, 90) - stays["entered"].clip(70, 90)).groupby(stays["origin"]).sum()
    return (years / ((stays["entered"] <= 70) & (stays["stop"] > 70)).sum()).to_dict()


def shares_at_start(table):
    return rows(table.prevalence(), age=70).set_index("state")["estimate"].to_dict()


def first_years(table, **where):
    return rows(table.expectancy(70), initial="all", **where)["estimate"].to_numpy()


@pytest.fixture(scope="module")
def acute():
    return fitted(histories(study(ACUTE)), ACUTE, "x")


@pytest.mark.parametrize("illness", [ACUTE, SLOW, RECOVERING], ids=["acute", "slow", "recovering"])
def test_a_sample_of_a_population_gives_its_expectancies(illness):
    fit = fitted(histories(study(illness, 100_000)), illness).delta()
    table, truth = fit.life_table(ages=AGES, **END), true_years(illness)
    for state in truth:
        got = rows(table.expectancy(70), initial="all", state=state).iloc[0]
        assert abs(got["estimate"] - truth[state]) < 3 * got["se"]
    as_new = fit.life_table(ages=AGES, radix=shares_at_start(table), **END)
    wrong = rows(as_new.expectancy(70), initial="all", state="ill").iloc[0]
    assert abs(wrong["estimate"] - truth["ill"]) > 6 * wrong["se"]


def test_given_shares_and_the_rows_of_states_start_at_duration_0(acute):
    table = acute.life_table({"x": 0}, ages=AGES, **END)
    shares = shares_at_start(table)
    as_new = acute.life_table({"x": 0}, ages=AGES, radix=shares, **END)
    by_state = [rows(own.expectancy(70), state="total").set_index("initial")["estimate"] for own in (table, as_new)]
    assert by_state[0][list(shares)].to_numpy() == pytest.approx(by_state[1][list(shares)].to_numpy(), abs=1e-10)
    assert by_state[1]["all"] == pytest.approx(sum(by_state[1][state] * share for state, share in shares.items()))
    assert "starts at duration 0" in " ".join(as_new.assumptions)
    assert "starts with the durations that the people who entered" in " ".join(table.assumptions)


def test_every_indicator_agrees_with_simulated_lives():
    rates = fitted(histories(study(RECOVERING)), RECOVERING).rates(ages=range(70, 81))
    table = rates.life_table()
    with pytest.warns(ms.MsltWarning, match="open age interval|outside the observed"):
        table.expectancy(70)
    assert_within_monte_carlo_error(z_scores(table, ms.simulate(rates, 30_000, seed=1), 70))


def test_decompositions_scenarios_and_standardised_tables_start_alike(acute):
    rates = acute.rates(ms.grid(x=[0, 1]), ages=AGES)
    table = rates.life_table(**END)
    gap = value(table.contrast({"x": 0}).expectancy(70), initial="all", state="ill")
    assert value(table.decompose({"x": 0}, 70), initial="all", state="ill", component="total") == pytest.approx(gap)
    unchanged = rates.scenario({"healthy -> ill": 1}).life_table(**END)
    assert first_years(unchanged, scenario="scenario") == pytest.approx(first_years(table))
    standardised = acute.life_table(ages=AGES, others=pd.DataFrame({"x": [0, 1]}), **END)
    assert first_years(standardised) == pytest.approx((first_years(table, x=0) + first_years(table, x=1)) / 2)


def test_imputations_pool_their_durations():
    frame = study(SLOW)
    earlier = np.where(frame["entered"] < frame["start"], 3, 0)
    data = [histories(frame), histories(frame.assign(entered=frame["entered"] - earlier))]
    each = [first_years(fitted(own, SLOW).life_table(ages=AGES, **END)) for own in data]
    pooled = fitted(data, SLOW).life_table(ages=AGES, **END)
    assert first_years(pooled) == pytest.approx(np.mean(each, axis=0), abs=0.01)


def test_the_durations_are_weighted():
    """Long-standing cases are sampled at a quarter of the rate of the others."""
    frame = study(SLOW, 100_000)
    first = frame.sort_values("start").drop_duplicates("id")
    long = first.loc[(first["origin"] == "ill") & (first["start"] - first["entered"] > 4), "id"]
    frame = frame.assign(w=np.where(frame["id"].isin(long), 4.0, 1.0))
    sample = frame[(frame["w"] == 1) | (frame["id"] % 4 == 0)]
    whole = fitted(histories(frame), SLOW).life_table(ages=AGES, **END)
    weighted = fitted(histories(sample), SLOW, weights="w").life_table(ages=AGES, **END)
    assert first_years(weighted) == pytest.approx(first_years(whole), abs=0.1)  # unweighted durations add 0.4


@pytest.mark.filterwarnings("ignore:Ages at death seem to be top-coded")  # these lives are ended at 110
def test_people_recruited_at_onset_are_new_cases():
    stays = lifetimes(5000, ACUTE, seed=1).query("origin == 'ill' and entered < 90")
    stays = stays.assign(destination=stays["destination"].where(stays["stop"] <= 110))
    patients = histories(stays.assign(start=stays["entered"], stop=stays["stop"].clip(upper=110)))
    model = ms.MultistateModel(patients, ms.Poisson("C(duration)", duration_bands=[0, 0.25, 90]), prevalence="1")
    years = rows(model.fit(engine="arrays").life_table(ages=AGES, **END).expectancy(70), state="total")["estimate"]
    assert years.iloc[1] == pytest.approx(years.iloc[0])


def test_unknown_durations_warn_only_where_they_matter():
    with pytest.warns(ms.MsltWarning, match="unknown time"):
        fit = fitted(histories(study(ACUTE).drop(columns="entered")), ACUTE)
    with pytest.warns(ms.MsltWarning, match="Of those in 'ill' at the table's start, 100% .* off by"):
        fit.life_table(ages=AGES, **END)
    with pytest.warns(ms.MsltWarning, match="Of those in 'ill' at the table's start"):
        ms.simulate(fit, 10, ages=AGES, seed=1)
    assert not fit.life_table(ages=AGES, radix="healthy", **END).warnings
    frame = study(ACUTE)  # nothing depends on the time spent healthy
    frame["entered"] = frame["entered"].where(frame["origin"] == "ill")
    assert not fitted(histories(frame), ACUTE).life_table(ages=AGES, **END).warnings


def test_a_saved_fit_keeps_the_durations_and_no_rows(acute, tmp_path):
    acute.save(tmp_path / "fit.mslt")
    loaded = ms.load(tmp_path / "fit.mslt")
    tables = [own.life_table({"x": 1}, ages=AGES, **END) for own in (acute, loaded)]
    np.testing.assert_array_equal(*map(first_years, tables))
    assert loaded._fitted.stays.at_entry.shares.size < 500


def test_those_followed_have_the_populations_durations():
    stays = lifetimes(400_000, SLOW, seed=9).query("origin == 'ill' and entered <= 85 < stop")
    followed = (
        fitted(histories(study(SLOW, 100_000)), SLOW, prevalence=None).rates(ages=[85, 90])._schedule.people.followed
    )
    assert followed.shares[1] @ followed.durations == pytest.approx(
        np.minimum(85 - stays["entered"], 8).mean(), abs=0.2
    )
