"""Spells from rows that are stays in a state, or dated changes of state."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from msltreg._core.arrays import AGE_DECIMALS, BoolArray, FloatArray, IntArray
from msltreg._core.errors import counted, listing, warn
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.states import State
from msltreg._core.values import as_list
from msltreg.data.builders import precision, unequal
from msltreg.data.builders.entrants import keep_entrants
from msltreg.data.builders.log import ReadingLog, common_fields
from msltreg.data.builders.prevalent import with_unknown_entries
from msltreg.data.columns.clock import Clock
from msltreg.data.columns.covariates import carry
from msltreg.data.columns.labels import NO_STATE, Labels
from msltreg.data.columns.reader import ColumnReader
from msltreg.data.records import CENSORED, Spells

States = State | Iterable[State] | None

RUNNING_TIMES = "Times must be ages, dates or running totals, not the gaps between records."

_MANY_REPEATS = 20
_ROUNDING = 1.5 * 10.0**-AGE_DECIMALS  # two spellings of one time may round to neighbouring ages


class DraftSpells(NamedTuple):
    """Rows on their way to being spells. States are positions among the labels."""

    rows: IntArray  # in the user's table
    start: FloatArray
    stop: FloatArray
    origin: IntArray
    destination: IntArray
    entered: FloatArray  # NaN where not given

    def take(self, index: IntArray | BoolArray) -> Self:
        return type(self)._make(array[index] for array in self)

    @property
    def end_state(self) -> IntArray:
        return np.where(self.destination == CENSORED, self.origin, self.destination)


def without_markers(labels: Labels, codes: IntArray, censored: States) -> IntArray:
    """A column of states in which the markers of censoring are missing values."""
    markers = [number for label in as_list(censored) if (number := labels.find(label)) is not None]
    return np.where(np.isin(codes, markers), NO_STATE, codes)


def stays_from_spells(
    reader: ColumnReader,
    ages: tuple[FloatArray, FloatArray, FloatArray],
    columns: tuple[str, str],
    censored: States,
    absorbing: States,
) -> tuple[DraftSpells, Labels, list[int]]:
    """The rows as stays, their labels and the absorbing states. `ages` is start, stop and entry to the state."""
    origin_column, destination_column = columns
    labels = Labels.read(reader, origin=origin_column, destination=destination_column)
    origin, marked = labels.codes
    reader.require(origin < 0, origin_column)
    destination = without_markers(labels, marked, censored)
    reader.refuse(
        np.isin(origin, marked[destination != marked]),
        f"The marker of censoring, {censored!r}, is also a state in {origin_column!r}",
        "Use a marker that is not a state.",
    )
    destination = np.where(destination == origin, CENSORED, destination)
    if absorbing is None:
        final = np.setdiff1d(destination[destination >= 0], origin).tolist()
        for state in labels.suspects(final):
            warn(f"{state!r} is read as an absorbing state. If it marks censoring, pass censored={state!r}.")
    else:
        final = labels.find_absorbing(absorbing)
    return DraftSpells(np.arange(len(reader)), ages[0], ages[1], origin, destination, ages[2]), labels, final


def sort_and_check(reader: ColumnReader, stays: DraftSpells, labels: Labels, absorbing: list[int]) -> DraftSpells:
    """Put the stays in order, and refuse those that cannot be one person's life."""
    reader.refuse(stays.stop < stays.start, "A spell stops before it starts", RUNNING_TIMES, stays.rows)
    stays = stays.take(np.lexsort((stays.destination == CENSORED, stays.stop, stays.start, reader.person[stays.rows])))
    follows = ~person_starts(reader.person[stays.rows])
    last_stop, last_state = np.roll(stays.stop, 1), np.roll(stays.end_state, 1)
    joined = follows & (np.abs(stays.start - last_stop) < _ROUNDING)
    start = np.where(joined, last_stop, stays.start)
    stays = stays._replace(start=start, stop=np.where(stays.stop == stays.start, start, stays.stop))
    dead = np.isin(stays.origin, absorbing) | (follows & np.isin(last_state, absorbing))
    reader.refuse(
        dead,
        f"A spell starts in or comes after an absorbing state ({listing(labels.names[n] for n in absorbing)})",
        f"Nobody leaves such a state. Keep the row that ends in it, and correct or remove later ones. {RUNNING_TIMES}",
        stays.rows,
    )
    remedy = f"Each must start at or after the last one's stop, and no row may be repeated. {RUNNING_TIMES}"
    reader.refuse(follows & (start < last_stop), "Spells overlap", remedy, stays.rows)
    instant = (stays.stop == start) & (stays.destination != CENSORED)
    reader.refuse(
        joined & instant & np.roll(instant, 1),
        "Several spells of no length fall at one time, in an order that cannot be told,",
        "Give them distinct times, or keep only the state in which they end.",
        stays.rows,
    )
    reader.refuse(
        joined & (stays.origin != last_state),
        "A spell starts in a state other than the one in which the last ended",
        "Give the move as the destination of the earlier spell.",
        stays.rows,
    )
    return stays


