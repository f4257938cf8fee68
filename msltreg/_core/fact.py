"""The typed values of a note. By its type a value is labelled, hidden or rounded when a report words it.

A bare number in a note is a figure from the data, which suppression hides. Bare text is the package's own words.
"""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, Literal, NamedTuple

import numpy as np

FactType = Literal[
    "count", "size", "ids", "setting", "state", "move", "variable", "level", "profile", "formula", "term", "expression",
    "several",
]  # fmt: skip


class Fact(NamedTuple):
    type: FactType
    value: Any
    style: tuple[Any, ...] = ()  # what else its wording needs, such as a count's noun


def plain(value: Any) -> Any:
    """As Python's own types, which a saved fit can hold."""
    return value.item() if isinstance(value, np.generic) else value


def count(n: float, one: str = "", many: str | None = None) -> Fact:
    """People, rows or events in the data, with any noun: '1 person', '1,200 people'. Suppression hides the number."""
    return Fact("count", plain(n), (one, many or (one and f"{one}s")))


def size(n: float, one: str = "", many: str | None = None) -> Fact:
    """The same for a sample or a design that the methods must describe. Suppression rounds the number."""
    return count(n, one, many)._replace(type="size")


def ids(values: Iterable[object], most: int = 3) -> Fact:
    """The first few ids, or other cells of single people, quoted. Suppression hides them all."""
    first = list(islice(values, most + 1))
    return Fact("ids", tuple(repr(plain(value)) for value in first[:most]), (len(first) > most,))


def setting(value: object) -> Fact:
    """A number or text that counts nobody: a choice of the user's or of ours, a file's name, or an estimate."""
    value = plain(value)
    return Fact("setting", value if value is None or isinstance(value, str | int | float) else str(value))


def state(name: object) -> Fact:
    return Fact("state", plain(name))


def move(transition: Iterable[object]) -> Fact:
    return Fact("move", tuple(map(plain, transition)))


def variable(name: object) -> Fact:
    return setting(name)._replace(type="variable")


def level(name: str, value: object) -> Fact:
    """One of a variable's levels, alone."""
    return Fact("level", setting(value).value, (name,))


def profile(values: Mapping[str, object]) -> Fact:
    """Values of covariates: 'sex=F, nafld=1'."""
    return Fact("profile", tuple((name, setting(value).value) for name, value in values.items()))


def formula(text: str) -> Fact:
    return Fact("formula", text)


def term(text: str) -> Fact:
    """One term of a formula."""
    return Fact("term", text)


def expression(code: str) -> Fact:
    """A test or a recoding, as in `derive` and `keep`."""
    return Fact("expression", code)


def several(items: Iterable[Any], between: str = ", ", most: int | None = 12) -> Fact:
    """Facts, notes or words in a list that is cut short after `most`. A paper puts 'and' in place of the last comma."""
    first = [plain(item) for item in islice(items, None if most is None else most + 1)]
    return Fact("several", tuple(first[:most]), (between, most is not None and len(first) > most))


def states(names: Iterable[object], between: str = ", ") -> Fact:
    return several(map(state, names), between)


def moves(transitions: Iterable[Iterable[object]], between: str = ", ") -> Fact:
    return several(map(move, transitions), between)


def variables(names: Iterable[object], between: str = ", ") -> Fact:
    return several(map(variable, names), between)
