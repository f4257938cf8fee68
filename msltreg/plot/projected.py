"""The plot of a projection."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from msltreg._core.errors import ModelError, listing
from msltreg.lifetable.profiles import matching
from msltreg.plot import style
from msltreg.wording.labels import Labels, named, profile_title, takes_labels
from msltreg.wording.tables import projected_groups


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
