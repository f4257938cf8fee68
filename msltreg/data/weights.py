"""Sampling weights and other design columns, read from the records."""

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import DataError, ModelError, listing
from msltreg._core.values import find_column, is_categorical
from msltreg.data.records import Records


def _column(records: Records, name: str, role: str) -> pd.Series:
    if not records.has_people:
        raise ModelError(
            f"Counts have no people, so they cannot have {role}. Weight the events and exposure beforehand."
        )
    return records.covariates[find_column(name, records.covariates, role)]


def weight_column(records: Records, name: str, *, signed: bool = False) -> FloatArray:
    """A column of weights as given, one for each row. Replicate weights may be `signed`."""
    column = _column(records, name, "weights")
    if is_categorical(column):
        raise DataError(f"Weights must be numbers, but {name!r} holds {listing(column.cat.categories, 5)}.")
    weights = records.weights_in_force(column.to_numpy(dtype=float, copy=True))
    if (bad := ~(np.isfinite(weights) & (signed | (weights >= 0)))).any():
        raise DataError(
            f"The weight {name!r} is missing, negative or infinite for some people (ids: {records.some_ids(bad)}). "
            "Give each row the weight that held when it began, such as that of the wave before. A weight of 0 leaves "
            "the row out, which is safe only if the reason was known by then."
        )
    return weights


def sampling_weights(records: Records, name: str | None) -> FloatArray:
    """One weight a row, scaled so that people's first positive weights average 1. Without a column, all are 1."""
    if name is None:
        return np.ones(len(records.person))
    weights = weight_column(records, name)
    if not weights.any():
        raise DataError(f"Every weight in {name!r} is 0. Give some people a weight above 0.")
    return np.asarray(weights / weights[records.first_among(weights > 0)].mean())


def person_codes(records: Records, name: str, role: str) -> tuple[IntArray, pd.Index]:
    """Each person's value in a design column, as a position in the sorted values, which are also returned."""
    codes, labels = pd.factorize(_column(records, name, role), sort=True)
    by_person = np.maximum.reduceat(codes, records.first_rows)  # rows may leave it blank, as death rows often do
    if (missing := by_person[records.person] < 0).any():
        raise DataError(
            f"{name!r} is missing for some people (ids: {records.some_ids(missing)}). Everyone needs {role}."
        )
    if (changes := (codes >= 0) & (codes != by_person[records.person])).any():
        raise DataError(f"{name!r} changes within people (ids: {records.some_ids(changes)}). Use its value at entry.")
    return by_person, labels
