"""Faults in a study file get a message and exit status 2, from `check`, which fits nothing."""

import codecs

import pytest

from msltreg.study.study import read_study
from tests.study.studies import cohort, command, refusal, write


@pytest.fixture(autouse=True)
def no_fitting(monkeypatch):
    monkeypatch.setattr("msltreg.model.model.fit_prepared", lambda *_: pytest.fail("check fitted the model"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tabel": {}}, "Did you mean 'table'?"),
        ({"table": None}, "needs [table]"),
        ({"model": "age"}, "'model' is a section"),
        ({"title": 5}, "title must be text"),
        ({"seed": 1}, "It belongs in [inference]"),
        ({"data": {"exitt": "x"}}, "[data] has no key 'exitt'. Did you mean 'exit'?"),
        ({"data": {"exit": None}}, "[data] needs 'exit'"),
        ({"data": {"stop": "x"}}, "It belongs to the shape 'spells', and this is 'onsets'"),
        ({"data": {"weights": "weight"}}, "It belongs in [model]"),
        ({"data": {"shape": "onset"}}, "Did you mean 'onsets'?"),
        ({"data": {"file": "cohrt.csv"}}, "Did you mean 'cohort.csv'?"),
        ({"data": {"file": None}}, "needs 'file'"),
        ({"data": {"file": "data\new.csv"}}, "Write paths with /"),
        ({"data": {"file": ["cohort.csv", "./cohort.csv"]}}, "named twice"),
        ({"data": {"sheet": "one"}}, "does not apply"),
        ({"data": {"dayfirst": "true"}}, 'must be true or false, not "true". Leave out the quotation marks.'),
        ({"data": {"onsets": "cvd_day"}}, "[data] onsets must be a table"),
        ({"data": {"onsets": {"cvd": 3}}}, "[data] onsets.cvd must be text"),
        ({"data": {"unit": "years"}}, "unit"),
        ({"model": {"hazards": "age + smokr"}}, "Did you mean 'smoker'?"),
        ({"model": {"hazards": "age + __import__('os').getpid()"}}, "__import__"),
        ({"model": {"hazards": {"formula": "age"}}}, "needs 'family'"),
        ({"model": {"hazards": {"family": "poison", "formula": "age"}}}, "Did you mean 'poisson'?"),
        ({"model": {"hazards": {"family": "poisson", "formula": "age", "strata": "sex"}}}, "to the family 'cox'"),
        ({"model": {"hazards": {"cvd -> dead": {"family": "cox", "clock": "x"}}}}, '"cvd -> dead".clock must be'),
        ({"model": {"hazards": {"family": "markov", "formula": "1", "first_state": "True"}}}, "Did you mean 'true'?"),
        ({"table": {"closure": "truncated"}}, '"open", "truncate" or a number, not "truncated". Did you mean'),
        ({"model": {"hazards": {"family": "known", "rates": "a.csv"}}}, '{ file = "name.csv" }'),
        ({"model": {"family": "cox"}}, "It belongs in a family"),
        ({"model": {"survey": {"psu": "psu", "weights": "weight"}}}, "directly in [model]"),
        ({"model": {"survey": {"psu": "psu"}, "cov": "person"}}, "Leave out `cov`"),
        ({"table": {"ages": 50}}, "ages must be a list of numbers"),
        ({"table": {"ages": [110, 50]}}, "a higher last one"),
        ({"table": {"ages": [50, 10**9]}}, "limit"),
        ({"table": {"profiles": {"smoker": [0, 2]}}}, "smoker = 2"),
        ({"table": {"profiles": {"smoker": [0, 1], "sex": "F"}}}, "No formula uses 'sex'"),
        ({"table": {"profiles": None}}, "leave out 'smoker'"),
        ({"table": {"contrast": {"smokr": 0}}}, "Did you mean 'smoker'?"),
        ({"table": {"contrast": {"smoker": 0, "kind": "ratio"}}}, "reference = "),
        ({"table": {"contrast": [{"smoker": 0}, {"reference": {"smoker": 0}}]}}, "twice"),
        ({"table": {"others": "sample"}}, "there are none"),
        ({"table": {"radix": "helthy"}}, "helthy"),
        ({"table": {"timing": "mid"}}, "probabilities"),
        ({"table": {"level": 95}}, "level"),
        ({"calibrate": {}}, "[calibrate] needs 'national'"),
        ({"scenario": [{"scale": {"cvd -> healthy": 2}}]}, "no transition"),
        ({"inference": {"replicates": 1000.5}}, "must be a whole number"),
        ({"inference": {"replicates": 10**9}}, "limit"),
        ({"inference": {"seed": -1}}, "seed"),
        ({"inference": {"method": "delta", "seed": 1}}, "Remove 'seed'"),
        ({"report": {"ages": [40]}}, "50 to 100"),
        ({"report": {"decompose": True}, "table": {"contrast": None}}, "`contrast`"),
    ],
)
def test_faults(folder, changes, message):
    assert message in refusal("check", write(folder, **changes))


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("title = “A”", "straight quotation marks"),
        ("id = id", "Put text in quotation marks"),
        ("healthy -> ill = 'age'", "Put a transition in quotation marks"),
        ('file = "C:\\data\\x.csv"', "Write paths with /"),
        ("decompose = True", "lower case"),
        ('onsets = { a = "b",\n c = "d" }', "one line"),
        ("seed = 1\nseed = 2", "once"),
    ],
)
def test_faulty_toml_gets_a_hint_and_its_line(tmp_path, text, hint):
    (tmp_path / "study.toml").write_text(f"{text}\n", encoding="utf-8")
    message = refusal("check", tmp_path / "study.toml")
    assert hint in message
    assert message.splitlines()[-1].strip() in text.splitlines()


def test_a_study_file_that_is_absent_or_holds_data(folder):
    assert "no study file" in refusal("run", folder / "absent.toml")
    assert "msltreg init" in refusal("run", folder / "cohort.csv")


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize(("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16"), (b"", "utf-16-le")])
def test_a_study_file_as_other_editors_save_it(folder, mark, encoding, newline):
    path = write(folder, title="Années")
    plain = read_study(path)
    path.write_bytes(mark + path.read_text(encoding="utf-8").replace("\n", newline).encode(encoding))
    assert read_study(path) == plain


def test_a_legacy_code_page_is_read_with_one_warning(folder):
    path = write(folder, title="Années")
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1252"))
    with pytest.warns(match="Save it as UTF-8"):
        study = read_study(path)
    assert (study.title, len(study.warnings)) == ("Années", 1)


def test_remedies_are_given_as_keys(folder):
    cohort().astype({"exit_day": object}).replace({"exit_day": {cohort()["exit_day"][0]: "lost"}}).to_csv(
        folder / "cohort.csv", index=False
    )
    message = refusal("check", write(folder))
    assert "missing=['lost']" in message
    assert "read_table" not in message


def test_check_describes_the_data_and_writes_nothing(folder):
    result = command("check", write(folder))
    assert result.exit_code == 0
    assert f"healthy -> cvd {cohort()['cvd_day'].count()}" in " ".join(result.stdout.split())
    assert sorted(path.name for path in folder.iterdir()) == ["cohort.csv", "study.toml"]
