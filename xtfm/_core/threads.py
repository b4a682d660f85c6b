"""Worker threads with one BLAS thread each, within the user's limits."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from math import ceil
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# One thread consumes a stream, so more than a few would only hold memory.
_MAX_AHEAD = 4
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
def _container_quota() -> int | None:
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return ceil(int(quota) / int(period))
    return None


def _usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    settings = (os.environ.get(name, "") for name in _LIMIT_VARIABLES)
    asked = next((int(text) for text in settings if text.isdecimal()), None)
    return min(limit for limit in (cores, asked, _container_quota()) if limit)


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
                _LIMITS.workers = min([_usable_cores(), *counts])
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


def _help_with(held: list[Callable[[Item], Result]], item: Item) -> Result:
    with single_threaded_blas():
        return held[0](item)


def _finished(result: Result) -> Future[Result]:
    future: Future[Result] = Future()
    future.set_result(result)
    return future


def _start(workers: int, work: Callable[[Item], Result], item: Item) -> Future[Result]:
    """Hand work to a pool, or do it here: pools close when the main thread ends."""
    with suppress(RuntimeError):
        return _pool(workers).submit(work, item)
    return _finished(work(item))


def for_each(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    consume: Callable[[Result], object],
) -> None:
    """Run `work` on this thread and its helpers, and consume the results in order."""
    with single_threaded_blas() as workers:
        if workers == 1 or len(items) == 1:
            for item in items:
                consume(work(item))
            return
        # A cancelled task waits in a busy pool's queue, where it must not hold on to data.
        helped = partial(_help_with, held := [work])
        futures: dict[int, Future[Result]] = {}
        try:
            for turn in range(len(items)):
                # A short queue bounds the memory that waiting results hold.
                for at in range(
                    turn + len(futures), min(turn + 2 * workers, len(items))
                ):
                    futures[at] = _start(workers - 1, helped, items[at])
                # Rather than sleep, take over work that no helper has started.
                for at, future in futures.items():
                    if futures[turn].done():
                        break
                    if future.cancel():
                        futures[at] = _finished(work(items[at]))
                consume(futures[turn].result())
                del futures[turn]
        finally:
            wait([future for future in futures.values() if not future.cancel()])
            held.clear()


def ahead(
    work: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[tuple[Item, Result]]:
    """Yield each item of a stream with its result, while threads work on the next."""
    with single_threaded_blas() as allowed:
        workers = min(allowed, _MAX_AHEAD)
    if workers == 1:
        yield from ((item, work(item)) for item in items)
        return
    queue: deque[tuple[Item, Future[Result]]] = deque()
    for item in items:
        queue.append((item, _start(workers, work, item)))
        if len(queue) > 2 * workers:
            oldest, future = queue.popleft()
            yield oldest, future.result()
    yield from ((item, future.result()) for item, future in queue)
