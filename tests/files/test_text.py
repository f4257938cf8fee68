import gzip

import numpy as np
import pandas as pd
import pytest

from msltreg._core.errors import DataError, MsltWarning
from msltreg.files import read_table
from tests.data.examples import onsets

CLEAN = "id,town,bmi,born\n1,Zürich,22.5,1940-03-04\n2,Málaga,,1935-11-23\n"
EXPECTED = {
    "id": [1, 2],
    "town": ["Zürich", "Málaga"],
    "bmi": [22.5, None],
    "born": [pd.Timestamp("1940-03-04"), pd.Timestamp("1935-11-23")],
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options)

    return read


def cells(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", delimiter) for delimiter in ("\t", "|", " , ")),
        CLEAN.replace(",,", ",NA,").replace(",", "  "),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Cohort of 2001,,,\nExported,2024-01-01\n,,,\n" + CLEAN + "\nSource: the registry\n",
        CLEAN.replace("\n2", "\nid,town,bmi,born\n2"),
        *(CLEAN.replace(",,", f",{marker},") for marker in ("NA", ".", "#N/A", "-", ".a")),
        CLEAN.replace("born\n", "born\n,-,(kg/m2),\n"),
        CLEAN.replace("22.5", "２２．５"),
        CLEAN.replace("1940-03-04", "04/03/1940").replace("1935-11-23", "23/11/1935"),
        CLEAN.replace("1940-03-04", "3/4/1940 12:00 AM").replace("1935-11-23", "11/23/1935"),
        CLEAN.replace("1940-03-04", "04mar1940").replace("1935-11-23", '"November 23rd, 1935"'),
    ],
)
def test_a_file_as_people_save_it_equals_the_clean_one(read, content):
    assert cells(read(content)) == EXPECTED


def test_row_numbers_from_r_have_no_name(read):
    assert cells(read('"a" "b"\n"1" 5 "x y"\n"2" 6 NA\n')) == {"column_1": [1, 2], "a": [5, 6], "b": ["x y", None]}


def test_compressed_text(read):
    assert cells(read(gzip.compress(CLEAN.encode()), "data.csv.gz")) == EXPECTED


def test_a_code_page_is_guessed_aloud(read):
    with pytest.warns(MsltWarning, match="cp1252.*'Zürich'.*encoding="):
        assert cells(read(CLEAN.encode("cp1252"))) == EXPECTED
    assert read("a,b\nŁódź,1".encode("cp1250"), encoding="cp1250").a[0] == "Łódź"


def test_totals_and_short_rows_warn(read):
    with pytest.warns(MsltWarning, match="row of totals"):
        assert cells(read(CLEAN + "Total,,22.5,\n")) == EXPECTED
    with pytest.warns(MsltWarning, match="fewer than 4 fields"):
        read(CLEAN + "3,Oslo,2")


def test_the_rest_of_the_file_settles_a_doubtful_column(read):
    assert read("a;b\n1.234;0,5\n").a[0] == 1234
    assert read("a;b\n1.234;0.5\n").a[0] == read("a,b\n1.234,1\n").a[0] == 1.234
    assert read("a;b\n1.234;1\n", decimal=",").a[0] == 1234
    assert read("a,b\n03/04/2001,25/04/2001\n").a[0] == pd.Timestamp("2001-04-03")


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("03/04/1931", {"dayfirst": True}),
        ("04/03/1931", {"dayfirst": False}),
        ("3-Apr-31", {"last_year": 2020}),
        ("19310403", {"date_format": "%Y%m%d"}),
        ("1931 093", {"date_format": {"BORN": "%Y %j"}}),
    ],
)
def test_options_for_dates(read, cell, options):
    frame = read(f"id,born\n1112,{cell}\n", **options)
    assert cells(frame) == {"id": [1112], "born": [pd.Timestamp("1931-04-03")]}


def test_ids_that_would_merge_as_numbers_stay_text(read):
    frame = read("a,b\n007,12345678901234567890\n7,12345678901234567891\n")
    assert (frame.a.nunique(), frame.b.nunique()) == (2, 2)


