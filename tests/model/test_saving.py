"""Saved fits: those of every format version still open, and faulty files are refused."""

import dataclasses
import json
import subprocess
import sys
import zipfile
from contextlib import suppress as ignoring
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msltreg as ms
from msltreg.model.saving.layout import LAYOUT
from msltreg.wording.suppression import Suppression
from msltreg.wording.voices import Paper
from tests.cohorts import histories, spell_frame

SAVED = Path(__file__).with_name("saved")
EXPECTED = dict(item for path in sorted(SAVED.glob("expected*.json")) for item in json.loads(path.read_text()).items())
FIT = ms.MultistateModel(histories(spell_frame(300, 1)), "age + smoker").fit(engine="arrays").bootstrap(20, seed=1)


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_from_an_earlier_release_gives_the_numbers_that_it_gave_then(name):
    fit, expected = ms.load(SAVED / name), EXPECTED[name]
    assert_allclose(fit.coefficients()[["estimate", "se"]], np.array(expected["coefficients"], dtype=float), rtol=1e-9)
    years = fit.life_table(**expected["table"]).expectancy(expected["table"]["ages"][0])
    # The delta method's differences magnify rounding error to about 1e-8.
    assert_allclose(
        years[["estimate", "se", "lower", "upper"]], np.array(expected["years"], dtype=float), rtol=1e-6, atol=1e-9
    )


def notes_in(value):
    """The notes, warnings and descriptions in a file of format 1 or 2, but for those of a model's inner parts."""
    if isinstance(value, list):
        return {note for item in value for note in notes_in(item)}
    if not isinstance(value, dict):
        return set()
    fields = value.get("fields", {})
    held = {note for key in ("notes", "warnings", "descriptions") for note in fields.get(key, {"tuple": []})["tuple"]}
    return held | notes_in([part for key, part in value.items() if key not in ("overall", "banded")])


@pytest.mark.parametrize("name", [name for name in EXPECTED if name < "v3"])
def test_a_file_with_notes_as_text_keeps_them_all(name):
    held, fit = notes_in(json.loads(zipfile.ZipFile(SAVED / name).read("fit.json"))), ms.load(SAVED / name)
    said = "\n".join([*fit.description.notes, *fit.description.hazards.values(), *fit.data_summary().notes])
    assert len(held) > 1
    assert [note for note in held if note not in said and note not in fit.warnings] == []


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
@pytest.mark.parametrize("suppress", [None, 10])
@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_of_any_format_gives_a_report(name, suppress, tmp_path):
    fit = ms.load(SAVED / name)
    ms.Report(fit, fit.life_table(**EXPECTED[name]["table"]), suppress=suppress).save(tmp_path / "report.md")
    text, people = (tmp_path / "report.md").read_text(encoding="utf-8"), fit.data_summary().people
    assert "We analysed about " in text if suppress else f"We analysed {people:,} people" in text
    assert "Expected years of life in each state" in text


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_of_any_format_can_be_saved_in_the_current_one(name, tmp_path):
    ms.load(SAVED / name).save(tmp_path / name)
    assert str(ms.load(tmp_path / name).summary()) == str(ms.load(SAVED / name).summary())


def test_notes_are_saved_as_records(tmp_path):
    def records(fit):
        notes = [*fit.warnings, *fit.description.hazards.values(), *fit.data_summary().notes]
        return [(note, note.code, note.summary, note.paper, note.values) for note in notes]

    FIT.save(tmp_path / "fit.mslt")
    assert records(ms.load(tmp_path / "fit.mslt")) == records(FIT) != []


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
def test_a_file_of_format_3_knows_the_parts_of_its_states_and_which_numbers_are_counts():
    fit = ms.load(SAVED / "v3_crossed_states.mslt")
    table = fit.life_table(**EXPECTED["v3_crossed_states.mslt"]["table"])
    assert set(table.group().groups["ADL 2+"]) == {"ADL 2++alone", "ADL 2++partnered"}
    assert "ADL 2+ if status = “disabled” ([n] records)" in ms.Report(fit, table, suppress=10).methods


def test_the_kept_files_hold_every_kind_of_record():
    text = "".join(zipfile.ZipFile(SAVED / name).read("fit.json").decode() for name in EXPECTED)
    assert [stored.kind for stored in LAYOUT if f'"class": "{stored.kind}"' not in text] == []


@pytest.mark.parametrize("stored", LAYOUT, ids=lambda stored: stored.kind)
def test_the_layout_leaves_no_field_out(stored):
    is_dataclass = dataclasses.is_dataclass(stored.cls)
    names = [field.name for field in dataclasses.fields(stored.cls)] if is_dataclass else stored.cls.__annotations__
    assert sorted(stored.attributes.values()) == sorted(names)


def test_a_new_process_opens_them_all():
    code = "import sys, msltreg as ms; print(sum(len(ms.load(path).transitions) for path in sys.argv[1:]))"
    done = subprocess.run(
        [sys.executable, "-c", code, *(SAVED / name for name in EXPECTED)], capture_output=True, text=True
    )
    assert done.stdout.strip() == str(sum(len(ms.load(SAVED / name).transitions) for name in EXPECTED)), done.stderr


