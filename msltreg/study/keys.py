"""A study file's tables as the arguments of functions.

A table's keys and their types are read from the function's signature, so the two cannot drift apart.
"""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin

from msltreg._core.errors import DataError, ModelError, listing, suggestion
from msltreg.study.syntax import as_key, as_toml

_SCALARS: dict[Any, tuple[tuple[type, ...], str, str]] = {  # the TOML types that fit, and their names for one and many
    str: ((str,), "text in quotation marks", "text"),
    int: ((int,), "a whole number", "whole numbers"),
    float: ((int, float), "a number", "numbers"),
    bool: ((bool,), "true or false", "true or false"),
    Any: ((str, int, float, bool), "text or a number", "text or numbers"),
}


class Key(NamedTuple):
    """The type of a key in a study file, and whether it must be given."""

    hint: Any
    required: bool = False


LABEL_KEYS = {"label": Key(str), "levels": Key(Mapping[str, str])}


class Maker(NamedTuple):
    """Builds an object, such as a family or a data frame, from a table and the name of its place in the file."""

    make: Callable[[dict[str, Any], str], Any]
    example: str


@contextmanager
def placed(where: str) -> Iterator[None]:
    """Say which part of a study, if any, a fault is in."""
    try:
        yield
    except (DataError, ModelError) as error:
        raise type(error)(f"{where}: {error}" if where else str(error)) from None


def keys_of(function: Callable[..., Any], *skipped: str) -> dict[str, Key]:
    return {
        name: Key(parameter.annotation, parameter.default is parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", *skipped)
    }


def only(given: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name in names}


@dataclass(frozen=True)
class Checker:
    """Checks a study file's values against type hints. A function as a hint stands for a table of its arguments."""

    makers: Mapping[Any, Maker]  # by the class that each builds

    def arguments(
        self, given: Mapping[str, Any], keys: Mapping[str, Key], where: str, homes: Mapping[str, str] | None = None
    ) -> dict[str, Any]:
        """The checked values of a table. `homes` says where keys that are unknown here do belong."""
        for name in given:
            if name not in keys:
                home = (homes or {}).get(name)
                advice = f" It belongs {home}." if home else suggestion(name, keys)
                raise ModelError(f"{where} has no key {name!r}.{advice} Its keys are {', '.join(keys)}.")
        if absent := [name for name, key in keys.items() if key.required and name not in given]:
            raise ModelError(f"{where} needs {listing(absent)}.")
        return {name: self.convert(value, keys[name].hint, _within(where, name)) for name, value in given.items()}

    def convert(self, value: Any, hint: Any, where: str) -> Any:
        """`value` as the first of the types in `hint` that it fits."""
        failures = []
        for option in _options(hint):
            if self._is_kind(value, option):
                try:
                    return self._build(value, option, where)
                except ModelError as error:
                    failures.append(error)
        if failures:
            raise failures[0]
        raise ModelError(f"{where} must be {self._describe(hint)}, not {as_toml(value)[:200]}.{_advice(value, hint)}")

    def _is_kind(self, value: Any, option: Any) -> bool:
        origin = get_origin(option)
        if origin is Literal:
            return value in get_args(option)
        if origin in (Sequence, Iterable):
            return isinstance(value, list)
        if origin is Mapping or option in self.makers or inspect.isfunction(option):
            return isinstance(value, dict)
        is_nan = isinstance(value, float) and math.isnan(value)
        return option in _SCALARS and type(value) in _SCALARS[option][0] and not is_nan

    def _build(self, value: Any, option: Any, where: str) -> Any:
        if option in self.makers:
            return self.makers[option].make(value, where)
        if inspect.isfunction(option):
            return self.arguments(value, keys_of(option), where)
        if isinstance(value, list):
            return [self.convert(item, get_args(option)[0], f"{where} (item {n})") for n, item in enumerate(value, 1)]
        if isinstance(value, dict):
            return {name: self.convert(item, get_args(option)[1], _within(where, name)) for name, item in value.items()}
        return value

    def _describe(self, hint: Any, many: bool = False) -> str:
        options = _options(hint)
        words: list[str] = []
        for option in options:
            origin = get_origin(option)
            if origin is Literal:
                words += map(as_toml, get_args(option))
            elif origin in (Sequence, Iterable):
                words.append("lists" if many else f"a list of {self._describe(get_args(option)[0], many=True)}")
            elif origin is Mapping or option in self.makers or inspect.isfunction(option):
                example = self.makers[option].example if option in self.makers else "{ key = value }"
                words.append("tables" if many else f"a table such as {example}")
            elif option in _SCALARS and not (option is int and float in options):
                words.append(_SCALARS[option][2] if many else _SCALARS[option][1])
        *firsts, last = dict.fromkeys(words)
        return f"{', '.join(firsts)} or {last}" if firsts else last


def _options(hint: Any) -> tuple[Any, ...]:
    options = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    return tuple(option for option in options if option is not NoneType)


def _advice(value: object, hint: Any) -> str:
    if not isinstance(value, str):
        return ""
    choices = [choice for option in _options(hint) if get_origin(option) is Literal for choice in get_args(option)]
    is_flag = value.lower() in ("true", "false") and value.lower() not in choices
    if is_flag or value.lstrip("-").replace(".", "", 1).isdecimal():
        return " Leave out the quotation marks."
    return suggestion(value, choices)


def _within(where: str, name: str) -> str:
    """A key's place, as messages name it: `[model] survey.psu`."""
    return f"{where}{' ' if where.endswith(']') else '.'}{as_key(name)}"


def read_labels(section: Mapping[str, Any], checker: Checker) -> dict[Any, str]:
    """Each key has its words, or for a variable a table of its `label` and those of its `levels`."""
    labels: dict[Any, str] = {}
    for name, value in section.items():
        where = f"[labels] {name}"
        given = checker.arguments(value if isinstance(value, dict) else {"label": value}, LABEL_KEYS, where)
        labels |= {name: given["label"]} if "label" in given else {}
        labels |= {(name, level): words for level, words in given.get("levels", {}).items()}
    return labels
