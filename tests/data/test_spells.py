import numpy as np
import pandas as pd
import pytest

from msltreg._core.errors import DataError, MsltWarning
from msltreg.data.histories import Histories
from tests.cohorts import spell_frame, visit_frame
from tests.data.examples import SPELLS, cohort, onsets, rows_of, spells
from tests.expected_warnings import only_warnings
from tests.shared import shared_csv

pytestmark = only_warnings("unused_censoring_marker")

LIFE = [(1, 50, 55, "well", "ill"), (1, 55, 60, "ill", "dead")]


def changes(rows, extra=(), **options):
    frame = pd.DataFrame(rows, columns=["id", "time", "state", *extra])
    return Histories.from_changes(
        frame, **{"id": "id", "time": "time", "state": "state", "absorbing": "dead"} | options
    )


def test_glhs_matches_willekens():
    summary = Histories.from_spells(shared_csv("glhs_spells"), **SPELLS, birth="born", unit="months").summary()
    assert summary.moves == {("J", "N"): 181, ("N", "J"): 122}
    assert summary.years == pytest.approx({"J": 3396.8, "N": 1270.8}, abs=0.05)


def test_three_ways_to_censor():
    data = spells([(1, 0, 1, "a", None), (2, 0, 1, "a", "a"), (3, 0, 1, "a", "cens")], censored="cens")
    assert (data.states, data.transitions) == (("a",), ())
    with pytest.warns(MsltWarning, match="censored='cens'"):
        spells([(3, 0, 1, "a", "cens")])


def test_labels_stay_plain_and_in_a_natural_order():
    numbered = spells([(1, 0, 1, 10, 2.0), (1, 1, 2, 2, np.nan), (2, 0, 1, 2, 3.0)])
    assert numbered.states == (2, 10, 3)
    assert {type(state) for state in numbered.states} == {int}
    assert spells(LIFE[::-1]).states == ("well", "ill", "dead")
    frame = pd.DataFrame(LIFE, columns=list(SPELLS)).astype({"origin": pd.CategoricalDtype(["ill", "x", "well"])})
    assert Histories.from_spells(frame, **SPELLS).states == ("ill", "well", "dead")


def test_entered_carries_across_a_cut_but_not_across_a_gap():
    rows = [LIFE[0], (1, 55, 57, "ill", None), (1, 57, 58, "ill", None), (1, 59, 60, "ill", "dead")]
    assert rows_of(spells(rows), "entered") == [(None,), (55,), (55,), (None,)]
    given = [(1, 50, 52, "ill", None, None), (1, 52, 55, "ill", "dead", 47)]
    assert rows_of(spells(given, ["since"], entered="since"), "entered") == [(47,), (47,)]
    for since in (54, 56):
        with pytest.raises(DataError, match="entered= disagrees"):
            spells([(*LIFE[0], None), (*LIFE[1], since)], ["since"], entered="since")


def test_a_stay_of_no_length_passes_its_move_back():
    data = spells([LIFE[0], (1, 55, 55, "ill", "dead"), (2, 50, 50, "well", "ill")])
    assert rows_of(data) == [(50, 55, "well", "dead")]
    summary = data.summary()
    assert (summary.ties, summary.rows_set_aside) == (1, {"no time at risk": 2})
    assert summary.people_set_aside == {"no time at risk": 1}


def test_rounding_noise_makes_no_overlap():
    data = spells([(1, 50, 55.0000000005001, "well", "ill"), (1, 55.0000000004999, 60, "ill", "dead")])
    assert data.to_frame().start[1] == data.to_frame().stop[0]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(7, 50, 49, "a", "b")], {}, "stops before it starts.*ids: 7"),
        ([LIFE[0], (1, 54, 60, "ill", "dead")], {}, "overlap"),
        ([LIFE[0], LIFE[0], LIFE[1]], {}, "overlap"),
        ([*LIFE, (1, 61, 62, "ill", None)], {}, "after an absorbing state"),
        ([*LIFE, (2, 60, 62, "dead", "ill")], {"absorbing": ["dead"]}, "absorbing state.*ids: 2"),
        ([LIFE[0], (1, 55, 60, "well", None), (2, 1, 2, "ill", None)], {}, "other than the one"),
        ([LIFE[0], (1, 55, 55, "ill", "well"), (1, 55, 55, "well", "dead")], {}, "cannot be told"),
        ([(1, 50, 55, None, "a")], {}, "'origin' has a missing value"),
        ([(None, 50, 55, "a", "b")], {}, "no id"),
        ([LIFE[0], (2, 55, 60, "Ill", "dead")], {}, "letter case"),
        ([LIFE[0], (2, 55, 60, "ill.", "dead")], {}, "punctuation"),
        (LIFE, {"absorbing": ["daed"]}, "Did you mean 'dead'"),
        (LIFE, {"censored": "ill"}, "also a state"),
        ([(n, 0, 1, n, None) for n in range(100)], {}, "100 states"),
    ],
)
def test_bad_spells(rows, options, message):
    with pytest.raises(DataError, match=message):
        spells(rows, **options)


def test_death_as_a_living_state_warns():
    with pytest.warns(MsltWarning, match="'dead' is read as a living state"):
        spells([*LIFE, (1, 60, 70, "dead", None)])


@pytest.mark.parametrize("seed", range(3))
def test_the_three_shapes_agree(seed):
    data = onsets(cohort(seed), id="id")
    frame = data.to_frame()
    shuffled = frame.sample(frac=1, random_state=seed)
    pd.testing.assert_frame_equal(Histories.from_spells(shuffled, **SPELLS, entered="entered").to_frame(), frame)
    last = frame.groupby("id").tail(1)
    rows = [*zip(frame.id, frame.start, frame.origin, strict=True)]
    rows += zip(last.id, last.stop, last.destination.fillna(last.origin), strict=True)
    assert rows_of(changes(rows[::-1])) == rows_of(data)


def test_changes_end_by_a_closing_row_or_an_exit_column():
    expected = [(50, 55, "well", "ill"), (55, 60, "ill", None)]
    start = [(1, 50, "well"), (1, 55, "ill")]
    for closing in ("ill", None, "end"):
        assert rows_of(changes([*start, (1, 60, closing)], absorbing=[], censored="end")) == expected
    assert rows_of(changes([(*row, 60) for row in start], ["end"], absorbing=[], exit="end")) == expected
    with pytest.warns(MsltWarning, match="ends at their last change"):
        changes(start, absorbing=[])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, 1.1, "a"), (1, 0.9, "dead"), (1, 2.0, "b")], "after an absorbing state.*running totals"),
        ([(1, 1, "a"), (1, 1, "b"), (1, 2, "dead")], "same time"),
        ([(1, 1, "a"), (1, 2, None), (1, 3, "dead")], "state is missing"),
    ],
)
def test_bad_changes(rows, message):
    with pytest.raises(DataError, match=message):
        changes(rows)


def test_a_dash_does_not_pass_for_a_death():
    with pytest.warns(MsltWarning, match="pass censored='-'"):
        spells([(1, 50, 60, "well", "dead"), (2, 50, 60, "well", "-")])


def test_visits_given_as_changes_warn():
    visits = visit_frame(spell_frame(50, 1), 1)
    with pytest.warns(MsltWarning, match="as visits do.*Panel.from_long"):
        Histories.from_changes(visits.assign(end=120), id="id", time="age", state="state", absorbing="dead", exit="end")
