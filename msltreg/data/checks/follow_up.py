"""Signs that deaths are known for longer than survivors are counted, which makes death rates too high.

If a death could be recorded during some time, those who survived that time were at risk in it too. Two patterns show
that their years are missing: deaths that go on after the survivors' records have ended, and deaths that come longer
after a sighting than survivors are ever seen again. The limits below are strict enough for chance, ageing and frailty
among those who miss a wave not to reach them, and pass over a few stray deaths.

Where no reason stands beside a limit, it is a matter of judgement, bounded by the tests: the sound designs of
test_sound_follow_up.py and test_follow_up.py must stay below it, and the faulty ones must pass it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.grouping import person_ends, person_starts
from msltreg._core.notes import Note
from msltreg.data.builders.reading import ReadingLog
from msltreg.data.checks import registers
from msltreg.data.records import CENSORED, Spells, Visits

_AGEING = 0.1  # the yearly rise in the log death rate that ageing alone may explain: a doubling in 7 years
_LEAST_SHARE = 0.02  # of all deaths or years; fewer move a rate by less than that share
_LEAST_DEATHS = 4
_MANY_DEATHS = 20
_TESTABLE_DEATHS = 40  # so that `_HARDLY_ANY_SOON` of them is more than one
_LEAST_DEVIANCE = 18.0  # a chi-squared with one degree of freedom passes this once in 45,000 times
_NOTABLE_SHARE = 1 / 20  # of all deaths
_DECIMALS = 6  # times that were shifted to another scale still tie to this many

# Gaps between visits, in units of the usual one
_MISSED_WAVE = 1.25  # a death without a time stands half a gap after a visit, or 1.5 gaps if a wave was missed
_LONG_OVERDUE = 1.5  # midway between attending the next wave and missing it
_LAST_GAPS = 3, 1, 0  # before the survivors' end: the last gap is compared with the two before it

# Deaths that are lacking, as shares of those expected or of all
_NEXT_TO_NONE = 1 / 50
_HARDLY_ANY = 1 / 5
_HARDLY_ANY_SOON = 0.03  # of exact deaths, of which about half should fall in the first half of a gap

# Signs that the rows are visits
_FEW_REVISITS = 1 / 10  # for each person
_MOSTLY_CUTS = 1 / 2  # of the spells, which end without a move
_SPANS_A_PERSON = 2

# Deaths after the survivors' records have ended
_DEATHS_PER_CONTACT = 10  # after that time
_LEAST_OVERRUN = 0.01  # of the mean length of follow-up
_AT_ONCE = 1 / 16  # of the overrun
_ABRUPT_SURVIVORS = 1 / 30, 2  # the least who end at once: for each late death, and for each death meanwhile
_GRADUAL_SURVIVORS = 1 / 3, 1 / 2  # the same, where they peter out
_LAST_ENDS, _ENDS_A_DEATH = 20, 2  # the records over which they do: at least so many, and so many for each late death
_LEAP = 1.5  # in the death rate
_MOST = 0.75  # as a quantile
_LEAST_PEERS = 1 / 4  # of the late deaths

# Deaths long after the last sighting
_SUSPECT_DEATHS, _CERTAIN_DEATHS = 1 / 2, 20  # for each survivor who was seen after as long
_LARGE_SHARE = 0.2  # of all deaths
_UNSEEN_LEAP = 2.5  # more than `_LEAP`, since those who miss a wave are frailer

_FOR_PANELS = (
    "If a register records the deaths, give its end as last_alive=, as one time for everyone; or name a column with "
    "the time until which each person's death would have been recorded."
)
_FOR_HISTORIES = (
    "End everyone's follow-up alike: at the end of the death register, if other transitions are known until then too; "
    "otherwise at the planned end of contact, with later deaths censored there. If states were seen only at visits, "
    "build a Panel with last_alive=."
)


class ContactSpans(NamedTuple):
    """Spans from one record of a person to the next, sorted by person."""

    person: IntArray
    start: FloatArray
    stop: FloatArray
    dead: BoolArray  # the span ends in death
    origin: FloatArray  # the age at time 0
    traced: BoolArray  # the span ends in a record that only says that the person was alive
    from_visits: bool  # so that the start of a span is the last contact before its end
    has_waves: bool  # so that a long span means missed visits

    @property
    def length(self) -> FloatArray:
        return self.stop - self.start

    @property
    def visited(self) -> BoolArray:
        """Which spans end in a visit."""
        return ~self.dead & ~self.traced

    @property
    def closing(self) -> BoolArray:
        """Which spans trace a survivor to the end of follow-up."""
        return self.traced & person_ends(self.person)

    @property
    def usual_gap(self) -> float:
        return float(np.median(self.length[self.visited]))


def check_visits(visits: Visits, traced: BoolArray, in_year: BoolArray, origin: FloatArray, log: ReadingLog) -> None:
    """`traced` marks the rows that only say that someone was alive, and `origin` is each row's age at time 0.

    `in_year` marks the deaths that are known only to a year, and stand at the middle of their interval.
    """
    opens = np.flatnonzero(~person_ends(visits.person))
    start, recorded, origin = visits.age[opens], visits.age[opens + 1], origin[opens]
    dead = ~np.asarray(visits.possible[opens + 1, : len(visits.living)].any(axis=1))
    if dead.all():
        return
    # A death that is known only by some time happened about half the usual gap before it.
    exact = visits.exact[opens + 1] & dead
    earlier = np.minimum(recorded - start, np.median((recorded - start)[~dead])) / 2
    stop = np.where(dead & ~exact, recorded - earlier, recorded)
    # Dated entries are no visits. Data with little else between entry and exit are histories, and have no waves.
    entered = visits.exact[opens] & ~person_starts(visits.person)[opens]
    revisits = np.sum(~(person_starts(visits.person) | traced)[opens] & ~entered)
    has_waves = not visits.dated or bool(revisits > _FEW_REVISITS * len(visits.ids))
    spans = ContactSpans(visits.person[opens], start, stop, dead, origin, traced[opens + 1], True, has_waves)
    _check_late_deaths(spans, has_waves, _FOR_PANELS, log)
    registers.check_death_register(start - origin, recorded - origin, dead, log)
    if not has_waves:
        return
    _check_tracing(spans, log)
    _check_deaths_are_dated(spans, exact & ~in_year[opens + 1], log)
    _check_first_gap(spans, entered, log)
    _check_late_news(spans, exact, recorded - origin, log)


def _check_first_gap(spans: ContactSpans, entered: BoolArray, log: ReadingLog) -> None:
    """A file of those who were seen at least twice has no deaths before the second visit.

    `entered` marks the spans that start at a dated entry, after which death may truly be far more likely.
    """
    first = person_starts(spans.person)
    second = np.roll(first, 1) & ~first & ~entered
    expected = spans.dead[second].sum() * spans.length[first].sum() / max(spans.length[second].sum(), 1e-9)
    if min(expected, spans.dead[second].sum()) > _MANY_DEATHS and spans.dead[first].sum() < _NEXT_TO_NONE * expected:
        note = Note(
            "no_deaths_in_first_gap",
            "Next to nobody dies between their first and second visits, though many die after the second. If the data "
            "keep only those who were seen twice, the time between those visits is immortal time and death rates are "
            "too low. Restore the others, or drop each person's first visit so that follow-up starts at the second.",
        )
        log.caution(note)


def _check_late_news(spans: ContactSpans, exact: BoolArray, stop: FloatArray, log: ReadingLog) -> None:
    """Where survivors are traced to the end, an undated death after missed waves may have too wide an interval."""
    if not spans.closing.any() or not spans.visited.any():
        return
    # Lengths are already shortened by half a gap. Deaths that are known only by the end were sought at no wave.
    sought = stop < np.median(stop[spans.closing]) - spans.usual_gap / 2
    count = int(np.sum(spans.dead & ~exact & (spans.length > _MISSED_WAVE * spans.usual_gap) & sought))
    if count >= max(_MANY_DEATHS, _NOTABLE_SHARE * spans.dead.sum()):
        note = Note(
            "deaths_after_missed_waves",
            "{n} deaths without an exact time show after missed waves, and may fall at any time since the last visit. "
            "If those waves would have recorded the death, death rates are too high. Give each wave at which someone "
            "was known to be alive a code, and pass it as unknown={{code: [the living states]}}.",
            n=fact.count(count),
        )
        log.caution(note)


def _check_tracing(spans: ContactSpans, log: ReadingLog) -> None:
    """Those who are counted as alive long after their last visit must also have been seen to die then."""
    lengths = spans.length
    visited = ~spans.dead & ~spans.closing
    if not spans.closing.any() or not visited.any():
        return
    usual = _LONG_OVERDUE * float(np.median(lengths[visited]))
    overdue = np.where(visited, 0, np.maximum(lengths - usual, 0)).sum()
    expected = overdue * np.sum(spans.dead & (lengths <= usual)) / np.minimum(lengths, usual).sum()
    long_traced = np.roll(spans.traced & (lengths > usual), 1) & ~person_starts(spans.person)  # in the gap before
    if expected > _MANY_DEATHS and np.sum(spans.dead & ((lengths > usual) | long_traced)) < _HARDLY_ANY * expected:
        note = Note(
            "untraced_dropouts",
            "People are counted as alive for {years:,.0f} person-years long after their last visit, yet hardly anybody "
            "dies then. If the deaths of those who dropped out were not traced, death rates are too low: end their "
            "follow-up when they were last known to be alive, and not at one last_alive= for everyone.",
            years=overdue,
        )
        log.caution(note)


def _check_deaths_are_dated(spans: ContactSpans, exact: BoolArray, log: ReadingLog) -> None:
    """Of deaths at their true times, many come soon after a visit."""
    is_testable = exact.sum() >= _TESTABLE_DEATHS and spans.visited.any()
    if is_testable and np.mean(spans.length[exact] < spans.usual_gap / 2) < _HARDLY_ANY_SOON:
        note = Note(
            "deaths_dated_to_waves",
            "Hardly any death comes soon after a visit, so their times seem to be the waves at which they became "
            "known. Taken as exact, they make lives too long. If so, pass exact_death=False.",
        )
        log.caution(note)


def check_spells(spells: Spells, origin: FloatArray, log: ReadingLog) -> None:
    """Stays that are cut into many rows with no move between them were probably cut at visits."""
    cuts = np.sum((spells.destination == CENSORED) & ~person_ends(spells.person))
    dead = spells.destination >= len(spells.living)
    traced = np.zeros(len(dead), dtype=bool)
    at_visits = bool(cuts > _MOSTLY_CUTS * len(dead))
    spans = ContactSpans(spells.person, spells.start, spells.stop, dead, origin, traced, at_visits, at_visits)
    _check_late_deaths(spans, False, _FOR_HISTORIES, log)  # a mere cut must not hide deaths after the end
    registers.check_spells(spells, log)


def _check_late_deaths(spans: ContactSpans, are_contacts: bool, remedy: str, log: ReadingLog) -> None:
    """`are_contacts` says that every span starts with the person's being seen."""
    first, last = person_starts(spans.person), person_ends(spans.person)
    dead = spans.dead[last]
    if dead.all() or dead.sum() < _LEAST_DEATHS:
        return
    entry, end = spans.start[first], spans.stop[last]
    contact = np.where(dead, spans.start[last] if are_contacts else entry, end)
    zeros = [spans.origin[first], entry, np.zeros(len(entry))]  # follow-up may end at a date, a duration or an age
    late = (_after_the_end(np.round(np.array([entry, contact, end]) - zero, _DECIMALS), dead) for zero in zeros)
    if count := max(late):
        finding = "come after the time at which the survivors' records end"
    elif spans.from_visits and (count := _long_unseen(spans, [end - zero for zero in zeros])):
        finding = "come long after the person was last seen, while survivors' records end when they were last seen"
    elif spans.has_waves and (count := _after_missed_waves(spans, zeros[:2])):
        finding = "come after a missed wave, while survivors who missed the last waves end when they were last seen"
    else:
        return
    note = Note(
        "unequal_follow_up",
        "Of {deaths}, {n} {finding}. Those deaths count but the years that survivors lived meanwhile do not, so death "
        "rates are too high and expectancies too low. {remedy}",
        deaths=fact.count(dead.sum(), "death"),
        n=fact.count(count),
        finding=finding,
        remedy=remedy,
    )
    log.caution(note)


