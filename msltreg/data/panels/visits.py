"""Visits from sightings of people in states, however the table was laid out, or from exact histories."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE, expand
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import DataError, is_number, listing, warn
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State
from msltreg._core.values import as_list, plain
from msltreg.data.builders.reading import NOT_YET_ELIGIBLE, Reading, ReadingLog
from msltreg.data.builders.spells import RUNNING_TIMES
from msltreg.data.columns.labels import Labels
from msltreg.data.recoding.eligibility import so_far
from msltreg.data.records import CENSORED, UNKNOWN, Spells, Visits
from msltreg.data.sightings import for_the_partly_known

Unknown = Mapping[Any, Iterable[State]] | None

MISSED = Note("missed_wave", "missed wave (no state)", paper="missed wave")
_BETWEEN_VISITS = phrase("lie between two visits", paper="between two visits")
_IN_A_YEAR = phrase(
    "the year, and to lie after the person was last seen alive",
    paper="within a calendar year and after the last contact",
)

_KEEP_DEATHS = (
    "Keep every death, or the death rates will be too low. In a wide table, show it in the state of the first wave "
    "that knew of it, with that wave's date. If everyone's survival is known up to one time, give that as last_alive=, "
    "and the death lies between the last visit and then. Otherwise give its likeliest time."
)


class Sightings(NamedTuple):
    """Rows on their way to being visits."""

    rows: IntArray  # in the user's table
    wave: IntArray  # the wave's position in a wide table; -1 for anything else
    age: FloatArray
    code: IntArray  # a row of Codes.possible; negative for a missed wave
    exact: BoolArray  # if this is a death, it happened at this very age
    slack: FloatArray  # the years by which a date without its day or month may be out

    def take(self, index: IntArray | BoolArray) -> Self:
        return type(self)._make(array[index] for array in self)

    def joined(self, others: Self) -> Self:
        return type(self)._make(np.concatenate(pair) for pair in zip(self, others, strict=True))

    @classmethod
    def outside_waves(
        cls,
        rows: IntArray,
        age: FloatArray,
        code: IntArray | int,
        exact: BoolArray | bool,
        slack: FloatArray | float = 0.0,
    ) -> Self:
        """Sightings that do not come from a wide table's waves."""
        return cls(
            rows,
            np.full(len(rows), -1),
            age,
            np.full(len(rows), code),
            np.full(len(rows), exact),
            np.full(len(rows), slack),
        )


class Codes:
    """What each label may stand for. After the labels comes one more code, `alive`, for any living state."""

    def __init__(self, labels: Labels, absorbing: list[int], unknown: Unknown) -> None:
        self.labels = labels
        self.absorbing = absorbing
        self.alive = len(labels.names)
        found = [(labels.find_declared(plain(code), "unknown code"), to) for code, to in (unknown or {}).items()]
        meanings = {number: as_list(states) for number, states in found if number is not None}
        self.living = [number for number in range(self.alive) if number not in {*absorbing, *meanings}]
        self.possible = np.eye(self.alive + 1, self.alive, dtype=bool)  # [code, label]
        self.possible[self.alive, self.living] = True
        for number, states in meanings.items():
            self.possible[number] = np.isin(np.arange(self.alive), self._meaning(number, states, meanings))
        self.dead = np.append(~self.possible[:, self.living].any(axis=1), False)  # the last is for a missed wave
        self.state = np.where(self.possible.sum(axis=1) == 1, self.possible.argmax(axis=1), UNKNOWN)
        self.as_answered: Codes | None = None  # where permanent states filled in some answers, the codes without that

    def is_living(self, code: IntArray) -> BoolArray:
        """Which codes show someone alive, as a death and a missed wave do not."""
        return np.asarray((code >= 0) & ~self.dead[code])

    def _meaning(self, code: int, states: list[State], codes: Iterable[int]) -> list[int]:
        numbers = [self.labels.find(state) for state in states]
        valid = [number for number in numbers if number is not None and number not in codes]
        if not states or len(valid) < len(states) or code in self.absorbing:
            known = listing(self.labels.names[number] for number in self.living + self.absorbing)
            raise DataError(
                f"The unknown code {self.labels.names[code]!r} stands for {listing(states) or 'nothing'}. It must not "
                f"itself be a state, and must stand for some of the states in the data: {known}."
            )
        return valid


