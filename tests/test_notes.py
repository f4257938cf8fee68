"""Notes keep their facts, so that labels, suppression, filters and saved fits need not read their text."""

import pickle
import re
import warnings
from collections import Counter

import numpy as np
import pytest

import msltreg as ms
from msltreg._core import fact
from msltreg._core.errors import warn
from msltreg._core.notes import Note, phrase
from msltreg.wording.labels import worded
from msltreg.wording.suppression import Suppression
from msltreg.wording.voices import Paper, Screened
from tests.declared_notes import PACKAGE, declared, fields

NOTE = Note(
    "example",
    "{state!r} for {people} (ids: {ids}), {share:.0%} of them, from age {age:g} by {names!r}.",
    paper="We put {people} in {state}, by {names}.",
    state=fact.state("ADL 2"),
    people=fact.count(np.int64(1), "person", "people"),
    ids=fact.ids([7, "a"], most=1),
    share=0.25,
    age=fact.setting(65.0),
    names=fact.variables(["bmi 2", "sex"]),
)


def test_a_note_is_the_text_of_its_summary():
    assert NOTE == "'ADL 2' for 1 person (ids: 7, ...), 25% of them, from age 65 by 'bmi 2', 'sex'."


def test_suppression_hides_what_comes_from_the_data_and_keeps_names_and_settings():
    hidden = "'ADL 2' for [n] people (ids: [n]), [n]% of them, from age 65 by 'bmi 2', 'sex'."
    assert Screened(Suppression(5)).say(NOTE) == hidden
    assert Screened(Suppression(5)).say(phrase("{n}", n=fact.size(1203, "PSU"))) == "about 1,200 PSUs"


def test_plain_text_loses_all_its_numbers_even_within_a_note():
    assert Screened(Suppression(5)).say(phrase("Of 2: {rest}", rest="3 rows")) == "Of 2: [n] rows"


def test_a_paper_labels_states_and_variables():
    with worded({"ADL 2": "Disabled", "bmi 2": "Body mass index"}):
        assert Paper(Suppression()).say(NOTE) == "We put 1 person in Disabled, by body mass index and sex."


def test_a_paper_joins_notes_that_differ_only_in_their_item_and_omits_those_that_are_no_method():
    notes = [Note("a", "{item}", paper="We filled in ({item}).", item=fact.variable(name)) for name in "xy"]
    said = Paper(Suppression()).sentences([notes[0], Note("b", "Layout.", paper=""), "Plain.", notes[1]])
    assert said == ["We filled in (x and y).", "Plain."]


def test_braces_in_a_name_are_not_fields():
    assert phrase("{a}", a=fact.state("{b}")) == "{b}"


def test_a_note_is_pickled_with_its_facts():
    copy = pickle.loads(pickle.dumps(NOTE))
    assert (copy, copy.code, copy.paper, copy.values) == (NOTE, "example", NOTE.paper, NOTE.values)


def test_a_warning_carries_its_code_and_can_be_filtered_by_it():
    with warnings.catch_warnings(record=True, action="always") as seen:
        warnings.simplefilter("ignore", ms.MsltWarning["other"])
        warn(Note("other", "Not shown."))
        warn(NOTE)
    assert [(one.message.code, str(one.message)) for one in seen] == [("example", NOTE)]
    assert pickle.loads(pickle.dumps(seen[0].message)).code == "example"
    with pytest.warns(ms.MsltWarning):
        warn(NOTE)


def test_every_note_has_a_code_of_its_own():
    codes = Counter(note.code for note in declared() if note.code != "")
    assert [code for code, n in codes.items() if n > 1 or not re.fullmatch(r"[a-z][a-z0-9_]+", code or "")] == []


def test_every_note_renders_in_both_wordings():
    for note in declared():
        assert fields(note.summary) | fields(note.paper) <= set(note.values), note.place
        values = {name: fact.variable("x") if name == "weights" else fact.setting(2) for name in note.values}
        made = Note(note.code, note.summary, note.paper, **values)
        for voice in (Screened(Suppression(5)), Paper(Suppression()), Paper(Suppression(5))):
            assert voice.say(made) or "" in (note.summary, note.paper), note.place


def test_no_warning_is_given_as_plain_text():
    plain = re.compile(r"\b(warn|caution)\(\s*f?[\"']")
    assert [path.name for path in PACKAGE.rglob("*.py") if plain.search(path.read_text(encoding="utf-8"))] == []
