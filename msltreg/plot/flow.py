"""The flow of people into an analysis, as boxes down the page."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from msltreg.plot import style

_BOX = {"boxstyle": "square,pad=0.6", "facecolor": "white", "edgecolor": style.INK, "linewidth": 0.8}
_ARROW = {"arrowstyle": "-|>", "color": style.INK, "linewidth": 0.9, "shrinkA": 0, "shrinkB": 0}
_GAP = 3.5  # lines between two boxes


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
