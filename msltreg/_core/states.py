"""The state space: which states there are, which absorb, and the moves between them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import DataError, ModelError, listing, suggestion, warn
from msltreg._core.notes import Note

State = str | int | float
Transition = tuple[State, State]
TransitionKey = str | Sequence[State]
Members = tuple[int, ...]  # numbers of states
T = TypeVar("T")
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
        warn(
            Note(
                "state_taken_for_code",
                "There is no state {number}, so it is taken to mean {code!r}. If it does, write it in that way.",
                number=fact.setting(number),
                code=fact.state(found[0]),
            )
        )
    return [*found]


def is_transition(key: object, states: Sequence[State]) -> bool:
    """For keys that name either a state or a move. A state's own name may hold an arrow."""
    return isinstance(key, tuple) or (isinstance(key, str) and "->" in key and key not in states)


def ends_of(key: TransitionKey, states: Sequence[State] = ()) -> Sequence[Any]:
    """The two labels in `key`. Of several arrows, the one between known states counts, or else one between spaces."""
    if isinstance(key, str):
        names = set(map(str, states))
        cuts = [(key[: match.start()], key[match.end() :]) for match in re.finditer("->", key)]
        cuts = [cut for cut in cuts if {end.strip() for end in cut} <= names] or cuts
        cuts = [(left, right) for left, right in cuts if left.endswith(" ") and right.startswith(" ")] or cuts
        if len(cuts) == 1:
            return [end.strip() for end in cuts[0]]
    elif isinstance(key, Sequence) and len(key) == 2:
        return key
    raise ModelError(f"{key!r} is not a transition. Write 'healthy -> ill' or ('healthy', 'ill').")


def parse_transition(key: TransitionKey, states: Sequence[State]) -> Transition:
    """The pair of states that `key` names, as a pair or as 'origin -> destination'."""
    origin, destination = (find_state(end, states) for end in ends_of(key, states))
    if origin == destination:
        raise ModelError(f"{key!r} is not a transition, because it ends where it starts. Staying needs no model.")
    return origin, destination


def by_name(named: Iterable[tuple[State, T]]) -> dict[State, T]:
    """What each name that was joined from parts stands for. Parts that hold a sign can make two such names agree."""
    meanings: dict[State, T] = {}
    for name, meaning in named:
        if meanings.setdefault(name, meaning) != meaning:
            raise DataError(
                f"Two states are called {name!r}, one made of {meanings[name]} and the other of {meaning}. Rename one "
                "of those parts."
            )
    return meanings


@dataclass(frozen=True)
class StateParts:
    """What the living states are made of, where the package joined their names."""

    by_state: dict[State, tuple[State, ...]]  # which may hold states that nobody is in
    is_crossed: bool  # a level of each dimension, and otherwise the conditions that a person has


@dataclass(frozen=True, eq=False)
class StateMap:
    """From the inner states, on which a likelihood or a table runs, to those that are reported."""

    names: tuple[State, ...]  # the reported states, which may overlap as groups do
    matrix: FloatArray  # [reported, inner]: the chance that someone in the one is counted in the other

    @classmethod
    def of_sets(cls, sets: dict[State, Sequence[State]], inner: Sequence[State]) -> Self:
        return cls(tuple(sets), np.array([[state in some for state in inner] for some in sets.values()], dtype=float))

    @cached_property
    def members(self) -> tuple[Members, ...]:
        """The inner states that each reported one draws on."""
        return tuple(tuple(np.flatnonzero(row).tolist()) for row in self.matrix)

    def sums(self, by_inner: FloatArray, axis: int = -2) -> FloatArray:
        """From an axis of inner states to one of reported ones. Endless years stay out of the sums of other states."""
        first, picked = np.moveaxis(by_inner, axis, 0), zip(self.matrix, map(list, self.members), strict=True)
        return np.stack([np.einsum("i,i...->...", row[some], first[some]) for row, some in picked], axis=axis)

    def chances(self, allowed: FloatArray) -> FloatArray:
        """[code, inner]: the chance of being reported in one of the states that a code allows, [code, reported]."""
        return allowed @ self.matrix


@dataclass(frozen=True)
class StateSpace:
    """States under the user's labels. Arrays number them living first, then absorbing."""

    living: tuple[State, ...]
    absorbing: tuple[State, ...]
    transitions: tuple[Transition, ...]
    parts: StateParts | None = field(default=None, compare=False)  # None where the user gave whole names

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
