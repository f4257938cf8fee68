"""The report's figures, drawn without pyplot, as panels narrow enough for a phone or one column of a journal."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from io import BytesIO
from typing import NamedTuple

import matplotlib.figure
import matplotlib.style
import numpy as np
import pandas as pd

from msltreg import plot
from msltreg._core.errors import ModelError
from msltreg.lifetable.table import LifeTable
from msltreg.model.fit import Fit
from msltreg.plot import style
from msltreg.plot.checks import draw_prevalence, draw_rates
from msltreg.plot.decomposition import decomposition_height, draw_parts
from msltreg.plot.diagram import diagram_height, draw_flow, draw_states, flow_height
from msltreg.plot.forest import draw_ratios, plotted_effects
from msltreg.plot.selection import chosen_states, profile_names
from msltreg.plot.tables import bars_height, draw_curves, draw_occupancy
from msltreg.report import sample
from msltreg.report.checks import BAND_YEARS, Checks
from msltreg.report.document import Block, Figure, Image
from msltreg.report.results import ReportedResults
from msltreg.wording.labels import named
from msltreg.wording.suppression import Suppression
from msltreg.wording.tables import contrast_words, horizon, projected_groups, shared_note, shared_values
from msltreg.wording.text import capital, ratio_title

_MOST_PANELS = 8
_WIDTH, _WIDE = 4.4, 4.8  # inches
_DPI = 300
_UNDATED: dict[str, dict[str, None]] = {
    "svg": {"Date": None, "Creator": None},
    "pdf": {"CreationDate": None},
    "png": {},
}
_SETTINGS = {
    "font.size": 9.5,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.linewidth": 0.7,
    "svg.fonttype": "none",  # text stays text, in any script, and can be edited
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "msltreg",  # the same report is the same file
}


class FigurePanel(NamedTuple):
    """One panel of a figure, before it is drawn."""

    words: str
    draw: Callable[..., object]
    height: float | None  # None for a forest plot, whose rows settle it
    width: float = _WIDTH
    title: str = ""


def figures(
    fit: Fit, results: ReportedResults, checks: Checks, shown: Suppression, projection: pd.DataFrame | None = None
) -> dict[str, list[Block]]:
    """The figures of each part of the report. They look the same whatever the user's matplotlib settings."""
    makers: dict[str, Sequence[Callable[[], Figure | None]]] = {
        "projection": [] if projection is None else [partial(_projection, projection)],
        "model": [partial(_ratios, fit, results.table.description.level, shown)],
        "checks": [] if shown else [partial(_rates, fit, checks), partial(_prevalence, fit, checks)],
    }
    estimates = table_figures(results, with_mix=not sample.hides_mix(fit, shown)) | _drawn(makers)
    if shown:
        estimates = {part: list(map(_in_pixels, blocks)) for part, blocks in estimates.items()}
    return estimates | _drawn({"data": [partial(_flow, fit, shown), partial(_diagram, fit, shown)]})


def _in_pixels(block: Block) -> Block:
    """The coordinates of a vector drawing hold the digits that suppression rounds away."""
    if not isinstance(block, Figure):
        return block
    return replace(block, panels=[Image(x.words, partial(x.render, in_pixels=True), x.width) for x in block.panels])


def table_figures(results: ReportedResults, *, with_mix: bool = True) -> dict[str, list[Block]]:
    """The figures that need only the life table."""
    contrasts = [partial(_contrast, results, view) for view in results.contrasts]
    by_age = [partial(_curves, results), *([partial(_occupancy, results)] if with_mix else [])]
    makers: dict[str, Sequence[Callable[[], Figure | None]]] = {
        "results": [partial(_bars, results), *contrasts],
        "by age": by_age if len(results.table.ages) > 1 else [],
        "decompositions": [partial(_decomposition, results, *gap) for gap in results.gaps],
    }
    return _drawn(makers)


def _drawn(makers: dict[str, Sequence[Callable[[], Figure | None]]]) -> dict[str, list[Block]]:
    with _own_style():
        return {part: list(filter(None, map(_attempt, parts))) for part, parts in makers.items()}


@contextmanager
def _own_style(kind: str = "svg") -> Iterator[None]:
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text, in its own fonts
        yield


def _attempt(make: Callable[[], Figure | None]) -> Block | None:
    try:
        return make()
    except ModelError as error:
        return f"A figure is left out here. {error}"


