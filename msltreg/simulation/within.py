"""Synthetic twins of observed people: the same entry, first state, covariates and follow-up."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE, expand, split
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import DataError, ModelError, listing, warn
from msltreg._core.grouping import group_rows, person_ends, person_starts
from msltreg._core.notes import Note
from msltreg._core.states import StateSpace
from msltreg._core.values import find_column, is_categorical
from msltreg.data.histories import Histories
from msltreg.data.panel import Panel
from msltreg.data.records import Records
from msltreg.families.exposure import births
from msltreg.formula.prediction_rows import Groups
from msltreg.lifetable.options import resolve_timing
from msltreg.lifetable.schedule import Caveat, RateSchedule
from msltreg.rates.scenario import COLUMN
from msltreg.simulation.engine import Plan, SimulatedStays, run
from msltreg.simulation.options import SimulationOptions
from msltreg.simulation.output import as_histories, warn_of_caveats

_PATTERNS_AT_ONCE = 2_000


@dataclass(frozen=True, eq=False)
class Windows:
    """Adjoining periods, in order of person and age. Each takes its covariates from a row of the records."""

    records: Records
    person: IntArray  # numbered from 0; several of these may be copies of one observed person
    row: IntArray
    start: FloatArray
    stop: FloatArray
    seen: BoolArray  # False in a gap in observation, which is lived through but not recorded

    @classmethod
    def of(cls, records: Records) -> "Windows":
        """Follow-up as it was, so for those who died it ends at death."""
        row, start, stop, *_ = records.periods
        resumes = np.roll(start, -1)
        period, is_gap = expand(1 + (~person_ends(records.person[row]) & (resumes > stop)))
        start, stop = np.where(is_gap, stop[period], start[period]), np.where(is_gap, resumes[period], stop[period])
        return cls(records, records.person[row[period]], row[period], start, stop, is_gap == 0)._merged()

    @cached_property
    def first(self) -> IntArray:
        """Each person's first period, and then the number of periods."""
        return np.append(np.flatnonzero(person_starts(self.person)), len(self.person))

    @property
    def n_people(self) -> int:
        return len(self.first) - 1

    @property
    def died(self) -> BoolArray:
        records, periods = self.records, self.records.periods
        dead = records.person[periods.row[periods.destination >= len(records.living)]]
        return np.isin(records.person[self.row[self.first[:-1]]], dead)

    def at_entry(self) -> tuple[IntArray, FloatArray, BoolArray]:
        """Each person's first state, the age at which that stay began, and whether this age is known."""
        rows = self.row[self.first[:-1]]
        entered, is_known = self.records.stay_began
        return self.records.occupied[rows], entered[rows], is_known[rows]

    def of_people(self, people: IntArray) -> Self:
        """The windows of these people, who may repeat."""
        person, step = expand(np.diff(self.first)[people])
        return replace(self._take(self.first[people][person] + step), person=person)

    def ending_at(self, exit: FloatArray) -> Self:
        """With each person's last period, and so their last covariates, lasting until `exit`."""
        stop = self.stop.copy()
        stop[self.first[1:] - 1] = exit
        return replace(self, stop=stop)

    def by_calendar_year(self, birth: FloatArray) -> tuple[Self, FloatArray]:
        """Cut at each new year; and each period's year. `birth` is by row of the records."""
        born = birth[self.row]
        start, stop = (np.round(born + age, 7) for age in (self.start, self.stop))
        years = np.arange(np.floor(start.min()), stop.max() + 2)
        pieces = split(start, stop, years)
        cut = self._take(pieces.row)
        first, last = person_starts(pieces.row), person_ends(pieces.row)
        start = np.where(first, cut.start, round_ages(pieces.start - born[pieces.row]))
        stop = np.where(last, cut.stop, round_ages(pieces.stop - born[pieces.row]))
        return replace(cut, start=start, stop=stop), years[pieces.band]

    def _take(self, periods: IntArray) -> Self:
        kept = {name: getattr(self, name)[periods] for name in ("person", "row", "start", "stop", "seen")}
        return replace(self, **kept)

    def _merged(self) -> Self:
        """Without the cuts at which nothing changes but the observed state."""
        covariates = self.records.covariates.iloc[self.row].reset_index(drop=True)
        before = covariates.shift()
        differs = ((covariates != before) & (covariates.notna() | before.notna())).any(axis=1).to_numpy()
        begins = np.flatnonzero(person_starts(self.person) | differs | (self.seen != np.roll(self.seen, 1)))
        return replace(self._take(begins), stop=self.stop[np.append(begins[1:], len(self.row)) - 1])


