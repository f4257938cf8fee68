"""`derive`, `keep` and dates in parts, which every constructor has."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg import DataError, MsltWarning

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan
FOLLOW_UP = {"entry": "entry", "exit": "exit", "died": "died", "onsets": {}}


def people():
    frame = pd.DataFrame({"entry": [50.0, 60, 70, 80], "exit": [55.0, 66, 77, 88], "died": [0, 1, 0, 1]})
    frame["x"], frame["y"] = [1, 2, NAN, 4], [0, NAN, 1, 1]
    frame["smoke"] = pd.Categorical(["never", "current", None, "never"], ["never", "current"])
    frame["health"] = [1, 2, 3, NAN]
    frame.attrs["value_labels"] = {"smoke": {0: "never", 5: "current"}, "health": {1: "good"}}
    return frame


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x >= 2", [0, 1, NAN, 1]),
        ("x ** 0", [1, 1, NAN, 1]),
        ("x not in [1, 4]", [0, 1, NAN, 0]),
        ("x > 1 and y", [0, NAN, NAN, 1]),
        ("x > 1 or y", [0, 1, 1, 1]),
        ("not y", [1, NAN, 0, 0]),
        ("1 < x <= 2", [0, 1, NAN, 0]),
        ("where(isna(x), 0, x)", [1, 2, 0, 4]),
        ("where(y == 1, None, x)", [1, NAN, NAN, NAN]),
        ("np.maximum(x, y)", [1, NAN, NAN, 4]),
        ("smoke == 'current'", [0, 1, NAN, 0]),
        ("smoke == 5", [0, 1, NAN, 0]),
        ("health in ['good', 3]", [1, 0, 1, NAN]),
        ("age + 1", [51, 61, 71, 81]),
        ("cut(x, [2, 4], ['low', 'mid', 'high'])", ["low", "mid", NAN, "high"]),
        ("cut(x, [0, 2, 4], labels=['low', 'high'])", ["low", "high", NAN, "high"]),
        ("where(y, 'yes', 'no')", ["no", NAN, "yes", "yes"]),
    ],
)
def test_values_of_expressions(code, expected):
    frame = people()
    derived = ms.Histories.from_onsets(frame, **FOLLOW_UP, derive={"new": code, "copy": "new"}).to_frame()
    pd.testing.assert_series_equal(derived["copy"].astype(object), pd.Series(expected, dtype=object), check_names=False)
    assert "new" not in frame


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("__import__('os')", "not allowed"),
        ("x.real", "not allowed"),
        ("x = 1", "cannot be read"),
        ("smoke == 'curent'", "Did you mean 'current'"),
        ("x == 1 | y == 1", "Write `and` and `or`"),
        ("x and y", "only 0 and 1"),
        ("x == None", "isna"),
        ("cut(x, [0, 1, 2], ['a', 'b'])", "outside the edges"),
        ("z + 1", "no column 'z'"),
    ],
)
def test_faulty_expressions_are_refused(code, message):
    with pytest.raises(DataError, match=message):
        ms.Histories.from_onsets(people(), **FOLLOW_UP, derive={"new": code})


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
def test_random_expressions_give_a_result_or_a_data_error():
    rng = np.random.default_rng(1)
    names = "x y smoke health age Q('x') 0 1 -2 1e999 9**9**9 None 'never' '' True [1,2] [] ['a',None] [x] b'a' 1j"
    atoms = [*names.split(), "9" * 400]
    forms = [f"({{}} {op} {{}})" for op in ("+", "/", "**", "%", "==", "<", "in", "not in", "and", "or", "&", "is")]
    forms += [
        "not {}",
        "-{}",
        "isna({})",
        "where({}, {}, {})",
        "cut({}, {}, {})",
        "cut({}, {})",
        "log({}, {})",
        "I({})",
    ]
    forms += [
        "np.clip({}, {}, {})",
        "np.digitize({}, {})",
        "np.isin({}, {})",
        "cut(x, [1], [{}, {}])",
        "{} {}",
        "abs()",
    ]

    def draw(depth):
        return rng.choice(forms).format(*(draw(depth - 1) for _ in range(3))) if depth else rng.choice(atoms)

    results = 0
    for code in [*(draw(rng.integers(3)) for _ in range(400)), "(" * 500, "x+" * 900 + "x", "-" * 5000 + "x", "x\0"]:
        for option in ({"derive": {"new": code}}, {"keep": code}):
            try:
                results += len(ms.Histories.from_onsets(people(), **FOLLOW_UP, **option).to_frame()) > 0
            except DataError:
                continue
    assert results > 100


def test_a_derived_column_serves_as_a_time_and_recodings_are_counted():
    derive = {"end": "exit + 1", "x": "where(x > 3, None, x)"}
    histories = ms.Histories.from_onsets(people(), **FOLLOW_UP | {"exit": "end"}, derive=derive)
    assert histories.to_frame().stop.tolist() == [56, 67, 78, 89]
    assert "recodes 1 value, and is missing in 2 of 4 records" in repr(histories.summary())


def test_people_enter_at_their_first_eligible_spell_and_stay():
    rows = [(1, 40, 50, "well", "ill", 0), (1, 50, 60, "ill", None, 1), (1, 60, 70, "ill", "dead", 0)]
    rows += [(2, 40, 45, "well", "lost", 0), (3, 30, 45, "ill", None, 1), (4, NAN, 45, "well", None, 0)]
    frame = pd.DataFrame(rows, columns=["id", "a", "b", "origin", "to", "treated"])
    histories = ms.Histories.from_spells(
        frame, id="id", start="a", stop="b", origin="origin", destination="to", keep="treated == 1 and age >= 40"
    )
    assert histories.states == ("ill", "dead")
    assert histories.to_frame()[["start", "entered"]].to_numpy().tolist() == [[50, 50], [60, 50]]
    assert histories.summary().people_set_aside == {"not eligible (keep)": 3}
    assert histories.summary().rows_set_aside == {"not eligible (keep)": 3, "before first meeting keep": 1}


def test_eligibility_must_not_depend_on_the_future():
    with pytest.warns(MsltWarning, match="known only at the end of follow-up"):
        ms.Histories.from_onsets(people(), **FOLLOW_UP, keep="exit - entry > 5")
    with pytest.raises(DataError, match="Nobody meets"):
        ms.Histories.from_onsets(people(), **FOLLOW_UP, keep="age > 100")


def test_events_of_people_who_are_not_eligible_are_no_strangers():
    events = pd.DataFrame({"id": [1, 2, 4], "when": [52, 62, 82], "code": "MI"})
    options = FOLLOW_UP | {"onsets": {"ill": "MI"}, "id": "id", "time": "when", "code": "code"}
    histories = ms.Histories.from_events(people().assign(id=[1, 2, 3, 4]), events, **options, keep="x >= 2")
    assert histories.to_frame().start.tolist() == [60, 62, 80, 82]


def test_keep_picks_rows_of_counts():
    frame = pd.DataFrame({"age": [50, 55, 60], "a": "alive", "b": "dead", "n": [1, 2, 3], "thousands": [1.0, 2, 3]})
    columns = {"age": "age", "origin": "a", "destination": "b", "events": "n", "exposure": "years"}
    counts = ms.Counts.from_frame(frame, **columns, derive={"years": "1000 * thousands"}, keep="age >= 55")
    assert counts.to_frame()[["age", "width", "exposure"]].to_numpy().tolist() == [[55, 5, 2000], [60, 5, 3000]]


@pytest.mark.parametrize("keep", ["inside == 1", "inside == 1 or age < 0"])
def test_a_survey_keeps_the_psus_of_those_left_out(keep):
    """Giving the others a weight of 0 is the textbook analysis of a subpopulation."""
    rng = np.random.default_rng(2)
    psu = np.arange(600) % 12
    frame = pd.DataFrame({"psu": psu, "stratum": psu // 3, "entry": 60.0, "exit": 60 + rng.exponential(5, 600)})
    frame = frame.assign(died=rng.integers(2, size=600), inside=(psu % 3 > 0) * 1.0)
    options = {"weights": "inside", "survey": ms.Survey("stratum", "psu")}
    kept, weighted = (
        ms.MultistateModel(ms.Histories.from_onsets(frame, **FOLLOW_UP, keep=test), "1", **options).fit()
        for test in (keep, None)
    )
    pd.testing.assert_frame_equal(kept.rates(ages=[60, 61]).to_frame(), weighted.rates(ages=[60, 61]).to_frame())


def test_dates_in_parts_in_histories():
    frame = pd.DataFrame({"by": 1930, "bm": ["March", None], "y": 2000, "m": [1, 7], "d": [1, NAN], "end": 2010})
    frame = frame.assign(oy=[2004, NAN], dy=[2008, NAN], dm=[12, NAN])
    options = {
        "birth": {"year": "by", "month": "bm"},
        "entry": {"year": "y", "month": "m", "day": "d"},
        "exit": {"year": "end", "month": 12},
        "died": {"year": "dy", "month": "dm"},
        "onsets": {"ill": {"year": "oy"}},
    }
    histories = ms.Histories.from_onsets(frame, **options)
    spells, born = histories.to_frame(), np.array([1930 + 2.5 / 12] * 2 + [1930.5])
    assert spells.start.to_numpy() + born == pytest.approx([1970 + 10957 / 365.25, 2004.5, 2000 + 6.5 / 12])
    assert spells.stop.to_numpy() + born == pytest.approx([2004.5, 2008 + 11.5 / 12, 2010 + 11.5 / 12])
    assert "In birth, 1 date without a month took the middle of the year." in histories.summary().notes
    for change, message in [
        ({"m": 99}, "month of entry"),
        ({"m": 2, "d": 30}, "does not have"),
        ({"dy": NAN}, "no year"),
    ]:
        with pytest.raises(DataError, match=message):
            ms.Histories.from_onsets(frame.assign(**change), **options)
