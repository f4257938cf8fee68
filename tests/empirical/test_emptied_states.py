"""A state that everyone leaves, or that nobody has entered yet, is no fault of the Aalen-Johansen estimator."""

import pandas as pd
import pytest

import msltreg as ms
from tests.builders import by_state
from tests.cohorts import histories

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

STAYS = [
    (1, 0, 0.1, "ward", "home"),
    (1, 0.1, 5, "home", None),
    (2, 0, 0.2, "ward", "home"),
    (2, 0.2, 3, "home", "dead"),
]


def estimator(*more):
    frame = pd.DataFrame([*STAYS, *more], columns=["id", "start", "stop", "origin", "destination"])
    return ms.empirical.aalen_johansen(histories(frame))


def test_everyone_is_discharged():
    expected = {"ward": 0.15, "home": (4.9 + 2.8) / 2}
    assert by_state(estimator().time_in_state(0, 5), initial="all") == pytest.approx({**expected, "dead": 1})
    years = estimator().life_table(ages=[0, 5]).expectancy(0)
    assert by_state(years, initial="all") == pytest.approx({**expected, "total": 4})


@pytest.mark.parametrize("stay", [(3, 0, 0.3, "ward", None), (3, 4, 5, "ward", None)], ids=["censored", "late entry"])
def test_a_state_that_is_empty_only_for_want_of_follow_up_is_warned_of(stay):
    with pytest.warns(ms.MsltWarning, match="Nobody is at risk in 'ward'"):
        estimator(stay).time_in_state(0, 5)


def test_a_long_wait_for_the_first_to_enter_is_warned_of():
    with pytest.warns(ms.MsltWarning, match="Nobody is at risk in 'home'"):
        estimator().time_in_state(0, 0.2)
