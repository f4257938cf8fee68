"""The states that several onsets make."""

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import DataError, counted
from msltreg._core.grouping import group_rows
from msltreg._core.states import State
from msltreg.data.columns.labels import check_state_count

HEALTHY = "healthy"
DEAD = "dead"


def name_states(
    ages: FloatArray, start: FloatArray, names: list[State], combine: str
) -> tuple[IntArray, tuple[State, ...]]:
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
    return numbers[np.searchsorted(distinct, keys)], tuple(_state_name(key, names, combine) for key in order)


def _sequences(ages: FloatArray, names: list[State]) -> tuple[IntArray, tuple[State, ...]]:
    """States such as 'a>b'. Onsets at one time have no order, and are joined as in 'a+b'."""
    places = np.column_stack([np.sum(ages < own[:, None], axis=1) + 1 for own in ages.T]) * np.isfinite(ages)
    group, examples = group_rows(pd.DataFrame(places))
    check_state_count(len(examples))
    paths = [[np.flatnonzero(own == place).tolist() for place in np.unique(own[own > 0])] for own in places[examples]]
    order = sorted(range(len(paths)), key=lambda number: (sum(map(len, paths[number])), paths[number]))
    return np.argsort(order)[group], tuple(_sequence_name(paths[number], names) for number in order)


def _sequence_name(path: list[list[int]], names: list[State]) -> State:
    if sum(map(len, path)) <= 1:
        return names[path[0][0]] if path else HEALTHY
    return ">".join("+".join(str(names[onset]) for onset in step) for step in path)


def _state_name(key: int, names: list[State], combine: str) -> State:
    if key == 0:
        return HEALTHY
    if combine == "progressive":
        return names[key - 1]
    if combine == "count":
        return counted(key, "condition")
    present = [name for position, name in enumerate(names) if key >> position & 1]
    return present[0] if len(present) == 1 else "+".join(map(str, present))


def check_distinct(states: list[State]) -> None:
    texts = [str(state) for state in states]
    if repeated := [state for state in states if texts.count(str(state)) > 1]:
        raise DataError(
            f"Two states are called {repeated[0]!r}. Onsets and causes of death need names of their own, other than "
            f"{HEALTHY!r} and {DEAD!r}."
        )
