"""What years and moves are worth, at all ages or by age, and the expected total of that."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import FloatArray
from msltreg._core.by_age import ByAge
from msltreg._core.errors import ModelError, listing
from msltreg._core.states import StateSpace, arrow, is_transition
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.indicators.kernels import BandNumbers, alive_at_each_age, describes, limited
from msltreg.lifetable.process import Process
from msltreg.lifetable.queries import Query, looking_ahead, years_left

Values = Mapping[Any, float | ByAge]  # by state, or by transition as text or as a pair


@dataclass(frozen=True)
class Valuation:
    """The worth of a year in each living state, and then of each of some moves."""

    worth: tuple[float | ByAge, ...]
    moves: tuple[int, ...] = ()  # numbers of transitions

    @classmethod
    def of(cls, space: StateSpace, values: Values | None) -> "Valuation":
        if values is None:
            return cls((1.0,) * len(space.living))
        if not isinstance(values, Mapping):
            raise ModelError(f"`values` is a dictionary with a number for each of {listing(space.living)}.")
        of_moves = {key: value for key, value in values.items() if is_transition(key, space.states)}
        of_states = {key: value for key, value in values.items() if key not in of_moves}
        by_move = {space.transition_index(key): value for key, value in of_moves.items()}
        if len(by_move) < len(of_moves):
            raise ModelError("`values` names one transition twice. Keep one of the two.")
        if wrong := [arrow(space.transitions[move]) for move, value in by_move.items() if not _is_worth(value)]:
            raise ModelError(f"`values` has no number for {listing(wrong)}. Give a number, or ms.by_age of numbers.")
        years = [0.0] * len(space.living) if of_moves and not of_states else _of_years(space, of_states)
        moves = tuple(sorted(by_move))
        return cls((*years, *(by_move[move] for move in moves)), moves)

    @property
    def is_by_state(self) -> bool:
        """Whether it is just one number for each state."""
        return not self.moves and not any(isinstance(worth, ByAge) for worth in self.worth)

    @property
    def has_losses(self) -> bool:
        return any(number < 0 for worth in self.worth for number in _numbers(worth))

    @property
    def changes(self) -> FloatArray:
        """The ages at which some value changes."""
        return np.unique([age for worth in self.worth if isinstance(worth, ByAge) for age in worth.ages])

    def at(self, age: float) -> FloatArray:
        """[living state, then move]."""
        return np.array([w.at([age])[0] if isinstance(w, ByAge) else w for w in self.worth], dtype=float)

    def expected(self, evaluator: Evaluator, query: Query, discount: float) -> FloatArray:
        """[draw, profile, initial, living state and then move, age]."""
        first = query.ages.min()
        until = None if query.bound is None else float(query.schedule.starts[query.bound])
        ends = until is not None or evaluator.assumptions.closure == "truncate"
        end = first + years_left(evaluator, query).max() if ends else np.inf
        changes = self.changes[(self.changes > first + SAME_AGE) & (self.changes < end - SAME_AGE)]
        schedule, bands, bound, *_ = looking_ahead(evaluator, np.append(query.ages, changes), until)
        ages, ends_of_spans = bands[: len(query.bands)], (*bands[len(query.bands) :], bound)
        spans = tuple((last, tuple(self.at(age))) for age, last in zip([first, *changes], ends_of_spans, strict=True))
        return evaluator.run(schedule, _worth, ages, spans, self.moves, discount)


def _numbers(value: object) -> tuple[Any, ...]:
    return value.values if isinstance(value, ByAge) else (value,)


def _is_worth(value: object) -> bool:
    return all(isinstance(number, int | float | np.number) and np.isfinite(number) for number in _numbers(value))


def _of_years(space: StateSpace, values: Mapping[Any, float | ByAge]) -> list[float | ByAge]:
    given = {space.states[space.index(state)]: value for state, value in values.items()}
    if missing := [state for state in space.living if not _is_worth(given.get(state))]:
        raise ModelError(f"`values` has no number for {listing(missing)}. Give one for each living state, 0 included.")
    if any(_is_worth(given.get(state)) and any(_numbers(given[state])) for state in space.absorbing):
        raise ModelError(
            f"No years are counted in {listing(space.absorbing)}, so `values` cannot weight them. To value the move "
            f"itself, name it, as in {arrow(space.transitions[space.deaths.argmax()])!r}."
        )
    return [given[state] for state in space.living]


@describes(alive_at_each_age)
def _worth(
    process: Process,
    ages: BandNumbers,
    spans: tuple[tuple[int | None, tuple[float, ...]], ...],
    moves: tuple[int, ...],
    discount: float,
) -> FloatArray:
    """Each span of ages ends at a band and has one set of values. It adds what counting on to its end adds."""
    before: FloatArray = np.zeros((len(process.radix) + 1, len(process.radix) + len(moves), len(ages), process.n_units))
    total = np.zeros_like(before)
    for end, values in spans:
        part = limited(process, end)
        reached = np.minimum(ages, len(part.starts) - 1)  # nothing remains at a span's end, or after it
        counted = part.years(discount)[:, :, reached]
        if moves:
            counted = np.concatenate([counted, part.discounted_moves(discount)[:, moves][:, :, reached]], axis=1)
        total += (counted - before) * np.array(values)[:, None, None]
        before = counted
    return total
