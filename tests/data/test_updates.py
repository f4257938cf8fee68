"""Covariates that change over time, from dated measurements."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")
DAY = 1 / 365.25


def cohort(seed, n=300, days=3000):
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"id": rng.permutation(n), "age0": rng.uniform(50, 80, n), "exit": rng.integers(1, days, n)})
    return people.assign(
        died=rng.integers(0, 2, n), onset=np.where(rng.random(n) < 0.6, rng.integers(-2, days, n), None)
    )


def histories(people):
    onsets = {"ill": "onset"}
    return ms.Histories.from_onsets(
        people, id="id", exit="exit", died="died", onsets=onsets, baseline_age="age0", unit="days"
    )


def panel(rows, **more):
    return ms.Panel.from_long(rows, id="id", time="t", state="state", absorbing="dead", **more)


def visits(seed=1):
    return histories(cohort(seed)).to_panel(2).to_frame().rename(columns={"age": "t"})[["id", "t", "state"]]


def one_life(**columns):
    people = pd.DataFrame({"id": [1], "age0": 60, "exit": 900, "died": 1, "onset": 400})
    return histories(people), pd.DataFrame({"id": 1, **columns})


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
@pytest.mark.parametrize(("seed", "lag"), [(1, 0), (2, 0), (3, 1), (4, 3)])
def test_each_day_has_the_latest_value_from_before_it(seed, lag):
    """Within ten days, measurements often fall on the day of entry, of an onset and of death."""
    people, rng = cohort(seed, 80, days=10), np.random.default_rng(seed)
    taken = pd.DataFrame(
        {"id": rng.integers(0, 80, 400), "day": rng.integers(-3, 12, 400), "x": rng.integers(0, 4, 400)}
    )
    plain = histories(people)
    linked = plain.with_covariates(taken, id="id", time="day", lag=lag * DAY)
    means = taken.groupby(["id", "day"])["x"].mean()
    for row in linked.to_frame().itertuples():
        first, last = (round((age - row.age0) / DAY) for age in (row.start, row.stop))
        assert last > first
        for day in range(first + 1, last + 1):
            known = means[row.id][lambda own, day=day: own.index + lag < day] if row.id in means else []
            assert row.x == known.iloc[-1] if len(known) else np.isnan(row.x)
    assert linked.summary().moves == plain.summary().moves
    assert linked.summary().years == pytest.approx(plain.summary().years)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("kind", ["histories", "panel"])
def test_updates_that_change_no_value_change_nothing(seed, kind):
    rng = np.random.default_rng(seed)
    level = pd.Series(rng.normal(size=300))
    table, build = (cohort(seed), histories) if kind == "histories" else (visits(seed), panel)
    again = rng.integers(0, 3000 if kind == "histories" else 90, 3000)
    taken = pd.DataFrame({"id": np.arange(3300) % 300, "t": np.append(np.zeros(300), again)})
    taken = taken.assign(x=taken["id"].map(level)).sample(frac=1, random_state=seed)
    linked, fixed = (
        build(table).with_covariates(taken, id="id", time="t"),
        build(table.assign(x=table["id"].map(level))),
    )
    pd.testing.assert_frame_equal(linked.to_frame(), fixed.to_frame(), check_exact=True)


@pytest.mark.parametrize("kind", ["histories", "exact deaths", "undated deaths"])
def test_changes_in_a_variable_that_the_model_does_not_use_leave_the_fit_alone(kind):
    rng = np.random.default_rng(5)
    data = histories(cohort(5)) if kind == "histories" else panel(visits(5), exact_death=kind == "exact deaths")
    times = rng.uniform(0, 3000, 2000) if kind == "histories" else rng.uniform(50, 90, 2000)
    linked = data.with_covariates(
        pd.DataFrame({"id": np.arange(2000) % 300, "t": times, "x": times}), id="id", time="t"
    )
    assert linked.summary().rows > data.summary().rows + 100
    before, after = (ms.MultistateModel(one, "age").fit() for one in (data, linked))
    assert after.loglik == pytest.approx(before.loglik, abs=1e-6)


def test_a_panel_equals_one_with_rows_for_the_measurements():
    seen = visits().assign(x=lambda frame: np.random.default_rng(1).normal(size=len(frame)))
    between = seen[seen["t"].diff(-1).lt(-1) & seen.duplicated("id", keep="last")]
    between = between.assign(t=between["t"] + 0.7, state="alive", x=-between["x"])
    both = pd.concat([seen.astype({"state": str}), between])
    by_hand = panel(both, unknown={"alive": ["healthy", "ill"]})
    linked = panel(seen.drop(columns="x")).with_covariates(both.drop(columns="state"), id="id", time="t")
    pd.testing.assert_frame_equal(linked.to_frame(), by_hand.to_frame())


def test_long_equals_wide_with_labels_blanks_and_averages():
    life, wide = one_life(day=[0, 100, 100, 500], hdl=[50, 60, 70, None], smokes=["yes", None, None, "no"])
    long = wide.melt(["id", "day"], var_name="test")
    linked = life.with_covariates(wide, id="id", time="day")
    same = life.with_covariates(long, id="id", time="day", name="test", value="value")
    frame = linked.to_frame()
    pd.testing.assert_frame_equal(same.to_frame(), frame)
    assert frame[["hdl", "smokes"]].to_numpy().tolist() == [[50, "yes"], [65, "yes"], [65, "yes"], [65, "no"]]
    assert frame["entered"].iloc[-1] == pytest.approx(60 + 400 * DAY)
    assert "On 1 occasion a person had several values of 'hdl'" in repr(linked.summary())
    assert "hdl" not in life.to_frame()


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"day": [0, 0], "x": ["a", "b"]}, {}, "different values at one time"),
        ({"day": [0, None], "x": 1}, {}, "has no time"),
        ({"day": [0], "age0": 1}, {}, "already a covariate"),
        ({"day": [0]}, {}, "nothing besides"),
        ({"day": [2004], "x": 1}, {}, "No measurement is in force"),
        ({"day": [0], "x": np.nan}, {}, "No measurement is in force"),
        ({"day": ["2004-01-01"], "x": 1}, {}, "one clock"),
        ({"day": [0], "x": 1}, {"lag": -1}, "lag must be"),
        ({"day": [0], "x": 1}, {"value": "x"}, "both name= and value="),
    ],
)
def test_refusals(columns, options, message):
    life, taken = one_life(**columns)
    with pytest.raises(ms.DataError, match=message):
        life.with_covariates(taken, id="id", time="day", **options)


def test_people_numbered_by_row_cannot_be_linked():
    numbered = ms.Histories.from_onsets(
        cohort(1), exit="exit", died="died", onsets={}, baseline_age="age0", unit="days"
    )
    with pytest.raises(ms.DataError, match="linked to people by id"):
        numbered.with_covariates(pd.DataFrame({"id": [1], "day": 0, "x": 1}), id="id", time="day")


def test_rows_between_dated_entries_leave_the_likelihood_alone():
    spells = histories(cohort(5)).to_frame()
    onsets = spells.assign(t=spells["stop"], state="ill").query("destination == 'ill'")[["id", "t", "state"]]
    data = panel(pd.concat([visits(5).astype({"state": str}), onsets]).drop_duplicates(), dated=["ill"])
    times = np.random.default_rng(5).uniform(50, 90, 2000)
    taken = pd.DataFrame({"id": np.arange(2000) % 300, "t": times, "x": times})
    before, after = (
        ms.MultistateModel(one, "age").fit() for one in (data, data.with_covariates(taken, id="id", time="t"))
    )
    assert after.loglik == pytest.approx(before.loglik, abs=1e-6)
