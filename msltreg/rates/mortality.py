"""Ordinary life tables, which have one living state, read from a frame with a row for each age band.

Every method reads one through `LifeTableColumn`. Calibration and known rates then take it as `Mortality`, a hazard that
is constant within each band.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import band_holding
from msltreg._core.arrays import FloatArray
from msltreg._core.columns import check_columns, numbers
from msltreg._core.errors import DataError, warn
from msltreg._core.notes import Note
from msltreg._core.values import to_numbers
from msltreg.lifetable.schedule import MAX_RATE
from msltreg.rates import published
from msltreg.rates.age_bands import AgeBands
from msltreg.rates.units import PER_PERSON, check_general_mortality, warn_of_other_kind

_FEW_LEFT = 95  # from this age, a raw table may have 0 where nobody died and nothing where nobody lived
_NONE_LEFT = 100  # and from this one, too few are alive for it to matter how a table is closed
_MOST_IN_LAST_BAND = 0.05  # of a calibrated cohort may reach the national table's last band without a warning
_ADULT = 40  # from this age, general mortality rises
_STEEPEST_FALL = 0.6  # a lost row at least halves the rate that a probability seems to give, less a year's rise
_LOWEST_AT_80 = 0.018  # the world's lowest death rates at 80 to 84 are about 0.025


@dataclass(frozen=True, eq=False)
class LifeTableColumn:
    """One life table's rows in order of age, as far as the column `name` goes."""

    rows: pd.DataFrame
    bands: AgeBands
    name: str
    is_cut: bool = False  # whether the oldest ages were left out

    @classmethod
    def of(cls, rows: pd.DataFrame, age: str, name: str) -> "LifeTableColumn":
        bands, has_value = AgeBands.of(rows, age), ~np.isnan(to_numbers(rows[name])[0])
        # Eurostat lists both '85 and over' and the ages from 85 to 95, and fills one or the other.
        is_open = np.isinf(bands.ends)
        is_covered = bands.starts >= bands.starts[is_open & has_value].min(initial=np.inf)
        is_divided = is_open & (bands.starts < bands.starts[has_value].max(initial=0))
        kept = np.flatnonzero(has_value | ~(is_covered | is_divided))
        kept = kept[np.argsort(bands.starts[kept])]
        rows, bands = rows.iloc[kept], bands.take(kept)
        if len(twice := bands.starts[1:][np.diff(bands.starts) == 0]):
            raise DataError(
                f"The life table has several rows for one age, such as {twice[0]:g}. Keep one year, and name columns "
                f"such as sex in `by`.{published.several_tables(rows, bands.starts)}"
            )
        bands.check_adjoining(rows[age])
        return cls(rows, bands, name)

    @property
    def _values(self) -> FloatArray:
        return to_numbers(self.rows[self.name])[0]

    def _before(self, unusable: np.ndarray, youngest: float = _FEW_LEFT) -> "LifeTableColumn":
        """The rows before the first unusable one among the oldest ages."""
        ends = np.flatnonzero(unusable & (self.bands.starts >= youngest))
        if not len(ends) or ends[0] == 0:
            return self
        return LifeTableColumn(self.rows.iloc[: ends[0]], self.bands.take(slice(ends[0])), self.name, True)

    def while_given(self) -> "LifeTableColumn":
        return self._before(np.isnan(self._values))

    def while_people_die(self) -> "LifeTableColumn":
        """A 0 with deaths after it is an observation like any other, but one that holds for ever is not."""
        given = self.while_given()
        return given._before(np.logical_and.accumulate(given._values[::-1] == 0)[::-1])

    def while_positive(self) -> "LifeTableColumn":
        return self._before(~(self._values > 0))

    def as_rates(self) -> FloatArray:
        check_columns(self.rows, [self.name])
        rates = numbers(self.rows, self.name, MAX_RATE, PER_PERSON)
        warn_of_other_kind(self.name, True, None if self.is_cut else rates)
        return rates

    def from_probabilities(self) -> tuple["LifeTableColumn", FloatArray]:
        """The rows that give a rate, and the constant rates that have these probabilities."""
        last = published.open_band_rate(self.rows.iloc[-1:]) if self._values[-1] == 1 else None
        is_certain = np.append(self._values[:-1] == 1, self._values[-1] == 1 and last is None)
        own = self._before(is_certain, _NONE_LEFT)
        check_columns(own.rows, [self.name])
        given, starts = numbers(own.rows, self.name, 1, PER_PERSON), own.bands.starts
        warn_of_other_kind(self.name, False)
        if (given[:-1] == 1).any():
            raise DataError(
                f"{self.name!r} is 1 at age {starts[given == 1][0]:g}, so nobody lives on. End the table before it."
            )
        if given[-1] < 1:
            return own, -np.log1p(-given) / np.append(np.diff(starts), own.bands.last_width)
        if last is None:
            raise DataError(
                f"{self.name!r} is 1 at age {starts[-1]:g}, which says that the band is open but not how long people "
                "live in it. Give death rates through `rate`, or drop that row so that the band before it holds from "
                "then on."
            )
        return own, np.append(-np.log1p(-given[:-1]) / np.diff(starts), last)

    def death_rates(self, is_rate: bool) -> tuple["LifeTableColumn", FloatArray]:
        """The last raw rate rests on a death or two, so it is raised to the oldest ages' median if it is lower."""
        own, rates = (self, self.as_rates()) if is_rate else self.from_probabilities()
        if own.is_cut and len(oldest := rates[own.bands.starts >= _FEW_LEFT]):
            rates = np.append(rates[:-1], max(rates[-1], np.median(oldest)))
        return own, rates

    def general_mortality(self, is_rate: bool) -> tuple["LifeTableColumn", FloatArray]:
        """The death rates of a whole population, whose size and course are known well enough to show mistakes."""
        own, rates = self.death_rates(is_rate)
        check_general_mortality(own.bands.starts, rates, repr(self.name))
        if not is_rate:
            _check_probabilities_fill_bands(own.bands.starts, rates)
        return own, rates


