"""The states that several onsets make."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import DataError, counted
from msltreg._core.grouping import group_rows
from msltreg._core.states import State, StateParts, by_name
from msltreg.data.columns.labels import check_state_count

HEALTHY = "healthy"
DEAD = "dead"

Conditions = dict[State, tuple[State, ...]]  # of each state, in the states' order
_Path = Sequence[Sequence[State]]  # conditions in order of onset, with those that have no order side by side


def combined_states(
    ages: FloatArray, start: FloatArray, names: list[State], combine: str
) -> tuple[IntArray, Conditions]:
    """Each stay's state, given the `ages` of onset [stay, onset] and its `start`, and the states that occur."""
    check_distinct([HEALTHY, *names])
    reached = ages <= start[:, None]
    if combine == "sequence" and names:
        return _sequences(np.where(reached, ages, np.inf), names)
    positions = np.arange(len(names))
    if combine == "progressive":
        keys = (reached * (positions + 1)).max(axis=1, initial=0)
    else:
        keys = reached.sum(axis=1) if combine == "count" else reached @ (1 << positions)
    distinct = np.unique(keys)
    check_state_count(len(distinct))
    order = sorted(distinct.tolist(), key=lambda key: (key.bit_count(), key) if combine == "combinations" else key)
    numbers = np.array([order.index(key) for key in distinct], dtype=np.intp)
    return numbers[np.searchsorted(distinct, keys)], by_name(_named([_present(key, names, combine)]) for key in order)


def parts_of(combine: str, followed: Conditions, seen_once: Conditions) -> StateParts | None:
    """None for progressive stages, which have the user's own names."""
    return None if combine == "progressive" else StateParts(by_name([*followed.items(), *seen_once.items()]), False)


def _sequences(ages: FloatArray, names: list[State]) -> tuple[IntArray, Conditions]:
    places = np.column_stack([np.sum(ages < onset[:, None], axis=1) + 1 for onset in ages.T]) * np.isfinite(ages)
    group, examples = group_rows(pd.DataFrame(places))
    check_state_count(len(examples))
    paths = [[np.flatnonzero(row == place).tolist() for place in np.unique(row[row > 0])] for row in places[examples]]
    order = sorted(range(len(paths)), key=lambda number: (sum(map(len, paths[number])), paths[number]))
    named = (_named([[names[onset] for onset in step] for step in paths[number]]) for number in order)
    return np.argsort(order)[group], by_name(named)


def _present(key: int, names: list[State], combine: str) -> list[State]:
    if key and combine == "progressive":
        return [names[key - 1]]
    if key and combine == "count":
        return [counted(key, "condition")]
    return [name for position, name in enumerate(names) if key >> position & 1]


def _named(path: _Path) -> tuple[State, tuple[State, ...]]:
    """A state such as 'a>b' or 'a+b', and its conditions."""
    conditions = tuple(name for step in path for name in step)
    if len(conditions) <= 1:
        return conditions[0] if conditions else HEALTHY, conditions
    return ">".join("+".join(map(str, step)) for step in path), conditions


def check_distinct(states: list[State]) -> None:
    texts = [str(state) for state in states]
    if repeated := [state for state in states if texts.count(str(state)) > 1]:
        raise DataError(
            f"Two states are called {repeated[0]!r}. Onsets and causes of death need names of their own, other than "
            f"{HEALTHY!r} and {DEAD!r}."
        )
