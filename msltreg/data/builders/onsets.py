"""Spells from one row a person, with the times of onsets and of the end of follow-up."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import DataError, counted, listing, warn
from msltreg._core.grouping import person_ends
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State
from msltreg._core.values import is_numeric, plain, to_floats
from msltreg.data.builders.censoring import Watch, check_watch
from msltreg.data.builders.combining import DEAD, HEALTHY, check_distinct, combined_states, parts_of
from msltreg.data.builders.reading import DEATH_AT_ENTRY, Reading, ReadingLog
from msltreg.data.builders.spells import checked_spells
from msltreg.data.columns.labels import Labels
from msltreg.data.columns.parts import Time, column_of, is_parts
from msltreg.data.records import CENSORED, Spells
from msltreg.files.dates import DAYS_A_YEAR

Died = str | Mapping[State, str]
Onsets = Mapping[State, Time | Sequence[Time]]

_JUST_BEFORE = 0.5 / DAYS_A_YEAR
_ADULT = 18
_MANY_TIES = 10
MOST_ONSETS = 62  # a set of onsets is the bits of one integer


class Observation(NamedTuple):
    """Each row's span of observation, and how it ends."""

    entry: FloatArray
    exit: FloatArray
    death: IntArray  # a position in `causes`, or CENSORED
    causes: list[State]


def read_follow_up(reading: Reading, entry: Time | None, exit: Time, died: Died, cause: str | None) -> Observation:
    start = reading.clock.entry_at_zero() if entry is None else reading.clock.ages(entry, "entry", first=True)
    stop = reading.clock.ages(exit, "exit", optional=True)
    dead: dict[str, BoolArray] = {}
    parts = cast(Time, died) if is_parts(died) else None
    died = died if parts is None else column_of(parts)
    for column in died.values() if isinstance(died, Mapping) else [died]:
        if parts is not None or _is_time_of_death(reading, column, exit):
            dead[column], stop = _ended_by_death(reading, parts or column, stop)
        else:
            dead[column] = reading.flags(column, "died")
    reading.require(np.isnan(stop), column_of(exit), "Fill it in, for a survivor with the end of follow-up.")
    reading.refuse(stop < start, f"Exit ({exit!r}) comes before entry", "Correct those times, or check the clock.")
    if entry is None and not start.any():
        note = Note(
            "no_entry",
            "No entry was given, so everyone is at risk from {scale} 0.",
            paper="We followed everyone from the time origin.",
            scale=reading.clock.scale,
        )
        reading.log.notes.append(note)
        if stop.min() > _ADULT:
            note = Note(
                "at_risk_from_birth",
                "Everyone is taken to be at risk from birth, yet nobody leaves before age {age:.0f}. If people joined "
                "later (left truncation), name that time as entry=; otherwise the years before it are immortal time, "
                "and the rates will be too low.",
                age=stop.min(),
            )
            warn(note)
    return Observation(start, stop, *_causes(reading, died, dead, cause))


def _is_time_of_death(reading: Reading, column: str, exit: Time) -> bool:
    """Small whole numbers are codes, unless they are the times of exit and survivors have none."""
    cells, ends = reading.column(column, "died"), reading.column(column_of(exit), "exit")
    if not is_numeric(cells) or cells.dropna().isin([0, 1]).all():
        return reading.holds_times(column, "died")
    if cells.notna().all():  # a flag with a stray code, unless everyone died
        return is_numeric(ends) and bool(np.all(to_floats(cells) == to_floats(ends)))
    at_exit = is_numeric(ends) and np.all((to_floats(cells) == to_floats(ends))[cells.notna().to_numpy()])
    return bool(at_exit) or reading.holds_times(column, "died")


