"""Trying, as a reader could, to get a hidden count back from the files of a run with `suppress`."""

import re
from base64 import b64decode

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import msltreg as ms
from msltreg.report.sample import withheld
from msltreg.wording.suppression import Suppression
from tests.expected_warnings import HEALTHY_ENTRANTS, only_warnings
from tests.study.studies import command, refusal, write

pytestmark = [pytest.mark.usefixtures("without_report"), only_warnings(HEALTHY_ENTRANTS)]
COLUMNS = {"entry": "entry", "exit": "exit", "died": "died", "onsets": {"ill": "onset"}}
STUDY = {
    "data": {"file": "people.csv", "shape": "onsets", **COLUMNS},
    "model": {"hazards": "1", "prevalence": "1"},
    "table": {"ages": [55, 60], "closure": "truncate"},
    "report": {"suppress": 5},
}


def people(ill_at_entry=300, n=1203):
    rng = np.random.default_rng(1)
    entry = rng.uniform(50, 70, n)
    exit = entry + rng.uniform(1, 25, n)
    onset = np.where(rng.random(n) < 0.3, rng.uniform(entry, exit), np.nan)
    onset[:ill_at_entry] = 45
    died, group = rng.integers(2, size=(2, n))
    return pd.DataFrame({"entry": entry, "exit": exit, "died": died, "onset": onset, "group": group})


def study(folder, frame, **changes):
    frame.to_csv(folder / "people.csv", index=False)
    return write(folder, STUDY, **changes)


def fitted(frame, formula="1", **options):
    return ms.MultistateModel(ms.Histories.from_onsets(frame, **COLUMNS), formula, **options).fit(engine="arrays")


def starting_counts(folder):
    """The numbers of ill people, among "about 1,200", that would give the life table's first row to its last digit."""
    table = pd.read_csv(folder / "life_table.csv")
    share = table.query("state == 'ill'")["l"].iloc[0] / 100_000
    digits = len(f"{share:.12g}") - 2
    return {(ill, n) for n in range(1195, 1205) for ill in range(n) if abs(ill / n - share) <= 0.5 * 10**-digits}


def few_deaths():
    frame = people()
    is_ill = frame["onset"].notna()
    return frame.assign(died=frame["died"].mask(is_ill, 0).mask(frame.index < 3, 1))


@pytest.mark.parametrize(("frame", "name"), [(people(3), "In state ill at entry"), (few_deaths(), "ill → dead")])
def test_life_tables_that_rest_on_a_hidden_count_are_kept_apart(tmp_path, frame, name):
    assert command("run", study(tmp_path, frame, report={"suppress": None})).exit_code == 0
    result = command("run", study(tmp_path, frame))
    assert result.exit_code == 0 and f"“{name}” may rest on" in result.stdout
    assert "Expected years" not in result.stdout
    assert {path.name for path in (tmp_path / "results").iterdir()} == {"coefficients.csv", "run_record.json"}
    assert len(pd.read_csv(tmp_path / "results/coefficients.csv")) == 3  # of four
    assert (tmp_path / "results_not_for_release/life_table.csv").exists()
    assert command("run", study(tmp_path, frame)).exit_code == 0  # that folder has a record of its own


def test_rounding_alone_would_not_hide_those_deaths():
    """Years of life are person-years over deaths, so even the report's single decimal gives them back."""
    fit = fitted(few_deaths())
    with pytest.warns(ms.MsltWarning):
        years = fit.life_table(ages=[55]).for_initial("ill").expectancy(55)["estimate"].iloc[-1]
    person_years = Suppression(5).rounded(fit.data_summary().at_risk(("ill", "dead"))[0])
    assert round(person_years / round(years, 1)) == 3


def test_the_digits_of_a_share_do_not_tell_its_counts(tmp_path):
    command("run", study(tmp_path, people(), report={"suppress": None}), "--out", tmp_path / "exact")
    assert starting_counts(tmp_path / "exact") == {(300, 1203)}
    command("run", study(tmp_path, people()))
    assert {n for _, n in starting_counts(tmp_path / "results")} == set(range(1195, 1205))


