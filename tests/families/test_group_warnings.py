"""A warning that holds for only some groups of `by` names them."""

import warnings

import pytest

import msltreg as ms
from tests.study.studies import cohort, histories


@pytest.mark.parametrize(("spared", "ending"), [(["F"], "only for sex=F."), (["F", "M"], "out of `transitions`.")])
def test_a_transition_that_a_group_never_makes(spared, ending):
    frame = cohort()
    data = histories(frame.assign(died=frame["died"].mask(frame["sex"].isin(spared) & frame["cvd_day"].notna(), 0)))
    transitions = ["healthy -> cvd", "healthy -> dead", "cvd -> dead"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        ms.MultistateModel(data, "age", by="sex", transitions=transitions).fit()
    (message,) = [str(w.message) for w in caught if str(w.message).startswith("Nobody moves from 'cvd'")]
    assert message.endswith(ending)
