"""The order in which life passes through its states, found from the moves and not from their names or listing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.states import State, StateSpace, Transition

_ALIKE = 1.2  # regions or kinds of job differ in mortality by less than this factor, and grades of health by more


@dataclass(frozen=True)
class LifeCourse:
    """Living states that lead to more states come first, and among equals those whose people live longer.

    The absorbing states follow, the commonest first.
    """

    states: tuple[State, ...]
    rivals: tuple[State, ...] = ()  # where given rates leave the start of life in doubt, the states that it could be

    @classmethod
    def in_data(cls, space: StateSpace, years: Mapping[State, float], moves: Mapping[Transition, float]) -> Self:
        """From crude death rates, which are higher in later states both for their health and for their ages."""
        events = np.array([moves.get(transition, 0) for transition in space.transitions], dtype=float)
        lived = np.array([years.get(state, 0) for state in space.living], dtype=float)
        # One death is added, so that a state does not seem the safest because it was hardly observed.
        with np.errstate(divide="ignore"):
            mortality = ((space.leaves & space.deaths) @ events + 1) / lived
        return cls(_in_order(space, _states_ahead(space, space.reachable), mortality, events))

    @classmethod
    def in_rates(cls, space: StateSpace, rates: FloatArray, widths: FloatArray) -> Self:
        """From yearly `rates` [transition, band], averaged over the ages at which most of life is lived."""
        dying = space.deaths @ rates / len(space.living) * widths
        mean = rates @ (widths * np.exp(dying - dying.cumsum()))
        used = tuple(transition for transition, rate in zip(space.transitions, mean, strict=True) if rate > 0)
        ahead = _states_ahead(space, StateSpace(space.living, space.absorbing, used).reachable)
        states = _in_order(space, ahead, -_remaining_years(space, mean), mean)
        earliest = np.flatnonzero(ahead == ahead.max())
        rivals = tuple(space.living[number] for number in earliest)
        mortality = ((space.leaves & space.deaths) @ mean)[earliest]
        if len(rivals) > 1 and mortality.max() <= _ALIKE * mortality.min():
            return cls(states, rivals)
        # A long life alone is no proof, since an absorbing state may be a discharge. The listing must agree with it.
        return cls(states, () if states[0] == rivals[0] else tuple(state for state in states if state in rivals))

    @property
    def earliest_first(self) -> tuple[State, ...]:
        """`states`, but with those whose place is in doubt as the rates list them."""
        return tuple(dict.fromkeys([*self.rivals, *self.states]))

    def commonest(self, states: Sequence[State], totals: FloatArray) -> State:
        """The state with the largest total; of two, the earlier in life."""
        tied = np.flatnonzero(np.isclose(totals, totals.max(), rtol=1e-9, atol=0)).tolist()
        return min((states[number] for number in tied), key=self.states.index)

    def order_of_transitions(self, space: StateSpace) -> IntArray:
        """The transitions' numbers, by the place of their origins and then of their destinations."""
        place = np.array([self.states.index(state) for state in space.states])
        return np.lexsort((place[space.destinations], place[space.origins]))


def _states_ahead(space: StateSpace, reachable: BoolArray) -> IntArray:
    """[living state]: the number of states to which it leads, with all the absorbing ones as one."""
    n = len(space.living)
    return np.asarray(reachable[:n, :n].sum(axis=1) + reachable[:n, n:].any(axis=1))


def _remaining_years(space: StateSpace, rates: FloatArray) -> FloatArray:
    """[living state]: under constant rates, and no more than a thousand where nobody dies."""
    n = len(space.living)
    moves = (space.leaves * rates) @ space.enters[:n].T
    return np.asarray(np.linalg.solve(np.diag(space.leaves @ rates + 1e-3) - moves, np.ones(n)).round(9), dtype=float)


def _in_order(space: StateSpace, ahead: IntArray, mortality: FloatArray, flows: FloatArray) -> tuple[State, ...]:
    living = np.lexsort((space.leaves @ flows, mortality, -ahead))
    absorbing = np.argsort(-(space.enters @ flows)[len(space.living) :], kind="stable")
    return (*(space.living[number] for number in living), *(space.absorbing[number] for number in absorbing))
