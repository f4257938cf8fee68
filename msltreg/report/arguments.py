"""The checks of what a report is given."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msltreg._core.errors import ModelError
from msltreg.lifetable.table import LifeTable
from msltreg.model.fit import Fit

Comparison = Mapping[str, Any] | LifeTable


def check_pair(fit: Fit, table: LifeTable) -> None:
    if not isinstance(fit, Fit) or not isinstance(table, LifeTable):
        raise ModelError(
            f"A report takes a Fit and its LifeTable, not {type(fit).__name__} and {type(table).__name__}. Write "
            "Report(fit, fit.life_table(...))."
        )
    if table.description.contrasts or not _lists_all_intervals(table):
        raise ModelError("A report takes the life table itself, not a view of it. Give comparisons as `contrasts`.")
    if not fit.is_source_of(table):
        raise ModelError(
            "The table does not come from this fit, so the report would misdescribe it. Give the fit that it was "
            "built from."
        )


def _lists_all_intervals(view: LifeTable) -> bool:
    return view.description.output == "intervals" and view.description.initial is None


def contrast_views(table: LifeTable, contrasts: Comparison | Sequence[Comparison]) -> list[LifeTable]:
    listed = contrasts if isinstance(contrasts, Sequence) and not isinstance(contrasts, str) else [contrasts]
    views = [item if isinstance(item, LifeTable) else table.contrast(item) for item in listed]
    for view in views:
        if not view.is_view_of(table) or not view.description.contrasts or not _lists_all_intervals(view):
            raise ModelError(
                "Each of `contrasts` is a reference such as {'smoker': 0}, or table.contrast(...) of the report's own "
                "table, without tests(), simultaneous(), draws() or for_initial()."
            )
    return views


def plain_differences(views: Sequence[LifeTable]) -> list[dict[str, Any]]:
    plain = [view.description.contrasts[0] for view in views if len(view.description.contrasts) == 1]
    references = [reference for reference, kind in plain if kind == "difference"]
    if not references:
        raise ModelError("decompose=True divides a difference, and there is none. Give contrasts={'smoker': 0}, say.")
    return references


def messages(warnings: Sequence[str]) -> list[str]:
    if isinstance(warnings, range) or not np.iterable(warnings):
        raise ModelError(f"`warnings` is a list of messages, not {warnings!r:.60}.")
    return [warnings] if isinstance(warnings, str) else list(map(str, warnings))
