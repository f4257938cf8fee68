"""Checks of a table's estimate, when it is built and when a result is asked of it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from msltreg._core import fact
from msltreg._core.by_age import ByAge
from msltreg._core.errors import ModelError, check_number, listing, record, warn
from msltreg._core.matrices import ENDLESS
from msltreg._core.notes import Note
from msltreg.lifetable.checks.support import ALL, Doubt, YearsAhead
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.markov.steps import StepMethod
from msltreg.lifetable.options import assume, step_note
from msltreg.lifetable.process import Cohort
from msltreg.lifetable.queries import Query
from msltreg.lifetable.schedule import Radix, RateSchedule

_MOST_STILL_TO_MOVE = 0.01


def checked_evaluator(
    schedule: RateSchedule,
    radix: Radix | None,
    closure: str | float | None,
    level: float,
    method: str | StepMethod = "exponential",
    timing: str | float | ByAge | None = None,
    step_words: str | None = None,
) -> Evaluator:
    """With the checks that every table gets. A classic method says in `step_words` how it crosses a band."""
    if closure is not None and not isinstance(closure, str):
        check_number("closure", closure, positive=True)
    assumptions = assume(schedule, radix, closure, method, timing)
    start, step, *rest = assumptions.notes
    if schedule.last_is_given and assumptions.closure != "open":
        rest.append(_unused_band_words(schedule, assumptions.closure))
    evaluator = Evaluator(
        schedule, replace(assumptions, notes=(start, step_note(step_words) if step_words else step, *rest))
    )
    _check_table(evaluator)
    if step_words is not None:  # a classic method's results are all for the whole of life
        check_whole_table(evaluator)
    schedule.rule.check_reach(level)
    return evaluator


def _unused_band_words(schedule: RateSchedule, closure: str | float) -> str:
    shares_causes = closure != "truncate" and len(schedule.space.absorbing) > 1
    return Note(
        "unused_last_band",
        "The {kind} given for the band from {age:g} are not used{but}. To use them, add rows for the next "
        "band, or give its start as `end` in Rates.from_{builder}.",
        kind=schedule.dynamics.noun,
        age=fact.setting(schedule.starts[-1]),
        but=", except to divide later deaths among their causes" if shares_causes else "",
        builder="frame" if schedule.dynamics.are_rates else "probabilities",
    )


def _check_table(evaluator: Evaluator) -> None:
    """Refuse lives that never end, and note what the table's own cohort rests on.

    That is shown only with a result that rests on it too, since one with `until` may stop well before.
    """
    schedule = evaluator.schedule
    if taken := [state for state in schedule.space.states if state in ("all", "total")]:
        raise ModelError(f"Results use 'all' and 'total' for sums over states. Rename the state {listing(taken)}.")
    _check_lives_end(schedule, _course(evaluator, schedule, 0).cohort)
    for doubt in _of_whole_table(evaluator):
        record(doubt.message)


def check_whole_table(evaluator: Evaluator) -> None:
    """Warn, once for a table, of what its own cohort's whole life rests on."""
    for doubt in _of_whole_table(evaluator):
        _say_once(evaluator, doubt.message)


def check_query(evaluator: Evaluator, query: Query, rows: Sequence[int]) -> None:
    """Warn, once for each cause, of what a result rests on. Ages after its end are no concern of it."""
    if evaluator.schedule.provenance.observed_ages is None and not evaluator.schedule.provenance.caveats:
        return
    spans = sorted(set(query.spans))
    is_lifelong = all(end is None for _, end in spans)
    if is_lifelong:
        check_whole_table(evaluator)
    whole = {doubt.cause for doubt in _of_whole_table(evaluator)}
    found: dict[str, dict[float, Doubt]] = {}
    for start, end in spans:
        course = replace(_course(evaluator, query.schedule, start, end), of_survivors=query.of_survivors)
        # What troubles the whole table is judged on its own cohort too, since a side row is allowed much more.
        own = [doubt for doubt in _doubts(course, [ALL]) if doubt.cause in whole and not is_lifelong]
        for doubt in own + _doubts(course, rows):
            if doubt.cause in whole and not doubt.has_size:
                _say_once(evaluator, doubt.message)
            elif doubt.cause not in whole or start > 0 or not is_lifelong:  # with a share of its own to tell
                found.setdefault(doubt.cause, {}).setdefault(query.schedule.starts[start], doubt)
    for by_age in found.values():
        (_, doubt), *others = by_age.items()
        warn(doubt.also_at([age for age, _ in others]) if others and doubt.has_size else doubt.message)


