"""Spells from rows that are stays in a state, or dated changes of state."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import AGE_DECIMALS, BoolArray, FloatArray, IntArray
from msltreg._core.errors import listing, suggestion, warn
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg._core.values import MISSING, as_list
from msltreg.data.builders.admission import admit
from msltreg.data.builders.reading import Reading, ReadingLog
from msltreg.data.checks import follow_up
from msltreg.data.checks.times import check_histories, check_running_times, with_unknown_entries
from msltreg.data.columns.covariates import carry
from msltreg.data.columns.labels import NO_STATE, Labels
from msltreg.data.columns.parts import Time
from msltreg.data.records import CENSORED, Spells

States = State | Iterable[State] | None

RUNNING_TIMES = "Times must be ages, dates or running totals, not the gaps between records."
_NO_TIME = Note("no_time_at_risk", "no time at risk")

_MANY_REPEATS = 20
_MORE_OFTEN = 0.3  # of exact changes, about half come in the first half of a routine gap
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


def _without_markers(labels: Labels, codes: IntArray, censored: States) -> IntArray:
    """A column of states in which the markers of censoring are missing values."""
    found = {label: labels.find(label) for label in as_list(censored)}
    markers = [number for number in found.values() if number is not None]
    if found and not markers and not any(str(label) in MISSING for label in found):
        label = next(iter(found))
        note = Note(
            "unused_censoring_marker",
            "{absence} It has no effect.{suggestion}",
            absence=labels.absence(label, "marker of censoring"),
            suggestion=suggestion(label, labels.names),
        )
        warn(note)
    return np.where(np.isin(codes, markers), NO_STATE, codes)


def stay_spells(
    reading: Reading,
    times: tuple[Time, Time],
    states: tuple[str, str],
    entered: Time | None,
    censored: States,
    absorbing: States,
    carry_forward: bool,
) -> Spells:
    """Spells from one row for each stay. `times` names its start and stop, and `states` its origin and destination."""
    start, stop = reading.clock.ages(times[0], "start", first=True), reading.clock.ages(times[1], "stop")
    since = np.full(len(reading), np.nan) if entered is None else reading.clock.event_ages(entered, "entered")
    labels = Labels.read(reading, ("origin", states[0]), ("destination", states[1]))
    origin, marked = labels.codes
    reading.require(origin < 0, states[0])
    destination = _without_markers(labels, marked, censored)
    reading.refuse(
        np.isin(origin, marked[destination != marked]),
        f"The marker of censoring, {censored!r}, is also a state in {states[0]!r}",
        "Use a marker that is not a state.",
    )
    destination = np.where(destination == origin, CENSORED, destination)
    if absorbing is None:
        final = np.setdiff1d(destination[destination >= 0], origin).tolist()
        for state in labels.suspects(final):
            note = Note(
                "marker_read_as_absorbing",
                "{state!r} is read as an absorbing state. If it marks censoring, pass censored={state!r}.",
                state=fact.state(state),
            )
            warn(note)
    else:
        final = labels.find_absorbing(absorbing)
    stays = DraftSpells(np.arange(len(reading)), start, stop, origin, destination, since)
    return _finish_spells(reading, stays, labels, final, carry_forward)


def _sort_and_check(reading: Reading, stays: DraftSpells, labels: Labels, absorbing: list[int]) -> DraftSpells:
    """Put the stays in order, and refuse those that cannot be one person's life."""
    reading.refuse(stays.stop < stays.start, "A spell stops before it starts", RUNNING_TIMES, stays.rows)
    stays = stays.take(np.lexsort((stays.destination == CENSORED, stays.stop, stays.start, reading.person[stays.rows])))
    follows = ~person_starts(reading.person[stays.rows])
    last_stop, last_state = np.roll(stays.stop, 1), np.roll(stays.end_state, 1)
    joined = follows & (np.abs(stays.start - last_stop) < _ROUNDING)
    start = np.where(joined, last_stop, stays.start)
    stays = stays._replace(start=start, stop=np.where(stays.stop == stays.start, start, stays.stop))
    dead = np.isin(stays.origin, absorbing) | (follows & np.isin(last_state, absorbing))
    reading.refuse(
        dead,
        f"A spell starts in or comes after an absorbing state ({listing(labels.names[n] for n in absorbing)})",
        f"Nobody leaves such a state. Keep the row that ends in it, and correct or remove later ones. {RUNNING_TIMES}",
        stays.rows,
    )
    remedy = f"Each must start at or after the last one's stop, and no row may be repeated. {RUNNING_TIMES}"
    reading.refuse(follows & (start < last_stop), "Spells overlap", remedy, stays.rows)
    instant = (stays.stop == start) & (stays.destination != CENSORED)
    reading.refuse(
        joined & instant & np.roll(instant, 1),
        "Several spells of no length fall at one time, in an order that cannot be told,",
        "Give them distinct times, or keep only the state in which they end.",
        stays.rows,
    )
    reading.refuse(
        joined & (stays.origin != last_state),
        "A spell starts in a state other than the one in which the last ended",
        "Give the move as the destination of the earlier spell.",
        stays.rows,
    )
    return stays


