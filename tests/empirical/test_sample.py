"""The state in which an empirical table starts, and what is said of replicates that have nobody at risk."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.builders import by_state
from tests.cohorts import histories
from tests.expected_warnings import EMPTY_RISK_SET, EXTRAPOLATED, only_warnings

pytestmark = only_warnings(EMPTY_RISK_SET, EXTRAPOLATED)

HALF_ARE_ILL = pd.DataFrame(
    [
        (1, 60, 62, "well", "ill"),
        (1, 62, 65, "ill", "dead"),
        (2, 60, 70, "well", "dead"),
        (3, 60, 64, "ill", "dead"),
        (4, 60, 70, "ill", None),
    ],
    columns=["id", "start", "stop", "origin", "destination"],
)
SPAN = {"ages": [60, 69], "closure": "truncate"}
TABLES = {
    "rates": lambda data, **how: ms.empirical.occurrence_exposure(data, bands=[60, 70], **how).life_table(**SPAN),
    "product limit": lambda data, **how: ms.empirical.aalen_johansen(data, **how).life_table(**SPAN),
    "model": lambda data, **how: ms.MultistateModel(data, "1", **how).fit().life_table(**SPAN),
}


def starts_in(table, state):
    years = table.expectancy(60)
    return by_state(years, initial="all") == pytest.approx(by_state(years, initial=state))


@pytest.mark.parametrize("table_of", TABLES.values(), ids=TABLES)
@pytest.mark.parametrize("order", [["well", "ill", "dead"], ["dead", "ill", "well"]])
def test_a_tie_for_the_commonest_first_state_goes_to_the_earlier_in_life(table_of, order):
    spells = HALF_ARE_ILL.astype(dict.fromkeys(["origin", "destination"], pd.CategoricalDtype(order)))
    assert starts_in(table_of(histories(spells)), "well")


@pytest.mark.parametrize("table_of", TABLES.values(), ids=TABLES)
def test_people_are_first_seen_on_their_first_row_with_a_weight(table_of):
    extra = pd.DataFrame([(5, 60, 61, "well", "ill"), (5, 61, 70, "ill", None)], columns=HALF_ARE_ILL.columns)
    spells = pd.concat([HALF_ARE_ILL, extra], ignore_index=True).assign(weight=[1, 1, 1, 1, 1, 0, 1])
    assert starts_in(table_of(histories(spells), weights="weight"), "ill")


def test_replicates_with_nobody_at_risk_are_warned_of():
    """One person alone lives past 70, and about a third of the replicates leave them out."""
    stop = np.append(np.linspace(61, 69, 29), 75)
    spells = pd.DataFrame({"id": range(30), "start": 60, "stop": stop, "origin": "well", "destination": "dead"})

    def rates(bands):
        return ms.empirical.occurrence_exposure(histories(spells), bands=bands).bootstrap(50, seed=1).to_frame()

    with pytest.warns(ms.MsltWarning, match="of 50 replicates some results are infinite or undefined.*wider bands"):
        assert rates([60, 70, 80])["se"].isna().tolist() == [False, True]
    assert rates([60, 80])["se"].notna().all()
