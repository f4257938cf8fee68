"""Signs that ages or years of birth were coarsened, as public-use files do to protect their participants."""

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import FloatArray
from msltreg._core.notes import Note, phrase
from msltreg.data.builders.reading import ReadingLog
from msltreg.data.checks.follow_up import is_clear

_LEAST_PEOPLE = 20
_LEAST_SHARE = 0.005
_NEIGHBOURS = 5  # years, among which is one that digit preference favours
_WIDEST_GAP = 7  # years between the last true value and a code that stands for the mean of the rest
_TIMES_AS_MANY = 1.5
_WIDTHS = (5, 10)
_SOME_GROUPS = 3
_MANY_GROUPS = 5  # studies seldom recruit at so many evenly spaced ages
_MIDDLE = (0.35, 0.65)  # of a group's width


def check_entry_ages(entry: FloatArray, birth: FloatArray | None, log: ReadingLog) -> None:
    """Each person has one entry in the arrays. `birth` is the year, where that is known."""
    if birth is not None and (_check_births(birth, log) or _check_groups(birth, "Years of birth", log)):
        return
    if _check_groups(entry, "Ages at entry", log):
        return
    if count := _heap_at_top(entry):
        note = Note(
            "top_coded_ages",
            "Ages at entry seem to be top-coded: {n} people have the highest, {top:.4g}, far more than have the ages "
            "just below it. Those who are really older make rates at that age too high, and expectancies too low. Give "
            "their true ages, or leave out those who enter at {top:.4g}, so that old ages rest on those who reach them "
            "during follow-up.",
            n=fact.count(count),
            top=entry.max(),
        )
        log.caution(note)
    # Many studies rightly admit people on reaching some age, which makes the same heap.
    if entry.min() > 1 and (count := _heap_at_top(-entry)):
        note = Note(
            "heap_at_lowest_age",
            "The lowest age at entry, {age:.4g}, is that of {n} people, and is taken as exact. If it is bottom-coded, "
            "so that some are younger, their rates are too low for their age: leave them out.",
            paper="We took the lowest age at entry, which {n} people shared, as exact.",
            age=entry.min(),
            n=fact.count(count),
        )
        log.notes.append(note)


def check_death_ages(ages: FloatArray, log: ReadingLog) -> None:
    if count := _heap_at_top(ages):
        note = Note(
            "top_coded_deaths",
            "Ages at death seem to be top-coded: {n} fall at the highest, {top:.4g}. Later deaths that are put there "
            "make the rates too high. Censor everyone's follow-up just before that age.",
            n=fact.count(count),
            top=ages.max(),
        )
        log.caution(note)


def _check_births(birth: FloatArray, log: ReadingLog) -> bool:
    heaps = {"earliest": (_heap_at_top(-birth), birth.min()), "latest": (_heap_at_top(birth), birth.max())}
    for side, (count, year) in heaps.items():
        if count:
            note = Note(
                "coded_years_of_birth",
                "Ages seem to be {end}-coded through the year of birth: {n} people have the {side}, {year:.0f}, far "
                "more than have the years next to it. Their rates are then credited to the wrong ages. Give their true "
                "years of birth, or leave them out.",
                end="top" if side == "earliest" else "bottom",
                n=fact.count(count),
                side=side,
                year=np.floor(year),
            )
            log.caution(note)
    return any(count for count, _ in heaps.values())


def _heap_at_top(values: FloatArray) -> int:
    """The number who share the highest value, if it far exceeds that in any of the years below it; or 0.

    Those years must be peopled, which they are not where cohorts are recruited at fixed ages.
    """
    values = values.round(2)
    below = values[values < values.max(initial=-np.inf)]
    heap = len(values) - len(below)
    if not below.size or heap < max(_LEAST_PEOPLE, _LEAST_SHARE * len(values)):
        return 0
    years_back = np.floor((below.max() - below).round(2) + 0.01).astype(int)
    by_year = np.bincount(years_back, minlength=_NEIGHBOURS)[:_NEIGHBOURS]
    if values.max() - below.max() > _WIDEST_GAP or not by_year.all():
        return 0
    counts = np.array([heap, by_year.max()])
    return heap if heap > _TIMES_AS_MANY * by_year.max() and is_clear(counts, np.full(2, counts.mean())) else 0


def _check_groups(values: FloatArray, what: str, log: ReadingLog) -> bool:
    """Whether the values are those of groups of five or ten years, of which the first and last may be irregular."""
    levels = np.unique(values.round(1))
    if len(levels) < _SOME_GROUPS or len(values) < _LEAST_PEOPLE * len(levels):
        return False
    gaps = np.diff(levels).round(1)
    width = max(_WIDTHS, key=lambda width: np.sum(gaps == width))
    regular = levels[:-1][gaps == width]
    if len(regular) < max(_SOME_GROUPS - 1, len(gaps) - 2) or gaps.min() < width / 2:
        return False
    finding = phrase("{what} take only {n} values, {width} years apart", what=what, n=len(levels), width=width)
    if _MIDDLE[0] < np.median(regular % width) / width < _MIDDLE[1] or len(levels) < _MANY_GROUPS:
        note = Note(
            "few_distinct_ages",
            "{finding}, which are taken as exact. If they are grouped, each must be the mean of its group, an open one "
            "too; the rise of rates with age is then a little blurred.",
            paper="{what} had only a few distinct values, which we took as exact.",
            finding=finding,
            what=what,
        )
        log.notes.append(note)
    else:
        note = Note(
            "grouped_ages",
            "{finding}, as if they were grouped. If they are the groups' lower limits, every age is out by about "
            "{half:g} years: add {half:g} to them with derive, and leave out an open group, whose ages are top-coded. "
            "If people were recruited at just these values, nothing is wrong.",
            finding=finding,
            half=width / 2,
        )
        log.caution(note)
    return True
