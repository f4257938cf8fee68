"""An argument by which the user meant something is not accepted in silence when it does nothing."""

import pandas as pd
import pytest

import msltreg as ms
from tests.data.examples import onsets, spells

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

PEOPLE = {"entry": [50, 60], "exit": [70, 75], "died": [1, 0], "ill": [65, None]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"combine": "count"}, "nothing to combine"),
        ({"onsets": {}, "ties": "onset"}, "ties='onset' has no effect"),
        ({"onset_censoring": "censor"}, "onset_censoring has no effect"),
    ],
)
def test_rules_without_onsets_to_apply_to(keys, message):
    with pytest.warns(ms.MsltWarning, match=message):
        onsets(PEOPLE, **keys)


def test_a_unit_beside_dates():
    people = {"born": ["1940-01-01"], "entry": "2000-01-01", "exit": "2004-01-01", "died": 1, "ill": None}
    with pytest.warns(ms.MsltWarning, match="unit='days' has no effect"):
        onsets(people, birth="born", unit="days")
    assert onsets(people | {"born": [481]}, birth="born", unit="months").summary().ages[0] == pytest.approx(
        60, abs=0.01
    )


def test_a_marker_of_censoring_that_is_not_there():
    with pytest.warns(ms.MsltWarning, match="'emigrate' is not in the data.*Did you mean 'emigrated'"):
        spells([(1, 50, 60, "well", "emigrated"), (2, 50, 60, "well", "dead")], censored="emigrate")


def test_a_baseline_age_beside_times_that_are_ages():
    people = pd.DataFrame({"entry": range(20, 45), "died": 0, "ill": None}).eval("exit = entry + 5")
    with pytest.warns(ms.MsltWarning, match="twice that age"):
        onsets(people, baseline_age="entry")