def _after_the_end(times: FloatArray, dead: BoolArray) -> int:
    """The deaths after a time at which many survivors' records end and hardly anybody is seen again; or 0.

    `times` has each person's entry, last contact while alive, and end.
    """
    entry, contact, end = times
    ends, deaths, survivors, contacts = map(np.sort, (end, end[dead], end[~dead], contact))
    for time in _last_times(survivors):
        late = _beyond(deaths, time)
        if late < max(_LEAST_DEATHS, _LEAST_SHARE * len(deaths), _DEATHS_PER_CONTACT * _beyond(contacts, time)):
            continue
        overrun = float(np.median(deaths[-late:])) - time
        if overrun < _LEAST_OVERRUN * np.mean(end - entry) or _are_later_entrants(entry, end, dead, time):
            continue
        # Either the survivors' records end all at once, or they peter out and the death rate then leaps.
        died, left, differ = _endings(deaths, survivors, time - _AT_ONCE * overrun, time)
        if differ and left >= np.multiply(_ABRUPT_SURVIVORS, (late, died)).max():
            return late
        since = ends[max(len(ends) - _beyond(ends, time) - max(_ENDS_A_DEATH * late, _LAST_ENDS), 0)]
        died, left, differ = _endings(deaths, survivors, since, time)
        are_many = left >= np.multiply(_GRADUAL_SURVIVORS, (late, died)).max()
        if differ and are_many and late > _LEAP * _expected(entry, end, dead, time):
            return late
    return 0


