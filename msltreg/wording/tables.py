"""A life table's frames as arrays, and the words for what they hold."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import ModelError, listing
from msltreg.lifetable.table import LifeTable
from msltreg.wording.labels import is_worded, move, profile_words

LIMITS = ["estimate", "lower", "upper"]


def profile_rows(table: LifeTable) -> list[dict[str, Any]]:
    """Each profile as a dictionary; one empty one for a model without covariates."""
    return table.profiles.to_dict("records") or [{}]


def shared_values(table: LifeTable) -> dict[str, Any]:
    """What every profile has and no contrast compares, so that labels can do without it. A lone profile keeps all."""
    first, *others = profile_rows(table)
    compared = {name for reference, _ in table.description.contrasts for name in reference}
    shared = {
        name: value
        for name, value in first.items()
        if name not in compared and all(str(row[name]) == str(value) for row in others)
    }
    return shared if len(shared) < len(first) else {}


def shared_note(shared: Mapping[str, Any]) -> str:
    """The sentence that gives those values under a table or a figure."""
    if is_worded(shared):
        return f"All profiles have the same other characteristics ({profile_words(shared)})."
    return f"All profiles have {profile_words(shared)}." if shared else ""


def limits_of(frame: pd.DataFrame, *shape: int) -> FloatArray:
    """An indicator's long frame as an array, with the estimate and its limits along a last axis."""
    return np.asarray(frame[LIMITS].to_numpy(dtype=float).reshape(*shape, len(LIMITS)))


def components(table: LifeTable, frame: pd.DataFrame) -> list[str]:
    """The parts of a decomposition, in the order of its frame."""
    composition = ["Composition"] if (frame["component"] == "composition").any() else []
    return [*(move(pair) for pair in table.description.transitions), "Starting mix", *composition, "Total"]


def arising(parts: FloatArray) -> BoolArray:
    """Which of [..., component, limit] to list: all but a last mix, of states or people, that both sides share."""
    shown = np.ones(parts.shape[-2], dtype=bool)
    shown[-2] = (np.abs(parts[..., -2, :]) > 1e-9).any()
    return shown


def contrast_words(view: LifeTable, *, brief: bool = False) -> str:
    """What a view compares: 'difference from smoker = 0', or 'difference from the reference (no smoking)'."""
    words = {"difference": "difference from", "ratio": "ratio to"}
    reference: Callable[[Mapping[str, Any]], str] = profile_words if brief else _reference
    return ", then ".join(f"{words[kind]} {reference(values)}" for values, kind in view.description.contrasts)


def _reference(values: Mapping[str, Any]) -> str:
    return f"the reference ({profile_words(values)})" if is_worded(values) else profile_words(values)


def horizon(table: LifeTable) -> str:
    """Where counting stops, if before death: ' up to age 50'."""
    return f" up to age {table.ages[-1]:g}" if table.description.closure == "truncate" else ""


def projected_groups(frame: pd.DataFrame) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """Each group of a projection, as its values and its rows."""
    return groups_of(frame, "year", "fit.project(...)")


def groups_of(frame: pd.DataFrame, along: str, source: str) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The same for any result that is listed by state and one other column."""
    columns = [along, "state", "se", *LIMITS]
    if not isinstance(frame, pd.DataFrame) or not set(columns) <= set(frame) or frame.empty:
        raise ModelError(f"This needs the frame that {source} returns, with the columns {listing(columns)}.")
    by = [name for name in frame if name not in columns]
    if not by:
        return [({}, frame)]
    return [(dict(zip(by, key, strict=True)), rows) for key, rows in frame.groupby(by, sort=False, observed=True)]
