"""Collapsing rows that are alike, and sparse matrices that add rows up."""

from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray, IntArray


def group_rows(frame: pd.DataFrame) -> tuple[IntArray, IntArray]:
    """The number of each row's combination of values, in sorted order, and a row that has each."""
    if frame.columns.empty:
        return np.zeros(len(frame), dtype=np.intp), np.zeros(min(1, len(frame)), dtype=np.intp)
    group = frame.groupby(list(frame), observed=True).ngroup().to_numpy()
    example = np.empty(group.max(initial=-1) + 1, dtype=np.intp)
    example[group] = np.arange(len(frame))
    return group, example


def incidence(values: FloatArray, rows: IntArray, columns: IntArray, shape: tuple[int, int]) -> Any:
    """A sparse matrix that adds up repeated entries."""
    from scipy import sparse

    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)


def person_starts(person: IntArray) -> BoolArray:
    """Which of the sorted rows is a person's first."""
    return np.asarray(np.diff(person, prepend=-1) != 0)


def person_ends(person: IntArray) -> BoolArray:
    """Which of the sorted rows is a person's last."""
    return np.asarray(np.diff(person, append=-1) != 0)
