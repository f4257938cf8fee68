"""Columns of unusual types, files without a header, older workbooks, and files that unpack to too much."""

import datetime
import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from msltreg._core.errors import DataError, MsltWarning
from msltreg._core.limits import LIMITS
from msltreg.files import packing, read_table

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

CLASSES = Path(__file__).with_name("classes.RData")  # written by classes.R


def test_the_less_usual_classes_of_r():
    frame = read_table(CLASSES, columns=["local", "scaled", "with_na", "sex", "long", "day"])
    expected = [pd.Timestamp("2003-05-01 00:30"), -5, "a", "Male", str(2**53 + 1), pd.Timestamp("2001-01-25")]
    assert frame.iloc[0].tolist() == expected
    assert frame.iloc[1].isna().tolist() == [True, False, True, False, True, True]
    with pytest.warns(MsltWarning, match="'midnight' has times without a time zone"):
        read_table(CLASSES, columns="midnight")


@pytest.mark.parametrize(("name", "reason"), [("several", "list"), ("pair", "matrix"), ("coded", "unheard_of")])
def test_a_column_that_cannot_be_decoded_is_refused_alone(name, reason):
    with pytest.raises(DataError, match=f"'{name}' cannot be read.*{reason}"):
        read_table(CLASSES, columns=["id", name])
    with pytest.warns(MsltWarning, match=f"'{name}' is left out"):
        assert list(read_table(CLASSES, columns=["id", f"{name}*"])) == ["id"]


@pytest.mark.parametrize(
    ("suffix", "form", "stored", "day"),
    [
        ("dta", "%td", 15000, "2001-01-25"),
        ("dta", "%tdDD/NN/CCYY", -365, "1959-01-01"),
        ("dta", "%dM_d,_CY", 15000, "2001-01-25"),
        ("dta", "%tc", 15000.5 * 86_400_000, "2001-01-25 12:00"),
        ("dta", "%tw", 41 * 52 + 2, "2001-01-15"),
        ("dta", "%tm", -1, "1959-12-01"),
        ("dta", "%tq", 41 * 4 + 1, "2001-04-01"),
        ("sav", "MOYR8", 13_197_686_400, "2001-01-01"),
        ("sav", "EDATE10", 13_197_686_400, "2001-01-01"),
        ("xpt", "MONYY7", 15000, "2001-01-25"),
        ("xpt", "DATETIME20", 15000 * 86_400, "2001-01-25"),
    ],
)
def test_dates_in_each_display_format(tmp_path, suffix, form, stored, day):
    write = getattr(pyreadstat, f"write_{suffix.replace('xpt', 'xport')}")
    write(pd.DataFrame({"t": [stored, np.nan], "x": 1}), str(tmp_path / f"a.{suffix}"), variable_format={"t": form})
    assert read_table(tmp_path / f"a.{suffix}").t.tolist() == [pd.Timestamp(day), pd.NaT]


def test_a_stata_date_stored_as_a_float_beside_a_business_date(tmp_path):
    path = tmp_path / "a.dta"
    pd.DataFrame({"exit": np.float32([15000]), "trade": [7.0]}).to_stata(path, write_index=False, version=118)
    path.write_bytes(path.read_bytes().replace(b"%9.0g", b"%td\0\0").replace(b"%10.0g", b"%tbcal"))
    with pytest.warns(MsltWarning, match="'trade' is left out.*business"):
        assert read_table(path).to_dict("list") == {"exit": [pd.Timestamp("2001-01-25")]}


