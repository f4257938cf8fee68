"""Panels from raw survey files: patterns, rules, partly known deaths and dated entries."""

import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg import DataError, MsltWarning
from msltreg.study.sources import DataFiles
from msltreg.study.syntax import as_toml

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan
ONSET, DEATH, DEATH_IF_DISABLED = 0.08, 0.04, 0.2
SURVEY = {
    "id": "pid",
    "birth": {"year": "rabyear", "month": "rabmonth"},
    "times": {"year": "r{w}iwy", "month": "r{w}iwm"},
    "death": {"year": "radyear", "month": "radmonth"},
    "covariates": {"status": "r{w}iwstat", "adl": "r{w}adla", "bmi": "r{w}bmi", "weight": "r{w}wtresp"},
    "states": {"dead": "status in [5, 6]", "able": "adl == 0", "disabled": "adl >= 1", "alive": "status in [1, 4]"},
    "unknown": {"alive": ["able", "disabled"]},
    "derive": {"obese": "bmi >= 30"},
    "keep": "age >= 50",
}


def survey(n, seed, precision=(1, 0, 0), response=0.85, register_ends=None):
    """Five waves two years apart. `precision` has the shares of deaths known to a month, a year and a wave."""
    rng = np.random.default_rng(seed)
    times = 2000 + 2 * np.arange(5)[:, None] + (rng.integers(3, 9, (5, n)) - 0.5) / 12
    leaves = times[0] + rng.exponential(1 / (ONSET + DEATH), n)
    died = leaves + (rng.random(n) < ONSET / (ONSET + DEATH)) * rng.exponential(1 / DEATH_IF_DISABLED, n)
    frame = {"pid": np.arange(n), "rabyear": rng.integers(1925, 1954, n), "rabmonth": rng.integers(1, 13, n)}
    for wave, time in enumerate(times, 1):
        seen = (time < died) & ((rng.random(n) < response) | (wave == 1))
        items = {"iwy": np.floor(time), "iwm": np.ceil(time % 1 * 12), "adla": 2 * (time > leaves)}
        items |= {"bmi": rng.integers(20, 40, n)} if wave != 2 else {}
        frame |= {f"r{wave}{name}": np.where(seen, item, NAN) for name, item in items.items()}
        frame |= {f"r{wave}iwstat": np.select([seen, time < died], [1, 4], 5), f"r{wave}wtresp": seen * 1.0}
    known = np.where(died < (register_ends or times[-1]), rng.choice(3, n, p=precision), 3)
    frame["radyear"] = np.where(known < 2, np.floor(died), NAN)
    frame["radmonth"] = np.where(known == 0, np.ceil(died % 1 * 12), NAN)
    return pd.DataFrame(frame)


def long(rows, columns=("id", "age", "state"), **options):
    defaults = {"id": "id", "time": "age", "state": "state", "absorbing": "dead" if "dead" in str(rows) else []}
    return ms.Panel.from_long(pd.DataFrame(rows, columns=list(columns)), **defaults | options)


def rates(panel):
    frame = ms.MultistateModel(panel, "1").fit().rates(ages=[70, 71]).to_frame()
    return frame[frame.age == 70].set_index(["origin", "destination"]).estimate


@pytest.mark.parametrize("precision", [(0, 1, 0), (0.4, 0.4, 0.2)])
def test_partly_known_deaths_give_the_true_rates(precision):
    found = rates(ms.Panel.from_wide(survey(8000, 1, precision), **SURVEY))
    to_the_month = rates(ms.Panel.from_wide(survey(8000, 1), **SURVEY))
    assert found.to_numpy() == pytest.approx([ONSET, DEATH, DEATH_IF_DISABLED], rel=0.07)
    assert found.to_numpy() == pytest.approx(to_the_month.to_numpy(), rel=0.03)


