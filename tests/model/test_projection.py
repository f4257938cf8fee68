"""Projections against simulated people, cohort tables and a stationary population."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.builders import rows, value
from tests.cohorts import TRUTH, lives
from tests.trends import BY_BIRTH, FORMULA, trend_histories, trend_spells

POPULATION = ms.grid(age=[60, 65, 71], state=["healthy", "ill"], smoker=[0, 1]).assign(
    people=np.arange(12, 0, -1) * 400
)
YEARS = range(2005, 2016)


@pytest.fixture(scope="module")
def data():
    return trend_histories(trend_spells(3000, 1))


def fitted(data, hazards=FORMULA):
    return ms.MultistateModel(data, hazards, transitions=list(TRUTH)).fit(engine="arrays")


@pytest.fixture(scope="module")
def fit(data):
    return fitted(data).delta()


def test_against_simulated_people():
    """The people of 2005, and the entrants of 2008, live by the true rates. The fit is to another sample."""
    fit = fitted(trend_histories(trend_spells(20_000, 3))).delta()
    entrants = rows(POPULATION, age=60).assign(year=2008)
    groups = pd.concat([POPULATION.assign(year=2005), entrants], ignore_index=True)
    each = groups.loc[groups.index.repeat(groups["people"])]
    each = each.assign(entry=each["age"], born=each["year"] - each["age"] - 1935)
    spells = lives(each, np.random.default_rng(4), 11, BY_BIRTH, ill_at_entry=(each["state"] == "ill").to_numpy())
    age = 2015 - 1935 - spells["born"]
    counts = spells.assign(age=age)[(spells["start"] <= age) & (age < spells["stop"])].groupby(["age", "origin"]).size()
    found = rows(fit.project(POPULATION, years=YEARS, entrants=entrants), year=2015).set_index(["age", "state"])
    found = found.loc[counts.index]
    assert len(counts) == 8
    assert (abs(found["estimate"] - counts) < 3 * np.sqrt(found["se"] ** 2 + counts)).all()


@pytest.mark.parametrize("step", [None, 0.5, 2])
def test_it_is_the_sum_of_cohort_tables_in_every_draw(data, step):
    fit = fitted(data) if step is None else fitted(data.to_panel(step), ms.Logit(FORMULA, step))
    fit = fit.bootstrap(40, seed=1, method="parametric")
    total = 0
    for age, group in POPULATION.groupby("age"):
        profiles = ms.grid(period=ms.born_in(2005 - age, until=2011), smoker=[0, 1])
        table = fit.life_table(profiles, ages=(age, age + 10), closure="truncate")
        ill = rows(table.draws().occupancy(age, at=age + 10), state="ill")
        ill = ill.merge(group.rename(columns={"state": "initial"}), on=["initial", "smoker"])
        total += (ill["value"] * ill["people"]).groupby(ill["draw"]).sum()
    found = rows(fit.project(POPULATION, years=[2005, 2015], by=[], until=2011), year=2015, state="ill")
    np.testing.assert_allclose(found[["estimate", "se", "lower", "upper"]], table.summarise(total))


def test_a_stationary_population_projects_to_itself(data):
    fit = fitted(data, ms.Poisson("age", bands=0.5))
    table = fit.life_table(ages=range(60, 141), radix="healthy")
    alive = rows(table.occupancy(60), initial="all").query("state != 'dead'")
    alive = alive.assign(people=1e5 * alive["estimate"], age=np.minimum(alive["age"], 110))
    population = alive.groupby(["age", "state"], as_index=False)["people"].sum()
    found = fit.project(population, years=range(2020, 2051), entrants=rows(population, age=60))
    np.testing.assert_allclose(
        rows(found, year=2050).query("state != 'total'")["estimate"], population["people"], atol=1e-3
    )
    assert "The rates are the same in every year." in found.attrs["assumptions"]


def test_groups_add_up(fit):
    population = POPULATION.assign(region=["north", "south", "south"] * 4, age=POPULATION["age"] + [0, 0.5] * 6)
    whole = fit.project(population, years=YEARS, by=[])
    assert list(whole) == ["year", "state", "estimate", "se", "lower", "upper"]
    assert value(whole, year=2005, state="total") == POPULATION["people"].sum()
    parts = fit.project(population, years=YEARS, by=["region", "age"], bands=[60, 75])
    np.testing.assert_allclose(parts.groupby(["year", "state"], sort=False)["estimate"].sum(), whole["estimate"])
    older = fit.project(rows(population, region="north"), years=YEARS).query("age >= 75 and year == 2015")
    wanted = rows(older, state="ill")["estimate"].sum()
    assert value(parts, region="north", age=75, year=2015, state="ill") == pytest.approx(wanted)


def test_warnings_of_far_years_and_unobserved_ages(fit):
    near = fit.project(POPULATION, years=range(2020, 2041))
    assert "carried 24 years beyond" in " ".join(near.attrs["assumptions"])
    with pytest.warns(ms.MsltWarning, match="until=2057"):
        fit.project(POPULATION, years=[2050, 2070])
    with pytest.warns(ms.MsltWarning, match="outside the ages"):
        fit.project(POPULATION.assign(age=20), years=YEARS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"population": POPULATION.drop(columns="smoker")}, "no column 'smoker'"),
        ({"population": POPULATION.assign(state="dead")}, "absorbing"),
        ({"population": POPULATION.assign(people=-1)}, "number of people"),
        ({"population": POPULATION.assign(year=2000)}, "Keep one year's rows"),
        ({"population": POPULATION.assign(period=2005)}, "Remove the column"),
        ({"entrants": POPULATION.assign(year=2005)}, "belong in `population`"),
        ({"years": 2030}, "calendar years to list"),
        ({"years": [2030, 2020]}, "must rise"),
        ({"by": "state"}, "always lists"),
        ({"by": [], "bands": 5}, "must include 'age'"),
        ({"bands": [65, 75]}, "Add a group"),
    ],
)
def test_refusals(fit, change, message):
    with pytest.raises((ms.DataError, ms.ModelError), match=message):
        fit.project(**{"population": POPULATION, "years": YEARS, **change})


@pytest.mark.filterwarnings("ignore:.*entered .* at an unknown time")
def test_a_duration_model_is_refused(data):
    fit = fitted(data, ms.Poisson("age + C(duration)", duration_bands=[0, 2, 40]))
    with pytest.raises(ms.ModelError, match="how long people have been"):
        fit.project(POPULATION, years=YEARS)


def test_a_covariate_called_year_is_not_taken_for_the_projections():
    spells = trend_spells(500, 1)
    fit = fitted(trend_histories(spells.assign(year=(spells["birth"] + spells["entry"]).round())), "age + year")
    with pytest.raises(ms.ModelError, match="Rename it"):
        fit.project(POPULATION.assign(year=2000), years=[2000, 2010])
