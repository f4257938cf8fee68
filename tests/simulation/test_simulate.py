import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg import simulate
from msltreg.simulation import engine, within
from tests.builders import AGEING, given_rates, rate_frame, rows, value
from tests.expected_warnings import OPEN_INTERVAL, only_warnings
from tests.simulation.examples import Lives, duration_rates, z_score

pytestmark = only_warnings(OPEN_INTERVAL)

RATES = given_rates(AGEING, range(50, 111), x=[0, 1])
SLOPES = {  # of age and of x
    ("healthy", "ill"): (0.05, 0.5),
    ("healthy", "dead"): (0.09, 0.2),
    ("ill", "healthy"): (-0.03, -0.3),
    ("ill", "dead"): (0.07, 0),
}


@pytest.fixture(scope="module")
def cohort():
    entry = np.random.default_rng(1).uniform(50, 85, 3000)
    return simulate(RATES, entry=entry, exit=entry + 10, radix={"healthy": 0.8, "ill": 0.2}, seed=1)


@pytest.fixture(scope="module")
def fit(cohort):
    return ms.MultistateModel(cohort, "I(age - 60) + x", prevalence="x").fit(engine="arrays")


def spells(records, **options):
    frame = pd.DataFrame(records, columns=["id", "start", "stop", "origin", "destination", "x"])
    names = {name: name for name in frame.columns[:5]}
    return ms.Histories.from_spells(frame.assign(**options.pop("more", {})), **names, **options)


def total_years(histories, **where):
    return rows(histories.to_frame(), **where).eval("years = stop - start").groupby("id")["years"].sum()


def test_a_refit_recovers_the_rates(fit):
    for pair, own in fit.coefficients().groupby(["origin", "destination"]):
        if pair in SLOPES:
            truth = dict(zip(["Intercept", "I(age - 60)", "x"], [np.log(AGEING[pair](60)), *SLOPES[pair]], strict=True))
            assert (np.abs(own["estimate"] - own["term"].map(truth)) < 3.5 * own["se"]).all()


def test_simulated_lives_pass_the_checks_on_data(cohort):
    frame = cohort.to_frame()
    again = ms.Histories.from_spells(frame, **{name: name for name in [*frame.columns[:5], "entered"]}).to_frame()
    # Read back as data, a stay that is said to begin at entry has an unknown duration.
    expected = frame.assign(entered=frame["entered"].where(frame["id"].duplicated()))
    pd.testing.assert_frame_equal(again.astype(object), expected.astype(object))
    assert frame.groupby("id")["x"].first().tolist() == [0] * 3000 + [1] * 3000


def test_a_seed_fixes_the_lives_on_any_number_of_cores(monkeypatch):
    first = simulate(RATES, 40_000, seed=7).to_frame()
    assert not first.equals(simulate(RATES, 40_000, seed=8).to_frame())
    monkeypatch.setattr(engine, "on_threads", lambda work, tasks, n_jobs: list(map(work, tasks[::-1]))[::-1])
    pd.testing.assert_frame_equal(first, simulate(RATES, 40_000, seed=7).to_frame())
    assert "(seed 7)" in str(simulate(RATES, 5, seed=7).summary())


def test_standardised_lives_and_scenarios_match_their_tables(fit):
    rates = fit.rates(ages=range(60, 111), others=pd.DataFrame({"x": [0, 1, 1, 1]})).scenario({"healthy -> ill": 0.3})
    lives, table = simulate(rates, 40_000, seed=2), rates.life_table().expectancy(60)
    for name in ("baseline", "scenario"):
        exact = value(table, scenario=name, initial="all", state="total")
        assert abs(z_score(exact, total_years(lives, scenario=name))) < 4


def test_each_life_follows_its_own_draw():
    small = simulate(given_rates({("alive", "dead"): 0.2}), 15, seed=3)
    fitted = ms.MultistateModel(small, "1").fit().bootstrap(6, seed=1)
    exact = rows(fitted.life_table(ages=[0]).draws().expectancy(0), initial="all", state="total")
    lives = simulate(fitted, 60_000, ages=[0], uncertainty=True, seed=4)
    assert lives.to_frame()["draw"].value_counts().to_dict() == dict.fromkeys(range(1, 7), 10_000)
    for draw in range(1, 7):
        assert abs(z_score(value(exact, "value", draw=draw), total_years(lives, draw=draw))) < 4
    assert abs(z_score(value(exact, "value", draw=0), total_years(simulate(fitted, ages=[0], seed=5)))) < 4


def test_lives_stay_in_order_over_several_chunks_of_draws(fit, monkeypatch):
    monkeypatch.setattr("msltreg.lifetable.schedule._NUMBERS_AT_ONCE", 1)
    drawn = fit.bootstrap(4, method="parametric", seed=1)
    lives = simulate(drawn, 8, profiles=ms.grid(x=[0, 1]), ages=range(60, 100), uncertainty=True, seed=1).to_frame()
    assert lives.equals(lives.sort_values(["id", "start"]))
    first, second = lives.groupby("id")["draw"].first().to_numpy().reshape(2, 8).tolist()
    assert first == second
    assert sorted(first) == [1, 1, 2, 2, 3, 3, 4, 4]