def check_closure(evaluator: Evaluator, query: Query, entered: Sequence[int]) -> None:
    """Warn where the data, or a closure given as a number, cut off entries into these states that a result counts."""
    schedule = query.schedule
    living = [state for state in entered if state < len(schedule.space.living)]
    if living and schedule.provenance.missed_onsets:
        warn(schedule.provenance.missed_onsets)
    if isinstance(evaluator.assumptions.closure, str) or query.bound is not None or not living:
        return
    for start, _ in sorted(set(query.spans)):
        if (share := _course(evaluator, schedule, start).still_to_move(living)) > _MOST_STILL_TO_MOVE:
            last = schedule.starts[-1]
            warn(
                Note(
                    "moves_cut_off",
                    "Only moves between living states before {last:g} are counted, so these are not lifetime results: "
                    "with `closure` as a number nobody makes one later, yet up to {share:.0%} of those alive at "
                    "{age:g} still could. Give until={last:g} and report them so, or build the table with later "
                    "`ages`.",
                    last=fact.setting(last),
                    share=fact.setting(share),
                    age=fact.setting(schedule.starts[start]),
                )
            )
            return


def check_listed_rates(schedule: RateSchedule) -> None:
    """Rates that are listed one by one rest on every caveat about their ages."""
    first, last = schedule.starts[[0, -1]]
    for message in dict.fromkeys(c.message for c in schedule.provenance.caveats if c.last > first and c.first <= last):
        warn(message)


def _say_once(evaluator: Evaluator, message: str) -> None:
    (record if message in evaluator.said else warn)(message)
    evaluator.said.add(message)


def _of_whole_table(evaluator: Evaluator) -> list[Doubt]:
    return _doubts(_course(evaluator, evaluator.schedule, 0), [ALL])


def _course(evaluator: Evaluator, schedule: RateSchedule, start: int, end: int | None = None) -> YearsAhead:
    """Bands are cut where the data begin and end: a state that everyone soon leaves has its years early in a band."""
    closure, starts = evaluator.assumptions.closure, schedule.starts
    if schedule.provenance.observed_ages is not None and evaluator.assumptions.divisible:
        edges = schedule.provenance.observed_ages
        schedule = schedule.cut_at(edges[(edges > starts[0]) & (edges < (np.inf if closure == "open" else starts[-1]))])
    bands = np.searchsorted(schedule.starts, starts).tolist()
    cohort = evaluator.estimated_cohort(schedule, bands[start])
    last = evaluator.schedule.starts[-1]
    return YearsAhead(schedule, closure, last, cohort, bands[start], None if end is None else bands[end])


def _doubts(course: YearsAhead, rows: Sequence[int]) -> list[Doubt]:
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        found = list(course.doubts(rows))
        if found:  # all profiles together rest on no less than each does, so only then need they be taken apart
            found = [doubt for part in course.by_support() for doubt in part.doubts(rows)]
    return list(dict.fromkeys(found))


def _check_lives_end(schedule: RateSchedule, cohort: Cohort) -> None:
    endless = cohort.years[:, :, -1].max(axis=-1) >= ENDLESS
    if endless.any():
        unknown = " If the state is really a code for 'one of several', declare it with `unknown` in the data."
        message = Note(
            "endless_lives",
            "In the open band from age {age:g}, no rate above 0 leads from {states!r} to an absorbing state, "
            "so the years in this open age interval are infinite. End the table at an age with deaths, give "
            "`closure` as the remaining life expectancy, or use closure='truncate' for a partial life "
            "expectancy.{unknown}{spared}",
            age=fact.setting(schedule.starts[-1]),
            states=fact.states(compress(schedule.space.living, endless.any(axis=0))),
            unknown=unknown if len(set(schedule.space.origins)) < len(schedule.space.living) else "",
            spared="" if endless[-1].any() else " The table's own cohort never gets there.",
        )
        if endless[-1].any():
            raise ModelError(str(message))
        warn(message)
