"""Groups, years lost, quantiles and values by age, against closed forms and tables that must agree."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import msltreg as ms
from tests.builders import AGEING, ILLNESS_DEATH, by_state, given_rates, rate_frame, rows, value
from tests.expected_warnings import NO_FIRST_STATE, only_warnings
from tests.reference.agreement import Against
from tests.shared import reference, shared_csv

pytestmark = only_warnings(NO_FIRST_STATE)

# Both diseases have the same mortality, so together they are the state "ill" of LUMPED.
SPLIT = {
    ("healthy", "a"): 0.15, ("healthy", "b"): 0.05, ("healthy", "dead"): 0.1, ("a", "a+b"): 0.3, ("b", "a+b"): 0.2,
    **{(state, "dead"): 0.5 for state in ("a", "b", "a+b")}, **{(state, "healthy"): 0.4 for state in ("a", "b", "a+b")},
}  # fmt: skip
LUMPED = ILLNESS_DEATH | {("ill", "healthy"): 0.4}
Q = np.array([0.25, 0.5, 0.75])


def table_of(rates, ages=(0,), **options):
    return given_rates(rates, ages).life_table("healthy", **options)


def steps_of(chances, ages=(0, 1), **options):
    frame = rate_frame(chances, ages).rename(columns={"rate": "p"})
    return ms.Rates.from_probabilities(frame).life_table("healthy", **options)


def with_durations(late=0.5, ages=(0, 1, 2)):
    """Mortality of the ill is 0.5 in their first year, and `late` after it."""
    frame = rate_frame(ILLNESS_DEATH, ages).assign(duration=0)
    frame = pd.concat([frame, rows(frame, origin="ill").assign(duration=1, rate=late)])
    return ms.Rates.from_frame(frame, duration="duration").life_table("healthy")


def estimates(frame, **where):
    return rows(frame, **where)["estimate"].to_numpy()


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        *((name, (1,)) for name in ("expectancy", "share", "years_sd", "episodes", "episode_length", "mean_wait")),
        *((name, (1,)) for name in ("occupancy", "unbroken_stay", "person_years", "death_age")),
        pytest.param("years_quantiles", (1,), marks=pytest.mark.slow),
        *((name, ("ill", 1)) for name in ("lifetime_risk", "onset_age", "onset_quantiles", "years_lost_to")),
        ("prevalence", ()),
    ],
)
def test_a_group_is_the_state_that_lumps_its_members(method, arguments):
    grouped = table_of(SPLIT, range(4)).group({"ill": ["a", "b", "a+b"], "any a": ["a", "a+b"]})
    found, expected = (getattr(table, method)(*arguments) for table in (grouped, table_of(LUMPED, range(4))))
    for initial, lumped in (("all", "all"), ("healthy", "healthy"), ("a", "ill")):
        for state in {"ill", "total"} & set(expected["state"]):
            if state == "ill" or method not in ("episodes", "mean_wait", "unbroken_stay"):  # those count every move
                wanted = estimates(expected, initial=lumped, state=state)
                assert estimates(found, initial=initial, state=state) == pytest.approx(wanted, nan_ok=True)


def test_groups_in_moves_and_in_the_classic_table():
    grouped, lumped = table_of(SPLIT, range(3)).group({"ill": ["a", "b", "a+b"]}), table_of(LUMPED, range(3))
    found, expected = (by_state(table.transitions(0), initial="healthy") for table in (grouped, lumped))
    assert found["-> ill"] == pytest.approx(expected["healthy -> ill"])
    assert found["ill ->"] == pytest.approx(expected["ill -> healthy"] + expected["ill -> dead"])
    pd.testing.assert_frame_equal(*(rows(t.to_frame(), state="ill").reset_index(drop=True) for t in (grouped, lumped)))


def test_a_move_within_a_group_ends_no_stay_where_rates_depend_on_duration():
    alive = with_durations(0.1).group({"alive": ["healthy", "ill"]})
    life = value(alive.expectancy(0), initial="healthy", state="total")
    assert value(alive.episode_length(0), initial="healthy", state="alive") == pytest.approx(life)
    assert value(alive.episodes(0), initial="healthy", state="alive") == 0
    dead = value(alive.occupancy(at=2), initial="healthy", state="dead")
    assert value(alive.unbroken_stay(at=2), initial="healthy", state="alive") == pytest.approx(1 - dead, abs=1e-6)


def test_natural_groups():
    def natural(*states):
        return given_rates({(state, "dead"): 0.1 for state in states}).life_table().group().groups

    assert natural("healthy", "a", "b", "a>b", "b>a") == {
        "any a": ("a", "a>b", "b>a"),
        "any b": ("b", "a>b", "b>a"),
        "not healthy": ("a", "b", "a>b", "b>a"),
        "2 or more": ("a>b", "b>a"),
    }
    assert table_of(SPLIT).group().groups["any b"] == ("b", "a+b")
    assert natural("working+able", "retired+able", "retired+frail")["able"] == ("working+able", "retired+able")
    assert natural("no+no", "yes+no", "yes+yes")["yes+*"] == ("yes+no", "yes+yes")
    with pytest.raises(ms.ModelError, match="no natural groups"):
        natural("under 65", "65+")


def test_years_lost_by_cause():
    table = table_of({("healthy", "cancer"): 0.1, ("healthy", "other"): 0.3}).group({"any": ["cancer", "other"]})
    lost = 5 - (1 - np.exp(-2)) / 0.4
    expected = {"cancer": lost / 4, "other": 3 * lost / 4, "any": lost, "total": lost}
    assert by_state(table.years_lost(1, until=6), initial="all") == pytest.approx(expected)


@pytest.mark.parametrize(
    "make",
    [
        lambda: table_of(LUMPED, range(3), method="linear"),
        lambda: steps_of(LUMPED, range(3), timing=ms.by_age({0: 0.1, 1: "end"})),
        lambda: with_durations(0.1),
    ],
)
def test_years_lost_and_lived_add_up_to_the_span(make):
    table = make()
    both = (estimates(method(0, until=2), state="total") for method in (table.years_lost, table.expectancy))
    assert sum(both) == pytest.approx(2, abs=1e-6)


def test_years_lost_to_a_disease():
    def gap(left):
        healthy, ill = (1 - np.exp(-0.3 * left)) / 0.3, (1 - np.exp(-0.5 * left)) / 0.5
        return healthy + (healthy - ill) - ill  # years healthy, later years ill, and the years of the ill

    table = table_of(ILLNESS_DEATH)
    expected = quad(lambda t: 0.3 * np.exp(-0.3 * t) * gap(10 - t), 0, 10)[0] / (1 - np.exp(-3))
    assert value(table.years_lost_to("ill", 0), initial="healthy") == pytest.approx(gap(np.inf))
    assert value(table.years_lost_to("ill", 0, until=10), initial="healthy") == pytest.approx(expected, abs=1e-4)
    ill = (1 - np.exp(-0.5)) / 0.5 + np.exp(-0.5) / 0.1
    found = value(with_durations(0.1).years_lost_to("ill", 0), initial="healthy")
    assert found == pytest.approx(1 / 0.3 - ill / 3, abs=1e-3)


@pytest.mark.parametrize("ages", [(0,), (0, 0.3, 1.7, 4)])
def test_quantiles_of_exponential_times(ages):
    table = table_of(ILLNESS_DEATH, ages)
    years = rows(table.years_quantiles(0), initial="healthy")
    total = [brentq(lambda t, q=q: 2 * np.exp(-0.3 * t) - np.exp(-0.5 * t) - (1 - q), 0, 50) for q in Q]
    assert estimates(years, state="healthy") == pytest.approx(-np.log(1 - Q) / 0.3, abs=0.005)
    assert estimates(years, state="ill") == pytest.approx(np.maximum(-np.log(1.5 * (1 - Q)) / 0.5, 0), abs=0.005)
    assert estimates(years, state="total") == pytest.approx(total, abs=0.005)
    onset = table.onset_quantiles("ill", 2, until=7)
    assert estimates(onset, initial="healthy") == pytest.approx(2 - np.log(1 - Q * (1 - np.exp(-1.5))) / 0.3, abs=1e-3)
    assert np.isnan(estimates(onset, initial="ill")).all()


def test_quantiles_at_the_end_of_a_table():
    limited = table_of(ILLNESS_DEATH).years_quantiles(0, until=3)
    assert estimates(limited, initial="healthy", state="healthy") == pytest.approx(
        np.minimum(-np.log(1 - Q) / 0.3, 3), abs=1e-3
    )
    closed = table_of(ILLNESS_DEATH, (0, 1), closure=4).years_quantiles([0, 1], q=0.75)
    for state in ("ill", "total"):
        expected = [1 + 4 * (np.log(4) - 0.5), 4 * np.log(4)]
        assert estimates(closed, initial="ill", state=state) == pytest.approx(expected, abs=0.005)


def test_quantiles_over_steps_are_those_of_geometric_times():
    table = steps_of(ILLNESS_DEATH, timing=0.25)
    expected = np.ceil(np.log(1 - Q) / np.log(0.7)) - 0.75
    assert estimates(table.years_quantiles(0), initial="healthy", state="healthy") == pytest.approx(expected)
    with pytest.warns(ms.MsltWarning, match="within a step"):
        assert estimates(table.onset_quantiles("ill", 0), initial="healthy") == pytest.approx(expected)


@pytest.mark.slow
def test_quantiles_with_durations():
    table = with_durations(0.1)
    total = table.years_quantiles(0, q=0.75, until=12, states="total")
    assert value(total, initial="ill") == pytest.approx(1 + (np.log(4) - 0.5) / 0.1, abs=0.01)
    with pytest.raises(ms.ModelError, match="states='total'"):
        table.years_quantiles(0, until=12)


def test_years_lost_to_a_disease_over_steps():
    healthy, ill = 1 / 0.3 + (0.2 / 0.3) / 0.5 - 0.5, 1 / 0.5 - 0.5
    assert value(steps_of(ILLNESS_DEATH).years_lost_to("ill", 0), initial="healthy") == pytest.approx(healthy - ill)


def test_age_at_death_by_last_state():
    found = by_state(table_of(ILLNESS_DEATH).death_age(1), initial="healthy")
    assert found == pytest.approx({"healthy": 1 + 1 / 0.3, "ill": 3 + 1 / 0.3, "total": 1 + 1 / 0.3 + 4 / 3})


@pytest.mark.parametrize("make", [lambda: table_of(ILLNESS_DEATH), lambda: with_durations(0.1)])
def test_values_of_moves_and_by_age(make):
    values = {"healthy": ms.by_age({0: 1, 2.5: 0.5}), "ill": 0, ("healthy", "ill"): ms.by_age({0: 10, 4: 30})}
    found = make().expectancy([1, 3], values=values, discount=0.1)
    for age in (1, 3):
        years = (1 - 0.5 * (np.exp(-0.4 * (2.5 - age)) if age < 2.5 else 1)) / 0.4
        moves = 0.2 * (10 + 20 * np.exp(-0.4 * (4 - age))) / 0.4
        expected = {"healthy": years, "ill": 0, "healthy -> ill": moves, "total": years + moves}
        assert by_state(found, initial="healthy", age=age) == pytest.approx(expected)


def test_moves_over_steps_are_discounted_from_when_they_fall():
    table = steps_of(ILLNESS_DEATH, timing=ms.by_age({0: 0.1, 1: "mid"}))
    with pytest.warns(ms.MsltWarning, match="within a step"):
        found = table.expectancy(0, values={"healthy -> ill": 1}, discount=0.1)
    later = 0.7 * np.exp(-0.1)
    expected = 0.2 * np.exp(-0.01) + 0.2 * np.exp(-0.05) * later / (1 - later)
    assert value(found, initial="healthy", state="total") == pytest.approx(expected)


def test_timing_by_age():
    timing = ms.by_age({0: 0.1, 1: "end"})
    table = steps_of({("healthy", "dead"): 0.2}, timing=timing)
    assert value(table.expectancy(0), initial="all", state="total") == pytest.approx(0.2 * 0.1 + 0.8 * (1 + 5))
    assert "10% from age 0, 100% from age 1" in " ".join(table.assumptions)
    frame = rate_frame({("healthy", "dead"): 0.2}, (0, 1)).rename(columns={"rate": "p"})
    lives = ms.simulate(ms.Rates.from_probabilities(frame), 500, timing=timing, seed=1).to_frame()
    assert sorted(set(lives["stop"]))[:3] == pytest.approx([0.1, 2, 3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: t.group({"ill": ["ill"]}), "another name"),
        (lambda t: t.group({"sick": []}), "one or more"),
        (lambda t: t.group({"sick": ["il"]}), "no state 'il'"),
        (lambda t: t.years_lost(0), "until=85"),
        (lambda t: t.years_lost_to("healthy", 0), "first living state"),
        (lambda t: t.years_lost_to("dead", 0), "use years_lost"),
        (lambda t: t.years_quantiles(0, q=50), "`q` is a share"),
        (lambda t: t.expectancy(0, values={"ill -> healthy": 1}), "no transition"),
        (lambda t: t.expectancy(0, values={"healthy": 1, "ill": ms.by_age({5: 1})}), "no value at age 0"),
        (lambda t: t.expectancy(0, values={"healthy -> ill": "much"}), "no number"),
        (lambda t: table_of(LUMPED, (0, 1), method="linear").years_quantiles(0), "method='exponential'"),
        (lambda t: steps_of(LUMPED, timing=ms.by_age({0: 0.1, 0.5: 1})), "no step starts there"),
        (lambda t: steps_of(LUMPED, timing=0.123).years_quantiles(0), "states='total'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ms.ModelError, match=message):
        call(table_of(ILLNESS_DEATH))


@pytest.mark.slow
def test_against_simulated_lives_with_recovery_and_ageing():
    n, rates = 200_000, given_rates(AGEING, range(60, 111))
    table = rates.life_table("healthy").for_initial("healthy")
    stays = ms.simulate(rates, n, radix="healthy", seed=1).to_frame()
    person = stays["id"]
    years = (
        (stays["stop"] - stays["start"]).groupby([person, stays["origin"]], observed=True).sum().unstack(fill_value=0)
    )
    years["total"] = years.sum(axis=1)
    deaths, onsets = stays[stays["destination"] == "dead"], stays[stays["destination"] == "ill"]
    first = onsets.groupby("id")["stop"].min()

    def agrees(found, sample):
        assert found == pytest.approx(sample.mean(), abs=4 * sample.std() / np.sqrt(len(sample)))

    quantiles = table.years_quantiles(60)
    for state in years:
        for q, found in zip(Q, estimates(quantiles, state=state), strict=True):
            assert (years[state] < found).mean() - 0.004 < q < (years[state] <= found).mean() + 0.004
    for q, found in zip(Q, estimates(table.onset_quantiles("ill", 60)), strict=True):
        agrees(q, first <= found)
    for state in ("healthy", "ill"):
        agrees(value(table.death_age(60), state=state), deaths.loc[deaths["origin"] == state, "stop"])
    agrees(value(table.years_lost(60, until=85), state="dead"), np.maximum(85 - deaths["stop"], 0))
    healthy = rows(table.expectancy(np.arange(60, 111, 0.25)), state="total")
    after = (60 + years["total"]).loc[first.index] - first
    agrees(value(table.years_lost_to("ill", 60)), np.interp(first, healthy["age"], healthy["estimate"]) - after)
    costs = (np.where(onsets["stop"] < 75.5, 2, 5) * np.exp(-0.03 * (onsets["stop"] - 60))).groupby(person).sum()
    valued = table.expectancy(60, values={"healthy -> ill": ms.by_age({60: 2, 75.5: 5})}, discount=0.03)
    agrees(value(valued, state="total"), costs.reindex(years.index, fill_value=0))


@pytest.mark.reference
def test_against_dtms():
    check = Against("dtms, its simulated example †")
    dtms, seen = reference("peers")["dtms"], shared_csv("dtms_simple").sort_values(["id", "time"])
    following = seen.groupby("id")[["time", "state"]].shift(-1)
    pairs = seen.assign(to=following["state"])[following["time"] == seen["time"] + 1].dropna()
    pairs = pairs[pairs["state"] != "X"].assign(id=lambda frame: np.arange(len(frame)))
    visits = pd.concat([pairs, pairs.assign(time=pairs["time"] + 1, state=pairs["to"])])
    panel = ms.Panel.from_long(visits, id="id", time="time", state="state", absorbing=["X"], exact_death=False)
    start = {state: dtms["start"][f"{state}_0"] for state in "AB"}
    table = (
        ms.MultistateModel(panel, ms.Logit("age", step=1)).fit().life_table(ages=range(20), radix=start, closure=0.5)
    )
    for initial, name in (("A", "start:A_0"), ("B", "start:B_0"), ("all", "AVERAGE")):
        years, sd, median = (
            by_state(frame, initial=initial)
            for frame in (table.expectancy(0), table.years_sd(0), table.years_quantiles(0, q=0.5))
        )
        expected = [dtms["years"][name][state] for state in ("A", "B", "TOTAL")]
        check("expectancies", [years[state] for state in ("A", "B", "total")], expected, abs=1e-6)
        # dtms gives the last survivors exactly half a year. Here that is a mean, whose variance is a quarter.
        last = by_state(table.occupancy(at=19), initial=initial)
        theirs = {"A": dtms["time_in_A"][name], "total": dtms["absorbed"][name.removeprefix("start:")]}
        for state, alive in (("A", last["A"]), ("total", last["A"] + last["B"])):
            check("standard deviations", np.sqrt(sd[state] ** 2 - alive / 4), theirs[state]["SD"], abs=1e-6)
            check("medians", median[state], theirs[state]["MEDIAN"])
