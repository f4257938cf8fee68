"""Time at risk, cut along the clocks that a formula uses and collapsed to cells of equal covariates."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE, BandGrid, band_of, middles, split
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.errors import ModelError, warn
from msltreg._core.grouping import group_rows, incidence, person_ends, person_starts
from msltreg._core.notes import Note, phrase
from msltreg._core.states import Transition
from msltreg.data.records import Records, Spells, Tallies
from msltreg.families.base import Component, Family, ModelData
from msltreg.formula.coding import KnotCache
from msltreg.formula.transforms import TrainingRows

DIFFERENCE_DECIMALS = 7  # a difference of two rounded ages has lost its last digits
DOUBLING_BANDS = [0, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64, 128]  # of duration, for a term in its logarithm


@dataclass(frozen=True, eq=False)
class RiskSet:
    """The rows at risk of one transition, leaving out those of weight 0 and those that lack a covariate."""

    records: Spells | Tallies
    transition: Transition
    rows: IntArray
    weights: FloatArray
    events: FloatArray
    knot_cache: KnotCache
    all_weights: FloatArray = field(default_factory=lambda: np.zeros(0))  # of every row of the records, to fit by

    @classmethod
    def of(cls, model_data: ModelData, transition: Transition) -> "RiskSet":
        records = cast(Spells | Tallies, model_data.records)
        origin, destination = map(records.states.index, transition)
        moves = records.destination == destination
        at_risk = (records.origin == origin) & (model_data.weights > 0) & (records.stop > records.start)
        at_risk &= model_data.counted(transition)
        if not records.has_people:  # counts list the person-years again for each way out
            at_risk &= moves & (records.periods.years > 0)
        rows = np.flatnonzero(at_risk)
        events = moves[rows].astype(float) if records.has_people else records.periods.events[rows]
        weights = model_data.weights
        return cls(records, transition, rows, weights[rows], events, model_data.knot_cache, weights)

    @property
    def subject(self) -> str:
        return phrase("{move!r}", move=fact.move(self.transition))

    @property
    def person(self) -> IntArray:
        return self.records.person[self.rows]

    @property
    def start(self) -> FloatArray:
        return self.records.start[self.rows]

    @property
    def stop(self) -> FloatArray:
        return self.records.stop[self.rows]

    @property
    def years(self) -> FloatArray:
        return self.stop - self.start if self.records.has_people else self.records.periods.years[self.rows]

    def covariates(self, names: Sequence[str]) -> pd.DataFrame:
        return covariates_of(self.records, names, self.rows)

    def zero(self, clock: str) -> FloatArray:
        """The age at which a clock reads 0, for each row."""
        if clock == "age":
            return np.zeros(len(self.rows))
        if clock == "period":
            return -births(self.records)[self.rows]
        if not self.records.has_people:
            raise ModelError("Counts do not say how long people have been in a state. Leave out `duration`.")
        return cast(Spells, self.records).entered[self.rows]

    def warn_of_unseen_entries(self) -> None:
        if (unseen := ~cast(Spells, self.records).entry_seen[self.rows]).any():
            warn(
                Note(
                    "duration_unknown_at_entry",
                    "For {move!r}, {people} entered {state!r} at an unknown time, and their `duration` counts from "
                    "when they were first seen in it. If they entered it earlier, the effect of duration is "
                    "distorted: give the true time (`entered` for spells, the onset time for onsets). A fit without "
                    "these prevalent cases can check that effect, but it would bias `prevalence=` and calibration.",
                    move=fact.move(self.transition),
                    people=fact.count(len(np.unique(self.person[unseen])), "person", "people"),
                    state=fact.state(self.transition[0]),
                )
            )


class RiskSetFamily(Family):
    """A family that fits each transition on its own, to the time at risk of it."""

    @classmethod
    def _set_up(cls, assigned: Mapping[Transition, Self], model_data: ModelData) -> list[Component]:
        return [family._component(RiskSet.of(model_data, transition)) for transition, family in assigned.items()]

    @abstractmethod
    def _component(self, risk: RiskSet) -> Component: ...

    def _ratio_component(self, risk: RiskSet) -> Component:
        """The same, where nobody reads more than its hazard ratios."""
        return self._component(risk)


def covariates_of(records: Records, names: Sequence[str], rows: IntArray) -> pd.DataFrame:
    columns = {name: records.covariates[name].array.take(rows) for name in names}
    return pd.DataFrame(columns, index=range(len(rows)), copy=False)


def frame_of(covariates: pd.DataFrame, rows: IntArray, clocks: Mapping[str, FloatArray]) -> pd.DataFrame:
    """These rows of the covariates, beside what the clocks read in each."""
    return covariates.iloc[rows].reset_index(drop=True).assign(**clocks)


def distinct_rows(
    covariates: pd.DataFrame, rows: IntArray, clocks: Mapping[str, FloatArray]
) -> tuple[pd.DataFrame, IntArray]:
    """The same without repeats, and where each row is among those."""
    group, example = group_rows(pd.DataFrame({"pattern": group_rows(covariates)[0][rows], **clocks}))
    return frame_of(covariates, rows[example], {name: values[example] for name, values in clocks.items()}), group


def births(records: Records) -> FloatArray:
    if records.birth is None:
        raise ModelError(
            "`period` needs calendar time. Build the data with `birth`, and times that are dates or years."
        )
    return records.birth


def calendar_year(birth: FloatArray, age: FloatArray) -> FloatArray:
    return np.floor(np.round(birth + age, DIFFERENCE_DECIMALS))


def clock_grids(
    variables: Sequence[str],
    bands: float | Sequence[float],
    closed: str,
    duration_bands: float | Sequence[float] | None,
) -> dict[str, BandGrid]:
    """The bands of each clock among `variables`."""
    grids = {
        "age": BandGrid.of(bands, closed),
        "period": BandGrid.of(1, "left"),  # an event on 1 January belongs to the new year
        "duration": BandGrid.of(1 if duration_bands is None else duration_bands, closed, "duration_bands"),
    }
    if duration_bands is not None and "duration" not in variables:
        raise ModelError(
            "`duration_bands` needs a model that uses `duration`. Add it to the formula, or leave them out."
        )
    if grids["duration"].listed[0] != 0:
        raise ModelError(
            f"`duration_bands` must start at 0, where every stay does, not at {grids['duration'].listed[0]:g}."
        )
    return {clock: grid for clock, grid in grids.items() if clock in variables}


def in_bands(grids: Mapping[str, BandGrid]) -> str:
    """The bands of age and of duration, for a description."""
    each = [grids[clock].describe(clock) for clock in ("age", "duration") if clock in grids]
    if len(each) == 1:
        return phrase("in {bands}", bands=each[0])
    return phrase("in {age} and {duration}", age=each[0], duration=each[1])


def duration_edges(risk: RiskSet, grid: BandGrid | None) -> FloatArray | None:
    """The edges of the bands of time in the state, through the longest stay observed."""
    if grid is None:
        return None
    risk.warn_of_unseen_entries()
    return grid.covering(0, max(0.0, float((risk.stop - risk.zero("duration")).max()) - SAME_AGE))


class Cut(NamedTuple):
    """Parts of a risk set's rows, within each of which the clocks read the same."""

    row: IntArray
    start: FloatArray
    stop: FloatArray
    last: BoolArray  # ends its row
    clocks: dict[str, FloatArray]  # each clock's value: its band's middle, or the calendar year
    at_exit: dict[str, FloatArray]  # [row]: the same for the band in which an event at the row's end counts


