"""States from rules, in one dimension or several, and states that last for life."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from msltreg._core import fact, values
from msltreg._core.arrays import BoolArray, IntArray
from msltreg._core.errors import DataError, listing, suggestion
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State, StateParts, by_name
from msltreg.data.builders.reading import Reading
from msltreg.data.columns.labels import NO_STATE, Labels, check_state_count
from msltreg.data.recoding.eligibility import so_far
from msltreg.data.recoding.evaluation import Expression
from msltreg.data.recoding.unanswered import check_answers

Rules = Mapping[Any, str] | Sequence[Mapping[Any, str]]
Unknown = Mapping[Any, Iterable[State]] | None
Dimension = dict[State, Expression]


class StateRoles(NamedTuple):
    """What the user has said of some labels."""

    absorbing: list[State]
    unknown: dict[State, list[State]]
    permanent: list[State]

    @classmethod
    def of(cls, absorbing: object, unknown: Unknown, permanent: object) -> "StateRoles":
        if not isinstance(unknown, Mapping | None):
            raise DataError("unknown must map each code to its states, such as {'alive': ['healthy', 'ill']}.")
        meanings = {values.plain(code): values.as_list(states) for code, states in (unknown or {}).items()}
        return cls(values.as_list(absorbing), meanings, values.as_list(permanent))


def parse_rules(rules: object, argument: str) -> list[Dimension]:
    """The rules of each dimension; none if the argument names columns instead."""
    several = isinstance(rules, Sequence) and any(isinstance(item, Mapping) for item in rules)
    dimensions = list(rules) if several else [rules] if isinstance(rules, Mapping) else []  # type: ignore[call-overload]
    if not all(isinstance(dimension, Mapping) and dimension for dimension in dimensions):
        raise DataError(f"Rules in {argument} must map each state to its test, such as {{'able': 'adl == 0'}}.")
    return [
        {values.plain(state): Expression(code, f"the rule for {state!r}") for state, code in dimension.items()}
        for dimension in dimensions
    ]


def items_of(dimensions: list[Dimension]) -> list[str]:
    """The names that the rules use."""
    return list(dict.fromkeys(name for rules in dimensions for rule in rules.values() for name in rule.names))


def apply_rules(reading: Reading, rules: Dimension) -> Labels:
    """The state of each of the scope's rows, which is that of the first rule that holds."""
    scope = reading.scope
    check_state_count(len(rules))
    tests = np.array([rule.test(scope) for rule in rules.values()])
    for rule, decides in zip(rules.values(), (tests == 1) & (np.cumsum(tests == 1, axis=0) == 1), strict=True):
        check_answers(rule, scope, [*rules.values(), *filter(None, [reading.recipe.keep])], decides)
    holds = np.asarray((tests == 1).any(axis=0))
    items = {name: scope.find(name, "the rules") for name in items_of([rules])}
    lacking = np.logical_or.reduce([np.zeros(len(holds), dtype=bool), *(item.missing for item in items.values())])
    if (stray := ~holds & ~lacking).any():
        example = ", ".join(f"{name} = {values.plain(item.cells[stray.argmax()])!r}" for name, item in items.items())
        remedy = "Add a rule for such values, or make them missing with read_table(..., missing=...) or derive."
        reading.refuse(stray, f"None of the rules {listing(rules)} holds, as where {example},", remedy, scope.rows)
    names = sorted(rules, key=values.natural_key)
    code = np.where(holds, np.array([names.index(state) for state in rules])[(tests == 1).argmax(axis=0)], NO_STATE)
    _note_rules(reading, rules, {state: int(np.sum(code == number)) for number, state in enumerate(names)})
    return Labels(names, [code], ordered=False)


def _note_rules(reading: Reading, rules: Dimension, counts: Mapping[State, int]) -> None:
    each = (
        phrase(
            "{state!r} where {rule} ({n})",
            paper="{state} if {rule} ({n} records)",
            state=fact.state(state),
            rule=fact.expression(rule.code),
            n=fact.count(counts[state]),
        )
        for state, rule in rules.items()
    )
    reading.log.notes.append(
        Note(
            "states_from_rules",
            "The first rule that holds gives each record's state: {rules}.",
            paper="We assigned states by the first of these criteria that a record met: {rules}.",
            rules=fact.several(each, "; ", most=None),
        )
    )


def _numbers(labels: Labels, states: Iterable[State]) -> list[int]:
    return [number for state in states if (number := labels.find(state)) is not None]