def _joined(reader: ColumnReader, stays: DraftSpells) -> BoolArray:
    """Which stays start at the moment that the same person's last one stopped."""
    return np.asarray(~person_starts(reader.person[stays.rows]) & (stays.start == np.roll(stays.stop, 1)))


def without_instants(reader: ColumnReader, stays: DraftSpells, log: ReadingLog) -> DraftSpells:
    """Set aside stays of no length. The move that ends one passes to the stay before it, so that no death is lost."""
    empty = stays.stop == stays.start
    if not empty.any():
        return stays
    moves = empty & (stays.destination != CENSORED)
    passed = np.flatnonzero(moves & _joined(reader, stays))
    destination, before = stays.destination.copy(), passed - 1
    destination[before] = np.where(destination[passed] == stays.origin[before], CENSORED, destination[passed])
    log.tied = reader.ids[reader.person[stays.rows[passed]]]
    if passed.size:
        log.notes.append(f"Two moves at one {log.scale} count as one, from the state before them to the state after.")
    if lost := int(moves.sum()) - passed.size:
        log.notes.append(f"{counted(lost, 'move')} at the very start of observation did not count.")
    person = reader.person[stays.rows]
    people = person_starts(person).sum() - person_starts(person[~empty]).sum()
    log.set_aside("no time at risk", rows=int(empty.sum()), people=int(people))
    return stays._replace(destination=destination).take(~empty)


def _entries(reader: ColumnReader, stays: DraftSpells) -> tuple[FloatArray, BoolArray]:
    """When each row's stay began, and whether that is known. Contiguous rows with no move between are one stay."""
    joined = _joined(reader, stays)
    continues = joined & (np.roll(stays.destination, 1) == CENSORED)
    heads, run = np.flatnonzero(~continues), np.cumsum(~continues) - 1
    start = stays.start[heads]
    given = np.fmin.reduceat(stays.entered, heads)
    seen = joined[heads] | ((start == 0) & ~(given < 0))
    follows = ~person_starts(reader.person[stays.rows])
    elsewhere = follows & ((np.roll(stays.origin, 1) != stays.origin) | (np.roll(stays.destination, 1) != CENSORED))
    earliest = np.where(elsewhere, np.roll(stays.stop, 1), -np.inf)[heads]
    reader.refuse(
        (np.fmax.reduceat(stays.entered, heads) > np.minimum(given, start) + _ROUNDING)
        | (given < earliest - _ROUNDING),
        "The time given as entered= disagrees with the spells",
        "It must be the same on all rows of a stay, not after the stay's start, and not before the last move.",
        stays.rows[heads],
    )
    return np.where(seen, start, np.fmin(given, start))[run], (seen | np.isfinite(given))[run]


def finish_spells(
    reader: ColumnReader,
    clock: Clock,
    stays: DraftSpells,
    labels: Labels,
    final: list[int],
    carry_forward: bool,
    log: ReadingLog,
) -> Spells:
    """Check the stays, and number their states."""
    log.scale = clock.scale
    stays = sort_and_check(reader, stays, labels, final)
    person = reader.person[stays.rows]
    once = stays.take(person_starts(person) & ~np.isin(person, person[stays.stop > stays.start]))
    stays = without_instants(reader, stays, log)
    fields = common_fields(reader, clock, stays.rows, log)
    if carry_forward:
        follows = ~person_starts(fields["person"])
        fields["covariates"] = carry(fields["covariates"], follows, follows, "row", log.notes)
    occurring = np.union1d(stays.origin, stays.end_state)
    living, absorbing, numbers = labels.arrange(
        np.setdiff1d(occurring, final).tolist(),
        np.intersect1d(occurring, np.array(final, dtype=int)).tolist(),
        (stays.origin, stays.destination),
        stays.origin[person_starts(fields["person"])],
    )
    entered, entry_seen = _entries(reader, stays)
    spells = Spells(
        living=living,
        absorbing=absorbing,
        **fields,
        start=stays.start,
        stop=stays.stop,
        origin=numbers[stays.origin],
        destination=numbers[stays.destination],
        entered=entered,
        entry_seen=entry_seen,
    )
    keep_entrants(reader, clock, once.rows, once.start, (once.origin, labels.names), spells, log)
    precision.check_spells(spells, clock, stays.rows, log)
    unequal.check_spells(spells, clock.origin[stays.rows], log)
    return with_unknown_entries(spells, clock, log)


