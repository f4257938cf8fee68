"""An indicator's arguments, checked and turned into numbers of bands."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from msltreg._core.ages import SAME_AGE, as_ages
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError, check_number
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.schedule import RateSchedule

Ages = float | Sequence[float] | range | FloatArray | None


class Query(NamedTuple):
    """The ages at which a result is asked for, as numbers of bands."""

    schedule: RateSchedule  # cut so that a band starts at every age asked for
    bands: tuple[int, ...]
    bound: int | None  # the band of `until`, or of `start`
    spans: tuple[tuple[int, int | None], ...] = ()  # the first and last bands of the results whose support is checked
    of_survivors: bool = False  # whether those results are the states at the spans' ends, and not years lived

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
    end = None if until is None else one_age(until, "until")
    if end is not None and (ages.min() >= end or (age is not None and ages.max() > end)):
        raise ModelError(f"`until` is the age at which counting stops, so it must lie above the age. It is {end:g}.")
    query = _query(evaluator, ages if end is None else ages[ages <= end], end)
    checked = [min(query.bands)] if _lists_all(evaluator, ages) else query.bands
    return query._replace(spans=tuple((band, query.bound) for band in checked))


def _lists_all(evaluator: Evaluator, ages: FloatArray) -> bool:
    """A whole table runs on to ages that hardly anyone reaches, so it is judged by its first age."""
    return bool(np.isin(evaluator.schedule.shown, ages).all())


def following(evaluator: Evaluator, start: float | None, at: Ages = None) -> Query:
    """For the people alive at `start`, at each later age."""
    shown = evaluator.schedule.shown
    first = shown[0] if start is None else one_age(start, "start")
    ages = np.append(first, shown[shown > first + SAME_AGE]) if at is None else as_ages(at, "at")
    if ages.min() < first:
        raise ModelError(f"People are followed forward from age {first:g}, so `at` cannot be {ages.min():g}.")
    query = _query(evaluator, ages, first)
    to_the_end = at is None or _lists_all(evaluator, np.append(shown[shown < first], ages))
    span = (cast(int, query.bound), None if to_the_end else max(query.bands))
    return query._replace(spans=(span,), of_survivors=not to_the_end)


def windows(evaluator: Evaluator, age: Ages, within: float) -> tuple[Query, tuple[tuple[int, int], ...]]:
    """For the `within` years after each age: the query, and each window's first and last band."""
    check_number("within", within, positive=True)
    ages = evaluator.schedule.shown if age is None else as_ages(age)
    if age is None and (fits := ages + within <= evaluator.schedule.starts[-1] + SAME_AGE).any():
        ages = ages[fits]
    schedule, bands, *_ = _query(evaluator, np.append(ages, ages + within), None)
    pairs = tuple(zip(bands, bands[len(ages) :], strict=False))
    return Query(schedule, bands[: len(ages)], None, () if age is None else pairs), pairs


def years_left(evaluator: Evaluator, query: Query) -> FloatArray:
    """[age]: the most years that a table can expect after each age of a `looking_ahead` query."""
    closure, starts = evaluator.assumptions.closure, query.schedule.starts
    if query.bound is not None:
        return np.asarray(starts[query.bound] - query.ages)
    beyond = {"open": np.inf, "truncate": 0.0}[closure] if isinstance(closure, str) else closure
    return np.asarray(starts[-1] + beyond - query.ages)
