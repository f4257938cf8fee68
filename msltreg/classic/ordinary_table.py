"""The survivors and years that Sullivan's method divides, from the columns of mortality that the user names."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray
from msltreg._core.columns import check_columns, numbers
from msltreg._core.errors import DataError, ModelError, check_number, listing, warn
from msltreg._core.notes import Note
from msltreg.rates.age_bands import AgeBands
from msltreg.rates.mortality import LifeTableColumn
from msltreg.rates.units import PER_PERSON, check_general_mortality

_LARGEST = 1e12


class OrdinaryTable(NamedTuple):
    """A life table with one living state, and the rows that it came from."""

    rows: pd.DataFrame
    ages: FloatArray
    alive: FloatArray  # l
    years: FloatArray  # L
    deaths: FloatArray | None  # as observed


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
        if len(sources) > 1 or not (sources or self.probability) or unpaired:
            raise ModelError(
                "Name the mortality in one way: survivors='lx' with years='Lx', or rate='mx', or probability='qx', or "
                "deaths='deaths' with population='population'."
            )
        if self.survivors and (self.probability is not None or self.fraction is not None):
            raise ModelError("`probability` and `fraction` build a life table from rates, and this one is finished.")
        if self.open_band_error and not self.deaths:
            raise ModelError("`open_band_error` is a part of mortality's error, so it needs `deaths`.")

    def read(self, rows: pd.DataFrame, age: str) -> "OrdinaryTable":
        """One group's life table."""
        name = str(self.years or self.rate or self.population or self.probability)
        check_columns(rows, [own for own in (name, self.survivors) if own is not None and own not in rows])
        column = LifeTableColumn.of(rows, age, name)
        if self.survivors:
            column = replace(column.while_positive(), name=self.survivors).while_positive()
            alive, years = _positive(column.rows, self.survivors), _positive(column.rows, name)
            _check_finished(column.rows, np.diff(column.bands.starts), alive, years)
        else:
            column, rates = self._rates(column)
            column.bands.warn_of_gaps()
            alive, years = self._from_rates(column, rates)
        deaths = None if self.deaths is None else _amounts(column.rows, self.deaths)
        return OrdinaryTable(column.rows, column.bands.starts, alive, years, deaths)

    def _rates(self, column: LifeTableColumn) -> tuple[LifeTableColumn, FloatArray]:
        if not (self.population and self.deaths):
            return column.while_people_die().general_mortality(self.rate is not None)
        column = column.while_positive()
        rates = _amounts(column.rows, self.deaths) / _positive(column.rows, self.population)
        check_general_mortality(column.bands.starts, rates, f"{self.deaths!r} and {self.population!r}")
        return column, rates

    def _from_rates(self, column: LifeTableColumn, rates: FloatArray) -> tuple[FloatArray, FloatArray]:
        closed, widths = column.rows.iloc[:-1], np.diff(column.bands.starts)
        unlived = widths * (1 - self._fractions(closed))
        dying = widths * rates[:-1] / (1 + unlived * rates[:-1])
        is_given = np.zeros(len(closed), dtype=bool)
        if self.probability:
            check_columns(column.rows.fillna({self.probability: 0}), [self.probability])
            is_given = closed[self.probability].notna().to_numpy()
            dying[is_given] = numbers(closed[is_given], self.probability, 1, PER_PERSON)
        # Chiang's formula has more than everybody die where a high rate meets a wide band. A constant rate does not.
        high = (dying >= 1) & ~is_given
        dying[high] = -np.expm1(-widths[high] * rates[:-1][high])
        unlived[high] = widths[high] / dying[high] - 1 / rates[:-1][high]
        if (dying >= 1).any():
            raise DataError(
                f"Everyone dies in the bands of rows {listing(closed.index[dying >= 1], 3)}. Start the open band there."
            )
        _check_open_band(column.bands, rates[-1])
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


def _check_open_band(bands: AgeBands, rate: float) -> None:
    if rate == 0:
        raise DataError("Nobody dies in the open band, so its years are infinite. Start it at a younger age.")
    if np.isfinite(bands.ends[-1]) and rate * bands.last_width < 1:
        warn(
            Note(
                "sullivan_closed_band",
                "The last age band is labelled as ending at {end:g}, but Sullivan's method takes it as open, so its "
                "death rate and prevalence hold for the rest of life. Add the older ages.",
                end=fact.setting(bands.ends[-1]),
            )
        )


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
