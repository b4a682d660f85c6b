"""Worker threads with one BLAS thread each, within the user's limits."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from math import ceil
from typing import Any, TypeVar

from .cgroups import core_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

#: The most workers that read ahead. One thread consumes a stream, so more would only hold memory.
_MAX_AHEAD = 4
#: The longest single wait. On Windows, Ctrl-C cannot end a wait that has no limit.
_WAIT_SECONDS = 0.1
#: In a worker, an event for each enclosing `for_each`, which is set once that call has ended.
_CALLS: ContextVar[tuple[threading.Event, ...]] = ContextVar("calls", default=())
#: Where BLAS cannot be asked, the first of these that is set limits the workers.
_LIMIT_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
)


@cache
def _blas() -> Any:
    # The search takes milliseconds. The core uses numpy's BLAS, which is loaded by now.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@cache
def _container_quota() -> int:
    return ceil(min(core_limits(), default=0))


def _usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min(cores, _container_quota() or cores)


def _thread_limits() -> list[int]:
    """Give the user's limits on the threads of numpy's BLAS.

    A BLAS reads the environment once, as it loads. A dask cluster later sets it to one
    thread for its workers and leaves it so, which also limits a BLAS that scipy loads then.
    """
    libraries = _blas().lib_controllers
    if not libraries:
        settings = (os.environ.get(name, "") for name in _LIMIT_VARIABLES)
        return [int(text) for text in settings if text.isdecimal() and int(text)][:1]
    bundled = [library for library in libraries if _is_numpys(library)]
    return [library.num_threads or 1 for library in bundled or libraries]


def _is_numpys(library: Any) -> bool:
    """Say whether a library lies where numpy's wheels keep theirs."""
    folders = library.filepath.replace(os.sep, "/").split("/")[-3:]
    return "numpy" in folders or "numpy.libs" in folders


class _BlasLimits:
    """The limits that xtfm has set, and the worker count that they stand in for."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.active: list[Any] = []
        self.workers = 1

    def reset_in_child(self) -> None:
        """Forget the parent's threads, which a forked process does not have."""
        self.lock = threading.Lock()
        while self.active:
            self.active.pop().restore_original_limits()
        _pool.cache_clear()


_LIMITS = _BlasLimits()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMITS.reset_in_child)


@contextmanager
def single_threaded_blas() -> Iterator[int]:
    """Hold BLAS to one thread, and give the number of workers to use instead.

    Some BLAS limits belong to a thread and others to the process, and threadpoolctl
    lets only the thread that set one restore it. So a thread sets a limit only if it
    finds none, and restores only its own. No order of leaving can then strand one.
    """
    limit = None
    try:
        with _LIMITS.lock:
            counts = [library.num_threads or 1 for library in _blas().lib_controllers]
            if not _LIMITS.active:
                _LIMITS.workers = min([_usable_cores(), *_thread_limits()])
            workers = _LIMITS.workers
            if max(counts, default=1) > 1:
                limit = _blas().limit(limits=1).__enter__()
                _LIMITS.active.append(limit)
        yield workers
    finally:
        if limit is not None:
            with _LIMITS.lock:
                limit.__exit__(None, None, None)
                _LIMITS.active = [
                    other for other in _LIMITS.active if other is not limit
                ]


@cache
def _pool(workers: int) -> Executor:
    # Even this import fails once the main thread has ended.
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(workers, thread_name_prefix="xtfm")


def stop_if_abandoned() -> None:
    """End a worker's task that nobody waits for. Ctrl-C reaches only the main thread."""
    if any(ended.is_set() for ended in _CALLS.get()):
        raise CancelledError


def _run_in_worker(
    work_holder: list[Callable[[Item], Result]],
    calls: tuple[threading.Event, ...],
    item: Item,
) -> Result:
    token = _CALLS.set(calls)
    try:
        stop_if_abandoned()
        with single_threaded_blas():
            return work_holder[0](item)
    finally:
        _CALLS.reset(token)


def _wait_for(future: Future[Result]) -> Result:
    while not (future.done() or wait([future], _WAIT_SECONDS).done):
        stop_if_abandoned()
    return future.result()


def _completed_future(result: Result) -> Future[Result]:
    future: Future[Result] = Future()
    future.set_result(result)
    return future


def _submit(workers: int, work: Callable[[Item], Result], item: Item) -> Future[Result]:
    """Hand work to a pool, or do it here: pools close when the main thread ends."""
    with suppress(RuntimeError):
        return _pool(workers).submit(work, item)
    return _completed_future(work(item))


def for_each(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    consume: Callable[[Result], object] = lambda _: None,
) -> None:
    """Run `work` on each item, on this thread and on workers, and consume the results in order."""
    with single_threaded_blas() as workers:
        if workers == 1 or len(items) == 1:
            for item in items:
                stop_if_abandoned()
                consume(work(item))
            return
        # A cancelled task waits in a busy pool's queue, where it must not hold on to data.
        # So tasks reach `work` through a list, which is emptied at the end.
        work_holder = [work]
        ended = threading.Event()
        task = partial(_run_in_worker, work_holder, (*_CALLS.get(), ended))
        futures: dict[int, Future[Result]] = {}
        try:
            for current in range(len(items)):
                # A short queue bounds the memory that waiting results hold.
                queue_end = min(current + 2 * workers, len(items))
                for index in range(current + len(futures), queue_end):
                    futures[index] = _submit(workers - 1, task, items[index])
                # Rather than sleep, take over work that no worker has started.
                for index, future in futures.items():
                    if futures[current].done():
                        break
                    stop_if_abandoned()
                    if future.cancel():
                        futures[index] = _completed_future(work(items[index]))
                consume(_wait_for(futures[current]))
                del futures[current]
        finally:
            ended.set()
            wait([future for future in futures.values() if not future.cancel()])
            work_holder.clear()


def map_ahead(
    work: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[tuple[Item, Result]]:
    """Yield each item of a stream with its result, while threads work on the next."""
    with single_threaded_blas() as allowed:
        workers = min(allowed, _MAX_AHEAD)
    if workers == 1:
        yield from ((item, work(item)) for item in items)
        return
    queue: deque[tuple[Item, Future[Result]]] = deque()
    try:
        for item in items:
            queue.append((item, _submit(workers, work, item)))
            if len(queue) > 2 * workers:
                oldest, future = queue.popleft()
                yield oldest, _wait_for(future)
        yield from ((item, _wait_for(future)) for item, future in queue)
    finally:
        for _, future in queue:
            future.cancel()