def stays_from_changes(
    reader: ColumnReader,
    age: FloatArray,
    state: IntArray,
    exit: FloatArray | None,
    absorbing: list[int],
    log: ReadingLog,
) -> DraftSpells:
    """Each row's state lasts until the person's next row, or after the last row until `exit`."""
    dead = np.isin(state, absorbing)
    rows = np.lexsort((dead | (state < 0), age, reader.person))
    age, state, dead, person = age[rows], state[rows], dead[rows], reader.person[rows]
    first, last = person_starts(person), person_ends(person)
    reader.refuse(dead & ~last, "A row comes after an absorbing state", RUNNING_TIMES, rows)
    remedy = "Only a person's last row may lack a state, to mark the end of observation."
    reader.refuse((state < 0) & ~last, "The state is missing or censored", remedy, rows)
    repeats = ~first & (state == np.roll(state, 1))
    reader.refuse(
        ~first & (age == np.roll(age, 1)) & ~(last & (dead | repeats | (state < 0))),
        "Two rows have the same time",
        f"Their order cannot be told. Give them distinct times, or keep the state that came last. {RUNNING_TIMES}",
        rows,
    )
    _warn_of_visits(reader, rows, repeats & ~last)
    open_ended = last & ~dead & (state >= 0)
    stop = np.roll(age, -1)
    if exit is None:
        _warn_of_open_ends(open_ended & ~repeats, last & ~dead, log)
        stop, keep = np.where(last, age, stop), ~last | (first & open_ended)
    else:
        exit = exit[rows]
        remedy = (
            "Exit is the time until which a move or a death would have been recorded, and not the last contact. "
            "Correct it. Rows may be cut off only at a time that does not depend on what happened to the person."
        )
        reader.refuse(age > exit, "A row comes after exit", remedy, rows)
        remedy = "Give the same end of observation on all of a person's rows."
        reader.refuse(~first & (exit != np.roll(exit, 1)), "Exit changes from row to row", remedy, rows)
        stop, keep = np.where(last, exit, stop), ~last | open_ended
    alone = int(np.sum(first & ~keep))
    log.set_aside("no time at risk", rows=alone, people=alone)
    following = np.roll(state, -1)
    destination = np.where(last | (following == state), CENSORED, following)
    return DraftSpells(rows, age, stop, state, destination, np.full(len(rows), np.nan)).take(keep)


def _warn_of_visits(reader: ColumnReader, rows: IntArray, repeats: BoolArray) -> None:
    """Rows in the middle of a history that change neither the state nor a covariate are the mark of a panel."""
    if repeats.sum() < _MANY_REPEATS:
        return
    covariates = reader.frame.drop(columns=list(reader.consumed), errors="ignore")
    now, before = (covariates.iloc[rows[np.flatnonzero(repeats) - back]].reset_index(drop=True) for back in (0, 1))
    if (idle := int((now.eq(before) | now.isna() & before.isna()).all(axis="columns").sum())) >= _MANY_REPEATS:
        warn(
            f"{idle:,} rows repeat the state before them, as visits do. Each change is taken to happen at its row's "
            "exact time. If states are seen only at visits, that shortens the years in later states: use "
            "Panel.from_long."
        )


def _warn_of_open_ends(unclosed: BoolArray, survivors: BoolArray, log: ReadingLog) -> None:
    """Follow-up that stops at the last change leaves out the quiet years after it, which inflates every rate."""
    if not unclosed.any():
        return
    note = f"Observation of {counted(int(unclosed.sum()), 'person', 'people')} ends at their last change of state."
    log.notes.append(note)
    if unclosed.sum() > survivors.sum() / 2:
        warn(
            f"{note} If they were followed for longer, the rates will be too high: add a last row that repeats the "
            "state at the end of observation, or name a column with that time as exit=."
        )
