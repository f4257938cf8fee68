"""The fitted rates along everyone's observed time, and the states that those rates lead them to expect."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from msltreg._core.ages import BandGrid, band_holding, expand
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import silenced, warn
from msltreg._core.grouping import person_ends
from msltreg._core.notes import Note
from msltreg.data.records import Records, Spells, Tallies, Visits
from msltreg.families.base import ModelData, Uncheckable
from msltreg.families.exposure import RiskSet, births, calendar_year, cut, distinct_rows
from msltreg.families.panel.gaps import Gaps
from msltreg.families.poisson.open_band import OpenBand
from msltreg.formula.prediction_rows import PredictionRows
from msltreg.lifetable.markov.steps import BandRates, DiscreteStep, ExponentialStep
from msltreg.model.fitted import FittedModel
from msltreg.model.predict import duration_starts, reader
from msltreg.model.standardisation.others import variables_of

_ROWS_AT_ONCE = 20_000
_ENOUGH_TRIPLES = 20


@dataclass(frozen=True, eq=False)
class Followed:
    """Observed time in pieces, in order of person and age, with each piece's fitted rates or probabilities."""

    fitted: FittedModel
    row: IntArray  # of the records; for a panel, the visit that opens the gap
    start: FloatArray
    stop: FloatArray
    length: FloatArray  # years, or for probabilities the share of a step
    values: FloatArray  # [transition, piece]

    @property
    def ends_row(self) -> BoolArray:
        return person_ends(self.row)


def follow(fitted: FittedModel, model_data: ModelData, cuts: FloatArray) -> Followed:
    """Exact histories are also cut at the ages in `cuts`."""
    records = model_data.records
    if records.is_panel:
        _warn_if_thinned(records)
        if cast(Visits, records).dated:
            raise Uncheckable(
                "Observed and expected numbers are compared at visits that do not depend on the state, and a `dated` "
                "entry is no such visit.",
                "Compare nested models with lr_test(), or check a fit to the visits alone.",
            )
    if fitted.step:
        return _in_steps(fitted, Gaps.of(model_data, "Logit"), fitted.step, model_data)
    if not records.has_people:
        row, start, stop, *_, years = records.periods
        frame = _covariates(fitted, model_data, row, (start + stop) / 2)
        rates = _rates(fitted, frame, _ages_of_counts(cast(Tallies, records)), None)
        return Followed(fitted, row, start, stop, years, rates)
    risk = _all_time(model_data)
    low, high = risk.start.min(), risk.stop.max()
    edges = fitted.edges(np.floor(low), high)
    grids = {"age": BandGrid(np.unique(np.concatenate([[np.floor(low), high + 1], cuts, edges])))}
    if (durations := duration_starts([fitted])) is not None:
        grids["duration"] = BandGrid(np.append(durations, 1e4))
    if "period" in variables_of(fitted):
        grids["period"] = BandGrid.of(1, "left")
    pieces = cut(risk, grids)
    row = risk.rows[pieces.row]
    ages = grids["age"].listed
    frame = _covariates(fitted, model_data, row, (pieces.start + pieces.stop) / 2)
    values = _rates(fitted, frame, ages[band_holding(pieces.clocks["age"], ages)], pieces.clocks.get("duration"))
    return Followed(fitted, row, pieces.start, pieces.stop, pieces.stop - pieces.start, values)


def _ages_of_counts(tallies: Tallies) -> FloatArray:
    """An age within each row's band: in an open one, the mean age at risk."""
    ages = tallies.start.copy()
    for origin in range(len(tallies.living)):
        if (band := OpenBand.of(tallies, origin)) is not None:
            ages[(tallies.origin == origin) & (tallies.start == band.start)] = band.mean_age
    return ages


def _warn_if_thinned(visits: Records) -> None:
    """Many files keep only the last visit before a change. The likelihood is the same, but gaps then foretell it."""
    follows = np.diff(visits.person[visits.is_living]) == 0
    stays = follows & (np.diff(visits.occupied[visits.is_living]) == 0)
    if (follows[1:] & stays[:-1]).sum() >= _ENOUGH_TRIPLES and not (stays[1:] & stays[:-1]).any():
        warn(
            Note(
                "visits_without_change_omitted",
                "Nobody is in one state at three visits in a row, so the data seem to leave out visits without a "
                "change. That does not affect the fit, but it makes observed and expected numbers differ even under a "
                "true model.",
            )
        )


