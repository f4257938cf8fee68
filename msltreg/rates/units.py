"""Signs that given figures are not rates per person-year: they are per 1,000, in per cent, or probabilities."""

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import DataError, warn
from msltreg._core.notes import Note
from msltreg.lifetable.schedule import RateSchedule

PER_PERSON = "Give them per person, not per 1,000, per 100,000 or in per cent."
_RAW_FROM = 90  # from this age, an observed death rate may exceed 1 by chance
_AGEING = 0.04  # a year: the log of a general death rate rises by about twice this
_FEWEST_YEARS = 10  # of age, over which such a rise can be seen
_RATE_NAMES = ("m", "mx", "nmx")
_PROBABILITY_NAMES = ("q", "qx", "nqx", "prob", "probability")


def _in_old_age(starts: FloatArray, rates: FloatArray) -> FloatArray:
    """[..., band] to the median of the three oldest bands whose rates are still steady."""
    end = max(int(np.searchsorted(starts, _RAW_FROM)), min(3, len(starts)))
    return np.asarray(np.median(rates[..., max(end - 3, 0) : end], axis=-1))


def check_general_mortality(starts: FloatArray, rates: FloatArray, source: str) -> None:
    """No population has had death rates above 1 a year."""
    if (rate := float(_in_old_age(starts, rates))) > 1:
        raise DataError(
            f"The death rates from {source} reach {rate:.4g} a year, at which nobody would live a year. {PER_PERSON}"
        )


def warn_of_scaled_rates(schedule: RateSchedule) -> None:
    """Rates out of a hospital can truly be in the hundreds, but they are not so in every state and rising with age."""
    space, starts = schedule.space, schedule.starts
    if not schedule.dynamics.are_rates or np.ptp(starts) < _FEWEST_YEARS:
        return
    rates = schedule.dynamics.in_long_stays(schedule.estimate().mean(axis=-1))
    dying = (space.leaves & space.deaths) @ rates
    slowest = _in_old_age(starts, np.where(dying.any(axis=1, keepdims=True), dying, space.leaves @ rates)).min()
    adult = np.flatnonzero(starts >= min(30, starts[-1] - _FEWEST_YEARS))  # mortality falls through childhood
    first, last = dying.sum(axis=0)[adult[[0, -1]]]
    if slowest > 1 and last > first * np.exp(_AGEING * min(np.ptp(starts[adult]), 40)):
        warn(
            Note(
                "scaled_rates",
                "These rates rise with age as mortality does, but reach {rate:.4g} a year or more in every state, "
                "so that nobody would live a year. {remedy}",
                rate=fact.setting(slowest),
                remedy=fact.setting(PER_PERSON),
            )
        )


def warn_of_other_kind(column: str, is_rate: bool, given: FloatArray | None = None) -> None:
    """Probabilities that are read as rates, or the reverse. `given` is one life table's column, in order of age."""
    usual, read_as = ("probabilities", "rates") if is_rate else ("rates", "probabilities")
    remedy = "Check `probability` and `rate`, or the choice of from_probabilities and from_frame."
    if str(column).casefold() in (_PROBABILITY_NAMES if is_rate else _RATE_NAMES):
        warn(
            Note(
                "column_of_other_kind",
                "A column named {column!r} usually holds {usual}, but it is read as {read_as}. {remedy}",
                column=fact.variable(column),
                usual=usual,
                read_as=read_as,
                remedy=remedy,
            )
        )
    elif is_rate and given is not None and len(given) > 2 and given[-1] == 1 and given[:-1].max() < 1:
        warn(
            Note(
                "rates_end_in_one",
                "The column {column!r} ends in exactly 1, as probabilities of dying do, but is read as rates. {remedy}",
                column=fact.variable(column),
                remedy=remedy,
            )
        )
