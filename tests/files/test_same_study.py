"""One study gives one answer, whichever format holds it."""

import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import msltreg as ms
from tests.files.writers import WRITERS, written

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")


def cohort(n=300):
    """With single precision, booleans, dates, empty and padded text, and levels in an order of their own."""
    rng = np.random.default_rng(3)
    entry = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(0, 700, n), unit="D")
    days = rng.integers(30, 7000, n)
    onset = entry + pd.to_timedelta(np.floor(days * rng.uniform(0.1, 0.9, n)), unit="D")
    columns = {
        "id": [f"{number:04}" for number in rng.permutation(n)],
        "age0": np.float32(rng.uniform(55, 70, n).round(1)),
        "entry": entry,
        "exit": entry + pd.to_timedelta(days, unit="D"),
        "onset": onset.where(rng.random(n) < 0.5),
        "died": rng.random(n) < 0.7,
        "smoker": rng.random(n) < 0.4,
        "town": rng.choice(["north", "north ", "south", "south  "], n),
        "remark": rng.choice(["", "moved"], n),
        "school": pd.Categorical(rng.choice(["low", "high"], n), ["low", "high"]),
    }
    return pd.DataFrame(columns)


def years(data):
    keys = {"id": "id", "entry": "entry", "exit": "exit", "died": "died", "baseline_age": "age0"}
    histories = ms.Histories.from_onsets(data, onsets={"ill": "onset"}, **keys)
    assert histories.to_frame().drop_duplicates("id").remark.isna().sum() == (cohort().remark == "").sum()
    fit = ms.MultistateModel(histories, "age + smoker + town + school").fit()
    table = fit.life_table(ms.grid(smoker=[0, 1], town=["north"], school=["low", "high"]), ages=range(60, 81))
    return table.expectancy(60, until=80)[["estimate", "se"]]


@pytest.fixture(scope="module")
def from_the_frame():
    return years(cohort())


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_gives_the_years_of_the_frame(tmp_path, from_the_frame, suffix):
    frame = cohort()
    if suffix in ("xlsx", "sav", "xpt", "rds"):  # these have no single precision
        frame["age0"] = frame.age0.astype(float).round(1)
    pd.testing.assert_frame_equal(years(written(frame, tmp_path / f"a.{suffix}")), from_the_frame, rtol=1e-6)


def test_a_workbook_in_strict_open_xml(tmp_path):
    frame = cohort(5)[["id", "entry", "smoker"]]
    strict = {
        b"schemas.openxmlformats.org/spreadsheetml/2006": b"purl.oclc.org/ooxml/spreadsheetml",
        b"schemas.openxmlformats.org/officeDocument/2006": b"purl.oclc.org/ooxml/officeDocument",
    }
    with (
        zipfile.ZipFile(written(frame, tmp_path / "a.xlsx")) as usual,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in usual.namelist():
            content = usual.read(name)
            for before, after in strict.items():
                content = content.replace(before, after)
            new.writestr(name, content)
    for options in ({}, {"sheet": "Sheet1"}):
        pd.testing.assert_frame_equal(ms.read_table(tmp_path / "b.xlsx", **options), ms.read_table(tmp_path / "a.xlsx"))


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("dta", {"decimal": ","}),
        ("xlsx", {"dayfirst": True}),
        ("parquet", {"last_year": 2020}),
        ("csv", {"labels": False}),
    ],
)
def test_an_option_without_effect(tmp_path, suffix, options):
    path = written(cohort(5)[["age0", "entry"]], tmp_path / f"a.{suffix}")
    with pytest.warns(ms.MsltWarning, match=f"option '{next(iter(options))}' has no effect on a.{suffix}"):
        assert len(ms.read_table(path, **options)) == 5


def test_a_portable_file_takes_no_encoding(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"a": [1.0]}), str(tmp_path / "a.por"))
    with pytest.raises(ms.DataError, match="'encoding' does not apply"):
        ms.read_table(tmp_path / "a.por", encoding="cp1252")


def test_an_empty_level_is_a_missing_value(tmp_path):
    frame = pd.DataFrame({"entry": 50, "exit": 60, "died": 1, "school": pd.Categorical(["low", "", " "])})
    for data in (frame, written(frame, tmp_path / "a.parquet"), written(frame, tmp_path / "a.csv")):
        histories = ms.Histories.from_onsets(data, entry="entry", exit="exit", died="died", onsets={})
        assert histories.to_frame().school.isna().tolist() == [False, True, True]


def test_a_web_page_that_is_called_a_workbook(tmp_path):
    (tmp_path / "a.xls").write_text("<html><table><tr><td>a</td></tr></table></html>")
    with pytest.raises(ms.DataError, match="web page.*save it as .xlsx"):
        ms.read_table(tmp_path / "a.xls")
