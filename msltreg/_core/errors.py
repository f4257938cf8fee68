"""The package's errors and warnings, and the phrases that their messages share."""

import difflib
import inspect
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import TypeGuard, cast

import numpy as np

from msltreg._core.notes import code_of

_PACKAGE = str(Path(__file__).parents[1])
_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())


class DataError(ValueError):
    """The data are faulty or ambiguous. The message names the column, the first few ids and the remedy."""


class ModelError(ValueError):
    """A model cannot be fitted or used. The message names the transition, the term and the remedy."""


class MsltWarning(UserWarning):
    """A result was computed, but it rests on an assumption or on data that you should check.

    Each cause has a code, which is shown in square brackets and under which the manual explains it. To silence one
    that you have dealt with, call `warnings.simplefilter("ignore", ms.MsltWarning["its_code"])`.

    Attributes
    ----------
    code : str
        The code of the cause.
    """

    code = ""
    _note = ""  # the message with its facts, for what a run prints under suppression

    def __class_getitem__(cls, code: str) -> type["MsltWarning"]:
        return _category(code)


@cache
def _category(code: str) -> type[MsltWarning]:
    """Python's filters tell warnings apart by their class, so each code has one."""
    return type(f"MsltWarning[{code}]", (MsltWarning,), {"code": code, "__module__": __name__}) if code else MsltWarning


def __getattr__(name: str) -> type[MsltWarning]:
    """Those classes by name, as pickling and a filter that is written as text ask for them."""
    if not name.startswith("MsltWarning["):
        raise AttributeError(name)
    return _category(name.removeprefix("MsltWarning[").removesuffix("]"))


@contextmanager
def recording() -> Iterator[list[str]]:
    """A list that gathers the warnings given within the block, so that a result can carry its own into a report."""
    messages: list[str] = []
    token = _RECORDS.set((*_RECORDS.get(), messages))
    try:
        yield messages
    finally:
        _RECORDS.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """For work of the package's own, such as a test's refit, whose warnings are neither shown nor recorded."""
    token = _RECORDS.set(())
    try:
        with warnings.catch_warnings(action="ignore", category=MsltWarning):
            yield
    finally:
        _RECORDS.reset(token)


def record(message: str) -> None:
    """Let a result carry a warning into a report, without showing it yet."""
    for messages in _RECORDS.get():
        messages.append(message)


def warn(message: str) -> None:
    """Warn from the user's own line, however deep in the package the cause was found."""
    record(message)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warning = _category(code_of(message))(str(message))
    warning._note = message
    warnings.warn(warning, stacklevel=level)


def is_watched() -> bool:
    """Whether someone may be waiting at a terminal or a notebook, and would want news of a long job."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def listing(values: Iterable[object], most: int = 12) -> str:
    """Values as the user would type them, cut short after `most`."""
    shown = [repr(value.item() if isinstance(value, np.generic) else value) for value in islice(values, most + 1)]
    return ", ".join([*shown[:most], "..."] if len(shown) > most else shown)


def counted(count: int, one: str, many: str | None = None) -> str:
    """A count with its noun: '1 person', '1,200 people'."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def suggestion(name: object, valid: Iterable[object]) -> str:
    """A sentence, with a space before it, that offers the nearest valid name. Empty if none is near."""
    by_text = {str(choice).casefold(): choice for choice in valid}
    nearest = difflib.get_close_matches(str(name).casefold(), by_text, n=1)
    return f" Did you mean {listing([by_text[nearest[0]]])}?" if nearest else ""


def check_choice(name: str, value: object, choices: Sequence[object], error: type[ValueError] = ModelError) -> None:
    """Refuse an option that is not one of `choices`."""
    value = value.item() if isinstance(value, np.generic) else value
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise error(f"{name} must be one of {listing(choices)}, not {value!r}.{suggestion(value, choices)}")


def check_flag(name: str, value: object) -> None:
    """Refuse a switch that is not true or false: the text 'False' would count as true."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise ModelError(f"{name} must be True or False, not {value!r:.60}.")


def check_whole(name: str, value: object, least: int) -> None:
    """Refuse an option that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def is_number(value: object) -> TypeGuard[float]:
    """Whether an option is a finite number, which True and False are not."""
    return isinstance(value, Real) and not isinstance(value, bool) and -1e300 < cast(float, value) < 1e300


def check_number(name: str, value: object, *, positive: bool = False) -> None:
    """Refuse an option that is not a finite number of at least 0, or above 0 if `positive`."""
    if not is_number(value) or value < 0 or (positive and value == 0):
        raise ModelError(f"{name} must be a number {'above' if positive else 'of at least'} 0, not {value!r}.")
