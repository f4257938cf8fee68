"""When observation of each person starts and ends, and whether it ends in death, from one row a person."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import DataError, counted, listing, warn
from msltreg._core.states import State
from msltreg._core.values import is_numeric, plain, to_floats
from msltreg.data.builders.log import ReadingLog
from msltreg.data.columns.clock import Clock
from msltreg.data.columns.labels import Labels
from msltreg.data.columns.reader import ColumnReader
from msltreg.data.records import CENSORED

DEAD = "dead"

Died = str | Mapping[State, str]

_ADULT = 18


class FollowUp(NamedTuple):
    """Each row's span of observation, and how it ends."""

    entry: FloatArray
    exit: FloatArray
    death: IntArray  # a position in `causes`, or CENSORED
    causes: list[State]


def read_follow_up(
    reader: ColumnReader, clock: Clock, entry: str | None, exit: str, died: Died, cause: str | None, log: ReadingLog
) -> FollowUp:
    start = clock.entry_at_zero() if entry is None else clock.ages(entry, "entry", first=True)
    stop = clock.ages(exit, "exit", optional=True)
    dead: dict[str, BoolArray] = {}
    for column in died.values() if isinstance(died, Mapping) else [died]:
        if _is_time_of_death(reader, column, exit):
            dead[column], stop = _ended_by_death(reader, clock, column, stop, log)
        else:
            dead[column] = reader.flags(column, "died")
    reader.require(np.isnan(stop), exit, "Fill it in, for a survivor with the end of follow-up.")
    reader.refuse(stop < start, f"Exit ({exit!r}) comes before entry", "Correct those times, or check the clock.")
    if entry is None and not start.any():
        log.notes.append(f"No entry was given, so everyone is at risk from {clock.scale} 0.")
        if stop.min() > _ADULT:
            warn(
                f"Everyone is taken to be at risk from birth, yet nobody leaves before age {stop.min():.0f}. If people "
                "joined later, name that time as entry=; otherwise the rates will be too low."
            )
    return FollowUp(start, stop, *_causes(reader, died, dead, cause))


def _is_time_of_death(reader: ColumnReader, column: str, exit: str) -> bool:
    """Small whole numbers are codes, unless they are the times of exit and survivors have none."""
    cells, ends = reader.column(column, "died"), reader.column(exit, "exit")
    if not is_numeric(cells) or cells.dropna().isin([0, 1]).all():
        return reader.holds_times(column, "died")
    if cells.notna().all():  # a flag with a stray code, unless everyone died
        return is_numeric(ends) and bool(np.all(to_floats(cells) == to_floats(ends)))
    at_exit = is_numeric(ends) and np.all((to_floats(cells) == to_floats(ends))[cells.notna().to_numpy()])
    return bool(at_exit) or reader.holds_times(column, "died")


def _ended_by_death(
    reader: ColumnReader, clock: Clock, column: str, stop: FloatArray, log: ReadingLog
) -> tuple[BoolArray, FloatArray]:
    """Who has a time of death in this column, and the end of follow-up once that is taken into account."""
    age = clock.ages(column, "died", optional=True)
    reader.refuse(
        age > stop,
        f"The time of death in {column!r} comes after exit",
        "Exit is the time until which a death would have been recorded, and not the last contact: give everyone that "
        "time. If it is so already, give died= a flag that is 1 for deaths up to exit.",
    )
    if np.isfinite(age).all():
        warn(
            f"Column {column!r} is read as the time of death and is never empty, so everyone died. If some did "
            "not, empty their cells or give died= a flag."
        )
    if early := int(np.sum(age < stop)):
        log.notes.append(
            f"For {counted(early, 'person', 'people')}, follow-up ends at a death before the time of exit."
        )
    return np.isfinite(age), np.fmin(age, stop)


def _causes(
    reader: ColumnReader, died: Died, marked: dict[str, BoolArray], cause: str | None
) -> tuple[IntArray, list[State]]:
    if isinstance(died, Mapping):
        if cause is not None or not died:
            raise DataError("Give died= as one column, with or without cause=, or as {state: column} without cause=.")
        flags = np.array([marked[column] for column in died.values()])
        problem = f"More than one of {listing(died.values())} marks a death"
        reader.refuse(flags.sum(axis=0) > 1, problem, "Give each death one cause.")
        return np.where(flags.any(axis=0), flags.argmax(axis=0), CENSORED), [plain(state) for state in died]
    dead = marked[died]
    if cause is None:
        return np.where(dead, 0, CENSORED), [DEAD]
    causes = Labels.read(reader, cause=cause)
    (codes,) = causes.codes
    reader.refuse(dead & (codes < 0), f"Column {cause!r} gives no cause of death", "Use a label such as 'other'.")
    reader.refuse(
        ~dead & np.isin(codes, codes[dead]),
        f"Column {cause!r} gives a cause of death although {died!r} marks none",
        "Make the two columns agree.",
    )
    return np.where(dead, codes, CENSORED), causes.names
