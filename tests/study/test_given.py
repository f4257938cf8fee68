"""A study that starts from given figures has the numbers of the Python calls."""

import inspect
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msltreg as ms
from msltreg.report.indicators import INDICATORS
from msltreg.study.sections import SOURCES, source_keys
from tests.study.studies import command, refusal, write

MOVES = pd.DataFrame({"origin": ["healthy", "healthy", "ill"], "destination": ["ill", "dead", "dead"]})
OVERALL = pd.concat(MOVES.assign(age=age, rate=np.array([0.02, 0.01, 0.05]) * age / 50) for age in range(50, 81, 10))
RATES = pd.concat([OVERALL.assign(sex="F"), OVERALL.assign(sex="M", rate=1.5 * OVERALL["rate"])])
TERMS = {"Intercept": [-6, -7, -5], "age": 0.04, "sex[T.M]": [0.2, 0.4, 0.3]}
FRAMES = {
    "rates": RATES,
    "steps": RATES.assign(p=4 * RATES["rate"]),
    "stays": RATES.assign(share=np.tile([0.6, 0.4, 1], 8), stay=np.where(RATES["sex"] == "F", 200, 150)),
    "overall": OVERALL,
    "ratios": pd.concat(MOVES.assign(sex=s, ratio=r, lower=r**0.5, upper=r**1.5) for s, r in (("F", 1), ("M", 2))),
    "plain_ratios": pd.concat([MOVES.assign(sex="F", ratio=1), MOVES.assign(sex="M", ratio=2)]),
    "shares": pd.DataFrame({"sex": ["F", "M"], "share": [0.6, 0.4]}),
    "coefficients": pd.concat(MOVES.assign(term=term, estimate=values) for term, values in TERMS.items()),
    "cov": pd.DataFrame(np.diag(np.repeat([1e-2, 1e-6, 1e-2], 3))).add_prefix("b"),
}
FRAMES = {name: frame.reset_index(drop=True) for name, frame in FRAMES.items()}
PAGE = (Path(__file__).parents[2] / "docs/study-file.md").read_text(encoding="utf-8")


def file(name):
    return {"file": f"{name}.csv"}


STUDY = {"rates": {"from": "frame", "frame": file("rates"), "by": "sex"}, "table": {"contrast": {"sex": "F"}}}
RATIOS = {"rates": file("overall"), "ratios": file("ratios"), "shares": file("shares"), "group": "sex"}
COEFFICIENTS = {"frame": file("coefficients"), "profiles": {"sex": ["F", "M"]}, "ages": [50, 80]}
YEARLY = {"profiles": ms.grid(sex=["F", "M"]), "ages": range(50, 81)}


@pytest.fixture
def folder(tmp_path):
    for name, frame in FRAMES.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    return tmp_path


def run(path):
    for name in ("check", "run"):
        result = command(name, path)
        assert result.exit_code == 0, result.output
    return path.parent / "results"


def assert_same(path, *frames):
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(pd.read_csv(path)[columns], pd.concat(frames)[columns], rtol=1e-7, atol=1e-10)


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
@pytest.mark.parametrize(
    ("source", "keys", "in_python"),
    [
        ("frame", {"frame": file("rates"), "by": "sex", "end": 90}, {}),
        ("probabilities", {"frame": file("steps"), "by": ["sex"]}, {}),
        ("stays", {"frame": file("stays"), "by": "sex", "unit": "months"}, {}),
        ("hazard_ratios", RATIOS | {"draws": 100, "seed": 3}, {}),
        ("coefficients", COEFFICIENTS | {"cov": file("cov")}, YEARLY),
        ("coefficients", COEFFICIENTS | {"step": "1/12"}, YEARLY | {"step": 1 / 12}),
        ("coefficients", COEFFICIENTS | {"step": 2}, YEARLY | {"ages": range(50, 81, 2)}),
    ],
)
def test_each_source_gives_the_table_of_its_constructor(folder, without_report, source, keys, in_python):
    results = run(write(folder, STUDY | {"rates": {"from": source, **keys}}))
    frames = {key: FRAMES[value["file"][:-4]] for key, value in keys.items() if "file" in str(value)}
    table = getattr(ms.Rates, f"from_{source}")(**keys | frames | in_python).life_table()
    assert_same(results / "expectancy.csv", table.expectancy())
    assert_same(results / "contrasts.csv", table.contrast({"sex": "F"}).expectancy())
    assert not {"fit.mslt", "coefficients.csv"} & {path.name for path in results.iterdir()}


