import tomllib

import numpy as np
import pandas as pd
import pytest

from msltreg.study.init.guessing import guess_data
from tests.reference import datasets
from tests.shared import shared_path
from tests.study.studies import ONSETS, cohort, command, histories, refusal, visits


def drafted(file, folder):
    assert command("init", file, "--out", folder / "study.toml").exit_code == 0
    return tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))["data"]


def with_dates():
    frame, start = cohort(), pd.Timestamp("2000-01-01")
    days = {"Date of birth": -365 * frame["baseline_age"], "Entry date": 0 * frame["id"]}
    days |= {"Stroke date": frame["cvd_day"], "Last contact": frame["exit_day"]}
    dates = {name: start + pd.to_timedelta(own, unit="D") for name, own in days.items()}
    return pd.DataFrame({"Patient ID": frame["id"], **dates, "Dead": frame["died"].map({0: "no", 1: "yes"})})


def wide():
    long = visits().assign(wave=lambda frame: frame.groupby("id").cumcount() + 1).query("wave <= 3")
    frame = long.pivot(index="id", columns="wave", values=["age", "state"])
    return frame.set_axis([f"{name}{wave}" for name, wave in frame], axis="columns").reset_index()


def tallies():
    return pd.DataFrame({"age": [50, 60, 70], "from": "well", "to": "dead", "deaths": [9, 20, 50], "pyrs": 1000})


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (cohort, {"shape": "onsets", **ONSETS}),
        (with_dates, {"entry": "Entry date", "birth": "Date of birth", "onsets": {"stroke": "Stroke date"}}),
        (lambda: histories().to_frame().drop(columns="baseline_age"), {"shape": "spells", "unit": "years"}),
        (visits, {"shape": "panel", "time": "age", "absorbing": ["dead"]}),
        (wide, {"shape": "wide_panel", "times": "age{w}", "states": "state{w}", "absorbing": ["dead"]}),
        (tallies, {"shape": "counts", "events": "deaths", "exposure": "pyrs"}),
    ],
)
def test_a_draft_of_each_shape_passes_the_check(tmp_path, table, expected):
    table().to_csv(tmp_path / "data.csv", index=False)
    assert expected.items() <= drafted(tmp_path / "data.csv", tmp_path).items()
    result = command("check", tmp_path / "study.toml")
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("nafld", ONSETS),
        ("paquid", {"absorbing": ["dead"], "unknown": {"alive": ["dementia", "healthy"]}}),
        ("cav", {"id": "PTNUM", "time": "age", "absorbing": [4]}),
        ("glhs_spells", {"shape": "spells", "birth": "born", "unit": "months"}),
        ("glhs_paths", {"shape": "biograph", "unit": "months"}),
    ],
)
@pytest.mark.slow
def test_drafts_of_real_data(tmp_path, name, expected):
    if hasattr(datasets, name):
        getattr(datasets, name)().to_csv(file := tmp_path / "data.csv", index=False)
    else:
        file = shared_path(f"data/{name}.csv")
    assert expected.items() <= drafted(file, tmp_path).items()
    assert command("check", tmp_path / "study.toml").exit_code == 0


def test_guesses_and_gaps_are_marked_and_nothing_is_overwritten(folder, monkeypatch):
    monkeypatch.chdir(folder)
    cohort().drop(columns="exit_day").to_csv("cohort.csv", index=False)
    (folder / "studies").mkdir()
    assert drafted("cohort.csv", folder / "studies")["file"] == "../cohort.csv"
    lines = {line.lstrip("# ").split(" ")[0]: line for line in (folder / "studies/study.toml").read_text().splitlines()}
    assert "FILL IN" in lines["exit"]
    assert all("GUESS" in lines[key] for key in ("shape", "died", "onsets", "hazards", "ages"))
    assert "needs 'exit'" in refusal("check", "studies/study.toml")
    assert "exists already" in refusal("init", "cohort.csv", "--out", "cohort.csv")


def test_a_draft_finds_the_time_last_known_alive():
    frame = pd.DataFrame({"id": 1, "age_last_alive": 75, "age": [70, 72], "state": ["well", "ill"]})
    keys = guess_data(frame).keys
    assert (keys["time"], keys["last_alive"]) == ("age", "age_last_alive")