def cut(risk: RiskSet, grids: Mapping[str, BandGrid], zeros: Mapping[str, FloatArray] | None = None) -> Cut:
    """Split along each clock in turn: a Lexis expansion. `zeros` may start a clock at other ages than its own."""
    row, start, stop = np.arange(len(risk.rows)), risk.start, risk.stop
    clocks: dict[str, FloatArray] = {}
    at_exit: dict[str, FloatArray] = {}
    for clock, grid in grids.items():
        zero = zeros[clock] if zeros and clock in zeros else risk.zero(clock)
        times = [age if clock == "age" else np.round(age - zero[row], DIFFERENCE_DECIMALS) for age in (start, stop)]
        edges = grid.for_data(times[0].min(), times[1].max())
        values = edges[:-1] if clock == "period" else middles(edges)
        pieces = split(times[0], times[1], edges)
        at_exit[clock] = values[band_of(times[1][person_ends(row)], edges, grid.closed)]
        parent = pieces.row
        row = row[parent]
        start = np.where(person_starts(parent), start[parent], pieces.start + zero[row])
        stop = np.where(person_ends(parent), stop[parent], pieces.stop + zero[row])
        clocks = {name: value[parent] for name, value in clocks.items()} | {clock: values[pieces.band]}
    return Cut(row, start, stop, person_ends(row), clocks, at_exit)


@dataclass(frozen=True, eq=False)
class Cells:
    """A replicate's totals are these matrices times its weights over people."""

    sample: TrainingRows
    events: Any  # sparse [cell, person], with the sampling weights in
    exposure: Any


def collapse(
    risk: RiskSet,
    names: Sequence[str],
    row: IntArray,
    clocks: Mapping[str, FloatArray],
    events: FloatArray,
    exposure: FloatArray,
) -> Cells:
    """Cells from parts of rows, each with its clocks, events and exposure."""
    frame, cell = distinct_rows(risk.covariates(names), row, clocks)
    weights, person = risk.weights[row], risk.person[row]
    shape = (len(frame), risk.records.n_people)
    sample = TrainingRows(frame, np.bincount(cell, events), np.bincount(cell, weights * exposure))
    return Cells(sample, *(incidence(weights * amount, cell, person, shape) for amount in (events, exposure)))


def poisson_cells(risk: RiskSet, names: Sequence[str], grids: Mapping[str, BandGrid]) -> Cells:
    if not risk.records.has_people:  # counts are already in bands
        age = round_ages((risk.start + risk.stop) / 2)
        clocks = {clock: calendar_year(-risk.zero(clock), age) if clock != "age" else age for clock in grids}
        return collapse(risk, names, np.arange(len(age)), clocks, risk.events, risk.years)
    pieces = cut(risk, grids)
    moved = np.flatnonzero(risk.events)
    clocks = {clock: np.append(pieces.clocks[clock], pieces.at_exit[clock][moved]) for clock in grids}
    events = np.append(np.zeros(len(pieces.row)), risk.events[moved])
    exposure = np.append(pieces.stop - pieces.start, np.zeros(len(moved)))
    return collapse(risk, names, np.append(pieces.row, moved), clocks, events, exposure)
