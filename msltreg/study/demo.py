"""The files of `msltreg demo`."""

from datetime import datetime
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from string import Template

import numpy as np
import pandas as pd

from msltreg import examples
from msltreg._core.output import atomically
from msltreg.data.columns.clock import PER_YEAR
from msltreg.lifetable.profiles import grid
from msltreg.model.simulate import simulate
from msltreg.rates.rates import Rates

_REAL = {
    "title": "Life expectancy free of cardiovascular disease (CVD)",
    "file": "nafld.csv",
    "exposure": "nafld",
    "exposure_label": "Fatty liver disease",
    "described": '["age", "sex", "bmi", "state"]',
    "unless_completed": "",
    "more_labels": 'bmi = "Body mass index, kg/m²"\n',
    "about": "The data are 17,549 people of Olmsted County with and without fatty liver disease (Allen and others).",
}
_SIMULATED = {
    "title": "Life expectancy free of cardiovascular disease (CVD) in a simulated cohort",
    "file": "simulated.csv",
    "exposure": "smoker",
    "exposure_label": "Smoking",
    "described": '["age", "sex"]',
    "unless_completed": "# ",  # its ages are exact
    "more_labels": "",
    "about": "The data are simulated, and say nothing about real people.",
}
_GOMPERTZ = pd.DataFrame(
    [
        ("healthy", "cvd", 0.02, 0.06, 1.4, 1.8),
        ("healthy", "dead", 0.01, 0.10, 1.3, 1.9),
        ("cvd", "dead", 0.05, 0.07, 1.2, 1.5),
    ],
    columns=["origin", "destination", "at_70", "slope", "male_ratio", "smoker_ratio"],
)


def write_demo(folder: Path) -> tuple[Path, list[str]]:
    """The study file, and sentences on what was written or kept."""
    try:
        frame, words, notes = examples.nafld(), _REAL, [_REAL["about"]]
    except ImportError as error:
        frame, words, notes = _simulated(), _SIMULATED, [f"{error} The demo uses a simulated cohort instead."]
    folder.mkdir(parents=True, exist_ok=True)
    study, table = folder / "study.toml", frame.to_csv(index=False, lineterminator="\n", float_format="%.15g")
    notes.append(_write(folder / words["file"], table.encode()))
    notes.append(_write(study, _study_text(words), _study_text(_REAL), _study_text(_SIMULATED)))
    return study, notes


def write_survey_demo(folder: Path) -> tuple[Path, list[str]]:
    """The same for the simulated survey. Its files have names of their own, so it can share the cohort's folder."""
    folder.mkdir(parents=True, exist_ok=True)
    study = folder / "survey.toml"
    return study, [
        "The survey is simulated, and says nothing about real people.",
        _write(folder / "survey.dta", as_stata(examples.ageing_survey())),
        _write(study, files("msltreg.study").joinpath("survey.toml").read_bytes()),
    ]


def as_stata(survey: pd.DataFrame) -> bytes:
    """A Stata file of codes and their labels. Its time stamp is fixed, so that an unedited file can be recognised."""
    labels = survey.attrs["value_labels"]
    codes = {
        name: survey[name].map({label: code for code, label in labels[name].items()}).astype(np.int8)
        for name in survey.select_dtypes("category")
    }
    stream = BytesIO()
    survey.assign(**codes).to_stata(
        stream,
        write_index=False,
        version=118,
        data_label="A simulated ageing survey",
        time_stamp=datetime(2020, 1, 1),
        value_labels=labels,
        variable_labels=survey.attrs["variable_labels"],
    )
    return stream.getvalue()


def _study_text(words: dict[str, str]) -> bytes:
    template = Template(files("msltreg.study").joinpath("demo.toml").read_text(encoding="utf-8"))
    return template.substitute(words).encode()


def _write(path: Path, content: bytes, *also_unedited: bytes) -> str:
    if path.exists() and path.read_bytes() not in (content, *also_unedited):
        return f"Kept {path}, which differs from the demo's own. Delete it to start afresh."
    with atomically(path) as temporary:
        temporary.write_bytes(content)
    return f"Wrote {path}."


def _simulated(n: int = 10_000) -> pd.DataFrame:
    """An illness-death cohort with Gompertz rates, in the layout of the real one."""
    cells = grid(sex=["F", "M"], smoker=[0, 1], age=range(45, 111)).merge(_GOMPERTZ, how="cross")
    ratios = cells["male_ratio"] ** (cells["sex"] == "M") * cells["smoker_ratio"] ** cells["smoker"]
    cells["rate"] = cells["at_70"] * np.exp(cells["slope"] * (cells["age"] - 70)) * ratios
    rng = np.random.default_rng(1)
    entry = rng.integers(45, 86, n)
    rates = Rates.from_frame(cells, by=["sex", "smoker"])
    stays = simulate(rates, n // 4, entry=entry, exit=entry + rng.uniform(5, 20, n), seed=1).to_frame()
    first, last = (stays.drop_duplicates("id", keep=end).set_index("id") for end in ("first", "last"))
    first_day, last_day = (np.ceil((own["stop"] - first["start"]) * PER_YEAR["days"]) for own in (first, last))
    columns = {
        "baseline_age": first["start"],
        "sex": first["sex"].astype(str),
        "smoker": first["smoker"].astype(int),
        "cvd_day": first_day.where(first["destination"] == "cvd"),
        "exit_day": last_day,
        "died": (last["destination"] == "dead").astype(int),
    }
    return pd.DataFrame(columns).reset_index()
