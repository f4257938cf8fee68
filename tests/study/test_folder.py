"""A run loses nothing of the user's: no file, no permission and no finished bootstrap."""

import errno
import json
import os
import re
import sys
from pathlib import Path

import pytest

import msltreg as ms
from msltreg.study import commands, outputs
from msltreg.study.outputs import outputs_of
from msltreg.study.replacing import ResultsFolder
from msltreg.study.syntax import read_toml
from tests.study.studies import command, refusal, write

pytestmark = pytest.mark.usefixtures("without_report")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs modes and symbolic links")
BOOTSTRAP = {"replicates": 8, "seed": 1}


def files(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def run(folder, *options, **changes):
    result = command("run", write(folder, **changes), *options)
    assert result.exit_code == 0, result.output
    return result.stdout


def while_running(monkeypatch, action):
    """Do something once the long work is over, and before the results are put in place."""
    write_outputs = commands.write_outputs
    monkeypatch.setattr(commands, "write_outputs", lambda *arguments: (action(), write_outputs(*arguments)))


def forbid_fitting(monkeypatch):
    monkeypatch.setattr(ms.MultistateModel, "fit", lambda *_, **__: pytest.fail("The refusal came too late."))


def test_a_file_with_the_name_of_a_result_that_is_not_asked_for_stays(folder):
    (folder / "projection.csv").write_text("mine")
    for _ in range(2):
        assert "not of this run: projection.csv." in run(folder, "--out", folder)
    assert (folder / "projection.csv").read_text() == "mine"


@pytest.mark.parametrize("name", ["life_table.csv", "fit.mslt", "run_record.json"])
def test_a_file_in_the_way_is_refused_before_the_fit(folder, monkeypatch, name):
    (folder / name).write_text('{"mine": 1}')
    forbid_fitting(monkeypatch)
    assert f"{name} was edited, or no run wrote it" in refusal("run", write(folder), "--out", folder)
    assert (folder / name).read_text() == '{"mine": 1}'


@pytest.mark.parametrize(("name", "old"), [("expectancy.csv", b"healthy"), ("run_record.json", b"python")])
def test_an_edit_is_seen_even_if_it_keeps_the_size_and_the_date(folder, monkeypatch, name, old):
    run(folder)
    path = folder / "results" / name
    dates = path.stat().st_atime_ns, path.stat().st_mtime_ns
    path.write_bytes(path.read_bytes().replace(old, old.upper()))
    os.utime(path, ns=dates)
    before = files(folder)
    forbid_fitting(monkeypatch)
    assert f"{name} was edited" in refusal("run", write(folder))
    assert files(folder) == before


def test_an_edited_result_is_not_removed_as_stale(folder):
    run(folder)
    (folder / "results/contrasts.csv").write_text("with my notes")
    assert "not of this run: contrasts.csv" in run(folder, table={"contrast": None})
    assert (folder / "results/contrasts.csv").read_text() == "with my notes"


def test_an_edit_during_the_run_is_kept_and_so_are_the_new_results(folder, monkeypatch):
    run(folder)
    out = folder / "results"
    expected = files(out) | {"life_table.csv": b"mine"}
    while_running(monkeypatch, lambda: (out / "life_table.csv").write_bytes(b"mine"))
    message = refusal("run", write(folder, model={"hazards": "smoker"}))
    assert "life_table.csv was edited" in message and f"new results are in {out / 'new_results'}" in message
    assert {name: content for name, content in files(out).items() if "/" not in name} == expected
    assert set(files(out / "new_results")) == set(expected)
    assert "age" not in set(ms.load(out / "new_results/fit.mslt").coefficients()["term"])


def test_a_folder_of_the_earlier_release_is_used_and_nothing_in_it_is_lost(folder):
    run(folder)
    out = folder / "results"
    record = json.loads((out / "run_record.json").read_text(encoding="utf-8"))
    old = {key: record[key] for key in ("sha256", "versions", "intervals", "study_file")}
    (out / "run_record.json").write_text(json.dumps(old))
    (out / "expectancy.csv").write_text("edited, though no checksum can tell")
    before = files(out)
    (out / "projection.csv").write_text("mine")
    assert f"moved to {out / 'earlier_results'}" in run(folder)
    assert "moved" not in run(folder)
    assert files(out / "earlier_results") == before
    assert (out / "projection.csv").read_text() == "mine"


def test_the_files_that_are_foreseen_are_those_that_are_written(folder):
    report = {"decompose": True, "years_sd": True, "share": False, "lifetime_risk": "cvd"}
    run(folder, report=report, sensitivity=[{"name": "Flat", "model": {"hazards": "smoker"}}])
    assert set(outputs_of(read_toml(folder / "study.toml"))) == set(files(folder / "results"))


def test_figures_are_replaced_one_by_one(folder, monkeypatch):
    monkeypatch.setattr(outputs, "REPORTS", ["report_figures"])
    results, record = ResultsFolder(folder / "out", [], folder), commands.RunRecord([write(folder)])

    def save(*names):
        with results.replacing(["report_figures"]) as new:
            (new / "report_figures").mkdir()
            for name in names:
                (new / "report_figures" / name).write_text("drawn")
            record.write(new, {})

    save("figure_1.pdf", "figure_2.pdf")
    save("figure_1.pdf")
    assert list(files(folder / "out/report_figures")) == ["figure_1.pdf"]
    (folder / "out/report_figures/figure_1.pdf").write_text("retouched")
    with pytest.raises(ms.DataError, match=r"figure_1\.pdf was edited"):
        save("figure_1.pdf")


@posix
@pytest.mark.parametrize("other_disk", [False, True])
def test_modes_and_links_are_kept(folder, monkeypatch, other_disk):
    run(folder)
    out, shared, rename = folder / "results", folder / "shared.csv", Path.replace
    (out / "fit.mslt").chmod(0o600)
    (out / "expectancy.csv").rename(shared).chmod(0o664)
    (out / "expectancy.csv").symlink_to("../shared.csv")
    before = shared.read_bytes()

    def replace(source, target):
        if other_disk and shared in (source, target) and source.parent != target.parent:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    run(folder, model={"hazards": "smoker"})
    assert (out / "expectancy.csv").is_symlink() and shared.read_bytes() != before
    assert [path.stat().st_mode & 0o777 for path in (out / "fit.mslt", shared)] == [0o600, 0o664]
    assert (out / "life_table.csv").stat().st_mode == (folder / "cohort.csv").stat().st_mode


def kept_fits(message):
    return [Path(path) for path in re.findall(r"msltreg\.load\('(.+?)'\)", message)]


def test_a_bootstrap_outlasts_a_full_disk_and_the_file_is_named(folder, monkeypatch):
    run(folder, "--out", folder / "whole", inference=BOOTSTRAP)
    assert [name for name in files(folder) if name.endswith(".mslt")] == ["whole/fit.mslt"]
    path = write(folder, inference=BOOTSTRAP)

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_text", full)
    message = refusal("run", path)
    assert f"{folder / 'results/expectancy.csv'}: No space left" in message
    (kept,) = kept_fits(message)
    first, second = (
        ms.load(fit).life_table({"smoker": 1}, ages=[50, 60], closure="truncate")
        for fit in (kept, folder / "whole/fit.mslt")
    )
    assert first.expectancy(50).equals(second.expectancy(50)) and first.description.has_intervals


def test_every_finished_bootstrap_outlasts_ctrl_c(folder, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    while_running(monkeypatch, interrupt)
    other = {"name": "Flat", "model": {"hazards": "smoker"}}
    result = command("run", write(folder, inference=BOOTSTRAP, sensitivity=[other]))
    assert result.exit_code == 130
    assert ["age" in set(ms.load(path).coefficients()["term"]) for path in kept_fits(result.stderr)] == [True, False]


def test_under_suppress_a_rescued_fit_lies_apart_from_the_results(folder, monkeypatch):
    run(folder, inference=BOOTSTRAP, report={"suppress": 5})
    assert not list(folder.rglob("*.mslt")) and not (folder / "results_not_for_release").exists()

    def fail(*_):
        raise ms.ModelError("No table.")

    monkeypatch.setattr(outputs, "table_frames", fail)
    message = refusal("run", folder / "study.toml")
    assert "do not release it" in message
    assert (
        kept_fits(message)
        == list(folder.rglob("*.mslt"))
        == [folder / "results_not_for_release/fit_not_for_release.mslt"]
    )
