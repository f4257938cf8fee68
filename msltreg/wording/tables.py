"""A life table's frames as arrays, and the words for what they hold."""

from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import ModelError, listing
from msltreg.lifetable.table import LifeTable
from msltreg.wording.labels import move, profile_words

LIMITS = ["estimate", "lower", "upper"]


def profile_rows(table: LifeTable) -> list[dict[str, Any]]:
    """Each profile as a dictionary; one empty one for a model without covariates."""
    return table.profiles.to_dict("records") or [{}]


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


def contrast_words(view: LifeTable) -> str:
    """What a view compares: 'difference from smoker = 0'."""
    words = {"difference": "difference from", "ratio": "ratio to"}
    return ", then ".join(f"{words[kind]} {profile_words(reference)}" for reference, kind in view.description.contrasts)


def horizon(table: LifeTable) -> str:
    """Where counting stops, if before death: ' up to age 50'."""
    return f" up to age {table.ages[-1]:g}" if table.description.closure == "truncate" else ""


def projected_groups(frame: pd.DataFrame) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """Each group of a projection, as its values and its rows."""
    return groups_of(frame, "year", "fit.project(...)")


def groups_of(frame: pd.DataFrame, along: str, source: str) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The same for any result that is listed by state and one other column."""
    own = [along, "state", "se", *LIMITS]
    if not isinstance(frame, pd.DataFrame) or not set(own) <= set(frame) or frame.empty:
        raise ModelError(f"This needs the frame that {source} returns, with the columns {listing(own)}.")
    by = [name for name in frame if name not in own]
    if not by:
        return [({}, frame)]
    return [(dict(zip(by, key, strict=True)), rows) for key, rows in frame.groupby(by, sort=False, observed=True)]
