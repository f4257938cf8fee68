"""Who was seen in which state, counted so that the sightings are a fair sample of the years that people live."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.grouping import group_rows, person_ends, person_starts
from msltreg.data.records import Records, Visits

_AGE_GROUP = 10
_Z_SCORE = 4
# Ratios of the gaps after two states. A schedule moves their median too; missed waves only lengthen their tail.
_SCHEDULED_RATIO = 1.1
_BEYOND_MISSED_WAVES = 1.4
_OWN_PACE = 0.5  # the slope of a log gap on the one before, from which people have schedules of their own
_LEAST_SHIFT = 0.02  # of a state's visits
_EM_STEPS = 200


class Presence(NamedTuple):
    """Rows on which someone is known to be in a living state: over a span of age, or at a visit."""

    row: IntArray
    start: FloatArray
    stop: FloatArray
    people: FloatArray  # the number who are there throughout
    stay: IntArray  # the same for all the rows into which one stay was cut; each visit has its own

    def take(self, chosen: BoolArray) -> Self:
        return type(self)._make(column[chosen] for column in self)

    def weighted(self, weights: FloatArray) -> Self:
        """With weights for the rows of the records, and without those who then count for nothing."""
        people = self.people * weights[self.row]
        return self._replace(people=people).take(people > 0)

    @property
    def amounts(self) -> FloatArray:
        """The person-years of each span, or the people at each visit."""
        return self.people * np.where(self.stop > self.start, self.stop - self.start, 1)


def sightings(records: Records) -> Presence:
    """Unweighted. Either all are spans, or none is."""
    if isinstance(records, Visits):
        return _at_visits(records)
    row, start, stop, origin, *_ = records.periods
    begins = person_starts(records.person[row]) | (origin != np.roll(origin, 1)) | (start != np.roll(stop, 1))
    return Presence(row, start, stop, records.person_years / (stop - start), np.cumsum(begins))


def _at_visits(visits: Visits) -> Presence:
    """Only a visit's own answers count, since whatever else shows a state does so for some states alone.

    That leaves out dated entries, which only those who move have, and answers that a permanent state filled in.
    """
    answers, n_living = visits.answers, len(visits.living)
    n_allowed = answers.sum(axis=1)
    tells = (n_allowed < max(n_living, 2)) & ~answers[:, n_living:].any(axis=1)
    row = np.flatnonzero(tells & ~visits.exact)
    answers = answers[row, :n_living]
    start, stop = _spans(visits, row, answers / n_allowed[row, None])
    people = for_the_partly_known(answers, visits.age[row])
    return Presence(row, start, stop, people, row).take(people > 0)


def _spans(visits: Visits, row: IntArray, state: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Where some are seen more often than others, each visit stands for the time that is nearer to it than to the next.

    That is the trapezoid rule. The visit after a person's last would have come after the usual gap for their state, at
    their own pace, and when they died or left has no say. `state` is [visit, living state], in shares.
    """
    person, age = visits.person[row], visits.age[row]
    gap, goes_on = np.diff(age, append=0), ~person_ends(person)
    if not goes_on.any() or not _is_uneven(visits, row, state, np.where(goes_on, gap, np.nan)):
        return age, age
    seen_again = state[goes_on].sum(axis=0)
    means = np.where(seen_again > 0, gap[goes_on] @ state[goes_on] / np.maximum(seen_again, 1e-9), gap[goes_on].mean())
    usual = state @ means
    own, others = (np.bincount(person, years * goes_on)[person] for years in (gap, usual))
    gap = np.where(goes_on, gap, usual * np.divide(own, others, out=np.ones(len(row)), where=others > 0))
    return np.where(person_starts(person), age, age - np.roll(gap, 1) / 2), age + gap / 2


def _is_uneven(visits: Visits, row: IntArray, state: FloatArray, gap: FloatArray) -> bool:
    """Whether the gap after a visit depends on the state there, or on the person, among people at the same wave."""
    age, has_gap, log_gap = visits.age[row], np.isfinite(gap), np.log(gap)
    clocks = [age - visits.age[visits.first_rows][visits.person[row]]]
    clocks += [] if visits.birth is None else [age + visits.birth[row]]
    waves = pd.DataFrame(np.round(np.column_stack(clocks) / np.nanmedian(gap), 6) + 0.5) // 1
    strata = group_rows(waves.assign(age=age // _AGE_GROUP))[0]
    for share in state.T:
        slope = _clear_slope(log_gap, share, strata)
        if abs(slope) > np.log(_SCHEDULED_RATIO):
            medians = [_median(log_gap[has_gap], part[has_gap]) for part in (share, 1 - share)]
            shift = np.sign(slope) * (medians[0] - medians[1])
            if shift > np.log(_SCHEDULED_RATIO) or abs(slope) > np.log(_BEYOND_MISSED_WAVES):
                return True
    return _clear_slope(log_gap, np.roll(log_gap, 1), strata) > _OWN_PACE


def _median(values: FloatArray, weights: FloatArray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _clear_slope(y: FloatArray, x: FloatArray, strata: IntArray) -> float:
    """The least-squares slope within strata; or 0 if it could be chance, or accounts for next to nothing."""
    known = np.isfinite(x + y)
    _, strata, sizes = np.unique(strata[known], return_inverse=True, return_counts=True)
    x, y = (values[known] - (np.bincount(strata, values[known]) / sizes)[strata] for values in (x, y))
    if min(x @ x, y @ y) <= 1e-4 * len(x):
        return 0.0
    slope = float(x @ y / (x @ x))
    is_clear = slope**2 * (x @ x) * (len(x) - len(sizes) - 1) > _Z_SCORE**2 * np.sum((y - slope * x) ** 2)
    return slope if is_clear else 0.0


def for_the_partly_known(answers: BoolArray, age: FloatArray) -> FloatArray:
    """How many visits each stands for: 0 if its state is only partly known, and otherwise 1 if that is fair.

    It is not where some states are known in part more often than others, as when only the ill are asked how ill. Those
    visits are then shared among the states that they allow, as the visits of their age group are, by the EM algorithm.
    """
    is_known = answers.sum(axis=1) == 1
    if is_known.all() or not is_known.any():
        return np.asarray(is_known, dtype=float)
    kind, example = group_rows(pd.DataFrame(answers))
    sets, group = answers[example].astype(float), np.unique(age // _AGE_GROUP, return_inverse=True)[1]
    counts = np.zeros((group.max() + 1, len(sets)))
    np.add.at(counts, (group, kind), 1)
    known = totals = counts * is_known[example] @ sets  # [age group, state]
    for _ in range(_EM_STEPS):
        totals = totals * (counts / np.maximum(totals @ sets.T, 1e-9) @ sets)
    n_known, n_all = (np.maximum(part.sum(axis=1, keepdims=True), 1) for part in (known, totals))
    shares = known / n_known
    shift = np.abs(np.sum(totals - shares * n_all, axis=0))
    variance = np.sum(np.maximum(n_all - n_known, 0) * n_all / n_known * shares * (1 - shares), axis=0)
    if not np.any((shift > _Z_SCORE * np.sqrt(variance)) & (shift > _LEAST_SHIFT * totals.sum(axis=0))):
        return np.asarray(is_known, dtype=float)
    return np.asarray(is_known * (totals / np.maximum(known, 1))[group, answers.argmax(axis=1)])
