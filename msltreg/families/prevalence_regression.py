"""The regression behind a prevalence model, and the observations that it is fitted to."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from msltreg._core.ages import BandGrid, middles, split
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError
from msltreg.data.sightings import sightings
from msltreg.estimation.regression import Regression
from msltreg.families.base import ModelData
from msltreg.families.exposure import births, calendar_year, covariates_of
from msltreg.families.multinomial import Multinomial
from msltreg.families.prevalence import ORIGIN, Prevalence, PrevalenceModel
from msltreg.formula.parsing import parse_formula


class Observations(NamedTuple):
    """What a prevalence model is fitted to."""

    rows: IntArray  # of the records
    frame: pd.DataFrame  # the formula's variables
    amount: FloatArray  # the people at a visit, or the years in a piece of a span


def prevalence_rows(prevalence: Prevalence, model_data: ModelData) -> Observations:
    """Only rows with a known living state, a weight above 0 and the formula's covariates count."""
    records, formula = model_data.records, parse_formula(prevalence.formula)
    if not records.has_people:
        raise ModelError("Counts do not say in which state people entered. Leave out `prevalence`, and give a radix.")
    if prevalence.at == "entry":
        rows = model_data.entries(formula.covariates())
        age, amount = records.begins[rows], np.ones(len(rows))
    else:
        rows, age, amount = _throughout(model_data, formula.covariates())
    if not len(rows):
        raise ModelError(
            f"Nobody has all the covariates of {prevalence.formula!r} at entry. Leave some out of `prevalence`."
        )
    frame = covariates_of(records, formula.covariates(), rows).assign(age=age)
    if "period" in formula.clocks:
        frame["period"] = calendar_year(births(records)[rows], age)
    return Observations(rows, frame, amount)


def _throughout(model_data: ModelData, covariates: list[str]) -> tuple[IntArray, FloatArray, FloatArray]:
    """Every visit at its own age; or the time that spells or visits stand for, in one-year bands of age."""
    counts = model_data.weights > 0
    for lacking in model_data.missing(covariates).values():
        counts &= ~lacking
    seen = sightings(model_data.records)
    row, start, stop, people, _ = seen.take(counts[seen.row])
    if np.array_equal(start, stop):
        return row, start, people
    edges = BandGrid.of(1).covering(start.min(), stop.max())
    pieces = split(start, stop, edges)
    return row[pieces.row], middles(edges)[pieces.band], people[pieces.row] * (pieces.stop - pieces.start)


def prevalence_model(
    prevalence: Prevalence, model_data: ModelData, states: IntArray | None = None
) -> tuple[PrevalenceModel, list[Regression]]:
    """By default the `states` that people can be in are those in which some were."""
    records, text = model_data.records, prevalence.formula
    rows, frame, amount = prevalence_rows(prevalence, model_data)
    states = np.unique(records.occupied[rows]) if states is None else states
    ages = float(frame["age"].min()), float(frame["age"].max())
    if len(states) == 1:
        return PrevalenceModel(text, None, tuple(states.tolist()), ages, prevalence.at), []
    outcomes = [(ORIGIN, records.states[number]) for number in states[1:]]
    counts = (records.occupied[rows] == states[:, None]) * amount
    regression = Multinomial(
        parse_formula(text), "the state at entry", outcomes, frame, counts, rows, model_data,
        usual=_earliest(model_data, states),
    )  # fmt: skip
    regression.has_model_errors = prevalence.at == "entry"
    return PrevalenceModel(text, regression.design, tuple(states.tolist()), ages, prevalence.at), [regression]


def _earliest(model_data: ModelData, states: IntArray) -> int:
    """The position among `states` of the one that comes first in life, however they are listed."""
    records, course = model_data.records, model_data.records.life_course(model_data.space)
    return int(np.argmin([course.states.index(records.states[number]) for number in states]))
