"""A study file gives what the same calls give in Python."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.expected_warnings import HEALTHY_ENTRANTS, OPEN_INTERVAL, only_warnings
from tests.study.studies import (
    AGES,
    ONSETS,
    PROFILES,
    cohort,
    command,
    histories,
    imputations,
    national,
    refusal,
    results_of,
    stacked,
    visits,
    write,
)

pytestmark = only_warnings(HEALTHY_ENTRANTS, OPEN_INTERVAL)

FORMULA = "age + smoker"
NO_ONSETS = dict.fromkeys(ONSETS)
PANEL = {"id": "id", "time": "age", "state": "state", "absorbing": ["dead"]}
COUNTS = {name: name for name in ("age", "origin", "destination", "events", "exposure")}


def assert_same(path, table):
    pd.testing.assert_frame_equal(results_of(path).table.expectancy(), table.expectancy(), rtol=1e-7)


def fitted(data=None, hazards=FORMULA, **options):
    return ms.MultistateModel(histories() if data is None else data, hazards, **options).fit()


def saved(folder, frame, shape, keys):
    frame.to_csv(folder / "other.csv", index=False)
    return NO_ONSETS | {"file": "other.csv", "shape": shape, **keys}


def counts():
    rows = [
        (age, origin, destination, smoker, (age - 40) * (1 + smoker) + extra, 1000)
        for age in range(50, 101, 10)
        for extra, (origin, destination) in enumerate([("well", "ill"), ("well", "dead"), ("ill", "dead")])
        for smoker in (0, 1)
    ]
    return pd.DataFrame(rows, columns=["age", "origin", "destination", "smoker", "events", "exposure"])


@pytest.mark.parametrize(
    ("inference", "draw"),
    [
        (None, lambda fit: fit.delta()),
        ({"method": "none"}, lambda fit: fit),
        ({"replicates": 40, "seed": 3}, lambda fit: fit.bootstrap(40, seed=3)),
        (
            {"method": "parametric", "replicates": 40, "seed": 3},
            lambda fit: fit.bootstrap(40, seed=3, method="parametric"),
        ),
    ],
)
def test_each_kind_of_interval(folder, inference, draw):
    assert_same(write(folder, inference=inference), draw(fitted()).life_table(PROFILES, ages=AGES))


@pytest.mark.parametrize(
    ("given", "options"),
    [
        (
            {"hazards": {"family": "Cox", "formula": "smoker", "tail_from": 85}},
            {"hazards": ms.Cox("smoker", tail_from=85)},
        ),
        (
            {"hazards": {"healthy": FORMULA, "cvd -> dead": {"family": "known", "rates": 0.1}}},
            {"hazards": {"healthy": FORMULA, "cvd -> dead": ms.Known(0.1)}},
        ),
        (
            {
                "hazards": {
                    "family": "apportioned",
                    "ratios": {"family": "cox", "formula": "sex + smoker"},
                    "group": "smoker",
                }
            },
            {"hazards": ms.Apportioned(ms.Cox("sex + smoker"), "smoker")},
        ),
        (
            {"shared": {"age": ["healthy -> dead", "cvd -> dead"]}},
            {"shared": {"age": ["healthy -> dead", "cvd -> dead"]}},
        ),
        (
            {"weights": "weight", "survey": {"strata": "stratum", "psu": "psu"}},
            {"weights": "weight", "survey": ms.Survey("stratum", "psu")},
        ),
    ],
)
def test_models(folder, given, options):
    assert_same(write(folder, model=given), fitted(**options).delta().life_table(PROFILES, ages=AGES))


def test_table_options_and_a_list_of_profiles(folder):
    options = {"radix": {"healthy": 3, "cvd": 1}, "closure": 2.5, "method": "linear", "level": 0.9, "others": "mean"}
    options |= {"ages": [50, 60, 80], "profiles": [{"smoker": 1}, {"smoker": 0}]}
    path = write(folder, model={"hazards": "age + sex + smoker", "cov": "person"}, table=options)
    fit = ms.MultistateModel(histories(), "age + sex + smoker").fit(cov="person")
    assert_same(path, fit.delta().life_table(**options))


def test_calibration_is_apart_from_the_tables_radix_and_comes_before_scenarios(folder):
    national().query("sex == 'F'").to_csv(folder / "national.csv", sep=";", index=False)
    scenario = {"scale": {"healthy -> cvd": 0.5}, "ages": [60, np.inf], "name": "half"}
    calibrate = {"national": {"file": "national.csv", "delimiter": ";"}}
    path = write(folder, table={"radix": "cvd"}, calibrate=calibrate, scenario=[scenario])
    rates = fitted().delta().rates(PROFILES, ages=AGES).calibrate(national().query("sex == 'F'"))
    assert_same(path, rates.scenario(**scenario).life_table(radix="cvd"))


def test_replicate_weights_give_the_intervals(folder):
    frame = cohort().assign(**{f"rw{n}": cohort()["weight"] * (cohort()["psu"] != n) * 8 / 7 for n in range(8)})
    frame.to_csv(folder / "cohort.csv", index=False)
    model = {"weights": "weight", "survey": {"replicates": "rw", "method": "jackknife"}}
    fit = fitted(histories(frame), weights="weight", survey=ms.Survey(**model["survey"]))
    assert_same(write(folder, model=model), fit.life_table(PROFILES, ages=AGES))
    assert "replicate weights give the intervals" in refusal("check", write(folder, model=model, inference={"seed": 1}))


def test_imputations_in_several_files_or_one(folder):
    original, *completed = imputations()
    table = fitted(list(map(histories, completed))).delta().life_table(PROFILES, ages=AGES)
    for number, frame in enumerate(completed):
        frame.to_csv(folder / f"{number}.csv", index=False)
    assert_same(write(folder, data={"file": ["0.csv", "1.csv"]}), table)

    path = write(folder, data={"imputation": ".imp"})
    stacked([original, *completed]).to_csv(folder / "cohort.csv", index=False)
    with pytest.warns(ms.MsltWarning, match="before imputation"):
        assert_same(path, table)
    stacked(completed).to_csv(folder / "cohort.csv", index=False)  # numbered from 0, which is then an imputation
    assert_same(path, table)

    stacked([completed[0], completed[1][:60]], first=1).to_csv(folder / "cohort.csv", index=False)
    assert "whole copy" in refusal("check", path)
    stacked([original, completed[0]]).to_csv(folder / "cohort.csv", index=False)
    assert "two or more" in refusal("check", path)


def test_spells_and_changes_give_the_table_of_the_onsets(folder):
    table, spells = fitted().delta().life_table(PROFILES, ages=AGES), histories().to_frame()
    keys = {name: name for name in ("id", "start", "stop", "origin", "destination")}
    assert_same(write(folder, data=saved(folder, spells, "spells", keys)), table)
    ends = spells.drop_duplicates("id", keep="last")
    changes = pd.concat(
        [
            spells.assign(age=spells["start"], state=spells["origin"]),
            ends.assign(age=ends["stop"], state=ends["destination"]),
        ]
    )
    changes = changes[["id", "age", "state", "smoker"]].drop_duplicates(["id", "age"])
    assert_same(write(folder, data=saved(folder, changes, "changes", PANEL)), table)


def assert_run_gives(path, table):
    assert command("run", path).exit_code == 0
    written, columns = pd.read_csv(path.parent / "results" / "expectancy.csv"), ["estimate", "se"]
    np.testing.assert_allclose(written[columns], table.expectancy()[columns], rtol=1e-5, atol=1e-8)


@pytest.mark.slow
def test_a_run_on_mstates_layout_gives_the_table_of_the_onsets(folder):
    names = ["healthy", "cvd", "dead"]
    spells = histories().to_frame().rename(columns={"start": "Tstart", "stop": "Tstop"})
    moves = pd.DataFrame({"from": [1, 1, 2], "to": [2, 3, 3], "trans": [1, 2, 3]})
    rows = spells.assign(**{"from": spells["origin"].cat.codes + 1}).merge(moves)
    rows["status"] = (rows["destination"].cat.codes + 1 == rows["to"]).astype(int)
    data = saved(folder, rows[["id", *moves, "Tstart", "Tstop", "status", "smoker"]], "mstate", {"states": names})
    assert_run_gives(write(folder, data=data), fitted().delta().life_table(PROFILES, ages=AGES))


@pytest.mark.slow
def test_a_run_on_a_wide_panel_gives_the_table_of_the_long_one(folder):
    alive, dead = visits().query("state != 'dead'"), visits().query("state == 'dead'").set_index("id")
    wide = alive.assign(wave=alive.groupby("id").cumcount()).pivot(index="id", columns="wave")
    keys = {key: [f"{name}{n}" for n in wide[name]] for key, name in (("times", "age"), ("states", "state"))}
    smoking = [f"smoker{n}" for n in wide["smoker"]]
    wide = wide.set_axis([f"{name}{n}" for name, n in wide], axis=1).assign(died=dead["age"]).reset_index()
    data = saved(folder, wide, "wide_panel", keys | {"id": "id", "death": "died", "covariates": {"smoker": smoking}})
    fit = fitted(ms.Panel.from_long(visits(), **PANEL))
    assert_run_gives(write(folder, data=data), fit.delta().life_table(PROFILES, ages=AGES))


def test_counts_get_a_parametric_bootstrap(folder):
    data = saved(folder, counts(), "counts", COUNTS)
    fit = fitted(ms.Counts.from_frame(counts(), **COUNTS)).bootstrap(40, seed=1, method="parametric")
    assert_same(write(folder, data=data, inference={"replicates": 40, "seed": 1}), fit.life_table(PROFILES, ages=AGES))
    assert "no people to resample" in refusal("check", write(folder, data=data, inference={"method": "bootstrap"}))


@pytest.mark.parametrize(
    ("given", "family", "ages"),
    [
        ({"family": "logit", "step": 2}, ms.Logit(FORMULA, 2), range(50, 101, 2)),
        ({"family": "logit", "step": "2/3"}, ms.Logit(FORMULA, 2 / 3), 50 + np.arange(76) * 2 / 3),
        ({"family": "logit", "step": "1/2"}, ms.Logit(FORMULA, 0.5), AGES),
        ({"family": "markov", "bands": "none"}, ms.Markov(FORMULA, None), AGES),
    ],
)
def test_panels(folder, given, family, ages):
    data, model = saved(folder, visits(), "panel", PANEL), {"hazards": {"formula": FORMULA, **given}}
    fit = fitted(ms.Panel.from_long(visits(), **PANEL), family)
    assert_same(write(folder, data=data, model=model), fit.delta().life_table(PROFILES, ages=ages))


@pytest.mark.parametrize("changes", [{"table": {"ages": [50, 99]}}, {"report": {"ages": [50, 65]}}])
def test_check_finds_ages_that_a_logit_does_not_reach(folder, changes):
    model = {"hazards": {"family": "logit", "formula": FORMULA, "step": 2}}
    message = refusal("check", write(folder, data=saved(folder, visits(), "panel", PANEL), model=model, **changes))
    assert "99" in message or "65" in message
