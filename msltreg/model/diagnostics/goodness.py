"""Observed against expected events and prevalence, by age."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from msltreg._core.ages import SAME_AGE, BandGrid, band_of
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.errors import ModelError, listing
from msltreg._core.grouping import person_starts
from msltreg._core.values import find_column
from msltreg.data.records import Records, Spells, Tallies, Visits
from msltreg.data.sightings import sightings
from msltreg.families.base import Uncheckable
from msltreg.families.panel.markov import WITH_FIRST_STATE
from msltreg.lifetable.dynamics import NO_EXPECTED_PREVALENCE
from msltreg.model.diagnostics.expected import Followed, carry_forward, follow
from msltreg.model.estimates.coefficients import misreading_map
from msltreg.model.fitted import FittedModel
from msltreg.model.predict import dynamics_of
from msltreg.model.setup import PreparedModel

_OWN_COLUMNS = ("age", "origin", "destination", "observed", "expected", "exposure")
_PREVALENCE_COLUMNS = ("age", "state", "observed", "expected", "people")


def _edges(fitted: FittedModel, bands: float | Sequence[float]) -> FloatArray:
    return BandGrid.of(bands).for_data(*fitted.data.ages)


def _columns(records: Records, by: list[str], own: tuple[str, ...]) -> pd.DataFrame:
    """The columns of `by`. One that is named like one of the result's `own` is headed `by_exposure`, and so on."""
    headings = [f"by_{name}" if name in own else name for name in by]
    if len(set(headings)) < len(headings):
        raise ModelError(f"`by` names a column twice: {listing(by)}. Give each once.")
    return records.covariates[[find_column(name, records.covariates, "`by`") for name in by]].set_axis(headings, axis=1)


def events(fitted: FittedModel, prepared: PreparedModel, bands: float | Sequence[float], by: list[str]) -> pd.DataFrame:
    model_data = prepared.model_data
    records = model_data.records
    edges = _edges(fitted, bands)
    followed = follow(fitted, prepared.completed(), edges)
    tallies = _changes(followed, cast(Visits, records)) if records.is_panel else _moves(followed, records)
    columns = _columns(records, by, _OWN_COLUMNS)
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


def _moves(followed: Followed, records: Records) -> dict[tuple[int, int], Tally]:
    space, row = followed.fitted.space, followed.row
    tallies = {}
    for origin, destination, rates in zip(space.origins, space.destinations, followed.values, strict=True):
        at = records.occupied[row] == origin
        ends = cast(Spells | Tallies, records).destination[row] == destination
        if records.has_people:
            observed = (ends & followed.ends_row).astype(float)
        else:
            at &= ends
            observed = records.periods.events[row]
        years = followed.length[at]
        tallies[origin, destination] = (row[at], followed.start[at], observed[at], rates[at] * years, years)
    return tallies


def _changes(followed: Followed, visits: Visits) -> dict[tuple[int, int], Tally]:
    """From each known state to the next sighting, counted at the age where that path starts.

    The next visit of someone who died is unknown, so changes between living states are expected given survival, and
    dated deaths by their cumulative hazard. Neither needs the visits that never took place.
    """
    fitted = followed.fitted
    row = followed.row
    n = len(visits.living)
    if misreading_map(fitted) is not None:
        raise Uncheckable(
            "With misclassification, a change between visits need not be a move.", "Use check_prevalence()."
        )
    space = fitted.space
    opens = person_starts(row) & (visits.state[row] >= 0)
    mix, survival = carry_forward(followed, opens, visits.state[row])
    first, last = np.flatnonzero(opens), np.flatnonzero(np.append(opens[1:], True))
    origin, seen = visits.state[row[first]], visits.state[row[last] + 1]
    years = visits.age[row[last] + 1] - visits.age[row[first]]
    is_cause = space.destinations[:, None] == np.arange(n, len(space.states))
    dying = np.einsum("tn,td->dn", followed.values * mix[space.origins], is_cause)
    hazard = 1 - survival if fitted.gives_probabilities else -np.log(survival)
    if visits.exact.any():
        hazard = _until_undated_deaths(hazard, row, visits)
    deaths = np.add.reduceat(hazard * dying / np.maximum(dying.sum(axis=0), 1e-300), first, axis=1)
    if not visits.exact.any():
        deaths *= (1 - np.multiply.reduceat(survival, first)) / np.maximum(deaths.sum(axis=0), 1e-300)
    expected = np.vstack([mix[:, last], deaths])
    tallies = {}
    for i, j in np.argwhere(space.reachable[:n] & ~np.eye(n, len(space.states), dtype=bool)):
        at = (origin == i) & ((j >= n) | ((seen >= 0) & (seen < n)))
        rows = row[first[at]]
        tallies[i, j] = (rows, visits.age[rows], (seen[at] == j).astype(float), expected[j, at], years[at])
    return tallies