@pytest.mark.parametrize("end", [2012, 2011.5])
def test_a_register_of_years_of_death_may_outlast_the_waves(end):
    frame = survey(4000, 6, (0, 1, 0), register_ends=end)
    found = rates(ms.Panel.from_wide(frame, **SURVEY, last_alive=end))
    to_the_month = rates(ms.Panel.from_wide(survey(4000, 6, register_ends=end), **SURVEY, last_alive=end))
    assert found.to_numpy() == pytest.approx([ONSET, DEATH, DEATH_IF_DISABLED], rel=0.1)
    assert found.to_numpy() == pytest.approx(to_the_month.to_numpy(), rel=0.03)
    with pytest.warns(MsltWarning, match="death rates are too high"):
        ms.Panel.from_wide(frame, **SURVEY)


@pytest.mark.parametrize("seed", range(4))
def test_wide_equals_long(seed):
    wide = survey(150, seed, (0.5, 0.5, 0), response=1)
    names = {"iwy": "year", "iwm": "month", "iwstat": "status", "adla": "adl", "bmi": "bmi", "wtresp": "weight"}
    person = wide[["pid", "rabyear", "rabmonth"]]
    waves = [person.assign(**{new: wide.get(f"r{w}{old}", NAN) for old, new in names.items()}) for w in range(1, 6)]
    deaths = person.assign(year=wide.radyear, month=wide.radmonth, status=5)
    rows = pd.concat([*waves, deaths]).dropna(subset="year").sample(frac=1, random_state=seed)
    shared = {key: SURVEY[key] for key in ("id", "birth", "unknown", "derive", "keep")}
    time = {"year": "year", "month": "month"}
    by_row = ms.Panel.from_long(rows, time=time, state=SURVEY["states"], absorbing="dead", **shared).to_frame()
    without_status = wide.replace({f"r{w}iwstat": {5: NAN} for w in range(1, 6)})
    by_wave = ms.Panel.from_wide(without_status, **SURVEY).to_frame()
    columns = ["id", "age", "state", "possible", "exact", "adl", "obese", "rabyear"]
    pd.testing.assert_frame_equal(by_wave[columns], by_row[columns])


def test_where_partly_known_deaths_lie():
    frame = pd.DataFrame({"born": 1930, "t1": 2000.5, "s1": "well", "t2": [2002.7, NAN, 2002.7, 2002.7, 2002.7]})
    frame = frame.assign(s2=["well", None, "well", "dead", "well"], y=[2002, 2003, 2002, 2002, NAN])
    frame["m"] = [NAN, NAN, 9, NAN, NAN]
    options = {"times": "t{w}", "states": "s{w}", "birth": "born"}
    panel = ms.Panel.from_wide(frame, **options, death={"year": "y", "month": "m"}, last_alive=2003.5)
    rows = panel.to_frame().query("age > 71")
    assert rows.id.tolist() == [1, 1, 2, 2, 3, 3, 4, 4, 5, 5]
    assert rows.age.tolist() == pytest.approx([72.7, 73, 73, 73.5, 72.7, 72 + 8.5 / 12, 72, 72.7, 72.7, 73.5])
    assert rows.exact.tolist() == [False] * 5 + [True] + [False] * 4
    assert "middle of the year" not in repr(panel.summary())
    assert "3 deaths are known only to the year" in repr(panel.summary())
    with pytest.raises(DataError, match="give the time in parts"):
        ms.Panel.from_wide(frame, **options, death="y")


def test_undated_visits_keep_their_order_before_a_death():
    frame = pd.DataFrame({"born": 1930, "t1": 2000.0, "t2": [2002.4, NAN], "t3": [2004.4, NAN], "died": [NAN, 2004.2]})
    frame = frame.assign(s1="well", s2="well", s3="ill")
    visits = ms.Panel.from_wide(frame, times="t{w}", states="s{w}", birth="born", death="died").to_frame()
    assert visits.query("id == 2").age.tolist() == pytest.approx([70, 72.4, 73.3, 74.2])


def test_a_death_in_the_month_of_a_visit_follows_it():
    rows = [(1, "03/1930", "03/2000", "well"), (1, "03/1930", "2002-03", "ill"), (1, "03/1930", "Mar 2002", "dead")]
    visits = long(rows, ["id", "born", "t", "state"], time="t", birth="born").to_frame()
    assert visits.age.tolist() == pytest.approx([70, 72, 72 + 1 / 48])


