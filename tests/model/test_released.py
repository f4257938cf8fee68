"""A sound analysis keeps the numbers that the first release gave, seeded draws included."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.model.released import ANALYSES

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")  # these samples are small
@pytest.mark.parametrize("name", ANALYSES)
def test_the_numbers_are_those_of_the_first_release(name):
    # Solvers stop within a few millionths of a standard error, and a panel's covariance comes from differences.
    assert_allclose(ANALYSES[name](), RELEASED[name], rtol=1e-6, atol=1e-6)
