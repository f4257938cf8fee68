"""The steps from a long or a wide table to visits."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msltreg._core import values
from msltreg._core.arrays import BoolArray, IntArray
from msltreg._core.errors import DataError, check_choice, listing, warn
from msltreg._core.grouping import person_starts
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg.data.builders.reading import Reading
from msltreg.data.checks import follow_up
from msltreg.data.checks.times import counts_waves, note_baseline
from msltreg.data.columns.covariates import read_covariates
from msltreg.data.columns.labels import Labels
from msltreg.data.panels import waves
from msltreg.data.panels.between import OtherRows
from msltreg.data.panels.deaths import as_intervals, place_deaths
from msltreg.data.panels.entries import Marks, with_entries
from msltreg.data.panels.last_alive import LastAlive, with_last_alive
from msltreg.data.panels.visits import Codes, Sightings, clean_sightings, finish_visits
from msltreg.data.recoding.rules import StateRoles, cross, with_permanent
from msltreg.data.records import Visits


class Extras(NamedTuple):
    """What else a constructor knows of the rows."""

    carry_forward: bool
    items: Sequence[str]  # the columns that the rules of the states use
    stacked: dict[str, pd.Series]  # the covariates that a wide table gives by wave
    marks: Marks


def read_exact(reading: Reading, exact_death: bool | str, dead: BoolArray) -> BoolArray:
    """For each row, whether its death has an exact time. A column needs a value only where there is a death."""
    if not isinstance(exact_death, str) or not values.matching_columns(exact_death, reading.frame.columns):
        if not isinstance(exact_death, bool | np.bool_):
            raise DataError(f"exact_death must be one of True, False or a column of 0 and 1, not {exact_death!r}.")
        return np.full(len(reading), exact_death)
    missing = values.to_text(reading.column(exact_death, "exact_death")).codes < 0
    reading.refuse(
        dead & missing, f"Column {exact_death!r} is missing at a death", "Give 1 if its time is exact, or 0."
    )
    return reading.flags(exact_death, "exact_death", optional=True)


def read_codes(
    reading: Reading, dimensions: list[Labels], roles: StateRoles, order: IntArray, death_state: Sequence[State] = ()
) -> Codes:
    """The states after all recoding. They gain the `death_state` if no column or rule has it."""
    recoded = with_permanent(reading, dimensions, roles, order)
    labels, unknown = cross(reading, recoded, roles)
    absent = [state for state in death_state if labels.find_declared(state, "absorbing state") is None]
    labels = replace(labels, names=[*labels.names, *absent])
    codes = Codes(labels, labels.find_absorbing(roles.absorbing), unknown)
    for code in (code for code in unknown if labels.find(code) is None):
        note = Note(
            "unused_unknown_code",
            "{absence} It has no effect. Check that none of those states is such a code.",
            absence=labels.absence(code, "unknown code"),
        )
        warn(note)
    if roles.permanent and len(dimensions) > 1:  # with one, a row without an answer is no visit, and is not recoded
        answered, unknown = cross(reading, list(map(partial(_as_answered, roles), dimensions, recoded)), roles)
        absorbing = [number for state in roles.absorbing if (number := answered.find(state)) is not None]
        codes.as_answered = Codes(answered, absorbing, unknown)
    return codes


def _as_answered(roles: StateRoles, given: Labels, recoded: Labels) -> Labels:
    """One dimension with the answers that a permanent state overruled, but not those that it supplied."""
    code, vague = given.codes[0], [number for label in roles.unknown if (number := given.find(label)) is not None]
    return replace(given, codes=[np.where((code < 0) | np.isin(code, vague), code, recoded.codes[0])])


def _with_answers(visits: Visits, seen: Sightings, answered: Codes, n_rows: int) -> Visits:
    code = answered.labels.codes[0][np.maximum(seen.wave, 0) * n_rows + seen.rows]
    is_same = np.array([[name == state for state in visits.states] for name in answered.labels.names])
    is_alive = visits.possible[:, : len(visits.living)].any(axis=1, keepdims=True)
    allowed = answered.possible[code] @ is_same
    return replace(visits, recorded=visits.possible | (allowed & is_alive))


def _fault_repeats(reading: Reading, repeats: IntArray) -> None:
    """Where a repeated row has other values, the order of the rows would decide which count."""
    repeats = repeats[:, repeats[0] != repeats[1]]
    if not repeats.size:
        return
    values = read_covariates(reading, repeats.ravel(), reading.clock.shared_columns).frame
    for name, column in values.items():
        kept, dropped = pd.factorize(column)[0].reshape(2, -1)
        if (differs := kept != dropped).any():
            ids = listing(np.unique(reading.ids[reading.person[repeats[0, differs]]]), most=5)
            reading.log.faults[str(name)] = (
                f"Rows that repeat a visit have different values of {name!r} (ids: {ids}). Keep one of them."
            )


def build_visits(reading: Reading, raw: Sightings, codes: Codes, last: LastAlive, extras: Extras) -> Visits:
    """The steps that long and wide tables share."""
    check_choice("carry_forward", extras.carry_forward, (True, False), DataError)
    log = reading.log
    raw = place_deaths(reading, raw, codes, last)
    present = waves.without_absent(reading, with_last_alive(reading, raw, last, codes), codes)
    seen, once, repeats, lost_entries = clean_sightings(reading, present, codes)
    if log.shape == "wide_panel":
        known = seen.take((seen.wave >= 0) & codes.is_living(seen.code) & (codes.state[seen.code] >= 0))
        reading.recipe.count_missing_at(known.wave * len(reading) + known.rows)
    fields = reading.common_fields(seen.rows)
    by_wave = waves.wave_covariates(extras.stacked, fields["covariates"].columns, log)

    def values_at(rows: Sightings, fixed: Any = None) -> pd.DataFrame:
        fixed = read_covariates(reading, rows.rows, reading.clock.shared_columns).frame if fixed is None else fixed
        return pd.concat([fixed, waves.at_waves(by_wave, rows, len(reading))], axis="columns")

    visits = finish_visits(seen, codes, fields | {"covariates": values_at(seen, fields["covariates"])}, log)
    visits = replace(visits, lost_entries=lost_entries)
    _fault_repeats(reading, repeats)
    if codes.as_answered is not None:
        visits = _with_answers(visits, seen, codes.as_answered, len(reading))
    more = waves.at_waves(by_wave, once, len(reading))
    reading.keep_entrants(once.rows, once.age, codes.state[once.code], codes.labels.names, visits, more)
    note_baseline(reading, seen.rows[visits.first_rows], visits.age[visits.first_rows])
    if extras.marks:
        visits = with_entries(reading, visits, seen.rows, extras.marks, repeats)
    traced = (visits.state < 0) | (seen.code == codes.alive)
    follow_up.check_visits(visits, traced, seen.slack > 0, reading.clock.origin[seen.rows], log)

    visits, source = as_intervals(visits, seen.slack)
    borrows = ~person_starts(source) | (seen.code[source] == codes.alive)
    others = OtherRows(reading, raw.take(~codes.dead[raw.code]), np.unique(reading.person[seen.rows]), values_at)
    items = set(map(values.name_key, [*extras.items, *log.namesakes.values()]))
    ignored = [name for name in visits.covariates if values.name_key(name) in items or counts_waves(name)]
    defining = [name for name in visits.covariates if values.matching_columns(name, extras.items)]
    if extras.carry_forward and extras.items:
        note = Note(
            "states_not_carried",
            "Values are carried forward only as covariates. A visit's state rests on its own answers.",
            paper="We did not use carried-forward values to assign states.",
        )
        log.notes.append(note)
    return others.complete(visits, borrows, extras.carry_forward, ignored, defining)
