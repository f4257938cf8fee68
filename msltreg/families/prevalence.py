"""The state at entry, by multinomial logit: the mix of states that a table's cohort starts with."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, warn
from msltreg.estimation.regression import Regression
from msltreg.families.base import ModelData
from msltreg.families.exposure import births, calendar_year, covariates_of
from msltreg.families.multinomial import Multinomial, log_probabilities
from msltreg.formula.design import Design
from msltreg.formula.parsing import parse_formula
from msltreg.formula.prediction_rows import PredictionRows
from msltreg.lifetable.schedule import DrawReader

ORIGIN = "(entry)"  # stands for the origin where its coefficients are listed


@dataclass(frozen=True, eq=False)
class Prevalence:
    """The fitted shares of the living states at entry, by age and covariates."""

    formula: str
    design: Design | None  # None where everyone enters in one state
    states: tuple[int, ...]  # those seen at entry, the base outcome first
    ages: tuple[float, float]  # the youngest and oldest at entry

    @property
    def size(self) -> int:
        """Its number of parameters."""
        return 0 if self.design is None else self.design.size * (len(self.states) - 1)

    def bind(self, prediction_rows: PredictionRows, age: float, n_living: int, draws: FloatArray) -> DrawReader:
        matrix = np.zeros((0, len(prediction_rows)))
        if self.design is not None:
            matrix = prediction_rows.matrix(self.design, np.array([age]))[0, 0]
        if not self.ages[0] - 1 <= age <= self.ages[1] + 1:
            warn(
                f"People entered at ages {self.ages[0]:.0f} to {self.ages[1]:.0f}, so the modelled prevalence at "
                f"{age:g} is extrapolated."
            )
        by_outcome = draws.reshape(len(draws), len(self.states) - 1, len(matrix)).swapaxes(0, 1)

        def read(chosen: slice) -> FloatArray:
            if np.isnan(matrix).any():
                raise ModelError(
                    f"Nobody entered in the age group of {age:g}, so {self.formula!r} gives no prevalence there. Use "
                    "a smooth term in age, or give `radix`."
                )
            predictors = by_outcome[:, chosen] @ matrix
            shares = np.zeros((n_living, *predictors.shape[1:]))
            shares[list(self.states)] = np.exp(log_probabilities(predictors))
            return shares

        return read


def entry_rows(text: str, model_data: ModelData) -> tuple[IntArray, pd.DataFrame]:
    """Each person's first row with a known living state and a weight above 0, and the formula's variables there."""
    records, formula = model_data.records, parse_formula(text)
    if not records.has_people:
        raise ModelError("Counts do not say in which state people entered. Leave out `prevalence`, and give a radix.")
    if "duration" in formula.clocks:
        raise ModelError("The state at entry cannot depend on `duration`. Leave it out of `prevalence`.")
    if not len(rows := model_data.entries(formula.covariates())):
        raise ModelError(f"Nobody has all the covariates of {text!r} at entry. Leave some out of `prevalence`.")
    frame = covariates_of(records, formula.covariates(), rows).assign(age=records.begins[rows])
    if "period" in formula.clocks:
        frame["period"] = calendar_year(births(records)[rows], records.begins[rows])
    return rows, frame


def prevalence_model(
    text: str, model_data: ModelData, states: IntArray | None = None
) -> tuple[Prevalence, list[Regression]]:
    """Each person counts once. By default the `states` that people can enter in are those in which some did."""
    records, (rows, frame) = model_data.records, entry_rows(text, model_data)
    states = np.unique(records.occupied[rows]) if states is None else states
    ages = float(frame["age"].min()), float(frame["age"].max())
    if len(states) == 1:
        return Prevalence(text, None, tuple(states.tolist()), ages), []
    outcomes = [(ORIGIN, records.states[number]) for number in states[1:]]
    counts = (records.occupied[rows] == states[:, None]).astype(float)
    regression = Multinomial(parse_formula(text), "the state at entry", outcomes, frame, counts, rows, model_data)
    return Prevalence(text, regression.design, tuple(states.tolist()), ages), [regression]
