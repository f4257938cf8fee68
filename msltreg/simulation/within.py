"""Synthetic twins of observed people: the same entry, first state, covariates and follow-up."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, counted, listing, warn
from msltreg._core.grouping import group_rows
from msltreg._core.states import StateSpace
from msltreg._core.values import find_column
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
from msltreg.simulation.windows import Windows, drawn_exits, given_exits

_PATTERNS_AT_ONCE = 2_000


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
    frame = pd.DataFrame({name: covariates[own].array.take(windows.row) for name, own in columns.items()})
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
            f"{counted(lacking, 'person', 'people')} with a missing covariate cannot be simulated. Compare the "
            "simulated lives only with those of the people in `observed_id`."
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
        used, own = np.unique(pattern[first : first + len(batch.row)], return_inverse=True)
        schedule, profile = source.schedule(frame.iloc[example[used]].reset_index(drop=True), *ages)
        # The k-th twins share a draw, and so form one plausible study. Imputations alone are spread over all lives.
        cycle = n if options.uncertainty else len(people)
        draws.append(np.resize(options.draws(schedule.rule, cycle), len(people)))
        state, entered, _ = batch.at_entry()
        state = _numbered(schedule.space, batch, state)
        plan = Plan(batch.first, batch.start, batch.stop, profile[own], draws[-1], entered, state)
        stays = run(schedule, plan, resolve_timing(schedule, options.timing), seed)
        parts.append(stays._replace(period=stays.period + first))
        caveats += schedule.caveats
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
    notes = [options.describe(schedule.rule), "Each is followed as an observed person was."]
    if options.exit is None and windows.died.any():
        notes.append("For those who died, the end of follow-up is drawn from the reverse Kaplan-Meier curve.")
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
