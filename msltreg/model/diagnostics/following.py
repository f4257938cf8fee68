"""The fitted rates along everyone's observed time, and the states that those rates lead them to expect."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from msltreg._core.ages import BandGrid, expand
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import MsltWarning, warn
from msltreg._core.grouping import group_rows
from msltreg.data.records import Spells, Tallies, Visits
from msltreg.families.base import ModelData
from msltreg.families.exposure import RiskSet, births, calendar_year, covariates_of, cut
from msltreg.families.panel.dynamics import ContinuousTime, DiscreteTime
from msltreg.families.panel.layout import Gaps
from msltreg.families.poisson.open_band import OpenBand
from msltreg.formula.prediction_rows import PredictionRows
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
        return np.asarray(np.diff(self.row, append=-1) != 0)


def follow(fitted: FittedModel, model_data: ModelData, cuts: FloatArray) -> Followed:
    """Exact histories are also cut at the ages in `cuts`."""
    records, first = model_data.records, fitted.predictors[0][0]
    if isinstance(records, Visits):
        _warn_if_thinned(records)
    if first.gives_probabilities:
        return _in_steps(fitted, Gaps.of(model_data, "Logit"), float(np.diff(first.edges(0, 0))[0]), model_data)
    if isinstance(records, Tallies):
        row = np.arange(len(records.start))
        frame = _covariates(fitted, model_data, row, (records.start + records.stop) / 2)
        rates = _rates(fitted, frame, _ages_of_counts(records), None)
        return Followed(fitted, row, records.start, records.stop, records.exposure, rates)
    risk = _all_time(model_data)
    low, high = risk.start.min(), risk.stop.max()
    edges = [predictor.edges(np.floor(low), high) for predictor, _ in fitted.predictors]
    grids = {"age": BandGrid(np.unique(np.concatenate([[np.floor(low), high + 1], cuts, *edges])))}
    if (durations := duration_starts([fitted])) is not None:
        grids["duration"] = BandGrid(np.append(durations, 1e4))
    if "period" in variables_of(fitted):
        grids["period"] = BandGrid.of(1, "left")
    pieces = cut(risk, grids)
    row, ages = risk.rows[pieces.row], grids["age"].listed
    frame = _covariates(fitted, model_data, row, (pieces.start + pieces.stop) / 2)
    values = _rates(fitted, frame, ages[np.searchsorted(ages, pieces.clocks["age"]) - 1], pieces.clocks.get("duration"))
    return Followed(fitted, row, pieces.start, pieces.stop, pieces.stop - pieces.start, values)


def _ages_of_counts(tallies: Tallies) -> FloatArray:
    """An age within each row's band: in an open one, the mean age at risk."""
    ages = tallies.start.copy()
    for origin in range(len(tallies.living)):
        if (band := OpenBand.of(tallies, origin)) is not None:
            ages[(tallies.origin == origin) & (tallies.start == band.start)] = band.mean_age
    return ages


def _warn_if_thinned(visits: Visits) -> None:
    """Many files keep only the last visit before a change. The likelihood is the same, but gaps then foretell it."""
    living = (visits.state >= 0) & (visits.state < len(visits.living))
    follows = (np.diff(visits.person) == 0) & living[1:] & living[:-1]
    stays = follows & (np.diff(visits.state) == 0)
    if (follows[1:] & stays[:-1]).sum() >= _ENOUGH_TRIPLES and not (stays[1:] & stays[:-1]).any():
        warn(
            "Nobody is in one state at three visits in a row, so the data seem to leave out visits without a change. "
            "That does not affect the fit, but it makes observed and expected numbers differ even under a true model."
        )


def _all_time(model_data: ModelData) -> RiskSet:
    """Every row that covers time, whatever its state. A panel's gaps stand in for spells."""
    records = model_data.records
    if isinstance(records, Visits):
        rows, age, state = Gaps.of(model_data, "Markov").rows, records.age, records.state
        shared = (records.living, records.absorbing, records.ids, records.person, records.covariates, records.birth)
        records = Spells(*shared, age, np.roll(age, -1), state, np.roll(state, -1), age, state >= 0)
    else:
        rows = records.periods.row[model_data.weights[records.periods.row] > 0]
    assert isinstance(records, Spells)
    return RiskSet(records, model_data.space.transitions[0], rows, model_data.weights[rows], np.zeros(len(rows)), {})


