"""The design matrices of a panel, kept in two small parts: one with a row for each gap, and one for each age.

A row of the whole matrix, for one step of one gap, is the sum of the two. The whole is never formed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.grouping import group_rows, incidence
from msltreg._core.states import Transition, arrow
from msltreg.families.base import ModelData
from msltreg.families.exposure import covariates_of
from msltreg.families.panel.gaps import Gaps, GapSteps
from msltreg.formula.coding import Coding
from msltreg.formula.design import Design, triangle_of, working_basis
from msltreg.formula.parsing import CLOCKS, Formula, Term
from msltreg.formula.transforms import TrainingRows

_CELLS_AT_ONCE = 200_000
_FEW_STEPS = 20  # in the gaps across which a move was seen, for placing knots among them


@dataclass(frozen=True, eq=False)
class SplitDesign:
    """The design of the transitions that share a formula and its constants."""

    design: Design
    by_gap: FloatArray  # [gap, column], with zeros in the columns that depend on a clock
    by_cell: FloatArray  # [cell, one of those columns]
    is_timed: BoolArray  # [column]


@dataclass(frozen=True, eq=False)
class PanelRows:
    """The variables of each gap, and of each *cell*: the steps that agree in every term with a clock."""

    gaps: Gaps
    steps: GapSteps
    covariates: pd.DataFrame  # by gap
    cells: pd.DataFrame
    cell: IntArray  # [step]
    known: dict[Transition, FloatArray]  # rates by cell

    @classmethod
    def of(cls, gaps: Gaps, steps: GapSteps, formulas: list[Formula]) -> "PanelRows":
        timed = [name for formula in formulas for term in _timed(formula) for name in formula.variables(term)]
        cells, cell = gaps.frame(list(dict.fromkeys(timed)), steps.gap, steps.age, steps.when, steps.are_banded)
        known = {}
        if steps.known:
            finer, example = group_rows(pd.DataFrame(dict(enumerate([cell, *steps.known.values()]))))
            cells, cell = cells.iloc[cell[example]].reset_index(drop=True), finer
            known = {transition: rates[example] for transition, rates in steps.known.items()}
        names = dict.fromkeys(name for formula in formulas for name in formula.covariates())
        return cls(gaps, steps, covariates_of(gaps.visits, list(names), gaps.rows), cells, cell, known)

    @cached_property
    def _widths(self) -> Any:
        """Sparse [gap, cell]."""
        return incidence(self.steps.width, self.steps.gap, self.cell, (len(self.covariates), len(self.cells)))

    def designs(self, formulas: Mapping[Transition, Formula], model_data: ModelData) -> dict[Transition, SplitDesign]:
        """Any state may be passed through unseen, so every gap counts as time at risk of every transition."""
        designs: dict[Transition, SplitDesign] = {}
        reusable: dict[str, SplitDesign] = {}
        for transition, formula in formulas.items():
            if formula.text in reusable:
                designs[transition] = reusable[formula.text]
                continue
            coding = self._coding(formula, transition, model_data)
            designs[transition] = self._split(coding)
            if not coding.constants:
                reusable[formula.text] = designs[transition]
        return designs

    def trend_columns(self, coding: Coding) -> BoolArray:
        """Those of the terms that follow a clock or a measurement, and do not just tell groups apart."""
        formula, is_binary = coding.formula, self.covariates.nunique() <= 2
        trends = {f for f in coding.widths if not all(is_binary.get(name) for name in formula.variables((f,)))}
        return np.array([not trends.isdisjoint(term) for term in coding.term_of_column])

    def _coding(self, formula: Formula, transition: Transition, model_data: ModelData) -> Coding:
        """Knots follow the ages across which the move was seen, or all ages if it seldom was."""
        gaps, widths = self.gaps, self._widths
        origin, destination = map(model_data.space.index, transition)
        moved = (gaps.origin == origin) & (gaps.destination == destination)
        if np.count_nonzero(moved[self.steps.gap]) < _FEW_STEPS:
            moved = np.ones_like(moved)
        by_gap = TrainingRows(self.covariates, moved * widths.sum(axis=1), gaps.weights * widths.sum(axis=1))
        by_cell = TrainingRows(self.cells, moved @ widths, gaps.weights @ widths)

        def sample_for(factor: str) -> TrainingRows:
            return by_cell if _has_clock(formula, (factor,)) else by_gap

        return Coding.learn(formula, repr(arrow(transition)), sample_for, model_data.knot_cache)

    def _split(self, coding: Coding) -> SplitDesign:
        timed = _timed(coding.formula)
        is_timed = np.array([term in timed for term in coding.term_of_column])
        by_gap = coding.columns(self.covariates, [term for term in coding.formula.terms if term not in timed])
        parts = [self.cells.iloc[at : at + _CELLS_AT_ONCE] for at in range(0, len(self.cells), _CELLS_AT_ONCE)]
        by_cell = np.vstack([coding.columns(part, timed)[:, is_timed] for part in parts])
        # The whole matrix has the same cross-products as each gap's mean row together with the deviations from it.
        lengths = self._widths.sum(axis=1)
        weights = self.gaps.weights / (self.gaps.weights @ lengths)
        means = by_gap.copy()
        means[:, is_timed] = self._widths @ by_cell / lengths[:, None]
        deviations = by_cell[self.cell] - means[:, is_timed][self.steps.gap]
        within = np.zeros((is_timed.sum(), len(is_timed)))
        within[:, is_timed] = triangle_of(deviations * np.sqrt(weights[self.steps.gap] * self.steps.width)[:, None])
        rows = np.vstack([means * np.sqrt(weights * lengths)[:, None], within])
        design = Design(coding, *working_basis(coding, rows, weights * lengths @ means, coding.formula.terms))
        return SplitDesign(design, by_gap, by_cell, is_timed)


def _has_clock(formula: Formula, term: Term) -> bool:
    return any(name in CLOCKS for name in formula.variables(term))


def _timed(formula: Formula) -> list[Term]:
    return [term for term in formula.terms if _has_clock(formula, term)]
