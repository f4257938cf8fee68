"""An ordinary life table, given or built from death rates, and the sampling error of its mortality."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msltreg.arrays import FloatArray
from msltreg.errors import DataError, ModelError, check_number, listing
from msltreg.lifetable.inputs import check_columns, numbers
from msltreg.lifetable.schedule import MAX_RATE

_LARGEST = 1e12


@dataclass(frozen=True, eq=False)
class OrdinaryTable:
    widths: FloatArray  # of the closed bands
    alive: FloatArray
    years: FloatArray
    deaths: FloatArray | None  # observed
    open_band_error: bool

    def mortality_effects(self, shares: FloatArray, expected: FloatArray) -> FloatArray:
        """[state, band]: the years that the cohort gains if a band's mortality is one standard error lower.

        A death costs the rest of its band and the expectancy after it, and var(q) = q² (1 - q) / deaths (Chiang).
        """
        if self.deaths is None:
            return np.full_like(shares, np.nan)
        dying, survive = -np.diff(self.alive), self.alive[1:] / self.alive[:-1]
        unlived = self.widths * self.alive[:-1] - self.years[:-1]
        closed = (unlived * shares[:, :-1] + dying * expected[:, 1:]) * np.sqrt(survive)
        last = self.years[-1] * shares[:, -1:] * self.open_band_error
        return np.asarray(np.hstack([closed, last]) / np.sqrt(np.where(self.deaths > 0, self.deaths, np.inf)))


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

    def table(self, rows: pd.DataFrame, ages: FloatArray) -> OrdinaryTable:
        """The table of one group, whose rows are in order of age."""
        widths = np.diff(ages)
        deaths = None if self.deaths is None else _amounts(rows, self.deaths)
        if self.survivors and self.years:
            alive, years = _positive(rows, self.survivors), _positive(rows, self.years)
            _check_finished(rows, widths, alive, years)
        else:
            alive, years = self._from_rates(rows, widths, deaths)
        return OrdinaryTable(widths, alive, years, deaths, self.open_band_error)

    def _from_rates(
        self, rows: pd.DataFrame, widths: FloatArray, deaths: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        if self.population and deaths is not None:
            rates: FloatArray = deaths / _positive(rows, self.population)
        else:
            rates = _amounts(rows, str(self.rate), MAX_RATE)
        closed, unlived = rows.iloc[:-1], widths * (1 - self._fractions(rows.iloc[:-1]))
        dying = widths * rates[:-1] / (1 + unlived * rates[:-1])
        if self.probability:
            check_columns(rows.fillna({self.probability: 0}), [self.probability])
            given = closed[self.probability].notna().to_numpy()
            dying[given] = numbers(closed[given], self.probability, 1, "Give them per person, not per 1,000.")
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
