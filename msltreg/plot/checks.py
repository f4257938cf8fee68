"""What was observed against what the fit expects."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from msltreg._core.columns import one_state
from msltreg._core.errors import ModelError, check_number
from msltreg._core.states import State, find_state
from msltreg.model.fit import Fit
from msltreg.plot import style
from msltreg.plot.forest import check_fit
from msltreg.wording.labels import Labels, move, named, takes_labels


@takes_labels
def observed_rates(
    fit: Fit, *, origin: State | None = None, bands: float = 5, labels: Labels | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the observed transition rates by age as points, and the fitted rates of the same people as lines.

    The figures are those of `Fit.check_events`, and the colour is that of the state entered. A larger point rests on
    more events, and an age group without any has an open point on the lower edge. For a panel, the rates are changes
    between visits per person-year.

    Parameters
    ----------
    fit : Fit
        The fitted model, which must still have its data.
    origin : state, optional
        Show only the transitions out of this state.
    bands : float, default 5
        The width of the age groups, in years.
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
    check_number("bands", bands, positive=True)
    frame = check_fit(fit).check_events(bands)
    if origin is not None:
        frame = frame[frame["origin"] == find_state(one_state(origin), fit.living)]
    if frame.empty:
        raise ModelError(f"No move out of {origin!r} is modelled. Choose another `origin`.")
    return draw_rates(fit, frame, bands, ax)


def draw_rates(fit: Fit, frame: pd.DataFrame, bands: float, ax: Axes | None) -> Axes:
    ax = style.canvas(ax, grid="y")
    colours = style.state_colours(fit.living, fit.states)
    origins = list(frame["origin"].unique())
    ax.set_yscale("log")
    entries: list[tuple[Artist, str]] = []
    for (origin, destination), rows in frame.groupby(["origin", "destination"], sort=False):
        number = origins.index(origin)
        colour = colours[destination]
        marker, dashes = style.MARKERS[number % len(style.MARKERS)], style.DASHES[number % len(style.DASHES)]
        ages = rows["age"] + bands / 2
        per_thousand = 1000 / rows["exposure"]
        seen = rows["observed"] > 0
        sizes = 8 + 42 * np.sqrt(rows["observed"] / max(frame["observed"].max(), 1))
        # A rate that the fit puts at almost nothing would stretch the axis over empty decades.
        fitted = (rows["expected"] * per_thousand).where(rows["expected"] > 1e-4)
        ax.plot(ages, fitted, color=colour, linestyle=dashes, linewidth=1.4)
        ax.scatter(
            ages[seen], (rows["observed"] * per_thousand)[seen], sizes[seen], colour, marker=marker, linewidths=0
        )
        edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 3}
        if not seen.all():
            ax.plot(ages[~seen], np.zeros((~seen).sum()), marker, color=colour, mfc="white", markersize=4, **edge)
        entries.append((Line2D([], [], color=colour, marker=marker, linestyle=dashes), move((origin, destination))))
    style.logarithmic(ax.yaxis)
    what = "Changes" if fit.data_summary().is_panel else "Events"
    style.describe(ax, "Age (points observed, lines fitted)", f"{what} per 1,000 person-years")
    style.legend(ax, entries)
    return ax


@takes_labels
def observed_prevalence(fit: Fit, *, bands: float = 5, labels: Labels | None = None, ax: Axes | None = None) -> Axes:
    """Plot the observed prevalence of each state as points, and the model's expected prevalence as lines.

    The figures are those of `Fit.check_prevalence`.

    Parameters
    ----------
    fit : Fit
        The fitted model, which must still have its data.
    bands : float, default 5
        The width of the age groups, in years.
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
    check_number("bands", bands, positive=True)
    return draw_prevalence(fit, check_fit(fit).check_prevalence(bands), bands, ax)


def draw_prevalence(fit: Fit, frame: pd.DataFrame, bands: float, ax: Axes | None) -> Axes:
    ax = style.canvas(ax, grid="y")
    entries: list[tuple[Artist, str]] = []
    for number, (state, colour) in enumerate(style.state_colours(fit.living).items()):
        rows = frame[frame["state"] == state]
        marker = style.MARKERS[number % len(style.MARKERS)]
        # Histories are compared at the bands' edges, and a panel throughout each band.
        ages = rows["age"] + bands / 2 if fit.data_summary().is_panel else rows["age"]
        sizes = 8 + 42 * np.sqrt(rows["people"] / frame["people"].max())
        ax.plot(ages, 100 * rows["expected"], color=colour, linewidth=1.4)
        ax.scatter(ages, 100 * rows["observed"], sizes, colour, marker=marker, linewidths=0, clip_on=False, zorder=3)
        entries.append((Line2D([], [], color=colour, marker=marker), named(state)))
    ax.set_ylim(0, 100)
    style.describe(ax, "Age (points observed, lines expected)", "Share of the living (%)")
    style.legend(ax, entries)
    return ax
