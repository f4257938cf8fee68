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
from msltreg.wording.text import capital, label

Labels = Mapping[Any, str]
P = ParamSpec("P")
T = TypeVar("T")

_IN_FORCE: ContextVar[Mapping[tuple[str, ...], str]] = ContextVar("labels")
_CLOCKS = {"age": "Age", "duration": "Time in the state", "period": "Calendar time"}
_SEXES = {"female", "females", "male", "males", "woman", "women", "man", "men", "girls", "boys"}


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
    _check_distinct(map(_given, states), "states")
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


def _given(name: object) -> str:
    return _IN_FORCE.get({}).get((label(name),), label(name))


def _starts_small(words: str) -> bool:
    """True of "sex" and "self-rated health", but not of "eGFR"."""
    return words[0].isalpha() and words.split()[0].islower()


def named(name: object) -> str:
    """A state or a variable, as a heading or a cell."""
    words = _given(name)
    return capital(words) if is_labelled(name) and _starts_small(words) else words


def _set_off(words: str) -> str:
    return f"“{words}”" if "," in words or " and " in words else words


def quoted(state: object) -> str:
    """A state within a sentence. Its label is its name, and is quoted only if it could be taken for a list."""
    return _set_off(named(state)) if is_labelled(state) else label(state)


def in_text(variable: object) -> str:
    """A variable within a sentence: "Body mass index, kg/m²" becomes "body mass index (kg/m²)"."""
    if not is_labelled(variable):
        return label(variable)
    return _set_off(re.sub(r"^([^,()]+), ([^,()\s]+)$", r"\1 (\2)", uncapitalised(_given(variable))))


def uncapitalised(words: str) -> str:
    """Abbreviations and eponyms keep their capitals. So does everything, once the user writes any label without one."""
    if any(_starts_small(given) for key, given in _IN_FORCE.get({}).items() if len(key) == 1):
        return words
    first = words.split()[0]
    return words[0].lower() + words[1:] if first[1:].islower() and not re.search(r"['’\d]", first) else words


def level_name(variable: str, level: object) -> str:
    return _IN_FORCE.get({}).get((label(variable), _level_key(level)), label(level))


def move(transition: Transition) -> str:
    return " → ".join(map(named, transition))


def profile_cells(profile: Mapping[str, Any]) -> list[str]:
    return [level_name(name, value) for name, value in profile.items()]


def is_worded(profile: Mapping[str, Any]) -> bool:
    return any(is_labelled(name) or has_level(name, value) for name, value in profile.items())


def profile_words(profile: Mapping[str, Any]) -> str:
    """Within a sentence: "female, no diabetes, smoking: Never". Without labels it is "sex = F, diabetes = 0"."""
    return ", ".join(_value_words(name, value) for name, value in profile.items())


def profile_title(profile: Mapping[str, Any]) -> str:
    """The same as a heading. A name from the data keeps its case."""
    words = profile_words(profile)
    name, value = next(iter(profile.items()), ("", ""))
    is_own = is_labelled(name) or (words.startswith(level_name(name, value).lower()) and has_level(name, value))
    return capital(words) if is_own and _starts_small(words) else words


def _value_words(variable: str, value: object) -> str:
    """A level stands alone where it says what it is a level of."""
    level = level_name(variable, value)
    if not is_worded({variable: value}):
        return f"{label(variable)} = {level}"
    if level.lower() in _SEXES:
        return level.lower()
    if is_labelled(variable) and has_level(variable, value):
        if level.lower() in ("yes", "no"):
            return in_text(variable) if level.lower() == "yes" else f"no {in_text(variable)}"
        if _given(variable).lower() == "group":
            return level
        if re.search(rf"\b{re.escape(_given(variable).lower())}\b", level.lower()):
            return uncapitalised(level)
    return f"{in_text(variable)}: {level}"


def clock_name(variable: str) -> str:
    """A clock, or any other variable, as a heading without its unit of years."""
    if is_labelled(variable):
        return re.sub(r"(,| in) years$| \(years\)$", "", named(variable))
    return _CLOCKS.get(variable, variable)