def _ended_by_death(reading: Reading, column: Time, stop: FloatArray) -> tuple[BoolArray, FloatArray]:
    """Who has a time of death in this column, and the end of follow-up once that is taken into account."""
    age = reading.clock.ages(column, "died", optional=True)
    reading.refuse(
        age > stop,
        f"The time of death in {column!r} comes after exit",
        "Exit is the time until which a death would have been recorded, and not the last contact: give everyone that "
        "time. If it is so already, give died= a flag that is 1 for deaths up to exit.",
    )
    if np.isfinite(age).all():
        note = Note(
            "everyone_died",
            "Column {column} is read as the time of death and is never empty, so everyone died. If some did not, empty "
            "their cells or give died= a flag.",
            column=fact.setting(repr(column)),
        )
        warn(note)
    if early := int(np.sum(age < stop)):
        note = Note(
            "death_before_exit",
            "For {item}, follow-up ends at a death before the time of exit.",
            paper="Where death preceded the recorded end of follow-up, we ended follow-up at death ({item}).",
            item=fact.count(early, "person", "people"),
        )
        reading.log.notes.append(note)
    return np.isfinite(age), np.fmin(age, stop)


def _causes(
    reading: Reading, died: Died, marked: dict[str, BoolArray], cause: str | None
) -> tuple[IntArray, list[State]]:
    if isinstance(died, Mapping):
        if cause is not None or not died:
            raise DataError("Give died= as one column, with or without cause=, or as {state: column} without cause=.")
        flags = np.array([marked[column] for column in died.values()])
        problem = f"More than one of {listing(died.values())} marks a death"
        reading.refuse(flags.sum(axis=0) > 1, problem, "Give each death one cause.")
        return np.where(flags.any(axis=0), flags.argmax(axis=0), CENSORED), [plain(state) for state in died]
    dead = marked[died]
    if cause is None:
        return np.where(dead, 0, CENSORED), [DEAD]
    causes = Labels.read(reading, ("cause", cause))
    (codes,) = causes.codes
    reading.refuse(dead & (codes < 0), f"Column {cause!r} gives no cause of death", "Use a label such as 'other'.")
    reading.refuse(
        ~dead & np.isin(codes, codes[dead]),
        f"Column {cause!r} gives a cause of death although {died!r} marks none",
        "Make the two columns agree.",
    )
    return np.where(dead, codes, CENSORED), causes.names


def read_onsets(
    reading: Reading, onsets: Onsets, follow: Observation, combine: str, censoring: str | None
) -> tuple[FloatArray, Observation]:
    """[row, onset]: the age at each onset, or infinity if it is not seen; and the follow-up that `censoring` leaves."""
    if not isinstance(onsets, Mapping) or len(onsets) > MOST_ONSETS:
        raise DataError(f"onsets must map up to {MOST_ONSETS} states to their columns, such as {{'ill': 'ill_age'}}.")
    ages, free_until = np.full((2, len(reading), len(onsets)), np.inf)
    pairs = {}
    for number, (state, columns) in enumerate(onsets.items()):
        if isinstance(columns, str):
            age = reading.clock.event_ages(columns, f"the onset of {state!r}")
            _check_not_a_flag(reading, columns, age, follow.exit, state)
        elif isinstance(columns, Mapping):
            age = reading.clock.event_ages(columns, f"the onset of {state!r}")
        else:
            age, free_until[:, number] = _flagged_onset(reading, state, columns, follow.exit)
            pairs[number] = state, column_of(columns[0])
        ages[:, number] = until_exit(age, follow.exit, state, reading.log)
    if censoring is not None and not pairs:
        note = Note(
            "idle_onset_censoring",
            "onset_censoring has no effect, because no onset is given as a (time column, flag column) pair.",
        )
        warn(note)
    settled = _first_of_later_stages(ages) if combine == "progressive" else ages
    free_until[settled <= free_until] = np.inf  # once a later stage is reached, an earlier one need not be sought
    for number, names in pairs.items():
        watch = Watch(*names, settled[:, number], free_until[:, number])
        check_watch(watch, follow.entry, follow.exit, follow.death >= 0, censoring, reading.log)
    if censoring == "censor":
        return _censored(ages, follow, free_until.min(axis=1, initial=np.inf), reading.log)
    return ages, follow