def _joined(reading: Reading, stays: DraftSpells) -> BoolArray:
    """Which stays start at the moment that the same person's last one stopped."""
    return np.asarray(~person_starts(reading.person[stays.rows]) & (stays.start == np.roll(stays.stop, 1)))


def _without_instants(reading: Reading, stays: DraftSpells) -> DraftSpells:
    """Set aside stays of no length. The move that ends one passes to the stay before it, so that no death is lost."""
    empty = stays.stop == stays.start
    if not empty.any():
        return stays
    moves = empty & (stays.destination != CENSORED)
    passed = np.flatnonzero(moves & _joined(reading, stays))
    destination = stays.destination.copy()
    before = passed - 1
    destination[before] = np.where(destination[passed] == stays.origin[before], CENSORED, destination[passed])
    reading.log.tied = reading.ids[reading.person[stays.rows[passed]]]
    if passed.size:
        note = Note(
            "simultaneous_transitions",
            "Two transitions at one {scale} count as one, from the state before to the state after.",
            paper="We combined simultaneous transitions into one, from the state before them to the state after them.",
            scale=reading.clock.scale,
        )
        reading.log.notes.append(note)
    if lost := int(moves.sum()) - passed.size:
        note = Note(
            "transitions_at_start",
            "{moves} at the very start of observation did not count.",
            paper="We disregarded {moves} at the very start of observation.",
            moves=fact.count(lost, "transition"),
        )
        reading.log.notes.append(note)
    person = reading.person[stays.rows]
    people = person_starts(person).sum() - person_starts(person[~empty]).sum()
    reading.log.set_aside(_NO_TIME, rows=empty.sum(), people=people)
    return stays._replace(destination=destination).take(~empty)


def _entries(reading: Reading, stays: DraftSpells) -> tuple[FloatArray, BoolArray]:
    """When each row's stay began, and whether that is known. Contiguous rows with no move between are one stay."""
    joined = _joined(reading, stays)
    continues = joined & (np.roll(stays.destination, 1) == CENSORED)
    heads, run = np.flatnonzero(~continues), np.cumsum(~continues) - 1
    start = stays.start[heads]
    given = np.fmin.reduceat(stays.entered, heads)
    seen = joined[heads] | ((start == 0) & ~(given < 0))
    follows = ~person_starts(reading.person[stays.rows])
    elsewhere = follows & ((np.roll(stays.origin, 1) != stays.origin) | (np.roll(stays.destination, 1) != CENSORED))
    earliest = np.where(elsewhere, np.roll(stays.stop, 1), -np.inf)[heads]
    reading.refuse(
        (np.fmax.reduceat(stays.entered, heads) > np.minimum(given, start) + _ROUNDING)
        | (given < earliest - _ROUNDING),
        "The time given as entered= disagrees with the spells",
        "It must be the same on all rows of a stay, not after the stay's start, and not before the last move.",
        stays.rows[heads],
    )
    return np.where(seen, start, np.fmin(given, start))[run], (seen | np.isfinite(given))[run]


def _finish_spells(
    reading: Reading, stays: DraftSpells, labels: Labels, final: list[int], carry_forward: bool
) -> Spells:
    """Check the stays, and number their states."""
    stays = _sort_and_check(reading, stays, labels, final)
    person = reading.person[stays.rows]
    once = stays.take(person_starts(person) & ~np.isin(person, person[stays.stop > stays.start]))
    stays = _without_instants(reading, stays)
    fields = reading.common_fields(stays.rows)
    if carry_forward:
        follows = ~person_starts(fields["person"])
        fields["covariates"] = carry(fields["covariates"], follows, follows, "row", reading.log.notes)
    occurring = np.union1d(stays.origin, stays.end_state)
    living, absorbing, numbers = labels.arrange(
        np.setdiff1d(occurring, final).tolist(),
        np.intersect1d(occurring, np.array(final, dtype=int)).tolist(),
        (stays.origin, stays.destination),
        stays.origin[person_starts(fields["person"])],
    )
    entered, entry_seen = _entries(reading, stays)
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
    reading.keep_entrants(once.rows, once.start, once.origin, labels.names, spells)
    return checked_spells(reading, spells, stays.rows)


def checked_spells(reading: Reading, spells: Spells, rows: IntArray) -> Spells:
    """Look for signs of inexact times and unequal follow-up. `rows` gives each spell's row in the user's table."""
    spells, rows = admit(reading, spells, rows)
    check_histories(reading, spells, rows)
    follow_up.check_spells(spells, reading.clock.origin[rows], reading.log)
    return with_unknown_entries(reading, spells)


def change_spells(
    reading: Reading,
    time: Time,
    state: str,
    exit: Time | None,
    censored: States,
    absorbing: States,
    carry_forward: bool,
) -> Spells:
    """Spells from one row for each change of state."""
    age = reading.clock.ages(time, "time", first=True)
    end = None if exit is None else reading.clock.ages(exit, "exit")
    labels = Labels.read(reading, ("state", state))
    final = labels.find_absorbing(absorbing)
    codes = _without_markers(labels, labels.codes[0], censored)
    check_running_times(reading, time, age, ~np.isin(codes, final))
    stays = _stays_from_changes(reading, age, codes, end, final)
    for label in labels.suspects(np.setdiff1d(codes, np.append(stays.origin[stays.stop > stays.start], final))):
        note = Note(
            "marker_read_as_state",
            "{state!r} is read as a state. If it marks the end of observation, pass censored={state!r}.",
            state=fact.state(label),
        )
        warn(note)
    return _finish_spells(reading, stays, labels, final, carry_forward)


