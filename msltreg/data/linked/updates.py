"""Covariates that change over time, from a table of dated measurements.

A value dated t is in force over (t, next], like a spell, so an event at t belongs to the value before it.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core import fact, values
from msltreg._core.ages import expand
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import DataError, is_number
from msltreg._core.grouping import person_starts
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg.data.builders.reading import ReadingLog
from msltreg.data.columns.clock import OLDEST
from msltreg.data.columns.covariates import RESERVED, convert
from msltreg.data.columns.parts import Time
from msltreg.data.columns.reader import Table
from msltreg.data.linked.table import LinkableLog, LinkedTable, positions
from msltreg.data.records import CENSORED, UNKNOWN, Records, Spells, Visits

R = TypeVar("R", bound=Records)
Moments = NDArray[np.complex128]  # person + age × i, which numpy sorts and searches by person and then by age

_MARGIN = 1e-8  # years; rounding must not put a lagged value just ahead of an event on the same day
_FEWER = "Keep only the measurements that the analysis uses."


class Measurements(NamedTuple):
    """A table of measurements, and the arguments of `with_covariates` that say how to read it."""

    table: Table
    id: str
    time: Time
    name: str | None
    value: str | None
    lag: float


class Changes(NamedTuple):
    """One covariate's values in order of person and age, each different from the person's last."""

    when: Moments
    value: Any  # floats or a categorical

    def at(self, person: IntArray, age: FloatArray) -> Any:
        """The values in force just after these ages."""
        latest = np.searchsorted(self.when, _moments(person, age + _MARGIN), side="right") - 1
        is_own = np.append(self.when.real, -1)[latest] == person
        return pd.api.extensions.take(self.value, np.where(is_own, latest, -1), allow_fill=True)


def _moments(person: IntArray, age: FloatArray) -> Moments:
    return np.asarray(person + 1j * age)


def updated(
    records: R, log: ReadingLog, given: Measurements, cut: Callable[[R, IntArray, FloatArray], R]
) -> tuple[R, ReadingLog]:
    """The records with the measurements as covariates. `cut` starts a row wherever a value changes."""
    log = deepcopy(log)
    if not isinstance(log, LinkableLog) or log.clocks is None:
        raise DataError("These data do not know the clock of their times, so measurements cannot be linked to them.")
    if not is_number(given.lag) or not 0 <= given.lag < OLDEST:
        raise DataError(f"lag must be a number of years from 0 to {OLDEST}, not {given.lag!r}.")
    table = LinkedTable(given.table, given.id, log.clocks, "measurements", log)
    courses = _courses(table, given, records.covariates.columns, log)
    owner = positions(records.ids, log.clocks.ids)
    changes = np.unique(np.concatenate([course.when for course in courses.values()]))
    row, age = _within_rows(records, owner, changes)
    width = records.covariates.shape[1] + len(courses)
    check_limit("numbers in one array", (len(records.person) + len(row)) * width, _FEWER, DataError)
    records = cut(records, row, age)
    records = _with_values(records, courses, owner, records.begins)
    if (once := log.seen_once) is not None:
        log.seen_once = _with_values(once, courses, positions(once.ids, log.clocks.ids), once.age)
    if records.covariates[list(courses)].iloc[records.periods.row].isna().to_numpy().all():
        raise DataError(
            f"No measurement is in force during anyone's follow-up. Check that {given.time!r} is on the same clock as "
            f"the other times, and that lag is in years. {log.clock}"
        )
    start = phrase("{lag:.4g} years after its time", lag=fact.setting(given.lag)) if given.lag else "its time"
    log.notes.append(
        Note(
            "time_varying_covariates",
            "Each measurement of {names!r} holds from {start} until the next, and there is no value before the first. "
            "An event at the very time of a change belongs to the value before.",
            paper="We treated {names} as time-varying: each measurement applied from {start} until the next, the value "
            "was missing before the first, and an event at the time of a change was assigned to the earlier value.",
            names=fact.variables(courses),
            start=start,
        )
    )
    return records, log


def _with_values(records: R, courses: dict[str, Changes], owner: IntArray, age: FloatArray) -> R:
    added = pd.DataFrame({name: course.at(owner[records.person], age) for name, course in courses.items()})
    return replace(records, covariates=pd.concat([records.covariates, added], axis="columns"))


def _courses(table: LinkedTable, given: Measurements, existing: pd.Index, log: ReadingLog) -> dict[str, Changes]:
    table.times(given.time, "time")  # so that it is not taken for a covariate
    taken = set(map(values.name_key, existing))
    read: dict[str, tuple[IntArray, Any]] = {}
    for original, rows, cells in _columns(table, given):
        name = original if _is_free(original) else f"data_{values.name_key(original)}"
        if values.name_key(name) in taken:
            raise DataError(
                f"There is already a covariate called {name!r}. Rename one of the two, or spell them alike if both are "
                "measurements. To start from a baseline value, move it to the measurements, dated when it was taken."
            )
        taken.add(values.name_key(name))
        if not _is_free(original):
            log.namesakes[values.name_key(original)] = name
            log.notes.append(
                Note(
                    "renamed_measurements",
                    "The measurements of {original!r} are called {name!r} in formulas.",
                    paper="",
                    original=fact.variable(original),
                    name=fact.variable(name),
                )
            )
        column, fault = convert(cells, original)
        log.doubts.covariates[name] = table.non_answers(cells)
        if fault:
            log.faults[name] = fault
        usable = ~pd.isna(column) & (table.owner[rows] >= 0)
        read[name] = rows[usable], column[usable]
    if not read:
        raise DataError("The table of measurements has nothing besides ids and times. Add a column of values.")
    wanted = np.zeros(len(table), dtype=bool)
    wanted[np.concatenate([rows for rows, _ in read.values()])] = True
    if empty := int(np.sum(~wanted & (table.owner >= 0))):
        log.notes.append(
            Note(
                "empty_measurements",
                "{item} of measurements had no value, and changed nothing.",
                paper="We disregarded empty measurements ({item}).",
                item=fact.count(empty, "row"),
            )
        )
    ages = np.full(len(table), np.nan)
    ages[wanted] = round_ages(table.ages(given.time, wanted, "Give the time, or remove the row.") + given.lag)
    return {name: _course(table, name, rows, ages[rows], column, log) for name, (rows, column) in read.items()}


def _is_free(name: str) -> bool:
    return values.name_key(name) not in RESERVED


def _columns(table: LinkedTable, given: Measurements) -> Iterator[tuple[str, IntArray, pd.Series]]:
    """Each covariate's name, its rows of the table, and their cells."""
    if given.name is None and given.value is None:
        for position, name in enumerate(table.frame.columns):
            if name not in table.consumed:
                yield str(name).strip(), np.arange(len(table)), table.frame.iloc[:, position]
        return
    if given.name is None or given.value is None:
        raise DataError("Give both name= and value= for one row a measurement, or neither for one column a covariate.")
    names, cells = values.to_text(table.column(given.name, "name"), missing=[""]), table.column(given.value, "value")
    problem = f"Column {given.name!r} does not say what was measured"
    table.refuse((names.codes < 0) & cells.notna().to_numpy(), problem, "Fill it in, or remove the row.")
    check_limit("numbers in one array", len(names.categories) * len(table), _FEWER, DataError)
    for name in sorted(names.categories, key=values.natural_key):
        rows = np.flatnonzero(names == name)
        own = cells.iloc[rows]
        yield name, rows, own.cat.remove_unused_categories() if values.is_categorical(own) else own


