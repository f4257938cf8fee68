"""All the transitions of a panel in one likelihood."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, counted, listing
from msltreg._core.grouping import incidence
from msltreg._core.states import Transition, arrow
from msltreg.estimation.regression import Coefficient, Likelihood, Regression, coefficients_of
from msltreg.families.base import ModelData
from msltreg.families.panel.blocks import PathBlock
from msltreg.families.panel.designs import PanelRows
from msltreg.families.panel.first_state import FirstState
from msltreg.families.panel.gaps import Gaps, GapSteps, direct_jumps
from msltreg.families.panel.misreading import TERM, Misclassification
from msltreg.families.panel.paths import PathLayout
from msltreg.formula.parsing import parse_formula
from msltreg.inference.parallel import on_threads

_START_MISREAD = np.log(0.05)
_PRECISION_OF_LEVELS = 0.25
_STEEPEST = 6.0  # the log rate ratio for one standard deviation of a trend: a ratio of 400
_ALWAYS_TRIED = 100  # coefficients
_FEWEST_CHANGES = 2  # for each coefficient beyond that


class PanelRegression(Regression):
    """Parameters are those of each modelled transition in the model's order, of misreading, and of the first state."""

    concave = False
    largest_batch = 1

    def __init__(
        self,
        model_data: ModelData,
        gaps: Gaps,
        steps: GapSteps,
        formulas: Mapping[Transition, tuple[str, float]],
        *,
        step: float | None = None,
        misread: Sequence[Transition] = (),
        estimates_first_state: bool = False,
    ) -> None:
        """`formulas` come with their penalties. Without `step`, time is continuous."""
        from scipy.linalg import block_diag

        self.space, self.n_people, self.gaps, self.step = model_data.space, model_data.records.n_people, gaps, step
        self.transitions = tuple(transition for transition in self.space.transitions if transition in formulas)
        parsed = {transition: parse_formula(formulas[transition][0]) for transition in self.transitions}
        rows = PanelRows.of(gaps, steps, list(parsed.values()))
        split = rows.designs(parsed, model_data)
        self.designs = {transition: parts.design for transition, parts in split.items()}
        self.coefficients = [c for t in self.transitions for c in coefficients_of(self.designs[t], t, formulas[t][1])]
        self._check_size()
        jumps = [transition for transition in direct_jumps(model_data) if transition in formulas]
        self._trends = {transition: rows.trend_columns(self.designs[transition].coding) for transition in jumps}
        ends = np.cumsum([design.size for design in self.designs.values()])
        self.parameters = dict(zip(self.transitions, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        self.misclassification = Misclassification.of(misread, self.space.states)
        self.first_state = FirstState.of(model_data, self.misclassification) if estimates_first_state else None
        self._entry = [] if self.first_state is None else [self.first_state.as_recorded]
        self.coefficients += [Coefficient(*pair, TERM, TERM, is_misreading=True) for pair in misread]
        self.coefficients += [c for entry in self._entry for c in entry.coefficients]
        bases = [design.basis for design in self.designs.values()]
        self.basis = block_diag(*bases, np.eye(len(misread)), *(entry.basis for entry in self._entry))
        layout = PathLayout(
            rows=rows,
            space=self.space,
            designs=split,
            parameters=self.parameters,
            misclassification=self.misclassification,
            first_state=self.first_state,
            n_parameters=self.basis.shape[1],
            is_continuous=step is None,
        )
        self.blocks = list(layout.blocks())
        self._check_possible()

    def _check_size(self) -> None:
        free = sum(not coefficient.penalty for coefficient in self.coefficients)
        changes = int(np.sum(self.gaps.origin != self.gaps.destination))
        if free > max(_ALWAYS_TRIED, changes / _FEWEST_CHANGES):
            raise ModelError(
                f"The model has {free:,} coefficients for {counted(len(self.transitions), 'transition')} among "
                f"{len(self.space.states)} states, and the data show only {counted(changes, 'change')} of state, which "
                "cannot determine so many. Group the states (a score, say, into a few grades), list in `transitions` "
                "only the moves between neighbouring states, or use fewer terms or a penalty."
            )

    def _check_possible(self) -> None:
        gaps, start = self.gaps, self.start()
        impossible = on_threads(lambda block: block.paths.gap[~np.isfinite(block.logs(start))], self.blocks)
        opening = np.unique(np.concatenate(list(impossible)))
        if not len(opening):
            return
        closing = np.flatnonzero(gaps.closes_path)
        remedy = "Add the transition, allow misclassification, or correct those records."
        if len(self.misclassification.true):
            remedy = "Add the transition or the misreading, or correct those records."
            if self.first_state is None:
                remedy += " Each person's first state is taken as true, unless you set first_state='estimated'."
        rule = listing(map(arrow, self.space.transitions), 30)
        if gaps.visits.dated:
            rule += f", and every entry into {listing(gaps.visits.dated)} has a row of its own"
        raise gaps.refuse(opening, closing[np.searchsorted(closing, opening)], rule, remedy)

    def start(self) -> FloatArray:
        """Crude rates, as if every change between visits were one direct move; half an event keeps each above 0.

        The start decides which of several peaks is found, so rows of unknown state between two visits have no say.
        """
        gaps, starts = self.gaps, []
        years, origin = gaps.weights * (gaps.stop - gaps.start), gaps.visits.state[gaps.visits.last_known[gaps.rows]]
        usual = years.sum() / np.sum(gaps.origin >= 0)
        for transition, design in self.designs.items():
            i, j = map(self.space.index, transition)
            moves = gaps.weights[(origin == i) & (gaps.destination == j)].sum()
            rate = (moves + 0.5) / (years[origin == i].sum() + 5 * usual)
            starts.append(design.constant * np.log(rate * (self.step or 1)))
        misread = np.full(len(self.misclassification.true), _START_MISREAD)
        return np.concatenate([*starts, misread, *(entry.start() for entry in self._entry)])

    def restraint(self) -> FloatArray:
        """A log rate ratio has variance 1 for one standard deviation of a term. The level of a rate is left freer."""
        precision = np.eye(self.basis.shape[1]) * _PRECISION_OF_LEVELS
        for transition, places in self.parameters.items():
            level = self.designs[transition].constant
            precision[np.ix_(places, places)] = np.eye(len(level)) - (1 - _PRECISION_OF_LEVELS) * np.outer(level, level)
        if self.first_state is not None:  # on each state's distance from their mean, so that none is the base
            n_states, size = len(self.first_state.model.states), self.first_state.model.size
            among = 2 * _PRECISION_OF_LEVELS * (np.eye(n_states - 1) - 1 / n_states)
            precision[-size:, -size:] = np.kron(among, np.eye(size // (n_states - 1)))
        return precision

    def runs_away(self, parameters: FloatArray) -> bool:
        """A direct jump's rate may fit the few seen to make it by rising like a wall at the edge of the data."""
        for transition, is_trend in self._trends.items():
            design = self.designs[transition]
            coefficients = design.basis @ parameters[self.parameters[transition]]
            trend = np.linalg.lstsq(design.basis, coefficients * is_trend, rcond=None)[0]
            if trend @ trend - (trend @ design.constant) ** 2 > _STEEPEST**2:  # its variance over the time at risk
                return True
        return False

    def likelihood(self, weights: FloatArray) -> "PanelLikelihood":
        drawn = [[block.weighted(by_person) for block in self.blocks] for by_person in weights.T]
        return PanelLikelihood([[block for block in blocks if block is not None] for blocks in drawn])

    def scores(self, parameters: FloatArray) -> FloatArray:
        def by_person(block: PathBlock) -> tuple[IntArray, FloatArray]:
            paths = block.paths
            people, person = np.unique(paths.person, return_inverse=True)
            adding = incidence(np.ones(len(person)), person, np.arange(len(person)), (len(people), len(person)))
            return people, adding @ block.scores(parameters, paths.weights).T

        total = np.zeros((self.n_people, len(parameters)))
        for people, scores in on_threads(by_person, self.blocks):
            total[people] += scores
        return total


@dataclass(frozen=True, eq=False)
class PanelLikelihood(Likelihood):
    """Each replicate's paths, in blocks that are the same on any number of cores, and so add up in the same order."""

    blocks: list[list[PathBlock]]

    def _totals(
        self, of: Callable[[PathBlock, FloatArray], FloatArray], parameters: FloatArray, shape: tuple[int, ...]
    ) -> FloatArray:
        totals = np.zeros((len(parameters), *shape))
        tasks = [(replicate, block) for replicate, blocks in enumerate(self.blocks) for block in blocks]
        parts = on_threads(lambda task: of(task[1], parameters[task[0]]), tasks)
        for (replicate, _), part in zip(tasks, parts, strict=True):
            totals[replicate] += part
        return totals

    def evaluate(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        totals = self._totals(PathBlock.evaluate, parameters, (1 + parameters.shape[1],))
        return totals[:, 0], totals[:, 1:]

    def information(self, parameters: FloatArray) -> FloatArray:
        return self._totals(PathBlock.information, parameters, (parameters.shape[1],) * 2)

    def curvature(self, parameters: FloatArray) -> FloatArray:
        """The outer product of the paths' scores. It is singular at any parameters if the data cannot identify them."""
        totals = self._totals(PathBlock.outer_product, parameters, (parameters.shape[1],) * 2)
        if len(singular := np.flatnonzero(np.linalg.cond(totals) > 1e10)):
            totals[singular] += self.select(singular)._totals(_other_outcomes, parameters[singular], totals.shape[1:])
        return totals

    def select(self, replicates: IntArray) -> Self:
        return replace(self, blocks=[self.blocks[replicate] for replicate in replicates])


def _other_outcomes(block: PathBlock, parameters: FloatArray) -> FloatArray:
    """An outcome that could have been seen, but never was, also informs: its rate is 0, and not unidentified."""
    sightings, total = block.sightings, np.zeros((len(parameters),) * 2)
    if len(sightings.misclassification.true):
        return total
    n_states = len(block.moves.diagonal)
    for mostly in np.eye(n_states, block.moves.n_states) + 0.1:
        allowed = np.where(sightings.is_single[:, None], mostly, sightings.allowed)
        total += replace(block, sightings=replace(sightings, allowed=allowed)).outer_product(parameters) / n_states
    return total
