"""The report's figures, drawn without pyplot, as panels narrow enough for a phone or one column of a journal."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from io import BytesIO
from typing import Any, NamedTuple, cast

import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from msltreg.errors import ModelError
from msltreg.model.fit import Fit
from msltreg.report import plot
from msltreg.report.checks import BAND_YEARS, Checks
from msltreg.report.document import Block, Figure
from msltreg.report.effects import ratio_title
from msltreg.report.plot import style
from msltreg.report.plot.checks import draw_prevalence, draw_rates
from msltreg.report.plot.decomposition import decomposition_height
from msltreg.report.plot.diagram import diagram_height
from msltreg.report.plot.forest import plotted_effects
from msltreg.report.plot.tables import bars_height
from msltreg.report.results import Results, profile_rows, starting
from msltreg.report.sample import is_panel
from msltreg.report.text import capital, contrast_words, label, profile_words

_MOST_PANELS = 8
_WIDTH = 4.4  # inches
_SETTINGS = {
    "font.size": 9.5,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.linewidth": 0.7,
    "svg.fonttype": "none",  # text stays text, in any script, and can be edited
    "svg.hashsalt": "msltreg",  # the same report is the same file
}


class Panel(NamedTuple):
    words: str
    draw: Callable[..., object]
    height: float = 3.3
    width: float = _WIDTH
    title: str = ""


class Plan(NamedTuple):
    caption: str
    panels: Callable[[], Sequence[Panel]]
    note: str = ""
    shared: str = ""  # the axis that has one scale in all panels


def figures(
    fit: Fit, results: Results, references: Sequence[Mapping[str, Any]], checks: Checks
) -> dict[str, list[Block]]:
    """The figures of each part of the report. They look the same whatever the user's matplotlib settings."""
    plans = {
        "results": _of_results(results),
        "decompositions": (_of_decomposition(results, reference) for reference in references),
        "data": _of_data(fit),
        "model": _of_model(fit, results.table._level),
        "checks": _of_checks(fit, checks),
    }
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text, in its own fonts
        return {part: list(map(_drawn, own)) for part, own in plans.items()}


def _drawn(plan: Plan) -> Block:
    try:
        panels = plan.panels()
        axes = list(map(_axes, panels[:_MOST_PANELS]))
    except ModelError as error:
        return f"A figure is left out: {plan.caption} {error}"
    if plan.shared:
        limits = np.array([getattr(ax, f"get_{plan.shared}lim")() for ax in axes])
        for ax in axes:
            ax.set(**{f"{plan.shared}lim": (limits.min(), limits.max())})
    drawn = [(panel.words, _svg(ax)) for panel, ax in zip(panels, axes, strict=False)]
    rest = f" The first {len(drawn)} of {len(panels):,} panels are shown; ms.plot draws any." * (
        len(panels) > len(drawn)
    )
    return Figure(plan.caption, drawn, (plan.note + rest).strip())


def _axes(panel: Panel) -> Axes:
    ax = matplotlib.figure.Figure((panel.width, panel.height), layout="constrained").add_subplot()
    panel.draw(ax=ax)
    if panel.title:
        ax.figure.suptitle(style.literal(panel.title, 48), x=0.01, ha="left", fontsize="medium", fontweight="bold")
    return ax


def _svg(ax: Axes) -> bytes:
    figure, file = cast(matplotlib.figure.Figure, ax.figure), BytesIO()
    figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None}, bbox_inches="tight", pad_inches=0.04)
    return file.getvalue()