@pytest.mark.parametrize("order", ["by person", "by wave", "shuffled"])
def test_a_repeated_id_is_found_under_any_name(order):
    long = visits().rename(columns={"id": "Lopenummer"})
    long = long.assign(wave=long.groupby("Lopenummer").cumcount())
    long = {"by person": long[["Lopenummer", "age", "state"]], "by wave": long.sort_values("wave")}.get(
        order, long.drop(columns="wave").sample(frac=1, random_state=1)
    )
    expected = {"shape": "panel", "id": "Lopenummer", "absorbing": ["dead"]}
    assert expected.items() <= guess_data(long).keys.items()


def test_a_draft_from_examinations_names_the_person_and_is_refused(tmp_path):
    rows = pd.concat([cohort()] * 2).rename(columns={"id": "STUDYNO"})
    rows.assign(exam_id=range(len(rows))).to_csv(tmp_path / "data.csv", index=False)
    assert drafted(tmp_path / "data.csv", tmp_path)["id"] == "STUDYNO"
    assert "examinations of 600 people" in refusal("check", tmp_path / "study.toml")


def test_a_state_that_repeats_after_death_absorbs(tmp_path):
    deaths = visits().query("state == 'dead'")
    pd.concat([visits(), deaths.assign(age=deaths["age"] + 2)]).to_csv(tmp_path / "data.csv", index=False)
    assert {"absorbing": ["dead"], "exact_death": False}.items() <= drafted(tmp_path / "data.csv", tmp_path).items()
    assert command("check", tmp_path / "study.toml").exit_code == 0


def test_a_harmonised_survey_is_drafted_with_patterns(tmp_path):
    rng = np.random.default_rng(1)
    death = rng.integers(2001, 2020, 300)
    frame = pd.DataFrame({"hhidpn": range(300), "ragender": rng.integers(1, 3, 300), "rabyear": 1930, "rabmonth": 5})
    frame = frame.assign(
        rabyear=rng.integers(1920, 1945, 300),
        radyear=np.where(death < 2007, death, np.nan),
        radmonth=np.where(death < 2007, 11, np.nan),
    )
    for wave, year in zip((8, 9, 10, 11), range(2000, 2008, 2), strict=True):
        items = {"iwy": year, "iwm": rng.integers(1, 10, 300), "adla": rng.poisson(0.4, 300), "cesd10": 3}
        frame[f"r{wave}iwstat"] = np.where(death >= year, 1, 5)
        frame = frame.assign(
            **{f"r{wave}{stem}": np.where(death >= year, item, np.nan) for stem, item in items.items()}
        )
    frame.to_csv(tmp_path / "data.csv", index=False)
    keys = drafted(tmp_path / "data.csv", tmp_path)
    assert keys["times"] == {"year": "r{w}iwy", "month": "r{w}iwm"}
    assert keys["covariates"] == {"iwstat": "r{w}iwstat", "adla": "r{w}adla", "cesd10": "r{w}cesd10"}
    assert keys["death"] == {"year": "radyear", "month": "radmonth"}
    result = command("check", tmp_path / "study.toml")
    assert result.exit_code == 0, result.output


def test_the_status_of_an_interview_is_not_taken_for_a_state_of_health(tmp_path):
    people = {"mergeid": [1, 2, 3], "yrbirth": [1940, 1945, 1950], "mobirth": [3, -1, 7]}
    people |= {"deceased_year": [2012, -9, -9], "deceased_month": [-1, -9, -9]}
    people |= {"status_w1": 1, "int_year_w1": 2011, "adl_w1": [0, 2, -2], "cciw_w1": 1.5}
    people |= {"status_w2": [3, 2, 1], "int_year_w2": [-9, -9, 2013], "adl_w2": [-9, -9, 0], "cciw_w2": 1.5}
    pd.DataFrame(people).to_csv(tmp_path / "survey.csv", index=False)
    data = drafted(tmp_path / "survey.csv", tmp_path)
    assert "states" not in data
    assert data["missing"] == [-9, -2, -1]
    assert data["birth"] == {"year": "yrbirth", "month": "mobirth"}
    assert data["death"] == {"year": "deceased_year", "month": "deceased_month"}
    text = (tmp_path / "study.toml").read_text(encoding="utf-8")
    assert 'FILL IN: with your own codes, { dead = "status == 3", able = "adl == 0"' in text
    assert '# weights = "cciw"' in text
