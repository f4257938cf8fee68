"""What is noted while data are read keeps its facts on the way to a paper."""

import pandas as pd
import pytest

import msltreg as ms
from msltreg.wording.labels import worded
from msltreg.wording.suppression import Suppression
from msltreg.wording.voices import Paper

FRAME = pd.DataFrame({"age0": [50, 61, 72], "years": [9.5, 4.2, 3.1], "died": [1, 0, 1], "bmi": [22, 99, None]})


def in_a_paper(derive, threshold=None):
    options = {"exit": "years", "died": "died", "onsets": {}, "baseline_age": "age0", "derive": derive}
    notes = ms.Histories.from_onsets(FRAME, **options).summary().notes
    with worded({"bmi": "Body mass index"}):
        return Paper(Suppression(threshold)).sentences(note for note in notes if note.code.endswith("_column"))


@pytest.mark.parametrize(
    ("derive", "words"),
    [
        ({"age0": "age0+0.5"}, ["We added 0.5 years to the recorded age at baseline."]),
        ({"bmi": "bmi + 1"}, ["We added 1 to body mass index; it was missing in 1 of 3 records."]),
        ({"years": "years * 2"}, ["We defined years as years × 2, which changed 3 values."]),
        ({"it's old": "age0 >= 65"}, ["We defined it's old as age0 ≥ 65."]),
        ({"start": "age0"}, []),
    ],
)
def test_a_derived_column_is_worded_from_its_expression(derive, words):
    assert in_a_paper(derive) == words


def test_suppression_hides_the_counts_and_keeps_the_rule():
    assert in_a_paper({"bmi": "where(bmi < 90, bmi, None)"}, threshold=5) == [
        "We treated body mass index as missing unless body mass index < 90, which affected [n] values; it was missing "
        "in [n] of [n] records."
    ]


def test_a_files_notes_keep_their_facts_in_pandas_and_their_text_in_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    FRAME.to_csv(tmp_path / "cohort.csv", index=False)
    frame = ms.read_table(tmp_path / "cohort.csv", rows={"died": 1})
    (note,) = pd.concat([frame, frame.copy()]).assign(more=1).attrs["notes"]
    assert (note.code, note.values["rows"].value) == ("rows_not_chosen", 1)
    frame.to_parquet(tmp_path / "cohort.parquet")
    assert pd.read_parquet(tmp_path / "cohort.parquet").attrs["notes"] == ["1 row did not count, as 'died' was not 1."]