def with_permanent(reading: Reading, dimensions: list[Labels], roles: StateRoles, order: IntArray) -> list[Labels]:
    """Recode the visits after a permanent state, of which the later in the list prevails.

    `order` sorts the scope's rows by person and time. A row with an unknown code is no visit, and stays.
    """
    names = [name for labels in dimensions for name in labels.names]
    for state in roles.permanent:
        if not any(labels.find(state) is not None for labels in dimensions):
            raise DataError(f"The permanent state {state!r} is not one of {listing(names)}.{suggestion(state, names)}")
        if state in roles.absorbing or state in roles.unknown:
            raise DataError(f"{state!r} is absorbing or an unknown code, so it needs no place in permanent=.")
    if not roles.permanent:
        return dimensions
    person = reading.person[reading.scope.rows][order]
    codes = [np.concatenate(labels.codes)[order] for labels in dimensions]
    vague = [np.isin(code, _numbers(labels, roles.unknown)) for labels, code in zip(dimensions, codes, strict=True)]
    is_visit: BoolArray = np.any((np.array(codes) >= 0) & ~np.array(vague), axis=0)
    for labels, code in zip(dimensions, codes, strict=True):
        is_visit &= ~np.isin(code, _numbers(labels, roles.absorbing))
    recoded = []
    for labels, code in zip(dimensions, codes, strict=True):
        lasting = code
        for number in _numbers(labels, roles.permanent):
            lasting = np.where(so_far(code == number, person) & is_visit, number, lasting)
        for number in _numbers(labels, roles.permanent):
            changed = (lasting == number) & (code != number)
            reading.log.notes.append(
                Note(
                    "permanent_state",
                    "{state!r} is permanent, which recodes {visits} of {people}.",
                    paper="We treated the state {state} as permanent, and so recoded {visits} of {people}.",
                    state=fact.state(labels.names[number]),
                    visits=fact.count(changed.sum(), "later visit"),
                    people=fact.count(len(np.unique(person[changed])), "person", "people"),
                )
            )
        recoded.append(Labels(labels.names, np.split(lasting[np.argsort(order)], len(labels.codes)), labels.ordered))
    return recoded


def cross(reading: Reading, dimensions: list[Labels], roles: StateRoles) -> tuple[Labels, dict[State, list[State]]]:
    """One label for each combination that occurs, and the states that the partly known ones may stand for."""
    if len(dimensions) == 1:
        return dimensions[0], roles.unknown
    for code in roles.unknown:
        if all(labels.find(code) is None for labels in dimensions):
            raise DataError(f"The unknown code {code!r} is not the name of any rule.")
    options = [_options(labels, roles) for labels in dimensions]
    check_state_count(prod(len(one[NO_STATE]) for one in options))
    columns = np.column_stack([labels.codes[0] for labels in dimensions])
    combinations, kind = np.unique(columns, axis=0, return_inverse=True)
    names: list[State | None] = []
    meant: list[tuple[State, list[tuple[State, ...]]]] = []  # the combinations that each name may stand for
    for number, row in enumerate(combinations.tolist()):
        parts = [labels.names[n] if n >= 0 else "?" for labels, n in zip(dimensions, row, strict=True)]
        final = {part for part, n, one in zip(parts, row, options, strict=True) if n not in one}
        if len(final) > 1:
            problem = f"The rules give several absorbing states at once ({listing(sorted(map(str, final)))})"
            reading.refuse(kind.ravel() == number, problem, "Keep those in one dimension.", reading.scope.rows)
        if final or max(row) < 0:
            names.append(final.pop() if final else None)
            continue
        names.append(name := _joined(parts))
        meant.append((name, list(product(*(one[n] for one, n in zip(options, row, strict=True))))))
    final_states = [labels.names[n] for labels in dimensions for n in _numbers(labels, roles.absorbing)]
    living = [(_joined(levels), levels) for levels in product(*(one[NO_STATE] for one in options))]
    whole = [*living, *((state, (state,)) for state in final_states)]
    by_name([*((name, [levels]) for name, levels in whole), *meant])  # which refuses a name with two meanings
    meanings: dict[State, list[State]] = {name: list(map(_joined, combinations)) for name, combinations in meant}
    seen = {name for name, states in meanings.items() if states == [name]}
    unknown = {n: [s for s in states if s in seen] or states for n, states in meanings.items() if n not in seen}
    every = {*meanings, *final_states, *(state for states in unknown.values() for state in states)}
    ordered = sorted(every, key=values.natural_key)
    position = np.array([NO_STATE if name is None else ordered.index(name) for name in names])
    return Labels(ordered, [position[kind.ravel()]], ordered=False, parts=StateParts(dict(living), True)), unknown


def _joined(levels: Iterable[State]) -> State:
    return "+".join(map(str, levels))


def _options(labels: Labels, roles: StateRoles) -> dict[int, list[State]]:
    """The living labels of one dimension that each of its codes allows. An absorbing label has no entry."""
    vague = {number: states for code, states in roles.unknown.items() if (number := labels.find(code)) is not None}
    living = [n for n in range(len(labels.names)) if n not in [*vague, *_numbers(labels, roles.absorbing)]]
    options = {number: [labels.names[number]] for number in living}
    options[NO_STATE] = [labels.names[number] for number in living]
    for number, states in vague.items():
        options[number] = [labels.names[n] for n in living if n in _numbers(labels, states)]
        if not options[number]:
            raise DataError(
                f"The unknown code {labels.names[number]!r} must stand for some of the states of its own dimension: "
                f"{listing(options[NO_STATE])}."
            )
    if not living:
        raise DataError(f"The rules {listing(labels.names)} have no living state. Add them to another dimension.")
    return options
