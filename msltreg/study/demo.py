"""The files of `msltreg demo`."""

from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np
import pandas as pd

from msltreg import examples
from msltreg.output import atomically

_REAL = {
    "title": "Life expectancy free of cardiovascular disease",
    "file": "nafld.csv",
    "exposure": "nafld",
    "about": "The data are 17,549 people of Olmsted County with and without fatty liver disease (Allen and others).",
}
_SIMULATED = {
    "title": "Life expectancy free of cardiovascular disease in a simulated cohort",
    "file": "simulated.csv",
    "exposure": "smoker",
    "about": "The data are simulated, and say nothing about real people.",
}


def write_demo(folder: Path) -> tuple[Path, list[str]]:
    """The study file, and sentences on what was written or kept."""
    try:
        frame, words, notes = examples.nafld(), _REAL, [_REAL["about"]]
    except ImportError as error:
        frame, words, notes = _simulated(), _SIMULATED, [f"{error} The demo uses a simulated cohort instead."]
    folder.mkdir(parents=True, exist_ok=True)
    study, table = folder / "study.toml", frame.to_csv(index=False, lineterminator="\n", float_format="%.15g")
    notes.append(_write(folder / words["file"], table, [table]))
    notes.append(_write(study, _study_text(words), [_study_text(_REAL), _study_text(_SIMULATED)]))
    return study, notes


def _study_text(words: dict[str, str]) -> str:
    return Template(files("msltreg.study").joinpath("demo.toml").read_text(encoding="utf-8")).substitute(words)


def _write(path: Path, text: str, unedited: list[str]) -> str:
    if path.exists() and path.read_bytes() not in [own.encode() for own in unedited]:
        return f"Kept {path}, which differs from the demo's own. Delete it to start afresh."
    with atomically(path) as temporary:
        temporary.write_bytes(text.encode())
    return f"Wrote {path}."


def _simulated(n: int = 10_000) -> pd.DataFrame:
    """An illness-death cohort with Gompertz rates, in the layout of the real one."""
    rng = np.random.default_rng(1)
    age, male, smoker = rng.integers(45, 86, n), rng.random(n) < 0.5, rng.random(n) < 0.3

    def wait(start: object, at_70: float, slope: float, ratios: tuple[float, float]) -> pd.Series:
        rate = at_70 * np.exp(slope * (pd.Series(start) - 70)) * ratios[0] ** male * ratios[1] ** smoker
        return np.log1p(slope * rng.exponential(size=n) / rate) / slope

    onset, direct = wait(age, 0.02, 0.06, (1.4, 1.8)), wait(age, 0.01, 0.1, (1.3, 1.9))
    death = direct.where(direct < onset, onset + wait(age + onset, 0.05, 0.07, (1.2, 1.5)))
    end = np.minimum(death, rng.uniform(5, 20, n))
    return pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "baseline_age": age,
            "sex": np.where(male, "M", "F"),
            "smoker": smoker.astype(int),
            "cvd_day": np.ceil(onset * 365.25).where(onset < end),
            "exit_day": np.ceil(end * 365.25),
            "died": (death == end).astype(int),
        }
    )