def drawn_exits(windows: Windows, rng: np.random.Generator) -> FloatArray:
    """The ages at which follow-up would have ended had nobody died.

    Ending it at an observed death would let a simulated life die sooner but never later. So the dead draw a length of
    follow-up, longer than their own, from the reverse Kaplan-Meier curve, in which death is what censors.
    """
    entry, exit, died = windows.start[windows.first[:-1]], windows.stop[windows.first[1:] - 1], windows.died
    lengths, rank, counts = np.unique(np.round(exit - entry, 7), return_inverse=True, return_counts=True)
    censored, beyond = np.bincount(rank, ~died), len(rank) - np.cumsum(counts)
    followed = np.cumprod(1 - censored / np.maximum(beyond + censored, 1))  # at a tie, death comes first
    drawn = np.append(1, followed)[rank] * (1 - rng.random(len(rank)))
    length = lengths[np.minimum(np.searchsorted(-followed, -drawn, side="right"), len(lengths) - 1)]
    return np.where(died, np.clip(round_ages(entry + length), exit, exit.max()), exit)


def given_exits(windows: Windows, name: str) -> FloatArray:
    """The same, from a covariate that holds them."""
    records, last = windows.records, windows.first[1:] - 1
    ends = windows.row[last]
    column: pd.Series = records.covariates[find_column(name, records.covariates, "exit")]
    given = np.full(len(last), np.nan) if is_categorical(column) else round_ages(column.to_numpy()[ends])
    if (bad := windows.died & ~((given >= windows.stop[last] - SAME_AGE) & np.isfinite(given))).any():
        raise DataError(
            f"For those who died, {name!r} must be the age in years at which follow-up would have ended, but it is "
            f"missing or before death (ids: {records.some_ids(ends[bad])}). Correct it, or leave out `exit`."
        )
    return np.where(windows.died, np.maximum(given, windows.stop[last]), windows.stop[last])


class RateSource(ABC):
    """Gives rates for any observed covariates."""

    variables: list[str]
    scenarios: tuple[str, ...] = ()

    @abstractmethod
    def schedule(self, patterns: pd.DataFrame, youngest: float, oldest: float) -> tuple[RateSchedule, IntArray]:
        """Rates that cover these ages, and the profile of each row of `patterns`."""

    def completed(self, data: Histories | Panel) -> Records:
        """The people who can be simulated, with a value of every variable on every row."""
        return data._complete(name for name in self.variables if name != "period")._records


class Profiled(RateSource):
    """Rates that exist already: each person takes those of the profile that they match."""

    def __init__(self, schedule: RateSchedule) -> None:
        self._schedule = schedule
        self.variables = [name for name in schedule.profiles if name != COLUMN]
        self.scenarios = tuple(schedule.profiles[COLUMN].unique()) if COLUMN in schedule.profiles else ()

    def schedule(self, patterns: pd.DataFrame, youngest: float, oldest: float) -> tuple[RateSchedule, IntArray]:
        schedule = self._schedule
        if youngest < schedule.starts[0]:
            raise ModelError(
                f"The rates begin at age {schedule.starts[0]:g}, and someone enters at {youngest:g}. Give rates for "
                "younger ages."
            )
        if schedule.profiles.columns.empty:
            return schedule, np.zeros(len(patterns), dtype=np.intp)
        return schedule, Groups.listed_in(schedule.profiles).of_rows(patterns, "The set of profiles")


