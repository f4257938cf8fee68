"""The files of a run, and how the command ends."""

import csv
import subprocess
import sys
from concurrent import futures
from pathlib import Path

import pandas as pd
import pytest

import msltreg as ms
from msltreg.study.outputs import output_names, write_csv
from tests.builders import value
from tests.study.studies import cohort, command, refusal, write


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_a_run_writes_every_file_and_prints_the_main_table(folder):
    contrast = [{"smoker": 0}, {"reference": {"smoker": 0}, "kind": "ratio"}]
    path = write(
        folder,
        title="Smoking",
        table={"contrast": contrast},
        report={"ages": [50, 65], "decompose": True, "lifetime_risk": "cvd"},
    )
    result, out = command("run", path), folder / "results"
    assert result.exit_code == 0
    assert set(contents(out)) == {
        name for name in output_names() if not name.startswith(("indicator_", "sensitivity", "sullivan", "projection"))
    }
    assert "Smoking" in (out / "report.html").read_text(encoding="utf-8")

    years, gaps, parts = (pd.read_csv(out / f"{name}.csv") for name in ("expectancy", "contrasts", "decomposition"))
    at = {"age": 65, "initial": "all", "state": "cvd"}
    never, smokers = (value(years, smoker=level, **at) for level in (0, 1))
    assert value(gaps, kind="difference", reference="smoker=0", **at) == pytest.approx(smokers - never)
    assert value(gaps, kind="ratio", **at) == pytest.approx(smokers / never)
    assert value(parts, component="total", **at) == pytest.approx(smokers - never)
    for frame, where in ((years, {"smoker": 1}), (gaps, {"kind": "ratio"})):
        shown = "{:.2f} ({:.2f}, {:.2f})".format(
            *(value(frame, c, **where, **at) for c in ("estimate", "lower", "upper"))
        )
        assert shown in result.stdout

    again = ms.load(out / "fit.mslt").life_table({"smoker": 1}, ages=range(50, 101)).expectancy(65)
    assert value(again, "se", **at) == pytest.approx(value(years, "se", smoker=1, **at))


@pytest.mark.usefixtures("without_report")
class TestTheFolder:
    def test_stale_results_go_and_other_files_stay(self, folder):
        command("run", write(folder), "--out", folder)
        assert (folder / "contrasts.csv").exists()
        assert command("run", write(folder, table={"contrast": None}), "--out", folder).exit_code == 0
        assert not (folder / "contrasts.csv").exists()
        assert (folder / "cohort.csv").exists()

    @pytest.mark.parametrize(
        ("moment", "error", "status"),
        [
            ("writing", OSError(28, "No space left on device"), 2),
            ("moving out", PermissionError(13, "In use", "life_table.csv"), 2),
            ("moving in", KeyboardInterrupt(), 130),
        ],
    )
    def test_a_failed_run_leaves_earlier_results_whole(self, folder, monkeypatch, error, status, moment):
        out, rename = folder / "results", Path.replace
        command("run", write(folder))
        before = contents(out)

        def replace(source, target):
            steps = {"writing": ("new", "new"), "moving out": ("results", "old"), "moving in": ("new", "results")}
            if (source.parent.name, target.parent.name) == steps[moment] and target.stem in ("life_table", "fit"):
                raise error
            return rename(source, target)

        monkeypatch.setattr(Path, "replace", replace)
        result = command("run", write(folder, inference={"method": "none"}))
        assert (result.exit_code, result.stdout) == (status, "")
        if moment == "moving out":  # the work was done, and is kept too
            assert f"new results are in {out / 'new_results'}" in result.stderr
            before["new_results"] = False
        assert contents(out) == before

    def test_a_failed_first_run_leaves_no_folder(self, folder):
        refusal("run", write(folder, data={"exit": "absent"}), "--out", folder / "a" / "b")
        assert not (folder / "a").exists()

    def test_an_input_is_never_overwritten(self, folder):
        cohort().to_csv(folder / "life_table.csv", index=False)
        path = write(folder, calibrate={"national": {"file": "life_table.csv"}})
        assert "is an input" in refusal("run", path, "--out", folder)
        assert "is an input" in refusal("run", write(folder), "--out", folder, "--data", folder / "life_table.csv")
        assert "is a file" in refusal("run", write(folder), "--out", folder / "cohort.csv")
        assert list(pd.read_csv(folder / "life_table.csv")) == list(cohort())

    def test_other_data_and_plain_warnings(self, folder, monkeypatch):
        monkeypatch.setattr("msltreg.study.outputs.REPORTS", ["tables.md"])
        cohort()[::2].assign(town="Orléans").to_csv(folder / "half.csv", index=False, encoding="cp1252")
        result = command("run", write(folder), "--data", folder / "half.csv")
        assert "300 people" in result.stdout
        lines = result.stderr.splitlines()
        assert all(line.startswith("Warning: ") for line in lines)
        assert [line.split()[-1] for line in lines if "cp1252" in line] == ["[guessed_encoding]"]
        assert "cp1252" in (folder / "results" / "tables.md").read_text(encoding="utf-8")


def test_labels_stay_text_and_numbers_stay_numbers(tmp_path):
    labels = ["=1+1", "+", "@a", " =1", "-1+1", "-1", -2, "é", None]
    write_csv(pd.DataFrame({"=x": labels, "estimate": -1.5e-9}), tmp_path / "x.csv")
    with open(tmp_path / "x.csv", encoding="utf-8-sig") as file:
        first, second = zip(*csv.reader(file), strict=True)
    assert first == ("'=x", "'=1+1", "'+", "'@a", "' =1", "'-1+1", "-1", "-2", "é", "")
    assert set(map(float, second[1:])) == {-1.5e-9}


@pytest.mark.slow
def test_help_loads_no_heavy_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "msltreg", "--help"], capture_output=True, text=True
    )
    assert "demo" in run.stdout
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"matplotlib", "statsmodels", "lifelines", "scipy", "jinja2"}
    assert ms.__version__ in command("--version").stdout


@pytest.mark.usefixtures("without_report")
def test_jobs_bind_the_tables_of_a_run_without_a_bootstrap(folder, monkeypatch):
    sizes, pool = [], futures.ThreadPoolExecutor
    monkeypatch.setattr(futures, "ThreadPoolExecutor", lambda size: sizes.append(size) or pool(size))
    monkeypatch.setattr("msltreg.lifetable.schedule._NUMBERS_AT_ONCE", 1)
    assert command("run", write(folder), "--jobs", 3).exit_code == 0
    assert set(sizes) == {3}


@pytest.mark.usefixtures("without_report")
def test_a_radix_for_each_profile_from_a_file(folder):
    pd.DataFrame({"smoker": [0, 1], "state": ["healthy", "cvd"], "share": 1}).to_csv(folder / "mix.csv", index=False)
    result = command("run", write(folder, table={"radix": {"file": "mix.csv"}}))
    assert "100% healthy for smoker=0; 100% cvd for smoker=1" in result.stdout
