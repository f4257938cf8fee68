"""Events and person-years that are already counted by age band."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, IntArray, round_ages
from msltreg._core.choices import TimeUnit
from msltreg._core.errors import DataError, is_number
from msltreg._core.notes import Note
from msltreg.data.base import Data, Exposure, sum_by
from msltreg.data.builders.reading import Reading
from msltreg.data.columns.clock import PER_YEAR
from msltreg.data.columns.labels import Labels
from msltreg.data.columns.parts import Time
from msltreg.data.columns.reader import Table
from msltreg.data.records import Tallies


class WidthlessTallies(Tallies):
    """Counts that came without widths, so that the end of their last band is only a guess."""


class Counts(Data[Tallies]):
    """Aggregated data: numbers of events and person-years at risk, by age band, transition and group.

    Build them with `from_frame`. `to_frame()` has the columns `age`, `width`, `origin`, `destination`, `events` and
    `exposure`.
    """

    @classmethod
    def from_frame(
        cls,
        data: Table,
        *,
        age: Time,
        origin: str,
        destination: str,
        events: str,
        exposure: str,
        width: float | str | None = None,
        unit: TimeUnit = "years",
        birth: Time | None = None,
        baseline_age: str | None = None,
        derive: Mapping[str, str] | None = None,
        keep: str | None = None,
    ) -> Self:
        """Build counts from one row for each age band, transition and group.

        Other columns are covariates, and define the groups. A state that is never an origin absorbs. Include the rows
        with no events, because their exposure counts.

        Parameters
        ----------
        data : DataFrame or path
            A pandas, Polars or Arrow table, or the path of a file.
        age : str or dict
            The start of the band.
        origin : str
            The state left.
        destination : str
            The state entered.
        events : str
            The column of numbers of transitions, which need not be whole.
        exposure : str
            The column of person-time at risk in the origin state, repeated for each of its destinations.
        width : float or str, optional
            The bands' width, as a number or a column. By default each band runs to the next start in the table, and the
            last is as wide as the one before it. A last band such as "85 and over" is recognised as open where its
            rates and person-years show that; a width that reaches age 120 says so for certain.
        unit : one of "years", "months", "weeks" or "days", default "years"
            The unit of `age`, `width` and `exposure`.
        birth : str or dict, optional
            A column of times of birth, if `age` holds calendar times.
        baseline_age : str, optional
            A column of ages in years, if `age` counts from baseline.
        derive : dict, optional
            New columns, as `{name: expression}`.
        keep : str, optional
            A test that picks the rows to use, in which `age` is the start of the band.

        Returns
        -------
        Counts
            The counts, in years.

        References
        ----------
        Holford TR (1980). The analysis of rates and of survivorship using log-linear models. Biometrics 36:299–305.

        Examples
        --------
        >>> import pandas as pd
        >>> import msltreg as ms
        >>> deaths = pd.DataFrame(
        ...     {"age": [60, 65], "from": "alive", "to": "dead", "deaths": [12, 19], "years": [1200, 1100]}
        ... )
        >>> counts = ms.Counts.from_frame(
        ...     deaths, age="age", origin="from", destination="to", events="deaths", exposure="years"
        ... )
        >>> counts.summary().person_years
        2300.0
        """
        reading = Reading("counts", data, None, unit, birth, baseline_age, derive, keep)
        start = reading.clock.starts = reading.clock.ages(age, "age")
        stop = _stops(reading, start, width, PER_YEAR[unit])
        labels = Labels.read(reading, ("origin", origin), ("destination", destination))
        left, entered = labels.codes
        reading.require(left < 0, origin)
        reading.require(entered < 0, destination)
        moves = _amounts(reading, events, "events")
        years = _amounts(reading, exposure, "exposure") / PER_YEAR[unit]
        stays = left == entered
        reading.refuse(~stays & (moves > 0) & (years == 0), "There are events but no exposure", "Correct the exposure.")
        eligible = reading.eligible
        if keep is not None:
            reading.set_aside_ineligible(eligible, int(np.sum(~eligible)))
        reading.log.set_aside(Note("no_move", "origin equals destination"), rows=int(np.sum(eligible & stays)))
        reading.log.set_aside(Note("no_exposure", "no exposure"), rows=int(np.sum(eligible & ~stays & (years == 0))))
        rows = np.flatnonzero(eligible & ~stays & (years > 0))

        origins = np.unique(left[rows])
        living, absorbing, numbers = labels.arrange(
            np.intersect1d(left, np.union1d(origins, entered[rows])).tolist(),
            np.setdiff1d(entered[rows], left).tolist(),
            (left[rows], entered[rows]),
            left[:0],
        )
        left, entered = numbers[left], numbers[entered]
        fields = reading.common_fields(rows)
        order = _band_order(reading, rows, fields["covariates"], [left[rows], entered[rows]], start[rows], stop[rows])
        rows = rows[order]
        tallies = (WidthlessTallies if width is None else Tallies)(
            living=living,
            absorbing=absorbing,
            ids=fields["ids"][order],
            person=fields["person"],
            covariates=fields["covariates"].take(order).reset_index(drop=True),
            birth=None if fields["birth"] is None else fields["birth"][order],
            start=start[rows],
            stop=stop[rows],
            origin=left[rows],
            destination=entered[rows],
            events=moves[rows],
            exposure=years[rows],
        )
        return cls(tallies, reading.log)

    def _by_pair(self, amounts: FloatArray) -> FloatArray:
        """[origin, destination]: the sum of `amounts`."""
        tallies = self._records
        n = len(self.states)
        return sum_by(tallies.origin * n + tallies.destination, amounts, n * n).reshape(n, n)

    def _count_moves(self) -> dict[tuple[int, int], Any]:
        events = self._by_pair(self._records.events)
        totals = {(i, j): float(events[i, j]) for i, j in np.argwhere(events > 0).tolist()}
        return {pair: int(total) if total.is_integer() else total for pair, total in totals.items()}

    def _exposure(self) -> Exposure:
        tallies = self._records
        years = self._by_pair(tallies.exposure).max(axis=1)[: len(tallies.living)]  # each destination repeats them
        return Exposure(float(years.sum()), years, (float(tallies.start.min()), float(tallies.stop.max())))

    def _first_states(self) -> None:
        return None

    def _columns(self) -> dict[str, Any]:
        tallies = self._records
        return {
            "age": tallies.start,
            "width": round_ages(tallies.stop - tallies.start),
            "origin": self._labelled(tallies.origin),
            "destination": self._labelled(tallies.destination),
            "events": tallies.events,
            "exposure": tallies.exposure,
        }


def _amounts(reading: Reading, name: str, argument: str) -> FloatArray:
    amounts = reading.numbers(name, argument)
    reading.require(np.isnan(amounts), name)
    reading.refuse(amounts < 0, f"Column {name!r} is negative", "Look for a missing-value code such as -9.")
    return amounts


def _stops(reading: Reading, start: FloatArray, width: float | str | None, per_year: float) -> FloatArray:
    """The age at which each row's band ends."""
    if isinstance(width, str):
        widths = _amounts(reading, width, "width")
        reading.refuse(widths == 0, f"Column {width!r} is 0", "Give every band a width, the open one too.")
        return round_ages(start + widths / per_year)
    if width is not None:
        if not is_number(width) or width <= 0:
            raise DataError(f"width must be a number above 0 or the name of a column, not {width!r}.")
        return round_ages(start + width / per_year)
    # Bands are steps of the table's own times, which need not be ages.
    starts, band = np.unique(round_ages(start - reading.clock.origin), return_inverse=True)
    gaps = np.diff(starts) if len(starts) > 1 else np.array([1 / per_year])
    note = Note(
        "band_widths",
        "No width was given, so bands run from one start to the next (widths in years: {widths:.4g}).",
        paper="Each age band ran to the start of the next (widths in years: {widths:.4g}).",
        widths=fact.several(map(fact.setting, np.unique(gaps.round(6))), most=6),
    )
    reading.log.notes.append(note)
    return round_ages(start + np.append(gaps, gaps[-1])[band])


def _band_order(
    reading: Reading,
    rows: IntArray,
    covariates: pd.DataFrame,
    pair: list[IntArray],
    start: FloatArray,
    stop: FloatArray,
) -> IntArray:
    """Sort by transition, group and age, and refuse rows that would count the same years twice."""
    keys = np.array([*pair, *(pd.factorize(column, sort=True)[0] for _, column in covariates.items())])
    order = np.lexsort((start, *keys[::-1]))
    keys, start, stop = keys[:, order], start[order], stop[order]
    same_group = (keys[:, 1:] == keys[:, :-1]).all(axis=0) & (keys[:, 1:] >= 0).all(axis=0)
    reading.refuse(
        same_group & (start[1:] < stop[:-1] - 1e-8),
        "An age band repeats or overlaps another of the same transition and group",
        "Add such rows up, keep the column that tells them apart, or correct the width.",
        rows[order][1:],
    )
    return order
