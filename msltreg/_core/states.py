"""The state space: which states there are, which absorb, and the moves between them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msltreg._core.arrays import BoolArray, IntArray
from msltreg._core.errors import ModelError, listing, suggestion, warn

State = str | int | float
Transition = tuple[State, State]
TransitionKey = str | Sequence[State]
_NUMERAL = re.compile(r"\d+(\.\d*)?")


def arrow(transition: Transition) -> str:
    """A transition as users write it."""
    return f"{transition[0]} -> {transition[1]}"


def find_state(label: object, states: Sequence[State]) -> State:
    """The state that `label` names. Text such as '2' finds the state 2, because study files have only text keys."""
    found = [state for state in states if state == label] or [state for state in states if str(state) == str(label)]
    if not (found := found or _code_for(str(label), states)):
        raise ModelError(f"There is no state {label!r} here. Use one of {listing(states)}.{suggestion(label, states)}")
    return found[0]


def _code_for(number: str, states: Sequence[State]) -> list[State]:
    """The one code, such as '250.00', that a number stands for. Programs have named causes of death in this way."""
    codes = [state for state in states if isinstance(state, str) and _NUMERAL.fullmatch(state)]
    found = [code for code in codes if _NUMERAL.fullmatch(number) and float(code) == float(number)]
    if len(found) != 1:
        return []
    if found[0].split(".")[0] != number.split(".")[0]:  # in ICD-9, 0410 and 410 are different diseases
        warn(f"There is no state {number}, so it is taken to mean {found[0]!r}. If it does, write it in that way.")
    return [*found]


def parse_transition(key: TransitionKey, states: Sequence[State]) -> Transition:
    """The pair of states that `key` names, as a pair or as 'origin -> destination'."""
    ends = [end.strip() for end in key.split("->")] if isinstance(key, str) else key
    if not isinstance(ends, Sequence) or len(ends) != 2:
        raise ModelError(f"{key!r} is not a transition. Write 'healthy -> ill' or ('healthy', 'ill').")
    origin, destination = find_state(ends[0], states), find_state(ends[1], states)
    if origin == destination:
        raise ModelError(f"{key!r} is not a transition, because it ends where it starts. Staying needs no model.")
    return origin, destination


@dataclass(frozen=True)
class StateSpace:
    """States under the user's labels. Arrays number them living first, then absorbing."""

    living: tuple[State, ...]
    absorbing: tuple[State, ...]
    transitions: tuple[Transition, ...]

    @property
    def states(self) -> tuple[State, ...]:
        return self.living + self.absorbing

    @cached_property
    def origins(self) -> IntArray:
        """The number of each transition's origin."""
        return np.array([self.states.index(origin) for origin, _ in self.transitions], dtype=np.intp)

    @cached_property
    def destinations(self) -> IntArray:
        """The number of each transition's destination."""
        return np.array([self.states.index(destination) for _, destination in self.transitions], dtype=np.intp)

    @property
    def deaths(self) -> BoolArray:
        """[transition]: whether it leads to an absorbing state."""
        return self.destinations >= len(self.living)

    @property
    def leaves(self) -> BoolArray:
        """[living state, transition]: whether the transition leads out of the state."""
        return np.asarray(self.origins == np.arange(len(self.living))[:, None])

    @property
    def enters(self) -> BoolArray:
        """[state, transition]: whether the transition leads into the state."""
        return np.asarray(self.destinations == np.arange(len(self.states))[:, None])

    @cached_property
    def reachable(self) -> BoolArray:
        """[i, j]: whether some path, perhaps of no moves, leads from state i to state j."""
        reach = np.eye(len(self.states), dtype=bool)
        reach[self.origins, self.destinations] = True
        return np.asarray(np.linalg.matrix_power(reach, len(reach)), dtype=bool)

    def index(self, label: object) -> int:
        """The number of the state that `label` names."""
        return self.states.index(find_state(label, self.states))

    def transition_index(self, key: TransitionKey) -> int:
        """The number of the transition that `key` names."""
        transition = parse_transition(key, self.states)
        if transition not in self.transitions:
            known = listing(map(arrow, self.transitions), most=30)
            raise ModelError(f"There is no transition {arrow(transition)!r} here. Use one of {known}.")
        return self.transitions.index(transition)