def simulate_within(source: RateSource, data: Histories | Panel, options: SimulationOptions) -> Histories:
    _check(data, options)
    ends, moves = np.random.SeedSequence(options.seed).spawn(2)
    observed = _observed(data, source)
    n_scenarios = max(1, len(source.scenarios))
    n = options.copies(1, observed.n_people * n_scenarios)
    windows = observed.of_people(np.arange(observed.n_people).repeat(n * n_scenarios))
    exit = options.exit
    windows = windows.ending_at(
        given_exits(windows, exit) if isinstance(exit, str) else drawn_exits(windows, np.random.default_rng(ends))
    )
    clocks: dict[str, FloatArray] = {}
    if "period" in source.variables:
        windows, clocks["period"] = windows.by_calendar_year(births(windows.records))
    labels: dict[str, Any] = {}
    if source.scenarios:
        labels[COLUMN] = pd.Categorical.from_codes(windows.person // n % n_scenarios, pd.Index(source.scenarios))
    covariates = windows.records.covariates
    columns = {name: find_column(name, covariates, "a covariate") for name in source.variables if name not in clocks}
    frame = pd.DataFrame({name: covariates[column].array.take(windows.row) for name, column in columns.items()})
    frame = frame.reindex(range(len(windows.row))).assign(**clocks, **labels)
    schedule, stays, draw = _in_batches(source, windows, frame, n, options, moves)
    return _histories(schedule, windows, stays.take(np.flatnonzero(windows.seen[stays.period])), labels, draw, options)


def _check(data: object, options: SimulationOptions) -> None:
    if not isinstance(data, Histories | Panel):
        raise ModelError(f"`within` takes the observed Histories or Panel, not {type(data).__name__}.")
    if options.radix is not None or options.entry is not None:
        raise ModelError("With `within`, each life starts as its person did. Leave out `radix` and `entry`.")
    if not isinstance(options.exit, str | None):
        raise ModelError(
            "With `within`, `exit` names the covariate that holds the age at which follow-up would have ended for "
            "those who died. Give its name, or leave it out."
        )


def _observed(data: Histories | Panel, source: RateSource) -> Windows:
    records = source.completed(data)
    if lacking := data._records.n_people - records.n_people:
        warn(
            Note(
                "not_simulated",
                "{people} with a missing covariate cannot be simulated. Compare the simulated lives only with those of "
                "the people in `observed_id`.",
                people=fact.count(lacking, "person", "people"),
            )
        )
    return Windows.of(records)


def _in_batches(
    source: RateSource,
    windows: Windows,
    frame: pd.DataFrame,
    n: int,
    options: SimulationOptions,
    seed: np.random.SeedSequence,
) -> tuple[RateSchedule, SimulatedStays, IntArray]:
    """With a continuous covariate everyone has rates of their own, which would not fit in memory all at once."""
    pattern, example = group_rows(frame)
    n_batches = min(-(-len(example) // _PATTERNS_AT_ONCE), windows.n_people // n)
    ages = float(windows.start.min()), float(windows.stop.max())
    parts, draws = [], []
    caveats: list[Caveat] = []
    for originals in np.array_split(np.arange(windows.n_people // n), n_batches):
        people = np.arange(originals[0] * n, (originals[-1] + 1) * n)
        batch, first = windows.of_people(people), windows.first[people[0]]
        used, among_used = np.unique(pattern[first : first + len(batch.row)], return_inverse=True)
        schedule, profile = source.schedule(frame.iloc[example[used]].reset_index(drop=True), *ages)
        # The k-th twins share a draw, and so form one plausible study. Imputations alone are spread over all lives.
        cycle = n if options.uncertainty else len(people)
        draws.append(np.resize(options.draws(schedule.rule, cycle), len(people)))
        state, entered, _ = batch.at_entry()
        state = _numbered(schedule.space, batch, state)
        plan = Plan(batch.first, batch.start, batch.stop, profile[among_used], draws[-1], entered, state)
        stays = run(schedule, plan, resolve_timing(schedule, options.timing), seed)
        parts.append(stays._replace(period=stays.period + first))
        caveats += schedule.provenance.caveats
    stays = SimulatedStays.joined(parts)
    warn_of_caveats(caveats, schedule.space, stays, np.zeros_like(stays.period))
    return schedule, stays, np.concatenate(draws)


def _numbered(space: StateSpace, windows: Windows, state: IntArray) -> IntArray:
    """The records' states in the numbering of the rates."""
    used, position = np.unique(state, return_inverse=True)
    labels = [windows.records.states[number] for number in used]
    numbers = np.array(list(map(space.index, labels)))
    if (numbers >= len(space.living)).any():
        raise ModelError(
            f"Some people start in {listing([labels[numbers.argmax()]])}, which these rates treat as absorbing. Give "
            "rates out of it, or leave those people out."
        )
    return np.asarray(numbers[position])


def _histories(
    schedule: RateSchedule,
    windows: Windows,
    stays: SimulatedStays,
    labels: dict[str, Any],
    draw: IntArray,
    options: SimulationOptions,
) -> Histories:
    records, row, life = windows.records, windows.row[stays.period], windows.person[stays.period]
    _, entered, known = windows.at_entry()
    ids = records.ids.astype(float) if records.ids.dtype.kind == "f" else pd.Categorical(records.ids)
    added = {name: column[stays.period] for name, column in labels.items()}
    added |= {"observed_id": ids[records.person[row]], **options.draw_column(draw, life)}
    notes = [options.describe(schedule.rule), Note("simulated_within", "Each is followed as an observed person was.")]
    if options.exit is None and windows.died.any():
        notes.append(
            Note(
                "simulated_exits",
                "For those who died, the end of follow-up is drawn from the reverse Kaplan-Meier curve.",
            )
        )
    return as_histories(
        schedule.space,
        stays,
        life,
        records.covariates.iloc[row],
        added,
        notes,
        entry_seen=known[life] | (stays.entered > entered[life]),
        birth=None if records.birth is None else records.birth[row],
    )
