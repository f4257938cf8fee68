"""An indicator's arguments, checked and turned into numbers of bands."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from msltreg.arrays import FloatArray
from msltreg.errors import ModelError, check_number, listing
from msltreg.lifetable.evaluation import Evaluator, as_ages
from msltreg.lifetable.schedule import Schedule
from msltreg.states import State, StateSpace

Ages = float | Sequence[float] | range | FloatArray | None


class Query(NamedTuple):
    schedule: Schedule  # cut so that a band starts at every age asked for
    bands: tuple[int, ...]
    bound: int | None  # the band of `until`, or of `start`

    @property
    def ages(self) -> FloatArray:
        return self.schedule.starts[list(self.bands)]


def one_age(age: float, name: str) -> float:
    ages = as_ages(age, name)
    if len(ages) != 1:
        raise ModelError(f"`{name}` is one age, not {age!r}.")
    return float(ages[0])


def _query(evaluator: Evaluator, ages: FloatArray, bound: float | None) -> Query:
    schedule, bands = evaluator.locate(ages if bound is None else np.append(ages, bound))
    return Query(schedule, tuple(bands[: len(ages)].tolist()), None if bound is None else int(bands[-1]))


def looking_ahead(evaluator: Evaluator, age: Ages, until: float | None) -> Query:
    """For what remains of life at each `age`, up to `until`."""
    ages = evaluator.schedule.shown if age is None else as_ages(age)
    if until is None:
        return _query(evaluator, ages, None)
    end = one_age(until, "until")
    if ages.min() >= end or (age is not None and ages.max() > end):
        raise ModelError(f"`until` is the age at which counting stops, so it must lie above the age. It is {end:g}.")
    return _query(evaluator, ages[ages <= end], end)


def following(evaluator: Evaluator, start: float | None, at: Ages = None) -> Query:
    """For the people alive at `start`, at each later age."""
    shown = evaluator.schedule.shown
    first = shown[0] if start is None else one_age(start, "start")
    ages = np.append(first, shown[shown > first + 1e-6]) if at is None else as_ages(at, "at")
    if ages.min() < first:
        raise ModelError(f"People are followed forward from age {first:g}, so `at` cannot be {ages.min():g}.")
    return _query(evaluator, ages, first)


def windows(evaluator: Evaluator, age: Ages, within: float) -> tuple[Query, tuple[tuple[int, int], ...]]:
    """For the `within` years after each age: the query, and each window's first and last band."""
    check_number("within", within, positive=True)
    ages = evaluator.schedule.shown if age is None else as_ages(age)
    if age is None and (fits := ages + within <= evaluator.schedule.starts[-1] + 1e-6).any():
        ages = ages[fits]
    schedule, bands, _ = _query(evaluator, np.append(ages, ages + within), None)
    return Query(schedule, bands[: len(ages)], None), tuple(zip(bands, bands[len(ages) :], strict=False))


def state_values(space: StateSpace, values: Mapping[State, float] | None) -> FloatArray:
    """The worth of a year in each living state."""
    if values is None:
        return np.ones(len(space.living))
    if not isinstance(values, Mapping):
        raise ModelError(f"`values` is a dictionary with a number for each of {listing(space.living)}.")
    worth = np.full(len(space.states), np.nan)
    for state, value in values.items():
        worth[space.index(state)] = value if isinstance(value, int | float | np.number) else np.nan
    living, absorbing = np.split(worth, [len(space.living)])
    if not np.isfinite(living).all():
        missing = [state for state, value in zip(space.living, living, strict=True) if not np.isfinite(value)]
        raise ModelError(f"`values` has no number for {listing(missing)}. Give one for each living state, 0 included.")
    if np.nansum(np.abs(absorbing)):
        raise ModelError(f"No years are counted in {listing(space.absorbing)}, so `values` cannot weight them.")
    return np.asarray(living)