def test_a_stata_file_is_read_by_codes_or_labels_and_without_its_other_items(tmp_path):
    pytest.importorskip("pyreadstat")
    frame = survey(60, 2)
    expected = ms.Panel.from_wide(frame, **SURVEY).to_frame()
    spare = pd.DataFrame(0, frame.index, [f"r{w}item{k}" for w in range(1, 6) for k in range(110)])
    labels = {f"r{w}iwstat": {1: "responded", 5: "died"} | ({4: "absent"} if w > 2 else {}) for w in range(1, 6)}
    pd.concat([frame, spare], axis=1).assign(sex=1).to_stata(tmp_path / "s.dta", write_index=False, value_labels=labels)
    for rule in ("status in [5, 6]", "status == 'died'"):
        panel = ms.Panel.from_wide(tmp_path / "s.dta", **SURVEY | {"states": SURVEY["states"] | {"dead": rule}})
        pd.testing.assert_frame_equal(panel.to_frame().iloc[:, :5], expected.iloc[:, :5])
        assert set(panel.to_frame()) == {*expected, "sex"}


def test_a_study_file_takes_the_same_arguments(tmp_path):

    frame = survey(60, 3)
    frame.to_csv(tmp_path / "s.csv", index=False)
    given = SURVEY | {"permanent": ["disabled"], "states": [SURVEY["states"], {"lean": "not obese", "obese": "obese"}]}
    section = tomllib.loads("\n".join(f"{key} = {as_toml(value)}" for key, value in given.items()))
    (panel,) = DataFiles.checked(section | {"file": "s.csv", "shape": "wide_panel"}, tmp_path, [], {}).read()
    pd.testing.assert_frame_equal(panel.to_frame(), ms.Panel.from_wide(frame, **given).to_frame())
    pd.DataFrame({"i": 1, "t": [60, 61, 62], "s": ["well", "ill", "dead"], "e": [0, 1, 1]}).to_csv(tmp_path / "l.csv")
    section = {"file": "l.csv", "shape": "panel", "id": "i", "time": "t", "state": "s", "absorbing": "dead"}
    for dated in (["ill"], {"ill": "e"}):
        (panel,) = DataFiles.checked(section | {"dated": dated, "exact_death": "e"}, tmp_path, [], {}).read()
        assert panel.to_frame().exact.tolist() == [False, True, True]


def test_random_patterns_give_a_panel_or_a_data_error():
    warnings.simplefilter("ignore", MsltWarning)  # pytest restores the filters
    rng, frame = np.random.default_rng(4), survey(12, 4, (0.4, 0.4, 0.2))
    odd = [
        "r{w}iwy",
        "r{w}bmi",
        "r{W}ADLA",
        "{w}",
        "r{w}*",
        "r{w}{w}",
        "r{",
        "(",
        "",
        "pid",
        3,
        None,
        [],
        {},
        [{}],
        True,
    ]
    odd += [["r1iwy"], ["r1iwy", None], {"year": "r{w}iwy"}, {"month": 1}, {"year": 2000}, {"a": "r{w}adla"}, {"a": 1}]
    odd += [{"year": ["r1iwy", "r3iwy"], "month": 6}, {"year": "radyear", "day": 1}, {"year": None}, [["a"]], "dead"]
    keys = [*SURVEY, "permanent", "last_alive", "exact_death"]
    built = 0
    for _ in range(300):
        changes = {key: odd[rng.integers(len(odd))] for key in rng.choice(keys, rng.integers(1, 3))}
        try:
            built += ms.Panel.from_wide(frame, **SURVEY | changes).summary().people > 0
        except DataError:
            continue
    assert built > 10


