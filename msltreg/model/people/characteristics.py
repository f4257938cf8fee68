"""The people of a fit as they were at entry, in counts and means."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError
from msltreg._core.values import find_column, is_categorical
from msltreg.data.records import Records
from msltreg.model.setup import PreparedModel

_MOST_LEVELS, _MOST_GROUPS = 50, 10
_COLUMNS = ["variable", "level", "group", "people", "weight", "mean", "sd"]


def characteristics(prepared: PreparedModel, names: list[str], by: str | None) -> pd.DataFrame:
    """The frame of `FitDescription.characteristics`."""
    records, weights = prepared.model_data.records, prepared.model_data.weights
    if prepared.summary.people is None:
        raise ModelError("Counts have no people to describe. Leave out `describe`.")
    rows = records.first_among(weights > 0)
    rows = rows[records.person[rows] < prepared.summary.people]  # those without follow-up come last
    factors = {name for regression in prepared.regressions for c in regression.coefficients for name in c.factors}
    groups: dict[Any, Any] = {None: np.ones(len(rows), dtype=bool)}
    if by is not None:
        column = _at_entry(records, rows, by, is_factor=True)
        if len(column.cat.categories) > _MOST_GROUPS:
            raise ModelError(f"{by!r} has more than {_MOST_GROUPS} values, too many to describe by. Group them first.")
        groups |= {level: (column == level).to_numpy() for level in column.cat.categories}
    lines = []
    for name in dict.fromkeys(names):
        column = _at_entry(records, rows, name, is_factor=name in factors or name == by)
        for group, members in groups.items():
            known = members & column.notna().to_numpy()
            lines += [(name, level, group, *rest) for level, *rest in _summaries(column[known], weights[rows][known])]
    frame = pd.DataFrame(lines, columns=_COLUMNS, dtype=object)
    return frame.astype({"people": int, "weight": float, "mean": float, "sd": float})


def _at_entry(records: Records, rows: IntArray, name: str, is_factor: bool) -> pd.Series:
    if name == "age":
        column = pd.Series(records.begins[rows])
    elif name == "state" and name not in records.covariates:
        column = pd.Series(pd.Categorical.from_codes(records.occupied[rows], pd.Index(records.states, dtype=object)))
    else:
        column = records.covariates[find_column(name, records.covariates, "a variable to describe")].iloc[rows]
    if not (is_factor or is_categorical(column) or (name != "age" and column.dropna().isin([0, 1]).all())):
        return column
    column = column.astype("category").cat.remove_unused_categories()
    if len(column.cat.categories) > _MOST_LEVELS:
        raise ModelError(
            f"{name!r} has more than {_MOST_LEVELS} levels, too many to describe. Group them first, or if it is a "
            "number, correct the cells that hold text."
        )
    return column


def _summaries(column: pd.Series, weights: FloatArray) -> Iterator[tuple[Any, int, float, float, float]]:
    if is_categorical(column):
        for level in column.cat.categories:
            has_it = (column == level).to_numpy()
            yield level, int(has_it.sum()), weights[has_it].sum(), math.nan, math.nan
        return
    n = len(column)
    mean = np.average(column, weights=weights) if n else math.nan
    # With equal weights, this is the usual sample variance.
    variance = np.average((column - mean) ** 2, weights=weights) * n / (n - 1) if n > 1 else math.nan
    yield None, n, weights.sum(), mean, math.sqrt(variance)
