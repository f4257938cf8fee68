"""Compiling with numba: once for each installation, and with a word to whoever is waiting."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from threading import Lock
from typing import Any, TypeVar, cast

import numba

from msltreg._core.compiled import suspecting_numba
from msltreg._core.errors import ModelError, is_watched
from msltreg._core.interrupts import ctrl_c_held, stop_if_abandoned

with suspecting_numba():
    from numba.core import event

    from msltreg._core.compiled.cache import KernelCache, note_source

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they need none of numba's reference counting, which would cost more than their sums.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_COMPILING = Lock()
note_source(__name__)


def _compilable(function: Callable[..., Any], **options: Any) -> Any:
    note_source(function.__module__)
    return numba.njit(**options)(function)


def inlined(function: Function) -> Function:
    """A short part of a kernel, which is compiled into each place that calls it."""
    return cast(Function, _compilable(function, forceinline=True, **_INNER))


def subroutine(function: Function) -> Function:
    """A long or seldom used part of a kernel, which is compiled once."""
    return cast(Function, _compilable(function, **_INNER))


class _Watcher(event.Listener):
    """Hears each step of a compilation, of which there are none when the machine code is in the cache."""

    def __init__(self, stop_if_asked: Callable[[], None]) -> None:
        self.stop_if_asked, self.has_spoken = stop_if_asked, False

    def on_start(self, event: Any) -> None:
        if not self.has_spoken and is_watched():
            print("msltreg is compiling its fast routines for this computer. That happens once.", file=sys.stderr)
        self.has_spoken = True
        self.stop_if_asked()

    def on_end(self, event: Any) -> None:
        pass


def _stoppable(compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """LLVM calls back into Python, where an exception is lost. So Ctrl-C waits for numba's next step."""

    def compile_watched(signature: Any) -> Any:
        with _COMPILING, ctrl_c_held() as release, event.install_listener("numba:run_pass", _Watcher(release)):
            return suspecting_numba()(compile_for)(signature)

    return compile_watched


def kernel(function: Function) -> Function:
    """A compiled function for Python to call, from any thread. Ctrl-C waits for a call to end, so keep each short.

    The machine code is kept beside the source, or else in the user's cache folder. Where neither can be written, each
    process compiles for itself.
    """
    compiled = _compilable(function, **_OPTIONS)
    is_disabled = compiled is function
    if not is_disabled:
        compiled.compile = _stoppable(compiled.compile)
        with suppress(RuntimeError):  # numba found no folder
            compiled._cache = KernelCache(function)

    @wraps(function)
    def run(*arguments: Any) -> Any:
        if is_disabled:
            raise ModelError(
                "This calculation needs compiled code, but NUMBA_DISABLE_JIT is set, which turns the compiler off. "
                "Remove that setting from the environment, and start Python again."
            )
        stop_if_abandoned()
        return compiled(*arguments)

    return cast(Function, run)
