"""Groups of states, which results list beside the states themselves."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.columns import state_list
from msltreg._core.errors import ModelError, listing
from msltreg._core.states import State, StateSpace

Members = tuple[int, ...]  # numbers of states
Groups = Mapping[str, Sequence[State]]


class Outcomes(NamedTuple):
    """What a result lists in its column `state`: states, groups and perhaps a total, each with its states."""

    names: tuple[State, ...]
    members: tuple[Members, ...]

    @classmethod
    def among(cls, space: StateSpace, states: Sequence[State], groups: Groups, total: bool = True) -> "Outcomes":
        """These states, then the groups that lie wholly among them, then their total."""
        listed: dict[State, Sequence[State]] = {state: [state] for state in states}
        listed |= {name: group for name, group in groups.items() if set(group) <= set(states)}
        if total:
            listed["total"] = states
        return cls(tuple(listed), tuple(tuple(map(space.states.index, group)) for group in listed.values()))

    def sums(self, by_state: FloatArray, axis: int = -2) -> FloatArray:
        """From an axis of states to one of outcomes."""
        return sums_over(by_state, self.members, axis)


def sums_over(values: FloatArray, chosen: Iterable[Members | BoolArray], axis: int = -2) -> FloatArray:
    """A sum for each choice along an axis. Picking, unlike a product with 0, keeps endless years out of other sums."""
    first = np.moveaxis(values, axis, 0)
    return np.stack([first[np.asarray(some)].sum(axis=0) for some in chosen], axis=axis)


def moves_into(space: StateSpace, members: Members) -> BoolArray:
    """[transition]: whether it enters these states from outside them."""
    return np.asarray(np.isin(space.destinations, members) & ~np.isin(space.origins, members))


def moves_out_of(space: StateSpace, members: Members) -> BoolArray:
    """[transition]: whether it leads from these states to any other."""
    return np.asarray(np.isin(space.origins, members) & ~np.isin(space.destinations, members))


def checked_groups(space: StateSpace, groups: Groups) -> dict[str, tuple[State, ...]]:
    """The groups with their states as the table names and orders them."""
    if not isinstance(groups, Mapping):
        raise ModelError(f"Groups are a dictionary such as {{'any disease': ['a', 'b', 'a+b']}}, not {groups!r:.60}.")
    checked = {}
    for name, states in groups.items():
        if not isinstance(name, str) or not name.strip() or "->" in name:
            raise ModelError(f"A group's name is text without '->', such as 'any disease', not {name!r}.")
        if name in ("all", "total", *map(str, space.states)):
            raise ModelError(f"Results already use {name!r} for a state or a sum. Give the group another name.")
        numbers = [space.index(state) for state in state_list(states)]
        if not numbers or len(set(numbers)) < len(numbers):
            raise ModelError(f"The group {name!r} must list one or more of {listing(space.states)}, each once.")
        checked[name] = tuple(space.states[number] for number in sorted(numbers))
    return checked


def natural_groups(space: StateSpace) -> dict[str, list[State]]:
    """The groups that the names of crossed states ('working+able') or combined ones ('a+b', 'a>b') imply."""
    parts = {state: _parts(state) for state in space.living}
    sizes = {len(names) for names in parts.values()}
    if sizes == {1}:
        raise ModelError(
            f"The states {listing(space.living)} are neither combined, as 'a+b' is, nor crossed, so they have no "
            "natural groups. Name your own, as in group({'disabled': ['mild', 'severe']})."
        )
    is_crossed = len(sizes) == 1 and not any(">" in str(state) for state in parts)
    return _of_crossed(parts) if is_crossed else _of_combined(parts)


def _parts(state: State) -> list[str]:
    """A name such as '65+' or '>2' is one part."""
    parts = re.split(r"[+>]", str(state))
    return parts if all(part.strip() for part in parts) else [str(state)]


def _of_crossed(parts: Mapping[State, list[str]]) -> dict[str, list[State]]:
    """Each level of each dimension. Where dimensions share a label, names show its place, as 'yes+*' does."""
    dimensions = [list(dict.fromkeys(levels)) for levels in zip(*parts.values(), strict=True)]
    labels = [level for levels in dimensions for level in levels]
    groups = {}
    for place, levels in enumerate(dimensions):
        for level in levels:
            placed = "+".join(level if other == place else "*" for other in range(len(dimensions)))
            name = level if len(set(labels)) == len(labels) else placed
            groups[name] = [state for state, own in parts.items() if own[place] == level]
    return groups


def _of_combined(parts: Mapping[State, list[str]]) -> dict[str, list[State]]:
    """Each condition with or without others, any state but the first, and each number of conditions or more."""
    conditions = dict.fromkeys(name for names in parts.values() if len(names) > 1 for name in names)
    groups = {f"any {name}": [state for state, own in parts.items() if name in own] for name in conditions}
    first, *others = parts
    if not set(parts[first]) & set(conditions):
        groups[f"not {first}"] = others
    for count in range(2, max(map(len, parts.values())) + 1):
        groups[f"{count} or more"] = [state for state, own in parts.items() if len(own) >= count]
    return groups
