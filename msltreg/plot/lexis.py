"""Lives as lines through age and time."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, check_whole
from msltreg.data.histories import Histories
from msltreg.data.panel import Panel
from msltreg.data.records import Spells, Visits
from msltreg.plot import style
from msltreg.report.text import label

_UNKNOWN = "#c3c8ce"


def lexis(data: Histories | Panel, *, people: int = 50, seed: int = 0, ax: Axes | None = None) -> Axes:
    """A Lexis diagram: each life is a line through calendar time and age, in the colour of its state.

    Without dates of birth, time counts from each person's entry. A panel's states are known only at visits, so its
    lines are grey and the visits coloured. Unlike the other plots, this one shows individual records.

    Args:
        data: `Histories` or a `Panel`.
        people: The most people to draw. Where there are more, they are sampled at random.
        seed: Fixes that sample.
        ax: The axes to draw on.
    """
    if not isinstance(data, Histories | Panel):
        raise ModelError(
            f"A Lexis diagram follows people, so it takes Histories or a Panel, not {type(data).__name__}."
        )
    check_whole("people", people, 1)
    check_whole("seed", seed, 0)
    everyone = data._records.n_people
    records = data._records.of_people(np.random.default_rng(seed).permutation(everyone) < people)
    colours, ax = style.state_colours(records.living, records.absorbing), style.canvas(ax, 5, grid="both")
    palette = np.array([*colours.values(), _UNKNOWN])  # an unknown state has the number -1
    if isinstance(records, Spells):
        start, stop, lines, marked = records.start, records.stop, palette[records.origin], records.destination
    else:
        start, stop, lines, marked = _since_last_visit(records), records.age, palette[-1:], records.state
    zero = -start[records.first_rows][records.person] if records.birth is None else records.birth
    segments: Any = np.stack([np.column_stack([zero + age, age]) for age in (start, stop)], axis=1)
    ax.add_collection(LineCollection(segments, colors=list(lines), linewidths=1.1, zorder=2))
    entries: list[tuple[Artist, str]] = []
    for number, (state, colour) in enumerate(colours.items()):
        marker = "o" if state in records.living else "X"
        _mark(ax, zero + stop, stop, marked, number, marker, colour)
        dashes: Any = "-" if state in records.living and isinstance(records, Spells) else "none"
        entries.append((Line2D([], [], color=colour, marker=marker, markersize=5, linestyle=dashes), label(state)))
    if isinstance(records, Visits) and (marked < 0).any():
        entries.append((_mark(ax, zero + stop, stop, marked, -1, "o", _UNKNOWN), "State not known"))
    ax.autoscale_view()
    ax.ticklabel_format(useOffset=False)
    title = f"{people:,} of {everyone:,} people, drawn at random" if people < everyone else ""
    style.describe(ax, "Years since entry" if records.birth is None else "Calendar year", "Age", title)
    style.legend(ax, entries)
    return ax


def _since_last_visit(visits: Visits) -> FloatArray:
    """The age at the visit before; at a first visit, its own."""
    start = np.roll(visits.age, 1)
    start[visits.first_rows] = visits.age[visits.first_rows]
    return start


def _mark(ax: Axes, x: FloatArray, y: FloatArray, states: IntArray, state: int, marker: str, colour: str) -> Line2D:
    at = states == state
    return ax.plot(
        x[at], y[at], marker, color=colour, markersize=6 if marker == "X" else 4, markeredgewidth=0, zorder=3
    )[0]
