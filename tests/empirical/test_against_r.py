"""The estimators beside R's etm, survival and survey, on simulated histories with late entry, recovery and ties."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from msltreg import empirical
from msltreg.inference.survey import Survey
from tests.builders import rows
from tests.empirical.examples import cohort, histories
from tests.r import run_r

AGES = [63, 65.3, 70]
SPELLS = cohort()
SPELLS["since"] = SPELLS["start"] - ~SPELLS["id"].duplicated() * (SPELLS["id"] % 3) / 4
DATA = histories(SPELLS, entered="since")
FINITE_SAMPLE = np.sqrt(300 / 299)  # ours has the survey package's n / (n - 1), and survfit does not


@pytest.fixture(scope="module")
def r(tmp_path_factory):
    spells = SPELLS.assign(dur0=SPELLS["start"] - SPELLS["since"], dur1=SPELLS["stop"] - SPELLS["since"])
    return run_r(Path(__file__).with_name("against_r.R").read_text(), tmp_path_factory.mktemp("r"), d=spells)


def test_aalen_johansen_from_a_landmark(r):
    frame = empirical.aalen_johansen(DATA).occupancy(61, at=AGES)
    for state, expected in r["greenwood"].items():
        assert rows(frame, initial="ill", state=state)["estimate"].tolist() == approx(expected["p"], abs=1e-12)
        assert (rows(frame, initial="ill", state=state)["se"] ** 2).tolist() == approx(expected["v"], abs=1e-12)


def test_weighted_aalen_johansen(r):
    ours = rows(empirical.aalen_johansen(DATA, weights="w").occupancy(61.001, at=AGES), initial="healthy")
    assert ours["estimate"].to_numpy() == approx(np.ravel(r["weighted"]["p"]), abs=1e-12)
    assert ours["se"].to_numpy() / FINITE_SAMPLE == approx(np.ravel(r["weighted"]["se"]), abs=1e-12)


def test_kaplan_meier_with_stays_that_began_before_observation(r):
    ours = empirical.kaplan_meier(DATA, "ill", at=[0.5, 2, 5])
    for column, name in {"estimate": "surv", "se": "std.err", "lower": "lower", "upper": "upper"}.items():
        assert ours[column].tolist() == approx(r["km"][name], abs=1e-12)
    weighted = empirical.kaplan_meier(DATA, "ill", at=[0.5, 2, 5], weights="w")
    assert weighted["estimate"].tolist() == approx(r["weighted_km"]["surv"], abs=1e-12)
    assert weighted["se"].to_numpy() / FINITE_SAMPLE == approx(r["weighted_km"]["std.err"], abs=1e-12)


def test_nelson_aalen(r):
    ours = rows(empirical.nelson_aalen(DATA, at=AGES), origin="ill", destination="dead")
    assert ours["estimate"].tolist() == approx(r["na"]["cumhaz"], abs=1e-12)
    assert ours["se"].tolist() == approx(r["na"]["std.chaz"], abs=1e-12)


def test_a_rate_under_a_survey_design(r):
    frame = empirical.occurrence_exposure(DATA, bands="all", weights="w", survey=Survey("stratum", "psu")).to_frame()
    assert rows(frame, origin="ill", destination="dead")[["estimate", "se"]].iloc[0].tolist() == approx(
        r["ratio"], abs=1e-12
    )
