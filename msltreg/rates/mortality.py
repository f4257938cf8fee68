"""Ordinary life tables, which have one living state, read from a frame with a row for each age band.

Calibration and known rates take one as `Mortality`, a hazard that is constant within each band. Sullivan's method takes
its survivors and years, from the `MortalityColumns` that the user names, as life tables are published.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.ages import band_holding
from msltreg._core.arrays import FloatArray, round_ages
from msltreg._core.columns import check_columns, numbers, respelled
from msltreg._core.errors import DataError, ModelError, check_number, listing, warn
from msltreg.lifetable.schedule import MAX_RATE
from msltreg.rates import published

_LARGEST = 1e12
_PER_PERSON = "Give them per person, not per 1,000."


def by_age(rows: pd.DataFrame, age: str, oldest: int, repeated: str) -> tuple[pd.DataFrame, FloatArray]:
    """One table's rows in order of age, and those ages. Refusals cite `oldest` as an example, or say `repeated`."""
    ages = published.first_ages(rows, age, oldest)
    if len(np.unique(round_ages(ages))) < len(ages):
        raise DataError(repeated + published.several_tables(rows, ages))
    return rows.iloc[np.argsort(ages)], np.sort(ages)


@dataclass(frozen=True, eq=False)
class Mortality:
    """An ordinary life table's death rates, by the first ages of its bands."""

    starts: FloatArray
    rates: FloatArray  # the last holds for ever

    @classmethod
    def from_frame(
        cls, frame: pd.DataFrame, age: str, value: str, is_rate: bool, group: Mapping[str, Any]
    ) -> "Mortality":
        """The rows of one `group`, with death rates or probabilities of dying within each band."""
        frame = respelled(frame, [age, value, *group])
        frame = respelled(published.with_usual_names(frame, age, value, group), [age, value, *group])
        check_columns(frame, [age, value, *group])
        if str(value).casefold() in (("q", "qx", "nqx") if is_rate else ("m", "mx", "nmx")):
            usual, given_as = ("probabilities", "rates") if is_rate else ("rates", "probabilities")
            warn(
                f"A column named {value!r} usually holds {usual}, but it is read as {given_as}. Check `probability` "
                "and `rate`."
            )
        twice = "The national table has several rows for one age. Keep one year, and name columns such as sex in `by`."
        frame, ages = by_age(published.rows_of(frame, group), age, 110, twice)
        starts = round_ages(ages)
        given = numbers(frame, value, MAX_RATE if is_rate else 1, _PER_PERSON)
        is_open = not is_rate and given[-1] == 1
        last = published.open_band_rate(frame.iloc[-1:]) if is_open else None
        if is_open and last is None:
            raise DataError(
                f"{value!r} is 1 at age {starts[-1]:g}, which says that the band is open but not how long people live "
                "in it. Give death rates through `rate`, or drop that row so that the band before it holds from then "
                "on."
            )
        if not is_rate and (given[:-1] == 1).any():
            raise DataError(
                f"{value!r} is 1 at age {starts[given == 1][0]:g}, so nobody lives on. End the table before it."
            )
        if is_rate:
            return cls(starts, given)
        if last is not None:
            return cls(starts, np.append(-np.log1p(-given[:-1]) / np.diff(starts), last))
        widths = np.append(np.diff(starts), starts[-1] - starts[-2] if len(starts) > 1 else 1)
        return cls(starts, -np.log1p(-given) / widths)

    def goals(self, starts: FloatArray) -> FloatArray:
        """The cumulative hazard over each closed band of a table, then 1 / e for its open band."""
        if starts[0] < self.starts[0]:
            raise DataError(
                f"The national table begins at age {self.starts[0]:g}. Start the rates there or later, not at "
                f"{starts[0]:g}."
            )
        if starts[-1] > self.starts[-1] + 1:
            warn(
                f"The national table's last band starts at {self.starts[-1]:g}, so calibration holds total mortality "
                f"constant from there to {starts[-1]:g} and beyond. Use a table that reaches older ages if you can."
            )
        if not self.rates[band_holding(starts[0], self.starts) :].all():
            raise DataError("The national table has an age without deaths. Calibrate to a smoothed table.")
        edges = np.union1d(self.starts, starts)
        rates = self.rates[band_holding(edges, self.starts)]
        hazard = np.append(0, np.cumsum(rates[:-1] * np.diff(edges)))
        at = np.searchsorted(edges, starts)
        alive = np.exp(hazard[at[-1]] - hazard[at[-1] :])
        remaining = np.sum((alive - np.append(alive[1:], 0)) / rates[at[-1] :])
        return np.append(np.diff(hazard[at]), 1 / remaining)


