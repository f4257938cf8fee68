"""The part of a life table that a plot shows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.columns import state_list
from msltreg._core.errors import ModelError
from msltreg._core.states import State, find_state
from msltreg.lifetable.profiles import matching
from msltreg.lifetable.queries import one_age
from msltreg.lifetable.table import LifeTable
from msltreg.plot.style import INK, state_colours
from msltreg.wording.labels import named, profile_title, quoted
from msltreg.wording.tables import contrast_words, horizon, limits_of, profile_rows, shared_values

Profile = Mapping[str, Any] | None


def check_table(table: LifeTable, *, contrast: bool | None = None) -> None:
    """Refuse what is not a life table, or is not a contrast or a plain table as `contrast` demands."""
    if not isinstance(table, LifeTable):
        raise ModelError(f"This plot takes a LifeTable, not {type(table).__name__}. Build one with life_table(...).")
    if table.description.output == "draws":
        raise ModelError("Plots show estimates and intervals. Give the table without draws().")
    if contrast and not table.description.contrasts:
        raise ModelError("This plot takes a contrast, such as table.contrast({'smoker': 0}).")
    if contrast is False and table.description.contrasts:
        raise ModelError("This plot takes the table itself. For a contrast, use contrasts() or expectancy_by_age().")


def chosen_age(table: LifeTable, age: float | None) -> float:
    return float(table.ages[0]) if age is None else one_age(age, "age")


def chosen_profiles(table: LifeTable, profile: Profile, most: int) -> IntArray:
    """The numbers of the profiles that have the values in `profile`."""
    is_any = profile is None or (isinstance(profile, Mapping) and not profile)
    rows = np.arange(len(table.profiles)) if is_any else np.flatnonzero(matching(table.profiles, profile))
    if len(rows) > most:
        raise ModelError(
            f"There are {len(rows):,} profiles, and this plot shows {'one' if most == 1 else f'at most {most}'}. "
            f"Choose, as in profile={profile_rows(table)[rows[0]]!r}."
        )
    return rows


def years_at(table: LifeTable, age: float, initial: State) -> FloatArray:
    """Expected years: [profile, living state or total, limit]."""
    return limits_of(table.group({}).for_initial(initial).expectancy(age), -1, len(table.living) + 1)


def chosen_states(table: LifeTable, state: State | Sequence[State] | None) -> list[int]:
    """Numbers among the living states and their total. By default all, but a total of one state only repeats it."""
    states = (*table.living, "total")
    if state is None:
        return list(range(len(states))) if len(states) > 2 else [0]
    listed = state_list(state)
    if not listed:
        raise ModelError("`state` is empty. Name a state or 'total', or leave it out for all.")
    return [states.index(find_state(one, states)) for one in listed]


def series_of(table: LifeTable) -> list[tuple[str, str]]:
    """The name and colour of each living state, and of their total."""
    return [*((named(state), colour) for state, colour in state_colours(table.living).items()), ("Total", INK)]


def profile_names(table: LifeTable) -> list[str]:
    shared = shared_values(table)
    return [profile_title({name: row[name] for name in row if name not in shared}) for row in profile_rows(table)]


def years_words(table: LifeTable, age: float | None, initial: State) -> str:
    """What an axis of expectancies measures."""
    when = "" if age is None else f" at age {age:g}"
    years = f"Expected years{when}{horizon(table)}"
    details = [] if initial == "all" else [f"for those in {quoted(initial)}"]
    if table.description.contrasts:
        details.append(contrast_words(table))
    return f"{years}: {', '.join(details)}" if details else years


def no_effect(table: LifeTable) -> float:
    """1 where the results are ratios, and otherwise 0."""
    contrasts = table.description.contrasts
    return 1.0 if contrasts and contrasts[-1][1] == "ratio" else 0.0
