"""States know their parts, so a sign in a name changes no group and no number."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg._core.states import StateMap, parse_transition

AGES = range(60, 81, 2)
AWKWARD = ["2+", "a+b", ">2", "x -> y", "x->y", 'it\'s "3"', "7"]


@pytest.fixture(scope="module")
def visits():
    rng, n = np.random.default_rng(1), 600
    adl, work = (np.cumsum(rng.random((n, 4)) < 0.3, axis=1) % 2 for _ in range(2))
    deaths = np.cumsum(np.cumsum((rng.random((n, 4)) < 0.2) & (np.arange(4) > 0), axis=1), axis=1)
    age = rng.uniform(60, 80, (n, 1)) + 2 * np.arange(4) - deaths * rng.uniform(0, 1.9, (n, 4))
    columns = {"id": np.repeat(np.arange(n), 4), "age": age, "adl": adl, "work": work, "died": deaths}
    return pd.DataFrame({name: np.ravel(cells) for name, cells in columns.items()}).query("died <= 1")


@pytest.fixture(scope="module")
def onsets():
    rng, n = np.random.default_rng(2), 600
    ages = {name: rng.uniform(60, 100, n) for name in ("first", "second", "third", "exit")}
    return pd.DataFrame({"id": np.arange(n), "entry": 60.0, "died": 1, **ages})


def crossed(visits, working=("working", "retired"), adl=("few", "many")):
    rules = [
        {"dead": "died == 1", working[0]: "work == 1", working[1]: "work == 0"},
        {adl[0]: "adl == 0", adl[1]: "adl == 1"},
    ]
    return ms.Panel.from_long(visits, id="id", time="age", state=rules, absorbing="dead")


def combined(onsets, names, combine):
    columns = dict(zip(names, ["first", "second", "third"], strict=False))
    return ms.Histories.from_onsets(
        onsets, id="id", entry="entry", exit="exit", died="died", onsets=columns, combine=combine
    )


def fitted(data, hazards="1", **options):
    return ms.MultistateModel(data, hazards, **options).fit()


def grouped(fit):
    return fit.life_table(ages=AGES, closure="truncate").group()


def years(fit):
    table = grouped(fit).for_initial("all")
    return table.expectancy(60).set_index("state")["estimate"]


@pytest.mark.parametrize("level", [*AWKWARD, "total"])
def test_a_crossed_level_may_have_any_name(visits, level):
    found, plain = (years(fitted(crossed(visits, adl=("few", name)), ms.Logit("1", 2))) for name in (level, "many"))
    working, many = ("working+*", "*+total") if level == "total" else ("working", level)
    assert found[working] == pytest.approx(found["working+few"] + found[f"working+{level}"])
    assert found[[working, many]].tolist() == pytest.approx(plain[["working", "many"]].tolist())


@pytest.mark.parametrize("combine", ["combinations", "sequence"])
@pytest.mark.parametrize("name", AWKWARD)
def test_a_condition_may_have_any_name(onsets, name, combine):
    found, plain = (years(fitted(combined(onsets, [first, "c"], combine))) for first in (name, "d"))
    assert list(found.index[-5:]) == [f"any {name}", "any c", "not healthy", "2 or more", "total"]
    assert found.tolist() == pytest.approx(plain.tolist())


def test_counted_conditions_have_no_natural_groups(onsets):
    with pytest.raises(ms.ModelError, match="no natural groups"):
        years(fitted(combined(onsets, ["a+b", "c"], "count")))


def test_parts_reach_saved_fits_simulated_histories_and_panels(onsets, tmp_path):
    histories = combined(onsets, ["2+", "c"], "combinations")
    fit = fitted(histories)
    fit.save(tmp_path / "fit.mslt")
    simulated = ms.simulate(fit, 500, ages=AGES, exit=80, seed=1)
    panel = fitted(histories.to_panel(1), transitions=histories.transitions)
    for one in (ms.load(tmp_path / "fit.mslt"), fitted(simulated), panel):
        assert grouped(one).groups["any 2+"] == ("2+", "2++c")


def test_different_parts_are_never_merged_under_one_name(visits, onsets):
    with pytest.raises(ms.DataError, match=r"Two states are called 'a\+b\+c'"):
        crossed(visits, working=("a", "a+b"), adl=("b+c", "c"))
    for joined, combine in (("a+b", "combinations"), ("a>b", "sequence")):
        with pytest.raises(ms.DataError, match="Two states are called"):
            combined(onsets, ["a", "b", joined], combine)


def test_keys_name_states_that_hold_an_arrow(onsets):
    def results(ill):
        falling, dying = f"healthy -> {ill}", [f"{ill} -> dead", "healthy -> dead"]
        hazards = {falling: "1", dying[1]: "age", ill: "age"}
        fit = fitted(combined(onsets, [ill], "progressive"), hazards, shared={"age": dying})
        table = fit.rates(ages=AGES).scenario({falling: 0.5}).life_table(closure="truncate")
        return table.expectancy(60, values={"healthy": 1, ill: 0.5, falling: -2})["estimate"].tolist()

    assert results("x -> y") == results("x->y") == results("ill")


def test_text_is_resolved_against_the_states():
    states = ["a", "c", "a->b", "b->c", ">2"]
    assert parse_transition("a->b -> c", states) == ("a->b", "c")
    assert parse_transition("a -> b->c", states) == ("a", "b->c")
    assert parse_transition("a->b->>2", states) == ("a->b", ">2")
    for unclear in ("a->b->c", "a -> c -> a"):
        with pytest.raises(ms.ModelError, match="not a transition"):
            parse_transition(unclear, states)


def test_a_map_shares_out_inner_states_and_keeps_endless_years_to_their_own():
    reported = StateMap(("x", "y", "z"), np.array([[0.75, 0.5, 0], [0.25, 0.5, 0], [0, 0, 1]]))
    assert reported.sums(np.array([4, 2, np.inf]), axis=0).tolist() == [4, 2, np.inf]
    assert reported.chances(np.array([[0.0, 1, 1]])).tolist() == [[0.25, 0.5, 1]]
