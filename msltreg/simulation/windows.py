"""When, and with which covariates, each observed person was followed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from msltreg._core.ages import expand, split
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import DataError, listing
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.values import find_column, is_categorical
from msltreg.data.records import Records, Spells, Visits


@dataclass(frozen=True, eq=False)
class Windows:
    """Adjoining periods, in order of person and age. Each takes its covariates from a row of the records."""

    records: Spells | Visits
    person: IntArray  # numbered from 0; several of these may be copies of one observed person
    row: IntArray
    start: FloatArray
    stop: FloatArray
    seen: BoolArray  # False in a gap in observation, which is lived through but not recorded

    @classmethod
    def of(cls, records: Spells | Visits) -> "Windows":
        """Follow-up as it was, so for those who died it ends at death."""
        periods = _of_spells(records) if isinstance(records, Spells) else _of_visits(records)
        return cls(records, records.person[periods[0]], *periods)._merged()

    @cached_property
    def first(self) -> IntArray:
        """Each person's first period, and then the number of periods."""
        return np.append(np.flatnonzero(person_starts(self.person)), len(self.person))

    @property
    def n_people(self) -> int:
        return len(self.first) - 1

    @property
    def died(self) -> BoolArray:
        records = self.records
        final = (records.destination if isinstance(records, Spells) else records.state)[person_ends(records.person)]
        return np.asarray(final[records.person[self.row[self.first[:-1]]]] >= len(records.living))

    def at_entry(self) -> tuple[IntArray, FloatArray, BoolArray]:
        """Each person's first state, the age at which that stay began, and whether this age is known."""
        records, rows = self.records, self.row[self.first[:-1]]
        if isinstance(records, Spells):
            return records.origin[rows], records.entered[rows], records.entry_seen[rows]
        return records.state[rows], records.age[rows], np.zeros(len(rows), dtype=bool)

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
        cut, first, last = self._take(pieces.row), person_starts(pieces.row), person_ends(pieces.row)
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


def _of_spells(spells: Spells) -> tuple[IntArray, FloatArray, FloatArray, BoolArray]:
    resumes = np.roll(spells.start, -1)
    row, gap = expand(1 + (~person_ends(spells.person) & (resumes > spells.stop)))
    return (
        row,
        np.where(gap, spells.stop[row], spells.start[row]),
        np.where(gap, resumes[row], spells.stop[row]),
        gap == 0,
    )


def _of_visits(visits: Visits) -> tuple[IntArray, FloatArray, FloatArray, BoolArray]:
    row = np.flatnonzero(~person_ends(visits.person))
    return row, visits.age[row], visits.age[row + 1], np.ones(len(row), dtype=bool)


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
    column: pd.Series = records.covariates[find_column(name, records.covariates, "exit")]
    given = np.full(len(last), np.nan) if is_categorical(column) else round_ages(column.to_numpy()[windows.row[last]])
    if (bad := windows.died & ~((given >= windows.stop[last] - 1e-6) & np.isfinite(given))).any():
        raise DataError(
            f"For those who died, {name!r} must be the age in years at which follow-up would have ended, but it is "
            f"missing or before death (ids: {_ids(records, windows.row[last[bad]])}). Correct it, or leave out `exit`."
        )
    return np.where(windows.died, np.maximum(given, windows.stop[last]), windows.stop[last])


def _ids(records: Records, rows: IntArray) -> str:
    return listing(records.ids[np.unique(records.person[rows])], most=5)
