"""Observed against expected events and prevalence, by age."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from msltreg._core.ages import BandGrid, band_of
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, listing
from msltreg._core.values import find_column
from msltreg.data.records import Spells, Tallies, Visits
from msltreg.families.base import ModelData
from msltreg.model.coefficients import misreading_matrix
from msltreg.model.diagnostics.following import Followed, carry_forward, follow
from msltreg.model.fitted import FittedModel
from msltreg.model.setup import PreparedModel

_OWN_COLUMNS = ("age", "origin", "destination", "observed", "expected", "exposure")


def _edges(fitted: FittedModel, bands: float | Sequence[float]) -> FloatArray:
    return BandGrid.of(bands).for_data(*fitted.data.ages)


def _headings(by: list[str]) -> list[str]:
    """A column named like one of the result's own is headed `by_exposure`, and so on."""
    headings = [f"by_{name}" if name in _OWN_COLUMNS else name for name in by]
    if len(set(headings)) < len(headings):
        raise ModelError(f"`by` names a column twice: {listing(by)}. Give each once.")
    return headings


def events(fitted: FittedModel, prepared: PreparedModel, bands: float | Sequence[float], by: list[str]) -> pd.DataFrame:
    model_data = prepared.model_data
    records, edges = model_data.records, _edges(fitted, bands)
    followed = follow(fitted, prepared.completed(), edges)
    tallies = _changes(followed, records) if isinstance(records, Visits) else _moves(followed, records)
    columns = records.covariates[[find_column(name, records.covariates, "`by`") for name in by]]
    columns = columns.set_axis(_headings(by), axis=1)
    frames = []
    for (origin, destination), (row, age, *amounts) in tallies.items():
        counted = model_data.weights * model_data.counted((records.states[origin], records.states[destination]))
        keys = columns.iloc[row].reset_index(drop=True).assign(age=edges[band_of(age, edges, "left")])
        weighted = pd.DataFrame(dict(zip(("observed", "expected", "exposure"), amounts * counted[row], strict=True)))
        frame = weighted.groupby([keys[name] for name in keys], observed=True, dropna=False).sum().reset_index()
        frames.append(frame.assign(origin=records.states[origin], destination=records.states[destination]))
    frame = pd.concat(frames, ignore_index=True)[[*columns, *_OWN_COLUMNS]]
    return frame[frame["exposure"] > 0].reset_index(drop=True)


Tally = tuple[IntArray, FloatArray, FloatArray, FloatArray, FloatArray]  # rows, ages, observed, expected, years


def _moves(followed: Followed, records: object) -> dict[tuple[int, int], Tally]:
    assert isinstance(records, Spells | Tallies)
    space, row, tallies = followed.fitted.space, followed.row, {}
    for origin, destination, rates in zip(space.origins, space.destinations, followed.values, strict=True):
        at, ends = records.origin[row] == origin, records.destination[row] == destination
        if isinstance(records, Tallies):
            at, observed = at & ends, records.events[row]
        else:
            observed = (ends & followed.ends_row).astype(float)
        years = followed.length[at]
        tallies[origin, destination] = (row[at], followed.start[at], observed[at], rates[at] * years, years)
    return tallies


def _changes(followed: Followed, visits: Visits) -> dict[tuple[int, int], Tally]:
    """From each known state to the next sighting, counted at the age where that path starts.

    The next visit of someone who died is unknown, so changes between living states are expected given survival, and
    dated deaths by their cumulative hazard. Neither needs the visits that never took place.
    """
    fitted, row, n = followed.fitted, followed.row, len(visits.living)
    if misreading_matrix(fitted) is not None:
        raise ModelError("With misclassification, a change between visits need not be a move. Use check_prevalence().")
    space, opens = fitted.space, (np.diff(row, prepend=-1) != 0) & (visits.state[row] >= 0)
    mix, survival = carry_forward(followed, opens, visits.state[row])
    first, last = np.flatnonzero(opens), np.flatnonzero(np.append(opens[1:], True))
    origin, seen, years = (
        visits.state[row[first]],
        visits.state[row[last] + 1],
        visits.age[row[last] + 1] - visits.age[row[first]],
    )
    dying = np.einsum(
        "tn,td->dn",
        followed.values * mix[space.origins],
        space.destinations[:, None] == np.arange(n, len(space.states)),
    )
    hazard = 1 - survival if fitted.predictors[0][0].gives_probabilities else -np.log(survival)
    deaths = np.add.reduceat(hazard * dying / np.maximum(dying.sum(axis=0), 1e-300), first, axis=1)
    if not visits.exact.any():
        deaths *= (1 - np.multiply.reduceat(survival, first)) / np.maximum(deaths.sum(axis=0), 1e-300)
    expected, tallies = np.vstack([mix[:, last], deaths]), {}
    for i, j in np.argwhere(space.reachable[:n] & ~np.eye(n, len(space.states), dtype=bool)):
        at = (origin == i) & ((j >= n) | ((seen >= 0) & (seen < n)))
        rows = row[first[at]]
        tallies[i, j] = (rows, visits.age[rows], (seen[at] == j).astype(float), expected[j, at], years[at])
    return tallies


def prevalence(fitted: FittedModel, model_data: ModelData, bands: float | Sequence[float]) -> pd.DataFrame:
    """Each person's expected state follows from their state at entry and their own rates, given that they are alive."""
    records, edges, living = model_data.records, _edges(fitted, bands), fitted.space.living
    if not isinstance(records, Spells | Visits):
        raise ModelError("Counts do not follow people, so they show no prevalence. Use check_events().")
    if any(predictor.durations() is not None for predictor, _ in fitted.predictors):
        raise ModelError(
            "With `duration`, expected prevalence needs simulated lives. Compare ms.simulate's with the data."
        )
    followed = follow(fitted, model_data, edges)
    row, is_panel = followed.row, isinstance(records, Visits)
    states = records.state if isinstance(records, Visits) else records.origin
    resumes = np.diff(row, prepend=-2) > 1 if is_panel else followed.start > np.roll(followed.stop, 1) + 1e-7
    restarts = resumes | (np.diff(records.person[row], prepend=-1) != 0)
    mix = carry_forward(followed, restarts, states[row]).mix
    if isinstance(records, Visits):
        state, age = states[row + 1], records.age[row + 1]
        at = followed.ends_row & (state >= 0) & (state < len(living))
    else:
        state, age, at = states[row], followed.stop, np.isin(followed.stop, edges)
    if (misread := misreading_matrix(fitted)) is not None:
        mix = misread.T @ mix
    used, band = np.unique(band_of(age[at], edges, "left"), return_inverse=True)
    weights = model_data.weights[row[at]]
    observed, expected = (
        np.array([np.bincount(band, weights * own) for own in shares]) / np.bincount(band, weights)
        for shares in (state[at] == np.arange(len(living))[:, None], mix[:, at])
    )
    return pd.DataFrame(
        {
            "age": np.repeat(edges[used], len(living)),
            "state": np.tile(np.array(living, dtype=object), len(used)),
            "observed": observed.T.ravel(),
            "expected": expected.T.ravel(),
            "people": np.repeat(np.bincount(band), len(living)),
        }
    )


def mean_of(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Over imputations."""
    if len(frames) == 1:
        return frames[0]
    keys = list(frames[0].columns[: frames[0].columns.get_loc("observed")])
    return pd.concat(frames).groupby(keys, sort=False, observed=True, dropna=False).mean().reset_index()
