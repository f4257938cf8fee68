import gzip
import warnings
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from msltreg._core.errors import DataError
from msltreg.files import IfPresent, bulk, column_names, read_table

SURVEY = pd.DataFrame(
    {"HHID": [1, 2], "R1AGE": [60.5, 70.25], "R12AGE": [62.5, np.nan], "RAAGE": [5, 6], "sex": ["F", "M"]}
)
WRITERS = {
    "csv": lambda path: SURVEY.to_csv(path, index=False),
    "csv.gz": lambda path: SURVEY.to_csv(path, index=False),
    "csv.zip": lambda path: SURVEY.to_csv(path, index=False),
    "xlsx": lambda path: SURVEY.to_excel(path, index=False),
    "ods": lambda path: SURVEY.to_excel(path, index=False),
    "dta": lambda path: SURVEY.to_stata(path, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(SURVEY, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(SURVEY, str(path)),
    "rds": lambda path: pytest.importorskip("rdata").write_rds(path, SURVEY.astype({"sex": "category"})),
    "parquet": SURVEY.to_parquet,
    "feather": SURVEY.to_feather,
}


@pytest.fixture
def survey(tmp_path):
    WRITERS["csv"](tmp_path / "a.csv")
    return tmp_path / "a.csv"


@pytest.mark.parametrize("suffix", WRITERS)
def test_names_and_patterns_in_every_format(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"a.{suffix}")
    assert column_names(path) == list(SURVEY)
    frame = read_table(path, columns=["r{w}age", "hhid", IfPresent("weight"), IfPresent("w{w}")])
    pd.testing.assert_frame_equal(frame, SURVEY[["HHID", "R1AGE", "R12AGE"]], check_dtype=False)
    assert list(read_table(path, columns="*age")) == ["R1AGE", "R12AGE", "RAAGE"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [(["hhidd"], "Did you mean 'HHID'"), (["r{w}agey"], "No column fits"), ([], "must list"), ([3], "must list")],
)
def test_columns_that_the_file_lacks(survey, columns, message):
    with pytest.raises(DataError, match=message):
        read_table(survey, columns=columns)


def test_other_options_may_name_columns_that_are_not_kept(survey):
    frame = read_table(survey, columns=["hhid"], recode={"sex": {"F": "woman"}}, rows={"sex": "woman"})
    assert frame.to_dict("list") == {"HHID": [1]}
    with pytest.raises(DataError, match="no column 'sexx'"):
        read_table(survey, columns=["hhid"], categorical=["sexx"])


def test_columns_that_are_not_read_still_settle_a_spelling(tmp_path):
    (tmp_path / "a.csv").write_text("a;b;c;d\n03/04/2001;25/04/2001;1.234;0,5\n")
    frame = read_table(tmp_path / "a.csv", columns=["a", "c"])
    assert (frame.a[0], frame.c[0]) == (pd.Timestamp("2001-04-03"), 1234)


LINES = ["id,town,x,y", *(f"{n},Zürich,{n}.5,{n % 3}" for n in range(300))]


def with_line(line, at=250):
    return "\n".join([*LINES[:at], line, *LINES[at:]]).encode()


@pytest.mark.parametrize(
    "content",
    [
        *(with_line(line) for line in ["", ",,,", LINES[0], "7,,,", ",,3,", '7,"a, b",1,2', '7,"a\nb",1,2', "7,a"]),
        *(with_line(line) for line in ["7,a,b,1,2", "7,a,1,2,,", '7,"a,1,2', "7,Zu\u0308rich,1,2"]),
        *(with_line(line, 301) for line in ["Source: the register", "Total,,5,6", "7,two words,,"]),
        *(with_line(line) for line in ['7,a"b,c"d,1,2', '7,"a ""b"", c",1,2', '"7,1","a,b",1,2,3']),
        with_line(",,(kg),-", 1),
        with_line("Cohort of 2001\n", 0),
        with_line("").decode().encode("cp1252"),
        with_line("").decode().encode("utf-16"),
        with_line("").decode().replace("\n", "\r\n").encode("utf-8-sig"),
        gzip.compress(with_line(""), mtime=0),
    ],
    ids=lambda _: "",
)
def test_a_large_file_is_read_as_a_small_one_is(tmp_path, monkeypatch, content):
    (tmp_path / "a.csv").write_bytes(content)

    def outcome():
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            try:
                frame = read_table(tmp_path / "a.csv", columns=["town", "y"])
            except DataError as error:
                return str(error)
        return frame.to_csv(), frame.attrs, [str(warning.message) for warning in seen]

    whole = outcome()
    monkeypatch.setattr(bulk, "SMALL", 1000)
    assert outcome() == whole


def test_random_patterns_choose_what_a_shell_would(survey):
    rng = np.random.default_rng(1)
    for _ in range(150):
        pattern = "".join(rng.choice(["*", "*", "*", "r", "A", "1", "e", "ge", ".", "(", "\\"], rng.integers(1, 6)))
        expected = [name for name in SURVEY if fnmatchcase(name.lower(), pattern.lower())]
        assert list(read_table(survey, columns=[IfPresent(pattern)])) == expected
