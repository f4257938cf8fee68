"""Onsets given as (time, flag), where a flag of 0 says that someone was free of the condition until that time."""

from typing import NamedTuple

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import DataError
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State
from msltreg.data.builders.reading import ReadingLog

_LEAST_EVENTS = 5
_LEAST_SHARE = 0.02  # of the events, however large the study
_ERRORS = 0.5  # a bias of this many standard errors matters
_MOST_DEATHS = 0.75
_TOO_FEW = 0.2  # of the deaths that are expected while onsets are looked for


class Watch(NamedTuple):
    """The search for one onset, for each row."""

    state: State
    column: str
    onset: FloatArray  # infinity where there is none
    free_until: FloatArray  # infinity where the search did not end before exit


def check_watch(
    watch: Watch, entry: FloatArray, exit: FloatArray, dead: BoolArray, rule: str | None, log: ReadingLog
) -> None:
    """Count the searches that end early, and warn if the `rule` for them is wrong, or is unsaid and matters."""
    early = np.isfinite(watch.free_until)
    if not early.any():
        return
    people = fact.count(early.sum(), "person", "people")
    state, column = fact.state(watch.state), fact.setting(watch.column)
    who = phrase("{people} without {state!r} had {column!r} before exit", people=people, state=state, column=column)
    if rule != "censor":
        note = Note(
            "free_until_exit",
            "{who}, and counted as free of it until exit.",
            paper="We took those without {state} to be free of it until the end of follow-up, even if they were last "
            "assessed earlier ({people}).",
            who=who,
            state=state,
            people=people,
        )
        log.notes.append(note)
    free = np.isinf(watch.onset)
    if np.all(watch.free_until[free] <= entry[free]):  # a filler, such as 0 for 'never'
        if rule == "censor":
            raise DataError(
                f"Nobody without {watch.state!r} has {watch.column!r} after entry, so censoring there would keep only "
                "the cases. If that time merely stands for 'never', empty those cells or pass onset_censoring='ignore'."
            )
        return
    end = np.clip(np.minimum(watch.onset, watch.free_until), entry, exit)
    watched, unwatched = float(np.sum(end - entry)), (exit - end)[early]
    seen, unseen = int(np.sum(dead & free & ~early)), int(np.sum(dead & early))
    if _is_last_examination(seen, watched, unwatched, dead[early]):
        note = Note(
            "onset_time_is_last_examination",
            "Nearly all who died without {state!r} have {column!r} before their death, as if it were their last "
            "examination. Censoring them there loses their deaths, and counting them as free of it until death loses "
            "their onsets, so neither choice of onset_censoring is right. Build a Panel from the state at each "
            "examination and the time of death.",
            state=state,
            column=column,
        )
        log.caution(note)
    elif rule is None and watched:
        onsets, ratio = int(np.sum(~free & (watch.onset > entry))), unwatched.sum() / watched
        if _matters(onsets * ratio, onsets) or _matters(abs(unseen - seen * ratio), seen + unseen):
            note = Note(
                "onset_search_ends_early",
                "The search for onsets seems to end early: {who}, and the {years:,.0f} person-years and {deaths} after "
                "it count as free of it. If an onset could have gone unrecorded then, incidence is too low and deaths "
                "without it are too many: pass onset_censoring='censor'. If not, pass 'ignore'. If the time is the "
                "last examination before a death, neither is right, and you need a Panel.",
                who=who,
                years=unwatched.sum(),
                deaths=fact.count(unseen, "death"),
            )
            log.caution(note)


def _is_last_examination(seen: int, watched: float, unwatched: FloatArray, dead: BoolArray) -> bool:
    """Whether hardly anyone dies in the `watched` years, though many do in the year after. `seen` did die in them."""
    soon = int(np.sum(dead & (unwatched <= 1)))
    expected = soon / np.minimum(unwatched, 1).sum() * watched
    return bool(
        soon >= _LEAST_EVENTS and dead.sum() > _MOST_DEATHS * (seen + dead.sum()) and seen < _TOO_FEW * expected
    )


def _matters(bias: float, events: int) -> bool:
    """Whether a count of events is out by enough to show, beside its Poisson error."""
    return bool(bias > max(_LEAST_EVENTS, _LEAST_SHARE * events, _ERRORS * np.sqrt(events)))
