"""The data and the small frames of rates have their columns found and their numbers read alike."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from msltreg import DataError
from msltreg._core.columns import numbers, respelled
from msltreg.data.columns.reader import ColumnReader


def as_data(frame):
    return ColumnReader(frame, None).numbers("age", "age")


def as_rates(frame):
    return numbers(respelled(frame, ["age"]), "age", 1000, "Correct them.")


@pytest.mark.parametrize("read", [as_data, as_rates])
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([" 65.1", "7e1 "], [65.1, 70]),
        (np.array([65.1, 70], dtype=np.float32), [65.1, 70]),
        (pd.Categorical([65.1, 70]), [65.1, 70]),
        ([Decimal("65.1"), 70], [65.1, 70]),
        (np.array([True, False], dtype=object), [1, 0]),
    ],
)
def test_numbers_are_read_however_they_are_stored(read, cells, expected):
    assert read(pd.DataFrame({" AGE": cells})).tolist() == expected


@pytest.mark.parametrize("read", [as_data, as_rates])
def test_words_and_repeated_columns_are_refused(read):
    with pytest.raises(DataError, match=r"must hold numbers.*'85\+'"):
        read(pd.DataFrame({"age": ["80", "85+"]}))
    with pytest.raises(DataError, match="several columns named 'age'"):
        read(pd.DataFrame([[60, 70]], columns=["age", "age"]))