def _check_probabilities_fill_bands(starts: FloatArray, rates: FloatArray) -> None:
    """A one-year probability that is spread over a wider band gives a rate that is far too low."""
    widths, closed = np.diff(starts), rates[:-1]
    is_spread = (widths[1:] >= 2 * widths[:-1]) & (closed[1:] < _STEEPEST_FALL * closed[:-1]) & (starts[1:-1] >= _ADULT)
    if len(gaps := 1 + np.flatnonzero(is_spread)):
        raise DataError(
            f"The life table has no rows between ages {starts[gaps[0]]:g} and {starts[gaps[0] + 1]:g}, and its "
            f"probability of dying at {starts[gaps[0]]:g} is too low to cover that gap. Add the rows that were lost."
        )
    if len(low := np.flatnonzero((widths > 1) & (starts[:-1] >= 80) & (closed < _LOWEST_AT_80))):
        warn(
            Note(
                "low_national_mortality",
                "The probability of dying between {first:g} and {end:g} is lower than in any country. If it is "
                "that of a single year, give the table for every year of age, or give death rates.",
                first=fact.setting(starts[low[0]]),
                end=fact.setting(starts[low[0] + 1]),
            )
        )


@dataclass(frozen=True, eq=False)
class Mortality:
    """An ordinary life table's death rates, by the first ages of its bands."""

    starts: FloatArray
    rates: FloatArray  # the last holds for ever
    is_cut: bool = False  # whether the table went on to older ages, without usable rates

    @classmethod
    def of_transition(cls, rows: pd.DataFrame, age: str, value: str, is_rate: bool, is_death: bool) -> "Mortality":
        """One transition's rates, or probabilities of moving within each band. They may be 0, or very high."""
        column = LifeTableColumn.of(rows, age, value)
        if is_death:
            return cls._of(*column.while_people_die().death_rates(is_rate))
        column = column.while_given()
        return cls._of(*((column, column.as_rates()) if is_rate else column.from_probabilities()))

    @classmethod
    def from_frame(
        cls, frame: pd.DataFrame, age: str, value: str, is_rate: bool, group: Mapping[str, Any]
    ) -> "Mortality":
        """One `group` of a national table, with death rates or probabilities of dying within each band."""
        rows = published.rows_of(published.with_columns(frame, age, value, list(group)), group)
        return cls._of(*LifeTableColumn.of(rows, age, value).while_positive().general_mortality(is_rate))

    @classmethod
    def _of(cls, column: LifeTableColumn, rates: FloatArray) -> "Mortality":
        starts = column.bands.starts
        column.bands.warn_of_gaps()
        if len(starts) > 2 and (starts % 1 == 0.5).mean() > 0.5:
            warn(
                Note(
                    "national_midpoints",
                    "The life table's ages, such as {age:g}, look like the middles of its bands, but are read as "
                    "their first ages. Give the age at which each band starts.",
                    age=fact.setting(starts[starts % 1 == 0.5][0]),
                )
            )
        return cls(starts, rates, column.is_cut)

    @property
    def notes(self) -> tuple[str, ...]:
        last = self.starts[-1]
        held = Note(
            "national_table_cut",
            "The national table has no usable rate after age {age:g}, so its mortality is constant from there.",
            age=fact.setting(last),
        )
        return (held,) if self.is_cut else ()

    def goals(self, starts: FloatArray) -> FloatArray:
        """The cumulative hazard over each closed band of a table, then 1 / e for its open band."""
        if starts[0] < self.starts[0]:
            raise DataError(
                f"The national table begins at age {self.starts[0]:g}. Start the rates there or later, not at "
                f"{starts[0]:g}."
            )
        first = band_holding(starts[0], self.starts)
        if len(none := self.starts[first:][self.rates[first:] == 0]):
            raise DataError(
                f"The national table has no deaths at age {none[0]:g}. Use a table that is smoothed, or pools several "
                "years."
            )
        reaching = np.exp(-np.sum(self.rates[:-1] * np.diff(np.maximum(self.starts, starts[0]))))
        if starts[-1] > self.starts[-1] + 1 and reaching > _MOST_IN_LAST_BAND:
            warn(
                Note(
                    "short_national_table",
                    "The national table's last band starts at {start:g}, so calibration holds total mortality "
                    "constant from there to {last:g} and beyond. Use a table that reaches older ages if you can.",
                    start=fact.setting(self.starts[-1]),
                    last=fact.setting(starts[-1]),
                )
            )
        edges = np.union1d(self.starts, starts)
        rates = self.rates[band_holding(edges, self.starts)]
        hazard = np.append(0, np.cumsum(rates[:-1] * np.diff(edges)))
        at = np.searchsorted(edges, starts)
        alive = np.exp(hazard[at[-1]] - hazard[at[-1] :])
        remaining = np.sum((alive - np.append(alive[1:], 0)) / rates[at[-1] :])
        return np.append(np.diff(hazard[at]), 1 / remaining)