def _censored(
    ages: FloatArray, follow: Observation, end: FloatArray, log: ReadingLog
) -> tuple[FloatArray, Observation]:
    """End follow-up with the first search for an onset. Nothing later counts, as only a part of it is known."""
    cut, unseen = np.isfinite(end), np.isfinite(ages) & (ages > end[:, None])
    if cut.any():
        years = phrase("{n:,.0f} person-years", n=np.sum((follow.exit - np.maximum(end, follow.entry))[cut]))
        deaths, onsets = fact.count((follow.death[cut] >= 0).sum(), "death"), fact.count(unseen.sum(), "other onset")
        lost = (
            [phrase("{years}, {deaths}", years=years, deaths=deaths), onsets] if ages.shape[1] > 1 else [years, deaths]
        )
        note = Note(
            "censored_with_onset_search",
            "Follow-up of {people} ends when the search for an onset did, which leaves out {lost}.",
            paper="We censored {people} when they were last known to be free of a condition, and disregarded the "
            "{lost} that followed.",
            people=fact.count(cut.sum(), "person", "people"),
            lost=fact.several(lost, " and "),
        )
        log.notes.append(note)
    shortened = follow._replace(exit=np.minimum(follow.exit, end), death=np.where(cut, CENSORED, follow.death))
    return np.where(unseen, np.inf, ages), shortened


def until_exit(age: FloatArray, exit: FloatArray, state: State, log: ReadingLog) -> FloatArray:
    """The ages at an onset, with infinity for one that is missing or comes after exit."""
    if late := int(np.sum(age > exit)):
        onsets = fact.count(late, "onset")
        note = Note(
            "onsets_after_exit",
            "{item} after exit did not count.",
            paper="We disregarded onsets after the end of follow-up ({item}).",
            item=phrase("{onsets} of {state!r}", paper="{onsets} of {state}", onsets=onsets, state=fact.state(state)),
        )
        log.notes.append(note)
    return np.where(age <= exit, age, np.inf)


def _check_not_a_flag(reading: Reading, column: str, age: FloatArray, exit: FloatArray, state: State) -> None:
    """Warn of the common codings that would turn 'never' into an onset."""
    if len(age) < 10 or np.isnan(age).any():
        return
    pair = phrase("onsets={{{state!r}: (time column, flag column)}}", state=fact.state(state))
    cells = reading.column(column, "an onset")
    commonest = cells.mode().iloc[0]
    coded = (cells == commonest).to_numpy(dtype=bool)
    if cells.isin([0, 1]).all():
        note = Note(
            "onset_time_is_flag",
            "Column {column!r} holds only 0 and 1, but is read as the time of onset. If it is a flag, use {pair}.",
            column=fact.setting(column),
            pair=pair,
        )
        warn(note)
    elif np.mean(age == exit) > 0.25:
        note = Note(
            "onset_time_is_exit",
            "Column {column!r} is never missing and often equals exit, and each such time counts as an onset. If it "
            "holds the end of follow-up for people who had no onset, say who had one with {pair}.",
            column=fact.setting(column),
            pair=pair,
        )
        warn(note)
    elif coded.mean() > 0.25 and (counting := int(np.sum(coded & (age <= exit)))):
        note = Note(
            "onset_time_is_code",
            "Column {column!r} is never missing and often holds {value}, which counts as an onset for {people}. If it "
            "means 'never', leave the cells empty or use read_table(..., missing={{{column!r}: [{value}]}}).",
            column=fact.setting(column),
            value=fact.ids([plain(commonest)]),
            people=fact.count(counting, "person", "people"),
        )
        warn(note)


