"""The plot of where a gap in years comes from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from msltreg.arrays import FloatArray
from msltreg.errors import ModelError
from msltreg.lifetable.table import LifeTable
from msltreg.report.plot import selection, style
from msltreg.report.plot.selection import Profile
from msltreg.report.results import arising, components, limits_of
from msltreg.states import State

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
    view, age, size = table.contrast(reference), selection.chosen_age(table, age), len(table._living_and_total)
    (row,) = selection.chosen_profiles(view, profile, 1)
    states = selection.chosen_states(table, "total" if state is None and bands is not None else state)
    if bands is not None and len(states) > 1:
        raise ModelError("With `bands`, the plot shows the years in one state. Name one, or 'total'.")
    frame = table.decompose(reference, age, bands=bands)
    groups = frame["band"].unique()
    parts = limits_of(frame, -1, size, size, len(groups), len(components(table)))
    parts, words = parts[row, selection.chosen_initial(table, initial)], selection.years_words(view, age, initial)
    title = selection.profile_names(view)[row]
    if bands is None:
        ax = style.canvas(ax, decomposition_height(table, len(states)), grid="x")
        style.describe(ax, words, title=title)
        _by_transition(ax, table, parts[:, 0], states)
    else:
        ax, name = style.canvas(ax, grid="y"), selection.series_of(table)[states[0]][0]
        style.describe(ax, "Ages at which the rates differ", words, f"{title} ({name})")
        _by_age(ax, table, parts[states[0], :, :, 0], groups)
    return ax


def decomposition_height(table: LifeTable, n_states: int) -> float:
    return 0.5 + style.rows_height(round(len(components(table)) * max(1.4, 0.6 * n_states)))


def _by_transition(ax: Axes, table: LifeTable, parts: FloatArray, states: list[int]) -> None:
    """`parts` is [state, component, limit]."""
    names, series = np.array(components(table), dtype=object), selection.series_of(table)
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
    style.name_rows(ax, list(names[shown]))
    ax.get_yticklabels()[-1].set_fontweight("bold")
    style.legend(ax, entries)


def _by_age(ax: Axes, table: LifeTable, parts: FloatArray, groups: FloatArray) -> None:
    """`parts` is [age group, component]. Gains are stacked upward and losses downward."""
    space, places = table._space, np.arange(len(groups))
    colours = style.state_colours(space.living, space.absorbing)
    looks = [(colours[end], _HATCHES[space.index(start) % len(_HATCHES)]) for start, end in space.transitions]
    ends, entries = np.zeros((2, len(groups))), []
    for name, (colour, hatch), values in zip(components(table), [*looks, (style.RULE, "")], parts.T, strict=False):
        if (np.abs(values) > 1e-9).any():
            side = (values < 0).astype(int)
            bars = ax.bar(
                places, values, 0.8, ends[side, places], color=colour, hatch=hatch, edgecolor="white", linewidth=0.5
            )
            ends[side, places] += values
            entries.append((bars[0], name))
    total = ax.plot(places, parts[:, -1], "D", color=style.INK, markersize=4, markeredgecolor="white")[0]
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.use_sticky_edges = False
    every = -(-len(groups) // 10)
    ax.set_xticks(places[::every], [f"{age:g}–" for age in groups[::every]])
    style.legend(ax, [*entries, (total, "Total")])
