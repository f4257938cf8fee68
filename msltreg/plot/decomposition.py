"""The plot of where a gap in years comes from."""

from collections.abc import Mapping, Sequence
from itertools import cycle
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
from msltreg.wording.labels import Labels, takes_labels
from msltreg.wording.tables import arising, components, limits_of

_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "oo", "++")


@takes_labels
def decomposition(
    table: LifeTable,
    reference: Mapping[str, Any],
    age: float | None = None,
    *,
    profile: Profile = None,
    state: State | Sequence[State] | None = None,
    bands: float | Sequence[float] | None = None,
    initial: State = "all",
    labels: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot how much each transition contributes to a difference in health expectancy.

    The figures are those of `LifeTable.decompose`.

    Parameters
    ----------
    table : LifeTable
        The life table.
    reference : dict
        The covariate values of the reference group, such as `{"smoker": 0}`.
    age : float, optional
        The age of the expectancy; by default the table's first.
    profile : dict, optional
        Values that pick out one of the compared profiles, if there are more.
    state : state or list of state, optional
        The living states whose years are shown, or `"total"`. By default all of these, or with `bands` the total.
    bands : float or list of float, optional
        The width or first ages of age groups, to stack the transitions by age, for one `state`. A transition has the
        colour of the state entered and the pattern of the state left.
    initial : state, default "all"
        The state at that age, or `"all"` for the table's own cohort.
    labels : dict, optional
        Names to show for variables, levels and states, as in `{"smoker": "Smoking", ("smoker", 1): "Yes", "ill": "With
        diabetes"}`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the plot.
    """
    selection.check_table(table, contrast=False)
    view = table.contrast(reference)
    age = selection.chosen_age(table, age)
    (row,) = selection.chosen_profiles(view, profile, 1)
    states = selection.chosen_states(table, "total" if state is None and bands is not None else state)
    if bands is not None and len(states) > 1:
        raise ModelError("With `bands`, the plot shows the years in one state. Name one, or 'total'.")
    draw = draw_parts if bands is None else _draw_by_age
    frame = table.group({}).for_initial(initial).decompose(reference, age, bands=bands)
    return draw(view, frame, row, states=states, initial=initial, ax=ax)


def _parts(view: LifeTable, frame: pd.DataFrame, row: int, initial: State) -> FloatArray:
    """[state, age group, component, limit]."""
    rows = frame[frame["initial"] == view.for_initial(initial).description.initial]
    return np.asarray(limits_of(rows, len(view.profiles), len(view.living) + 1, -1, len(components(view, frame)))[row])


def decomposition_height(table: LifeTable, frame: pd.DataFrame, n_states: int) -> float:
    return 0.5 + style.rows_height(len(components(table, frame)) * max(1.4, 0.6 * n_states))


def draw_parts(
    view: LifeTable, frame: pd.DataFrame, row: int, *, states: list[int], initial: State, ax: Axes | None
) -> Axes:
    parts = _parts(view, frame, row, initial)[:, 0]
    series = selection.series_of(view)
    names = np.array(components(view, frame), dtype=object)
    ax = style.canvas(ax, decomposition_height(view, frame, len(states)), "x")
    style.describe(
        ax, selection.years_words(view, frame["age"].iloc[0], initial), title=selection.profile_names(view)[row]
    )
    shown = arising(parts)
    thickness = 0.78 / len(states)
    entries = []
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
    parts = _parts(view, frame, row, initial)[states[0], :, :, 0]
    groups = frame["band"].unique()
    places = np.arange(len(groups))
    ax = style.canvas(ax, grid="y")
    title = f"{selection.profile_names(view)[row]} ({selection.series_of(view)[states[0]][0]})"
    style.describe(ax, "Ages at which the rates differ", selection.years_words(view, groups[0], initial), title)
    colours = style.state_colours(view.living, view.states)
    hatches = dict(zip(view.living, cycle(_HATCHES)))
    looks = [(colours[end], hatches[start]) for start, end in view.description.transitions]
    looks += [(style.RULE, ""), (style.RULE, _HATCHES[1])]  # the starting mix, and any composition
    ends = np.zeros((2, len(groups)))
    entries = []
    for name, (colour, hatch), values in zip(components(view, frame)[:-1], looks, parts.T, strict=False):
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
