"""The user's `hazards`, `transitions` and `shared`, resolved against the data."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.errors import DataError, ModelError, counted, listing, suggestion, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note
from msltreg._core.states import (
    State,
    StateSpace,
    Transition,
    TransitionKey,
    arrow,
    ends_of,
    find_state,
    is_transition,
    parse_transition,
)
from msltreg.data.records import Records, Spells, Tallies
from msltreg.estimation.regression import Coefficient
from msltreg.families.base import Family
from msltreg.families.registry import default_family

Hazards: TypeAlias = str | Family | Mapping[Any, str | Family]
Shared: TypeAlias = Mapping[str, Sequence[TransitionKey]] | Sequence[Mapping[str, Sequence[TransitionKey]]]


@dataclass(frozen=True, eq=False)
class Specification:
    """A model's states and transitions, with the family of each."""

    space: StateSpace
    families: dict[Transition, Family]
    named: frozenset[Transition]


def specify(
    records: Records, observed: Sequence[Transition], hazards: Hazards, transitions: Sequence[TransitionKey] | None
) -> Specification:
    if isinstance(transitions, str):
        transitions = [transitions]
    keys = [key for key in hazards if is_transition(key, records.states)] if isinstance(hazards, Mapping) else []
    states = _with_unseen_states(records.states, [*keys, *(transitions or [])])
    declared = None if transitions is None else [parse_transition(key, states) for key in transitions]
    if isinstance(hazards, Mapping):
        given = _by_transition(hazards, states, observed if declared is None else declared)
    else:
        given = dict.fromkeys(observed if declared is None else declared, hazards)
    if declared is not None and (odd := set(declared) ^ set(given)):
        raise ModelError(
            f"`hazards` and `transitions` disagree about {listing(sorted(map(arrow, odd)))}. Name it in both or "
            "neither."
        )
    if not given:
        raise ModelError("Nobody changes state in these data, so there is no transition to model.")
    families = {transition: _family(value, default_family(records)) for transition, value in given.items()}
    named = frozenset(parse_transition(key, states) for key in keys)
    return Specification(_space(records, states, tuple(given)), families, named)


def _with_unseen_states(states: tuple[State, ...], keys: Sequence[TransitionKey]) -> tuple[State, ...]:
    """A model written for a whole cohort still applies to a part of it in which some state never occurs."""
    for label in (end for key in keys for end in ends_of(key, states)):
        with suppress(ModelError):
            find_state(label, states)
            continue
        warn(
            Note(
                "state_never_occupied",
                "Nobody is ever in the state {state!r}; the data have {states!r}.{hint}",
                state=fact.state(label),
                states=fact.states(states),
                hint=fact.setting(suggestion(label, states)),
            )
        )
        states = (*states, label)
    check_limit("states", len(states), "Merge states.")
    return states


def _by_transition(
    hazards: Mapping[Any, Any], states: tuple[State, ...], possible: Sequence[Transition]
) -> dict[Transition, Any]:
    """A key is a transition, or a state that stands for all the moves out of it."""
    given: dict[Transition, Any] = {}
    for key, value in hazards.items():
        if is_transition(key, states):
            meant = [parse_transition(key, states)]
        else:
            meant = [t for t in possible if t[0] == find_state(key, states)]
        if not meant:
            raise ModelError(f"`hazards` names the state {key!r}, but no transition leaves it. Remove that key.")
        if twice := [transition for transition in meant if transition in given]:
            raise ModelError(f"`hazards` gives {arrow(twice[0])!r} twice. Keep one.")
        given |= dict.fromkeys(meant, value)
    return given


def _family(value: object, default: Callable[[str], Family]) -> Family:
    if isinstance(value, str):
        return default(value)
    if not isinstance(value, Family):
        raise ModelError(f"A hazard is a formula, or a family such as ms.Cox('sex'), not {value!r}.")
    return value