def _are_later_entrants(entry: FloatArray, end: FloatArray, dead: BoolArray, time: float) -> bool:
    """Whether the deaths after `time` are of people who entered after the survivors whose records end by then.

    An older cohort that dies out before its follow-up ends leaves no survivors, and yet was followed alike.
    """
    ended = ~dead & (end <= time)
    latest = ended & (end >= np.sort(end[ended])[-_LAST_ENDS:][0])
    return bool(np.mean(entry[dead & (end > time)] <= np.quantile(entry[latest], _MOST)) < _LEAST_PEERS)


def _endings(deaths: FloatArray, survivors: FloatArray, since: float, time: float) -> tuple[int, int, bool]:
    """The deaths and the survivors' ends from `since` to `time`, and whether later ends clearly have another mix."""
    later = [_beyond(times, time) for times in (deaths, survivors)]
    died, left = np.subtract([np.sum(times >= since) for times in (deaths, survivors)], later).tolist()
    counts = np.array([later, [died, left]])
    independent = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return died, left, is_clear(counts, independent)


def _long_unseen(spans: ContactSpans, ends: list[FloatArray]) -> int:
    """The deaths so long after a sighting that far too few survivors were followed for as long; or 0.

    `ends` has the end of each person's record on each scale.
    """
    length = np.round(spans.length, _DECIMALS)
    last = person_ends(spans.person)
    dead, untraced = spans.dead[last], spans.visited[last]
    deaths, survived = np.sort(length[spans.dead]), np.sort(length[~spans.dead])
    shortfalls = [end[dead].max() - end[untraced] for end in ends]  # how long deaths go on after each one's last visit
    has_revisits = len(length) > _SPANS_A_PERSON * len(dead)
    for time in sorted(_last_times(survived)):
        late, as_long = _beyond(deaths, time), _beyond(survived, time)
        if late < max(_LEAST_DEATHS, _SUSPECT_DEATHS * as_long):
            continue
        if min(years[years > time].sum() for years in shortfalls) < _LEAST_SHARE * length.sum():
            continue
        if has_revisits and late > max(_CERTAIN_DEATHS * (as_long + 1), _LARGE_SHARE * len(deaths)):
            return late
        expected = _expected(np.zeros(len(length)), length, spans.dead, time)
        is_many = late > max(_UNSEEN_LEAP * expected, expected + _LEAST_SHARE * len(deaths))
        if is_many and _is_clear_excess(late, expected, max(len(deaths) - late, 1)):
            return late
    return 0


