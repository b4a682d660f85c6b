"""How many threads work, and how far they read ahead."""

import os
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from xtfm._base import threads


def test_a_process_pinned_to_one_core_gets_one_worker(monkeypatch):
    def affinity(pid):
        return {3} if pid in (0, os.getpid()) else set(range(8))

    monkeypatch.setattr(os, "sched_getaffinity", affinity, raising=False)
    with threads.single_threaded_blas() as workers:
        assert workers == 1


def test_reading_ahead_keeps_every_worker_busy_and_holds_few_items(monkeypatch):
    monkeypatch.setattr(threads, "single_threaded_blas", lambda: nullcontext(2))
    stream = iter(range(100))
    results = threads.map_ahead(str, stream)
    assert next(results) == (0, "0")
    taken = next(stream)
    assert 4 <= taken <= 8
    assert list(results) == [(k, str(k)) for k in range(1, 100) if k != taken]


@pytest.mark.parametrize(
    ("libraries", "expected"),
    [
        ({"/site/numpy.libs/blas.so": 4, "/site/scipy.libs/blas.so": 1}, [4]),
        ({"/usr/lib/blas.so": 4}, [4]),
        ({}, [1]),
    ],
)
def test_the_environment_counts_only_if_blas_cannot_be_asked(
    monkeypatch, libraries, expected
):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # As a dask cluster leaves it.
    loaded = [SimpleNamespace(filepath=p, num_threads=n) for p, n in libraries.items()]
    monkeypatch.setattr(
        threads, "_blas", lambda: SimpleNamespace(lib_controllers=loaded)
    )
    assert threads._thread_limits() == expected
