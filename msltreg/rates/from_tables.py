"""A frame with a row for each age, transition and profile, checked and arranged as a schedule.

Its values are rates or probabilities, or mean stays and shares of destinations, which are first turned into rates.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, IntArray, round_ages
from msltreg._core.columns import check_columns, numbers, respelled, state_list
from msltreg._core.errors import DataError, ModelError, check_choice, check_number, listing, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note
from msltreg._core.states import State, StateSpace, Transition, arrow, find_state
from msltreg._core.values import case_clashes, plain
from msltreg.data.columns.clock import PER_YEAR
from msltreg.lifetable.dynamics import Dynamics, ValuesNoun
from msltreg.lifetable.profiles import describe, distinct_profiles
from msltreg.lifetable.schedule import MAX_RATE, Provenance, RateSchedule, leaving_origin
from msltreg.rates.age_bands import AgeBands, run_of_bands
from msltreg.rates.units import PER_PERSON

ROUNDED = 5e-3  # published probabilities are rounded, so a full row may miss 1 by this much


def schedule_from_frame(
    frame: pd.DataFrame,
    columns: tuple[str, str, str, str],
    by: list[str],
    kind: ValuesNoun,
    absorbing: Sequence[State] | None,
    duration: str | None = None,
) -> RateSchedule:
    """`columns` name the age, the origin, the destination and the value."""
    age, origin, destination, value = columns
    named = [*columns, *by, *([] if duration is None else [duration])]
    frame = respelled(frame, named)
    check_columns(frame, named)
    if twice := [name for name in named if named.count(name) > 1]:
        raise ModelError(f"The column {twice[0]!r} is named for two purposes. Check the arguments, `by` included.")
    frame, bands = with_states_alike(frame, origin, destination), run_of_bands(frame, age)
    starts, band = np.unique(bands.starts, return_inverse=True)
    check_limit("age bands", len(starts), "Ages are the bands' starts, in years.", DataError)
    profiles, profile = distinct_profiles(frame, by)
    pair = frame.groupby([origin, destination], sort=False, observed=True).ngroup().to_numpy()
    pairs = list(map(tuple, frame[[origin, destination]].drop_duplicates().to_numpy().tolist()))
    if kind == "rates":
        stays = frame[origin] == frame[destination]
        if stays.any():
            raise DataError(
                f"Rows {listing(frame.index[stays], 3)} lead from a state to itself. Staying has no rate: remove them, "
                "or use Rates.from_probabilities if these are probabilities."
            )
        given = numbers(frame, value, MAX_RATE, f"Rates are events per person-year. {PER_PERSON}")
    else:
        given = numbers(frame, value, 1, "Give probabilities, not percentages.")
    cells = _FrameAxes(pairs, starts, profiles)
    if duration is None:
        durations, values = None, cells.arrange(given, (pair, band, profile))
    else:
        since = round_ages(numbers(frame, duration, 1000, "Give each band's start, in years since entering the state."))
        durations, values = np.unique(since), cells.by_duration(given, (pair, band, profile), since)
    space = _space(pairs, values, absorbing)
    notes: tuple[str, ...] = ()
    if kind == "probabilities":
        _check_rows_of_probabilities(values, pairs, starts)
        values, notes = _at_most_one(values, pairs)
    table = values[[pairs.index(transition) for transition in space.transitions]][..., None, :]
    return RateSchedule(
        space,
        profiles,
        starts,
        starts,
        lambda _: table,
        dynamics=Dynamics.of(kind, durations),
        provenance=Provenance(notes),
        last_width=bands.last_width,
        last_is_given=True,
    )


def with_states_alike(frame: pd.DataFrame, origin: str, destination: str) -> pd.DataFrame:
    """Each state under one label. A file gives 2 as a number in one column, and as text in another that has 'dead'."""
    origins, destinations = (frame[name].astype(object) for name in (origin, destination))
    labels = [*origins.unique(), *destinations.unique()]
    first = {str(plain(label)): label for label in reversed(labels)}
    spelt = {label: first[str(plain(label))] for label in labels}
    if ends := set(case_clashes(first.values())) - set(origins):
        warn(
            Note(
                "misspelt_absorbing_state",
                "No row leads out of {states!r}, so it is absorbing, though its name is almost that of another "
                "state. If they are one state, spell them alike.",
                states=fact.states(sorted(ends)),
            )
        )
    frame = frame.copy()
    frame[origin], frame[destination] = (column.map(spelt).astype(object) for column in (origins, destinations))
    return frame


def schedule_from_stays(
    frame: pd.DataFrame,
    columns: tuple[str, str, str, str, str],
    by: list[str],
    unit: str,
    absorbing: Sequence[State] | None,
) -> RateSchedule:
    """`columns` name the age, the origin, the destination, the share and the stay."""
    age, origin, destination, share, stay = columns
    check_choice("unit", unit, list(PER_YEAR), DataError)
    frame = respelled(frame, [*columns, *by])
    check_columns(frame, [age, origin, destination, share, *by])
    if stay not in frame:
        check_columns(frame, [stay])
    shares = numbers(frame, share, 1, "Give shares, not percentages.")
    known = frame[stay].notna().to_numpy()
    years = np.full(len(frame), np.nan)
    years[known] = numbers(frame[known], stay, 1000 * PER_YEAR[unit], "Check `unit`.") / PER_YEAR[unit]
    frame = with_states_alike(frame, origin, destination)
    keys = [*(frame[name] for name in [*by, origin]), AgeBands.of(frame, age).starts]
    group = frame.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
    moves = (frame[origin] != frame[destination]).to_numpy()

    def summed(values: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(group, values)[group], dtype=float)

    leaving, total = summed(shares * moves), summed(shares)
    complete = known | (summed((~moves).astype(float)) > 0)
    faults = {
        "have different stays for one origin and age. Give the same mean stay in each of its rows": (
            pd.Series(years).groupby(group).transform("nunique", dropna=False).to_numpy() > 1
        ),
        "have a stay of 0, or nearly. Give a longer one": years < 1 / MAX_RATE,
        "have shares that do not add up to 1. Give every destination, with a row for staying if that is a part": (
            complete & (np.abs(total - 1) > ROUNDED)
        ),
        "have a stay but no move that ends it. Give the destinations' shares": known & (leaving == 0),
        "have everyone leave within the year, which does not say how soon. Give the mean stay": (
            ~known & (leaving > 1 - 1e-9)
        ),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise DataError(f"Rows {listing(frame.index[rows], 3)}, from {listing(frame[origin][rows], 1)}, {fault}.")
    exit_rates = np.where(known, 1 / years, -np.log1p(-np.where(known, 0, leaving)))
    rates = exit_rates * shares / np.where(leaving > 0, leaving, 1)
    frame[share] = rates
    return schedule_from_frame(frame[moves], columns[:4], by, "rates", absorbing)


def ending_at(schedule: RateSchedule, end: float | None) -> RateSchedule:
    """The last band closed at `end`. Its values also serve an open band from there."""
    if end is None:
        return schedule
    check_number("end", end)
    last = float(round_ages(end))
    if not schedule.starts[-1] < last <= 1000:
        raise ModelError(f"`end` is the age at which the band from {schedule.starts[-1]:g} ends, not {end:g}.")
    longer = schedule.cut_at(np.array([last]))
    return replace(longer, shown=longer.starts, last_width=last - schedule.starts[-1], last_is_given=False)


class _FrameAxes(NamedTuple):
    """The pairs of states, age bands and profiles that a frame names. A row's `position` numbers it in each."""

    pairs: list[Transition]
    starts: FloatArray
    profiles: pd.DataFrame

    def arrange(self, given: FloatArray, position: tuple[IntArray, ...], when: str = "") -> FloatArray:
        """[pair of states, band, profile], with every cell given exactly once."""
        shape = (len(self.pairs), len(self.starts), len(self.profiles))
        check_limit("numbers in one array", prod(shape), "Check the columns named by `age` and `by`.", DataError)
        counts = np.bincount(np.ravel_multi_index(position, shape), minlength=prod(shape)).reshape(shape)
        if (counts != 1).any():
            pair, band, profile = np.argwhere(counts > 1 if (counts > 1).any() else counts == 0)[0]
            where = f"{arrow(self.pairs[pair])!r} at age {self.starts[band]:g}{when}"
            where += f" for {describe(self.profiles.iloc[profile].to_dict())}" if len(self.profiles.columns) else ""
            if counts[pair, band, profile]:
                raise DataError(f"There are several rows for {where}. Name the columns that tell them apart in `by`.")
            raise DataError(
                f"There is no row for {where}. Give every transition at every age, with 0 where it cannot occur."
            )
        values = np.empty(shape)
        values[position] = given
        return values

    def by_duration(self, given: FloatArray, position: tuple[IntArray, ...], since: FloatArray) -> FloatArray:
        """[pair of states, duration, band, profile]. Each transition has bands of duration of its own, from 0."""
        pair, band, profile = position
        durations = np.unique(since)
        shape = (len(self.pairs), len(durations), len(self.starts), len(self.profiles))
        check_limit("age bands", len(durations), "Durations are the bands' starts, in years.", DataError)
        check_limit("numbers in one array", prod(shape), "Check the column named by `duration`.", DataError)
        values = np.empty(shape)
        for number, ends in enumerate(self.pairs):
            one_pair = self._replace(pairs=[ends])
            for start in np.union1d(0, since[pair == number]):
                rows = (pair == number) & (since == start)
                cells = (pair[rows] - number, band[rows], profile[rows])
                values[number, durations >= start] = one_pair.arrange(given[rows], cells, f" and duration {start:g}")
        return values