def _earlier(flags: BoolArray, person: IntArray) -> BoolArray:
    """Whether any earlier row of the same person is flagged."""
    return np.asarray(np.roll(so_far(flags, person), 1) & ~person_starts(person))


def _without(seen: Sightings, unwanted: BoolArray, reason: Note, log: ReadingLog) -> Sightings:
    log.set_aside(reason, rows=int(unwanted.sum()))
    return seen.take(~unwanted) if unwanted.any() else seen


class Cleaned(NamedTuple):
    """What is left of the sightings."""

    seen: Sightings
    once: Sightings  # the first known living state of each person who is left without follow-up
    repeats: IntArray  # [2, repeat]: the table's row that was kept, and the one that was set aside as its repeat
    lost_entries: int  # as in `Visits`


def clean_sightings(reading: Reading, seen: Sightings, codes: Codes) -> Cleaned:
    """Sort the sightings, refuse impossible ones, and set aside those that say nothing."""
    seen = _without(seen, seen.code < 0, MISSED, reading.log)
    dead = codes.dead[seen.code]
    vagueness = np.where(dead, ~seen.exact, codes.possible.sum(axis=1)[seen.code])
    seen = seen.take(np.lexsort((vagueness, dead, seen.age, reading.person[seen.rows])))
    seen = _up_to_death(reading, seen, codes)
    seen, n_ineligible = _from_eligibility(reading, seen, codes)
    living = seen.take((codes.state[seen.code] >= 0) & ~codes.dead[seen.code] & (seen.code != codes.alive))
    entries = living.take(person_starts(reading.person[living.rows]))
    seen, repeats = _without_repeats(reading, seen, codes)
    seen = _without_ties(reading, seen, codes)
    lost_entries = _lost_entries(reading, seen, codes)
    known = codes.state[seen.code] >= 0
    unanchored = ~known & ~_earlier(known, reading.person[seen.rows])
    seen = _without(seen, unanchored, Note("unknown_at_first", "unknown state before the first known one"), reading.log)
    person = reading.person[seen.rows]
    seen = _without(seen, person_starts(person) & person_ends(person), Note("seen_once", "seen only once"), reading.log)
    ends = person_ends(reading.person[seen.rows])
    unfollowed = len(reading.ids) - n_ineligible - int(ends.sum())
    reading.log.set_aside(Note("too_few_visits", "fewer than two usable visits"), people=unfollowed)
    for label in codes.labels.suspects(np.intersect1d(seen.code, codes.living)):
        if label not in (0, "alive") or codes.labels.find(label) not in seen.code[~ends]:
            note = Note(
                "unknown_read_as_state",
                "{state!r} is read as a state. If it means 'not known', pass unknown={{{state!r}: [its states]}}.",
                state=fact.state(label),
            )
            warn(note)
    once = entries.take(~np.isin(reading.person[entries.rows], reading.person[seen.rows[ends]]))
    return Cleaned(seen, once, repeats, lost_entries)


def _lost_entries(reading: Reading, seen: Sightings, codes: Codes) -> int:
    """How many people's first visit shows only a part of their state, if the others' are then no fair sample."""
    answers = codes.possible[:, codes.living]
    tells = np.flatnonzero(answers.any(axis=1) & ~answers.all(axis=1))
    if (codes.state[tells] >= 0).all():
        return 0
    visits = seen.take(np.isin(seen.code, tells))
    first = visits.take(person_starts(reading.person[visits.rows]))
    people = for_the_partly_known(answers[first.code], first.age)
    return int(np.sum(people == 0)) if (people > 1).any() else 0


def _from_eligibility(reading: Reading, seen: Sightings, codes: Codes) -> tuple[Sightings, int]:
    """Each person's sightings from the first one alive that meets `keep`, and how many people never meet it."""
    if reading.recipe.keep is None:
        return seen, 0
    person = reading.person[seen.rows]
    meets = reading.eligible[np.maximum(seen.wave, 0) * len(reading) + seen.rows]
    kept = so_far(meets & codes.is_living(seen.code) & (seen.code != codes.alive), person)
    admitted = np.bincount(person, kept, len(reading.ids)) > 0
    reading.set_aside_ineligible(admitted, int(np.sum(~admitted[person])))
    reading.log.set_aside(NOT_YET_ELIGIBLE, rows=int(np.sum(~kept & admitted[person])))
    return seen.take(kept), int(np.sum(~admitted))


