"""Saved fits: those of every format version still open, and faulty files are refused."""

import dataclasses
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msltreg as ms
from msltreg.model.saving.layout import LAYOUT
from tests.cohorts import histories, spell_frame

SAVED = Path(__file__).with_name("saved")
EXPECTED = json.loads((SAVED / "expected.json").read_text())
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


def test_the_kept_files_hold_every_kind_of_record():
    text = "".join(zipfile.ZipFile(SAVED / name).read("fit.json").decode() for name in EXPECTED)
    assert [own.kind for own in LAYOUT if f'"class": "{own.kind}"' not in text] == []


@pytest.mark.parametrize("stored", LAYOUT, ids=lambda stored: stored.kind)
def test_the_layout_leaves_no_field_out(stored):
    assert sorted(stored.attributes.values()) == sorted(field.name for field in dataclasses.fields(stored.cls))


def test_a_new_process_opens_them_all():
    code = "import sys, msltreg as ms; print(sum(len(ms.load(path).transitions) for path in sys.argv[1:]))"
    done = subprocess.run(
        [sys.executable, "-c", code, *(SAVED / name for name in EXPECTED)], capture_output=True, text=True
    )
    assert done.stdout.strip() == str(4 * len(EXPECTED)), done.stderr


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
        ('"format_version": 2', '"format_version": 99', "format version 99.*Upgrade"),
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