@dataclass(frozen=True)
class MortalityColumns:
    """The columns that describe mortality, as `sullivan` documents them."""

    survivors: str | None
    years: str | None
    rate: str | None
    deaths: str | None
    population: str | None
    probability: str | None
    fraction: float | str | None
    open_band_error: bool

    def __post_init__(self) -> None:
        sources = [name for name in (self.survivors, self.rate, self.population) if name is not None]
        unpaired = (self.survivors is None) != (self.years is None) or (self.population and not self.deaths)
        if len(sources) != 1 or unpaired:
            raise ModelError(
                "Name the mortality in one way: survivors='lx' with years='Lx', or rate='mx', or deaths='deaths' with "
                "population='population'."
            )
        if self.survivors and (self.probability is not None or self.fraction is not None):
            raise ModelError("`probability` and `fraction` build a life table from rates, and this one is finished.")
        if self.open_band_error and not self.deaths:
            raise ModelError("`open_band_error` is a part of mortality's error, so it needs `deaths`.")

    def read(self, rows: pd.DataFrame, widths: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray | None]:
        """The survivors l, years L and any observed deaths of one group, whose rows are in order of age."""
        deaths = None if self.deaths is None else _amounts(rows, self.deaths)
        if not (self.survivors and self.years):
            return *self._from_rates(rows, widths, deaths), deaths
        alive, years = _positive(rows, self.survivors), _positive(rows, self.years)
        _check_finished(rows, widths, alive, years)
        return alive, years, deaths

    def _from_rates(
        self, rows: pd.DataFrame, widths: FloatArray, deaths: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        if self.population and deaths is not None:
            rates: FloatArray = deaths / _positive(rows, self.population)
        else:
            rates = _amounts(rows, str(self.rate), MAX_RATE)
        closed = rows.iloc[:-1]
        unlived = widths * (1 - self._fractions(closed))
        dying = widths * rates[:-1] / (1 + unlived * rates[:-1])
        if self.probability:
            check_columns(rows.fillna({self.probability: 0}), [self.probability])
            given = closed[self.probability].notna().to_numpy()
            dying[given] = numbers(closed[given], self.probability, 1, _PER_PERSON)
        if (dying >= 1).any():
            raise DataError(
                f"Everyone dies in the bands of rows {listing(closed.index[dying >= 1], 3)}. Give rates per person, "
                "not per 1,000, or start the open band there."
            )
        if rates[-1] == 0:
            raise DataError("Nobody dies in the open band, so its years are infinite. Start it at a younger age.")
        alive = np.append(1, np.cumprod(1 - dying))
        return alive, alive * np.append(widths - unlived * dying, 1 / rates[-1])

    def _fractions(self, closed: pd.DataFrame) -> float | FloatArray:
        if isinstance(self.fraction, str):
            return _amounts(closed, self.fraction, 1) if len(closed) else 0.5
        fraction = 0.5 if self.fraction is None else self.fraction
        check_number("fraction", fraction)
        if fraction > 1:
            raise ModelError(f"fraction is a share of the band, from 0 to 1, not {fraction!r}.")
        return fraction


def _amounts(rows: pd.DataFrame, name: str, most: float = _LARGEST) -> FloatArray:
    check_columns(rows, [name])
    return numbers(rows, name, most, "Check its unit, and look for a missing-value code such as -9.")


def _positive(rows: pd.DataFrame, name: str) -> FloatArray:
    amounts = _amounts(rows, name)
    if not amounts.all():
        raise DataError(f"{name!r} is 0 in rows {listing(rows.index[amounts == 0], 3)}. End the table before them.")
    return amounts


def _check_finished(rows: pd.DataFrame, widths: FloatArray, alive: FloatArray, years: FloatArray) -> None:
    slack = 1 if alive[0] >= 1000 else 1e-4 * alive[0]  # published tables are rounded
    mean = years[:-1] / widths
    if (bad := (alive[1:] > alive[:-1]) | (mean > alive[:-1] + slack) | (mean < alive[1:] - slack)).any():
        raise DataError(
            f"Rows {listing(rows.index[:-1][bad], 3)} are not a life table: survivors must not rise, and a band's "
            "years must lie between its width times the survivors at its two ends. Give L, not T, with every band."
        )