def test_the_draw_depends_on_the_seed_and_not_on_the_order_of_lives(fit, cohort):
    drawn, entry = fit.bootstrap(20, method="parametric", seed=1), np.linspace(60, 90, 4000)
    options = {"profiles": {"x": 0}, "ages": range(60, 100), "radix": "healthy"}
    lives = simulate(drawn, entry=entry, uncertainty=True, seed=1, **options).to_frame()
    assert abs(np.corrcoef(entry, lives.groupby("id")["draw"].first())[0, 1]) < 4 / np.sqrt(len(entry))
    studies = [simulate(drawn, within=cohort, uncertainty=True, seed=seed).to_frame()["draw"] for seed in range(5)]
    assert [study.nunique() for study in studies] == [1] * 5
    assert pd.concat(studies).nunique() > 1


def test_imputations_share_the_lives():
    parts = [simulate(given_rates({("alive", "dead"): rate}), 500, seed=1) for rate in (0.1, 1)]
    pooled = ms.MultistateModel(parts, "1").fit()
    exact = value(pooled.life_table(ages=[0]).expectancy(0), initial="all", state="total")
    assert abs(z_score(exact, total_years(simulate(pooled, ages=[0], seed=1)))) < 4
    followed = simulate(given_rates({("alive", "dead"): 0}), 4000, exit=500, seed=1)
    assert abs(z_score(exact, total_years(simulate(pooled, within=followed, seed=1)))) < 4  # one twin each


def test_twins_share_entry_and_follow_up_and_die_as_often(cohort, fit):
    observed, twins = cohort.to_frame().groupby("id").first(), simulate(fit, 5, within=cohort, seed=5)
    frame = twins.to_frame()
    first, last = frame.groupby("id").first(), frame.drop_duplicates("id", keep="last").set_index("id")
    columns = ["start", "origin", "x"]
    assert (first[columns].to_numpy() == observed.loc[first["observed_id"].astype(int), columns].to_numpy()).all()
    # Everyone had ten years planned, which the twins of the dead get too, up to the oldest age observed.
    alive = last["destination"].isna()
    planned = np.minimum(first["start"] + 10, cohort.summary().ages[1])
    assert np.abs(last["stop"] - planned)[alive].max() < 1e-6
    assert 1 - alive.mean() == pytest.approx((cohort.to_frame()["destination"] == "dead").sum() / 6000, abs=0.012)


def test_the_dead_draw_their_follow_up_from_those_followed_longer():
    ends = {1: (1, None), 2: (2, "dead"), 3: (4, None), 4: (8, None), 5: (8, None)}
    data = spells([(who, 0, stop, "alive", end, 0) for who, (stop, end) in ends.items()], more={"planned": 6})
    immortal = given_rates({("alive", "dead"): 0})
    stops = rows(simulate(immortal, 9000, within=data, seed=1).to_frame(), observed_id=2)["stop"]
    assert set(stops) == {4, 8}
    assert abs(z_score(1 / 3, stops == 4)) < 4
    assert simulate(immortal, within=data, exit="planned", seed=1).to_frame()["stop"].tolist() == [1, 6, 4, 8, 8]
    with pytest.raises(ms.DataError, match=r"before death \(ids: 2\)"):
        simulate(immortal, within=data, exit="x")


def test_changing_covariates_and_gaps():
    data = spells([(1, 0, 2, "a", None, 0), (1, 2, 3, "a", None, 1), (1, 5, 6, "a", None, 0)])
    rates = given_rates({("a", "b"): lambda age, x: 0.1 + 0.2 * x, ("b", "a"): 0}, x=[0, 1])
    twins = simulate(rates, 50_000, within=data, seed=6)
    assert twins.summary().person_years == pytest.approx(4 * 50_000)
    assert (twins.to_frame().eval("x == (2 <= start < 3)")).all()
    # The gap is lived at the last covariates seen: 0.1 × 2 + 0.3 × 3, and then 0.1 × 0.5.
    assert abs(z_score(np.exp(-1.15), Lives(twins, 0).is_in("a", 5.5))) < 4


def test_a_stay_under_way_keeps_its_duration():
    data = spells([(1, 50, 52, "ill", None, 0)], more={"since": 49.25}, entered="since")
    rates = duration_rates({("ill", "dead"): 1.0}, [40], {("ill", "dead"): {0: 2, 1: 0.1}})
    twins = simulate(rates, 50_000, within=data, seed=7).to_frame()
    assert (twins["entered"] == 49.25).all()
    assert abs(z_score(np.exp(-2 * 0.25 - 0.1 * 1.75), twins["destination"].isna())) < 4


