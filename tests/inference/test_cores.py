"""A number of cores binds all the work that follows from it."""

from concurrent import futures

import joblib
import pandas as pd
import pytest

import msltreg as ms
from msltreg.lifetable import schedule
from tests.cohorts import histories, spell_frame
from tests.expected_warnings import EXTRAPOLATED, FEW_AT_THE_START, OPEN_INTERVAL, only_warnings

pytestmark = only_warnings(EXTRAPOLATED, FEW_AT_THE_START, OPEN_INTERVAL)

SPELLS = spell_frame(200, 14)
FIT = ms.MultistateModel(histories(SPELLS), "age").fit(engine="arrays")
NATIONAL = pd.DataFrame({"age": range(50, 111), "qx": 0.05})


@pytest.fixture
def pools(monkeypatch):
    """The size of each pool of threads that is started, on a machine of eight cores with a task for every draw."""
    sizes, pool = [], futures.ThreadPoolExecutor
    monkeypatch.setattr(futures, "ThreadPoolExecutor", lambda size: sizes.append(size) or pool(size))
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.setattr(schedule, "_NUMBERS_AT_ONCE", 1)
    return sizes


def calibrated_table(fit):
    fit.rates(ages=[60, 70]).calibrate(NATIONAL).life_table().expectancy(60)


@pytest.mark.parametrize(("n_jobs", "sizes"), [(1, set()), (3, {3}), (-1, {8})])
def test_a_bootstrap_binds_its_tables_and_calibration(pools, n_jobs, sizes):
    calibrated_table(FIT.bootstrap(4, seed=1, n_jobs=n_jobs))
    estimates = ms.empirical.occurrence_exposure(histories(SPELLS), bands="all").bootstrap(4, seed=1, n_jobs=n_jobs)
    estimates.life_table(ages=[65, 70]).expectancy(65)
    assert set(pools) == sizes


def test_joblib_binds_what_names_no_number(pools):
    with joblib.parallel_config(n_jobs=2):
        calibrated_table(FIT.delta())
        FIT.bootstrap(600, seed=1)
    assert set(pools) == {2}