def test_long_ids_and_nested_columns_in_parquet(tmp_path):
    ids = {"a": pd.array([2**53 + 1, 2**53, None], dtype="Int64"), "b": np.uint64([2**63, 2**63 + 1, 1])}
    pd.DataFrame({**ids, "c": 2**53 + 1, "codes": [[1], [], [2, 3]]}).to_parquet(tmp_path / "a.parquet")
    with pytest.warns(MsltWarning, match="'codes' is left out"):
        frame = read_table(tmp_path / "a.parquet")
    assert frame.iloc[0].tolist() == [str(2**53 + 1), str(2**63), 2**53 + 1]
    assert frame.a.isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    "lines",
    [
        ["1 1.5 03/1931 99/9999", "2 1.5 03/1932 05/2004", "3 1.5 03/1933 99/9999"],
        ["1,,,F", "2,60,70,M", "3,61,72,F"],
        ["A01,F,60.5", "A02,M,61", "A03,F,62"],
        ["1,Ann,60", "2,Bob,61", "3,Eve,62"],
        ["F,well", "M,well", "F,ill"],
        ["1,60,70", "2,61,71", "3,62,72"],
    ],
)
def test_a_file_without_a_header_loses_no_row(tmp_path, lines):
    (path := tmp_path / "a.txt").write_text("\n".join(lines))
    with pytest.warns(MsltWarning, match="no row of column names.*header=0"):
        frame = read_table(path)
    assert (len(frame), frame.columns[0]) == (3, "column_1")
    pd.testing.assert_frame_equal(frame, read_table(path, header=0))


@pytest.mark.parametrize(
    "lines", [["id,1,2", "7,1,2"], ["name,60,65", "Ann,1,2"], ["2000,2002", "1,2"], ["a,b", "x,y"]]
)
def test_a_header_may_hold_numbers(tmp_path, lines):
    (tmp_path / "a.csv").write_text("\n".join(lines))
    assert list(read_table(tmp_path / "a.csv")) == lines[0].split(",")


@pytest.mark.parametrize(("encoding", "word"), [("gbk", "男"), ("cp932", "男"), ("cp949", "남자"), ("cp1251", "муж")])
def test_the_message_shows_a_word_in_the_right_code_page(tmp_path, encoding, word):
    (tmp_path / "a.csv").write_bytes(f"id,sex\n1,{word}\n".encode(encoding))
    with pytest.raises((DataError, MsltWarning), match=f"'{word}' in {encoding}"):
        read_table(tmp_path / "a.csv")


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "parquet"])
def test_an_accent_typed_in_two_ways_is_one_level(tmp_path, suffix):
    frame, path = pd.DataFrame({"id": [1, 2], "status": ["mari\u00e9", "marie\u0301"]}), tmp_path / f"a.{suffix}"
    frame.to_parquet(path) if suffix == "parquet" else frame.to_excel(path, index=False)
    assert read_table(path).status.tolist() == ["mari\u00e9"] * 2


def test_an_old_excel_file(tmp_path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    book.add_sheet("cover").write(0, 0, "Read me")
    sheet = book.add_sheet("data")
    for i, row in enumerate([["Cohort"], [], ["id", 2010, "born"], [1, 22.5, datetime.date(1940, 3, 4)], [2, "NA"]]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, xlwt.easyxf(num_format_str="YYYY-MM-DD" if j == 2 else "General"))
    book.save(tmp_path / "a.xls")
    frame = read_table(tmp_path / "a.xls")
    assert frame.iloc[0].to_dict() == {"id": 1, "2010": 22.5, "born": pd.Timestamp("1940-03-04")}
    assert frame.iloc[1].isna().tolist() == [False, True, True]


@pytest.mark.parametrize("suffix", ["csv.gz", "rds", "zip", "xlsx", "ods"])
def test_a_file_that_unpacks_to_too_much(tmp_path, monkeypatch, suffix):
    path, content = tmp_path / f"a.{suffix}", b"0" * 2_000_000
    if suffix in ("csv.gz", "rds"):
        path.write_bytes(gzip.compress(content))
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("content.xml", content)
    monkeypatch.setattr(packing, "_ALWAYS_ALLOWED", 1_000_000)
    with pytest.raises(DataError, match="limit of 500 times"):
        read_table(path)
    monkeypatch.setitem(LIMITS, "unpacked bytes", 1_000_000)
    with pytest.raises(DataError, match="limit of 0.001 GB"):
        read_table(path)
