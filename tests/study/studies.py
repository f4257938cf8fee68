"""Small studies on disk, and ways to run them."""

from functools import cache

import numpy as np
import pandas as pd
from click.testing import CliRunner

import msltreg as ms
from msltreg.study.analysis import Analysis
from msltreg.study.cli import main
from msltreg.study.demo import _simulated
from msltreg.study.study import read_study
from msltreg.study.syntax import as_entry

ONSETS = {
    "id": "id",
    "exit": "exit_day",
    "died": "died",
    "onsets": {"cvd": "cvd_day"},
    "baseline_age": "baseline_age",
    "unit": "days",
}
STUDY = {
    "data": {"file": "cohort.csv", "shape": "onsets", **ONSETS},
    "model": {"hazards": "age + smoker"},
    "table": {"ages": [50, 100], "profiles": {"smoker": [0, 1]}, "contrast": {"smoker": 0}},
}
PROFILES, AGES = ms.grid(smoker=[0, 1]), range(50, 101)


@cache
def cohort():
    frame = _simulated(600)
    weight = np.random.default_rng(2).integers(1, 5, len(frame))
    return frame.assign(weight=weight, stratum=frame["id"] % 5, psu=frame["id"] % 8)


def histories(frame=None):
    return ms.Histories.from_onsets(cohort() if frame is None else frame, **ONSETS)


@cache
def visits():
    return histories().to_panel(2).to_frame()[["id", "age", "state", "sex", "smoker"]]


def linked_tables():
    """The cohort as a register would hold it."""
    frame = cohort()
    diagnoses = frame[["id", "cvd_day"]].dropna().rename(columns={"cvd_day": "day"})
    return {
        "people": frame.drop(columns=["cvd_day", "smoker"]),
        "diagnoses": diagnoses.assign(icd=np.where(diagnoses["id"] % 2, "I219", "I630")),
        "smoking": frame[["id", "smoker"]].assign(day=0),
    }


def national():
    ages = np.arange(40, 111)
    tables = [
        {"sex": sex, "age": ages, "qx": q * np.exp(0.08 * (ages - 70))} for sex, q in (("F", 0.015), ("M", 0.025))
    ]
    return pd.concat(map(pd.DataFrame, tables), ignore_index=True)


def imputations():
    """Two completed copies, after the incomplete one."""
    frame = cohort()
    return [frame.assign(smoker=frame["smoker"].mask(frame["id"] % 10 == 0, fill)) for fill in (np.nan, 0, 1)]


def stacked(frames, first=0):
    return pd.concat(frame.assign(**{".imp": number}) for number, frame in enumerate(frames, first))


def write(folder, document=STUDY, **changes):
    """The study file, with these keys added to its sections. A key that is None is removed."""
    lines = []
    for name in document | changes:
        value = changes.get(name, document.get(name))
        if isinstance(value, dict):
            value = {key: item for key, item in (document.get(name, {}) | value).items() if item is not None}
        lines += [] if value is None else [as_entry(name, value)]
    (folder / "study.toml").write_text("\n".join(lines), encoding="utf-8")
    return folder / "study.toml"


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def refusal(*arguments):
    result = command(*arguments)
    assert result.exit_code == 2, result.output
    assert "Error: " in result.stderr
    return result.stderr


def results_of(path):
    """A run without its files."""
    return Analysis.of(read_study(path)).run(n_jobs=1)
