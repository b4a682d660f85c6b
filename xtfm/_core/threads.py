"""Worker threads with one BLAS thread each, within the user's limits."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from math import ceil
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_LIMIT_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
)


@cache
def _blas_libraries() -> list[Any]:
    # The search takes milliseconds. The core uses numpy's BLAS, which is loaded by now.
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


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


class _BlasLimit:
    """BLAS settings are global, so the first holder sets and the last restores."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: set[object] = set()
        self.found: list[tuple[Any, int]] = []
        self.workers = 1

    def hold(self, holder: object) -> None:
        with self.lock:
            self.holders.add(holder)
            if len(self.holders) == 1:
                self.found = [(lib, lib.num_threads) for lib in _blas_libraries()]
                self.workers = min([_usable_cores(), *(n for _, n in self.found if n)])
                for library, _ in self.found:
                    library.set_num_threads(1)

    def release(self, holder: object) -> None:
        with self.lock:
            self.holders.discard(holder)
            if not self.holders:
                for library, count in self.found:
                    library.set_num_threads(count)
                self.found = []

    def reset_in_child(self) -> None:
        """Forget the parent's threads, which a forked process does not have."""
        self.lock = threading.Lock()
        self.holders.clear()
        self.release(None)
        _pool.cache_clear()


_LIMIT = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.reset_in_child)


@contextmanager
def single_threaded_blas() -> Iterator[int]:
    """Hold BLAS to one thread, and give the number of workers to use instead."""
    holder = object()
    try:
        _LIMIT.hold(holder)
        yield _LIMIT.workers
    finally:
        _LIMIT.release(holder)


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="xtfm")


def for_each(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    consume: Callable[[Result], object],
) -> None:
    """Run `work` on the worker threads and consume its results in order."""
    with single_threaded_blas() as workers:
        if workers == 1 or len(items) == 1:
            for item in items:
                consume(work(item))
            return
        # A short queue bounds the memory that waiting results hold.
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(_pool(workers).submit(work, item))
                if len(pending) > workers + 1:
                    consume(pending[0].result())
                    pending.popleft()
            while pending:
                consume(pending[0].result())
                pending.popleft()
        finally:
            wait([future for future in pending if not future.cancel()])
