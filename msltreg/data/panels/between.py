"""The values that rows without a visit have. They count from their own time on."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.notes import Note, phrase
from msltreg.data.builders.reading import Reading
from msltreg.data.columns.covariates import carry
from msltreg.data.linked.updates import cut_visits
from msltreg.data.panels.visits import MISSED, Sightings
from msltreg.data.records import Visits


def _moments(person: IntArray, age: FloatArray) -> NDArray[Any]:
    """Numbers that sort by person and then by age."""
    return np.asarray(person + 1j * age)


class OtherRows:
    """The dated rows of a table that became no visits: missed waves, and rows from before a person's entry."""

    def __init__(
        self, reading: Reading, raw: Sightings, people: IntArray, values_at: Callable[[Sightings], pd.DataFrame]
    ) -> None:
        """`people` are the positions in the table's ids of those who have visits."""
        raw = raw.take(np.isfinite(raw.age) & np.isin(reading.person[raw.rows], people))
        self._raw, self._person = raw, np.searchsorted(people, reading.person[raw.rows])
        self._values_at, self._log = values_at, reading.log

    def _in_order(self, chosen: BoolArray) -> tuple[Sightings, IntArray]:
        index = np.flatnonzero(chosen)
        index = index[np.lexsort((self._raw.age[index], self._person[index]))]
        return self._raw.take(index), self._person[index]

    def _carried_to_entry(self, visits: Visits, unreported: Collection[str]) -> pd.DataFrame:
        """The covariates, with those that are missing at entry taken from the rows before it."""
        covariates, first = visits.covariates.copy(deep=False), visits.first_rows
        earlier, person = self._in_order(self._raw.age < visits.age[first][self._person])
        if not person.size:
            return covariates
        latest = self._values_at(earlier).groupby(person).last()
        rows = first[latest.index]
        for name in covariates:
            fills = covariates[name].isna().to_numpy()[rows] & latest[name].notna().to_numpy()
            if fills.any():
                column = covariates[name].array.copy()
                column[rows[fills]] = latest[name].to_numpy()[fills]
                covariates[name] = column
            if fills.any() and name not in unreported:
                note = Note(
                    "values_from_before_entry",
                    "{n} of {name!r} came from a row before entry.",
                    paper="We replaced missing covariates at entry with values recorded earlier ({item}).",
                    n=fact.count(fills.sum(), "missing value"),
                    name=fact.variable(name),
                    item=phrase("{n} of {name}", n=fact.count(fills.sum(), "value"), name=fact.variable(name)),
                )
                self._log.notes.append(note)
        return covariates

    def _with_news(self, visits: Visits, ignored: Collection[str]) -> tuple[IntArray, FloatArray, pd.DataFrame]:
        """The missed waves of each gap in which one has a new value: the row before each, its age and its values."""
        standing = visits.covariates
        missed, person = self._in_order(self._raw.code < 0)
        moments = _moments(person, missed.age)
        row = np.searchsorted(_moments(visits.person, visits.age), moments, side="right") - 1
        inside = (visits.person[row] == person) & ~person_ends(visits.person)[row] & (missed.age > visits.age[row])
        inside &= moments != np.append(moments[1:], np.nan)
        missed, row = missed.take(inside), row[inside]
        if not row.size:
            return row, missed.age, standing.iloc[:0]
        values = self._values_at(missed)
        is_news = np.zeros(len(row), dtype=bool)
        for name in (name for name in values if name not in ignored):
            is_news |= values[name].notna().to_numpy() & np.asarray(values[name].array != standing[name].array[row])
        chosen = np.isin(row, row[is_news])
        return row[chosen], missed.age[chosen], values[chosen]

    def complete(
        self,
        visits: Visits,
        borrows: BoolArray,
        carry_forward: bool,
        ignored: Collection[str],
        unreported: Collection[str],
    ) -> Visits:
        """Add the missed waves that have new values, and fill the covariates of rows that need none of their own.

        `borrows` marks the rows without values of their own. A change in an `ignored` column is no news.
        """
        if carry_forward:
            visits = replace(visits, covariates=self._carried_to_entry(visits, unreported))
        row, age, values = self._with_news(visits, ignored)
        if row.size:
            new = row + 1 + np.arange(len(row))
            old = np.delete(np.arange(len(borrows) + len(row)), new)
            source = np.empty(len(borrows) + len(row), dtype=np.intp)
            source[old] = np.where(borrows, -1, np.arange(len(borrows)))
            source[new] = len(borrows) + np.arange(len(row))
            pooled = pd.concat([visits.covariates, values], ignore_index=True)
            visits = replace(cut_visits(visits, row, age), covariates=pooled.reindex(source).reset_index(drop=True))
            borrows = (source < 0) | (source >= len(borrows))
            self._note_missed_waves(len(row))
        # A last row starts no gap, and a dated entry or an unknown state is no interview, so they need no values.
        last = person_ends(visits.person)
        fillable = (last | visits.exact | (visits.state < 0) | borrows | carry_forward) & ~person_starts(visits.person)
        return replace(
            visits,
            covariates=carry(visits.covariates, fillable, ~last & ~borrows, "visit", self._log.notes, unreported),
        )

    def _note_missed_waves(self, count: int) -> None:
        aside = self._log.rows_set_aside
        aside[MISSED] -= count
        if not aside[MISSED]:
            del aside[MISSED]
        note = Note(
            "values_at_missed_waves",
            "{waves_have} values of covariates, which count from then on.",
            paper="We used the covariate values recorded at {waves} from then on.",
            waves_have=fact.count(count, "missed wave has", "missed waves have"),
            waves=fact.count(count, "missed wave"),
        )
        self._log.notes.append(note)
