import datetime
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from msltreg._core.errors import DataError, MsltWarning
from msltreg.data.panel import Panel
from msltreg.files import read_table
from tests.data.examples import onsets
from tests.r import run_r
from tests.shared import shared_path


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_excel_with_a_cover_a_title_and_numbers_stored_as_text(tmp_path):
    rows = [["Cohort"], [], [None, " id", "x", "born"], [None, 1, 1.234, datetime.date(1940, 3, 4)], [None, "2", "2,5"]]
    frame = read_table(workbook(tmp_path / "a.xlsx", cover=[["Read me"]], data=rows))
    assert (frame.id.tolist(), frame.x.tolist(), frame.born[0]) == ([1, 2], [1.234, 2.5], pd.Timestamp("1940-03-04"))


def test_excel_ambiguities(tmp_path):
    path = workbook(tmp_path / "a.xlsx", men=[["a", "b"], [1, 2]], women=[["a", "b"], [3, "=A2"]])
    with pytest.raises(DataError, match="'men', 'women'.*sheet="):
        read_table(path)
    assert read_table(path, sheet="MEN").b[0] == 2
    with pytest.raises(DataError, match="not their results"):
        read_table(path, sheet="women")
    with pytest.warns(MsltWarning, match="swaps them"):
        read_table(workbook(path, data=[["a", "b"], [1, datetime.date(2001, 3, 4)], [2, "25/04/2001"]]))


def test_stata_types_labels_and_dates(tmp_path):
    columns = {
        "small": np.int8([65, 70]),
        "age": np.float32([65.1, 70]),
        "name": ["a", ""],
        "born": pd.to_datetime(["1931-02-03", None]),
        "sex": np.int8([2, 1]),
        "kids": np.int8([1, 9]),
        "same": np.int8([1, 2]),
    }
    labels = {"sex": {1: "male", 2: "female"}, "kids": {9: "refused"}, "same": {1: "x", 2: "x"}}
    path = tmp_path / "a.dta"
    pd.DataFrame(columns).to_stata(path, write_index=False, value_labels=labels, convert_dates={"born": "td"})
    frame = read_table(path)
    assert ((frame.small**2)[0], frame.age[0], frame.born[0]) == (4225, 65.1, pd.Timestamp("1931-02-03"))
    assert frame.name.isna().tolist() == frame.born.isna().tolist() == [False, True]
    assert (frame.sex.tolist(), list(frame.sex.cat.categories)) == (["female", "male"], ["male", "female"])
    assert (frame.kids.tolist(), frame.same.tolist()) == ([1, 9], ["x (1)", "x (2)"])
    assert frame.attrs["value_labels"]["kids"] == {9: "refused"}
    assert read_table(path, labels=False).sex.tolist() == [2, 1]
    assert read_table(path, missing=["refused"]).kids.isna().tolist() == [False, True]


def test_spss_missing_values_and_a_labelled_flag(tmp_path):
    frame = pd.DataFrame({"entry": 50.0, "exit": 60.0, "died": [1.0, 0.0], "ill": [-9.0, 55.0]})
    labels = {"died": {0: "still followed", 1: "died in study"}}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels, missing_ranges={"ill": [-9]})
    data = onsets(read_table(tmp_path / "a.sav"))
    assert data.summary().moves == {("healthy", "ill"): 1, ("healthy", "dead"): 1}


def test_a_flag_whose_labels_contradict_its_codes(tmp_path):
    frame = pd.DataFrame({"entry": 50.0, "exit": 60.0, "died": [1.0, 1.0, 0.0], "ill": np.nan})
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels={"died": {0: "Died", 1: "Survived"}})
    with pytest.raises(DataError, match="opposite of their codes.*recode="):
        onsets(tmp_path / "a.sav")
    recoded = read_table(tmp_path / "a.sav", recode={"died": {"Died": 1, "Survived": 0}})
    assert onsets(recoded).summary().moves == {("healthy", "dead"): 1}