def _stays_from_changes(
    reading: Reading, age: FloatArray, state: IntArray, exit: FloatArray | None, absorbing: list[int]
) -> DraftSpells:
    """Each row's state lasts until the person's next row, or after the last row until `exit`."""
    dead = np.isin(state, absorbing)
    rows = np.lexsort((dead | (state < 0), age, reading.person))
    age, state, dead, person = age[rows], state[rows], dead[rows], reading.person[rows]
    first, last = person_starts(person), person_ends(person)
    reading.refuse(dead & ~last, "A row comes after an absorbing state", RUNNING_TIMES, rows)
    remedy = "Only a person's last row may lack a state, to mark the end of observation."
    reading.refuse((state < 0) & ~last, "The state is missing or censored", remedy, rows)
    repeats = ~first & (state == np.roll(state, 1))
    reading.refuse(
        ~first & (age == np.roll(age, 1)) & ~(last & (dead | repeats | (state < 0))),
        "Two rows have the same time",
        f"Their order cannot be told. Give them distinct times, or keep the state that came last. {RUNNING_TIMES}",
        rows,
    )
    if not _are_dated_between_rows(np.diff(age, prepend=0), repeats & ~last, ~first & ~repeats & ~dead & (state >= 0)):
        _warn_of_visits(reading, rows, repeats & ~last)
    open_ended = last & ~dead & (state >= 0)
    stop = np.roll(age, -1)
    if exit is None:
        _warn_of_open_ends(open_ended & ~repeats, last & ~dead, reading.log)
        stop = np.where(last, age, stop)
        keep = ~last | (first & open_ended)
    else:
        exit = exit[rows]
        remedy = (
            "Exit is the time until which a move or a death would have been recorded, and not the last contact. "
            "Correct it. Rows may be cut off only at a time that does not depend on what happened to the person."
        )
        reading.refuse(age > exit, "A row comes after exit", remedy, rows)
        remedy = "Give the same end of observation on all of a person's rows."
        reading.refuse(~first & (exit != np.roll(exit, 1)), "Exit changes from row to row", remedy, rows)
        stop = np.where(last, exit, stop)
        keep = ~last | open_ended
    alone = int(np.sum(first & ~keep))
    reading.log.set_aside(_NO_TIME, rows=alone, people=alone)
    following = np.roll(state, -1)
    destination = np.where(last | (following == state), CENSORED, following)
    return DraftSpells(rows, age, stop, state, destination, np.full(len(rows), np.nan)).take(keep)


def _are_dated_between_rows(gaps: FloatArray, repeats: BoolArray, changes: BoolArray) -> bool:
    """Whether changes come sooner after the row before than routine rows do, as they would not at visits."""
    if not repeats.any() or not changes.any():
        return True
    is_short = gaps < np.median(gaps[repeats]) / 2
    return bool(is_short[changes].mean() > is_short[repeats].mean() + _MORE_OFTEN)


def _warn_of_visits(reading: Reading, rows: IntArray, repeats: BoolArray) -> None:
    """Rows in the middle of a history that change neither the state nor a covariate are the mark of a panel."""
    if repeats.sum() < _MANY_REPEATS:
        return
    covariates = reading.frame.drop(columns=list(reading.consumed), errors="ignore")
    now, before = (covariates.iloc[rows[np.flatnonzero(repeats) - back]].reset_index(drop=True) for back in (0, 1))
    if (idle := int((now.eq(before) | now.isna() & before.isna()).all(axis="columns").sum())) >= _MANY_REPEATS:
        note = Note(
            "changes_look_like_visits",
            "{n} rows repeat the state before them, as visits do. Each change is taken to happen at its row's exact "
            "time. If states are seen only at visits, the transitions are interval-censored, and that shortens the "
            "years in later states: use Panel.from_long.",
            n=fact.count(idle),
        )
        warn(note)


def _warn_of_open_ends(unclosed: BoolArray, survivors: BoolArray, log: ReadingLog) -> None:
    """Follow-up that stops at the last change leaves out the quiet years after it, which inflates every rate."""
    if not unclosed.any():
        return
    note = Note(
        "ends_at_last_change",
        "Observation of {people} ends at their last change of state.",
        paper="We censored {people} at their last transition.",
        people=fact.count(unclosed.sum(), "person", "people"),
    )
    log.notes.append(note)
    if unclosed.sum() > survivors.sum() / 2:
        note = Note(
            "quiet_years_missing",
            "{finding} If they were followed for longer, the rates will be too high: add a last row that repeats the "
            "state at the end of observation, or name a column with that time as exit=.",
            finding=note,
        )
        warn(note)
