"""The user's own words for variables, levels and states.

A report or a plot puts its labels in force with `worded`, and every name that is written meanwhile takes them.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from msltreg._core.errors import ModelError, listing, suggestion
from msltreg._core.states import State, Transition
from msltreg.wording.text import label

Labels = Mapping[Any, str]
P = ParamSpec("P")
T = TypeVar("T")

_IN_FORCE: ContextVar[Mapping[tuple[str, ...], str]] = ContextVar("labels")
_BETWEEN_FACTORS = re.compile(r":(?![^(\[]*[)\]])")
_LEVEL = re.compile(r"(?:[CQ]\(['\"]?)?([^(\['\",]+?)(?:['\"]?(?:,.*)?\))?\[(?:T\.)?(.*)\]")


def _level_key(level: object) -> str:
    """1, 1.0, True and a study file's "1" are one level."""
    text = label(float(level) if isinstance(level, bool | np.bool_) else level)
    return {"true": "1", "false": "0"}.get(text.lower(), re.sub(r"^(-?\d+)\.0$", r"\1", text))


def _keyed(labels: Labels) -> dict[tuple[str, ...], str]:
    example = "as in {'smoker': 'Smoking', ('smoker', 1): 'Yes', 'ill': 'With diabetes'}"
    if not isinstance(labels, Mapping):
        raise ModelError(f"`labels` is a dictionary, {example}, not {labels!r:.60}.")
    keyed: dict[tuple[str, ...], str] = {}
    for key, words in labels.items():
        if not isinstance(words, str) or not words.strip() or (isinstance(key, tuple) and len(key) != 2):
            raise ModelError(f"`labels` gives text for a name or a level, {example}, not {key!r}: {words!r:.60}.")
        keyed[(label(key[0]), _level_key(key[1])) if isinstance(key, tuple) else (label(key),)] = label(words)
    return keyed


def with_defaults(labels: Labels | None, of_file: Labels, variables: Iterable[str], states: Iterable[State]) -> Labels:
    """The user's labels, and a file's own for other variables. A column's label is none for a state of its name."""
    names = set(variables) - set(map(label, states))
    _keyed({} if labels is None else labels)
    return {name: words for name, words in of_file.items() if name in names} | dict(labels or {})


@contextmanager
def worded(labels: Labels | None) -> Iterator[None]:
    """With None, the labels that are in force stay so."""
    token = _IN_FORCE.set(_IN_FORCE.get({}) if labels is None else _keyed(labels))
    try:
        yield
    finally:
        _IN_FORCE.reset(token)


def takes_labels(plot: Callable[P, T]) -> Callable[P, T]:
    """Run a function with its keyword argument `labels` in force."""

    @wraps(plot)
    def labelled(*arguments: P.args, **options: P.kwargs) -> T:
        labels: Any = options.get("labels")
        with worded(labels):
            return plot(*arguments, **options)

    return labelled


def check_labels(states: Iterable[State], levels: Mapping[str, Iterable[Any] | None], *, is_complete: bool) -> None:
    """Refuse labels in force that name nothing, or that would make two states or levels look alike.

    Args:
        states: The model's states.
        levels: Each variable's levels, or None where any value may occur.
        is_complete: Whether `levels` has all the variables of the data.
    """
    names = [*map(label, states), *levels]
    _check_distinct(map(named, states), "states")
    for name, *level in _IN_FORCE.get({}):
        if is_complete and name not in (levels if level else names):
            raise ModelError(f"`labels` has {name!r}, which is no state or variable here.{suggestion(name, names)}")
        if level and (values := levels.get(name)) is not None:
            known = list(dict.fromkeys(map(_level_key, values)))
            if level[0] not in known:
                raise ModelError(f"`labels` has the level {level[0]!r} of {name!r}, whose levels are {listing(known)}.")
            _check_distinct((level_name(name, one) for one in known), f"levels of {name!r}")


def _check_distinct(names: Iterable[str], what: str) -> None:
    listed = list(names)
    if repeated := [name for name in listed if listed.count(name) > 1]:
        raise ModelError(f"`labels` would call two {what} {repeated[0]!r}. Give each its own words.")


def is_labelled(name: object) -> bool:
    return (label(name),) in _IN_FORCE.get({})


def has_level(variable: str, level: object) -> bool:
    return (label(variable), _level_key(level)) in _IN_FORCE.get({})


def named(name: object) -> str:
    """A state or a variable."""
    return _IN_FORCE.get({}).get((label(name),), label(name))


def quoted(name: object) -> str:
    """The same within a sentence, where a label of several words needs setting off."""
    return f"“{named(name)}”" if is_labelled(name) else label(name)


def level_name(variable: str, level: object) -> str:
    return _IN_FORCE.get({}).get((label(variable), _level_key(level)), label(level))


def move(transition: Transition) -> str:
    return " → ".join(map(named, transition))


def profile_cells(profile: Mapping[str, Any]) -> list[str]:
    return [level_name(name, value) for name, value in profile.items()]


def profile_words(profile: Mapping[str, Any]) -> str:
    return ", ".join(f"{named(name)} = {level_name(name, value)}" for name, value in profile.items())


def term_name(term: str) -> str:
    """A term or a coefficient, such as `age:sex[T.M]`. One that holds nothing with a label stays as it is."""
    factors = _BETWEEN_FACTORS.split(label(term))
    names = list(map(_factor_name, factors))
    return label(term) if names == factors else " × ".join(names)


def _factor_name(factor: str) -> str:
    if (match := _LEVEL.fullmatch(factor)) and (is_labelled(match[1]) or has_level(match[1], match[2])):
        return f"{named(match[1])}: {level_name(match[1], match[2])}"
    if match := re.fullmatch(r"C\((\w+)\)|Q\(['\"](.+)['\"]\)", factor):
        name = match[1] or match[2]
        return named(name) if is_labelled(name) else factor
    return named(factor)


def with_states(sentence: str, states: Iterable[State]) -> str:
    """A sentence of the package's own, with labels for the states that it quotes or joins by arrows."""
    words = {repr(state): quoted(state) for state in states if isinstance(state, str) and is_labelled(state)}
    words |= {f"{a} -> {b}": move((a, b)) for a in states for b in states if a != b}
    pattern = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    return re.sub(rf"(?<!\w)(?:{pattern})(?!\w)", lambda match: words[match[0]], sentence) if words else sentence
