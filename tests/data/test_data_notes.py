"""What reading did to the data is kept as records, which a paper words from their values."""

import pandas as pd

import msltreg as ms
from msltreg.wording.labels import worded
from msltreg.wording.suppression import Suppression
from msltreg.wording.voices import Paper


def _summary():
    people = pd.DataFrame(
        {
            "entry": [60, 61, 62, 63, 64, 40],
            "exit": [70, 71, 72, 63, 74, 50],
            "died": [1, 0, 0, 1, 1, 0],
            "a": [65, 80, 81, None, None, None],
            "b": [68, None, None, None, 90, None],
            "cohort": [1, 1, 1, 1, 1, 2],
        }
    )
    onsets = {"ADL 1": "a", "ADL 2+": "b"}
    data = ms.Histories.from_onsets(people, entry="entry", exit="exit", died="died", onsets=onsets, keep="cohort == 1")
    return data.summary()


def test_reasons_are_their_text_and_have_a_code_and_a_wording_for_a_paper():
    aside = _summary().people_set_aside
    assert aside == {"not eligible (keep)": 1, "death at entry": 1}
    assert [reason.code for reason in aside] == ["not_eligible", "death_at_entry"]
    assert list(map(Paper(Suppression()).say, aside)) == ["not eligible", "death at entry"]


def test_a_paper_joins_late_onsets_and_hides_their_counts_but_not_the_digits_of_a_state():
    late = [note for note in _summary().notes if note.code == "onsets_after_exit"]
    assert late == ["2 onsets of 'ADL 1' after exit did not count.", "1 onset of 'ADL 2+' after exit did not count."]
    with worded({"ADL 1": "Mild"}):
        assert Paper(Suppression(5)).sentences(late) == [
            "We disregarded onsets after the end of follow-up ([n] onsets of Mild and [n] onsets of ADL 2+)."
        ]