@pytest.mark.parametrize("column", ["s2", "x2"])
def test_labels_in_one_wave_and_codes_in_another(tmp_path, column):
    frame = pd.DataFrame(dict.fromkeys(["s1", "s2", "x1", "x2"], (1.0, 2.0, 2.0))).assign(**{column: [2.0, 2.0, 8.0]})
    labels = {name: {1: "low", 2: "high"} for name in frame}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels)
    keys = {"times": [50, 52], "states": ["s1", "s2"], "covariates": {"x": ["x1", "x2"]}, "absorbing": []}
    with pytest.raises(DataError, match=rf"'{column}' holds their codes.*\(8\).*labels=False"):
        Panel.from_wide(tmp_path / "a.sav", **keys)
    assert set(Panel.from_wide(read_table(tmp_path / "a.sav", missing=[8]), **keys).states) == {"low", "high"}


def test_a_date_can_mark_a_missing_value_however_it_is_stored(tmp_path):
    workbook(tmp_path / "a.xlsx", data=[["a", "b"], [1, datetime.date(1960, 1, 1)], [2, datetime.date(2001, 2, 25)]])
    (tmp_path / "a.csv").write_text("a,b\n1,01/01/1960\n2,25/02/2001\n")
    read_table(tmp_path / "a.csv").to_parquet(tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.csv", "a.parquet"):
        assert read_table(tmp_path / name, missing=["1960-01-01"]).b.isna().tolist() == [True, False]


@pytest.mark.slow
def test_a_file_written_by_sas_holds_the_iris_data_of_r(tmp_path):
    """No free library writes this format, so the sample is the one that R's haven package installs."""
    found = run_r('list(path = system.file("examples", "iris.sas7bdat", package = "haven"), iris = iris)', tmp_path)
    if not found["path"]:
        pytest.skip("needs R's haven package")
    frame, iris = read_table(found["path"]), pd.DataFrame(found["iris"])
    np.testing.assert_allclose(frame.iloc[:, :4], iris.iloc[:, :4], rtol=1e-12)
    assert frame["Species"].tolist() == iris["Species"].str[:6].tolist()  # the file keeps six letters


def test_sas_transport_and_parquet(tmp_path):
    frame = pd.DataFrame({"id": [1, 2], "sex": ["F", "M"], "bmi": [22.5, np.nan]})
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"))
    frame.astype({"id": "int8", "bmi": "Float32"}).set_index("id").to_parquet(tmp_path / "a.parquet")
    frame.drop(columns="id").set_axis(pd.RangeIndex(1, 3, name="id")).to_parquet(tmp_path / "range.parquet")
    for name in ("a.xpt", "a.parquet", "range.parquet"):
        assert read_table(tmp_path / name).to_csv(float_format="%g") == frame.to_csv(float_format="%g")


def test_a_tibble_saved_by_r():
    pytest.importorskip("rdata")
    frame = read_table(Path(__file__).with_name("cohort.rds"))  # written by cohort.R
    assert frame.iloc[0].to_dict() == {
        "id": 1,
        "ill": 1,
        "name": "Zoë",
        "sex": "M",
        "born": pd.Timestamp("1931-02-03"),
        "seen": pd.Timestamp("2001-06-01 00:30"),
        "wait": pd.Timedelta(days=7),
        "visits": 120,
        "smoker": "daily",
    }
    assert frame.isna().sum().tolist() == [0, 1, 2, 1, 1, 1, 1, 1, 1]
    assert (list(frame.index), list(frame.sex.cat.categories)) == ([0, 1, 2], ["M", "F"])


def test_nhefs_agrees_with_the_reader_in_pandas():
    path = shared_path("data/nhefs.dta")
    np.testing.assert_array_equal(read_table(path).astype(float), pd.read_stata(path).astype(float))


@pytest.mark.parametrize("suffix", ["dta", "sav", "sas7bdat", "rds", "parquet", "xlsx", "csv.gz"])
def test_a_damaged_file(tmp_path, suffix):
    (tmp_path / f"a.{suffix}").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(DataError, match=f"Cannot read a.{suffix}"):
        read_table(tmp_path / f"a.{suffix}")


def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    (tmp_path / "a.rds").touch()
    with pytest.raises(DataError, match=r"msltreg\[files\]"):
        read_table(tmp_path / "a.rds")