def _covariates(
    fitted: FittedModel, model_data: ModelData, row: IntArray, age: FloatArray
) -> tuple[pd.DataFrame, IntArray]:
    """The distinct covariates of the pieces, and each piece's row among them."""
    names = variables_of(fitted)
    frame = covariates_of(
        model_data.records, [name for name in names if name != "period"], np.arange(len(model_data.weights))
    )
    period = {"period": calendar_year(births(model_data.records)[row], age)} if "period" in names else {}
    group, example = group_rows(pd.DataFrame({"pattern": group_rows(frame)[0][row], **period}))
    return frame.iloc[row[example]].reset_index(drop=True).assign(**{k: v[example] for k, v in period.items()}), group


def _predict(
    fitted: FittedModel, prediction_rows: PredictionRows, age: float, durations: FloatArray | None
) -> FloatArray:
    """[transition, duration, unit]."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MsltWarning)  # tails and empty bands are for tables to report
        # A model in steps counts them from the first age that it is asked for.
        values = reader(fitted, prediction_rows, np.array([min(age, np.floor(fitted.data.ages[0])), age]), durations)(
            slice(0, 1)
        )[..., 1, :, :]
    return values.reshape(len(values), -1, len(prediction_rows))


def _rates(
    fitted: FittedModel, covariates: tuple[pd.DataFrame, IntArray], band: FloatArray, stays: FloatArray | None
) -> FloatArray:
    (frame, pattern), durations = covariates, duration_starts([fitted])
    values, order = np.empty((len(fitted.space.transitions), len(band))), np.argsort(band, kind="stable")
    depth = (
        np.zeros(len(band), dtype=np.intp)
        if durations is None or stays is None
        else np.searchsorted(durations, stays) - 1
    )
    for in_band in np.split(order, np.flatnonzero(np.diff(band[order])) + 1):
        for pieces in np.array_split(in_band, -(-len(in_band) // _ROWS_AT_ONCE)):
            used, unit = np.unique(pattern[pieces], return_inverse=True)
            prediction_rows = PredictionRows(frame.iloc[used].reset_index(drop=True))
            values[:, pieces] = _predict(fitted, prediction_rows, band[pieces[0]], durations)[:, depth[pieces], unit]
    return values


def _in_steps(fitted: FittedModel, gaps: Gaps, step: float, model_data: ModelData) -> Followed:
    """Steps start at each visit, and a dated death takes the whole of its step, as in the likelihood."""
    steps = gaps.in_steps(step)
    steps = np.where(gaps.ends_in_dated_death, np.ceil(steps), steps)
    gap, number = expand(np.ceil(steps).astype(np.intp))
    start, length = gaps.start[gap] + number * step, np.minimum(steps[gap] - number, 1)
    frame, pattern = _covariates(fitted, model_data, gaps.rows[gap], start)
    values = [
        _predict(
            fitted,
            PredictionRows(frame.iloc[pattern[chunk]].reset_index(drop=True), shift=start[chunk]),
            0,
            None,
        )[:, 0]
        for chunk in np.array_split(np.arange(len(gap)), -(-len(gap) // _ROWS_AT_ONCE))
    ]
    return Followed(fitted, gaps.rows[gap], start, start + length * step, length, np.hstack(values))


class Expected(NamedTuple):
    mix: FloatArray  # [living state, piece]: at the piece's end, among those still alive
    survival: FloatArray  # [piece]: through it, for those alive at its start


def carry_forward(followed: Followed, restarts: BoolArray, state: IntArray) -> Expected:
    """Where `restarts`, a piece begins in the known `state`. Elsewhere it continues from the piece before."""
    fitted, n = followed.fitted, len(followed.fitted.space.living)
    dynamics = (DiscreteTime if fitted.predictors[0][0].gives_probabilities else ContinuousTime)(fitted.space, n)
    mix, survival = np.empty((n, len(restarts))), np.empty(len(restarts))
    at = np.flatnonzero(restarts)
    before = np.eye(n)[:, state[at]]
    while len(at):
        step = dynamics.move(dynamics.generator(followed.values[:, at]) * followed.length[at])
        alive = np.einsum("in,ijn->jn", before, step)
        survival[at] = np.maximum(alive.sum(axis=0), 1e-300)
        mix[:, at] = alive / survival[at]
        at = at[~np.append(restarts[1:], True)[at]] + 1
        before = mix[:, at - 1]
    return Expected(mix, survival)