def _after_missed_waves(spans: ContactSpans, zeros: list[FloatArray]) -> int:
    """The deaths after a missed wave, if the death rate also leaps in the last gap as survivors fall away; or 0."""
    if not spans.visited.any():
        return 0
    length, usual = spans.length, spans.usual_gap
    last = person_ends(spans.person)
    overdue = int(np.sum(spans.dead & (length > _MISSED_WAVE * usual)))
    if overdue < max(_MANY_DEATHS, _NOTABLE_SHARE * spans.dead.sum()):
        return 0
    for zero in zeros:
        end = spans.stop - zero[spans.person]
        final = np.quantile(end[last & ~spans.dead], _MOST)
        unseen = final - end[last & spans.visited]
        if unseen[unseen > usual / 2].sum() < _LEAST_SHARE * length.sum():
            return 0
        edges = [final - back * usual + zero[spans.person] for back in _LAST_GAPS]
        early, late = (int(np.sum(spans.dead & (spans.stop > a) & (spans.stop <= b))) for a, b in pairwise(edges))
        if min(early, late) < _MANY_DEATHS:
            continue
        expected = _at_earlier_rate(early, *(np.clip(edge, spans.start, spans.stop) for edge in edges))
        if late > expected and _is_clear_excess(late, expected, early):
            return overdue
    return 0