def _until_undated_deaths(hazard: FloatArray, row: IntArray, visits: Visits) -> FloatArray:
    """Of a gap's cumulative hazard H, someone who died at an unknown time in it met 1 - H / (exp(H) - 1) on average."""
    undated = ~visits.exact[row + 1] & ~visits.possible[row + 1, : len(visits.living)].any(axis=1)
    whole = np.clip(np.bincount(row, hazard)[row], 1e-6, 700)
    return np.where(undated, hazard * (1 / whole - 1 / np.expm1(whole)), hazard)


def prevalence(
    fitted: FittedModel, prepared: PreparedModel, bands: float | Sequence[float], by: list[str]
) -> pd.DataFrame:
    """Each person's expected state follows from their state at entry and their own rates, given that they are alive."""
    model_data = prepared.completed()
    records, columns = model_data.records, _columns(prepared.model_data.records, by, _PREVALENCE_COLUMNS)
    edges = _edges(fitted, bands)
    living = fitted.space.living
    if not records.has_people:
        raise Uncheckable("Counts do not follow people, so they show no prevalence.", "Use check_events().")
    if not dynamics_of(fitted).supports("check_prevalence"):
        raise Uncheckable(*NO_EXPECTED_PREVALENCE)
    if WITH_FIRST_STATE in fitted.likelihoods:
        raise Uncheckable(
            "This check follows each person from a known first state, and here that state is estimated.",
            "Check a fit with first_state='true', whose rates are similar unless misreading is common.",
        )
    followed = follow(fitted, model_data, edges)
    row, states = followed.row, records.occupied
    resumes = (
        np.diff(row, prepend=-2) > 1 if records.is_panel else followed.start > np.roll(followed.stop, 1) + SAME_AGE
    )
    restarts = resumes | person_starts(records.person[row])
    mix, _ = carry_forward(followed, restarts, states[row])
    weights = model_data.weights[row]
    if records.is_panel:
        state, age, seen = states[row + 1], records.begins[row + 1], sightings(records)
        stands_for = np.bincount(seen.row, seen.amounts, len(states))[row + 1]
        at, weights = followed.ends_row & (stands_for > 0), weights * stands_for
    else:
        state, age = states[row], followed.stop
        at = np.isin(age, edges)
    if (misread := misreading_map(fitted)) is not None:
        mix = misread.sums(mix, axis=0)
    keys = columns.iloc[row[at]].reset_index(drop=True).assign(age=edges[band_of(age[at], edges, "left")])
    cell = keys.groupby(list(keys), observed=True, dropna=False).ngroup().to_numpy()
    _, example, people = np.unique(cell, return_index=True, return_counts=True)
    observed, expected = (
        np.array([np.bincount(cell, weights[at] * share) for share in shares]) / np.bincount(cell, weights[at])
        for shares in (state[at] == np.arange(len(living))[:, None], mix[:, at])
    )
    frame = keys.iloc[np.repeat(example, len(living))].reset_index(drop=True)
    return frame.assign(
        state=np.tile(np.array(living, dtype=object), len(example)),
        observed=observed.T.ravel(),
        expected=expected.T.ravel(),
        people=np.repeat(people, len(living)),
    )


def mean_of(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Over imputations."""
    if len(frames) == 1:
        return frames[0]
    keys = list(frames[0].columns[: frames[0].columns.get_loc("observed")])
    return pd.concat(frames).groupby(keys, sort=False, observed=True, dropna=False).mean().reset_index()
