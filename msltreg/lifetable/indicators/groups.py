"""Groups of states, which results list beside the states themselves."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.columns import state_list
from msltreg._core.errors import ModelError, listing
from msltreg._core.states import Members, State, StateMap, StateParts, StateSpace, arrow

Groups = Mapping[str, Sequence[State]]
_Parts = Mapping[State, Sequence[str]]
_SUMS = ("all", "total")


def outcomes(space: StateSpace, states: Sequence[State], groups: Groups, total: bool) -> StateMap:
    """What a result lists in its column `state`: these states, the groups wholly among them, and their total."""
    listed: dict[State, Sequence[State]] = {state: [state] for state in states}
    listed |= {name: group for name, group in groups.items() if set(group) <= set(states)}
    if total:
        listed["total"] = states
    return StateMap.of_sets(listed, space.states)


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
        if not isinstance(name, str) or not name.strip() or name in map(arrow, space.transitions):
            raise ModelError(f"A group's name is text such as 'any disease', other than a transition, not {name!r}.")
        if name in (*_SUMS, *map(str, space.states)):
            raise ModelError(f"Results already use {name!r} for a state or a sum. Give the group another name.")
        numbers = [space.index(state) for state in state_list(states)]
        if not numbers or len(set(numbers)) < len(numbers):
            raise ModelError(f"The group {name!r} must list one or more of {listing(space.states)}, each once.")
        checked[name] = tuple(space.states[number] for number in sorted(numbers))
    return checked


def natural_groups(space: StateSpace) -> dict[str, list[State]]:
    """The groups that the parts of crossed states ('working+able') or combined ones ('a+b', 'a>b') imply."""
    known = space.parts or StateParts({}, is_crossed=not any(">" in str(state) for state in space.living))
    parts = {state: list(map(str, known.by_state.get(state, _parts_as_typed(state)))) for state in space.living}
    sizes = {len(names) for names in parts.values()}
    if max(sizes) <= 1:
        raise ModelError(
            f"The states {listing(space.living)} are neither combined, as 'a+b' is, nor crossed, so they have no "
            "natural groups. Name your own, as in group({'disabled': ['mild', 'severe']})."
        )
    return _of_crossed(parts, space) if known.is_crossed and len(sizes) == 1 else _of_combined(parts)


def _parts_as_typed(state: State) -> list[str]:
    """For a name that the user gave whole. One such as '65+' or '>2' is one part."""
    parts = re.split(r"[+>]", str(state))
    return parts if all(part.strip() for part in parts) else [str(state)]


def _of_crossed(parts: _Parts, space: StateSpace) -> dict[str, list[State]]:
    """Each level of each dimension. Where a label has another use too, names show its place, as 'yes+*' does."""
    dimensions = [list(dict.fromkeys(levels)) for levels in zip(*parts.values(), strict=True)]
    labels = [level for levels in dimensions for level in levels]
    are_distinct = len(set(labels) - {*_SUMS, *map(str, space.states)}) == len(labels)
    groups = {}
    for place, levels in enumerate(dimensions):
        for level in levels:
            placed = "+".join(level if other == place else "*" for other in range(len(dimensions)))
            groups[level if are_distinct else placed] = [state for state in parts if parts[state][place] == level]
    return groups


def _of_combined(parts: _Parts) -> dict[str, list[State]]:
    """Each condition with or without others, any state but the first, and each number of conditions or more."""
    conditions = dict.fromkeys(name for names in parts.values() if len(names) > 1 for name in names)
    groups = {f"any {name}": [state for state in parts if name in parts[state]] for name in conditions}
    first, *others = parts
    if not set(parts[first]) & set(conditions):
        groups[f"not {first}"] = others
    for count in range(2, max(map(len, parts.values())) + 1):
        groups[f"{count} or more"] = [state for state in parts if len(parts[state]) >= count]
    return groups