def _all_time(model_data: ModelData) -> RiskSet:
    """Every row that covers time, whatever its state. A panel's gaps stand in for spells."""
    records = model_data.records
    if records.is_panel:
        rows = Gaps.of(model_data, "Markov").rows
        age, state = records.begins, records.occupied
        shared = (records.living, records.absorbing, records.ids, records.person, records.covariates, records.birth)
        records = Spells(*shared, age, np.roll(age, -1), state, np.roll(state, -1), age, state >= 0)
    else:
        rows = records.periods.row[model_data.weights[records.periods.row] > 0]
    spells = cast(Spells, records)
    return RiskSet(spells, model_data.space.transitions[0], rows, model_data.weights[rows], np.zeros(len(rows)), {})


def _covariates(
    fitted: FittedModel, model_data: ModelData, row: IntArray, age: FloatArray
) -> tuple[pd.DataFrame, IntArray]:
    """The distinct covariates of the pieces, and each piece's row among them."""
    names = variables_of(fitted)
    frame = model_data.records.covariates[[name for name in names if name != "period"]]
    period = {"period": calendar_year(births(model_data.records)[row], age)} if "period" in names else {}
    return distinct_rows(frame, row, period)


def _predict(
    fitted: FittedModel, prediction_rows: PredictionRows, age: float, durations: FloatArray | None
) -> FloatArray:
    """[transition, duration, unit]."""
    with silenced():  # tails and empty bands are for tables to report
        # A model in steps counts them from the first age that it is asked for.
        starts = np.array([min(age, np.floor(fitted.data.ages[0])), age])
        values = reader(fitted, prediction_rows, starts, durations)(slice(0, 1))[..., 1, :, :]
    return values.reshape(len(values), -1, len(prediction_rows))


def _rates(
    fitted: FittedModel, covariates: tuple[pd.DataFrame, IntArray], band: FloatArray, stays: FloatArray | None
) -> FloatArray:
    frame, pattern = covariates
    durations = duration_starts([fitted])
    depth = np.zeros(len(band), dtype=np.intp) if durations is None or stays is None else band_holding(stays, durations)
    values = np.empty((len(fitted.space.transitions), len(band)))
    order = np.argsort(band, kind="stable")
    for in_band in np.split(order, np.flatnonzero(np.diff(band[order])) + 1):
        for pieces in np.array_split(in_band, -(-len(in_band) // _ROWS_AT_ONCE)):
            used, column = np.unique(pattern[pieces], return_inverse=True)
            prediction_rows = PredictionRows(frame.iloc[used].reset_index(drop=True))
            values[:, pieces] = _predict(fitted, prediction_rows, band[pieces[0]], durations)[:, depth[pieces], column]
    return values


def _in_steps(fitted: FittedModel, gaps: Gaps, step: float, model_data: ModelData) -> Followed:
    """Steps start at each visit, and a dated death takes the whole of its step, as in the likelihood."""
    steps = gaps.in_steps(step)
    steps = np.where(gaps.ends_in_dated_death, np.ceil(steps), steps)
    gap, number = expand(np.ceil(steps).astype(np.intp))
    start, length = gaps.start[gap] + number * step, np.minimum(steps[gap] - number, 1)
    frame, pattern = _covariates(fitted, model_data, gaps.rows[gap], start)
    values = []
    for chunk in np.array_split(np.arange(len(gap)), -(-len(gap) // _ROWS_AT_ONCE)):
        prediction_rows = PredictionRows(frame.iloc[pattern[chunk]].reset_index(drop=True), shift=start[chunk])
        values.append(_predict(fitted, prediction_rows, 0, None)[:, 0])
    return Followed(fitted, gaps.rows[gap], start, start + length * step, length, np.hstack(values))


def carry_forward(followed: Followed, restarts: BoolArray, state: IntArray) -> tuple[FloatArray, FloatArray]:
    """The mix of living states among those alive at each piece's end, and the chance of surviving the piece.

    Where `restarts`, a piece begins in the known `state`. Elsewhere it continues from the piece before.
    """
    space, n = followed.fitted.space, len(followed.fitted.space.living)
    gives_probabilities = followed.fitted.gives_probabilities
    mix, survival = np.empty((n, len(restarts))), np.empty(len(restarts))
    at = np.flatnonzero(restarts)
    before = np.eye(n)[:, state[at]]
    while len(at):
        # The pieces stand side by side in one band of width 1, so their lengths go into the values.
        values = (followed.values[:, at] * followed.length[at])[:, None]
        band = BandRates(space, values, starts=np.zeros(1), widths=np.ones(1), final=space.destinations >= n)
        step = DiscreteStep(band, timing=0.5) if gives_probabilities else ExponentialStep(band)
        alive = np.einsum("in,ijn->jn", before, step.survive[:, :, 0])
        survival[at] = np.maximum(alive.sum(axis=0), 1e-300)
        mix[:, at] = alive / survival[at]
        at = at[~np.append(restarts[1:], True)[at]] + 1
        before = mix[:, at - 1]
    return mix, survival