def _last_times(times: FloatArray) -> list[float]:
    """The last of the sorted times, then the 2nd, 4th, 8th... from the end, so that a few strays hide nothing."""
    return sorted(set(times[-(2 ** np.arange(len(times).bit_length()))].tolist()), reverse=True)


def _beyond(times: FloatArray, time: float) -> int:
    return len(times) - int(np.searchsorted(times, time, side="right"))


def _expected(start: FloatArray, stop: FloatArray, dead: BoolArray, time: float) -> float:
    """The deaths after `time` at the rate before it."""
    return _at_earlier_rate(max(int(np.sum(dead & (stop <= time))), 1), start, np.clip(time, start, stop), stop)


def _at_earlier_rate(early: int, start: FloatArray, cut: FloatArray, stop: FloatArray) -> float:
    """The deaths after `cut` at the rate of the `early` ones before it, raised by ageing between the mean times."""
    before, after = cut - start, stop - cut
    if not before.any() or not after.any():
        return np.inf
    older = np.average(cut + stop, weights=after) / 2 - np.average(start + cut, weights=before) / 2
    return float(early / before.sum() * after.sum() * np.exp(_AGEING * older))


def is_clear(counts: IntArray, expected: FloatArray) -> bool:
    """Whether counts differ from their expected values beyond doubt, by the likelihood-ratio statistic."""
    return bool(2 * np.sum(counts[counts > 0] * np.log(counts[counts > 0] / expected[counts > 0])) > _LEAST_DEVIANCE)


def _is_clear_excess(late: int, expected: float, early: int) -> bool:
    """Whether two periods clearly have different rates, where `expected` follows from the `early` deaths."""
    return is_clear(np.array([late, early]), (late + early) * np.array([expected, early]) / (expected + early))