def _up_to_death(reading: Reading, seen: Sightings, codes: Codes) -> Sightings:
    """Keep the first record of each death. Surveys often repeat it at every later wave, with or without a time."""
    dead = codes.dead[seen.code]
    after = _earlier(dead, reading.person[seen.rows])
    remedy = "Give the time. The usual date of that wave will do."
    reading.refuse(np.isnan(seen.age) & ~dead, "A visit has a state but no time", remedy, seen.rows)
    reading.refuse(np.isnan(seen.age) & ~after, "A death has no time", _KEEP_DEATHS, seen.rows)
    if reading.clock.has_calendar:
        remedy = "If only its year or month is known, give the time in parts, as {'year': column, 'month': column}."
    else:
        remedy = f"If the time of death is rounded, as to a year, put it after that visit. {RUNNING_TIMES}"
    reading.refuse(after & ~dead, "A visit comes after death", remedy, seen.rows)
    reading.refuse(
        after & ((seen.code != np.roll(seen.code, 1)) | (seen.exact & ~np.roll(seen.exact, 1))),
        "The records of death disagree",
        "A person has one absorbing state, and is not in it before the time of death.",
        seen.rows,
    )
    if np.any(after & seen.exact & (seen.age > np.roll(seen.age, 1))):
        note = Note(
            "death_at_several_times",
            "Some deaths are recorded at several times, and the first is taken as the exact time of death. If those "
            "are only the waves at which the death was known, pass exact_death=False.",
        )
        warn(note)
    return _without(seen, after, Note("repeated_death", "repeats a death", paper="death already recorded"), reading.log)


def _without_repeats(reading: Reading, seen: Sightings, codes: Codes) -> tuple[Sightings, IntArray]:
    """A sighting adds nothing if the one before it has the same age, and says as much of the state or more."""
    is_new_age = person_starts(reading.person[seen.rows]) | (seen.age != np.roll(seen.age, 1))
    first = np.maximum.accumulate(np.where(is_new_age, np.arange(len(is_new_age)), 0))
    repeats = ~is_new_age & (codes.possible[seen.code[first]] <= codes.possible[seen.code]).all(axis=1)
    repeats &= ~codes.dead[seen.code]
    pairs = seen.rows[[first[repeats], np.flatnonzero(repeats)]]
    return _without(seen, repeats, Note("repeated_visit", "repeats a visit"), reading.log), pairs


def _without_ties(reading: Reading, seen: Sightings, codes: Codes) -> Sightings:
    """A visit at the very age of an exact death gives way to the death. Other rows at one age are errors."""
    person = reading.person[seen.rows]
    tied = ~person_ends(person) & (seen.age == np.roll(seen.age, -1))
    dying = np.roll(codes.dead[seen.code] & seen.exact, -1)
    remedy = f"They disagree, so correct a state or a time. Keep a death, and give it a later time. {RUNNING_TIMES}"
    reading.refuse(tied & ~dying, f"Two visits have the same {reading.clock.scale}", remedy, seen.rows)
    reading.log.tied = reading.ids[person[tied]]
    reason = Note("visit_at_death", "visit at the {scale} of death", scale=reading.clock.scale)
    return _without(seen, tied, reason, reading.log)


def finish_visits(seen: Sightings, codes: Codes, fields: dict[str, Any], log: ReadingLog) -> Visits:
    """Number the states of clean sightings. `fields` are those that all records have."""
    person, state = fields["person"], codes.state[seen.code]
    allowed = np.asarray(codes.possible[np.setdiff1d(seen.code, [codes.alive])].any(axis=0))
    living, absorbing, numbers = codes.labels.arrange(
        [number for number in codes.living if allowed[number]],
        [number for number in codes.absorbing if allowed[number]],
        known_changes(person, state),
        state[person_starts(person)],
    )
    kept = np.flatnonzero(numbers >= 0)
    dead = codes.dead[seen.code]
    _note_deaths(seen.take(dead), log)
    if count := int(np.sum(state < 0)):
        note = Note(
            "partly_known_states",
            "At {visits} the state is known only to be one of several.",
            paper="At {visits} the state was only partly known, and the likelihood summed over the possible states.",
            visits=fact.count(count, "visit"),
        )
        log.notes.append(note)
    return Visits(
        living=living,
        absorbing=absorbing,
        parts=codes.labels.parts,
        **fields,
        age=seen.age,
        state=numbers[state],
        possible=codes.possible[:, kept[np.argsort(numbers[kept])]][seen.code],
        exact=dead & seen.exact,
    )


