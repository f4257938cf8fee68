"""The true state at the first visit, where that visit may be misread like the rest."""

from dataclasses import dataclass

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError
from msltreg.estimation.regression import Regression
from msltreg.families.base import ModelData
from msltreg.families.panel.blocks import Levels
from msltreg.families.panel.gaps import Gaps
from msltreg.families.panel.misreading import Misclassification
from msltreg.families.prevalence import Prevalence, PrevalenceModel
from msltreg.families.prevalence_regression import prevalence_model, prevalence_rows


@dataclass(frozen=True, eq=False)
class FirstState:
    """A multinomial logit on the `prevalence` formula, whose parameters are the last of the panel's likelihood."""

    model: PrevalenceModel
    as_recorded: Regression  # the same logit of the recorded states, which lends its coefficients and its start
    rows: IntArray  # each person's first visit
    matrix: FloatArray  # [one of those visits, column]
    weights: FloatArray  # of all visits

    @classmethod
    def of(cls, model_data: ModelData, misclassification: Misclassification) -> "FirstState | None":
        """None where the first states that were recorded can only be true."""
        prevalence = model_data.prevalence or Prevalence("1")
        if prevalence.at != "entry":
            raise ModelError(
                "With first_state='estimated', the prevalence model describes the true state at the first visit. Leave "
                "out at='visits', which counts the states as they were recorded."
            )
        rows, frame, _ = prevalence_rows(prevalence, model_data)
        recorded = np.unique(model_data.records.occupied[rows])
        states = np.union1d(recorded, misclassification.true[np.isin(misclassification.seen, recorded)])
        model, regressions = prevalence_model(prevalence, model_data, states)
        if model.design is None:
            return None
        return cls(model, regressions[0], rows, model.design.matrix(frame), model_data.weights)

    def alone(self, gaps: Gaps) -> IntArray:
        """The first visits that open no gap."""
        return np.setdiff1d(self.rows, gaps.rows)

    def levels(self, rows: IntArray, n_transitions: int, n_parameters: int) -> list[Levels]:
        """The log odds at these first visits."""
        n_odds, n_columns = len(self.model.states) - 1, self.matrix.shape[1]
        parameters = np.arange(n_parameters - n_odds * n_columns, n_parameters).reshape(n_odds, n_columns)
        return [Levels(n_transitions + np.arange(n_odds), parameters, self.matrix[np.searchsorted(self.rows, rows)].T)]
