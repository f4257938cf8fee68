"""Forest plots: estimates and their intervals, one a row, under headings."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from msltreg._core.errors import ModelError
from msltreg._core.states import State
from msltreg.lifetable.table import LifeTable
from msltreg.model.estimates.naming import row_name
from msltreg.model.fit import Fit
from msltreg.plot import selection, style
from msltreg.wording.labels import Labels, takes_labels
from msltreg.wording.text import Number, capital, ratio, ratio_title, typeset

_NAME_WIDTH = 26


class Entry(NamedTuple):
    """One row of a forest plot."""

    heading: str
    name: str
    colour: str
    limits: Sequence[float]  # the estimate, then its limits
    text: str


@takes_labels
def hazard_ratios(
    fit: Fit,
    *,
    terms: str | Sequence[str] | None = None,
    level: float = 0.95,
    labels: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot of each transition's hazard ratios, or of its odds ratios under a logistic model.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    terms : str or list of str, optional
        The terms to show. By default all but intercepts and the pieces of splines and of curves in age.
    level : float, default 0.95
        The confidence level of the intervals.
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
    rows = plotted_effects(check_fit(fit), terms, level)
    if rows.empty:
        raise ModelError("The model has no ratio that can be read alone. Add a covariate, or name some `terms`.")
    return draw_ratios(fit, rows, level, ax)


def draw_ratios(fit: Fit, rows: pd.DataFrame, level: float, ax: Axes | None) -> Axes:
    known = fit.description.coefficients
    rows = rows.assign(
        name=[row_name(known[x.origin, x.destination, x.term], known.values()) for x in rows.itertuples()]
    )
    if rows["name"].nunique() == 1:  # one term heads all the transitions, instead of repeating under each
        rows = rows.assign(heading=rows["name"], name=rows["heading"])
    colours = style.state_colours(fit.living, fit.states)
    entries = [
        Entry(x.heading, x.name, colours[x.destination], limits, ratio(*limits))
        for x in rows.itertuples()
        for limits in [(x.ratio, x.lower, x.upper)]
    ]
    return forest(entries, f"{capital(ratio_title(rows['kind']))} ({100 * level:g}% CI)", 1, ax)


def check_fit(fit: Fit) -> Fit:
    if not isinstance(fit, Fit):
        raise ModelError(f"This plot takes a Fit, not {type(fit).__name__}. Get one from MultistateModel(...).fit().")
    return fit


def plotted_effects(fit: Fit, terms: str | Sequence[str] | None, level: float) -> pd.DataFrame:
    rows = fit.ratios(terms, level=level)
    of_moves = [pair in fit.transitions for pair in zip(rows["origin"], rows["destination"], strict=True)]
    return rows[np.array(of_moves, dtype=bool) & (rows["is_readable"] | (terms is not None))]


@takes_labels
def contrasts(
    table: LifeTable,
    age: float | None = None,
    *,
    state: State | Sequence[State] | None = None,
    initial: State = "all",
    labels: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each profile's health expectancies against its reference, with confidence intervals.

    Parameters
    ----------
    table : LifeTable
        A contrast, such as `table.contrast({"smoker": 0})`.
    age : float, optional
        The age of the expectancy; by default the table's first.
    state : state or list of state, optional
        The living states to show, or `"total"`; by default all of these.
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
    selection.check_table(table, contrast=True)
    age = selection.chosen_age(table, age)
    series = selection.series_of(table)
    years = selection.years_at(table, age, initial)
    digits = 2 if selection.no_effect(table) == 1 or not (np.abs(years[..., 0]) >= 1).any() else 1
    entries = [
        Entry(name, *series[n], limits[n], Number(limits[n, 0], digits, *limits[n, 1:]))
        for name, limits in zip(selection.profile_names(table), years, strict=True)
        for n in selection.chosen_states(table, state)
    ]
    return forest(entries, selection.years_words(table, age, initial), selection.no_effect(table), ax)


def forest(entries: Sequence[Entry], measure: str, no_effect: float, ax: Axes | None) -> Axes:
    """Ratios, whose `no_effect` is 1, are drawn on a logarithmic axis. Infinite values appear as text only."""
    rows: list[Entry | str] = []
    for heading, group in groupby(entries, key=lambda entry: entry.heading):
        if heading:
            rows.append(heading)
        rows += group
    names = [row.name if isinstance(row, Entry) else row for row in rows]
    depths = np.array([1 + 0.65 * style.literal(name, _NAME_WIDTH).count("\n") for name in names])
    positions = np.cumsum(depths) - depths / 2 - 0.5
    ax = style.canvas(ax, style.rows_height(depths.sum()))
    if no_effect:
        ax.set_xscale("log")
    ax.axvline(no_effect, color=style.GREY, linewidth=0.8, zorder=1)
    ax.plot([no_effect], [0], alpha=0)  # so that the axis always reaches it, with a margin
    for position, row in zip(positions, rows, strict=True):
        if isinstance(row, Entry):
            _draw(ax, position, row, no_effect)
    ax.margins(x=0.08)
    if no_effect:
        style.logarithmic(ax.xaxis)
    else:
        ax.locator_params(axis="x", nbins=6)
    style.name_rows(ax, names, positions, _NAME_WIDTH)
    for text, row in zip(ax.get_yticklabels(), rows, strict=True):
        text.set(fontweight="normal" if isinstance(row, Entry) else "bold", fontsize="small", linespacing=1.2)
    style.describe(ax, measure)
    return ax


def _draw(ax: Axes, position: float, entry: Entry, no_effect: float) -> None:
    limits = np.array(entry.limits, dtype=float)
    estimate, lower, upper = np.where(np.isfinite(limits) & (limits > (0 if no_effect else -np.inf)), limits, np.nan)
    ax.plot([lower, upper], [position] * 2, color=entry.colour, linewidth=1.6, solid_capstyle="butt")
    ax.plot([estimate], [position], "o", color=entry.colour, markersize=4.5)
    ax.annotate(
        style.literal(typeset(entry.text)),
        (1, position),
        xycoords=ax.get_yaxis_transform(),
        xytext=(4, 0),
        textcoords="offset points",
        va="center",
        fontsize="small",
    )
