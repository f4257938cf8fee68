"""Lives as lines through age and time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, check_whole
from msltreg.data.histories import Histories
from msltreg.data.panel import Panel
from msltreg.plot import style
from msltreg.wording.labels import Labels, named, takes_labels

_UNKNOWN = "#c3c8ce"


@takes_labels
def lexis(
    data: Histories | Panel, *, people: int = 50, seed: int = 0, labels: Labels | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a Lexis diagram, in which each life is a line through calendar time and age, coloured by its state.

    Without dates of birth, time counts from each person's entry. A panel's states are known only at visits, so its
    lines are grey and the visits coloured. Unlike the other plots, this one shows individual records.

    Parameters
    ----------
    data : Histories or Panel
        `Histories` or a `Panel`.
    people : int, default 50
        The most people to draw. Where there are more, they are sampled at random.
    seed : int, default 0
        Fixes that sample.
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
    if not isinstance(data, Histories | Panel):
        raise ModelError(
            f"A Lexis diagram follows people, so it takes Histories or a Panel, not {type(data).__name__}."
        )
    check_whole("people", people, 1)
    check_whole("seed", seed, 0)
    rows = data.to_frame()
    person, ids = pd.factorize(rows["id"])
    everyone = len(ids)
    drawn = (np.random.default_rng(seed).permutation(everyone) < people)[person]
    rows, person = rows[drawn], person[drawn]
    living = [state for state in data.states if state not in data.absorbing]
    colours = style.state_colours(living, data.states)
    ax = style.canvas(ax, 5, grid="both")
    is_panel = isinstance(data, Panel)
    if is_panel:
        stop = rows["age"].to_numpy()
        start = rows["age"].groupby(person).shift().fillna(rows["age"]).to_numpy()  # the age at the visit before
        marked = rows["state"].cat.codes.to_numpy()
        lines = [_UNKNOWN]
    else:
        start, stop = rows["start"].to_numpy(), rows["stop"].to_numpy()
        marked = rows["destination"].cat.codes.to_numpy()
        lines = list(np.array(list(colours.values()))[rows["origin"].cat.codes])
    birth = data.births
    zero = -pd.Series(start).groupby(person).transform("first").to_numpy() if birth is None else birth[drawn]
    segments: Any = np.stack([np.column_stack([zero + age, age]) for age in (start, stop)], axis=1)
    ax.add_collection(LineCollection(segments, colors=lines, linewidths=1.1, zorder=2))
    entries: list[tuple[Artist, str]] = []
    for number, (state, colour) in enumerate(colours.items()):
        marker = "o" if state in living else "X"
        _mark(ax, zero + stop, stop, marked, number, marker, colour)
        dashes: Any = "-" if state in living and not is_panel else "none"
        entries.append((Line2D([], [], color=colour, marker=marker, markersize=5, linestyle=dashes), named(state)))
    if is_panel and (marked < 0).any():
        entries.append((_mark(ax, zero + stop, stop, marked, -1, "o", _UNKNOWN), "State not known"))
    ax.autoscale_view()
    ax.ticklabel_format(useOffset=False)
    title = f"{people:,} of {everyone:,} people, drawn at random" if people < everyone else ""
    style.describe(ax, "Years since entry" if birth is None else "Calendar year", "Age", title)
    style.legend(ax, entries)
    return ax


def _mark(ax: Axes, x: FloatArray, y: FloatArray, states: IntArray, state: int, marker: str, colour: str) -> Line2D:
    at = states == state
    return ax.plot(
        x[at], y[at], marker, color=colour, markersize=6 if marker == "X" else 4, markeredgewidth=0, zorder=3
    )[0]
