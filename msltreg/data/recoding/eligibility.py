"""Records cut down to those who meet `keep`, and the place of the others in a survey's design."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core import values
from msltreg._core.arrays import BoolArray, IntArray
from msltreg._core.grouping import person_starts
from msltreg._core.states import State, StateSpace
from msltreg.data.columns.covariates import convert
from msltreg.data.records import Records

R = TypeVar("R", bound=Records)


def so_far(flags: BoolArray, person: IntArray) -> BoolArray:
    """Whether this row, or an earlier one of the same person, is flagged."""
    total: IntArray = np.cumsum(flags)
    return np.asarray(total > np.maximum.accumulate(np.where(person_starts(person), total - flags, 0)))


def in_states(records: R, states: Sequence[State]) -> R:
    """The records without their other states, which no row may have."""
    living, absorbing = (tuple(s for s in group if s in states) for group in (records.living, records.absorbing))
    unused = tuple(state for state in records.states if state not in states)
    return replace(records.renumbered(StateSpace(living, absorbing + unused, ())), absorbing=absorbing)


@dataclass
class Outsiders:
    """The raw rows of people whom `keep` may have left out. They were sampled, so their PSUs stay in the design."""

    ids: NDArray[Any]  # [row]
    rows: pd.DataFrame
    by_wave: dict[str, list[Any]] = field(default_factory=dict)  # the columns of each covariate that is given by wave

    def __deepcopy__(self, memo: object) -> "Outsiders":
        return self  # nothing changes them once the data are built

    def joined_to(self, records: Records, names: Sequence[str]) -> Records:
        """These design columns for the records' people, and then for the others who have them all."""
        inside = records.covariates[[values.find_column(n, records.covariates, "the survey's design") for n in names]]
        inside = inside.loc[:, ~inside.columns.duplicated()]
        outside = pd.DataFrame({name: self._column(name) for name in inside}).groupby(self.ids).first().dropna()
        outside = outside[~outside.index.isin(records.ids)]
        columns = pd.concat([inside.astype(object), outside.astype(object)], ignore_index=True)
        for name in inside:
            levels = list(columns[name].dropna().unique())
            known = list(inside[name].cat.categories) if values.is_categorical(inside[name]) else []
            order = dict.fromkeys([*known, *sorted(levels, key=values.natural_key)])
            columns[name] = pd.Categorical(columns[name], pd.Index(list(order), dtype=object))
        ids = np.append(records.ids, outside.index)
        person = np.append(records.person, records.n_people + np.arange(len(outside)))
        return Records(records.living, records.absorbing, ids, person, columns, None)

    def _column(self, name: str) -> pd.Series:
        column = pd.Series(np.nan, index=range(len(self.ids)), dtype=object)
        sources = self.by_wave.get(name, [name])
        for source in (found for one in sources for found in values.matching_columns(one, self.rows.columns)):
            column = column.where(column.notna(), np.asarray(convert(self.rows[source], name)[0], dtype=object))
        return column
