"""Making Ctrl-C stop the work: in threads, which never hear it, and in code that would lose it or be harmed by it."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, current_thread, main_thread
from typing import Any

_GIVEN_UP: ContextVar[tuple[Event, ...]] = ContextVar("given_up", default=())  # one for each pool above this thread


def stop_if_abandoned() -> None:
    """End a thread's task if nobody waits for it any more. Python cannot exit until every such task has ended."""
    if any(event.is_set() for event in _GIVEN_UP.get()):
        raise KeyboardInterrupt


@contextmanager
def awaited() -> Iterator[Callable[..., Any]]:
    """A function for other threads to call `work(*arguments)` through. That work is abandoned when the block ends."""
    events = (*_GIVEN_UP.get(), Event())

    def call(work: Callable[..., Any], *arguments: Any) -> Any:
        _GIVEN_UP.set(events)
        stop_if_abandoned()
        return work(*arguments)

    try:
        yield call
    finally:
        events[-1].set()


@contextmanager
def ctrl_c_held() -> Iterator[Callable[[], None]]:
    """Hold Ctrl-C back until the block ends, or until it calls the function that it is given."""
    handler = signal.getsignal(signal.SIGINT)
    if current_thread() is not main_thread() or not callable(handler):
        yield stop_if_abandoned
        return
    held: list[tuple[int, Any]] = []

    def release() -> None:
        if held and current_thread() is main_thread():
            signals = held[0]
            held.clear()
            handler(*signals)

    signal.signal(signal.SIGINT, lambda number, frame: held.append((number, frame)))
    try:
        yield release
    finally:
        signal.signal(signal.SIGINT, handler)
        release()
