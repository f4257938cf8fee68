"""Time at risk, cut along the clocks that a formula uses and collapsed to cells of equal covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msltreg._core.ages import BandGrid, band_of, middles, split
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import ModelError, counted, warn
from msltreg._core.grouping import group_rows, incidence
from msltreg._core.states import Transition, arrow
from msltreg.data.records import Records, Spells, Tallies
from msltreg.families.base import ModelData
from msltreg.formula.coding import KnotCache
from msltreg.formula.transforms import TrainingRows

DIFFERENCE_DECIMALS = 7  # a difference of two rounded ages has lost its last digits


@dataclass(frozen=True, eq=False)
class RiskSet:
    """The rows at risk of one transition, leaving out those of weight 0 and those that lack a covariate."""

    records: Spells | Tallies
    transition: Transition
    rows: IntArray
    weights: FloatArray
    events: FloatArray
    knot_cache: KnotCache

    @classmethod
    def of(cls, model_data: ModelData, transition: Transition, family: str) -> "RiskSet":
        records = model_data.records
        if not isinstance(records, Spells | Tallies):
            raise ModelError(
                f"{family} needs the exact age of every move, and a panel sees states only at visits. Use ms.Markov or "
                f"ms.Logit for {arrow(transition)!r}."
            )
        origin, destination = map(records.states.index, transition)
        moves = records.destination == destination
        at_risk = (records.origin == origin) & (model_data.weights > 0) & (records.stop > records.start)
        at_risk &= model_data.counted(transition)
        if isinstance(records, Tallies):
            rows = np.flatnonzero(at_risk & moves & (records.exposure > 0))
            return cls(records, transition, rows, model_data.weights[rows], records.events[rows], model_data.knot_cache)
        rows = np.flatnonzero(at_risk)
        return cls(
            records, transition, rows, model_data.weights[rows], moves[rows].astype(float), model_data.knot_cache
        )

    @property
    def subject(self) -> str:
        return repr(arrow(self.transition))

    @property
    def person(self) -> IntArray:
        return self.records.person[self.rows]

    @property
    def start(self) -> FloatArray:
        return self.records.start[self.rows]

    @property
    def stop(self) -> FloatArray:
        return self.records.stop[self.rows]

    def covariates(self, names: Sequence[str]) -> pd.DataFrame:
        return covariates_of(self.records, names, self.rows)

    def zero(self, clock: str) -> FloatArray:
        """The age at which a clock reads 0, for each row."""
        if clock == "age":
            return np.zeros(len(self.rows))
        if clock == "period":
            return -births(self.records)[self.rows]
        if not isinstance(self.records, Spells):
            raise ModelError("Counts do not say how long people have been in a state. Leave out `duration`.")
        return self.records.entered[self.rows]

    def warn_of_unseen_entries(self) -> None:
        if isinstance(self.records, Spells) and (unseen := ~self.records.entry_seen[self.rows]).any():
            people = counted(len(np.unique(self.person[unseen])), "person", "people")
            warn(
                f"For {self.subject}, {people} entered {self.transition[0]!r} at an unknown time, and their `duration` "
                "counts from when they were first seen in it. If their stays began earlier, give the true time "
                "(`entered` for spells, the onset time for onsets) or leave them out."
            )


def covariates_of(records: Records, names: Sequence[str], rows: IntArray) -> pd.DataFrame:
    columns = {name: records.covariates[name].array.take(rows) for name in names}
    return pd.DataFrame(columns, index=range(len(rows)), copy=False)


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


def duration_edges(risk: RiskSet, grid: BandGrid | None) -> FloatArray | None:
    """The edges of the bands of time in the state, through the longest stay observed."""
    if grid is None:
        return None
    risk.warn_of_unseen_entries()
    return grid.covering(0, max(0.0, float((risk.stop - risk.zero("duration")).max()) - 1e-6))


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
        values, pieces = edges[:-1] if clock == "period" else middles(edges), split(times[0], times[1], edges)
        at_exit[clock] = values[band_of(times[1][np.diff(row, append=-1) != 0], edges, grid.closed)]
        own = pieces.row
        inner = (np.diff(own, prepend=-1) == 0, np.diff(own, append=-1) == 0)
        row = row[own]
        start = np.where(inner[0], pieces.start + zero[row], start[own])
        stop = np.where(inner[1], pieces.stop + zero[row], stop[own])
        clocks = {name: value[own] for name, value in clocks.items()} | {clock: values[pieces.band]}
    return Cut(row, start, stop, np.diff(row, append=-1) != 0, clocks, at_exit)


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
    covariates = risk.covariates(names)
    cell, example = group_rows(pd.DataFrame({"pattern": group_rows(covariates)[0][row], **clocks}))
    frame = covariates.iloc[row[example]].reset_index(drop=True).assign(**{k: v[example] for k, v in clocks.items()})
    weights, person, shape = risk.weights[row], risk.person[row], (len(example), risk.records.n_people)
    sample = TrainingRows(frame, np.bincount(cell, events), np.bincount(cell, weights * exposure))
    return Cells(sample, *(incidence(weights * amount, cell, person, shape) for amount in (events, exposure)))


def poisson_cells(risk: RiskSet, names: Sequence[str], grids: Mapping[str, BandGrid]) -> Cells:
    records = risk.records
    if isinstance(records, Tallies):  # already in bands
        age = np.round((risk.start + risk.stop) / 2, 9)
        clocks = {clock: calendar_year(-risk.zero(clock), age) if clock != "age" else age for clock in grids}
        return collapse(risk, names, np.arange(len(age)), clocks, risk.events, records.exposure[risk.rows])
    pieces, moved = cut(risk, grids), np.flatnonzero(risk.events)
    clocks = {clock: np.append(pieces.clocks[clock], pieces.at_exit[clock][moved]) for clock in grids}
    events = np.append(np.zeros(len(pieces.row)), risk.events[moved])
    exposure = np.append(pieces.stop - pieces.start, np.zeros(len(moved)))
    return collapse(risk, names, np.append(pieces.row, moved), clocks, events, exposure)
