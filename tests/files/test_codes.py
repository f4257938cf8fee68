"""Codes and ids keep their spelling from the file on, and cells may hold several codes."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg.files import bulk
from msltreg.study.sources import DataFiles
from msltreg.study.usage import Usage
from tests.files.writers import WRITERS, written

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

FOLLOW_UP = {"id": "id", "entry": "entry", "exit": "exit", "died": "died"}


def people(ids=(1, 2, 3), **more):
    return pd.DataFrame({"id": list(ids), "entry": 50, "exit": 70 + np.arange(len(ids)), "died": 1, **more})


def events(codes, ids=(1, 2, 3)):
    return pd.DataFrame({"id": list(ids), "when": 55, "code": codes})


def falling_ill(histories):
    """Who falls ill, by their row in the table of people, which their age at death gives."""
    rows = histories.to_frame()
    return sorted(int(age) - 69 for age in rows.stop[rows.origin == "ill"])


def ill(register, asked, cohort=None, **more):
    cohort = people() if cohort is None else cohort
    keys = {"time": "when", "code": "code", "onsets": {"ill": asked}, **FOLLOW_UP, **more}
    return falling_ill(ms.Histories.from_events(cohort, register, **keys))


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(
    ("codes", "asked", "right"),
    [
        (["250.00", "250.01", "250.1"], "250.0*", [1, 2]),
        (["0410", "4101", "410"], "410*", [2, 3]),
        (["410.10", "410.1", "401.9"], "410.1", [2]),
        (["250", "250.0", "401.9"], "250.0", [2]),
        (["041.0", "41.1", "V10.0"], "041*", [1]),
        (["1E10", "1100", "1200"], "1E*", [1]),
    ],
)
def test_codes_of_digits_are_text_in_every_format(tmp_path, suffix, codes, asked, right):
    assert ill(written(events(codes), tmp_path / f"events.{suffix}"), asked) == right


def test_a_frame_from_read_table_remembers_the_spelling(tmp_path):
    frame = ms.read_table(written(events(["0410", "4101", "250.00"]), tmp_path / "events.csv"))
    assert frame.code.tolist() == [410, 4101, 250]
    assert ill(frame.iloc[::-1].reset_index(drop=True), ["410*", "250.0*"]) == [2, 3]
    with pytest.warns(ms.MsltWarning, match="stored as numbers"):  # these are no longer the file's values
        assert ill(frame.assign(code=[410, 4109, 1]), "410*") == [1, 2]


def test_codes_that_merged_in_a_frame_are_refused_with_a_remedy(tmp_path):
    path = written(events(["410.10", "410.1", "401.9"]), tmp_path / "events.csv")
    with pytest.raises(ms.DataError, match=r"'410.1', '410.10'.*categorical=\['code'\]"):
        ill(ms.read_table(path), "410.1")
    assert ill(ms.read_table(path, categorical=["code"]), "410.1") == [2]


@pytest.mark.parametrize("suffix", [None, "xlsx", "dta"])
@pytest.mark.parametrize(
    ("codes", "asked", "unsure"),
    [
        ([410, 4101, 4019], "410*", "'410'"),
        ([250.0, 250.01, 401.9], "250.0*", "'250'"),
        ([41.0, 410.1, 9], "41*", "'41'"),
    ],
)
def test_codes_that_are_stored_as_numbers_warn_where_zeros_would_matter(tmp_path, suffix, codes, asked, unsure):
    register = events(codes) if suffix is None else written(events(codes), tmp_path / f"events.{suffix}")
    with pytest.warns(ms.MsltWarning, match=f"stored as numbers.*Whether {unsure} should"):
        ill(register, asked)


@pytest.mark.parametrize(
    ("codes", "asked"),
    [([1, 12, 130], 1), ([410.1, 41.0, 250.01], "410*"), (["1.0", "2.0", "12.0"], 1), (["01", "02", "12"], 1)],
)
def test_numbered_events_need_no_warning(tmp_path, codes, asked):
    assert ill(events(codes), asked) == ill(written(events(codes), tmp_path / "events.csv"), asked) == [1]


def test_a_separator_splits_a_cell():
    register = events(["I21.0", "E11.9; I21.4;", "E11.9;XI21"])
    assert ill(register, "I21*", separator=";") == [1, 2]
    assert ill(register, "E11.9", separator=";") == [2, 3]
    with pytest.raises(ms.DataError, match="separator must be"):
        ill(register, "I21*", separator="")


@pytest.mark.parametrize("separator", [";", "|", ",", " "])
def test_a_wanted_code_that_shares_its_cell_is_not_passed_over(tmp_path, separator):
    path = written(events(["410", f"250{separator}410", "401"]), tmp_path / "events.csv")
    with pytest.warns(ms.MsltWarning, match="several codes") as given:
        assert ill(path, "410") == [1]
    assert f"separator={separator!r}" in str(given[0].message)
    assert ill(path, "410", separator=separator) == [1, 2]


def test_words_in_a_cell_are_not_several_codes():
    assert ill(events(["stroke", "heat stroke", "angina, unstable"]), "stroke") == [1]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta"])
@pytest.mark.parametrize(
    "ids",
    [["007", "7", "8"], ["007", "7", "A8"], ["1.10", "1.1", "1.2"], [f"1234567890123456789{n}" for n in (1, 2, 3)]],
)
def test_ids_that_would_be_one_number_stay_apart(tmp_path, suffix, ids):
    cohort = written(people(ids), tmp_path / f"people.{suffix}")
    register = written(events("I21", ids[:1]), tmp_path / f"events.{suffix}")
    assert ill(register, "I21", cohort) == [1]
    measured = written(pd.DataFrame({"id": ids[:1], "when": 40, "bmi": 30}), tmp_path / f"bmi.{suffix}")
    histories = ms.Histories.from_onsets(cohort, onsets={}, **FOLLOW_UP).with_covariates(measured, id="id", time="when")
    assert histories.to_frame().dropna(subset="bmi").id.tolist() == ids[:1]


@pytest.mark.parametrize("own", [[7, 8, 10], ["007", "008", "010"], ["7.0", "8.0", "10.0"]])
@pytest.mark.parametrize("theirs", [[7, 10], ["007", "010"]])
def test_ids_match_between_frames_and_files_with_and_without_zeros(tmp_path, own, theirs):
    for cohort in (people(own), written(people(own), tmp_path / "people.csv")):
        for register in (events("I21", theirs), written(events("I21", theirs), tmp_path / "events.dta")):
            assert ill(register, "I21", cohort) == [1, 3]


def test_ids_that_may_have_lost_the_zeros_that_tell_people_apart():
    with pytest.warns(ms.MsltWarning, match="'007', '7'.*wrong person"):
        ill(events("I21", [7]), "I21", people(["007", "7", "8"]))


def test_people_from_a_file_keep_the_order_of_numbers_on_which_seeded_draws_depend(tmp_path):
    path = written(people(["10", "09", "100"]), tmp_path / "people.csv")
    assert ms.Histories.from_onsets(path, onsets={}, **FOLLOW_UP).to_frame().id.tolist() == [9, 10, 100]


def test_a_spreadsheet_that_has_rounded_long_ids(tmp_path):
    with pytest.warns(ms.MsltWarning, match="keeps only 15"):
        ms.read_table(written(people([1.23456789012345e17, 1.23456789012346e17]), tmp_path / "people.xlsx"))


@pytest.mark.parametrize(
    ("causes", "states"),
    [
        (["0410", "4100", "250.00"], {"0410", "4100", "250.00"}),
        (["410.1", "410.10", "250.0"], {"410.1", "410.10", "250.0"}),
        (["1.0", "2.0", "2.0"], {1, 2}),
    ],
)
def test_causes_of_death_keep_their_codes(tmp_path, causes, states):
    path = written(people(cause=causes), tmp_path / "people.csv")
    assert set(ms.Histories.from_onsets(path, onsets={}, cause="cause", **FOLLOW_UP).absorbing) == states


def sampled(psus):
    rng = np.random.default_rng(1)
    cohort = people(range(120), psu=np.resize(psus, 120))
    return cohort.assign(exit=50 + rng.exponential(4, 120))


def standard_error(data):
    histories = ms.Histories.from_onsets(data, onsets={}, **FOLLOW_UP)
    return ms.MultistateModel(histories, "1", survey=ms.Survey(psu="psu")).fit().bse.iloc[0]


@pytest.mark.filterwarnings("ignore:.*degrees of freedom")
def test_psus_that_would_be_one_number(tmp_path):
    right = standard_error(sampled(["a", "b", "c", "d"]))
    for psus in (["007", "7", "8", "9"], 2**60 + np.arange(4)):
        assert standard_error(sampled(psus)) == pytest.approx(right)
        assert standard_error(written(sampled(psus), tmp_path / "a.csv")) == pytest.approx(right)
    path = written(sampled(["1.1", "1.10", "1.2", "1.3"]), tmp_path / "a.csv")
    for data in (path, sampled(["1.1", "1.10", "1.2", "1.3"])):
        with pytest.raises(ms.DataError, match=r"'1.1', '1.10'.*categorical=\['psu'\]"):
            standard_error(data)
    assert standard_error(ms.read_table(path, categorical=["psu"])) == pytest.approx(right)


@pytest.mark.parametrize("small", [bulk.SMALL, 20])
def test_a_study_keeps_the_codes_and_ids_of_all_its_files(tmp_path, monkeypatch, small):
    monkeypatch.setattr(bulk, "SMALL", small)
    ids = ["1.1", "1.10", "1.2"]
    written(people(ids, unused=0), tmp_path / "people.csv")
    written(events(["410.10", "0410|410.1", "0410"], ids).assign(unused=0), tmp_path / "events.csv")
    written(pd.DataFrame({"id": ["1.10"], "when": 40, "bmi": 30}), tmp_path / "bmi.csv")
    section = {"file": "people.csv", "shape": "events", "events": {"file": "events.csv"}, "separator": "|"}
    section |= {"time": "when", "code": "code", "onsets": {"ill": ["410.1"]}, **FOLLOW_UP}
    section |= {"updates": [{"file": "bmi.csv", "id": "id", "time": "when"}]}
    files = DataFiles.checked(section, tmp_path, [], {})
    usage = Usage.of({"data": section, "model": {"hazards": "bmi"}})
    (histories,) = DataFiles(files.files, files.shape, files.given, usage).read()
    assert falling_ill(histories) == [2]
    assert set(histories.to_frame().dropna(subset="bmi").id) == {"1.10"}


def test_a_number_names_the_one_cause_of_death_that_has_its_value(tmp_path):
    causes = ["174.0", "0410", "1.1", "1.10", "250.5"] * 4
    pd.DataFrame({"exit": range(1, 21), "died": 1, "cause": causes}).to_csv(tmp_path / "a.csv", index=False)
    data = ms.Histories.from_onsets(tmp_path / "a.csv", exit="exit", died="died", cause="cause", onsets={})
    table = ms.MultistateModel(data, "1").fit().life_table(ages=range(21), closure="truncate")
    assert set(table.lifetime_risk(174, 0)["state"]) == {"174.0"}
    assert set(table.lifetime_risk("1.10", 0)["state"]) == {"1.10"}
    with pytest.warns(ms.MsltWarning, match="taken to mean '0410'"):
        assert set(table.lifetime_risk(410, 0)["state"]) == {"0410"}
    with pytest.raises(ms.ModelError, match="There is no state"):
        table.lifetime_risk("1.100", 0)