def _figure(caption: str, panels: Sequence[FigurePanel], note: str = "", shared: str = "") -> Figure:
    """`shared` names the limits that all panels have in common: "xlim" or "ylim"."""
    drawn = list(map(_draw, panels[:_MOST_PANELS]))
    if shared:
        limits = np.array([getattr(figure.axes[0], f"get_{shared}")() for figure in drawn])
        for figure in drawn:
            figure.axes[0].update({shared: (limits.min(), limits.max())})
    if len(panels) > len(drawn):
        note += f" The first {len(drawn)} of {len(panels):,} panels are shown; ms.plot draws any of them."
    images = [
        Image(panel.words, cache(partial(_render, figure)), panel.width)
        for panel, figure in zip(panels, drawn, strict=False)
    ]
    return Figure(caption, images, note.strip())


def _draw(panel: FigurePanel) -> matplotlib.figure.Figure:
    figure = matplotlib.figure.Figure(layout="constrained")
    ax = figure.add_subplot()
    panel.draw(ax=ax)
    height = panel.height or style.rows_height(np.ptp(ax.get_ylim())) - 0.3
    figure.set_size_inches(panel.width, height + 0.25 if panel.title else height)
    if panel.title:
        figure.suptitle(style.literal(panel.title, 48), x=0.01, ha="left", fontsize="medium", fontweight="bold")
    return figure


def _render(figure: matplotlib.figure.Figure, kind: str, in_pixels: bool = False) -> bytes:
    file = BytesIO()
    for ax in figure.axes if in_pixels else []:
        for artist in (*ax.lines, *ax.collections, *ax.patches, *ax.texts):
            artist.set_rasterized(True)
        ax.set(xlim=_coarse(ax.get_xlim()), ylim=_coarse(ax.get_ylim()))  # the ticks' places would tell the extremes
    with _own_style(kind):
        figure.savefig(file, format=kind, dpi=_DPI, metadata=_UNDATED[kind], bbox_inches="tight", pad_inches=0.04)
    figure.set_layout_engine("none")  # the other formats keep this layout, and need not find it again
    return file.getvalue()


def _coarse(limits: tuple[float, float]) -> list[float]:
    """To three digits, of the axis' length or of a smaller limit, as a logarithmic axis has."""
    sizes = [min(abs(limits[1] - limits[0]), abs(limit)) or 1 for limit in limits]
    return [round(limit, 2 - int(np.floor(np.log10(size)))) for limit, size in zip(limits, sizes, strict=True)]


def _intervals(table: LifeTable, marks: str) -> str:
    return (
        f" {marks} {100 * table.description.level:g}% confidence intervals." if table.description.has_intervals else ""
    )


def _shared(table: LifeTable) -> str:
    """The values that the labels of the profiles leave out."""
    return f" {shared_note(shared_values(table))}".rstrip()


def _height(n_states: int) -> float:
    """With room for a longer legend."""
    return 3.3 + 0.09 * max(n_states - 3, 0)


def _for_ages(
    results: ReportedResults, words: str, draw: Callable[..., object], height: float | None
) -> list[FigurePanel]:
    width = _WIDE if len(results.ages) == 1 else _WIDTH
    return [
        FigurePanel(f"{words} at age {age:g}", partial(draw, age), height, width, results.starting(age))
        for age in results.ages
    ]


def _for_profiles(table: LifeTable, words: str, draw: Callable[..., object], height: float) -> list[FigurePanel]:
    return [
        FigurePanel(f"{words} {name}".strip(), partial(draw, row), height)
        for row, name in enumerate(profile_names(table))
    ]


def _bars(results: ReportedResults) -> Figure:
    table = results.table
    panels = _for_ages(
        results, "Stacked bars of expected years", partial(plot.expectancy_bars, table), bars_height(table)
    )
    return _figure(
        f"Expected years in each state{horizon(table)}.",
        panels,
        _shared(table) + _intervals(table, "Whiskers show the totals’"),
        "xlim",
    )


def _contrast(results: ReportedResults, view: LifeTable) -> Figure:
    panels = _for_ages(results, f"Forest plot of the {contrast_words(view)}", partial(plot.contrasts, view), None)
    return _figure(
        f"Expected years{horizon(view)}: {contrast_words(view)}.",
        panels,
        _shared(view) + _intervals(view, "Lines are"),
        "xlim",
    )