def test_the_report_claims_no_sample_fit_or_check(folder):
    scenario = [{"name": "prevention", "scale": {"healthy -> ill": 0.5}}]
    changes = {"scenario": scenario, "labels": {"ill": "With diabetes"}, "report": {"decompose": True}}
    results = run(write(folder, STUDY, **changes))
    table = ms.Rates.from_frame(RATES, by="sex").scenario(**scenario[0]).life_table()
    assert_same(results / "decomposition.csv", table.decompose({"sex": "F"}, 50))
    text = (results / "tables.md").read_text(encoding="utf-8")
    assert "as given in “rates.csv”, and fitted no model" in text
    assert "With diabetes (years)" in text
    assert "No intervals were computed" in text
    assert not re.search("We analysed|We fitted|person-years|To check|confidence", text)
    assert "Figure S2." in (results / "report.html").read_text(encoding="utf-8")
    assert "rates.csv" in (results / "run_record.json").read_text(encoding="utf-8")


def test_every_indicator_has_a_key_a_file_and_a_table(folder, monkeypatch):
    monkeypatch.setattr("msltreg.study.outputs.REPORTS", ["tables.md"])
    methods = inspect.getmembers(ms.LifeTable, inspect.isfunction)
    framed = {name for name, method in methods if inspect.signature(method).return_annotation is pd.DataFrame}
    assert {name for name in framed if name[0] != "_"} == {*INDICATORS, "decompose", "to_frame", "summarise"}
    asked = {name: {"state": "ill"} if "state" in row.takes else {} for name, row in INDICATORS.items()}
    asked["years_lost"] = {"until": 80}
    values = {"healthy": 1, "ill": {"50": 0.8, "70": 0.6}, "healthy -> ill": -0.1}
    asked["expectancy"] = {"values": values, "discount": 0.03}
    results = run(write(folder, STUDY, report=asked))
    asked["expectancy"]["values"] = values | {"ill": ms.by_age({50: 0.8, 70: 0.6})}
    table = ms.Rates.from_frame(RATES, by="sex").life_table()
    for name, row in INDICATORS.items():
        arguments = asked[name] | {key: 50 for key in ("age", "start") if key in row.takes}
        own, gap = (getattr(view, name)(**arguments) for view in (table, table.contrast({"sex": "F"})))
        assert_same(results / row.file, own, table.onset_age("ill", 50) if name == "lifetime_risk" else gap)
    captions = re.findall(r"Table S?\d+\\?\. ", (results / "tables.md").read_text(encoding="utf-8"))
    assert len(captions) == 2 + len(INDICATORS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rates": {"from": None}}, "[rates] needs 'from'"),
        ({"rates": {"from": "probability"}}, "Did you mean 'probabilities'?"),
        ({"rates": {"file": "rates.csv"}}, 'frame = { file = "name.csv" }'),
        ({"rates": {"step": 1}}, "It belongs to rates from 'coefficients'"),
        ({"rates": {"rate": "rat"}}, "Did you mean 'rate'?"),
        ({"rates": {"closure": "open"}}, "It belongs in [table]"),
        ({"rates": 3}, "is a section"),
        ({"model": {"hazards": "age"}}, "cannot use [model]"),
        ({"inference": {"seed": 1}}, "cannot use [inference]"),
        ({"table": {"others": "sample"}}, "a study with [data] and [model]"),
        ({"report": {"suppress": 5}}, "a study with [data] and [model]"),
        ({"report": {"decompose": True}, "table": None}, "`contrast`"),
        ({"report": {"lifetime_risk": "il"}}, "'il'"),
        ({"labels": {"il": "Ill"}}, "no state or variable"),
    ],
)
def test_faults(folder, changes, message):
    assert message in refusal("check", write(folder, STUDY, **changes))


def test_nothing_is_accepted_and_ignored(folder):
    assert "has [rates]" in refusal("run", write(folder, STUDY), "--data", folder / "rates.csv")
    rates = RATIOS | {"from": "hazard_ratios", "ratios": file("plain_ratios"), "seed": 1}
    assert "nothing is drawn" in refusal("run", write(folder, {"rates": rates}))


def test_the_manual_lists_every_key_and_its_example_runs(folder, without_report):
    part = PAGE[PAGE.index("## `[rates]`") :]
    for source in SOURCES:
        row = next(line for line in part.splitlines() if line.startswith(f"| `{source}` |"))
        assert set(source_keys(source)) - {"from"} <= set(re.findall(r"`(\w+)`", row))
    example = tomllib.loads(re.search(r"```toml\n(.*?)```", part, re.DOTALL)[1])
    assert (run(write(folder, example)) / "indicator_expectancy.csv").exists()
