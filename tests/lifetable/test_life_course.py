"""The state that results start from, or are compared with, is chosen by its place in life and not by its listing."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import msltreg as ms

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning", "ignore:.* is lived outside the observed")

STAGES = {
    ("well", "mild"): 0.1,
    ("well", "dead"): 0.02,
    ("mild", "severe"): 0.2,
    ("mild", "dead"): 0.05,
    ("severe", "dead"): 0.5,
}
RECOVERIES = {("mild", "well"): 0.1, ("severe", "mild"): 0.1}


def rates_of(moves, order=None):
    frame = pd.DataFrame([(60, *move, rate) for move, rate in moves.items()], columns=["age", "a", "b", "rate"])
    return ms.Rates.from_frame(
        frame.sort_values("a", key=lambda a: a.map(order.index)) if order else frame, "age", "a", "b"
    )


def remaining_years(moves):
    """By state, from the fundamental matrix."""
    living = ["well", "mild", "severe"]
    generator = pd.Series(moves).unstack(fill_value=0).reindex(living, fill_value=0)
    leaving = np.diag(generator.sum(axis=1)) - generator.reindex(columns=living, fill_value=0).to_numpy()
    return dict(zip(living, np.linalg.solve(leaving, np.ones(3)), strict=True))


@pytest.mark.parametrize("order", list(permutations(["well", "mild", "severe"])))
@pytest.mark.parametrize("moves", [STAGES, STAGES | RECOVERIES], ids=["progressive", "with recovery"])
def test_years_are_lost_against_the_earliest_state_however_the_states_are_listed(moves, order):
    years = remaining_years(moves)
    lost = rates_of(moves, order).life_table("well").for_initial("well").years_lost_to("severe", 60).iloc[0]
    assert (lost["reference"], lost["estimate"]) == ("well", pytest.approx(years["well"] - years["severe"]))


def test_another_reference_can_be_named():
    years, table = remaining_years(STAGES), rates_of(STAGES).life_table().for_initial("well")
    lost = table.years_lost_to("severe", 60, reference="mild").iloc[0]
    assert (lost["reference"], lost["estimate"]) == ("mild", pytest.approx(years["mild"] - years["severe"]))
    for wrong in ("severe", "dead"):
        with pytest.raises(ms.ModelError, match="`reference` must be a living state other than 'severe'"):
            table.years_lost_to("severe", 60, reference=wrong)


@pytest.mark.parametrize("order", list(permutations(["well", "mild", "severe"])))
def test_a_cohort_of_given_rates_starts_where_life_does(order):
    # A full matrix lists the impossible moves too, with a rate of 0.
    table = rates_of(STAGES | dict.fromkeys(RECOVERIES, 0.0), order).life_table()
    assert table.description.cohort == "The cohort starts at age 60 with 100% well."
    assert table.for_initial("all").expectancy(60)["estimate"].iloc[-1] == pytest.approx(
        remaining_years(STAGES)["well"]
    )


def test_with_recovery_the_cohort_starts_in_the_safest_state_and_says_so_if_that_is_not_listed_first():
    listed_first = rates_of(STAGES | RECOVERIES, ["well", "mild", "severe"]).life_table()
    with pytest.warns(ms.MsltWarning, match="taken to start in 'well'.*Give `radix`"):
        listed_last = rates_of(STAGES | RECOVERIES, ["severe", "mild", "well"]).life_table()
    assert listed_first.description.cohort == listed_last.description.cohort


def test_regions_have_no_order_in_life_so_the_table_asks_for_a_radix():
    regions = rates_of({("a", "b"): 0.1, ("a", "dead"): 0.021, ("b", "a"): 0.01, ("b", "dead"): 0.02})
    with pytest.warns(ms.MsltWarning, match="which of 'a', 'b' comes first.*start in 'a'"):
        regions.life_table()
    assert not regions.life_table("b").warnings


def test_a_scenario_leaves_the_start_of_life_where_it_was():
    cured = rates_of(STAGES | RECOVERIES).scenario({"mild -> dead": 0, "well -> dead": 100})
    assert cured.life_table().description.cohort.endswith("100% well.")


@pytest.mark.parametrize("names", [("well", "mild", "severe"), (3, 1, 2)])
def test_a_sample_of_mostly_ill_people_is_still_compared_with_the_well(names):
    lives = ms.simulate(rates_of(STAGES | RECOVERIES), 600, radix={"well": 0.2, "mild": 0.8}, exit=70, seed=1)
    spells = lives.to_frame()[["id", "start", "stop", "origin", "destination"]]
    coded = dict(zip(["well", "mild", "severe", "dead"], [*names, "dead" if "well" in names else 4], strict=True))
    spells = spells.assign(**{end: spells[end].astype(object).map(coded) for end in ("origin", "destination")})
    histories = ms.Histories.from_spells(spells, **{name: name for name in spells})
    summary = histories.summary()
    assert summary.prevalent == summary.first_seen[names[1]] > 400
    table = ms.MultistateModel(histories, "1").fit().life_table(ages=range(60, 71), closure="truncate")
    assert set(table.years_lost_to(names[2], 60)["reference"]) == {names[0]}