def test_calendar_time_advances_within_each_window():
    born = np.random.default_rng(1).uniform(1940, 1950, 2000)
    wait = np.random.default_rng(2).exponential(1, 2000)
    died = np.where(wait < 0.05 * 5, 2000 + wait / 0.05, 2005 + (wait - 0.25) / 0.3)
    records = zip(range(2000), [2000] * 2000, np.minimum(died, 2010), ["alive"] * 2000, strict=True)
    data = spells([(*r, "dead" if r[2] < 2010 else None, 0) for r in records], more={"born": born}, birth="born")
    model = ms.MultistateModel(data, "I(period >= 2005)").fit()
    again = ms.MultistateModel(simulate(model, 5, within=data, seed=1), "I(period >= 2005)").fit().coefficients()
    assert (np.abs(again["estimate"] - model.coefficients()["estimate"]) < 4 * again["se"]).all()


def test_a_continuous_covariate_in_batches(cohort, monkeypatch):
    monkeypatch.setattr(within, "_PATTERNS_AT_ONCE", 2000)
    frame = cohort.to_frame().drop(columns="entered")
    frame["x"] += np.random.default_rng(1).normal(0, 0.3, 6001)[frame["id"]]
    data = spells(frame.astype({"origin": object, "destination": object}))
    model = ms.MultistateModel(data, "age + x").fit(engine="arrays")
    again = ms.MultistateModel(simulate(model, 3, within=data, seed=1), "age + x").fit(engine="arrays").coefficients()
    assert (np.abs(again["estimate"] - model.coefficients()["estimate"]) < 4 * again["se"]).all()


@pytest.mark.parametrize("family", [ms.Markov, ms.Logit])
def test_twins_of_a_panel(family):
    entry = np.arange(1500) % 20 + 60
    panel = simulate(RATES, entry=entry, exit=entry + 6, seed=1).to_panel(1)
    twins = simulate(ms.MultistateModel(panel, family("age + x")).fit(), 10, within=panel, seed=2).to_panel(1)
    for move, count in panel.summary().moves.items():
        assert abs(twins.summary().moves[move] / 10 - count) < 3 * np.sqrt(count)


def test_people_with_a_missing_covariate_are_reported():
    data = spells([(1, 60, 62, "healthy", None, 0), (2, 60, 62, "healthy", None, np.nan)])
    with pytest.warns(ms.MsltWarning, match="1 person with a missing covariate"):
        assert simulate(RATES, 3, within=data, seed=1).summary().people == 3


def test_twins_live_each_scenario(cohort):
    twins = simulate(RATES.scenario({"healthy -> ill": 0}, name="none"), 2, within=cohort, seed=1).to_frame()
    assert twins.groupby("scenario", observed=True)["id"].nunique().to_dict() == {"baseline": 12_000, "none": 12_000}
    assert set(rows(twins, destination="ill")["scenario"]) == {"baseline"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "whole number"),
        ({"n": 10**8}, "simulated lives"),
        ({"entry": 40}, "begin at age 50"),
        ({"entry": [60, np.nan]}, "none missing"),
        ({"entry": [60, 70], "exit": 65}, "Life 2 enters at age 70"),
        ({"n": 5, "exit": [60, 70]}, "has 2 ages"),
        ({"timing": "end"}, "These are rates"),
        ({"uncertainty": True}, "There are none"),
        ({"ages": range(50, 60)}, "Rates have theirs already"),
        ({"radix": "dead"}, "absorbing"),
        ({"within": pd.DataFrame()}, "Histories or Panel"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ms.ModelError, match=message):
        simulate(RATES, **options)


def test_refusals_of_fits_and_observed_people(fit, cohort):
    for source, options, message in [
        (fit.delta(), {"within": cohort, "uncertainty": True}, "delta method.* not a sample"),
        (fit, {}, "Give `ages`"),
        (fit, {"profiles": {"x": 0}, "ages": [60, 90], "entry": 70}, "mix of states at age 60"),
        (fit, {"within": cohort, "radix": "ill"}, "Leave out `radix`"),
        (fit, {"within": cohort, "exit": 90}, "names the covariate"),
        (given_rates(AGEING, [50], x=[0, 2]), {"within": cohort}, "nothing for x"),
        (given_rates(AGEING, [70]), {"within": cohort}, "begin at age 70"),
        (cohort, {}, "not from Histories"),
    ]:
        with pytest.raises(ms.ModelError, match=message):
            simulate(source, **options)


@pytest.mark.parametrize("back", [0, 5])
def test_lives_that_never_end_are_refused(back):
    frame = rate_frame({("a", "b"): 1, ("b", "a"): back, ("a", "dead"): 0.1}, [0, 1])
    rates = ms.Rates.from_frame(
        frame.assign(rate=frame["rate"].mask(frame.eval("age == 1 & destination == 'dead'"), 0))
    )
    with pytest.raises(ms.ModelError, match="never end. Give `exit`"):
        simulate(rates, 100, radix="a", seed=1)
    assert simulate(rates, 100, radix="a", exit=5, seed=1).summary().ages == (0, 5)


def test_exits_go_with_the_entries_of_their_labels():
    rates = ms.Rates.from_frame(pd.DataFrame({"age": [60], "origin": "alive", "destination": "dead", "rate": 1e-9}))
    entry = pd.Series([60.0, 61, 62], index=["a", "b", "c"])
    lives = ms.simulate(rates, entry=entry, exit=(entry + 10).iloc[::-1], seed=1).to_frame()
    assert lives["stop"].tolist() == [70, 71, 72]