def _space(pairs: list[Transition], values: FloatArray, absorbing: Sequence[State] | None) -> StateSpace:
    """A state is living if any row leads out of it, unless `absorbing` says otherwise."""
    states = list(dict.fromkeys([*(origin for origin, _ in pairs), *(destination for _, destination in pairs)]))
    check_limit("states", len(states), "Check the columns named by `origin` and `destination`.", DataError)
    moves = [pair for pair in pairs if pair[0] != pair[1]]
    if absorbing is None:
        # A full matrix of probabilities lists the dead too, as staying with certainty.
        certain = {a for (a, b), row in zip(pairs, values, strict=True) if a == b and (row == 1).all()}
        ends = {state for state in states if state in certain or all(origin != state for origin, _ in moves)}
    else:
        ends = {find_state(state, states) for state in state_list(absorbing)}
    if leaving := [pair for pair in moves if pair[0] in ends and values[pairs.index(pair)].any()]:
        raise DataError(f"{arrow(leaving[0])!r} leaves an absorbing state. Remove it, or correct `absorbing`.")
    living, dead = (tuple(state for state in states if (state in ends) == side) for side in (False, True))
    if not living:
        raise DataError("No row leads from one state to another. Give at least one transition.")
    return StateSpace(living, dead, tuple(pair for pair in moves if pair[0] not in ends))


