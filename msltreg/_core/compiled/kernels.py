"""Compiling with numba: once for each installation, and with a word to whoever is waiting."""

import sys
from collections.abc import Callable
from functools import wraps
from threading import Lock
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from msltreg._core.errors import is_watched

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they need none of numba's reference counting, which would cost more than their sums.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_COMPILING = Lock()


def inlined(function: Function) -> Function:
    """A short part of a kernel, which is compiled into each place that calls it."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def subroutine(function: Function) -> Function:
    """A long or seldom used part of a kernel, which is compiled once."""
    return cast(Function, numba.njit(**_INNER)(function))


class _Announcer(event.Listener):
    """Hears that numba has begun to compile, which it does not when the machine code is in its cache."""

    has_spoken = False

    def on_start(self, event: Any) -> None:
        if is_watched() and not self.has_spoken:
            print("msltreg is compiling its fast routines for this computer. That happens once.", file=sys.stderr)
        self.has_spoken = True

    def on_end(self, event: Any) -> None:
        pass


def kernel(function: Function) -> Function:
    """A compiled function for Python to call, from any thread.

    numba keeps the machine code beside the source, or else in the user's cache folder. Where it may write to neither,
    each process compiles for itself. It notices changes to the kernel's own file alone, so after editing a part that
    lives in another file, delete the `__pycache__` folder.
    """
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        compiled = numba.njit(**_OPTIONS)(function)

    @wraps(function)
    def run(*arguments: Any) -> Any:
        if not compiled.overloads:
            with _COMPILING, event.install_listener("numba:compile", _Announcer()):
                compiled.compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, run)
