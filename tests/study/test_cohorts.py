"""Cohort tables, projections and Sullivan's method from a study file give what the library gives."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import msltreg as ms
from tests.builders import rows, value
from tests.study.studies import command, refusal, results_of, write
from tests.trends import trend_spells

POPULATION = ms.grid(age=range(60, 90), state=["healthy", "ill"], smoker=[0, 1]).assign(people=1000)
COLUMNS = {name: name for name in ("id", "start", "stop", "origin", "destination", "birth")}
STUDY = {
    "data": {"file": "spells.csv", "shape": "spells", **COLUMNS},
    "model": {"hazards": "age + period", "by": "smoker", "prevalence": {"formula": "age", "at": "visits"}},
    "table": {
        "ages": [65, 85],
        "closure": "truncate",
        "profiles": {"period": [2005, {"born_in": 1940, "until": 2020}], "smoker": [0, {"60": 1, "70": 0}]},
        "contrast": {"period": {"born_in": 1940, "until": 2020}},
    },
    "projection": {"population": {"file": "people.csv"}, "years": [2020, 2035], "bands": [60, 80]},
    "report": {"sullivan": True},
}


@pytest.fixture
def spells(tmp_path):
    frame = trend_spells(1500, 1)
    frame = frame.assign(start=frame["start"] + frame["birth"], stop=frame["stop"] + frame["birth"])
    frame.to_csv(tmp_path / "spells.csv", index=False)
    POPULATION.to_csv(tmp_path / "people.csv", index=False)
    return frame


def test_a_run_gives_the_librarys_numbers(spells, tmp_path):
    result = command("run", write(tmp_path, STUDY), "--jobs", 1)
    assert result.exit_code == 0, result.output
    data = ms.Histories.from_spells(spells, **COLUMNS)
    fit = ms.MultistateModel(data, "age + period", by="smoker", prevalence=ms.Prevalence("age", "visits")).fit().delta()
    profiles = ms.grid(period=[2005, ms.born_in(1940, until=2020)], smoker=[0, ms.by_age({60: 1, 70: 0})])
    span = {"ages": range(65, 86), "closure": "truncate"}
    wanted = {
        "expectancy": fit.life_table(profiles, **span).expectancy(),
        "sullivan": fit.sullivan(profiles, **span),
        "projection": fit.project(POPULATION, years=range(2020, 2036), bands=[60, 80]),
        "projection_totals": fit.project(POPULATION, years=range(2020, 2036), by=[]),
    }
    for name, frame in wanted.items():
        found = pd.read_csv(tmp_path / f"results/{name}.csv")
        np.testing.assert_allclose(found[["estimate", "se"]], frame[["estimate", "se"]], rtol=1e-4, atol=1e-6)
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    people = value(wanted["projection_totals"], year=2035, state="ill")
    for words in (
        f"{people:,.0f}",
        "Curves of the numbers of people",
        "Sullivan’s method",
        "born in 1940, trend until 2020",
    ):
        assert words in page
    assert "carried 5 years beyond" in page


def test_the_plot_draws_one_group(spells, tmp_path):
    frame = results_of(write(tmp_path, STUDY, report=None)).further["projection"]
    ax = ms.plot.projection(frame, profile={"age": 80}, ax=Figure().add_subplot())
    np.testing.assert_allclose(ax.lines[1].get_ydata(), rows(frame, age=80, state="ill")["estimate"])
    with pytest.raises(ms.ModelError, match="limits cannot be added up"):
        ms.plot.projection(frame)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"projection": {"years": [2020]}}, "a later one"),
        ({"calibrate": {"national": {"file": "people.csv"}}}, "uncalibrated"),
        ({"table": {"profiles": {"period": {"born_in": 1940, "untill": 2020}}}}, "Did you mean 'until'"),
        ({"model": {"prevalence": None}}, "needs the prevalence"),
    ],
)
def test_refusals(spells, tmp_path, changes, message):
    assert message in refusal("check", write(tmp_path, STUDY, **changes))


def test_a_decomposition_between_two_populations(spells, tmp_path):
    populations = [pd.DataFrame({"smoker": [0, 1], "share": [1 - share, share]}) for share in (0.2, 0.5)]
    for name, frame in zip(("own", "other"), populations, strict=True):
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    table = {
        "ages": [65, 85],
        "closure": "truncate",
        "profiles": {"period": [2000, 2010]},
        "contrast": {"period": 2000},
    }
    study = {
        "data": STUDY["data"],
        "model": {"hazards": "age + period + smoker"},
        "table": table | {"others": {"file": "own.csv"}, "others_weights": "share"},
        "report": {"decompose": True, "reference_population": {"file": "other.csv"}},
    }
    result = command("run", write(tmp_path, study), "--jobs", 1)
    assert result.exit_code == 0, result.output
    fit = ms.MultistateModel(ms.Histories.from_spells(spells, **COLUMNS), "age + period + smoker").fit()
    options = {"ages": range(65, 86), "closure": "truncate", "others_weights": "share"}
    years = [
        value(fit.life_table({"period": period}, others=others, **options).expectancy(65), initial="all", state="total")
        for period, others in zip((2010, 2000), populations, strict=True)
    ]
    found = rows(pd.read_csv(tmp_path / "results/decomposition.csv"), initial="all", state="total")
    parts = found.groupby("component")["estimate"].sum()
    assert parts["total"] == pytest.approx(years[0] - years[1], abs=1e-6)
    assert parts["composition"] > 0  # the first population has fewer smokers
    page = (tmp_path / "results/tables.md").read_text(encoding="utf-8")
    assert "| Composition | " in " ".join(page.split())
    assert "standardised over a second population" in page
