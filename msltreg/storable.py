"""The list of classes that a saved fit may hold.

A storable class is a frozen dataclass whose fields are None, booleans, numbers, strings, numeric arrays, tuples,
dictionaries or other storable classes. Its stored name and its field names are part of the file format.
"""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T", bound=type)

STORABLE: dict[str, type] = {}


def storable(name: str) -> Callable[[T], T]:
    """Let a dataclass be saved under `name`."""

    def register(cls: T) -> T:
        STORABLE[name] = cls
        return cls

    return register