def _curves(results: ReportedResults) -> Figure:
    table = results.table
    draw = partial(
        draw_curves,
        table,
        table.group({}).for_initial("all").expectancy(),
        states=chosen_states(table, None),
        initial="all",
    )
    panels = _for_profiles(table, "Curves of expected years by age.", draw, _height(len(table.states)))
    note = results.cohort + _shared(table) + _intervals(table, "Bands are pointwise")
    return _figure(
        f"Expected years in each state{horizon(table)}, by age, among the cohort’s survivors.", panels, note, "ylim"
    )


def _occupancy(results: ReportedResults) -> Figure:
    table = results.table
    draw = partial(draw_occupancy, table, table.group({}).for_initial("all").occupancy(), initial="all")
    panels = _for_profiles(table, "Stacked shares of the states by age.", draw, _height(len(table.states)))
    return _figure(
        "Distribution of the life-table cohort over the states, by age.", panels, results.cohort + _shared(table)
    )


def _decomposition(results: ReportedResults, view: LifeTable, frame: pd.DataFrame) -> Figure:
    states = chosen_states(view, None if len(results.living) <= 3 else "total")
    draw = partial(draw_parts, view, frame, states=states, initial="all")
    panels = _for_profiles(
        view, "Bars of each transition’s part.", draw, decomposition_height(view, frame, len(states))
    )
    note = f"{results.starting(results.ages[0])}.{results.populations}{_shared(view)}{_intervals(view, 'Whiskers are')}"
    return _figure(
        f"The {contrast_words(view)}{horizon(view)}, by the {results.inputs} that give rise to it.",
        panels,
        note,
        "xlim",
    )


def _flow(fit: Fit, shown: Suppression) -> Figure | None:
    if not fit.data_summary().people_set_aside:
        return None
    boxes = sample.flow(fit, shown)
    panel = FigurePanel("Flow diagram of who was included", partial(draw_flow, *boxes), flow_height(*boxes), _WIDE)
    return _figure("Flow of people into the analysis.", [panel], shown.note)


def _projection(frame: pd.DataFrame) -> Figure:
    height = _height(frame["state"].nunique())
    panels = [
        FigurePanel("Curves of the numbers of people by year", partial(plot.projection, rows), height)
        for _, rows in projected_groups(frame)
    ]
    note = "Bands are pointwise confidence intervals." if frame["lower"].notna().any() else ""
    return _figure("Projected numbers of people in each state.", panels, note, "ylim")


def _diagram(fit: Fit, shown: Suppression) -> Figure:
    what = "changes between visits" if fit.data_summary().is_panel else "events"
    height = diagram_height(len(fit.states))
    draw = partial(draw_states, fit, shown)
    panel = FigurePanel("Diagram of the states and transitions", draw, height, max(_WIDTH, 1.2 * height))
    return _figure(
        f"States and transitions of the model, with the person-years in each state and the numbers of {what}.",
        [panel],
        shown.note,
    )


def _ratios(fit: Fit, level: float, shown: Suppression) -> Figure | None:
    rows = sample.without(plotted_effects(fit, None, level), sample.withheld(fit, shown))
    if rows.empty:
        return None
    title = ratio_title(rows["kind"]) + "s"
    draw = partial(draw_ratios, fit, rows, level)
    return _figure(
        f"{capital(title)} for each transition.", [FigurePanel(f"Forest plot of {title}", draw, None, _WIDE)]
    )


def _rates(fit: Fit, checks: Checks) -> Figure | None:
    if "events" not in checks.frames:
        return None
    height = _height(2 * len(fit.states) - 3)
    panels = [
        FigurePanel(
            f"Observed and fitted rates out of {named(origin)}", partial(draw_rates, fit, rows, BAND_YEARS), height
        )
        for origin, rows in checks.frames["events"].groupby("origin", sort=False)
    ]
    note = (
        "Points are observed rates and lines are fitted rates. Larger points rest on more events, and an open point "
        "on the lower edge marks an age group without any."
    )
    return _figure(f"Observed and fitted rates in {BAND_YEARS}-year age groups.", panels, note)


def _prevalence(fit: Fit, checks: Checks) -> Figure | None:
    if "prevalence" not in checks.frames or len(fit.living) == 1:
        return None
    draw = partial(draw_prevalence, fit, checks.frames["prevalence"], BAND_YEARS)
    panel = FigurePanel("Observed and expected shares by age", draw, _height(len(fit.states)))
    note = "Each person’s expected state follows from their state at entry and their own fitted rates."
    return _figure("Observed and expected prevalence of each state, by age.", [panel], note)
