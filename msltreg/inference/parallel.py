"""Running independent tasks on several cores, or on a cluster, with a progress bar."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from msltreg._core.errors import ModelError, is_watched
from msltreg._core.interrupts import awaited, stop_if_abandoned

Task = TypeVar("Task")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0
_LISTEN_SECONDS = 0.2
_MOST_LOSSES = 3  # of a cluster's data, with no task finished in between
_JOBS: ContextVar[int] = ContextVar("n_jobs", default=-1)


def check_jobs(n_jobs: int) -> None:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ModelError(f"n_jobs must be a number of cores, or -1 for all of them, not {n_jobs!r}.")


@contextmanager
def using_cores(n_jobs: int) -> Iterator[None]:
    """Bind all the work within the block that names no number of cores itself. -1 changes nothing."""
    token = _JOBS.set(_JOBS.get() if n_jobs == -1 else n_jobs)
    try:
        yield
    finally:
        _JOBS.reset(token)


def _threads(n_jobs: int) -> int:
    """The number asked for; else that of the block around the call, or of `joblib.parallel_config`; else all cores."""
    from joblib import cpu_count
    from joblib.parallel import get_active_backend

    if n_jobs == -1:
        n_jobs = _JOBS.get()
    if n_jobs == -1:
        n_jobs = min(get_active_backend()[1] or -1, cpu_count())  # a cluster may have more workers than we have cores
    return int(n_jobs if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs))


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], object]]:
    """A function that advances a bar. The bar appears only on long runs, in a terminal or a notebook."""
    if not is_watched():
        yield lambda _: stop_if_abandoned()
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, delay=_QUIET_SECONDS, leave=False, unit="") as bar:

        def advance(steps: int) -> None:
            stop_if_abandoned()
            bar.update(steps)

        yield advance


@cache
def _thread_pools(has_scipy: bool) -> Any:
    """Finding the loaded BLAS libraries is slow, so it is done again only once scipy has brought its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread: ours already fill the cores, and sums then add up in one order for any `n_jobs`."""
    return _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")  # type: ignore[no-any-return]


def on_threads(work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int = -1) -> Iterator[Result]:
    """The results of `work` in the order of `tasks`.

    NumPy releases the interpreter's lock, so threads use every core, share the data and cost nothing to start.
    """
    threads = _threads(n_jobs)

    def within_its_share(task: Task) -> Result:
        stop_if_abandoned()
        with using_cores(max(1, threads // len(tasks))):
            return work(task)

    with one_blas_thread():
        if len(tasks) <= 1 or threads == 1:
            yield from map(within_its_share, tasks)
            return
        from concurrent.futures import ThreadPoolExecutor, wait

        pool = ThreadPoolExecutor(threads)
        try:
            with awaited() as call:
                waiting = deque(pool.submit(call, within_its_share, task) for task in tasks)
                while waiting:
                    stop_if_abandoned()
                    # An endless wait would miss a Ctrl-C that the system hands to another thread.
                    if waiting[0].done() or wait([waiting[0]], timeout=_LISTEN_SECONDS).done:
                        yield waiting.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for the queue


def on_backend(work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int) -> Iterator[Result]:
    """Like `on_threads`, but through the backend that the caller chose with `joblib.parallel_config`, if any."""
    from joblib.parallel import get_active_backend

    backend, _ = get_active_backend(prefer="threads")
    if getattr(backend, "supports_sharedmem", False):
        yield from on_threads(work, tasks, n_jobs)
        return
    if n_jobs == -1:
        n_jobs = get_active_backend()[1] or -1
    if hasattr(backend, "client"):
        yield from _on_dask(backend.client, work, tasks, n_jobs)
    else:
        yield from _on_joblib(work, tasks, n_jobs)


def _on_joblib(work: Any, tasks: Sequence[Task], n_jobs: int) -> Iterator[Any]:
    from joblib import Parallel, delayed, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    if getattr(get_active_backend()[0], "supports_return_generator", False):
        run = Parallel(n_jobs=n_jobs, return_as="generator")
    else:  # the multiprocessing backend returns all results at once, and by itself cannot send a local function
        run, work = Parallel(n_jobs=n_jobs), wrap_non_picklable_objects(work, keep_wrapper=False)
    yield from run(delayed(_work_remotely)(work, task) for task in tasks)


def _on_dask(client: Any, work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int) -> Iterator[Result]:
    """The data go to each worker once, and tasks carry only a reference to them.

    Dask runs a lost worker's tasks again by itself. If every copy of the data is lost it cancels them instead, so the
    data are sent anew for the tasks that remain.
    """
    from concurrent.futures import CancelledError

    done = losses = 0
    while done < len(tasks):
        sent = client.scatter([work], broadcast=True, hash=False)[0]
        try:
            for result in _on_joblib(sent, tasks[done:], n_jobs):
                done += 1
                losses = 0
                yield result
        except CancelledError as error:
            if client.who_has().get(sent.key):  # the data are still there, so someone cancelled the work
                raise
            losses += 1
            if losses == _MOST_LOSSES:
                raise ModelError(
                    f"The cluster lost every worker that held the data, {losses} times in a row. Workers that run out "
                    "of memory are restarted, so give them more memory or fewer threads."
                ) from error


def _work_remotely(work: Callable[[Task], Result], task: Task) -> Result:
    with one_blas_thread(), using_cores(1):
        return work(task)
