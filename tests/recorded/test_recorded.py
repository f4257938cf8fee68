"""The summaries, assumptions, warnings and reports of the recorded studies stay as they are."""

import pytest

from tests.recorded import STUDIES, TEXTS, differences, said


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_says_what_it_said(name):
    changed = differences(name, said(name))
    assert not changed, f"If this is meant, run `python -m tests.recorded --write {name}`.\n{changed}"


def test_every_record_has_its_study():
    assert {path.stem for path in TEXTS.iterdir()} == set(STUDIES)
