"""Boxes and arrows: the states with the moves between them, and the flow of people into an analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg._core.states import StateSpace
from msltreg.data.base import Data
from msltreg.model.fit import Fit
from msltreg.plot import style
from msltreg.wording.labels import Labels, named, takes_labels
from msltreg.wording.suppression import Suppression

_BEND = 0.16  # of two opposite arrows, so that they part
_ALONG = np.linspace(0.3, 0.7, 17)  # where on its arrow a count may sit
_BOX = {"boxstyle": "square,pad=0.6", "facecolor": "white", "edgecolor": style.INK, "linewidth": 0.8}
_ARROW = {"arrowstyle": "-|>", "color": style.INK, "linewidth": 0.9, "shrinkA": 0, "shrinkB": 0}
_GAP = 3.5  # lines between two boxes


@takes_labels
def state_diagram(
    source: Fit | Data[Any], *, suppress: int | None = None, labels: Labels | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the states with their person-years, joined by arrows that show the unweighted numbers of transitions.

    For a panel the numbers are changes between consecutive visits.

    Parameters
    ----------
    source : Fit, Histories, Panel or Counts
        A fit, for the model's transitions; or `Histories`, a `Panel` or `Counts`, for all that were observed.
    suppress : int, optional
        Counts below this number are hidden, and the others are rounded, to protect confidentiality.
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
    return draw_states(source, Suppression(suppress), ax)


def draw_states(source: Fit | Data[Any], shown: Suppression, ax: Axes | None) -> Axes:
    if isinstance(source, Fit):
        living, data = source.living, source.data_summary()
    elif isinstance(source, Data):
        living, data = source.states[: len(source.states) - len(source.absorbing)], source.summary()
    else:
        raise ModelError(f"A state diagram takes a Fit, Histories, a Panel or Counts, not {type(source).__name__}.")
    space = StateSpace(living, source.states[len(living) :], source.transitions)
    ax = style.canvas(ax, diagram_height(len(space.states)))
    places = _places(space)
    colours = style.state_colours(living, space.states)
    boxes = []
    size = "medium" if len(places) < 6 else "small"
    for (state, colour), (x, y) in zip(colours.items(), places, strict=True):
        years = f"\n{shown.years(data.years[state])} years" if state in data.years else ""
        box = {"boxstyle": "round,pad=0.55", "facecolor": colour, "edgecolor": "none"}
        words = style.literal(named(state), 16) + years
        text = ax.text(x, y, words, ha="center", va="center", fontsize=size, color=style.ink_on(colour), bbox=box)
        boxes.append(text.get_bbox_patch())
    bends = np.array([_BEND * ((end, start) in space.transitions) for start, end in space.transitions])
    spots = _spots(places[space.origins], places[space.destinations], bends, places)
    for transition, i, j, bend, (x, y) in zip(
        space.transitions, space.origins, space.destinations, bends, spots, strict=True
    ):
        ends: dict[str, Any] = {"patchA": boxes[i], "patchB": boxes[j], "connectionstyle": f"arc3,rad={bend}"}
        # A box knows its outline only once drawn, so arrows come later, and stay out of the layout.
        arrow = FancyArrowPatch(tuple(places[i]), tuple(places[j]), arrowstyle="-|>", mutation_scale=13, **ends)
        arrow.set(color=style.INK, linewidth=0.9, zorder=4, in_layout=False)
        ax.add_artist(arrow)
        white = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
        moves = shown.count(data.moves.get(transition, 0))
        ax.text(x, y, moves, ha="center", va="center", fontsize=size, color=style.INK, bbox=white, zorder=5)
    (left, bottom), (right, top) = places.min(axis=0), places.max(axis=0)
    ax.set(xlim=(left - 0.42, right + 0.42), ylim=(bottom - 0.28, top + 0.28), aspect="equal")
    ax.set_axis_off()
    return ax


def diagram_height(n_states: int) -> float:
    return {2: 1.3, 3: 2.9, 4: 3.8}.get(n_states, min(3 + 0.3 * n_states, 9))


def _places(space: StateSpace) -> FloatArray:
    """Around an ellipse, so that no arrow crosses a box: the living clockwise over the top, the absorbing below."""
    n, n_living = len(space.states), len(space.living)
    if n == 2:
        return np.array([[-0.9, 0], [0.9, 0]])
    angles = np.pi / 2 + 2 * np.pi / n * ((n_living - 1) / 2 - np.arange(n))
    return np.column_stack([np.cos(angles), np.sin(angles) * min(0.5 + 0.075 * n, 1)])


def _spots(starts: FloatArray, ends: FloatArray, bends: FloatArray, places: FloatArray) -> Sequence[FloatArray]:
    """For each arrow's count, the point nearest its middle that is clear of boxes, other arrows and earlier counts."""
    controls = (starts + ends) / 2 + bends[:, None] * (ends - starts)[:, ::-1] * [1, -1]

    def curves(along: FloatArray) -> FloatArray:
        """Matplotlib's quadratic Bézier curves: [arrow, point, coordinate]."""
        weights = np.array([(1 - along) ** 2, 2 * along * (1 - along), along**2])
        return np.asarray(np.einsum("kp,kac->apc", weights, np.array([starts, controls, ends])))

    def room(points: FloatArray, others: FloatArray, enough: float) -> FloatArray:
        distances = np.linalg.norm(points[:, None] - others.reshape(-1, 2), axis=-1)
        return np.asarray(distances.min(axis=1, initial=enough) / enough)

    lines = curves(np.linspace(0, 1, 50))
    spots: list[FloatArray] = []
    for number, points in enumerate(curves(_ALONG)):
        clear = room(points, np.delete(lines, number, axis=0), 0.12) + 2 * room(points, np.array(spots), 0.2)
        spots.append(points[np.argmax(clear + 3 * room(points, places, 0.36) - np.abs(_ALONG - 0.5))])
    return spots


def flow_height(*boxes: Sequence[str]) -> float:
    """In inches."""
    return 0.17 * sum(_depth(box) + _GAP for box in boxes)


def draw_flow(read: Sequence[str], excluded: Sequence[str], analysed: Sequence[str], ax: Axes) -> Axes:
    """Each box is a list of lines. Those who were excluded branch off to the right."""
    depths = [_depth(box) + _GAP for box in (read, excluded, analysed)]
    top, middle, bottom = (sum(depths[:n]) + depths[n] / 2 for n in range(3))
    first, aside, last = (
        ax.text(x, y, _text(box), ha=side, va="center", multialignment="left", bbox=_BOX)
        for x, y, side, box in (
            (0.28, top, "center", read),
            (0.42, middle, "left", excluded),
            (0.28, bottom, "center", analysed),
        )
    )
    down: dict[str, Any] = {"xycoords": last.get_bbox_patch(), "textcoords": first.get_bbox_patch()}
    ax.annotate("", (0.5, 1), (0.5, 0), arrowprops=_ARROW, **down)
    across: dict[str, Any] = {"xycoords": aside.get_bbox_patch(), "textcoords": "data"}
    ax.annotate("", (0, 0.5), (0.28, middle), arrowprops=_ARROW, **across)
    ax.set(xlim=(0, 1), ylim=(sum(depths), 0))
    ax.set_axis_off()
    return ax


def _text(lines: Sequence[str]) -> str:
    return "\n".join(style.literal(line, 40) for line in lines)


def _depth(lines: Sequence[str]) -> int:
    return _text(lines).count("\n") + 1
