"""All the transitions of a panel in one likelihood."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import listing
from msltreg._core.grouping import incidence
from msltreg._core.states import Transition, arrow
from msltreg.estimation.regression import Coefficient, Likelihood, Regression, coefficients_of
from msltreg.families.base import ModelData
from msltreg.families.panel.blocks import PathBlock, Point
from msltreg.families.panel.dynamics import ContinuousTime, DiscreteTime
from msltreg.families.panel.layout import Gaps, Layout, Steps, lay_out
from msltreg.families.panel.misreading import TERM, Misclassification
from msltreg.families.panel.paths import arrange
from msltreg.formula.design import Design
from msltreg.formula.parsing import parse_formula
from msltreg.formula.transforms import TrainingRows

_NUMBERS_IN_A_BLOCK = 1_000_000
_DIFFERENCE = 1e-4
_START_MISREAD = np.log(0.05)


class PanelRegression(Regression):
    """Parameters are those of each modelled transition in the model's order, then those of misreading."""

    concave = False
    largest_batch = 2

    def __init__(
        self,
        model_data: ModelData,
        gaps: Gaps,
        steps: Steps,
        frame: pd.DataFrame,
        formulas: Mapping[Transition, tuple[str, float]],
        *,
        step: float | None = None,
        known: Mapping[Transition, FloatArray] | None = None,
        misread: Sequence[Transition] = (),
    ) -> None:
        """`formulas` come with their penalties, and `known` rates by row of `frame`. No `step`: continuous time."""
        from scipy.linalg import block_diag

        self.space, self.n_people, self.gaps, self.step = model_data.space, model_data.records.n_people, gaps, step
        self.transitions = tuple(transition for transition in self.space.transitions if transition in formulas)
        self.designs = _designs(model_data, gaps, steps, frame, {t: formulas[t][0] for t in self.transitions})
        self.coefficients = [c for t in self.transitions for c in coefficients_of(self.designs[t], t, formulas[t][1])]
        self.coefficients += [Coefficient(*pair, TERM, TERM) for pair in misread]
        self.basis = block_diag(*(design.basis for design in self.designs.values()), np.eye(len(misread)))
        self.ends = np.cumsum([self.designs[t].size if t in self.designs else 0 for t in self.space.transitions])
        layout = lay_out(gaps, steps, death_takes_a_step=step is not None, misread=bool(misread))
        true, seen = (np.array([self.space.index(pair[side]) for pair in misread], dtype=np.intp) for side in (0, 1))
        self.misreading = Misclassification(true, seen, layout.recorded)
        self.blocks = list(self._blocks(layout, frame, known or {}))
        self._start_scores = self._check_possible()

    def _blocks(
        self, layout: Layout, frame: pd.DataFrame, known: Mapping[Transition, FloatArray]
    ) -> Iterator[PathBlock]:
        gaps, items, transitions = self.gaps, layout.items, self.space.transitions
        dynamics = (ContinuousTime if self.step is None else DiscreteTime)(self.space, layout.size)
        per_path: list[Any] = [x[gaps.opens_path] for x in (gaps.visits.person[gaps.rows], gaps.weights, gaps.origin)]
        cuts = np.unique(np.append(items.path[:: max(1, _NUMBERS_IN_A_BLOCK // layout.size**2)], items.path[-1] + 1))
        for first, last in pairwise(cuts):
            own = items.take(slice(*np.searchsorted(items.path, [first, last])))
            rows, group = np.unique(own.group, return_inverse=True)
            person, weights, start = (x[first:last] for x in per_path)
            paths, own, order = arrange(
                own._replace(path=own.path - first, group=group), person, weights, start, layout.end[:, first:last]
            )
            shared = {design: design.matrix(frame.iloc[rows]) for design in set(self.designs.values())}
            matrices = [shared[self.designs[t]] if t in self.designs else np.zeros((len(rows), 0)) for t in transitions]
            with np.errstate(divide="ignore"):
                offsets = np.array([np.log(known[t][rows]) if t in known else np.zeros(len(rows)) for t in transitions])
            yield PathBlock(paths, own, first + order, dynamics, self.misreading, matrices, offsets)

    def _check_possible(self) -> list[FloatArray]:
        with np.errstate(all="ignore"):
            logs, scores = zip(*(block.scores(self.point(self.start())) for block in self.blocks), strict=True)
        impossible = np.sort(
            np.concatenate([b.numbers[~np.isfinite(own)] for b, own in zip(self.blocks, logs, strict=True)])
        )
        if len(impossible):
            first, last = (np.flatnonzero(ends)[impossible] for ends in (self.gaps.opens_path, self.gaps.closes_path))
            raise self.gaps.refuse(first, last, listing(map(arrow, self.space.transitions), 30))
        return list(scores)

    def point(self, parameters: FloatArray) -> Point:
        *by_transition, misread = np.split(parameters, self.ends)
        return Point(by_transition, misread)

    def start(self) -> FloatArray:
        """Crude rates, as if every change between visits were one direct move; half an event keeps each above 0."""
        gaps, starts = self.gaps, []
        years, origin, destination = gaps.weights * (gaps.stop - gaps.start), gaps.origin, gaps.destination
        for transition, design in self.designs.items():
            i, j = map(self.space.index, transition)
            rate = (gaps.weights[(origin == i) & (destination == j)].sum() + 0.5) / (
                years[origin == i].sum() + 5 * years.mean()
            )
            starts.append(design.constant * np.log(rate * (self.step or 1)))
        return np.concatenate([*starts, np.full(len(self.misreading.true), _START_MISREAD)])

    def likelihood(self, weights: FloatArray) -> "PanelLikelihood":
        return PanelLikelihood(self, np.ascontiguousarray(weights.T))

    def path_scores(self, parameters: FloatArray) -> list[FloatArray]:
        if np.allclose(parameters, self.start(), rtol=1e-12, atol=1e-12):
            return self._start_scores
        return [block.scores(self.point(parameters))[1] for block in self.blocks]

    def scores(self, parameters: FloatArray) -> FloatArray:
        total = np.zeros((self.n_people, len(parameters)))
        for block, scores in zip(self.blocks, self.path_scores(parameters), strict=True):
            paths = block.paths
            total += (
                incidence(paths.weights, paths.person, np.arange(len(scores)), (self.n_people, len(scores))) @ scores
            )
        return total


def _designs(
    model_data: ModelData, gaps: Gaps, steps: Steps, frame: pd.DataFrame, formulas: Mapping[Transition, str]
) -> dict[Transition, Design]:
    """Any state may be passed through unseen, so every gap counts as time at risk of every transition."""
    exposure = np.bincount(steps.group, gaps.weights[steps.gap] * steps.width, minlength=len(frame))
    designs: dict[Transition, Design] = {}
    for transition, text in formulas.items():
        alike = [design for design in designs.values() if design.formula.text == text and not design.coding.constants]
        moved = (
            (gaps.origin == model_data.space.index(transition[0]))
            & (gaps.destination == model_data.space.index(transition[1]))
        )[steps.gap]
        # Knots follow the ages across which the move was seen, or all ages if it seldom was.
        events = np.bincount(steps.group, steps.width * (moved | (moved.sum() < 20)), minlength=len(frame))
        sample = TrainingRows(frame, events, exposure)
        designs[transition] = (
            alike[0]
            if alike
            else Design.learn(parse_formula(text), repr(arrow(transition)), sample, model_data.knot_cache)
        )
    return designs


@dataclass(frozen=True, eq=False)
class PanelLikelihood(Likelihood):
    regression: PanelRegression
    weights: FloatArray  # [replicate, person]

    def _one(self, parameters: FloatArray, weights: FloatArray) -> tuple[float, FloatArray]:
        point = self.regression.point(parameters)
        values, gradients = zip(*(block.evaluate(point, weights) for block in self.regression.blocks), strict=True)
        return sum(values), np.sum(gradients, axis=0)

    def evaluate(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, gradients = zip(*map(self._one, parameters, self.weights), strict=True)
        return np.array(values), np.array(gradients)

    def information(self, parameters: FloatArray) -> FloatArray:
        """Central differences of the analytic gradient."""
        steps = _DIFFERENCE * np.eye(parameters.shape[1])
        slopes = np.stack(
            [self.evaluate(parameters - step)[1] - self.evaluate(parameters + step)[1] for step in steps], axis=1
        )
        return np.asarray((slopes + slopes.swapaxes(1, 2)) / (4 * _DIFFERENCE))

    def curvature(self, parameters: FloatArray) -> FloatArray:
        return np.array(list(map(self._outer_product, parameters, self.weights)))

    def _outer_product(self, parameters: FloatArray, weights: FloatArray) -> FloatArray:
        """Of the paths' scores. It is singular at any parameters if the data cannot identify them."""
        regression = self.regression
        by_path = [block.paths.weights * weights[block.paths.person] for block in regression.blocks]
        total: FloatArray = np.sum(
            [s.T * w @ s for s, w in zip(regression.path_scores(parameters), by_path, strict=True)], axis=0
        )
        if np.linalg.cond(total) < 1e10 or len(regression.misreading.true):
            return total
        # An outcome that could have been seen, but never was, also informs: its rate is 0, and not unidentified.
        for block, own in zip(regression.blocks, by_path, strict=True):
            end = block.paths.end
            other = np.where(end.sum(axis=0) == 1, np.random.default_rng(0).random(end.shape), end)
            scores = block.scores(regression.point(parameters), other)[1]
            total = total + scores.T * own @ scores
        return total

    def select(self, replicates: IntArray) -> Self:
        return replace(self, weights=self.weights[replicates])