def _course(table: LinkedTable, name: str, rows: IntArray, age: FloatArray, column: Any, log: ReadingLog) -> Changes:
    """Sort one covariate's values, average those at one time, and drop those that change nothing."""
    is_label = isinstance(column, pd.Categorical)
    numbers = column.codes if is_label else column
    order = np.lexsort((numbers, age, table.owner[rows]))
    rows, numbers = rows[order], numbers[order]
    when = _moments(table.owner[rows], age[order])
    heads = np.flatnonzero(np.diff(when, prepend=-1) != 0)
    sizes = np.diff(heads, append=len(when))
    differ = numbers[heads] != numbers[heads + sizes - 1]
    value = numbers[heads]
    if is_label:
        remedy = log.faults.get(name, "Only numbers can be averaged. Keep one of them, or leave the column out.")
        table.refuse(differ, f"{name!r} has different values at one time", remedy, rows[heads])
    elif (several := sizes > 1).any():
        value = np.where(differ, np.add.reduceat(numbers, heads) / sizes, value)  # equal values must stay exactly so
        variable, occasions = fact.variable(name), fact.count(several.sum(), "occasion")
        log.notes.append(
            Note(
                "averaged_measurements",
                "On {occasions} a person had several values of {name!r} at one time, which were averaged ({n} values "
                "in all).",
                paper="We averaged simultaneous measurements ({item}).",
                occasions=occasions,
                name=variable,
                n=fact.count(sizes[several].sum()),
                item=phrase("{name} on {occasions}", name=variable, occasions=occasions),
            )
        )
    changed = person_starts(table.owner[rows[heads]]) | (value != np.roll(value, 1))
    return Changes(when[heads[changed]], column[order[heads[changed]]] if is_label else value[changed])