def _note_deaths(deaths: Sightings, log: ReadingLog) -> None:
    """Say how well their times are known."""
    if count := int(np.sum(deaths.exact & (deaths.slack == 0))):
        note = Note(
            "exact_deaths",
            "{deaths_are} known at an exact {scale}.",
            paper="We treated the time of {deaths} as exact.",
            deaths_are=fact.count(count, "death is", "deaths are"),
            deaths=fact.count(count, "death"),
            scale=log.scale,
        )
        log.notes.append(note)
    for among, span in ((deaths.slack > 0, _IN_A_YEAR), (~deaths.exact, _BETWEEN_VISITS)):
        if count := int(among.sum()):
            note = Note(
                "interval_censored_deaths",
                "{deaths_are} known only to {span}.",
                paper="We treated other times of death as interval-censored ({item}).",
                deaths_are=fact.count(count, "death is", "deaths are"),
                span=span,
                item=phrase("{deaths} {span}", deaths=fact.count(count, "death"), span=span),
            )
            log.notes.append(note)


def known_changes(person: IntArray, state: IntArray) -> tuple[IntArray, IntArray]:
    """Each known state and the same person's next known state."""
    known = state >= 0
    state = state[known]
    follows = ~person_starts(person[known])[1:]
    return state[:-1][follows], state[1:][follows]


def visits_every(spells: Spells, step: float, log: ReadingLog) -> Visits:
    """Visits at each person's entry, every `step` years after it, and at the end of observation."""
    if not is_number(step) or step < SAME_AGE:
        raise DataError(f"step must be a number of years above 0, not {step!r}.")
    entry = spells.start[spells.first_rows][spells.person]
    last = person_ends(spells.person)
    # Steps k with start <= entry + k × step < stop fall in a spell. The margin keeps rounding from adding one.
    since, until = (np.ceil((age - entry - 2e-9) / step) for age in (spells.start, spells.stop))
    counts = until - since + last
    width = len(spells.states) + spells.covariates.shape[1]
    check_limit("numbers in one array", counts.sum() * width, "Use a longer step.", DataError)
    spell, number = expand(counts.astype(np.intp), "Use a longer step.")
    k = since[spell] + number
    closing = person_ends(spells.person[spell])
    state = np.where(closing & (spells.destination[spell] != CENSORED), spells.destination[spell], spells.origin[spell])
    note = Note(
        "histories_as_panel",
        "Exact histories were seen at entry, every {step:.4g} years after it, and at their end.",
        paper="We reduced the exact histories to the states at entry, every {gap} thereafter, and at the end of "
        "follow-up.",
        step=fact.setting(step),
        gap="year" if step == 1 else phrase("{step:.4g} years", step=fact.setting(step)),
    )
    log.notes.append(note)
    if gaps := int(np.sum(~person_starts(spells.person) & (spells.start > np.roll(spells.stop, 1)))):
        note = Note(
            "gaps_in_panel",
            "The histories have {gaps} in observation. A panel counts a gap as time survived, though a death in it "
            "could not have been seen, so its death rates may be too low.",
            gaps=fact.count(gaps, "gap"),
        )
        warn(note)
    return Visits(
        living=spells.living,
        absorbing=spells.absorbing,
        parts=spells.parts,
        ids=spells.ids,
        person=spells.person[spell],
        covariates=spells.covariates.take(spell).reset_index(drop=True),
        birth=None if spells.birth is None else spells.birth[spell],
        age=np.where(closing, spells.stop[spell], round_ages(entry[spell] + k * step)),
        state=state,
        possible=np.eye(len(spells.states), dtype=bool)[state],
        exact=state >= len(spells.living),
    )