def test_a_value_that_no_rule_covers_is_an_error_and_a_missing_one_a_missed_wave():
    rules = {"able": "adl == 0", "disabled": "adl >= 1"}
    panel = long([(1, 60, 0), (1, 62, NAN), (1, 64, 3)], ["id", "age", "adl"], state=rules)
    assert panel.to_frame().state.tolist() == ["able", "disabled"]
    with pytest.raises(DataError, match="as where adl = -9"):
        long([(1, 60, 0), (1, 62, -9)], ["id", "age", "adl"], state=rules)


def test_crossed_dimensions_and_permanent_states():
    rules = [
        {"working": "job == 1", "retired": "job == 0"},
        {"dead": "adl == 9", "able": "adl == 0", "ill": "adl == 1"},
    ]
    rows = [
        (1, 60, 1, 0),
        (1, 62, NAN, 0),
        (1, 64, 0, 0),
        (1, 66, 0, 1),
        (1, 68, 0, 0),
        (1, 69, NAN, NAN),
        (1, 70, 0, 9),
    ]
    panel = long(rows[::-1], ["id", "age", "job", "adl"], state=rules, absorbing="dead", permanent=["ill"])
    either = "working+able or retired+able"
    assert panel.to_frame().possible.tolist() == ["working+able", either, "retired+able", *["retired+ill"] * 2, "dead"]
    assert "'ill' is permanent, which recodes 1 later visit of 1 person." in panel.summary().notes


def test_what_was_recorded_before_entry_still_holds():
    rows = [(1, 48, "ill", "low"), (1, 50, "well", None), (1, 52, "well", None), (2, 40, "well", "high")]
    rows += [(2, 42, "ill", "high"), (3, 60, "well", "high"), (3, 62, "ill", None)]
    panel = long(rows, ["id", "age", "state", "school"], keep="age >= 50", permanent="ill", carry_forward=True)
    assert panel.to_frame().query("id == 1")[["state", "school"]].to_numpy().tolist() == [["ill", "low"]] * 2
    assert panel.summary().people_set_aside == {"not eligible (keep)": 1}


def test_the_values_of_a_missed_wave_count_from_then_on():
    rows = [(1, 60, "well", 0), (1, 62, None, 1), (1, 64, "well", NAN), (1, 66, None, 0), (1, 68, "dead", NAN)]
    rows += [(2, 60, "well", 0), (2, 62, None, 0), (2, 64, "well", 0), (2, 66, None, 1)]
    panel = long(rows, ["id", "age", "state", "x"], exact_death=False, carry_forward=True)
    assert panel.to_frame().x.tolist() == [0, 1, 1, 0, 0, 0, 0]
    assert panel.to_frame().possible.tolist()[:5] == ["well", "well", "well", "well or dead", "dead"]
    assert panel.summary().rows_set_aside == {"missed wave (no state)": 2}


def test_a_missed_wave_says_nothing_about_the_state():
    frame = survey(400, 5)
    options = {"times": [2000.5 + 2 * wave for wave in range(5)], "birth": "rabyear"}
    options["states"] = {"dead": "status == 5", "able": "adl == 0", "disabled": "adl > 0"}
    items = {"status": "r{w}iwstat", "adl": "r{w}adla"}
    plain = ms.Panel.from_wide(frame, **options, covariates=items)
    cut = ms.Panel.from_wide(frame, **options, covariates=items | {"weight": "r{w}wtresp"})
    assert cut.summary().rows > plain.summary().rows
    assert rates(cut).to_numpy() == pytest.approx(rates(plain).to_numpy(), rel=1e-5)


def test_dated_entries_give_the_rates_of_exact_histories():
    rng, n = np.random.default_rng(1), 4000
    leaves, stroke = rng.exponential(1 / 0.17, n), rng.random(n) < 15 / 17
    death = leaves + stroke * rng.exponential(1 / 0.15, n)
    parts = [(t, np.where(t < leaves, "well", "stroke"), t < death) for t in (0, 4, 8)]
    parts += [(leaves, "stroke", stroke & (leaves < 8)), (death, "dead", death < 8)]
    rows = pd.concat(pd.DataFrame({"id": range(n), "age": 66 + t, "state": state})[seen] for t, state, seen in parts)
    found = rates(ms.Panel.from_long(rows, id="id", time="age", state="state", absorbing="dead", dated=["stroke"]))
    events = np.array([np.sum(stroke & (leaves < 8)), np.sum(~stroke & (leaves < 8))])
    assert found["well"].to_numpy() == pytest.approx(events / np.minimum(leaves, 8).sum(), rel=1e-4)
    assert found.to_numpy() == pytest.approx([0.15, 0.02, 0.15], rel=0.1)