def _at_most_one(values: FloatArray, pairs: list[Transition]) -> tuple[FloatArray, tuple[str, ...]]:
    """The probabilities, scaled down where rounding took a state's moves above 1, and a sentence if any were."""
    leaving = leaving_origin(pairs, values)
    if not (over := leaving > 1 + 1e-9).any():
        return values, ()
    note = Note(
        "rounded_probabilities",
        "Rounded probabilities of leaving a state that added up to as much as {total:.6g} were scaled to 1.",
        total=fact.setting(leaving.max()),
    )
    return values / np.where(over, leaving, 1), (note,)


def _check_rows_of_probabilities(values: FloatArray, pairs: list[Transition], starts: FloatArray) -> None:
    for origin in dict.fromkeys(origin for origin, _ in pairs):
        leaving = values[[a == origin and a != b for a, b in pairs]].sum(axis=0)
        total = values[[a == origin for a, _ in pairs]].sum(axis=0)
        bad = (leaving > 1 + ROUNDED) | ((origin, origin) in pairs) & (np.abs(total - 1) > ROUNDED)
        if bad.any():
            band, profile = np.argwhere(bad)[0]
            raise DataError(
                f"The probabilities from {origin!r} at age {starts[band]:g} add up to {total[band, profile]:.10g}. "
                "Moves may add up to 1 at most, and together with a row for staying to exactly 1."
            )
