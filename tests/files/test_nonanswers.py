"""Labels of missing values, and codes that a file labels as no answer."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import msltreg as ms
from msltreg.data.columns.nonanswers import non_answers

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

FOLLOW_UP = {"entry": "entry", "exit": "exit", "died": "died"}
N = 200


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    rng = np.random.default_rng(1)

    def answers(real, *codes):
        return np.where(rng.random(N) < 0.15, rng.choice(codes, N), rng.choice(real, N))

    frame = pd.DataFrame({"entry": 60, "exit": 60 + rng.exponential(4, N), "died": 1, "sex": rng.integers(0, 2, N)})
    frame = frame.assign(bmi=answers(range(18, 40), -12, -15), smoke=answers([0, 1], 8), wt=answers([1, 2, 3], 999))
    frame = frame.assign(onset=answers([np.nan, 55], 98), adl1=answers([0, 1, 2], 9), adl2=answers([0, 1, 2], 9))
    frame["cigs"] = np.where(frame.smoke == 1, rng.integers(1, 30, N), 96)
    frame["death"] = np.where(rng.random(N) < 0.3, 60.5 + rng.random(N), np.nan)
    frame["adl2"] = frame.adl2.mask(frame.death.notna())
    labels = {
        "bmi": {-12: "don't know / refusal", -15: "keine Angabe"},
        "smoke": {0: "no", 1: "yes", 8: "Refused"},
        "cigs": {96: "not applicable"},
        "wt": {999: "missing"},
        "onset": {98: "98.DK"},
        **{name: {9: "Don't know"} for name in ("adl1", "adl2")},
    }
    path = tmp_path_factory.mktemp("survey") / "survey.dta"
    frame.to_stata(path, write_index=False, value_labels=labels)
    return path


def model(data, formula, weights=None, **keys):
    return ms.MultistateModel(
        ms.Histories.from_onsets(data, **{"onsets": {}, **FOLLOW_UP, **keys}), formula, weights=weights
    )


def test_columns_that_are_not_used_get_no_warning(survey):
    assert len(model(survey, "sex").fit().params) == 2


@pytest.mark.parametrize("read", [str, ms.read_table])
@pytest.mark.parametrize(
    ("formula", "keys", "message"),
    [
        ("bmi", {}, r"'bmi'.*don't know.*keine Angabe.*count as numbers.*missing=\[-1., -1.\]"),
        ("smoke", {}, r"8 = 'Refused'.*count as levels.*missing=\[8\]"),
        ("sex", {"weights": "wt"}, "999 = 'missing'"),
        ("obese", {"derive": {"obese": "bmi >= 30"}}, r"'bmi'.*count as answers in 'bmi >= 30'"),
        ("smoker", {"derive": {"smoker": "smoke == 1"}}, "8 = 'Refused'"),
        ("copy", {"derive": {"copy": "bmi"}}, "'copy'.*count as numbers"),
        ("sex", {"keep": "cigs >= 10"}, r"96 = 'not applicable'.*\(keep\)"),
        ("1", {"onsets": {"ill": "onset"}}, "98 = '98.DK'.*count as numbers in the onset"),
    ],
)
def test_codes_that_are_taken_for_values(survey, read, formula, keys, message):
    with pytest.warns(ms.MsltWarning) as given:
        model(read(survey), formula, **keys).fit()
    assert pd.Series([str(one.message) for one in given]).str.contains(message).any()


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("bmi", {"keep": "bmi > 0"}),
        ("obese", {"derive": {"obese": "bmi >= 30"}, "keep": "bmi > 0"}),
        ("bmi", {"derive": {"bmi": "where(bmi < 0, 27, bmi)"}}),
        ("daily", {"derive": {"daily": "where(smoke == 'yes', cigs, 0)"}, "keep": "smoke != 'Refused'"}),
        ("sex", {"keep": "smoke == 1"}),
    ],
)
def test_codes_that_the_analysis_deals_with(survey, formula, keys):
    assert len(model(survey, formula, **keys).fit().params) == 2


@pytest.mark.filterwarnings("ignore:(?!Some codes)")
@pytest.mark.parametrize("labels", [True, False])
def test_missing_settles_it_by_code_or_label(survey, labels):
    frame = ms.read_table(survey, missing=[-12, -15, "Refused"], labels=labels)
    assert (frame.bmi.min(), frame.smoke.nunique()) == (18, 2)
    assert len(model(frame, "bmi + smoke").fit().params) == 3


def panel(survey, **keys):
    return ms.Panel.from_wide(survey, times=[60, 62], death="death", **keys)


def test_states_and_covariates_by_wave(survey):
    items, rules = {"adl": ["adl1", "adl2"]}, {"able": "adl == 0", "disabled": "adl >= 1"}
    with pytest.warns(ms.MsltWarning, match="'adl'.*9 = .*count as answers in 'adl >= 1'"):
        panel(survey, covariates=items, states=rules)
    apart = panel(survey, covariates=items, states={"?": "adl == 9", **rules}, unknown={"?": list(rules)})
    assert set(apart.states) == {"able", "disabled", "dead"}
    with pytest.warns(ms.MsltWarning, match="'adl'.*count as numbers"):
        apart._lacking(["adl"])
    with pytest.warns(ms.MsltWarning) as given:
        ms.MultistateModel(panel(survey, states=items["adl"]), "1").fit()
    assert sum("count as states" in str(one.message) for one in given) == 1


@pytest.mark.filterwarnings("ignore:(?!Some codes)")
def test_measurements(survey):
    frame = ms.read_table(survey).assign(id=range(N))
    histories = ms.Histories.from_onsets(frame.drop(columns="bmi"), id="id", onsets={}, **FOLLOW_UP)
    histories = histories.with_covariates(frame[["id", "entry", "bmi"]], id="id", time="entry")
    with pytest.warns(ms.MsltWarning, match="'bmi'.*count as numbers"):
        ms.MultistateModel(histories, "bmi").fit()


def test_labels_that_are_answers():
    labels = dict(enumerate(["refused surgery", "missing teeth", "no", "not at all", "none", "never / unknown"]))
    assert non_answers(labels, pd.Series(list(labels))) == {}
    assert non_answers({-2: "much worse", 2: "much better"}, pd.Series([-2, -1, 0, 1, 2])) == {}


def test_labels_of_declared_missing_values_are_no_levels(tmp_path):
    labels = {0: "never", 1: "smokes"}
    stata = {"variable_value_labels": {"x": {**labels, "d": "does not know"}}, "missing_user_values": {"x": ["d"]}}
    pyreadstat.write_dta(pd.DataFrame({"x": pd.Series([0, 1, "d"], dtype=object)}), str(tmp_path / "a.dta"), **stata)
    spss = {"variable_value_labels": {"x": {**labels, -9: "refused", 8: "?"}}}
    spss["missing_ranges"] = {"x": [{"lo": 7, "hi": 9}, -9]}
    pyreadstat.write_sav(pd.DataFrame({"x": [0, 1, -9]}), str(tmp_path / "a.sav"), **spss)
    for name in ("a.dta", "a.sav"):
        frame = ms.read_table(tmp_path / name)
        assert (list(frame.x.cat.categories), frame.attrs["value_labels"]) == (["never", "smokes"], {"x": labels})
        keys = {"onsets": {}, "derive": {"y": "x == 1"}, **FOLLOW_UP}
        derived = ms.Histories.from_onsets(frame.assign(entry=60, exit=70, died=1), **keys).to_frame().y
        np.testing.assert_array_equal(derived, [0, 1, np.nan])


def test_labels_of_text_codes_that_are_numerals(tmp_path):
    labels = {"x": {"01": "north", "02": "south"}}
    pyreadstat.write_sav(pd.DataFrame({"x": ["02", "01"]}), str(tmp_path / "a.sav"), variable_value_labels=labels)
    assert ms.read_table(tmp_path / "a.sav").x.tolist() == ["south", "north"]


@pytest.mark.parametrize("marker", [-9, "refused", "1959-12-23"])
def test_a_labelled_code_among_dates(tmp_path, marker):
    about = {"variable_format": {"t": "%td"}, "variable_value_labels": {"t": {-9: "refused"}}}
    pyreadstat.write_dta(pd.DataFrame({"t": [15000, -9]}), str(path := tmp_path / "a.dta"), **about)
    with pytest.warns(ms.MsltWarning, match="labelled codes.*-9 = refused.*missing="):
        ms.read_table(path)
    assert ms.read_table(path, missing=[marker]).t.tolist() == [pd.Timestamp("2001-01-25"), pd.NaT]
