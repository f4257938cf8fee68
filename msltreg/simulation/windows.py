"""When, and with which covariates, each observed person was followed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from msltreg._core.ages import SAME_AGE, expand, split
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import DataError
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.values import find_column, is_categorical
from msltreg.data.records import Records


@dataclass(frozen=True, eq=False)
class Windows:
    """Adjoining periods, in order of person and age. Each takes its covariates from a row of the records."""

    records: Records
    person: IntArray  # numbered from 0; several of these may be copies of one observed person
    row: IntArray
    start: FloatArray
    stop: FloatArray
    seen: BoolArray  # False in a gap in observation, which is lived through but not recorded

    @classmethod
    def of(cls, records: Records) -> "Windows":
        """Follow-up as it was, so for those who died it ends at death."""
        row, start, stop, *_ = records.periods
        resumes = np.roll(start, -1)
        period, is_gap = expand(1 + (~person_ends(records.person[row]) & (resumes > stop)))
        start, stop = np.where(is_gap, stop[period], start[period]), np.where(is_gap, resumes[period], stop[period])
        return cls(records, records.person[row[period]], row[period], start, stop, is_gap == 0)._merged()

    @cached_property
    def first(self) -> IntArray:
        """Each person's first period, and then the number of periods."""
        return np.append(np.flatnonzero(person_starts(self.person)), len(self.person))

    @property
    def n_people(self) -> int:
        return len(self.first) - 1

    @property
    def died(self) -> BoolArray:
        records, periods = self.records, self.records.periods
        dead = records.person[periods.row[periods.destination >= len(records.living)]]
        return np.isin(records.person[self.row[self.first[:-1]]], dead)

    def at_entry(self) -> tuple[IntArray, FloatArray, BoolArray]:
        """Each person's first state, the age at which that stay began, and whether this age is known."""
        rows = self.row[self.first[:-1]]
        entered, is_known = self.records.stay_began
        return self.records.occupied[rows], entered[rows], is_known[rows]

    def of_people(self, people: IntArray) -> Self:
        """The windows of these people, who may repeat."""
        person, step = expand(np.diff(self.first)[people])
        return replace(self._take(self.first[people][person] + step), person=person)

    def ending_at(self, exit: FloatArray) -> Self:
        """With each person's last period, and so their last covariates, lasting until `exit`."""
        stop = self.stop.copy()
        stop[self.first[1:] - 1] = exit
        return replace(self, stop=stop)

    def by_calendar_year(self, birth: FloatArray) -> tuple[Self, FloatArray]:
        """Cut at each new year; and each period's year. `birth` is by row of the records."""
        born = birth[self.row]
        start, stop = (np.round(born + age, 7) for age in (self.start, self.stop))
        years = np.arange(np.floor(start.min()), stop.max() + 2)
        pieces = split(start, stop, years)
        cut = self._take(pieces.row)
        first, last = person_starts(pieces.row), person_ends(pieces.row)
        start = np.where(first, cut.start, round_ages(pieces.start - born[pieces.row]))
        stop = np.where(last, cut.stop, round_ages(pieces.stop - born[pieces.row]))
        return replace(cut, start=start, stop=stop), years[pieces.band]

    def _take(self, periods: IntArray) -> Self:
        kept = {name: getattr(self, name)[periods] for name in ("person", "row", "start", "stop", "seen")}
        return replace(self, **kept)

    def _merged(self) -> Self:
        """Without the cuts at which nothing changes but the observed state."""
        covariates = self.records.covariates.iloc[self.row].reset_index(drop=True)
        before = covariates.shift()
        differs = ((covariates != before) & (covariates.notna() | before.notna())).any(axis=1).to_numpy()
        begins = np.flatnonzero(person_starts(self.person) | differs | (self.seen != np.roll(self.seen, 1)))
        return replace(self._take(begins), stop=self.stop[np.append(begins[1:], len(self.row)) - 1])


def drawn_exits(windows: Windows, rng: np.random.Generator) -> FloatArray:
    """The ages at which follow-up would have ended had nobody died.

    Ending it at an observed death would let a simulated life die sooner but never later. So the dead draw a length of
    follow-up, longer than their own, from the reverse Kaplan-Meier curve, in which death is what censors.
    """
    entry, exit, died = windows.start[windows.first[:-1]], windows.stop[windows.first[1:] - 1], windows.died
    lengths, rank, counts = np.unique(np.round(exit - entry, 7), return_inverse=True, return_counts=True)
    censored, beyond = np.bincount(rank, ~died), len(rank) - np.cumsum(counts)
    followed = np.cumprod(1 - censored / np.maximum(beyond + censored, 1))  # at a tie, death comes first
    drawn = np.append(1, followed)[rank] * (1 - rng.random(len(rank)))
    length = lengths[np.minimum(np.searchsorted(-followed, -drawn, side="right"), len(lengths) - 1)]
    return np.where(died, np.clip(round_ages(entry + length), exit, exit.max()), exit)


def given_exits(windows: Windows, name: str) -> FloatArray:
    """The same, from a covariate that holds them."""
    records, last = windows.records, windows.first[1:] - 1
    ends = windows.row[last]
    column: pd.Series = records.covariates[find_column(name, records.covariates, "exit")]
    given = np.full(len(last), np.nan) if is_categorical(column) else round_ages(column.to_numpy()[ends])
    if (bad := windows.died & ~((given >= windows.stop[last] - SAME_AGE) & np.isfinite(given))).any():
        raise DataError(
            f"For those who died, {name!r} must be the age in years at which follow-up would have ended, but it is "
            f"missing or before death (ids: {records.some_ids(ends[bad])}). Correct it, or leave out `exit`."
        )
    return np.where(windows.died, np.maximum(given, windows.stop[last]), windows.stop[last])
