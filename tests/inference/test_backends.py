"""Every backend of joblib gives the same draws."""

import joblib
import pytest
from pandas.testing import assert_frame_equal

import msltreg as ms
from tests.cohorts import histories, spell_frame, years

DATA = histories(spell_frame(200, 1))
SLOW = pytest.mark.slow


def drawn():
    fit = ms.MultistateModel(DATA, "smoker").fit(engine="arrays").bootstrap(130, seed=1)
    crude = ms.empirical.occurrence_exposure(DATA, bands=[60, 80, 100]).bootstrap(130, seed=1)
    return years(fit, {"smoker": 1}), crude.to_frame()


@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing", pytest.param("loky", marks=SLOW)])
def test_a_backend_gives_the_draws_of_the_default(backend):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        found = drawn()
    for own, expected in zip(found, drawn(), strict=True):
        assert_frame_equal(own, expected, check_exact=True)