def test_a_file_holds_no_pickle_and_does_not_grow_with_the_people(tmp_path):
    ms.MultistateModel(histories(spell_frame(5000, 1)), "age + bmi").fit().save(tmp_path / "fit.mslt")
    with zipfile.ZipFile(tmp_path / "fit.mslt") as archive:
        assert (
            max(
                np.load(archive.open(name), allow_pickle=False).size
                for name in archive.namelist()
                if name != "fit.json"
            )
            < 500
        )
        assert archive.getinfo("fit.json").file_size < 20_000


def edited(tmp_path, old, new, written_by=ms.__version__):
    FIT.save(tmp_path / "fit.mslt")
    with zipfile.ZipFile(tmp_path / "fit.mslt") as source, zipfile.ZipFile(tmp_path / "edited.mslt", "w") as target:
        for name in source.namelist():
            content = source.read(name).replace(f'"{ms.__version__}"'.encode(), f'"{written_by}"'.encode())
            target.writestr(name, content.replace(old.encode(), new.encode()))
    return tmp_path / "edited.mslt"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"class": "log_linear"', '"class": "gamma_frailty"'),
        ('"replicates": 20', '"replicates": 20, "acceleration": 0.1'),
        ('"text": "age + smoker"', '"text": "age + pspline(smoker)"'),
    ],
)
def test_what_a_later_release_added_asks_for_an_upgrade(old, new, tmp_path):
    with pytest.raises(ms.DataError, match="msltreg 10.0.0 added.*Upgrade"):
        ms.load(edited(tmp_path, old, new, written_by="10.0.0"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 3', '"format_version": 99', "format version 99.*Upgrade"),
        ('"class": "design"', '"class": "os.system"', "damaged"),
        ('"replicates": 20', '"replicates": 21', "do not fit together"),
        ("'shape': (21, 12), }      ", "'shape': (21, 12000000), }", "damaged"),
        ("'<f8'", "'|O8'", "damaged"),
        ('"text": "age + smoker"', "\"text\": \"age + I(open('ran', 'w'))\"", "not allowed"),
    ],
)
def test_an_altered_file_is_refused(old, new, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((ms.DataError, ms.ModelError), match=message):
        ms.load(edited(tmp_path, old, new))
    assert not (tmp_path / "ran").exists()


def fact(kind, value, *style):
    return {"class": "fact", "fields": {"type": kind, "value": value, "style": {"tuple": list(style)}}}


def with_note(tmp_path, summary="{n}", paper=None, n=1):
    """A saved fit whose first warning is this note."""
    fields = {"code": "made_up", "summary": summary, "paper": paper, "values": {"dict": [["n", n]]}}
    start = '"warnings": {"tuple": ['
    return edited(tmp_path, start, start + json.dumps({"class": "note", "fields": fields}) + "," * bool(FIT.warnings))


def test_a_note_whose_code_is_not_known_here_is_still_worded(tmp_path):
    fit = ms.load(with_note(tmp_path, "{n} {{left}}.", n=fact("count", 1200, "row", "rows")))
    assert (fit.warnings[0], fit.warnings[0].code) == ("1,200 rows {left}.", "made_up")


@pytest.mark.parametrize(
    "damage",
    [
        {"summary": "{m}"},
        {"paper": "{m}"},
        {"summary": "{n.__class__}"},
        {"paper": "{n[0]}"},
        {"summary": "{open('ran', 'w')}"},
        {"summary": "{n!a}"},
        {"summary": "{n:q}"},
        {"paper": "{n:{n}}"},
        {"summary": "{n:>99999999999}"},
        {"paper": "{n"},
        {"summary": 1},
        {"paper": 0},
        {"n": {"dict": []}, "summary": "{n:g}"},
        {"n": fact("python", "open('ran', 'w')")},
        {"n": fact("_init__", 1), "summary": "Unused."},
        {"n": fact("count", "many", "row", "rows")},
        {"n": fact("count", 2)},
        {"n": fact("ids", {"tuple": []}, 99999999999)},
    ],
    ids=str,
)
def test_a_damaged_note_is_refused(damage, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ms.DataError, match="is damaged"):
        ms.load(with_note(tmp_path, **damage))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("kind", ["expression", "formula", "term"])
def test_code_in_a_note_is_never_run(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    note = ms.load(with_note(tmp_path, paper="{n}", n=fact(kind, "I(open('ran', 'w'))"))).warnings[0]
    with ignoring(ms.DataError, ms.ModelError):
        Paper(Suppression()).say(note)
    assert (note, (tmp_path / "ran").exists()) == ("I(open('ran', 'w'))", False)


def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    path = tmp_path / "fit.mslt"
    FIT.save(path)
    whole, refused = path.read_bytes(), 0
    flipped = [whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :] for at in range(0, len(whole), 97)]
    for content in [b"", b"id,age\n1,2\n", whole[: len(whole) // 2], *flipped]:
        path.write_bytes(content)
        try:
            pd.testing.assert_frame_equal(ms.load(path).coefficients(), FIT.coefficients())
        except ms.DataError as error:
            refused += "damaged" in str(error)
    assert refused > len(flipped) / 2


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    FIT.save(tmp_path / "fit.mslt")
    before = (tmp_path / "fit.mslt").read_bytes()
    monkeypatch.setattr(np, "save", lambda *args, **options: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        FIT.save(tmp_path / "fit.mslt")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_saving_never_overwrites_data(tmp_path):
    (tmp_path / "cohort.csv").write_text("id\n1\n")
    with pytest.raises(ms.DataError, match="left alone"):
        FIT.save(tmp_path / "cohort.csv")
    assert (tmp_path / "cohort.csv").read_text() == "id\n1\n"
