"""A row that says only that someone was alive between two visits tells a panel model nothing."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.reference import datasets

pytestmark = pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")

STAGES = ["well", "mild", "severe"]


def visits_of_three_stages(n=300):
    """Five yearly visits, between which people move up or down a stage twice at most, or die."""
    rng = np.random.default_rng(1)
    stage, alive, entry, waves = rng.choice(3, n), np.ones(n, dtype=bool), rng.uniform(60, 80, n), []
    for year in range(5):
        dies = (rng.random(n) < 0.04 * (1 + stage)) & (year > 0)
        state = np.where(dies, "dead", np.array(STAGES)[stage])
        waves.append(pd.DataFrame({"id": range(n), "age": entry + year, "state": state})[alive])
        alive &= ~dies
        for _ in range(2):
            stage = np.clip(stage + rng.choice([-1, 0, 1], n, p=[0.1, 0.75, 0.15]), 0, 2)
    return pd.concat(waves).sort_values(["id", "age"])


def with_sightings_alive(visits):
    followed = visits[visits["id"] == visits["id"].shift(-1)]
    return pd.concat([visits, followed.assign(age=followed["age"] + 0.001, state="alive")])


def fit_of(visits, **options):
    unknown = {"alive": STAGES} if (visits["state"] == "alive").any() else None
    panel = ms.Panel.from_long(visits, id="id", time="age", state="state", absorbing=["dead"], unknown=unknown)
    return ms.MultistateModel(panel, "age", **options).fit()


def test_direct_jumps_are_known_across_rows_of_unknown_state():
    visits = visits_of_three_stages()
    plain, cut = fit_of(visits), fit_of(with_sightings_alive(visits))
    assert any("direct" in warning for warning in plain.warnings)
    assert cut.warnings == plain.warnings
    assert cut.loglik == pytest.approx(plain.loglik, abs=1e-6)


def test_the_same_peak_of_the_likelihood_is_found():
    """In msm's heart transplants, mortality with mild disease rises with age at one peak and falls at a lower one."""
    visits = datasets.cav().rename(columns={"PTNUM": "id"})
    visits["state"] = np.array([*STAGES, "dead"])[visits["state"] - 1]
    steps = ["well -> mild", "mild -> well", "mild -> severe", "severe -> mild", *(f"{s} -> dead" for s in STAGES)]
    plain, cut = (fit_of(rows, transitions=steps) for rows in (visits, with_sightings_alive(visits)))
    assert cut.params.to_dict() == pytest.approx(plain.params.to_dict(), abs=1e-4)