def _of_results(results: Results) -> Iterator[Plan]:
    table, n_series = results.table, len(results.living) + (len(results.living) > 1)
    starts = {age: starting(results.start(number), age) for number, age in enumerate(results.ages)}
    level = f"{100 * table._level:g}% confidence intervals" if table._rule.has_intervals else ""

    def by_age(words: str, draw: Callable[..., object], view: Any, height: float) -> list[Panel]:
        return [
            Panel(f"{words} at age {age:g}", partial(draw, view, age), height + 0.2, title=start)
            for age, start in starts.items()
        ]

    def by_profile(words: str, draw: Callable[..., object]) -> list[Panel]:
        return [
            Panel(f"{words} {profile_words(own)}", partial(draw, table, profile=own)) for own in profile_rows(table)
        ]

    def forest(view: Any) -> list[Panel]:
        height = 0.2 + style.rows_height(len(view.profiles) * (n_series + 1))
        return by_age(f"Forest plot of the {contrast_words(view)}", plot.contrasts, view, height)

    yield Plan(
        "Expected years in each state.",
        lambda: by_age("Stacked bars of expected years", plot.expectancy_bars, table, bars_height(table)),
        f"Whiskers are the totals’ {level}." * bool(level),
        "x",
    )
    for view in results.contrasts:
        yield Plan(
            f"Expected years: {contrast_words(view)}.",
            partial(forest, view),
            f"Lines are {level}." * bool(level),
            "x",
        )
    if len(table.ages) > 1:
        cohort = table._evaluator.assumptions.words[0]
        yield Plan(
            "Expected years in each state by age, among the cohort’s survivors.",
            partial(by_profile, "Curves of expected years by age", plot.expectancy_by_age),
            cohort + f" Bands are pointwise {level}." * bool(level),
            "y",
        )
        yield Plan("The cohort’s states by age.", partial(by_profile, "Stacked shares by age", plot.occupancy), cohort)


def _of_decomposition(results: Results, reference: Mapping[str, Any]) -> Plan:
    table, age, view = results.table, results.ages[0], results.table.contrast(reference)

    def panels() -> list[Panel]:
        height = decomposition_height(table, len(results.living) + 1)
        draw = partial(plot.decomposition, table, reference, age)
        return [
            Panel(f"Bars of each transition’s part, {profile_words(own)}", partial(draw, profile=own), height)
            for own in profile_rows(view)
        ]

    return Plan(
        f"The {contrast_words(view)}, by the rates that give rise to it.",
        panels,
        f"{starting(results.start(0), age)}.",
        "x",
    )


def _of_data(fit: Fit) -> Iterator[Plan]:
    what, height = (
        "changes between visits" if is_panel(fit.data_summary()) else "events",
        diagram_height(fit._first.space),
    )
    panel = Panel(
        "Diagram of the states and transitions", partial(plot.state_diagram, fit), height, max(_WIDTH, 1.1 * height)
    )
    yield Plan(f"The model’s states, with person-years in each and {what} along each transition.", lambda: [panel])


def _of_model(fit: Fit, level: float) -> Iterator[Plan]:
    if len(rows := plotted_effects(fit, None, level)):
        title, draw = f"{ratio_title(rows)}s", partial(plot.hazard_ratios, fit, level=level)
        size = len(rows) + rows["heading"].nunique()
        yield Plan(
            f"{capital(title)}.", lambda: [Panel(f"Forest plot of {title}", draw, style.rows_height(size) - 0.4, 5)]
        )


def _of_checks(fit: Fit, checks: Checks) -> Iterator[Plan]:
    if (events := checks.frames.get("events")) is not None:
        rates = [
            Panel(f"Observed and fitted rates out of {label(origin)}", partial(draw_rates, fit, rows, BAND_YEARS))
            for origin, rows in events.groupby("origin", sort=False)
        ]
        note = "Larger points rest on more events. An open point on the lower edge marks an age group without any."
        yield Plan(f"Observed and fitted rates in {BAND_YEARS}-year age groups.", lambda: rates, note)
    if (shares := checks.frames.get("prevalence")) is not None and len(fit._first.space.living) > 1:
        panel = Panel("Observed and expected shares by age", partial(draw_prevalence, fit, shares, BAND_YEARS))
        note = "Each person’s expected state follows from their state at entry and their own fitted rates."
        yield Plan("Observed and expected shares of the living in each state.", lambda: [panel], note)
