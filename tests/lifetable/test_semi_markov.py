"""Tables from rates that depend on duration. tests/simulation holds every indicator against simulated lives."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import msltreg as ms
from msltreg import simulate
from msltreg.lifetable.semi_markov import entry_grid
from tests.builders import AGEING, ILLNESS_DEATH, by_state, given_rates, rows, value
from tests.expected_warnings import NO_LATER_ONSETS, OPEN_INTERVAL, only_warnings
from tests.simulation.examples import AFTER_ADMISSION, AFTER_ONSET, HOSPITAL, duration_frame, duration_rates

pytestmark = only_warnings(NO_LATER_ONSETS, OPEN_INTERVAL)

AGES = range(60, 73)
FAST_CYCLE = {("a", "b"): 300, ("b", "a"): lambda age, x: age / 2, ("a", "dead"): 0.5, ("b", "dead"): 0.05}
EARLY_DEATHS = {("ill", "dead"): {0: 6, 0.25: 1}}  # 3 a year for three months, then 0.5


def indicators(table):
    state = table.states[1]
    frames = [
        table.expectancy(),
        table.expectancy([60, 61.3], until=70.5, discount=0.03),
        table.years_sd(),
        table.occupancy(),
        table.occupancy(64.4, at=[64.5, 65, 70]),
        table.unbroken_stay(62),
        table.person_years(),
        table.lifetime_risk(state),
        table.onset_age(state, [60, 65]),
        table.transitions(),
        table.mean_wait([60, 66]),
    ]
    classic = table.to_frame(by_initial=True)[["l", "d", "L", "T"]].to_numpy().ravel() / 100_000
    return np.concatenate([classic, *(frame["estimate"] for frame in frames)])


def test_rates_that_do_not_vary_give_the_markov_table():
    flat = duration_rates(AGEING, AGES, {("ill", "dead"): {0: 1, 0.3: 1, 2: 1}})
    np.testing.assert_array_equal(indicators(flat.life_table()), indicators(given_rates(AGEING, AGES).life_table()))


@pytest.mark.parametrize("closure", ["open", "truncate", 4.5])
@pytest.mark.parametrize(("rates", "error"), [(AGEING, 1e-7), (HOSPITAL, 1e-4), (FAST_CYCLE, 1e-3)])
def test_the_grid_itself_gives_the_markov_table(rates, error, closure):
    barely = duration_rates(rates, AGES, {pair: {0: 1, 0.3: 1 + 1e-13, 2: 1} for pair in rates})
    first = barely.states[0]
    exact = indicators(given_rates(rates, AGES).life_table(first, closure))
    assert indicators(barely.life_table(first, closure)) == pytest.approx(exact, abs=error, nan_ok=True)


@pytest.mark.parametrize(("ages", "error"), [([0], 1e-6), (range(12), 1e-6), ([0, 0.1, 5], 1e-4)])
def test_early_deaths_by_hand(ages, error):
    """The grid errs more where, as with the last ages, the change at three months falls inside its steps."""
    table = duration_rates(ILLNESS_DEATH, ages, EARLY_DEATHS).life_table()

    def still_ill(years):
        return np.exp(-3 * min(years, 0.25) - 0.5 * max(years - 0.25, 0))

    stay = (1 - np.exp(-0.75)) / 3 + np.exp(-0.75) / 0.5
    assert by_state(table.expectancy(0), initial="healthy")["ill"] == pytest.approx(2 / 3 * stay, abs=1e-7)
    square = 2 * quad(lambda t: t * still_ill(t), 0, 100, points=[0.25])[0]
    assert value(table.years_sd(0), initial="ill", state="ill") == pytest.approx(np.sqrt(square - stay**2))
    discounted = (1 - np.exp(-3.1 / 4)) / 3.1 + np.exp(-3.1 / 4) / 0.6
    assert value(table.expectancy(0, discount=0.1), initial="ill", state="ill") == pytest.approx(discounted)
    # Those ill at 2 fell ill at any earlier age, and most are past the early danger: they outlive new cases.
    ill = quad(lambda t: 0.2 * np.exp(-0.3 * t) * still_ill(2 - t), 0, 2, points=[1.75])[0]
    assert value(table.occupancy(at=2), initial="healthy", state="ill") == pytest.approx(ill, abs=error)

    def to_live(t):
        return 0.2 * np.exp(-0.3 * t) * quad(still_ill, 2 - t, 100, points=[max(0.25, 2 - t)])[0]

    years_ill = (quad(to_live, 0, 2, points=[1.75])[0] + np.exp(-0.6) * 2 / 3 * stay) / (ill + np.exp(-0.6))
    assert value(table.expectancy(2), initial="all", state="ill") == pytest.approx(years_ill, abs=10 * error)


@pytest.mark.parametrize(("rates", "multiples"), [(AGEING, AFTER_ONSET), (HOSPITAL, AFTER_ADMISSION)])
@pytest.mark.slow
def test_a_finer_grid_changes_little(rates, multiples, monkeypatch):
    coarse = indicators(duration_rates(rates, AGES, multiples).life_table())
    monkeypatch.setattr(entry_grid, "_count_steps", lambda span, *_: 2 + int(9 * span))
    assert indicators(duration_rates(rates, AGES, multiples).life_table()) == pytest.approx(
        coarse, abs=1e-3, nan_ok=True
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_the_allowed_error_holds_for_random_models(seed, monkeypatch):
    """The check against half the steps must hold against a far finer grid too."""
    rng, edges = np.random.default_rng(seed), [7 / 365, 1 / 12, 0.25, 0.5, 1, 1.3, 2]
    pairs = [("a", "b"), ("b", "a"), ("b", "c"), ("c", "a"), ("a", "dead"), ("b", "dead"), ("c", "dead")]
    levels = {pair: np.exp(rng.uniform(-4, -1 if "dead" in pair else 4 if seed % 2 else 1)) for pair in pairs}
    rates = {pair: lambda age, x, level=level: level * 1.05 ** (age - 60) for pair, level in levels.items()}
    multiples = {pair: {0: 1} | {d: np.exp(rng.uniform(-2, 1)) for d in rng.choice(edges, 2)} for pair in pairs[::2]}

    def results():
        table = duration_rates(rates, range(60, 66), multiples).life_table("a")
        return table.expectancy()["estimate"], table.occupancy(60.4, at=[60.5, 61, 65])["estimate"]

    years, chances = results()
    monkeypatch.setattr(entry_grid, "_count_steps", lambda span, *_: 4 + int(20 * span))
    fine_years, fine_chances = results()
    assert np.abs(years - fine_years).max() < 0.003
    assert np.abs(chances - fine_chances).max() < 0.002


def test_people_and_years_add_up():
    table = duration_rates(AGEING, AGES, AFTER_ONSET).life_table({"healthy": 0.7, "ill": 0.3})
    assert table.occupancy().groupby(["age", "initial"])["estimate"].sum().to_numpy() == pytest.approx(1, abs=1e-12)
    lived = rows(table.person_years(63), state="ill").groupby("initial")["estimate"].sum()
    assert lived.to_dict() == pytest.approx(
        rows(table.expectancy(63), state="ill").set_index("initial")["estimate"].to_dict()
    )
    assert rows(table.to_frame(), state="total")["d"].sum() == pytest.approx(100_000)
    assert "just entered" in " ".join(table.assumptions)


def test_what_cannot_happen_has_no_rounding_noise():
    table = duration_rates(ILLNESS_DEATH, range(5), EARLY_DEATHS).life_table()
    assert (rows(table.expectancy(), initial="ill", state="healthy")["estimate"] == 0).all()
    assert rows(table.onset_age("ill"), initial="ill")["estimate"].isna().all()


def test_a_state_that_is_never_left_after_a_while_is_endless():
    with pytest.raises(ms.ModelError, match="infinite"):
        duration_rates(ILLNESS_DEATH, [0, 1], {("ill", "dead"): {0: 1, 2: 0}}).life_table()


def test_a_numeric_closure_where_a_state_has_no_deaths():
    rates = duration_rates({("a", "b"): 0.1, ("b", "dead"): 0.2}, [0, 1], {("b", "dead"): {0: 2, 1: 1}})
    table = rates.life_table(closure=3)
    assert rows(table.expectancy(1), state="total")["estimate"].to_numpy() == pytest.approx(3)
    assert rows(table.to_frame(), state="total")["d"].sum() == pytest.approx(100_000)
    with pytest.raises(ms.ModelError, match="moves cannot be counted"):
        table.transitions(0)


@pytest.mark.parametrize("options", [{}, {"until": 70.5, "discount": 0.03}])
def test_a_decomposition_adds_up_to_the_gap(options):
    table = duration_rates(AGEING, AGES, AFTER_ONSET, x=[0, 1]).life_table()
    parts = table.decompose({"x": 0}, 63, bands=4, **options)
    gap = table.contrast({"x": 0}).expectancy(63, **options).set_index(["initial", "state"])["estimate"]
    total = rows(parts, component="total").groupby(["initial", "state"])["estimate"].sum()
    assert total[gap.index].to_numpy() == pytest.approx(gap.to_numpy(), abs=1e-10)
    assert (rows(parts, component="ill -> dead")["estimate"] == 0).all()  # x has no effect on it
    barely = duration_rates(AGEING, AGES, {("ill", "dead"): {0: 1, 2: 1 + 1e-13}}, x=[0, 1])
    ours, markov = (
        rates.life_table().decompose({"x": 0}, 63, bands=4, **options)["estimate"].to_numpy()
        for rates in (barely, given_rates(AGEING, AGES, x=[0, 1]))
    )
    assert ours == pytest.approx(markov, abs=1e-8)


def test_calibration_gives_the_national_survivors():
    national = pd.DataFrame({"age": AGES, "mx": 0.03 * 1.1 ** np.arange(len(AGES))})
    table = duration_rates(AGEING, AGES, AFTER_ONSET).calibrate(national, rate="mx").life_table()
    total = rows(table.to_frame(), state="total")
    assert total["l"].to_numpy()[1:] / 100_000 == pytest.approx(np.exp(-national["mx"].cumsum()[:-1]), abs=1e-6)
    assert total["e"].iloc[-1] == pytest.approx(1 / national["mx"].iloc[-1], abs=1e-5)


def test_a_frame_of_durations_is_checked():
    frame = duration_frame(ILLNESS_DEATH, [0, 1], EARLY_DEATHS)
    listed = ms.Rates.from_frame(frame, duration="duration").to_frame()
    assert rows(listed, age=0, duration=0.25)["estimate"].tolist() == [0.2, 0.1, 0.5]
    for faulty, message in [
        (frame[:-1], "no row for 'ill -> dead' at age 1 and duration 0.25"),
        (frame.assign(duration=frame["duration"] + 1), "no row for .* duration 0"),
        (frame.assign(duration=-1), "years since entering"),
    ]:
        with pytest.raises(ms.DataError, match=message):
            ms.Rates.from_frame(faulty, duration="duration")
    with pytest.raises(ms.ModelError, match="need method='exponential'"):
        ms.Rates.from_frame(frame, duration="duration").life_table(method="linear")


TRUTH = {("ill", "dead"): {0: 6, 1: 2, 3: 1}, ("ill", "healthy"): {0: 2, 1: 1, 3: 0.2}}
FAMILIES = {
    "poisson": ms.Poisson("age + C(duration)", duration_bands=[0, 1, 3, 40]),
    "cox": ms.Cox("age", clock="duration"),
}


@pytest.fixture(scope="module")
def observed():
    entry = np.random.default_rng(1).uniform(60, 80, 8000)
    return simulate(duration_rates(AGEING, range(60, 101), TRUTH), entry=entry, exit=entry + 15, seed=1)


def fitted(observed, family):
    hazards = {pair: FAMILIES[family] if pair in TRUTH else "age" for pair in AGEING}
    return ms.MultistateModel(observed, hazards).fit(engine="arrays")


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_recovers_the_true_expectancies(observed, family):
    truth = duration_rates(AGEING, range(60, 101), TRUTH).life_table().expectancy([60, 75])
    fit = fitted(observed, family)
    delta = fit.delta().life_table(ages=range(60, 101)).expectancy([60, 75])
    assert (np.abs(delta["estimate"] - truth["estimate"]) < 3.5 * delta["se"]).all()


@pytest.mark.parametrize("family", ["poisson", pytest.param("cox", marks=pytest.mark.slow)])
def test_the_delta_method_agrees_with_draws(observed, family):
    """It differences tables 0.0001 errors apart, so they must be smooth in the rates. 1,000 draws err by 2%."""
    fit = fitted(observed, family)
    delta, drawn = (
        own.life_table(ages=range(60, 81)).expectancy([60, 75])["se"].to_numpy()
        for own in (fit.delta(), fit.bootstrap(1000, method="parametric", seed=1))
    )
    assert delta == pytest.approx(drawn, rel=0.08)


def test_ignoring_duration_would_be_wrong(observed):
    truth = duration_rates(AGEING, range(60, 101), TRUTH).life_table().expectancy(60)
    markov = ms.MultistateModel(observed, "age").fit(engine="arrays").delta().life_table(ages=range(60, 101))
    assert (np.abs(markov.expectancy(60)["estimate"] - truth["estimate"]) > 4 * markov.expectancy(60)["se"]).any()