def test_options_settle_what_the_messages_name(read):
    content = "entry;exit;died;ill;bmi;sex;kids;region\n50;60;1;;22,5;F;1;NA\n50;60;2;-9;refused;f;3+;EU\n"
    with pytest.raises(DataError, match=r"holds 'refused'\."):
        onsets(read(content, missing=[-9]).assign(died=0))._complete(["bmi"])
    frame = read(
        content,
        missing={"ill": [-9], "bmi": ["refused"]},
        recode={"sex": {"f": "F"}, "died": {"1": 0, "2": 1}},
        categorical={"kids": ["3+", 1], "region": ["NA", "EU"]},
    )
    data = onsets(frame)._complete(["sex", "kids", "region"])
    assert cells(frame[["died", "ill", "bmi"]]) == {"died": [0, 1], "ill": [None, None], "bmi": [22.5, None]}
    assert (data.summary().people, list(data.to_frame().kids.cat.categories)) == (2, ["3+", "1"])
    assert "'f' became 'F'" in str(data.summary())


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ('a,b\n"1,234",1\n', {}, "'1,234'.*decimal="),
        ("a;b\n1.234;1\n", {}, "'1.234'.*decimal="),
        ('age,drugs\n65.125,"1,2"\n70.250,"2,3"\n', {}, "'65.125'.*decimal="),
        ("a;b\n1.5;1\n", {"decimal": ","}, "against decimal"),
        ("a,b\n25/04/2001,1\n", {"dayfirst": False}, "against dayfirst"),
        ("a,b\n1,2\n3,4,5\n", {}, "Row 3.*3 fields"),
        ('a,b\n1,"x\n2,y\n', {}, "Row 2.*quotation mark"),
        (CLEAN.encode() + b"3,\xe9,1,\n", {}, "Line 4.*encoding="),
        (b"a,b\n1,\0\n2,3\n4,5\n", {}, "Line 2.*zero byte"),
        (CLEAN, {"encoding": "nonesuch"}, "no encoding"),
        (CLEAN, {"sheet": "a"}, "does not apply"),
        (CLEAN, {"header": 9}, "empty row"),
        (CLEAN, {"recode": {"town": {"Zurich": "Z"}}}, "recode names 'Zurich'"),
        (CLEAN, {"categorical": {"town": ["Zürich"]}}, "each value"),
        (CLEAN, {"date_format": {"born": "%d.%m.%Y"}}, "does not fit"),
    ],
)
def test_bad_files(read, content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_a_missing_file_gets_a_suggestion(read, tmp_path):
    read(CLEAN)
    with pytest.raises(DataError, match="Did you mean 'data.csv'"):
        read_table(tmp_path / "date.csv")


@pytest.mark.parametrize("seed", range(3))
def test_plain_columns_are_read_as_the_careful_route_reads_them(read, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    usual = ["7", "-12", "0", "22.5", "1.0", "0.125", "1.234", "0.30000000000000004", "1e-05", "+3", "", "NA", "."]
    odd = [
        "007",
        "9007199254740993",
        str(-(2**63)),
        "1.234.567",
        "-",
        "e",
        "1e",
        "5.",
        ".5",
        "NULL",
        "1-2",
        "1e999",
        '"1\n2"',
        "-9",
    ]

    def outcome(content, options):
        try:
            return read(content, **options).to_csv(float_format="%r")
        except DataError as error:
            return str(error)

    cases = []
    for options in [{}, {}, {"decimal": ","}, {"missing": [-9]}] * 2:
        rows = rng.choice(usual * 3 + odd, (3, 2))
        cases.append(("a;b;c\n" + "".join(f"1;{b};{c}\n" for b, c in rows), options))
    quick = [outcome(*case) for case in cases]
    monkeypatch.setattr("msltreg.files.cells.plain_numbers", lambda *_: None)
    assert quick == [outcome(*case) for case in cases]