def test_every_csv_file_is_rounded_but_by_much_less_than_its_errors(tmp_path):
    pd.DataFrame({"age": 55, "state": "healthy", "people": 123456, "group": [0, 1]}).to_csv(tmp_path / "census.csv")
    changes = {
        "model": {"hazards": "age + group"},
        "table": {"profiles": {"group": [0, 1]}, "contrast": {"group": 0}},
        "projection": {"population": {"file": "census.csv"}, "years": [2020, 2022]},
        "sensitivity": [{"name": "Flat", "model": {"hazards": "group"}}],
    }
    asked = {"decompose": True, "sullivan": True, "prevalence": True, "lifetime_risk": "ill"}
    for name, suppress in ("exact", None), ("results", 5):
        path = study(tmp_path, people(), report=asked | {"suppress": suppress}, **changes)
        assert command("run", path, "--out", tmp_path / name).exit_code == 0
    paths = list((tmp_path / "results").glob("*.csv"))
    assert len(paths) == 11
    for path in paths:
        assert not re.search(r"\.0*[1-9]\d{6}", path.read_text(encoding="utf-8")), path.name
        exact, shown = pd.read_csv(tmp_path / "exact" / path.name), pd.read_csv(path)
        if "se" in exact:
            allowed = np.where(exact["se"] > 1e-9, exact["se"] / 20, exact["estimate"].abs() / 200 + 1e-9)
            assert not ((shown["estimate"] - exact["estimate"]).abs() > allowed).any(), path.name
        else:
            assert shown["e"].to_numpy() == pytest.approx(exact["e"].to_numpy(), rel=0.005)


def test_two_analyses_whose_exact_sizes_differ_by_a_hidden_count_are_refused(tmp_path):
    """An intercept b and its error give N = (2 + exp(b) + exp(-b)) / se², in each analysis."""
    frame, sizes = people().assign(number=range(1203)), []
    for own in frame, frame[:1200]:
        b, se = fitted(own, prevalence="1").coefficients().iloc[-1][["estimate", "se"]]
        sizes.append(round((2 + 2 * np.cosh(b)) / se**2))
    assert sizes == [1203, 1200]
    changes = {"data": {"keep": "number < 1200"}, "sensitivity": [{"name": "Everyone", "without": "data.keep"}]}
    assert "could still be worked out" in refusal("run", study(tmp_path, frame, **changes))
    assert not (tmp_path / "results").exists()
    assert command("run", study(tmp_path, frame, data=changes["data"])).exit_code == 0


def test_so_are_two_whose_exact_events_do(tmp_path):
    """Each group's events are 1 / se², and those of the three people without a group are the rest."""
    frame = people()
    frame.loc[frame.query("died == 1 and onset.isna()").index[:3], "group"] = np.nan
    changes = {
        "model": {"hazards": "group", "prevalence": None},
        "table": {"profiles": {"group": [0, 1]}},
        "sensitivity": [{"name": "Everyone", "model": {"hazards": "1"}, "without": "table.profiles"}],
    }
    assert "could still be worked out" in refusal("run", study(tmp_path, frame, **changes))


def test_a_group_that_is_fitted_alone_may_have_the_few_events():
    frame = people()
    rare = frame.index[(frame["group"] == 1) & frame["onset"].notna() & (frame["died"] == 1)]
    for events, expected in (4, [("ill", "dead")]), (5, []):
        fit = fitted(frame.assign(died=frame["died"].mask(frame.index.isin(rare[events:]), 0)), "age", by="group")
        assert list(withheld(fit, Suppression(5))) == expected


def test_the_unit_of_a_continuous_covariate_withholds_nothing():
    fit = fitted(people().assign(ratio=np.random.default_rng(2).normal(0.9, 0.01, 1203)), "ratio")
    assert fit.coefficients()["se"].min() > 1
    assert not withheld(fit, Suppression(5))


@pytest.fixture(scope="module")
def report():
    fit = fitted(people(3), prevalence="1")
    return ms.Report(fit, fit.life_table(ages=range(55, 60), closure="truncate"), suppress=5)


def test_a_workbook_has_no_hidden_digits(tmp_path, report):
    report.save(tmp_path / "tables.xlsx")
    book = load_workbook(tmp_path / "tables.xlsx")
    numbers = [x for sheet in book for row in sheet.iter_rows(values_only=True) for x in row if isinstance(x, float)]
    assert len(numbers) > 10 and all(float(f"{x:.6g}") == x for x in numbers)
    assert "Mix of states" not in book.sheetnames


def test_figures_of_estimates_have_no_coordinates_to_read(tmp_path, report):
    report.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    drawings = [b64decode(svg).decode() for svg in re.findall(r"base64,([^\"]+)", page)]
    bars, diagram, curves = drawings  # and no figure of the cohort's mix
    for drawing in bars, curves:
        in_the_axes = re.findall(r'<path d="([^"]*)"[^>]*clip-path', drawing)
        assert "<image" in drawing and all(path.count("L") == 1 for path in in_the_axes)  # the grid's lines
    assert "<image" not in diagram
