"""The names, lists and small frames that users give, checked.

Columns are found and read as numbers by `values`, just as those of the data are.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, cast

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import DataError, ModelError, check_number, listing
from msltreg._core.limits import LIMITS, check_limit
from msltreg._core.states import State
from msltreg._core.values import ColumnName, find_column, matching_columns, name_key, no_column, to_numbers


def name_list(names: str | Sequence[str] | None) -> list[str]:
    """No name, one or several, as a list."""
    if names is None or isinstance(names, str):
        return [] if names is None else [names]
    if isinstance(names, range | pd.DataFrame) or not np.iterable(names):
        raise ModelError(f"This needs a name, or a list of names, not {names!r:.60}.")
    check_names(listed := list(names))
    return listed


def check_names(names: Iterable[object]) -> None:
    """Refuse what cannot be the name of a column."""
    if odd := [name for name in names if not isinstance(name, ColumnName)]:
        raise ModelError(f"A column is given by its name, as text, not as {odd[0]!r:.60}.")


def is_pattern(name: object) -> bool:
    """Whether a name stands for several columns, with `*` for any text or `{w}` for a wave's number."""
    return isinstance(name, str) and ("*" in name or "{w}" in name.lower())


def name_pattern(pattern: str) -> re.Pattern[str]:
    """What a column's `name_key` must match in full. The group `w` is the wave, the same wherever it stands."""
    first, *rest = (re.escape(part).replace(r"\{w\}", r"(?P=w)") for part in re.split(r"\*+", name_key(pattern)))
    # A plain part between two stars is taken at its first place, so that many stars cost no more than one.
    middle = [f".*?{part}" if "(?P=w)" in part else f"(?>.*?{part})" for part in rest[:-1]]
    expression = "".join([first, *middle, *(f".*?{part}" for part in rest[-1:])])
    return re.compile(expression.replace("(?P=w)", "(?P<w>[0-9]+)", 1))


def respelled(frame: pd.DataFrame, names: Sequence[Any]) -> pd.DataFrame:
    """The frame, with each of `names` that it lacks given to the one column that differs only in letter case."""
    _check_frame(frame, names)
    spare = [column for column in frame.columns if column not in names]
    alike = {name: matching_columns(name, spare) for name in names if name not in frame}
    return frame.rename(columns={found[0]: name for name, found in alike.items() if len(found) == 1})


def _check_frame(frame: pd.DataFrame, names: Sequence[Any]) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"This needs a pandas frame, not {type(frame).__name__}. Read a file with ms.read_table(path).")
    if not len(frame):
        raise DataError("The frame has no rows.")
    check_names(names)
    for name in names:
        if name in frame:
            find_column(name, frame.columns, "a column")  # refuses one that is there twice


def number_list(name: str, values: Any, each: str) -> FloatArray:
    """A list or array of numbers of at least 0."""
    if isinstance(values, str | Mapping | pd.DataFrame | range) or not np.iterable(values):
        raise ModelError(f"{name} is a list with a number for each {each} in order, not {values!r:.60}.")
    for value in (listed := list(values)):
        check_number(f"Each number in {name}", value)
    return np.array(listed, dtype=float)


def check_columns(frame: pd.DataFrame, names: Sequence[str]) -> None:
    """Refuse a frame that is empty, or lacks one of these columns or any of their values."""
    _check_frame(frame, names)
    for name in names:
        if name not in frame:
            raise no_column(name, frame.columns)
        if (missing := frame[name].isna().to_numpy()).any():
            raise DataError(f"{name!r} is missing in rows {listing(frame.index[missing], 3)}. Fill or remove them.")


def numbers(frame: pd.DataFrame, name: str, most: float, remedy: str) -> FloatArray:
    """A column that must hold numbers from 0 to `most`."""
    values, _ = to_numbers(frame[name])
    if (bad := ~((values >= 0) & (values <= most))).any():
        raise DataError(
            f"{name!r} must hold numbers from 0 to {most:g}, but rows {listing(frame.index[bad], 3)} have "
            f"{listing(frame[name][bad], 3)}. {remedy}"
        )
    return values


def state_list(states: Any) -> list[State]:
    """One state or several."""
    is_several = np.iterable(states) and not isinstance(states, str | pd.DataFrame)
    listed = list(islice(states, LIMITS["states"] + 1)) if is_several else [states]
    check_limit("states", len(listed), "Give their labels.")
    return [one_state(state) for state in listed]


def one_state(state: Any) -> State:
    """Refuse what cannot be a label."""
    if not isinstance(state, State | np.number | np.bool_):
        raise ModelError(f"A state is given by its label, as text or a number, not as {state!r:.60}.")
    return cast(State, state)
