"""How the objects of a fit are named in a saved file, so that classes and their attributes can change freely."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Record(NamedTuple):
    """An object as a file holds it."""

    kind: str
    fields: dict[str, Any]


class StoredAs:
    """One kind of record: the class that it stands for, and its keys, with spaces between them.

    A key is also the name of the attribute and of the constructor's argument, unless it is written `key=attribute`.
    """

    def __init__(self, kind: str, cls: type, keys: str, constructor: Callable[..., Any] | None = None) -> None:
        self.kind, self.cls, self.constructor = kind, cls, constructor or cls
        self.attributes = {key.partition("=")[0]: key.rpartition("=")[2] for key in keys.split()}

    def record(self, value: object) -> Record:
        return Record(self.kind, {key: getattr(value, name) for key, name in self.attributes.items()})

    def build(self, fields: dict[str, Any]) -> Any:
        return self.constructor(**{self.attributes[key]: value for key, value in fields.items()})