def _space(records: Records, states: tuple[State, ...], transitions: tuple[Transition, ...]) -> StateSpace:
    if leaving := [transition for transition in transitions if transition[0] in records.absorbing]:
        raise ModelError(
            f"{arrow(leaving[0])!r} leaves a state that is absorbing in these data. Remove that transition."
        )
    origins = {origin for origin, _ in transitions}
    unseen = states[len(records.states) :]
    living = records.living + tuple(state for state in unseen if state in origins)
    return StateSpace(living, tuple(state for state in states if state not in living), transitions, records.parts)


def in_space(records: Records, space: StateSpace) -> Records:
    """The records with the model's numbers for their states, once it is clear that the model allows their moves."""
    records = records.renumbered(space)
    if not records.is_panel:
        _check_moves(cast(Spells | Tallies, records), space)
    if not records.has_people:
        _check_no_rows_are_missing(cast(Tallies, records))
    return records


def _check_no_rows_are_missing(tallies: Tallies) -> None:
    """Tables of counts often omit the rows without events, and with them their person-years."""
    moves = pd.DataFrame({"origin": tallies.origin, "destination": tallies.destination, "years": tallies.exposure})
    years = moves.groupby(["origin", "destination"])["years"].agg(["sum", "size"])
    most = years.groupby("origin").transform("max")
    for origin, destination in years.index[(years["sum"] < 0.999 * most["sum"]) & (years["size"] < most["size"])]:
        warn(
            Note(
                "rows_without_events_missing",
                "{move!r} has fewer rows and person-years than another way out of that state. If rows without events "
                "were left out, add them, or its rate is too high.",
                move=fact.move((tallies.states[origin], tallies.states[destination])),
            )
        )


def _check_moves(records: Spells | Tallies, space: StateSpace) -> None:
    allowed = np.zeros((len(space.states),) * 2, dtype=bool)
    allowed[space.origins, space.destinations] = True
    moved = records.destination >= 0 if records.has_people else records.periods.events > 0
    if len(rows := np.flatnonzero(moved & ~allowed[records.origin, records.destination])):
        shown = [
            f"{arrow((space.states[records.origin[row]], space.states[records.destination[row]]))} at age "
            f"{records.stop[row]:.4g}" + (f" (id {records.ids[records.person[row]]})" if records.has_people else "")
            for row in rows[:5]
        ]
        raise DataError(
            f"{counted(len(rows), 'record has a move', 'records have moves')} that the model does not allow: "
            f"{'; '.join(shown)}. Add the transition to the model, or correct those records."
        )


def tied_pairs(
    shared: Shared | None, space: StateSpace, coefficients: Sequence[Coefficient]
) -> list[tuple[Coefficient, Coefficient]]:
    """The pairs of coefficients that `shared` makes equal."""
    groups = [shared] if isinstance(shared, Mapping) else shared or []
    if isinstance(groups, str) or not all(isinstance(group, Mapping) for group in groups):
        raise ModelError(
            "`shared` maps a term to the transitions that share it: {'age': ['healthy -> dead', 'ill -> dead']}."
        )
    pairs: list[tuple[Coefficient, Coefficient]] = []
    for term, keys in (item for group in groups for item in group.items()):
        listed = [] if isinstance(keys, str) else keys
        transitions = list(dict.fromkeys(space.transitions[space.transition_index(key)] for key in listed))
        if len(transitions) < 2:
            raise ModelError(f"To share {term!r}, list two or more transitions.")
        first, *others = (_of_term(term, transition, coefficients) for transition in transitions)
        for other in others:
            if [c.name for c in other] != [c.name for c in first]:
                raise ModelError(
                    f"{term!r} has other levels for {arrow(other[0].transition)!r}, so it cannot be shared. Merge "
                    "levels."
                )
            pairs += zip(first, other, strict=True)
    return pairs


def _of_term(term: str, transition: Transition, coefficients: Sequence[Coefficient]) -> list[Coefficient]:
    of_move = [coefficient for coefficient in coefficients if coefficient.transition == transition]
    if not (found := [coefficient for coefficient in of_move if coefficient.is_named(term)]):
        terms = list(dict.fromkeys(coefficient.term for coefficient in of_move))
        raise ModelError(
            f"{arrow(transition)!r} has no term {term!r} to share. It has "
            f"{listing(terms) or 'none'}.{suggestion(term, terms)}"
        )
    return found