def _flagged_onset(
    reading: Reading, state: State, columns: Sequence[Any], exit: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The age at the onset, and the age until which the others were free of it, where that is before exit."""
    if not isinstance(columns, Sequence) or len(columns) != 2:
        raise DataError(f"The onset of {state!r} must be a time column or a (time, flag) pair, not {columns!r}.")
    time, flag = columns
    age = reading.clock.event_ages(time, f"the onset of {state!r}")
    happened = reading.flags(flag, f"the flag of {state!r}")
    problem = f"Column {flag!r} marks an onset but {time!r} has no time"
    remedy = "For a prevalent case give the time of entry, and for a later onset its likeliest time. Keep the flag."
    reading.refuse(happened & np.isnan(age), problem, remedy)
    return np.where(happened, age, np.nan), np.where(~happened & (age < exit - SAME_AGE), age, np.inf)


def onset_spells(
    reading: Reading,
    rows: IntArray,
    follow: Observation,
    onsets: Iterable[State],
    ages: FloatArray,
    combine: str,
    ties: str,
) -> Spells:
    """Cut each person's follow-up at the `ages` [row, onset] that change the state. `rows` has each person's row."""
    reading.log.healthy = HEALTHY
    names = [plain(name) for name in onsets]
    _check_rules_apply(len(names), combine, ties)
    rows, once = _by_follow_up(rows, follow, reading.log)
    once_state, once_labels = combined_states(ages[once], follow.entry[once], names, combine)
    if combine == "progressive":
        ages = _without_overtaken(ages, reading.log)
    entry, exit, death = follow.entry[rows], follow.exit[rows], follow.death[rows]
    ages, tied = _settle_ties(reading, ages[rows], entry, exit, death >= 0, ties)
    reading.log.tied = reading.ids[reading.person[rows[tied]]]

    # Column 0 is entry and the others are the onsets in order of time. A stay starts at each that is a new age.
    times = np.column_stack([entry, np.sort(ages, axis=1)])
    begins = np.isfinite(times) & (times > entry[:, None])
    begins[:, 2:] &= times[:, 2:] != times[:, 1:-1]
    begins[:, 0] = True
    who, start = np.nonzero(begins)[0], times[begins]
    reached = ages[who] <= start[:, None]
    state, living = combined_states(ages[who], start, names, combine)
    causes = np.unique(death[death >= 0])
    absorbing = tuple(follow.causes[number] for number in causes)
    check_distinct([*living, *absorbing])

    last = person_ends(who)
    stop = np.where(last, exit[who], np.roll(start, -1))
    ending = np.where(death >= 0, len(living) + np.searchsorted(causes, death), CENSORED)
    destination = np.where(last, ending[who], np.roll(state, -1))
    onset_age = np.where(reached, ages[who], -np.inf).max(axis=1, initial=-np.inf)
    keep = stop > start  # an onset on the last day of follow-up is a move, with no stay after it
    rows = rows[who[keep]]
    spells = Spells(
        living=tuple(living),
        parts=parts_of(combine, living, once_labels),
        absorbing=absorbing,
        **reading.common_fields(rows),
        start=start[keep],
        stop=stop[keep],
        origin=state[keep],
        destination=destination[keep],
        entered=np.where(np.isfinite(onset_age), onset_age, start)[keep],
        entry_seen=(np.isfinite(onset_age) | (start == 0))[keep],
    )
    reading.keep_entrants(once, follow.entry[once], once_state, list(once_labels), spells)
    return checked_spells(reading, spells, rows)


def _check_rules_apply(n_onsets: int, combine: str, ties: str) -> None:
    if combine != "progressive" and n_onsets < 2:
        note = Note(
            "idle_combine",
            "combine={combine!r} has nothing to combine, because onsets names {conditions}, and only a person's first "
            "onset of each counts. Give each condition its own name, or leave combine out.",
            combine=fact.setting(combine),
            conditions=fact.setting(counted(n_onsets, "condition")),
        )
        warn(note)
    if ties != "direct" and not n_onsets:
        note = Note(
            "idle_ties", "ties={ties!r} has no effect, because onsets names no condition.", ties=fact.setting(ties)
        )
        warn(note)


def _by_follow_up(rows: IntArray, follow: Observation, log: ReadingLog) -> tuple[IntArray, IntArray]:
    """The rows of people with some follow-up, and of those with none."""
    empty = follow.exit == follow.entry
    for reason, dead in ((Note("exit_at_entry", "exit at entry"), False), (DEATH_AT_ENTRY, True)):
        count = int(np.sum(empty & ((follow.death >= 0) == dead)))
        log.set_aside(reason, rows=count, people=count)
    unsought = int(np.sum(follow.exit < follow.entry))  # their state at entry is not known either
    log.set_aside(Note("assessed_before_entry", "last assessed before entry"), rows=unsought, people=unsought)
    return rows[(follow.exit > follow.entry)[rows]], rows[empty[rows]]


def _first_of_later_stages(ages: FloatArray) -> FloatArray:
    """[row, stage]: the age at which this stage or a later one is reached."""
    return np.minimum.accumulate(ages[:, ::-1], axis=1)[:, ::-1]


def _without_overtaken(ages: FloatArray, log: ReadingLog) -> FloatArray:
    """Drop the onset of a stage that comes after the onset of a later stage."""
    overtaken = np.isfinite(ages) & (ages > _first_of_later_stages(ages))
    if overtaken.any():
        note = Note(
            "overtaken_onsets",
            "{onsets} after that of a later stage did not count.",
            paper="We disregarded {onsets} after that of a later stage.",
            onsets=fact.count(overtaken.sum(), "onset"),
        )
        log.notes.append(note)
    return np.where(overtaken, np.inf, ages)


def _settle_ties(
    reading: Reading, ages: FloatArray, entry: FloatArray, exit: FloatArray, dead: BoolArray, ties: str
) -> tuple[FloatArray, IntArray]:
    """Apply the rule for onsets at the age of death. Also returns the person of each tie, of either kind."""
    at_death = (ages == exit[:, None]) & dead[:, None]
    ordered = np.sort(np.where(at_death, np.inf, ages), axis=1)
    together = (ordered[:, 1:] == ordered[:, :-1]) & np.isfinite(ordered[:, 1:]) & (ordered[:, 1:] > entry[:, None])
    if together.any():
        note = Note(
            "simultaneous_onsets",
            "Onsets at the same {scale} count as one transition.",
            paper="We counted simultaneous onsets as one transition.",
            scale=reading.clock.scale,
        )
        reading.log.notes.append(note)
    tied = np.concatenate([np.flatnonzero(at_death.any(axis=1)), np.nonzero(together)[0]])
    if not at_death.any():
        return ages, tied
    if ties == "direct":
        _note_direct_deaths(int(at_death.sum()), int(np.sum(np.isfinite(ages) & (ages > entry[:, None]))), reading)
        return np.where(at_death, np.inf, ages), tied
    note = Note(
        "onset_put_before_death",
        "An onset at the {scale} of death counts as an onset half a day before it.",
        paper="We counted an onset at the time of death as an onset half a day before it.",
        scale=reading.clock.scale,
    )
    reading.log.notes.append(note)
    previous = np.maximum(entry, np.where(ages < exit[:, None], ages, 0).max(axis=1, initial=0))
    moved = round_ages(exit - np.minimum(_JUST_BEFORE, (exit - previous) / 2))
    return np.where(at_death, moved[:, None], ages), tied


def _note_direct_deaths(count: int, incident: int, reading: Reading) -> None:
    """So many of the `incident` onsets fall at the time of death."""
    note = Note(
        "onset_with_death_left_out",
        "An onset at the {scale} of death counts as a direct death.",
        paper="When an onset coincided with death, we counted only the death.",
        scale=reading.clock.scale,
    )
    reading.log.notes.append(note)
    if count >= max(_MANY_TIES, incident / 20):
        reading.log.missed_onsets = Note(
            "onsets_at_death",
            "Of {incident} onsets during follow-up, {n} fall at the time of death and are left out. Incidence and "
            "lifetime risks are then too low, and the expectancies of people with the condition are of those who "
            "survive its onset. To count them as cases, pass ties='onset'. Their deaths then count among those of the "
            "ill, whose expectancies fall unless the model allows for `duration`.",
            incident=fact.count(incident),
            n=fact.count(count),
        )
        reading.log.notes.append(reading.log.missed_onsets)
