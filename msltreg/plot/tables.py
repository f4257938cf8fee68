"""Plots of a life table: its expectancies, its cohort's states by age, and a projection's states by year."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError, listing
from msltreg._core.states import State
from msltreg.lifetable.profiles import matching
from msltreg.lifetable.table import LifeTable
from msltreg.plot import selection, style
from msltreg.plot.selection import Profile
from msltreg.wording.labels import Labels, named, profile_title, quoted, takes_labels
from msltreg.wording.tables import limits_of, projected_groups
from msltreg.wording.text import rounded

_NAME_WIDTH = 22


@takes_labels
def expectancy_bars(
    table: LifeTable,
    age: float | None = None,
    *,
    initial: State = "all",
    labels: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a bar for each profile's life expectancy, divided into the years in each state.

    The whisker is the confidence interval of the total.

    Parameters
    ----------
    table : LifeTable
        The life table.
    age : float, optional
        The age of the expectancy; by default the table's first.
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
    age = selection.chosen_age(table, age)
    names, series = selection.profile_names(table), selection.series_of(table)
    height = bars_height(table)
    years = selection.years_at(table, age, initial)
    if not np.isfinite(years[..., 0]).all():
        raise ModelError(f"Some expectancies at age {age:g} are not finite. Use closure='truncate', or a younger age.")
    ax = style.canvas(ax, height)
    rows = np.arange(len(names))
    total, lower, upper = years[:, -1].T
    longest = total.max() or 1
    digits = 1 if total.max() >= 3 else 2
    write = partial(ax.text, va="center", fontsize="small")
    lefts = np.cumsum(years[..., 0], axis=1) - years[..., 0]
    for (_, colour), widths, left in zip(series[:-1], years[..., 0].T, lefts.T, strict=False):
        ax.barh(rows, widths, 0.58, left, color=colour, edgecolor="white", linewidth=0.6)
        for row in np.flatnonzero((widths > 0.1 * longest) & (len(series) > 2)).tolist():
            middle = left[row] + widths[row] / 2
            write(middle, row, rounded(widths[row], digits), ha="center", color=style.ink_on(colour))
    for row in rows.tolist():
        # The whisker runs under the bar, clear of its numbers.
        ax.plot([lower[row], upper[row]], [row + 0.42] * 2, "|-", color=style.INK, linewidth=0.9, markersize=4)
        write(total[row] + 0.02 * longest, row, rounded(total[row], digits), fontweight="bold")
    ax.set_xlim(0, max(1.16 * longest, 1.02 * upper[np.isfinite(upper)].max(initial=0)))
    style.name_rows(ax, names, rows, _NAME_WIDTH)
    style.describe(ax, selection.years_words(table, age, initial))
    style.legend(ax, [(Patch(color=colour), name) for name, colour in series[:-1]])
    return ax


def bars_height(table: LifeTable) -> float:
    lines = max(style.literal(name, _NAME_WIDTH).count("\n") for name in selection.profile_names(table)) + 1
    return 0.1 * len(table.states) + style.rows_height(max(2, 0.8 * lines) * len(table.profiles))


@takes_labels
def expectancy_by_age(
    table: LifeTable,
    *,
    profile: Profile = None,
    state: State | Sequence[State] | None = None,
    initial: State = "all",
    labels: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot health expectancies against age, with confidence bands.

    States differ in colour, and profiles in the style of their lines.

    Parameters
    ----------
    table : LifeTable
        The life table, or a contrast of it. `table.simultaneous()` gives bands that hold at all ages at once.
    profile : dict, optional
        Values that pick out at most four profiles, if the table has more.
    state : state or list of state, optional
        The living states to show, or `"total"`; by default all of these.
    initial : state, default "all"
        The state at each age, or `"all"` for the table's own cohort.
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
    selection.check_table(table)
    rows = selection.chosen_profiles(table, profile, len(style.DASHES))
    states = selection.chosen_states(table, state)
    return draw_curves(
        table, table.group({}).for_initial(initial).expectancy(), *rows, states=states, initial=initial, ax=ax
    )


def draw_curves(
    table: LifeTable, frame: pd.DataFrame, *rows: int, states: list[int], initial: State, ax: Axes | None
) -> Axes:
    names, series = selection.profile_names(table), selection.series_of(table)
    ages = _several(table.ages)
    years = limits_of(frame, -1, len(ages), len(series))
    ax = style.canvas(ax, grid="y")
    for row, dashes in zip(rows, style.DASHES, strict=False):
        for number in states:
            estimate, lower, upper = years[row, :, number].T
            ax.fill_between(ages, lower, upper, color=series[number][1], alpha=0.18, linewidth=0)
            ax.plot(ages, estimate, color=series[number][1], linestyle=dashes, linewidth=1.6)
    if table.description.contrasts:
        ax.axhline(selection.no_effect(table), color=style.GREY, linewidth=0.8, zorder=1)
    else:
        ax.set_ylim(bottom=0)
    ax.set_xlim(ages[0], ages[-1])
    entries: list[tuple[Artist, str]] = [(Line2D([], [], color=series[n][1]), series[n][0]) for n in states]
    if len(rows) > 1:
        pairs = zip(rows, style.DASHES, strict=False)
        entries += [(Line2D([], [], color=style.GREY, linestyle=dashes), names[row]) for row, dashes in pairs]
    style.describe(ax, "Age", selection.years_words(table, None, initial), names[rows[0]] if len(rows) == 1 else "")
    style.legend(ax, entries)
    return ax


@takes_labels
def occupancy(
    table: LifeTable,
    start: float | None = None,
    *,
    profile: Profile = None,
    initial: State = "all",
    labels: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the proportion of a cohort in each state by age, as stacked areas.

    The area of a living state is the number of years lived in it at the ages shown.

    Parameters
    ----------
    table : LifeTable
        The life table.
    start : float, optional
        The age from which people are followed; by default the table's first.
    profile : dict, optional
        Values that pick out one profile, if the table has more.
    initial : state, default "all"
        The state at `start`, or `"all"` for the table's own cohort.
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
    (row,) = selection.chosen_profiles(table, profile, 1)
    return draw_occupancy(table, table.group({}).for_initial(initial).occupancy(start), row, initial=initial, ax=ax)


def draw_occupancy(table: LifeTable, frame: pd.DataFrame, row: int, *, initial: State, ax: Axes | None) -> Axes:
    colours = style.state_colours(table.living, table.states)
    ages = _several(frame["age"].unique())
    shares = 100 * limits_of(frame, -1, len(ages), len(colours))[row, :, :, 0]
    ax = style.canvas(ax)
    areas = ax.stackplot(ages, shares.T, colors=list(colours.values()), edgecolor="white", linewidth=0.4)
    for area in areas[len(table.living) :]:
        area.set_alpha(0.35)  # the living are the subject
    ax.set(xlim=(ages[0], ages[-1]), ylim=(0, 100))
    who = "alive" if initial == "all" else f"in {quoted(initial)}"
    style.describe(ax, "Age", f"Share of those {who} at {ages[0]:g} (%)", selection.profile_names(table)[row])
    style.legend(ax, list(zip(areas, map(named, colours), strict=True)))
    return ax


def _several(ages: FloatArray) -> FloatArray:
    if len(ages) < 2:
        raise ModelError(f"A plot by age needs more ages than {ages[0]:g}. Build the table with more `ages`.")
    return ages


@takes_labels
def projection(
    frame: pd.DataFrame,
    *,
    profile: Mapping[str, Any] | None = None,
    labels: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the projected number of people in each state and in total, with confidence bands.

    Parameters
    ----------
    frame : DataFrame
        A result of `Fit.project`. With `by=[]` it holds the totals over all ages.
    profile : dict, optional
        If the frame lists ages or other groups, the values that pick out one, such as `{"age": 65}`.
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
    projected_groups(frame)
    if profile:
        frame = frame[matching(frame, profile)]
    (group, rows), *others = projected_groups(frame)
    if others:
        raise ModelError(
            f"The projection is by {listing(group)}, and limits cannot be added up. Plot the totals from "
            "fit.project(..., by=[]), or pick one group with `profile`."
        )
    if rows["year"].nunique() < 2:
        raise ModelError("The projection lists one year. Give more `years` to plot it.")
    living = [state for state in rows["state"].unique() if state != "total"]
    colours = style.state_colours(living) | ({"total": style.INK} if len(living) > 1 else {})
    ax = style.canvas(ax, grid="y")
    for state, colour in colours.items():
        of_state = rows[rows["state"] == state]
        ax.fill_between(of_state["year"], of_state["lower"], of_state["upper"], color=colour, alpha=0.18, linewidth=0)
        ax.plot(of_state["year"], of_state["estimate"], color=colour, linewidth=1.6)
    ax.set_xlim(rows["year"].min(), rows["year"].max())
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda year, _: f"{year:.0f}"))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda people, _: f"{people:,.12g}"))
    style.describe(ax, "Year", "People on 1 January", profile_title(group))
    style.legend(ax, [(Line2D([], [], color=colour), named(state)) for state, colour in colours.items()])
    return ax
