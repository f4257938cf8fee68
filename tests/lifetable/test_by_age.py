"""A value that changes at given ages."""

import pytest

import msltreg as ms


def test_a_value_holds_from_its_age_until_the_next():
    smoker = ms.by_age({60: 0, 50: 1})
    assert smoker.at([50, 59.9, 60, 120]).tolist() == [1, 1, 0, 0]
    assert {smoker} == {ms.by_age({"50": 1, "60": 0})}
    assert repr(smoker) == "by_age({50: 1, 60: 0})"


def test_there_is_no_value_before_the_first_age():
    with pytest.raises(ms.ModelError, match="no value at age 40"):
        ms.by_age({50: "current", 60: "former"}).at([40, 50])


@pytest.mark.parametrize("values", [{}, [50, 1], {"old": 1}, {50: None}, {50: [1, 2]}, {50: 1, "50": 2}])
def test_anything_but_one_value_for_each_age_is_refused(values):
    with pytest.raises(ms.ModelError, match="by_age"):
        ms.by_age(values)
