"""What all the plots share: colours, axes, legends, and labels that stay text."""

import re
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from msltreg._core.errors import ModelError
from msltreg._core.states import State
from msltreg.wording.text import one_line, tex

INK, GREY, RULE = "#1c2127", "#6b7480", "#e3e6ea"
MARKERS = "osD^vP<X>"
DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))

_MOST_ROWS = 150
_OKABE_ITO = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")


def state_colours(living: Sequence[State], states: Sequence[State] = ()) -> dict[State, str]:
    """The rest of `states` are grey. More living states than the palette's seven take viridis, ordered by lightness."""
    absorbing = states[len(living) :]
    many = mpl.colormaps["viridis"](np.linspace(0.05, 0.95, len(living)))
    colours = _OKABE_ITO if len(living) <= len(_OKABE_ITO) else list(map(to_hex, many))
    greys = [to_hex((level,) * 3) for level in np.linspace(0.5, 0.2, len(absorbing))]
    return dict(zip(living, colours, strict=False)) | dict(zip(absorbing, greys, strict=True))


def ink_on(colour: str) -> str:
    """The more legible of black and white on this colour."""
    return "black" if np.dot(np.array(to_rgb(colour)) ** 2.2, [0.2126, 0.7152, 0.0722]) > 0.23 else "white"


def literal(text: str, width: int = 56) -> str:
    """Text that matplotlib will not read as mathematics, in lines of at most `width` characters."""
    # A short "name = value" stays on one line.
    joined = re.sub(
        r"\S+ = \S+", lambda pair: pair[0].replace(" ", "\0") if len(pair[0]) <= width else pair[0], one_line(text)
    )
    lines = [line.replace("\0", " ") for line in _wrapped(joined, width)]
    if mpl.rcParams["text.usetex"]:
        return "\n".join(map(tex, lines))
    return "\n".join(lines).replace("$", r"\$" if mpl.rcParams["text.parse_math"] else "$")


def _wrapped(text: str, width: int) -> list[str]:
    """Lines end at commas, colons and arrows, and before parentheses, unless that takes more of them."""
    wrap = partial(textwrap.wrap, width=width, break_on_hyphens=False)
    by_clause = [line for clause in re.split(r"(?<=[,:→]) (?![^(]*\))| (?=\()", text) for line in wrap(clause)]
    return min(by_clause, wrap(text), key=len)


def canvas(ax: Axes | None, height: float = 4.2, grid: Any = None) -> Axes:
    """The axes to draw on, with faint grid lines along the axis named by `grid`."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise ModelError(f"`ax` is one matplotlib Axes, not {type(ax).__name__}. Pick one, as in axes[0].")
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(ticks := axis.get_major_locator(), MaxNLocator):
            ticks.set_params(steps=[1, 2, 5, 10])  # no ages such as 62.5
    if grid:
        ax.grid(axis=grid, color=RULE, linewidth=0.7)
        ax.set_axisbelow(True)
    return ax


def describe(ax: Axes, x: str, y: str = "", title: str = "") -> None:
    def lines(text: str) -> str:
        """A long label breaks first at its colon."""
        parts = re.split(r"(?<=:) ", text, maxsplit=1) if len(text) > 40 else [text]
        return "\n".join(literal(part, 40) for part in parts)

    ax.set_xlabel(lines(x))
    ax.set_ylabel(lines(y))
    ax.set_title(literal(title, 44), loc="left", fontsize="medium", fontweight="bold")


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Below the axes, where it hides nothing."""
    names = [literal(name, 44) for _, name in entries]
    columns = max(1, min(len(names), 56 // (max(map(len, names)) + 7)))
    # Matplotlib may drop a label that starts with "_", so the names are filled in afterwards.
    box = ax.legend(
        [handle for handle, _ in entries],
        ["?"] * len(names),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.2 + 1.5 * ax.get_xlabel().count("\n"),
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
        handletextpad=0.5,
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)


def logarithmic(axis: Axis) -> None:
    """Plain numbers on a logarithmic axis, about five of them whatever its span."""
    low, high = axis.get_view_interval()
    if high / low < 4:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        steps = (1, 2, 5) if high / low < 100 else (1, 3) if high / low < 1000 else (1,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_locator(NullLocator())


def rows_height(rows: float) -> float:
    """Inches for a plot with so many rows of text."""
    if rows > _MOST_ROWS:
        raise ModelError(
            f"The plot would have {rows:,.0f} rows, and {_MOST_ROWS} can be read. Plot fewer profiles, states or terms."
        )
    return 1.1 + 0.22 * rows


def name_rows(ax: Axes, names: Sequence[str], positions: NDArray[Any], width: int) -> None:
    """Label rows from the top down."""
    ax.set_yticks(positions, [literal(name, width) for name in names])
    ax.set_ylim(positions[-1] + 0.7, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