def test_a_column_marks_repeated_entries():
    rows = [
        (1, 60, "stroke", 1),
        (1, 61, "stroke", 1),
        (1, 62, "stroke", NAN),
        (1, 63, "well", 0),
        (1, 64, "stroke", 1),
    ]
    options = {"columns": ["id", "age", "state", "event"], "dated": {"stroke": "event"}}
    assert long(rows, **options).to_frame().exact.tolist() == [False, True, False, False, True]
    with pytest.raises(DataError, match="not marked as an entry"):
        long([*rows[:4], (1, 64, "stroke", 0)], **options)
    with pytest.raises(DataError, match="on a row with another state"):
        long([*rows, (1, 65, "well", 1)], **options)
    with pytest.raises(DataError, match="use exact_death"):
        long([(1, 60, "well"), (1, 61, "dead")], dated="dead")


def test_a_dated_entry_needs_no_covariates_of_its_own():
    rows = [(1, 60, "well", 1.5), (1, 61, "stroke", NAN), (1, 62, "stroke", NAN), (1, 64, "stroke", 2)]
    visits = long(rows, ["id", "age", "state", "weight"], dated="stroke").to_frame()
    np.testing.assert_array_equal(visits.weight, [1.5, 1.5, NAN, 2])


def test_a_rare_state_like_another_is_pointed_out():
    def build(common, rare):
        return long([(i, age, rare if i + age == 60 else common) for i in range(10) for age in (60, 62)])

    for slip in ("helthy", "haelthy", "healthey"):
        with pytest.warns(MsltWarning, match=f"'{slip}' .1 record. looks like a misspelling of 'healthy'"):
            build("healthy", slip)
    for pair in [("healthy", "unhealthy"), ("stage II", "stage III"), ("adl1", "adl2"), ("type A", "type B")]:
        assert set(build(*pair).states) == set(pair)


def test_a_summary_counts_only_the_waves_at_which_someone_could_have_answered():
    people = pd.DataFrame({"born": 1930, "death": [2003, NAN, NAN]})  # one dies, one joins late, one misses a wave
    answers = {
        "year": [[2000, 2002, NAN, NAN], [NAN, NAN, 2004, 2006], [2000, NAN, 2004, 2006]],
        "adl": [[0, 1, NAN, NAN], [NAN, NAN, 0, 0], [0, NAN, 1, 0]],
        "bmi": [[31, NAN, NAN, NAN], [NAN, NAN, 22, 22], [25, NAN, 25, 25]],
        "aid": [[0, NAN, NAN, NAN], [NAN, NAN, 0, 0], [0, NAN, 0, 0]],
    }
    waves = [pd.DataFrame(cells).add_prefix(name) for name, cells in answers.items()]
    summary = ms.Panel.from_wide(
        pd.concat([people, *waves], axis="columns"),
        birth="born",
        death="death",
        times="year{w}",
        covariates={name: name + "{w}" for name in ("adl", "bmi", "aid")},
        states={"able": "adl == 0", "disabled": "adl >= 1 or aid == 1"},
        derive={"obese": "bmi >= 30"},
        carry_forward=True,
    ).summary()
    assert summary.rows_set_aside == {"blank wave before entry or after death": 4, "missed wave (no state)": 1}
    assert "'obese' is derived as bmi >= 30, and is missing at 1 of 7 visits in a known living state." in summary.notes
    assert [note.split("'")[1] for note in summary.notes if "came from" in note] == ["bmi", "obese"]
