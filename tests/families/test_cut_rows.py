"""Cox and Poisson results do not depend on how each stay is cut into rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msltreg as ms
from tests.cohorts import histories, spell_frame

pytestmark = pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")


def cohort():
    frame = spell_frame(500, 1)
    return frame.assign(entered=frame["start"], w=1 + frame["id"] % 3), [65, 100]


def hospital():
    """Whole days, so that cuts fall on other people's exits."""
    rng = np.random.default_rng(1)
    days, smoker = np.ceil(rng.lognormal(2, 1, 500)), np.arange(500) % 2
    frame = pd.DataFrame({"id": range(500), "start": 0.0, "entered": 0.0, "origin": "ward", "smoker": smoker})
    ends = rng.choice(np.array(["home", "dead", None]), 500, p=[0.7, 0.2, 0.1])
    return frame.assign(stop=days / 365.25, destination=ends, bmi=rng.normal(27, 4, 500), w=1 + smoker), [0, 0.5]


def cut_up(frame):
    """Smokers' stays are cut in three, at whole days."""
    rng = np.random.default_rng(2)
    for _ in range(2):
        at = frame["start"] + np.floor(rng.random(len(frame)) * (frame["stop"] - frame["start"]) * 365.25) / 365.25
        is_cut = (at > frame["start"] + 1e-4) & (at < frame["stop"] - 1e-4) & (frame["smoker"] == 1)
        parts = [frame.assign(stop=at, destination=None)[is_cut], frame.assign(start=at.where(is_cut, frame["start"]))]
        frame = pd.concat(parts, ignore_index=True)
    return frame


@pytest.mark.parametrize(("study", "weights"), [(cohort, None), (hospital, None), (hospital, "w")])
@pytest.mark.parametrize(
    "family",
    [
        ms.Poisson("spline(age) + smoker + center(bmi)"),
        ms.Poisson("log(duration) + smoker + bmi"),
        ms.Cox("spline(bmi) + smoker"),
        ms.Cox("bmi", strata="smoker", clock="duration"),
    ],
    ids=lambda family: family.formula,
)
def test_coefficients_tables_and_errors_stay(family, study, weights):
    frame, ages = study()
    found = []
    for own in (frame, cut_up(frame)):
        model = ms.MultistateModel(histories(own, entered="entered"), family, weights=weights)
        fit = model.fit(engine="arrays", cov="person")
        drawn = fit if study is cohort and isinstance(family, ms.Cox) and family.clock == "duration" else fit.delta()
        years = drawn.life_table({"smoker": 1, "bmi": 25}, ages=ages).expectancy(ages[0])
        found.append(pd.concat([fit.coefficients(), years])[["estimate", "se"]])
    assert_allclose(*found, rtol=1e-5, atol=1e-9)
