"""The people whom a projection follows, read from the user's frames."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.columns import check_columns, numbers, respelled
from msltreg._core.errors import DataError, listing, warn
from msltreg._core.notes import Note
from msltreg._core.states import StateSpace
from msltreg._core.values import name_key
from msltreg.lifetable.profiles import distinct_profiles
from msltreg.rates.age_bands import AgeBands

_OLDEST = 150
_MANY = 100  # people: between ages that have this many, an age without any is no accident of sampling
_FEWEST_AGES = 10  # with fewer, a population is a choice of cohorts and not a pyramid
_TOTALS = ("t", "total", "all", "both", "both sexes", "persons", "insgesamt")


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Numbers of people who join on 1 January of some year. The population itself joins in the first."""

    kinds: pd.DataFrame  # the distinct sets of covariates and of columns to report by
    kind: IntArray  # [row], as are the rest
    year: FloatArray
    age: FloatArray
    state: IntArray
    people: FloatArray

    @classmethod
    def of(
        cls,
        population: pd.DataFrame,
        entrants: pd.DataFrame | None,
        space: StateSpace,
        columns: list[str],
        dates: FloatArray,
    ) -> Self:
        """`dates` are the years at which the projection's steps start and end."""
        start = _read(population, "population", space, columns)
        if "year" in start and (start["year"] != dates[0]).any():
            raise DataError(
                f"The population is that of the first of `years`, {dates[0]:g}, but its column 'year' has "
                f"{listing(start['year'].unique().astype(int), 3)}. Keep one year's rows, and start `years` there."
            )
        parts = [start.assign(year=dates[0])]
        if entrants is not None:
            parts.append(_dated(_read(entrants, "entrants", space, columns), dates))
        rows = pd.concat(parts, ignore_index=True)
        kinds, kind = distinct_profiles(rows, columns)
        year, age, people = (rows[name].to_numpy(dtype=float) for name in ("year", "age", "people"))
        return cls(kinds, kind, year, age, rows["state"].to_numpy(dtype=int), people)

    def take(self, rows: IntArray) -> "Arrivals":
        return Arrivals(
            self.kinds, self.kind[rows], self.year[rows], self.age[rows], self.state[rows], self.people[rows]
        )


def _read(frame: pd.DataFrame, subject: str, space: StateSpace, columns: list[str]) -> pd.DataFrame:
    needed = ["age", "state", "people", *columns]
    frame = respelled(frame, [*needed, "year"])
    if missing := [name for name in needed if name not in frame]:
        raise DataError(
            f"`{subject}` has no column {listing(missing)}. It needs {listing(needed)}, with a row for each "
            "combination that has people."
        )
    if "period" in frame:
        raise DataError(f"`years` sets the period, which runs forward. Remove the column 'period' from `{subject}`.")
    check_columns(frame, needed)
    state = frame["state"].astype(object).map({label: space.index(label) for label in frame["state"].unique()})
    if (absorbed := state >= len(space.living)).any():
        raise DataError(
            f"`{subject}` has people in the absorbing state {listing(frame['state'][absorbed].unique())}. Keep only "
            f"the rows of {listing(space.living)}."
        )
    people = numbers(frame, "people", 1e15, "Give the number of people in each row.")
    _warn_of_totals(frame.drop(columns=needed), people, subject)
    read = frame[columns].assign(age=_ages(frame, people, subject), state=state, people=people)
    return read.assign(year=numbers(frame, "year", 1e6, "Give calendar years.")) if "year" in frame else read


def _ages(frame: pd.DataFrame, people: FloatArray, subject: str) -> FloatArray:
    """Each row's one age. A label of a single year, or of the open band, stands for its first age."""
    bands = AgeBands.of(frame, "age")
    remedy = "Give one age in years for each row, by dividing a band's people among its ages or giving its middle."
    if (wide := np.isfinite(bands.ends) & (bands.ends - bands.starts > 1)).any():
        raise DataError(f"`{subject}` has the age bands {listing(frame['age'][wide].unique(), 3)}. {remedy}")
    ages = numbers(frame.assign(age=bands.starts), "age", _OLDEST, remedy)
    by_age = pd.Series(people).groupby(ages).sum()
    for before, after in bands.gaps() if len(by_age) >= _FEWEST_AGES else ():
        if by_age[[before, after]].min() >= max(_MANY, by_age.median() / 2):
            warn(
                Note(
                    "gap_in_population",
                    "`{subject}` has nobody between ages {before:g} and {after:g}, though it has many at both. Add "
                    "the rows that were lost, or rows with 0 people if there really are none.",
                    subject=subject,
                    before=fact.setting(before),
                    after=fact.setting(after),
                )
            )
            break
    return ages


def _warn_of_totals(others: pd.DataFrame, people: FloatArray, subject: str) -> None:
    """Rows that differ only in columns that nothing uses are added up."""
    for name in others.columns[[dtype.kind == "O" for dtype in others.dtypes]]:
        sums = pd.Series(people).groupby(others[name].astype(str).to_numpy(), sort=False).sum()
        halves = sums.index[np.isclose(2 * sums, people.sum(), rtol=0.01)]
        if totals := [level for level in halves if name_key(level) in _TOTALS]:
            warn(
                Note(
                    "totals_in_population",
                    "The rows of `{subject}` with {name} = {level!r} are the sum of the others, so everyone is "
                    "counted twice. Remove them.",
                    subject=subject,
                    name=fact.variable(name),
                    level=fact.level(name, totals[0]),
                )
            )


def _dated(entrants: pd.DataFrame, dates: FloatArray) -> pd.DataFrame:
    """Without a year of their own, the same people join every year after the first."""
    if "year" not in entrants:
        if (np.diff(dates) > 1).any():
            raise DataError(
                f"The model moves in {dates[1] - dates[0]:g}-year steps, so people cannot join every year. Give "
                "`entrants` a column 'year', with all the ages that have come in since the step before."
            )
        return entrants.merge(pd.DataFrame({"year": dates[1:]}), how="cross")
    entrants = entrants[entrants["year"] <= dates[-1]]
    if (odd := ~entrants["year"].isin(dates[1:])).any():
        raise DataError(
            f"`entrants` has people for {entrants['year'][odd].iloc[0]:g}, but they can join only in "
            f"{listing(dates[1:].astype(int), 3) or 'later years'}. Those present in {dates[0]:g} belong in "
            "`population`."
        )
    return entrants