def _within_rows(records: Records, owner: IntArray, changes: Moments) -> tuple[IntArray, FloatArray]:
    """The changes that fall strictly inside a row's time: that row, and the age."""
    periods = records.periods
    person = owner[records.person[periods.row]]
    first = np.searchsorted(changes, _moments(person, periods.start + _MARGIN), side="right")
    counts = np.maximum(np.searchsorted(changes, _moments(person, periods.stop - _MARGIN)) - first, 0)
    period, number = expand(counts, _FEWER)
    return periods.row[period], changes.imag[first[period] + number]


def _repeated(records: R, row: IntArray, age: FloatArray) -> tuple[R, BoolArray, FloatArray]:
    """The records with a copy of each `row` after it; which rows are those copies; and the age at which each begins."""
    source = np.repeat(np.arange(len(records.person)), 1 + np.bincount(row, minlength=len(records.person)))
    is_new = ~person_starts(source)
    begins = records.begins[source]
    begins[is_new] = age
    arrays: dict[str, Any] = {name: array[source] for name, array in records._by_row.items()}
    covariates = records.covariates.take(source).reset_index(drop=True)
    return replace(records, covariates=covariates, **arrays), is_new, begins


def cut_spells(spells: Spells, row: IntArray, age: FloatArray) -> Spells:
    """Each part but a spell's last is censored."""
    spells, is_new, start = _repeated(spells, row, age)
    goes_on = np.roll(is_new, -1)
    stop = np.where(goes_on, np.roll(start, -1), spells.stop)
    destination = np.where(goes_on, CENSORED, spells.destination)
    return replace(spells, start=start, stop=stop, destination=destination)


def cut_visits(visits: Visits, row: IntArray, age: FloatArray) -> Visits:
    """A change between visits is a row that says nothing of the state, beyond what the next visit implies."""
    allowed = visits.possible[row + 1] & ~visits.exact[row + 1, None]  # an undated death may have come before it
    allowed[:, : len(visits.living)] = True
    visits, is_new, begins = _repeated(visits, row, age)
    possible = visits.possible.copy()
    possible[is_new] = allowed
    state = np.where(is_new, UNKNOWN, visits.state)
    return replace(visits, age=begins, state=state, possible=possible, exact=visits.exact & ~is_new)
