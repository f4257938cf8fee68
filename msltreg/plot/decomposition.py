"""The plot of where a gap in years comes from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg._core.states import State
from msltreg.lifetable.table import LifeTable
from msltreg.plot import selection, style
from msltreg.plot.selection import Profile
from msltreg.report.results import arising, components, limits_of

_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "oo", "++")


def decomposition(
    table: LifeTable,
    reference: Mapping[str, Any],
    age: float | None = None,
    *,
    profile: Profile = None,
    state: State | Sequence[State] | None = None,
    bands: float | Sequence[float] | None = None,
    initial: State = "all",
    ax: Axes | None = None,
) -> Axes:
    """How much each transition adds to one profile's difference from its reference, as `LifeTable.decompose` finds.

    Args:
        table: The life table.
        reference: As in `LifeTable.contrast`.
        age: The age of the expectancy; by default the table's first.
        profile: Values that pick out one of the compared profiles, if there are more.
        state: The living states whose years are shown, or `"total"`. By default all of these, or with `bands` the
            total.
        bands: The width or first ages of age groups, to stack the transitions by age, for one `state`. A transition has
            the colour of the state entered and the pattern of the state left.
        initial: The state at that age, or `"all"` for the table's own cohort.
        ax: The axes to draw on.
    """
    selection.check_table(table, contrast=False)
    view, age = table.contrast(reference), selection.chosen_age(table, age)
    (row,) = selection.chosen_profiles(view, profile, 1)
    states = selection.chosen_states(table, "total" if state is None and bands is not None else state)
    if bands is not None and len(states) > 1:
        raise ModelError("With `bands`, the plot shows the years in one state. Name one, or 'total'.")
    draw = draw_parts if bands is None else _draw_by_age
    frame = selection.shown(table, initial).decompose(reference, age, bands=bands)
    return draw(view, frame, row, states=states, initial=initial, ax=ax)


def _parts(view: LifeTable, frame: pd.DataFrame, row: int, initial: State) -> FloatArray:
    """[state, age group, component, limit]."""
    size = len(view._living_and_total)
    parts = limits_of(frame, len(view.profiles), size, size, -1, len(components(view)))
    return np.asarray(parts[row, selection.chosen_initial(view, initial)])


def decomposition_height(table: LifeTable, n_states: int) -> float:
    return 0.5 + style.rows_height(len(components(table)) * max(1.4, 0.6 * n_states))


def draw_parts(
    view: LifeTable, frame: pd.DataFrame, row: int, *, states: list[int], initial: State, ax: Axes | None
) -> Axes:
    parts, series = _parts(view, frame, row, initial)[:, 0], selection.series_of(view)
    names, ax = np.array(components(view), dtype=object), style.canvas(ax, decomposition_height(view, len(states)), "x")
    style.describe(
        ax, selection.years_words(view, frame["age"].iloc[0], initial), title=selection.profile_names(view)[row]
    )
    shown = arising(parts)
    thickness, entries = 0.78 / len(states), []
    for place, number in enumerate(states):
        positions = np.arange(shown.sum()) + thickness * (place - (len(states) - 1) / 2)
        estimate, lower, upper = parts[number, shown].T
        is_total = number == len(series) - 1  # hollow, so that its whisker shows
        face, edge = ("white", style.INK) if is_total else (series[number][1], "none")
        bars = ax.barh(positions, estimate, 0.9 * thickness, color=face, edgecolor=edge, linewidth=0.8)
        ax.hlines(positions, lower, upper, color=style.INK, linewidth=1)
        entries.append((bars[0], series[number][0]))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.use_sticky_edges = False
    style.name_rows(ax, list(names[shown]), np.arange(shown.sum()), 22)
    ax.get_yticklabels()[-1].set_fontweight("bold")
    style.legend(ax, entries)
    return ax


def _draw_by_age(
    view: LifeTable, frame: pd.DataFrame, row: int, *, states: list[int], initial: State, ax: Axes | None
) -> Axes:
    """Gains are stacked upward and losses downward."""
    parts, groups = _parts(view, frame, row, initial)[states[0], :, :, 0], frame["band"].unique()
    space, places, ax = view._space, np.arange(len(groups)), style.canvas(ax, grid="y")
    title = f"{selection.profile_names(view)[row]} ({selection.series_of(view)[states[0]][0]})"
    style.describe(ax, "Ages at which the rates differ", selection.years_words(view, groups[0], initial), title)
    colours = style.state_colours(space.living, space.absorbing)
    looks = [(colours[end], _HATCHES[space.index(start) % len(_HATCHES)]) for start, end in space.transitions]
    ends, entries = np.zeros((2, len(groups))), []
    for name, (colour, hatch), values in zip(components(view), [*looks, (style.RULE, "")], parts.T, strict=False):
        if (np.abs(values) > 1e-9).any():
            side = (values < 0).astype(int)
            bars = ax.bar(
                places, values, 0.8, ends[side, places], color=colour, hatch=hatch, edgecolor="white", linewidth=0.5
            )
            ends[side, places] += values
            entries.append((bars[0], name))
    total = ax.plot(places, parts[:, -1], "D", color=style.INK, markersize=6, markeredgecolor="white")[0]
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.use_sticky_edges = False
    every = -(-len(groups) // 10)
    ax.set_xticks(places[::every], [f"{age:g}–" for age in groups[::every]])
    style.legend(ax, [*entries, (total, "Total")])
    return ax
